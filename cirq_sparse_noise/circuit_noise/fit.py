"""From a whole circuit's shots, and the errors found in each layer, to one consistent model.

A layer's own estimate holds only the totals of its orbits. To predict other circuits, the model
also needs how each total is split, and the errors of state preparation and measurement (SPAM). All
of those rates x are fitted at once, as the logarithm of every parity's polarization f is linear in
them:

    log f = -2 Σ_e (the number of places at which the error e flips the parity) x_e.

One combination for each qubit, the gauge, changes no f (Chen et al., arXiv:2206.06362). A weak
prior fixes it, by splitting each orbit, and SPAM, as evenly as the data allow. The steps are:

1. Choose the errors to fit, and their prior (`candidates`).
2. Work out which bits each one flips in each circuit (`settings`).
3. Turn the polarizations into weighted equations (`analysis.fitting.parity_equations`).
4. Solve them, with no rate below zero (`analysis.fitting.all_layers`).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cirq_sparse_noise._support.levels import SIGNIFICANT
from cirq_sparse_noise.analysis.fitting.all_layers import PINNED, AllLayersFit
from cirq_sparse_noise.analysis.fitting.parity_equations import equations, excess_variance
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, SortedRecords
from cirq_sparse_noise.circuit_noise.candidates import (
    Candidates,
    layer_candidates,
    preparation_and_readout,
    spam_candidates,
)
from cirq_sparse_noise.circuit_noise.layer_model import LayerModel
from cirq_sparse_noise.circuit_noise.settings import LayerErrors, SettingGroup, setting_groups
from cirq_sparse_noise.experiments.designs.pairings import couplers
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.pauli import packed

# An error bar from so many draws is itself good to 6%.
DRAWS = 128


@dataclass(frozen=True)
class _Solution:
    """The fitted parameters.

    Attributes:
        rates: (parameters,), none negative.
        deviations: (draws, parameters), random draws of their error.
        absent: (parameters,) bool, the pools of faint errors that were not seen.
    """

    rates: np.ndarray
    deviations: np.ndarray
    absent: np.ndarray


def fit_model(
    setup: LayerSet,
    findings: Sequence[Findings],
    repeated: Sequence[Sequence[ExperimentShots]],
    trials: SortedRecords,
    report: Callable[[float], object],
) -> LayerModel:
    """Fits every rate to the layers' repeats and the trials together, except the held-out ones.

    Args:
        setup: The run's layers and circuits.
        findings: Each layer's own estimate.
        repeated: For each layer, the corrected experiments that its estimate was made from.
        trials: The records of the trials.
        report: Is told what share of the work is done.
    """
    n, rng, neighbours = len(setup.qubits), np.random.default_rng(0), _neighbours(setup)
    spam = spam_candidates(ExperimentShots.of(trials[setup.empty_trial], n))
    layers = [
        layer_candidates(layer, found, neighbours, spam_flips=2 * spam.guess[:n])
        for layer, found in zip(setup.layers, findings, strict=True)
    ]
    parts = [*layers, *preparation_and_readout(spam)]
    errors = Candidates.joined(parts)

    groups = setting_groups(setup, repeated, trials, lambda i: LayerErrors.of(layers[i]), spam)
    fit, rates, deviations = _reweighted_fit(groups, layers, errors, rng, report)
    solution = _bounded_solution(fit, layers, errors, rates, deviations, rng)

    kept = ~solution.absent[errors.parameters]
    parameters, part_starts = errors.parameters[kept], np.cumsum([0, *(p.size for p in parts)])
    return LayerModel(
        qubits=setup.qubits,
        layers=setup.layers,
        codes=packed.unpack(errors.paulis[kept], n),
        edges=np.array([np.count_nonzero(parameters < start) for start in part_starts]),
        rates=solution.rates[parameters],
        deviations=solution.deviations[:, parameters].astype(np.float32),
        tagged_readout=setup.readout,
    )


def _reweighted_fit(
    groups: Sequence[SettingGroup],
    layers: Sequence[Candidates],
    errors: Candidates,
    rng: np.random.Generator,
    report: Callable[[float], object],
) -> tuple[AllLayersFit, np.ndarray, np.ndarray]:
    """The normal equations, with their unbounded rates and draws of those rates' error.

    The weights depend on the rates, so there are two passes. The first is weighted by guesses. It
    gives the second its weights, its tangents, and each group's dispersion.
    """
    sizes = [layer.size for layer in layers]
    rates, dispersions = errors.guess, np.ones(len(groups))
    for passes_done, tangent in enumerate((False, True)):
        fit = AllLayersFit(sizes, errors.size - sum(sizes), DRAWS)
        for i, group in enumerate(groups):
            dispersions[i] = add_group(fit, group, rates, dispersions[i], rng, tangent=tangent)
            report((passes_done + (i + 1) / len(groups)) / 2)
        rates, deviations = fit.unbounded(errors.prior_mean, errors.prior_width, rng)
    return fit, rates, deviations


def add_group(
    fit: AllLayersFit,
    group: SettingGroup,
    rates: np.ndarray,
    dispersion: float,
    rng: np.random.Generator,
    *,
    tangent: bool,
) -> float:
    """Adds a group's equations, with their weights divided by its dispersion so far.

    Returns:
        Its dispersion under these `rates` (parameters,): the variance that its repeats show, over
        the variance that the weights expect. It is at least 1.
    """
    own_rates, variances = rates[fit.parameters(group.layers)], []
    excess = excess_variance(group.settings, own_rates.clip(0))
    for setting in group.settings:
        whitened = equations(setting, own_rates, excess, DRAWS, rng, tangent=tangent)
        fit.add(group.layers, whitened.scaled(dispersion**-0.5))
        variances += np.mean(whitened.noise**2, axis=0).tolist()
    return max(sum(variances) / max(len(variances), 1), 1)


def _bounded_solution(
    fit: AllLayersFit,
    layers: Sequence[Candidates],
    errors: Candidates,
    rates: np.ndarray,
    deviations: np.ndarray,
    rng: np.random.Generator,
) -> _Solution:
    """From the unbounded rates, drops the pools that are not significant and applies the bound.

    The bound lifts every faint rate that noise took below zero, and over many such rates that adds
    up to a bias. So their total in each layer is held at its unbounded value, which has none.
    """
    absent = errors.is_pool & (rates < SIGNIFICANT * deviations.std(axis=0))
    width = np.where(absent, PINNED, 1) * errors.prior_width
    rates, deviations = fit.unbounded(errors.prior_mean, width, rng)
    for index, layer in enumerate(layers):
        own = fit.parameters([index])[: layer.size]
        fit.hold_sum(index, layer.faint_counts, rates[own], deviations[:, own])
    return _Solution(fit.bounded(errors.prior_mean, width), deviations, absent)


def _neighbours(setup: LayerSet) -> np.ndarray:
    """Positions (pairs, 2) of qubits that are side by side, or share a gate in some layer."""
    position = {qubit: i for i, qubit in enumerate(setup.qubits)}
    gates = (op.qubits for layer in setup.layers for op in layer.gates if len(op.qubits) == 2)
    pairs = {tuple(sorted(position[qubit] for qubit in pair)) for pair in gates}
    return np.array(sorted(pairs.union(couplers(setup.qubits, None))), np.intp).reshape(-1, 2)
