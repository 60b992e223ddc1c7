"""Deciding the stages of a run on a whole circuit, and the order in which their circuits run.

Its plan has a part for each layer, which is steered as that layer's own run would be, and a last
part for the trials. Those are planned once every layer has its lengths.
"""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from cirq_sparse_noise.experiments.trial import HELD_OUT, PERIOD, PERIODIC
from cirq_sparse_noise.runs.execution.batches import cut_into_batches
from cirq_sparse_noise.runs.planning import budget, steering
from cirq_sparse_noise.runs.planning.circuit_request import FULL_LAYERS, CircuitRequest
from cirq_sparse_noise.runs.planning.plan import Plan, PlannedCircuit, Stage, planned_circuits
from cirq_sparse_noise.runs.record import Record

# For each kind of trial: its weight in the trials' shots, and the usual twirls of one trial.
# Preparation and readout happen once a shot and cannot be amplified, so they limit a prediction and
# the short trials get most. Coherent errors spread the periodic ones' twirls, so those get more.
_SHARES = {"empty": 4, "single": 35, "repeated": 8, "linking": 4, "check": 4, "own": 1.5}
_SEQUENCES = {"empty": 64, "single": 12, "repeated": 16, "linking": 32, "check": 8, "own": 16}

# As for a layer's repeats, a circuit gets this many shots on average before more circuits are used.
_USUAL_REPETITIONS = 20

# Each stage is visited about so many times in a run. A visit's circuits have equal repetitions, so
# that a service can pack them into one job.
_VISITS = 32


def new_plan(request: CircuitRequest, entropy: int) -> Plan:
    """The plan before any stage is decided."""
    seeds = np.random.default_rng(entropy).integers(2**63, size=len(request.parts) + 1).tolist()
    asked = [*((part.shots, part.sequences) for part in request.parts), (0, request.sequences)]
    parts = (Plan(seed, request.gates, *own) for seed, own in zip(seeds, asked, strict=True))
    return Plan(entropy, request.gates, request.shots, request.sequences, parts=tuple(parts))


def opening_plan(plan: Plan, records: Sequence[Record], request: CircuitRequest) -> Plan:
    """As `steering.opening_plan`."""
    parts, grown = list(plan.parts), request.shots > plan.shots
    for index, part in enumerate(request.parts):
        # A stored run may have given its layers a larger share, which they keep.
        asked = dataclasses.replace(part, shots=max(part.shots, parts[index].shots))
        with request.about(index):
            parts[index] = steering.opening_plan(parts[index], _of(index, records), asked)
    plan = dataclasses.replace(plan, shots=request.shots, parts=tuple(parts))
    if parts[-1].stages:
        plan = _with_lengths_followed(plan, _of(len(request.parts), records), request)
    if all(part.lengths for part in parts[:-1]) and (grown or not parts[-1].stages):
        plan = _with_trials(plan, request)
    return plan


def next_plan(plan: Plan, records: Sequence[Record], request: CircuitRequest) -> Plan:
    """The plan with the next stage of the first layer that has no lengths, or with the trials."""
    for index, part in enumerate(plan.parts[:-1]):
        if not part.lengths:
            with request.about(index):
                part = steering.next_plan(part, _of(index, records), request.parts[index])
            return _with_part(plan, index, part)
    return _with_trials(plan, request)


def may_take_lengths(plan: Plan, records: Sequence[Record], lengths: Sequence[int]) -> bool:
    """As `steering.may_take_lengths`, for every layer."""
    parts = enumerate(plan.parts[:-1])
    return all(steering.may_take_lengths(part, _of(i, records), lengths) for i, part in parts)


def advice_on_refusal(plan: Plan, records: Sequence[Record]) -> str:
    """As `steering.advice_on_refusal`, for the first layer that it concerns."""
    advice = (steering.advice_on_refusal(p, _of(i, records)) for i, p in enumerate(plan.parts[:-1]))
    return next(filter(None, advice), "")


