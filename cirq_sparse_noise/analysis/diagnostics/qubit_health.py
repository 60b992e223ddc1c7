"""Each qubit's leakage, and its errors of preparation and readout.

The last layer of a circuit picks its noiseless outcome, apart from the state that the cycles saw.
So no error of a cycle can favour one outcome, relaxation included, unless it takes the qubit out
of that layer's reach. Lopsided readout gives the same bias at every length; leakage gives one that
grows as the leaked share does, leak · (1 - exp(-rate · length)) / rate, where `rate` is how fast
that share settles.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise.analysis.diagnostics.cells import Cells, ratio

# The chance that a run without leakage names any qubit.
FALSE_LEAKS = 0.002

# Rates of settling times the longest length, all held equally likely: from a qubit that never
# returns, to one that does so before the middle length, where it passes for lopsided readout.
_SETTLING = np.geomspace(0.02, 8, 40)

# The qubits of one device settle alike, to about a factor of 1.5, as their lifetimes agree.
_UNLIKE = np.log(1.5)


class Health(NamedTuple):
    """Figures for each qubit, (n,) each, and NaN where they could not be measured.

    Attributes:
        leakage: The chance of leaking in a cycle, if a leaked qubit reads as 1 does. It is
            negative if the qubit reads as 0 does.
        error_0: The chance of a wrong outcome at length zero, when 0 is the right one.
        error_1: Likewise for 1.
        leaks: 1 where the leakage is significant, and else 0.
    """

    leakage: np.ndarray
    leakage_stderr: np.ndarray
    error_0: np.ndarray
    error_0_stderr: np.ndarray
    error_1: np.ndarray
    error_1_stderr: np.ndarray
    leaks: np.ndarray


def qubit_health(data: Cells, entangled: np.ndarray) -> Health:
    """The figures of each bit.

    Args:
        data: The polarizations.
        entangled: (experiments, bits), whether the basis joins the bit's qubit to another.
    """
    values = data.values
    variances = data.shot_variance(data.means())
    variances = (variances + data.of_partner(variances)) / 4
    whole = (data.partners > np.arange(values.shape[-1])) & np.isfinite(variances)
    sizes = whole / (1 / np.maximum(data.shots, 1) + 1 / np.maximum(data.of_partner(data.shots), 1))
    variances = np.where(whole, variances, 0)
    means, gaps = (values + data.of_partner(values)) / 2, (values - data.of_partner(values)) / 2

    # An entangler's own errors are no fault of readout, and neither is the wait for it.
    plain = ~entangled.any(axis=1, keepdims=True) & data.live
    plain = np.where(plain.any(axis=0), plain, ~entangled)[:, :, None, None]
    contrast, contrast_variance, first = _contrast(means, sizes * plain, variances, data.lengths)

    lengths = np.unique(data.lengths[data.lengths > 0])
    weights = (sizes * (data.sides != 0) * (data.lengths == m)[:, None, :, None] for m in lengths)
    biases = [_pooled(gaps * data.sides, own, variances, within=(0, 2, 3)) for own in weights]
    start, start_variance, growth, growth_variance, z = _growth(lengths, *np.swapaxes(biases, 0, 1))
    # Two signs, and the best of all rates of settling, which is worth under two tries.
    level = -scipy.special.ndtri(FALSE_LEAKS / (4 * len(z)))
    scale = np.where(contrast > 0, contrast, 1)
    # The two outcomes share the variance as they share the flips at the shortest length.
    variance = (contrast_variance + start_variance) / 2
    flips = np.maximum(1 - first + [start, -start], 0) + np.sqrt(variance)
    stderrs = np.sqrt(variance * flips / flips.sum(axis=0))
    return Health(
        leakage=growth / scale,
        leakage_stderr=np.sqrt(growth_variance) / scale,
        error_0=np.clip((1 - contrast + start) / 2, 0, 1),
        error_0_stderr=stderrs[0],
        error_1=np.clip((1 - contrast - start) / 2, 0, 1),
        error_1_stderr=stderrs[1],
        leaks=1.0 * (z > level),
    )


def _pooled(
    values: np.ndarray, weights: np.ndarray, variances: np.ndarray, within: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Each bit's mean, and its variance from shot noise or the spread along `within`, if more."""
    axes = (0, 2, 3)
    total = weights.sum(axis=axes, keepdims=True)
    shares = weights / np.where(total > 0, total, np.nan)
    counts = np.count_nonzero(weights, axis=within, keepdims=True)
    squares = (values - ratio(weights * values, weights, within)) ** 2
    squares *= counts / np.maximum(counts - 1, 1)
    variance = np.maximum(*((shares**2 * part).sum(axis=axes) for part in (variances, squares)))
    return (shares * values).sum(axis=axes), variance


