"""Eigenvalues and correlations of a model, from its arrays."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.sparse

from cirq_sparse_noise.pauli import bitsets, gf2, packed
from cirq_sparse_noise.pauli.terms import Terms

# Pairs of a Pauli and a term handled at once: a few MB.
_PAIRS_AT_ONCE = 1 << 24


def checked_paulis(paulis: Iterable[str] | np.ndarray, n: int) -> np.ndarray:
    """Codes (k, n), from a label, labels or codes."""
    if not isinstance(paulis, np.ndarray):
        paulis = [paulis] if isinstance(paulis, str) else list(paulis)
    if not len(paulis) or isinstance(paulis[0], str):
        return packed.from_labels(list(paulis), n)
    codes = np.asarray(paulis)
    if codes.dtype.kind not in "iu" or codes.shape[1:] != (n,) or (codes >> 2).any():
        raise ValueError(
            f"paulis must be labels, or integers from 0 to 3 of shape (k, {n}), "
            f"not this {codes.dtype} array of shape {codes.shape}."
        )
    return codes.astype(np.uint8, copy=False)


def anticommuting_rates(terms: Terms, paulis: np.ndarray) -> np.ndarray:
    """For each packed Pauli, the summed rate of the terms that anticommute with it."""
    totals = np.zeros(len(paulis))
    if len(paulis) * len(terms.rates) <= _PAIRS_AT_ONCE // 8:
        return totals + packed.anticommutes(paulis, terms.paulis) @ terms.rates
    # Eight terms share a byte, in the commutation bits and in a table of their summed rates.
    swapped = np.roll(terms.paulis, terms.paulis.shape[1] // 2, axis=1)
    bits = bitsets.unpack_bits(swapped, 64 * swapped.shape[1])
    commutation = gf2.LinearMap(np.packbits(bits, axis=0, bitorder="little").T.copy())
    subsets = np.unpackbits(np.arange(256, dtype=np.uint8)[None], axis=0, bitorder="little")
    sums = np.pad(terms.rates, (0, -len(terms.rates) % 8)).reshape(-1, 8) @ subsets
    offsets = 256 * np.arange(len(sums))
    step = max(_PAIRS_AT_ONCE // (8 * len(terms.rates)), 1)
    for start in range(0, len(paulis), step):
        found = commutation(paulis[start : start + step])
        totals[start : start + step] = sums.take(found + offsets).sum(axis=1)
    return totals


def correlation_matrix(codes: np.ndarray, rates: np.ndarray, form: str) -> np.ndarray:
    """(n, n): the correlation between errors on each two qubits."""
    if form == "channel":
        both = _joint_rates(scipy.sparse.csr_array(codes != 0), rates).toarray()
        covariance = both - np.outer(both.diagonal(), both.diagonal())
        variances = covariance.diagonal()
    else:
        covariance, variances = _lindblad_covariance(codes, rates)
    deviations = np.sqrt(np.where(variances > 0, variances, np.inf))
    correlation = np.clip(covariance / deviations / deviations[:, None], -1, 1)
    np.fill_diagonal(correlation, 1)
    return correlation


def _joint_rates(marks: scipy.sparse.csr_array, rates: np.ndarray) -> scipy.sparse.coo_array:
    """For each two columns, the summed rate of the rows marked in both."""
    return (marks.T @ marks.multiply(rates[:, None])).tocoo()


def _lindblad_covariance(codes: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Covariances between distinct qubits, and variances.

    "No error on a qubit" is the mean of the signs that the error gives its I, X, Y and Z. The
    signs of a and b have covariance λa λb (exp(4c) - 1), c being the rate that flips both.
    """
    n = codes.shape[1]
    flips = [scipy.sparse.csr_array((codes != 0) & (codes != code)) for code in (1, 2, 3)]
    joint = _joint_rates(scipy.sparse.hstack(flips, format="csr"), rates)
    a, b, both, logs = joint.row, joint.col, joint.data, -2 * joint.diagonal()
    signs = -np.exp(logs[a] + logs[b] + 4 * both) * np.expm1(-4 * both)
    covariance = np.bincount(a % n * n + b % n, signs, n * n).reshape(n, n) / 16
    errors = -np.expm1(logs).reshape(3, n).sum(axis=0) / 4
    return covariance, errors * (1 - errors)
