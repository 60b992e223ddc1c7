"""The statistical limit: what the same shots give to a fit that is told which errors occur."""

from __future__ import annotations

import warnings

import numpy as np

import cirq_sparse_noise as csn
from cirq_sparse_noise.decays.bins import SyndromeRates
from cirq_sparse_noise.decays.shots import restrict, sort_shots
from cirq_sparse_noise.decoders.least_squares import Problem, bin_variance, observe
from cirq_sparse_noise.estimate.findings import Rows
from cirq_sparse_noise.estimate.shots import _syndrome_rates
from cirq_sparse_noise.estimate.totals import gathered, split
from cirq_sparse_noise.experiment.cycle import Cycle
from cirq_sparse_noise.models.base import PauliModel

# The mean absolute value of a unit normal. Under so many standard errors, zero is the better guess.
_WORTH_FITTING = np.sqrt(2 / np.pi)


def known_support_rates(dataset: csn.Dataset, model: PauliModel) -> dict[str, float]:
    """Fits the rates of a model's errors to a run, by the package's own weighted least squares.

    The true rates set the weights, and decide which errors are too faint to be worth fitting.
    The values come from the shots alone. There is no search and no prior.

    Args:
        dataset: A run of any width.
        model: The true noise of one cycle, in either form, on the dataset's qubits.

    Returns:
        Positive rates by label, in the model's form and without the identity. Each orbit's total
        is shared evenly among its members, as in an estimate's model.
    """
    if model.qubits != dataset.qubits:
        raise ValueError("The model must have the dataset's qubits, in the same order.")
    is_channel, cycle = isinstance(model, csn.SparsePauliChannel), dataset._cycle
    experiments = restrict(dataset, sort_shots(dataset), np.arange(len(dataset.qubits)))
    source = _syndrome_rates(experiments, "channel" if is_channel else "lindblad", None)
    if is_channel == source.exclusive:
        return dict(_fitted(source, cycle, model).rates)
    # This channel is made of independent errors, and the package has measured their rates.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rates = _fitted(source, cycle, model.to_lindblad()).to_channel().rates
    return {label: rate for label, rate in rates.items() if set(label) != {"I"}}


def _fitted(source: SyndromeRates, cycle: Cycle, model: PauliModel) -> PauliModel:
    paulis, rates, _ = _orbits(model, cycle)
    bins, own = observe(source, cycle.images, paulis, len(paulis))
    information = own.power(2) @ (1 / bin_variance(bins, rates @ own, 0.0))
    clear = rates * np.sqrt(information) > _WORTH_FITTING
    paulis, rates = paulis[clear], rates[clear]
    bins, own = observe(source, cycle.images, paulis, len(paulis))
    fit = Problem(paulis, bins, own, rates, getattr(source, "light", ())).solve()
    return _with_rates(model, cycle, paulis, fit.rates)


def _orbits(model: PauliModel, cycle: Cycle) -> Rows:
    paulis, rates = model._terms
    return gathered(paulis, rates, np.zeros(len(rates)), cycle).largest_first()


def _with_rates(
    model: PauliModel, cycle: Cycle, orbits: np.ndarray, rates: np.ndarray
) -> PauliModel:
    terms = split(Rows(orbits, rates, rates).take(rates > 0), cycle)
    return type(model)._from_terms(terms, model.qubits)
