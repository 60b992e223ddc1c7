"""Runs the joint decoder on syndrome rates, and accounts for what it found and left."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.estimate.findings import FIT_TEST_LEVEL, Findings, FitTest
from cirq_sparse_noise.estimate.totals import totals
from cirq_sparse_noise.fitting.least_squares import Fit, bin_variance
from cirq_sparse_noise.pauli.orbits import distinct
from cirq_sparse_noise.pauli.packed import weights
from cirq_sparse_noise.pauli.terms import Terms
from cirq_sparse_noise.rates.bins import SyndromeRates
from cirq_sparse_noise.rates.dense.source import DenseRates
from cirq_sparse_noise.search.joint import JointDecoder
from cirq_sparse_noise.search.probe import Probe
from cirq_sparse_noise.search.refinement import Refined, refine

# An estimate is incomplete if more than this share of the error is unlocated, and clearly so.
_MOST_UNLOCATED, _CLEAR = 0.2, 4.0

# Where the sparse route contradicts itself, light rates may be off by this share.
_DOUBT = 1 / 3

# About this share of faint errors commute with a whole basis, and so pass for no error.
_UNSEEN_SHARE = 0.03

# Residuals may be this much larger in variance than predicted: the prediction is approximate.
_RESIDUAL_TOLERANCE = 1.2

# And this much more again under coherent noise, whose spread is skewed and roughly known.
_COHERENT_TOLERANCE = 2.0

# Independence is tested on the products of so many large terms with twice as many. It is given up
# if this share of them is missing, at this many standard errors.
_FACTORS, _MISSING_SHARE, _MISSING_LEVEL = 16, 0.4, 2.0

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
    terms = Terms(fit.paulis, refined.rates, refined.stderrs)
    terms = terms.take(refined.listed & fit.paulis.any(axis=1))

    agrees, residual = True, _residual_p_value(fit)
    if isinstance(source, DenseRates):
        total, total_stderr = _dense_total(source, fit, terms.rates.sum())
    else:
        terms, total, total_stderr, agrees = _sparse_total(source, fit, terms)
        agrees &= residual is None or residual > FIT_TEST_LEVEL / 10
        if not agrees:  # Errors on no list have been taken for light ones.
            doubt = _DOUBT * terms.rates * (weights(terms.paulis) <= 2)
            terms = Terms(terms.paulis, terms.rates, np.hypot(terms.stderrs, doubt))
            total_stderr = max(total_stderr, _DOUBT * total)
    missing = total - terms.rates.sum()
    if not len(terms.rates) and not fit.excess and missing < _CLEAR * total_stderr:
        total_stderr, missing = np.hypot(total_stderr, missing), 0.0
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
        complete=search.settled and agrees and not diffuse,
        fit_test=FitTest(residual=residual),
        **fields,
    )
    return Joint(findings, probe, _spread(refined))


def products_are_missing(joint: Joint, *, heavy_only: bool) -> bool:
    """Whether errors that were fitted as independent may not strike together as they should.

    The product of two errors that exclude each other has a negative Lindblad rate. Products of
    light errors must be seen to occur; those of heavy ones must not be seen to be missing.
    """
    terms = joint.findings.terms
    heavy = weights(terms.paulis) > 2
    size, shortfall = _product_shortfall(joint, terms.take(heavy))
    if size > _MISSING_LEVEL and shortfall > max(_MISSING_LEVEL, _MISSING_SHARE * size):
        return True
    if heavy_only:
        return False
    size, shortfall = _product_shortfall(joint, terms.take(~heavy))
    return size < 2 * _MISSING_LEVEL or shortfall > max(_MISSING_LEVEL, _MISSING_SHARE * size)


def _product_shortfall(joint: Joint, factors: Terms) -> tuple[float, float]:
    """In standard errors: the factors' products with all terms, and how much of them is missing."""
    terms = joint.findings.terms
    first, second = factors.take(slice(_FACTORS)), terms.take(slice(2 * _FACTORS))
    products = (first.paulis[:, None] ^ second.paulis).reshape(-1, terms.paulis.shape[1])
    new = distinct(products, besides=np.vstack([terms.paulis, 0 * terms.paulis[:1]]))
    if not len(new):
        return 0.0, 0.0
    rates, stderrs = joint.probe.measure(products[new])
    lever = np.outer(first.rates, second.rates).ravel()[new] / stderrs
    size = float(np.linalg.norm(lever))
    # One product that is also an error of its own must not make up for all the others.
    return size, float(-np.minimum(rates / stderrs, 3) @ lever / size)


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
        # The two parts come from the same shots, and rise and fall together.
        parts = source.zero_variances.mean() / len(zeros), unseen @ fit.covariance.times(unseen)
        variance = np.sqrt(np.maximum(parts, 0)).sum() ** 2
    return total, np.sqrt(variance + (_UNSEEN_SHARE * (total - listed)) ** 2)


