"""Every way to ask the container for a parity, against unpacked bits and against each other."""

import dataclasses
import functools

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from benchmarks.tiles import Tile, TiledSampler, rotation
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.layer_noise.decoding import layer_shots
from cirq_sparse_noise.runs.record import Record

QUBITS = tuple(cirq.LineQubit.range(3))
PAIRS = np.array([[1, 0], [2, 0], [2, 1]])


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 300), st.integers(3, 70), st.integers(2, 70), st.integers(0, 2**32))
def test_detectors_and_their_pairs_are_those_of_the_unpacked_bits(shots, width, count, seed):
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=(shots, width), dtype=np.uint8)
    detectors = [rng.choice(width, rng.integers(1, 4), replace=False) for _ in range(count)]
    signs = np.array([(-1.0) ** bits[:, detector].sum(axis=1) for detector in detectors])
    record = Record(0, 1, 0, False, np.packbits(bits, axis=1, bitorder="little"))
    found = ExperimentShots.of_detectors([record], detectors).repeats(0, np.array([[0, count - 1]]))
    assert found.mean == pytest.approx([*signs.mean(axis=1), (signs[0] * signs[-1]).mean()])


def test_a_repeat_is_a_whole_pair_whose_circuits_count_alike():
    def record(sequence, shots, flips):
        return Record(0, 1, sequence, False, (np.arange(shots)[:, None] < flips).astype(np.uint8))

    records = [record(0, 100, 10), record(2, 100, 50), record(1, 300, 0)]
    repeats = ExperimentShots.of({1: records}, 1).repeats(0)
    assert repeats.mean == pytest.approx([(0.8 + 1) / 2])
    assert repeats.shots == pytest.approx([4 / (1 / 100 + 1 / 300)])


def collected(sampler, sequences):
    design = csn.balanced_design(QUBITS, seed=0)
    return csn.collect(sampler, design, shots=300_000, lengths=(1, 12), sequences=sequences, seed=0)


@functools.cache
def rotated():
    tile = Tile(QUBITS, [rotation({"ZII": 0.15, "IXX": 0.1})], [np.eye(8)], idle=True)
    return collected(TiledSampler([tile], 0), 16)


def lopsided():
    model = csn.PauliLindbladModel({"ZII": 0.004, "IXX": 0.002}, QUBITS)
    # With more circuits than qubits, their outcomes would cancel it by themselves.
    return collected(csn.PauliNoiseSampler(model, readout_error=(0, 0.3), seed=0), 2)


@pytest.mark.parametrize("run", [rotated, lopsided])
def test_all_ways_to_a_parity_give_the_same_corrected_value(run):
    index, moved = np.append(1 << np.arange(3), (1 << PAIRS).sum(axis=1)), 0
    for shots in layer_shots(run(), QUBITS).corrected:
        totals, sliced = shots.shot_counts().sum(axis=1)[:, None], shots.sliced()
        table = shots.all_parity_sums().sum(axis=1)[:, index] / totals
        odd = sliced.odd_counts(np.arange(3)[None], by_group=True)[0].sum(axis=1)
        assert 1 - 2 * odd[:, index] / totals == pytest.approx(table)
        assert shots.polarizations() == pytest.approx(table[:, :3])
        assert sliced.pair_polarizations()[:, *PAIRS.T] == pytest.approx(table[:, 3:])
        assert np.array([shots.repeats(i, PAIRS).mean for i in (0, 1)]) == pytest.approx(table)
        raw = dataclasses.replace(shots, correction=None, leanings=()).all_parity_sums()
        moved = max(moved, np.abs(raw.sum(axis=1)[:, index] / totals - table).max())
    assert moved > 0.02


def test_repeats_spread_as_the_groups_of_a_layers_own_fit_do():
    for shots in layer_shots(rotated(), QUBITS).corrected:
        assert shots.correction.widening > 1
        odd = shots.sliced().odd_counts(PAIRS, by_group=True)[:, 1, :, 3]
        groups = 1 - 2 * odd / shots.shot_counts()[1]
        assert shots.repeats(1, PAIRS).polarizations[:, 3:] == pytest.approx(groups.T)
