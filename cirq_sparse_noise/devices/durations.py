"""How long a moment takes on a device."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import cirq

# The nanoseconds of a moment.
Clock = Callable[[cirq.Moment], float]

# Where one of Google's devices lists no time, as for CZ on its older chips, Willow's stands in.
_WILLOW_NANOS = {"one qubit": 25.0, "two qubits": 42.0, "measurement": 600.0}

# Sycamore's readout takes 4 µs, which the metadata of the older chips gives as 4 ms.
_LONGEST_GOOGLE_READOUT = 4000.0

# A twirl has a few dozen gates. A circuit with any angles has no end of them, so a clock forgets.
_REMEMBERED_GATES = 1000


def device_clock(device: cirq.Device | None) -> Clock | None:
    """The clock of a device whose metadata has the times of its gates."""
    metadata = None if device is None else device.metadata
    if durations := getattr(metadata, "gate_durations", None):
        return _Parallel(durations)
    return _OneByOne(metadata) if hasattr(metadata, "duration_of") else None


def google_clock(device: cirq.Device | None) -> Clock:
    """The clock of one of Google's processors, whether or not its device is known."""
    return _Google(getattr(device and device.metadata, "gate_durations", None) or {})


def circuit_nanos(clock: Clock, moments: Iterable[cirq.Moment]) -> float:
    """The duration of some moments."""
    return sum(map(clock, moments))


@dataclasses.dataclass(frozen=True)
class _Parallel:
    """A moment lasts as long as its slowest gate."""

    durations: Mapping[cirq.GateFamily, cirq.Duration]
    # Times by a gate's id and tags. Each keeps its operation, so that no other gate gets that id.
    _known: dict[Any, tuple[float, cirq.Operation]] = dataclasses.field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.durations,)  # Ids mean nothing in another process.

    def __call__(self, moment: cirq.Moment) -> float:
        # Looking a gate up is slow, and circuits hold many of the same.
        distinct = {(id(op.gate or op), op.tags): op for op in moment}
        return max(map(self._remembered, distinct, distinct.values()), default=0.0)

    def _remembered(self, key: Any, operation: cirq.Operation) -> float:
        if (known := self._known.get(key)) is None:
            if len(self._known) >= _REMEMBERED_GATES:
                self._known.clear()
            known = self._known[key] = self._nanos(operation), operation
        return known[0]

    def _nanos(self, operation: cirq.Operation) -> float:
        gate, bare = operation.gate, operation.untagged
        if isinstance(bare, cirq.CircuitOperation):
            return circuit_nanos(self, bare.mapped_circuit())
        if isinstance(gate, cirq.WaitGate):
            return float(gate.duration.total_nanos())
        times = (time for family, time in self.durations.items() if operation in family)
        listed = max((float(time.total_nanos()) for time in times), default=None)
        return self._corrected(operation, listed)

    def _corrected(self, operation: cirq.Operation, listed: float | None) -> float:
        return listed or 0.0


class _Google(_Parallel):
    def _corrected(self, operation: cirq.Operation, listed: float | None) -> float:
        if cirq.is_measurement(operation):
            return min(listed or _WILLOW_NANOS["measurement"], _LONGEST_GOOGLE_READOUT)
        if len(operation.qubits) == 2:
            return listed or _WILLOW_NANOS["two qubits"]
        return _WILLOW_NANOS["one qubit"] if listed is None else listed


@dataclasses.dataclass(frozen=True)
class _OneByOne:
    """An ion trap runs its gates one after another."""

    metadata: Any

    def __call__(self, moment: cirq.Moment) -> float:
        return sum(float(self.metadata.duration_of(op).total_nanos()) for op in moment)
