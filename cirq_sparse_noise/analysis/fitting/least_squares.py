"""Weighted least squares for the rates of given Paulis, against all experiments at once."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.special

from cirq_sparse_noise._support.levels import CLEAR
from cirq_sparse_noise.analysis.fitting.echoes import Shown
from cirq_sparse_noise.analysis.fitting.linear import Covariance, among
from cirq_sparse_noise.analysis.rates.bins import Bins, SyndromeRates
from cirq_sparse_noise.analysis.rates.dense.light import LightBlock, LightParities
from cirq_sparse_noise.pauli.orbits import Images

# Light parities are used only while their likely bias is below this many standard errors.
_MOST_BIAS = 0.8

# The variances of bins are predicted to about this share, so a smaller surplus means nothing.
_MODEL_ERROR = 0.1

# Users read an error bar as a 95% interval of 1.96 standard errors, which ends at this quantile.
_QUANTILE = 0.975


def observe(
    source: SyndromeRates, images: Images, paulis: np.ndarray, believed: int
) -> tuple[Bins, scipy.sparse.csr_array]:
    """The bins of some orbits, and the share (orbits, bins) of each orbit's rate in each bin."""
    members = images(paulis)
    order = len(members)
    flat = members.swapaxes(0, 1).reshape(order * len(paulis), paulis.shape[1])
    bins = source.observe(flat, order * believed)
    index = bins.index.reshape(len(paulis), order * bins.index.shape[1])
    own = _matrix(index.copy(), 1 / order, len(bins.values))
    if order > 1:
        own.sum_duplicates()
    return bins, own


def _matrix(index: np.ndarray, entries: np.ndarray | float, size: int) -> scipy.sparse.csr_array:
    data = np.empty(index.shape)
    data[:] = entries
    pointers = np.arange(len(index) + 1, dtype=index.dtype) * index.shape[1]
    return scipy.sparse.csr_array((data.ravel(), index.ravel(), pointers), shape=(len(index), size))


class Evidence(NamedTuple):
    """What each orbit's own bins say of it, with all other rates held fixed.

    Attributes:
        rates: The best rate.
        information: The inverse of its variance.
        strength: What turns rate / stderr into an honest z score. It is above 1 where a few
            counts stand on an empty background, and below 1 where the bins disagree.
    """

    rates: np.ndarray
    information: np.ndarray
    strength: np.ndarray

    @property
    def z(self) -> np.ndarray:
        return self.rates * np.sqrt(self.information) * self.strength


@dataclass(frozen=True)
class Fit:
    """Rates for a list of orbits.

    Attributes:
        paulis: Packed (k, 2 * words), one for each orbit.
        rates: (k,).
        covariance: Of the rates, from `variance`.
        own: Sparse (k, bins).
        bins: The measured bins.
        residual: (bins,), what the rates leave of them.
        variance: (bins,), under these rates.
        excess: The variance of a bin gains `excess * rate**2` from the spread between sequences.
        block: The light parities, if they stand in for some bins.
        design: (k, rows of the block).
    """

    paulis: np.ndarray
    rates: np.ndarray
    covariance: Covariance
    own: scipy.sparse.csr_array
    bins: Bins
    residual: np.ndarray
    variance: np.ndarray
    excess: float
    block: LightBlock | None
    design: np.ndarray


def bin_variance(bins: Bins, predicted: np.ndarray, excess: float) -> np.ndarray:
    """The variance of each bin when its true rate is as predicted."""
    if bins.echoes is not None:
        return bins.base
    rate = np.maximum(predicted, 0)
    return bins.base + rate * (bins.slope + excess * rate)


def excess_spread(bins: Bins, predicted: np.ndarray) -> float:
    """The relative variance that coherent noise or drift adds to a bin's rate, if it is clear."""
    groups = len(bins.deviations)
    if groups < 2:
        return 0.0
    # An error that is not in the fit yet shows its spread too.
    noise = np.sqrt(bins.base + bins.slope * np.abs(bins.values))
    predicted = np.where(bins.values > 4 * np.abs(predicted) + 5 * noise, bins.values, predicted)
    held = np.flatnonzero((predicted > 0) & np.isfinite(bins.base))
    expected = bins.base[held] + bins.slope[held] * predicted[held]
    surplus = (bins.deviations[:, held] ** 2).sum(axis=0) / expected - 1
    lever = predicted[held] ** 2 / expected
    if not lever.any():
        return 0.0
    # The surplus is a weighted sum of chi-squares, whose tail is long when groups or bins are few.
    freedom = (groups - 1) * lever.sum() ** 2 / (lever**2).sum()
    ratio = 1 + lever @ surplus / lever.sum() - _MODEL_ERROR
    clear = scipy.special.chdtrc(freedom, freedom * max(ratio, 0)) < scipy.special.ndtr(-CLEAR)
    return float(lever @ surplus / (lever**2).sum()) if clear else 0.0


