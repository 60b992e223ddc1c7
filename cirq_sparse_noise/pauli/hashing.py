"""A hash of packed rows that commutes with XOR, so that products can be looked up unformed."""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise.pauli.bitsets import combined, set_bits
from cirq_sparse_noise.pauli.packed import fingerprints


def linear_hashes(rows: np.ndarray) -> np.ndarray:
    """A uint64 (...) for each row of uint64 (..., words): the XOR of a salt for each set bit.

    The hash of `a ^ b` is the XOR of the two hashes, and two distinct rows share one with a
    probability of 2^-64. The work grows with the set bits, which errors and syndromes have few of.
    """
    flat = rows.reshape(-1, rows.shape[-1])
    salts = fingerprints(np.arange(64 * flat.shape[1], dtype=np.uint64)[:, None])
    return combined(salts, set_bits(flat), len(flat)).reshape(rows.shape[:-1])
