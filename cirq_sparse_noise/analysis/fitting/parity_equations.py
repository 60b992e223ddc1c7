"""From the polarizations of one setting to weighted linear equations for the rates.

Under independent errors, the logarithm of a parity's polarization is -2 times the sum of the rates
that flip it. The covariance of two such logarithms, from N shots, is (exp(4c) - 1) / N, where c is
the sum of the rates that flip both.

Under coherent noise the random circuits differ widely, and only the mean of their polarizations
follows that law. The logarithm of a noisy mean is biased. So once the rates are nearly known, it
is replaced by its tangent at the value that they predict.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sparse

from cirq_sparse_noise._support.levels import CLEAR
from cirq_sparse_noise.analysis.shots.repeats import Repeats

# No run could see a polarization of exp(-_FADED). Exponents stop there, so that none overflows.
_FADED = 20.0

# Each bit of a syndrome is paired with so many of the next, which is every pair of up to four.
_PARTNERS = 3


@dataclass(frozen=True, eq=False)
class Setting:
    """The shots of one circuit, or of one circuit at several lengths, and what flips them.

    Attributes:
        syndromes: Sparse (s, detectors) of zeros and ones: the distinct syndromes that occur.
        counts: Sparse (s, parameters): how often each parameter's errors give each syndrome.
        parities: (p, 2), from `parities_of`.
        readings: Those parities, at each length.
        lengths: None for one circuit, all of whose errors are in `counts`. Otherwise `counts` is
            for a unit of length, and only the slope over the lengths is used.
    """

    syndromes: sparse.csr_array
    counts: sparse.csr_array
    parities: np.ndarray
    readings: Sequence[Repeats]
    lengths: np.ndarray | None = None


class Equations(NamedTuple):
    """`matrix @ rates[columns]` is about `values`, with independent errors of unit variance.

    `noise` (draws, rows) holds random draws of those errors, as the repeats' spread shows them.
    """

    columns: np.ndarray
    matrix: np.ndarray
    values: np.ndarray
    noise: np.ndarray

    def scaled(self, factor: float) -> Equations:
        """The same equations, with both sides multiplied by a factor."""
        return Equations(self.columns, *(factor * part for part in self[1:]))


def singles(count: int) -> np.ndarray:
    """The parities (count, 2) that are single detectors."""
    return np.column_stack([np.arange(count), np.full(count, -1)])


def parities_of(syndromes: sparse.csr_array) -> np.ndarray:
    """Every single detector, and then the pairs that some syndrome holds together."""
    count, sizes = syndromes.shape[1], np.diff(syndromes.indptr)
    starts, size = np.repeat(syndromes.indptr[:-1], sizes), np.repeat(sizes, sizes)
    steps = np.arange(1, _PARTNERS + 1)[:, None]
    partners = syndromes.indices[starts + (np.arange(len(starts)) - starts + steps) % size]
    low, high = np.minimum(syndromes.indices, partners), np.maximum(syndromes.indices, partners)
    keys = np.unique((low.astype(np.int64) * count + high)[low < high])
    return np.vstack([singles(count), np.column_stack(np.divmod(keys, count))])


def excess_variance(settings: Sequence[Setting], rates: np.ndarray) -> float:
    """The relative variance of a syndrome's rate between random circuits, beyond shot noise.

    It is 0 under Pauli noise, and about 2 where a single stray rotation makes all the error.
    """
    found = expected = 0.0
    for setting in settings:
        reading, count = setting.readings[-1], setting.syndromes.shape[1]
        if len(reading.shots) < 2:
            continue
        own = setting.counts @ rates * (1 if setting.lengths is None else setting.lengths[-1])
        mean, shots = reading.mean[:count], reading.shots.sum()
        shot_noise = (1 - mean**2 + 1 / shots) / shots
        spread = (reading.deviations[:, :count] ** 2).sum(axis=0)
        lever = 4 * mean**2 * (own**2 @ setting.syndromes) / reading.circuits.sum() / shot_noise
        found += lever @ (spread / shot_noise - 1)
        expected += lever @ lever
    return max(found / expected, 0.0) if expected else 0.0


def equations(
    setting: Setting,
    rates: np.ndarray,
    excess: float,
    draws: int,
    rng: np.random.Generator,
    *,
    tangent: bool,
) -> Equations:
    """The setting's equations.

    Args:
        setting: The shots.
        rates: Rough values of the parameters, for the weights.
        excess: From `excess_variance`, also for the weights.
        draws: How many draws of the noise to make.
        rng: Their source.
        tangent: Whether `rates` are those of an earlier fit, at which to take the tangent.
    """
    members = _members(setting.parities, setting.syndromes.shape[1])
    flips = members @ setting.syndromes.T
    flips.data %= 2
    flips.eliminate_zeros()
    own, readings = setting.counts @ rates.clip(0), setting.readings
    lengths = np.ones(1) if setting.lengths is None else setting.lengths.astype(float)
    ends = _unmodelled(setting, own)
    shots = np.array([reading.shots.sum() for reading in readings])[:, None]
    circuits = np.array([reading.circuits.sum() for reading in readings])[:, None]
    logs = -2 * (np.outer(lengths, flips @ own) + members @ ends)
    spreads = 4 * excess * np.outer(lengths**2, flips @ own**2)
    variances = (_grown(-2 * logs) + 4 / shots) / shots + _grown(spreads) / circuits
    # A polarization must be expected to stand clear of zero or, if shots are few, be plainly large.
    weights = ((variances < CLEAR**-2) | (logs > -0.5)) / variances
    kept = np.count_nonzero(weights, axis=0) >= min(len(lengths), 2)
    if not kept.any():
        return Equations(np.zeros(0, np.intp), np.zeros((0, 0)), np.zeros(0), np.zeros((draws, 0)))
    flips, members = flips[kept], members[kept]
    levers = _levers(lengths, weights[:, kept])
    matrix = -2 * flips @ setting.counts

    means = np.array([reading.mean[kept] for reading in readings])
    anchors = np.maximum(means, np.exp(logs[:, kept].clip(-_FADED) - 1))
    if tangent and setting.lengths is None:
        anchors = np.exp(matrix @ rates)[None]
    elif tangent:
        anchors = anchors[0] * np.exp(np.outer(lengths - lengths[0], matrix @ rates).clip(-_FADED))
    values = (levers * (np.log(anchors) + tangent * (means / anchors - 1))).sum(axis=0)

    shared, at_ends = _gram(flips, own), _gram(members, ends)
    squares = excess * _gram(flips, own**2) if excess else np.zeros(1)
    # One event more, of each parity's own syndrome, keeps a quiet device's weights finite.
    overlap = members @ members.T
    overlap.data %= 2
    one_event = _gram(overlap, np.ones(overlap.shape[1]))
    covariance, noise = np.zeros(shared.shape), np.zeros((draws, len(values)))
    for i, (length, lever, reading) in enumerate(zip(lengths, levers, readings, strict=True)):
        part = (_grown(4 * (length * shared + at_ends)) + 4 * one_event / shots[i]) / shots[i]
        part += _grown(4 * length**2 * squares) / circuits[i]
        covariance += np.outer(lever, lever) * part
        influences = reading.deviations[:, kept] / anchors[i]
        if len(influences) < 2:  # A lone pair shows no spread, so the weights must stand for it.
            used = lever != 0
            influences = np.zeros((used.sum(), len(used)))
            influences[:, used] = _root(part[np.ix_(used, used)]).T
        noise += lever * (rng.choice([-1.0, 1.0], (draws, len(influences))) @ influences)

    columns = np.unique(matrix.indices)
    stacked = np.hstack([values[:, None], noise.T, matrix[:, columns].toarray()])
    white = scipy.linalg.solve_triangular(_root(covariance), stacked, lower=True)
    return Equations(columns, white[:, 1 + draws :], white[:, 0], white[:, 1 : 1 + draws].T)


def _grown(exponents: np.ndarray) -> np.ndarray:
    return np.expm1(np.minimum(exponents, 2 * _FADED))


def _members(parities: np.ndarray, count: int) -> sparse.csr_array:
    """(parities, detectors): which detectors each parity holds."""
    rows, sides = np.nonzero(parities >= 0)
    return sparse.csr_array(
        (np.ones(len(rows)), (rows, parities[rows, sides])), (len(parities), count)
    )


def _unmodelled(setting: Setting, own: np.ndarray) -> np.ndarray:
    """Each detector's rate of flips that do not grow with the length, if no parameter has them."""
    count = setting.syndromes.shape[1]
    if setting.lengths is None:
        return np.zeros(count)
    shortest = setting.readings[0]
    total = -np.log(np.maximum(shortest.mean[:count], 1 / shortest.shots.sum())) / 2
    return np.maximum(total - setting.lengths[0] * (own @ setting.syndromes), 0)


def _gram(flips: sparse.csr_array, rates: np.ndarray) -> np.ndarray:
    return (flips.multiply(rates).tocsr() @ flips.T).toarray()


def _levers(lengths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(lengths, parities): what each logarithm counts for in its line's slope, or 1 if alone."""
    if len(lengths) == 1:
        return np.ones(weights.shape)
    offsets = lengths[:, None] - lengths @ weights / weights.sum(axis=0)
    return weights * offsets / (weights * offsets**2).sum(axis=0)


def _root(covariance: np.ndarray) -> np.ndarray:
    # The matrix is positive definite, but by less than its rounding error when shots are many.
    return np.linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance)))
