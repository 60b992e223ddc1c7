"""A circuit's learned noise as a Cirq noise model."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

import cirq

from cirq_sparse_noise._support.json import serializable
from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.circuit_noise.layer_model import LayerModel
from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.noisy_measurement import NoisyMeasurementGate
from cirq_sparse_noise.circuit_noise.stages import StageErrors
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.operations import is_measurement
from cirq_sparse_noise.layer_noise.stored import reading
from cirq_sparse_noise.models.base import model_from_arrays
from cirq_sparse_noise.models.forms import PauliLindbladModel
from cirq_sparse_noise.models.placement import is_virtual

FORMAT_VERSION = 1

# A device's model meets ever new layers. So many take some tens of MB on a whole chip.
_CACHED_LAYERS = 1000


@serializable
class CircuitNoiseModel(cirq.NoiseModel):
    """Cuts a circuit into a model's layers, and adds the model's errors to it.

    Preparation errors come first, each layer's follow it, and readout errors are flips just
    before the final measurement. A layer that was not learned is a ValueError.
    """

    _read_model: ClassVar[Callable[..., CircuitModel]] = LayerModel.from_stored

    def __init__(self, model: CircuitModel) -> None:
        self._model = model
        self._cache: dict[tuple[Any, ...], PauliLindbladModel] = {}

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        circuit = cirq.Circuit.from_moments(*moments)
        if not circuit.all_qubits():
            return list(circuit)
        is_continued = _continues_a_simulation()
        first = next(moment for moment in circuit if moment.qubits)
        starts_by_measuring = all(cirq.is_measurement(op) for op in first if op.qubits)
        only_measures = all(map(is_measurement, circuit.all_operations()))
        if is_continued and not only_measures:
            problem = (
                "DensityMatrixSimulator(noise=) cuts a circuit at its first measurement or symbol, "
                "and each part gets preparation errors, as does an initial_state. Give the "
                "simulator circuit.with_noise(noise.as_noise_model()) instead."
            )
            if starts_by_measuring:
                raise ValueError(problem)
            warnings.warn(problem, stacklevel=2)
        layered, (preparation, *of_layers, readout) = self._model.noise_of(circuit)
        qubits = layered.qubits
        ending = [*self._noise(readout, qubits, layered.readout.qubits), layered.readout]
        if is_continued and only_measures:
            return [ending]
        layers = [
            self._noisy_measurement(stage, written, qubits)
            if stage.layer.measured
            else [*unrolled(written), *self._noise(stage, qubits)]
            for stage, written in zip(of_layers, layered.written, strict=True)
        ]
        rows = [[cirq.Moment.from_ops(*row)] for row in layered.singles]
        noisy = layered.assembled(rows, layers, ending if layered.readout else [])
        return _with_noise_joined([*self._noise(preparation, qubits), *noisy])

    def _errors(
        self, stage: StageErrors, qubits: tuple[cirq.Qid, ...], *measured: Any
    ) -> PauliLindbladModel:
        key = stage.layer, stage.terms.tobytes(), qubits, *measured
        if key not in self._cache:
            if len(self._cache) >= _CACHED_LAYERS:
                self._cache.clear()
            self._cache[key] = model_from_arrays(PauliLindbladModel, *stage.striking(), qubits)
        return self._cache[key]

    def _noise(
        self, stage: StageErrors, qubits: tuple[cirq.Qid, ...], *measured: Any
    ) -> list[cirq.Moment]:
        """A moment of a stage's errors, if it has any. The readout's depend on what is measured."""
        errors = self._errors(stage, qubits, *measured)
        operation = errors.as_operation().with_tags(cirq.VirtualTag())
        return [cirq.Moment(operation)] if errors.fidelity < 1 else []

    def _noisy_measurement(
        self, stage: StageErrors, written: Sequence[cirq.Moment], qubits: tuple[cirq.Qid, ...]
    ) -> list[cirq.Moment]:
        operations = [op for moment in written for op in moment if op.qubits]
        gate = NoisyMeasurementGate(operations, self._errors(stage, qubits))
        # Annotations count back from where they stand, and they now follow all the measurements.
        later, notes = 0, []
        for operation in reversed(written[0].operations):
            if is_measurement(operation):
                later += len(operation.qubits)
            elif not operation.qubits:
                notes.append(_delayed(operation, later))
        return [cirq.Moment.from_ops(gate.on(*qubits), *reversed(notes), tags=written[0].tags)]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CircuitNoiseModel):
            return NotImplemented
        return self._json_dict_() == other._json_dict_()

    def __hash__(self) -> int:
        return hash((self._model.qubits, self._model.rates.tobytes()))

    def __repr__(self) -> str:
        layers, qubits = len(self._model.layers), len(self._model.qubits)
        return f"<noise model of {layers} layers on {qubits} qubits>"

    def _json_dict_(self) -> dict[str, Any]:
        model = self._model
        layers = [layer.circuit() for layer in model.layers]
        return {"version": FORMAT_VERSION, "qubits": model.qubits, "layers": layers, **model.stored}

    @classmethod
    def _from_json_dict_(cls, **stored: Any) -> CircuitNoiseModel:
        with reading(cls.__name__, stored, FORMAT_VERSION):
            layers = tuple(map(Layer.of, stored["layers"]))
            return cls(cls._read_model(stored, tuple(stored["qubits"]), layers))


def _continues_a_simulation() -> bool:
    """Whether the caller of `noisy_moments` is a simulator that has run part of a circuit already.

    DensityMatrixSimulator(noise=) runs a circuit's gates and then its readout, and asks the noise
    model about each as if it were a whole circuit. Nothing in that readout tells it from a circuit
    that only measures, which needs its preparation errors. Only the simulator's state does, as it
    is no longer |0...0>.
    """
    frame: Any = inspect.currentframe()
    caller = frame.f_back.f_back.f_locals
    if not isinstance(caller.get("self"), cirq.DensityMatrixSimulator) or "sim_state" not in caller:
        return False
    return bool(caller["sim_state"].create_merged_state().target_tensor.flat[0] != 1)


def _with_noise_joined(moments: Sequence[cirq.Moment]) -> list[list[cirq.Moment]]:
    """Each moment with its noise, which a simulator then takes as one step."""
    groups: list[list[cirq.Moment]] = []
    waiting: list[cirq.Moment] = []
    for moment in moments:
        if not is_virtual(moment):
            groups.append([*waiting, moment])
            waiting = []
        elif groups:
            groups[-1].append(moment)
        else:
            waiting.append(moment)
    return groups


def _delayed(note: Any, bits: int) -> cirq.Operation:
    """A stimcirq annotation that means the same after so many more bits are measured."""
    if not bits or not getattr(note.untagged, "relative_keys", None):
        return note
    fields = note.untagged._json_dict_()
    fields["relative_keys"] = [back - bits for back in fields["relative_keys"]]
    return type(note.untagged)(**fields).with_tags(*note.tags)
