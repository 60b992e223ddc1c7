import numpy as np
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.runs.planning.lengths import (
    choose_lengths,
    pilot_is_deep_enough,
    shot_shares,
)
from cirq_sparse_noise.runs.record import Record
from tests import synthetic


def chosen(model, shots, seed, *, ladder=(1, 4, 16, 64, 256)):
    """The lengths from a pilot in three product bases, and each bit's rate of flips in them."""
    n, rng = len(model.qubits), np.random.default_rng(seed)
    bases = csn.balanced_design(model.qubits, seed=seed).bases[:3]
    flips = [synthetic.syndromes_of(model.rates, basis).astype(np.float32) for basis in bases]
    records = []
    for rung, length in enumerate(ladder):
        if rung > 1 and pilot_is_deep_enough(records, n):
            break
        for e, own in enumerate(flips):
            rows = synthetic.draw(model, own, length + 2, max(shots // 500, 16), 0.02, rng)
            records.append(Record(e, length, 0, True, rows))
    return choose_lengths(records, n, 1, shots // 20), np.array(list(model.rates.values())) @ flips


@pytest.mark.parametrize("shots", [3000, 30_000, 10**6])
def test_errors_that_some_bases_miss_do_not_get_long_lengths(shots):
    model = csn.SparsePauliChannel({"XIZ": 0.01, "IYI": 0.02}, synthetic.line(3))
    longest = np.array([chosen(model, shots, seed)[0][-1] for seed in range(20)])
    # The fastest parity stays out of the shot noise, and gathers some signal.
    assert (0.96**3 * 0.94 ** (longest + 2) > 2 / np.sqrt(0.68 * shots / 20)).all()
    assert np.median(longest) >= 5


@pytest.mark.parametrize(("n", "flips_a_bit"), [(1, 0.3), (12, 0.1), (60, 0.1)])
def test_ample_shots_give_the_stated_flips(n, flips_a_bit):
    lengths, rates = chosen(synthetic.depolarizing(n, 1e-3), 10**7, 0)
    assert len(lengths) == 3
    assert lengths[-1] * rates.mean() == pytest.approx(flips_a_bit, rel=0.2)


@pytest.mark.parametrize("seed", range(5))
def test_a_bad_qubit_gets_a_length_and_shots_of_its_own(seed):
    bad = {letter.ljust(24, "I"): 0.02 for letter in "XYZ"}
    lengths, rates = chosen(synthetic.depolarizing(24, 5e-4, **bad), 50_000, seed)
    assert len(lengths) == 4
    assert lengths[1] * rates.max() < 0.5 < lengths[-1] * rates.max()
    assert shot_shares(lengths)[1] > 0.15


def test_no_length_passes_the_pilots():
    lengths, _ = chosen(synthetic.depolarizing(3, 1e-6), 10**5, 0, ladder=(1, 4, 9))
    assert lengths == (1, 3, 9)


@pytest.mark.parametrize("lengths", [(1, 9), (9, 1, 3), (1, 2, 3, 4, 5, 6)])
def test_shares_add_up_and_favour_the_longest(lengths):
    assert shot_shares(lengths).sum() == pytest.approx(1)
    assert shot_shares(lengths).argmax() == np.argmax(lengths)
