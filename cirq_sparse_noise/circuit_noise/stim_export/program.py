"""A circuit with its learned noise, in Stim."""

from __future__ import annotations

import collections
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np
import stim

from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.stages import chances, stages
from cirq_sparse_noise.circuit_noise.stim_export.matchable import matchable
from cirq_sparse_noise.circuits.cliffords import clifford_tables
from cirq_sparse_noise.circuits.detectors import Annotation, Parities, Symptoms, read_annotations
from cirq_sparse_noise.circuits.layer import Layer, gate_tableau, is_wait
from cirq_sparse_noise.circuits.layering import split

# Stim takes a channel's chances from one, so would round away the rarest errors and their edges.
_LEAST_CASE = 1e-12


def to_stim(
    model: CircuitModel,
    circuit: cirq.AbstractCircuit,
    detectors: Parities = (),
    observables: Parities = (),
) -> stim.Circuit:
    """`layered(circuit)` with the model's errors. Stim's qubit i is the circuit's i-th, sorted.

    Raises:
        ValueError: If the circuit is not Clifford, or has a layer that was not learned.
    """
    form = split(circuit)
    noise, cliffords = stages(model, form), form.cliffords()
    notes = read_annotations(form, detectors, observables)
    amended = matchable(noise, Symptoms(form, notes)) if notes else {}
    writer = StimWriter(form.qubits, range(len(form.qubits)))
    following = collections.defaultdict(list)
    for note in notes:
        following[note.position].append(note)
    texts = {}
    for stage in {id(stage): stage for stage in noise}.values():
        codes, rates = stage.striking()
        texts[id(stage)] = writer.errors(stage.layer, codes, chances(rates))
    lines, measured = list(writer.coordinates()), 0
    for index, moments in enumerate([(), *form.written, (form.readout,)]):
        stage = noise[index]
        errors = (
            writer.errors(stage.layer, *amended[index]) if index in amended else texts[id(stage)]
        )
        lines += writer.noisy(moments, errors, readout=index == len(noise) - 1)
        measured += sum(len(op.qubits) for m in moments[:1] for op in m if _measures(op))
        lines += (_annotation(note, measured) for note in following[index - 1])
        if index < len(cliffords):
            lines += ["TICK", *writer.singles(cliffords[index]), "TICK"]
    return stim.Circuit("\n".join(lines))


