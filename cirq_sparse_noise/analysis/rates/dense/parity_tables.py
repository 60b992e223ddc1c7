"""One experiment's decays, fitted for all 2^n parities at once."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from cirq_sparse_noise._support.executors import ordered_map
from cirq_sparse_noise._support.levels import CLEAR, HINT, SIGNIFICANT
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.analysis.rates.bins import (
    EMPTY_BIN_COUNTS,
    slope_coefficients,
    spread_deviations,
    unbiased_log,
)
from cirq_sparse_noise.analysis.rates.dense.light import LightParities, fit_light, light_parities
from cirq_sparse_noise.analysis.rates.overlap import EXCLUSIVE, Overlap, Products
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.pauli.transform import inverse_wht, wht

# A length is left out when more than this share of its parities have faded.
_FADED_SHARE = 0.01

# Coincidences are looked for among so many of the fullest bins.
_FACTORS = 32

# Basis changes suffer the cycle's errors too. At most this many cycles' worth are allowed for.
_MOST_SPAM_CYCLES = 6.0


class BinTable(NamedTuple):
    """All 2^n bins of an experiment; see `Bins`.

    `zero_variance` is that of `values[0]`, and `longest` is the longest length that had signal.
    """

    values: np.ndarray
    base: np.ndarray
    slope: float
    deviations: np.ndarray
    zero_variance: float
    light: LightParities | None
    longest: int

    def products(self, *, heavy: bool) -> Products:
        """The bins in which the fullest bins meet, or in which the fullest heavy ones meet them."""
        noise = np.sqrt(self.base + self.slope * np.abs(self.values))
        full = np.flatnonzero(self.values > CLEAR * noise)
        full = full[np.argsort(-self.values[full], kind="stable")]
        light = self.light.parities if heavy and self.light else full[:0]
        factors = full[~np.isin(full, light)][:_FACTORS, None]
        both = (factors ^ full[:_FACTORS]).ravel()
        products = (self.values[factors] * self.values[full[:_FACTORS]]).ravel()[both > 0]
        both, first = np.unique(both[both > 0], return_index=True)
        return Products(self.values[both], self.base[both], products[first])


def fit_tables(
    experiments: Sequence[ExperimentShots], overlap: Overlap, executor: Executor | None = None
) -> list[BinTable] | None:
    """Each experiment's table, or None if one has none. The errors are exclusive or independent."""
    tables, tasks = [], ((shots, overlap == EXCLUSIVE) for shots in experiments)
    with progress_bar("Fitting decays", len(experiments), "experiments") as bar:
        for table in ordered_map(fit_table, tasks, executor):
            if table is None:
                return None
            tables.append(table)
            bar.update()
    return tables


def fit_table(shots: ExperimentShots, exclusive: bool) -> BinTable | None:
    """The rate of every syndrome, or None if too many parities have decayed into the noise."""
    sums, group_shots = shots.all_parity_sums(), shots.shot_counts()[..., None].astype(float)
    total = group_shots.sum(axis=1)
    parities = sums.sum(axis=1) / total
    # A parity with no hint of signal has faded, and is held at that level.
    lowest = np.minimum(HINT / np.sqrt(total), 0.3)
    used = (parities < lowest).mean(axis=1) <= _FADED_SHARE
    if used.sum() < 2:
        return None
    few_bits = light_parities(shots.generators)
    clear = (parities[:, few_bits] > CLEAR / HINT * lowest).all(axis=1)
    light_data = (sums[clear][..., few_bits], group_shots[clear, :, 0], shots.lengths[clear])
    lengths, total, sums, group_shots = (x[used] for x in (shots.lengths, total, sums, group_shots))
    measured = parities[used]
    parities = np.maximum(measured, lowest[used])
    logs = unbiased_log(parities, total)

    # Variances come from a smooth model: raw counts would tie each bin's weight to its own noise.
    intensities = inverse_wht(logs)
    raw, _ = _second_moments(measured, 1 / parities)
    kept = (intensities > SIGNIFICANT * np.sqrt(np.maximum(raw, 0) / total)).any(axis=0)
    kept[1 << np.arange(len(shots.live))] = True
    kept[0] = False
    smooth = np.exp(_log_parities(np.maximum(intensities, 0) * kept))
    exposure = lengths + _spam_cycles(lengths, intensities[:, kept])
    coefficients = slope_coefficients(lengths, total[:, 0] / (exposure * raw[:, 0]))

    slopes = coefficients @ logs
    smooth_slopes = _log_parities(np.maximum(coefficients @ intensities, 0) * kept)
    if exclusive:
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

    moves = spread_deviations(sums, group_shots[..., 0], coefficients[:, None] * influence)
    deviations = inverse_wht(moves)
    zero_variance = max(variance[0], (deviations[:, 0] ** 2).sum()) + floor
    light = None
    if len(few_bits) and clear.sum() >= 2:
        spam = np.maximum(intensities[0] - lengths[0] * (coefficients @ intensities), 0) * kept
        light = fit_light(few_bits, *light_data, exclusive, _log_parities(spam))
    deviations = deviations.astype(np.float32)
    return BinTable(
        values, base, float(slope), deviations, float(zero_variance), light, lengths[-1]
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
