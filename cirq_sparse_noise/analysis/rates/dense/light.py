"""The parities that errors on one or two qubits show in, with their exact covariance.

A bin of the full transform counts only shots in which no other bit flipped, which at a useful
length is a small share. The hundred or two parities of few bits use every shot, and hold all that
those bins say. They are correlated, so they enter a fit as one whitened block.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from cirq_sparse_noise.analysis.rates.bins import (
    EMPTY_BIN_COUNTS,
    Bins,
    expected_noise,
    slope_coefficients,
    spread_deviations,
    unbiased_log,
)
from cirq_sparse_noise.analysis.rates.overlap import Products
from cirq_sparse_noise.pauli.bitsets import pack_bits
from cirq_sparse_noise.pauli.packed import anticommutes, light_paulis, weights
from cirq_sparse_noise.pauli.transform import inverse_wht, wht

# Errors on three qubits or more that are too faint to list pass for light ones here, and cannot be
# checked for as precisely. Faint errors on pairs can, and come with them. On device-like noise,
# each standard error at which those showed biased the rates by up to this many of their own.
_BIAS_OF_HIDDEN_PAIRS = 1 / 30


class LightParities(NamedTuple):
    """One experiment's light parities.

    Attributes:
        parities: (d,), their bits. With each, all of its non-empty subsets are there.
        values: (d,), each -2 times the rate of the errors that flip it.
        gain: (d,), how much each value moves with the slope of its logarithm.
        deviations: (groups, d), as in `Bins`.
        lengths: (lengths,).
        scales: (lengths,), the variance of a slope for each unit of a shot's.
        floor: The variance of an empty bin.
        spam: (2^n,), the logarithm of each parity at length zero, from a smooth model.
    """

    parities: np.ndarray
    values: np.ndarray
    gain: np.ndarray
    deviations: np.ndarray
    lengths: np.ndarray
    scales: np.ndarray
    floor: float
    spam: np.ndarray

    def spam_flips(self) -> np.ndarray:
        """(n,): how often each bit flips alone at length zero."""
        return inverse_wht(self.spam)[1 << np.arange(len(self.spam).bit_length() - 1)]

    def with_spam_flips(self, flips: np.ndarray) -> LightParities:
        """The same, with other `spam_flips` behind its covariance."""
        change = np.zeros(len(self.spam))
        change[1 << np.arange(len(flips))] = flips - self.spam_flips()
        return self._replace(spam=self.spam + wht(change) - change.sum())

    def pairs(self, explained: np.ndarray | float = 0.0) -> Products:
        """The rate of errors that flip each pair of bits, once some of `values` is explained."""
        both = self.parities[np.bitwise_count(self.parities) == 2]
        bits = np.array([both & -both, both & both - 1])
        places, left = np.searchsorted(self.parities, bits), self.values - explained
        rates = (left[np.searchsorted(self.parities, both)] - left[places].sum(axis=0)) / 4
        own = self.values[places]
        logs = self.spam[bits] + np.multiply.outer(self.lengths, np.minimum(own, 0))
        variances = self.scales @ (np.expm1(-2 * logs) / 4).prod(axis=1) + self.floor
        return Products(rates, variances, own.prod(axis=0) / 4)


def light_parities(generators: np.ndarray) -> np.ndarray:
    """The syndromes of two-qubit errors and their subsets, if no generator is heavier."""
    n = len(generators)
    if weights(generators).max() > 2:
        return np.zeros(0, np.int64)
    paulis = np.vstack([light_paulis(n, 1), light_paulis(n, 2)])
    found = np.unique(pack_bits(anticommutes(paulis, generators))).astype(np.int64)
    for bit in range(n):
        found = np.union1d(found, found & ~(1 << bit))
    return found[found > 0]


def fit_light(
    parities: np.ndarray,
    sums: np.ndarray,
    shots: np.ndarray,
    lengths: np.ndarray,
    exclusive: bool,
    spam: np.ndarray,
) -> LightParities:
    """Fits the sums (lengths, groups, d) of each parity's signs over `shots` (lengths, groups)."""
    total = shots.sum(axis=1)[:, None]
    means = sums.sum(axis=1) / total
    noise = expected_noise(means, lengths, total[:, 0]) + 1 / total
    coefficients = slope_coefficients(lengths, total[:, 0] / noise.mean(axis=1))
    slopes = coefficients @ unbiased_log(means, total)
    values, gain = (np.expm1(slopes), np.exp(slopes)) if exclusive else (slopes, 1 + 0 * slopes)
    deviations = spread_deviations(sums, shots, coefficients[:, None] * gain / means)
    scales = coefficients**2 / total[:, 0]
    floor = EMPTY_BIN_COUNTS * (scales / total[:, 0]).max()
    return LightParities(parities, values, gain, deviations, lengths, scales, float(floor), spam)


