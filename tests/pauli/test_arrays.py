import cirq
import numpy as np
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise.pauli import bitsets, gf2, packed
from cirq_sparse_noise.pauli.transform import inverse_wht, wht

quick = settings(max_examples=25, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32)


@quick
@given(st.integers(1, 140), seeds)
def test_packed_paulis_multiply_and_commute_as_cirq_does(n, seed):
    codes = np.random.default_rng(seed).integers(4, size=(4, n), dtype=np.uint8)
    paulis, dense = packed.pack(codes), [cirq.DensePauliString(row) for row in codes]
    assert packed.anticommutes(paulis, paulis).tolist() == [
        [not cirq.commutes(a, b) for b in dense] for a in dense
    ]
    product = packed.unpack(paulis[0] ^ paulis[1], n)
    assert np.array_equal(product, (dense[0] * dense[1]).pauli_mask)
    assert np.array_equal(packed.weights(paulis), np.count_nonzero(codes, axis=1))
    assert np.array_equal(packed.from_labels(packed.to_labels(codes), n), codes)


@quick
@given(st.integers(0, 11), seeds)
def test_the_transform_is_the_hadamard_matrix(bits, seed):
    values = np.random.default_rng(seed).normal(size=(2, 1 << bits))
    assert np.allclose(wht(values), values @ scipy.linalg.hadamard(1 << bits))
    assert np.allclose(inverse_wht(wht(values)), values)


@quick
@given(st.integers(1, 8), st.integers(1, 70), seeds)
def test_row_reduction_keeps_the_span(rows, columns, seed):
    matrix = np.random.default_rng(seed).integers(2, size=(rows, columns), dtype=np.uint8)
    reduced, pivots = gf2.row_reduce(matrix)
    before, after = ({row.tobytes() for row in gf2.span(m)} for m in (matrix, reduced))
    assert before == after
    assert len(before) == 2 ** len(pivots)


def test_light_paulis_are_all_those_of_a_weight():
    labels = packed.to_labels(packed.unpack(packed.light_paulis(5, 2), 5))
    assert len(set(labels)) == 10 * 9
    assert all(label.count("I") == 3 for label in labels)


@quick
@given(st.integers(1, 300), st.sampled_from([0, 0.01, 0.5]), seeds)
def test_following_set_bits_is_the_matrix_product(n, density, seed):
    rng = np.random.default_rng(seed)
    bits, images = rng.random((70, n)) < density, rng.integers(2, size=(n, 9), dtype=np.uint8)
    rows = bitsets.pack_bits(bits)
    assert np.array_equal(bitsets.set_bits(rows), np.nonzero(bits))
    assert np.array_equal(bitsets.packed_at(*np.nonzero(bits), bits.shape), rows)
    assert np.array_equal(bitsets.bit_matrix(rows, n).toarray(), bits)
    assert np.array_equal(bitsets.combined(images, bitsets.set_bits(rows), 70), bits @ images % 2)
    a, b = (bits * rng.integers(4, size=bits.shape, dtype=np.uint8) for _ in "ab")
    clashes = (a[:, None] != b) & (a[:, None] > 0) & (b > 0)
    assert np.array_equal(packed.anticommutes(packed.pack(a), packed.pack(b)), clashes.sum(2) % 2)
