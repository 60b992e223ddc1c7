"""The measurements and resets of a cycle, and how their flips pass for Pauli errors.

A Z does nothing to a qubit that has just been measured, so that letter is free. On a measured
qubit, X stands for a flip of the state that is left, Z for a flip of the record, and Y for both.

Compare each record with the one before it, or with 0 after a reset, and call a difference an
event. Every flip makes events in its own round or the next. Summed over even and over odd rounds,
the events are two bits, which change places with each further round. So a measuring cycle acts on
the letters as a Clifford of order 2 would: H if it resets, and S if it does not.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import cirq

from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.circuits.reading import Reader, Step, is_annotation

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


def measured_and_reset(steps: Sequence[Step]) -> tuple[tuple[cirq.Qid, ...], tuple[cirq.Qid, ...]]:
    """The qubits that a cycle measures, in the order of their bits, and those that it resets.

    Raises:
        ValueError: Unless each is measured at most once, is then reset at most once, and has no
            gate.
    """
    measured: dict[cirq.Qid, None] = {}
    reset: dict[cirq.Qid, None] = {}
    for step in (step for step in steps if step.collapses):
        for qubit in step.operation.qubits:
            if qubit in reset or (step.kind == "measure" and qubit in measured):
                raise ValueError(
                    f"cycle {step.kind}s {qubit} after it has "
                    f"{'reset' if qubit in reset else 'measured'} it, but a cycle may measure a "
                    f"qubit once and then reset it once. {_REMEDY}"
                )
            (measured if step.kind == "measure" else reset)[qubit] = None
    collapsed = {*measured, *reset}
    for gate in gates_among(steps):
        if shared := sorted(collapsed.intersection(gate.qubits)):
            raise ValueError(
                f"cycle has {gate!s:.80}, and also a measurement or reset of {shared[0]}. In one "
                f"cycle only the qubits that wait may have gates, and measurements are along Z. "
                f"{_REMEDY}"
            )
    return tuple(measured), tuple(reset)


def gates_among(steps: Sequence[Step]) -> list[cirq.Operation]:
    """The unitary steps that do something."""
    unitary = (step.operation for step in steps if step.kind in ("single", "gate"))
    return [op for op in unitary if not isinstance(op.gate, cirq.IdentityGate)]


def with_plain_measurements(circuit: cirq.FrozenCircuit, reader: Reader) -> cirq.FrozenCircuit:
    """A measuring cycle with its measurements and resets laid bare, so that rounds can be keyed.

    Subcircuits are unrolled if any of them measures or resets, and Stim's MR takes two moments.
    Annotations are left out, since they refer to keys that no round will have.
    """

    def collapses(operation: cirq.Operation) -> list[cirq.Operation]:
        steps, _ = reader.read(cirq.Circuit(operation))
        return [step.operation for step in steps if step.collapses]

    subcircuits = (op for op in circuit.all_operations() if op.gate is None)
    moments = []
    for moment in unrolled(circuit) if any(map(collapses, subcircuits)) else circuit:
        columns = [collapses(op) or [op] for op in moment if not is_annotation(op)]
        rows = list(itertools.zip_longest(*columns)) or [()]
        moments += [cirq.Moment(filter(None, row), tags=tuple(moment.tags)) for row in rows]
    return cirq.FrozenCircuit(moments, tags=circuit.tags)
