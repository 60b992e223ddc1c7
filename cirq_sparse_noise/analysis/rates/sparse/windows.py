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
from cirq_sparse_noise.analysis.rates.sparse import slopes
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, least_clear

# A heavy syndrome is measured on this many of its bits, or more to tell it from others. Fewer
# let coincidences in, and each further bit doubles the work and loses the shots where it flips.
LEAST_WINDOW, WIDEST_WINDOW = 5, 10

# When a known error is subtracted from a window, about this share of its shot noise stays.
LEFTOVER = 0.25


class WindowRates(NamedTuple):
    """Rates of windows, with variance `base + slope * rate`; see `Bins`."""

    values: np.ndarray
    base: np.ndarray
    slope: np.ndarray
    deviations: np.ndarray


class WindowMeter:
    """Measures the rates of windows of one experiment's bits.

    The `expected` polarizations (lengths, n) set the variances, in place of the bits' own.

    Attributes:
        n: The number of bits.
    """

    def __init__(self, shots: ExperimentShots, expected: np.ndarray | None = None) -> None:
        self.n, self._parities = len(shots.live), shots.sliced()
        self._lengths = shots.lengths.astype(float)
        self._totals = shots.shot_counts().sum(axis=1).astype(float)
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
        joint, out = self._parities.pair_polarizations(), np.zeros((3, self.n, self.n), np.float32)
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
        counts = self._parities.shot_counts(by_group=spread)
        sizes, out = (windows >= 0).sum(axis=1), np.zeros((len(windows), 3 + counts.shape[1]))
        for size in np.flatnonzero(np.bincount(sizes)).tolist():
            rows = np.flatnonzero(sizes == size)
            share = overlap.heavy if size >= LEAST_WINDOW else overlap.light
            step = self._parities.windows_at_once(size, by_group=spread)
            for chunk in (rows[start : start + step] for start in range(0, len(rows), step)):
                out[chunk] = self._measure(windows[chunk, :size], share, spread)
        return WindowRates(out[:, 0], out[:, 1], out[:, 2], out[:, 3:])

    def _measure(self, windows: np.ndarray, overlap: float, spread: bool) -> np.ndarray:
        """(k, 3 + groups): the fields of `WindowRates` side by side, for windows of one size."""
        windows, counts = np.ascontiguousarray(windows), self._parities.shot_counts(by_group=spread)
        odd = self._parities.odd_counts(windows, by_group=spread)
        out = np.zeros((len(windows), 3 + counts.shape[1]))
        shots = self._lengths, counts, self._least, EMPTY_BIN_COUNTS
        slopes.fit_windows(odd, windows, float(overlap), self._ratios, self._noise, *shots, out)
        return out
