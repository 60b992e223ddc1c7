"""The search's quick view of what a fit leaves on the sparse route."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pandas as pd
import scipy.sparse
import scipy.special

from cirq_sparse_noise._support.levels import HINT, SIGNIFICANT
from cirq_sparse_noise.analysis.rates.bins import Reach
from cirq_sparse_noise.analysis.rates.overlap import Overlap
from cirq_sparse_noise.analysis.rates.sparse.nested import NestedBins
from cirq_sparse_noise.analysis.rates.sparse.syndrome_table import SyndromeTable
from cirq_sparse_noise.analysis.rates.sparse.windows import LEAST_WINDOW, LEFTOVER
from cirq_sparse_noise.pauli.bitsets import bit_matrix, combined, set_bits
from cirq_sparse_noise.pauli.hashing import linear_hashes
from cirq_sparse_noise.pauli.packed import light_paulis, weights

# Peaks offered for matching: a few for each qubit of a large chip.
_PEAKS = 1500

# The quick score of pairs lets about this many through by chance, and at most so many a qubit.
_CHANCE_PAIRS, _PAIRS_A_QUBIT = 60, 20

# Rows of the table of all pairs that are summed at once, so that they stay in cache.
_ROWS = 48

# A two-qubit error flips at most this many bits in the package's pairwise bases.
_LIGHT_SYNDROME = 4


class _Source(Protocol):
    """What a survey needs of `SparseRates`."""

    generators: np.ndarray
    overlap: Overlap
    reach: Reach
    images: np.ndarray
    hash_images: np.ndarray
    telltale_bits: np.ndarray

    @property
    def tables(self) -> Sequence[SyndromeTable]: ...


class SparseSurvey:
    """A `Survey` of the listed bins, and of all pairs of bits."""

    def __init__(
        self, rates: _Source, bins: NestedBins, residual: np.ndarray, variance: np.ndarray
    ) -> None:
        self._rates, self._tables = rates, bins.tables
        self._left = np.split(residual, bins.starts[1:-1])
        self._z = np.split(residual / np.sqrt(variance), bins.starts[1:-1])
        self._lookups = [
            (
                pd.Index(linear_hashes(table.syndromes)),
                np.append(z.clip(-SIGNIFICANT, SIGNIFICANT), np.nan),
            )
            for table, z in zip(bins.tables, self._z, strict=True)
        ]

    def score(self, paulis: np.ndarray) -> np.ndarray:
        # Bins too faint to be listed count for nothing here, so the listed ones count for more.
        return 2 * np.nansum(self._listed_z(paulis), axis=0) / np.sqrt(len(self._z))

    def plausible(self, members: np.ndarray) -> np.ndarray:
        """Where a light error's syndrome is not listed, its first and last bits must still pair.

        Most matches of two peaks are parts of different errors, and measuring them costs much.
        """
        order, count, width = members.shape
        light = np.flatnonzero(weights(members).min(axis=0) < LEAST_WINDOW)
        flat = members[:, light].reshape(-1, width)
        bits, sums = set_bits(flat), np.zeros(len(flat), complex)
        parts = self._rates.images, self._pair_residuals, np.isnan(self._listed_z(flat))
        for images, pairs, is_unlisted in zip(*parts, strict=True):
            owners, flipped = set_bits(combined(images, bits, len(flat)))
            first = np.flatnonzero(np.diff(owners, prepend=-1))
            last = np.flatnonzero(np.diff(owners, append=-1))
            sums[owners[first]] += pairs[flipped[first], flipped[last]] * is_unlisted[owners[first]]
        gradient, passed = sums.reshape(order, -1).sum(axis=0), np.ones(count, bool)
        # One that is listed nearly everywhere has been judged by its own bins already.
        is_listed = (~parts[2]).reshape(order * len(self._z), -1).mean(axis=0) > 1 / 2
        passed[light] = is_listed | (gradient.real >= HINT * np.sqrt(gradient.imag))
        return passed

    def _listed_z(self, paulis: np.ndarray) -> np.ndarray:
        """(experiments, k): the clipped z score of each Pauli's bin, or NaN if it has none."""
        hashes = combined(self._rates.hash_images, set_bits(paulis), len(paulis)).T
        pairs = zip(hashes, self._lookups, strict=True)
        return np.array([z[keys.get_indexer(asked)] for asked, (keys, z) in pairs])

    def peaks(self, experiment: int) -> np.ndarray:
        z = self._z[experiment]
        high = np.flatnonzero(z > HINT)
        return self._tables[experiment].syndromes[
            high[np.argsort(-z[high], kind="stable")[:_PEAKS]]
        ]

    def unscored(self, light: np.ndarray) -> np.ndarray:
        """All of them: the score sees only syndromes that stood out in one experiment alone."""
        return np.vstack([self._pairs(), light, self._rates.reach.faint])

    def _pairs(self) -> np.ndarray:
        """Scores each product of two single-qubit errors by one bit that each of them flips."""
        n = self._rates.generators.shape[1]
        singles = light_paulis(n, 1)
        sums = np.zeros((3 * n, 3 * n), np.complex64)
        for bit, both in zip(self._rates.telltale_bits, self._pair_residuals, strict=True):
            for start in range(0, 3 * n, _ROWS):
                rows = slice(start, start + _ROWS)
                sums[rows, start:] += both.take(bit[rows], axis=0).take(bit[start:], axis=1)
        z = sums.real / np.sqrt(np.maximum(sums.imag, 1e-30))
        level = -scipy.special.ndtri(min(_CHANCE_PAIRS / (z.size / 2), 0.1))
        first, second = np.nonzero(z > level)
        apart = np.flatnonzero(first // 3 < second // 3)
        best = apart[np.argsort(-z[first, second][apart], kind="stable")[: _PAIRS_A_QUBIT * n]]
        return singles[first[best]] ^ singles[second[best]]

    @functools.cached_property
    def _pair_residuals(self) -> np.ndarray:
        """(experiments, n + 1, n + 1): each pair's weighted residual, and its weight as i.

        The last bit stands for none.
        """
        experiments, n, _ = self._rates.generators.shape
        out = np.zeros((experiments, n + 1, n + 1), np.complex64)
        parts = zip(self._rates.tables, self._tables, self._left, out[:, :n, :n], strict=True)
        for table, measured, left, both in parts:
            syndromes, values = measured.syndromes, measured.rates.values
            light = np.bitwise_count(syndromes).sum(axis=1) <= _LIGHT_SYNDROME
            holds = bit_matrix(syndromes, len(table.mined.singles))
            taken = (values - left * light).astype(np.float32)
            explained = (holds.T @ (scipy.sparse.diags_array(taken) @ holds)).toarray()
            pairs, singles = table.mined.pairs, table.mined.singles.astype(np.float32)
            missing = (1 - self._rates.overlap.light) * np.outer(singles, singles)
            residual = pairs.values - explained + missing
            root = 1 / np.sqrt(pairs.base + LEFTOVER * pairs.slope * np.maximum(explained, 0))
            both.real = np.clip(residual * root, -SIGNIFICANT, SIGNIFICANT) * root
            both.imag = root**2
        return out