def _contrast(
    means: np.ndarray, weights: np.ndarray, variances: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The polarization at length zero, its variance, and the polarization at the shortest."""
    # A basis counts alike at both lengths, since bases decay at different rates.
    totals = weights[:, :, :2].sum(axis=-1, keepdims=True)
    shares = weights[:, :, :2] * totals.min(axis=2, keepdims=True) / np.maximum(totals, 1e-100)
    (first, first_variance), (second, second_variance) = (
        _pooled(means[:, :, [i]], shares[:, :, [i]], variances[:, :, [i]], within=(3,))
        for i in (0, 1)
    )
    short, long = ratio(shares * lengths[:, None, :2, None], shares, (0, 3))[0, :, :, 0].T
    back = short / np.maximum(long - short, 1)
    first, second = (
        np.maximum(mean, np.sqrt(variance))
        for mean, variance in ((first, first_variance), (second, second_variance))
    )
    contrast = first * (first / second) ** back
    relative = (1 + back) ** 2 * first_variance / first**2 + back**2 * second_variance / second**2
    return np.minimum(contrast, 1), contrast**2 * relative, first


def _growth(lengths: np.ndarray, biases: np.ndarray, variances: np.ndarray) -> list[np.ndarray]:
    """From biases (lengths, bits): the start and the first slope with variances, and a z score.

    They are averaged over the rates of settling, each weighted by how well it fits.
    """
    known = np.isfinite(biases).sum(axis=0) >= 2
    weights = np.where(known, np.nan_to_num(1 / variances), 1)
    biases, rates = np.nan_to_num(biases), _SETTLING[:, None, None] / lengths[-1]
    leaked = -np.expm1(-rates * lengths[:, None]) / rates  # (rates, lengths, 1)
    centre = ratio(weights * leaked, weights[None], axis=1)
    slope_variance = 1 / (weights * (leaked - centre) ** 2).sum(axis=1)
    slope = (weights * (leaked - centre) * biases).sum(axis=1) * slope_variance
    start = ratio(weights * biases, weights, axis=0) - slope * centre[:, 0]
    start_variance = 1 / weights.sum(axis=0) + centre[:, 0] ** 2 * slope_variance
    squares = slope**2 / slope_variance
    chances, out = _chances(scipy.special.softmax(squares / 2, axis=0)), []
    for value, variance in ((start, start_variance), (slope, slope_variance)):
        mean = (chances * value).sum(axis=0)
        out += [mean, (chances * (variance + (value - mean) ** 2)).sum(axis=0)]
    return [np.where(known, array, np.nan) for array in (*out, np.sqrt(squares.max(axis=0)))]


def _chances(likelihoods: np.ndarray) -> np.ndarray:
    """(rates, bits): how likely each rate of settling is for each bit, given all the bits' fits."""
    kernel = np.exp(-((np.log(_SETTLING / _SETTLING[:, None]) / _UNLIKE) ** 2) / 2)
    kernel = 0.95 * kernel / kernel.sum(axis=1, keepdims=True) + 0.05 / len(
        kernel
    )  # Or an odd one.
    logs = np.log(kernel @ likelihoods)
    others = scipy.special.softmax(logs.sum(axis=1, keepdims=True) - logs, axis=0)
    chances = likelihoods * (kernel.T @ others)
    return chances / chances.sum(axis=0)
