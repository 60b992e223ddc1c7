"""Deciding a run's stages: at its start, on resuming it, and after each rung of its pilot."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator, Sequence

from cirq_sparse_noise.runs.planning import budget
from cirq_sparse_noise.runs.planning.lengths import choose_lengths, pilot_is_deep_enough
from cirq_sparse_noise.runs.planning.plan import Plan, PlannedCircuit, Stage, planned_circuits
from cirq_sparse_noise.runs.planning.request import Request
from cirq_sparse_noise.runs.record import Record


def new_plan(request: Request, entropy: int) -> Plan:
    """The plan before any stage is decided."""
    return Plan(entropy, request.builder.gates, request.shots, request.sequences)


def opening_plan(plan: Plan, records: Sequence[Record], request: Request) -> Plan:
    """A new or stored plan, with as much of the request as can be planned before the next shot.

    Stages that the service has refused, or would refuse, are dropped. Their shots are kept.

    Raises:
        ValueError: If the request cannot be met.
    """
    design, grown = request.builder.design, request.shots > plan.shots
    plan = dataclasses.replace(plan, shots=request.shots)
    if request.lengths not in (None, plan.lengths):
        assert request.lengths
        request.check_lengths(request.lengths)
        unwanted = [s for s in plan.stages if not s.pilot or len(_of(s, records)) < s.circuits]
        plan = _without(plan, unwanted, records)
        caps, spent = _caps_left(plan, request), plan.shots - plan.unplanned_shots
        budget.check_shots(
            design, plan.shots, plan.sequences, request.lengths, caps=caps, spent=spent
        )
        plan = plan.with_stage(_main_stage(plan, request.lengths, request))
    elif plan.lengths:
        # A length that has shots is one that the service takes.
        request.check_lengths(set(plan.lengths).difference(r.length for r in records))
        if grown:
            plan = plan.with_stage(budget.extension_stage(design, plan, _caps_left(plan, request)))
    else:
        longest = request.ladder()[-1]
        unfinished = (s for s in plan.stages if len(_of(s, records)) < s.circuits)
        plan = _without(plan, [s for s in unfinished if s.lengths[0] > longest], records)
        if plan.stages:
            _check_room_after_pilot(plan, request)
    if request.caps.circuits and plan.circuits > request.caps.circuits:
        raise ValueError(
            f"This run was planned with {plan.circuits:,} circuits, more than max_circuits="
            f"{request.caps.circuits}. Give at least that to resume it, or decode the shots so "
            "far, from Dataset.load."
        )
    return plan


def may_take_lengths(plan: Plan, records: Sequence[Record], lengths: Sequence[int]) -> bool:
    """Whether a stored run can go on with these lengths: they must include all that have shots."""
    if plan.lengths is None or tuple(lengths) == plan.lengths:
        return True
    started = {record.length for record in records if not record.pilot}
    return started < set(plan.lengths) and started <= set(lengths)


def due_circuits(
    plan: Plan, request: Request
) -> Iterator[tuple[Hashable, Iterator[PlannedCircuit]]]:
    """The planned circuits in the order in which to run them, in stretches that have names."""
    n = len(request.builder.design.qubits)
    return ((s, planned_circuits(s, n, plan.entropy, sweep=request.sweep)) for s in plan.stages)


def next_plan(plan: Plan, records: Sequence[Record], request: Request) -> Plan:
    """The plan with its next stage, once the earlier ones have run."""
    return plan.with_stage(_next_stage(plan, records, request))


def _next_stage(plan: Plan, records: Sequence[Record], request: Request) -> Stage:
    """The next rung of the pilot, or the main stage once the pilot has seen enough."""
    design, order = request.builder.design, request.builder.cycle.order
    n, ladder = len(design.qubits), request.ladder()
    deepest = max((stage.lengths[0] for stage in plan.stages), default=0)
    tried = {stage.lengths[0] for stage in plan.dropped if stage.pilot}
    ahead = [length for length in ladder if length > deepest and length not in tried]
    seen = [r for r in records if r.pilot and len(r.syndromes) and r.length <= deepest]
    informed = len({record.length for record in seen}) >= 2
    if ahead and not (informed and pilot_is_deep_enough(seen, n)):
        return budget.pilot_stage(design, plan.shots, ahead[0], len(ladder), request.caps)
    if not informed:
        raise ValueError(
            "The sampler returned shots for fewer than two of the pilot's lengths, so none can be "
            "chosen. Loosen its post-selection, or set lengths."
        )
    chosen = choose_lengths(seen, n, order, plan.unplanned_shots // len(design))
    # A rung that ran under an earlier, looser limit may be past the present one.
    lengths = sorted({min(int(length), ladder[-1]) for length in chosen})
    most = budget.most_lengths(design, plan.sequences, _caps_left(plan, request))
    return _main_stage(plan, (*lengths[:-1][: most - 1], lengths[-1]), request)


def advice_on_refusal(plan: Plan, records: Sequence[Record]) -> str:
    """How to go on if the service refused the run's next length; "" if it has taken them all."""
    ran = {record.length for record in records}
    waiting = {length for stage in plan.stages for length in stage.lengths} - ran
    if not (ran and waiting and max(waiting) > max(ran)):
        return ""
    example = f", such as lengths={sorted(ran)}" if len(ran) > 1 else f" that include {max(ran)}"
    return (
        f" If the service refused a length above {max(ran):,}, go on in the same folder with "
        f"shorter lengths{example}."
    )


def _of(stage: Stage, records: Sequence[Record]) -> list[Record]:
    return [record for record in records if stage.holds(record)]


def _without(plan: Plan, stages: Sequence[Stage], records: Sequence[Record]) -> Plan:
    """The plan less some stages, but for what was spent on them."""
    for stage in stages:
        taken, asked = _of(stage, records), dict(zip(stage.lengths, stage.repetitions, strict=True))
        plan = dataclasses.replace(
            plan,
            stages=tuple(other for other in plan.stages if other != stage),
            dropped=plan.dropped + (stage,) * bool(taken),
            dropped_shots=plan.dropped_shots + sum(asked[record.length] for record in taken),
            dropped_circuits=plan.dropped_circuits + len(taken),
        )
    return plan


def _caps_left(plan: Plan, request: Request) -> budget.Caps:
    return dataclasses.replace(request.caps, used=plan.circuits)


def _check_room_after_pilot(plan: Plan, request: Request) -> None:
    """A pilot that began without a cap on circuits has spent more of them than one allows for."""
    design, caps = request.builder.design, request.caps
    planned = sum(stage.pilot for stage in (*plan.stages, *plan.dropped))
    caps = dataclasses.replace(caps, used=plan.circuits - budget.pilot_circuits(design, planned))
    budget.check_shots(design, plan.shots, plan.sequences, None, caps=caps)


def _main_stage(plan: Plan, lengths: tuple[int, ...], request: Request) -> Stage:
    first = max((s.first_sequence + s.sequences for s in plan.dropped if not s.pilot), default=0)
    design, caps = request.builder.design, _caps_left(plan, request)
    return budget.main_stage(design, plan.unplanned_shots, lengths, plan.sequences, first, caps)