def weigh(
    own: scipy.sparse.csr_array,
    bins: Bins,
    residual: np.ndarray,
    variance: np.ndarray,
    fitted: np.ndarray | None = None,
    excess: float = 0.0,
) -> Evidence:
    """The evidence for each row of `own`, whose rates `fitted` the residual already lacks."""
    counts = np.diff(own.indptr)
    starts, share = own.indptr[:-1], own.data

    def total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts) if len(values) else values

    left, without = residual[own.indices], variance[own.indices]
    growth = bins.slope[own.indices] * share
    if fitted is not None:
        left = left + share * np.repeat(fitted, counts)
        without = without - growth * np.repeat(np.maximum(fitted, 0), counts)
        without = np.maximum(without, bins.base[own.indices])
    weight = 1 / without
    information = null_information = total(share**2 * weight) + 1e-300
    rates = total(share * weight * left) / information
    for _ in range(2 if growth.any() else 0):
        added = np.repeat(np.maximum(rates, 0), counts)
        weight = 1 / (without + growth * added + excess * (share * added) ** 2)
        information = total(share**2 * weight) + 1e-300
        rates = total(share * weight * left) / information

    # Poisson deviance over the square of rate / stderr, for a variance that has grown t times.
    t = np.maximum(null_information / information, 1.001)
    gain = 2 * t * (t * np.log(t) - t + 1) / (t - 1) ** 2
    freedom = np.maximum(total((weight > 0).astype(float)) - 1, 1)
    misfit = total(weight * (left - share * np.repeat(rates, counts)) ** 2) / freedom
    return Evidence(
        rates, information, np.sqrt(gain / np.maximum(misfit - np.sqrt(2 / freedom), 1))
    )


class Problem:
    """The normal equations, with each bin weighted by its variance under some guessed rates.

    Given `light` parities, they stand in for the bins that they cover.
    """

    def __init__(
        self,
        paulis: np.ndarray,
        bins: Bins,
        own: scipy.sparse.csr_array,
        guess: np.ndarray,
        light: Sequence[LightParities] = (),
    ) -> None:
        self.paulis, self.guess, self._bins, self._own = paulis, guess, bins, own
        self._shown = Shown(own, bins)
        predicted = self._shown.predict(guess)
        self._excess = excess_spread(bins, predicted)
        self._variance = bin_variance(bins, predicted, self._excess)
        self._block = LightBlock(light, bins, predicted, self._excess) if light else None
        if self._block and self._block.bias > _MOST_BIAS:
            self._block = None
        self._weighted = weighted(own, self._variance, self._block)
        self._design = self._block.design(own) if self._block else np.empty((len(paulis), 0))
        self.information = self._shown.information(self._weighted)
        self._gradient = self._weighted @ (bins.values - predicted)
        if self._block:
            self.information = self._design @ self._design.T + self.information
            self._gradient += self._design @ (self._block.values - guess @ self._design)

    def gradient(self, rates: np.ndarray) -> np.ndarray:
        """The gradient of the log-likelihood at some rates."""
        return self._gradient - (rates - self.guess) @ self.information

    def keep(self, kept: np.ndarray) -> None:
        """Leaves out the Paulis that are not under a mask."""
        self._gradient = self.gradient(self.guess * kept)[kept]
        self.paulis, self.guess = self.paulis[kept], self.guess[kept]
        self._own, self._shown = self._own[kept], self._shown.take(kept)
        self._weighted, self._design = self._weighted[kept], self._design[kept]
        self.information = among(self.information, kept)

    def growth(self) -> np.ndarray:
        """How much the variance of each rate grows with the rate itself."""
        weighted_shares = weighted(self._own, self._variance)
        grown = weighted_shares.power(2).multiply(self._own) @ self._bins.slope
        return grown / np.maximum(weighted_shares.multiply(self._own).sum(axis=1), 1e-100) ** 2

    def solve(
        self,
        precision: np.ndarray | float = 0.0,
        weighted_mean: np.ndarray | float = 0.0,
        *,
        rough: bool = False,
    ) -> Fit:
        """The fit under Gaussian priors of mean `weighted_mean / precision`."""
        covariance, rates = Covariance(self.information, precision, rough=rough), self.guess
        # Further steps remove the ridge's bias, which an exact oracle would otherwise expose.
        for _ in range(3 if rough else 2):
            rates = rates + covariance.times(
                self.gradient(rates) + weighted_mean - precision * rates
            )
        residual = self._bins.values - self._shown.predict(rates)
        data = (self._own, self._bins, residual, self._variance, self._excess)
        return Fit(self.paulis, rates, covariance, *data, self._block, self._design)


