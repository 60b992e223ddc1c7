"""The sparse route: syndrome rates of a wide device, with nothing of size 2^n."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np

from cirq_sparse_noise._support.executors import ordered_map
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.analysis.rates.bins import Bins, Reach, least_rate
from cirq_sparse_noise.analysis.rates.overlap import Overlap
from cirq_sparse_noise.analysis.rates.sparse.expected import expected_polarizations
from cirq_sparse_noise.analysis.rates.sparse.mining import Mined, mine, seed_level
from cirq_sparse_noise.analysis.rates.sparse.nested import NestedBins
from cirq_sparse_noise.analysis.rates.sparse.survey import SparseSurvey
from cirq_sparse_noise.analysis.rates.sparse.syndrome_table import SyndromeTable
from cirq_sparse_noise.analysis.rates.total import total_rate
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.pauli.bitsets import combined, set_bits, unpack_bits
from cirq_sparse_noise.pauli.hashing import linear_hashes
from cirq_sparse_noise.pauli.packed import light_paulis, siblings, supports, syndrome_images

# Bit-sliced copies of the shots are kept up to this many bytes; past it they are made on demand.
_SLICED_BYTES = 1 << 28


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
        images: (experiments, bits of a packed Pauli, words), the packed syndrome of each bit.
        telltale_bits: (experiments, 3n), a bit that each single-qubit error flips, or else n.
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
        self.images = np.stack([syndrome_images(rows) for rows in self.generators])
        self.telltale_bits = self._telltale_bits()
        self.hash_images = linear_hashes(self.images).T.copy()
        size = (
            sum(shots.shot_counts().sum() for shots in experiments) * len(experiments[0].live) / 8
        )
        expected = expected_polarizations(experiments)
        self.tables = [
            SyndromeTable(shots, mined, overlap, own, keep_sliced=size <= _SLICED_BYTES)
            for shots, mined, own in zip(experiments, found, expected, strict=True)
        ]

    def _telltale_bits(self) -> np.ndarray:
        n = self.generators.shape[1]
        bits, own, rows = set_bits(light_paulis(n, 1)), np.arange(3 * n) // 3, []
        for images in self.images:
            flips = unpack_bits(combined(images, bits, 3 * n), n + 1)
            flips[:, n] = 1
            rows.append(np.where(flips[np.arange(3 * n), own], own, flips.argmax(axis=1)))
        return np.array(rows)

    def observe(self, paulis: np.ndarray, believed: int) -> Bins:
        bits = set_bits(paulis)
        tables = [
            table.measure(combined(images, bits, len(paulis)), believed, len(self.tables))
            for table, images in zip(self.tables, self.images, strict=True)
        ]
        return NestedBins.of(tables)

    def survey(self, bins: Bins, residual: np.ndarray, variance: np.ndarray) -> SparseSurvey:
        assert isinstance(bins, NestedBins)
        return SparseSurvey(self, bins, residual, variance)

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
