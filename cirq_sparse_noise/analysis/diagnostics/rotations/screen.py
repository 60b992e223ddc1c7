"""Whether circuits differ by more than shot noise at all. If not, no twirl need be replayed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import CLEAR, HINT
from cirq_sparse_noise.analysis.diagnostics.cells import Cells, ratio
from cirq_sparse_noise.analysis.diagnostics.rotations.discovery import skewed_z

# A false alarm costs only the time of a search, which then finds nothing.
_LEVEL = 0.02

# A rotation flips a given bit of its qubits in about this share of the bases.
_SHOWING = 2 / 3

# A rotation that gathers one radian spreads polarizations by 0.45. If over half of that is left
# unexplained, the circuits have left the reach of the fit.
_WILD_SPREAD = 0.25


class Screen(NamedTuple):
    """What the spread between circuits says by itself.

    Attributes:
        passed: Whether it may be more than shot noise.
        z: (bits,), the evidence of each bit.
        limits: (bits,), a coherent rate above which the spread would have been larger.
    """

    passed: bool
    z: np.ndarray
    limits: np.ndarray


def screened(data: Cells) -> Screen:
    """Compares the means of complementary pairs, in which lopsided readout cancels."""
    means = data.means()
    variance = data.shot_variance(means)
    variance = (variance + data.of_partner(variance)) / 4
    weights = (data.partners > np.arange(variance.shape[-1])) / variance
    pairs = (data.values + data.of_partner(data.values)) / 2
    squares = (weights * (pairs - ratio(weights * pairs, weights)) ** 2).sum(axis=-1)
    freedom = np.maximum(np.count_nonzero(weights, axis=-1) - 1, 0)
    # A rate r is an angle of 2√r, under which a pair's mean has the variance (2 r length mean)².
    lever = _SHOWING * (2 * data.lengths[:, None] * means[..., 0]) ** 2
    lever = lever * ratio(weights, weights > 0)[..., 0]
    scores = lever * (squares - freedom)
    second, third = (
        (c * lever**p * freedom).sum(axis=(0, 2)) + 1e-100 for c, p in ((2, 2), (8, 3))
    )
    score = scores.sum(axis=(0, 2))
    z = skewed_z(score, second, third)
    # Bits that flip together add up to more spread than independent ones.
    together = max(second.sum(), (scores.sum(axis=1) ** 2).sum())
    levels = -scipy.special.ndtri(_LEVEL / 2 / np.array([1, len(z)]))
    passed = score.sum() > levels[0] * np.sqrt(together) or z.max() > levels[1]
    limits = np.sqrt(2 * (np.maximum(score, 0) + 2 * np.sqrt(second)) / second)
    return Screen(bool(passed), z, np.minimum(limits, 1))


def are_wild(data: Cells) -> np.ndarray:
    """(bits,): whether at some length the circuits clearly differ by much of all their signal.

    Each complementary pair is compared with the next, so that slow drift does not count.
    """
    variance = data.shot_variance(data.means())
    leads = data.partners > np.arange(variance.shape[-1])
    order = np.argsort(~leads, axis=-1, kind="stable")
    pairs, noise = (
        np.take_along_axis(np.where(leads, own + data.of_partner(own), np.inf), order, axis=-1)
        for own in (data.values, variance)
    )
    noise = (noise[..., 1:] + noise[..., :-1]) / 4
    used = np.isfinite(noise)
    squares = np.diff(np.where(np.isfinite(pairs), pairs, 0), axis=-1) ** 2 / 4
    noise, count = np.where(used, noise, 0), np.maximum(used.sum(axis=(0, 3)), 1)
    surplus = (used * squares - noise).sum(axis=(0, 3))
    # Neighbouring differences share a pair, which takes their variance from 2 to 3.
    clear = surplus > (CLEAR + HINT) * np.sqrt(3 * (noise**2).sum(axis=(0, 3)))
    return (clear & (surplus / count > _WILD_SPREAD**2)).any(axis=1)
