"""Everything that an estimate holds."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import cirq

from cirq_sparse_noise._support.levels import FALSE_SHARE
from cirq_sparse_noise.analysis.diagnostics.checks import Curves
from cirq_sparse_noise.analysis.rates.overlap import EXCLUSIVE, Overlap
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.layer_noise.causes import Causes
from cirq_sparse_noise.pauli.terms import Terms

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

    def __repr__(self) -> str:
        return repr(FitTest(*dataclasses.astuple(self)))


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
