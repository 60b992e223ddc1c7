"""Measuring Paulis that a fit does not hold, and how weak an error the fit could have found."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse

from cirq_sparse_noise.fitting.least_squares import bin_variance, observe, weighted, with_echoes
from cirq_sparse_noise.pauli.orbits import Images, representatives
from cirq_sparse_noise.pauli.packed import fingerprints, pack
from cirq_sparse_noise.rates.bins import SyndromeRates
from cirq_sparse_noise.search.refinement import Refined
from cirq_sparse_noise.search.thresholds import Thresholds

# An error this many standard errors above its threshold is found nine times in ten.
_POWER = 1.28

# The floor of a weight is the upper quartile over so many random Paulis.
_PROBES = 15

# An error must also pass the quick score, which costs about this factor.
_MARGIN = 1.2

# An error too heavy for all of its kind to be tried is found at this multiple of the rate at
# which its syndromes begin to stand out. The trust benchmark checks both.
_DISCOVERY_MARGIN = 1.3


class Probe:
    """The syndrome rates, and what a fit explains of them."""

    def __init__(self, source: SyndromeRates, images: Images, refined: Refined) -> None:
        self._source, self._images, fit = source, images, refined.fit
        self._measured = refined.measured
        self._paulis, self._rates, self._excess = fit.paulis, fit.rates, fit.excess
        self._covariance, self._block, self._design = fit.covariance, fit.block, fit.design

    def measure(self, paulis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates and standard errors of orbits, each as if it alone joined the fit."""
        known = pd.Index(fingerprints(self._paulis))
        places = known.get_indexer(pd.Index(fingerprints(representatives(paulis, self._images))))
        measured = np.pad(self._measured, [(0, 0), (0, 1)])[:, places]
        if (places < 0).any():
            measured[:, places < 0] = self._measure_new(paulis[places < 0])
        return measured[0], measured[1]

    def _measure_new(self, paulis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = len(self._paulis)
        bins, own = observe(self._source, self._images, np.vstack([self._paulis, paulis]), count)
        held, own = with_echoes(own[:count], bins), own[count:]
        predicted = self._rates @ held
        rates, design = np.zeros(len(paulis)), self._in_block(own)
        left = self._block.values - self._rates @ self._design if self._block else np.empty(0)
        for _ in range(2):
            variance = bin_variance(bins, predicted + np.maximum(rates, 0) @ own, self._excess)
            pulls = weighted(own, variance, self._block)
            alone = pulls.multiply(own).sum(axis=1) + (design**2).sum(axis=1)
            overlap = (pulls @ held.T).toarray() + design @ self._design.T
            information = alone - (self._covariance.times(overlap.T).T * overlap).sum(axis=1)
            information = np.maximum(information, 1e-6 * alone) + 1e-300
            rates = (pulls @ (bins.values - predicted) + design @ left) / information
        return rates, np.minimum(information**-0.5, 1.0)

    def _in_block(self, own: scipy.sparse.csr_array) -> np.ndarray:
        return self._block.design(own) if self._block else np.empty((own.shape[0], 0))

    def floors(self, thresholds: Thresholds, weights: np.ndarray) -> np.ndarray:
        """For each weight, the rate at which a typical error is found nine times in ten."""
        n, count = self._source.generators.shape[1], len(self._paulis)
        rng, sizes = np.random.default_rng(0), np.repeat(weights, _PROBES)
        support = rng.permuted(np.arange(n) < sizes[:, None], axis=1)
        probes = pack(support * rng.integers(1, 4, support.shape, dtype=np.uint8))
        bins, own = observe(self._source, self._images, np.vstack([self._paulis, probes]), count)
        predicted, own = self._rates @ with_echoes(own[:count], bins), own[count:]
        variance = bin_variance(bins, predicted, self._excess)[own.indices]
        growth = bins.slope[own.indices] * own.data
        owners = np.repeat(np.arange(len(probes)), np.diff(own.indptr))

        def stderr(rates: np.ndarray) -> np.ndarray:
            terms = own.data**2 / (variance + growth * rates[owners])
            return (np.bincount(owners, terms, len(probes)) + 1e-12) ** -0.5

        # A light error shares its bins with others, and may have light parities to go by.
        light = sizes <= 2
        factor = np.ones(len(probes))
        rates, stderrs = self.measure(probes[light])
        factor[light] = stderrs / stderr(np.pad(np.maximum(rates, 0), (0, (~light).sum())))[light]
        level = np.array([thresholds.of_weight(size) for size in sizes])
        rates = np.zeros(len(probes))
        for _ in range(8):
            # With a third of the rate's own variance, a z score follows the Poisson deviance.
            rates = np.minimum(factor * (level * stderr(rates / 3) + _POWER * stderr(rates)), 1.0)
        floors = _MARGIN * np.quantile(rates.reshape(-1, _PROBES), 0.75, axis=1)
        discovery = min(_DISCOVERY_MARGIN * self._source.discovery_floor(), 1.0)
        return np.where(weights > 2, np.maximum(floors, discovery), floors)
