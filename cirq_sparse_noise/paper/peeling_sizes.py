"""The sizes of the peeled Paulis, and their error bars, by least squares over all groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from cirq_sparse_noise.paper.peeling_bins import STRICT_MISS, PeelingBins

# Added to the unit diagonal of the normal matrix, so that Paulis which no group tells apart get
# a huge error bar instead of a singular matrix.
_RIDGE = 1e-11

# No bin counts for more than this many times the loudest. One group cannot tell P + Pab from
# Pa + Pb for stabilizers a and b, however quiet its bin, so the others must keep a say.
_WEIGHT_RANGE = 1e6

# Each fit changes the weights of the next; they settle in two or three.
_REWEIGHTINGS = 3

# A size within so many standard errors of zero is not reported.
_LEAST_SIGNIFICANCE = 2.0

# Columns of the covariance matrix computed at once.
_BLOCK = 256


@dataclass(frozen=True)
class Sizes:
    """Packed Paulis (k, 2), the identity first, and the rates (k,) at which they are peeled."""

    paulis: np.ndarray
    rates: np.ndarray

    def without(self, unwanted: np.ndarray, groups: Sequence[PeelingBins]) -> Sizes:
        """Puts the Paulis of a mask back into the bins; the identity always stays."""
        unwanted = unwanted & self.paulis.any(axis=1)
        for group in groups:
            group.peel_back(self.paulis[unwanted], -self.rates[unwanted])
        return Sizes(self.paulis[~unwanted], self.rates[~unwanted])

    def with_stderrs(self, groups: Sequence[PeelingBins]) -> tuple[Sizes, np.ndarray, float]:
        """The final sizes, their standard errors (k,), and the standard error of their sum."""
        sizes = self
        for _ in range(_REWEIGHTINGS):
            sizes = _Fit(groups, sizes, coherent=True).apply()
        while True:
            fit = _Fit(groups, sizes, coherent=True)
            stderrs = np.sqrt(fit.variances())
            kept = sizes.without(sizes.rates < _LEAST_SIGNIFICANCE * stderrs, groups)
            if len(kept.rates) == len(sizes.rates):
                return sizes, stderrs, float(np.sqrt(fit.solve(np.ones(len(stderrs))).sum()))
            sizes = _Fit(groups, kept, coherent=True).apply()


def read_sizes(groups: Sequence[PeelingBins], sizes: Sizes, significance: float) -> Sizes:
    """Refits the sizes, and puts back the Paulis with fewer standard errors than `significance`."""
    for _ in range(_REWEIGHTINGS):
        sizes = _Fit(groups, sizes, coherent=False).apply()
    fit = _Fit(groups, sizes, coherent=False, weight_range=np.inf)
    kept = sizes.without(sizes.rates * fit.scales < significance, groups)
    if len(kept.rates) == len(sizes.rates):
        return sizes
    return _Fit(groups, kept, coherent=False).apply()


class _Fit:
    """The normal equations for a change to the sizes.

    A bin that is louder than its noise holds Paulis that have not been found, and counts for less.
    In a local design those share most of their signs with the ones found, and so do not average
    out over the offsets: error bars allow for that with `coherent`.

    Attributes:
        scales: (k,), the inverse standard error of each size if the others were known.
    """

    def __init__(
        self,
        groups: Sequence[PeelingBins],
        sizes: Sizes,
        *,
        coherent: bool,
        weight_range: float = _WEIGHT_RANGE,
    ) -> None:
        self._groups, self._sizes = groups, sizes
        count = len(sizes.rates)
        normal, self._pull = scipy.sparse.csr_array((count, count)), np.zeros(count)
        least = max(group.energies.max() for group in groups) / weight_range
        for group in groups:
            places, signs = group.locate(sizes.paulis)
            weights = group.weights[places] / group.reuse
            weights /= np.maximum(_inflation(group, places, coherent), least)[:, None]
            self._pull += np.einsum("kt,kt,kt->k", signs, weights, group.values[places])
            members = scipy.sparse.csr_array((np.ones(count), (np.arange(count), places)))
            rows, columns = (members @ members.T).nonzero()
            overlaps = np.einsum("kt,kt->k", (signs * weights)[rows], signs[columns])
            normal += scipy.sparse.csr_array((overlaps, (rows, columns)), shape=normal.shape)
        self.scales = np.sqrt(normal.diagonal())
        self._normal = normal
        self._factors: scipy.sparse.linalg.SuperLU | None = None

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The covariance matrix times a vector (k,), or times each row of a matrix."""
        if self._factors is None:
            unit = scipy.sparse.diags_array(1 / self.scales)
            scaled = unit @ self._normal @ unit + _RIDGE * scipy.sparse.eye_array(len(self.scales))
            self._factors = scipy.sparse.linalg.splu(
                scaled.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0
            )
        return self._factors.solve((right / self.scales).T).T / self.scales

    def apply(self) -> Sizes:
        """The fitted sizes; the bins are changed to match."""
        change = self.solve(self._pull)
        for group in self._groups:
            group.peel_back(self._sizes.paulis, change)
        return Sizes(self._sizes.paulis, self._sizes.rates + change)

    def variances(self) -> np.ndarray:
        """The diagonal (k,) of the covariance matrix."""
        count = len(self.scales)
        blocks = [
            self.solve(np.eye(min(_BLOCK, count - start), count, start)).diagonal(start)
            for start in range(0, count, _BLOCK)
        ]
        return np.concatenate(blocks)


def _inflation(group: PeelingBins, places: np.ndarray, coherent: bool) -> np.ndarray:
    """How many times its stated variance each of these bins has."""
    energies, offsets = group.energies[places], group.values.shape[1]
    # Where the typical bin is loud too, a fairly quiet one is so by luck.
    background = np.median(group.energies[:: max(len(group.energies) >> 10, 1) | 1])
    loud = energies > group.noise_limit(STRICT_MISS)
    excess = np.where(loud, np.maximum(energies, background) - 1, 0)
    return 1 + excess * (offsets if coherent else 1)
