"""A layer: the operations that run at one time between two moments of single-qubit gates."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np
import stim

# Stim returns matrices in single precision, and itself rounds gates that are only nearly Clifford.
_MATRIX_TOLERANCE = 1e-6

# So many gates or qubits name a layer in a message or a table.
_NAMED = 4


@dataclasses.dataclass(frozen=True)
class Layer:
    """What makes a layer's noise: its gates, and the qubits that it measures and resets.

    Measurement keys, invert masks, the order of a symmetric gate's qubits and tags make no
    difference. Google's tags do, since they choose how a gate is run.

    Attributes:
        gates: Two-qubit Clifford gates and waits, sorted by their qubits.
        measured: The qubits that are measured, sorted.
        reset: The qubits that are reset, after any measurement, sorted.
    """

    gates: tuple[cirq.Operation, ...] = ()
    measured: tuple[cirq.Qid, ...] = ()
    reset: tuple[cirq.Qid, ...] = ()

    @classmethod
    def of(cls, layer: Any) -> Layer:
        """The layer in a moment, a measuring moment with its resets, or any operations.

        Single-qubit gates and annotations among them are no part of it.
        """
        if isinstance(layer, Layer):
            return layer
        try:
            operations = list(cirq.flatten_to_ops(layer))
        except TypeError:
            raise TypeError(
                f"A layer is a cirq.Moment, or a list of moments or operations, not {layer!r:.80}."
            ) from None
        return cls.holding(
            op
            for op in operations
            if len(op.qubits) > 1 or is_wait(op) or any(measures_and_resets(op))
        )

    @classmethod
    def holding(cls, operations: Iterable[cirq.Operation]) -> Layer:
        """The layer of exactly these operations, single-qubit gates included."""
        gates: list[cirq.Operation] = []
        measured: list[cirq.Qid] = []
        reset: list[cirq.Qid] = []
        for operation in operations:
            measures, resets = measures_and_resets(operation)
            measured += operation.qubits * measures
            reset += operation.qubits * resets
            if not (measures or resets):
                gates.append(canonical(operation))
        gates.sort(key=lambda gate: min(gate.qubits))
        return cls(tuple(gates), tuple(sorted(measured)), tuple(sorted(reset)))

    @property
    def is_unitary(self) -> bool:
        """Whether it neither measures nor resets."""
        return not (self.measured or self.reset)

    @functools.cached_property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits that it acts on, sorted."""
        busy = {qubit for gate in self.gates for qubit in gate.qubits}
        return tuple(sorted(busy.union(self.measured, self.reset)))

    def moments(self, key: str = "m") -> tuple[cirq.Moment, ...]:
        """One moment, or two where resets follow a measurement."""
        resets = cirq.reset_each(*self.reset)
        if not self.measured:
            return (cirq.Moment(*self.gates, *resets),)
        first = cirq.Moment(*self.gates, cirq.measure(*self.measured, key=key))
        return (first, cirq.Moment(resets)) if resets else (first,)

    def push(self, codes: np.ndarray, qubits: Sequence[cirq.Qid]) -> np.ndarray:
        """G P G† up to sign, for Pauli codes (..., n) on the qubits. A reset clears its qubit."""
        return self._moved(codes, tuple(qubits), False)

    def pull(self, codes: np.ndarray, qubits: Sequence[cirq.Qid]) -> np.ndarray:
        """G† P G up to sign, for Pauli codes (..., n) on the qubits. A reset clears its qubit."""
        return self._moved(codes, tuple(qubits), True)

    def _moved(self, codes: np.ndarray, qubits: tuple[cirq.Qid, ...], back: bool) -> np.ndarray:
        groups, cleared = _action(self, qubits, back)
        out = np.array(codes, np.uint8)
        for places, images in groups:
            out[..., places] = images[tuple(np.moveaxis(out[..., places], -1, 0))]
        out[..., cleared] = 0
        return out

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.gates, self.measured, self.reset))

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, Any]:
        # Hashes of strings differ between processes.
        return {name: value for name, value in vars(self).items() if name != "_hash"}

    def __str__(self) -> str:
        parts = [_listed([gate.untagged for gate in self.gates])] if self.gates else []
        if self.measured and self.measured == self.reset:
            return "; ".join([f"measure and reset {_listed(self.measured)}", *parts])
        for verb, qubits in (("reset", self.reset), ("measure", self.measured)):
            parts[:0] = [f"{verb} {_listed(qubits)}"] if qubits else []
        return "; ".join(parts) or "no gates"


