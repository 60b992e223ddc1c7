"""A mitigation as a run of one part: its circuits, and their place in the run's plan.

A circuit's experiment is its group of Pauli strings, and its sequence is its number in that group.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from cirq_sparse_noise.circuits.twirling import Twirl
from cirq_sparse_noise.devices.circuit_writer import CircuitWriter
from cirq_sparse_noise.devices.readings import MEASUREMENT_KEY
from cirq_sparse_noise.devices.service import Service
from cirq_sparse_noise.devices.validation import Size, size_of
from cirq_sparse_noise.experiments.builder import Builder
from cirq_sparse_noise.experiments.twirled_circuits import Twirler
from cirq_sparse_noise.mitigation.plan import MitigationPlan
from cirq_sparse_noise.runs.planning.part import Part
from cirq_sparse_noise.runs.planning.plan import PartPlan, PlannedCircuit, Stage
from cirq_sparse_noise.runs.record import Record


class MitigationBuilder(Builder):
    """Makes twirls of the user's circuit with Paulis inserted, and reads their final bits.

    Attributes:
        planned: Every circuit, in the order in which to run them. Its `outcome` is the bits that
            its twirl flips.
        insertions: The Paulis inserted into each circuit, by its seed, as `described` gives them.
    """

    def __init__(self, plan: MitigationPlan, entropy: int, service: Service) -> None:
        layered = plan.groups[0].layered
        used = {cirq.measurement_key_name(op) for _, op in layered.measurements}
        key = MEASUREMENT_KEY
        while used & cirq.measurement_key_names(cirq.Moment(plan.readout.measurements(key))):
            key += "_"
        super().__init__(
            service, CircuitWriter(service.spelling, layered.qubits, plan.readout, key)
        )
        readout = plan.readout.moments(key)[0]
        self._twirlers = [
            Twirler(dataclasses.replace(group.layered, readout=readout), self._writer)
            for group in plan.groups
        ]
        inserted, self.planned, self.insertions = plan.insertions(entropy), [], {}
        for group, number, seed in plan.circuits(entropy):
            flips = self._twirl(group, seed).flips(-1, np.arange(len(layered.qubits)))
            self.planned.append(
                PlannedCircuit(group, 1, number, False, plan.repetitions, seed, flips)
            )
            self.insertions[seed] = plan.groups[group].described(inserted[group][number])

    def circuit(self, experiment: int, length: int, outcome: np.ndarray, seed: int) -> cirq.Circuit:
        twirler, twirl = self._twirlers[experiment], self._twirl(experiment, seed)
        for row, *codes in self.insertions[seed].tolist():
            twirl.before[row] ^= np.array(codes, np.uint8)
        layered = twirler.layered
        return layered.assembled(twirler.rows(twirl), layered.layer_moments, self._writer.readout)

    def bits(self, result: cirq.Result, experiment: int = 0, length: int = 0) -> np.ndarray:
        """The readout, as uint8 (shots, n). The shots may be more or fewer than were asked for."""
        if not len(bits := super().bits(result, experiment, length)):
            raise ValueError(
                "The sampler returned no shot for a circuit, and mitigation needs the mean of "
                "each. Loosen its post-selection, or give fewer circuits."
            )
        return bits

    def operations(self, experiment: int, length: int) -> int:
        layered = self._twirlers[experiment].layered
        return (
            (len(self.service.spelling.cliffords) + 1) * len(layered.singles) * len(layered.qubits)
        )

    def _midway_keys(self, experiment: int, length: int) -> list[tuple[str, int]]:
        """None is read: observables are of the final state, averaged over all earlier results."""
        return []

    def _twirl(self, group: int, seed: int) -> Twirl:
        return self._twirlers[group].draw(np.random.default_rng(seed), twirl_preparation=True)


class MitigationPart(Part):
    """All of a mitigation's circuits, as one stage. It has no pilot, and cannot be extended."""

    def __init__(self, builder: MitigationBuilder) -> None:
        self._builder = builder
        repetitions = builder.planned[0].repetitions
        self.stage = Stage(False, (0,), (1,), (repetitions,), len(builder.planned))

    @property
    def builder(self) -> MitigationBuilder:
        return self._builder

    def new_plan(self, entropy: int) -> PartPlan:
        return PartPlan(entropy, self.stage.shots, None, (self.stage,))

    def opened(
        self, plan: PartPlan, records: Sequence[Record], earlier: Sequence[PartPlan]
    ) -> PartPlan:
        return self.new_plan(plan.entropy)

    def circuits(self, plan: PartPlan, stage: Stage) -> Iterator[PlannedCircuit]:
        return iter(self._builder.planned)

    def size(self, stage: Stage) -> Size:
        first = self._builder.planned[0]
        circuit = self._builder.circuit(first.experiment, 1, first.outcome, first.seed)
        return size_of(self._builder.service, circuit)
