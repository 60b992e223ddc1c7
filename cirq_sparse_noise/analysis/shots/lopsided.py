"""Removing what lopsided readout leaves in parities of several bits.

A bit that is misread more often as 0 than as 1 has the mean sign a t + b o, where t is its true
sign and o that of its noiseless outcome. Complementary sequences cancel b o, but not b b' o o' in
the parity of two bits, unless the sequences outnumber the qubits. That part does not decay, and so
would pass for a correlated error.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np


class Leanings(NamedTuple):
    """The part of each bit's mean sign that follows its noiseless outcome, at one length.

    Attributes:
        place: The length's, among the experiment's.
        values: (circuits, n), b o.
        shots: (groups, circuits), each circuit's shots in the row of its group.
    """

    place: int
    values: np.ndarray
    shots: np.ndarray

    @classmethod
    def measured(
        cls,
        place: int,
        *,
        flips: np.ndarray,
        outcomes: np.ndarray,
        shots: np.ndarray,
        live: np.ndarray,
    ) -> Leanings:
        """Finds b by regression of each bit's sign on o, over the circuits.

        Args:
            place: As the attribute.
            flips: (circuits, n), how often each bit flipped.
            outcomes: (circuits, n), the noiseless bits.
            shots: As the attribute.
            live: (n,), the bits that have signal. The others get b = 0.
        """
        sizes, o = shots.sum(axis=0), 1 - 2.0 * outcomes
        signs = sizes[:, None] - 2 * flips
        centred = o - np.average(o, axis=0, weights=sizes)
        return cls(place, o * (signs * centred).sum(axis=0) / sizes.sum() * live, shots)

    def matter(self) -> bool:
        """Whether they add over a tenth of its shot noise to some pair's summed sign."""
        total = self.shots.sum()
        least = np.sqrt(total) / 10
        if total * (self.values**2).max() <= least:  # A bound that needs no table of all pairs.
            return False
        return bool(np.abs(np.triu(self.of_pairs(), 1)).max() > least)

    def of_pairs(self, group: int | slice = slice(None)) -> np.ndarray:
        """(n, n): what they add to the summed sign of two bits, in one group or in all."""
        return self.values.T * np.atleast_2d(self.shots[group]).sum(axis=0) @ self.values

    def even_windows(self, windows: np.ndarray, sums: np.ndarray) -> None:
        """Corrects in place the sums (k, groups, 2^w) of windows (k, w); groups may be pooled."""
        shots = self.shots if sums.shape[1] > 1 else self.shots.sum(axis=0, keepdims=True)
        means, parities = sums / sums[..., :1], np.arange(sums.shape[2])
        own = self.values.T[windows.T]
        for i, j in itertools.combinations(range(len(own)), 2):
            both = 1 << i | 1 << j
            rest = parities[parities & both == 0]
            sums[..., rest | both] -= (own[i] * own[j] @ shots.T)[..., None] * means[..., rest]

    def even_tables(self, sums: np.ndarray) -> None:
        """Corrects in place the sums (groups, 2^n) of all parities, to second order in b."""
        n = self.values.shape[1]
        for group, table in enumerate(sums):
            pairs = np.triu(self.of_pairs(group), 1) / table[0]
            partners = pairs @ np.array([_without(table, bit) for bit in range(n)])
            table -= sum(_without(row, bit) for bit, row in enumerate(partners))


def _without(table: np.ndarray, bit: int) -> np.ndarray:
    """For each parity that has the bit, the entry of the same parity without it; else zero."""
    out = np.zeros_like(table).reshape(-1, 2, 1 << bit)
    out[:, 1] = table.reshape(out.shape)[:, 0]
    return out.ravel()
