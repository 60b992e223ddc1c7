"""Syndrome rates as a decoder sees them, whichever route measured them.

Every experiment hashes Paulis into bins, one for each syndrome. A bin's value is the total rate
of the Paulis in it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

# Variance of an empty bin, in units of one shot's: an unseen count is never quite impossible.
EMPTY_BIN_COUNTS = 0.3

# In a quick score no bin counts for more standard errors than this, so one bin cannot carry it.
SCORE_CLIP = 3.0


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


class Survey(Protocol):
    """A quick view of what a fit leaves unexplained, for proposing Paulis."""

    def score(self, paulis: np.ndarray) -> np.ndarray:
        """Roughly how many standard errors of evidence each packed Pauli has, shape (k,)."""

    def peaks(self, experiment: int) -> np.ndarray:
        """The packed syndromes (k, words) with most left unexplained, strongest first."""

    def pairs(self) -> np.ndarray:
        """Packed two-qubit Paulis that deserve a full measurement."""


class SyndromeRates(Protocol):
    """SPAM-free rates of syndromes in every experiment.

    Attributes:
        generators: Packed (experiments, n, 2 * words). Row i decides bit i of a syndrome, and is
            the identity where that bit is not used.
        exclusive: Whether the rates are exclusive probabilities, and not Lindblad rates.
        is_dense: Whether every bin is already measured, so that looking at one costs nothing.
        holds_identity: Whether the zero syndromes are independent data, which the identity fills.
    """

    generators: np.ndarray
    exclusive: bool
    is_dense: bool
    holds_identity: bool

    def observe(self, paulis: np.ndarray, believed: int) -> Bins:
        """The bins of packed Paulis, of which the first `believed` are taken to occur."""

    def survey(self, bins: Bins, residual: np.ndarray, variance: np.ndarray) -> Survey:
        """A view of the residual (bins,) that a fit to these bins leaves."""

    def discovery_floor(self) -> float:
        """The rate at which a heavy error's syndromes begin to stand out among the peaks."""


def slope_coefficients(lengths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The c for which sum(c * y) over axis 0 is the weighted least-squares slope of y.

    It is zero wherever fewer than two lengths have any weight.
    """
    lengths = lengths.reshape(-1, *[1] * (weights.ndim - 1))
    usable = np.count_nonzero(weights, axis=0) >= 2
    centred = lengths - (weights * lengths).sum(axis=0) / np.where(usable, weights.sum(axis=0), 1)
    return usable * weights * centred / np.where(usable, (weights * centred**2).sum(axis=0), 1)
