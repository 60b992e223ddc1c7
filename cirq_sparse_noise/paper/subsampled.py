"""Algorithm 2 of the paper: eigenvalues on shifted subgroups, transformed into bins."""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.analysis.rates.dense.oracle import Oracle, ask
from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.packed import unpack
from cirq_sparse_noise.pauli.transform import inverse_wht

# Bytes of Pauli codes made at once.
_BLOCK_BYTES = 1 << 24

# Up to this width the queries repeat often enough that it pays to ask for each Pauli once.
_CROWDED_QUBITS = 10

# What rounding adds to a bin, with a margin of 30 or more: it does not average out as noise does.
_DOUBLE_ROUNDING = 1e-14
_SINGLE_ROUNDING = 2e-7


def subsampled_bins(
    oracle: Oracle, hashes: np.ndarray, offsets: np.ndarray, n: int
) -> tuple[np.ndarray, float]:
    """The paper's U: the signed sum of the rates in each bin, at each offset.

    Args:
        oracle: From Pauli codes (k, n) to k eigenvalues.
        hashes: Packed (groups, b, 2 * words), the generators of each subgroup.
        offsets: Packed (groups, P, 2 * words).
        n: The number of qubits.

    Returns:
        The bins (groups, 2^b, P), and the error that rounding may have left in them.
    """
    subgroups = np.stack([gf2.span(rows) for rows in hashes])
    groups, shifts, size = *offsets.shape[:2], subgroups.shape[1]
    if n <= _CROWDED_QUBITS:
        paulis = (subgroups[:, None] ^ offsets[:, :, None]).reshape(-1, 2)
        keys = paulis[:, 0] << np.uint64(n) | paulis[:, 1]
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        eigenvalues = ask(oracle, unpack(paulis[first], n))[places].reshape(groups, shifts, size)
    else:
        eigenvalues = np.empty((groups, shifts, size))
        step = max(_BLOCK_BYTES // (size * n), 1)
        with progress_bar("Asking the oracle", eigenvalues.size, "eigenvalues") as bar:
            for subgroup, shifted_by, table in zip(subgroups, offsets, eigenvalues, strict=True):
                members, shift_codes = unpack(subgroup, n), unpack(shifted_by, n)
                for start in range(0, shifts, step):
                    codes = (members ^ shift_codes[start : start + step, None]).reshape(-1, n)
                    table[start : start + step] = ask(oracle, codes).reshape(-1, size)
                    bar.update(len(codes))
    bins = np.stack([inverse_wht(table).T for table in eigenvalues])
    return np.ascontiguousarray(bins), rounding_error(eigenvalues)


def rounding_error(eigenvalues: np.ndarray) -> float:
    """The noise to allow in a bin of an exact oracle, which may work in single precision."""
    sample = eigenvalues.ravel()[:: max(eigenvalues.size // 4096, 1) | 1]
    with np.errstate(over="ignore"):
        single = np.array_equal(sample, sample.astype(np.float32))
    return _SINGLE_ROUNDING if single else _DOUBLE_ROUNDING
