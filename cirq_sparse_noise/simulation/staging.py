"""A `CircuitNoise` on one circuit, as plain moments and the errors that follow each."""

from __future__ import annotations

import cirq
import numpy as np

from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.stages import StageErrors, on_records_and_state
from cirq_sparse_noise.circuits.propagation import X
from cirq_sparse_noise.models.base import model_from_arrays
from cirq_sparse_noise.models.forms import PauliLindbladModel
from cirq_sparse_noise.simulation.flips import Source


def staged(
    model: CircuitModel, circuit: cirq.AbstractCircuit
) -> tuple[tuple[cirq.Qid, ...], list[cirq.Moment], list[list[Source]]]:
    """The circuit's qubits, its moments once cut into the model's layers, and their errors.

    Raises:
        ValueError: If the circuit has a qubit or a layer that was not learned.
    """
    layered, stages = model.noise_of(circuit)
    distinct = {id(stage): stage for stage in stages}
    errors = {key: _sources(stage, layered.qubits) for key, stage in distinct.items()}
    preparation, *of_layers, readout = (errors[id(stage)] for stage in stages)
    rows = [cirq.Moment.from_ops(*row) for row in layered.singles]

    moments, sources = [cirq.Moment()], [preparation]
    for row, written, own in zip(rows[:-1], layered.written, of_layers, strict=True):
        moments += [row, *map(_as_gates, written)]
        sources += [*([] for _ in written), own]
    moments += [rows[-1], _as_gates(layered.readout)]
    return layered.qubits, moments, [*sources, readout, []]


def _sources(stage: StageErrors, qubits: tuple[cirq.Qid, ...]) -> list[Source]:
    """A stage's errors. Those of a measuring layer act on its records too."""
    codes, rates = stage.striking()
    if not len(rates):
        return []
    targets = np.arange(len(qubits))
    if stage.layer.measured:
        records, on_state = on_records_and_state(codes, stage.layer, qubits)
        flipped = np.flatnonzero(records.any(axis=0))
        codes = np.hstack([on_state, X * records[:, flipped]])
        targets = np.append(targets, len(qubits) + flipped)
    model = model_from_arrays(PauliLindbladModel, codes, rates, cirq.LineQubit.range(len(targets)))
    return [(model, tuple(targets.tolist()))]


def _as_gates(moment: cirq.Moment) -> cirq.Moment:
    """Without annotations, and with one gate for those that are Clifford only together."""
    return cirq.Moment.from_ops(
        *(
            cirq.MatrixGate(cirq.unitary(op)).on(*op.qubits) if op.gate is None else op
            for op in moment
            if op.qubits
        )
    )
