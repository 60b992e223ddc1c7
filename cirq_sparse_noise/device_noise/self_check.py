"""Testing a device's model on random layers.

The first test is that of a circuit's model, on layers that the fit never saw. It averages over each
circuit, and so overlooks a few gates that misbehave together. The second test therefore looks at
each qubit in each repeated random layer, fitted or not, and takes the worst.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.special

from cirq_sparse_noise.analysis.shots.experiment import SortedRecords
from cirq_sparse_noise.circuit_noise.findings import SelfCheck
from cirq_sparse_noise.circuit_noise.self_check import (
    compared,
    context_warnings,
    self_check,
    self_check_warnings,
    trials_of,
)
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.device_noise.model import DeviceModel
from cirq_sparse_noise.experiments.device_set import DeviceSet


def device_check(
    model: DeviceModel, setup: DeviceSet, trials: SortedRecords
) -> tuple[SelfCheck | None, list[str]]:
    """The self-check, whose p-value covers both tests, and the warnings."""
    check, in_turn = self_check(model, setup, trials), context_warnings(model, setup, trials)
    if check is None:
        return None, [*self_check_warnings(None), *in_turn]
    p_value, worst = _worst_qubit(model, setup, trials)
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


def _worst_qubit(model: DeviceModel, setup: DeviceSet, trials: SortedRecords) -> tuple[float, str]:
    """The chance of so large a miss on any one qubit of any repeated layer, and that miss in words.

    A dozen twirls say little about their own spread. So every trial is given the largest ratio of
    spread to shot noise that the qubit showed in any of them.
    """
    ran = [
        (setup.trial_layers[trial.layers[0]], length, comparison)
        for trial, length, records in trials_of(setup, trials, ("random", "unseen"))
        if (comparison := compared(model, setup, trial, length, records))
    ]
    if not ran:
        return 1.0, ""
    ratios = np.max([own.sampling / own.shot_noise for *_, own in ran], axis=0)
    z = np.array([own._replace(sampling=ratios * own.shot_noise).z for *_, own in ran])
    row, column = divmod(int(np.abs(z).argmax()), z.shape[1])
    layer, length, own = ran[row]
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
