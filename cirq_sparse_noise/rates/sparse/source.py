"""The sparse route: syndrome rates of a wide device, with nothing of size 2^n."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special

from cirq_sparse_noise._support.executors import ordered_map
from cirq_sparse_noise._support.levels import (
    HINT,
    SIGNIFICANT,
)
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.pauli.hashing import linear_hashes
from cirq_sparse_noise.pauli.packed import (
    bit_matrix,
    combined,
    light_paulis,
    set_bits,
    siblings,
    supports,
    syndrome_images,
    unpack_bits,
)
from cirq_sparse_noise.rates.bins import Bins, Reach, least_rate
from cirq_sparse_noise.rates.overlap import Overlap
from cirq_sparse_noise.rates.shots import ExperimentShots
from cirq_sparse_noise.rates.sparse.expected import expected_polarizations
from cirq_sparse_noise.rates.sparse.mining import Mined, mine, seed_level
from cirq_sparse_noise.rates.sparse.nested import NestedBins
from cirq_sparse_noise.rates.sparse.syndrome_table import SyndromeTable
from cirq_sparse_noise.rates.sparse.windows import LEFTOVER
from cirq_sparse_noise.rates.total import total_rate

# Bit-sliced copies of the shots are kept up to this many bytes; past it they are made on demand.
_SLICED_BYTES = 1 << 28

# Peaks offered for matching: a few for each qubit of a large chip.
_PEAKS = 1500

# The quick score of pairs lets about this many through by chance, and at most so many a qubit.
_CHANCE_PAIRS, _PAIRS_A_QUBIT = 60, 20

# Rows of the table of all pairs that are summed at once, so that they stay in cache.
_ROWS = 48

# A two-qubit error flips at most this many bits in the package's pairwise bases.
_LIGHT_SYNDROME = 4


def mine_all(experiments: Sequence[ExperimentShots], executor: Executor | None) -> list[Mined]:
    """What each experiment shows by itself."""
    found = []
    # The kernels release the interpreter's lock, so a second thread pays.
    with (
        ThreadPoolExecutor(2) as threads,
        progress_bar("Finding syndromes", len(experiments), "experiments") as bar,
    ):
        for mined in ordered_map(mine, ((e,) for e in experiments), executor or threads):
            found.append(mined)
            bar.update()
    return found


class SparseRates:
    """`SyndromeRates` that measures a bin when it is asked for.

    Attributes:
        tables: What measures each experiment's bins.
        hash_images: (bits of a packed Pauli, experiments), the hash of each bit's syndrome.
    """

    light: Sequence[Any] = ()

    def __init__(
        self, experiments: Sequence[ExperimentShots], found: Sequence[Mined], overlap: Overlap
    ) -> None:
        self.generators = np.stack([shots.generators for shots in experiments])
        self.overlap, self._experiments, n = overlap, experiments, len(experiments[0].live)
        # Each bin costs a pass over the shots. The pairs that the design joins are the couplers.
        held = supports(self.generators).reshape(-1, self.generators.shape[2] // 2)
        coupled = siblings(held, n, 2)
        self.reach = Reach(light_paulis(n, 1), coupled, coupled[:0], 3)
        self._images = np.stack([syndrome_images(rows) for rows in self.generators])
        self.hash_images = linear_hashes(self._images).T.copy()
        size = (
            sum(shots.shot_counts().sum() for shots in experiments) * len(experiments[0].live) / 8
        )
        expected = expected_polarizations(experiments)
        self.tables = [
            SyndromeTable(shots, mined, overlap, own, keep_sliced=size <= _SLICED_BYTES)
            for shots, mined, own in zip(experiments, found, expected, strict=True)
        ]

    @functools.cached_property
    def telltale_bits(self) -> np.ndarray:
        """(experiments, 3n): a bit that each single-qubit error flips, or n if there is none."""
        n = self.generators.shape[1]
        bits, own, rows = set_bits(light_paulis(n, 1)), np.arange(3 * n) // 3, []
        for images in self._images:
            flips = unpack_bits(combined(images, bits, 3 * n), n + 1)
            flips[:, n] = 1
            rows.append(np.where(flips[np.arange(3 * n), own], own, flips.argmax(axis=1)))
        return np.array(rows)

    def observe(self, paulis: np.ndarray, believed: int) -> Bins:
        bits = set_bits(paulis)
        tables = [
            table.measure(combined(images, bits, len(paulis)), believed, len(self.tables))
            for table, images in zip(self.tables, self._images, strict=True)
        ]
        return NestedBins.of(tables)

    def survey(self, bins: Bins, residual: np.ndarray, variance: np.ndarray) -> _Survey:
        assert isinstance(bins, NestedBins)
        return _Survey(self, bins, residual, variance)

    def total(
        self, members: np.ndarray, rates: np.ndarray, covariance: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[float, float]:
        # An error that is not fitted passes for errors on each of its qubits.
        return total_rate(self._experiments, self.overlap, members, rates, covariance, (1, 2))

    def discovery_floor(self) -> float:
        """The rate at which a typical pair of bits starts the search for a heavy syndrome."""
        level = seed_level(self.generators.shape[1])
        floors = []
        for table in self.tables:
            _, base, slope, _ = table.mined.pairs
            if (usable := np.isfinite(base)).any():
                floors.append(least_rate(level, np.median(base[usable]), np.median(slope[usable])))
        return float(np.median(floors)) if floors else 0.0


class _Survey:
    def __init__(
        self, rates: SparseRates, bins: NestedBins, residual: np.ndarray, variance: np.ndarray
    ) -> None:
        self._rates, self._tables = rates, bins.tables
        self._left = np.split(residual, bins.starts[1:-1])
        self._z = np.split(residual / np.sqrt(variance), bins.starts[1:-1])
        self._lookups = []
        for table, z in zip(bins.tables, self._z, strict=True):
            keys = linear_hashes(table.syndromes)
            order = np.argsort(keys)
            self._lookups.append((keys[order], np.clip(z, -SIGNIFICANT, SIGNIFICANT)[order]))

    def score(self, paulis: np.ndarray) -> np.ndarray:
        total = np.zeros(len(paulis))
        hashes = combined(self._rates.hash_images, set_bits(paulis), len(paulis)).T
        for asked, (keys, z) in zip(hashes, self._lookups, strict=True):
            places = np.minimum(np.searchsorted(keys, asked), len(keys) - 1)
            total += np.where(keys[places] == asked, z[places], 0)
        # Bins too faint to be listed count for nothing here, so the listed ones count for more.
        return 2 * total / np.sqrt(len(hashes))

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
        for bit, both in zip(self._rates.telltale_bits, self._pair_residuals(), strict=True):
            both = np.pad(both, (0, 1))
            for start in range(0, 3 * n, _ROWS):
                rows = slice(start, start + _ROWS)
                sums[rows, start:] += both.take(bit[rows], axis=0).take(bit[start:], axis=1)
        z = sums.real / np.sqrt(np.maximum(sums.imag, 1e-30))
        level = -scipy.special.ndtri(min(_CHANCE_PAIRS / (z.size / 2), 0.1))
        first, second = np.nonzero(z > level)
        apart = np.flatnonzero(first // 3 < second // 3)
        best = apart[np.argsort(-z[first, second][apart], kind="stable")[: _PAIRS_A_QUBIT * n]]
        return singles[first[best]] ^ singles[second[best]]

    def _pair_residuals(self) -> Iterator[np.ndarray]:
        """For each experiment, (n, n): the weighted residual of each pair, and its weight as i."""
        for table, measured, left in zip(self._rates.tables, self._tables, self._left, strict=True):
            syndromes, values = measured.syndromes, measured.rates.values
            light = np.bitwise_count(syndromes).sum(axis=1) <= _LIGHT_SYNDROME
            holds = bit_matrix(syndromes, len(table.mined.singles))
            taken = (values - left * light).astype(np.float32)
            explained = (holds.T @ (scipy.sparse.diags_array(taken) @ holds)).toarray()
            pairs, singles = table.mined.pairs, table.mined.singles.astype(np.float32)
            missing = (1 - self._rates.overlap.light) * np.outer(singles, singles)
            residual = pairs.values - explained + missing
            root = 1 / np.sqrt(pairs.base + LEFTOVER * pairs.slope * np.maximum(explained, 0))
            both = np.empty(root.shape, np.complex64)
            both.real = np.clip(residual * root, -SIGNIFICANT, SIGNIFICANT) * root
            both.imag = root**2
            yield both