def weighted(
    own: scipy.sparse.csr_array, variance: np.ndarray, block: LightBlock | None = None
) -> scipy.sparse.csr_array:
    """The shares over their bins' variances, and zero in the bins that a block covers."""
    if block:
        variance = variance.copy()
        variance[block.covered] = np.inf
    entries = own.data / variance[own.indices]
    return scipy.sparse.csr_array((entries, own.indices, own.indptr), shape=own.shape)


def _rate_deviations(fit: Fit) -> np.ndarray:
    """(k, experiments * groups): how far each group of sequences moves each fitted rate."""
    deviations, by_bin = fit.bins.deviations, weighted(fit.own, fit.variance, fit.block).tocsc()
    parts = [by_bin[:, a:b] @ deviations[:, a:b].T for a, b in itertools.pairwise(fit.bins.starts)]
    gradients = np.hstack(parts)
    if fit.block:
        gradients = gradients + fit.block.moves(fit.design, len(deviations))
    return fit.covariance.times(gradients)


def spread_errors(fit: Fit) -> np.ndarray:
    """(k,): the larger of the error that the fit predicts and that which the sequences show.

    If group g of sequences moves a rate by d_g, the spread gives it the variance S = sum of d_g^2.
    Under coherent noise a few groups make most of S, which is then uncertain itself, with a
    variance of up to the sum of d_g^4. So its root is widened to Student's t interval, for

        2 (1 - 1 / groups) S^2 / sum of d_g^4

    degrees of freedom (Satterthwaite's rule, less one group of each experiment for its mean).
    """
    groups = len(fit.bins.deviations)
    if groups < 2:
        return np.sqrt(fit.covariance.diagonal)
    # The mean square error includes the light parities' likely bias, given in standard errors.
    predicted = fit.covariance.diagonal * (1 + (fit.block.bias if fit.block else 0) ** 2)
    squares = _rate_deviations(fit) ** 2
    spread = squares.sum(axis=1)
    if fit.excess:
        concentration = ((squares / (spread[:, None] + 1e-300)) ** 2).sum(axis=1)
        freedom = 2 * (1 - 1 / groups) / (concentration + 1e-300)
        spread *= (scipy.special.stdtrit(freedom, _QUANTILE) / scipy.special.ndtri(_QUANTILE)) ** 2
    return np.sqrt(np.maximum(predicted, spread))


def residual_p_value(fit: Fit) -> float | None:
    """Tests whether the rates explain the bins that hold clear signal. None if there are none.

    With exact variances, the residuals' z scores in K bins would have a chi-squared sum of squares.
    But the variances share a relative error e, as if measured with 2 / e^2 degrees of freedom. So
    the mean of z^2 is held against Fisher's F(K, 2 / e^2). Nothing is taken off K for the fitted
    rates, which errs towards passing.
    """
    predicted = fit.bins.values - fit.residual
    variance = np.maximum(fit.variance, (fit.bins.deviations**2).sum(axis=0))
    clear = predicted > CLEAR * np.sqrt(variance)
    if not clear.any():
        return None
    z = fit.residual[clear] / np.sqrt(variance[clear])
    if fit.excess:
        shot_noise = bin_variance(fit.bins, predicted, 0.0)[clear]
        z = _as_normal(z, 1 - shot_noise / variance[clear], len(fit.bins.deviations))
    return float(scipy.special.fdtrc(len(z), 2 / _MODEL_ERROR**2, np.mean(z**2)))


def _as_normal(z: np.ndarray, spread_share: np.ndarray, groups: int) -> np.ndarray:
    """The normal scores that are as unlikely as some z (K,) whose variances rest on few groups.

    Where a share f of a variance is spread between sequences, z follows Student's t with
    (groups - 1) / f^2 degrees of freedom (Welch's rule).
    """
    freedom = (groups - 1) / (spread_share**2 + 1e-12)
    return -scipy.special.ndtri(scipy.special.stdtr(freedom, -np.abs(z)))
