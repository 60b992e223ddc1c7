"""The statistics of tracing, on scores that are drawn from their own law."""

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise.analysis.fitting import tracing
from cirq_sparse_noise.analysis.fitting.parity_equations import Setting, equations, scores
from cirq_sparse_noise.analysis.shots.repeats import Repeats

LAYERS, CONDITIONS = 200, 30


def drawn(causes, rate, seed=0, spread=1.0):
    """The weighed causes of Paulis that strike under some causes (k, 2), at unit information."""
    rng = np.random.default_rng(seed)
    met = rng.random((LAYERS, CONDITIONS)) < 0.3
    met[:, 0] = True
    u = rate * met[:, causes].all(axis=2) + spread * rng.normal(size=(LAYERS, len(causes)))
    priors = tracing.log_prior(np.arange(CONDITIONS)[:, None] % 3 + 0 * causes[:, 0])
    ones = np.ones(u.shape)
    return tracing.tried_causes(tracing.Scores(u, ones, spread**2 * ones), met, priors)


def test_no_cause_one_condition_and_two_are_told_apart():
    causes = np.array([[0, 0], [7, 7], [3, 20], [1, 29]])
    best = drawn(causes, 4.0).best()
    assert best.conditions.tolist() == causes.tolist()
    assert (np.abs(best.rates - 4) < 4 * best.rates / best.z).all()


@pytest.mark.parametrize("spread", [1, 5])
def test_noise_alone_passes_no_more_often_than_the_level_allows(spread):
    best = drawn(np.zeros((2000, 2), int), 0.0, spread=spread).best()
    assert np.mean(best.log_weights > np.log(1 / 0.05)) < 0.05
    assert best.z.max() > 3


def test_the_confidence_of_a_faint_cause_is_how_often_it_is_right():
    causes = np.repeat(1 + np.arange(1500)[:, None] % (CONDITIONS - 1), 2, axis=1)
    tried = drawn(causes, 0.55)
    chosen = tried.best().conditions
    confidence, is_right = tried.chances(chosen), (chosen == causes).all(axis=1)
    assert 0.3 < is_right.mean() < 0.9
    assert is_right[confidence > 0.9].mean() > 0.9 and (confidence > 0.9).sum() > 100
    assert is_right[confidence < 0.5].mean() < 0.7


def test_a_condition_that_another_implies_takes_none_of_its_confidence():
    met = np.random.default_rng(0).random((LAYERS, 4)) < 0.3
    met[:, 0], met[:, 2] = True, met[:, 2] | met[:, 1]
    ones = np.ones((LAYERS, 1))
    own = tracing.Scores(5.0 * met[:, [1]], ones, ones)
    tried = tracing.tried_causes(own, met, tracing.log_prior(np.zeros((4, 1), int)))
    assert tried.chances(np.array([[1, 1]])) == pytest.approx(1)


@pytest.mark.parametrize("true", [0.0, 0.5])
def test_the_scatter_of_a_pools_rates_comes_back(true):
    rng = np.random.default_rng(0)
    i = rng.uniform(2, 8, 20_000)
    u = i * rng.normal(0, true, len(i)) + rng.normal(0, np.sqrt(i))
    assert tracing.spread_of_rates(u, i, i) ** 2 == pytest.approx(true**2, abs=0.015)


def test_the_priors_of_all_causes_sum_to_at_most_one():
    priors = tracing.log_prior(np.array([[2], [0], [0], [1], [2], [2], [-1]]))[:, 0]
    pairs = tracing.pair_log_prior(priors[1:, None], priors[1:])[np.triu_indices(6, 1)]
    assert np.exp(priors).sum() == pytest.approx(2 / 3) and priors[-1] == -np.inf
    assert 0.2 < np.exp(pairs).sum() < 1 / 3


def test_a_rate_of_its_own_in_a_set_of_layers_is_taken_out():
    hosts = np.array([[4], [4], [9], [-1]])
    u, i = np.array([[1.0], [5], [7], [3]]), np.array([[1.0], [2], [1], [1]])
    assert tracing.Scores(u, i, i).centred(hosts).score[:, 0].tolist() == [-1, 1, 0, 3]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_pruning_is_least_squares_fitted_again_and_again(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(12, 6)) + rng.normal(size=(12, 1))
    values, levels = matrix @ rng.choice([0, 1.5], 6) + rng.normal(size=12), rng.uniform(1, 6, 6)

    def fitted(kept):
        covariance = np.linalg.inv(matrix[:, kept].T @ matrix[:, kept])
        return covariance @ matrix[:, kept].T @ values, covariance

    kept = list(range(6))
    while kept:
        rates, covariance = fitted(kept)
        margins = rates * np.abs(rates) / np.diag(covariance) / 2 - levels[kept]
        if margins.min() > 0:
            break
        del kept[margins.argmin()]
    dropped = tracing.pruned(*fitted(range(6)), levels, np.full(6, -1))
    assert np.flatnonzero(~dropped).tolist() == kept


def test_the_last_of_a_family_stays_if_it_is_positive():
    rates, families = np.array([1.0, 0.5, -0.1, 1.0]), np.array([3, 3, 5, -1])
    dropped = tracing.pruned(rates, np.eye(4), np.full(4, 8.0), families)
    assert dropped.tolist() == [False, True, True, True]


def test_scores_are_those_of_the_whitened_equations():
    rng, rates = np.random.default_rng(0), np.array([0.01, 0.02, 0.0])
    repeats = Repeats(rng.normal(0.95, 0.004, (400, 3)), np.full(400, 1000.0), np.full(400, 2))
    syndromes = sparse.csr_array([[1.0, 0], [0, 1], [1, 1]])
    setting = Setting(syndromes, sparse.csr_array(np.eye(3)), np.array([[0, 1]]), [repeats])
    _, matrix, values, noise = equations(setting, rates, 0.0, 4000, rng, tangent=True)
    u, i, v = scores(setting, rates, 0.0, rng)
    assert u == pytest.approx(matrix.T @ (values - matrix @ rates))
    assert i == pytest.approx((matrix**2).sum(axis=0), rel=1e-5)
    assert v == pytest.approx(np.var(noise @ matrix, axis=0), rel=0.75)  # From 32 draws.
