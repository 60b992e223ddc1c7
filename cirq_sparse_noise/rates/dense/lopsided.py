"""Removing what lopsided readout leaves in parities of several bits.

A bit that is misread more often as 0 than as 1 has the mean sign a t + b o, where t is its true
sign and o that of its noiseless outcome. Complementary sequences cancel b o, but not b b' o o' in
the parity of two bits, unless the sequences outnumber the qubits. That part does not decay, and so
would pass for a correlated error.
"""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise.rates.shots import ExperimentShots


def evened(shots: ExperimentShots, sums: np.ndarray) -> np.ndarray:
    """The sums (lengths, groups, 2^n) of all parities' signs, to second order as if b were zero."""
    if any(record.outcome is None for row in shots.records for record in row):
        return sums
    n, out = len(shots.live), sums.copy()
    for place, (records, groups) in enumerate(zip(shots.records, shots.groups, strict=True)):
        sizes = np.array([len(record.syndromes) for record in records])
        outcomes = 1 - 2.0 * np.array([record.outcome for record in records])[:, shots.columns]
        signs = sizes[:, None] - 2 * shots.flips[place][:, shots.columns]
        centred = outcomes - np.average(outcomes, axis=0, weights=sizes)
        leanings = outcomes * (signs * centred).sum(axis=0) / sizes.sum() * shots.live
        pairs = np.triu(leanings.T * sizes @ leanings, 1)
        # Under a tenth of a parity's shot noise, it is not worth the work.
        if np.abs(pairs).max(initial=0) < np.sqrt(sizes.sum()) / 10:
            continue
        for group, table in enumerate(sums[place]):
            own = leanings[groups == group]
            pairs = np.triu(own.T * sizes[groups == group] @ own, 1) / table[0]
            partners = pairs @ np.array([_without(table, bit) for bit in range(n)])
            out[place, group] -= sum(_without(row, bit) for bit, row in enumerate(partners))
    return out


def _without(table: np.ndarray, bit: int) -> np.ndarray:
    """For each parity that has the bit, the entry of the same parity without it; else zero."""
    out = np.zeros_like(table).reshape(-1, 2, 1 << bit)
    out[:, 1] = table.reshape(out.shape)[:, 0]
    return out.ravel()
