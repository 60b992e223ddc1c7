"""Choosing sequence lengths, and their shares of the shots, from a pilot run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cirq_sparse_noise.runs.dataset import Record

# Up to this width all 2^n parities of an experiment are fitted, so all must outlive the longest
# length. Past it only small windows of bits are, and they last far longer.
FULL_TRANSFORM_QUBITS = 16

# Flips that the longest length should add, over all bits of a narrow device and on a typical bit
# of any device. The first is a compromise: light parities gain from more, and the other bins from
# fewer.
_FLIPS_IN_ALL = 1.2
_FLIPS_ON_A_NARROW_BIT = 0.3
_FLIPS_ON_A_WIDE_BIT = 0.1

# Errors on a noisy patch show in parities of many of its bits, which fade fast. So the noisiest
# twentieth of a wide device gets at most so many flips a bit.
_FLIPS_ON_A_PATCH = 0.25

# A bit that has gathered this many flips has lost all but a third of its signal.
_FADING_FLIPS = 0.55

# Events are counted from at least so many shots without a flip, and are never taken to be fewer
# than this share of the flips.
_LEAST_CLEAN, _FEWEST_EVENTS = 30, 0.2

# A polarization is usable this many standard errors above zero.
_CLEAR = 4.0


def pilot_is_deep_enough(records: Sequence[Record], n: int) -> bool:
    """Whether the pilot has reached the longest length that the run would want."""
    ideal = _ideal_length(_flip_rates(records, n), _events_a_flip(records, n), n)
    return ideal <= max(record.length for record in records)


def choose_lengths(
    records: Sequence[Record], n: int, order: int, shots_per_experiment: int
) -> tuple[int, ...]:
    """Short, middle and long lengths, with a fourth where one bad qubit fades before the middle.

    The short and long lengths measure each decay; the middle one tests that it is exponential.
    """
    rates = _flip_rates(records, n)
    deepest = max(record.length for record in records)
    events = _events_a_flip(records, n)
    longest = min(_ideal_length(rates, events, n), deepest)
    if n <= FULL_TRANSFORM_QUBITS and rates.sum() > 0:
        # The fastest parity falls as exp(-2 events), and must stay above the shot noise.
        longest = min(
            longest, max(np.log(shots_per_experiment / 16) / 4, 0.5) / (events * rates.sum())
        )
    long = max(round(longest / order), min(3, deepest // order))
    middle = max(round(long / 3), 2)
    steps = {1, middle, long}
    if len(rates) and rates.max() * middle * order > _FADING_FLIPS:
        steps.add(max(round(_FADING_FLIPS / 2 / (rates.max() * order)), 2))
    return tuple(order * step for step in sorted(steps))


def shot_shares(lengths: Sequence[int]) -> np.ndarray:
    """The share of the shots for each length: most to the longest, whose flips are the signal."""
    ranks = np.argsort(np.argsort(lengths))
    shares = np.full(len(lengths), 0.1 / max(len(lengths) - 2, 1))
    shares[ranks == 0] = 0.22
    shares[ranks == len(lengths) - 1] = 0.68
    return shares / shares.sum()


def _ideal_length(rates: np.ndarray, events: float, n: int) -> float:
    if not len(rates):
        return 0.0
    if n <= FULL_TRANSFORM_QUBITS:
        # Where the flips fall on a few of the bits, only those count.
        busy = rates.sum() ** 2 / max(rates @ rates, 1e-300)
        rate, flips = rates.sum(), min(_FLIPS_IN_ALL / events, _FLIPS_ON_A_NARROW_BIT * busy)
    else:
        # A mean without the outliers: a median is zero when only a few qubits are noisy.
        rate = np.minimum(rates, np.quantile(rates, 0.9)).mean()
        patch = np.sort(rates)[-min(max(n // 20, 3), len(rates))]
        rate = max(rate, rates.mean() / 4, patch * _FLIPS_ON_A_WIDE_BIT / _FLIPS_ON_A_PATCH)
        flips = _FLIPS_ON_A_WIDE_BIT
    return flips / rate if rate > 0 else np.inf


def _events_a_flip(records: Sequence[Record], n: int) -> float:
    """1 if bits flip one at a time, and less if heavy errors flip many at once.

    It compares how fast shots without any flip grow rare with how fast independent bits would.
    """
    logs = []
    for length in sorted({record.length for record in records}):
        packed = np.vstack([record.syndromes for record in records if record.length == length])
        clean = np.count_nonzero(~packed.any(axis=1))
        if clean < _LEAST_CLEAN:
            break
        kept = 1 - np.unpackbits(packed, axis=1, count=n, bitorder="little").mean(axis=0)
        logs.append((np.log(clean / len(packed)), np.log(kept).sum(), clean**-0.5))
    if len(logs) < 2 or logs[0][1] <= logs[-1][1]:
        return 1.0
    events = logs[0][0] - logs[-1][0] + logs[-1][2]  # With a standard error to spare.
    return float(np.clip(events / (logs[0][1] - logs[-1][1]), _FEWEST_EVENTS, 1))


def _flip_rates(records: Sequence[Record], n: int) -> np.ndarray:
    """Flips a cycle for each bit with any signal, from the deepest length where it has some."""
    lengths = np.unique([record.length for record in records])
    flips, shots = np.zeros((len(lengths), n)), np.zeros((len(lengths), 1))
    for record in records:
        row = np.searchsorted(lengths, record.length)
        flips[row] += np.unpackbits(record.syndromes, axis=1, count=n, bitorder="little").sum(0)
        shots[row] += len(record.syndromes)
    polarization, noise = 1 - 2 * flips / shots, 1 / np.sqrt(shots)
    clear = polarization > np.minimum(_CLEAR * noise, 0.5)
    deepest = np.clip(np.cumprod(clear, axis=0).sum(axis=0) - 1, 1, None)
    last = np.maximum(polarization, noise / 2)[deepest, np.arange(n)]
    ratio = np.maximum(polarization[0], noise[0] / 2) / last
    return np.maximum(np.log(ratio) / 2 / (lengths[deepest] - lengths[0]), 0)[clear[0]]
