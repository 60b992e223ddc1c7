"""The shots of one circuit."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np

# (pilot, experiment, length, sequence, part): names a circuit within a run.
Key = tuple[bool, int, int, int, int]


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """The shots of one circuit. Two records are equal if they hold the same shots of one circuit.

    Attributes:
        experiment: Its index among the part's, such as the bases of a design.
        length: Repetitions of the cycle, or a trial's layers.
        sequence: Unique within (part, pilot, experiment, length).
        pilot: Whether the circuit was run to choose the lengths.
        syndromes: uint8 (shots, ceil(bits / 8)), the measured bits XOR the noiseless outcome,
            with the first measured bit in the lowest bit of byte 0.
        seed: The seed of the twirl, which tells circuits of different runs apart; -1 if unknown.
        part: The index of its part of the run.
        pair: Shared by the two circuits of one (part, pilot, experiment, length) whose noiseless
            outcomes are complementary. By default, sequences 2k and 2k + 1 are pair k.
        time: Its place in the order in which the run's circuits were run. Times are distinct
            within a dataset and may have gaps. It is -1 until the record joins a run.
        bits: The bits measured in a shot, which is the number of qubits unless a trial measures
            mid-circuit. By default, as many as `outcome` has, or else as `syndromes` can hold.
        outcome: uint8 (bits,), what the circuit gives without noise; None if that was not kept.
    """

    experiment: int
    length: int
    sequence: int
    pilot: bool
    syndromes: np.ndarray
    seed: int = -1
    _: dataclasses.KW_ONLY
    part: int = 0
    pair: int = -1
    time: int = -1
    bits: int = -1
    outcome: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.pair < 0:
            object.__setattr__(self, "pair", self.sequence // 2)
        if self.bits < 0:
            bits = 8 * self.syndromes.shape[1] if self.outcome is None else len(self.outcome)
            object.__setattr__(self, "bits", bits)

    @property
    def key(self) -> Key:
        """What names this circuit within its run."""
        return self.pilot, self.experiment, self.length, self.sequence, self.part

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record):
            return NotImplemented
        same_circuit = (self.key, self.seed) == (other.key, other.seed)
        return same_circuit and np.array_equal(self.syndromes, other.syndromes)


def next_time(records: Iterable[Record]) -> int:
    """The time of a circuit that runs after all of these."""
    return max((record.time for record in records), default=-1) + 1
