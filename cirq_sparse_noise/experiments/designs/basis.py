"""Stabilizer bases, and the five mutually unbiased ones on a pair of qubits."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np
import stim

from cirq_sparse_noise._support.arguments import checked_qubits
from cirq_sparse_noise.circuits.cliffords import clifford_tables, codes_of, phased_xz
from cirq_sparse_noise.experiments.designs.entangler import Entangler
from cirq_sparse_noise.pauli.packed import from_labels, to_labels

# The axes along which a pair starts in each of the five groups. The entangled groups come first:
# a CZ takes |+i,+> to the state of {YZ, ZX, XY}, and |+,+i> to that of {XZ, ZY, YX}.
GROUP_AXES = np.array([[2, 1], [1, 2], [1, 1], [2, 2], [3, 3]], np.uint8)
ENTANGLED_GROUPS = 2


class Basis:
    """A stabilizer basis: n commuting Paulis, and the gates that prepare their eigenstate.

    Bases come from a design's `bases` and from `two_qubit_bases`.

    Args:
        qubits: The qubits. Measured bit i belongs to `qubits[i]`.
        axes: One of X, Y and Z for each qubit, which starts in that Pauli's +1 eigenstate.
        layers: The gates that follow. A layer is a list of pairs of positions in `qubits`,
            which take a CZ, or holds for each qubit the index of a single-qubit Clifford.

    Raises:
        ValueError: If the axes or a layer do not fit the qubits.
    """

    def __init__(self, qubits: Iterable[cirq.Qid], axes: str, layers: Iterable[Any] = ()) -> None:
        self._qubits = checked_qubits(qubits)
        self._axes = checked_axes(axes, len(self._qubits))
        self._entangler = Entangler(len(self._qubits), layers)

    @classmethod
    def _of(cls, qubits: tuple[cirq.Qid, ...], axes: np.ndarray, entangler: Entangler) -> Basis:
        """A basis from parts that are already checked, and may be shared."""
        basis = cls.__new__(cls)
        basis._qubits, basis._axes, basis._entangler = qubits, axes, entangler
        return basis

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits, in the order of the measured bits."""
        return self._qubits

    @functools.cached_property
    def generators(self) -> np.ndarray:
        """uint8 (n, n), 0 to 3 for I, X, Y, Z. Row i is the stabilizer that bit i reports.

        Bit i of an error's syndrome is whether it anticommutes with row i.
        """
        codes = np.array([codes_of(string) for string in self._stabilizers()])
        codes.flags.writeable = False
        return codes

    @property
    def pauli_strings(self) -> tuple[cirq.PauliString, ...]:
        """The generators, signed so that each is +1 on the state that `circuit` prepares."""
        paulis = (cirq.I, cirq.X, cirq.Y, cirq.Z)
        return tuple(
            cirq.PauliString(
                {self._qubits[i]: paulis[string[i]] for i in string.pauli_indices()},
                coefficient=string.sign,
            )
            for string in self._stabilizers()
        )

    @property
    def circuit(self) -> cirq.Circuit:
        """The basis change, in PhasedXZ and CZ gates. It takes Z on qubit i to generator i."""
        qubits = self._qubits
        return cirq.Circuit.from_moments(
            *(
                [cirq.CZ(qubits[i], qubits[j]) for i, j in layer]
                if layer.ndim == 2
                else [phased_xz(gate).on(qubit) for gate, qubit in zip(layer, qubits, strict=True)]
                for layer in (clifford_tables().prepare[self._axes], *self._entangler.layers)
            )
        )

    def _stabilizers(self) -> list[stim.PauliString]:
        tableau = self._entangler.tableau
        outputs = (tableau.x_output, tableau.y_output, tableau.z_output)
        return [outputs[axis - 1](i) for i, axis in enumerate(self._axes.tolist())]

    def _label(self) -> str:
        return to_labels(self._axes[None])[0]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Basis):
            return NotImplemented
        return self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def _values(self) -> tuple[Any, ...]:
        return self._qubits, self._axes.tobytes(), self._entangler

    def __reduce__(self) -> tuple[Any, ...]:
        return Basis._of, (self._qubits, self._axes, self._entangler)

    def __repr__(self) -> str:
        layers = f", {self._entangler.as_lists()}" if self._entangler.layers else ""
        return f"cirq_sparse_noise.Basis({list(self._qubits)!r}, {self._label()!r}{layers})"

    def __str__(self) -> str:
        return "<" + ", ".join(map(str, self.pauli_strings)) + ">"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text("Basis(...)" if cycle else str(self))


def checked_axes(axes: str, n: int) -> np.ndarray:
    """The codes (n,) of a label that has X, Y or Z for each qubit."""
    if not isinstance(axes, str) or len(axes) != n or axes.strip("XYZ"):
        raise ValueError(f"axes must have one of X, Y, Z for each of {n} qubits, not {axes!r:.80}.")
    return from_labels([axes], n)[0]


def two_qubit_bases(first: cirq.Qid, second: cirq.Qid) -> tuple[Basis, ...]:
    """The five mutually unbiased stabilizer bases of two qubits.

    Each of the 15 two-qubit Paulis other than the identity lies in exactly one of their groups.

    Args:
        first: The qubit of each label's first letter.
        second: The other qubit.

    Returns:
        The bases of {ZX, YZ, XY} and {ZY, XZ, YX}, which need one CZ each, and then those of
        {XI, IX, XX}, {YI, IY, YY} and {ZI, IZ, ZZ}, which need none.

    Raises:
        ValueError: If the two are the same qubit, or one is a qudit.

    >>> print(two_qubit_bases(*cirq.LineQubit.range(2))[0])
    <Y(q(0))*Z(q(1)), Z(q(0))*X(q(1))>
    """
    return tuple(
        Basis((first, second), axes, [[(0, 1)]] if group < ENTANGLED_GROUPS else [])
        for group, axes in enumerate(to_labels(GROUP_AXES))
    )
