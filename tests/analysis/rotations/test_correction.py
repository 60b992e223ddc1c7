"""The correction against distributions of syndromes that are written out in full."""

import numpy as np
import pytest
import scipy.sparse

from cirq_sparse_noise.analysis.shots import rotation_correction as module
from cirq_sparse_noise.analysis.shots.rotation_correction import Correction
from cirq_sparse_noise.pauli.transform import wht

BITS, CIRCUITS, GROUPS = 4, 6, 3
MODES = np.array([0b0001, 0b0011, 0b0011, 0b0110, 0b1000])
STOCHASTIC = {0b0001: 0.05, 0b0100: 0.1, 0b1010: 0.03}
SYNDROMES = np.arange(1 << BITS)


def parities(cosines, offsets):
    """Flips each mode and stochastic error in turn, and then misreads each bit unevenly."""
    chances = np.eye(1 << BITS)[0]
    for mask, p in [*zip(MODES, (1 - cosines) / 2, strict=True), *STOCHASTIC.items()]:
        chances = (1 - p) * chances + p * chances[SYNDROMES ^ mask]
    for bit, offset in enumerate(offsets):
        moved = chances * (0.02 - offset / 2 * (1 - 2 * (SYNDROMES >> bit & 1)))
        chances = chances - moved + moved[SYNDROMES ^ 1 << bit]
    return wht(chances)


def made_up(lopsided):
    """A correction; the sums (circuits, 2^n) that it is for; the sums of groups under the twirl."""
    rng = np.random.default_rng(0)
    cosines, twirled = np.cos(rng.normal(0, 1.2, (CIRCUITS, len(MODES)))), np.full(len(MODES), 0.5)
    offsets = lopsided * rng.choice([-1, 1], (CIRCUITS, BITS))
    counts = rng.integers(50, 100, CIRCUITS)
    shots = counts * (np.arange(CIRCUITS) // 2 == np.arange(GROUPS)[:, None])
    flips = scipy.sparse.csr_array(1.0 * (MODES >> np.arange(BITS)[:, None] & 1))
    correction = Correction(flips, cosines[None], twirled[None], offsets[None], shots[None], 1.0)
    sums = counts[:, None] * np.array(list(map(parities, cosines, offsets)))
    return correction, sums, np.outer(shots.sum(axis=1), parities(twirled, np.zeros(BITS)))


def grouped(sums):
    return sums.reshape(GROUPS, 2, -1).sum(axis=1)


def spanned(masks):
    return [
        np.bitwise_xor.reduce(np.array(masks) * (v >> np.arange(len(masks)) & 1))
        for v in range(1 << len(masks))
    ]


@pytest.mark.parametrize("at_once", [1, 1 << 20])
def test_windows_become_those_of_the_full_twirl(at_once, monkeypatch):
    monkeypatch.setattr(module, "_AT_ONCE", at_once)
    correction, sums, expected = made_up(0.0)
    windows = np.array([[2, 0, 1], [3, 1, 0]])
    index = np.array([spanned(1 << window) for window in windows])
    raw, expected = (x[:, index].swapaxes(0, 1)[None] for x in (grouped(sums), expected))
    assert np.abs(raw - expected).max() > 30
    assert correction.of_windows(windows, raw) == pytest.approx(expected)


def test_hashes_become_those_of_the_full_twirl():
    correction, sums, expected = made_up(0.0)
    index = spanned([0b0101, 0b1110])
    corrected = correction.of_hash(np.array([1, 2, 3, 2]), grouped(sums)[None, :, index])
    assert corrected[0] == pytest.approx(expected[:, index])


def test_lopsided_readout_is_taken_off_alike_in_windows_pairs_and_single_bits():
    correction, sums, expected = made_up(0.01)
    left = np.abs(grouped(sums - made_up(0.0)[1])).sum()
    whole = correction.of_windows(np.arange(BITS)[None], grouped(sums)[None, None])[0, 0]
    assert np.abs(whole - expected).sum() < left / 2
    single = 1 << np.arange(BITS)
    both = single[:, None] | single
    apart = ~np.eye(BITS, dtype=bool)
    pairs = correction.of_pairs(0, grouped(sums)[:, both])
    assert pairs[apart] == pytest.approx(whole.sum(axis=0)[both][apart])
    bit_pairs = np.array([[0, 1], [3, 1], [0, 3]])
    chosen = np.append(single, single[bit_pairs].sum(axis=1))
    by_circuit = correction.of_circuits(0, sums[:, chosen], bit_pairs)
    assert grouped(by_circuit) == pytest.approx(whole[:, chosen])
