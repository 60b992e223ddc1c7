"""A prior on rates, learned from the data: what the other errors on the same qubits are like.

The Paulis on one set of qubits, a support, share a class. In an empty support all are absent. In
a sparse one a few occur. In a full one all or most occur, with exponentially distributed rates
around a common mean, as under depolarizing noise. In any class a Pauli may also be an outlier. How
common each class is, how large outliers are, and how many Paulis a full support lacks, is fitted
for each weight by expectation maximisation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.special

# The means of the exponentials rise by this factor, from this share of a typical standard error.
# A smaller mean could not be told from zero.
_STEP, _LOWEST_MEAN, _MOST_MEANS = 2.5, 0.4, 20

# The share of outliers in an empty support and in a full one, and at first in a sparse one.
_OUTLIERS_IF_EMPTY, _OUTLIERS_IF_FULL, _OUTLIERS_IF_SPARSE = 1e-4, 0.02, 0.15

# The share of a full support that is absent, at first.
_GAPS_IF_FULL = 0.1

# Before any data, as if so many supports had been seen: empty, sparse, and full of any mean.
_SEEN_EMPTY, _SEEN_SPARSE, _SEEN_FULL = 1.0, 2.0, 1.0

_EM_STEPS, _BISECTIONS = 6, 14


class Belief(NamedTuple):
    """The posterior of each rate: a mass at zero, and Gaussians cut off below zero.

    Attributes:
        shares: (k, means), the mass of each Gaussian. Zero has the rest.
        centres: (k, means), in standard errors.
        stderrs: (k,).
    """

    shares: np.ndarray
    centres: np.ndarray
    stderrs: np.ndarray

    def take(self, which: np.ndarray) -> Belief:
        """The posteriors at some indices, or under a mask."""
        return Belief(*(array[which] for array in self))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Means and variances."""
        hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(-self.centres / np.sqrt(2))
        means = self.centres + hazard
        mean = (self.shares * means).sum(axis=1)
        within = np.maximum(1 - hazard * means, 0) + (means - mean[:, None]) ** 2
        absent = np.maximum(1 - self.shares.sum(axis=1), 0)
        # Rounding in `absent` would swamp the variance of a rate that is far from zero.
        variance = (self.shares * within).sum(axis=1) + absent * (absent > 1e-9) * mean**2
        return mean * self.stderrs, variance * self.stderrs**2

    def medians(self) -> np.ndarray:
        """The estimates with the least expected absolute error."""
        mean, variance = (m / self.stderrs**i for i, m in enumerate(self.moments(), 1))
        # A median lies within one standard deviation of the mean.
        low, high = np.maximum(mean - np.sqrt(variance), 0), mean + np.sqrt(variance)
        whole = scipy.special.log_ndtr(self.centres)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            tails = np.exp(scipy.special.log_ndtr(self.centres - middle[:, None]) - whole)
            above = (self.shares * tails).sum(axis=1) > 0.5
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return (low + high) / 2 * self.stderrs


class _Family:
    """The Paulis of one weight."""

    def __init__(self, supports: np.ndarray, rates: np.ndarray, stderrs: np.ndarray) -> None:
        self._support = np.unique(supports, return_inverse=True)[1]
        size = len(supports)
        self._sum = scipy.sparse.csr_array((np.ones(size), (self._support, np.arange(size))))
        lowest = _LOWEST_MEAN * np.median(stderrs)
        highest = max(rates.max(), _STEP**3 * lowest)
        count = min(int(np.log(highest / lowest) / np.log(_STEP)) + 2, _MOST_MEANS)
        self._means = np.geomspace(lowest, highest, count)
        self._seen = np.array([_SEEN_EMPTY, _SEEN_SPARSE, *[_SEEN_FULL / count] * count])
        self._classes = np.zeros((self._sum.shape[0], len(self._seen)))
        self._sizes, self._gaps = np.full(count, 1 / count), _GAPS_IF_FULL
        self._outliers = np.array(
            [_OUTLIERS_IF_EMPTY, _OUTLIERS_IF_SPARSE, *[_OUTLIERS_IF_FULL] * count]
        )

    def update(self, rates: np.ndarray, stderrs: np.ndarray) -> Belief:
        z = (rates / stderrs)[:, None]
        decay = np.minimum(stderrs[:, None] / self._means, 300)
        logs = np.log(decay) + decay * (decay / 2 - z) + scipy.special.log_ndtr(z - decay)
        absent = -(z**2) / 2 - np.log(2 * np.pi) / 2
        logs = np.hstack([absent, absent, logs])
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        for _ in range(_EM_STEPS):
            outlying = chances[:, 2:] * self._sizes
            present, gap = (1 - self._gaps) * chances, self._gaps * chances[:, :1]
            usual = present + gap
            outlier = outlying.sum(axis=1, keepdims=True) + 1e-300
            likelihood = (1 - self._outliers) * usual + self._outliers * outlier
            # A support learns from the others only, or chance in its own rates would vouch for it.
            others = self._classes.sum(axis=0) - self._classes + self._seen
            evidence = self._sum @ np.log(likelihood)
            self._classes = classes = scipy.special.softmax(evidence + np.log(others), axis=1)
            given = classes[self._support] / likelihood
            is_outlier = given * self._outliers * outlier
            outlying *= is_outlier.sum(axis=1, keepdims=True) / outlier
            is_usual = (given * (1 - self._outliers))[:, 2:]
            shares = outlying + is_usual * present[:, 2:]

            self._sizes = _normalised(outlying.sum(axis=0) + 2 / len(self._sizes))
            members = classes[self._support, 1].sum()
            found = is_outlier[:, 1].sum() + 9 * _OUTLIERS_IF_SPARSE
            self._outliers[1] = min(found / (members + 9), 0.5)
            gaps = (is_usual * gap).sum() + 9 * _GAPS_IF_FULL
            self._gaps = min(gaps / ((is_usual * usual[:, 2:]).sum() + 9), 0.5)
        return Belief(shares, z - decay, stderrs)


class Prior:
    """The prior for some Paulis, which is refitted whenever it is used.

    Args:
        supports: (k,), a key for each Pauli's support.
        weights: (k,).
        rates: (k,), rough measurements, which fix the scales.
        stderrs: (k,), theirs.
    """

    def __init__(
        self, supports: np.ndarray, weights: np.ndarray, rates: np.ndarray, stderrs: np.ndarray
    ) -> None:
        groups = (np.flatnonzero(weights == weight) for weight in np.unique(weights))
        self._families = [(i, _Family(supports[i], rates[i], stderrs[i])) for i in groups]

    def update(self, rates: np.ndarray, stderrs: np.ndarray) -> Belief:
        """The posteriors, given independent Gaussian measurements of the rates."""
        parts = [(i, family.update(rates[i], stderrs[i])) for i, family in self._families]
        shares, centres = np.zeros((2, len(rates), max(b.shares.shape[1] for _, b in parts)))
        for i, belief in parts:
            count = belief.shares.shape[1]
            shares[i, :count], centres[i, :count] = belief.shares, belief.centres
        return Belief(shares, centres, stderrs)


def _normalised(counts: np.ndarray) -> np.ndarray:
    return counts / counts.sum()
