"""Compiled loops over an oracle's echoes, one experiment at a time so that its bins stay in cache.

`index` is (experiments, k): each Pauli's bin within each experiment. The echoes of experiment e
are `shifts[ends[e] : ends[e + 1]]`, with their `strengths`.
"""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise._support.compiling import compiled

# Rows of the product that are worked on at once, so that they stay in cache.
_BLOCK = 256


@compiled
def add_echoes(
    index: np.ndarray,
    ends: np.ndarray,
    shifts: np.ndarray,
    strengths: np.ndarray,
    rates: np.ndarray,
    out: np.ndarray,
) -> None:
    """Adds to the bins `out` (experiments, size) what the rates (k,) put in them."""
    for e in range(len(index)):
        for row in range(len(rates)):
            for echo in range(ends[e], ends[e + 1]):
                out[e, index[e, row] ^ shifts[echo]] += rates[row] * strengths[echo]


@compiled
def add_overlaps(
    index: np.ndarray,
    ends: np.ndarray,
    shifts: np.ndarray,
    strengths: np.ndarray,
    size: int,
    other: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Adds to `out` (k, m) each Pauli's echoes in the bins `other`, times their `weights`.

    Both of those are (experiments, m).
    """
    count = other.shape[1]
    # The other Paulis of each bin form a chain, which ends in -1.
    first, following = np.full(size, -1, np.int32), np.empty(count, np.int32)
    for start in range(0, len(out), _BLOCK):
        for e in range(len(index)):
            for column in range(count - 1, -1, -1):
                following[column] = first[other[e, column]]
                first[other[e, column]] = column
            for row in range(start, min(start + _BLOCK, len(out))):
                sums, own = out[row], index[e, row]
                for echo in range(ends[e], ends[e + 1]):
                    column = first[own ^ shifts[echo]]
                    while column >= 0:
                        sums[column] += strengths[echo] * weights[e, column]
                        column = following[column]
            for column in range(count):
                first[other[e, column]] = -1
