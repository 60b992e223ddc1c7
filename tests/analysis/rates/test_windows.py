"""Windows, mining and clusters, against the full transform and against planted syndromes."""

import dataclasses

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.analysis.rates.dense.parity_tables import fit_table
from cirq_sparse_noise.analysis.rates.overlap import EXCLUSIVE, INDEPENDENT
from cirq_sparse_noise.analysis.rates.sparse.clusters import clustered_syndromes
from cirq_sparse_noise.analysis.rates.sparse.mining import mine
from cirq_sparse_noise.analysis.rates.sparse.syndrome_table import SyndromeTable
from cirq_sparse_noise.analysis.rates.sparse.windows import WindowMeter
from cirq_sparse_noise.layer_noise.route import choose_route
from cirq_sparse_noise.pauli.bitsets import pack_bits, unpack_bits
from tests import synthetic

HEAVY = "XYZXXYZZYXZYXXYZXYIIIIII"


def one_experiment(model, shots, lengths, seed=0, **options):
    design = csn.balanced_design(model.qubits, seed=seed, rounds=1)
    run = synthetic.dataset(
        model, len(design) * shots, lengths, seed=seed, design=design, **options
    )
    return synthetic.experiments(run)[seed % len(design)], design.bases[seed % len(design)]


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 1000), st.sets(st.integers(0, 5), min_size=1), st.booleans())
def test_a_window_is_the_sum_of_the_dense_bins_that_hold_it(seed, window, exclusive):
    model = synthetic.depolarizing(6, 1e-3, XYZXYZ=5e-3, IZZIXI=3e-3)
    shots, _ = one_experiment(model, 5000, (1, 8), seed)
    mask = sum(1 << bit for bit in window)
    dense = fit_table(shots, exclusive).values[np.arange(64) & mask == mask].sum()
    overlap = EXCLUSIVE if exclusive else INDEPENDENT
    sparse = WindowMeter(shots).window_rates(np.array([sorted(window)]), overlap)
    assert sparse.values[0] == pytest.approx(dense, abs=1e-12)


def test_the_dense_table_is_the_transform_of_the_slopes_of_counted_parities():
    shots, _ = one_experiment(synthetic.depolarizing(3, 4e-3, XYZ=5e-3), 10**5, (1, 8))
    hadamard = scipy.linalg.hadamard(8)
    outcomes = [np.vstack([record.syndromes for record in row])[:, 0] for row in shots.records]
    short, long = (np.log(hadamard[row].mean(axis=0)) for row in outcomes)
    assert fit_table(shots, False).values == pytest.approx(hadamard @ (long - short) / 56, abs=2e-6)


def test_pair_rates_in_closed_form_are_those_of_two_bit_windows():
    shots, _ = one_experiment(synthetic.depolarizing(6, 1e-3, XYZXYZ=5e-3), 10**5, (1, 8))
    meter, pairs = WindowMeter(shots), np.argwhere(np.triu(np.ones((6, 6)), 1))
    closed = meter.pair_rates().values[tuple(pairs.T)]
    assert closed.max() > 4e-3
    assert closed == pytest.approx(meter.window_rates(pairs).values, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_mining_finds_the_syndromes_that_occur(seed):
    planted = {HEAVY: 1e-3, HEAVY[::-1]: 1e-3, "XIYIIZ".ljust(24, "I"): 1e-3}
    shots, basis = one_experiment(
        synthetic.depolarizing(24, 3e-4, **planted), 40_000, (1, 40), seed
    )
    found = {tuple(row) for row in unpack_bits(mine(shots).syndromes, 24)}
    true = {tuple(row) for row in synthetic.syndromes_of(planted, basis) if row.sum() > 1}
    assert found >= true
    # Whatever else is heavy is two of them together or a near miss, which the fit finds empty.
    near = [np.bitwise_xor(a, b) for a in true for b in true - {a}] + list(true)
    for row in (row for row in found - true if sum(row) > 4):
        assert min(np.not_equal(row, real).sum() for real in near) <= 4


@pytest.mark.parametrize("rate", [0.0, 0.01])
def test_clusters_show_a_heavy_syndrome_in_a_hundred_shots(rate):
    shots, basis = one_experiment(synthetic.depolarizing(24, 2e-4, **{HEAVY: rate}), 150, (1, 10))
    expected = synthetic.syndromes_of([HEAVY], basis)[: bool(rate)]
    assert np.array_equal(unpack_bits(clustered_syndromes(shots), 24), expected)


def test_a_syndrome_that_cannot_be_measured_does_not_pass_for_a_lighter_one():
    model = csn.PauliLindbladModel({"XXI": 0.01, "YYI": 0.01, "ZZI": 0.01}, synthetic.line(3))
    shots, _ = one_experiment(model, 10**5, (1, 8))
    shots = dataclasses.replace(shots, live=np.array([False, True, True]))
    table = SyndromeTable(shots, mine(shots), INDEPENDENT, keep_sliced=True)
    table.mined.singles[0] = 0.02
    measured = table.measure(pack_bits(np.array([[1, 1, 0], [0, 1, 0]], bool)), 2, 20)
    pair, single = measured.places
    assert np.isinf(measured.rates.base[pair])
    assert measured.rates.values[single] < np.sqrt(measured.rates.base[single])


def test_single_bit_rates_are_not_raised_by_their_weights_at_few_shots():
    model, z = synthetic.depolarizing(18, 3e-3), []
    paulis, rates = model._terms
    for seed in range(3):
        run = synthetic.dataset(model, 3600, (1, 2, 6), seed=seed)
        bins = choose_route(synthetic.experiments(run), "lindblad")[0].observe(paulis, len(paulis))
        true = np.bincount(bins.index.ravel(), np.repeat(rates, 20), len(bins.values))
        weights = (true > 0) / (bins.base + bins.slope * true)
        z.append(weights @ (bins.values - true) / np.sqrt(weights.sum()))
    assert abs(np.mean(z)) < 4 / np.sqrt(3)
