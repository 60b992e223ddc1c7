"""Following Paulis through single-qubit Cliffords and layers in turn."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
import stim

from cirq_sparse_noise.circuits.cliffords import clifford_tables
from cirq_sparse_noise.circuits.layer import Layer, gate_tableau

X, Y, Z = map(np.uint8, (1, 2, 3))


@functools.lru_cache(maxsize=1024)
def collapsed(layer: Layer, qubits: tuple[cirq.Qid, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the qubits that a layer measures, in its order, and of those it resets."""
    position = {qubit: i for i, qubit in enumerate(qubits)}
    measured, reset = ([position[q] for q in part] for part in (layer.measured, layer.reset))
    return np.array(measured, np.intp), np.array(reset, np.intp)


def pulled_back(
    layers: Sequence[Layer],
    cliffords: np.ndarray,
    qubits: tuple[cirq.Qid, ...],
    final: np.ndarray,
    records: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """What k observables are sensitive to, at each place of a circuit where errors strike.

    Args:
        layers: The layers, in order of time.
        cliffords: Indices (depth + 1, n) of the gates before, between and after them.
        qubits: The n qubits.
        final: Codes (k, n) of the Paulis that are read out at the end.
        records: Bool (k, bits measured by the layers): the records that they are multiplied by.

    Returns:
        Codes (depth + 2, k, n) for preparation, each layer and readout. An error flips an
        observable if it anticommutes with that. On a measured qubit, X stands for the record.
        Also bool (k,): which observables have a fixed value without noise. The others average 0.
    """
    tables = clifford_tables()
    seen = np.zeros((len(layers) + 2, *final.shape), np.uint8)
    seen[-1] = Z * (final != 0)
    fixed, end = np.ones(len(final), bool), 0 if records is None else records.shape[1]
    codes = tables.image[tables.inverse[cliffords[-1]], final]
    for step, layer in reversed(list(enumerate(layers))):
        measured, reset = collapsed(layer, qubits)
        fixed &= _is_diagonal(codes[:, measured]) & _is_diagonal(codes[:, reset])
        seen[step + 1] = codes
        codes = layer.pull(codes, qubits)
        if records is not None:
            used, end = records[:, end - len(measured) : end], end - len(measured)
            seen[step + 1][:, measured] ^= X * used
            codes[:, measured] ^= Z * used
        codes = tables.image[tables.inverse[cliffords[step]], codes]
    seen[0] = codes
    return seen, fixed & _is_diagonal(codes)


def noiseless(
    layers: Sequence[Layer], cliffords: np.ndarray, qubits: tuple[cirq.Qid, ...]
) -> stim.Circuit:
    """The circuit for Stim, without its readout."""
    names, lines = clifford_tables().names, []
    for row, layer in zip(cliffords.tolist(), [*layers, Layer()], strict=True):
        lines += [f"{names[gate]} {i}" for i, gate in enumerate(row)]
        lines.append(_layer_text(layer, qubits))
    return stim.Circuit("\n".join(lines))


def _is_diagonal(codes: np.ndarray) -> np.ndarray:
    return ((codes == 0) | (codes == Z)).all(axis=1)


@functools.lru_cache(maxsize=256)
def _layer_text(layer: Layer, qubits: tuple[cirq.Qid, ...]) -> str:
    position = {qubit: i for i, qubit in enumerate(qubits)}
    lines = []
    for operation in layer.gates:
        tableau: Any = gate_tableau(operation.gate)
        for step in tableau.to_circuit():
            targets = (position[operation.qubits[t.value]] for t in step.targets_copy())
            lines.append(" ".join([step.name, *map(str, targets)]))
    for name, places in zip("MR", collapsed(layer, qubits), strict=True):
        lines += [f"{name} {i}" for i in places.tolist()]
    return "\n".join(lines)
