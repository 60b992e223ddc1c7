"""SPAM-free flip patterns from counts, by the method of Harper, Flammia and Wallman.

Each parity of the measured bits is fitted to A f^m. The inverse WHT of the decays f gives the
probability that one layer flips each pattern of bits (arXiv:1907.13022).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.paper.count_rows import CountRows
from cirq_sparse_noise.pauli.transform import inverse_wht, wht

# Their rule: fit a parity up to the first length at which it is under this share of its start,
# and at three lengths or more.
_FADED, _FEWEST_LENGTHS = 17 / 64, 3

# A parity under this many standard errors at either of the two shortest lengths is lost in noise.
_LOST = 4.0

# The search starts from the best of these values of -log f, times the span of the lengths.
_STARTS = np.append(0, np.geomspace(1e-2, 1e3, 30))

# From such a start, Gauss-Newton gains about a digit a step.
_STEPS = 8

# A fitted curve changes by at most e^_STEEPEST between the two shortest lengths.
_STEEPEST = 10.0


@dataclass(frozen=True)
class Decays:
    """The fits of k parities.

    Attributes:
        decays: (k,), the f of each parity.
        influence: (L, k), the change in f for a change in the parity at each length.
        misfits: (k,), the root mean square of the residuals in units of shot noise; about 1
            for a true exponential, and 0 with only two lengths.
        lost: Bool (k,), the parities too faint to fit.
        shot_variances: (k,), the variance of each f from shot noise alone.
    """

    decays: np.ndarray
    influence: np.ndarray
    misfits: np.ndarray
    lost: np.ndarray
    shot_variances: np.ndarray


def fit_decays(lengths: np.ndarray, parities: np.ndarray, shots: np.ndarray) -> Decays:
    """Least-squares fits of parities (L, k), from shots (L, 1) at ascending lengths (L,)."""
    parities = parities * np.where(parities[0] < 0, -1, 1)
    variances = np.maximum(1 - parities**2, 1 / shots) / shots
    faded = parities < _FADED * parities[0]
    used = np.cumsum(faded, axis=0) - faded == 0
    used[:_FEWEST_LENGTHS] = True
    steps = (lengths - lengths[0]).astype(float)[:, None]
    seen = np.where(used, parities, 0)

    bounds = -1 / steps[-1, 0], _STEEPEST / steps[1, 0]
    rates = _starting_rates(seen, used, steps, bounds[1])
    for _ in range(_STEPS):
        residuals, influence = _linearised(seen, used, steps, rates)
        reach = np.abs(rates) / 2 + 1 / steps[-1]
        change = np.clip((influence * residuals).sum(axis=0), -reach, reach)
        rates = np.clip(rates + change, *bounds)
    residuals, influence = _linearised(seen, used, steps, rates)
    freedom = used.sum(axis=0) - 2
    misfits = np.sqrt((residuals**2 / variances).sum(axis=0) / np.where(freedom, freedom, np.inf))
    decays = np.exp(-rates)
    lost = (parities[:2] < _LOST * np.sqrt(variances[:2])).any(axis=0)
    influence *= -decays
    return Decays(decays, influence, misfits, lost, (influence**2 * variances).sum(axis=0))


def with_spread(stderrs: np.ndarray, spread: np.ndarray, shot_variances: np.ndarray) -> np.ndarray:
    """Standard errors (n,) of the qubits' decays, widened to the variance between sequences.

    A few sequences can agree by chance, so no qubit is taken to vary less than the typical one
    does, as a multiple of its shot noise.
    """
    typical = np.median(spread / np.maximum(shot_variances, np.finfo(float).tiny))
    return np.maximum(stderrs, np.sqrt(np.maximum(spread, typical * shot_variances)))


def sequence_spread(rows: CountRows, fit: Decays) -> tuple[np.ndarray, np.ndarray]:
    """Variances (2^n,) of the decays and of the patterns' rates, from the sequences' spread."""
    squares = np.zeros((2, len(fit.decays)))
    for place, offsets in rows.dense_offsets():
        shift = np.clip(fit.influence[place] * wht(offsets), -1, 1)
        squares += shift**2, inverse_wht(shift) ** 2
    return squares[0], squares[1]


def bootstrap(
    counts: np.ndarray, fit: Decays, resamples: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors (2^n,) of the decays and of the patterns' rates, from resampled shots.

    Each resample is refitted by one Gauss-Newton step from the fit. Counts pool their sequences,
    whose spread shows only as misfit, so each parity's step is widened by its misfit.
    """
    shots = counts.sum(axis=1, keepdims=True)
    seen = [np.flatnonzero(row) for row in counts]
    influence = fit.influence * np.maximum(fit.misfits, 1)
    squares = np.zeros((2, counts.shape[1]))
    with progress_bar("Resampling", resamples, "resamples") as bar:
        for _ in range(resamples):
            change = -counts
            for row, places, total in zip(change, seen, shots[:, 0], strict=True):
                row[places] += rng.multinomial(total, -row[places] / total)
            shift = np.clip((influence * wht(change / shots)).sum(axis=0), -1, 1)
            squares += shift**2, inverse_wht(shift) ** 2
            bar.update()
    decay_stderrs, rate_stderrs = np.sqrt(squares / resamples)
    return decay_stderrs, rate_stderrs


def nearest_distribution(values: np.ndarray) -> np.ndarray:
    """The probabilities closest to `values`: all lowered by one amount, and cut off at 0."""
    descending = -np.sort(-values)
    return np.maximum(values - np.max((descending.cumsum() - 1) / np.arange(1, len(values) + 1)), 0)


def _starting_rates(
    seen: np.ndarray, used: np.ndarray, steps: np.ndarray, steepest: float
) -> np.ndarray:
    best, rates, mask = np.full(seen.shape[1], -np.inf), np.zeros(seen.shape[1]), used.astype(float)
    for rate in np.minimum(_STARTS / steps[-1], steepest):
        curve = np.exp(-rate * steps[:, 0])
        explained = curve @ seen / np.sqrt(curve**2 @ mask)
        rates[explained > best] = rate
        best = np.maximum(best, explained)
    return rates


def _linearised(
    seen: np.ndarray, used: np.ndarray, steps: np.ndarray, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals (L, 2^n) at the best amplitudes, and how each moves the fitted -log f."""
    curves = np.exp(-rates * steps) * used
    norms = (curves**2).sum(axis=0)
    amplitudes = (curves * seen).sum(axis=0) / norms
    # The part of the curve's derivative that a change of amplitude cannot imitate.
    slopes = -amplitudes * curves * (steps - (steps * curves**2).sum(axis=0) / norms)
    return seen - amplitudes * curves, slopes / ((slopes**2).sum(axis=0) + np.finfo(float).tiny)
