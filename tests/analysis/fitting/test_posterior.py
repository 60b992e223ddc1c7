"""Expectation propagation, against quadrature and against planted rates."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats

from cirq_sparse_noise.analysis.fitting import posterior
from cirq_sparse_noise.analysis.fitting.least_squares import Problem
from cirq_sparse_noise.analysis.fitting.prior import Belief
from cirq_sparse_noise.analysis.rates.bins import Bins
from cirq_sparse_noise.pauli.packed import light_paulis
from cirq_sparse_noise.pauli.terms import Terms

PRESENT, MEAN = 0.5, 3.0


class FixedPrior:
    """A rate is zero, or with the chance PRESENT it is exponential with the mean MEAN."""

    def __init__(self, *_):
        pass

    def update(self, rates, stderrs):
        absent = (1 - PRESENT) * scipy.stats.norm.pdf(rates, scale=stderrs)
        present = PRESENT * scipy.stats.exponnorm.pdf(rates, MEAN / stderrs, scale=stderrs)
        centres = rates / stderrs - stderrs / MEAN
        return Belief((present / (absent + present))[:, None], centres[:, None], stderrs)


def propagate(design, values, faint):
    """The posteriors of the rates that are kept, and which those are, from bins of variance 1."""
    (count, size), nothing = design.shape, np.empty(0)
    bins = Bins(
        nothing, values, np.ones(size), np.zeros(size), np.array([0, size]), np.empty((0, size))
    )
    paulis = light_paulis(12, 2)[:count]
    problem = Problem(paulis, bins, scipy.sparse.csr_array(design), np.zeros(count))
    left_out = Terms(paulis[:0], nothing)
    propagation = posterior.Propagation(problem, faint, faint, np.zeros(count), left_out)
    fit, kept = propagation.run()
    return fit, propagation.conclude(fit, kept, np.ones(kept.sum()))[2], kept


@pytest.mark.parametrize("true", [(0, 0, 20), (4, 0, 20), (2, 2, 20), (1, 6, 20)])
def test_the_posterior_of_rates_that_share_bins_matches_quadrature(true, monkeypatch):
    monkeypatch.setattr(posterior, "Prior", FixedPrior)
    design = np.array([[1, 1, 0, 0, 1], [0, 1, 1, 0, 1], [0, 0, 1, 1, 1]], float)
    values = true @ design
    fit, belief, kept = propagate(design, values, np.array([True, True, False]))

    # Two rates have the prior, and the third has a flat one.
    grid = np.append(0, np.arange(0.05, 14, 0.1))
    prior = np.append(1 - PRESENT, PRESENT * 0.1 * scipy.stats.expon.pdf(grid[1:], scale=MEAN))
    points = np.stack(np.meshgrid(grid, grid, np.arange(14, 26, 0.4), indexing="ij"), axis=-1)
    mass = np.exp(-((points @ design - values) ** 2).sum(axis=-1) / 2)
    mass *= np.outer(prior, prior)[..., None]
    mass, points = mass.ravel() / mass.sum(), points.reshape(-1, 3)
    means = mass @ points
    widths = np.sqrt(mass @ points**2 - means**2)

    # The method is approximate. A tenth of a width moves a 95% interval's coverage by about 0.1%.
    assert kept.all()
    assert (np.abs(fit.rates - means) < widths / 10).all()
    assert (np.abs(belief.moments()[0] - means[:2]) < widths[:2] / 10).all()
    assert np.sqrt(belief.moments()[1]) == pytest.approx(widths[:2], rel=0.1)
    assert belief.shares[:, 0] == pytest.approx(mass @ (points[:, :2] > 0), abs=0.05)


def test_under_the_learned_prior_planted_rates_are_covered_and_beat_least_squares():
    rng, count = np.random.default_rng(0), 540
    true = rng.exponential(2.0, count) * (rng.random(count) < 0.3)
    design = np.zeros((count, 2 * count))
    np.put_along_axis(design, rng.integers(2 * count, size=(count, 6)), 1, axis=1)
    values = true @ design + rng.normal(size=2 * count)
    _, belief, kept = propagate(design, values, np.ones(count, bool))

    means, variances = belief.moments()
    # If the posterior is right, each squared error has that rate's variance as its mean.
    surplus = (means - true[kept]) ** 2 - variances
    assert abs(surplus.mean()) < 4 * surplus.std() / np.sqrt(kept.sum())
    chances, occurs = belief.shares.sum(axis=1), true[kept] > 0
    listed = chances > 0.9
    assert listed.sum() > (true > 2).sum()
    assert (listed & ~occurs).sum() < 0.1 * listed.sum()
    medians = np.zeros(count)
    medians[kept] = belief.medians()
    plain = np.linalg.lstsq(design.T, values)[0].clip(0)
    assert np.abs(medians - true).sum() < np.abs(plain - true).sum()
