"""One circuit's result in the forms that services give, and whether results fit their circuits."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cirq_sparse_noise.runs.record import Record

# Counts are listed shot by shot, at a byte for each bit. This is ten times what a circuit asks for.
_MAX_COUNTED_BITS = 10**9

# Noise flips a bit in at most half of the shots. A result that belongs to another circuit has
# half of its bits flipped nearly always, and a stuck qubit has one in half of the circuits.
_INVERTED_SIGMAS, _MOST_INVERTED_BITS = 3.0, 0.15

# A result is another circuit's if it reads that one's outcome in this share of its bits and shots,
# while so many bits are inverted from its own. Stray rotations seldom invert as many, to a match.
_CLEAR_SHARE, _TELLING_BITS = 0.75, 3

# Circuits named in a warning, before the rest are only counted.
_SHOWN_CIRCUITS = 5

# One bit order must beat the other by this many standard errors, over the circuits.
_REVERSED_SIGMAS = 3.0

_SEPARATORS = re.compile(r"[\s_]")


def as_counts(result: Any) -> Mapping[Any, Any] | None:
    """The result as a mapping from outcomes to counts, if it is one, as `value_counts` gives."""
    if isinstance(result, pd.Series) and pd.api.types.is_numeric_dtype(result):
        return None if isinstance(result.index, pd.RangeIndex) else dict(result.items())
    return result if isinstance(result, Mapping) else None


def is_text(result: Any) -> bool:
    """Whether the result is a list of bitstrings."""
    listed = isinstance(result, Sequence | np.ndarray | pd.Series) and not isinstance(result, str)
    return listed and np.iterable(result) and isinstance(next(iter(result), None), str)


def counted_bits(counts: Mapping[Any, Any], width: int) -> np.ndarray:
    """The shots, uint8 (shots, width), of counts by outcome. The first bit is the leftmost.

    >>> counted_bits({1: 2, "10": 1}, 2).tolist()
    [[0, 1], [0, 1], [1, 0]]
    """
    for outcome, count in counts.items():
        real = isinstance(count, numbers.Real) and not isinstance(count, bool)
        if real and 0 < count < 1:
            raise ValueError(
                f"It gives {outcome!r:.80} the count {count}, which looks like a probability. "
                "Multiply by the circuit's shots, and round."
            )
        if not real or count < 0 or not float(count).is_integer():
            raise ValueError(
                f"It gives {outcome!r:.80} the count {count!r:.80}. Counts must be whole numbers "
                "and not negative, as they are before any readout mitigation."
            )
    repeats = [int(count) for count in counts.values()]
    if sum(repeats) * width > _MAX_COUNTED_BITS:
        raise ValueError(
            f"Its counts add up to {sum(repeats):,} shots, and the limit for one circuit is "
            f"{_MAX_COUNTED_BITS // width:,}. Check that outcomes are the keys, not the values."
        )
    return np.repeat(outcome_bits(list(counts), width), repeats, axis=0)


def outcome_bits(outcomes: Sequence[Any], width: int) -> np.ndarray:
    """uint8 (outcomes, width), from integers, bitstrings, "0x" strings or tuples of bits."""
    texts = {outcome: _bitstring(outcome, width) for outcome in set(outcomes)}
    joined = "".join(map(texts.__getitem__, outcomes)).encode()
    return (np.frombuffer(joined, np.uint8) - ord("0")).reshape(len(outcomes), width)


def array_bits(result: Any, width: int) -> np.ndarray:
    """Rows of 0s and 1s as uint8 (shots, width)."""
    try:
        bits = np.asarray(result)
    except ValueError:
        raise ValueError(f"Its rows differ in length. Each must hold {width} bits.") from None
    if bits.shape[:1] == (0,):
        return np.zeros((0, width), np.uint8)
    if bits.ndim != 2 or bits.shape[1] != width or not ((bits == 0) | (bits == 1)).all():
        raise ValueError(
            f"It must be a cirq.Result, an array of 0s and 1s of shape (shots, {width}), a list "
            f"of bitstrings or a mapping from outcomes to counts, not {result!r:.80}."
        )
    return bits.astype(np.uint8, copy=False)


def _bitstring(outcome: Any, width: int) -> str:
    text = outcome
    if isinstance(outcome, str):
        text = _SEPARATORS.sub("", outcome).lower()
        if re.fullmatch(r"0x[0-9a-f]+|0b[01]+", text):
            text = int(text, 0)
    elif isinstance(outcome, tuple) and all(bit in (0, 1) for bit in outcome):
        text = "".join(str(int(bit)) for bit in outcome)
    if isinstance(text, numbers.Integral):
        if not 0 <= int(text) < 2**width:
            raise ValueError(
                f"Its outcome {outcome!r:.80} does not fit in {width} bits. Integers must be from "
                f"0 to 2**{width} - 1, and bitstrings must be strings."
            )
        return f"{int(text):0{width}b}"
    if not isinstance(text, str) or not re.fullmatch(r"[01]+", text):
        decimal = " Turn decimal keys into integers." if str(text).isdigit() else ""
        raise ValueError(
            f"Its outcome {outcome!r:.80} is not an integer or a string of 0s and 1s.{decimal}"
        )
    if len(text) != width:
        remedy = "Keep the leading zeros; or if keys are decimal, turn them into integers."
        raise ValueError(
            f"Its outcome {outcome!r:.80} has {len(text)} bits, not {width}. "
            f"{remedy if len(text) < width else 'Give only the bits of the measured qubits.'}"
        )
    return text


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
    # A result of another circuit has half of its bits wrong either way.
    if not gains or np.mean(backwards) > 0.4:
        return False
    return bool(np.sum(gains) > _REVERSED_SIGMAS * np.linalg.norm(gains))


def mismatch(records: Sequence[Record]) -> str:
    """A warning if the results look as if they belong to other circuits, or else ""."""
    inverted = [_leanings(record) >= _INVERTED_SIGMAS for record in _shortest(records)]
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
            groups.setdefault((record.layer, record.bits), []).append(record)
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
    inverted = np.array([_leanings(record) >= _INVERTED_SIGMAS for record in records])
    sound = inverted.mean(axis=0) <= 2 * _MOST_INVERTED_BITS  # A stuck qubit tells nothing.
    for i in np.flatnonzero(inverted[:, sound].sum(axis=1) >= _TELLING_BITS).tolist():
        record = records[i]
        flips = (_flip_counts(record) / len(record.syndromes))[sound]
        firm = (np.abs(_leanings(record)) >= _INVERTED_SIGMAS)[sound]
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
