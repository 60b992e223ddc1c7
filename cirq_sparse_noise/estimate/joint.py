"""Runs the joint decoder on syndrome rates, and accounts for what it found and left."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise.decays.bins import SyndromeRates
from cirq_sparse_noise.decays.dense import DenseRates
from cirq_sparse_noise.decoders.joint import JointDecoder
from cirq_sparse_noise.decoders.least_squares import Fit, bin_variance
from cirq_sparse_noise.decoders.probe import Probe
from cirq_sparse_noise.decoders.refinement import Refined, refine
from cirq_sparse_noise.estimate.findings import Findings, FitTest, Rows
from cirq_sparse_noise.estimate.totals import totals
from cirq_sparse_noise.experiment.cycle import Cycle
from cirq_sparse_noise.pauli.packed import weights

# An estimate is incomplete if more than this share of the error is unlocated, and clearly so.
_MOST_UNLOCATED, _CLEAR = 0.2, 4.0

# About this share of faint errors commute with a whole basis, and so pass for no error.
_UNSEEN_SHARE = 0.03

# Residuals may be this much larger in variance than predicted: the prediction is approximate.
_RESIDUAL_TOLERANCE = 1.2

# Floors are measured at these weights, and at the number of qubits.
_FLOOR_WEIGHTS = (1, 2, 3, 4, 6, 10, 30)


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
    source: SyndromeRates, cycle: Cycle, families: Sequence[Sequence[int]], form: str
) -> Joint:
    """Finds the errors behind the syndrome rates of the cycle's qubits."""
    decoder = JointDecoder(source, cycle.images, families)
    search = decoder.search()
    refined, n = refine(decoder, search), len(cycle.qubits)
    sizes = np.array([weight for weight in _FLOOR_WEIGHTS if weight < n] + [n])
    probe = Probe(source, cycle.images, refined)
    floors = probe.floors(decoder.judge(search.fit)[1], sizes)
    fit = refined.fit
    terms = Rows(fit.paulis, refined.rates, refined.stderrs)
    terms = terms.take(refined.listed & fit.paulis.any(axis=1))

    if isinstance(source, DenseRates):
        total, total_stderr = _dense_total(source, fit, terms.rates.sum())
    else:
        terms, total, total_stderr = _sparse_total(source, fit, terms)
    missing = total - terms.rates.sum()
    diffuse = missing > max(_MOST_UNLOCATED * total, _CLEAR * total_stderr)
    fields = totals(
        terms,
        cycle,
        form=form,
        exclusive=source.exclusive,
        missing=missing,
        total_stderr=total_stderr,
        floor=floors[min(1, n - 1)],
    )
    findings = Findings(
        cycle=cycle,
        form=form,
        method="joint",
        shots=0,
        floors=dict(zip(sizes.tolist(), floors.tolist(), strict=True)),
        complete=search.settled and not diffuse,
        fit_test=FitTest(residual=_residual_p_value(fit)),
        **fields,
    )
    return Joint(findings, probe, _spread(refined))


def _dense_total(source: DenseRates, fit: Fit, listed: float) -> tuple[float, float]:
    """The total rate of error and its standard error, from the zero syndromes."""
    nothing = float(source.exclusive)
    if source.zero_variances is None:
        (identity,) = np.flatnonzero(~fit.paulis.any(axis=1))
        total, variance = nothing - fit.rates[identity], fit.covariance.diagonal[identity]
    else:
        zeros = fit.bins.starts[:-1]
        # Equal weights: the experiments' own variances rise and fall with their values.
        total = nothing - fit.residual[zeros].mean()
        unseen = np.asarray(fit.own[:, zeros].mean(axis=1))
        variance = source.zero_variances.mean() / len(zeros) + unseen @ fit.covariance.times(unseen)
    return total, np.sqrt(variance + (_UNSEEN_SHARE * (total - listed)) ** 2)


def _sparse_total(source: SyndromeRates, fit: Fit, terms: Rows) -> tuple[Rows, float, float]:
    """The terms freed of hidden pairs, the total rate and its standard error."""
    from cirq_sparse_noise.decays.sparse import SparseRates

    assert isinstance(source, SparseRates)
    singles = fit.rates[weights(fit.paulis) == 1].sum()
    share = min(source.hidden_pairs(fit.bins) * singles, 0.9)
    moved = share * terms.rates * (weights(terms.paulis) == 1)
    terms = Rows(terms.paulis, terms.rates - moved, np.hypot(terms.stderrs, moved / 2))
    # A hidden pair was counted once on each of its qubits.
    doubled = share * singles / 2
    total = fit.rates.sum() - doubled + source.diffuse
    variance = (
        fit.covariance.times(np.ones(len(fit.rates))).sum() + (doubled**2 + source.diffuse**2) / 4
    )
    return terms, total, np.sqrt(variance)


def _residual_p_value(fit: Fit) -> float | None:
    """A chi-squared test on the bins that hold clear signal."""
    predicted = fit.bins.values - fit.residual
    variance = np.maximum(fit.variance, (fit.bins.deviations**2).sum(axis=0))
    clear = predicted > _CLEAR * np.sqrt(variance)
    freedom = clear.sum()  # Nothing is taken off for the fitted rates, which errs towards passing.
    if not freedom:
        return None
    chi_squared = (fit.residual[clear] ** 2 / variance[clear]).sum()
    return float(scipy.special.chdtrc(freedom, chi_squared / _RESIDUAL_TOLERANCE))


def _spread(refined: Refined) -> tuple[float, float]:
    fit, stderrs = refined.fit, refined.stderrs * refined.listed
    if not fit.excess or not stderrs.any():
        return 1.0, 0.0
    shot_noise = bin_variance(fit.bins, fit.bins.values - fit.residual, 0.0)
    factors = stderrs * np.sqrt(fit.own.power(2) @ (1 / shot_noise))
    worst = factors.argmax()
    return float(factors[worst]), float(stderrs[worst] / refined.rates[worst])


def with_warning(findings: Findings) -> Findings:
    """The findings with a warning first, if they are incomplete."""
    if findings.complete:
        return findings
    error = findings.unlocated + findings.rows.rates.sum()
    left = findings.unlocated - findings.coincidences
    cause = "The search stalled" if findings.method != "joint" else "The search ended"
    warning = (
        f"The estimate is incomplete. {cause} with error of {left:.2g} left unlocated, "
        f"{left / max(error, 1e-300):.0%} of all. The noise is not sparse at this precision, so "
        "listed rates may hold some of it. Measure more precisely, or fewer qubits."
    )
    return dataclasses.replace(findings, warnings=(warning, *findings.warnings))
