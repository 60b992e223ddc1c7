"""An experiment's shots as a few small histograms, from which the total rate is measured.

The total comes from an average over all parities, which is much like the share of shots with no
flip. A wide chip has no such shots, so its bits are cut into patches that do. A patch may still
have too many bits for a table, so they are hashed: each bit of the hash is the parity of some of
them. The parities of the hash are then a fair sample of all the patch's parities.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from cirq_sparse_noise._support.levels import CLEAR
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.analysis.shots.hashed import HashedSyndromes
from cirq_sparse_noise.pauli.packed import anticommutes

# One syndrome in 2^10 hashes to zero, and passes for no error if the fit lacks it.
_HASH_BITS = 10

# The most errors x that a long shot may expect in a patch. The total's variance goes as
# exp(x) / x^2, which is least at 2. At 3 it is a fifth larger, and fewer errors lie across patches.
_ERRORS_IN_A_PATCH = 3.0

# Polarizations are raised to this before they are inverted. A bit so faint fills a patch anyway.
_FAINTEST = 1e-3


class Patch(NamedTuple):
    """Some bits of one experiment, hashed to b bits.

    Attributes:
        stabilizers: Packed (b, 2 * words). An error flips bit j of the hash if it anticommutes
            with row j.
        lengths: (lengths,), ascending.
        counts: (lengths, groups, 2^b), the shots with each hash in each group of sequences.
    """

    stabilizers: np.ndarray
    lengths: np.ndarray
    counts: np.ndarray


def cut_into_patches(shots: ExperimentShots) -> list[Patch]:
    """The live bits in consecutive runs, each with a fair share of shots in which none flipped."""
    live, syndromes = np.flatnonzero(shots.live), shots.hashed()
    polarizations = np.maximum(shots.polarizations()[:, live], _FAINTEST)
    # Patches are sized for the longest length at which a typical bit has not yet decayed to 1/e.
    long = max(int((np.median(polarizations, axis=1) > np.exp(-1)).sum()) - 1, 1)
    count = shots.shot_counts()[long].sum()
    # With x errors per shot, count * exp(-x) shots have none, and that number must be clear of 0.
    room = float(np.clip(np.log(count / CLEAR**2), 1, _ERRORS_IN_A_PATCH))
    # What each bit adds to x, the logarithm of the variance, if the bits flip independently.
    loads = np.minimum(np.log((3 + polarizations[long] ** -2) / 4), room)
    # Bits that flip together make fewer errors than that, which the shots without a flip show.
    unflipped = syndromes.unflipped(long)
    errors = min(loads.sum(), -np.log(unflipped / count) if unflipped else np.inf)
    patches = max(int(np.ceil(errors / room)), 1)
    owners = ((loads.cumsum() - loads / 2) * patches / (loads.sum() + 1e-9)).astype(int)
    return [_hashed(shots, syndromes, live[owners == owner]) for owner in np.unique(owners)]


def hashes_of(patches: Sequence[Patch], paulis: np.ndarray) -> np.ndarray:
    """(patches, k): the hash of each packed Pauli's syndrome in each patch."""
    stabilizers = np.vstack([patch.stabilizers for patch in patches])
    bit_values = [1 << np.arange(len(patch.stabilizers)) for patch in patches]
    flips = anticommutes(paulis, stabilizers).T.astype(np.float32)
    return (scipy.linalg.block_diag(*bit_values).astype(np.float32) @ flips).astype(np.intp)


def _hashed(shots: ExperimentShots, syndromes: HashedSyndromes, bits: np.ndarray) -> Patch:
    """The patch of some bits. Each bit has a code, and a hash is the XOR of the flipped bits'."""
    width = min(len(bits), _HASH_BITS)
    codes = 1 << np.arange(width)
    if len(bits) > width:
        codes = np.resize(1 + np.random.default_rng(0).permutation((1 << width) - 1), len(bits))
    generators = shots.generators[bits]
    stabilizers = [np.bitwise_xor.reduce(generators[codes >> j & 1 > 0]) for j in range(width)]
    return Patch(np.array(stabilizers), shots.lengths, syndromes.histogram(bits, codes, width))
