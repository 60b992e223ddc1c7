"""The statistical limit: what the same shots give to a fit that is told which errors occur."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence

import numpy as np
import scipy.linalg

import cirq_sparse_noise as csn
from cirq_sparse_noise.analysis.fitting.least_squares import Problem, bin_variance, observe
from cirq_sparse_noise.analysis.rates.bins import SyndromeRates
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, restrict, sort_shots
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.layer_noise.orbit_terms import gathered, orbit_members
from cirq_sparse_noise.layer_noise.route import choose_route
from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.pauli.packed import anticommutes
from cirq_sparse_noise.pauli.terms import Terms
from cirq_sparse_noise.runs.record import Record

# The mean absolute value of a unit normal. Under so many standard errors, zero is the better guess.
_WORTH_FITTING = np.sqrt(2 / np.pi)

# A syndrome is watched in runs of so many bits, which other errors seldom flip all together.
_RUN = 4


def known_support_rates(dataset: csn.Dataset, model: PauliModel) -> dict[str, float]:
    """Fits the rates of a model's errors to a run, with no search and no prior.

    Lindblad rates come from generalised least squares on the logarithms of parities, with their
    full covariance; that shares no fitting code with the package. A channel's come from the
    package's own weighted least squares. The true rates set the weights, and decide which errors
    are too faint to be worth fitting. The values come from the shots alone.

    Args:
        dataset: A run of any width.
        model: The true noise of one cycle, in either form, on the dataset's qubits.

    Returns:
        Positive rates by label, in the model's form and without the identity. Each orbit's total
        is shared evenly among its members, as in an estimate's model.

    Raises:
        ValueError: If the qubits differ, or a parity has no signal at some length.
    """
    if model.qubits != dataset.qubits:
        raise ValueError("The model must have the dataset's qubits, in the same order.")
    experiments = restrict(dataset, sort_shots(dataset), np.arange(len(dataset.qubits)))
    if isinstance(model, csn.PauliLindbladModel):
        return dict(_from_parities(experiments, dataset._cycle, model).rates)
    source, _ = choose_route(experiments, "channel")
    if not source.overlap.light:
        return dict(_from_bins(source, dataset._cycle, model).rates)
    # This channel is made of independent errors, and the package has measured their rates.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dict(_from_bins(source, dataset._cycle, model.to_lindblad()).to_channel().rates)


def _from_bins(source: SyndromeRates, cycle: Cycle, model: PauliModel) -> PauliModel:
    paulis, rates = _orbits(model, cycle)
    bins, own = observe(source, cycle.images, paulis, len(paulis))
    information = own.power(2) @ (1 / bin_variance(bins, rates @ own, 0.0))
    clear = rates * np.sqrt(information) > _WORTH_FITTING
    paulis, rates = paulis[clear], rates[clear]
    bins, own = observe(source, cycle.images, paulis, len(paulis))
    fit = Problem(paulis, bins, own, rates, source.light).solve()
    return _with_rates(model, cycle, paulis, fit.rates)


def _from_parities(
    experiments: Sequence[ExperimentShots], cycle: Cycle, model: PauliModel
) -> PauliModel:
    paulis, rates = _orbits(model, cycle)
    members = cycle.images(paulis)
    information, pull = np.zeros((len(rates), len(rates))), np.zeros(len(rates))
    for shots in experiments:
        more_information, more_pull = _normal_equations(shots, members, rates)
        information += more_information
        pull += more_pull
    clear = rates * np.sqrt(np.diag(information)) > _WORTH_FITTING
    fitted = np.linalg.solve(information[np.ix_(clear, clear)], pull[clear])
    return _with_rates(model, cycle, paulis[clear], fitted)


def _normal_equations(
    shots: ExperimentShots, members: np.ndarray, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One experiment's information (k, k) and pull (k,), for orbits (order, k, 2 * words).

    The logarithm of each parity is a line in the length, whose intercept is free and takes up SPAM.
    """
    order, n = len(members), len(shots.live)
    syndromes = anticommutes(members.reshape(-1, members.shape[2]), shots.generators)
    parities = _watched(syndromes, shots.live)
    bits = np.zeros((n, len(parities)), np.float32)
    for column, parity in enumerate(parities):
        bits[parity, column] = 1
    odd = (syndromes @ bits % 2).astype(float)
    design = -2 * odd.reshape(order, len(rates), -1).mean(axis=0)
    shared = odd.T * np.tile(rates / order, order) @ odd

    counts, lengths = shots.shot_counts().sum(axis=1), shots.lengths
    means = np.array([_means(records, parities, n) for records in shots.records])
    if means.min() <= 0:
        raise ValueError("A parity has faded into the shot noise. Use shorter lengths.")
    logs = np.log(means)
    # The parities start with the single bits. What the cycles leave of their flips is SPAM.
    spam = np.zeros(n)
    spam[shots.live] = (-logs[0] / 2 - lengths[0] * np.diag(shared))[: shots.live.sum()]
    spam = bits.T * np.maximum(spam, 1 / counts[0]) @ bits
    weights = np.array(
        [
            count * scipy.linalg.inv(np.expm1(4 * (spam + length * shared)))
            for length, count in zip(lengths, counts, strict=True)
        ]
    )
    zeroth, first, second = (np.tensordot(lengths**power, weights, 1) for power in range(3))
    pulls = np.einsum("mij,mj->mi", weights, logs)
    through_intercept = np.linalg.solve(zeroth, first).T
    information = design @ (second - through_intercept @ first) @ design.T
    return information, design @ (lengths @ pulls - through_intercept @ pulls.sum(axis=0))


def _watched(syndromes: np.ndarray, live: np.ndarray) -> list[tuple[int, ...]]:
    """The live bits, then every subset of every run of bits in some syndrome."""
    found = set()
    for syndrome in np.unique(syndromes, axis=0):
        bits = np.flatnonzero(syndrome).tolist()
        for start, size in itertools.product(range(0, len(bits), _RUN - 1), range(2, _RUN + 1)):
            found.update(itertools.combinations(bits[start : start + _RUN], size))
    return [(bit,) for bit in np.flatnonzero(live).tolist()] + sorted(found)


def _means(records: list[Record], parities: list[tuple[int, ...]], n: int) -> np.ndarray:
    """The mean sign of each parity, from bit-sliced shots."""
    packed = np.vstack([record.syndromes for record in records])
    rows = np.packbits(np.unpackbits(packed, axis=1, count=n, bitorder="little").T, axis=1)
    odd = [np.bitwise_count(np.bitwise_xor.reduce(rows[list(v)])).sum() for v in parities]
    return 1 - 2 * np.array(odd) / len(packed)


def _orbits(model: PauliModel, cycle: Cycle) -> Terms:
    paulis, rates = model._terms
    return gathered(paulis, rates, np.zeros(len(rates)), cycle).largest_first()


def _with_rates(
    model: PauliModel, cycle: Cycle, orbits: np.ndarray, rates: np.ndarray
) -> PauliModel:
    terms = orbit_members(Terms(orbits, rates, rates).take(rates > 0), cycle)
    return type(model)._from_terms(terms, model.qubits)
