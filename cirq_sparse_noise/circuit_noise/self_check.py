"""Comparing a circuit model's predictions with circuits and parities that the fit never saw.

A detector with the predicted polarization g and the measured one f has the score

    z = (f - g) / sqrt(Var f + Var g + (tolerance * (1 - g))²).

Var f is the larger of shot noise and the spread between twirls, and Var g comes from the error bars
of the model.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import FALSE_SHARE
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, SortedRecords
from cirq_sparse_noise.circuit_noise.findings import SelfCheck
from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.prediction import flip_counts
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.experiments.trial import Trial
from cirq_sparse_noise.runs.record import Record

# A miss under this share of the error is no failure, however many shots show it. The test for
# drift ignores as much.
_TOLERANCE = 0.02

# A long memory's rounds are all alike, so this many of its detectors say as much as all of them.
_MOST_DETECTORS = 500


class Comparison(NamedTuple):
    """A trial's polarizations.

    Attributes:
        found: (detectors,), f.
        predicted: (detectors,), g.
        sampling: (detectors,), Var f.
        shot_noise: (detectors,), what that would be if all twirls were alike.
        of_model: (detectors,), Var g.
        pairs: The complementary pairs of circuits that ran.
        spread_of_mean: The variance of the mean f over the detectors, from the spread between
            pairs.
        draws_of_mean: (draws,), random draws of the model's error in the mean g.
    """

    found: np.ndarray
    predicted: np.ndarray
    sampling: np.ndarray
    shot_noise: np.ndarray
    of_model: np.ndarray
    pairs: int
    spread_of_mean: float
    draws_of_mean: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """That of f - g."""
        return self.sampling + self.of_model

    @property
    def z(self) -> np.ndarray:
        """The score of each detector."""
        tolerated = _TOLERANCE * (1 - self.predicted)
        return (self.found - self.predicted) / np.sqrt(self.variance + tolerated**2)


def circuit_check(
    model: CircuitModel, setup: LayerSet, trials: SortedRecords
) -> tuple[SelfCheck | None, list[str]]:
    """The self-check, and the warnings of this and of the test of layers in turn."""
    check = self_check(held_out(model, setup, trials))
    return check, [*self_check_warnings(check), *context_warnings(model, setup, trials)]


def held_out(model: CircuitModel, setup: LayerSet, trials: SortedRecords) -> list[Comparison]:
    """The circuits of mixed layers that the fit never saw, if they have two complementary pairs."""
    circuits: list[Comparison] = []
    for trial, length, records in trials_of(setup, trials, ("check", "own")):
        step = -(-len(trial.detectors) // _MOST_DETECTORS)
        thinned = dataclasses.replace(trial, detectors=trial.detectors[::step])
        circuits += filter(None, [compared(model, setup, thinned, length, records)])
    return circuits


def self_check(circuits: Sequence[Comparison]) -> SelfCheck | None:
    """The chi-squared test of some circuits, or None if there are none."""
    if not circuits:
        return None
    # The parities of one circuit share their shots and errors, so each circuit counts only once.
    chi_squared = sum(np.mean(circuit.z**2) for circuit in circuits)
    found, predicted, variance = np.hstack([(c.found, c.predicted, c.variance) for c in circuits])
    return SelfCheck(
        circuits=len(circuits),
        observables=len(found),
        error=float(np.mean(1 - found)),
        miss=float(np.sqrt(np.mean((found - predicted) ** 2))),
        expected=float(np.sqrt(variance.mean())),
        p_value=float(scipy.special.chdtrc(len(circuits), chi_squared)),
    )


def contrast(circuits: Sequence[Comparison], weights: np.ndarray) -> float:
    """The standard errors by which a weighted sum of circuits' mean f - g passes the tolerance.

    It shows a small miss that many circuits share, which their scores one by one do not.
    """
    misses = np.array([np.mean(own.found - own.predicted) for own in circuits])
    errors = np.array([np.mean(1 - own.predicted) for own in circuits])
    sampling = weights**2 @ [own.spread_of_mean for own in circuits]
    of_model = np.mean((weights @ np.array([own.draws_of_mean for own in circuits])) ** 2)
    tolerated = _TOLERANCE * np.abs(weights) @ errors
    return float(max(abs(weights @ misses) - tolerated, 0) / np.sqrt(sampling + of_model + 1e-300))


def self_check_warnings(check: SelfCheck | None) -> list[str]:
    """A warning if the check failed, or could not be made."""
    if check is None:
        return [
            "The self-check was not made, so no prediction has been tested: too few of its "
            "circuits ran. Resume a run that was stopped, use 4 sequences or more, or allow longer "
            "circuits."
        ]
    if check.passed:
        return []
    return [
        f"The self-check failed: circuits that the fit never saw were predicted to "
        f"{check.miss:.2g}, where statistical error would give {check.expected:.2g}. A layer's "
        "noise may depend on the gates around it, or be other than sparse and Markovian. The error "
        "bars of predictions and of mitigation do not include this."
    ]


def context_warnings(model: CircuitModel, setup: LayerSet, trials: SortedRecords) -> list[str]:
    """A warning if a qubit's noise under two layers in turn is not what each has when repeated.

    Linking trials are long, so they show a small change on a single qubit. Their bits are tested
    one by one, apart from any that is by itself a detector of the fit.
    """
    tests: list[tuple[Any, ...]] = []
    for trial, length, records in trials_of(setup, trials, ("linking",)):
        bits = tuple((i,) for i in range(len(setup.qubits)) if (i,) not in trial.detectors)
        own = compared(model, setup, dataclasses.replace(trial, detectors=bits), length, records)
        if own:
            chances = 2 * scipy.special.stdtr(own.pairs - 1, -np.abs(own.z))
            flips = (1 - own.found) / 2, (1 - own.predicted) / 2
            where = ((trial.layers, length, setup.qubits[i]) for (i,) in bits)
            tests += zip(chances, *flips, where, strict=True)
    if not tests:
        return []
    chance, found, predicted, (layers, length, qubit) = min(tests, key=lambda test: test[0])
    if chance * len(tests) > FALSE_SHARE:
        return []
    return [
        f"Layers {layers[0]} and {layers[1]} have other noise in turn than when each is repeated: "
        f"after {length} of them {qubit} was flipped in {found:.1%} of shots, where the model "
        f"gives {predicted:.1%}. The noise may depend on the layer before, or on the single-qubit "
        "gates. The error bars of predictions and of mitigation do not include this."
    ]


def trials_of(
    setup: LayerSet, trials: SortedRecords, kinds: Sequence[str]
) -> Iterator[tuple[Trial, int, list[Record]]]:
    """The trials of some kinds, with each length that has run and its records."""
    for number, trial in enumerate(setup.trials):
        if trial.kind in kinds:
            for length, records in trials.get(number, {}).items():
                yield trial, length, records


def compared(
    model: CircuitModel, setup: LayerSet, trial: Trial, length: int, records: Sequence[Record]
) -> Comparison | None:
    """A trial against its prediction. None without two pairs, whose spread gives the variance."""
    if not trial.detectors:
        return None
    repeats = ExperimentShots.of_detectors(records, trial.detectors).repeats(0)
    if len(repeats.shots) < 2:
        return None
    trial = trial.at(length)
    of_layer = {i: model.errors_in(setup.trial_layers[i]) for i in set(trial.layers)}
    stages = [model.preparation, *(of_layer[i] for i in trial.layers), model.readout]
    counts = flip_counts(model, stages, trial.sensitivity(setup.trial_layers, setup.qubits))
    value, total = np.exp(-2 * counts @ model.rates), repeats.shots.sum()
    shot_noise = (1 - value**2 + 1 / total) / total
    sampling = np.maximum((repeats.deviations**2).sum(axis=0), shot_noise)
    of_model = 4 * value**2 * model.variance(counts)
    return Comparison(
        found=repeats.mean,
        predicted=value,
        sampling=sampling,
        shot_noise=shot_noise,
        of_model=of_model,
        pairs=len(repeats.shots),
        spread_of_mean=float((repeats.deviations.mean(axis=1) ** 2).sum()),
        draws_of_mean=model.deviations @ (-2 * value @ counts / len(value)),
    )
