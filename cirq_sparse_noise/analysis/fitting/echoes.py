"""What a unit rate of each orbit adds to every bin in which it shows."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from cirq_sparse_noise.analysis.fitting.linear import compact
from cirq_sparse_noise.analysis.rates.bins import Bins

# Echoes written out at once, past which loops are quicker even if they must first be compiled.
_MOST_WRITTEN = 1 << 22


class Shown:
    """A matrix (orbits, bins): the orbits' own shares of the bins, and their echoes if any.

    With a quadratic design each Pauli has thousands of echoes, so the matrix is not kept.

    Args:
        own: Sparse (orbits, bins). With echoes, each row has one bin of each experiment, in order.
        bins: The bins.
    """

    def __init__(self, own: scipy.sparse.csr_array, bins: Bins) -> None:
        self._own, self._bins = own, bins
        echoes = 0 if bins.echoes is None else len(bins.echoes.shifts)
        self._is_large = own.shape[0] * echoes > _MOST_WRITTEN

    def take(self, rows: np.ndarray) -> Shown:
        """The orbits at some indices, or under a mask."""
        return Shown(self._own[rows], self._bins)

    def row(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The distinct bins in which one orbit shows, and what it adds to each."""
        entries, echoes = slice(*self._own.indptr[row : row + 2]), self._bins.echoes
        if echoes is None:
            return self._own.indices[entries], self._own.data[entries]
        return self._own.indices[entries][echoes.experiments] ^ echoes.shifts, echoes.strengths

    def predict(self, rates: np.ndarray) -> np.ndarray:
        """The value (bins,) of each bin under some rates (orbits,)."""
        if not self._is_large:
            return rates @ self._written()
        from cirq_sparse_noise.analysis.fitting.echo_kernels import add_echoes

        values = np.zeros(len(self._bins.values))
        add_echoes(*self._loops(), rates, values.reshape(len(self._bins.starts) - 1, -1))
        return values

    def information(self, weighted: scipy.sparse.csr_array) -> Any:
        """The `overlaps` with these orbits' own weighted shares, which may be left sparse."""
        if self._bins.echoes is None:
            return compact(self._own @ weighted.T)
        return self.overlaps(weighted)

    def overlaps(self, weighted: scipy.sparse.csr_array) -> np.ndarray:
        """The dense product (orbits, m) with weighted shares (m, bins) of other orbits."""
        if not self._is_large:
            return (self._written() @ weighted.T).toarray()
        from cirq_sparse_noise.analysis.fitting.echo_kernels import add_overlaps

        product = np.zeros((self._own.shape[0], weighted.shape[0]))
        other, weights = self._by_experiment(weighted.indices), self._by_experiment(weighted.data)
        size = int(self._bins.starts[1])
        add_overlaps(*self._loops(), size, other % size, weights, product)
        return product

    def _written(self) -> scipy.sparse.csr_array:
        if (echoes := self._bins.echoes) is None:
            return self._own
        index = self._by_experiment(self._own.indices).T.take(echoes.experiments, axis=1)
        pointers = np.arange(len(index) + 1) * index.shape[1]
        entries = np.tile(echoes.strengths, len(index)), (index ^ echoes.shifts).ravel(), pointers
        return scipy.sparse.csr_array(entries, shape=self._own.shape)

    def _loops(self) -> tuple[np.ndarray, ...]:
        """The first four arguments of the compiled loops."""
        echoes, starts = self._bins.echoes, self._bins.starts
        assert echoes is not None
        ends = np.searchsorted(echoes.experiments, np.arange(len(starts)))
        index = self._by_experiment(self._own.indices) % int(starts[1])
        return index, ends, echoes.shifts, echoes.strengths

    def _by_experiment(self, entries: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(entries.reshape(-1, len(self._bins.starts) - 1).T)
