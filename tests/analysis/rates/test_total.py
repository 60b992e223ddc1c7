"""The total rate and the overlap of errors, which are measured apart from any search."""

import cirq
import numpy as np
import pytest
import scipy.linalg

import cirq_sparse_noise as csn
from cirq_sparse_noise.analysis.rates.overlap import EXCLUSIVE, INDEPENDENT, Overlap
from cirq_sparse_noise.analysis.rates.patches import Patch
from cirq_sparse_noise.analysis.rates.residual_decay import residual_rate
from cirq_sparse_noise.analysis.rates.total import total_rate
from cirq_sparse_noise.layer_noise.route import choose_route
from cirq_sparse_noise.pauli import packed
from tests import synthetic


@pytest.mark.parametrize("n", [2, 6, 40])
@pytest.mark.parametrize("share", [0.8, 1.0, 1.15])
def test_the_total_does_not_follow_the_fitted_rates(n, share):
    model = synthetic.depolarizing(n, 2e-3)
    paulis, rates = model._terms
    experiments = synthetic.experiments(synthetic.dataset(model, 100_000, (1, 8, 24)))
    options = (paulis[None], share * rates, np.zeros_like, (1, 1))
    total, stderr = total_rate(experiments, INDEPENDENT, *options)
    assert abs(total - rates.sum()) < 4 * stderr < 0.15 * rates.sum()


def test_a_large_error_that_the_fit_lacks_is_counted_in_full():
    light = synthetic.depolarizing(18, 2e-4)
    model = synthetic.depolarizing(18, 2e-4, **{"XYZ" * 6: 0.02})
    experiments = synthetic.experiments(synthetic.dataset(model, 200_000, (1, 6, 18)))
    paulis, rates = light._terms
    total, stderr = total_rate(
        experiments, INDEPENDENT, paulis[None], rates, np.zeros_like, (18, 18)
    )
    assert abs(total - 0.02 - rates.sum()) < 4 * stderr < 2e-3


@pytest.mark.parametrize("lacking", [(0, 0, 0), (1e-3, -5e-4, 1e-3), (0.03, 0, 0)])
def test_the_residual_rate_is_unbiased_and_scatters_as_both_its_variances_say(lacking):
    """Three bits, with SPAM. The counts are drawn from powers of a transition matrix."""
    rng, lengths, hashes = np.random.default_rng(0), np.array([1, 6, 18]), np.arange(8)
    fitted, true = np.array([0, 0.01, 0.02, 0, 0.005, 0, 0.004, 0]), np.zeros(8)
    true[[3, 4, 7]] = lacking
    true += fitted
    step = scipy.linalg.expm(true[hashes[:, None] ^ hashes] - true.sum() * np.eye(8))
    spam = 0.01 ** np.bitwise_count(hashes)
    chances = np.array([np.linalg.matrix_power(step, m) @ spam / spam.sum() for m in lengths])
    eigenvalues = np.exp(scipy.linalg.hadamard(8) @ fitted - fitted.sum())
    runs = rng.multinomial(500, chances[:, None], (400, 3, 8))
    rates, *variances = np.transpose(
        [residual_rate(Patch(np.empty(0), lengths, counts), eigenvalues) for counts in runs]
    )
    assert abs(rates.mean() - sum(lacking)) < 4 * rates.std() / np.sqrt(len(runs))
    assert np.mean(variances, axis=1) == pytest.approx(rates.var(), rel=4 * np.sqrt(2 / len(runs)))


@pytest.mark.parametrize("share", [-5, 5])
def test_a_fit_that_is_worse_than_none_is_set_aside(share):
    model = synthetic.depolarizing(18, 5e-4)
    paulis, rates = model._terms
    experiments = synthetic.experiments(synthetic.dataset(model, 30_000, (1, 8, 24)))
    options = (paulis[None], share * rates, np.zeros_like, (1, 2))
    total, stderr = total_rate(experiments, INDEPENDENT, *options)
    assert abs(total - rates.sum()) < 4 * stderr < rates.sum() / 2


def test_a_device_without_errors_keeps_an_error_bar():
    model = synthetic.depolarizing(3, 1e-12)
    estimate = csn.decode(synthetic.dataset(model, 20_000, (1, 8, 24), misread=(0, 0)))
    # One error in all the cycles that were run.
    assert 1 - estimate.fidelity < 1 / (20_000 * 24) < 2 * estimate.fidelity_stderr


