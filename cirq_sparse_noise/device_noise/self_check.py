"""Testing a device's model on random layers.

The first test is that of a circuit's model, on layers that the fit never saw. It averages over each
circuit, and so overlooks both a few gates that misbehave together and a small miss that is
everywhere. Further tests look for those:

- the worst miss of any qubit in any repeated random layer, fitted or not;
- a common miss of the circuits that mix layers, as when noise depends on the layer before;
- a miss that goes with the number of gates in a layer, or with its square.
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
    contrast,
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
    """The self-check, whose p-value covers all its tests, and the warnings."""
    ran = [
        _Repeated(trial, length, comparison)
        for trial, length, records in trials_of(setup, trials, ("random", "unseen"))
        if (comparison := compared(model, setup, trial, length, records))
    ]
    pooled = zip(ran, _with_pooled_spread(ran, np.mean), strict=True)
    unseen = [comparison for own, comparison in pooled if own.trial.kind == "unseen"]
    mixed, in_turn = held_out(model, setup, trials), context_warnings(model, setup, trials)
    if (check := self_check([*mixed, *unseen])) is None:
        return None, [*self_check_warnings(None), *in_turn]
    overall = (
        f"circuits of layers that the fit never saw were predicted to {check.miss:.2g}, where "
        f"statistical error would give {check.expected:.2g}"
    )
    tests = [
        (check.p_value, overall),
        _worst_qubit(setup, ran),
        _of_mixing(mixed),
        _of_crowding(setup, ran),
    ]
    p_value, worst = min(tests)
    check = dataclasses.replace(check, p_value=min(len(tests) * p_value, 1))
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


def _of_mixing(mixed: Sequence[Comparison]) -> tuple[float, str]:
    """The chance of so large a common miss of the circuits that mix layers, and that in words."""
    if not mixed:
        return 1.0, ""
    found, predicted = np.mean(
        [(1 - c.found.mean(), 1 - c.predicted.mean()) for c in mixed], axis=0
    )
    return _either_way(contrast(mixed, np.ones(len(mixed))), mixed), (
        f"in circuits whose layers differ from one to the next, noise lowered parities by "
        f"{found:.3g} on average, where the model gives {predicted:.3g}"
    )


def _of_crowding(setup: DeviceSet, ran: Sequence[_Repeated]) -> tuple[float, str]:
    """Likewise for a miss that goes with a layer's number of gates, along a line or a parabola."""
    counts = np.array([len(setup.trial_layers[own.trial.layers[0]].gates) for own in ran], float)
    if (degree := min(len(set(counts)) - 1, 2)) < 1:
        return 1.0, ""
    # Orthogonal polynomials in the number of gates, after the constant.
    trends = np.linalg.qr(np.vander(counts, degree + 1, increasing=True))[0].T[1:]
    listed = [own.comparison for own in ran]
    z = max(contrast(listed, weights) for weights in trends)
    return degree * _either_way(z, listed), (
        f"the model's misses go with the number of gates in a layer, by {z:.1f} standard errors"
    )


def _either_way(z: float, circuits: Sequence[Comparison]) -> float:
    """The two-sided p-value of a contrast, whose variance is from these circuits' pairs."""
    return 2 * float(scipy.special.stdtr(sum(own.pairs - 1 for own in circuits), -z))


def _nearby(layer: Layer, setup: DeviceSet, position: int) -> str:
    """A layer's gates on a qubit and on its neighbours, in words."""
    couplers = setup.operations.couplers
    near = {setup.qubits[i] for i in couplers[(couplers == position).any(axis=1)].ravel()}
    gates = [str(part) for part in layer.parts() if near.intersection(part.qubits)]
    return f"{', '.join(gates) or 'no gate'} on or next to that qubit"
