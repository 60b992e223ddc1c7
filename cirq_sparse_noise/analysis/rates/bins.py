"""Syndrome rates as a decoder sees them, whichever route measured them.

Every experiment hashes Paulis into bins, one for each syndrome. A bin's value is the total rate
of the Paulis in it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse

from cirq_sparse_noise.analysis.rates.overlap import Overlap

# Variance of an empty bin, in units of one shot's: an unseen count is never quite impossible.
EMPTY_BIN_COUNTS = 0.3


@dataclass(frozen=True)
class Echoes:
    """How a rate in one bin shows in others, after eigenvalues seen twice are filtered out.

    A Pauli in bin b of `experiments[i]` adds `strengths[i]` of its rate to bin b ^ `shifts[i]`.
    """

    experiments: np.ndarray
    shifts: np.ndarray
    strengths: np.ndarray


@dataclass(frozen=True)
class Bins:
    """Measured bins, and where some Paulis fall among them.

    A bin whose true rate is r has variance `base + slope * r` from shot noise.

    Attributes:
        index: (paulis, experiments), each Pauli's bin in each experiment.
        values: (bins,).
        base: (bins,), infinite where the bin tells nothing.
        slope: (bins,).
        starts: (experiments + 1,), where each experiment's bins begin.
        deviations: (groups, bins), from independent groups of sequences. The squares sum to an
            estimate of the variance that includes the spread between sequences.
        echoes: None where a Pauli shows in its own bins only.
    """

    index: np.ndarray
    values: np.ndarray
    base: np.ndarray
    slope: np.ndarray
    starts: np.ndarray
    deviations: np.ndarray
    echoes: Echoes | None = None

    def sharpened(
        self, own: scipy.sparse.csr_array, rates: np.ndarray, excess: float
    ) -> tuple[Bins, scipy.sparse.csr_array]:
        """Combinations of the bins that are less noisy, given rough rates, and the shares in those.

        The arguments are as in a `Fit`. Bins whose noise is independent stay as they are.
        """
        return self, own


class Survey(Protocol):
    """A quick view of what a fit leaves unexplained, for proposing Paulis."""

    def score(self, paulis: np.ndarray) -> np.ndarray:
        """Roughly how many standard errors of evidence each packed Pauli has, shape (k,).

        No bin counts for more than a significant one, so that one bin cannot carry it.
        """

    def plausible(self, members: np.ndarray) -> np.ndarray:
        """Bool (k,): which well-scoring orbits (order, k, 2 * words) deserve measuring."""

    def peaks(self, experiment: int) -> np.ndarray:
        """The packed syndromes (k, words) with most left unexplained, strongest first."""

    def unscored(self, light: np.ndarray) -> np.ndarray:
        """Packed Paulis that `score` cannot judge, among some light ones or besides them."""


class Reach(NamedTuple):
    """Which light Paulis a source of rates can afford to consider. All are packed.

    Attributes:
        first: Those that every fit holds.
        faint: Those that join the last fit, whether or not they were found.
        scanned: Those that get a quick score in every round.
        heaviest_sibling: Up to this weight, all Paulis on a found error's qubits are tried.
    """

    first: np.ndarray
    faint: np.ndarray
    scanned: np.ndarray
    heaviest_sibling: int


class SyndromeRates(Protocol):
    """SPAM-free rates of syndromes in every experiment.

    Attributes:
        generators: Packed (experiments, n, 2 * words). Row i decides bit i of a syndrome, and is
            the identity where that bit is not used.
        overlap: The rates are those of errors that coincide so often: Lindblad rates at 1, and
            exclusive probabilities at 0.
        reach: Which Paulis the search considers unprompted.
        light: Each experiment's `LightParities`, or none at all.
    """

    generators: np.ndarray
    overlap: Overlap
    reach: Reach
    light: Sequence[Any]

    def observe(self, paulis: np.ndarray, believed: int) -> Bins:
        """The bins of packed Paulis, of which the first `believed` are taken to occur."""

    def survey(self, bins: Bins, residual: np.ndarray, variance: np.ndarray) -> Survey:
        """A view of the residual (bins,) that a fit to these bins leaves."""

    def discovery_floor(self) -> float:
        """The rate at which a heavy error's syndromes begin to stand out among the peaks."""

    def total(
        self, members: np.ndarray, rates: np.ndarray, covariance: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[float, float]:
        """The rate of all errors, fitted or not, and its standard error.

        It takes a fit's packed orbits (order, k, 2 * words), their rates (k,), and the product
        with their covariance.
        """


def evidence(rate: Any, base: Any, slope: Any) -> Any:
    """The z score of a rate whose variance is `base + slope * rate`, against there being none.

    With a third of the rate's own variance, it follows the Poisson deviance closely.
    """
    return rate / np.sqrt(base + slope * np.maximum(rate, 0) / 3)


def least_rate(level: float, base: Any, slope: Any) -> Any:
    """The rate whose `evidence` is `level`."""
    half = level**2 * slope / 6
    return half + np.sqrt(half**2 + level**2 * base)


def spread_deviations(sums: np.ndarray, shots: np.ndarray, influence: np.ndarray) -> np.ndarray:
    """(groups, ...): how far each group of sequences moves a statistic, as in `Bins.deviations`.

    Args:
        sums: (lengths, groups, ...), of some score over each group's shots.
        shots: (lengths, groups).
        influence: (lengths, ...), how the statistic moves with the mean score at each length.
    """
    groups, shots = sums.shape[1], shots.reshape(*shots.shape, *[1] * (sums.ndim - 2))
    total = shots.sum(axis=1, keepdims=True)
    offsets = sums - shots * (sums.sum(axis=1, keepdims=True) / total)
    return (offsets * (influence[:, None] / total)).sum(axis=0) * np.sqrt(
        groups / max(groups - 1, 1)
    )


def unbiased_log(parities: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """The logarithm of mean signs, without the bias that their shot noise gives it."""
    return np.log(parities) + (parities**-2 - 1) / (2 * shots)


def slope_coefficients(lengths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The c for which sum(c * y) over axis 0 is the weighted least-squares slope of y.

    It is zero wherever fewer than two lengths have any weight.
    """
    lengths = lengths.reshape(-1, *[1] * (weights.ndim - 1))
    usable = np.count_nonzero(weights, axis=0) >= 2
    centred = lengths - (weights * lengths).sum(axis=0) / np.where(usable, weights.sum(axis=0), 1)
    return usable * weights * centred / np.where(usable, (weights * centred**2).sum(axis=0), 1)


def expected_noise(parities: np.ndarray, lengths: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """The variance (lengths, k) of each parity's logarithm in one shot, from its smooth decay.

    Weighted by its own flips, a length that had few by chance would pull the slope its way.
    """
    parities = np.maximum(parities, shots[:, None] ** -0.5 / 2)
    logs, weights = np.log(parities), shots[:, None] * parities**2
    line = np.outer(lengths, (slope_coefficients(lengths, weights) * logs).sum(axis=0))
    line += np.average(logs - line, axis=0, weights=weights)
    # A line may start at no flips at all, where some were seen.
    return np.expm1(-2 * np.minimum(line, logs / 4))
