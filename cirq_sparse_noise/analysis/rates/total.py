"""The total rate of error, whether or not the fit found every error.

The sum R of the fitted rates lacks the errors that were too faint to find. These still make the
parities decay faster than the fit predicts, and that is measured free of SPAM, as a residual rate
(`residual_decay.py`). D is that rate, summed over a chip's patches (`patches.py`) and averaged
over the experiments.

An error adds to D once for each patch in which it flips a bit. The mean number of those patches is
its visibility s: under 1 where it commutes with some bases, and over 1 where it lies across
patches. So for independent errors the total is

    T = R + D / s.

The errors behind D are unknown, so s is the midpoint between the visibilities of the lightest and
the heaviest that the fit may lack.

For the variance, write D = V - W. V is the whole rate that the experiments see, and W is the sum
of the fitted rates, each times its own visibility. What an efficient fit leaves is uncorrelated
with that fit, so Var D = Var V - Var W, and

    Var T = Var R + (Var V - Var W) / s^2 + D^2 (1 / s' - 1 / s)^2 / 3.

The last term is the mean square error from not knowing s, if the truth lies anywhere from s to the
lowest visibility s' that could have given D.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise.analysis.rates.overlap import Overlap
from cirq_sparse_noise.analysis.rates.patches import Patch, cut_into_patches, hashes_of
from cirq_sparse_noise.analysis.rates.residual_decay import Residual, residual_rate
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.pauli.bitsets import set_bits
from cirq_sparse_noise.pauli.packed import pack, random_of_weights, supports, weights
from cirq_sparse_noise.pauli.transform import wht

# The visibility of a kind of error is the mean over so many random ones, which is good to 0.05.
_PROBES = 200

# Visibilities are raised to twice that, as a lower one cannot be told from zero.
_LEAST_VISIBILITY = 0.1


class _Visibility(NamedTuple):
    """How much D changes for each unit by which the fit misses the total.

    Attributes:
        typical: s.
        least_if_lacking: s' for D > 0: that of the lightest errors that the fit may lack.
        least_if_surplus: s' for D < 0: that of an error on two neighbours which the fit has taken
            for one error on each. Where they lie in different patches, D does not show it.
    """

    typical: float
    least_if_lacking: float
    least_if_surplus: float


def total_rate(
    experiments: Sequence[ExperimentShots],
    overlap: Overlap,
    members: np.ndarray,
    rates: np.ndarray,
    covariance: Callable[[np.ndarray], np.ndarray],
    lacking_weights: tuple[int, int],
) -> tuple[float, float]:
    """The total rate T of all errors, fitted or not, and its standard error.

    Args:
        experiments: The shots.
        overlap: How the fitted errors combine.
        members: Packed (order, k, 2 * words), the fitted orbits.
        rates: (k,), theirs.
        covariance: Multiplies a vector (k,) by the rates' covariance.
        lacking_weights: The least and the most weight of the errors that the fit may lack.
    """
    patches = [cut_into_patches(shots) for shots in experiments]
    visibility = _visibility(experiments, patches, lacking_weights)
    total, stderr = _fit_plus_residual(patches, overlap, members, rates, covariance, visibility)
    if abs(total - rates.sum()) <= total:
        return total, stderr
    # Noise that is far from sparse can leave R further from the total than zero is. No fit at all
    # is then the better start, and it lacks errors of every weight.
    visibility = _visibility(experiments, patches, (1, len(experiments[0].live)))
    return _fit_plus_residual(patches, overlap, members, 0 * rates, np.zeros_like, visibility)


def _fit_plus_residual(
    patches: Sequence[Sequence[Patch]],
    overlap: Overlap,
    members: np.ndarray,
    rates: np.ndarray,
    covariance: Callable[[np.ndarray], np.ndarray],
    visibility: _Visibility,
) -> tuple[float, float]:
    """T and its standard error, by the equations above, from each experiment's patches."""
    residual, fitted_visibilities = _residual(patches, overlap, members, rates)
    fitted, s = rates.sum(), visibility.typical

    # Errors that exclude each other with strength a leave no error with chance (1 - a T)^(1 / a).
    # D / s is what the logarithm of that chance loses from R to T, which is solved here for T.
    exclusion, loss = 1 - overlap.light, residual.rate / s
    total = fitted + (1 - exclusion * fitted) * loss * scipy.special.exprel(-exclusion * loss)
    gradient = max(1 - exclusion * total, 0.0)  # Of T with respect to the loss.

    seen_variance = gradient**2 * max(residual.shot_variance, residual.spread_variance)
    fitted_variance = covariance(np.ones(len(rates))).sum()
    fitted_seen_variance = fitted_visibilities @ covariance(fitted_visibilities)
    statistical = fitted_variance + (seen_variance - fitted_seen_variance) / s**2
    # A fit that is not efficient overstates Var W. T is never taken to be better known than V.
    statistical = max(statistical, seen_variance)

    least = visibility.least_if_lacking if residual.rate > 0 else visibility.least_if_surplus
    # Noise adds its variance to the square of D, and has no visibility to be wrong about.
    squared_residual = max((gradient * residual.rate) ** 2 - seen_variance, 0)
    systematic = squared_residual * (1 / least - 1 / s) ** 2 / 3
    return float(total), float(np.sqrt(statistical + systematic))


