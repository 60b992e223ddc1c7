"""Syndrome rates with every bin measured, and the quick view of them that the search takes."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import HINT, SIGNIFICANT
from cirq_sparse_noise.analysis.rates.bins import Bins, Reach
from cirq_sparse_noise.analysis.rates.dense.light import LightParities
from cirq_sparse_noise.analysis.rates.dense.parity_tables import BinTable
from cirq_sparse_noise.analysis.rates.overlap import Overlap
from cirq_sparse_noise.analysis.rates.total import total_rate
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.packed import light_paulis, syndrome_images

# Peaks offered for matching, whose cost is the square of this.
_PEAKS = 64

# The quick score rounds to this many steps in a standard error, so that it fits in a byte.
_LEVELS = 32

# The most light parities in all experiments: enough for a linear design on 16 qubits.
_MOST_LIGHT = 20_000

# The bases differ in SPAM by about a fifth, which is as much as so many flips differ by chance.
_TELLING_FLIPS = 25

# Bin indices gathered at once, to stay in the processor's cache.
_CHUNK = 1 << 16


class DenseRates:
    """What `SyndromeRates` from shots and from an oracle share, when every bin is measured."""

    light: Sequence[LightParities] = ()

    def __init__(self, generators: np.ndarray, bins: Bins, overlap: Overlap) -> None:
        self.generators, self.overlap, self._bins = generators, overlap, bins
        n = generators.shape[1]
        # Looking at a bin costs nothing, so every Pauli on up to three qubits is looked at.
        pairs = light_paulis(n, 2)
        self.reach = Reach(light_paulis(n, 1), pairs, np.vstack([pairs, light_paulis(n, 3)]), 4)
        images = np.stack([syndrome_images(rows)[:, 0] for rows in generators], axis=1)
        self._syndromes = gf2.LinearMap(images.astype(np.int32))
        self._starts = bins.starts[:-1].astype(np.int32)

    def index(self, paulis: np.ndarray) -> np.ndarray:
        """Each packed Pauli's bin in each experiment."""
        index = self._syndromes(paulis)
        index += self._starts
        return index

    def observe(self, paulis: np.ndarray, believed: int) -> Bins:
        return dataclasses.replace(self._bins, index=self.index(paulis))

    def survey(self, bins: Bins, residual: np.ndarray, variance: np.ndarray) -> _Survey:
        return _Survey(self, residual, variance)

    def discovery_floor(self) -> float:
        size = int(self._bins.starts[1])
        if size <= 2 * _PEAKS:
            return 0.0
        level = max(-scipy.special.ndtri(_PEAKS / size), HINT)
        return float(level * np.sqrt(np.median(self._bins.base[1 :: 1 + size // 1000])))


class ShotTables(DenseRates):
    """`SyndromeRates` from the full transform of each experiment's shots."""

    def __init__(
        self, experiments: Sequence[ExperimentShots], tables: Sequence[BinTable], overlap: Overlap
    ) -> None:
        size = len(tables[0].values)
        singles = 1 << np.arange(len(experiments[0].live))
        counts = np.array([[shots.shot_counts().sum()] for shots in experiments])
        base = np.array([table.base for table in tables])
        base[:, singles] = _shrunk_to_median(base[:, singles] * counts, experiments) / counts
        base = base.ravel()
        base[::size] = np.inf  # The zero syndrome takes what the others leave, so it adds nothing.
        deviations = np.zeros((max(len(t.deviations) for t in tables), len(base)), np.float32)
        for start, table in zip(itertools.count(0, size), tables, strict=False):
            deviations[: len(table.deviations), start : start + size] = table.deviations
        bins = Bins(
            index=np.empty(0),
            values=np.concatenate([table.values for table in tables]),
            base=base,
            slope=np.repeat([table.slope for table in tables], size),
            starts=size * np.arange(len(tables) + 1),
            deviations=deviations,
        )
        super().__init__(np.stack([shots.generators for shots in experiments]), bins, overlap)
        self._experiments = experiments
        light = [table.light for table in tables if table.light is not None]
        if len(light) == len(tables) and sum(len(part.values) for part in light) <= _MOST_LIGHT:
            spam = _shrunk_to_median(np.array([part.spam_flips() for part in light]), experiments)
            self.light = [part.with_spam_flips(row) for part, row in zip(light, spam, strict=True)]

    def total(
        self, members: np.ndarray, rates: np.ndarray, covariance: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[float, float]:
        # Errors too faint to fit stay in bins of their own, and act on two qubits or more.
        lacking = (2, self.generators.shape[1])
        return total_rate(self._experiments, self.overlap, members, rates, covariance, lacking)


def _shrunk_to_median(values: np.ndarray, experiments: Sequence[ExperimentShots]) -> np.ndarray:
    """Values (experiments, n) that grow with each bit's SPAM, drawn towards that bit's median.

    A variance from few flips is low where chance gave few at the shortest length, which is where
    the rate comes out high. Weighted by it, every single-qubit rate would be too large. A value
    that rests on k flips keeps the share k / (k + `_TELLING_FLIPS`) of its distance from the median
    over the experiments.
    """
    flips = np.array([shots.flips[0].sum(axis=0)[shots.columns] for shots in experiments])
    known = np.isfinite(values) & np.array([shots.live for shots in experiments])
    typical = np.ma.median(np.ma.masked_array(values, ~known), axis=0).filled(0)
    own = np.where(known, np.maximum(flips, 0) / (np.maximum(flips, 0) + _TELLING_FLIPS), 1)
    return own * values + (1 - own) * typical


class _Survey:
    def __init__(self, rates: DenseRates, residual: np.ndarray, variance: np.ndarray) -> None:
        self._rates = rates
        z = residual.astype(np.float32)
        z /= np.sqrt(variance, dtype=np.float32)
        self._z = z.reshape(len(rates.generators), -1)
        # A byte for each bin keeps the whole table in the processor's cache.
        self._levels = np.rint(z.clip(-SIGNIFICANT, SIGNIFICANT) * _LEVELS).astype(np.int8)

    def score(self, paulis: np.ndarray) -> np.ndarray:
        sums = np.empty(len(paulis), np.int32)
        step = max(_CHUNK // len(self._z), 1)
        for start in range(0, len(paulis), step):
            index = self._rates.index(paulis[start : start + step])
            levels = self._levels.take(index, mode="wrap")
            sums[start : start + step] = levels.sum(axis=1, dtype=np.int32)
        return sums / (_LEVELS * np.sqrt(len(self._z)))

    def plausible(self, members: np.ndarray) -> np.ndarray:
        return np.ones(members.shape[1], bool)

    def peaks(self, experiment: int) -> np.ndarray:
        z = self._z[experiment]
        high = np.flatnonzero(z > HINT)
        return high[np.argsort(-z[high], kind="stable")[:_PEAKS], None].astype(np.uint64)

    def unscored(self, light: np.ndarray) -> np.ndarray:
        return light[:0]
