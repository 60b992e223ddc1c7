"""What a run will send, seen before any shot."""

from __future__ import annotations

import dataclasses

import cirq

from cirq_sparse_noise.runs.execution.batches import cut_into_batches
from cirq_sparse_noise.runs.planning.plan import PartPlan, Stage
from cirq_sparse_noise.runs.planning.run import Run


@dataclasses.dataclass(frozen=True)
class RunPreview:
    """The size of a run. Get one from `preview_run`. With a pilot, each figure is an upper bound.

    Attributes:
        shots: The total.
        circuits: The distinct circuits, the pilot's included.
        jobs: What the service will queue and bill: one for each circuit, or for each sweep.
        repetitions: The most shots that one circuit gets.
        length: The longest length.
        operations: Those of the largest circuit.
        duration: That of the longest circuit, or None if the times of the gates are unknown.
        has_pilot: Whether a pilot run is still to choose the lengths.
        accuracy: The relative standard error to expect of a typical prediction, as `plan_run`
            defines it; None unless an `error_rate` was given. It is a forecast, and no bound.
    """

    shots: int
    circuits: int
    jobs: int
    repetitions: int
    length: int
    operations: int
    duration: cirq.Duration | None
    has_pilot: bool
    accuracy: float | None = None

    def __str__(self) -> str:
        lasts = "" if self.duration is None else f", {self.duration.total_micros():,.4g} µs"
        expected = (
            f"\nA typical prediction will have a relative standard error of about "
            f"{100 * self.accuracy:.2g}%."
            if self.accuracy
            else ""
        )
        return (
            f"{'At most ' if self.has_pilot else ''}{self.shots:,} shots of {self.circuits:,} "
            f"circuits in {self.jobs:,} jobs, with up to {self.repetitions:,} shots a circuit.\n"
            f"The longest circuit{', if the pilot goes so far' if self.has_pilot else ''}: "
            f"length {self.length:,}, {self.operations:,} operations{lasts}.{expected}"
        )


def preview_of(run: Run) -> RunPreview:
    """The circuits, jobs and longest duration of a run. Raises ValueError if it cannot start."""
    run = dataclasses.replace(run, entropy=0)
    # Each figure is the most that any of a part's possible plans comes to.
    possible: list[list[PartPlan]] = []
    for part, plan in zip(run.parts, run.new_plan().parts, strict=True):
        possible.append(part.largest_plans(plan, [plans[-1] for plans in possible]))
    stages = {(i, s) for i, plans in enumerate(possible) for plan in plans for s in plan.stages}
    sizes = [run.parts[index].size(stage) for index, stage in stages]
    has_pilot = any(stage.pilot for _, stage in stages)
    planned_shots = sum(plans[0].shots - plans[0].unplanned_shots for plans in possible)
    jobs = {(index, stage): _jobs(run, possible[index][0], index, stage) for index, stage in stages}
    return RunPreview(
        shots=run.options.shots if has_pilot else planned_shots,
        circuits=sum(max(plan.circuits for plan in plans) for plans in possible),
        jobs=sum(
            max(sum(jobs[index, stage] for stage in plan.stages) for plan in plans)
            for index, plans in enumerate(possible)
        ),
        repetitions=max(max(stage.repetitions) for _, stage in stages),
        length=max(stage.lengths[-1] for _, stage in stages),
        operations=round(max(size.operations for size in sizes)),
        duration=run.programs.service.clock and cirq.Duration(nanos=max(s.nanos for s in sizes)),
        has_pilot=has_pilot,
    )


def _jobs(run: Run, plan: PartPlan, index: int, stage: Stage) -> int:
    """The jobs of one stage of the part with this index."""
    if not run.options.sweep:
        return stage.circuits
    batches = cut_into_batches(run.circuits(plan, index, stage), run.programs, sweep=True)
    return sum(1 for _ in batches)
