"""One circuit's result in the forms that services give."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise.runs.execution.programs import Programs, shuffled
from cirq_sparse_noise.runs.planning.plan import PlannedCircuit
from cirq_sparse_noise.runs.record import Record

# Counts are listed shot by shot, at a byte for each bit. This is ten times what a circuit asks for.
_MAX_COUNTED_BITS = 10**9

_SEPARATORS = re.compile(r"[\s_]")


def record_of(
    programs: Programs, planned: PlannedCircuit, result: Any, little: bool, time: int
) -> Record:
    """The record of any form of one circuit's result."""
    lone = result[0] if isinstance(result, Sequence) and len(result) == 1 else result
    if isinstance(lone, cirq.Result):
        result = lone
    elif hasattr(lone, "to_cirq_result"):  # What a job of IonQ's client gives.
        result = lone.to_cirq_result()
    if isinstance(result, cirq.Result):
        return programs.record(planned, programs.bits(result, planned), time)
    width = programs.width(planned)
    if (counts := _as_counts(result)) is not None:
        bits = shuffled(_counted_bits(counts, width), planned)
    elif _is_text(result):
        bits = _outcome_bits(list(result), width)
    else:
        bits = _array_bits(result, width)
    return programs.record(planned, np.ascontiguousarray(bits[:, ::-1]) if little else bits, time)


def is_written_out(result: Any) -> bool:
    """Whether the result is counts or bitstrings, whose order of bits is a matter of convention."""
    return _as_counts(result) is not None or _is_text(result)


def _as_counts(result: Any) -> Mapping[Any, Any] | None:
    """The result as a mapping from outcomes to counts, if it is one, as `value_counts` gives."""
    if isinstance(result, pd.Series) and pd.api.types.is_numeric_dtype(result):
        return None if isinstance(result.index, pd.RangeIndex) else dict(result.items())
    return result if isinstance(result, Mapping) else None


def _is_text(result: Any) -> bool:
    """Whether the result is a list of bitstrings."""
    listed = isinstance(result, Sequence | np.ndarray | pd.Series) and not isinstance(result, str)
    return listed and np.iterable(result) and isinstance(next(iter(result), None), str)


def _counted_bits(counts: Mapping[Any, Any], width: int) -> np.ndarray:
    """The shots, uint8 (shots, width), of counts by outcome. The first bit is the leftmost.

    >>> _counted_bits({1: 2, "10": 1}, 2).tolist()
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
    return np.repeat(_outcome_bits(list(counts), width), repeats, axis=0)


def _outcome_bits(outcomes: Sequence[Any], width: int) -> np.ndarray:
    """uint8 (outcomes, width), from integers, bitstrings, "0x" strings or tuples of bits."""
    texts = {outcome: _bitstring(outcome, width) for outcome in set(outcomes)}
    joined = "".join(map(texts.__getitem__, outcomes)).encode()
    return (np.frombuffer(joined, np.uint8) - ord("0")).reshape(len(outcomes), width)


def _array_bits(result: Any, width: int) -> np.ndarray:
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
