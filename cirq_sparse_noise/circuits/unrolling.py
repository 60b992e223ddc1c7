"""Reads a circuit as people write it: into single-qubit gates, and the steps that layers hold."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Collection, Hashable, Iterator
from typing import Any

import cirq
import stim

from cirq_sparse_noise.circuits.layer import (
    gate_tableau,
    is_stim_collapse,
    is_wait,
    measures_and_resets,
)

# Some 200 rounds of a distance-25 surface code. Reading takes about a minute and 1 GB.
OPERATION_LIMIT = 2 * 10**6

_TO_CZ = (
    "Twirling needs Clifford two-qubit gates. Compile the circuit first: "
    "cirq.optimize_for_target_gateset(circuit, gateset=cirq.CZTargetGateset())."
)


@dataclasses.dataclass(eq=False)
class Step:
    """One operation of the unrolled circuit.

    Attributes:
        operation: The operation.
        kind: "single", "gate", "wait", "measure" or "reset".
        time: Its moment. A change of basis that must stay beside its measurement has ±inf.
        resets: The resets that follow a measurement at once, and share its layer.
        annotations: The operations without qubits, such as detectors, that follow a measurement.
    """

    operation: cirq.Operation
    kind: str
    time: float
    resets: list[cirq.Operation] = dataclasses.field(default_factory=list)
    annotations: list[cirq.Operation] = dataclasses.field(default_factory=list)


def not_a_circuit(given: object, remedy: str) -> TypeError:
    """The error for what was given in place of a circuit. A path or Stim's has its remedy."""
    kind = f"a {type(given).__name__}"
    if isinstance(given, stim.Circuit):
        kind = "a stim.Circuit"
        remedy = "Convert it with stimcirq.stim_circuit_to_cirq_circuit(circuit.without_noise())."
    elif isinstance(given, str | os.PathLike):
        remedy = (
            "Read a file with cirq.read_json(path), or one of Stim's with stimcirq."
            "stim_circuit_to_cirq_circuit(stim.Circuit.from_file(path).without_noise())."
        )
    return TypeError(f"circuit must be a cirq.Circuit, not {kind}. {remedy}")


def unrolled(
    circuit: cirq.AbstractCircuit, held_tags: Collection[Hashable] = ()
) -> tuple[list[Step], list[cirq.Operation]]:
    """The circuit's steps in order, and the annotations that precede every measurement.

    Operations with one of `held_tags` count as a layer's gates, which are never merged.

    Raises:
        TypeError: If it is not a circuit.
        ValueError: If it is too long, or has an operation that cannot be twirled.
    """
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise not_a_circuit(circuit, "Wrap operations in cirq.Circuit(...).")
    if (size := _size(circuit, held_tags)) > OPERATION_LIMIT:
        raise ValueError(
            f"circuit has {size:,} operations once its subcircuits are unrolled; the limit is "
            f"{OPERATION_LIMIT:,}. Use fewer repetitions: the layers stay the same."
        )
    steps: list[Step] = []
    opening = annotations = list[cirq.Operation]()
    for time, moment in enumerate(flat_moments(circuit)):
        for operation in moment:
            if not operation.qubits:
                _check_uncontrolled(operation)
                annotations += [] if operation.gate is not None else [operation]
                continue
            for step in _steps(operation, time, any(tag in held_tags for tag in operation.tags)):
                steps.append(step)
                annotations = step.annotations if step.kind == "measure" else annotations
    return steps, opening


def flat_moments(circuit: Any) -> Iterator[cirq.Moment]:
    """The moments of a circuit, with subcircuits unrolled beside their neighbours."""
    for moment in circuit:
        if not any(isinstance(op.untagged, cirq.CircuitOperation) for op in moment):
            yield moment
            continue
        rows: list[list[cirq.Operation]] = [[]]
        for operation in moment:
            inner, parts = operation.untagged, [cirq.Moment(operation)]
            if isinstance(inner, cirq.CircuitOperation):
                parts = list(flat_moments(inner.mapped_circuit()))
            rows += [[] for _ in range(len(parts) - len(rows))]
            for row, part in zip(rows, parts, strict=False):
                row += part.operations
        yield from (cirq.Moment.from_ops(*row) for row in rows)


def named(operation: cirq.Operation) -> str:
    """The operation, short enough for a message."""
    if operation.gate is None:
        return f"{operation!s:.80}"
    return f"{operation.gate!s:.80} on {', '.join(map(str, operation.qubits)):.80}"


def _size(circuit: cirq.AbstractCircuit, held_tags: Collection[Hashable]) -> int:
    size = 0
    for operation in circuit.all_operations():
        inner = operation.untagged
        if not isinstance(inner, cirq.CircuitOperation):
            size += 1
        elif inner.repeat_until is not None:
            raise ValueError(
                f"circuit has classical control: a subcircuit that repeats until "
                f"{inner.repeat_until}. Give it a fixed number of repetitions."
            )
        elif cirq.is_parameterized(inner.repetitions):
            raise ValueError(
                f"circuit has a subcircuit that repeats {inner.repetitions} times. "
                "Give that a value with cirq.resolve_parameters."
            )
        elif held := [tag for tag in operation.tags if tag in held_tags]:
            raise ValueError(
                f"circuit has a subcircuit tagged {held[0]!r}, which is to be ignored, but "
                "subcircuits must be unrolled. Tag its operations instead."
            )
        else:
            size += abs(int(inner.repetitions)) * max(_size(inner.circuit, held_tags), 1)
    return size


