"""The one container of shots, from which every estimate takes its parities.

A parity of some bits has the sign +1 in a shot if an even number of them flipped, and -1 if not.
Its polarization is the mean of that sign. Two things move a polarization that are no part of the
twirled noise, and every method here takes them out:

- Stray rotations, which the few sequences that ran do not twirl fully (`rotation_correction`).
- Lopsided readout, which leaves a part in parities of several bits that never decays (`lopsided`).

The rotations are fitted to the shots as sorted. `corrected_by` then gives the container that all
rates come from.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cirq_sparse_noise._support.levels import CLEAR
from cirq_sparse_noise.analysis.shots import counting, lopsided
from cirq_sparse_noise.analysis.shots.hashed import HashedSyndromes
from cirq_sparse_noise.analysis.shots.repeats import Repeats
from cirq_sparse_noise.analysis.shots.rotation_correction import Correction
from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.packed import pack
from cirq_sparse_noise.pauli.transform import wht
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.record import Record

if TYPE_CHECKING:
    from cirq_sparse_noise.analysis.shots.sliced import SlicedParities

# Sequences are pooled into at most so many groups, whose spread goes into the error bars.
_GROUPS = 8

# With under 100 shots, a polarization counts as signal from here, though it is not yet clear.
_PLAINLY_LARGE = 0.4

_NO_PAIRS = np.zeros((0, 2), np.intp)

# One layer's records, by experiment and then by length.
SortedRecords = dict[int, dict[int, list[Record]]]


@dataclass(frozen=True)
class ExperimentShots:
    """One experiment's shots. A `place` is the position of a length among `lengths`.

    Attributes:
        number: Its place in the design.
        lengths: (lengths,), ascending.
        records: Its circuits at each length, in the order run.
        groups: The group of each of those circuits. Groups are independent repeats.
        flips: For each length, (circuits, bits): how often each recorded bit flipped, corrected.
        columns: (n,), the recorded bits that are in use.
        live: (n,) bool. The other bits read as zero.
        generators: Packed (n, 2 * words), on the qubits in use.
        correction: For the stray rotations that were found, if any.
        leanings: What lopsided readout adds, at the lengths where that matters.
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
    leanings: Sequence[lopsided.Leanings] = ()

    @classmethod
    def of(cls, by_length: Mapping[int, list[Record]], bits: int) -> ExperimentShots:
        """The records of one experiment, with all of their bits in use."""
        records = [by_length[length] for length in sorted(by_length)]
        counts = ([counting.flip_counts(r.syndromes)[:bits] for r in row] for row in records)
        return cls(
            number=records[0][0].experiment,
            lengths=np.array(sorted(by_length)),
            records=records,
            groups=_groups(records),
            flips=list(map(np.array, counts)),
            columns=np.arange(bits),
            live=np.ones(bits, bool),
            generators=np.empty(0),
        )

    @classmethod
    def of_detectors(
        cls, records: Sequence[Record], detectors: counting.Detectors
    ) -> ExperimentShots:
        """The twirls of one Clifford circuit, as an experiment of one length.

        Its bits are the circuit's detectors: sets of measured bits whose parity is fixed.
        """
        by_length = {records[0].length: counting.as_detectors(records, detectors)}
        return cls.of(by_length, len(detectors))

    def corrected_by(self, correction: Correction) -> ExperimentShots:
        """The same shots, handing out parities as the full twirl would give them."""
        flips = [row.astype(float) for row in self.flips]
        for place, row in enumerate(flips):
            shots = self.circuit_shots(place)[:, None]
            sums = correction.of_circuits(place, shots - 2 * row[:, self.columns], _NO_PAIRS)
            row[:, self.columns] = (shots - sums) / 2
        return _with_leanings(dataclasses.replace(self, flips=flips, correction=correction))

    def _blocks(self) -> list[list[list[np.ndarray]]]:
        """The packed syndromes of each length, group and circuit, as measured."""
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
        return np.array([[sum(map(len, block)) for block in row] for row in self._blocks()])

    def circuit_shots(self, place: int) -> np.ndarray:
        """The shots (circuits,) at one length."""
        return np.array([len(record.syndromes) for record in self.records[place]])

    def polarizations(self) -> np.ndarray:
        """(lengths, n): the polarization of each bit in use."""
        flips = np.array([flips.sum(axis=0)[self.columns] for flips in self.flips])
        return 1 - 2 * flips / self.shot_counts().sum(axis=1, keepdims=True)

    def circuit_polarizations(self, place: int, pairs: np.ndarray = _NO_PAIRS) -> np.ndarray:
        """(circuits, bits + k): those of every recorded bit, and then of pairs (k, 2) of them.

        Bits that are not in use have no correction, and nor have their pairs.
        """
        records, bits = self.records[place], self.flips[place].shape[1]
        shots = self.circuit_shots(place)[:, None]
        odd = np.array([counting.pair_counts(record.syndromes, pairs) for record in records])
        sums = shots - 2 * np.hstack([self.flips[place], odd])

        position = np.full(bits, -1)
        position[self.columns] = np.arange(len(self.columns))
        in_use = np.flatnonzero((position[pairs] >= 0).all(axis=1))
        used_pairs = position[pairs[in_use]]
        if self.correction:
            # A pair's correction starts from the sums of its bits as measured.
            flips = np.array([counting.flip_counts(r.syndromes)[self.columns] for r in records])
            measured = np.hstack([shots - 2 * flips, sums[:, bits + in_use]])
            corrected = self.correction.of_circuits(place, measured, used_pairs, widened=True)
            sums[:, np.append(self.columns, bits + in_use)] = corrected
        for leanings in self.leanings:
            if leanings.place == place:
                sums[:, bits + in_use] -= shots * leanings.values[:, used_pairs].prod(axis=2)
        return sums / shots

    def repeats(self, place: int, pairs: np.ndarray = _NO_PAIRS) -> Repeats:
        """The parities of `circuit_polarizations`, in each complementary pair of circuits."""
        return Repeats.of_circuits(
            self.circuit_polarizations(place, pairs),
            self.circuit_shots(place),
            np.array([record.pair for record in self.records[place]]),
        )

    def all_parity_sums(self) -> np.ndarray:
        """(lengths, groups, 2^n): the sum of each parity's signs. Entry v has the bits set in v."""
        blocks, n = self._blocks(), len(self.live)
        images = np.zeros(8 * blocks[0][0][0].shape[1], np.int64)
        images[self.columns] = self.live << np.arange(n)
        index = gf2.LinearMap(images)
        counts = [[np.bincount(index(np.vstack(b)), minlength=1 << n) for b in r] for r in blocks]
        sums = wht(np.array(counts, float))
        for leanings in self.leanings:
            leanings.even_tables(sums[leanings.place])
        if self.correction:
            sums = self.correction.of_windows(np.arange(n)[None], sums[:, None])[:, 0]
        return sums

    def hashed(self) -> HashedSyndromes:
        """What counts hashes of many bits at once. It holds a copy of the shots."""
        return HashedSyndromes(self._blocks(), self.columns, self.live, self.correction)

    def sliced(self) -> SlicedParities:
        """What counts the parities of many small windows quickly. It holds a copy of the shots."""
        # Importing Numba takes half a second, which a narrow device need not spend.
        from cirq_sparse_noise.analysis.shots.sliced import SlicedParities

        blocks = self._blocks()
        return SlicedParities(blocks, self.columns, self.live, self.correction, self.leanings)


