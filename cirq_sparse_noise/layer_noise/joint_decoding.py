"""Runs the joint decoder on syndrome rates, and accounts for what it found and left."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_sparse_noise._support.levels import CLEAR, SIGNIFICANT
from cirq_sparse_noise.analysis.fitting.least_squares import bin_variance, residual_p_value
from cirq_sparse_noise.analysis.fitting.probe import Probe
from cirq_sparse_noise.analysis.rates.bins import SyndromeRates
from cirq_sparse_noise.analysis.search.floors import floors
from cirq_sparse_noise.analysis.search.joint import JointDecoder
from cirq_sparse_noise.analysis.search.refinement import Refined, refine
from cirq_sparse_noise.analysis.search.ties import tied
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.display.pauli_names import name_of
from cirq_sparse_noise.layer_noise import warning_texts
from cirq_sparse_noise.layer_noise.findings import Findings, FitTest, Route
from cirq_sparse_noise.layer_noise.totals import totals
from cirq_sparse_noise.pauli.packed import unpack, weights
from cirq_sparse_noise.pauli.terms import Terms

# An estimate is incomplete if the fit misses the total by more than this share, and clearly so.
_MOST_UNEXPLAINED = 0.2


class Joint(NamedTuple):
    """The joint decoder's results.

    Attributes:
        findings: Without what only the shots can tell.
        probe: Measures further Paulis.
        spread: The largest factor by which the spread between sequences widens an error bar, and
            that error bar as a share of its rate. (1, 0) if the spread is only shot noise.
    """

    findings: Findings
    probe: Probe
    spread: tuple[float, float]


def decode_jointly(
    source: SyndromeRates,
    route: Route,
    cycle: Cycle,
    families: Sequence[Sequence[int]],
    form: str,
    shots: int = 0,
) -> Joint:
    """Finds the errors behind the syndrome rates of the cycle's qubits, from so many shots."""
    decoder = JointDecoder(source, cycle.images, families)
    search = decoder.search()
    refined, n = refine(decoder, search), len(cycle.qubits)
    fit, is_error = refined.fit, refined.fit.paulis.any(axis=1)
    probe = Probe(source, cycle.images, fit, refined.measured)
    floor = floors(probe, decoder.judge(search.fit)[1], n, source.discovery_floor())
    terms = Terms(fit.paulis, refined.rates, refined.stderrs).take(refined.listed & is_error)
    terms = terms.largest_first()

    total, stderr, unexplained, noise = probe.total()
    if not len(terms.rates) and total < SIGNIFICANT * stderr:
        # No error was seen, so the model is the identity, and not noise spread over every qubit.
        # The error bar becomes the root mean square distance of the measured total from zero.
        total, stderr = 0.0, float(np.hypot(total, stderr))
    is_complete = abs(unexplained) <= max(_MOST_UNEXPLAINED * total, CLEAR * noise)
    findings = Findings(
        cycle=cycle,
        form=form,
        method="joint",
        shots=shots,
        floors=floor.everywhere,
        quiet_floors=floor.elsewhere,
        noisy_qubits=tuple(cycle.qubits[i] for i in floor.noisy),
        complete=search.settled and is_complete,
        fit_test=FitTest(residual=residual_p_value(fit)),
        route=dataclasses.replace(route, reasons=(*route.reasons, *_steps(source, refined))),
        **totals(terms, cycle, form, source.overlap, total, stderr, floor.elsewhere[min(2, n)]),
    )
    ties = unpack(tied(source, cycle.images, terms.paulis), n)
    notes = warning_texts.of_incomplete(findings)
    notes += warning_texts.of_noisy_qubits(findings)
    notes += warning_texts.of_ties([name_of(codes, cycle.qubits) for codes in ties])
    # Errors that pass for several lighter ones matter once they move those by an error bar.
    light = terms.take(weights(terms.paulis) == 1)
    if -unexplained > max(CLEAR * noise, light.stderrs.sum()) and len(light.rates):
        notes += warning_texts.of_overcount(-unexplained, light.rates.sum())
    return Joint(dataclasses.replace(findings, warnings=tuple(notes)), probe, _spread(refined))


def _steps(source: SyndromeRates, refined: Refined) -> list[str]:
    """What the last fit made use of, and why not otherwise."""
    if not refined.has_prior:
        return ["Faint errors are left out of the fit, as there are too many."]
    steps = ["Faint errors join the fit, under a prior learned from the data."]
    if refined.fit.block:
        steps.append("Light errors are fitted to parities of few bits, which count every shot.")
    elif source.light:
        steps.append("Parities of few bits are not used, as faint heavy errors would bias them.")
    return steps


def _spread(refined: Refined) -> tuple[float, float]:
    fit, (rates, stderrs) = refined.fit, refined.measured
    stderrs = stderrs * (refined.listed | (rates > stderrs))
    if not fit.excess or not stderrs.any():
        return 1.0, 0.0
    shot_noise = bin_variance(fit.bins, fit.bins.values - fit.residual, 0.0)
    factors = stderrs * np.sqrt(fit.own.power(2) @ (1 / shot_noise))
    worst = factors.argmax()
    return float(factors[worst]), float(stderrs[worst] / rates[worst])
