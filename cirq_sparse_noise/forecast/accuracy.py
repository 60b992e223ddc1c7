"""The accuracy that a run of a circuit or device will reach, and the shots that one takes.

An observable that the error e flips in c_e places is predicted as ±exp(-2 c·x), from the fitted
rates x (`circuit_noise.prediction`). So the prediction's relative variance is

    4 cᵀ H⁻¹ c,    with H = (N / N₀) F + diag(1 / w²).

H is the matrix of the fit's normal equations (`analysis.fitting.all_layers`). F is the Fisher
information of a run of N₀ shots, which grows in proportion to the shots N, and w is the width of
the fit's prior. The accuracy is the root of that variance's mean over typical observables.

The noise is taken to be Pauli noise, under which only the number of shots counts. Coherent errors
add a spread between circuits, which more shots of the same circuits do not reduce.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.linalg

from cirq_sparse_noise._support.threads import one_thread
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.forecast.information import information
from cirq_sparse_noise.forecast.observables import typical_flip_counts
from cirq_sparse_noise.forecast.unknowns import Unknowns, unknowns_of
from cirq_sparse_noise.layer_noise.shot_forecast import (
    FEWEST_SHOTS,
    CycleForecast,
    RoughNoise,
    checked_weight,
    planned_shots,
)
from cirq_sparse_noise.runs.planning import budget
from cirq_sparse_noise.runs.planning.plan import PartPlan
from cirq_sparse_noise.runs.planning.request import resized
from cirq_sparse_noise.runs.planning.run import Run

# Shots are given to two digits, so they are sought to 1%.
_TOLERANCE = 0.01

# With few shots faint parities are lost in their noise, and F falls faster than N. So it is worked
# out anew for a run that is this many times smaller.
_MOST_SHRINKING = 10


class RunForecast:
    """What a run like a given one would show, with any number of shots.

    Args:
        run: Of a circuit or a device. It gives the trials, their shares and the service's limits.
        noise: What is known of the device.
        weight: The qubits of a typical observable, and of an error to be found.
        depth: The random layers before that observable, on a device.
    """

    def __init__(self, run: Run, noise: RoughNoise, *, weight: int, depth: int) -> None:
        assert isinstance(run.setup, LayerSet)
        self._run, self._setup, self._noise, self._depth = run, run.setup, noise, depth
        self._weight = checked_weight(weight, len(run.setup.qubits))
        # Where all qubits are alike, so are the layers of one order that measure, or that do not.
        # The fullest of them stands for the rest.
        layers, cycles = run.setup.layers, run.setup.cycles
        sorts = [(bool(cycle.measured), cycle.order) for cycle in cycles]
        by_size = sorted(range(len(layers)), key=lambda index: len(layers[index].qubits))
        fullest = {sorts[index]: index for index in by_size}
        self._stand_ins = [fullest[sort] for sort in sorts]
        self._cycles = {
            index: CycleForecast(*run.setup.repeated[index], noise)
            for _, index in sorted(fullest.items())
        }
        self._layer_share = run.new_plan().parts[0].shots / run.options.shots

    def accuracy(self, shots: float) -> float:
        """The root mean square, over typical observables, of their relative standard errors."""
        with one_thread():
            fisher, counts = self._information_and_counts
            prior = sparse.diags_array(self._unknowns(shots).prior_width ** -2.0)
            normal = sparse.csc_array(shots / self._run.options.shots * fisher + prior)
            # The matrix is positive definite, so it needs no pivoting, which would fill it in.
            factors = scipy.sparse.linalg.splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0)
            return 2 * math.sqrt(np.mean(np.sum(counts.T * factors.solve(counts.T), axis=0)))

    def shots_for(self, accuracy: float) -> tuple[int, float]:
        """The shots that reach an accuracy, rounded, and the accuracy to expect of them.

        Raises:
            ValueError: If no dataset could hold them.
        """
        from scipy.optimize import brentq  # Slow to import, and Cirq does not.

        @functools.cache
        def excess(log_shots: float) -> float:
            return math.log(self.accuracy(math.exp(log_shots)) / accuracy)

        n = len(self._setup.qubits)
        fewest, most = np.log([FEWEST_SHOTS / self._layer_share, budget.most_shots(n)])
        if excess(most) > 0:
            needed = math.inf
        else:
            needed = brentq(excess, fewest, most, xtol=_TOLERANCE) if excess(fewest) > 0 else fewest
        shots = planned_shots(math.exp(needed), n, "accuracy", accuracy)
        if shots * _MOST_SHRINKING < self._run.options.shots:
            smaller = resized(self._run, shots=shots)
            nearer = RunForecast(smaller, self._noise, weight=self._weight, depth=self._depth)
            return nearer.shots_for(accuracy)
        return shots, self.accuracy(shots)

    def shots_to_find(self, rate: float) -> int:
        """The shots whose share for each layer finds an error there some nine times in ten."""
        each = max(cycle.shots_to_find(rate, self._weight)[0] for cycle in self._cycles.values())
        needed = each / self._layer_share
        return planned_shots(needed, len(self._setup.qubits), "smallest_rate", rate)

    def common_lengths(self, shots: int) -> tuple[int, ...]:
        """Lengths that every layer can run, near those that a pilot would choose for the gates."""
        order = math.lcm(*(cycle.order for cycle in self._setup.cycles))
        most = min(map(self._longest, range(len(self._stand_ins)))) // order
        chosen = next(iter(self._cycles.values())).lengths(int(shots * self._layer_share))
        steps = {min(-(-length // order), most) for length in chosen}
        return tuple(order * step for step in sorted(steps if len(steps) > 1 else (1, 2)))

    @functools.cached_property
    def _plans(self) -> list[PartPlan]:
        """Each part's plan, with the lengths that a pilot would choose, but without that pilot."""
        run, plans = self._run, list[PartPlan]()
        new = run.new_plan().parts
        chosen = {i: cycle.lengths(new[i].shots) for i, cycle in self._cycles.items()}
        for index, (part, plan) in enumerate(zip(run.parts, new, strict=True)):
            plan = part.opened(plan, (), plans)
            if not plan.stages and index < len(self._stand_ins):
                most, design = self._longest(index), self._setup.designs[index]
                lengths = tuple(sorted({min(m, most) for m in chosen[self._stand_ins[index]]}))
                plan = plan.with_stage(budget.main_stage(design, plan.shots, lengths, None))
            plans.append(plan)
        return plans

    @functools.cached_property
    def _information_and_counts(self) -> tuple[sparse.csc_array, np.ndarray]:
        """F (p, p), and c (observables, p)."""
        unknowns = self._unknowns(self._run.options.shots)
        counts = typical_flip_counts(self._setup, unknowns, self._weight, self._depth)
        return information(self._setup, self._plans, unknowns), counts

    def _unknowns(self, shots: float) -> Unknowns:
        each = int(shots * self._layer_share)
        floors = {
            index: cycle.floor(each, self._plans[index].stages[0].lengths)
            for index, cycle in self._cycles.items()
        }
        return unknowns_of(self._setup, self._noise, each, [floors[i] for i in self._stand_ins])

    def _longest(self, layer: int) -> int:
        """The most repetitions of a layer that the service takes."""
        builder: Any = self._run.parts[layer].builder
        return builder.growth(sweep=self._run.options.sweep).longest()
