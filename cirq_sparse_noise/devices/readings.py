"""The bits in a sampler's result, checked against the measurements that its circuit has."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import cirq
import numpy as np

# AQT answers under this key whatever the circuit says, so every spelling uses it.
MEASUREMENT_KEY = "m"


def round_key(step: int, part: int = 0) -> str:
    """The key of a measurement in mid-circuit: of a round, counted from 0, or a part of one."""
    return f"round{step}" + f"_{part}" * bool(part)


def keys_and_widths(operations: Iterable[cirq.Operation]) -> list[tuple[str, int]]:
    """The key and the number of qubits of each measurement among some operations."""
    measurements = (op for op in operations if isinstance(op.gate, cirq.MeasurementGate))
    return [(cirq.measurement_key_name(op), len(op.qubits)) for op in measurements]


def measured_bits(result: cirq.Result, keys: Sequence[tuple[str, int]]) -> np.ndarray:
    """The bits under some keys, each with its number of qubits, as uint8 (shots, bits).

    A service may return more shots than it was asked for, or fewer, or none.

    Raises:
        TypeError: If the sampler returned something other than a result.
        ValueError: If a key is missing, or a shape or a value is wrong.
    """
    if not isinstance(result, cirq.Result):
        raise TypeError(f"The sampler returned {result!r:.80} in place of a cirq.Result.")
    try:
        found = result.measurements
    except ValueError:  # Some key is repeated, as a user's own may be in mid-circuit.
        found = {key: rows[:, 0] for key, rows in result.records.items() if rows.shape[1] == 1}
    if missing := [key for key, _ in keys if key not in found]:
        rounds = ", and return every round of measurements" * (len(keys) > 1)
        raise ValueError(
            f"The sampler returned the measurement keys {list(found)!r:.200}, without the "
            f"circuit's key{'s' * (len(missing) > 1)} {', '.join(map(repr, missing)):.200}. "
            f"It must keep keys as they are{rounds}."
        )
    parts = [np.asarray(found[key]) for key, _ in keys]
    shots = max(map(len, parts))
    if not shots:
        return np.zeros((0, sum(width for _, width in keys)), np.uint8)
    for (key, width), values in zip(keys, parts, strict=True):
        if values.shape != (shots, width):
            raise ValueError(
                f"The sampler returned measurements of shape {values.shape}, not (shots, {width}), "
                f"under the key {key!r}. It must give one row for each of the {shots} shots and "
                "one column for each qubit."
            )
    return _as_bits(parts[0]) if len(parts) == 1 else np.hstack(list(map(_as_bits, parts)))


def _as_bits(values: np.ndarray) -> np.ndarray:
    """Zeros and ones of any dtype, as uint8."""
    if values.dtype.kind in "biu" and values.itemsize == 1:
        bits = values.view(np.uint8)
        if bits.max(initial=0) <= 1:
            return bits
    ones = values == 1
    if len(wrong := values[~(ones | (values == 0))]):
        raise ValueError(
            f"The sampler returned the measurement {wrong[:1].tolist()[0]!r}, which is neither 0 "
            "nor 1. It must give one bit for each qubit."
        )
    return ones.view(np.uint8)
