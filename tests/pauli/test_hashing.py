import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise.pauli.bitsets import pack_bits
from cirq_sparse_noise.pauli.hashing import linear_hashes


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 1000), st.integers(1, 200), st.sampled_from([0, 0.01, 0.5]))
def test_the_hash_of_a_product_is_the_xor_of_the_hashes(seed, width, density):
    bits = np.random.default_rng(seed).random((60, width)) < density
    a, b = pack_bits(bits.astype(np.uint8)).reshape(2, 3, 10, -1)
    assert linear_hashes(a).shape == (3, 10)
    np.testing.assert_array_equal(linear_hashes(a ^ b), linear_hashes(a) ^ linear_hashes(b))


def test_light_rows_have_distinct_hashes():
    singles = pack_bits(np.eye(300, dtype=np.uint8))
    i, j = np.triu_indices(300, 1)
    rows = np.vstack([0 * singles[:1], singles, singles[i] ^ singles[j]])
    assert len(np.unique(linear_hashes(rows))) == len(rows)
    assert linear_hashes(rows[:0]).shape == (0,)
