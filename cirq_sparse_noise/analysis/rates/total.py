"""The total rate of error, measured in a way that does not rest on which errors were found.

The total that an experiment sees is minus the mean, over all its parities, of the slope of their
logarithms. Most parities are too faint for a logarithm. So each is first divided by the decay that
a fit predicts for it, and they are averaged. That average decays only through what the fit lacks,
and rises where the fit counts an error twice. SPAM leaves its slope alone.

The bits are hashed to a few, whose parities are a fair sample of them all. The average is then
much like the share of shots with no flip, so a wide chip is cut into patches that have such shots.
An error that the fit lacks counts once in each patch that it strikes, which is allowed for on
neighbours.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from cirq_sparse_noise._support.levels import CLEAR
from cirq_sparse_noise.analysis.rates.bins import slope_coefficients, spread_deviations
from cirq_sparse_noise.analysis.rates.overlap import Overlap
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.bitsets import set_bits
from cirq_sparse_noise.pauli.packed import anticommutes, pack, random_of_weights, supports, weights
from cirq_sparse_noise.pauli.transform import inverse_wht, wht

# One syndrome in 2^10 hashes to zero, and passes for no error if the fit lacks it.
_HASH_BITS = 10

# A patch has about so many errors in a long shot. The total's variance goes as exp(this) / this^2,
# which is least at 2; at 3 it is a fifth larger, and fewer errors lie across patches.
_ERRORS_IN_A_PATCH = 3.0

# Odds past this are those of an error that has struck more than once a shot: all but even.
_SATURATED = 0.9

# Random Paulis from which the share that commutes with a basis is found, to a tenth of itself.
_PROBES = 200


class _Patch(NamedTuple):
    """Some bits of one experiment, hashed.

    Attributes:
        stabilizers: Packed (b, 2 * words). Row j decides bit j of the hash.
        counts: (lengths, groups, 2^b), the shots with each hash.
    """

    stabilizers: np.ndarray
    counts: np.ndarray


def _hashes(patches: Sequence[_Patch], paulis: np.ndarray) -> np.ndarray:
    """(patches, k): the hash of each packed Pauli's syndrome in each patch."""
    stabilizers = np.vstack([patch.stabilizers for patch in patches])
    values = [1 << np.arange(len(patch.stabilizers)) for patch in patches]
    flips = anticommutes(paulis, stabilizers).T.astype(np.float32)
    return (scipy.linalg.block_diag(*values).astype(np.float32) @ flips).astype(np.intp)


def total_rate(
    experiments: Sequence[ExperimentShots],
    overlap: Overlap,
    members: np.ndarray,
    rates: np.ndarray,
    covariance: Callable[[np.ndarray], np.ndarray],
    lacking_weights: tuple[int, int],
) -> tuple[float, float]:
    """The total rate of all errors, fitted or not, and its standard error.

    Args:
        experiments: The shots.
        overlap: How the fitted errors combine.
        members: Packed (order, k, 2 * words), the fitted orbits.
        rates: (k,), theirs.
        covariance: Multiplies a vector (k,) by the rates' covariance.
        lacking_weights: The least and most weight of what the fit may lack or have too much of.
            They say how much of that commutes with a basis, and so goes unseen there.
    """
    order, flat = len(members), members.reshape(-1, members.shape[2])
    shares, is_heavy = np.tile(rates / order, order), np.tile(weights(members[0]) > 2, order)
    parts, seen = [], np.zeros(len(flat))
    probes, counted = _neighbour_probes(experiments), np.zeros((2, 3))
    for shots in experiments:
        patches = _patches(shots)
        hashed = _hashes(patches, np.vstack([flat, *probes]))
        struck = hashed[:, len(flat) :].reshape(len(patches), 3, -1) > 0
        counted += np.array([struck.sum(axis=0), struck.any(axis=0)]).mean(axis=2)
        for patch, hashes in zip(patches, hashed[:, : len(flat)], strict=True):
            size = patch.counts.shape[2]
            tables = np.array([np.bincount(hashes, shares * (is_heavy == h), size) for h in (0, 1)])
            parts.append((shots.lengths, patch.counts, tables.sum(axis=1)[:, None] - wht(tables)))
            seen += (hashes > 0) / len(experiments)
    seen = seen.reshape(order, -1).mean(axis=0)

    def left_by(scale: float) -> np.ndarray:
        decays = ((m, counts, overlap.survival(*scale * odd)) for m, counts, odd in parts)
        sums = np.sum([_left_over(*decay) for decay in decays], axis=0)
        return sums / len(experiments) ** np.array([1, 2, 2])

    n, (left, *variances) = len(experiments[0].live), left_by(1)
    if left < -max(seen @ rates / 4, CLEAR * np.sqrt(max(variances))):
        # The fit counts heavy errors on each of their qubits, so it cannot tell what is unseen.
        rates, lacking_weights, (left, *variances) = 0 * rates, (1, n), left_by(0)
    least, most, single = (_seen_share(experiments, w) for w in (*lacking_weights, 1))
    # Most of what a fit lacks is on neighbours, and shows in two patches if it lies across them.
    across = counted[0, 2] / counted[1, 2] if counted[1, 2] and rates.any() else 1.0
    typical = max((least + most) / 2 * across, 1e-9)
    # An exclusive error takes its rate from the chance of no error, and not from its logarithm.
    gain = max(1 - rates.sum() - left / 2, 0.0) ** (1 - overlap.light)
    total = rates.sum() + gain * left / typical
    # What an efficient fit leaves is uncorrelated with it, which gives the shots' covariance
    # with the fitted rates.
    unseen = (1 - seen / typical) * rates.any()
    variance = max(variances) * (gain / typical) ** 2
    with_fit = variance + covariance(unseen) @ (unseen + 2 * seen / typical)
    # A surplus is the net of single-qubit errors that are too large and heavier ones that lack.
    doubt = left * ((most - least) / 2 if left > 0 else 1 - single)
    # That shows only where one patch holds both neighbours, and stands for the others too.
    in_patches, in_one = np.maximum(counted @ [1, 1, -1] / len(experiments), 0.1)
    surplus = max(-left - np.sqrt(max(variances)), 0)
    doubt = abs(doubt) + surplus * max(1 / in_patches - 1 / in_one, 0)
    return float(total), float(np.sqrt(max(with_fit, variance * min(typical, 1) ** 2) + doubt**2))


