"""One experiment's decays, fitted for all 2^n parities at once.

Parity v has the mean sign f_v(m) = A_v λ_v^m at length m, where A_v is SPAM. A weighted slope over
the lengths gives log λ_v, and the inverse Walsh-Hadamard transform W⁻¹ gives each syndrome's rate:

    log λ = Σ_m c_m log f(m),    rates = W⁻¹ log λ,  or W⁻¹ λ if errors exclude each other.

To first order, one of the N shots at length m that has the syndrome x moves the rate of syndrome s
by c_m g(x ^ s) / N. Here g is the transform of the *influence*, which is 1 / f or λ / f. The rate's
variance is that of this move, over all the shots. W⁻¹ log f(m) is each syndrome's *intensity*: its
expected strikes per shot.
"""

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

# With under 45 shots, a parity counts as signal from here, though noise could still give it.
_PLAINLY_SIGNAL = 0.3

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


class _Decays(NamedTuple):
    """The parities at the lengths that have signal. Tables are (lengths, 2^n).

    Attributes:
        lengths: (lengths,).
        shots: (lengths, 1), N.
        measured: f.
        raised: f, with the few parities that have faded held at the least that counts as signal.
    """

    lengths: np.ndarray
    shots: np.ndarray
    measured: np.ndarray
    raised: np.ndarray


def fit_table(shots: ExperimentShots, exclusive: bool) -> BinTable | None:
    """The rate of every syndrome, or None if too many parities have decayed into the noise."""
    sums, group_shots = shots.all_parity_sums(), shots.shot_counts().astype(float)
    total = group_shots.sum(axis=1, keepdims=True)
    parities, least = sums.sum(axis=1) / total, np.minimum(HINT / np.sqrt(total), _PLAINLY_SIGNAL)
    used = (parities < least).mean(axis=1) <= _FADED_SHARE
    if used.sum() < 2:
        return None
    raised = np.maximum(parities, least)[used]
    decays = _Decays(shots.lengths[used], total[used], parities[used], raised)
    lengths, logs = decays.lengths, unbiased_log(raised, decays.shots)

    # A length's weight is its shots over their variance, which grows with the errors in a shot.
    intensities, mean_squares = inverse_wht(logs), _second_moments(decays.measured, 1 / raised)[0]
    evident = _evident_syndromes(intensities, mean_squares / decays.shots)
    exposure = lengths + _spam_cycles(lengths, intensities[:, evident])
    coefficients = slope_coefficients(lengths, decays.shots[:, 0] / (exposure * mean_squares[:, 0]))

    values, gain = _rates(coefficients @ logs, exclusive)
    # Variances come from a smooth model, which has only the evident syndromes. Raw counts would
    # tie each bin's weight to its own noise.
    rough_rates = coefficients @ intensities
    smooth_parities = np.exp(_log_parities(np.maximum(intensities, 0) * evident))
    smooth_values, _ = _rates(_log_parities(np.maximum(rough_rates, 0) * evident), exclusive)
    variance, slope, floor = _shot_noise(decays, smooth_parities, gain, coefficients, exposure)
    base = np.maximum(variance - slope * smooth_values, 0) + floor

    influence = coefficients[:, None] * (gain / raised)
    deviations = inverse_wht(spread_deviations(sums[used], group_shots[used], influence))
    zero_variance = max(variance[0], (deviations[:, 0] ** 2).sum()) + floor

    # Parities of few bits outlive the rest, and so get a fit of their own over more lengths.
    light, few_bits = None, light_parities(shots.generators)
    clear = (parities[:, few_bits] > CLEAR / HINT * least).all(axis=1)
    if len(few_bits) and clear.sum() >= 2:
        spam = np.maximum(intensities[0] - lengths[0] * rough_rates, 0) * evident
        own = sums[clear][..., few_bits], group_shots[clear], shots.lengths[clear]
        light = fit_light(few_bits, *own, exclusive, _log_parities(spam))
    return BinTable(
        values, base, slope, deviations.astype(np.float32), float(zero_variance), light, lengths[-1]
    )


def _evident_syndromes(intensities: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Bool (2^n,): the syndromes of one bit, and those that are significant at some length."""
    evident = np.asarray(
        (intensities > SIGNIFICANT * np.sqrt(np.maximum(variances, 0))).any(axis=0)
    )
    evident[1 << np.arange(len(evident).bit_length() - 1)] = True
    evident[0] = False
    return evident


def _rates(log_eigenvalues: np.ndarray, exclusive: bool) -> tuple[np.ndarray, np.ndarray]:
    """The syndromes' rates (2^n,), and the derivative of what is transformed by log λ (2^n,)."""
    if exclusive:
        eigenvalues = np.exp(log_eigenvalues)
        return inverse_wht(eigenvalues), eigenvalues
    return inverse_wht(log_eigenvalues), np.ones_like(log_eigenvalues)


def _shot_noise(
    decays: _Decays,
    smooth_parities: np.ndarray,
    gain: np.ndarray,
    coefficients: np.ndarray,
    exposure: np.ndarray,
) -> tuple[np.ndarray, float, float]:
    """Each rate's variance (2^n,), how fast that grows with the rate, and that of an empty bin.

    Args:
        decays: The data.
        smooth_parities: (lengths, 2^n), f under the smooth model.
        gain: (2^n,), the influence times f.
        coefficients: (lengths,), c.
        exposure: (lengths,), the cycles' worth of errors that a shot suffers, SPAM included.
    """
    influence, shots = gain / decays.raised, decays.shots[:, 0]
    mean_squares, of_one_count = _second_moments(smooth_parities, influence)
    # The smooth model lacks the faintest errors, so it is matched to the shots at bin zero.
    at_zero = _second_moments(decays.measured, influence)[0][:, 0]
    mean_squares *= (at_zero / mean_squares[:, 0])[:, None]
    scale = coefficients**2 / shots
    variance = scale @ (mean_squares - inverse_wht(gain) ** 2)
    slope = scale @ (exposure * at_zero) / gain.mean()
    return variance, float(slope), EMPTY_BIN_COUNTS * (scale * of_one_count / shots).max()


def _log_parities(intensities: np.ndarray) -> np.ndarray:
    """log f, which is minus twice the intensity (..., 2^n) of the syndromes that flip a parity."""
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
