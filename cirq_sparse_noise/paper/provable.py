"""The paper's provable decoder: peeling (Algorithm 3) with its bin detector (Algorithm 4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.special

from cirq_sparse_noise.paper.ldpc import LdpcCode
from cirq_sparse_noise.paper.peeled import FALSE_ALARM, Decoded, account, syndrome_indices
from cirq_sparse_noise.pauli.bitsets import pack_bits
from cirq_sparse_noise.pauli.packed import anticommutes, row_keys

# The paper's gamma_1 and gamma_2, free in (0, 1). An error at the floor of the theorem adds 4 to a
# bin's energy of 1, so the top of the range parts the two best.
_ZERO_MARGIN = 0.95
_SINGLETON_MARGIN = 0.95

# Assumption A3: the smallest rate promised, in units of the noise of a bin.
_FLOOR = 2.0

# The paper's I. Peeling at the edge of its capacity takes about 30 iterations.
_ITERATIONS = 200


@dataclass
class _Group:
    """One subsampling group, as peeling leaves it.

    Attributes:
        hash: Packed (b, 2 * words).
        offsets: Packed (P, 2 * words), the random ones first.
        bins: The paper's U, (B, P).
        variances: The paper's T, (B,): each bin's variance, in units of what it began with.
        changed: Bool (B,): the bins that the detector has not seen as they now are.
    """

    hash: np.ndarray
    offsets: np.ndarray
    bins: np.ndarray
    variances: np.ndarray
    changed: np.ndarray

    def remove(self, paulis: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Subtracts Paulis from their bins, and returns those bins."""
        places = syndrome_indices(paulis, self.hash)
        np.subtract.at(self.bins, places, rates[:, None] * _signs(paulis, self.offsets))
        return places


@dataclass(frozen=True)
class _Detector:
    """Algorithm 4, for many bins at once.

    Attributes:
        code: The code of the coded offsets.
        random_offsets: The paper's P1.
        noise: The standard deviation of a bin, the paper's nu.
        shared: B / N, the chance that two random offsets ask for the same eigenvalues.
        significance: The standard errors that a rate must exceed.
    """

    code: LdpcCode
    random_offsets: int
    noise: float
    shared: float
    significance: float

    def rate_variances(self, bin_variances: np.ndarray) -> np.ndarray:
        """The variance of a singleton's rate, which Algorithm 3 adds to T; in units of nu^2."""
        return (bin_variances + (self.random_offsets - 1) * self.shared) / self.random_offsets

    def singletons(self, group: _Group) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Among the changed bins: each singleton's Pauli, rate, entry of T and measured scatter."""
        count = self.random_offsets
        places = np.flatnonzero(group.changed)
        allowed = group.variances[places] * self.noise**2
        # Zero-ton verification.
        loud = np.mean(group.bins[places, :count] ** 2, axis=1) > (1 + _ZERO_MARGIN) * allowed
        places, allowed = places[loud], allowed[loud]
        # Singleton search.
        x, z = np.split(self.code.decode(group.bins[places, count:]), 2, axis=1)
        paulis = np.hstack([pack_bits(x), pack_bits(z)])
        readings = group.bins[places, :count] * _signs(paulis, group.offsets[:count])
        rates, scatter = readings.mean(axis=1), readings.var(axis=1)
        # Singleton verification. The last two tests guard the few bins whose noise alone is loud.
        stderrs = self.noise * np.sqrt(self.rate_variances(group.variances[places]))
        single = scatter <= (1 + _SINGLETON_MARGIN) * allowed
        single &= syndrome_indices(paulis, group.hash) == places
        single &= rates > self.significance * stderrs
        scatter = scatter[single] / self.noise**2 * count / (count - 1)
        return paulis[single], rates[single], group.variances[places[single]], scatter


def decode_bins(
    bins: np.ndarray, hashes: np.ndarray, offsets: np.ndarray, code: LdpcCode, noise: float
) -> Decoded:
    """Peels the singletons from the bins until none is left.

    Args:
        bins: The paper's U, (groups, B, P). It is left holding what was not peeled.
        hashes: Packed (groups, b, 2 * words).
        offsets: Packed (groups, P, 2 * words): random ones, then one for each bit of `code`.
        code: Encodes a Pauli's X bits and Z bits.
        noise: The standard deviation of an entry of `bins`, above 0.
    """
    size, (length, bits) = bins.shape[1], code.generator.shape
    detector = _Detector(
        code,
        random_offsets=bins.shape[2] - length,
        noise=noise,
        shared=size * 0.5**bits,
        significance=-scipy.special.ndtri(FALSE_ALARM / (len(bins) * size)),
    )
    groups = [
        _Group(*arrays, variances=np.ones(size), changed=np.ones(size, bool))
        for arrays in zip(hashes, offsets, bins, strict=True)
    ]
    found = []
    for _ in range(_ITERATIONS):
        for group in groups:
            paulis, rates, variances, scatter = detector.singletons(group)
            for other in groups:
                places = other.remove(paulis, rates)
                if other is not group:
                    np.add.at(other.variances, places, detector.rate_variances(variances))
                    other.changed[places] = True
            group.changed[:] = False
            # Errors too small to find widen the scatter, and so the error bar.
            found.append((paulis, rates, detector.rate_variances(np.maximum(variances, scatter))))
        if not any(group.changed.any() for group in groups):
            break
    paulis, rates, variances = (np.concatenate(column) for column in zip(*found, strict=True))
    if paulis.any(axis=1).all():
        rate, variance = _crowded_identity(groups, detector)
        paulis = np.vstack([paulis, np.zeros_like(offsets[0, :1])])
        rates, variances = np.append(rates, rate), np.append(variances, variance)
    # Sorting puts the identity first. A Pauli that was peeled twice has the sum of both rates.
    _, first, places = np.unique(row_keys(paulis), return_index=True, return_inverse=True)
    stderrs = noise * np.sqrt(np.bincount(places, variances))
    return account(
        paulis[first],
        np.bincount(places, rates),
        stderrs,
        sum_stderr=float(np.linalg.norm(stderrs)),
        floor=noise
        * max(_FLOOR, detector.significance * detector.rate_variances(np.ones(1))[0] ** 0.5),
        quiet=all(_is_quiet(group, detector, len(groups)) for group in groups),
    )


def _signs(paulis: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return 1.0 - 2.0 * anticommutes(paulis, offsets)


def _crowded_identity(groups: list[_Group], detector: _Detector) -> tuple[float, float]:
    """The identity's rate and variance, if bin 0 never became a singleton.

    Whatever shares that bin has random signs at the random offsets, and so averages out.
    """
    readings = np.stack([group.bins[0, : detector.random_offsets] for group in groups])
    scatter = max(readings.var(ddof=1) / detector.noise**2, 1.0)
    return readings.mean(), scatter * (1 / readings.size + detector.shared)


def _is_quiet(group: _Group, detector: _Detector, groups: int) -> bool:
    """Whether noise explains every bin. Offsets that repeat lower the degrees of freedom."""
    freedom = 1 / detector.rate_variances(np.ones(1))[0]
    limit = scipy.special.chdtri(freedom, FALSE_ALARM / (groups * len(group.bins))) / freedom
    energies = np.mean(group.bins[:, : detector.random_offsets] ** 2, axis=1)
    return bool((energies <= limit * group.variances * detector.noise**2).all())
