"""A part of a run: one kind of circuit, with its own share of the shots."""

from __future__ import annotations

import abc
from collections.abc import Iterator, Sequence

from cirq_sparse_noise.devices.validation import Size
from cirq_sparse_noise.experiments.builder import Builder
from cirq_sparse_noise.runs.planning.plan import PartPlan, PlannedCircuit, Stage
from cirq_sparse_noise.runs.record import Record


class Part(abc.ABC):
    """Plans the stages of one part. Its builder makes their circuits and reads their results.

    A part keeps no state. All that has been decided is in its `PartPlan`, which a folder stores, so
    that a run can resume. Its methods get the plan, the part's own records so far, and the plans
    of the parts before it, which it may follow.
    """

    @property
    @abc.abstractmethod
    def builder(self) -> Builder:
        """Makes its circuits and reads their results."""

    @abc.abstractmethod
    def new_plan(self, entropy: int) -> PartPlan:
        """The plan before any stage is decided."""

    @abc.abstractmethod
    def opened(
        self, plan: PartPlan, records: Sequence[Record], earlier: Sequence[PartPlan]
    ) -> PartPlan:
        """A new or stored plan, with all that can be decided before the next shot.

        Raises:
            ValueError: If the user's options cannot be met.
        """

    def advanced(
        self, plan: PartPlan, records: Sequence[Record], earlier: Sequence[PartPlan]
    ) -> PartPlan:
        """A plan that has no main stage yet, with its next stage, once all others have run."""
        return self.opened(plan, records, earlier)

    @abc.abstractmethod
    def circuits(self, plan: PartPlan, stage: Stage) -> Iterator[PlannedCircuit]:
        """The circuits of one of the plan's stages, in the order in which to run them."""

    @abc.abstractmethod
    def size(self, stage: Stage) -> Size:
        """The size of the largest circuit of a stage."""

    def largest_plans(self, plan: PartPlan, earlier: Sequence[PartPlan]) -> list[PartPlan]:
        """Finished plans that, between them, reach the most that a new plan could come to."""
        return [self.opened(plan, (), earlier)]

    def may_resume(self, plan: PartPlan, records: Sequence[Record]) -> bool:
        """Whether a stored plan can go on with the lengths that the user now asks for."""
        return True

    def advice_on_refusal(self, plan: PartPlan, records: Sequence[Record]) -> str:
        """How to go on if the service refused the next length; "" if that cannot be the cause."""
        return ""