class StimWriter:
    """Writes lines of Stim for some qubits, which have these indices there.

    An error that flips a record strikes before the measurement. If it also flips the state that
    is left, it marks a helper qubit, whose index is past all the others, to do so afterwards.

    An error on one qubit or within one gate is written as a Pauli channel with one case. Stim cuts
    those up for matching by their X and Z parts, as it does depolarizing noise. An `E` it cuts into
    any edges that fit, and so would join a code's X graph to its Z graph, with wrong weights.
    """

    def __init__(self, qubits: Sequence[cirq.Qid], indices: Iterable[int]) -> None:
        self._index = dict(zip(qubits, indices, strict=True))
        self._indices = np.array(list(self._index.values()), int)
        self._first_helper = int(self._indices.max(initial=0)) + 1
        helpers = range(self._first_helper, self._first_helper + len(qubits))
        self._targets = np.append(self._indices, helpers)

    def coordinates(self) -> Iterable[str]:
        """Where the qubits of a grid or a line are."""
        for qubit, index in self._index.items():
            if isinstance(qubit, cirq.GridQubit):
                yield f"QUBIT_COORDS({qubit.row}, {qubit.col}) {index}"
            elif isinstance(qubit, cirq.LineQubit):
                yield f"QUBIT_COORDS({qubit.x}) {index}"

    def singles(self, cliffords: np.ndarray) -> list[str]:
        """A row of single-qubit Cliffords, given by their indices (n,)."""
        return [
            f"{clifford_tables().names[kind]} {_joined(self._indices[cliffords == kind])}"
            for kind in np.unique(cliffords)
        ]

    def errors(
        self, layer: Layer | None, codes: np.ndarray, chance: np.ndarray
    ) -> tuple[str, str, set[int]]:
        """The text before a layer and after it, and the positions of the helpers that it marks."""
        layer = layer or Layer()
        measured, reset = (
            np.array([qubit in among for qubit in self._index], bool)
            for among in (set(layer.measured), set(layer.reset))
        )
        records = (codes >= 2) & measured
        left = codes ^ records * np.uint8(3)
        early = records.any(axis=1)
        # An X before the measurement stays on a qubit that is not reset.
        marks = ((left == 1) ^ (records & ~reset)) & (measured | reset)
        first = np.hstack([np.where(measured | reset, records, left), marks]).astype(np.uint8)
        gates = {frozenset(map(self._index.get, gate.qubits)) for gate in layer.gates}
        before = self._lines(first[early], chance[early], gates)
        after = self._lines(left[~early], chance[~early], gates)
        return before, after, set(np.flatnonzero(marks[early].any(axis=0)).tolist())

    def noisy(
        self,
        moments: Iterable[cirq.Moment],
        errors: tuple[str, str, set[int]],
        *,
        readout: bool = False,
    ) -> list[str]:
        """A layer's operations among its errors. All of the readout's errors come first."""
        before, after, marked = errors
        body = [self._operation(op) for moment in moments for op in moment if op.qubits]
        if readout:
            return [after, *body]
        for place in sorted(marked):
            helper = self._first_helper + place
            body.append(f"CX {helper} {self._indices[place]}\nR {helper}")
        return [before, *body, after]

    def _lines(self, codes: np.ndarray, chance: np.ndarray, gates: set[frozenset[Any]]) -> str:
        rows, columns = np.nonzero(codes)
        letters, targets = codes[rows, columns].tolist(), self._targets[columns].tolist()
        edges = np.searchsorted(rows, np.arange(len(codes) + 1)).tolist()
        return "\n".join(
            _error(p, letters[start:end], targets[start:end], gates)
            for p, start, end in zip(chance.tolist(), edges, edges[1:], strict=False)
        )

    def _operation(self, operation: cirq.Operation) -> str:
        gate: Any = operation.gate
        indices = [self._index[qubit] for qubit in operation.qubits]
        if _measures(operation):
            pairs = zip(gate.full_invert_mask(), indices, strict=True)
            return f"M {_joined('!' * bool(inverted) + str(index) for inverted, index in pairs)}"
        if isinstance(gate, cirq.ResetChannel):
            return f"R {indices[0]}"
        return "" if is_wait(operation) else _template(gate).format(*indices)


def _error(
    chance: float, letters: list[int], targets: list[int], gates: set[frozenset[Any]]
) -> str:
    is_local = len(targets) == 1 or (len(targets) == 2 and frozenset(targets) in gates)
    if is_local and chance > _LEAST_CASE:
        cases = ["0"] * 4 ** len(targets)
        cases[letters[-1] + 4 * sum(letters[:-1])] = repr(chance)
        return f"PAULI_CHANNEL_{len(targets)}({','.join(cases[1:])}) {_joined(targets)}"
    words = (f"{'IXYZ'[letter]}{i}" for letter, i in zip(letters, targets, strict=True))
    return f"E({chance!r}) {_joined(words)}"


def _measures(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.MeasurementGate)


def _joined(items: Iterable[Any]) -> str:
    return " ".join(map(str, items))


@functools.lru_cache(maxsize=256)
def _template(gate: cirq.Gate) -> str:
    """Stim's text for a two-qubit Clifford, with {0} and {1} for its qubits."""
    tableau: Any = gate_tableau(gate)
    for name, known in stim.gate_data().items():
        if known.is_unitary and known.is_two_qubit_gate and known.tableau == tableau:
            return name + " {0} {1}"
    return "\n".join(
        _joined([step.name, *(f"{{{target.value}}}" for target in step.targets_copy())])
        for step in tableau.to_circuit()
    )


def _annotation(note: Annotation, measured: int) -> str:
    arguments = f"({', '.join(repr(float(a)) for a in note.arguments)})" if note.arguments else ""
    return f"{note.name}{arguments} {_joined(f'rec[{bit - measured}]' for bit in note.bits)}"
