"""Tests of what the fit assumes: that decays are exponential, and that the noise is steady.

Both work on how often each bit flipped in each complementary pair of sequences, and judge by the
spread between pairs, so that coherent noise and lopsided readout do not set them off.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import CLEAR, HINT, SIGNIFICANT
from cirq_sparse_noise.analysis.rates.bins import slope_coefficients, unbiased_log
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, is_clear

# Smaller shares than these move no rate by more than its error bar, however significant they are.
_BEND_TOLERANCE, _DRIFT_TOLERANCE = 0.01, 0.02


class Check(NamedTuple):
    """The outcome of a test.

    Attributes:
        p_value: For all bits together or for the worst, allowing for how many were tried.
        size: The effect, as a share of the flips.
        bit: The worst bit, or -1 if it is all of them together.
    """

    p_value: float
    size: float = 0.0
    bit: int = -1


class Curves(NamedTuple):
    """Each bit's polarization, averaged over the experiments. Arrays are (lengths, n)."""

    lengths: np.ndarray
    measured: np.ndarray
    stderrs: np.ndarray
    fitted: np.ndarray


def check_exponential(experiments: Sequence[ExperimentShots]) -> Check | None:
    """Whether the middle length lies on the line through the others.

    A positive size means that the early decay is the faster. It is None unless three lengths have
    clear signal.
    """
    bend, variance, shot_noise, wobble, decay = np.zeros((5, len(experiments[0].live) + 1))
    for shots in experiments:
        if len(shots.lengths) < 3:
            continue
        places = [0, len(shots.lengths) - 2, len(shots.lengths) - 1]
        first, middle, last = shots.lengths[places]
        share = (middle - first) / (last - first)
        cells = [_pairs(shots, place) for place in places]
        means = np.array([1 - 2 * np.average(f, axis=0, weights=s) for f, s, _ in cells])
        counts = np.array([[s.sum()] for _, s, _ in cells])
        # The middle length has the fewest shots, and must not choose itself by its own noise.
        line = np.maximum(means[0], 0) ** (1 - share) * np.maximum(means[2], 0) ** share
        used = shots.live & (np.array([means[0], line, means[2]]) > CLEAR / np.sqrt(counts)).all(0)
        means = np.where(used, np.maximum(means, 1 / np.sqrt(counts)), 1)
        decay += _with_total(share * np.log(means[0] / means[2]))
        for c, mean, (flips, sizes, _) in zip((1 - share, -1, share), means, cells, strict=True):
            bend += c * _with_total(unbiased_log(mean, sizes.sum()))
            moves = (
                _with_total(used * ((1 - 2 * flips) / mean - 1)) * (sizes / sizes.sum())[:, None]
            )
            pairs = len(sizes)
            spread = (moves**2).sum(axis=0) * pairs / max(pairs - 1, 1)
            part = c**2 * spread
            alone = (mean**-2 - 1 + used / sizes.sum()) / sizes.sum()
            shot_noise += c**2 * _with_total(alone)
            if pairs == 1:  # Shot noise is all there is to go by; bits may flip four together.
                part = c**2 * np.append(alone, 4 * alone.sum())
            variance += part
            wobble += part**2 / max(pairs - 1, 1)
    if not shot_noise.any():
        return None
    # A few pairs may agree by chance, more closely than their shots allow.
    variance = np.maximum(variance, shot_noise)
    excess = np.maximum(np.abs(bend) - _BEND_TOLERANCE * np.abs(decay), 0)
    freedom = np.maximum(variance**2 / np.maximum(wobble, 1e-300), 1)  # Welch and Satterthwaite.
    tails = 2 * scipy.special.stdtr(freedom, -excess / np.sqrt(variance + 1e-300))
    return _worst(tails, bend / np.maximum(np.abs(decay), np.abs(bend) + 1e-300))