def sort_records(records: Iterable[Record]) -> SortedRecords:
    """One layer's records beyond the pilot. Those of one length stay in the order run."""
    found: SortedRecords = collections.defaultdict(dict)
    for record in records:
        if not record.pilot and len(record.syndromes):
            found[record.experiment].setdefault(record.length, []).append(record)
    return dict(sorted(found.items()))


def sort_shots(dataset: Dataset) -> list[ExperimentShots]:
    """Every experiment that has at least two lengths, with its bits that have no signal off."""
    experiments = []
    for by_length in sort_records(dataset._records).values():
        if len(by_length) > 1:
            shots = ExperimentShots.of(by_length, len(dataset.qubits))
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
            own = dataclasses.replace(shots, columns=kept, live=live, generators=packed)
            restricted.append(_with_leanings(own))
    return restricted


def is_clear(polarization: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Whether a polarization measured with so many shots stands clear of zero."""
    return polarization > least_clear(shots)


def least_clear(shots: np.ndarray) -> np.ndarray:
    """The polarization above which `is_clear` holds."""
    return np.minimum(CLEAR / np.sqrt(shots), _PLAINLY_LARGE)


def _with_leanings(shots: ExperimentShots) -> ExperimentShots:
    """The shots with their lopsided readout measured, if the noiseless outcomes were kept."""
    if any(record.outcome is None for row in shots.records for record in row):
        return shots
    found, groups = [], np.arange(shots.shot_counts().shape[1])[:, None]
    for place, records in enumerate(shots.records):
        leanings = lopsided.Leanings.measured(
            place,
            flips=shots.flips[place][:, shots.columns],
            outcomes=np.array([record.outcome for record in records])[:, shots.columns],
            shots=shots.circuit_shots(place) * (shots.groups[place] == groups),
            live=shots.live,
        )
        if leanings.matter():
            found.append(leanings)
    return dataclasses.replace(shots, leanings=found)


def _groups(records: list[list[Record]]) -> list[np.ndarray]:
    """Complementary pairs stay together, since lopsided readout cancels only between them."""
    pairs = [np.unique([r.pair for r in row], return_inverse=True)[1] for row in records]
    if min(ranks.max() for ranks in pairs) == 0:
        pairs = [np.arange(len(row)) for row in records]
    count = min(_GROUPS, *(ranks.max() + 1 for ranks in pairs))
    return [ranks % count for ranks in pairs]
