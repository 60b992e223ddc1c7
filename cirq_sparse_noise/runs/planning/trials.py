"""The part of a whole circuit's run that has its trials. It is planned once every layer is."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cirq_sparse_noise.devices.validation import Size
from cirq_sparse_noise.experiments.trial import HELD_OUT, PERIOD, PERIODIC
from cirq_sparse_noise.experiments.trial_builder import TrialBuilder
from cirq_sparse_noise.runs.planning import budget
from cirq_sparse_noise.runs.planning.part import Part
from cirq_sparse_noise.runs.planning.plan import PartPlan, PlannedCircuit, Stage, planned_circuits
from cirq_sparse_noise.runs.record import Record

# For each kind of trial: its weight in the trials' shots, and the usual twirls of one trial.
# Preparation and readout happen once a shot and cannot be amplified, so they limit a prediction and
# the short trials get most. Coherent errors spread the periodic ones' twirls, so those get more.
# A device's random layers measure idling and trace crosstalk as well, and they are many.
_SHARES = {"empty": 4, "single": 35, "repeated": 8, "linking": 4, "check": 4, "own": 1.5}
_SHARES |= {"random": 30, "unseen": 6, "rounds": 10}
_SEQUENCES = {"empty": 64, "single": 12, "repeated": 16, "linking": 32, "check": 8, "own": 16}
_SEQUENCES |= {"random": 12, "unseen": 12, "rounds": 8}

# A run has trials of these kinds in proportion to its layers.
_FOR_EACH_LAYER = ("single", "repeated", "random", "unseen", "rounds")

# As for a layer's repeats, a circuit gets this many shots on average before more circuits are used.
_USUAL_REPETITIONS = 20

# Up to this many layers each gets as many sequences as it would alone. More share that total.
FULL_LAYERS = 4


class _Group(NamedTuple):
    """Trials of one kind on the same layers, which make up one stage."""

    kind: str
    depth: int
    trials: tuple[int, ...]


class Trials(Part):
    """Twirls of each trial. The parts before this one repeat the layers, in their order.

    Args:
        builder: Holds the trials, the layers and the service.
        run_shots: The shots of the whole run, of which it gets what the layers leave.
        sequences: The twirls of each trial, or None for the default.
        sweep: Whether twirls go as the points of sweeps.
        caps: Its limits on repetitions and circuits.
    """

    def __init__(
        self,
        builder: TrialBuilder,
        *,
        run_shots: int,
        sequences: int | None,
        sweep: bool,
        caps: budget.Caps,
    ) -> None:
        self._builder, self._run_shots, self._sequences = builder, run_shots, sequences
        self._sweep, self._caps = sweep, caps

    @property
    def builder(self) -> TrialBuilder:
        return self._builder

    def new_plan(self, entropy: int) -> PartPlan:
        return PartPlan(entropy, 0, self._sequences)

    def opened(
        self, plan: PartPlan, records: Sequence[Record], earlier: Sequence[PartPlan]
    ) -> PartPlan:
        plan = self._following_lengths(plan, records, earlier)
        share = self._run_shots - sum(layer.shots for layer in earlier)
        if all(layer.lengths for layer in earlier) and (share > plan.shots or not plan.stages):
            return self._with_stages(dataclasses.replace(plan, shots=share), earlier)
        return plan

    def circuits(self, plan: PartPlan, stage: Stage) -> Iterator[PlannedCircuit]:
        bits = self._builder.width(stage.experiments[0], stage.lengths[0])
        return planned_circuits(stage, bits, plan.entropy, sweep=self._sweep)

    def size(self, stage: Stage) -> Size:
        return self._builder.size(stage.experiments[0], stage.lengths[0])

    def _depth(self, number: int, layers: Sequence[PartPlan]) -> int:
        """A trial's length. A periodic one follows its layers' longest sequences, and may be 0."""
        trial = self._builder.trials[number]
        if trial.kind not in PERIODIC:
            return len(trial.layers)
        if trial.kind in ("random", "unseen"):
            # It has gates of every full layer. Without it there is no model, so it is never 0.
            full = zip(self._builder.layers, layers, strict=False)
            longest = [max(plan.lengths or [0]) for layer, plan in full if layer.is_unitary]
            return PERIOD * max(int(np.median(longest)) // PERIOD, 1)
        periods = min(max(layers[index].lengths or [0]) for index in trial.layers) // PERIOD
        # The detectors of a linking trial hold two bits, and so fade twice as fast.
        return PERIOD * (periods if trial.kind == "repeated" else math.ceil(periods / 2))

    def _following_lengths(
        self, plan: PartPlan, records: Sequence[Record], layers: Sequence[PartPlan]
    ) -> PartPlan:
        """The plan with the trials that have not run cut to their layers' present lengths."""
        ran, stages = {(record.experiment, record.length) for record in records}, []
        for stage in plan.stages:
            depth = self._depth(stage.experiments[0], layers)
            has_begun = any((number, stage.lengths[0]) in ran for number in stage.experiments)
            if has_begun or depth == stage.lengths[0]:
                stages.append(stage)
            elif depth:
                stages.append(dataclasses.replace(stage, lengths=(depth,)))
        return dataclasses.replace(plan, stages=tuple(stages))

    def _with_stages(self, plan: PartPlan, layers: Sequence[PartPlan]) -> PartPlan:
        """The plan with a stage for each group of trials. They spend nearly all its spare shots."""
        groups = self._groups(layers)
        kinds = [group.kind for group in groups]
        shares = np.array([_SHARES[kind] / kinds.count(kind) for kind in kinds])
        sizes = np.array([len(group.trials) for group in groups])
        shots = plan.unplanned_shots * shares / shares.sum() / sizes
        widths = (self._builder.width(group.trials[0], group.depth) for group in groups)
        most = np.array([budget.most_repetitions(width, self._caps) for width in widths])
        twirls = self._twirls(plan, kinds, sizes, shots, most, len(layers))
        first = max((stage.first_sequence + stage.sequences for stage in plan.stages), default=0)
        for index, group in enumerate(groups):
            if count := min(int(twirls[index]), 2 * math.floor(shots[index] / 2)):
                repetitions = int(min(shots[index] // count, most[index]))
                stage = Stage(False, group.trials, (group.depth,), (repetitions,), count, first)
                plan = plan.with_stage(stage)
        return plan

    def _groups(self, layers: Sequence[PartPlan]) -> list[_Group]:
        """The trials that can run. One that only checks the model is left out if it is too long."""
        members = collections.defaultdict(list)
        for number, trial in enumerate(self._builder.trials):
            depth = self._depth(number, layers)
            if trial.kind in HELD_OUT and not self._builder.fits(number, depth, sweep=self._sweep):
                continue
            if depth or trial.kind == "empty":
                members[trial.kind, trial.layers, depth].append(number)
        return [_Group(kind, depth, tuple(own)) for (kind, _, depth), own in members.items()]

    def _twirls(
        self,
        plan: PartPlan,
        kinds: Sequence[str],
        sizes: np.ndarray,
        shots: np.ndarray,
        most_repetitions: np.ndarray,
        layer_count: int,
    ) -> np.ndarray:
        """The even number (groups,) of twirls of each trial in each group.

        Args:
            plan: The stages so far.
            kinds: Each group's kind.
            sizes: (groups,), its number of trials.
            shots: (groups,), the shots of each of those.
            most_repetitions: (groups,), the most that one circuit may get.
            layer_count: The layers that the run repeats.
        """
        least = plan.sequences or budget.LEAST_SEQUENCES
        if plan.sequences:
            counts = np.full(len(kinds), plan.sequences)
        else:
            crowding = min(FULL_LAYERS / layer_count, 1)
            usual = [_SEQUENCES[k] * (crowding if k in _FOR_EACH_LAYER else 1) for k in kinds]
            counts = np.maximum(np.minimum(usual, shots / _USUAL_REPETITIONS) // 2 * 2, least)
        counts = np.maximum(counts, 2 * np.ceil(shots / most_repetitions / 2))
        if self._caps.circuits and counts @ sizes > (room := self._caps.circuits - plan.circuits):
            # Under a cap on circuits, all groups give up the same share of what they have to spare.
            spare = room - least * sizes.sum()
            if spare < 0:
                return np.zeros(len(kinds))
            scale = spare / max((counts - least) @ sizes, 1)
            counts = (least + (counts - least) * scale) // 2 * 2
        return counts
