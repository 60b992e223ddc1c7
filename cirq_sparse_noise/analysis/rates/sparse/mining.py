"""Finding the syndromes that occur in one wide experiment, by growing them from pairs of bits.

Every error that flips two bits shows in their pair's rate. From the strongest unexplained pair a
window grows, one bit at a time, until each other bit flips with it always or never. The bits that
always do are one syndrome, whose rate is then taken out of all its pairs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import CLEAR, HINT, SIGNIFICANT
from cirq_sparse_noise.analysis.rates.bins import evidence
from cirq_sparse_noise.analysis.rates.overlap import Products
from cirq_sparse_noise.analysis.rates.sparse.clusters import clustered_syndromes
from cirq_sparse_noise.analysis.rates.sparse.table_kernels import fillers
from cirq_sparse_noise.analysis.rates.sparse.windows import (
    LEAST_WINDOW,
    LEFTOVER,
    WIDEST_WINDOW,
    WindowMeter,
    WindowRates,
)
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.pauli.bitsets import pack_bits, unpack_bits, word_count
from cirq_sparse_noise.pauli.orbits import distinct

# A bit joins a window, or splits it, at this level. Each bit of a chip is tried for each window.
_JOINS = (SIGNIFICANT + CLEAR) / 2

# A bit whose pairs with a window average fewer standard errors than this is never tried.
_FAINTEST = 0.3

# Other bits are judged against a window of this size, which few coincidences fill.
_CORE = LEAST_WINDOW - 1

# The search ends after this many windows that do not resolve, or so many syndromes for each bit.
_MOST_UNRESOLVED, _SYNDROMES_A_BIT, _SYNDROMES = 12, 12, 600


class Mined(NamedTuple):
    """What one experiment shows by itself.

    Attributes:
        syndromes: Packed (k, words), each of two bits or more.
        singles: (n,), the rate at which each bit flips.
        pairs: (n, n), the rates of all pairs of bits.
        diffuse: (n,), for each bit the typical rate of its pairs that no short list explains.
        heavy: (n,), the part of `singles` that is due to heavy syndromes.
    """

    syndromes: np.ndarray
    singles: np.ndarray
    pairs: WindowRates
    diffuse: np.ndarray
    heavy: np.ndarray


def seed_level(n: int) -> float:
    """The standard errors at which a pair of n bits starts a window: two do so by chance."""
    chance = min(2 / max(n * (n - 1) / 2, 1), 0.5)
    return max(float(-scipy.special.ndtri(chance)), SIGNIFICANT)


def mine(shots: ExperimentShots) -> Mined:
    """The significant syndromes of an experiment."""
    mined = _Miner(WindowMeter(shots)).run()
    syndromes = np.vstack([mined.syndromes, clustered_syndromes(shots)])
    return mined._replace(syndromes=syndromes[distinct(syndromes)])


def z_scores(left: np.ndarray, rates: WindowRates) -> np.ndarray:
    """The significance of what is `left` of some rates, once known errors are taken out."""
    explained = np.maximum(rates.values - left, 0)
    return evidence(left, rates.base + rates.slope * LEFTOVER * explained, rates.slope)


def light_products(mined: Mined) -> Products:
    """The pairs of bits that no syndrome found holds together."""
    holds = unpack_bits(mined.syndromes, len(mined.singles)).astype(np.float32)
    i, j = np.nonzero(np.triu(np.isfinite(mined.pairs.base) & (holds.T @ holds == 0), 1))
    values, base = (array[i, j].astype(float) for array in mined.pairs[:2])
    light = mined.singles - mined.heavy
    products = light[i] * light[j]
    return Products(values, base, products, mined.singles[i] * mined.singles[j] - products)


def heavy_products(shots: ExperimentShots, mined: Mined) -> Products:
    """A few bits of each of the largest heavy syndromes, together with each bit in none."""
    holds = unpack_bits(mined.syndromes, len(mined.singles)).astype(bool)
    holds = holds[holds.sum(axis=1) >= LEAST_WINDOW][:_CORE]
    if not len(holds):
        return Products(*np.empty((3, 0)))
    meter, cores = WindowMeter(shots), np.array([np.flatnonzero(row)[:_CORE] for row in holds])
    which, others = np.nonzero(~holds & ~holds.any(axis=0) & (mined.heavy == 0) & shots.live)
    rates = meter.window_rates(np.column_stack([cores[which], others]))
    products = meter.window_rates(cores).values[which] * mined.singles[others]
    return Products(rates.values, rates.base, products)


class _Miner:
    """Grows many seeds side by side, a wave at a time, since a step for one costs as much."""

    def __init__(self, meter: WindowMeter) -> None:
        self._meter, self._n = meter, meter.n
        self._pairs = pairs = meter.pair_rates()
        self._left, self._z = pairs.values.copy(), z_scores(pairs.values, pairs)
        self._inverse_noise = (pairs.base + pairs.slope * np.abs(pairs.values)) ** -0.5
        self._rates = np.zeros(_SYNDROMES + _SYNDROMES_A_BIT * self._n)
        self._holders = np.zeros((self._n, word_count(len(self._rates))), np.uint64)
        self._places: dict[bytes, int] = {}

    def run(self) -> Mined:
        level, unresolved = seed_level(self._n), 0
        seeds = np.argwhere(np.triu(self._z > level))
        seeds = seeds[np.argsort(-self._left[tuple(seeds.T)], kind="stable")]
        while len(seeds := seeds[self._z[tuple(seeds.T)] > level]):
            room = len(self._rates) - len(self._places)
            if unresolved >= _MOST_UNRESOLVED or not room:
                return self._result(level, gave_up=True)
            wave = self._unrelated(seeds, level)[:room]
            holds, rates = self._grow(seeds[wave])
            # A seed that a stronger one's syndrome turns out to hold must be grown afresh.
            first, second = seeds[wave].T
            counts = ~np.triu(holds[:, first] & holds[:, second], 1).any(axis=0)
            resolved = counts & holds.any(axis=1)
            unresolved += int((counts & ~resolved).sum())
            # One that gave something new may hold more.
            counts[resolved] = ~self._record(holds[resolved], rates[resolved])
            seeds = np.delete(seeds, wave[counts], axis=0)
        return self._result(level, gave_up=unresolved > 0)

    def _unrelated(self, seeds: np.ndarray, level: float) -> np.ndarray:
        """The places of seeds, strongest first, no two of which seem to be in one syndrome."""
        places, best = np.arange(len(seeds)), np.full(self._n, len(seeds))
        np.minimum.at(best, seeds.ravel(), places.repeat(2))
        places = np.flatnonzero((best[seeds[:, 0]] == places) & (best[seeds[:, 1]] == places))
        first, second = seeds[places].T
        near = (self._z[first] > level) & (self._z[second] > level)
        return places[~np.triu(near[:, first] & near[:, second], 1).any(axis=0)]

    def _grow(self, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each seed (k, 2), a heaviest unexplained syndrome (k, n) that holds it, and its rate.

        The row is empty where the errors are too tangled to resolve.
        """
        holds, growing, windows = (
            np.zeros((len(seeds), self._n), bool),
            np.arange(len(seeds)),
            seeds,
        )
        holds[growing[:, None], seeds] = True
        rates, bases = (x[tuple(seeds.T)].astype(float) for x in (self._left, self._pairs.base))
        while len(growing):
            which, others = self._likely(windows, rates[growing])
            owner, tried = growing[which], np.column_stack([windows[which], others])
            measured = self._meter.window_rates(tried, spread=False)
            known = self._holders[:, : word_count(len(self._places))]
            window, filler = fillers(tried, np.ascontiguousarray(known))
            left = measured.values - np.bincount(window, self._rates[filler], len(tried))
            z, gap = z_scores(left, measured), rates[owner] - left
            noise = LEFTOVER * np.maximum(measured.values, 0) + np.abs(gap)
            noise = np.sqrt(measured.base + bases[owner] + measured.slope * noise)
            joins = z > _JOINS
            splits = joins & (gap > _JOINS * noise)
            is_joined, is_split = (np.bincount(owner, x, len(seeds)) > 0 for x in (joins, splits))
            if windows.shape[1] >= _CORE:
                always = (is_joined & ~is_split)[owner] & (left > rates[owner] / 2) & (z > HINT)
                holds[owner[always], others[always]] = True
                joins = splits
            if windows.shape[1] >= WIDEST_WINDOW - 1:
                holds[is_split] = False
                break
            # A window takes the bit that splits off most of it, or else the surest.
            options = np.flatnonzero(np.where(is_split[owner], splits, joins))
            options = options[np.argsort(-np.where(splits, left, z)[options], kind="stable")]
            growing, first = np.unique(owner[options], return_index=True)
            best = options[first]
            windows, holds[growing, others[best]] = tried[best], True
            rates[growing], bases[growing] = left[best], measured.base[best]
        return holds, rates

    def _likely(self, windows: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each window and bit that may flip together, as the bit's pairs with the window show."""
        z, size = self._z[windows.T], windows.shape[1]
        total = z.sum(axis=0)
        if size == 2:
            likely = (z.min(axis=0) > 1) & (total > SIGNIFICANT)
        else:
            # A bit needs a hint of evidence, unless it might lack that and yet always flip.
            expected = self._inverse_noise[windows.T].sum(axis=0) * rates[:, None].astype(z.dtype)
            likely = total > np.clip(
                expected - CLEAR * size**0.5, _FAINTEST * size, HINT * size**0.5
            )
        likely[np.arange(len(windows)), windows.T] = False
        return np.divmod(np.flatnonzero(likely), self._n)

    def _record(self, holds: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Takes syndromes (k, n) out of their pairs, and says which are new."""
        count, known = len(self._places), self._places
        keys = (row.tobytes() for row in pack_bits(holds))
        places = np.array([known.setdefault(key, len(known)) for key in keys], int)
        owners, bits = np.divmod(np.flatnonzero(holds), self._n)
        marks = np.uint64(1) << (places[owners] % 64).astype(np.uint64)
        np.bitwise_or.at(self._holders, (bits, places[owners] // 64), marks)
        np.add.at(self._rates, places, rates)
        which, others = np.divmod(np.flatnonzero(holds[owners]), self._n)
        pairs = bits[which], others
        np.subtract.at(self._left, pairs, rates[owners[which]].astype(np.float32))
        values, base, slope, _ = self._pairs
        theirs = WindowRates(values[pairs], base[pairs], slope[pairs], _)
        self._z[pairs] = z_scores(self._left[pairs], theirs)
        return places >= count

    def _result(self, level: float, *, gave_up: bool) -> Mined:
        diffuse = np.zeros(self._n)
        if gave_up:
            tangled = self._z > level
            # An error too tangled to resolve has more bits than the widest window.
            for bit in np.flatnonzero(tangled.sum(axis=1) >= WIDEST_WINDOW - 1):
                diffuse[bit] = np.median(self._left[bit, tangled[bit]])
        singles = self._meter.window_rates(np.arange(self._n)[:, None], spread=False).values
        syndromes = np.frombuffer(b"".join(self._places), np.uint64).reshape(
            -1, word_count(self._n)
        )
        is_heavy = np.flatnonzero(np.bitwise_count(syndromes).sum(axis=1) >= LEAST_WINDOW)
        heavy = self._rates[is_heavy] @ unpack_bits(syndromes[is_heavy], self._n)
        return Mined(syndromes, singles, self._pairs, diffuse, heavy)
