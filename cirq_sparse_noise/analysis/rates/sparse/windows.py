"""Exact transforms on small windows of a wide experiment's bits.

The rate of a window is the total rate of the errors that flip every bit in it:
2^-w times the sum over its parities v of (-1)^|v| d log f(v) / dm. Coincidences of separate
errors cancel from it, whatever happens on the other bits, and so does all SPAM.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cirq_sparse_noise.analysis.rates.bins import EMPTY_BIN_COUNTS, expected_noise
from cirq_sparse_noise.analysis.rates.overlap import INDEPENDENT, Overlap
from cirq_sparse_noise.analysis.rates.sparse import counting, slopes
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, least_clear
from cirq_sparse_noise.analysis.shots.lopsided import leanings_of

# A heavy syndrome is measured on this many of its bits, or more to tell it from others. Fewer
# let coincidences in, and each further bit doubles the work and loses the shots where it flips.
LEAST_WINDOW, WIDEST_WINDOW = 5, 10

# When a known error is subtracted from a window, about this share of its shot noise stays.
LEFTOVER = 0.25

# Parity counts held at once, so that they stay in cache.
_COUNTS_AT_ONCE = 1 << 17


class WindowRates(NamedTuple):
    """Rates of windows, with variance `base + slope * rate`; see `Bins`."""

    values: np.ndarray
    base: np.ndarray
    slope: np.ndarray
    deviations: np.ndarray


class SlicedShots:
    """An experiment's shots with each bit in a row of its own, so that 64 are counted at once.

    The `expected` polarizations (lengths, n) set the variances, in place of the bits' own.

    Attributes:
        bits: uint64 (n, words), with zeros between the segments of each length and group.
    """

    def __init__(self, shots: ExperimentShots, expected: np.ndarray | None = None) -> None:
        self._lengths, self._counts = shots.lengths.astype(float), shots.shot_counts().astype(float)
        self._totals, self._correction = self._counts.sum(axis=1), shots.correction
        self._leanings = leanings_of(shots)
        vectors = -(-shots.shot_counts().ravel() // (64 * counting.LANES))
        self._bounds = np.concatenate([[0], np.cumsum(vectors * counting.LANES)])
        blocks = [block for row in shots.blocks() for block in row]
        width = blocks[0][0].shape[1]
        sliced = np.zeros((8 * width, self._bounds[-1]), np.uint64)
        for block, start in zip(blocks, self._bounds, strict=False):
            padding = np.zeros((-sum(map(len, block)) % 8, width), np.uint8)
            counting.slice_bits(np.vstack([*block, padding]), sliced.view(np.uint8), 8 * start)
        self.bits = sliced[shots.columns]
        self.bits[~shots.live] = 0
        self._polarizations = np.ascontiguousarray(np.where(shots.live, shots.polarizations(), 0))
        self._least, own = least_clear(self._totals), self._polarizations
        self._ratios = np.ones(own.shape)
        if expected is None:
            self._noise = expected_noise(own, self._lengths, self._totals) / 4
        else:
            self._noise = np.ascontiguousarray(np.maximum(expected, 1e-3) ** -2 - 1) / 4
            np.divide(expected, own, out=self._ratios, where=own > 0)
        self._noise[:, own[0] <= 0] = np.inf

    def pair_rates(self) -> WindowRates:
        """The rates (n, n) of all windows of two bits, in closed form and without deviations."""
        n = len(self.bits)
        joint, out = np.empty((len(self._totals), n, n)), np.zeros((3, n, n), np.float32)
        for place, total in enumerate(self._totals):
            joint[place] = self._pair_sums(place) / total
        for leanings in self._leanings:
            joint[leanings.place] -= leanings.of_pairs() / self._totals[leanings.place]
        np.fill_diagonal(out[1], np.inf)
        noise = np.where(self._polarizations > self._least[:, None], self._noise, 0)
        shots = self._lengths, self._totals, self._least, EMPTY_BIN_COUNTS
        slopes.fit_pairs(joint, self._polarizations, noise, *shots, out)
        return WindowRates(out[0], out[1], out[2], np.empty(0))

    def window_rates(
        self, windows: np.ndarray, overlap: Overlap = INDEPENDENT, *, spread: bool = True
    ) -> WindowRates:
        """The rates of windows (k, w) of bit positions, padded with -1.

        They are Lindblad rates or, for errors that never overlap, probabilities in a channel.
        Without `spread` the groups may be pooled, which is quicker and leaves no deviations.
        """
        bounds, counts = self._bounds, self._counts
        if not (spread or self._correction):
            bounds, counts = bounds[:: counts.shape[1]].copy(), self._totals[:, None]
        sizes, out = (windows >= 0).sum(axis=1), np.zeros((len(windows), 3 + counts.shape[1]))
        for size in np.flatnonzero(np.bincount(sizes)).tolist():
            rows = np.flatnonzero(sizes == size)
            share = overlap.heavy if size >= LEAST_WINDOW else overlap.light
            # A correction costs much for each call, and so takes more windows at once.
            step = max((_COUNTS_AT_ONCE << 4 * bool(self._correction)) // (counts.size << size), 1)
            for chunk in (rows[start : start + step] for start in range(0, len(rows), step)):
                out[chunk] = self._measure(windows[chunk, :size], share, bounds, counts)
        return WindowRates(out[:, 0], out[:, 1], out[:, 2], out[:, 3:])

    def _pair_sums(self, place: int) -> np.ndarray:
        """(n, n): below its diagonal, the sum over one length's shots of each pair's sign."""
        n, groups = len(self.bits), self._counts.shape[1]

        def summed(first: int, last: int) -> np.ndarray:
            start, stop = self._bounds[[place * groups + first, place * groups + last]]
            odd = np.zeros((n, n), np.int64)
            counting.count_pairs(self.bits, start, stop, odd)
            if self._correction:
                odd += odd.T
                np.fill_diagonal(odd, np.bitwise_count(self.bits[:, start:stop]).sum(axis=1))
            return self._counts[place, first:last].sum() - 2 * odd

        if self._correction:
            return self._correction.of_pairs(place, (summed(g, g + 1) for g in range(groups)))
        return summed(0, groups)

    def _measure(
        self, windows: np.ndarray, overlap: float, bounds: np.ndarray, counts: np.ndarray
    ) -> np.ndarray:
        windows, (count, size) = np.ascontiguousarray(windows), windows.shape
        odd = np.empty((count, *counts.shape, 1 << size))
        counting.count_parities(self.bits, bounds, windows, odd.reshape(count, counts.size, -1))
        if self._correction:
            sums = (counts[..., None] - 2 * odd).swapaxes(0, 1)
            odd[:] = (
                counts[..., None] - self._correction.of_windows(windows, sums).swapaxes(0, 1)
            ) / 2
        for leanings in self._leanings:
            whole = counts[leanings.place, :, None]
            sums = whole - 2 * odd[:, leanings.place]
            leanings.even_windows(windows, sums)
            odd[:, leanings.place] = (whole - sums) / 2
        out = np.zeros((count, 3 + counts.shape[1]))
        shots = self._lengths, counts, self._least, EMPTY_BIN_COUNTS
        slopes.fit_windows(odd, windows, float(overlap), self._ratios, self._noise, *shots, out)
        return out
