"""What is left of a cycle on some of its qubits."""

from __future__ import annotations

import cirq

from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.circuits.reading import MATRIX_QUBITS


def part_of(
    circuit: cirq.FrozenCircuit, kept: set[cirq.Qid], outside: set[cirq.Qid]
) -> cirq.FrozenCircuit:
    """The circuit's waits and identities on `kept`, and its gates that stay clear of `outside`."""
    moments = (
        cirq.Moment([_operation_part(op, kept, outside) for op in moment], tags=moment.tags)
        for moment in circuit
    )
    return cirq.FrozenCircuit(moments, tags=circuit.tags)


def _operation_part(
    operation: cirq.Operation, kept: set[cirq.Qid], outside: set[cirq.Qid]
) -> list[cirq.Operation]:
    """What `part_of` leaves of one operation, as operations that fit in its moment."""
    if outside.isdisjoint(operation.qubits):
        return [operation]
    bare, gate = operation.untagged, operation.gate
    qubits = [qubit for qubit in operation.qubits if qubit in kept]
    if not qubits:
        return []
    if isinstance(gate, cirq.MeasurementGate):
        parts: list[cirq.Operation] = [cirq.measure(*qubits, key=gate.mkey)]
    elif isinstance(gate, cirq.WaitGate):
        # A vendor's kind of wait has options for each qubit, so only a whole one keeps them.
        whole = len(qubits) == len(operation.qubits)
        parts = [bare if whole else cirq.wait(*qubits, duration=gate.duration)]
    elif isinstance(gate, cirq.IdentityGate):
        parts = [cirq.identity_each(*qubits)]
    elif isinstance(bare, cirq.CircuitOperation):
        inner = part_of(cirq.FrozenCircuit(unrolled([cirq.Moment(bare)])), kept, outside)
        parts = [cirq.CircuitOperation(inner)] if inner.all_qubits() else []
    elif len(operation.qubits) > MATRIX_QUBITS:
        inner = part_of(cirq.FrozenCircuit(cirq.decompose_once(bare)), kept, outside)
        parts = list(inner.all_operations())
        if len(parts) > sum(map(len, inner.moments[:1])):
            parts = [cirq.CircuitOperation(inner)]
    else:
        parts = []
    return [part.with_tags(*operation.tags) for part in parts]
