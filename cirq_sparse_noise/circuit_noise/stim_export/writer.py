"""A layer's operations and errors as lines of Stim."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.circuit_noise.stages import around_measurement
from cirq_sparse_noise.circuits.cliffords import clifford_tables
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.merging import (
    clifford_index,
    factors_of,
    is_sweep_pauli,
    product,
    without_sweep_bits,
)
from cirq_sparse_noise.circuits.stim_text import cliffords_text, line, operation_text

# Stim takes a channel's chances from one, so would round away the rarest errors and their edges.
_LEAST_CASE = 1e-12


class StimWriter:
    """Writes lines of Stim for some qubits, which have these indices there.

    The helper qubits that `around_measurement` needs have the indices past all of those.

    An error on one qubit or within one gate is written as a Pauli channel with one case. Stim cuts
    those up for matching by their X and Z parts, as it does depolarizing noise. An `E` it cuts into
    any edges that fit, and so would join a code's X graph to its Z graph, with wrong weights.
    """

    def __init__(self, qubits: Sequence[cirq.Qid], indices: Iterable[int]) -> None:
        self._qubits, self._index = tuple(qubits), dict(zip(qubits, indices, strict=True))
        self._indices = np.array(list(self._index.values()), int)
        self._helpers = self._indices.max(initial=0) + 1 + np.arange(len(qubits))

    def coordinates(self) -> Iterable[str]:
        """Where the qubits of a grid or a line are."""
        for qubit, index in self._index.items():
            if isinstance(qubit, cirq.GridQubit):
                yield f"QUBIT_COORDS({qubit.row}, {qubit.col}) {index}"
            elif isinstance(qubit, cirq.LineQubit):
                yield f"QUBIT_COORDS({qubit.x}) {index}"

    def singles(self, operations: Sequence[Any], cliffords: np.ndarray) -> list[str]:
        """Single-qubit gates on all the qubits, whose indices among the Cliffords are given.

        Stim's sweep bits add Paulis. Moved to the end of a gate, those are Paulis still.
        """
        lines, image = cliffords_text(cliffords, self._indices), clifford_tables().image
        for operation, index in zip(operations, self._indices.tolist(), strict=True):
            factors: Sequence[Any] = factors_of(operation.gate)
            for place, factor in enumerate(factors):
                if is_sweep_pauli(factor):
                    later = clifford_index(without_sweep_bits(product(factors[place:])))
                    if later is None:
                        raise ValueError(
                            f"circuit has a non-Clifford gate after {factor!r}, which Stim cannot "
                            "run. Give the sweep bit a value with cirq.resolve_parameters."
                        )
                    letter = "IXYZ"[image[later, "IXYZ".index(str(factor.pauli))]]
                    lines.append(f"C{letter} sweep[{factor.stim_sweep_bit_index}] {index}")
        return lines

    def operations(self, operations: Iterable[cirq.Operation]) -> list[str]:
        """Those of a layer or of the readout, without their annotations."""
        acting = (operation for operation in operations if operation.qubits)
        return [operation_text(op, [self._index[qubit] for qubit in op.qubits]) for op in acting]

    def errors(self, layer: Layer, codes: np.ndarray, chances: np.ndarray) -> tuple[str, str]:
        """The text before a layer and after it, for errors with codes (k, n) and chances (k,)."""
        is_early, paulis = around_measurement(codes, layer, self._qubits)
        helped = np.flatnonzero(paulis[:, len(self._qubits) :].any(axis=0))
        mending = [
            f"CX {self._helpers[i]} {self._indices[i]}\nR {self._helpers[i]}" for i in helped
        ]
        gates = {frozenset(self._index[qubit] for qubit in gate.qubits) for gate in layer.gates}
        before, after = (
            self._lines(paulis[own], chances[own], gates) for own in (is_early, ~is_early)
        )
        return "\n".join(before), "\n".join([*mending, *after])

    def _lines(
        self, codes: np.ndarray, chances: np.ndarray, gates: set[frozenset[int]]
    ) -> list[str]:
        rows, columns = np.nonzero(codes)
        letters = codes[rows, columns].tolist()
        targets = np.append(self._indices, self._helpers)[columns].tolist()
        edges = np.searchsorted(rows, np.arange(len(codes) + 1)).tolist()
        return [
            _error(chance, letters[start:end], targets[start:end], gates)
            for chance, start, end in zip(chances.tolist(), edges, edges[1:], strict=False)
        ]


def _error(
    chance: float, letters: list[int], targets: list[int], gates: set[frozenset[int]]
) -> str:
    is_local = len(targets) == 1 or (len(targets) == 2 and frozenset(targets) in gates)
    if is_local and chance > _LEAST_CASE:
        cases = ["0"] * 4 ** len(targets)
        cases[letters[-1] + 4 * sum(letters[:-1])] = repr(chance)
        return line(f"PAULI_CHANNEL_{len(targets)}", targets, numbers=",".join(cases[1:]))
    words = (f"{'IXYZ'[letter]}{i}" for letter, i in zip(letters, targets, strict=True))
    return line("E", words, numbers=repr(chance))
