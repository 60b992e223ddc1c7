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

from cirq_sparse_noise.runs.record import Record

# Up to this width all 2^n parities of an experiment are fitted, so all must outlive the longest
# length. Past it only small windows of bits are, and they last far longer.
FULL_TRANSFORM_QUBITS = 16

# The flips at which a parity's decay is best measured. Within a factor of two little is lost.
_BEST_FLIPS = 0.3

# A typical window has three bits, so on a wide device a bit gets a third of that. A table's
# parities are odd for half of its errors, and the light ones, which count most, for an eighth.
_FLIPS_ON_A_WIDE_BIT, _EVENTS_IN_A_TABLE = _BEST_FLIPS / 3, 4 * _BEST_FLIPS

# The logarithm of a parity is near enough Gaussian this many standard errors above zero.
_WELL_MEASURED = 5.0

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
    return _ideal_length(pilot.least_rates, pilot.events, n) <= max(r.length for r in records)


def choose_lengths(
    records: Sequence[Record], n: int, order: int, shots_per_experiment: int
) -> tuple[int, ...]:
    """Short, middle and long lengths, with a fourth for bad qubits that fade by the middle one.

    The short and long lengths measure each decay; the middle one tests that it is exponential.
    """
    pilot, deepest = _read(records, n), max(record.length for record in records)
    longest = min(_ideal_length(pilot.rates, pilot.events, n), deepest)
    if n <= FULL_TRANSFORM_QUBITS and len(pilot.rates):
        # The fastest parity falls as exp(-2 events), and must stay above the shot noise. With too
        # few shots for that, the run is read through windows.
        room = np.log(_LONG_SHARE * shots_per_experiment / _WELL_MEASURED**2 + 1e-9) / 4
        in_a_table = (room - pilot.spam) / (pilot.events * pilot.rates.sum())
        for_windows = min(_window_length(pilot.rates, n), _BEST_FLIPS / pilot.rates.max())
        longest = min(longest, max(in_a_table, for_windows))
    long = max(round(longest / order), min(3, deepest // order))
    middle = max(round(long / 3), 2)
    steps = {1, middle, long}
    worst = _BEST_FLIPS / order if pilot.doubtful else pilot.rates.max(initial=0)
    if worst * order * middle > _BEST_FLIPS:
        steps.add(min(max(round(_BEST_FLIPS / (1.5 * worst * order)), 2), middle))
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


def _ideal_length(rates: np.ndarray, events: float, n: int) -> float:
    if not len(rates):
        return 0.0
    if n > FULL_TRANSFORM_QUBITS:
        return _window_length(rates, n)
    # Where the flips fall on a few of the bits, only those count.
    return min(
        _EVENTS_IN_A_TABLE / events / rates.sum(), _BEST_FLIPS * rates.sum() / (rates @ rates)
    )


def _window_length(rates: np.ndarray, n: int) -> float:
    """The length that suits a typical bit, and that the noisiest twentieth still outlives."""
    # A mean without the outliers, unless they are nearly all of the noise.
    typical = max(np.minimum(rates, np.quantile(rates, 0.9)).mean(), rates.mean() / 4)
    patch = np.sort(rates)[-min(max(n // 20, 3), len(rates))]
    return min(_FLIPS_ON_A_WIDE_BIT / typical, _BEST_FLIPS / patch)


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
    has_signal = start > min(_WELL_MEASURED * noise, 0.5)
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

    The prior is flat in the rate's logarithm, so a bit that has faded counts as fast, not as slow.
    """
    rates = np.geomspace(1e-3 / lengths[-1], 1 / lengths[0], 160)
    amplitudes = np.exp(-2 * np.linspace(0.01, 1, 60) ** 2)
    chance = (1 - amplitudes[:, None, None] * np.exp(-2 * np.outer(rates, lengths))) / 2
    chance = chance.reshape(-1, len(lengths)).T
    logs = flips @ np.log(chance) + (shots - flips) @ np.log1p(-chance)
    posterior = scipy.special.softmax(logs, axis=1)
    posterior = posterior.reshape(len(flips), len(amplitudes), len(rates)).sum(axis=1)
    return np.array([posterior @ rates, rates[(posterior.cumsum(axis=1) < 1 / 6).sum(axis=1)]])


def _events_a_flip(clean: np.ndarray, shots: np.ndarray, flips: np.ndarray) -> float:
    """How fast shots without any flip grow rare, over how fast they would with independent bits.

    `clean` and `shots` are counts (lengths,), and `flips` is shares (bits, lengths).
    """
    last = int(np.cumprod(clean >= _WELL_MEASURED).sum()) - 1
    if last < 1:
        return 1.0
    independent = np.log1p(-flips[:, [0, last]]).sum(axis=0) @ [1, -1]
    seen = np.log(clean[[0, last]] / shots[[0, last]]) @ [1, -1]
    seen += np.sqrt((1 / clean - 1 / shots)[[0, last]].sum())  # A standard error to spare.
    # However heavy the errors, a table is not run past five times its length for light ones.
    return float(np.clip(seen / independent, 0.2, 1)) if independent > 0 else 1.0
