"""Heavy syndromes seen directly, as groups of shots in which nearly the same many bits flipped.

Growing a syndrome from pairs needs dozens of strikes. A few suffice when each stands out alone.
"""

from __future__ import annotations

import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import FALSE_SHARE, HINT
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.pauli.bitsets import pack_bits

# An error too rare for so many of the longest shots has strikes enough in all of them to be grown.
_SHOTS, _COMPARED = 4096, 256

# The fewest shots whose majority can outvote a misread bit, and the fewest bits that growing
# does not handle as well.
_LEAST_SHOTS, _LEAST_BITS = 3, 4


def clustered_syndromes(shots: ExperimentShots) -> np.ndarray:
    """Packed (k, words): the majority vote of each group, the largest group first."""
    records = shots.records[-1]
    rows = np.vstack([record.syndromes[: -(-_SHOTS // len(records))] for record in records])
    bits = np.unpackbits(rows, axis=1, bitorder="little")[:, shots.columns] * shots.live
    sizes = bits.sum(axis=1, dtype=int)
    # Where heavy errors strike most shots, only the lightest shots show the background.
    usual = np.quantile(sizes, 0.25)
    heavy = bits[sizes >= max(usual + HINT * np.sqrt(usual + 1) + 1, _LEAST_BITS)][:_COMPARED]
    shared = heavy.astype(np.float32) @ heavy.T.astype(np.float32)
    # Two shots are alike if they share twice as many flips as they differ in.
    alike = shared >= 2 * (np.add.outer(shared.diagonal(), shared.diagonal()) - 2 * shared)
    found = np.zeros((0, bits.shape[1]), bool)
    while alike.sum(axis=1).max(initial=0) >= _LEAST_SHOTS:
        members = alike[alike.sum(axis=1).argmax()].copy()
        found = np.vstack([found, heavy[members].mean(axis=0) > 0.5])
        alike[members] = alike[:, members] = False
    # Among all sets of so many bits, some flip together a few times by chance.
    sizes, chances = found.sum(axis=1), np.log(np.maximum(bits.mean(axis=0), 1e-9))
    held = (heavy @ found.T.astype(np.float32) == sizes).sum(axis=0)
    expected = len(bits) * np.exp(found @ chances)
    tails = scipy.special.gammainc(np.maximum(held, 1e-9), expected)
    is_real = scipy.special.comb(bits.shape[1], sizes) * tails < FALSE_SHARE
    return pack_bits(found[is_real & (sizes >= _LEAST_BITS)])
