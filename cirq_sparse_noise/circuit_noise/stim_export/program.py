"""A circuit with its learned noise, in Stim."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from typing import Any

import cirq
import numpy as np
import stim

from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.stages import chances
from cirq_sparse_noise.circuit_noise.stim_export.matchable import amended_errors
from cirq_sparse_noise.circuit_noise.stim_export.writer import StimWriter
from cirq_sparse_noise.circuits.cliffords import clifford_tables
from cirq_sparse_noise.circuits.detectors import Annotation, Parities, Symptoms, read_annotations
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.merging import clifford_index
from cirq_sparse_noise.circuits.stim_text import line


def to_stim(
    model: CircuitModel,
    circuit: cirq.AbstractCircuit,
    detectors: Parities = (),
    observables: Parities = (),
    *,
    for_matching: bool = False,
) -> stim.Circuit:
    """As `CircuitNoise.to_stim`. Stim's qubit i is the circuit's i-th, sorted."""
    layered, stages = model.noise_of(circuit)
    cliffords, notes = layered.cliffords(), read_annotations(layered, detectors, observables)
    writer = StimWriter(layered.qubits, range(len(layered.qubits)))

    of_stage = {}
    for stage in {id(stage): stage for stage in stages}.values():
        codes, rates = stage.striking()
        of_stage[id(stage)] = writer.errors(stage.layer, codes, chances(rates))
    errors = [of_stage[id(stage)] for stage in stages]
    if notes:
        amended = amended_errors(stages, Symptoms(layered, notes), for_matching=for_matching)
        for index, (codes, rates) in amended.items():
            errors[index] = writer.errors(stages[index].layer, codes, chances(rates))

    following = collections.defaultdict(list)
    for note in notes:
        following[note.position].append(note)
    bit_rows, _ = layered.measured_bits

    def annotations(position: int) -> Iterator[str]:
        measured = int(np.searchsorted(bit_rows, position, side="right"))
        return (_annotation(note, measured) for note in following[position])

    def singles(row: int) -> list[str]:
        return ["TICK", *writer.singles(layered.singles[row], cliffords[row]), "TICK"]

    lines = [*writer.coordinates(), *errors[0], *annotations(-1), *singles(0)]
    for position, moments in enumerate(layered.written):
        before, after = errors[position + 1]
        lines += [before, *writer.operations(op for moment in moments for op in moment), after]
        lines += [*annotations(position), *singles(position + 1)]
    lines += [*errors[-1], *writer.operations(layered.readout), *annotations(len(layered.layers))]
    return stim.Circuit("\n".join([*lines, *_closing(layered)]))


def _annotation(note: Annotation, measured: int) -> str:
    """An annotation that stands after so many measured bits."""
    targets = (f"rec[{bit - measured}]" for bit in note.bits)
    return line(note.name, targets, note.tags, ", ".join(repr(float(a)) for a in note.arguments))


def _closing(layered: LayeredCircuit) -> Iterator[str]:
    """The gates after the readout. They change no record, so any that Stim lacks are left out."""
    operation: Any
    for operation in (*layered.readout_bases, *layered.closing):
        if (index := clifford_index(operation.gate)) is not None:
            yield line(clifford_tables().names[index], [layered.qubits.index(operation.qubits[0])])
