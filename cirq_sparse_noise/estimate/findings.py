"""Everything that an estimate holds, and its stored form."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import checked_choice
from cirq_sparse_noise._support.json import check_version
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms
from cirq_sparse_noise.rates.checks import Curves

FORMAT_VERSION = 1
FORMS = ("channel", "lindblad")
METHODS = ("joint", "peeling", "provable")

# A sound run fails the fit test at most this often.
FIT_TEST_LEVEL = 0.01


@dataclass(frozen=True)
class FitTest:
    """Whether the data are what steady, Markovian Pauli noise with the learned rates would give.

    Each attribute is a p-value, or None where the data do not allow that test.

    Attributes:
        exponential: That the decays are exponential. It needs three lengths.
        steady: That the noise did not drift during the run.
        residual: That the rates explain the syndromes of all bases at once.
    """

    exponential: float | None = None
    steady: float | None = None
    residual: float | None = None

    @property
    def p_value(self) -> float:
        """For all the tests together."""
        made = [p for p in dataclasses.astuple(self) if p is not None]
        return min([1.0, *(len(made) * p for p in made)])

    @property
    def passed(self) -> bool:
        """Whether `p_value` is at least 0.01."""
        return self.p_value >= FIT_TEST_LEVEL


@dataclass(frozen=True, eq=False)
class Findings:
    """The contents of a `NoiseEstimate`, whose attributes describe most of them.

    Attributes:
        cycle: With all the qubits.
        rows: What the table lists, without the identity.
        terms: What the decoder fitted. The rows of a channel of independent errors are these and
            their products; otherwise they are the rows.
        exclusive: Whether at most one term strikes in a cycle. If not, they strike independently.
        coincidences: The part of `unlocated` that is products of terms, each too rare to list.
        floors: The detection floor at some weights, which include 1 and the number of qubits.
        curves: None without shots.
    """

    cycle: Cycle
    form: str
    method: str
    shots: int
    rows: Terms
    terms: Terms
    exclusive: bool
    fidelity: float
    fidelity_stderr: float
    unlocated: float
    coincidences: float
    floors: Mapping[int, float]
    complete: bool
    fit_test: FitTest = FitTest()
    warnings: tuple[str, ...] = ()
    dead_qubits: tuple[cirq.Qid, ...] = ()
    curves: Curves | None = None

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """In the order of a label's letters."""
        return self.cycle.qubits


_NUMBERS = ("fidelity", "fidelity_stderr", "unlocated", "coincidences")


def to_stored(findings: Findings) -> dict[str, Any]:
    """The findings as lists, numbers, text and Cirq objects."""

    def table(rows: Terms) -> dict[str, list[Any]]:
        labels = packed.to_labels(packed.unpack(rows.paulis, len(findings.qubits)))
        return {"paulis": labels, "rates": rows.rates.tolist(), "stderrs": rows.stderrs.tolist()}

    curves = findings.curves
    return {
        "version": FORMAT_VERSION,
        "qubits": list(findings.qubits),
        "cycle": findings.cycle.circuit,
        "form": findings.form,
        "method": findings.method,
        "shots": int(findings.shots),
        "rows": table(findings.rows),
        "terms": None if findings.terms is findings.rows else table(findings.terms),
        **{name: float(getattr(findings, name)) for name in _NUMBERS},
        "floors": [[int(weight), float(rate)] for weight, rate in findings.floors.items()],
        "exclusive": bool(findings.exclusive),
        "complete": bool(findings.complete),
        "fit_test": dataclasses.asdict(findings.fit_test),
        "warnings": list(findings.warnings),
        "dead_qubits": list(findings.dead_qubits),
        "curves": curves and {name: array.tolist() for name, array in curves._asdict().items()},
    }


def from_stored(stored: Mapping[str, Any]) -> Findings:
    """The inverse of `to_stored`. Raises ValueError if a field is missing or unsound."""
    check_version("This NoiseEstimate", stored.get("version"), FORMAT_VERSION)
    try:
        return _read(stored)
    except KeyError as error:
        raise ValueError(f"This NoiseEstimate lacks its {error}. Decode the run again.") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"This NoiseEstimate is damaged. Decode the run again. {error}") from None


def _read(stored: Mapping[str, Any]) -> Findings:
    cycle = Cycle(stored["cycle"], stored["qubits"])
    n = len(cycle.qubits)

    def table(fields: Mapping[str, Any]) -> Terms:
        paulis = packed.pack(packed.from_labels(fields["paulis"], n))
        rates, stderrs = (_sizes(k, fields[k], (len(paulis),)) for k in ("rates", "stderrs"))
        return Terms(paulis, rates, stderrs)

    rows, curves = table(stored["rows"]), stored["curves"]
    if curves is not None:
        lengths = np.array(curves["lengths"], int)
        arrays = (np.array(curves[name], float) for name in Curves._fields[1:])
        curves = Curves(lengths, *(array.reshape(len(lengths), n) for array in arrays))
    floors = {int(weight): float(_sizes("floors", rate, ())) for weight, rate in stored["floors"]}
    if not floors:
        raise ValueError("It has no floors.")
    tests = {name: p if p is None else float(p) for name, p in dict(stored["fit_test"]).items()}
    numbers: dict[str, Any] = {name: float(_sizes(name, stored[name], ())) for name in _NUMBERS}
    return Findings(
        cycle=cycle,
        form=checked_choice("form", stored["form"], FORMS),
        method=checked_choice("method", stored["method"], METHODS),
        shots=int(stored["shots"]),
        rows=rows,
        terms=rows if stored["terms"] is None else table(stored["terms"]),
        floors=dict(sorted(floors.items())),
        exclusive=bool(stored["exclusive"]),
        complete=bool(stored["complete"]),
        fit_test=FitTest(**tests),
        warnings=tuple(map(str, stored["warnings"])),
        dead_qubits=tuple(stored["dead_qubits"]),
        curves=curves,
        **numbers,
    )


def _sizes(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values, float)
    if array.shape != shape or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"Its {name} must be finite and not negative, with shape {shape}.")
    return array
