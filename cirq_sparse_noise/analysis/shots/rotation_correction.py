"""Parities as the full twirl would give them, in place of the sequences that were run.

The fitted rotations predict each parity in each circuit, and also its mean over all twirls. What
the circuits run predict beyond that mean is taken off the shots, as a control variate. It has mean
zero whatever the angles are, so a poor fit leaves spread between the groups, but no bias.

Lopsided readout adds to a parity each of its bits' offset, times the parity of its other bits.
That cancels between complementary circuits only if they rotate alike, so it is taken off too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from cirq_sparse_noise.pauli.transform import wht

# Predicted parities held at once.
_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Correction:
    """For one experiment. Its methods take and return sums of parities' signs over shots.

    Attributes:
        flips: Sparse (n, modes), the bits that each mode flips.
        cosines: (lengths, circuits, modes), the factor on a parity that the mode flips.
        twirled: (lengths, modes), its mean over all twirls.
        offsets: (lengths, circuits, n), what a bit's bias to one outcome adds to its polarization.
        shots: (lengths, groups, circuits), each circuit's shots in its own group's row.
        widening: The factor on the spread between groups that allows for the fitted angles.
    """

    flips: scipy.sparse.csr_array
    cosines: np.ndarray
    twirled: np.ndarray
    offsets: np.ndarray
    shots: np.ndarray
    widening: float

    def of_windows(self, windows: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """Corrects the sums (lengths, windows, groups, 2^w) of all parities of windows (k, w)."""
        count, size = windows.shape
        values, starts = np.tile(2.0 ** np.arange(size), count), size * np.arange(count + 1)
        shape = count, self.flips.shape[0]
        bits = scipy.sparse.csr_array((values, windows.ravel(), starts), shape)
        return self._of_tables((bits @ self.flips).tocoo(), windows, sums)

    def of_hash(self, codes: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """Corrects the sums (lengths, groups, 2^w) of the parities of a linear hash of the bits.

        A shot's hash is the XOR of the `codes` (n,) of the bits that flipped. Offsets stay in.
        """
        bit, mode = self.flips.nonzero()
        hashes = np.zeros((1, self.flips.shape[1]), np.int64)
        np.bitwise_xor.at(hashes[0], mode, codes[bit])
        no_bits = np.zeros((1, 0), int)
        return self._of_tables(scipy.sparse.coo_array(hashes), no_bits, sums[:, None])[:, 0]

    def of_pairs(self, place: int, sums: Iterable[np.ndarray]) -> np.ndarray:
        """The corrected total at one length of each group's sums (n, n) for every two bits.

        Their diagonals must hold the sums of single bits.
        """
        first, second = scipy.sparse.triu(self.flips @ self.flips.T, 1).nonzero()
        single = self._parities(place, self.flips)
        linked = self._parities(place, abs(self.flips[first] - self.flips[second]))

        def predict(weights: np.ndarray) -> np.ndarray:
            # Bits that share no mode are independent within a circuit.
            rows = np.flatnonzero(weights)
            table = single[rows].T * weights[rows] @ single[rows]
            table[first, second] = table[second, first] = weights @ linked
            np.fill_diagonal(table, weights @ single)
            return table

        shots, (total, above, below) = self.shots[place], np.zeros((3, 1, 1))
        for own, weights in zip(sums, shots, strict=True):
            predicted = predict(np.append(weights, 0)) / weights.sum()
            total, above = total + own, above + own * predicted
            below = below + weights.sum() * predicted**2
        height, weights = _height(above, below), shots.sum(axis=0)
        lopsided = self.offsets[place].T * weights @ single[:-1] * height.diagonal()
        return total - height * predict(np.append(weights, -shots.sum())) - lopsided - lopsided.T

    def of_circuits(
        self, place: int, sums: np.ndarray, pairs: np.ndarray, *, widened: bool = False
    ) -> np.ndarray:
        """Corrects the sums (circuits, n + k) of every bit, and then of pairs (k, 2) of bits.

        If `widened`, the circuits are spread about their mean by `widening`, as the groups of a
        window always are. Error bars that come from that spread need it.
        """
        n, circuits, (first, second) = self.flips.shape[0], len(sums), pairs.T
        modes = scipy.sparse.vstack([self.flips, abs(self.flips[first] - self.flips[second])])
        parities = self._parities(place, modes.tocsr())
        rotated, twirled = parities[:circuits], parities[-1]

        by_group = self.shots[place, :, :circuits]
        counts, shots = by_group.sum(axis=1)[:, None], by_group.sum(axis=0)[:, None]
        predicted = by_group @ rotated / counts
        above, below = (by_group > 0) @ sums * predicted, counts * predicted**2
        height = _height(above.sum(axis=0), below.sum(axis=0))

        offsets, bits = self.offsets[place, :circuits], (height * rotated)[:, :n]
        of_pairs = offsets[:, first] * bits[:, second] + offsets[:, second] * bits[:, first]
        out = sums - shots * (height * (rotated - twirled) + np.hstack([offsets, of_pairs]))
        if widened:
            is_rotated = self.flips.sum(axis=1) > 0
            is_rotated = np.append(is_rotated, is_rotated[pairs].any(axis=1))
            out += (self.widening - 1) * is_rotated * (out - shots * out.sum(axis=0) / shots.sum())
        return out

    def _parities(self, place: int, flips: scipy.sparse.csr_array) -> np.ndarray:
        """(circuits + 1, k): parities that some modes (k, modes) flip; last, their twirl."""
        factors = np.vstack([self.cosines[place], self.twirled[place]])
        return _product(lambda values: (flips @ values.T).T, factors)

    def _of_tables(
        self, codes: scipy.sparse.coo_array, windows: np.ndarray, sums: np.ndarray
    ) -> np.ndarray:
        """Given (tables, modes), the place of each mode's syndrome in each table."""
        if not len(moved := np.unique(codes.row)):
            return sums
        size, windows = sums.shape[-1], windows[moved]
        places = np.searchsorted(moved, codes.row) * size + codes.data.astype(np.int64)
        shape = len(moved) * size, self.flips.shape[1]
        bins = scipy.sparse.csr_array((np.ones(len(places)), (places, codes.col)), shape)

        def over_odd(values: np.ndarray) -> np.ndarray:
            table = wht((bins @ values.T).T.reshape(len(values), len(moved), size))
            return (table[..., :1] - table) / 2

        out, step = sums.astype(float), max(_AT_ONCE // shape[0], 1)
        # The parities that lack each bit of a window.
        lacking = [np.flatnonzero(np.arange(size) >> j & 1 == 0) for j in range(windows.shape[1])]
        for place, shots in enumerate(self.shots):
            own, counts = out[place, moved], shots.sum(axis=1)[:, None]
            predicted = np.zeros(own.shape)
            lopsided = np.zeros((len(lacking), *own.shape[:2], size // 2))
            for part in (slice(start, start + step) for start in range(0, shots.shape[1], step)):
                parities = _product(over_odd, self.cosines[place, part]).swapaxes(0, 1)
                predicted += shots[:, part] @ parities
                for j, others in enumerate(lacking):
                    offsets = self.offsets[place, part][:, windows[:, j]].T[:, None]
                    lopsided[j] += (shots[:, part] * offsets) @ parities[..., others]
            above, below = (predicted / counts * other for other in (own, predicted))
            height = _height(above.sum(axis=1), below.sum(axis=1))[:, None]
            twirled = _product(over_odd, self.twirled[place, None]).swapaxes(0, 1)
            own -= height * (predicted - counts * twirled)
            for j, others in enumerate(lacking):
                own[..., others + (1 << j)] -= height[..., others] * lopsided[j]
            mean = own.sum(axis=1, keepdims=True) / counts.sum()
            out[place, moved] = own + (self.widening - 1) * (own - counts * mean)
        return out


def _height(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """What the other noise leaves of a parity, by regression of the groups on their predictions.

    A plain ratio of sums would fail where large rotations cancel a pooled parity by chance.
    """
    return np.clip(above / (below + 1e-300), 0, 1)


def _product(total: Callable[[np.ndarray], np.ndarray], factors: np.ndarray) -> np.ndarray:
    """Products of factors (k, modes), given the function that makes the matching sums."""
    out = np.exp(total(np.log(np.abs(factors))))
    if len(rows := np.flatnonzero((factors < 0).any(axis=1))):
        out[rows] *= 1 - 2 * (np.rint(total(1.0 * (factors[rows] < 0))).astype(np.int64) & 1)
    return out
