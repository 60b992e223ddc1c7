"""Reads a circuit or a cycle as people write it, into a flat list of steps of five kinds.

Every use of a circuit starts here, so all of them accept the same operations, and refuse the rest
in the same words.
"""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Collection, Hashable, Iterator
from typing import Any, Literal

import cirq
import stim

from cirq_sparse_noise._support.subcircuits import repetitions_of, unrolled
from cirq_sparse_noise.circuits.operations import (
    STIM_COLLAPSE,
    STIM_IDENTITIES,
    Tags,
    described,
    is_from_stim,
    is_measurement,
    is_reset,
    is_wait,
)

# Some 200 rounds of a distance-25 surface code. Reading takes about a minute and 1 GB.
OPERATION_LIMIT = 2 * 10**6

# The widest unitary that is written out to see whether it is a Clifford.
MATRIX_QUBITS = 6

COMPILE_TO_CZ = (
    "Twirling needs Clifford two-qubit gates. Compile the circuit first: "
    "cirq.optimize_for_target_gateset(circuit, gateset=cirq.CZTargetGateset())."
)

Kind = Literal["single", "gate", "wait", "measure", "reset"]


@dataclasses.dataclass(eq=False)
class Step:
    """One operation of the unrolled circuit.

    Attributes:
        operation: The operation. A measurement is along Z.
        kind: "single" for a single-qubit gate that may be merged with others, "gate" for any other
            unitary, "wait", "measure" or "reset".
        time: Its moment. A change of basis that must stay beside its measurement has ±inf.
        source: The user's operation, of which this may be a part.
        moment_tags: The tags of its moment.
        resets: The resets that follow a measurement at once, and share its layer.
        annotations: The operations without qubits, such as detectors, that follow a measurement.
    """

    operation: cirq.Operation
    kind: Kind
    time: float
    source: cirq.Operation
    moment_tags: Tags = ()
    resets: list[Step] = dataclasses.field(default_factory=list)
    annotations: list[cirq.Operation] = dataclasses.field(default_factory=list)

    @property
    def collapses(self) -> bool:
        """Whether it is a measurement or a reset."""
        return self.kind in ("measure", "reset")


@dataclasses.dataclass(frozen=True)
class Reader:
    """Turns operations into steps.

    Attributes:
        role: What messages call the input. A circuit's layers hold gates on two qubits, so its
            wider gates are decomposed. A cycle runs as it is, and keeps those that have a matrix.
        held_tags: Tags of operations that must be left as they are, and so are never merged.
    """

    role: Literal["circuit", "cycle"] = "circuit"
    held_tags: Collection[Hashable] = ()

    def read(self, circuit: cirq.AbstractCircuit) -> tuple[list[Step], list[cirq.Operation]]:
        """The steps in order, and the annotations that precede every measurement.

        Raises:
            TypeError: If it is not a circuit.
            ValueError: If it is too long, or has an operation that cannot be twirled.
        """
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise not_a_circuit(circuit, "Wrap operations in cirq.Circuit(...).")
        if (size := self._size(circuit)) > OPERATION_LIMIT:
            raise ValueError(
                f"{self.role} has {size:,} operations once its subcircuits are unrolled; the limit "
                f"is {OPERATION_LIMIT:,}. Use fewer repetitions: the layers stay the same."
            )
        steps: list[Step] = []
        opening = annotations = list[cirq.Operation]()
        for time, moment in enumerate(unrolled(circuit)):
            for operation in moment:
                for step in self.steps_of(operation, time):
                    step.moment_tags = tuple(moment.tags)
                    steps.append(step)
                    if step.kind == "measure":
                        annotations = step.annotations
                if is_annotation(operation):
                    annotations.append(operation)
        return steps, opening

    def holds(self, operation: cirq.Operation) -> bool:
        """Whether the operation is to be left as it is."""
        return any(tag in self.held_tags for tag in operation.tags)

    def steps_of(self, operation: cirq.Operation, time: float = 0) -> Iterator[Step]:
        """The steps of one operation, other than a subcircuit."""
        self._check(operation)
        if not operation.qubits:
            return
        if is_measurement(operation):
            yield Step(operation, "measure", time, operation)
        elif is_reset(operation):
            yield Step(operation, "reset", time, operation)
        elif is_from_stim(operation.gate, STIM_COLLAPSE):
            yield from _stim_collapse(operation, time)
        elif is_wait(operation):
            yield Step(operation, "wait", time, operation)
        elif self._is_composite(operation):
            yield from self._decomposed(operation, time)
        elif _is_unitary(operation):
            is_single = len(operation.qubits) == 1 and not self.holds(operation)
            yield Step(_hashable(operation), "single" if is_single else "gate", time, operation)
        else:
            raise ValueError(
                f"{self.role} has {described(operation)}, which is not a unitary gate, a "
                "measurement or a reset. Remove it: noise belongs in the sampler. For a circuit "
                "from Stim, use without_noise()."
            )

    def _size(self, circuit: cirq.AbstractCircuit) -> int:
        """The number of operations once subcircuits are unrolled, found without unrolling them."""
        size = 0
        for operation in circuit.all_operations():
            if not isinstance(inner := operation.untagged, cirq.CircuitOperation):
                size += 1
            elif held := [tag for tag in operation.tags if tag in self.held_tags]:
                raise ValueError(
                    f"{self.role} has a subcircuit tagged {held[0]!r}, which is to be ignored, but "
                    "subcircuits must be unrolled. Tag its operations instead."
                )
            else:
                size += repetitions_of(inner) * max(self._size(inner.circuit), 1)
        return size

    def _check(self, operation: cirq.Operation) -> None:
        gate: Any = operation.gate
        if is_from_stim(gate, "FeedbackPauli") or (gate is None and cirq.control_keys(operation)):
            problem = (
                "classical control, {}, which cannot be twirled. Remove it, and apply a Pauli "
                "correction to the results afterwards."
            )
        elif any(qubit.dimension != 2 for qubit in operation.qubits):
            problem = "{}, on a qudit. Pauli noise needs qubits."
        elif getattr(gate, "confusion_map", None) or getattr(gate, "measure_flip_probability", 0):
            problem = (
                "{}, a measurement with a confusion map or errors of its own. Remove them: noise "
                "belongs in the sampler."
            )
        elif is_wait(operation) and (symbols := sorted(cirq.parameter_names(operation))):
            problem = (
                f"the unresolved symbol {symbols[0]}, in {{}}, whose noise depends on its length. "
                "Give it a value with cirq.resolve_parameters."
            )
        else:
            return
        raise ValueError(f"{self.role} has {problem.replace('{}', described(operation))}")

    def _is_composite(self, operation: cirq.Operation) -> bool:
        """Whether the operation is shorthand for several, and not one gate on any hardware."""
        gate, width = operation.gate, len(operation.qubits)
        if isinstance(gate, cirq.PauliMeasurementGate) or _is_other_identity(gate):
            return True
        if self.role == "cycle":
            return width > MATRIX_QUBITS
        is_product = isinstance(gate, cirq.ParallelGate | cirq.BaseDensePauliString)
        return width > 2 or (width == 2 and is_product)

    def _decomposed(self, operation: cirq.Operation, time: float) -> Iterator[Step]:
        if _is_other_identity(operation.gate):
            parts: Any = cirq.I.on_each(operation.qubits)
        else:
            parts = cirq.decompose_once(operation.untagged, None)
        refusal = ValueError(
            f"{self.role} has {described(operation)}, a gate on several qubits. {COMPILE_TO_CZ}"
        )
        if parts is None or self.holds(operation):
            raise refusal
        try:
            for moment in unrolled(cirq.Moment(part) for part in parts if part.qubits):
                for part in moment:
                    tagged = part.with_tags(*operation.tags) if is_measurement(part) else part
                    for step in self.steps_of(tagged, time):
                        yield dataclasses.replace(step, source=operation)
        except ValueError as error:
            raise refusal from error


