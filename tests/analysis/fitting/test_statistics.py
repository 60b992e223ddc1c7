import numpy as np
import pytest

from cirq_sparse_noise.analysis.fitting.linear import Covariance
from cirq_sparse_noise.analysis.fitting.prior import Belief, Prior
from cirq_sparse_noise.analysis.search.thresholds import Thresholds
from cirq_sparse_noise.pauli.packed import light_paulis


@pytest.mark.parametrize(("rough", "tolerance"), [(False, 1e-8), (True, 1e-3)])
def test_dropping_terms_is_fitting_without_them(rough, tolerance):
    rng = np.random.default_rng(0)
    design, data = rng.normal(size=(60, 12)) * np.logspace(0, 5, 12), rng.normal(size=60)
    covariance = Covariance(design.T @ design, rough=rough)
    rates, kept = covariance.times(design.T @ data), np.arange(12)
    for dropped in (np.array([2, 7]), np.array([0])):
        covariance, rates = covariance.dropping(dropped, covariance.columns(dropped), rates)
        kept = np.delete(kept, dropped)
    exact = np.linalg.inv(design[:, kept].T @ design[:, kept])
    assert np.allclose(covariance.diagonal, np.diag(exact), rtol=tolerance, atol=0)
    error = rates - np.linalg.lstsq(design[:, kept], data)[0]
    assert (np.abs(error) < tolerance * np.sqrt(np.diag(exact))).all()


def test_posterior_moments_and_median_match_numerical_integration():
    belief = Belief(np.array([[0.5, 0.3]]), np.array([[-1.0, 2.0]]), np.array([2.0]))
    x = np.linspace(0, 30, 300_001)
    bumps = np.exp(-((x[:, None] / 2 - belief.centres) ** 2) / 2)
    mass = bumps / bumps.sum(axis=0) @ belief.shares[0]
    mass[0] += 0.2
    mean, variance = belief.moments()
    assert mean[0] == pytest.approx(mass @ x, rel=1e-3)
    assert variance[0] == pytest.approx(mass @ x**2 - (mass @ x) ** 2, rel=1e-3)
    assert belief.medians()[0] == pytest.approx(x[np.searchsorted(mass.cumsum(), 0.5)], abs=0.01)


@pytest.mark.parametrize("full", [True, False])
def test_the_prior_learns_whether_supports_are_full_or_sparse(full):
    rng, supports = np.random.default_rng(0), np.repeat(np.arange(100), 9)
    true = rng.exponential(2.0, 900) if full else 12.0 * (np.arange(900) % 9 == 0)
    measured, ones = true + rng.normal(size=900), np.ones(900)
    prior = Prior(supports, 2 * ones, measured, ones)
    belief = [prior.update(measured, ones) for _ in range(4)][-1]
    assert ((belief.shares.sum(axis=1) > 0.9) == (true > 0)).mean() > 0.9
    assert np.abs(belief.medians() - true).sum() < 0.9 * np.abs(measured - true).sum()


def test_more_candidates_need_more_evidence():
    none = Thresholds(14, light_paulis(14, 1)[:0], np.empty(0))
    pairs = light_paulis(14, 2)[::9][:40]
    many = Thresholds(14, pairs, np.full(40, 50.0))
    assert 3 < none.of_weight(1) < none.of_weight(2) < none.of_weight(8) < 8
    assert many.of_weight(2) < none.of_weight(2)


def test_the_gaps_in_a_full_support_are_not_listed():
    rng, supports, ones = np.random.default_rng(0), np.repeat(np.arange(200), 9), np.ones(1800)
    true = rng.exponential(8.0, 1800) * (rng.random(1800) < 0.75)
    measured = true + rng.normal(size=1800)
    prior = Prior(supports, 2 * ones, measured, ones)
    listed = [prior.update(measured, ones) for _ in range(4)][-1].shares.sum(axis=1) > 0.9
    assert listed[true > 5].mean() > 0.99
    assert listed[true == 0].mean() < 0.03
