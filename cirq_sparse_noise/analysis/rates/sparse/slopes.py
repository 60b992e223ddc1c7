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
    table, more = np.empty((5, depth)), np.zeros((3, depth))
    logs, influence = np.empty((depth, size)), np.empty((depth, size))
    parities, signs, moves = np.empty(size), np.empty(size), np.empty((depth, groups))
    steady = np.empty(size)
    shots, growths, seen = more[0], more[1], more[2]
    for v in range(size):
        signs[v] = (1 - 2 * (ones_in_word(np.uint64(v)) & 1)) / size
    for m in range(depth):
        for g in range(groups):
            shots[m] += counts[m, g]
    for k in range(len(windows)):
        for m in range(depth):
            usable, chance, growth = True, 1 / shots[m], 1 / shots[m]
            steady[0] = 1.0
            for place in range(windows.shape[1]):
                chance *= noise[m, windows[k, place]]
                growth *= 1 + noise[m, windows[k, place]]
                for v in range(1 << place):
                    steady[v + (1 << place)] = steady[v] * ratios[m, windows[k, place]]
            for v in range(size):
                flips = 0.0
                for g in range(groups):
                    flips += odd[k, m, g, v]
                parities[v] = 1 - 2 * flips / shots[m]
                steady[v] *= parities[v]
                usable &= min(steady[v], 4 * parities[v]) > least[m]
            if not (usable and growth < np.inf):
                usable, chance, growth = False, 0.0, 1.0
            intensity = 0.0
            for v in range(size):
                f, steady[v] = (parities[v], steady[v]) if usable else (1.0, 1.0)
                logs[m, v] = math.log(f) + (1 / (f * f) - 1) / (2 * shots[m])  # As `unbiased_log`.
                influence[m, v] = signs[v] / steady[v]
                intensity += signs[v] * logs[m, v]
            for g in range(groups):
                move = 0.0
                for v in range(size):
                    move += odd[k, m, g, v] * influence[m, v]
                moves[m, g] = move
            # Transformed, these are each outcome's chance, and what a shot with it adds.
            step = 1
            while step < size:
                for v in range(size):
                    if not v & step:
                        a, b = steady[v], steady[v + step]
                        steady[v], steady[v + step] = a + b, a - b
                        a, b = influence[m, v], influence[m, v + step]
                        influence[m, v], influence[m, v + step] = a + b, a - b
                step *= 2
            seen[m] = 0.0
            for v in range(size):
                seen[m] += steady[v] * influence[m, v] ** 2 / (size * shots[m])
            # On one bit the chance term already is the whole variance.
            table[_GROWTH, m], growths[m] = growth * (size > 2), growth
            table[_INTENSITY, m], table[_USABLE, m] = intensity, usable
            table[_CHANCE, m] = chance + empty * growth / shots[m]
        rate = _fit(lengths, table)
        for v in range(size if overlap < 1 else 0):
            decay = 0.0
            for m in range(depth):
                decay += table[_COEFFICIENT, m] * logs[m, v]
            rate += (1 - overlap) * signs[v] * (math.expm1(decay) - decay)

        slope = measured = by_chance = floor = shift = 0.0
        for m in range(depth):
            square, own_floor = table[_COEFFICIENT, m] ** 2, empty * growths[m] / shots[m]
            slope += square * growths[m] * lengths[m]
            measured += square * seen[m]
            by_chance += square * (table[_CHANCE, m] - own_floor) * (size > 2)
            if size == 2 and table[_USABLE, m]:
                shift -= table[_COEFFICIENT, m] * math.log(ratios[m, windows[k, 0]]) / 2
            floor = max(floor, square * own_floor)
            move, scale = 0.0, -2 * table[_COEFFICIENT, m] / shots[m]
            for g in range(groups):
                move += moves[m, g] / shots[m]
            for g in range(groups if groups > 1 else 0):  # As `spread_deviations`.
                offset = moves[m, g] - counts[m, g] * move
                out[k, 3 + g] += scale * offset * math.sqrt(groups / (groups - 1))
        base = max(measured - slope * max(rate + shift, 0.0), by_chance) + floor
        out[k, 0], out[k, 1], out[k, 2] = rate, base if base > 0 else np.inf, slope
