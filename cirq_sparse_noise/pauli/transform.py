"""The Walsh-Hadamard transform (WHT)."""

from __future__ import annotations

import functools

import numpy as np
import scipy.linalg

# The widest table of size 2^n that the package makes: 8 MB for each experiment and length.
DENSE_QUBIT_LIMIT = 20

# Bits transformed by one matrix product. BLAS beats a butterfly in NumPy at this size.
_RADIX_BITS = 5


@functools.cache
def _hadamard(bits: int) -> np.ndarray:
    return scipy.linalg.hadamard(1 << bits, dtype=float)


def wht(values: np.ndarray) -> np.ndarray:
    """out[..., v] = sum_s (-1)^(v.s) values[..., s]. Applied twice, it multiplies by the size.

    >>> wht(np.array([0.75, 0.25]))
    array([1. , 0.5])
    """
    bits = values.shape[-1].bit_length() - 1
    done = min(bits, _RADIX_BITS)
    out = values.reshape(-1, 1 << done) @ _hadamard(done)
    while done < bits:
        step = min(bits - done, _RADIX_BITS)
        out = _hadamard(step) @ out.reshape(-1, 1 << step, 1 << done)
        done += step
    return out.reshape(values.shape)


def inverse_wht(values: np.ndarray) -> np.ndarray:
    """The inverse of `wht`: from eigenvalues to the rates of syndromes."""
    return wht(values) / values.shape[-1]
