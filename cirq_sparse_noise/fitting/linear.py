"""Inverses of information matrices, kept as triangular factors and never written out."""

from __future__ import annotations

import contextlib
import copy

import numpy as np
import scipy.linalg

from cirq_sparse_noise._support.threads import all_threads

# A matrix of more rows than this is factored on every core. At 2,400 rows a second thread gained
# little on an idle machine, and tripled the time on a busy one.
_LARGE = 4000

# Added to the unit diagonal, so that Paulis that no experiment tells apart get huge error bars
# instead of stopping the fit. Single precision is twice as fast, and needs a larger one.
_RIDGE, _ROUGH_RIDGE = 1e-10, 1e-5


class Covariance:
    """The inverse of `information + diag(precision)`; if `rough`, to about four digits.

    Attributes:
        diagonal: (k,), the variances.
    """

    def __init__(
        self, information: np.ndarray, precision: np.ndarray | float = 0.0, *, rough: bool = False
    ) -> None:
        size = len(information)
        self._scale = 1 / np.sqrt(np.abs(np.diag(information)) + precision + 1e-30)
        with all_threads() if size > _LARGE else contextlib.nullcontext():
            self._root = _inverse_factor(information, self._scale, rough)
        self._held, self._removed = np.arange(size), np.empty((size, 0))
        self.diagonal = self._scale**2 * np.einsum("ij,ij->j", self._root, self._root)

    def times(self, columns: np.ndarray) -> np.ndarray:
        """The product with a vector (k,) or a matrix (k, p)."""
        product = self._root.T @ self.whiten(columns)
        product = (product.T * self._scale).T[self._held]
        return product - self._removed @ (self._removed.T @ columns)

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """The W for which W.T @ W is `columns.T @ times(columns)`, if no term was dropped."""
        padded = np.zeros((len(self._scale), *columns.shape[1:]), self._root.dtype)
        padded[self._held] = (columns.T * self._scale[self._held]).T
        return self._root @ padded

    def columns(self, which: np.ndarray) -> np.ndarray:
        """(k, len(which))."""
        places = self._held[which]
        product = (self._root[:, places].T @ self._root).T[self._held] * self._scale[places]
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


def _inverse_factor(information: np.ndarray, scale: np.ndarray, rough: bool) -> np.ndarray:
    """The inverse of the Cholesky factor of the matrix, scaled to a unit diagonal."""
    matrix = np.empty(information.shape, np.float32 if rough else np.float64)
    potrf, trtri = scipy.linalg.get_lapack_funcs(["potrf", "trtri"], [matrix])
    ridge = _ROUGH_RIDGE if rough else _RIDGE
    while len(matrix):
        np.multiply(information, scale, out=matrix)
        matrix *= scale[:, None].astype(matrix.dtype)
        matrix[np.diag_indices(len(scale))] = 1 + ridge
        factor, failed = potrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return trtri(factor, lower=True, overwrite_c=True)[0]
        if ridge > 1:
            raise FloatingPointError("The syndrome rates are not finite.")
        ridge *= 30
    return matrix