def _left_over(lengths: np.ndarray, counts: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """The rate that predicted decays (2^b,) leave of a patch, with two estimates of its variance.

    The first is from shot noise, and the second from the spread between groups of sequences.
    """
    shots, steps = counts.sum(axis=(1, 2)), (lengths - lengths[0])[:, None]
    shares = counts.sum(axis=1) / shots[:, None]
    predicted = np.clip(decays**steps, 1 / shots.max(), None)
    left = inverse_wht(
        wht(shares) / predicted
    )  # What the lacking errors and SPAM alone would give.
    start = max(left[0, 0], 1 / shots[0])
    # Weights come from the prediction: the lengths' own noise would bias the slope.
    squares = wht(inverse_wht(1 / predicted) ** 2)
    noises = inverse_wht(wht(shares[0]) * predicted * squares) / start**2
    noise = (np.maximum(noises[:, 0] - 1, 0) + 1 / shots) / shots
    means = np.maximum(left[:, :1], start * np.minimum(np.sqrt(noise), 1)[:, None] / 2)

    # An error that strikes x times a shot, and may undo itself, has the odds tanh x against no
    # error. It takes x - log cosh x from the logarithm of the average, so large ones are made up.
    odds = (left / means).clip(-_SATURATED, _SATURATED)
    odds_noise = (inverse_wht(wht(shares) * squares) / means**2 + 1 / shots[:, None]) / shots[
        :, None
    ]
    odds *= (odds**2 > CLEAR**2 * odds_noise)[_usable(noise)].any(axis=0)
    odds[:, 0] = 0
    noise *= np.exp(np.minimum(np.log((1 + odds**2) / (1 - odds**2) ** 2).sum(axis=1), 100))
    slopes = slope_coefficients(lengths, _usable(noise) / noise)
    pulls = odds / (1 - odds**2)
    pulls[:, 0] = -1 - (pulls * odds).sum(axis=1)
    scores = inverse_wht(wht(pulls) / predicted) / means  # What a shot with each hash adds.
    spread = ((shares * scores**2).sum(axis=1) - (shares * scores).sum(axis=1) ** 2) / shots
    # Noise raises both the logarithm of the mean and the squares of the odds.
    bias = spread + (odds_noise * (odds != 0)).sum(axis=1)
    errors = -np.log(means[:, 0]) - np.log1p(-(odds**2)).sum(axis=1) / 2 - bias / 2
    sums = np.einsum("lgh,lh->lg", counts, scores)
    deviations = spread_deviations(sums, counts.sum(axis=2), slopes)
    # A patch in which nothing flipped is still uncertain by one flip.
    variance = slopes**2 @ spread + (slopes[-1] / shots[-1]) ** 2
    return np.array([slopes @ errors, variance, (deviations**2).sum()])


def _usable(noise: np.ndarray) -> np.ndarray:
    """The lengths at which an average with these relative variances is clear, or the best two."""
    return noise <= max(CLEAR**-2, noise[0], noise[1:].min())


def _patches(shots: ExperimentShots) -> list[_Patch]:
    """The live bits in runs that each have a fair share of shots without a flip, hashed."""
    live, counts = np.flatnonzero(shots.live), shots.shot_counts().sum(axis=1)
    polarizations = np.maximum(shots.polarizations()[:, live], 1e-3)
    place = max(int((np.median(polarizations, axis=1) > np.exp(-1)).sum()) - 1, 1)
    most = float(np.clip(np.log(counts[place] / CLEAR**2), 1, _ERRORS_IN_A_PATCH))
    # What each bit adds to the logarithm of the variance, if bits flip one at a time.
    costs = np.minimum(np.log((3 + polarizations[place] ** -2) / 4), most)
    # A row for each byte, with the shots in order of length and group.
    stacked = np.vstack([part for row in shots.blocks() for block in row for part in block])
    by_byte, mask = np.ascontiguousarray(stacked.T), np.zeros(8 * stacked.shape[1], bool)
    mask[shots.columns[live]] = True
    theirs = by_byte[:, counts[:place].sum() : counts[: place + 1].sum()]
    flipped = np.bitwise_or.reduce(theirs & np.packbits(mask, bitorder="little")[:, None])
    clean = np.count_nonzero(flipped == 0)
    errors = min(costs.sum(), -np.log(clean / counts[place]) if clean else np.inf)
    count = max(int(np.ceil(errors / most)), 1)
    owners = ((costs.cumsum() - costs / 2) * count / (costs.sum() + 1e-9)).astype(int)
    return [_hashed(shots, by_byte, live[owners == owner]) for owner in np.unique(owners)]


def _hashed(shots: ExperimentShots, by_byte: np.ndarray, bits: np.ndarray) -> _Patch:
    width = min(len(bits), _HASH_BITS)
    codes = 1 << np.arange(width)
    if len(bits) > width:
        codes = np.resize(1 + np.random.default_rng(0).permutation((1 << width) - 1), len(bits))
    images, sizes = np.zeros(8 * len(by_byte), np.int16), shots.shot_counts()
    images[shots.columns[bits]] = codes
    hashes, generators = gf2.LinearMap(images)(by_byte.T), shots.generators[bits]
    parts = np.split(hashes, sizes.cumsum()[:-1])
    counts = np.reshape(
        [np.bincount(part, minlength=1 << width) for part in parts], (*sizes.shape, -1)
    )
    if shots.correction:
        sums = wht(counts.astype(float))
        counts = inverse_wht(shots.correction.of_hash(images[shots.columns], sums))
    stabilizers = [np.bitwise_xor.reduce(generators[codes >> j & 1 > 0]) for j in range(width)]
    return _Patch(np.array(stabilizers), np.array(counts, np.float32))


def _neighbour_probes(experiments: Sequence[ExperimentShots]) -> np.ndarray:
    """Packed (3, k, 2 * words): an error on each of two qubits that a basis joins, and both.

    Where no basis joins two qubits, they are all the identity.
    """
    n, rng = len(experiments[0].live), np.random.default_rng(0)
    held = np.vstack([supports(shots.generators) for shots in experiments])
    held = held[np.bitwise_count(held).sum(axis=1) == 2]
    codes = np.zeros((2, _PROBES, n), np.uint8)
    if len(held):
        qubits = set_bits(rng.choice(held, _PROBES))[1].reshape(-1, 2).T
        codes[[[0], [1]], np.arange(_PROBES), qubits] = rng.integers(1, 4, qubits.shape)
    return pack(np.array([*codes, codes[0] ^ codes[1]]))


def _seen_share(experiments: Sequence[ExperimentShots], weight: int) -> float:
    """How often a random Pauli of some weight flips a bit."""
    n, rng = len(experiments[0].live), np.random.default_rng(0)
    probes = pack(random_of_weights(np.full(_PROBES, weight), n, rng))
    return float(np.mean([anticommutes(probes, e.generators).any(axis=1) for e in experiments]))
