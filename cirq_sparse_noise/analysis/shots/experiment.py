"""A dataset's shots, sorted by experiment and cut down to the bits that carry signal."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cirq_sparse_noise._support.levels import CLEAR
from cirq_sparse_noise.analysis.shots.rotation_correction import Correction
from cirq_sparse_noise.pauli.packed import pack
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.record import Record

# Sequences are pooled into at most so many groups, whose spread goes into the error bars.
_GROUPS = 8

# With under 100 shots, a polarization counts as signal from here, though it is not yet clear.
_PLAINLY_LARGE = 0.4


@dataclass(frozen=True)
class ExperimentShots:
    """One experiment's shots.

    Attributes:
        number: Its place in the design.
        lengths: (lengths,), ascending.
        records: Its circuits at each length, in the order run.
        groups: The group of each of those circuits. Groups are independent repeats.
        flips: For each length, (circuits, dataset's qubits): how often each bit flipped.
        columns: (n,), the dataset's bits that are in use.
        live: (n,) bool. The other bits read as zero.
        generators: Packed (n, 2 * words), on the qubits in use.
        correction: If rotations were found, what every sum over the records must pass through.
            `flips` already has.
    """

    number: int
    lengths: np.ndarray
    records: list[list[Record]]
    groups: list[np.ndarray]
    flips: list[np.ndarray]
    columns: np.ndarray
    live: np.ndarray
    generators: np.ndarray
    correction: Correction | None = None

    def blocks(self) -> list[list[list[np.ndarray]]]:
        """The packed syndromes of each length, group and circuit."""
        count = 1 + max(groups.max() for groups in self.groups)
        return [
            [[records[i].syndromes for i in np.flatnonzero(groups == g)] for g in range(count)]
            for records, groups in zip(self.records, self.groups, strict=True)
        ]

    def shot_counts(self) -> np.ndarray:
        """The shots (lengths, groups)."""
        return self._counts

    @functools.cached_property
    def _counts(self) -> np.ndarray:
        return np.array([[sum(map(len, block)) for block in row] for row in self.blocks()])

    def polarizations(self) -> np.ndarray:
        """The mean of (-1)^bit, shape (lengths, n)."""
        flips = np.array([flips.sum(axis=0)[self.columns] for flips in self.flips])
        return 1 - 2 * flips / self.shot_counts().sum(axis=1, keepdims=True)


def sort_shots(dataset: Dataset) -> list[ExperimentShots]:
    """Every experiment that has at least two lengths, with its bits that have no signal off."""
    n = len(dataset.qubits)
    sorted_records: dict[int, dict[int, list[Record]]] = collections.defaultdict(dict)
    for record in dataset._records:
        if not record.pilot and len(record.syndromes):
            sorted_records[record.experiment].setdefault(record.length, []).append(record)
    experiments = []
    for number, by_length in sorted(sorted_records.items()):
        if len(by_length) < 2:
            continue
        records = [by_length[length] for length in sorted(by_length)]
        shots = ExperimentShots(
            number=number,
            lengths=np.array(sorted(by_length)),
            records=records,
            groups=_groups(records),
            flips=[np.array([_flip_counts(r.syndromes)[:n] for r in row]) for row in records],
            columns=np.arange(n),
            live=np.ones(n, bool),
            generators=np.empty(0),
        )
        live = is_clear(shots.polarizations(), shots.shot_counts().sum(axis=1)[:, None])
        experiments.append(dataclasses.replace(shots, live=live[0] & live[1:].any(axis=0)))
    return experiments


def restrict(
    dataset: Dataset, experiments: Sequence[ExperimentShots], kept: np.ndarray
) -> list[ExperimentShots]:
    """The experiments as seen on the `kept` qubits: only stabilizers wholly on them count."""
    others = np.setdiff1d(np.arange(len(dataset.qubits)), kept)
    restricted = []
    for shots in experiments:
        generators = dataset.design.bases[shots.number].generators[kept]
        live = shots.live[kept] & ~generators[:, others].any(axis=1)
        if live.any():
            packed = pack(generators[:, kept] * live[:, None])
            restricted.append(
                dataclasses.replace(shots, columns=kept, live=live, generators=packed)
            )
    return restricted


def is_clear(polarization: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Whether a polarization measured with so many shots stands clear of zero."""
    return polarization > least_clear(shots)


def least_clear(shots: np.ndarray) -> np.ndarray:
    """The polarization above which `is_clear` holds."""
    return np.minimum(CLEAR / np.sqrt(shots), _PLAINLY_LARGE)


def _flip_counts(syndromes: np.ndarray) -> np.ndarray:
    """How often each bit is set. Eight counts share a word, and are taken before they overflow."""
    bits = np.unpackbits(syndromes.ravel(), bitorder="little").view(np.uint64)
    sums = np.add.reduceat(bits.reshape(len(syndromes), -1), np.arange(0, len(syndromes), 255))
    return np.ascontiguousarray(sums).view(np.uint8).sum(axis=0, dtype=float)


def _groups(records: list[list[Record]]) -> list[np.ndarray]:
    """Complementary pairs stay together, since lopsided readout cancels only between them."""
    pairs = [np.unique([r.pair for r in row], return_inverse=True)[1] for row in records]
    if min(ranks.max() for ranks in pairs) == 0:
        pairs = [np.arange(len(row)) for row in records]
    count = min(_GROUPS, *(ranks.max() + 1 for ranks in pairs))
    return [ranks % count for ranks in pairs]
