"""Finding the syndromes that occur in one wide experiment, by growing them from pairs of bits.

Every error that flips two bits shows in their pair's rate. From the strongest unexplained pair a
window grows, one bit at a time, until each other bit flips with it always or never. The bits that
always do are one syndrome, whose rate is then taken out of all its pairs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import (
    CLEAR,
    SIGNIFICANT,
)
from cirq_sparse_noise.pauli.orbits import distinct
from cirq_sparse_noise.pauli.packed import pack_bits, unpack_bits
from cirq_sparse_noise.rates.bins import evidence
from cirq_sparse_noise.rates.overlap import Products
from cirq_sparse_noise.rates.shots import ExperimentShots
from cirq_sparse_noise.rates.sparse.clusters import clustered_syndromes
from cirq_sparse_noise.rates.sparse.windows import (
    LEAST_WINDOW,
    LEFTOVER,
    WIDEST_WINDOW,
    SlicedShots,
    WindowRates,
)

# A bit joins a window, or splits it, at this level. Each bit of a chip is tried for each window.
_JOINS = (SIGNIFICANT + CLEAR) / 2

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
    mined = _Miner(SlicedShots(shots)).run()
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
    sliced, cores = SlicedShots(shots), np.array([np.flatnonzero(row)[:_CORE] for row in holds])
    which, others = np.nonzero(~holds & ~holds.any(axis=0) & (mined.heavy == 0) & shots.live)
    rates = sliced.window_rates(np.column_stack([cores[which], others]))
    products = sliced.window_rates(cores).values[which] * mined.singles[others]
    return Products(rates.values, rates.base, products)


class _Miner:
    def __init__(self, shots: SlicedShots) -> None:
        self._shots, self._n = shots, len(shots.bits)
        self._pairs = shots.pair_rates()
        self._left = self._pairs.values.copy()
        most = _SYNDROMES + _SYNDROMES_A_BIT * self._n
        self._holds, self._rates = np.zeros((self._n, most), bool), np.zeros(most)
        self._places: dict[bytes, int] = {}

    def run(self) -> Mined:
        level, unresolved = seed_level(self._n), 0
        seeds = np.argwhere(np.triu(z_scores(self._left, self._pairs) > level))
        for seed in seeds[np.argsort(-self._left[tuple(seeds.T)], kind="stable")].tolist():
            is_new = True
            while is_new and self._pair_z(tuple(seed)) > level:
                if unresolved >= _MOST_UNRESOLVED or len(self._places) == len(self._rates):
                    return self._result(level, gave_up=True)
                grown = self._grow(seed)
                unresolved += grown is None
                is_new = grown is not None and self._record(*grown)
        return self._result(level, gave_up=unresolved > 0)

    def _pair_z(self, where: list[int] | tuple[int, ...]) -> np.ndarray:
        values, base, slope, _ = self._pairs
        return z_scores(self._left[where], WindowRates(values[where], base[where], slope[where], _))

    def _grow(self, seed: list[int]) -> tuple[list[int], float] | None:
        """A heaviest unexplained syndrome that holds the seed, and its rate; None if diffuse."""
        window, rate = list(seed), float(self._left[tuple(seed)])
        base = self._pairs.base[tuple(seed)]
        while True:
            # A bit that flips with the whole window shows in its pair with each bit of it.
            z = self._pair_z(window)
            likely = z.mean(axis=0) > 0.3
            if len(window) == 2:
                likely = (z.min(axis=0) > 1) & (z.sum(axis=0) > 3)
            likely[window] = False
            others = np.flatnonzero(likely)
            if not len(others):
                return window, rate
            rates = self._shots.window_rates(np.column_stack([[window] * len(others), others]))
            known = np.flatnonzero(self._holds[window, : len(self._places)].all(axis=0))
            left = rates.values - self._holds[np.ix_(others, known)] @ self._rates[known]
            z = z_scores(left, rates)
            joins = z > _JOINS
            if not joins.any():
                return window, rate
            gap = rate - left
            noise = LEFTOVER * rates.values.clip(0) + np.abs(gap)
            splits = joins & (gap > _JOINS * np.sqrt(rates.base + base + rates.slope * noise))
            if splits.any() and len(window) >= WIDEST_WINDOW - 1:
                return None
            if not splits.any() and len(window) >= _CORE:
                return window + others[(left > rate / 2) & (z > 2)].tolist(), rate
            best = (np.where(splits, left, -np.inf) if splits.any() else z).argmax()
            window.append(int(others[best]))
            rate, base = float(left[best]), rates.base[best]

    def _record(self, bits: list[int], rate: float) -> bool:
        """Takes a syndrome out of its pairs, and says whether it is new."""
        count = len(self._places)
        place = self._places.setdefault(np.sort(bits).tobytes(), count)
        self._holds[bits, place] = True
        self._rates[place] += rate
        self._left[np.ix_(bits, bits)] -= rate
        return place == count

    def _result(self, level: float, *, gave_up: bool) -> Mined:
        diffuse = np.zeros(self._n)
        if gave_up:
            tangled = z_scores(self._left, self._pairs) > level
            # An error too tangled to resolve has more bits than the widest window.
            for bit in np.flatnonzero(tangled.sum(axis=1) >= WIDEST_WINDOW - 1):
                diffuse[bit] = np.median(self._left[bit, tangled[bit]])
        singles = self._shots.window_rates(np.arange(self._n)[:, None]).values
        syndromes = pack_bits(self._holds[:, : len(self._places)].T)
        heavy = self._holds @ (self._rates * (self._holds.sum(axis=0) >= LEAST_WINDOW))
        return Mined(syndromes, singles, self._pairs, diffuse, heavy)
