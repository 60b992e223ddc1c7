"""The sparse route: syndrome rates of a wide device, with nothing of size 2^n."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.special

from cirq_sparse_noise._support.executors import ordered_map
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.pauli.gf2 import LinearMap
from cirq_sparse_noise.pauli.packed import (
    fingerprints,
    light_paulis,
    set_bits,
    syndrome_images,
    unpack_bits,
)
from cirq_sparse_noise.rates.bins import SCORE_CLIP, Bins
from cirq_sparse_noise.rates.independence import Pairs, are_independent
from cirq_sparse_noise.rates.shots import ExperimentShots
from cirq_sparse_noise.rates.sparse.mining import Mined, mine, seed_level
from cirq_sparse_noise.rates.sparse.syndrome_table import Measured, SyndromeTable
from cirq_sparse_noise.rates.sparse.windows import LEFTOVER

# Bit-sliced copies of the shots are kept up to this many bytes; past it they are made on demand.
_SLICED_BYTES = 1 << 28

# Hidden pairs are allowed for only if pairs of bits show it at this many standard errors.
_HIDDEN_LEVEL = 4.0

# Peaks offered for matching: at most so many, at this many standard errors or more.
_PEAKS, _PEAK_LEVEL = 1500, 2.5

# The quick score of pairs lets about this many through by chance, and at most so many a qubit.
_CHANCE_PAIRS, _PAIRS_A_QUBIT = 60, 20

# The total rate is bounded from so many experiments, each with at least so many clean shots.
_BOUNDING_EXPERIMENTS, _LEAST_CLEAN = 5, 30

# A third of the errors commute with a product basis, and some flips undo others.
_TOTAL_OVER_FLIPS = 1.9

# A two-qubit error flips at most this many bits in the package's pairwise bases.
_LIGHT_SYNDROME = 4


@dataclass(frozen=True)
class _SparseBins(Bins):
    tables: Sequence[Measured] = ()


class SparseRates:
    """`SyndromeRates` that measures a bin when it is asked for.

    Attributes:
        diffuse: The rate of errors on many bits that are too varied to list.
        most_total: A rough upper bound on the total rate of error, which no decoding went into.
        faded_pairs: The share of the pairs of live bits whose parity has no signal.
        tables: What measures each experiment's bins.
        hash_map: From packed Paulis to a hash of their syndrome in each experiment.
    """

    is_dense = False
    holds_identity = False

    def __init__(
        self,
        experiments: Sequence[ExperimentShots],
        exclusive: bool | None,
        executor: Executor | None = None,
    ) -> None:
        self.generators = np.stack([shots.generators for shots in experiments])
        self._images = np.stack([syndrome_images(rows) for rows in self.generators])
        self.hash_map = LinearMap(_linear_hashes(self._images).T.copy())
        found: list[Mined] = []
        # The kernels release the interpreter's lock, so a second thread pays.
        with (
            ThreadPoolExecutor(2) as threads,
            progress_bar("Finding syndromes", len(experiments), "experiments") as bar,
        ):
            for mined in ordered_map(mine, ((e,) for e in experiments), executor or threads):
                found.append(mined)
                bar.update()
        self.exclusive = not are_independent(map(_pairs, found)) if exclusive is None else exclusive
        pairs = sum(int(shots.live.sum()) * (int(shots.live.sum()) - 1) for shots in experiments)
        clear = sum(np.isfinite(mined.pairs.base).sum() for mined in found)
        self.faded_pairs = 1 - clear / pairs if pairs else 0.0
        self.most_total = _most_total(experiments)
        # A random pattern flips a given pair of its bits one time in four.
        self.diffuse = 4 * float(np.median([mined.diffuse.max() for mined in found]))
        size = (
            sum(shots.shot_counts().sum() for shots in experiments) * len(experiments[0].live) / 8
        )
        self.tables = [
            SyndromeTable(shots, mined, self.exclusive, keep_sliced=size <= _SLICED_BYTES)
            for shots, mined in zip(experiments, found, strict=True)
        ]

    @functools.cached_property
    def telltale_bits(self) -> np.ndarray:
        """(experiments, 3n): a bit that each single-qubit error flips, or n if there is none."""
        n = self.generators.shape[1]
        bits, own, rows = set_bits(light_paulis(n, 1)), np.arange(3 * n) // 3, []
        for images in self._images:
            flips = unpack_bits(_combine(images, bits, 3 * n), n + 1)
            flips[:, n] = 1
            rows.append(np.where(flips[np.arange(3 * n), own], own, flips.argmax(axis=1)))
        return np.array(rows)

    def observe(self, paulis: np.ndarray, believed: int) -> Bins:
        bits = set_bits(paulis)
        tables = [
            table.measure(_combine(images, bits, len(paulis)), believed, len(self.tables))
            for table, images in zip(self.tables, self._images, strict=True)
        ]
        starts = np.concatenate([[0], np.cumsum([len(t.syndromes) for t in tables])])
        deviations = np.zeros((max(t.rates.deviations.shape[1] for t in tables), starts[-1]))
        for start, table in zip(starts, tables, strict=False):
            part = table.rates.deviations.T
            deviations[: len(part), start : start + part.shape[1]] = part
        return _SparseBins(
            np.column_stack([t.places for t in tables]) + starts[:-1],
            values=np.concatenate([t.rates.values for t in tables]),
            base=np.concatenate([t.rates.base for t in tables]),
            slope=np.concatenate([t.rates.slope for t in tables]),
            starts=starts,
            deviations=deviations,
            tables=tables,
        )

    def survey(self, bins: Bins, residual: np.ndarray, variance: np.ndarray) -> _Survey:
        assert isinstance(bins, _SparseBins)
        return _Survey(self, bins, residual, variance)

    def hidden_pairs(self, bins: Bins) -> float:
        """The h for which errors too rare to list strike two qubits at h times both their rates.

        They pass for errors on single qubits. It is zero unless it is significant.
        """
        assert isinstance(bins, _SparseBins)
        found = [table.mined for table in self.tables]
        slope, stderr = _pair_trend(found, [t.syndromes[: t.listed] for t in bins.tables])
        slope += self.exclusive
        return slope if slope > _HIDDEN_LEVEL * stderr else 0.0

    def discovery_floor(self) -> float:
        """The rate at which a typical pair of bits starts the search for a heavy syndrome."""
        level = seed_level(self.generators.shape[1])
        floors = []
        for table in self.tables:
            _, base, slope, _ = table.mined.pairs
            if (usable := np.isfinite(base)).any():
                half = level**2 * np.median(slope[usable]) / 6
                floors.append(half + np.sqrt(half**2 + level**2 * np.median(base[usable])))
        return float(np.median(floors)) if floors else 0.0


class _Survey:
    def __init__(
        self, rates: SparseRates, bins: _SparseBins, residual: np.ndarray, variance: np.ndarray
    ) -> None:
        self._rates, self._tables = rates, bins.tables
        self._left = np.split(residual, bins.starts[1:-1])
        self._z = np.split(residual / np.sqrt(variance), bins.starts[1:-1])
        self._lookups = []
        for table, z in zip(bins.tables, self._z, strict=True):
            keys = _linear_hashes(table.syndromes)
            order = np.argsort(keys)
            self._lookups.append((keys[order], np.clip(z, -SCORE_CLIP, SCORE_CLIP)[order]))

    def score(self, paulis: np.ndarray) -> np.ndarray:
        total = np.zeros(len(paulis))
        hashes = self._rates.hash_map(paulis).T
        for asked, (keys, z) in zip(hashes, self._lookups, strict=True):
            places = np.minimum(np.searchsorted(keys, asked), len(keys) - 1)
            total += np.where(keys[places] == asked, z[places], 0)
        # Bins too faint to be listed count for nothing here, so the listed ones count for more.
        return 2 * total / np.sqrt(len(hashes))

    def peaks(self, experiment: int) -> np.ndarray:
        z = self._z[experiment]
        high = np.flatnonzero(z > _PEAK_LEVEL)
        return self._tables[experiment].syndromes[
            high[np.argsort(-z[high], kind="stable")[:_PEAKS]]
        ]

    def pairs(self) -> np.ndarray:
        """Scores each product of two single-qubit errors by one bit that each of them flips."""
        n = self._rates.generators.shape[1]
        singles = light_paulis(n, 1)
        sums = np.zeros((3 * n, 3 * n), np.complex64)
        for bit, both in zip(self._rates.telltale_bits, self._pair_residuals(), strict=True):
            sums += np.pad(both, (0, 1)).take(bit, axis=0).take(bit, axis=1)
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
            holds = table.membership(syndromes)
            taken = (values - left * light).astype(np.float32)
            explained = (holds.T @ (scipy.sparse.diags_array(taken) @ holds)).toarray()
            pairs, singles = table.mined.pairs, table.mined.singles.astype(np.float32)
            residual = pairs.values - explained + self._rates.exclusive * np.outer(singles, singles)
            root = 1 / np.sqrt(pairs.base + LEFTOVER * pairs.slope * np.maximum(explained, 0))
            both = np.empty(root.shape, np.complex64)
            both.real = np.clip(residual * root, -SCORE_CLIP, SCORE_CLIP) * root
            both.imag = root**2
            yield both


def _most_total(experiments: Sequence[ExperimentShots]) -> float:
    """From how fast shots without any flip grow rare; infinite if there are too few of them."""
    rates, variances = [], []
    for shots in experiments[:_BOUNDING_EXPERIMENTS]:
        bits = np.zeros(8 * shots.records[0][0].syndromes.shape[1], bool)
        bits[shots.columns[shots.live]] = True
        mask, span = np.packbits(bits, bitorder="little"), shots.lengths[1] - shots.lengths[0]
        clean = np.array(
            [
                sum((~(r.syndromes & mask).any(axis=1)).sum() for r in row)
                for row in shots.records[:2]
            ]
        )
        if clean.min() < _LEAST_CLEAN:
            return np.inf
        shares = clean / shots.shot_counts()[:2].sum(axis=1)
        rates.append(np.log(shares[0] / shares[1]) / span)
        variances.append(((1 - shares + 1 / clean) / clean).sum() / span**2)
    return _TOTAL_OVER_FLIPS * float(np.mean(rates) + 4 * np.sqrt(sum(variances)) / len(rates))


def _pairs(mined: Mined) -> Pairs:
    i, j = np.nonzero(np.triu(np.isfinite(mined.pairs.base), 1))
    values, base = (array[i, j].astype(float) for array in mined.pairs[:2])
    return Pairs(values, base, mined.singles[i] * mined.singles[j])


def _pair_trend(found: Sequence[Mined], listed: Sequence[np.ndarray]) -> tuple[float, float]:
    """The slope of unlisted pairs' rates against the product of their bits', and its error."""
    pull = information = 0.0
    for mined, syndromes in zip(found, listed, strict=True):
        holds = scipy.sparse.csr_array(unpack_bits(syndromes, len(mined.singles)).astype(bool))
        weights = np.where((holds.T @ holds).toarray(), 0, 1 / mined.pairs.base)
        products = np.outer(mined.singles, mined.singles)
        pull += (weights * products * mined.pairs.values).sum() / 2
        information += (weights * products**2).sum() / 2
    return (pull / information, information**-0.5) if information else (0.0, np.inf)


def _combine(images: np.ndarray, bits: tuple[np.ndarray, np.ndarray], count: int) -> np.ndarray:
    """For each of `count` rows, the XOR of the images of its set bits."""
    out = np.zeros((count, *images.shape[1:]), images.dtype)
    rows, starts = np.unique(bits[0], return_index=True)
    if len(rows):
        out[rows] = np.bitwise_xor.reduceat(images[bits[1]], starts)
    return out


def _linear_hashes(syndromes: np.ndarray) -> np.ndarray:
    """A 64-bit hash of packed syndromes (..., words) that commutes with XOR."""
    flat = syndromes.reshape(-1, syndromes.shape[-1])
    salts = fingerprints(np.arange(64 * flat.shape[1], dtype=np.uint64)[:, None])
    return _combine(salts, set_bits(flat), len(flat)).reshape(syndromes.shape[:-1])
