"""A run is a list of parts. This puts their plans together, and their circuits in order."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np

from cirq_sparse_noise.experiments.setup import Setup
from cirq_sparse_noise.runs.execution.batches import cut_into_batches
from cirq_sparse_noise.runs.execution.programs import Programs
from cirq_sparse_noise.runs.options import RunOptions
from cirq_sparse_noise.runs.planning.part import Part
from cirq_sparse_noise.runs.planning.plan import PartPlan, Plan, PlannedCircuit, Stage
from cirq_sparse_noise.runs.record import Record

# Where several parts take turns, each stage is visited about so many times. A visit's circuits have
# equal repetitions, so that a service can pack them into one job.
_VISITS = 32


@dataclasses.dataclass(frozen=True)
class Run:
    """What `collect`, `Schedule`, `preview_run` or `mitigate` was asked for.

    Attributes:
        setup: What it measures.
        parts: One for each of the setup's.
        options: The user's.
        entropy: The number, drawn from the user's seed, from which all randomness follows.
    """

    setup: Setup
    parts: tuple[Part, ...]
    options: RunOptions
    entropy: int

    @property
    def programs(self) -> Programs:
        """Builds the circuits of all the parts, and reads their results."""
        return Programs(*(part.builder for part in self.parts))

    def new_plan(self) -> Plan:
        """The plan before any stage is decided. Each of several parts has a stream of its own."""
        seeds, options = [self.entropy], self.options
        if len(self.parts) > 1:
            seeds = (
                np.random.default_rng(self.entropy).integers(2**63, size=len(self.parts)).tolist()
            )
        parts = tuple(part.new_plan(seed) for part, seed in zip(self.parts, seeds, strict=True))
        return Plan(self.entropy, options.gates, options.shots, options.sequences, parts)

    def opened(self, plan: Plan, records: Sequence[Record]) -> Plan:
        """A new or stored plan, with all that can be decided before the next shot."""
        plans: list[PartPlan] = []
        for part, own, taken in self._each_part(plan, records):
            plans.append(part.opened(own, taken, plans))
        return dataclasses.replace(plan, shots=self.options.shots, parts=tuple(plans))

    def advanced(self, plan: Plan, records: Sequence[Record]) -> Plan:
        """An unfinished plan, with the next stage of the first part that has no main stage."""
        index, plans = [own.lengths for own in plan.parts].index(None), list(plan.parts)
        taken = [record for record in records if record.part == index]
        plans[index] = self.parts[index].advanced(plans[index], taken, plans[:index])
        return dataclasses.replace(plan, parts=tuple(plans))

    def may_resume(self, plan: Plan, records: Sequence[Record]) -> bool:
        """Whether a stored plan can go on with the lengths that the user now asks for."""
        return all(part.may_resume(own, r) for part, own, r in self._each_part(plan, records))

    def advice_on_refusal(self, plan: Plan, records: Sequence[Record]) -> str:
        """How to go on if the service refused the next length; "" if that cannot be the cause."""
        each = self._each_part(plan, records)
        return next(filter(None, (part.advice_on_refusal(own, r) for part, own, r in each)), "")

    def due_circuits(self, plan: Plan) -> Iterator[tuple[Hashable, Iterable[PlannedCircuit]]]:
        """The planned circuits in the order in which to run them, in stretches that have names.

        The pilots come first. The main stages of several parts wait until all are planned, and
        then take turns, so that a drift of the device affects them alike.
        """
        stages = [(index, stage) for index, own in enumerate(plan.parts) for stage in own.stages]
        main = [(i, stage) for i, stage in stages if not stage.pilot and len(self.parts) > 1]
        for index, stage in stages:
            if stage.pilot or len(self.parts) == 1:
                yield (index, stage), self.circuits(plan.parts[index], index, stage)
        if main and plan.is_finished:
            yield "main", self._in_turns(plan, main)

    def circuits(self, plan: PartPlan, index: int, stage: Stage) -> Iterator[PlannedCircuit]:
        """The circuits of one stage of the part with this index."""
        for circuit in self.parts[index].circuits(plan, stage):
            yield dataclasses.replace(circuit, part=index) if index else circuit

    def _in_turns(self, plan: Plan, stages: Sequence[tuple[int, Stage]]) -> list[PlannedCircuit]:
        """The circuits of some stages, each stage spread evenly over the whole time."""
        visits: list[tuple[float, Sequence[PlannedCircuit]]] = []
        for index, stage in stages:
            circuits = list(self.circuits(plan.parts[index], index, stage))
            if self.options.sweep:
                own = list(cut_into_batches(circuits, self.programs, sweep=True))
            else:
                size = max(stage.circuits // _VISITS // 2 * 2, 2)  # Pairs stay together.
                own = [circuits[start : start + size] for start in range(0, len(circuits), size)]
            visits += [((place + 0.5) / len(own), visit) for place, visit in enumerate(own)]
        visits.sort(key=lambda visit: visit[0])
        return [circuit for _, visit in visits for circuit in visit]

    def _each_part(
        self, plan: Plan, records: Sequence[Record]
    ) -> Iterator[tuple[Part, PartPlan, list[Record]]]:
        by_part = collections.defaultdict(list)
        for record in records:
            by_part[record.part].append(record)
        for index, (part, own) in enumerate(zip(self.parts, plan.parts, strict=True)):
            yield part, own, by_part[index]
