"""A circuit's learned noise as a Cirq noise model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np
import stim

from cirq_sparse_noise._support.json import serializable
from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.stages import Stage, chances, stages
from cirq_sparse_noise.circuit_noise.stim_export.program import StimWriter
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layering import split
from cirq_sparse_noise.models.base import model_arrays, model_from_arrays
from cirq_sparse_noise.models.exports import PAULI_GATES
from cirq_sparse_noise.models.forms import PauliLindbladModel


class CircuitNoiseModel(cirq.NoiseModel):
    """Rewrites a circuit as `layered` does, and adds a model's errors to it.

    Preparation errors come first, each layer's follow it, and readout errors are flips just
    before the final measurement. A layer that was not learned is a ValueError.
    """

    def __init__(self, model: CircuitModel) -> None:
        self._model = model
        self._cache: dict[tuple[Any, ...], PauliLindbladModel] = {}

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        circuit = cirq.Circuit.from_moments(*moments)
        if not circuit.all_qubits():
            return list(circuit)
        form = split(circuit)
        first = next(moment for moment in circuit if moment.qubits)
        measures_at_once = all(isinstance(op.gate, cirq.MeasurementGate) for op in first)
        if measures_at_once and form.layers:
            raise ValueError(
                "This circuit starts with a measurement, as the second of the two parts into "
                "which DensityMatrixSimulator(noise=) cuts a circuit does. That misplaces noise: "
                "give the simulator layered(circuit).with_noise(noise.as_noise_model()) instead."
            )
        preparation, *body, readout = stages(self._model, form)
        ending = [*self._after(readout, form.qubits, form.readout.qubits), form.readout]
        if measures_at_once and all(map(cirq.is_measurement, circuit.all_operations())):
            # DensityMatrixSimulator hands over the readout alone, after all the rest.
            return [ending]
        rows = [cirq.Moment.from_ops(*row) for row in form.singles]
        opening = cirq.Moment.from_ops(*rows[0], *form.opening)
        trees: list[list[cirq.Moment]] = [[*self._after(preparation, form.qubits), opening]]
        for stage, written, row in zip(body, form.written, rows[1:], strict=True):
            if stage.layer is not None and stage.layer.measured:
                trees += [self._measuring(stage, written, form.qubits), *([] for _ in written[1:])]
            else:
                trees.append([*written, *self._after(stage, form.qubits)])
            trees.append([row])
        return [*trees, ending] if form.readout else trees

    def _errors(self, stage: Stage, qubits: tuple[cirq.Qid, ...], *more: Any) -> PauliLindbladModel:
        key = stage.span.start, stage.span.stop, qubits, *more
        if key not in self._cache:
            self._cache[key] = model_from_arrays(PauliLindbladModel, *stage.striking(), qubits)
        return self._cache[key]

    def _after(self, stage: Stage, qubits: tuple[cirq.Qid, ...], *more: Any) -> list[cirq.Moment]:
        errors = self._errors(stage, qubits, *more)
        operation = errors.as_operation().with_tags(cirq.VirtualTag())
        return [cirq.Moment(operation)] if errors.fidelity < 1 else []

    def _measuring(
        self, stage: Stage, written: Sequence[cirq.Moment], qubits: tuple[cirq.Qid, ...]
    ) -> list[cirq.Moment]:
        operations = [op for moment in written for op in moment if op.qubits]
        gate = NoisyMeasurementGate(operations, self._errors(stage, qubits))
        # Annotations count back from where they stand, and they now follow all the measurements.
        later, notes = 0, []
        for operation in reversed(written[0].operations):
            later += len(operation.qubits) * cirq.is_measurement(operation)
            notes += [] if operation.qubits else [_delayed(operation, later)]
        return [cirq.Moment.from_ops(gate.on(*qubits), *reversed(notes))]

    def __repr__(self) -> str:
        layers, qubits = len(self._model.layers), len(self._model.qubits)
        return f"<noise model of {layers} layers on {qubits} qubits>"


def _delayed(note: Any, bits: int) -> cirq.Operation:
    """A stimcirq annotation that means the same after so many more bits are measured."""
    if not bits or not getattr(note.untagged, "relative_keys", None):
        return note
    fields = note.untagged._json_dict_()
    fields["relative_keys"] = [back - bits for back in fields["relative_keys"]]
    return type(note.untagged)(**fields).with_tags(*note.tags)


@serializable
@cirq.value_equality
class NoisyMeasurementGate(cirq.Gate):
    """A layer's measurements and resets with their errors, which may strike before and after.

    Args:
        operations: The layer's operations, on the errors' qubits.
        errors: On a measured qubit, X flips the state that is left, Z the record, and Y both.
    """

    def __init__(self, operations: Iterable[cirq.Operation], errors: PauliLindbladModel) -> None:
        self.operations, self.errors = tuple(operations), errors
        self._layer = Layer.holding(self.operations)

    def _num_qubits_(self) -> int:
        return len(self.errors.qubits)

    def _value_equality_values_(self) -> Any:
        return self.operations, self.errors

    def _has_unitary_(self) -> bool:
        return False

    def _is_measurement_(self) -> bool:
        return True

    def _measurement_key_objs_(self) -> frozenset[cirq.MeasurementKey]:
        return frozenset(key for op in self.operations for key in cirq.measurement_key_objs(op))

    def _act_on_(self, sim_state: cirq.SimulationStateBase, qubits: Sequence[cirq.Qid]) -> bool:
        # Every simulator follows one trajectory through a measurement, so one draw is exact.
        rng = np.random.default_rng(sim_state[qubits[0]].prng.randint(1 << 31, size=4))
        (error,) = self.errors.sample_errors(1, seed=rng).tolist()
        actual = dict(zip(self.errors.qubits, qubits, strict=True))
        letters = dict(zip(self.errors.qubits, error, strict=True))
        flipped = [qubit for qubit in self._layer.measured if letters[qubit] >= 2]
        for qubit in flipped:
            cirq.act_on(cirq.X(actual[qubit]), sim_state)
            letters[qubit] ^= 3 if qubit in self._layer.reset else 2
        for operation in self.operations:
            cirq.act_on(operation.transform_qubits(actual), sim_state)
        for qubit, letter in letters.items():
            if letter:
                cirq.act_on(PAULI_GATES[letter].on(actual[qubit]), sim_state)
        return True

    def _stim_conversion_(
        self,
        edit_circuit: stim.Circuit,
        edit_measurement_key_lengths: list[tuple[str, int]],
        targets: list[int],
        **_: Any,
    ) -> None:
        writer, (codes, rates) = StimWriter(self.errors.qubits, targets), model_arrays(self.errors)
        errors = writer.errors(self._layer, codes, chances(rates))
        moments = [cirq.Moment(operation) for operation in self.operations]
        edit_circuit.append_from_stim_program_text("\n".join(writer.noisy(moments, errors)))
        edit_measurement_key_lengths += [
            (cirq.measurement_key_name(op), len(op.qubits))
            for op in self.operations
            if cirq.is_measurement(op)
        ]

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> list[str]:
        names = {(True, True): "MR", (True, False): "M", (False, True): "R", (False, False): "wait"}
        measured, reset = self._layer.measured, self._layer.reset
        return [f"Noisy({names[q in measured, q in reset]})" for q in self.errors.qubits]

    def _json_dict_(self) -> dict[str, Any]:
        return {"operations": self.operations, "errors": self.errors}

    def __repr__(self) -> str:
        return f"{__name__}.NoisyMeasurementGate({list(self.operations)!r}, {self.errors!r})"
