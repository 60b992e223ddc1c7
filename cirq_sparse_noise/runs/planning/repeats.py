"""The part of a run that repeats one cycle: a pilot to choose lengths, then a main stage."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence

from cirq_sparse_noise.devices.validation import Size
from cirq_sparse_noise.experiments.sequences import SequenceBuilder
from cirq_sparse_noise.runs.planning import budget
from cirq_sparse_noise.runs.planning.lengths import choose_lengths, pilot_is_deep_enough
from cirq_sparse_noise.runs.planning.part import Part
from cirq_sparse_noise.runs.planning.plan import PartPlan, PlannedCircuit, Stage, planned_circuits
from cirq_sparse_noise.runs.record import Record


class Repeats(Part):
    """Twirled sequences of one cycle, in every basis of a design.

    Args:
        builder: Holds the design, the cycle and the service.
        shots: Its share of the run's.
        lengths: The user's, or None for a pilot to choose. They may be too long for the service.
        sequences: For each experiment and length, or None for the default.
        sweep: Whether sequences go as the points of sweeps.
        caps: Its limits on repetitions and circuits.
        name: What messages call it, if the run has other parts.

    Raises:
        ValueError: If the service refuses its gates, or the shots or circuits are too few.
    """

    def __init__(
        self,
        builder: SequenceBuilder,
        *,
        shots: int,
        lengths: tuple[int, ...] | None,
        sequences: int | None,
        sweep: bool,
        caps: budget.Caps,
        name: str = "",
    ) -> None:
        self._builder, self._design, self._order = builder, builder.design, builder.cycle.order
        self._shots, self._lengths, self._sequences = shots, lengths, sequences
        self._sweep, self._caps, self._name = sweep, caps, name
        with self._naming_errors():
            builder.check((), sweep=sweep)
            budget.check_shots(builder.design, shots, sequences, lengths, caps=caps)

    @property
    def builder(self) -> SequenceBuilder:
        return self._builder

    def new_plan(self, entropy: int) -> PartPlan:
        return PartPlan(entropy, self._shots, self._sequences)

    def opened(
        self, plan: PartPlan, records: Sequence[Record], earlier: Sequence[PartPlan]
    ) -> PartPlan:
        """Stages that the service has refused, or would refuse, are dropped. Their shots stay."""
        # A stored run may have given this part a larger share, which it keeps.
        grown = self._shots > plan.shots
        plan = dataclasses.replace(plan, shots=max(self._shots, plan.shots))
        with self._naming_errors():
            if self._lengths and self._lengths != plan.lengths:
                plan = self._with_lengths(plan, records, self._lengths)
            elif plan.lengths:
                # A length that has shots is one that the service takes.
                untried = set(plan.lengths).difference(record.length for record in records)
                self._builder.check(untried, sweep=self._sweep)
                if grown:
                    caps = self._caps_left(plan)
                    plan = plan.with_stage(budget.extension_stage(self._design, plan, caps))
            else:
                plan = self._with_pilot_resumed(plan, records)
            if self._caps.circuits and plan.circuits > self._caps.circuits:
                raise ValueError(
                    f"This run was planned with {plan.circuits:,} circuits, more than max_circuits="
                    f"{self._caps.circuits}. Give at least that to resume it, or decode the shots "
                    "so far, from Dataset.load."
                )
        return plan

    def advanced(
        self, plan: PartPlan, records: Sequence[Record], earlier: Sequence[PartPlan]
    ) -> PartPlan:
        with self._naming_errors():
            return plan.with_stage(self._next_stage(plan, records))

    def circuits(self, plan: PartPlan, stage: Stage) -> Iterator[PlannedCircuit]:
        return planned_circuits(stage, len(self._design.qubits), plan.entropy, sweep=self._sweep)

    def size(self, stage: Stage) -> Size:
        return self._builder.growth(sweep=self._sweep).size(stage.lengths[-1])

    def largest_plans(self, plan: PartPlan, earlier: Sequence[PartPlan]) -> list[PartPlan]:
        """A pilot may stop after any rung from its second, and choose up to four lengths."""
        if self._lengths:
            return super().largest_plans(plan, earlier)
        with self._naming_errors():
            ladder = self._ladder()
        possible, plans = range(self._order, ladder[-1] + 1, self._order), []
        for length in ladder:
            plan = plan.with_stage(self._pilot_stage(plan, length, ladder))
            if len(plan.stages) > 1:
                most = budget.most_lengths(self._design, plan.sequences, self._caps_left(plan))
                choices = (tuple(possible[-count:]) for count in range(2, most + 1))
                plans += [plan.with_stage(self._main_stage(plan, lengths)) for lengths in choices]
        return plans

    def may_resume(self, plan: PartPlan, records: Sequence[Record]) -> bool:
        """Other lengths are taken while one has no shot yet, if they include all that have."""
        if self._lengths is None or plan.lengths in (None, self._lengths):
            return True
        started = {record.length for record in records if not record.pilot}
        return started < set(plan.lengths or ()) and started <= set(self._lengths)

    def advice_on_refusal(self, plan: PartPlan, records: Sequence[Record]) -> str:
        ran = {record.length for record in records}
        waiting = {length for stage in plan.stages for length in stage.lengths} - ran
        if not (ran and waiting and max(waiting) > max(ran)):
            return ""
        example = (
            f", such as lengths={sorted(ran)}" if len(ran) > 1 else f" that include {max(ran)}"
        )
        return (
            f" If the service refused a length above {max(ran):,}, go on in the same folder with "
            f"shorter lengths{example}."
        )

    def _with_lengths(
        self, plan: PartPlan, records: Sequence[Record], lengths: tuple[int, ...]
    ) -> PartPlan:
        """The plan with a main stage at the user's lengths, in place of any that it had."""
        self._builder.check(lengths, sweep=self._sweep)
        unwanted = [s for s in plan.stages if not s.pilot or not s.has_run(records)]
        plan = plan.without(unwanted, records)
        caps, spent = self._caps_left(plan), plan.shots - plan.unplanned_shots
        budget.check_shots(
            self._design, plan.shots, plan.sequences, lengths, caps=caps, spent=spent
        )
        return plan.with_stage(self._main_stage(plan, lengths))

    def _with_pilot_resumed(self, plan: PartPlan, records: Sequence[Record]) -> PartPlan:
        """The plan without the unfinished rungs of its pilot that the service would now refuse."""
        longest = self._ladder()[-1]
        refused = [s for s in plan.stages if s.lengths[0] > longest and not s.has_run(records)]
        plan = plan.without(refused, records)
        if plan.stages:
            # A pilot that began without a cap on circuits has spent more than one allows for.
            rungs = sum(stage.pilot for stage in (*plan.stages, *plan.dropped))
            extra = plan.circuits - budget.pilot_circuits(self._design, rungs)
            caps = dataclasses.replace(self._caps, used=extra)
            budget.check_shots(self._design, plan.shots, plan.sequences, None, caps=caps)
        return plan

    def _next_stage(self, plan: PartPlan, records: Sequence[Record]) -> Stage:
        """The next rung of the pilot, or the main stage once the pilot has seen enough."""
        n, ladder = len(self._design.qubits), self._ladder()
        deepest = max((stage.lengths[0] for stage in plan.stages), default=0)
        tried = {stage.lengths[0] for stage in plan.dropped if stage.pilot}
        ahead = [length for length in ladder if length > deepest and length not in tried]
        seen = [r for r in records if r.pilot and len(r.syndromes) and r.length <= deepest]
        informed = len({record.length for record in seen}) >= 2
        if ahead and not (informed and pilot_is_deep_enough(seen, n)):
            return self._pilot_stage(plan, ahead[0], ladder)
        if not informed:
            raise ValueError(
                "The sampler returned shots for fewer than two of the pilot's lengths, so none can "
                "be chosen. Loosen its post-selection, or set lengths."
            )
        chosen = choose_lengths(seen, n, self._order, plan.unplanned_shots // len(self._design))
        # A rung that ran under an earlier, looser limit may be past the present one.
        *shorter, longest = sorted({min(int(length), ladder[-1]) for length in chosen})
        most = budget.most_lengths(self._design, plan.sequences, self._caps_left(plan))
        return self._main_stage(plan, (*shorter[: most - 1], longest))

    def _ladder(self) -> list[int]:
        """The lengths that a pilot may climb. Raises ValueError unless two of them can run."""
        self._builder.check([2 * self._order], sweep=self._sweep)
        return budget.pilot_ladder(self._order, self._builder.growth(sweep=self._sweep).longest())

    def _pilot_stage(self, plan: PartPlan, length: int, ladder: Sequence[int]) -> Stage:
        return budget.pilot_stage(self._design, plan.shots, length, len(ladder), self._caps)

    def _main_stage(self, plan: PartPlan, lengths: tuple[int, ...]) -> Stage:
        first = max(
            (s.first_sequence + s.sequences for s in plan.dropped if not s.pilot), default=0
        )
        shots, caps = plan.unplanned_shots, self._caps_left(plan)
        return budget.main_stage(self._design, shots, lengths, plan.sequences, first, caps)

    def _caps_left(self, plan: PartPlan) -> budget.Caps:
        return dataclasses.replace(self._caps, used=plan.circuits)

    @contextlib.contextmanager
    def _naming_errors(self) -> Iterator[None]:
        """Says which part a ValueError is about, and what its share is if that may be the cause."""
        try:
            yield
        except ValueError as error:
            if not self._name:
                raise
            share = ""
            if "shots" in str(error) or "circuits" in str(error):
                share = f", which gets {self._shots} of the shots"
                share += (
                    f" and {self._caps.circuits} of the circuits" if self._caps.circuits else ""
                )
            raise ValueError(f"For {self._name}{share}: {error}") from error