def _check_uncontrolled(operation: cirq.Operation) -> None:
    is_feedback = type(operation.gate).__name__ == "FeedbackPauli"  # stimcirq's, for CX rec[-1] 0.
    if is_feedback or (operation.gate is None and cirq.control_keys(operation)):
        raise ValueError(
            f"circuit has classical control, {named(operation)}, which cannot be twirled. "
            "Remove it, and apply a Pauli correction to the results afterwards."
        )


def _steps(operation: cirq.Operation, time: int, held: bool) -> Iterator[Step]:
    _check_uncontrolled(operation)
    gate: Any = operation.gate
    if any(qubit.dimension != 2 for qubit in operation.qubits):
        raise ValueError(f"circuit has {named(operation)}, on a qudit. Pauli noise needs qubits.")
    measures, resets = measures_and_resets(operation)
    if measures or resets:
        yield from _collapse(operation, time, measures, resets)
    elif is_wait(operation):
        if cirq.is_parameterized(operation):
            raise ValueError(
                f"circuit has {named(operation)}, whose noise depends on its length. "
                "Give that a value with cirq.resolve_parameters."
            )
        yield Step(operation, "wait", time)
    elif len(operation.qubits) > 2 or _is_composite(operation):
        yield from _decomposed(operation, time, held)
    elif not _is_unitary(operation):
        raise ValueError(
            f"circuit has {named(operation)}, which is not a gate, a measurement or a reset. "
            "Remove it: noise belongs in the sampler. For a circuit from Stim, use without_noise()."
        )
    else:
        if gate is None or type(gate).__hash__ is None:
            plain = cirq.MatrixGate(cirq.unitary(operation)).on(*operation.qubits)
            operation, gate = plain.with_tags(*operation.tags), plain.gate
        if len(operation.qubits) == 1 and not held:
            yield Step(operation, "single", time)
        elif gate_tableau(gate) is not None:
            yield Step(operation, "gate", time)
        elif len(operation.qubits) == 1:
            raise ValueError(
                f"circuit has {named(operation)}, whose tag says to leave it alone, but only a "
                "Clifford gate can be twirled from outside. Remove the tag."
            )
        else:
            raise ValueError(f"circuit has a non-Clifford gate, {named(operation)}. {_TO_CZ}")


def _is_unitary(operation: cirq.Operation) -> bool:
    if isinstance(operation.gate, cirq.PhasedXZGate | cirq.EigenGate):
        return True
    if names := cirq.parameter_names(operation):
        operation = cirq.resolve_parameters(operation, dict.fromkeys(names, 0.5))
    return cirq.has_unitary(operation)


def _is_composite(operation: cirq.Operation) -> bool:
    """Whether the operation is shorthand for several, and is not one gate on any hardware."""
    gate = operation.gate
    if isinstance(gate, cirq.PauliMeasurementGate):
        return True
    products = cirq.IdentityGate | cirq.ParallelGate | cirq.BaseDensePauliString
    return len(operation.qubits) > 1 and isinstance(gate, products)


def _decomposed(operation: cirq.Operation, time: int, held: bool) -> Iterator[Step]:
    if isinstance(operation.gate, cirq.IdentityGate):
        parts: Any = cirq.I.on_each(operation.qubits)
    else:
        parts = cirq.decompose_once(operation.untagged, None)
    refusal = ValueError(f"circuit has {named(operation)}, a gate on several qubits. {_TO_CZ}")
    if parts is None or held:
        raise refusal
    try:
        for part in flat_moments(cirq.Moment(part) for part in parts if part.qubits):
            for inner in part:
                yield from _steps(inner, time, False)
    except ValueError as error:
        raise refusal from error


def _collapse(operation: cirq.Operation, time: int, measures: bool, resets: bool) -> Iterator[Step]:
    """A measurement or a reset, in Cirq's own gates and the Z basis."""
    gate: Any = operation.gate
    if getattr(gate, "confusion_map", None) or getattr(gate, "measure_flip_probability", 0):
        raise ValueError(
            f"circuit has {named(operation)}, a measurement with errors of its own. "
            "Remove them: noise belongs in the sampler."
        )
    if not is_stim_collapse(gate):
        yield Step(operation, "measure" if measures else "reset", time)
        return
    (qubit,) = operation.qubits
    turn = {"X": cirq.H, "Y": cirq.X**0.5, "Z": None}[gate.basis]
    if measures:
        if turn is not None:
            yield Step(turn(qubit), "single", math.inf)
        mask = (True,) if gate.invert_measure else ()
        measurement = cirq.measure(qubit, key=gate.key, invert_mask=mask)
        yield Step(measurement.with_tags(*operation.tags), "measure", time)
    if resets:
        yield Step(cirq.reset(qubit), "reset", time)
    if turn is not None:
        yield Step(turn(qubit) ** -1, "single", -math.inf)
