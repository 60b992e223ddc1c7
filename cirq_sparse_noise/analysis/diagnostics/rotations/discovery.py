"""Which rotations occur.

A candidate is judged by how what the fit leaves follows the candidate's own sums of signs. Those
were drawn at random, apart from all else, so the test's level holds whatever else spreads the
circuits: drift, lopsided readout, or counts too few to be Gaussian.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.special

from cirq_sparse_noise.analysis.diagnostics.cells import Cells
from cirq_sparse_noise.analysis.diagnostics.rotations.angles import (
    AngleFit,
    Modes,
    fitted,
    through,
    with_best_signs,
)
from cirq_sparse_noise.analysis.diagnostics.rotations.walks import (
    EDGES,
    ReplayedTwirls,
    Walks,
    joined,
)
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.orbits import distinct

# The chance that a list of candidates yields any false rotation.
FALSE_ALARMS = 0.005

# Rotations of preparation and readout are not reported, so a false one costs only a parameter.
_EDGE_LEVEL = 2.5

IN_CYCLE = -1

# Each round uncovers rotations that the last one's hid. Four are enough on a detuned chip.
_MOST_ROUNDS = 8

# Sums of signs worked on at once, so that a wide chip's need little memory.
_SUMS_AT_ONCE = 1 << 20


class Scores(NamedTuple):
    """The evidence for each candidate, (k,) each.

    Attributes:
        z: In standard errors.
        angles: A first guess.
        squares: The squared angle by regression on the squared sums, which may be negative.
        stderrs: Of that.
    """

    z: np.ndarray
    angles: np.ndarray
    squares: np.ndarray
    stderrs: np.ndarray


class Found(NamedTuple):
    """Some rotations and the fit of their angles.

    Attributes:
        paulis: Packed (k, 2 * words).
        kinds: (k,): `IN_CYCLE`, or which of the `EDGES` rotations of preparation and readout.
        fit: Their angles, and what those predict.
    """

    paulis: np.ndarray
    kinds: np.ndarray
    fit: AngleFit


def nothing_found(data: Cells, twirls: ReplayedTwirls) -> Found:
    """The fit without any rotation."""
    paulis = packed.pack(np.zeros((0, len(twirls.cycle.qubits)), np.uint8))
    experiments, bits, lengths, circuits = data.values.shape
    none = np.zeros((0, lengths, circuits), np.int8)
    flips = scipy.sparse.csr_array((0, experiments * bits), dtype=np.float32)
    places, modes = np.zeros(0, int), np.zeros(0, np.uint64)
    walks = Walks(places, modes, places, flips, np.zeros((0, lengths), int), none)
    fit = AngleFit(data, Modes(walks), np.zeros(0), 1 / data.shot_variance(data.means()))
    return Found(paulis, np.zeros(0, int), fit.reweighted())


def threshold(candidates: int) -> float:
    """The z score that a rotation needs. Each has two chances: its spread, and interference."""
    return float(-scipy.special.ndtri(FALSE_ALARMS / (2 * candidates)))


def extended(found: Found, twirls: ReplayedTwirls, candidates: np.ndarray, tried: int = 0) -> Found:
    """The fit with the candidates that are significant, given that `tried` more were offered."""
    candidates = candidates[distinct(candidates, besides=found.paulis)]
    if not len(candidates):
        return found
    offer = _Offer(candidates, np.full(len(candidates), IN_CYCLE), twirls.walks(candidates))
    level = threshold(len(candidates) + tried)
    edges: list[_Offer] = []
    for _ in range(_MOST_ROUNDS):
        count = len(found.paulis)
        found = offer.taken_up(found, level)
        if len(new := found.paulis[count:]):
            kinds = np.tile(np.arange(EDGES), len(new))
            edges.append(_Offer(new.repeat(EDGES, axis=0), kinds, twirls.edge_walks(new)))
        for edge in edges:
            found = edge.taken_up(found, _EDGE_LEVEL)
        if len(found.paulis) == count:
            break
    return found


class _Offer:
    """Candidates, with their walks."""

    def __init__(self, paulis: np.ndarray, kinds: np.ndarray, walks: Walks) -> None:
        self._paulis, self._kinds, self._walks = paulis, kinds, walks

    def taken_up(self, found: Found, level: float) -> Found:
        """The fit with those above a level, which are then no longer on offer."""
        old, walks = found.fit, self._walks
        scores = scored(old, walks, len(self._paulis))
        if not len(new := np.flatnonzero(scores.z > level)):
            return found
        is_new = np.isin(walks.rotation, new)
        self._walks, walks = walks.take(np.flatnonzero(~is_new)), walks.take(np.flatnonzero(is_new))
        places = len(old.angles) + np.searchsorted(new, walks.rotation)
        modes = Modes(joined([old.modes.walks, dataclasses.replace(walks, rotation=places)]))
        fit = AngleFit(old.data, modes, np.append(old.angles, scores.angles[new]), old.weights)
        fit = fitted(with_best_signs(fitted(fit).reweighted())).reweighted()
        paulis = np.vstack([found.paulis, self._paulis[new]])
        return Found(paulis, np.append(found.kinds, self._kinds[new]), fit)


def scored(fit: AngleFit, walks: Walks, count: int) -> Scores:
    """The evidence for each of so many candidates, from their walks."""
    weighted = fit.weights * fit.predicted
    along, size = (
        fit.by_bit(weighted * other).astype(np.float32) for other in (fit.residual, fit.predicted)
    )
    step = max(_SUMS_AT_ONCE // int(np.prod(walks.sums.shape[1:])), 1)
    totals = np.zeros((9, count))
    for start in range(0, len(walks.rotation), step):
        part = walks.take(slice(start, start + step))
        lost, weight = -through(part.flips, along), through(part.flips, size)
        sums = [*_spread_sums(part, lost, weight), *_interference_sums(fit, part, lost, weight)]
        totals += [np.bincount(part.rotation, values, count) for values in sums]
    score, variance, skew, square, square_variance, square_size, turn, turn_variance, turn_size = (
        totals
    )
    by_spread = skewed_z(score, variance + 1e-100, skew) * (square_size > 0)
    by_turn = np.abs(turn) / np.sqrt(turn_variance + 1e-100)
    squares = square / (square_size + 1e-100)
    stderrs = np.sqrt(np.maximum(square_variance, square_size) + 1e-100) / (square_size + 1e-100)
    # The regression holds while a circuit gathers under a radian. The fit climbs on from there.
    most = fit.data.lengths.max() ** -0.5
    angles = np.where(
        by_turn > by_spread,
        turn / (turn_size + 1e-100),
        np.copysign(np.sqrt(np.abs(squares)), turn),
    )
    return Scores(np.maximum(by_spread, by_turn), angles.clip(-most, most), squares, stderrs)


def _spread_sums(walks: Walks, lost: np.ndarray, weight: np.ndarray) -> list[np.ndarray]:
    """For each walk: a score with two cumulants, then a regression with its variance and size."""
    steps, sums = walks.steps, np.abs(walks.sums.astype(np.float32))
    first, second = lost.sum(axis=2), np.einsum("wlc,wlc->wl", lost, lost)
    # The absolute sum is far less skewed than its square, and nearly as telling.
    lever, mean = np.sqrt(steps), _mean_distance(steps)
    spread = lever * np.sqrt(np.maximum(steps - mean**2, 0))
    terms = [
        lever * (np.einsum("wlc,wlc->wl", lost, sums) - mean * first),
        spread**2 * second,
        spread**3 * np.einsum("wlc,wlc,wlc->wl", lost, lost, lost),  # Its skewness is 1.
        (np.einsum("wlc,wlc,wlc->wl", lost, sums, sums) - steps * first) / 2,
        steps * (steps - 1) / 2 * second,
        steps * (steps - 1) / 2 * weight.sum(axis=2),
    ]
    return [term.sum(axis=1) for term in terms]


def _interference_sums(
    fit: AngleFit, walks: Walks, lost: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """(3, walks): the same for the first-order effect on a mode that already turns."""
    out, keys = np.zeros((3, len(walks.mode))), fit.modes.keys
    shared = np.flatnonzero(np.isin(walks.mode, keys))
    slope = np.tan(fit.phases[np.searchsorted(keys, walks.mode[shared])])
    lost, steps = lost[shared] * slope, walks.steps[shared, :, None]
    terms = lost * walks.sums[shared], lost**2 * steps, weight[shared] * slope**2 * steps
    out[:, shared] = [term.sum(axis=(1, 2)) for term in terms]
    return out


def _mean_distance(steps: np.ndarray) -> np.ndarray:
    """The mean of the absolute sum of so many random signs."""
    half = (np.arange(steps.max(initial=0) + 1) + 1) // 2
    logs = scipy.special.gammaln(half + 0.5) - scipy.special.gammaln(half + 1)
    return (2 * half * np.exp(logs) / np.sqrt(np.pi))[steps]


def skewed_z(score: np.ndarray, variance: np.ndarray, third: np.ndarray) -> np.ndarray:
    """The normal deviate of a gamma variable with these cumulants (Wilson and Hilferty)."""
    skew = np.maximum(third / variance**1.5, 1e-3)
    return 6 / skew * (np.cbrt(1 + skew * score / np.sqrt(variance) / 2) - 1) + skew / 6
