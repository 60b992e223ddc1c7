"""What a run measures. Its folder, its schedule and its dataset each hold one such setup."""

from __future__ import annotations

import abc
import dataclasses
from typing import Any

import cirq

from cirq_sparse_noise._support import folders
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.devices.service import Service
from cirq_sparse_noise.experiments.builder import Builder
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.sequences import SequenceBuilder


class Setup(abc.ABC):
    """The circuits that a run may have, in parts. Parts that repeat a cycle come first."""

    @property
    @abc.abstractmethod
    def repeated(self) -> tuple[tuple[Design, Cycle], ...]:
        """The design and the cycle of each part that repeats one."""

    @property
    @abc.abstractmethod
    def description(self) -> str:
        """A few words that can follow "circuits"."""

    @property
    @abc.abstractmethod
    def stored(self) -> dict[str, Any]:
        """The setup as fields of a JSON document."""

    @abc.abstractmethod
    def builders(self, service: Service) -> list[Builder]:
        """What makes each part's circuits."""

    @property
    def part_count(self) -> int:
        """The number of its parts."""
        return len(self.repeated)

    def has_circuit(self, part: int, experiment: int, length: int, bits: int) -> bool:
        """Whether it could have such a circuit, with so many bits in each shot's record."""
        if not 0 <= part < len(self.repeated):
            return False
        design, _ = self.repeated[part]
        return experiment < len(design) and length > 0 and bits == len(design.qubits)

    def difference(self, other: Setup) -> str:
        """What two setups do not share, in one word; "" if they are the same."""
        if self == other:
            return ""
        ours, theirs = ([design.qubits for design, _ in s.repeated[:1]] for s in (self, other))
        return "qubits" if ours and theirs and ours != theirs else "circuits"

    def pooled_with(self, other: Setup) -> Setup | None:
        """The setup that has the circuits of both, or None if their shots cannot be pooled."""
        return self if self == other else None


@dataclasses.dataclass(frozen=True)
class OneCycle(Setup):
    """A run of one part: one cycle, repeated in the bases of one design."""

    design: Design
    cycle: Cycle

    @property
    def repeated(self) -> tuple[tuple[Design, Cycle], ...]:
        return ((self.design, self.cycle),)

    @property
    def description(self) -> str:
        return f"on {len(self.design.qubits)} qubits, {self.design.kind} design"

    @property
    def stored(self) -> dict[str, Any]:
        return {
            "design": folders.to_plain_json("design", self.design),
            "cycle": folders.to_plain_json("cycle", self.cycle.circuit),
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> OneCycle:
        """The inverse of `stored`."""
        design = folders.from_plain_json(stored["design"])
        if not isinstance(design, Design):
            raise TypeError("its design is not a Design")
        return cls(design, Cycle(folders.from_plain_json(stored["cycle"]), design.qubits))

    def builders(self, service: Service) -> list[Builder]:
        return [SequenceBuilder(self.design, self.cycle, service=service)]

    def difference(self, other: Setup) -> str:
        if self != other and isinstance(other, OneCycle) and self.qubits == other.qubits:
            return "cycles" if self.design == other.design else "designs"
        return super().difference(other)

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The design's."""
        return self.design.qubits


@dataclasses.dataclass(frozen=True)
class MitigationSetup(Setup):
    """A mitigation, whose circuits are not stored. The call that resumes it makes them anew.

    Attributes:
        fingerprint: A hash of those circuits.
        version: The way in which that was worked out.
    """

    fingerprint: str
    version: int

    @property
    def repeated(self) -> tuple[tuple[Design, Cycle], ...]:
        return ()

    @property
    def description(self) -> str:
        return "of a mitigation"

    @property
    def stored(self) -> dict[str, Any]:
        return {"mitigation": dataclasses.asdict(self)}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> MitigationSetup:
        """The inverse of `stored`."""
        return cls(str(stored["mitigation"]["fingerprint"]), int(stored["mitigation"]["version"]))

    def builders(self, service: Service) -> list[Builder]:
        raise ValueError("A mitigation's circuits are not stored. Repeat the call of mitigate.")

    @property
    def part_count(self) -> int:
        return 1

    def has_circuit(self, part: int, experiment: int, length: int, bits: int) -> bool:
        return part == 0
