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
from cirq_sparse_noise._support.levels import (
    FALSE_SHARE,
)
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.estimate.causes import Causes
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms
from cirq_sparse_noise.rates.checks import Curves
from cirq_sparse_noise.rates.overlap import EXCLUSIVE, INDEPENDENT, Overlap

FORMAT_VERSION = 2
FORMS = ("channel", "lindblad")
METHODS = ("joint", "peeling", "provable")


@dataclass(frozen=True)
class Route:
    """How the data were decoded.

    Attributes:
        name: "dense" or "sparse" for shots, "oracle" for eigenvalues, a decoder of the paper's, or
            "unrecorded" in an estimate stored by version 1.0.
        reasons: Each choice that was made, and why, as a sentence.
    """

    name: str
    reasons: tuple[str, ...] = ()

    def __str__(self) -> str:
        return " ".join(self.reasons) or self.name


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
        return min([1.0, *(len(made(self)) * p for p in made(self))])

    @property
    def passed(self) -> bool | None:
        """Whether `p_value` is at least 0.01; None if it is, but the decays could not be tested."""
        return self.p_value >= FALSE_SHARE


class _Undecided(FitTest):
    @property
    def passed(self) -> bool | None:
        return None if super().passed else False


def made(test: FitTest) -> list[float]:
    """The p-values of the parts that were made."""
    return [p for p in dataclasses.astuple(test) if p is not None]


def from_shots(test: FitTest) -> FitTest:
    """The same results from shots, which cannot pass without the test of their decays."""
    return test if test.exponential is not None else _Undecided(*dataclasses.astuple(test))


@dataclass(frozen=True, eq=False)
class Findings:
    """The contents of a `NoiseEstimate`, whose attributes describe most of them.

    Attributes:
        cycle: With all the qubits.
        rows: What the table lists, without the identity.
        terms: What the decoder fitted. If `multiplied`, the rows are these and their products;
            otherwise they are the rows.
        overlap: How often the terms strike in the same cycle.
        coincidences: The part of `unlocated` that is products of terms, each too rare to list.
        floors: The detection floor at some weights, which include 1 and the number of qubits.
        quiet_floors: The same for errors that spare the `noisy_qubits`, whose floor is much higher.
        faded_qubits: Those that have signal, but too little to be learned.
        curves: None without shots.
        causes: None unless the joint decoder had the shots.
    """

    cycle: Cycle
    form: str
    method: str
    shots: int
    rows: Terms
    terms: Terms
    overlap: Overlap
    fidelity: float
    fidelity_stderr: float
    unlocated: float
    coincidences: float
    floors: Mapping[int, float]
    quiet_floors: Mapping[int, float]
    complete: bool
    route: Route
    fit_test: FitTest = FitTest()
    warnings: tuple[str, ...] = ()
    dead_qubits: tuple[cirq.Qid, ...] = ()
    faded_qubits: tuple[cirq.Qid, ...] = ()
    noisy_qubits: tuple[cirq.Qid, ...] = ()
    curves: Curves | None = None
    causes: Causes | None = None

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """In the order of a label's letters."""
        return self.cycle.qubits

    @property
    def exclusive(self) -> bool:
        """Whether at most one term strikes in a cycle."""
        return self.overlap == EXCLUSIVE

    @property
    def multiplied(self) -> bool:
        """Whether the rows are a channel of terms that may strike together."""
        return self.form == "channel" and not self.exclusive

    @property
    def unmeasured(self) -> set[cirq.Qid]:
        """The qubits that are dead or faded, or that the cycle joins to one."""
        return self.cycle.joined_to(self.dead_qubits + self.faded_qubits)


_NUMBERS = ("fidelity", "fidelity_stderr", "unlocated", "coincidences")
_QUBIT_LISTS, _FLOORS = ("dead_qubits", "faded_qubits", "noisy_qubits"), ("floors", "quiet_floors")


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
        "terms": table(findings.terms) if findings.multiplied else None,
        **{name: float(getattr(findings, name)) for name in _NUMBERS},
        **{k: [[int(w), float(rate)] for w, rate in getattr(findings, k).items()] for k in _FLOORS},
        "overlap": list(map(float, findings.overlap)),
        "route": {"name": findings.route.name, "reasons": list(findings.route.reasons)},
        "complete": bool(findings.complete),
        "fit_test": dataclasses.asdict(findings.fit_test),
        "warnings": list(findings.warnings),
        **{name: list(getattr(findings, name)) for name in _QUBIT_LISTS},
        "curves": curves and {name: array.tolist() for name, array in curves._asdict().items()},
        "causes": findings.causes and findings.causes.to_stored(),
    }


def from_stored(stored: Mapping[str, Any]) -> Findings:
    """The inverse of `to_stored`. Raises ValueError if a field is missing or unsound."""
    check_version("This NoiseEstimate", stored.get("version"), FORMAT_VERSION)
    try:
        return _read(_from_version_1(stored) if "exclusive" in stored else stored)
    except KeyError as error:
        raise ValueError(f"This NoiseEstimate lacks its {error}. Decode the run again.") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"This NoiseEstimate is damaged. Decode the run again. {error}") from None


def _from_version_1(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {
        **stored,
        "overlap": EXCLUSIVE if stored["exclusive"] else INDEPENDENT,
        "route": {"name": "unrecorded", "reasons": []},
        "quiet_floors": stored["floors"],
        "faded_qubits": [],
        "noisy_qubits": [],
    }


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
    fields: dict[str, Any] = {name: float(_sizes(name, stored[name], ())) for name in _NUMBERS}
    fields |= {name: tuple(stored[name]) for name in _QUBIT_LISTS}
    for name in _FLOORS:
        fields[name] = dict(sorted((int(w), float(_sizes(name, r, ()))) for w, r in stored[name]))
        if not fields[name]:
            raise ValueError(f"It has no {name}.")
    test = FitTest(**{k: p if p is None else float(p) for k, p in dict(stored["fit_test"]).items()})
    return Findings(
        cycle=cycle,
        form=checked_choice("form", stored["form"], FORMS),
        method=checked_choice("method", stored["method"], METHODS),
        shots=int(stored["shots"]),
        rows=rows,
        terms=rows if stored["terms"] is None else table(stored["terms"]),
        overlap=Overlap(*_sizes("overlap", stored["overlap"], (2,)).tolist()),
        route=Route(str(stored["route"]["name"]), tuple(map(str, stored["route"]["reasons"]))),
        complete=bool(stored["complete"]),
        fit_test=from_shots(test) if stored["shots"] else test,
        warnings=tuple(map(str, stored["warnings"])),
        curves=curves,
        causes=None if stored.get("causes") is None else Causes.from_stored(stored["causes"], n),
        **fields,
    )


def _sizes(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values, float)
    if array.shape != shape or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"Its {name} must be finite and not negative, with shape {shape}.")
    return array