def due_circuits(
    plan: Plan, request: CircuitRequest
) -> Iterator[tuple[Hashable, Iterator[PlannedCircuit]]]:
    """Each rung of the pilots; and, once all are planned, the other stages spread over one time."""
    stages = [(i, stage) for i, part in enumerate(plan.parts) for stage in part.stages]
    yield from (((i, s), _circuits(plan, request, i, s)) for i, s in stages if s.pilot)
    if not plan.lengths:
        return
    visits, programs = [], request.programs
    main = [(i, stage) for i, stage in stages if not stage.pilot]
    for i, stage in main:
        circuits, size = list(_circuits(plan, request, i, stage)), stage.circuits // _VISITS
        if request.sweep:
            own = list(cut_into_batches(circuits, programs, sweep=True))
        else:
            size = max(size // 2 * 2, 2)
            own = [circuits[start : start + size] for start in range(0, len(circuits), size)]
        visits += [((place + 0.5) / len(own), visit) for place, visit in enumerate(own)]
    visits.sort(key=lambda visit: visit[0])
    yield "main", (circuit for _, visit in visits for circuit in visit)


def _circuits(
    plan: Plan, request: CircuitRequest, layer: int, stage: Stage
) -> Iterator[PlannedCircuit]:
    bits = len(request.setup.qubits)
    if layer == len(request.parts):
        bits = request.trials.width(stage.experiments[0], stage.lengths[0])
    planned = planned_circuits(stage, bits, plan.parts[layer].entropy, sweep=request.sweep)
    return (dataclasses.replace(circuit, layer=layer) for circuit in planned)


def _of(layer: int, records: Sequence[Record]) -> list[Record]:
    return [record for record in records if record.layer == layer]


def _with_part(plan: Plan, index: int, part: Plan) -> Plan:
    return dataclasses.replace(plan, parts=(*plan.parts[:index], part, *plan.parts[index + 1 :]))


def _depth(plan: Plan, request: CircuitRequest, experiment: int) -> int:
    """A trial's length. A periodic one follows its layers' longest sequences, and may be 0."""
    trial = request.setup.trials[experiment]
    if trial.kind not in PERIODIC:
        return len(trial.layers)
    periods = min(max(plan.parts[index].lengths or [0]) for index in trial.layers) // PERIOD
    # The detectors of a linking trial hold two bits, and so fade twice as fast.
    return PERIOD * (periods if trial.kind == "repeated" else -(-periods // 2))


def _with_lengths_followed(plan: Plan, records: Sequence[Record], request: CircuitRequest) -> Plan:
    """The plan with the trials that have not run cut to their layers' present lengths."""
    ran, stages = {(record.experiment, record.length) for record in records}, []
    for stage in plan.parts[-1].stages:
        depth = _depth(plan, request, stage.experiments[0])
        if depth == stage.lengths[0] or any((e, *stage.lengths) in ran for e in stage.experiments):
            stages.append(stage)
        elif depth:
            stages.append(dataclasses.replace(stage, lengths=(depth,)))
    trials = dataclasses.replace(plan.parts[-1], stages=tuple(stages))
    return _with_part(plan, len(request.parts), trials)


def _with_trials(plan: Plan, request: CircuitRequest) -> Plan:
    """The plan with stages of trials that spend nearly all the shots that the layers leave."""
    setup, part, caps = request.setup, plan.parts[-1], request.caps
    part = dataclasses.replace(part, shots=plan.shots - sum(p.shots for p in plan.parts[:-1]))
    groups = collections.defaultdict(list)
    for number, trial in enumerate(setup.trials):
        depth = _depth(plan, request, number)
        if trial.kind in HELD_OUT and not request.trials.fits(number, depth, sweep=request.sweep):
            continue
        if depth or trial.kind == "empty":
            groups[trial.kind, trial.layers, depth].append(number)
    kinds = [kind for kind, _, _ in groups]
    sizes = np.array([len(numbers) for numbers in groups.values()])
    shares = np.array([_SHARES[kind] / kinds.count(kind) for kind in kinds])
    shots = part.unplanned_shots * shares / shares.sum() / sizes

    least = part.sequences or budget.LEAST_SEQUENCES
    crowding = min(FULL_LAYERS / len(setup.layers), 1)
    usual = [_SEQUENCES[k] * (crowding if k in ("single", "repeated") else 1) for k in kinds]
    counts = np.maximum(np.minimum(usual, shots / _USUAL_REPETITIONS) // 2 * 2, least)
    counts = np.full(len(kinds), part.sequences) if part.sequences else counts
    most = np.array(
        [
            budget.most_repetitions(request.trials.width(numbers[0], depth), caps)
            for (_, _, depth), numbers in groups.items()
        ]
    )
    counts = np.maximum(counts, 2 * np.ceil(shots / most / 2))
    if caps.circuits and counts @ sizes > (room := caps.circuits - part.circuits):
        scale = max(room - least * sizes.sum(), 0) / max((counts - least) @ sizes, 1)
        counts = (least + (counts - least) * scale) // 2 * 2 * (room >= least * sizes.sum())

    first = max((stage.first_sequence + stage.sequences for stage in part.stages), default=0)
    for index, ((_, _, depth), numbers) in enumerate(groups.items()):
        count = min(int(counts[index]), 2 * math.floor(shots[index] / 2))
        if count:
            repetitions = int(min(shots[index] // count, most[index]))
            stage = Stage(False, tuple(numbers), (depth,), (repetitions,), count, first)
            part = part.with_stage(stage)
    return _with_part(plan, len(request.parts), part)
