"""Which circuits a run holds, with which noiseless outcomes, and in what order in time."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from cirq_sparse_noise._support.arguments import Seed, checked_count, generator
from cirq_sparse_noise.runs.record import Key, Record

# What a stream of random numbers is for.
_OUTCOMES, _ORDER, _TWIRL = range(3)


@dataclasses.dataclass(frozen=True, eq=False)
class PlannedCircuit:
    """All that fixes one circuit. `outcome` is its noiseless outcome, uint8 (bits,)."""

    experiment: int
    length: int
    sequence: int
    pilot: bool
    repetitions: int
    seed: int
    outcome: np.ndarray
    part: int = 0

    @property
    def key(self) -> Key:
        """The key of the record that this circuit will give."""
        return self.pilot, self.experiment, self.length, self.sequence, self.part

    def record(self, bits: np.ndarray, time: int = -1) -> Record:
        """The record of the measured bits (shots, bits)."""
        syndromes = _packed_rows(bits)
        syndromes ^= np.packbits(self.outcome, bitorder="little")
        circuit = (self.experiment, self.length, self.sequence, self.pilot)
        return Record(
            *circuit, syndromes, self.seed, part=self.part, time=time, outcome=self.outcome
        )


@dataclasses.dataclass(frozen=True)
class Stage:
    """A rung of the pilot, the main run or an extension: a circuit for each experiment, length
    and sequence. `repetitions[i]` is the shots of each circuit of length `lengths[i]`."""

    pilot: bool
    experiments: tuple[int, ...]
    lengths: tuple[int, ...]
    repetitions: tuple[int, ...]
    sequences: int
    first_sequence: int = 0

    @property
    def shots(self) -> int:
        """The shots of all its circuits."""
        return len(self.experiments) * self.sequences * sum(self.repetitions)

    @property
    def circuits(self) -> int:
        """The number of its circuits."""
        return len(self.experiments) * self.sequences * len(self.lengths)

    def holds(self, record: Record) -> bool:
        """Whether the record is of one of its circuits."""
        place = record.sequence - self.first_sequence
        return (
            record.pilot == self.pilot
            and record.length in self.lengths
            and 0 <= place < self.sequences
        )

    def has_run(self, records: Iterable[Record]) -> bool:
        """Whether all its circuits are among some records of its part."""
        return sum(map(self.holds, records)) >= self.circuits


@dataclasses.dataclass(frozen=True)
class PartPlan:
    """The stages of one part of a run.

    Attributes:
        entropy: The number from which all of the part's randomness follows.
        shots: Its share of the run's.
        sequences: The number for each experiment and length, unless that is left to the default.
        stages: The stages decided so far, whether or not they have run.
        dropped: Stages that were begun and then given up, as the service refused a length.
        dropped_shots: The shots that had been asked for in those.
        dropped_circuits: The circuits that had run in those.
    """

    entropy: int
    shots: int
    sequences: int | None
    stages: tuple[Stage, ...] = ()
    dropped: tuple[Stage, ...] = ()
    dropped_shots: int = 0
    dropped_circuits: int = 0

    @property
    def lengths(self) -> tuple[int, ...] | None:
        """The lengths of its first main stage, once it has one."""
        return next((stage.lengths for stage in self.stages if not stage.pilot), None)

    @property
    def unplanned_shots(self) -> int:
        """The shots that no stage has claimed."""
        return self.shots - self.dropped_shots - sum(stage.shots for stage in self.stages)

    @property
    def circuits(self) -> int:
        """The circuits that have run or are planned."""
        return self.dropped_circuits + sum(stage.circuits for stage in self.stages)

    def with_stage(self, stage: Stage) -> PartPlan:
        """This plan with one more stage."""
        return dataclasses.replace(self, stages=(*self.stages, stage))

    def without(self, stages: Iterable[Stage], records: Sequence[Record]) -> PartPlan:
        """This plan less some stages, but for what the records show was spent on them."""
        plan = self
        for stage in stages:
            taken = [record for record in records if stage.holds(record)]
            asked = dict(zip(stage.lengths, stage.repetitions, strict=True))
            plan = dataclasses.replace(
                plan,
                stages=tuple(other for other in plan.stages if other != stage),
                dropped=(*plan.dropped, stage) if taken else plan.dropped,
                dropped_shots=plan.dropped_shots + sum(asked[record.length] for record in taken),
                dropped_circuits=plan.dropped_circuits + len(taken),
            )
        return plan

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> PartPlan:
        """The inverse of `dataclasses.asdict`, after a trip through JSON."""
        return cls(
            int(fields["entropy"]),
            checked_count("shots", fields["shots"], at_least=0),
            fields["sequences"],
            tuple(map(_stored_stage, fields["stages"])),
            tuple(map(_stored_stage, fields.get("dropped", ()))),
            int(fields.get("dropped_shots", 0)),
            int(fields.get("dropped_circuits", 0)),
        )


@dataclasses.dataclass(frozen=True)
class Plan:
    """What it takes to resume a run.

    Attributes:
        entropy: The number, drawn from the user's seed, from which all randomness follows.
        gates: The spelling of the gates; None if the folder did not record it.
        shots: The total that the user allowed.
        sequences: The number that the user asked for, if any.
        parts: The plan of each part.
    """

    entropy: int
    gates: str | None
    shots: int
    sequences: int | None
    parts: tuple[PartPlan, ...]

    @property
    def is_finished(self) -> bool:
        """Whether every part has its main stage, so that nothing is left to decide."""
        return all(part.lengths for part in self.parts)

    @property
    def planned_shots(self) -> int:
        """The shots that have been asked for or are planned."""
        return sum(part.shots - part.unplanned_shots for part in self.parts)

    @property
    def circuits(self) -> int:
        """The circuits that have run or are planned."""
        return sum(part.circuits for part in self.parts)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Plan:
        """The inverse of `dataclasses.asdict`, after a trip through JSON."""
        # Before manifest version 4, a run of one part was stored as that part.
        parts = tuple(map(PartPlan.from_dict, fields.get("parts") or [fields]))
        shots = checked_count("shots", fields["shots"], at_least=0)
        return cls(int(fields["entropy"]), fields["gates"], shots, fields["sequences"], parts)


def _stored_stage(fields: dict[str, Any]) -> Stage:
    frozen: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}
    return Stage(**frozen)


def _packed_rows(bits: np.ndarray) -> np.ndarray:
    if bits.strides[1] <= bits.strides[0]:
        return np.packbits(bits, axis=1, bitorder="little")
    # Samplers that gather columns store them one after another, where packbits is very slow.
    columns = bits.T.astype(np.uint8, copy=False)
    packed = columns[::8].copy()
    for bit in range(1, 8):
        packed[: len(columns[bit::8])] |= columns[bit::8] * np.uint8(1 << bit)
    return np.ascontiguousarray(packed.T)


def draw_entropy(seed: Seed) -> int:
    """The one number that a run takes from its seed."""
    return int(generator(seed).integers(2**63))


def planned_circuits(
    stage: Stage, n: int, entropy: int, *, sweep: bool = False
) -> Iterator[PlannedCircuit]:
    """The circuits of a stage on n qubits, in the order in which to run them."""

    def stream(purpose: int, *place: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(entropy, spawn_key=(purpose, int(stage.pilot), *place))

    @functools.cache
    def outcomes(experiment: int) -> np.ndarray:
        rng = np.random.default_rng(stream(_OUTCOMES, stage.first_sequence, experiment))
        return balanced_outcomes(stage.sequences // 2, n, rng)

    repetitions = dict(zip(stage.lengths, stage.repetitions, strict=True))
    rng = np.random.default_rng(stream(_ORDER, stage.first_sequence, stage.lengths[0]))
    for experiment, length, pair in (_sweep_order if sweep else _pass_order)(stage, rng):
        for index in (2 * pair, 2 * pair + 1):
            sequence = stage.first_sequence + index
            state = stream(_TWIRL, experiment, length, sequence).generate_state(1, np.uint64)
            yield PlannedCircuit(
                experiment=experiment,
                length=length,
                sequence=sequence,
                pilot=stage.pilot,
                repetitions=repetitions[length],
                seed=int(state[0]) >> 1,
                outcome=outcomes(experiment)[index],
            )


def balanced_outcomes(pairs: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Noiseless outcomes, uint8 (2 * pairs, n), in which rows 2k and 2k + 1 are complements.

    With enough pairs the bits follow distinct columns of a Hadamard matrix, so that the parity of
    any two is balanced too: exactly so when `pairs` is a multiple of the matrix's size.
    """
    if pairs >= n:
        size = 1 << (n - 1).bit_length()
        rows = np.resize(rng.permutation(size), pairs)
        first = np.bitwise_count(rows[:, None] & rng.permutation(size)[:n]) & 1
        first ^= rng.integers(2, size=n, dtype=np.uint8)
        # Which of a pair runs first is random, so that no bit is always 0 before it is 1.
        first ^= rng.integers(2, size=(pairs, 1), dtype=np.uint8)
    else:
        first = rng.integers(2, size=(pairs, n), dtype=np.uint8)
    return np.stack([first, first ^ 1], axis=1).reshape(2 * pairs, n)


def _pass_order(stage: Stage, rng: np.random.Generator) -> Iterator[tuple[int, int, int]]:
    """(experiment, length, pair), where pass k holds pair k of every experiment and length.

    So drift cannot pose as decay, and a partial run is balanced. Circuits of one length stay
    together, as the Engine packs only neighbours with equal repetitions.
    """
    for pair in range(stage.sequences // 2):
        for length in rng.permutation(stage.lengths).tolist():
            for experiment in rng.permutation(stage.experiments).tolist():
                yield experiment, length, pair


def _sweep_order(stage: Stage, rng: np.random.Generator) -> Iterator[tuple[int, int, int]]:
    """(experiment, length, pair) in two passes, so that sweeps are long and drift still shows.

    An experiment's lengths run back to back, in opposite orders in the two passes.
    """
    lengths = {e: rng.permutation(stage.lengths).tolist() for e in stage.experiments}
    halves = np.array_split(np.arange(stage.sequences // 2), 1 if stage.pilot else 2)
    for pairs, step in zip(halves, (1, -1), strict=False):
        for experiment in rng.permutation(stage.experiments).tolist():
            yield from itertools.product([experiment], lengths[experiment][::step], pairs.tolist())
