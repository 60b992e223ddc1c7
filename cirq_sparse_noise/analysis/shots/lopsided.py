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

from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots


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


def leanings_of(shots: ExperimentShots) -> list[Leanings]:
    """For the lengths at which they matter, if the noiseless outcomes were kept."""
    if any(record.outcome is None for row in shots.records for record in row):
        return []
    found, places = [], np.arange(shots.shot_counts().shape[1])[:, None]
    for place, (records, groups) in enumerate(zip(shots.records, shots.groups, strict=True)):
        sizes = np.array([len(record.syndromes) for record in records])
        outcomes = 1 - 2.0 * np.array([record.outcome for record in records])[:, shots.columns]
        signs = sizes[:, None] - 2 * shots.flips[place][:, shots.columns]
        centred = outcomes - np.average(outcomes, axis=0, weights=sizes)
        values = outcomes * (signs * centred).sum(axis=0) / sizes.sum() * shots.live
        own = Leanings(place, values, sizes * (groups == places))
        # Under a tenth of a parity's shot noise, it is not worth the work.
        least = np.sqrt(sizes.sum()) / 10
        if (
            sizes.sum() * (values**2).max() > least
            and np.abs(np.triu(own.of_pairs(), 1)).max() > least
        ):
            found.append(own)
    return found


def evened(shots: ExperimentShots, sums: np.ndarray) -> np.ndarray:
    """The sums (lengths, groups, 2^n) of all parities' signs, to second order as if b were zero."""
    n, out = len(shots.live), sums.copy()
    for leanings in leanings_of(shots):
        for group, table in enumerate(sums[leanings.place]):
            pairs = np.triu(leanings.of_pairs(group), 1) / table[0]
            partners = pairs @ np.array([_without(table, bit) for bit in range(n)])
            out[leanings.place, group] -= sum(
                _without(row, bit) for bit, row in enumerate(partners)
            )
    return out


def _without(table: np.ndarray, bit: int) -> np.ndarray:
    """For each parity that has the bit, the entry of the same parity without it; else zero."""
    out = np.zeros_like(table).reshape(-1, 2, 1 << bit)
    out[:, 1] = table.reshape(out.shape)[:, 0]
    return out.ravel()