class LightBlock:
    """The light parities of all experiments, whitened under some predicted rates.

    Attributes:
        covered: The bins that the block replaces.
        bias: The likely bias of a rate fitted to the block, in its standard errors.
        values: (rows,), independent and of unit variance.
    """

    def __init__(
        self, parts: Sequence[LightParities], bins: Bins, predicted: np.ndarray, excess: float
    ) -> None:
        self._parts, self._starts = parts, bins.starts
        self.covered = np.concatenate(
            [start + part.parities for start, part in zip(bins.starts, parts, strict=False)]
        )
        predicted = np.maximum(predicted, 0).reshape(len(parts), -1)
        predicted[:, 0] = 0
        self._whiteners = [
            _whitener(part, rates, excess) for part, rates in zip(parts, predicted, strict=True)
        ]
        values = [w @ part.values for w, part in zip(self._whiteners, parts, strict=True)]
        self._edges = np.cumsum([0, *map(len, values)])
        self.values = np.concatenate(values)

        gradient = information = 0.0
        for part, rates in zip(parts, predicted, strict=True):
            left, variances, products, _ = part.pairs(wht(rates)[part.parities] - rates.sum())
            gradient += (left / variances) @ products
            information += (products / variances) @ products
        self.bias = _BIAS_OF_HIDDEN_PAIRS * abs(gradient) / np.sqrt(information + 1e-300)

    def design(self, own: scipy.sparse.csr_array) -> np.ndarray:
        """(k, rows): what a unit rate of each row of `own` adds to the values."""
        out, by_bin = np.empty((own.shape[0], len(self.values))), own.tocsc()
        for i, (part, whitener) in enumerate(zip(self._parts, self._whiteners, strict=True)):
            shares = by_bin[:, self._starts[i] : self._starts[i + 1]]
            held = np.flatnonzero(np.diff(shares.indptr))
            rows = _flips(held, part.parities) @ whitener.T
            out[:, self._edges[i] : self._edges[i + 1]] = shares[:, held].tocsr() @ rows
        return out

    def moves(self, design: np.ndarray, groups: int) -> np.ndarray:
        """(k, experiments * groups): how each group of sequences moves `design @ values`."""
        out = np.zeros((len(design), len(self._parts), groups))
        pieces = np.split(design, self._edges[1:-1], axis=1)
        for i, (part, whitener) in enumerate(zip(self._parts, self._whiteners, strict=True)):
            out[:, i, : len(part.deviations)] = pieces[i] @ (whitener @ part.deviations.T)
        return out.reshape(len(design), len(self._parts) * groups)


def _flips(syndromes: np.ndarray, parities: np.ndarray) -> np.ndarray:
    """(syndromes, parities): -2 where the parity is odd."""
    return -2.0 * (np.bitwise_count(syndromes[:, None] & parities) & 1)


def _whitener(part: LightParities, rates: np.ndarray, excess: float) -> np.ndarray:
    """The inverse Cholesky factor of the parities' covariance, given the rate of each bin."""
    v, logs = part.parities, wht(rates) - rates.sum()
    covariance = np.zeros((len(v), len(v)))
    for length, scale in zip(part.lengths, part.scales, strict=True):
        table = part.spam + length * logs
        covariance += scale * np.expm1(table[v[:, None] ^ v] - table[v] - table[v, None])
    covariance *= part.gain * part.gain[:, None]
    extra = excess * rates**2
    extra[v] += part.floor
    flips = _flips(held := np.flatnonzero(extra), v)
    covariance += flips.T * extra[held] @ flips
    covariance[np.diag_indices(len(v))] *= 1 + 1e-11
    return scipy.linalg.solve_triangular(np.linalg.cholesky(covariance), np.eye(len(v)), lower=True)
