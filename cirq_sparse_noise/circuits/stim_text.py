"""Clifford gates, measurements and resets as lines of Stim."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import cirq
import numpy as np
import stim

from cirq_sparse_noise.circuits.cliffords import clifford_tables
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.operations import is_measurement, is_reset, is_wait, tableau_of

# What Stim writes in a tag for the characters that would end it.
_TAG_ESCAPES = str.maketrans({"\\": "\\B", "]": "\\C", "\n": "\\n", "\r": "\\r"})


def line(
    name: str, targets: Iterable[Any], tags: Iterable[Hashable] = (), numbers: str = ""
) -> str:
    """One instruction. Like stimcirq, it takes the first of some tags that is text."""
    tag = next((f"[{tag.translate(_TAG_ESCAPES)}]" for tag in tags if isinstance(tag, str)), "")
    return " ".join([f"{name}{tag}{f'({numbers})' if numbers else ''}", *map(str, targets)])


def operation_text(operation: cirq.Operation, indices: Sequence[int]) -> str:
    """An operation of a layer, whose qubits have these indices in Stim."""
    gate: Any = operation.gate
    if is_measurement(operation):
        masked = zip(gate.full_invert_mask(), indices, strict=True)
        return line("M", (f"!{i}" if inverted else i for inverted, i in masked), operation.tags)
    if is_reset(operation):
        return line("R", indices, operation.tags)
    if is_wait(operation):
        return ""
    return "\n".join(
        line(name, (indices[target] for target in targets), operation.tags)
        for name, targets in _stim_gates(operation.untagged)
    )


def cliffords_text(cliffords: np.ndarray, indices: np.ndarray) -> list[str]:
    """Single-qubit Cliffords (n,), numbered as in `cliffords`, on Stim's qubits `indices` (n,)."""
    names = clifford_tables().names
    return [line(names[kind], indices[cliffords == kind].tolist()) for kind in np.unique(cliffords)]


def noiseless(
    layers: Sequence[Layer], cliffords: np.ndarray, qubits: tuple[cirq.Qid, ...]
) -> stim.Circuit:
    """Rows of Cliffords (depth + 1, n) and layers in turn, without a readout."""
    lines = []
    for row, layer in zip(cliffords, [*layers, Layer()], strict=True):
        lines += [*cliffords_text(row, np.arange(len(qubits))), _layer_text(layer, qubits)]
    return stim.Circuit("\n".join(lines))


@functools.lru_cache(maxsize=256)
def _layer_text(layer: Layer, qubits: tuple[cirq.Qid, ...]) -> str:
    position = {qubit: i for i, qubit in enumerate(qubits)}
    operations = [*layer.gates, *layer.measurements("m"), *layer.resets]
    return "\n".join(operation_text(op, [position[q] for q in op.qubits]) for op in operations)


@functools.lru_cache(maxsize=1 << 14)
def _stim_gates(operation: cirq.Operation) -> list[tuple[str, list[int]]]:
    """A Clifford as one of Stim's gates if it is one, or else as several, on qubits from 0."""
    tableau: Any = tableau_of(operation)
    if name := _gate_names().get(str(tableau)):
        return [(name, list(range(len(tableau))))]
    return [(step.name, [t.value for t in step.targets_copy()]) for step in tableau.to_circuit()]


@functools.cache
def _gate_names() -> dict[str, str]:
    """The name of each of Stim's two-qubit gates, by the text of its tableau."""
    gates = stim.gate_data().items()
    return {str(g.tableau): name for name, g in gates if g.is_unitary and g.is_two_qubit_gate}
