"""Rows, fidelity and unlocated error, against enumeration and a general optimiser."""

import collections
import itertools

import numpy as np
import pytest
import scipy.optimize

from cirq_sparse_noise.analysis.rates.overlap import EXCLUSIVE, INDEPENDENT
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.layer_noise.totals import totals
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms
from tests.synthetic import codes_of, line

# XII, YII and ZII undo each other, and XII times IZZ is listed too.
CODES = codes_of(["XII", "YII", "ZII", "IZZ", "XZZ"])
RATES = np.array([0.02, 0.015, 0.01, 0.008, 0.004])
STDERRS = np.array([1e-3, 2e-3, 1e-3, 5e-4, 4e-3])


def totals_of(form, overlap, total, stderr=1e-3):
    terms = Terms(packed.pack(CODES), RATES, STDERRS)
    return totals(terms, Cycle(None, line(3)), form, overlap, total, stderr, floor=1e-6)


def by_codes(rows):
    return dict(zip(map(tuple, packed.unpack(rows.paulis, 3)), rows.rates, strict=True))


def enumerated(codes, rates):
    """The channel of independent errors, from every subset of them."""
    chances, channel = -np.expm1(-2 * rates) / 2, collections.defaultdict(float)
    for struck in map(np.array, itertools.product([False, True], repeat=len(rates))):
        product = np.bitwise_xor.reduce(codes[struck])
        channel[tuple(product)] += np.where(struck, chances, 1 - chances).prod()
    return channel


def test_independent_errors_multiply_out_to_the_enumerated_channel():
    exact, found = enumerated(CODES, RATES), totals_of("channel", INDEPENDENT, RATES.sum())
    assert found["fidelity"] == pytest.approx(exact.pop((0, 0, 0)), abs=1e-9)
    # The rows are right to second order, so they lack at most the chance of three strikes.
    assert by_codes(found["rows"]) == pytest.approx(exact, abs=RATES.sum() ** 3 / 6)
    assert found["rows"].rates.sum() + found["unlocated"] == pytest.approx(1 - found["fidelity"])


@pytest.mark.parametrize("form", ["lindblad", "channel"])
def test_an_error_that_is_not_listed_lowers_the_fidelity_and_is_unlocated(form):
    hidden = 0.005
    exact = enumerated(np.vstack([CODES, codes_of(["IXI"])]), np.append(RATES, hidden))
    found = totals_of(form, INDEPENDENT, RATES.sum() + hidden)
    # The hidden error is taken never to undo itself, which it does with the chance hidden^2 / 2.
    assert found["fidelity"] == pytest.approx(exact[0, 0, 0], abs=hidden**2)
    with_hidden = sum(chance for codes, chance in exact.items() if codes[1] in (1, 2))
    assert found["unlocated"] == pytest.approx(with_hidden, abs=RATES.sum() ** 3 / 6 + hidden**2)
    moved = totals_of(form, INDEPENDENT, RATES.sum() + hidden + 1e-3)
    assert found["fidelity_stderr"] == pytest.approx(found["fidelity"] - moved["fidelity"], 1e-3)


def test_rows_that_exceed_the_total_meet_it_by_least_squares():
    measured, stderrs = np.append(RATES, RATES.sum() - 0.004), np.append(STDERRS, 2e-3)
    best = scipy.optimize.minimize(
        lambda z: z @ z,
        np.zeros(6),
        constraints={"type": "ineq", "fun": lambda z: (measured + z * stderrs) @ [*[-1] * 5, 1]},
        tol=1e-12,
    )
    *rates, total = measured + best.x * stderrs
    found = totals_of("channel", EXCLUSIVE, measured[-1], stderrs[-1])
    expected = dict(zip(map(tuple, CODES), rates, strict=True))
    assert by_codes(found["rows"]) == pytest.approx(expected, abs=1e-7)
    assert found["fidelity"] == pytest.approx(1 - total, abs=1e-7)


def test_rows_that_count_errors_twice_do_not_carry_the_fidelity_with_them():
    total, stderr = RATES.sum() / 10, 3e-3
    found = totals_of("channel", EXCLUSIVE, total, stderr)
    assert 1 - found["fidelity"] == pytest.approx(total + 4 * stderr)
    assert found["rows"].rates.sum() == pytest.approx(1 - found["fidelity"])
