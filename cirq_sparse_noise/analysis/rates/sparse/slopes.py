"""Compiled fits that turn the counted parities of windows into rates with variances.

A window's intensity at one length is 2^-w times the sum over its parities v of (-1)^|v| log f(v),
and its rate is the slope of that. In N shots an intensity x has the variance chance + growth * x.
Here chance = prod(noise) / N is due to separate flips that coincide, and growth is
prod(1 + noise) / N. `noise` (lengths, n) is a quarter of the variance of each bit's logarithm.

`least` (lengths,) is the smallest parity that counts as signal, and `empty` is the variance of an
empty bin in units of one shot's. The results are a rate, then `base` and `slope` as in `Bins`.
"""

from __future__ import annotations

import math

import numpy as np

from cirq_sparse_noise._support.compiling import compiled
from cirq_sparse_noise.analysis.shots.sliced_kernels import ones_in_word

# The rows of a table (5, lengths) for one window.
_INTENSITY, _CHANCE, _GROWTH, _USABLE, _COEFFICIENT = range(5)


@compiled
def _fit(lengths: np.ndarray, table: np.ndarray) -> float:
    """The slope of a table's intensities, weighted by a rough one. Fills in its coefficients."""
    rate = 0.0
    for rough in (1.0, 0.0):
        total = centre = spread = 0.0
        used = 0
        for m in range(len(lengths)):
            expected = (max(table[_INTENSITY, 0], 0.0) + lengths[m] * max(rate, 0.0)) * (1 - rough)
            weight = table[_USABLE, m] / (table[_CHANCE, m] + table[_GROWTH, m] * expected)
            table[_COEFFICIENT, m] = weight
            total += weight
            centre += weight * lengths[m]
            used += weight > 0
        for m in range(len(lengths)):
            spread += table[_COEFFICIENT, m] * (lengths[m] - centre / total) ** 2
        rate = 0.0
        for m in range(len(lengths)):
            table[_COEFFICIENT, m] *= (lengths[m] - centre / total) / spread if used > 1 else 0.0
            rate += table[_COEFFICIENT, m] * table[_INTENSITY, m]
    return rate


@compiled
def fit_pairs(
    joint: np.ndarray,
    singles: np.ndarray,
    noise: np.ndarray,
    lengths: np.ndarray,
    shots: np.ndarray,
    least: np.ndarray,
    empty: float,
    out: np.ndarray,
) -> None:
    """Fills `out` (3, n, n) from polarizations: `joint` (lengths, n, n) and `singles`."""
    table = np.empty((5, len(lengths)))
    for i in range(singles.shape[1]):
        for j in range(i):
            for m in range(len(lengths)):
                a, b, both = singles[m, i], singles[m, j], joint[m, i, j]
                table[_USABLE, m] = usable = min(a, b, both) > least[m]
                table[_INTENSITY, m] = math.log(both / (a * b)) / 4 if usable else 0.0
                table[_GROWTH, m] = growth = (1 + noise[m, i]) * (1 + noise[m, j]) / shots[m]
                table[_CHANCE, m] = (noise[m, i] * noise[m, j] + empty * growth) / shots[m]
            rate = _fit(lengths, table)
            spam = max(table[_INTENSITY, 0] - lengths[0] * rate, 0.0)
            base = slope = 0.0
            for m in range(len(lengths)):
                square = table[_COEFFICIENT, m] ** 2
                base += square * (table[_CHANCE, m] + table[_GROWTH, m] * spam)
                slope += square * table[_GROWTH, m] * lengths[m]
            out[0, i, j] = out[0, j, i] = rate
            out[1, i, j] = out[1, j, i] = base if base > 0 else np.inf
            out[2, i, j] = out[2, j, i] = slope


