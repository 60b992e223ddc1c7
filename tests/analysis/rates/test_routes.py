"""Both routes against the syndrome rates that follow from the simulated noise."""

import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.analysis.rates.dense.parity_tables import fit_tables
from cirq_sparse_noise.analysis.rates.dense.source import ShotTables
from cirq_sparse_noise.analysis.rates.overlap import INDEPENDENT
from cirq_sparse_noise.analysis.rates.sparse.source import SparseRates, mine_all
from cirq_sparse_noise.analysis.shots import sliced_kernels
from cirq_sparse_noise.analysis.shots.experiment import restrict, sort_shots
from cirq_sparse_noise.layer_noise.findings import Route
from cirq_sparse_noise.layer_noise.joint_decoding import decode_jointly
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate
from cirq_sparse_noise.simulation.examples import chip_noise, plant_errors

QUBITS = cirq.LineQubit.range(9)
MODEL = plant_errors(chip_noise(QUBITS, seed=0), [4, 8], rate=1e-3, seed=0)[0]


@pytest.fixture(scope="module")
def run():
    sampler = csn.PauliNoiseSampler(MODEL, readout_error=(0.01, 0.04), seed=0)
    design = csn.balanced_design(QUBITS, seed=0)
    dataset = csn.collect(sampler, design, shots=10**6, seed=0, lengths=(1, 30), sequences=8)
    return dataset, restrict(dataset, sort_shots(dataset), np.arange(len(QUBITS)))


def dense_rates(experiments):
    return ShotTables(experiments, fit_tables(experiments, INDEPENDENT), INDEPENDENT)


def sparse_rates(experiments):
    return SparseRates(experiments, mine_all(experiments, None), INDEPENDENT)


@pytest.mark.parametrize("route", [dense_rates, sparse_rates])
def test_bins_scatter_around_the_truth_as_their_variances_say(run, route):
    paulis, rates = MODEL._terms
    bins = route(run[1]).observe(paulis, len(paulis))
    true = np.bincount(bins.index.ravel(), np.repeat(rates, 20), len(bins.values))
    used = (true > 0) & np.isfinite(bins.base)
    z = ((bins.values - true) / np.sqrt(bins.base + bins.slope * true))[used]
    assert abs(z.mean()) < 4 / np.sqrt(len(z))
    assert 0.75 < z.std() < 1.2


def test_the_routes_agree_within_their_error_bars(run):
    dataset, experiments = run
    dense, sparse = (
        NoiseEstimate._of(
            decode_jointly(
                source, Route(""), dataset._cycle, dataset.design._families, "lindblad"
            ).findings
        )
        .to_dataframe()
        .set_index("pauli")
        for source in (dense_rates(experiments), sparse_rates(experiments))
    )
    clear = dense.index[dense.rate > 8 * dense.stderr]
    assert len(clear) > 25
    assert ((dense.rate - sparse.rate).abs() < 3 * np.hypot(dense.stderr, sparse.stderr))[
        clear
    ].all()


@pytest.mark.parametrize("size", [1, 2, 4])
def test_parity_counts_match_plain_counting(size):
    shots = np.random.default_rng(size).integers(2, size=(8, 64 * 304), dtype=np.uint8)
    bits = np.packbits(shots, axis=1, bitorder="little").view(np.uint64)
    windows = np.array([[0, 1, 2, 3], [0, 1, 2, 5], [0, 1, 2, 6], [7, 4, 1, 0]])[:, -size:].copy()
    out = np.full((4, 2, 1 << size), np.nan)
    sliced_kernels.count_parities(bits, np.array([0, 24, 304]), windows, out)
    subsets = np.arange(1 << size)[:, None] >> np.arange(size) & 1
    odd = np.array([subsets @ shots[window] & 1 for window in windows])
    assert np.array_equal(out[:, 0], odd[..., : 64 * 24].sum(axis=2))
    assert np.array_equal(out[:, 1], odd[..., 64 * 24 :].sum(axis=2))
