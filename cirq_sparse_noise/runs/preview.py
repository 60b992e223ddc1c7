"""What a run will send, seen before any shot."""

from __future__ import annotations

import copy
import dataclasses
import datetime
from collections.abc import Iterable

import cirq

from cirq_sparse_noise._support.arguments import Seed
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.runs.execution.batches import cut_into_batches
from cirq_sparse_noise.runs.planning import budget, circuit_steering
from cirq_sparse_noise.runs.planning.circuit_request import CircuitRequest
from cirq_sparse_noise.runs.planning.dispatch import request_for
from cirq_sparse_noise.runs.planning.plan import Stage, planned_circuits
from cirq_sparse_noise.runs.planning.request import Request, are_qubits, run_on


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
    """

    shots: int
    circuits: int
    jobs: int
    repetitions: int
    length: int
    operations: int
    duration: cirq.Duration | None
    has_pilot: bool

    def __str__(self) -> str:
        lasts = "" if self.duration is None else f", {self.duration.total_micros():,.4g} µs"
        return (
            f"{'At most ' if self.has_pilot else ''}{self.shots:,} shots of {self.circuits:,} "
            f"circuits in {self.jobs:,} jobs, with up to {self.repetitions:,} shots a circuit.\n"
            f"The longest circuit{', if the pilot goes so far' if self.has_pilot else ''}: "
            f"length {self.length:,}, {self.operations:,} operations{lasts}."
        )


def preview_run(
    subject: Iterable[cirq.Qid] | Design | cirq.AbstractCircuit,
    /,
    *,
    shots: int = 10**6,
    seed: Seed = None,
    cycle: cirq.Moment | cirq.AbstractCircuit | None = None,
    design: Design | None = None,
    device: cirq.Device | None = None,
    lengths: Iterable[int] | None = None,
    sequences: int | None = None,
    gates: str = "phased_xz",
    sweep: bool = False,
    max_repetitions: int | None = None,
    max_circuits: int | None = None,
    max_duration: cirq.Duration | datetime.timedelta | None = None,
) -> RunPreview:
    """The circuits, jobs and longest duration of a run, without taking a shot.

    Args:
        subject: What follows the sampler in the real call: the qubits of `learn_noise`, the design
            of `collect`, or the circuit of `learn_circuit_noise`.
        shots: As in `learn_noise`, as are all the other options.
        seed: The figures do not depend on it, and a Generator is left as it was.

    Returns:
        The figures, which `print` puts in words.

    Raises:
        ValueError: If `collect` would refuse the run.
    """
    if are_qubits(subject):
        subject, cycle, _ = run_on(subject, cycle, device, copy.deepcopy(seed), design=design)
    elif design is not None:
        raise ValueError("design= goes with qubits, not with a design or a circuit. Leave it out.")
    request = request_for(
        subject,
        shots=shots,
        cycle=cycle,
        device=device,
        lengths=lengths,
        sequences=sequences,
        gates=gates,
        sweep=sweep,
        max_repetitions=max_repetitions,
        max_circuits=max_circuits,
        max_duration=max_duration,
    )
    if isinstance(request, CircuitRequest):
        return _circuit_preview(request)
    request.check_lengths(request.lengths or ())
    pilot, mains = _possible_stages(request)
    stages = [*pilot, *mains]
    length = max(stage.lengths[-1] for stage in stages)
    size = request.builder.growth(sweep=request.sweep).size(length)
    most = request.caps.circuits or budget.MAX_CIRCUITS + sum(stage.circuits for stage in pilot)
    circuits = min(sum(s.circuits for s in pilot) + max(s.circuits for s in mains), most)
    jobs = circuits
    if request.sweep:
        jobs = sum(_sweeps(s, request) for s in pilot) + max(_sweeps(s, request) for s in mains)
    return RunPreview(
        shots=request.shots if pilot else mains[0].shots,
        circuits=circuits,
        jobs=jobs,
        repetitions=max(max(stage.repetitions) for stage in stages),
        length=length,
        operations=round(size.operations),
        duration=request.builder.service.clock and cirq.Duration(nanos=size.nanos),
        has_pilot=bool(pilot),
    )


def _circuit_preview(request: CircuitRequest) -> RunPreview:
    """The figures of the plan in which every layer's pilot leads to the most circuits."""
    plan, parts, sizes, repetitions = circuit_steering.new_plan(request, 0), [], [], 0
    for index, part in enumerate(request.parts):
        with request.about(index):
            part.check_lengths(part.lengths or ())
            pilot, mains = _possible_stages(part)
        main = max(mains, key=lambda stage: stage.circuits)
        parts.append(dataclasses.replace(plan.parts[index], stages=(*pilot, main)))
        sizes.append(part.builder.growth(sweep=part.sweep).size(main.lengths[-1]))
        repetitions = max(repetitions, *(max(stage.repetitions) for stage in (*pilot, *mains)))
    plan = dataclasses.replace(plan, parts=(*parts, plan.parts[-1]))
    plan = circuit_steering.next_plan(plan, [], request)
    trials, jobs = plan.parts[-1].stages, plan.circuits
    sizes += [request.trials.size(s.experiments[0], *s.lengths, sweep=False) for s in trials]
    if request.sweep:
        due = (circuits for _, circuits in circuit_steering.due_circuits(plan, request))
        jobs = sum(1 for part in due for _ in cut_into_batches(part, request.programs, sweep=True))
    return RunPreview(
        shots=request.shots - plan.unplanned_shots * bool(request.lengths),
        circuits=plan.circuits,
        jobs=jobs,
        repetitions=max(repetitions, *(stage.repetitions[0] for stage in trials)),
        length=max(stage.lengths[-1] for part in plan.parts for stage in part.stages),
        operations=round(max(size.operations for size in sizes)),
        duration=request.trials.service.clock and cirq.Duration(nanos=max(s.nanos for s in sizes)),
        has_pilot=not request.lengths,
    )


def _possible_stages(request: Request) -> tuple[list[Stage], list[Stage]]:
    """The whole pilot, if there is one, and the largest main stages that could follow it."""
    design, shots, caps = request.builder.design, request.shots, request.caps
    if request.lengths:
        return [], [budget.main_stage(design, shots, request.lengths, request.sequences, 0, caps)]
    ladder, order = request.ladder(), request.builder.cycle.order
    pilot = [budget.pilot_stage(design, shots, length, len(ladder), caps) for length in ladder]
    longest, mains = range(order, ladder[-1] + 1, order), []
    for rungs in range(2, len(pilot) + 1):
        left = dataclasses.replace(caps, used=sum(stage.circuits for stage in pilot[:rungs]))
        rest = shots - sum(stage.shots for stage in pilot[:rungs])
        mains += [
            budget.main_stage(design, rest, tuple(longest[-count:]), request.sequences, 0, left)
            for count in range(2, budget.most_lengths(design, request.sequences, left) + 1)
        ]
    return pilot, mains


def _sweeps(stage: Stage, request: Request) -> int:
    circuits = planned_circuits(stage, len(request.builder.design.qubits), 0, sweep=True)
    return sum(1 for _ in cut_into_batches(circuits, request.programs, sweep=True))
