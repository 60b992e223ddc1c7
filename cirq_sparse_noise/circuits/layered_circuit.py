"""A circuit as moments of single-qubit gates and layers in turn."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.merging import clifford_index
from cirq_sparse_noise.circuits.unrolling import named


@dataclasses.dataclass(frozen=True, eq=False)
class LayeredCircuit:
    """singles[0], layers[0], singles[1], ..., singles[depth], and then the readout.

    Attributes:
        qubits: The n qubits.
        singles: depth + 1 rows of n single-qubit operations, in the order of the qubits.
        layers: The depth layers, in order of time.
        written: Each layer's moments, with the circuit's own keys, tags and annotations.
        readout: The final measurements and their annotations. It may be empty.
        opening: The annotations that precede every measurement.
    """

    qubits: tuple[cirq.Qid, ...]
    singles: tuple[tuple[cirq.Operation, ...], ...]
    layers: tuple[Layer, ...]
    written: tuple[tuple[cirq.Moment, ...], ...]
    readout: cirq.Moment
    opening: tuple[cirq.Operation, ...] = ()

    @functools.cached_property
    def distinct(self) -> tuple[Layer, ...]:
        """The distinct layers, in order of first use."""
        return tuple(dict.fromkeys(self.layers))

    @functools.cached_property
    def measurements(self) -> list[tuple[int, cirq.Operation]]:
        """Each measurement in order, after its layer's position; the readout's is the depth."""
        firsts = [*(moments[0] for moments in self.written), self.readout]
        return [
            (position, operation)
            for position, moment in enumerate(firsts)
            for operation in moment
            if isinstance(operation.gate, cirq.MeasurementGate)
        ]

    def cliffords(self) -> np.ndarray:
        """The single-qubit gates as indices (depth + 1, n) of the 24 Cliffords.

        Raises:
            ValueError: If one is not a Clifford.
        """
        indices = np.zeros((len(self.singles), len(self.qubits)), np.uint8)
        for row, operations in zip(indices, self.singles, strict=True):
            found: list[Any] = [clifford_index(op.gate) for op in operations]  # type: ignore[arg-type]
            if None in found:
                raise ValueError(
                    f"circuit has a non-Clifford gate, {named(operations[found.index(None)])}, "
                    "and only Clifford circuits can be worked out at any width. Simulate "
                    "layered(circuit).with_noise(noise.as_noise_model()) instead."
                )
            row[:] = found
        return indices

    def circuit(self) -> cirq.Circuit:
        """The circuit in Cirq."""
        rows = [[cirq.Moment.from_ops(*row)] for row in self.singles]
        return self.assembled(rows, self.written, self.readout)

    def assembled(
        self,
        singles: Sequence[Sequence[cirq.Moment]],
        written: Sequence[Sequence[cirq.Moment]],
        readout: cirq.Moment,
    ) -> cirq.Circuit:
        """A circuit of this form, from the moments of each row, each layer and the readout."""
        moments = list(singles[0])
        if self.opening:
            moments[0] = cirq.Moment.from_ops(*moments[0], *self.opening)
        for layer, row in zip(written, singles[1:], strict=True):
            moments += [*layer, *row]
        return cirq.Circuit.from_moments(*moments, *([readout] if readout else []))