def _residual(
    patches: Sequence[Sequence[Patch]], overlap: Overlap, members: np.ndarray, rates: np.ndarray
) -> tuple[Residual, np.ndarray]:
    """D with the variances of V, and the visibility (k,) of each fitted orbit."""
    order, paulis = len(members), members.reshape(-1, members.shape[2])
    shares, is_heavy = np.tile(rates / order, order), np.tile(weights(members[0]) > 2, order)
    residuals, struck = [], np.zeros(len(paulis))
    for own in patches:
        hashes = hashes_of(own, paulis)
        struck += np.count_nonzero(hashes, axis=0)
        for patch, row in zip(own, hashes, strict=True):
            size = patch.counts.shape[2]
            bins = np.array([np.bincount(row, shares * h, size) for h in (~is_heavy, is_heavy)])
            # Twice the rate of the light errors that flip each parity, and of the heavy ones.
            light, heavy = bins.sum(axis=1, keepdims=True) - wht(bins)
            residuals.append(residual_rate(patch, overlap.survival(light, heavy)))
    count, (rate, shot_variance, spread_variance) = len(patches), np.sum(residuals, axis=0)
    mean = Residual(rate / count, shot_variance / count**2, spread_variance / count**2)
    return mean, struck.reshape(order, -1).mean(axis=0) / count


def _visibility(
    experiments: Sequence[ExperimentShots],
    patches: Sequence[Sequence[Patch]],
    lacking_weights: tuple[int, int],
) -> _Visibility:
    """The visibilities of what a fit may have wrong, found by trying random errors of each kind."""
    n, rng = len(experiments[0].live), np.random.default_rng(0)
    single, lightest, heaviest = (
        pack(random_of_weights(np.full(_PROBES, min(weight, n)), n, rng))
        for weight in (1, *lacking_weights)
    )
    pair = _on_neighbours(experiments, rng)
    if lacking_weights[1] == 2:  # This is a chip, whose faint pairs are mostly on neighbours.
        lightest = pair if lacking_weights[0] == 2 else single
        heaviest = pair
    probes = np.vstack([single, pair, lightest, heaviest])
    struck = np.mean([np.count_nonzero(hashes_of(own, probes), axis=0) for own in patches], axis=0)
    of_single, of_pair, of_lightest, of_heaviest = struck.reshape(4, _PROBES).mean(axis=1)
    values = (of_lightest + of_heaviest) / 2, of_lightest, 2 * of_single - of_pair
    return _Visibility(*np.maximum(values, _LEAST_VISIBILITY))


def _on_neighbours(experiments: Sequence[ExperimentShots], rng: np.random.Generator) -> np.ndarray:
    """Packed (probes, 2 * words): errors on two qubits that a basis joins, or else on any two."""
    n = len(experiments[0].live)
    joined = np.vstack([supports(shots.generators) for shots in experiments])
    joined = joined[np.bitwise_count(joined).sum(axis=1) == 2]
    if not len(joined):
        return pack(random_of_weights(np.full(_PROBES, min(2, n)), n, rng))
    qubits = set_bits(rng.choice(joined, _PROBES))[1].reshape(-1, 2)
    codes = np.zeros((_PROBES, n), np.uint8)
    np.put_along_axis(codes, qubits, rng.integers(1, 4, qubits.shape), axis=1)
    return pack(codes)
