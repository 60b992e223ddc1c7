"""The warnings that an estimate may carry, in plain words."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import cirq

from cirq_sparse_noise.estimate.findings import FIT_TEST_LEVEL, FitTest
from cirq_sparse_noise.rates.checks import Check

# Sequences are too few if their spread at least doubles an error bar, and either leaves it above
# this share of the rate or is itself measured from fewer sequences than this.
_WIDENED, _ROUGH, _FEW_SEQUENCES = 2.0, 0.15, 10


def of_dead_qubits(dead: Sequence[cirq.Qid], partners: Sequence[cirq.Qid]) -> list[str]:
    """Names the qubits that were left out."""
    if not dead:
        return []
    joined = f", nor on {_named(partners)}, which the cycle joins to them" if partners else ""
    return [
        f"Dead qubit{'s' * (len(dead) > 1)}: no signal from {_named(dead)}. Nothing was learned "
        f"there{joined}: the rates, the fidelity and the model cover only the other qubits."
    ]


def of_missing_experiments(usable: int, planned: int) -> list[str]:
    """Says that a run is partial."""
    if usable == planned:
        return []
    return [
        f"The run is unfinished: only {usable} of its {planned} experiments have two lengths. "
        "Some errors may be missed or confused with others. Resume it to finish."
    ]


def of_fit(
    test: FitTest, exponential: Check | None, steady: Check | None, qubits: Sequence[cirq.Qid]
) -> list[str]:
    """Explains each test that failed."""
    level = FIT_TEST_LEVEL / max(sum(p is not None for p in dataclasses.astuple(test)), 1)

    def where(check: Check) -> str:
        return f" near {qubits[check.bit]}" if check.bit >= 0 else ""

    notes = []
    if steady and steady.p_value < level:
        notes.append(
            f"The noise drifted during the run: flips{where(steady)} changed by about "
            f"{abs(steady.size):.0%} (p = {steady.p_value:.1g}). The rates are averages over the "
            "run, and faint correlations may come from the drift. Recalibrate, or take shorter "
            "runs."
        )
    if exponential and exponential.p_value < level:
        notes.append(
            f"The decays{where(exponential)} are not exponential: they start about "
            f"{abs(exponential.size):.0%} {'faster' if exponential.size > 0 else 'slower'} than "
            f"they go on (p = {exponential.p_value:.1g}). Leakage, heating or noise with memory "
            "does this. The rates depend on the lengths, by more than their error bars."
        )
    if test.residual is not None and test.residual < level:
        notes.append(
            f"The bases disagree: no list of Pauli errors fits them all (p = {test.residual:.1g}). "
            "The noise may depend on the state or the twirl, or hold many errors too faint to "
            "list. The error bars may be too small."
        )
    return notes


def of_spread(widened: float, share: float, sequences: int) -> list[str]:
    """Asks for more sequences where they, and not the shots, limit an error bar."""
    if widened < _WIDENED or (share < _ROUGH and sequences >= _FEW_SEQUENCES):
        return []
    return [
        f"Too few sequences for coherent noise: with {sequences} for each basis and length, their "
        f"spread makes error bars up to {widened:.0f} times what the shots allow. More shots will "
        f"not help. Use sequences={max(8 * sequences, 32) // 2 * 2} or more."
    ]


def _named(qubits: Sequence[cirq.Qid]) -> str:
    return ", ".join(map(str, qubits))
