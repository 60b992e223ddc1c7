"""A circuit's detectors and logical observables, and which errors flip them.

A detector is a set of measured bits whose parity is fixed when there is no noise. A symptom is a
Python int with a bit for each detector that is flipped, and then one for each observable.
"""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.operations import Tags
from cirq_sparse_noise.circuits.propagation import flip_tables, flipped_by

_INSTRUCTIONS = {
    "DetAnnotation": "DETECTOR",
    "CumulativeObservableAnnotation": "OBSERVABLE_INCLUDE",
    "ShiftCoordsAnnotation": "SHIFT_COORDS",
}

Parities = Iterable[Iterable[int]]


@dataclasses.dataclass(frozen=True)
class Annotation:
    """One of Stim's annotations.

    Attributes:
        name: Its instruction.
        arguments: Its coordinates, or the observable's index.
        bits: The measured bits that it includes, counted from the circuit's first.
        position: That of the layer which it follows: -1 before all, the depth for the readout.
        tags: Those of its operation.
    """

    name: str
    arguments: tuple[float, ...]
    bits: tuple[int, ...]
    position: int
    tags: Tags = ()


def read_annotations(
    layered: LayeredCircuit, detectors: Parities = (), observables: Parities = ()
) -> list[Annotation]:
    """The circuit's stimcirq annotations, and then some given as lists of measured bits.

    Raises:
        ValueError: If one refers to a measurement that there is not.
    """
    found, count = [], 0
    latest: dict[str, range] = {}
    firsts: list[Any] = [
        layered.opening,
        *(moments[0] for moments in layered.written),
        layered.readout,
    ]
    for position, operations in enumerate(firsts, -1):
        for operation in operations:
            if isinstance(operation.gate, cirq.MeasurementGate):
                latest[operation.gate.key] = range(count, count + len(operation.qubits))
                count += len(operation.qubits)
            elif type(operation.untagged).__name__ in _INSTRUCTIONS:
                note = _read(operation.untagged, latest, count, position)
                found.append(dataclasses.replace(note, tags=operation.tags))
    for bits in detectors:
        found.append(Annotation("DETECTOR", (), _checked(bits, count), len(layered.layers)))
    for index, bits in enumerate(observables, _observable_count(found)):
        checked = _checked(bits, count)
        found.append(Annotation("OBSERVABLE_INCLUDE", (index,), checked, len(layered.layers)))
    return found


class Symptoms:
    """What an error anywhere in a Clifford circuit flips.

    Attributes:
        detectors: The mask of a symptom's bits that are detectors.
        tables: Objects (depth + 2, n, 4): the symptom of each Pauli on each qubit after the
            preparation, after each layer, and before the readout. On a qubit that a layer
            measures, X stands for a flip of the state that is left, Z for one of the record.
    """

    def __init__(self, layered: LayeredCircuit, notes: list[Annotation]) -> None:
        count = sum(note.name == "DETECTOR" for note in notes)
        self.detectors = (1 << count) - 1
        records = _record_symptoms(layered, notes, count)
        final = records[-1][:, None] * np.array([0, 1, 1, 0], object)
        tables, _ = flip_tables(
            layered.layers, layered.cliffords(), layered.qubits, final, records[:-1]
        )
        self.tables = np.concatenate([tables, final[None]])

    def of(self, stage: int, codes: np.ndarray) -> list[int]:
        """The symptoms of errors with codes (k, n), at one of the tables' depth + 2 stages."""
        rows, columns = np.nonzero(codes)
        table = self.tables[stage]
        return flipped_by(table, rows, columns, codes[rows, columns], len(codes)).tolist()

    def size(self, symptom: int) -> int:
        """How many detectors a symptom has."""
        return (symptom & self.detectors).bit_count()


def _record_symptoms(
    layered: LayeredCircuit, notes: list[Annotation], detectors: int
) -> np.ndarray:
    """Objects (depth + 1, n): the symptom of a flip of each qubit's record, in each layer."""
    rows, columns = layered.measured_bits
    records, count = np.zeros((len(layered.layers) + 1, len(layered.qubits)), object), 0
    for note in notes:
        is_detector = note.name == "DETECTOR"
        symptom = 1 << (count if is_detector else detectors + int(note.arguments[0]))
        for bit in note.bits:
            records[rows[bit], columns[bit]] ^= symptom
        count += is_detector
    return records


def _read(note: Any, latest: dict[str, range], count: int, position: int) -> Annotation:
    name = _INSTRUCTIONS[type(note).__name__]
    if name == "SHIFT_COORDS":
        return Annotation(name, tuple(note.shift), (), position)
    if getattr(note, "pauli_keys", ()):
        raise ValueError(
            f"circuit has an observable that includes the Paulis {sorted(note.pauli_keys)}, "
            "which no device can report. Measure them, and include the measurements."
        )
    missing = [key for key in note.parity_keys if key not in latest]
    if missing := missing or [f"rec[{back}]" for back in note.relative_keys if -back > count]:
        raise ValueError(
            f"circuit has an annotation that refers to {missing[0]!r} before it is measured. "
            "Put it after that measurement, in the same cirq.Moment or a later one."
        )
    bits = [count + back for back in sorted(note.relative_keys)]
    bits += [bit for key in sorted(note.parity_keys) for bit in latest[key]]
    arguments = note.coordinate_metadata if name == "DETECTOR" else (note.observable_index,)
    return Annotation(name, tuple(arguments), tuple(bits), position)


def _observable_count(notes: list[Annotation]) -> int:
    indices = (int(note.arguments[0]) for note in notes if note.name == "OBSERVABLE_INCLUDE")
    return max(indices, default=-1) + 1


def _checked(bits: Any, count: int) -> tuple[int, ...]:
    listed: list[Any] = list(bits) if isinstance(bits, Iterable) else [None]
    if not all(isinstance(bit, numbers.Integral) and -count <= int(bit) < count for bit in listed):
        raise ValueError(
            f"A detector or observable is a list of measured bits, numbered from 0 to {count - 1} "
            f"in the order of measurement, not {bits!r:.80}."
        )
    return tuple(int(bit) % count for bit in listed)
