"""What one operation is: a wait, a measurement, a reset or a Clifford gate, in any package's terms.

stimcirq is optional and cirq_google is slow to import, so their classes are known by name.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable
from typing import Any

import cirq
import numpy as np
import stim

Tags = tuple[Hashable, ...]

# stimcirq's class for MR, MX, RY and the like.
STIM_COLLAPSE = "MeasureAndOrResetGate"

# And its classes for gates that do nothing, which have no matrix.
STIM_IDENTITIES = ("IIGate", "IErrorGate", "IIErrorGate")

# Stim returns matrices in single precision, and itself rounds gates that are only nearly Clifford.
_MATRIX_TOLERANCE = 1e-6


def is_wait(operation: cirq.Operation) -> bool:
    """Whether the operation only lets time pass."""
    return isinstance(operation.gate, cirq.WaitGate)


def is_measurement(operation: cirq.Operation) -> bool:
    """Whether the operation is Cirq's plain measurement along Z."""
    return isinstance(operation.gate, cirq.MeasurementGate)


def is_reset(operation: cirq.Operation) -> bool:
    """Whether the operation is a reset to |0>: Cirq's, or one of Google's own."""
    says_so = getattr(operation.gate, "is_reset_gate", None)
    return isinstance(operation.gate, cirq.ResetChannel) or bool(says_so and says_so())


def is_from_stim(gate: cirq.Gate | None, *names: str) -> bool:
    """Whether the gate is of one of stimcirq's classes with these names."""
    return type(gate).__name__ in names and type(gate).__module__.startswith("stimcirq")


def hardware_tags(tags: Iterable[Hashable]) -> Tags:
    """Those of some tags that choose how the hardware runs an operation, which are Google's."""
    return tuple(tag for tag in tags if type(tag).__module__.startswith("cirq_google"))


def canonical(operation: cirq.Operation) -> cirq.Operation:
    """A gate or reset without what makes no difference to its noise."""
    plain, gate = operation.untagged, operation.gate
    if isinstance(plain, cirq.CircuitOperation):
        parts = map(canonical, plain.circuit.all_operations())
        return cirq.CircuitOperation(cirq.FrozenCircuit(parts))
    if gate is not None and list(plain.qubits) != sorted(plain.qubits) and _is_symmetric(gate):
        plain = gate.on(*sorted(plain.qubits))
    return plain.with_tags(*hardware_tags(operation.tags))


def described(operation: cirq.Operation) -> str:
    """The operation, short enough for a message."""
    if operation.gate is None:
        return f"{operation!s:.80}"
    return f"{operation.gate!s:.80} on {', '.join(map(str, operation.qubits)):.80}"


def tableau_of(operation: cirq.Operation) -> stim.Tableau | None:
    """The operation as a tableau on its own qubits, or None if it is not a Clifford."""
    return _cached_tableau(operation.untagged if operation.gate is None else operation.gate)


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
def _cached_tableau(gate: Any) -> stim.Tableau | None:
    if isinstance(gate, cirq.WaitGate):
        return stim.Tableau(cirq.num_qubits(gate))
    unitary = cirq.unitary(gate, None)
    return None if unitary is None else unitary_tableau(unitary)


@functools.lru_cache(maxsize=1024)
def _is_symmetric(gate: cirq.Gate) -> bool:
    if isinstance(gate, cirq.WaitGate):
        return True
    if cirq.num_qubits(gate) != 2 or (tableau := _cached_tableau(gate)) is None:
        return False
    swap = stim.Tableau.from_named_gate("SWAP")
    return swap.then(tableau).then(swap) == tableau
