"""The steps of Algorithm 1 that act on one subsampling group's bins."""

from __future__ import annotations

import numpy as np
import scipy.sparse
import scipy.special

from cirq_sparse_noise.paper.offsets import OffsetBins
from cirq_sparse_noise.paper.peeled import syndrome_indices

# The share of true singletons whose noise makes them fail the strictest test.
STRICT_MISS = 0.01

# Below this many standard deviations at each offset, the signs no longer spell the right Pauli.
_READABLE = 2.0

# Paulis that differ by a stabilizer of one pair differ at two of that pair's three offsets.
_TWIN_DISTANCE = 2


class PeelingBins:
    """A subsampling group, less the Paulis peeled so far.

    Attributes:
        values: (bins, offsets).
        weights: (bins, offsets), the inverse variances.
        reuse: (offsets,), as in `OffsetBins`.
        energies: (bins,), the mean square of each bin in units of its noise.
    """

    def __init__(self, bins: OffsetBins) -> None:
        self.values = bins.values.copy()
        self.weights = np.broadcast_to(1 / bins.variances, self.values.shape)
        self.reuse = bins.reuse
        self.energies = self._energies(slice(None))
        self._frame, self._duals, self._offsets = bins.frame, bins.duals(), bins.offsets
        self._bits = len(self.values).bit_length() - 1
        # The changes to a Pauli, within its bin, that flip few of its signs.
        units = np.append(0, 1 << np.arange(len(self._frame) - self._bits))
        changes = np.unique(units[:, None] | units)[1:]
        self._near = changes[(self._signs(changes) < 0).sum(axis=1) <= _TWIN_DISTANCE]

    def noise_limit(self, chance: float) -> float:
        """The energy that an empty bin exceeds with the given chance."""
        return scipy.special.chdtri(len(self._offsets), chance) / len(self._offsets)

    def is_quiet(self, chance: float) -> bool:
        """Whether no bin is louder than noise makes one with the given chance."""
        return bool(self.energies.max() <= self.noise_limit(chance))

    def floor(self, chance: float) -> float:
        """The smallest rate that passes the last zero threshold and can be read."""
        noise = np.median(self.weights[:: max(len(self.values) >> 8, 1)].mean(axis=1)) ** -0.5
        return noise * max(np.sqrt(self.noise_limit(chance)), _READABLE)

    def locate(self, paulis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each packed Pauli's bin (k,), and its sign at each offset (k, offsets)."""
        signatures = syndrome_indices(paulis, self._frame)
        return signatures & len(self.values) - 1, self._signs(signatures >> self._bits)

    def peel_back(self, paulis: np.ndarray, rates: np.ndarray) -> None:
        """The paper's PeelBack: subtracts packed Paulis from their bins."""
        if len(paulis):
            self.subtract(*self.locate(paulis), rates)

    def subtract(self, places: np.ndarray, signs: np.ndarray, rates: np.ndarray) -> None:
        """`peel_back`, for Paulis that have been located."""
        bins, owners = np.unique(places, return_inverse=True)
        shares = (rates, owners, np.arange(len(rates) + 1))
        self.values[bins] -= scipy.sparse.csc_array(shares, shape=(len(bins), len(rates))) @ signs
        self.energies[bins] = self._energies(bins)

    def singletons(self, zero: float, singleton: float) -> tuple[np.ndarray, np.ndarray]:
        """The packed Pauli and the size in each bin that passes the two thresholds."""
        places = np.flatnonzero(self.energies > zero)  # not IsCloseToZero
        values, weights = self.values[places], self.weights[places]
        spelled = _most_reliable_solution(
            self._offsets, values * weights, len(self._frame) - self._bits
        )
        rates = np.average(values * self._signs(spelled), axis=1, weights=weights)
        signal = rates**2 * weights.mean(axis=1)
        scatter = self.energies[places] - signal
        # The last term allows for rounding in the subtraction above.
        allowed = self.noise_limit(STRICT_MISS) + (singleton + 1e-14) * signal
        single = (scatter <= allowed) & (rates > 0)  # IsSingleton
        return self._paulis((places | spelled << self._bits)[single]), rates[single]

    def twins(self, paulis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each packed Pauli's likeliest twin, and the standard errors (k,) that speak for it.

        A twin shares the Pauli's bin, and its sign at all but one or two offsets.
        """
        places, signs = self.locate(paulis)
        if not len(self._near):
            return paulis, np.zeros(len(paulis))
        weights, differs = self.weights[places], self._signs(self._near).T < 0
        scores = -(signs * self.values[places] * weights) @ differs / np.sqrt(weights @ differs)
        best = self._near[scores.argmax(axis=1)]
        return paulis ^ self._paulis(best << self._bits), scores.max(axis=1)

    def twin_stderrs(self, paulis: np.ndarray) -> np.ndarray:
        """The standard error (k,) of the rate of each packed Pauli's least visible twin."""
        weights = self.weights[self.locate(paulis)[0]] @ (self._signs(self._near).T < 0)
        return 0.5 / np.sqrt(weights.min(axis=1, initial=np.inf))

    def unexplained(self, paulis: np.ndarray) -> np.ndarray:
        """The size (k,) of what is left in each packed Pauli's bin, or 0 if that is only noise."""
        places, _ = self.locate(paulis)
        energies = self.energies[places]
        excess = np.where(energies > self.noise_limit(STRICT_MISS), energies - 1, 0)
        return np.sqrt(excess / self.weights[places].mean(axis=1))

    def _paulis(self, signatures: np.ndarray) -> np.ndarray:
        chosen = (signatures[:, None] >> np.arange(len(self._duals)) & 1).astype(np.uint64)
        return np.bitwise_xor.reduce(chosen[..., None] * self._duals, axis=1)

    def _signs(self, spelled: np.ndarray) -> np.ndarray:
        return 1.0 - 2.0 * (np.bitwise_count(spelled[:, None] & self._offsets) & 1)

    def _energies(self, places: np.ndarray | slice) -> np.ndarray:
        values = self.values[places]
        return np.einsum("jt,jt,jt->j", values, values, self.weights[places]) / values.shape[1]


def _most_reliable_solution(offsets: np.ndarray, evidence: np.ndarray, bits: int) -> np.ndarray:
    """For each bin, the y whose parity with each offset is odd where the evidence is negative.

    Offsets outnumber bits, so the surest independent ones decide. For a pair's three offsets,
    which form a parity check, that is the most likely answer.

    Args:
        offsets: Int (P,), spanning `bits` bits.
        evidence: (k, P).
        bits: The width of y.
    """
    order = np.argsort(-np.abs(evidence), axis=1)
    equations = np.take_along_axis(offsets << 1 | (evidence < 0), order, axis=1)
    # Gaussian elimination in every bin at once. Bit 0 of an equation is its right-hand side.
    pivots = np.zeros((bits, len(evidence)), np.int64)
    for equation in equations.T.copy():
        for bit in reversed(range(bits)):
            leads = equation >> bit + 1 & 1
            pivots[bit] += equation * leads * (pivots[bit] == 0)
            equation ^= pivots[bit] * leads
    solution = np.zeros(len(evidence), np.int64)
    for bit, pivot in enumerate(pivots):
        solution |= (np.bitwise_count(pivot >> 1 & solution) + pivot & 1) << bit
    return solution
