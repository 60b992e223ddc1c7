"""The inverse of a sparse information matrix, such as a chip's, where errors mimic only neighbours.

The matrix is L D Lᵀ, once reordered so that L stays sparse. The kernels take L by its columns below
the unit diagonal: column j has the `entries` and `rows` at `starts[j] : starts[j + 1]`.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from cirq_sparse_noise._support.compiling import compiled

# Right-hand sides solved at once: a few vector registers for each entry of the factor.
_BLOCK = 32


class SparseInverse:
    """Of a symmetric matrix. Raises `LinAlgError` unless that is positive definite.

    Attributes:
        diagonal: (k,).
    """

    def __init__(self, matrix: scipy.sparse.csc_array) -> None:
        try:
            factors = scipy.sparse.linalg.splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        self._pivots, self._places = factors.U.diagonal(), factors.perm_c.copy()
        if not (self._pivots > 0).all() or (factors.perm_r != self._places).any():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        lower = scipy.sparse.tril(factors.L, -1, format="csc")
        self._lower = lower.indptr.astype(np.int64), lower.indices.astype(np.uint32), lower.data
        self.diagonal = np.empty(len(self._pivots))
        _invert_diagonal(*self._lower, self._pivots, np.empty(lower.nnz), self.diagonal)
        self.diagonal = self.diagonal[self._places]

    def times(self, columns: np.ndarray) -> np.ndarray:
        """The product with a matrix (k, p)."""
        out = np.empty(columns.shape)
        for start in range(0, columns.shape[1], _BLOCK):
            part = columns[:, start : start + _BLOCK]
            solved = np.empty(part.shape)
            solved[self._places] = part
            _solve(*self._lower, self._pivots, solved)
            out[:, start : start + _BLOCK] = solved[self._places]
        return out

    def columns(self, which: np.ndarray) -> np.ndarray:
        """(k, len(which))."""
        return self.times(np.arange(len(self._pivots))[:, None] == which)


@compiled
def _solve(
    starts: np.ndarray, rows: np.ndarray, entries: np.ndarray, pivots: np.ndarray, x: np.ndarray
) -> None:
    """Overwrites `x` (k, p) with the inverse times it."""
    own = np.empty(x.shape[1])
    for j in range(len(x)):
        is_zero = True
        for c in range(len(own)):
            own[c] = x[j, c]
            is_zero &= own[c] == 0
        for p in range(starts[j], starts[j] if is_zero else starts[j + 1]):
            row, entry = rows[p], entries[p]
            for c in range(len(own)):
                x[row, c] -= entry * own[c]
    for j in range(len(x) - 1, -1, -1):
        for c in range(len(own)):
            own[c] = x[j, c] / pivots[j]
        for p in range(starts[j], starts[j + 1]):
            row, entry = rows[p], entries[p]
            for c in range(len(own)):
                own[c] -= entry * x[row, c]
        for c in range(len(own)):
            x[j, c] = own[c]


@compiled
def _invert_diagonal(
    starts: np.ndarray,
    rows: np.ndarray,
    entries: np.ndarray,
    pivots: np.ndarray,
    inverse: np.ndarray,
    diagonal: np.ndarray,
) -> None:
    """Takahashi's recurrence: the inverse Z where L has entries, from Z = D⁻¹ L⁻¹ + (1 - Lᵀ) Z."""
    column, sums = np.zeros(len(pivots)), np.zeros(len(pivots))
    for j in range(len(pivots) - 1, -1, -1):
        for p in range(starts[j], starts[j + 1]):
            column[rows[p]], sums[rows[p]] = entries[p], 0.0
        # The sums are Z times column j. Those outside its rows are never read.
        for p in range(starts[j], starts[j + 1]):
            i, entry = rows[p], entries[p]
            own = diagonal[i] * entry
            for q in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                own += inverse[q] * column[rows[q]]
                sums[rows[q]] += inverse[q] * entry
            sums[i] += own
        diagonal[j] = 1 / pivots[j]
        for p in range(starts[j], starts[j + 1]):
            inverse[p], column[rows[p]] = -sums[rows[p]], 0.0
            diagonal[j] -= entries[p] * inverse[p]
