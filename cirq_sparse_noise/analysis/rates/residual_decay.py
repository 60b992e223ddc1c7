"""The decay that a fit leaves unexplained in one patch.

Let f_v(m) be the measured mean of parity v at length m, and p_v(m) the decay that the fit predicts
for it. If the errors with hash h have a rate d_h more than the fit gives them, then

    f_v(m) / p_v(m) = A_v exp(-2 m * sum of d_h over the h that flip v),

where A_v is SPAM. The aim is the residual rate D, the sum of d_h over all h but 0. Most parities
are too faint for a logarithm, so they are averaged first. The inverse Walsh-Hadamard transform

    q_h(m) = mean over v of (-1)^(v.h) f_v(m) / p_v(m)

is how often hash h would occur under SPAM and the residual errors alone. An error that strikes
x = m d_h times per shot has the odds q_h / q_0 = tanh x, and cancels itself if it strikes twice.
So it takes only x - log cosh x from log q_0, and

    D = slope against m of  -log q_0 - sum over h of log(1 - (q_h / q_0)^2) / 2.

The sum is of second order in each x. It takes only the h whose odds clearly change with m, as the
others would add nothing but noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cirq_sparse_noise._support.levels import CLEAR
from cirq_sparse_noise.analysis.rates.bins import slope_coefficients, spread_deviations
from cirq_sparse_noise.analysis.rates.patches import Patch
from cirq_sparse_noise.pauli.transform import inverse_wht, wht

# The odds are cut off short of the pole at 1. This is tanh x at x = 1.5 strikes per shot.
_SATURATED = 0.9

# A length whose noise has grown by exp(100) has no weight left, and more could overflow.
_MOST_LOG_GROWTH = 100


class Residual(NamedTuple):
    """A residual rate D, with two estimates of its variance.

    Attributes:
        rate: Negative if the fit has too much.
        shot_variance: From shot noise.
        spread_variance: From the spread between groups of sequences, which includes shot noise.
    """

    rate: float
    shot_variance: float
    spread_variance: float


def residual_rate(patch: Patch, eigenvalues: np.ndarray) -> Residual:
    """The rate that a fit lacks in a patch, given the eigenvalue (2^b,) it gives each parity.

    Tables here are (lengths, 2^b), over parities or over hashes.
    """
    shots = patch.counts.sum(axis=(1, 2), dtype=float)
    frequencies = patch.counts.sum(axis=1, dtype=float) / shots[:, None]
    parities = wht(frequencies)
    # Decays count from the shortest length. None is divided by less than one shot can show.
    steps = (patch.lengths - patch.lengths[0])[:, None]
    predicted = np.maximum(eigenvalues**steps, 1 / shots.max())
    q = inverse_wht(parities / predicted)

    first = max(q[0, 0], 1 / shots[0])
    noise = _expected_noise(parities[0], predicted, first, shots)
    # A logarithm needs q_0 > 0, and half a standard error cannot be told from zero.
    q0 = np.maximum(q[:, :1], first * np.minimum(np.sqrt(noise), 1)[:, None] / 2)

    odds_variances = _mean_squares(parities, predicted) / q0**2 + 1 / shots[:, None]
    odds = _changing_odds(q / q0, odds_variances / shots[:, None], _slope(patch.lengths, noise))
    losses = -np.log(q0[:, 0]) - np.log1p(-(odds**2)).sum(axis=1) / 2
    # Odds o scale the parities by 1 + o or 1 - o, and so the noise by the mean of 1 / (1 +- o)^2.
    log_growth = np.log((1 + odds**2) / (1 - odds**2) ** 2).sum(axis=1)
    slope = _slope(patch.lengths, noise * np.exp(np.minimum(log_growth, _MOST_LOG_GROWTH)))

    scores = _scores(odds, predicted) / q0
    means = (frequencies * scores).sum(axis=1)
    variances = ((frequencies * scores**2).sum(axis=1) - means**2) / shots
    # Minus the logarithm of a noisy mean is too high, by half of that mean's relative variance.
    rate = slope @ (losses - variances / 2)
    sums = np.einsum("lgh,lh->lg", patch.counts, scores)
    deviations = spread_deviations(sums, patch.counts.sum(axis=2), slope)
    # A patch in which nothing flipped is still uncertain by one flip.
    shot_variance = slope**2 @ variances + (slope[-1] / shots[-1]) ** 2
    return Residual(rate, shot_variance, deviations @ deviations)


def _mean_squares(parities: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """(lengths, 2^b): the mean square of what one shot adds to each q_h, given the parities.

    A shot with hash g adds w[g ^ h], where w is the inverse transform of 1 / p. The mean of its
    square over g is a convolution, and so a product of transforms.
    """
    return inverse_wht(parities * wht(inverse_wht(1 / predicted) ** 2))


def _expected_noise(
    shortest: np.ndarray, predicted: np.ndarray, q0: float, shots: np.ndarray
) -> np.ndarray:
    """(lengths,): the relative variance of q_0, if the parities decay as the fit predicts.

    `shortest` (2^b,) and `q0` are as measured at the shortest length. Weighted by its own noise
    instead, a length that had few flips by chance would bias the slope.
    """
    mean_squares = _mean_squares(shortest * predicted, predicted)[:, 0] / q0**2
    # Where no flip is expected, the count is still uncertain by one.
    return (np.maximum(mean_squares - 1, 0) + 1 / shots) / shots


def _changing_odds(odds: np.ndarray, variances: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """(lengths, 2^b): the odds q_h / q_0 whose slope is clear, and zero for the other hashes."""
    odds = np.clip(odds, -_SATURATED, _SATURATED)
    is_clear = (slope @ odds) ** 2 > CLEAR**2 * (slope**2 @ variances)
    is_clear[0] = False
    return odds * is_clear


def _slope(lengths: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(lengths,): the coefficients of a slope through those where q_0 is clear, or the best two."""
    usable = noise <= max(CLEAR**-2, noise[0], noise[1:].min())
    return slope_coefficients(lengths, usable / noise)


def _scores(odds: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """(lengths, 2^b): q_0 times the gradient of the loss with respect to each hash's frequency."""
    by_q = odds / (1 - odds**2)
    by_q[:, 0] = -1 - (by_q * odds).sum(axis=1)
    return inverse_wht(wht(by_q) / predicted)
