"""Rows of single-qubit gates as a service's moments, and the final measurement."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from cirq_sparse_noise.circuits.cliffords import EXPONENTS
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.devices.readings import MEASUREMENT_KEY, keys_and_widths, measured_bits
from cirq_sparse_noise.devices.spelling import Spelling


class CircuitWriter:
    """Writes rows of gates on some qubits. Each operation is made once, and shared by all rows.

    Args:
        spelling: The service's gates.
        qubits: The n qubits.
        readout: How they are all measured at the end. By default at once, without tags.
        key: The key of that measurement.

    Attributes:
        readout: The moment that measures every qubit, or none if the service adds its own.
    """

    def __init__(
        self,
        spelling: Spelling,
        qubits: Sequence[cirq.Qid],
        readout: Layer | None = None,
        key: str = MEASUREMENT_KEY,
    ) -> None:
        self._spelling, self.qubits = spelling, qubits
        self._positions = np.arange(len(qubits))
        self._symbolic: list[cirq.Moment] = []
        measuring = dataclasses.replace(readout or Layer(), measured=tuple(qubits))
        self._readout_keys = keys_and_widths(measuring.measurements(key))
        self.readout = list(measuring.moments(key)) if spelling.measures else []

    def paulis(self, codes: np.ndarray) -> list[cirq.Moment]:
        """The moments of a twirl with codes (n,)."""
        return self._moments(self._pauli_operations, codes)

    def cliffords(self, indices: np.ndarray) -> list[cirq.Moment]:
        """The moments of the Cliffords with indices (n,)."""
        return self._moments(self._clifford_operations, indices)

    def spelled(self, gate: cirq.Gate) -> tuple[cirq.Gate, ...]:
        """The gates, one a moment, of a PhasedXZGate. A product with symbols stays as it is."""
        if not isinstance(gate, cirq.PhasedXZGate):
            return (gate,)
        exponents: Any = gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent
        return self._spelling.rotation(*exponents)

    def row(self, spelled: Sequence[Sequence[cirq.Operation]]) -> list[cirq.Moment]:
        """The moments of any gates, given each qubit's operations as `spelled` writes them."""
        at_once = zip(*spelled, strict=True) if spelled else [()]
        return [moment for operations in at_once for moment in self._spelling.moments(operations)]

    def swept(self, draws: Sequence[np.ndarray]) -> tuple[list[list[cirq.Moment]], cirq.Sweep]:
        """Rows with symbols, and a sweep whose points give them each of the draws (rows, n).

        Raises:
            ValueError: If the gates are not PhasedXZ, all at once.
        """
        if self._spelling.rotations != "phased_xz" or self._spelling.serial:
            raise ValueError(
                "Sweeps need gates='phased_xz', whose Paulis differ only in their exponents, and "
                "a device that takes those gates on all qubits at once. Leave out sweep=True."
            )
        count = len(draws[0])
        if len(symbolic := self._symbolic) < count:
            more = map(self._symbolic_moment, range(len(symbolic), count))
            symbolic = self._symbolic = [*symbolic, *more]
        exponents = np.array(EXPONENTS)[np.array(draws)].reshape(len(draws), -1)
        names = (name for row in range(count) for name in self._symbol_names(row))
        points = map(cirq.Points, names, exponents.T.tolist())
        return [[moment] for moment in symbolic[:count]], cirq.Zip(*points)

    def distinct_moments(self) -> list[cirq.Moment]:
        """Moments that between them hold every operation that can be written."""
        tables = [*self._pauli_operations, *self._clifford_operations]
        rows = (row for table in tables for row in table)
        return [moment for row in rows for moment in self._spelling.moments(row)] + self.readout

    def bits(self, result: cirq.Result, midway: Sequence[tuple[str, int]] = ()) -> np.ndarray:
        """uint8 (shots, bits): those of the keys and widths `midway`, and then the readout's."""
        bits = measured_bits(result, [*midway, *self._readout_keys])
        if self._spelling.measures:
            return bits
        return bits[:, np.argsort(np.argsort(np.array(self.qubits, object)))]

    def _moments(self, tables: Sequence[np.ndarray], choices: np.ndarray) -> list[cirq.Moment]:
        rows = (table[choices, self._positions].tolist() for table in tables)
        return [moment for row in rows for moment in self._spelling.moments(row)]

    @functools.cached_property
    def _pauli_operations(self) -> list[np.ndarray]:
        return [self._operations(gates) for gates in self._spelling.paulis]

    @functools.cached_property
    def _clifford_operations(self) -> list[np.ndarray]:
        return [self._operations(gates) for gates in self._spelling.cliffords]

    def _operations(self, gates: Sequence[cirq.Gate]) -> np.ndarray:
        """Objects (gates, n): each gate on each qubit."""
        operations = (cirq.GateOperation(gate, (q,)) for gate in gates for q in self.qubits)
        return np.fromiter(operations, object).reshape(len(gates), -1)

    def _symbol_names(self, row: int) -> list[str]:
        return [f"{name}{row}_{i}" for i in range(len(self.qubits)) for name in "xza"]

    def _symbolic_moment(self, row: int) -> cirq.Moment:
        symbols = map(sympy.Symbol, self._symbol_names(row))
        return cirq.Moment(
            cirq.PhasedXZGate(
                x_exponent=next(symbols),
                z_exponent=next(symbols),
                axis_phase_exponent=next(symbols),
            ).on(qubit)
            for qubit in self.qubits
        )
