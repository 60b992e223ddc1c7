"""Comparing a circuit model's predictions with circuits whose shots the fit never saw."""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.special

from cirq_sparse_noise.circuits.layer_set import LayerSet
from cirq_sparse_noise.circuits.trial import HELD_OUT
from cirq_sparse_noise.estimate.circuit_findings import SelfCheck
from cirq_sparse_noise.estimate.circuit_model import CircuitModel
from cirq_sparse_noise.estimate.prediction import flip_counts
from cirq_sparse_noise.learning.splitting import Sorted
from cirq_sparse_noise.rates.polarizations import repeats, singles

# A miss under this share of the error is no failure, however many shots show it. The test for
# drift ignores as much.
_TOLERANCE = 0.02

# A long memory's rounds are all alike, so this many of its detectors say as much as all of them.
_MOST_DETECTORS = 500


def self_check(model: CircuitModel, setup: LayerSet, shots: Sorted) -> SelfCheck | None:
    """The check, or None unless some held-out circuit has two complementary pairs."""
    columns = []
    for number, trial in enumerate(setup.trials):
        records = shots.get((len(setup.layers), number), {}).get(len(trial.layers))
        if trial.kind not in HELD_OUT or not records:
            continue
        step = -(-len(trial.detectors) // _MOST_DETECTORS)
        trial = dataclasses.replace(trial, detectors=trial.detectors[::step])
        reading = repeats(records, trial.detectors, singles(len(trial.detectors)))
        if len(reading.shots) < 2:
            continue
        layers = [setup.layers[i] for i in trial.layers]
        counts = flip_counts(model, layers, trial.sensitivity(setup.layers, setup.qubits))
        value, total = np.exp(-2 * counts @ model.rates), reading.shots.sum()
        shot_noise = (1 - value**2 + 1 / total) / total
        spread = (reading.influences**2).sum(axis=0)
        uncertainty = 4 * value**2 * model.variance(counts)
        columns.append([reading.mean, value, np.maximum(spread, shot_noise) + uncertainty])
    if not columns:
        return None
    # The parities of one circuit share their shots and errors, so each circuit counts only once.
    chi_squared = sum(
        np.mean((found - value) ** 2 / (variance + (_TOLERANCE * (1 - value)) ** 2))
        for found, value, variance in columns
    )
    found, value, variance = np.hstack(columns)
    return SelfCheck(
        circuits=len(columns),
        observables=len(found),
        error=float(np.mean(1 - found)),
        miss=float(np.sqrt(np.mean((found - value) ** 2))),
        expected=float(np.sqrt(variance.mean())),
        p_value=float(scipy.special.chdtrc(len(columns), chi_squared)),
    )


def self_check_warnings(check: SelfCheck | None) -> list[str]:
    """A warning if the check failed."""
    if check is None or check.passed:
        return []
    return [
        f"The self-check failed: circuits that the fit never saw were predicted to "
        f"{check.miss:.2g}, where statistical error would give {check.expected:.2g}. A layer's "
        "noise may depend on the gates around it, or be other than sparse and Markovian. The error "
        "bars of predictions and of mitigation do not include this."
    ]
