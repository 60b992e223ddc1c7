"""Measuring Paulis that a fit does not hold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse

from cirq_sparse_noise._support.levels import CLEAR, HINT, POWER
from cirq_sparse_noise.analysis.fitting.echoes import Shown
from cirq_sparse_noise.analysis.fitting.least_squares import Fit, bin_variance, observe, weighted
from cirq_sparse_noise.analysis.fitting.linear import Covariance
from cirq_sparse_noise.analysis.rates.bins import SyndromeRates
from cirq_sparse_noise.pauli.orbits import Images, distinct, representatives
from cirq_sparse_noise.pauli.packed import fingerprints, weights


class Total(NamedTuple):
    """The rate of all errors, and the part of it that a fit lacks, which may be negative."""

    rate: float
    stderr: float
    lacking: float
    lacking_stderr: float


class Probe:
    """The syndrome rates, and what a fit explains of them.

    `measured` is (2, k): the rate and standard error to give for each of the fit's own terms.
    """

    def __init__(
        self, source: SyndromeRates, images: Images, fit: Fit, measured: np.ndarray
    ) -> None:
        self._source, self._images, self._measured = source, images, measured
        self._paulis, self._rates, self._excess = fit.paulis, fit.rates, fit.excess
        self._keys = fingerprints(fit.paulis)
        self._covariance, self._block, self._design = fit.covariance, fit.block, fit.design

    def measure(self, paulis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates and standard errors of orbits, each as if it alone joined the fit."""
        known = pd.Index(self._keys)
        places = known.get_indexer(pd.Index(fingerprints(representatives(paulis, self._images))))
        measured = np.pad(self._measured, [(0, 0), (0, 1)])[:, places]
        if (places < 0).any():
            measured[:, places < 0] = self._measure_new(paulis[places < 0])
        return measured[0], measured[1]

    def _measure_new(self, paulis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = len(self._paulis)
        bins, own = observe(self._source, self._images, np.vstack([self._paulis, paulis]), count)
        bins, own = bins.sharpened(own, np.pad(self._rates, (0, len(paulis))), self._excess)
        held, own = Shown(own[:count], bins), own[count:]
        predicted = held.predict(self._rates)
        rates, design = np.zeros(len(paulis)), self._in_block(own)
        left = self._block.values - self._rates @ self._design if self._block else np.empty(0)
        for _ in range(2):
            variance = bin_variance(bins, predicted + np.maximum(rates, 0) @ own, self._excess)
            weighted_shares = weighted(own, variance, self._block)
            alone = weighted_shares.multiply(own).sum(axis=1) + (design**2).sum(axis=1)
            overlap = held.overlaps(weighted_shares).T + design @ self._design.T
            information = alone - (self._covariance.times(overlap.T).T * overlap).sum(axis=1)
            # A Pauli whose bins the fit's terms can mimic in full has no rate of its own.
            information = np.where(information > 1e-4 * alone, information, np.inf)
            rates = (weighted_shares @ (bins.values - predicted) + design @ left) / information
        return rates, np.where(np.isinf(information), 1.0, np.minimum(information**-0.5, 1.0))

    def _in_block(self, own: scipy.sparse.csr_array) -> np.ndarray:
        return self._block.design(own) if self._block else np.empty((own.shape[0], 0))

    def total(self) -> Total:
        """The rate of all errors, fitted or not.

        A prior holds every faint rate above zero, and those of single qubits add up to much. So
        the sum R that the total starts from has all of these, found or not, fitted again by plain
        least squares, with the other rates held fixed.
        """
        first = representatives(self._source.reach.first, self._images)
        extra = first[distinct(first, besides=self._paulis)]
        paulis, more = np.vstack([self._paulis, extra]), (0, len(extra))
        is_clear = np.pad(self._measured[0] > (CLEAR + HINT) * self._measured[1], more)
        free = np.flatnonzero((weights(paulis) == 1) & ~is_clear)
        bins, own = observe(self._source, self._images, paulis, len(paulis))
        rates, shown = np.pad(self._rates, more), Shown(own, bins)
        weighted_shares = weighted(
            own[free], bin_variance(bins, shown.predict(rates), self._excess)
        )
        freed = Covariance(shown.take(free).information(weighted_shares))
        rates[free] += freed.times(weighted_shares @ (bins.values - shown.predict(rates)))

        def covariance(vector: np.ndarray) -> np.ndarray:
            others = vector.copy()
            others[free] = 0
            product = np.pad(self._covariance.times(others[: len(self._paulis)]), more)
            product[free] = freed.times(vector[free])
            return product

        total, stderr = self._source.total(self._images(paulis), rates, covariance)
        errors = paulis.any(axis=1).astype(float)
        lacking_stderr = np.sqrt(max(stderr**2, errors @ covariance(errors)))
        return Total(total, stderr, total - errors @ rates, lacking_stderr)

    def least_rates(self, paulis: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The rates at which orbits would reach some z scores, nine times in ten."""
        count = len(self._paulis)
        bins, own = observe(self._source, self._images, np.vstack([self._paulis, paulis]), count)
        predicted, own = Shown(own[:count], bins).predict(self._rates), own[count:]
        variance = bin_variance(bins, predicted, self._excess)[own.indices]
        growth = bins.slope[own.indices] * own.data
        owners = np.repeat(np.arange(len(paulis)), np.diff(own.indptr))

        def stderr(rates: np.ndarray) -> np.ndarray:
            terms = own.data**2 / (variance + growth * rates[owners])
            return (np.bincount(owners, terms, len(paulis)) + 1e-12) ** -0.5

        # A light error shares its bins with others, and may have light parities to go by.
        light, factor, rates = weights(paulis) <= 2, np.ones(len(paulis)), np.zeros(len(paulis))
        measured, stderrs = self.measure(paulis[light])
        is_new = ~np.isin(fingerprints(representatives(paulis, self._images)), self._keys)
        rates[light] = np.maximum(measured, 0)
        factor[light] = stderrs / stderr(rates * is_new)[light]
        rates[:] = 0
        for _ in range(8):  # The first term is as in `evidence`.
            rates = np.minimum(factor * (levels * stderr(rates / 3) + POWER * stderr(rates)), 1.0)
        return rates
