"""Corrected parities of small windows of a wide experiment's bits, counted 64 shots at a time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cirq_sparse_noise.analysis.shots import sliced_kernels as kernels
from cirq_sparse_noise.analysis.shots.lopsided import Leanings
from cirq_sparse_noise.analysis.shots.rotation_correction import Correction

# Parity counts held at once, so that they stay in cache.
_COUNTS_AT_ONCE = 1 << 17


class SlicedParities:
    """A copy of an experiment's shots with each bit in a row of its own.

    `ExperimentShots.sliced` makes it, and the arguments are that class's.
    """

    def __init__(
        self,
        blocks: list[list[list[np.ndarray]]],
        columns: np.ndarray,
        live: np.ndarray,
        correction: Correction | None,
        leanings: Sequence[Leanings],
    ) -> None:
        self._correction, self._leanings = correction, leanings
        counts = np.array([[sum(map(len, block)) for block in row] for row in blocks])
        self._counts = counts.astype(float)
        # Each length and group has a segment of the rows, padded with zeros to whole vectors.
        vectors = -(-counts.ravel() // (64 * kernels.LANES))
        self._bounds = np.concatenate([[0], np.cumsum(vectors * kernels.LANES)])
        width = blocks[0][0][0].shape[1]
        rows = np.zeros((8 * width, self._bounds[-1]), np.uint64)
        segments = (block for row in blocks for block in row)
        for block, start in zip(segments, self._bounds, strict=False):
            padding = np.zeros((-sum(map(len, block)) % 8, width), np.uint8)
            kernels.slice_bits(np.vstack([*block, padding]), rows.view(np.uint8), 8 * start)
        self._rows = rows[columns]
        self._rows[~live] = 0

    def pair_polarizations(self) -> np.ndarray:
        """(lengths, n, n): below each diagonal, the mean sign of the parity of two bits."""
        totals, n = self._counts.sum(axis=1), len(self._rows)
        out = np.empty((len(totals), n, n))
        for place, total in enumerate(totals):
            out[place] = self._pair_sums(place) / total
        for leanings in self._leanings:
            out[leanings.place] -= leanings.of_pairs() / totals[leanings.place]
        return out

    def shot_counts(self, *, by_group: bool) -> np.ndarray:
        """The shots (lengths, groups) behind `odd_counts`.

        Unless asked for by group, the groups are pooled into one, which is quicker. The correction
        for rotations needs them apart, so with it they always are.
        """
        if by_group or self._correction:
            return self._counts
        return self._counts.sum(axis=1, keepdims=True)

    def windows_at_once(self, size: int, *, by_group: bool) -> int:
        """How many windows of so many bits to give `odd_counts` in one call."""
        # A correction costs much for each call, and so takes more windows at once.
        room = _COUNTS_AT_ONCE << 4 * bool(self._correction)
        return max(room // (self.shot_counts(by_group=by_group).size << size), 1)

    def odd_counts(self, windows: np.ndarray, *, by_group: bool) -> np.ndarray:
        """(k, lengths, groups, 2^w): the shots in which each parity of windows (k, w) is odd."""
        counts, (k, size) = self.shot_counts(by_group=by_group), windows.shape
        bounds = self._bounds[:: self._counts.size // counts.size].copy()
        odd = np.empty((k, *counts.shape, 1 << size))
        kernels.count_parities(self._rows, bounds, windows, odd.reshape(k, counts.size, -1))
        # The corrections work on sums of signs, which are the shots less twice the odd ones.
        shots = counts[..., None]
        if self._correction:
            sums = self._correction.of_windows(windows, (shots - 2 * odd).swapaxes(0, 1))
            odd[:] = (shots - sums.swapaxes(0, 1)) / 2
        for leanings in self._leanings:
            sums = shots[leanings.place] - 2 * odd[:, leanings.place]
            leanings.even_windows(windows, sums)
            odd[:, leanings.place] = (shots[leanings.place] - sums) / 2
        return odd

    def _pair_sums(self, place: int) -> np.ndarray:
        """(n, n): below its diagonal, the sum over one length's shots of each pair's sign."""
        n, groups = len(self._rows), self._counts.shape[1]

        def summed(first: int, last: int) -> np.ndarray:
            start, stop = self._bounds[[place * groups + first, place * groups + last]]
            odd = np.zeros((n, n), np.int64)
            kernels.count_pairs(self._rows, start, stop, odd)
            if self._correction:
                odd += odd.T
                np.fill_diagonal(odd, np.bitwise_count(self._rows[:, start:stop]).sum(axis=1))
            return self._counts[place, first:last].sum() - 2 * odd

        if self._correction:
            return self._correction.of_pairs(place, (summed(g, g + 1) for g in range(groups)))
        return summed(0, groups)
