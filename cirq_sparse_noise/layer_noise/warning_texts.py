"""The warnings that an estimate may carry, in plain words."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise._support.levels import FALSE_SHARE
from cirq_sparse_noise.analysis.diagnostics.checks import Check
from cirq_sparse_noise.analysis.diagnostics.qubit_health import FALSE_LEAKS, Health
from cirq_sparse_noise.analysis.diagnostics.rotations.study import LARGEST_ANGLE
from cirq_sparse_noise.display.text import first_few
from cirq_sparse_noise.layer_noise.findings import Findings, FitTest, made

# Sequences are too few if their spread at least doubles an error bar, and either leaves it above
# this share of the rate or is itself measured from fewer sequences than this.
_WIDENED, _ROUGH, _FEW_SEQUENCES = 2.0, 0.15, 10

# Noisy qubits get a warning, and not only a line in the summary, if their floor is this many times
# the others' and so many errors at that floor would be all the error there is.
_BLIND = 10

# So many faint errors make a crowd. Unlisted ones then overlap the listed too often to ignore.
_CROWD = 100

# A warning names so many qubits, and counts the rest.
_MOST_NAMED = 12


def of_dead_qubits(dead: Sequence[cirq.Qid], partners: Sequence[cirq.Qid]) -> list[str]:
    """Names the qubits that were left out."""
    if not dead:
        return []
    joined = f", nor on {_names(partners)}, which the cycle joins to them" if partners else ""
    return [
        f"Dead qubit{'s' * (len(dead) > 1)}: no signal from {_names(dead)}. Nothing was learned "
        f"there{joined}: the rates, the fidelity and the model cover only the other qubits."
    ]


def of_faded_qubits(
    faded: Sequence[cirq.Qid], partners: Sequence[cirq.Qid], remedy: str
) -> list[str]:
    """Names the working qubits that were left out."""
    if not faded:
        return []
    joined = f", nor on {_names(partners)}, which the cycle joins to them" if partners else ""
    return [
        f"Too noisy for this run: the signal of {_names(faded)} fades into the shot noise by the "
        f"second length. Nothing was learned there{joined}: the rates, the fidelity and the model "
        f"cover only the other qubits. {remedy}"
    ]


def more_signal(lengths: Sequence[int], order: int, shortfall: float, shots: int) -> str:
    """What would give faded qubits signal, if they lack a factor of `shortfall` in shots."""
    remedies = []
    if missing := [str(length) for length in (order, 2 * order) if length not in lengths]:
        remedies.append(f"Add the length{'s' * (len(missing) > 1)} {' and '.join(missing)}.")
    if shortfall:
        remedies.append(
            f"At these lengths it would take {_about(max(shortfall, 2) * shots)} shots."
        )
    remedies.append("Check preparation and readout, and that the results are in order.")
    return " ".join(remedies)


def of_incomplete(findings: Findings) -> list[str]:
    """Says that the search left signal unexplained."""
    if findings.complete:
        return []
    left = findings.unlocated - findings.coincidences
    share = left / max(findings.unlocated + findings.rows.rates.sum(), 1e-300)
    verb = "ended" if findings.method == "joint" else "stalled"
    remedy = "Measure more precisely, or fewer qubits."
    if findings.shots:
        remedy = f"With {_about(4 * findings.shots)} shots the floor would be half or less."
    unlocated = f", and error of {left:.2g} ({share:.0%} of all) left unlocated" * bool(left > 0)
    return [
        f"The estimate is incomplete: the search {verb} with signal that it could not explain"
        f"{unlocated}. The noise is not sparse at this precision, so the listed rates may hold "
        f"other errors too. {remedy}"
    ]


def of_noisy_qubits(findings: Findings) -> list[str]:
    """Names the qubits on which a large share of all error could have been missed."""
    # A pair is measured as if its qubits' own rates were known, so its floor may be the lower.
    weight = max(1, min(2, len(findings.qubits)), key=findings.floors.__getitem__)
    floor, elsewhere = findings.floors[weight], findings.quiet_floors[weight]
    if floor < _BLIND * elsewhere or _BLIND * floor < 1 - findings.fidelity:
        return []
    size = f"up to {floor:.1g}" if floor < 1 - findings.fidelity else "of any size"
    remedy = "Measure them more precisely."
    if findings.shots:
        more = min(_BLIND * floor / (1 - findings.fidelity + 1e-9), _BLIND) ** 2
        remedy = (
            "Learn these qubits in a run of their own, whose lengths will suit them, or take "
            f"{_about(max(more, 2) * findings.shots)} shots."
        )
    return [
        f"The floor is high on {_names(findings.noisy_qubits)}, where noise is far above "
        f"the rest. Errors {size} there may be missed. One on two qubits may be taken for an "
        "error on one of the two, whose error bar is then too small. Elsewhere the floor is "
        f"{elsewhere:.1g}. {remedy}"
    ]


def of_overcount(surplus: float, singles: float) -> list[str]:
    """Says that the fitted rates add up to clearly more than the total."""
    return [
        f"The fitted rates add up to {surplus:.2g} more than the total error that was measured. "
        "Errors too faint to list are counted on each of their qubits, so single-qubit rates may "
        f"be up to {min(2 * surplus / singles, 1):.0%} too high, beyond their error bars. The "
        "fidelity is not affected. Take more shots or, if errors exclude each other, decode them "
        'with form="channel".'
    ]


def of_crowding(findings: Findings) -> list[str]:
    """Says that errors are dense just over the floor, and so are likely to be dense under it."""
    floor = findings.floors[min(2, len(findings.qubits))]
    if (count := int((findings.terms.rates < 2 * floor).sum())) < _CROWD:
        return []
    return [
        f"The floor is crowded: {count:,} listed errors are under twice the floor of {floor:.1g}, "
        "so many more are likely to lie under it. They add to listed errors that share their bins, "
        "and a rate may be off by several floors, far beyond its error bar. For sound error bars "
        'use method="provable".'
    ]


def of_ties(names: Sequence[str]) -> list[str]:
    """Says that another list of errors fits exactly as well."""
    if not names:
        return []
    return [
        f"The design cannot tell this list of errors from others: {first_few(names, 1)} would give "
        "exactly the syndromes of a combination of listed errors. More shots will not help. Use "
        "balanced_design, with more rounds if this is one."
    ]


def of_unresolved_gates(gates: Sequence[Sequence[cirq.Qid]]) -> list[str]:
    """Names the gates whose errors could be shared out otherwise, with the same syndromes."""
    if not gates:
        return []
    listed = first_few([f"{a} with {b}" for a, b in gates], _MOST_NAMED)
    return [
        f"The design cannot tell apart all the errors of the gate{'s' * (len(gates) > 1)} of "
        f"{listed}. Errors on both qubits may be missing, and the others too large by many error "
        "bars. More shots will not help. Make a new run with the qubits in place of a design: "
        "the default one pairs the qubits of each gate."
    ]


def of_no_decay() -> list[str]:
    """Says that noisy outcomes do not grow noisier with length."""
    return [
        "Nothing decays, although the outcomes are noisy: the longest circuits flip no more bits "
        "than the shortest. A service that compiles or optimises circuits cancels the twirl and "
        "the cycles, and then these rates mean nothing. Send the device's native gates (gates=) "
        "with optimisation off. If circuits do run as written, use longer lengths."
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
    level = FALSE_SHARE / max(len(made(test)), 1)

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


def of_large_rotations(rough: Sequence[cirq.Qid]) -> list[str]:
    """Names the qubits whose circuits stray beyond the reach of the fit."""
    if not rough:
        return []
    return [
        f"Rotations too large to measure on {_names(rough)}: they pass {LARGEST_ANGLE} rad a "
        "cycle, or circuits differ far more than the angles found explain. Results or bits that "
        "are out of order look the same. Take the rates, angles and coherent parts there as rough. "
        "Check the order, and that the cycle is the gate that the device runs. If both are right, "
        "recalibrate those qubits and run again."
    ]


def of_leakage(health: Health, qubits: Sequence[cirq.Qid]) -> list[str]:
    """Names the qubits that leak. That they do is far surer than how fast."""
    notes = []
    for sign, reading, remark in ((1, 1, ""), (-1, 0, " (negative in qubit_table)")):
        if len(leaks := np.flatnonzero((health.leaks > 0) & (sign * health.leakage > 0))):
            worst = leaks[np.abs(health.leakage[leaks]).argmax()]
            names = _names([qubits[i] for i in leaks.tolist()])
            notes.append(
                f"Leakage on {names}: outcomes lean further towards "
                f"{reading} the longer the circuit, which chance does in under one run in "
                f"{1 / FALSE_LEAKS:.0f}. The rate is {'up to ' * (len(leaks) > 1)}"
                f"{abs(health.leakage[worst]):.1e} ± {health.leakage_stderr[worst]:.0e} a cycle"
                f"{remark}, where the error bar also covers how soon leaked qubits return. Leakage "
                "is counted in the Pauli rates, as errors of every kind on those qubits and their "
                "gates' partners. Unlike those it lasts, so the rates there hold only for circuits "
                "about as long as the run's. Retune their gates, or remove leakage between cycles."
            )
    return notes


def _names(qubits: Sequence[cirq.Qid]) -> str:
    return first_few(qubits, _MOST_NAMED)


def _about(count: float) -> str:
    return f"about {int(float(f'{count:.2g}')):,}"
