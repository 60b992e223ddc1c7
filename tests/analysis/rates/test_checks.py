"""The parts of the fit test, the judging of qubits, and lopsided readout."""

import dataclasses

import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.analysis.diagnostics import checks
from cirq_sparse_noise.analysis.diagnostics.signal import signal_of
from cirq_sparse_noise.experiments.setup import OneCycle
from cirq_sparse_noise.pauli.transform import wht
from tests import synthetic

MODEL = synthetic.depolarizing(4, 3e-3)


def spliced(first, second, is_second):
    """The records of one run, with those of another where a rule says so."""
    pairs = zip(first._records, second._records, strict=True)
    records = [b if is_second(a) else a for a, b in pairs]
    return synthetic.experiments(csn.Dataset(OneCycle(first.design, first._cycle), records))


@pytest.mark.parametrize("shots", [4000, 40_000])
def test_sound_noise_with_four_sequences_seldom_fails(shots):
    p_values = []
    for seed in range(100):
        run = synthetic.dataset(MODEL, shots, (1, 5, 15), seed=seed, misread=(0.01, 0.05))
        experiments = synthetic.experiments(run)
        parts = checks.check_exponential(experiments), checks.check_steady(experiments)
        p_values += [part.p_value for part in parts]
        assert not checks.nothing_decays(experiments)
    assert np.mean(np.less(p_values, 0.01)) <= 0.025


def test_a_middle_length_off_the_line_is_found_with_its_size():
    runs = [synthetic.dataset(MODEL**power, 400_000, (1, 5, 15)) for power in (1, 1.2)]
    check = checks.check_exponential(spliced(*runs, lambda record: record.length == 5))
    # Seven noisy moments are a fifth noisier, against the four cycles from the first length.
    assert check.p_value < 1e-6
    assert check.size == pytest.approx(0.2 * 7 / 4, abs=0.1)


def test_noise_that_grows_is_found():
    runs = [synthetic.dataset(MODEL**power, 400_000, (1, 5, 15)) for power in (1, 1.3)]
    check = checks.check_steady(spliced(*runs, lambda record: record.pair == 1))
    assert check.p_value < 1e-6
    assert check.size > 0


def test_two_lengths_do_not_pass_the_fit_test():
    two, three = (csn.decode(synthetic.dataset(MODEL, 10**5, m)) for m in [(1, 15), (1, 5, 15)])
    assert (two.fit_test.passed, three.fit_test.passed) == (None, True)
    assert cirq.read_json(json_text=cirq.to_json(two)).fit_test.passed is None
    assert "undecided" in str(two)


def test_noisy_outcomes_that_do_not_decay_are_noticed():
    for misread, expected in ((0.02, True), (0.0, False)):
        run = synthetic.dataset(MODEL**0.0001, 20_000, (1, 15), misread=(misread, misread))
        assert checks.nothing_decays(synthetic.experiments(run)) == expected


@pytest.mark.parametrize("design", [csn.balanced_design, csn.linear_design, csn.quadratic_design])
@pytest.mark.parametrize(("rate", "dead"), [(5.0, True), (0.05, False)])
def test_only_a_qubit_without_signal_is_dead_and_never_its_partner(design, rate, dead):
    model = synthetic.depolarizing(4, 1e-3, IXII=rate, IYII=rate, IZII=rate)
    run = synthetic.dataset(model, 200_000, (1, 30), design=design(model.qubits, seed=0))
    signal = signal_of(run.design, synthetic.sort_shots(run))
    assert signal.dead.tolist() == [False, dead, False, False]
    assert signal.faded.tolist() == [False, not dead, False, False]


def test_lopsided_readout_leaves_no_correlation():
    rng = np.random.default_rng(0)
    run = synthetic.dataset(synthetic.depolarizing(3, 0.01), 10**4, (1, 2), sequences=2)

    def misread(record):
        outcome = np.array([0, 0, 1], np.uint8) ^ record.sequence
        bits = outcome ^ (rng.random((200_000, 3)) < 0.2)
        bits ^= rng.random(bits.shape) < np.array([0.0, 0.2])[bits]
        rows = np.packbits(bits ^ outcome, axis=1, bitorder="little")
        return dataclasses.replace(record, syndromes=rows, outcome=outcome, bits=3)

    records = [misread(record) for record in run._records if record.experiment == 0]
    (shots,) = synthetic.experiments(csn.Dataset(OneCycle(run.design, run._cycle), records))
    outcomes = np.vstack([record.syndromes for record in shots.records[0]])[:, 0]
    raw = wht(np.bincount(outcomes) / len(outcomes))
    even = shots.all_parity_sums()[0].sum(axis=0) / len(outcomes)
    assert raw[[3, 5]] - 0.48**2 == pytest.approx([0.04, -0.04], abs=0.006)
    assert even[[3, 5, 7]] == pytest.approx([0.48**2, 0.48**2, 0.48**3], abs=0.006)
