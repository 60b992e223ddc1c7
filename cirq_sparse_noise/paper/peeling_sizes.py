"""The sizes of the peeled Paulis, and their error bars, by least squares over all groups."""

from __future__ import annotations

import functools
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
        sizes, layout = self, _Layout(groups, self.paulis)
        for _ in range(_REWEIGHTINGS):
            sizes = _Fit(layout, sizes, coherent=True).apply()
        while True:
            fit = _Fit(layout, sizes, coherent=True)
            stderrs = np.sqrt(fit.variances())
            kept = sizes.without(sizes.rates < _LEAST_SIGNIFICANCE * stderrs, groups)
            if len(kept.rates) == len(sizes.rates):
                return sizes, stderrs, float(np.sqrt(fit.solve(np.ones(len(stderrs))).sum()))
            layout = _Layout(groups, kept.paulis)
            sizes = _Fit(layout, kept, coherent=True).apply()


def read_sizes(groups: Sequence[PeelingBins], sizes: Sizes, significance: float) -> Sizes:
    """Refits the sizes, and puts back the Paulis with fewer standard errors than `significance`."""
    layout = _Layout(groups, sizes.paulis)
    for _ in range(_REWEIGHTINGS):
        sizes = _Fit(layout, sizes, coherent=False).apply()
    fit = _Fit(layout, sizes, coherent=False, weight_range=np.inf)
    kept = sizes.without(sizes.rates * fit.scales < significance, groups)
    if len(kept.rates) == len(sizes.rates):
        return sizes
    return _Fit(_Layout(groups, kept.paulis), kept, coherent=False).apply()


class _Layout:
    """Where k Paulis fall in each group: the part of a fit that reweighting leaves as it is.

    Attributes:
        places: (groups, k), each Pauli's bin.
        signs: For each group, (k, offsets).
        pulls: For each group, (k, offsets): the signs times the weights of the bins' values.
        own: (groups, k), the information on each Pauli, were its bin as quiet as stated.
        pairs: (3, p): the group, and the two Paulis, the lesser first, that share a bin of it.
        overlaps: (p,), their joint information.
    """

    def __init__(self, groups: Sequence[PeelingBins], paulis: np.ndarray) -> None:
        self.groups = groups
        places, self.signs = zip(*(group.locate(paulis) for group in groups), strict=True)
        self.places, self.pulls = np.array(places), []
        own, pairs, overlaps = [], [], []
        for number, (group, bins, signs) in enumerate(zip(groups, places, self.signs, strict=True)):
            self.pulls.append(pulls := signs * group.weights[bins] / group.reuse)
            own.append(np.einsum("kt,kt->k", pulls, signs))
            first, second = _sharing(bins)
            pairs.append([np.full(len(first), number), first, second])
            overlaps.append(np.einsum("kt,kt->k", pulls[first], signs[second]))
        self.own, self.pairs, self.overlaps = np.array(own), np.hstack(pairs), np.hstack(overlaps)


def _sharing(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every two places i < j that hold the same bin."""
    order = np.argsort(bins, kind="stable")
    ends = np.searchsorted(bins[order], bins[order], side="right")
    later = ends - 1 - np.arange(len(bins))
    first = np.repeat(np.arange(len(bins)), later)
    return order[first], order[np.arange(len(first)) + (ends - later.cumsum())[first]]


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
        layout: _Layout,
        sizes: Sizes,
        *,
        coherent: bool,
        weight_range: float = _WEIGHT_RANGE,
    ) -> None:
        self._layout, self._sizes = layout, sizes
        least = max(group.energies.max() for group in layout.groups) / weight_range
        located = zip(layout.groups, layout.places, strict=True)
        self._trust = 1 / np.maximum([_inflation(*where, coherent) for where in located], least)
        self.scales = np.sqrt((self._trust * layout.own).sum(axis=0))

    @functools.cached_property
    def _factors(self) -> scipy.sparse.linalg.SuperLU:
        """Of the normal matrix, scaled to a unit diagonal."""
        (group, first, second), count = self._layout.pairs, len(self.scales)
        entries = self._layout.overlaps * self._trust[group, first]
        entries /= self.scales[first] * self.scales[second]
        upper = scipy.sparse.csc_array((entries, (first, second)), shape=(count, count))
        scaled = upper + upper.T + (1 + _RIDGE) * scipy.sparse.eye_array(count, format="csc")
        return scipy.sparse.linalg.splu(scaled, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The covariance matrix times a vector (k,), or times each row of a matrix."""
        return self._factors.solve((right / self.scales).T).T / self.scales

    def apply(self) -> Sizes:
        """The fitted sizes; the bins are changed to match."""
        layout = self._layout
        located = zip(layout.groups, layout.places, layout.pulls, strict=True)
        pulls = [np.einsum("kt,kt->k", pull, group.values[bins]) for group, bins, pull in located]
        change = self.solve((self._trust * pulls).sum(axis=0))
        for group, places, signs in zip(layout.groups, layout.places, layout.signs, strict=True):
            group.subtract(places, signs, change)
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
