"""Inverses of information matrices, kept as triangular factors and never written out."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from cirq_sparse_noise._support.threads import all_threads

# A matrix of more rows than this is factored on every core. At 2,400 rows a second thread gained
# little on an idle machine, and tripled the time on a busy one.
_LARGE = 4000

# Added to the unit diagonal, so that Paulis that no experiment tells apart get huge error bars
# instead of stopping the fit. Single precision is twice as fast, and needs a larger one.
_RIDGE, _ROUGH_RIDGE = 1e-10, 1e-5

# A sparse matrix stays so past this many rows, where that repays compiling, if a row has at most so
# many entries on average. An error on a chip shares bins with 10 to 50 others.
_MANY_ROWS, _FEW_ENTRIES = 1500, 60

# Rows of a symmetric product made at once, so that no second matrix is held.
_ROWS = 256


def compact(matrix: Any) -> Any:
    """A square matrix in the form, sparse or dense, in which it is quicker to invert."""
    if not scipy.sparse.issparse(matrix):
        return matrix
    rows = matrix.shape[0]
    return matrix if rows > _MANY_ROWS and matrix.nnz < _FEW_ENTRIES * rows else matrix.toarray()


def among(matrix: Any, kept: np.ndarray) -> Any:
    """The rows and columns under a mask."""
    if kept.all():
        return matrix
    return matrix[kept][:, kept] if scipy.sparse.issparse(matrix) else matrix[np.ix_(kept, kept)]


class Covariance:
    """The inverse of `information + diag(precision)`; if `rough`, to four digits or more.

    The information may be sparse.

    Attributes:
        diagonal: (k,), the variances.
    """

    def __init__(
        self, information: Any, precision: np.ndarray | float = 0.0, *, rough: bool = False
    ) -> None:
        size = information.shape[0]
        self._scale = 1 / np.sqrt(np.abs(information.diagonal()) + precision + 1e-30)
        with all_threads() if size > _LARGE else contextlib.nullcontext():
            self._inverse = _inverse(compact(information), self._scale, rough)
        self._held, self._removed = np.arange(size), np.empty((size, 0))
        self.diagonal = self._scale**2 * self._inverse.diagonal

    def times(self, columns: np.ndarray) -> np.ndarray:
        """The product with a vector (k,) or a matrix (k, p)."""
        scale, matrix = self._scale[self._held, None], np.column_stack([columns])
        padded = np.zeros((len(self._scale), matrix.shape[1]))
        padded[self._held] = matrix * scale
        product = (self._inverse.times(padded)[self._held] * scale).reshape(columns.shape)
        return product - self._removed @ (self._removed.T @ columns)

    def columns(self, which: np.ndarray) -> np.ndarray:
        """(k, len(which))."""
        places = self._held[which]
        product = self._inverse.columns(places)[self._held] * self._scale[places]
        return product * self._scale[self._held, None] - self._removed @ self._removed[which].T

    def dropping(
        self, dropped: np.ndarray, shared: np.ndarray, rates: np.ndarray
    ) -> tuple[Covariance, np.ndarray]:
        """The others' covariance and rates, once some terms, with columns `shared`, are zero."""
        scale = np.sqrt(np.abs(np.diag(shared[dropped]))) + 1e-150
        values, vectors = np.linalg.eigh(shared[dropped] / scale / scale[:, None])
        step = vectors / np.sqrt(np.maximum(values, 1e-12)) / scale[:, None]
        kept = np.delete(np.arange(len(rates)), dropped)
        shared, other = shared[kept] @ step, copy.copy(self)
        other._held, other._removed = self._held[kept], np.hstack([self._removed[kept], shared])
        before = self.diagonal[kept]
        other.diagonal = np.maximum(before - (shared**2).sum(axis=1), 1e-12 * before)
        return other, rates[kept] - shared @ (rates[dropped] @ step)


def marginal(
    information: np.ndarray, gradient: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The information and gradient of the terms under a mask, with the others integrated out."""
    if kept.all():
        return information, gradient
    shared, left = _whitened(information, gradient, kept)
    reduced = among(information, kept)
    for start in range(0, len(reduced), _ROWS):
        rows, onward = slice(start, start + _ROWS), slice(start, None)
        reduced[rows, onward] -= shared[:, rows].T @ shared[:, onward]
        reduced[onward, rows] = reduced[rows, onward].T
    return reduced, gradient[kept] - left @ shared


def _whitened(information: np.ndarray, gradient: np.ndarray, kept: np.ndarray) -> list[np.ndarray]:
    """The others' overlaps with the kept terms, and their gradient, over their Cholesky factor."""
    scale = 1 / np.sqrt(np.abs(information.diagonal()[~kept]) + 1e-30)
    factor = _with_ridge(lambda r: _cholesky(among(information, ~kept), scale, r, float), _RIDGE)
    parts = information[np.ix_(kept, ~kept)], gradient[~kept]
    options = {"lower": True, "overwrite_b": True, "check_finite": False}
    return [
        scipy.linalg.solve_triangular(factor, np.multiply(part, scale, out=part).T, **options)
        for part in parts
    ]


class _DenseInverse:
    """Like `SparseInverse`, from a Cholesky factor, which it overwrites with its inverse."""

    def __init__(self, factor: np.ndarray) -> None:
        trtri = scipy.linalg.get_lapack_funcs("trtri", [factor])
        self._root = trtri(factor, lower=True, overwrite_c=True)[0] if len(factor) else factor
        self.diagonal = np.einsum("ij,ij->j", self._root, self._root)

    def times(self, columns: np.ndarray) -> np.ndarray:
        return self._root.T @ (self._root @ columns.astype(self._root.dtype, copy=False))

    def columns(self, which: np.ndarray) -> np.ndarray:
        return (self._root[:, which].T @ self._root).T


def _inverse(information: Any, scale: np.ndarray, rough: bool) -> Any:
    """Of the matrix, scaled to a unit diagonal."""
    if not scipy.sparse.issparse(information):
        ridge, dtype = (_ROUGH_RIDGE, np.float32) if rough else (_RIDGE, np.float64)
        return _DenseInverse(_with_ridge(lambda r: _cholesky(information, scale, r, dtype), ridge))
    # Importing Numba takes half a second, which small fits need not spend.
    from cirq_sparse_noise.analysis.fitting.sparse_inverse import SparseInverse

    scaling, unit = scipy.sparse.diags_array(scale), scipy.sparse.eye_array(len(scale))
    lower = scipy.sparse.tril(scaling @ information @ scaling, -1)
    return _with_ridge(lambda r: SparseInverse((lower + lower.T + (1 + r) * unit).tocsc()), _RIDGE)


def _cholesky(information: np.ndarray, scale: np.ndarray, ridge: float, dtype: Any) -> np.ndarray:
    matrix = np.multiply(information, scale, out=np.empty(information.shape, dtype))
    matrix *= scale[:, None].astype(dtype)
    np.fill_diagonal(matrix, 1 + ridge)
    if not len(matrix):
        return matrix
    return scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def _with_ridge(factor: Callable[[float], Any], ridge: float) -> Any:
    """What `factor` gives for the least ridge that lets it succeed."""
    while ridge < 30:
        with contextlib.suppress(np.linalg.LinAlgError):
            return factor(ridge)
        ridge *= 30
    raise FloatingPointError("The syndrome rates are not finite.")
