import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sparse

from cirq_sparse_noise.analysis.fitting.all_layers import AllLayersFit
from cirq_sparse_noise.analysis.fitting.parity_equations import (
    Equations,
    Setting,
    equations,
    excess_variance,
    pairs_flipped_together,
)
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.analysis.shots.repeats import Repeats
from cirq_sparse_noise.runs.record import Record

SYNDROMES = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [0, 1, 1]])
RATES = np.array([0.02, 0.01, 0.03, 0.004, 0.002])


def setting(rng, scales=lambda: 1.0, circuits=16, shots=2000):
    records = []
    for sequence in range(circuits):
        fired = rng.random((shots, len(RATES))) < -np.expm1(-2 * RATES * scales()) / 2
        flips = np.packbits(fired @ SYNDROMES % 2, axis=1, bitorder="little")
        records.append(Record(0, 1, sequence, False, flips))
    syndromes = sparse.csr_array(SYNDROMES.astype(float))
    pairs = pairs_flipped_together(syndromes)
    counts = sparse.csr_array(np.eye(len(RATES)))
    repeats = ExperimentShots.of({1: records}, 3).repeats(0, pairs)
    return Setting(syndromes, counts, pairs, [repeats])


def enumerated(rates, pairs):
    """The means and covariance of the parities' signs, over every way for the errors to strike."""
    struck = np.array(list(itertools.product([0, 1], repeat=len(rates))))
    chances = np.prod((1 + (1 - 2 * struck) * np.exp(-2 * rates)) / 2, axis=1)
    bits = 1 - 2 * (struck @ SYNDROMES % 2)
    signs = np.hstack([bits, bits[:, pairs].prod(axis=2)])
    return chances @ signs, np.cov(signs.T, aweights=chances, ddof=0)


@pytest.mark.parametrize("tangent", [False, True])
@pytest.mark.parametrize("lengths", [None, np.array([2, 10])])
def test_exact_polarizations_give_the_equations_of_generalised_least_squares(lengths, tangent):
    syndromes, shots = sparse.csr_array(SYNDROMES.astype(float)), 1e9
    pairs = pairs_flipped_together(syndromes)
    assert pairs.tolist() == [[0, 1], [1, 2]]
    if lengths is None:
        exposures, coefficients = [RATES], [1]
    else:
        spam = np.array([0.03, 0.01, 0.05, 0, 0])
        exposures, coefficients = [m * RATES + spam for m in lengths], [-1 / 8, 1 / 8]
    repeats, covariance = [], 0
    for rates, coefficient in zip(exposures, coefficients, strict=True):
        mean, of_signs = enumerated(rates, pairs)
        repeats.append(Repeats(mean[None], np.array([shots]), np.array([2])))
        covariance += coefficient**2 * of_signs / np.outer(mean, mean) / shots
    data = Setting(syndromes, sparse.csr_array(np.eye(5)), pairs, repeats, lengths)
    found = equations(data, RATES, 0.0, 4000, np.random.default_rng(0), tangent=tangent)

    jacobian = np.log([enumerated(unit, pairs)[0] for unit in np.eye(5)]).T
    information = jacobian.T @ np.linalg.solve(covariance, jacobian)
    assert found.matrix.T @ found.matrix == pytest.approx(information, abs=1e-5 * information.max())
    assert np.linalg.solve(found.matrix, found.values) == pytest.approx(RATES)
    assert np.cov(found.noise.T) == pytest.approx(np.eye(5), abs=4 * np.sqrt(2 / 4000))


@pytest.mark.parametrize("spread", [0.0, 0.7])
def test_rates_are_unbiased_and_their_draws_as_wide_as_their_errors(spread):
    rng = np.random.default_rng(1)
    errors, widths, excesses = [], [], []
    for _ in range(60):
        # A rate that differs between the random circuits, as a coherent error's does.
        data = setting(rng, lambda: 1 + spread * rng.choice([-1, 1], len(RATES)), shots=1000)
        excesses.append(excess_variance([data], RATES))
        rates = 1.5 * RATES
        for tangent in (False, True):
            fit = AllLayersFit([3], 2, 64)
            fit.add([0], equations(data, rates, excesses[-1], 64, rng, tangent=tangent))
            rates, draws = fit.unbounded(0 * RATES, np.ones(5), rng)
        errors.append(rates + np.log(np.exp(-2 * RATES) * np.cosh(2 * spread * RATES)) / 2)
        widths.append(np.mean(draws**2, axis=0))
    z = np.array(errors) / np.sqrt(np.mean(widths, axis=0))
    assert np.abs(z.mean(axis=0)).max() < 3.5 / np.sqrt(60)
    assert np.sqrt(np.mean(z**2)) == pytest.approx(1, abs=0.15)
    assert np.mean(excesses) == pytest.approx(spread**2, abs=0.1)


def test_the_bounded_fit_is_scipys_nonnegative_least_squares():
    rng = np.random.default_rng(2)
    fit, truth = AllLayersFit([8, 6], 4, 1), rng.exponential(size=18) * (rng.random(18) < 0.5)
    centre, width = np.full(18, 0.2), np.full(18, 3.0)
    rows, values = [np.diag(1 / width)], [centre / width]
    for layers in ([0], [1], [1, 0]):
        places = fit.parameters(layers)
        count = 9 // len(layers)  # Fewer equations than parameters.
        matrix = 5 * rng.normal(size=(count, len(places)))
        values.append(matrix @ truth[places] + rng.normal(size=count))
        rows.append(matrix @ np.eye(18)[places])
        fit.add(layers, Equations(np.arange(len(places)), matrix, values[-1], np.zeros((1, count))))
    expected = scipy.optimize.nnls(np.vstack(rows), np.concatenate(values))[0]
    found = fit.bounded(centre, width)
    assert found == pytest.approx(expected, abs=1e-3)
    assert (expected == 0).any() and not found[expected == 0].any()
    free = np.linalg.lstsq(np.vstack(rows), np.concatenate(values))[0]
    assert fit.unbounded(centre, width, rng)[0] == pytest.approx(free)


def test_a_held_total_escapes_the_bias_of_the_bound():
    """Each of 100 rates of 0.2 is measured to 1, so that the bound alone would give 51 in all."""
    rng, fit = np.random.default_rng(3), AllLayersFit([100], 1, 64)
    values, prior = 0.2 + rng.normal(size=101), (np.zeros(101), np.full(101, 1e3))
    fit.add([0], Equations(np.arange(101), np.eye(101), values, rng.normal(size=(64, 101))))
    assert fit.bounded(*prior)[:100].sum() == pytest.approx(values[:100].clip(0).sum(), abs=0.1)
    rates, draws = fit.unbounded(*prior, rng)
    fit.hold_sum(0, np.ones(100), rates[:100], draws[:, :100])
    held = fit.bounded(*prior)
    assert held.min() >= 0 and held[:100].sum() == pytest.approx(values[:100].sum(), abs=1.5)