def test_the_error_bar_of_the_fidelity_matches_its_scatter_when_little_is_listed():
    model, z = synthetic.depolarizing(4, 4e-4, XZII=4e-4, IIYY=4e-4), []
    for seed in range(40):
        estimate = csn.decode(
            synthetic.dataset(model, 4000, (1, 8, 24), seed=seed), form="lindblad"
        )
        z.append((estimate.fidelity - model.fidelity) / estimate.fidelity_stderr)
    assert abs(np.mean(z)) < 4 / np.sqrt(len(z))
    assert 0.65 < np.std(z) < 1.35


def test_survival_is_that_of_exclusive_and_of_independent_errors():
    assert EXCLUSIVE.survival(0.1, 0.2) == pytest.approx(0.7)
    assert INDEPENDENT.survival(0.1, 0.2) == pytest.approx(np.exp(-0.3))
    # Light errors that are independent, in the cycles that a heavy one leaves free.
    mixed = 0.98 * np.exp(-0.05 / 0.98)
    assert Overlap(1, 0).survival(0.05, 0.02) == pytest.approx(mixed, abs=5e-5)


@pytest.mark.parametrize(("n", "name"), [(8, "dense"), (20, "sparse")])
@pytest.mark.parametrize("overlap", [EXCLUSIVE, INDEPENDENT])
def test_the_route_measures_whether_errors_coincide(n, name, overlap):
    model = synthetic.depolarizing(n, 3e-3)
    if overlap == EXCLUSIVE:
        model = csn.SparsePauliChannel(model.rates, model.qubits)
    experiments = synthetic.experiments(synthetic.dataset(model, 200_000, (1, 4, 12)))
    source, route = choose_route(experiments, "channel")
    assert (source.overlap, route.name) == (overlap, name)
    assert ("exclusive" in str(route)) == (overlap == EXCLUSIVE)


def test_exclusive_heavy_errors_among_independent_ones_past_sixteen_qubits():
    n, rng = 18, np.random.default_rng(0)
    heavy = packed.to_labels(packed.random_of_weights(np.array([9, 12, 15]), n, rng))
    light = synthetic.depolarizing(n, 2.5e-3).to_channel().truncated(max_weight=3)
    rates = {label: 0.97 * rate for label, rate in light.rates.items()} | dict.fromkeys(heavy, 0.01)
    model = csn.SparsePauliChannel(rates, light.qubits)
    sampler = csn.PauliNoiseSampler(model, readout_error=0.01, seed=0)
    options = {"shots": 10**6, "seed": 0, "lengths": (1, 4, 12), "sequences": 4}
    estimate = csn.learn_noise(sampler, model.qubits, **options)
    assert estimate._findings.overlap == Overlap(1, 0)
    table = estimate.to_dataframe().query("rate > 5 * stderr and weight != 0").set_index("pauli")
    z = (table.rate - table.index.map(lambda label: rates.get(label, 0))) / table.stderr
    assert len(z) >= 3 * n + 3
    assert (z.abs() < 1.96).mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(z))
    assert z[heavy].abs().max() < 4
    assert abs(estimate.fidelity - model.fidelity) < 4 * estimate.fidelity_stderr


def test_faint_errors_on_neighbours_stay_in_the_error_bar_across_patches():
    qubits, rng = cirq.GridQubit.rect(2, 40), np.random.default_rng(0)
    letters = np.eye(80, dtype=np.uint8)[:, None] * np.arange(1, 4, dtype=np.uint8)[:, None]
    couplers = [(i, j) for i in range(80) for j in range(i) if qubits[i].is_adjacent(qubits[j])]
    halves = np.array([[letters[q, rng.integers(3)] for q in pair] for pair in couplers])
    singles = dict.fromkeys(packed.to_labels(letters.reshape(-1, 80)), 1.5e-3)
    pairs = dict.fromkeys(packed.to_labels(halves.sum(axis=1, dtype=np.uint8)), 4e-4)
    model = csn.PauliLindbladModel(singles | pairs, qubits)
    run = synthetic.dataset(model, 150_000, (1, 24), sequences=2)
    # The fit has taken each pair for its two halves.
    fitted = packed.pack(np.vstack([letters.reshape(-1, 80), halves.reshape(-1, 80)]))
    rates = np.repeat([1.5e-3, 4e-4], [240, 2 * len(couplers)])
    options = (fitted[None], rates, np.zeros_like, (1, 2))
    total, stderr = total_rate(synthetic.experiments(run), INDEPENDENT, *options)
    assert abs(total - sum(model.rates.values())) < 4 * stderr
    assert stderr < sum(pairs.values())
    # A fit that has the right singles, and only lacks the pairs, is made up for in full.
    options = (fitted[None, :240], rates[:240], np.zeros_like, (2, 2))
    total, stderr = total_rate(synthetic.experiments(run), INDEPENDENT, *options)
    assert abs(total - sum(model.rates.values())) < 4 * stderr < sum(pairs.values()) / 4