@compiled
def fit_windows(
    odd: np.ndarray,
    windows: np.ndarray,
    overlap: float,
    ratios: np.ndarray,
    noise: np.ndarray,
    lengths: np.ndarray,
    counts: np.ndarray,
    least: np.ndarray,
    empty: float,
    out: np.ndarray,
) -> None:
    """Fills zeroed `out` (k, 3 + groups), whose last columns are as in `Bins.deviations`.

    `odd` (k, lengths, groups, 2^w) counts the odd parities among `counts` (lengths, groups) shots.
    `noise` is infinite for a bit without signal, and `overlap` is a share as in `Overlap`.
    `ratios` (lengths, n) are each bit's expected polarization over its measured one. Variances, and
    whether a length is used, go by the parities as they would be if those two agreed.
    """
    _, depth, groups, size = odd.shape
    table, shots = np.empty((5, depth)), np.zeros(depth)
    # For each length: log f of each parity; how far each group's odd shots move the intensity; the
    # intensity's variance as measured; and its growth, even for a window of one bit.
    logs, moves = np.empty((depth, size)), np.empty((depth, groups))
    variances, growths = np.empty(depth), np.empty(depth)
    signs, parities, steadied = np.empty(size), np.empty(size), np.empty(size)
    influence = np.empty(size)
    for v in range(size):
        signs[v] = (1 - 2 * (ones_in_word(np.uint64(v)) & 1)) / size
    for m in range(depth):
        for g in range(groups):
            shots[m] += counts[m, g]
    for k in range(len(windows)):
        for m in range(depth):
            # 1. The parities, and whether they all have signal.
            usable, chance, growth = True, 1 / shots[m], 1 / shots[m]
            steadied[0] = 1.0
            for place in range(windows.shape[1]):
                chance *= noise[m, windows[k, place]]
                growth *= 1 + noise[m, windows[k, place]]
                for v in range(1 << place):
                    steadied[v + (1 << place)] = steadied[v] * ratios[m, windows[k, place]]
            for v in range(size):
                flips = 0.0
                for g in range(groups):
                    flips += odd[k, m, g, v]
                parities[v] = 1 - 2 * flips / shots[m]
                steadied[v] *= parities[v]
                usable &= min(steadied[v], 4 * parities[v]) > least[m]
            if not (usable and growth < np.inf):
                usable, chance, growth = False, 0.0, 1.0
            # 2. The intensity, and its gradient with respect to each parity.
            intensity = 0.0
            for v in range(size):
                f, steadied[v] = (parities[v], steadied[v]) if usable else (1.0, 1.0)
                logs[m, v] = math.log(f) + (1 / (f * f) - 1) / (2 * shots[m])  # As `unbiased_log`.
                influence[v] = signs[v] / steadied[v]
                intensity += signs[v] * logs[m, v]
            for g in range(groups):
                move = 0.0
                for v in range(size):
                    move += odd[k, m, g, v] * influence[v]
                moves[m, g] = move
            # 3. Its variance. On one bit the chance term already is all of that.
            variances[m] = _variance_of_mean(steadied, influence, shots[m])
            table[_GROWTH, m], growths[m] = growth * (size > 2), growth
            table[_INTENSITY, m], table[_USABLE, m] = intensity, usable
            table[_CHANCE, m] = chance + empty * growth / shots[m]
        rate = _fit(lengths, table)
        if overlap < 1:
            rate = _with_exclusion(rate, table, logs, signs, 1 - overlap)
        # On one bit, `ratios` moved the rate at which the variances were worked out by this much.
        shift = 0.0
        for m in range(depth if size == 2 else 0):
            if table[_USABLE, m]:
                shift -= table[_COEFFICIENT, m] * math.log(ratios[m, windows[k, 0]]) / 2
        base, slope = _rate_variance(
            table, variances, growths, lengths, shots, empty, max(rate + shift, 0.0), size > 2
        )
        out[k, 0], out[k, 1], out[k, 2] = rate, base if base > 0 else np.inf, slope
        if groups > 1:
            _add_deviations(table, moves, counts, shots, out, k)


@compiled
def _variance_of_mean(parities: np.ndarray, influence: np.ndarray, shots: float) -> float:
    """The mean square of what a shot adds to an intensity, over the shots. It overwrites both.

    Under a Walsh-Hadamard transform the parities (2^w,) become each outcome's chance, and the
    influence (2^w,) becomes what a shot with that outcome adds.
    """
    size, step = len(parities), 1
    while step < size:
        for v in range(size):
            if not v & step:
                a, b = parities[v], parities[v + step]
                parities[v], parities[v + step] = a + b, a - b
                a, b = influence[v], influence[v + step]
                influence[v], influence[v + step] = a + b, a - b
        step *= 2
    variance = 0.0
    for v in range(size):
        variance += parities[v] * influence[v] ** 2 / (size * shots)
    return variance


@compiled
def _with_exclusion(
    rate: float, table: np.ndarray, logs: np.ndarray, signs: np.ndarray, exclusion: float
) -> float:
    """The rate if errors exclude each other in part, so that λ - 1 counts in place of log λ."""
    for v in range(len(signs)):
        log_eigenvalue = 0.0
        for m in range(len(logs)):
            log_eigenvalue += table[_COEFFICIENT, m] * logs[m, v]
        rate += exclusion * signs[v] * (math.expm1(log_eigenvalue) - log_eigenvalue)
    return rate


@compiled
def _rate_variance(
    table: np.ndarray,
    variances: np.ndarray,
    growths: np.ndarray,
    lengths: np.ndarray,
    shots: np.ndarray,
    empty: float,
    rate: float,
    several_bits: bool,
) -> tuple[float, float]:
    """The variance of a window's rate as base + slope * rate.

    The base is what the measured variance has beyond the rate's own part. It is never under the
    variance from chance coincidences, and has that of an empty bin added.
    """
    slope = measured = by_chance = floor = 0.0
    for m in range(len(lengths)):
        square, own_floor = table[_COEFFICIENT, m] ** 2, empty * growths[m] / shots[m]
        slope += square * growths[m] * lengths[m]
        measured += square * variances[m]
        by_chance += square * (table[_CHANCE, m] - own_floor) * several_bits
        floor = max(floor, square * own_floor)
    return max(measured - slope * rate, by_chance) + floor, slope


@compiled
def _add_deviations(
    table: np.ndarray,
    moves: np.ndarray,
    counts: np.ndarray,
    shots: np.ndarray,
    out: np.ndarray,
    row: int,
) -> None:
    """Adds to a row of `out` how far each group moves the rate, as `spread_deviations` does."""
    depth, groups = moves.shape
    for m in range(depth):
        mean_move, scale = 0.0, -2 * table[_COEFFICIENT, m] / shots[m]
        for g in range(groups):
            mean_move += moves[m, g] / shots[m]
        for g in range(groups):
            offset = moves[m, g] - counts[m, g] * mean_move
            out[row, 3 + g] += scale * offset * math.sqrt(groups / (groups - 1))
