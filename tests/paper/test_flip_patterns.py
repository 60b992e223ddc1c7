import cirq
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.paper.parity_decays import nearest_distribution

LENGTHS = [1, 4, 10, 20]
PATTERNS = np.array([0.93, 0.02, 0.015, 0.008, 0.012, 0.005, 0.006, 0.004])
SPAM = np.array([0.8, 0.05, 0.04, 0.01, 0.03, 0.02, 0.02, 0.03])


def outcomes(patterns=PATTERNS, lengths=LENGTHS):
    """The chance of each outcome at each length, from powers of a Markov matrix."""
    step = patterns[np.arange(8)[:, None] ^ np.arange(8)]
    return np.array([np.linalg.matrix_power(step, m) @ SPAM for m in lengths])


def exact_fit(patterns=PATTERNS):
    return csn.fit_patterns(np.round(1e12 * outcomes(patterns)), lengths=LENGTHS, resamples=2)


def flip_rates(channel):
    """Twirled, an error flips each qubit that it acts on two times in three."""
    flips = np.zeros(8)
    for label, rate in {"III": channel.fidelity, **channel.rates}.items():
        chances = np.ones(1)
        for letter in label:
            chances = np.kron([1, 0] if letter == "I" else [1 / 3, 2 / 3], chances)
        flips += rate * chances
    return flips


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.floats(0, 0.03), min_size=7, max_size=7))
def test_exact_counts_give_the_patterns_whatever_the_spam(flips):
    patterns = np.array([1 - sum(flips), *flips])
    fit = exact_fit(patterns)
    np.testing.assert_allclose(fit.rates, patterns, atol=1e-7)
    flipped = [patterns[np.arange(8) >> qubit & 1 == 1].sum() for qubit in range(3)]
    np.testing.assert_allclose(fit.qubit_decays, 1 - 2 * np.array(flipped), atol=1e-7)


def test_a_decay_is_scipys_least_squares_fit():
    counts = np.array([[9700, 300], [9100, 900], [8500, 1500], [7000, 3000]])
    parities = (counts[:, 0] - counts[:, 1]) / 10_000
    (_, decay), _ = scipy.optimize.curve_fit(lambda m, a, f: a * f**m, LENGTHS, parities)
    fit = csn.fit_patterns(counts, lengths=LENGTHS)
    assert fit.qubit_decays[0] == pytest.approx(decay, abs=1e-6)
    assert "stray from exponentials" in fit.warnings[0]


def test_bootstrap_error_bars_match_the_scatter():
    rng = np.random.default_rng(0)
    fits = [
        csn.fit_patterns(rng.multinomial(50_000, outcomes()), lengths=LENGTHS, resamples=30)
        for _ in range(100)
    ]
    for value, error in (("rates", "stderrs"), ("qubit_decays", "qubit_decay_stderrs")):
        scatter = np.std([getattr(fit, value) for fit in fits], axis=0)
        stated = np.median([getattr(fit, error) for fit in fits], axis=0)
        # A deviation from 100 draws has a relative standard error of 0.07.
        np.testing.assert_allclose(stated / scatter, 1, atol=4 * 0.07)


def test_table_and_summary():
    fit = exact_fit()
    table = fit.to_dataframe()
    assert table.flipped.tolist()[:5] == [(), (0,), (1,), (2,), (0, 1)]
    assert table.weight.tolist()[:5] == [0, 1, 1, 1, 2]
    assert "No-flip probability: 0.93000" in str(fit)
    assert fit.warnings == ()


def test_the_exact_channel_twirls_back_to_the_patterns():
    truth = csn.SparsePauliChannel(
        {"XII": 0.02, "IZY": 0.01, "YYY": 0.004}, cirq.LineQubit.range(3)
    )
    fit = exact_fit(flip_rates(truth))
    channel = fit.to_channel(seed=0)
    np.testing.assert_allclose(flip_rates(channel), flip_rates(truth), atol=1e-7)
    assert channel.fidelity == pytest.approx(truth.fidelity, abs=1e-7)
    assert channel == fit.to_channel(seed=0) != fit.to_channel(seed=1)


def test_the_papers_scaling():
    channel = exact_fit().to_channel(cirq.GridQubit.rect(1, 3), seed=0, scaling="paper")
    assert sum(channel.rates[f"{p}II"] for p in "XYZ") == pytest.approx(0.02 * (1 + 1 / 3))
    pairs = [f"I{p}{q}" for p in "XYZ" for q in "XYZ"]
    assert sum(channel.rates[label] for label in pairs) == pytest.approx(0.006 * (1 + 2 / 9))
    with pytest.raises(ValueError, match="for 3 qubits, but 2"):
        exact_fit().to_channel(cirq.LineQubit.range(2))


def test_a_noiseless_device():
    fit = csn.fit_patterns([[1000, 0, 0, 0]] * 3, lengths=[1, 5, 9])
    assert fit.no_flip_probability == pytest.approx(1)
    assert fit.no_flip_stderr > 0
    assert fit.to_channel().fidelity == pytest.approx(1)


def test_lost_or_rising_signal_is_named():
    with pytest.raises(ValueError, match="signal is gone"):
        csn.fit_patterns([[251, 249, 240, 260]] * 2, lengths=[1, 5])
    dead = csn.fit_patterns([[470, 30, 470, 30], [400, 100, 400, 100]], lengths=[1, 5])
    assert "Qubits [1] show no signal" in dead.warnings[0]
    assert np.isfinite(dead.stderrs).all() and dead.qubit_decay_stderrs[1] == 0.5
    backwards = csn.fit_patterns([[9500, 500], [8000, 2000]], lengths=[5, 1])
    assert "grows with length" in backwards.warnings[0]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1, 2), min_size=1, max_size=8))
def test_the_projection_is_the_nearest_distribution(values):
    nearest = nearest_distribution(np.array(values))
    assert nearest.min() >= 0 and nearest.sum() == pytest.approx(1)
    # A step toward any corner of the simplex leads no closer.
    assert ((np.eye(len(values)) - nearest) @ (values - nearest)).max() < 1e-9
