"""Testing a device's model on random layers.

The first test is that of a circuit's model, on layers that the fit never saw. It averages over each
circuit, and so overlooks a few gates that misbehave together. The second test therefore looks at
each qubit in each repeated random layer, fitted or not, and takes the worst.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise.analysis.shots.experiment import SortedRecords
from cirq_sparse_noise.circuit_noise.findings import SelfCheck
from cirq_sparse_noise.circuit_noise.self_check import (
    Comparison,
    compared,
    context_warnings,
    held_out,
    self_check,
    self_check_warnings,
    trials_of,
)
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.device_noise.model import DeviceModel
from cirq_sparse_noise.experiments.device_set import DeviceSet
from cirq_sparse_noise.experiments.trial import Trial


class _Repeated(NamedTuple):
    """A random layer's trial. Its detectors are the qubits."""

    trial: Trial
    length: int
    comparison: Comparison


def device_check(
    model: DeviceModel, setup: DeviceSet, trials: SortedRecords
) -> tuple[SelfCheck | None, list[str]]:
    """The self-check, whose p-value covers both tests, and the warnings."""
    ran = [
        _Repeated(trial, length, comparison)
        for trial, length, records in trials_of(setup, trials, ("random", "unseen"))
        if (comparison := compared(model, setup, trial, length, records))
    ]
    pooled = zip(ran, _with_pooled_spread(ran, np.mean), strict=True)
    unseen = [comparison for own, comparison in pooled if own.trial.kind == "unseen"]
    check = self_check([*held_out(model, setup, trials), *unseen])
    in_turn = context_warnings(model, setup, trials)
    if check is None:
        return None, [*self_check_warnings(None), *in_turn]
    p_value, worst = _worst_qubit(setup, ran)
    if check.p_value < p_value:
        worst = (
            f"circuits of layers that the fit never saw were predicted to {check.miss:.2g}, where "
            f"statistical error would give {check.expected:.2g}"
        )
    check = dataclasses.replace(check, p_value=min(2 * check.p_value, 2 * p_value, 1))
    failure = (
        f"The self-check failed: {worst}. The gates may affect each other in ways that this model "
        "lacks, such as three at once or from one layer to the next, or the device may have "
        "drifted. The error bars of predictions and of mitigation do not include this. "
        "learn_circuit_noise learns the very layers that a circuit has."
    )
    return check, [*[failure] * (not check.passed), *in_turn]


def _with_pooled_spread(
    ran: Sequence[_Repeated], pool: Callable[..., np.ndarray]
) -> list[Comparison]:
    """The comparisons, with each qubit's spread no less than it typically is, or at its worst.

    A dozen twirls say little about their own spread. So the ratios of spread to shot noise that a
    qubit shows in all the trials are pooled, by `np.mean` or by `np.max`.
    """
    listed = [own.comparison for own in ran]
    ratios = pool([own.sampling / own.shot_noise for own in listed], axis=0) if ran else 1
    return [c._replace(sampling=np.maximum(c.sampling, ratios * c.shot_noise)) for c in listed]


def _worst_qubit(setup: DeviceSet, ran: Sequence[_Repeated]) -> tuple[float, str]:
    """The chance of so large a miss on any qubit of any repeated layer, and that miss in words."""
    if not ran:
        return 1.0, ""
    z = np.array([own.z for own in _with_pooled_spread(ran, np.max)])
    row, column = divmod(int(np.abs(z).argmax()), z.shape[1])
    trial, length, own = ran[row]
    layer = setup.trial_layers[trial.layers[0]]
    return 2 * z.size * float(scipy.special.ndtr(-abs(z[row, column]))), (
        f"after {length} uses of a random layer, {setup.qubits[column]} was flipped in "
        f"{(1 - own.found[column]) / 2:.1%} of shots, where the model gives "
        f"{(1 - own.predicted[column]) / 2:.1%}. That layer has {_nearby(layer, setup, column)}"
    )


def _nearby(layer: Layer, setup: DeviceSet, position: int) -> str:
    """A layer's gates on a qubit and on its neighbours, in words."""
    couplers = setup.operations.couplers
    near = {setup.qubits[i] for i in couplers[(couplers == position).any(axis=1)].ravel()}
    gates = [str(part) for part in layer.parts() if near.intersection(part.qubits)]
    return f"{', '.join(gates) or 'no gate'} on or next to that qubit"
