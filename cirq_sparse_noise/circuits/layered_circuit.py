"""A circuit as moments of single-qubit gates and layers in turn."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.merging import clifford_index, without_sweep_bits
from cirq_sparse_noise.circuits.operations import Tags, described, is_measurement
from cirq_sparse_noise.circuits.reading import check_resolved


@dataclasses.dataclass(frozen=True, eq=False)
class LayeredCircuit:
    """singles[0], layers[0], singles[1], ..., singles[depth], and then the readout.

    Attributes:
        qubits: The n qubits.
        singles: depth + 1 rows of n single-qubit operations, in the order of the qubits.
        row_tags: For each row, the tags of the moments that its gates came from.
        layers: The depth layers, in order of time.
        written: Each layer's moments, with the circuit's own keys, tags and annotations.
        readout: The final measurements, along Z, and their annotations. It may be empty.
        readout_bases: For final measurements along X or Y, the gates that turn Z back to that axis.
        opening: The annotations that precede every measurement.
        closing: Single-qubit gates after the readout. See `cut_into_layers` for when there are any.
        find_repacked: Works out `is_repacked`, which can take longer than the cut itself.
        gate_depths: The number of layers with gates in the circuit's own moments, and here.
    """

    qubits: tuple[cirq.Qid, ...]
    singles: tuple[tuple[cirq.Operation, ...], ...]
    row_tags: tuple[Tags, ...]
    layers: tuple[Layer, ...]
    written: tuple[tuple[cirq.Moment, ...], ...]
    readout: cirq.Moment
    readout_bases: tuple[cirq.Operation, ...] = ()
    opening: tuple[cirq.Operation, ...] = ()
    closing: tuple[cirq.Operation, ...] = ()
    find_repacked: Callable[[], bool] = bool
    gate_depths: tuple[int, int] = (0, 0)

    @functools.cached_property
    def is_repacked(self) -> bool:
        """Whether the cut differs from the one that `twirled(circuit)` runs by default."""
        return self.find_repacked()

    def __getstate__(self) -> dict[str, Any]:
        # Another process needs the answer, and not all the steps that it comes from.
        return vars(self) | {"find_repacked": functools.partial(bool, self.is_repacked)}

    @functools.cached_property
    def distinct(self) -> tuple[Layer, ...]:
        """The distinct layers, in order of first use."""
        return tuple(dict.fromkeys(self.layers))

    @functools.cached_property
    def order(self) -> tuple[int, ...]:
        """The layers in order of time, as indices into `distinct`."""
        index = {layer: i for i, layer in enumerate(self.distinct)}
        return tuple(index[layer] for layer in self.layers)

    @property
    def full_readout(self) -> Layer:
        """A final measurement of all the qubits, with the tags that the circuit's own has."""
        return dataclasses.replace(Layer.written_as([self.readout]), measured=self.qubits)

    @functools.cached_property
    def measurements(self) -> list[tuple[int, cirq.Operation]]:
        """Each measurement in order, after its layer's position; the readout's is the depth."""
        firsts = [*(moments[0] for moments in self.written), self.readout]
        return [
            (row, op) for row, moment in enumerate(firsts) for op in moment if is_measurement(op)
        ]

    @functools.cached_property
    def measured_bits(self) -> tuple[np.ndarray, np.ndarray]:
        """For each measured bit in order, the positions of its layer and of its qubit."""
        position = {qubit: i for i, qubit in enumerate(self.qubits)}
        bits = [(row, position[q]) for row, op in self.measurements for q in op.qubits]
        rows, columns = np.array(bits, np.intp).reshape(-1, 2).T
        return rows, columns

    def cliffords(self) -> np.ndarray:
        """The single-qubit gates as indices (depth + 1, n) of the 24 Cliffords.

        Stim's sweep bits count as 0. They only add Paulis, which change no error's path.

        Raises:
            ValueError: If a gate is not a Clifford, or has any other symbol.
        """
        indices = np.zeros((len(self.singles), len(self.qubits)), np.uint8)
        for row, operations in zip(indices, self.singles, strict=True):
            found: list[Any] = [clifford_index(without_sweep_bits(op.gate)) for op in operations]
            if None in found:
                check_resolved([without_sweep_bits(op.gate) for own in self.singles for op in own])
                raise ValueError(
                    f"circuit has a non-Clifford gate, {described(operations[found.index(None)])}, "
                    "and only Clifford circuits can be worked out at any width. Simulate "
                    "circuit.with_noise(noise.as_noise_model()) instead."
                )
            row[:] = found
        return indices

    def circuit(self) -> cirq.Circuit:
        """The circuit in Cirq."""
        rows = [[cirq.Moment.from_ops(*row)] for row in self.singles]
        return self.assembled(rows, self.layer_moments, [self.readout] if self.readout else [])

    @functools.cached_property
    def layer_moments(self) -> list[list[cirq.Moment]]:
        """The moments in which each layer runs."""
        return [unrolled(moments) for moments in self.written]

    def assembled(
        self,
        rows: Sequence[Sequence[cirq.Moment]],
        layers: Sequence[Sequence[cirq.Moment]],
        readout: Sequence[cirq.Moment],
    ) -> cirq.Circuit:
        """This circuit with other moments for each row of gates, each layer and the readout."""
        tagged = [
            [moment.with_tags(*tags) for moment in row] if tags else list(row)
            for row, tags in zip(rows, self.row_tags, strict=True)
        ]
        if self.opening:
            first = tagged[0][0]
            tagged[0][0] = cirq.Moment.from_ops(*first, *self.opening, tags=first.tags)
        return alternating(tagged, layers, [*readout, *cirq.Circuit(self.closing)])


def alternating(
    rows: Sequence[Sequence[cirq.Moment]],
    layers: Sequence[Sequence[cirq.Moment]],
    ending: Sequence[cirq.Moment],
) -> cirq.Circuit:
    """The moments of rows[0], layers[0], rows[1], ..., rows[-1], and then of the ending."""
    moments = list(rows[0])
    for layer, row in zip(layers, rows[1:], strict=True):
        moments += [*layer, *row]
    return cirq.Circuit.from_moments(*moments, *ending)