def check_steady(experiments: Sequence[ExperimentShots]) -> Check | None:
    """Whether repeats of a setting flip more, or less, as the run goes on. None without repeats.

    The size is the change from start to end, or from the middle to both ends.
    """
    size = len(experiments[0].live) + 1
    order = np.sort([r.time for shots in experiments for row in shots.records for r in row])
    correlation, variance, change, leverage = np.zeros((4, 2, size))
    for shots in experiments:
        for place in range(len(shots.lengths)):
            flips, _, times = _pairs(shots, place)
            if len(flips) < 2:
                continue
            when = np.searchsorted(order, times) / len(order)
            shapes = np.stack([when, (2 * when - 1) ** 2])
            shapes -= shapes.mean(axis=1, keepdims=True)
            flips = _with_total(flips * shots.live)
            mean = flips.mean(axis=0)
            flips = flips - mean
            norm = np.sqrt((flips**2).sum(axis=0))
            squares = (shapes**2).sum(axis=1, keepdims=True)
            # The mean and variance of a correlation over all orders in time need no noise model.
            correlation += shapes @ flips / np.where(norm > 0, norm, np.inf)
            variance += squares * (norm > 0) / (len(flips) - 1)
            change += shapes @ flips
            leverage += squares * mean
    if not variance.any():
        return None
    change /= leverage + 1e-300
    tails = 2 * scipy.special.ndtr(-np.abs(correlation) / np.sqrt(variance + 1e-300))
    tails[np.abs(change) < _DRIFT_TOLERANCE] = 1
    trend, bump = (_worst(2 * p, c) for p, c in zip(tails, change, strict=True))
    return trend if trend.p_value <= bump.p_value else bump


def nothing_decays(experiments: Sequence[ExperimentShots]) -> bool:
    """Whether bits flip often, yet no more in the longest circuits than in the shortest.

    A quiet device with poor readout is told from this only when a rise of a quarter is ruled out.
    """
    flips, variances = np.zeros((2, 2))
    for shots in experiments:
        for end, place in enumerate((0, -1)):
            shares, sizes, _ = _pairs(shots, place)
            sums = shares @ shots.live
            flips[end] += (mean := np.average(sums, weights=sizes))
            variances[end] += max(mean / sizes.sum(), sums.var() / max(len(sums) - 1, 1))
    rise, noise = flips[1] - flips[0], np.sqrt(variances.sum())
    return bool(rise < SIGNIFICANT * noise and rise + HINT * noise < flips[0] / 4)


def decay_curves(experiments: Sequence[ExperimentShots]) -> Curves:
    """The decays of the experiments that have the commonest set of lengths, and their fits."""
    sets = [tuple(shots.lengths) for shots in experiments]
    common = max(sets, key=sets.count)
    lengths, parts = np.array(common), []
    for shots in (shots for shots, own in zip(experiments, sets, strict=True) if own == common):
        measured, counts = shots.polarizations(), shots.shot_counts().sum(axis=1)[:, None]
        variances = (1 - measured**2 + 1 / counts) / counts
        clear = is_clear(measured, counts)
        logs, weights = np.log(np.where(clear, measured, 1)), clear * measured**2 / variances
        slopes = (slope_coefficients(lengths, weights) * logs).sum(axis=0)
        line = np.outer(lengths, slopes)
        offset = (weights * (logs - line)).sum(axis=0) / (weights.sum(axis=0) + 1e-300)
        for place, row in enumerate(variances):
            if len(flips := _pairs(shots, place)[0]) > 1:
                np.maximum(row, 4 * flips.var(axis=0, ddof=1) / len(flips), out=row)
        parts.append((measured, variances, np.exp(line + offset) * clear.any(axis=0)))
    measured, variances, fitted = np.mean(parts, axis=0)
    return Curves(lengths, measured, np.sqrt(variances / len(parts)), fitted)


def _pairs(shots: ExperimentShots, place: int) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """For each whole pair at one length: each bit's share of flips, its shots, and its time."""
    records = shots.records[place]
    _, first, pair, members = np.unique(
        [record.pair for record in records],
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    sizes = np.bincount(pair, [len(record.syndromes) for record in records])
    flips = np.zeros((len(sizes), len(shots.columns)))
    np.add.at(flips, pair, shots.flips[place][:, shots.columns])
    whole = members == members.max()
    return (flips / sizes[:, None])[whole], sizes[whole], [records[i].time for i in first[whole]]


def _with_total(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


def _worst(tails: np.ndarray, sizes: np.ndarray) -> Check:
    """Gives half of the level to the total, which is last, and shares the rest among the bits."""
    bits = len(tails) - 1
    adjusted = np.minimum(2 * tails * np.append(np.full(bits, bits), 1), 1)
    worst = int(adjusted[:-1].argmin())
    if adjusted[-1] <= adjusted[worst]:
        return Check(float(adjusted[-1]), float(sizes[-1]))
    return Check(float(adjusted[worst]), float(sizes[worst]), worst)
