"""The shots of one circuit."""

from __future__ import annotations

import dataclasses

import numpy as np

# (pilot, experiment, length, sequence): names a circuit within a run.
Key = tuple[bool, int, int, int]


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """The shots of one circuit.

    Attributes:
        experiment: Index into the design's bases.
        length: Repetitions of the cycle.
        sequence: Unique within (pilot, experiment, length). Sequences 2k and 2k + 1 have
            complementary noiseless outcomes.
        pilot: Whether the circuit was run to choose the lengths.
        syndromes: uint8 (shots, ceil(n / 8)), the measured bits XOR the noiseless outcome,
            qubit 0 in the lowest bit of byte 0.
        seed: The seed of the twirl, which tells circuits of different runs apart; -1 if unknown.
    """

    experiment: int
    length: int
    sequence: int
    pilot: bool
    syndromes: np.ndarray
    seed: int = -1

    @property
    def key(self) -> Key:
        """What names this circuit within its run."""
        return self.pilot, self.experiment, self.length, self.sequence

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record):
            return NotImplemented
        same_circuit = (self.key, self.seed) == (other.key, other.seed)
        return same_circuit and np.array_equal(self.syndromes, other.syndromes)
