import numpy as np
import pytest
import scipy.sparse

from cirq_sparse_noise.analysis.fitting import least_squares
from cirq_sparse_noise.analysis.rates.bins import Bins

EXPERIMENTS, SIZE, GROUPS = 12, 8, 8
TRUE = np.array([5.0, 2.0, 1.0, 0.5])


def problem(seed, *, scatter=0.0, extra=0.0):
    """Four errors in random bins. Each group of sequences scales them by 1 +- scatter."""
    rng, starts = np.random.default_rng(seed), SIZE * np.arange(EXPERIMENTS + 1)
    index = np.random.default_rng(0).integers(SIZE, size=(len(TRUE), EXPERIMENTS)) + starts[:-1]
    design = np.eye(starts[-1])[index].sum(axis=1)
    base, slope = np.geomspace(1e-4, 1e-2, starts[-1]), np.full(starts[-1], 1e-3)
    noise = np.sqrt(GROUPS * (base + slope * (TRUE @ design)))
    groups = TRUE @ design * rng.normal(1, scatter, (GROUPS, len(base)))
    groups += rng.normal(0, noise, groups.shape) + extra * (np.arange(len(base)) == index[0, 0])
    deviations = (groups - groups.mean(axis=0)) / np.sqrt(GROUPS * (GROUPS - 1))
    bins = Bins(index, groups.mean(axis=0), base, slope, starts, deviations)
    paulis = np.zeros((len(TRUE), 2), np.uint64)
    return least_squares.Problem(paulis, bins, scipy.sparse.csr_array(design), TRUE), bins, design


def test_the_fit_is_numpys_weighted_least_squares():
    equations, bins, design = problem(0)
    fit, root = equations.solve(), (bins.base + bins.slope * (TRUE @ design)) ** -0.5
    expected = np.linalg.lstsq((design * root).T, bins.values * root)[0]
    assert fit.rates == pytest.approx(expected, rel=1e-8)
    exact = np.linalg.inv(design * root**2 @ design.T)
    assert fit.covariance.diagonal == pytest.approx(np.diag(exact), rel=1e-6)


@pytest.mark.parametrize("scatter", [0.0, 0.3])
def test_error_bars_match_the_scatter_of_repeated_runs(scatter):
    fits = [problem(seed, scatter=scatter)[0].solve() for seed in range(150)]
    z = np.array([(fit.rates - TRUE) / least_squares.spread_errors(fit) for fit in fits])
    assert abs(z.mean()) < 4 / np.sqrt(z.size)
    assert 0.75 < z.std() < 1.1
    assert {bool(fit.excess) for fit in fits} == {bool(scatter)}


def test_the_residual_test_passes_a_right_list_and_fails_a_wrong_one():
    sound = [least_squares.residual_p_value(problem(seed)[0].solve()) for seed in range(50)]
    assert min(sound) > 1e-3
    assert least_squares.residual_p_value(problem(0, extra=1.0)[0].solve()) < 1e-6
