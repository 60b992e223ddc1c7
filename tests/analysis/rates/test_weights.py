"""The weights and combinations of bins, against the scatter of simulated runs."""

import numpy as np
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.analysis.fitting.least_squares import Problem, observe
from cirq_sparse_noise.analysis.rates.dense import source as dense
from cirq_sparse_noise.analysis.rates.overlap import INDEPENDENT, Products, measured_overlap
from cirq_sparse_noise.analysis.rates.sparse.expected import expected_polarizations
from cirq_sparse_noise.analysis.rates.sparse.source import SparseRates, mine_all
from cirq_sparse_noise.analysis.search import refinement
from cirq_sparse_noise.layer_noise.route import choose_route
from cirq_sparse_noise.pauli.orbits import distinct
from cirq_sparse_noise.pauli.packed import weights
from tests import synthetic
from tests.synthetic import idle_images


def sparse_rates(run):
    experiments = synthetic.experiments(run)
    return SparseRates(experiments, mine_all(experiments, None), INDEPENDENT)


def test_expected_polarizations_are_nearer_the_truth_than_each_bits_own():
    model = synthetic.depolarizing(10, 2e-3, ZIIIIIIIII=0.02)
    run = synthetic.dataset(model, 20_000, (2, 8, 24), misread=(0.02, 0.02))
    experiments, errors = synthetic.experiments(run), []
    for shots, expected in zip(experiments, expected_polarizations(experiments), strict=True):
        flips = synthetic.syndromes_of(model.rates, run.design.bases[shots.number])
        true = 0.96 * np.exp(-2 * np.outer(shots.lengths + 2, [*model.rates.values()] @ flips))
        errors.append([expected - true, shots.polarizations() - true])
    pooled, own = np.sqrt(np.mean(np.square(errors), axis=(0, 2, 3)))
    assert pooled < 0.6 * own


def test_a_noisy_qubits_rate_is_not_lowered_by_its_weights():
    model, z = synthetic.depolarizing(6, 1e-3, ZIIIII=0.03), []
    paulis, rates = model._terms
    for seed in range(16):
        source = sparse_rates(synthetic.dataset(model, 20_000, (2, 8, 24), seed=seed))
        fit = Problem(paulis, *observe(source, idle_images, paulis, len(paulis)), rates).solve()
        z.append(((fit.rates - rates) / np.sqrt(fit.covariance.diagonal))[rates.argmax()])
    assert abs(np.mean(z)) < 3 / np.sqrt(16)


def test_shrinking_the_dense_routes_variances_lessens_the_bias_at_few_shots(monkeypatch):
    model = synthetic.depolarizing(4, 2e-3)
    paulis, rates = model._terms
    runs = [synthetic.dataset(model, 6000, (1, 4, 12), seed=seed) for seed in range(25)]

    def z_of_all_bins(run):
        bins = choose_route(synthetic.experiments(run), "lindblad")[0].observe(paulis, len(paulis))
        true = np.bincount(bins.index.ravel(), rates.repeat(len(run.design)), len(bins.values))
        weight = (true > 0) / (bins.base + bins.slope * true)
        return weight @ (bins.values - true) / np.sqrt(weight.sum())

    shrunk = np.mean(list(map(z_of_all_bins, runs)))
    monkeypatch.setattr(dense, "_shrunk_to_median", lambda values, experiments: values)
    plain = np.mean(list(map(z_of_all_bins, runs)))
    assert abs(shrunk) < plain - 3 / np.sqrt(len(runs))


def test_sharpened_bins_scatter_less_and_as_much_as_they_say():
    model = synthetic.depolarizing(10, 6e-4, XYZXYZIIII=1e-3, IIIIIIZZII=1e-3)
    (true, rates), errors, z = model._terms, [], []
    for seed in range(8):
        source = sparse_rates(synthetic.dataset(model, 100_000, (1, 40), seed=seed))
        # Every coupler's errors are listed, but are known not to occur.
        paulis = np.vstack([true, source.reach.faint[distinct(source.reach.faint, besides=true)]])
        bins, own = observe(source, idle_images, paulis, len(paulis))
        plain = bins, own[: len(rates)]
        fits = [
            Problem(true, *x, rates).solve() for x in (plain, bins.sharpened(plain[1], rates, 0))
        ]
        errors.append([(fit.rates - rates)[weights(true) == 1] for fit in fits])
        z.append((fits[1].rates - rates) / np.sqrt(fits[1].covariance.diagonal))
    before, after = np.std(errors, axis=(0, 2))
    assert after < 0.9 * before
    assert 0.8 < np.sqrt(np.mean(np.square(z))) < 1.15


def test_lopsided_readout_does_not_lower_rates_on_the_sparse_route():
    model = synthetic.depolarizing(17, 1e-3)
    sampler = csn.PauliNoiseSampler(model, readout_error=(0, 0.2), seed=0)
    options = {"lengths": (1, 40), "sequences": 4, "form": "lindblad", "seed": 0}
    table = csn.learn_noise(sampler, model.qubits, shots=400_000, **options).to_dataframe()
    assert list(table.weight) == [1] * 51
    assert abs(((table.rate - 1e-3) / table.stderr).mean()) < 4 / np.sqrt(51)


def test_faint_errors_that_get_no_room_are_the_least_likely(monkeypatch):
    faint = {("I" * i + "ZZ").ljust(18, "I"): 6e-5 for i in range(0, 17, 2)}
    model = synthetic.depolarizing(18, 5e-4, **faint)
    run = synthetic.dataset(model, 400_000, (1, 40))
    roomy = csn.decode(run, form="lindblad").model.rates
    monkeypatch.setattr(refinement, "MOST_FAINT", 40)
    cramped = csn.decode(run, form="lindblad").model.rates
    assert len(faint.keys() & cramped.keys()) >= len(faint.keys() & roomy.keys()) >= 7
    assert len(cramped.keys() - model.rates.keys()) <= 1


@pytest.mark.parametrize(
    ("share", "stderr", "expected"), [(2.0, 0.6, 0), (1.2, 0.2, 1), (0.2, 0.2, 0)]
)
def test_errors_are_independent_only_if_a_full_overlap_would_stand_out(share, stderr, expected):
    count = 100
    products = Products(*(np.full(count, x) for x in (share - 1, count * stderr**2, 1.0)))
    assert measured_overlap([products], [products]).light == expected
