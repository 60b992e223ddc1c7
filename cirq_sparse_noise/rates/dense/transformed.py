"""One experiment's decays, fitted for all 2^n parities at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.transform import inverse_wht, wht
from cirq_sparse_noise.rates.bins import EMPTY_BIN_COUNTS, slope_coefficients
from cirq_sparse_noise.rates.dense.light import LightParities, fit_light, light_parities
from cirq_sparse_noise.rates.shots import ExperimentShots

# A parity within this many standard errors of zero has faded, and is held at that level.
_FADED = 2.0

# Light parities are fitted only at lengths where all are this many times above that level.
_CLEAR = 2.0

# A length is left out when more than this share of its parities have faded.
_FADED_SHARE = 0.01

# A syndrome enters the smooth model behind the variances at this many standard errors.
_SMOOTH_LEVEL = 3.0

# Basis changes suffer the cycle's errors too. At most this many cycles' worth are allowed for.
_MOST_SPAM_CYCLES = 6.0


class Table(NamedTuple):
    """All 2^n bins of an experiment; see `Bins`. `zero_variance` is that of `values[0]`."""

    values: np.ndarray
    base: np.ndarray
    slope: float
    deviations: np.ndarray
    zero_variance: float
    light: LightParities | None


def fit_table(shots: ExperimentShots, form: str) -> Table | None:
    """The rate of every syndrome, or None if too many parities have decayed into the noise."""
    counts = _histograms(shots)
    group_shots = counts.sum(axis=2, keepdims=True)
    total = group_shots.sum(axis=1)
    sums = wht(counts)
    parities = sums.sum(axis=1) / total
    lowest = np.minimum(_FADED / np.sqrt(total), 0.3)
    used = (parities < lowest).mean(axis=1) <= _FADED_SHARE
    if used.sum() < 2:
        return None
    few_bits = light_parities(shots.generators)
    clear = (parities[:, few_bits] > _CLEAR * lowest).all(axis=1)
    light_data = (sums[clear][..., few_bits], group_shots[clear, :, 0], shots.lengths[clear])
    lengths, total, sums, group_shots = (x[used] for x in (shots.lengths, total, sums, group_shots))
    measured = parities[used]
    parities = np.maximum(measured, lowest[used])
    # The second term undoes the bias of the logarithm of a noisy mean.
    logs = np.log(parities) + (1 - parities**2) / (2 * total * parities**2)

    # Variances come from a smooth model: raw counts would tie each bin's weight to its own noise.
    intensities = inverse_wht(logs)
    raw, _ = _second_moments(measured, 1 / parities)
    kept = (intensities > _SMOOTH_LEVEL * np.sqrt(np.maximum(raw, 0) / total)).any(axis=0)
    kept[1 << np.arange(len(shots.live))] = True
    kept[0] = False
    smooth = np.exp(_log_parities(np.maximum(intensities, 0) * kept))
    exposure = lengths + _spam_cycles(lengths, intensities[:, kept])
    coefficients = slope_coefficients(lengths, total[:, 0] / (exposure * raw[:, 0]))

    slopes = coefficients @ logs
    smooth_slopes = _log_parities(np.maximum(coefficients @ intensities, 0) * kept)
    if form == "channel":
        gain = np.exp(slopes)
        values, smooth_values = inverse_wht(gain), inverse_wht(np.exp(smooth_slopes))
    else:
        gain = np.ones_like(slopes)
        values, smooth_values = inverse_wht(slopes), inverse_wht(smooth_slopes)
    influence = gain / parities
    # The smooth model lacks the faintest errors, so it is matched to the shots at bin zero.
    moments, one_count = _second_moments(smooth, influence)
    at_zero = _second_moments(measured, influence)[0][:, 0]
    moments *= (at_zero / moments[:, 0])[:, None]
    scale = coefficients**2 / total[:, 0]
    variance = scale @ (moments - inverse_wht(gain) ** 2)
    slope = scale @ (exposure * at_zero) / gain.mean()
    floor = EMPTY_BIN_COUNTS * (scale * one_count / total[:, 0]).max()
    base = np.maximum(variance - slope * smooth_values, 0) + floor

    groups = sums.shape[1]
    offsets = (sums - group_shots * measured[:, None]) / total[:, None]
    deviations = inverse_wht(np.einsum("l,lv,lgv->gv", coefficients, influence, offsets))
    deviations *= np.sqrt(groups / max(groups - 1, 1))
    zero_variance = max(variance[0], (deviations[:, 0] ** 2).sum()) + floor
    light = None
    if len(few_bits) and clear.sum() >= 2:
        spam = np.maximum(intensities[0] - lengths[0] * (coefficients @ intensities), 0) * kept
        light = fit_light(few_bits, *light_data, form, _log_parities(spam))
    deviations = deviations.astype(np.float32)
    return Table(values, base, float(slope), deviations, float(zero_variance), light)


def _histograms(shots: ExperimentShots) -> np.ndarray:
    """Counts (lengths, groups, 2^n) of each syndrome."""
    blocks = shots.blocks()
    images = np.zeros(8 * blocks[0][0][0].shape[1], np.int64)
    images[shots.columns] = shots.live << np.arange(len(shots.live))
    to_index = gf2.LinearMap(images)
    size = 1 << len(shots.live)
    return np.array(
        [[np.bincount(to_index(np.vstack(b)), minlength=size) for b in row] for row in blocks],
        dtype=float,
    )


def _log_parities(intensities: np.ndarray) -> np.ndarray:
    return wht(intensities) - intensities.sum(axis=-1, keepdims=True)


def _second_moments(parities: np.ndarray, influence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean square of one shot's effect on each bin, and the square of its effect on its own.

    A shot with syndrome x moves bin s by g(x ^ s), where g is the transform of the influence.
    """
    squares = inverse_wht(influence) ** 2
    return inverse_wht(parities * wht(squares)), squares[:, 0]


def _spam_cycles(lengths: np.ndarray, intensities: np.ndarray) -> float:
    """How many cycles' worth of each error strike outside the cycles, for the lowest quartile."""
    rates = (intensities[-1] - intensities[0]) / (lengths[-1] - lengths[0])
    rising = rates > 0
    if not rising.any():
        return 0.0
    ratios = intensities[0, rising] / rates[rising] - lengths[0]
    return float(np.clip(np.quantile(ratios, 0.25), 0, _MOST_SPAM_CYCLES))
