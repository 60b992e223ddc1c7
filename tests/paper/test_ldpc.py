import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise.paper.ldpc import LdpcCode


def sent(code, words, rng):
    messages = rng.integers(2, size=(words, code.generator.shape[1]))
    return messages, 1.0 - 2 * (messages @ code.generator.T % 2)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(n=st.integers(1, 60))
def test_codewords_pass_every_check_and_survive_any_one_flip(n):
    code = LdpcCode(2 * n)
    assert not (code.checks.astype(int) @ code.generator % 2).any()
    messages, words = sent(code, len(code.generator), np.random.default_rng(n))
    np.testing.assert_array_equal(code.decode(words), messages)
    np.testing.assert_array_equal(code.decode(words * (1 - 2 * np.eye(len(words)))), messages)


@pytest.mark.parametrize("bits", [2, 28, 200])
def test_no_two_bits_share_two_checks(bits):
    checks = LdpcCode(bits).checks.astype(int)
    overlaps = checks.T @ checks
    assert (overlaps.diagonal() == 3).all()
    assert np.triu(overlaps, 1).max() == 1


def test_it_corrects_noise_that_ruins_uncoded_words():
    code, rng = LdpcCode(200), np.random.default_rng(0)
    messages, words = sent(code, 300, rng)
    heard = words + rng.normal(size=words.shape) / 2
    # A bit flips with probability 0.023, so 99% of uncoded words of 200 bits are wrong.
    assert (heard * words < 0)[:, :200].any(axis=1).mean() > 0.95
    assert (code.decode(1e-9 * heard) == messages).all(axis=1).mean() > 0.98