def is_wait(operation: cirq.Operation) -> bool:
    """Whether the operation only lets time pass."""
    return isinstance(operation.gate, cirq.WaitGate)


def is_stim_collapse(gate: cirq.Gate | None) -> bool:
    """Whether the gate is stimcirq's for MR, MX, RX and the like. stimcirq is optional."""
    return type(gate).__name__ == "MeasureAndOrResetGate"


def measures_and_resets(operation: cirq.Operation) -> tuple[bool, bool]:
    """Whether the operation measures its qubits, and whether it resets them."""
    gate: Any = operation.gate
    if is_stim_collapse(gate):
        return bool(gate.measure), bool(gate.reset)
    return isinstance(gate, cirq.MeasurementGate), isinstance(gate, cirq.ResetChannel)


def canonical(operation: cirq.Operation) -> cirq.Operation:
    """The operation without what makes no difference to its noise."""
    tags = [tag for tag in operation.tags if type(tag).__module__.startswith("cirq_google")]
    plain, gate = operation.untagged, operation.gate
    if gate is not None and list(plain.qubits) != sorted(plain.qubits) and _is_symmetric(gate):
        plain = gate.on(*sorted(plain.qubits))
    return plain.with_tags(*tags) if tags else plain


@functools.lru_cache(maxsize=1024)
def gate_tableau(gate: cirq.Gate) -> stim.Tableau | None:
    """The gate as a tableau, or None if it is not a Clifford."""
    if isinstance(gate, cirq.WaitGate):
        return stim.Tableau(cirq.num_qubits(gate))
    unitary = cirq.unitary(gate, None)
    return None if unitary is None else unitary_tableau(unitary)


def unitary_tableau(unitary: np.ndarray) -> stim.Tableau | None:
    """The unitary as a tableau, or None if it is not a Clifford."""
    try:
        tableau = stim.Tableau.from_unitary_matrix(unitary, endian="big")
    except ValueError:
        return None
    rounded = tableau.to_unitary_matrix(endian="big")
    phase = np.vdot(rounded, unitary) / len(unitary)
    return tableau if np.abs(unitary - phase * rounded).max() < _MATRIX_TOLERANCE else None


@functools.lru_cache(maxsize=1024)
def _is_symmetric(gate: cirq.Gate) -> bool:
    if isinstance(gate, cirq.WaitGate):
        return True
    if cirq.num_qubits(gate) != 2 or (tableau := gate_tableau(gate)) is None:
        return False
    swap = stim.Tableau.from_named_gate("SWAP")
    return swap.then(tableau).then(swap) == tableau


@functools.lru_cache(maxsize=256)
def _action(
    layer: Layer, qubits: tuple[cirq.Qid, ...], back: bool
) -> tuple[list[tuple[np.ndarray, np.ndarray]], list[int]]:
    """For each gate its places (k, w) and images (4, ..., w); and the places that are reset."""
    position = {qubit: i for i, qubit in enumerate(qubits)}
    places: dict[Any, list[list[int]]] = {}
    for operation in layer.gates:
        if not is_wait(operation):
            places.setdefault(operation.gate, []).append([position[q] for q in operation.qubits])
    groups = []
    for gate, listed in places.items():
        tableau: Any = gate_tableau(gate)
        tableau, shape = tableau.inverse() if back else tableau, (4,) * len(tableau)
        images = [list(tableau(stim.PauliString(list(codes)))) for codes in np.ndindex(shape)]
        groups.append((np.array(listed), np.array(images, np.uint8).reshape(*shape, -1)))
    return groups, [position[qubit] for qubit in layer.reset]


def _listed(items: Sequence[Any]) -> str:
    rest = f" and {len(items) - _NAMED} more" if len(items) > _NAMED else ""
    return ", ".join(f"{item!s:.60}" for item in items[:_NAMED]) + rest
