"""Exact transforms on small windows of a wide experiment's bits.

The rate of a window is the total rate of the errors that flip every bit in it:
2^-w times the sum over its parities v of (-1)^|v| d log f(v) / dm. Coincidences of separate
errors cancel from it, whatever happens on the other bits, and so does all SPAM.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cirq_sparse_noise.pauli.transform import inverse_wht, wht
from cirq_sparse_noise.rates.bins import (
    EMPTY_BIN_COUNTS,
    expected_noise,
    slope_coefficients,
    spread_deviations,
    unbiased_log,
)
from cirq_sparse_noise.rates.overlap import INDEPENDENT, Overlap
from cirq_sparse_noise.rates.shots import ExperimentShots, is_clear
from cirq_sparse_noise.rates.sparse import kernels

# A heavy syndrome is measured on this many of its bits, or more to tell it from others. Fewer
# let coincidences in, and each further bit doubles the work and loses the shots where it flips.
LEAST_WINDOW, WIDEST_WINDOW = 5, 10

# When a known error is subtracted from a window, about this share of its shot noise stays.
LEFTOVER = 0.25

# Parity counts held at once.
_COUNTS_AT_ONCE = 1 << 21


class WindowRates(NamedTuple):
    """Rates of windows, with variance `base + slope * rate`; see `Bins`."""

    values: np.ndarray
    base: np.ndarray
    slope: np.ndarray
    deviations: np.ndarray


class SlicedShots:
    """An experiment's shots with each bit in a column of its own, ready for popcounts.

    Attributes:
        bits: uint64 (n, words), with zeros between the segments of each length and group.
    """

    def __init__(self, shots: ExperimentShots) -> None:
        self._lengths, self._counts = shots.lengths, shots.shot_counts()
        self._totals, self._correction = self._counts.sum(axis=1), shots.correction
        self._bounds = np.concatenate([[0], np.cumsum(-(-self._counts.ravel() // 64))])
        blocks = [block for row in shots.blocks() for block in row]
        width = blocks[0][0].shape[1]
        sliced = np.zeros((8 * width, self._bounds[-1]), np.uint64)
        for block, start in zip(blocks, self._bounds, strict=False):
            padding = np.zeros((-sum(map(len, block)) % 8, width), np.uint8)
            kernels.slice_bits(np.vstack([*block, padding]), sliced.view(np.uint8), 8 * start)
        self.bits = sliced[shots.columns]
        self.bits[~shots.live] = 0
        self._polarizations = np.where(shots.live, shots.polarizations(), 0)
        self._noise = expected_noise(self._polarizations, self._lengths, self._totals) / 4

    def pair_rates(self) -> WindowRates:
        """The rates (n, n) of all windows of two bits, in closed form and without deviations."""
        n, totals = len(self.bits), self._totals[:, None, None].astype(np.float32)
        joint = np.array([self._pair_sums(place) for place in range(len(totals))]) / totals
        clear = is_clear(self._polarizations, self._totals[:, None])
        usable = (
            is_clear(joint, totals) & clear[:, None] & clear[:, :, None] & ~np.eye(n, dtype=bool)
        )
        single = np.where(clear, self._polarizations, 1)
        joint /= single[:, None] * single[:, :, None]
        intensities = (np.log(np.where(usable, joint, 1)) / 4).astype(np.float32)
        noise = (self._noise * clear).astype(np.float32)
        growth = (1 + noise[:, None]) * (1 + noise[:, :, None]) / totals
        chance = noise[:, None] * noise[:, :, None] / totals + EMPTY_BIN_COUNTS * growth / totals
        coefficients, values = self._fit(intensities, chance, growth, usable)
        spam = np.maximum(intensities[0] - self._lengths[0] * values, 0)
        base = (coefficients**2 * (chance + growth * spam)).sum(axis=0)
        slope = np.tensordot(self._lengths, coefficients**2 * growth, 1)
        base = np.where(base > 0, base, np.inf)
        values, base, slope = (x.astype(np.float32) for x in (values, base, slope))
        return WindowRates(values, base, slope, np.empty(0))

    def window_rates(self, windows: np.ndarray, overlap: Overlap = INDEPENDENT) -> WindowRates:
        """The rates of windows (k, w) of bit positions, padded with -1.

        They are Lindblad rates or, for errors that never overlap, probabilities in a channel.
        """
        sizes = (windows >= 0).sum(axis=1)
        values, base, slope = np.zeros((3, len(sizes)))
        out = WindowRates(values, base, slope, np.zeros((len(sizes), self._counts.shape[1])))
        for size in np.unique(sizes):
            rows = np.flatnonzero(sizes == size)
            share = overlap.heavy if size >= LEAST_WINDOW else overlap.light
            step = max(_COUNTS_AT_ONCE // (self._counts.size << size), 1)
            for chunk in (rows[start : start + step] for start in range(0, len(rows), step)):
                parts = self._measure(np.ascontiguousarray(windows[chunk, :size]), share)
                for whole, part in zip(out, parts, strict=True):
                    whole[chunk] = part
        return out

    def _pair_sums(self, place: int) -> np.ndarray:
        """(n, n): the sum over one length's shots of the sign of each two bits' parity."""
        n, groups = len(self.bits), self._counts.shape[1]

        def summed(first: int, last: int) -> np.ndarray:
            start, stop = self._bounds[[place * groups + first, place * groups + last]]
            odd = np.zeros((n, n), np.int64)
            kernels.count_pairs(self.bits, start, stop, odd)
            odd += odd.T
            if self._correction:
                np.fill_diagonal(odd, np.bitwise_count(self.bits[:, start:stop]).sum(axis=1))
            return self._counts[place, first:last].sum() - 2 * odd

        if self._correction:
            return self._correction.of_pairs(place, (summed(g, g + 1) for g in range(groups)))
        return summed(0, groups)

    def _measure(self, windows: np.ndarray, overlap: float) -> WindowRates:
        count, size = windows.shape
        odd = np.zeros((count, self._counts.size, 1 << size), np.int64)
        kernels.count_parities(self.bits, self._bounds, windows, odd)
        odd = odd.reshape(count, *self._counts.shape, -1).swapaxes(0, 1)
        if self._correction:
            shots = self._counts[:, None, :, None]
            odd = (shots - self._correction.of_windows(windows, shots - 2 * odd)) / 2
        totals = self._totals[:, None]
        flipped = odd.sum(axis=2) / totals[..., None]
        usable = is_clear(1 - 2 * flipped, totals[..., None]).all(axis=2)
        usable &= (self._polarizations[0, windows] > 0).all(axis=1)
        parities = np.where(usable[..., None], 1 - 2 * flipped, 1)  # (lengths, windows, 2^w)
        signs = (1 - 2.0 * (np.bitwise_count(np.arange(1 << size)) & 1)) / (1 << size)
        logs, influence = unbiased_log(parities, totals[..., None]), signs / parities

        noise = self._noise[:, windows] * usable[..., None]
        growth = (1 + noise).prod(axis=2) / totals
        floor = EMPTY_BIN_COUNTS * growth / totals
        chance = noise.prod(axis=2) / totals
        # On one bit the chance term already is the whole variance.
        coefficients, values = self._fit(logs @ signs, chance + floor, growth * (size > 1), usable)
        if overlap < 1:
            slopes = np.einsum("lk,lkv->kv", coefficients, logs)
            values = overlap * values + (1 - overlap) * np.expm1(slopes) @ signs

        squares = coefficients**2
        slope = self._lengths @ (squares * growth)
        seen = (inverse_wht(parities) * wht(influence) ** 2).sum(axis=2) / totals
        base = (squares * seen).sum(axis=0) - slope * np.maximum(values, 0)
        base = np.maximum(base, (squares * chance).sum(axis=0) * (size > 1))
        base += (squares * floor).max(axis=0)
        moves = np.einsum("lkgv,lkv->lgk", odd, influence)
        deviations = spread_deviations(moves, self._counts, -2 * coefficients).T
        return WindowRates(values, np.where(base > 0, base, np.inf), slope, deviations)

    def _fit(
        self, intensities: np.ndarray, chance: np.ndarray, growth: np.ndarray, usable: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and slopes over axis 0, where a variance is chance + growth * intensity."""
        lengths = self._lengths.astype(intensities.dtype)
        rough = (slope_coefficients(lengths, usable / chance) * intensities).sum(axis=0)
        expected = np.maximum(intensities[0], 0) + np.multiply.outer(lengths, np.maximum(rough, 0))
        coefficients = slope_coefficients(lengths, usable / (chance + growth * expected))
        return coefficients, (coefficients * intensities).sum(axis=0)
