"""The measurements and resets of a cycle, and how their flips pass for Pauli errors.

A Z does nothing to a qubit that has just been measured, so that letter is free. On a measured
qubit, X stands for a flip of the state that is left, Z for a flip of the record, and Y for both.

Compare each record with the one before it, or with 0 after a reset, and call a difference an
event. Every flip makes events in its own round or the next. Summed over even and over odd rounds,
the events are two bits, which change places with each further round. So a measuring cycle acts on
the letters as a Clifford of order 2 would: H if it resets, and S if it does not.
"""

from __future__ import annotations

from collections.abc import Sequence

import cirq

from cirq_sparse_noise.circuits.layer import is_stim_collapse

LETTERS = (
    "On a measured qubit, Z stands for a flip of the record, X for a flip of the state that is "
    "left, and Y for both."
)

_REMEDY = "Learn the noise of the whole circuit with learn_circuit_noise."


def explanation(measured: Sequence[cirq.Qid], reset: Sequence[cirq.Qid]) -> str:
    """What the letters mean on these qubits, and what repeating the cycle cannot tell apart."""
    kinds = {(qubit in measured, qubit in reset) for qubit in (*measured, *reset)}
    sentences = [LETTERS] * bool(measured)
    if (True, True) in kinds:
        sentences.append(
            "Where a reset follows, a flipped record (Z) cannot be told from a flipped fresh state "
            "(X), which the next round records."
        )
    if (True, False) in kinds:
        sentences.append(
            "Without a reset, a flip just before the measurement (Y) cannot be told from one just "
            "after it (X)."
        )
    if (False, True) in kinds:
        sentences.append(
            "The flips of a qubit that is only reset are left out, as the next reset undoes them."
        )
    sentences.append("learn_circuit_noise splits these as far as any experiment can.")
    return " ".join(sentences) if kinds else ""


def is_collapse(operation: cirq.Operation) -> bool:
    """Whether the operation is a plain measurement or reset."""
    return isinstance(operation.gate, cirq.MeasurementGate | cirq.ResetChannel)


def with_collapses_unrolled(circuit: cirq.FrozenCircuit) -> cirq.FrozenCircuit:
    """The circuit, without subcircuits if any of them measures or resets."""
    subcircuits = (op for op in circuit.all_operations() if op.gate is None)
    if all(cirq.has_unitary(op) or cirq.is_parameterized(op) for op in subcircuits):
        return circuit
    return cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None).freeze()


def find_collapses(
    circuit: cirq.FrozenCircuit,
) -> tuple[tuple[cirq.Qid, ...], tuple[cirq.Qid, ...]]:
    """The qubits that a cycle measures, in the order of their bits, and those that it resets.

    Raises:
        ValueError: Unless each is measured at most once, and then reset at most once.
    """
    measured: dict[cirq.Qid, None] = {}
    reset: dict[cirq.Qid, None] = {}
    for operation in circuit.all_operations():
        gate = operation.gate
        if not is_collapse(operation):
            if is_stim_collapse(gate) or cirq.is_measurement(operation):
                raise ValueError(
                    f"cycle has {operation!s:.80}, which is not a plain measurement or reset. "
                    f"Write it with cirq.measure and cirq.reset. Or: {_REMEDY}"
                )
            continue
        measures = isinstance(gate, cirq.MeasurementGate)
        if getattr(gate, "confusion_map", None):
            raise ValueError(
                "cycle has a measurement with a confusion map. Remove that: noise belongs in the "
                "sampler."
            )
        for qubit in operation.qubits:
            if qubit in reset or (measures and qubit in measured):
                raise ValueError(
                    f"cycle {'measures' if measures else 'resets'} {qubit} after it has "
                    f"{'reset' if qubit in reset else 'measured'} it, but a cycle may measure a "
                    f"qubit once and then reset it once. {_REMEDY}"
                )
            (measured if measures else reset)[qubit] = None
    return tuple(measured), tuple(reset)


def check_apart(gates: Sequence[cirq.Operation], collapsed: set[cirq.Qid]) -> None:
    """Raises ValueError if a gate acts on a qubit that the same cycle measures or resets."""
    for gate in gates:
        if shared := sorted(collapsed.intersection(gate.qubits)):
            raise ValueError(
                f"cycle has {gate!s:.80}, and also a measurement or reset of {shared[0]}. In one "
                f"cycle only the qubits that wait may have gates. {_REMEDY}"
            )
