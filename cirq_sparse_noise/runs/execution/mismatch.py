"""Whether results that were brought back by hand belong to the circuits they were given for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from cirq_sparse_noise._support.levels import SIGNIFICANT
from cirq_sparse_noise.runs.record import Record

# Noise flips a bit in at most half of the shots. A result that belongs to another circuit has
# half of its bits flipped nearly always, and a stuck qubit has one in half of the circuits.
_MOST_INVERTED_BITS = 0.15

# A result is another circuit's if it reads that one's outcome in this share of its bits and shots,
# while so many bits are inverted from its own. Stray rotations seldom invert as many, to a match.
_CLEAR_SHARE, _TELLING_BITS = 0.75, 3

# A result of another circuit has half of its bits wrong in either order, give or take chance.
_NEARLY_HALF = 0.4

# Circuits named in a warning, before the rest are only counted.
_SHOWN_CIRCUITS = 5


def is_reversed(records: Sequence[Record]) -> bool:
    """Whether the shortest circuits clearly give their noiseless outcomes when read backwards."""
    gains, backwards = [], []
    for record in _shortest(records):
        assert record.outcome is not None
        flips = _flip_counts(record) / len(record.syndromes)
        others = np.abs(np.abs(flips - record.outcome)[::-1] - record.outcome)
        backwards.append(others.mean())
        # Where the outcome reads the same both ways, so do the flips.
        if (telling := record.outcome != record.outcome[::-1]).any():
            gains.append((flips - others)[telling].mean())
    if not gains or np.mean(backwards) > _NEARLY_HALF:
        return False
    return bool(np.sum(gains) > SIGNIFICANT * np.linalg.norm(gains))


def mismatch(records: Sequence[Record]) -> str:
    """A warning if the results look as if they belong to other circuits, or else ""."""
    inverted = [_leanings(record) >= SIGNIFICANT for record in _shortest(records)]
    if (share := np.concatenate(inverted).mean()) <= _MOST_INVERTED_BITS:
        return misplaced(records)
    return (
        f"In the shortest circuits, {share:.0%} of the bits are mostly the opposite of their "
        "noiseless outcome. Unless qubits are stuck, these results do not match the circuits: "
        "check their order, the order of their bits, and that this is their schedule."
    )


def misplaced(records: Sequence[Record]) -> str:
    """A warning if some results, of any length, are clearly those of other circuits, or else ""."""
    groups: dict[tuple[int, int], list[Record]] = {}
    for record in records:
        if record.outcome is not None and len(record.syndromes):
            groups.setdefault((record.part, record.bits), []).append(record)
    times = sorted(time for group in groups.values() for time in _foreign(group))
    if len(times) < 2:  # A swap or a gap moves several, while large rotations may fake one.
        return ""
    more = len(times) - _SHOWN_CIRCUITS
    named = ", ".join(map(str, times[:_SHOWN_CIRCUITS])) + f" and {more:,} more" * (more > 0)
    return (
        f"The results given for circuits {named} match other circuits instead. Unless the device "
        "has very large coherent errors, they are out of order, and would be learned as noise. "
        "Check their order, and put None in the place of a result that is missing."
    )


def _foreign(records: Sequence[Record]) -> Iterator[int]:
    """The times of the records that read the outcome of another among them, and not their own."""
    outcomes = np.array([record.outcome for record in records], bool)
    inverted = np.array([_leanings(record) >= SIGNIFICANT for record in records])
    sound = inverted.mean(axis=0) <= 2 * _MOST_INVERTED_BITS  # A stuck qubit tells nothing.
    for i in np.flatnonzero(inverted[:, sound].sum(axis=1) >= _TELLING_BITS).tolist():
        record = records[i]
        flips = (_flip_counts(record) / len(record.syndromes))[sound]
        firm = (np.abs(_leanings(record)) >= SIGNIFICANT)[sound]
        matches = ((outcomes ^ outcomes[i])[:, sound] == (flips > 0.5))[:, firm].all(axis=1)
        if matches.any() and np.maximum(flips, 1 - flips).mean() >= _CLEAR_SHARE:
            yield record.time


def _leanings(record: Record) -> np.ndarray:
    """For each bit, the standard errors by which it is flipped in more than half of the shots."""
    shots = len(record.syndromes)
    return (2.0 * _flip_counts(record) - shots) / np.sqrt(shots)


def _shortest(records: Sequence[Record]) -> list[Record]:
    shortest = min(record.length for record in records)
    return [record for record in records if record.length == shortest]


def _flip_counts(record: Record) -> np.ndarray:
    return np.unpackbits(record.syndromes, axis=1, count=record.bits, bitorder="little").sum(axis=0)