def is_annotation(operation: cirq.Operation) -> bool:
    """Whether the operation is a note such as a detector, which acts on no qubit."""
    return not operation.qubits and operation.gate is None


def check_resolved(operations: Any, role: str = "circuit") -> None:
    """Raises ValueError if a circuit, or a list of gates, has a symbol without a value."""
    if symbols := cirq.parameter_names(operations):
        raise ValueError(
            f"{role} has the unresolved symbol {min(symbols)}. "
            "Give it a value with cirq.resolve_parameters."
        )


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


def _is_unitary(operation: cirq.Operation) -> bool:
    if isinstance(operation.gate, cirq.PhasedXZGate | cirq.EigenGate):
        return True
    if names := cirq.parameter_names(operation):
        operation = cirq.resolve_parameters(operation, dict.fromkeys(names, 0.5))
    return cirq.has_unitary(operation)


def _is_other_identity(gate: cirq.Gate | None) -> bool:
    """Whether the gate is the identity, written otherwise than as `cirq.I`."""
    if isinstance(gate, cirq.IdentityGate):
        return cirq.num_qubits(gate) > 1
    return is_from_stim(gate, *STIM_IDENTITIES)


def _hashable(operation: cirq.Operation) -> cirq.Operation:
    """The operation, or its matrix if it has no gate that could be looked up."""
    if operation.gate is not None and type(operation.gate).__hash__ is not None:
        return operation
    return cirq.MatrixGate(cirq.unitary(operation)).on(*operation.qubits).with_tags(*operation.tags)


def _stim_collapse(operation: cirq.Operation, time: float) -> Iterator[Step]:
    """Stim's MR, MX, RY and the like, in Cirq's own gates and the Z basis."""
    gate: Any = operation.gate
    (qubit,), tags = operation.qubits, operation.tags
    to_z = {"X": cirq.H, "Y": cirq.X**0.5, "Z": None}[gate.basis]
    if gate.measure:
        if to_z is not None:
            yield Step(to_z(qubit), "single", math.inf, operation)
        mask = (True,) if gate.invert_measure else ()
        measurement = cirq.measure(qubit, key=gate.key, invert_mask=mask)
        yield Step(measurement.with_tags(*tags), "measure", time, operation)
    if gate.reset:
        yield Step(cirq.reset(qubit).with_tags(*tags), "reset", time, operation)
    if to_z is not None:
        yield Step(to_z(qubit) ** -1, "single", -math.inf, operation)
