"""A measuring layer with its errors, as one Cirq gate.

One error may flip a record and also act on the state afterwards, so such a layer cannot be written
as a channel before or after plain measurements.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import stim

from cirq_sparse_noise._support.json import serializable
from cirq_sparse_noise.circuit_noise.stages import around_measurement, chances, on_records_and_state
from cirq_sparse_noise.circuit_noise.stim_export.writer import StimWriter
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.devices.readings import keys_and_widths
from cirq_sparse_noise.models.base import model_arrays, model_from_arrays
from cirq_sparse_noise.models.exports import PAULI_GATES
from cirq_sparse_noise.models.forms import PauliLindbladModel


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
        self._layer = Layer.written_as([cirq.Moment(op) for op in self.operations])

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

    def _with_measurement_key_mapping_(self, key_map: Mapping[str, str]) -> NoisyMeasurementGate:
        return self._rekeyed(cirq.with_measurement_key_mapping, key_map)

    def _with_key_path_(self, path: tuple[str, ...]) -> NoisyMeasurementGate:
        return self._rekeyed(cirq.with_key_path, path)

    def _with_key_path_prefix_(self, prefix: tuple[str, ...]) -> NoisyMeasurementGate:
        return self._rekeyed(cirq.with_key_path_prefix, prefix)

    def _with_rescoped_keys_(
        self, path: tuple[str, ...], bindable_keys: frozenset[cirq.MeasurementKey]
    ) -> NoisyMeasurementGate:
        return self._rekeyed(cirq.with_rescoped_keys, path, bindable_keys)

    def _rekeyed(self, change: Callable[..., Any], *arguments: Any) -> NoisyMeasurementGate:
        operations = (
            change(op, *arguments) if cirq.is_measurement(op) else op for op in self.operations
        )
        return NoisyMeasurementGate(operations, self.errors)

    def _act_on_(self, sim_state: cirq.SimulationStateBase, qubits: Sequence[cirq.Qid]) -> bool:
        # Every simulator follows one trajectory through a measurement, so one draw is exact.
        rng = np.random.default_rng(sim_state[qubits[0]].prng.randint(1 << 31, size=4))
        error, own = self.errors.sample_errors(1, seed=rng), self.errors.qubits
        (before,), (after,) = on_records_and_state(error, self._layer, own)
        # An X before the measurement flips the record. It is undone afterwards, unless by a reset.
        after = after ^ (before & [qubit not in self._layer.reset for qubit in own])
        for operation in (*_paulis(before, qubits), *self._on(qubits), *_paulis(after, qubits)):
            cirq.act_on(operation, sim_state)
        return True

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
        """The same in plain channels and measurements, with helpers that start and end in |0>."""
        codes, rates = model_arrays(self.errors)
        is_early, paulis = around_measurement(codes, self._layer, self.errors.qubits)
        helped = np.flatnonzero(paulis[:, len(qubits) :].any(axis=0))
        helpers = [_Helper(qubits[i]) for i in helped.tolist()]
        paulis = paulis[:, [*range(len(qubits)), *(len(qubits) + helped)]]

        def noise(chosen: np.ndarray) -> cirq.Operation:
            targets = (*qubits, *helpers)
            errors = model_from_arrays(PauliLindbladModel, paulis[chosen], rates[chosen], targets)
            return errors.as_operation()

        yield noise(is_early)
        yield from self._on(qubits)
        for helper in helpers:
            yield from (cirq.CNOT(helper, helper.qubit), cirq.reset(helper))
        yield noise(~is_early)

    def _on(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        """Its operations, on the qubits that the gate is applied to."""
        actual = dict(zip(self.errors.qubits, qubits, strict=True))
        return [operation.transform_qubits(actual) for operation in self.operations]

    def _stim_conversion_(
        self,
        edit_circuit: stim.Circuit,
        edit_measurement_key_lengths: list[tuple[str, int]],
        targets: list[int],
        **_: Any,
    ) -> None:
        writer, (codes, rates) = StimWriter(self.errors.qubits, targets), model_arrays(self.errors)
        before, after = writer.errors(self._layer, codes, chances(rates))
        lines = [before, *writer.operations(self.operations), after]
        edit_circuit.append_from_stim_program_text("\n".join(lines))
        edit_measurement_key_lengths += keys_and_widths(self.operations)

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> list[str]:
        names = {(True, True): "MR", (True, False): "M", (False, True): "R", (False, False): "wait"}
        measured, reset = self._layer.measured, self._layer.reset
        return [f"Noisy({names[q in measured, q in reset]})" for q in self.errors.qubits]

    def _json_dict_(self) -> dict[str, Any]:
        return {"operations": self.operations, "errors": self.errors}

    def __repr__(self) -> str:
        return f"{__name__}.NoisyMeasurementGate({list(self.operations)!r}, {self.errors!r})"


class _Helper(cirq.Qid):
    """The helper of a qubit. Cirq sorts qubits by the name of their class, so these come last."""

    def __init__(self, qubit: cirq.Qid) -> None:
        self.qubit = qubit

    @property
    def dimension(self) -> int:
        return 2

    def _comparison_key(self) -> cirq.Qid:
        return self.qubit

    def __repr__(self) -> str:
        return f"helper({self.qubit})"


def _paulis(codes: np.ndarray, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    return [PAULI_GATES[int(codes[i])].on(qubits[i]) for i in np.flatnonzero(codes).tolist()]
