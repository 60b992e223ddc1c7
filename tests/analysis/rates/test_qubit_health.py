"""Leakage and readout from counts that are drawn straight from the stated model."""

import numpy as np
import pytest

from cirq_sparse_noise.analysis.diagnostics.cells import Cells
from cirq_sparse_noise.analysis.diagnostics.qubit_health import qubit_health

LENGTHS, EXPERIMENTS, CIRCUITS, MISREAD = np.array([2, 14, 40]), 4, 16, (0.01, 0.04)


def health(leaks, shots, *, back=0.02, reads=1, seed=0):
    rng, leaks = np.random.default_rng(seed), np.array(leaks)[:, None, None]
    shape = EXPERIMENTS, len(leaks), len(LENGTHS), CIRCUITS
    outcomes = (
        rng.integers(2, size=(*shape[:3], CIRCUITS // 2)).repeat(2, -1) ^ np.arange(CIRCUITS) % 2
    )
    steps = LENGTHS[:, None]
    leaked = leaks / (leaks + back) * (1 - (1 - leaks - back) ** steps)
    ones = (1 - leaked) * (1 + (2 * outcomes - 1) * 0.995**steps) / 2 + leaked * reads
    ones = ones * (1 - MISREAD[1]) + (1 - ones) * MISREAD[0]
    values = (2 * rng.binomial(shots, ones) / shots - 1) * (2 * outcomes - 1)
    sizes = np.full((EXPERIMENTS, 1, *shape[2:]), float(shots))
    live = np.ones(shape[:2], bool)
    partners = np.broadcast_to(np.arange(CIRCUITS) ^ 1, sizes.shape)
    cells = Cells(
        values, 2 * outcomes - 1, sizes, np.tile(LENGTHS, (EXPERIMENTS, 1)), live, partners
    )
    return qubit_health(cells, ~live)


@pytest.mark.parametrize("back", [0.001, 0.02, 0.08])
@pytest.mark.parametrize("reads", [0, 1])
def test_leakage_is_right_however_fast_qubits_return(back, reads):
    leaks = np.array([2e-3, 1e-3, 3e-3, 0, 0])
    found = health(leaks, 50_000, back=back, reads=reads)
    assert found.leaks.tolist() == [1, 1, 1, 0, 0]
    assert (np.abs(found.leakage - (2 * reads - 1) * leaks) < 3.5 * found.leakage_stderr).all()
    assert found.leakage_stderr.max() < 4e-4


@pytest.mark.parametrize("shots", [10, 2000])
def test_sound_qubits_are_not_named_and_their_readout_is_covered(shots):
    found = health(np.zeros(400), shots)
    assert not found.leaks.any()
    for values, stderrs, truth in zip(found[2:6:2], found[3:6:2], MISREAD, strict=True):
        assert (np.abs(values - truth) < 1.96 * stderrs).mean() > 0.9
        assert np.std((values - truth) / stderrs) > 0.6