def _sparse_total(
    source: SyndromeRates, fit: Fit, terms: Terms
) -> tuple[Terms, float, float, bool]:
    """The terms freed of hidden pairs, the total rate, its error, and whether all agree."""
    from cirq_sparse_noise.rates.sparse.source import SparseRates

    assert isinstance(source, SparseRates)
    faint = fit.rates.sum() - terms.rates.sum()
    singles = fit.rates[weights(fit.paulis) == 1].sum()
    share = min(source.hidden_pairs(fit.bins) * singles, 0.9)
    moved = share * terms.rates * (weights(terms.paulis) == 1)
    # Hidden pairs come with hidden triples, which pass for pairs.
    doubt = moved / 2 + 2 * share * terms.rates * (weights(terms.paulis) == 2)
    terms = Terms(terms.paulis, terms.rates - moved, np.hypot(terms.stderrs, doubt))
    # A hidden pair was counted once on each of its qubits.
    doubled = share * singles / 2
    total = fit.rates.sum() - doubled + source.diffuse
    variance = (
        fit.covariance.times(np.ones(len(fit.rates))).sum() + (doubled**2 + source.diffuse**2) / 4
    )
    # The prior keeps every faint rate above zero, even where there is nothing.
    variance += (faint / 2) ** 2
    if total > source.most_total:
        # Heavy errors too varied to list have been counted once on every qubit that they strike.
        share = 1 - source.most_total / 2 / total
        moved = share * terms.rates
        terms = Terms(terms.paulis, terms.rates - moved, np.hypot(terms.stderrs, moved))
        terms = terms.take(terms.rates > terms.stderrs)
        return terms, max(source.most_total / 2, terms.rates.sum()), source.most_total / 3, False
    return terms, total, np.sqrt(variance), share < _MOST_UNLOCATED * 2


def _residual_p_value(fit: Fit) -> float | None:
    """A chi-squared test on the bins that hold clear signal."""
    predicted = fit.bins.values - fit.residual
    variance = np.maximum(fit.variance, (fit.bins.deviations**2).sum(axis=0))
    clear = predicted > _CLEAR * np.sqrt(variance)
    freedom = clear.sum()  # Nothing is taken off for the fitted rates, which errs towards passing.
    if not freedom:
        return None
    chi_squared = (fit.residual[clear] ** 2 / variance[clear]).sum()
    if fit.excess:
        chi_squared /= _COHERENT_TOLERANCE
    return float(scipy.special.chdtrc(freedom, chi_squared / _RESIDUAL_TOLERANCE))


def _spread(refined: Refined) -> tuple[float, float]:
    fit, (rates, stderrs) = refined.fit, refined.measured
    stderrs = stderrs * (refined.listed | (rates > stderrs))
    if not fit.excess or not stderrs.any():
        return 1.0, 0.0
    shot_noise = bin_variance(fit.bins, fit.bins.values - fit.residual, 0.0)
    factors = stderrs * np.sqrt(fit.own.power(2) @ (1 / shot_noise))
    worst = factors.argmax()
    return float(factors[worst]), float(stderrs[worst] / rates[worst])


def with_warning(findings: Findings) -> Findings:
    """The findings with a warning first, if they are incomplete."""
    if findings.complete:
        return findings
    left = findings.unlocated - findings.coincidences
    share = left / max(findings.unlocated + findings.rows.rates.sum(), 1e-300)
    verb = "ended" if findings.method == "joint" else "stalled"
    warning = (
        f"The estimate is incomplete: the search {verb} with signal that it could not explain, "
        f"and error of {left:.2g} ({share:.0%} of all) left unlocated. The noise is not sparse at "
        "this precision, so the listed rates may hold other errors too. Measure more precisely, "
        "or fewer qubits."
    )
    return dataclasses.replace(findings, warnings=(warning, *findings.warnings))
