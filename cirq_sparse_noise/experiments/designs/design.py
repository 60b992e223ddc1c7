"""A design: the list of bases in which a device is measured."""

from __future__ import annotations

import html
import operator
from collections.abc import Iterable
from typing import Any

import cirq

from cirq_sparse_noise._support.arguments import checked_choice, checked_qubits
from cirq_sparse_noise._support.json import check_version, serializable
from cirq_sparse_noise.experiments.designs.basis import Basis, checked_axes
from cirq_sparse_noise.experiments.designs.entangler import Entangler

KINDS = ("balanced", "linear", "quadratic", "global")
_JSON_VERSION = 1

# What a printed design shows: the whole of a default one, in lines that fit a terminal.
_SHOWN_EXPERIMENTS = 20
_SHOWN_QUBITS = 40


@serializable
class Design:
    """The experiments of a run, with one stabilizer basis each.

    Make one with `balanced_design`, `linear_design`, `quadratic_design` or `global_design`.
    `len(design)` is the number of experiments. The constructor takes the stored form.

    Args:
        qubits: The qubits, in the order of Pauli labels and measured bits.
        kind: "balanced", "linear", "quadratic" or "global".
        entanglers: Lists of layers, as `Basis` takes them.
        experiments: For each experiment its axes, as `Basis` takes them, and the index of its
            entangler.
        families: Lists of experiment indices. In a balanced design each is a round. In the
            others each is a base experiment followed by its variants. A quadratic design is
            a single family.

    Raises:
        ValueError: If the parts do not fit together.
    """

    def __init__(
        self,
        qubits: Iterable[cirq.Qid],
        *,
        kind: str,
        entanglers: Iterable[Iterable[Any]],
        experiments: Iterable[tuple[str, int]],
        families: Iterable[Iterable[int]],
    ) -> None:
        self._qubits = checked_qubits(qubits)
        self._kind = checked_choice("kind", kind, KINDS)
        n = len(self._qubits)
        shared = [Entangler(n, layers) for layers in entanglers]
        self._bases = tuple(
            Basis._of(self._qubits, checked_axes(axes, n), shared[_index(i, shared, "entangler")])
            for axes, i in experiments
        )
        if not self._bases:
            raise ValueError("experiments is empty. A design needs at least one.")
        self._families = tuple(
            tuple(_index(i, self._bases, "experiment") for i in family) for family in families
        )

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits, in the order of Pauli labels and measured bits."""
        return self._qubits

    @property
    def kind(self) -> str:
        """Which of "balanced", "linear", "quadratic" and "global" it is."""
        return self._kind

    @property
    def bases(self) -> tuple[Basis, ...]:
        """The basis of each experiment."""
        return self._bases

    def __len__(self) -> int:
        return len(self._bases)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Design):
            return NotImplemented
        return (self._kind, self._families, self._bases) == (
            other._kind,
            other._families,
            other._bases,
        )

    def __hash__(self) -> int:
        return hash((self._kind, self._families, self._bases[0]))

    def _options(self) -> dict[str, Any]:
        """The constructor's keyword arguments, as plain lists."""
        entanglers: dict[Entangler, int] = {}
        experiments = [
            [basis._label(), entanglers.setdefault(basis._entangler, len(entanglers))]
            for basis in self._bases
        ]
        return {
            "kind": self._kind,
            "entanglers": [entangler.as_lists() for entangler in entanglers],
            "experiments": experiments,
            "families": [list(family) for family in self._families],
        }

    def _json_dict_(self) -> dict[str, Any]:
        return {"version": _JSON_VERSION, "qubits": list(self._qubits), **self._options()}

    @classmethod
    def _from_json_dict_(cls, **stored: Any) -> Design:
        check_version("Design", stored.get("version"), _JSON_VERSION)
        names = ("qubits", "kind", "entanglers", "experiments", "families")
        if missing := [name for name in names if name not in stored]:
            raise ValueError(f"The stored Design has no {missing[0]!r}. Write it again.")
        return cls(**{name: stored[name] for name in names})

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._options().items())
        return f"cirq_sparse_noise.Design({list(self._qubits)!r}, {options})"

    def __str__(self) -> str:
        lines = [
            f"{self._kind.capitalize()} design: {_counted(len(self), 'experiment')} "
            f"on {_counted(len(self._qubits), 'qubit')}",
            "experiment  CZ gates  starting axes",
        ]
        cut = "..." if len(self._qubits) > _SHOWN_QUBITS else ""
        for i, basis in enumerate(self._bases[:_SHOWN_EXPERIMENTS]):
            gates = sum(len(layer) for layer in basis._entangler.layers if layer.ndim == 2)
            lines.append(f"{i:>10}  {gates:>8}  {basis._label()[:_SHOWN_QUBITS]}{cut}")
        if len(self) > _SHOWN_EXPERIMENTS:
            lines.append(f"and {len(self) - _SHOWN_EXPERIMENTS} more")
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text("Design(...)" if cycle else str(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def _index(value: Any, among: Any, name: str) -> int:
    if not 0 <= operator.index(value) < len(among):
        raise ValueError(f"There is no {name} {value!r}: the design has {len(among)}.")
    return int(value)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
