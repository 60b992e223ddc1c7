"""Choosing sequence lengths, and their shares of the shots, from a pilot run.

A bit that has gathered x flips keeps a polarization of exp(-2x). Its own rate is best measured
near x = 0.3, and a parity of several bits near the same total, so the lengths follow from how
many bits each route reads at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import CLEAR, HINT
from cirq_sparse_noise.runs.record import Record

# Up to this width all 2^n parities of an experiment are fitted, so all must outlive the longest
# length. Past it only small windows of bits are, and they last far longer.
FULL_TRANSFORM_QUBITS = 16

# The flips at which a parity's decay is best measured. Within a factor of two little is lost.
_BEST_FLIPS = 0.3

# A typical window has three bits, so on a wide device a bit gets a third of that. A table's
# parities are odd for half of its errors, and the light ones, which count most, for an eighth.
_FLIPS_ON_A_WIDE_BIT, _EVENTS_IN_A_TABLE = _BEST_FLIPS / 3, 4 * _BEST_FLIPS

# An error flips a qubit's bit in two bases of three, so the worst has up to this over the mean.
_WORST_BASIS = 1.5

# Shares of the shots. The shortest and longest give the slope, in the ratio of their spreads; the
# middle one only tests it.
_SHORT_SHARE, _MIDDLE_SHARE, _LONG_SHARE = 0.22, 0.1, 0.68


class _Pilot(NamedTuple):
    """What a pilot says of the bits that have signal.

    Attributes:
        rates: (bits,), the expected flips a cycle.
        least_rates: (bits,), one standard deviation lower.
        spam: The flips of all bits together at length zero.
        events: Errors for each flip: 1 if bits flip one at a time, and less if many do at once.
        doubtful: Whether a bit was left out that may yet have signal at short lengths.
    """

    rates: np.ndarray
    least_rates: np.ndarray
    spam: float
    events: float
    doubtful: bool


def pilot_is_deep_enough(records: Sequence[Record], n: int) -> bool:
    """Whether the pilot has surely reached the longest length that the run would want."""
    pilot = _read(records, n)
    ideal = _ideal_length(pilot.least_rates, pilot.events, n, _BEST_FLIPS)
    return ideal <= max(record.length for record in records)


def choose_lengths(
    records: Sequence[Record], n: int, order: int, shots_per_experiment: int
) -> tuple[int, ...]:
    """Short, middle and long lengths, with a fourth for bad qubits that fade by the middle one.

    The short and long lengths measure each decay; the middle one tests that it is exponential.
    """
    pilot, deepest = _read(records, n), max(record.length for record in records)
    # The flips that a parity may gather and still be clear, with a hint to spare.
    room = np.log(_LONG_SHARE * shots_per_experiment / (CLEAR + HINT) ** 2 + 1e-9) / 4
    on_a_bit = float(np.clip(room / _WORST_BASIS - pilot.spam / n, _BEST_FLIPS / 3, _BEST_FLIPS))
    longest = min(_ideal_length(pilot.rates, pilot.events, n, on_a_bit), deepest)
    if n <= FULL_TRANSFORM_QUBITS and len(pilot.rates):
        # A table's fastest parity gathers every error, and need only be clear. With too few shots
        # for that, the run is read through windows.
        room += np.log((CLEAR + HINT) / CLEAR) / 2
        # Errors on a bit or two may all show in one basis.
        fastest = _WORST_BASIS * np.sort(pilot.rates)[-2:].sum()
        in_a_table = (room - pilot.spam) / max(pilot.events * pilot.rates.sum(), fastest)
        in_windows = _window_length(pilot.rates, pilot.events, n, on_a_bit)
        longest = min(longest, max(in_a_table, min(in_windows, on_a_bit / pilot.rates.max())))
    long = max(round(longest / order), min(3, deepest // order))
    middle = max(round(long / 3), 2)
    steps = {1, middle, long}
    worst = _WORST_BASIS * order * pilot.rates.max(initial=1e-9)
    own = 2 if pilot.doubtful else max(1 + round(on_a_bit / worst), 2)
    if own * _WORST_BASIS < middle:
        steps.add(own)
    return tuple(order * step for step in sorted(steps))


def shot_shares(lengths: Sequence[int]) -> np.ndarray:
    """The share of the shots for each length: most to the longest, whose flips are the signal.

    Of four lengths or more, the second is the longest for the worst qubits.
    """
    count = len(lengths)
    shares = np.full(count, _MIDDLE_SHARE / max(count - 3, 1))
    shares[0], shares[-1] = _SHORT_SHARE, _LONG_SHARE
    if count > 3:
        shares[1] = _SHORT_SHARE
    return (shares / shares.sum())[np.argsort(np.argsort(lengths))]


def _ideal_length(rates: np.ndarray, events: float, n: int, on_a_bit: float) -> float:
    if not len(rates):
        return 0.0
    if n > FULL_TRANSFORM_QUBITS:
        return _window_length(rates, events, n, on_a_bit)
    # However heavy the errors, a table is not run past five times its length for light ones.
    in_all = _EVENTS_IN_A_TABLE / max(events, 0.2) / rates.sum()
    # Where the flips fall on a few of the bits, only those count.
    return min(in_all, on_a_bit * rates.sum() / (rates @ rates))


def _window_length(rates: np.ndarray, events: float, n: int, on_a_bit: float) -> float:
    """The length that suits a typical bit, and that the noisiest twentieth still outlives."""
    # A mean without the outliers, unless they are nearly all of the noise.
    typical = max(np.minimum(rates, np.quantile(rates, 0.9)).mean(), rates.mean() / 4)
    patch = np.sort(rates)[-min(max(n // 20, 3), len(rates))]
    # No parity fades faster than the errors strike, however many bits they flip.
    lasting = max(_FLIPS_ON_A_WIDE_BIT / typical, on_a_bit / (events * rates.sum()))
    return min(lasting, on_a_bit / patch)


def _read(records: Sequence[Record], n: int) -> _Pilot:
    lengths = np.unique([record.length for record in records])
    experiments = np.unique([record.experiment for record in records])
    flips = np.zeros((len(experiments), n, len(lengths)))
    shots, clean = np.zeros((2, len(experiments), 1, len(lengths)))
    for record in records:
        e, m = np.searchsorted(experiments, record.experiment), lengths.searchsorted(record.length)
        bits = np.unpackbits(record.syndromes, axis=1, count=n, bitorder="little")
        flips[e, :, m] += bits.sum(axis=0)
        shots[e, 0, m] += len(bits)
        clean[e, 0, m] += np.count_nonzero(~bits.any(axis=1))
    pooled, counts = flips.sum(axis=0) / shots.sum(axis=0), shots.sum(axis=(0, 1))
    start, noise = 1 - 2 * pooled[:, 0], counts[0] ** -0.5
    has_signal = start > min(CLEAR * noise, 0.5)
    # A bit decays at another rate in each basis, and a mixture of those looks far too slow.
    rates, least = np.mean(
        [_flip_rates(f[has_signal], s[0], lengths) for f, s in zip(flips, shots, strict=True)],
        axis=0,
    )
    events = _events_a_flip(clean.sum(axis=(0, 1)), counts, pooled)
    spam = np.maximum(-np.log(start[has_signal]) / 2 - lengths[0] * rates, 0).sum()
    return _Pilot(rates, least, float(spam), events, bool((start[~has_signal] > noise).any()))


def _flip_rates(flips: np.ndarray, shots: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """(2, bits): the posterior mean and lower sixth of each bit's rate, for flips (bits, lengths).

    The prior is flat in the rate's logarithm. It takes SPAM to be a few percent and two cycles'
    worth of flips, with a long tail, so a bit that starts faint counts as fast and not as slow.
    """
    rates = np.geomspace(1e-3 / lengths[-1], 1 / lengths[0], 160)
    roots = np.linspace(0.01, 1, 60)
    amplitudes, usual = np.exp(-2 * roots**2), 0.02 + 2 * rates
    prior = np.log(roots[:, None] * usual / (usual + roots[:, None] ** 2) ** 2).ravel()
    chance = (1 - amplitudes[:, None, None] * np.exp(-2 * np.outer(rates, lengths))) / 2
    chance = chance.reshape(-1, len(lengths)).T
    logs = flips @ np.log(chance) + (shots - flips) @ np.log1p(-chance)
    posterior = scipy.special.softmax(logs + prior, axis=1)
    posterior = posterior.reshape(len(flips), len(amplitudes), len(rates)).sum(axis=1)
    return np.array([posterior @ rates, rates[(posterior.cumsum(axis=1) < 1 / 6).sum(axis=1)]])


def _events_a_flip(clean: np.ndarray, shots: np.ndarray, flips: np.ndarray) -> float:
    """How fast shots without any flip grow rare, over how fast they would with independent bits.

    `clean` and `shots` are counts (lengths,), and `flips` is shares (bits, lengths).
    """
    # Once errors often undo each other, both have levelled off.
    last = int(np.cumprod((clean >= CLEAR) & (flips.mean(axis=0) < _BEST_FLIPS)).sum()) - 1
    if last < 1:
        return 1.0
    independent = np.log1p(-flips[:, [0, last]].clip(max=0.5)).sum(axis=0) @ [1, -1]
    seen = np.log(clean[[0, last]] / shots[[0, last]]) @ [1, -1]
    # With a standard error to spare.
    seen += np.sqrt((1 / clean[[0, last]] - 1 / shots[[0, last]]).sum())
    return float(np.clip(seen / independent, 1 / len(flips), 1)) if independent > 0 else 1.0
