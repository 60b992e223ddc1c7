"""Moments as cached layers, with their single-qubit Paulis split off.

A component is the X or the Z part of one qubit: qubit q has the components 2q and 2q + 1.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np
import stim

from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.simulation.steps import Clifford, Instruction, Measure, steps_of

# An operation's entry holds the number of its steps above this bit, and 4 * qubit + code below.
_STEP_SHIFT = 32

# Operations and steps kept before starting afresh. They take up to about 200 MB.
_MAX_CACHED = 500_000


class Gates:
    """Clifford gates on distinct qubits.

    Attributes:
        circuit: The gates, for Stim.
        components: The components that they act on.
        members: The components that each of those turns into, one group after another.
        ends: Where each group ends.
    """

    def __init__(self, gates: Sequence[tuple[Clifford, tuple[int, ...]]]) -> None:
        self.circuit = stim.Circuit("\n".join(gate.template.format(*on) for gate, on in gates))
        self.components = np.array([2 * q + z for _, on in gates for q in on for z in (0, 1)])
        images = [(image, on) for gate, on in gates for image in gate.images]
        self.members = np.array([2 * on[c >> 1] + (c & 1) for image, on in images for c in image])
        self.ends = np.cumsum([len(image) for image, _ in images])


class MomentSteps:
    """The steps of one moment, in order, with its plain gates gathered into one stage."""

    def __init__(self, operations: Sequence[tuple[Instruction, ...]]) -> None:
        self.stages: list[Gates | Instruction] = []
        gates = []
        for steps in operations:
            for action, targets in steps:
                if not isinstance(action, Clifford):
                    self.stages.append((action, targets))
                elif len(steps) == 1:
                    gates.append((action, targets))
                else:
                    self.stages.append(Gates([(action, targets)]))
        if gates:
            self.stages.append(Gates(gates))
        self.measures = any(isinstance(step[0], Measure) for steps in operations for step in steps)


class CompiledMoment(NamedTuple):
    """A moment as a layer followed by Paulis, each given as 4 * qubit + code."""

    source: cirq.Moment
    layer: MomentSteps
    paulis: np.ndarray


class _Subcircuit(Exception):
    """The moment must be unrolled first."""


class Compiler:
    """Compiles moments on a fixed list of qubits, remembering operations and layers.

    Threads may share it: its caches only grow, and a race merely repeats some work.
    """

    def __init__(self, qubits: Sequence[cirq.Qid]) -> None:
        self.qubits = tuple(qubits)
        self._index = {qubit: i for i, qubit in enumerate(qubits)}
        # Operations are looked up by id, as hashing them is slow, and so must be kept alive.
        self._entries: dict[int, int] = {}
        self._alive: list[cirq.Operation] = []
        self._numbers: dict[tuple[Instruction, ...], int] = {(): 0}
        self._steps: dict[int, tuple[Instruction, ...]] = {}
        self._next_number = functools.partial(next, itertools.count(1))
        self._layers: dict[bytes, MomentSteps] = {}
        self._layer_steps = 0

    @property
    def is_full(self) -> bool:
        """Whether it holds so much that it should be replaced."""
        return len(self._alive) + self._layer_steps // 4 > _MAX_CACHED

    def compile(self, moments: Sequence[cirq.Moment]) -> list[CompiledMoment]:
        """The moments, with subcircuits unrolled. Raises KeyError for a qubit not in the list."""
        compiled = []
        for moment in moments:
            try:
                compiled.append(self._compile_moment(moment))
            except _Subcircuit:
                compiled += map(self._compile_moment, unrolled([moment]))
        return compiled

    def _compile_moment(self, moment: cirq.Moment) -> CompiledMoment:
        ops = moment.operations
        try:
            entries = np.fromiter(map(self._entries.__getitem__, map(id, ops)), np.int64, len(ops))
        except KeyError:
            entries = np.fromiter(map(self._entry, ops), np.int64, len(ops))
        numbers = entries >> _STEP_SHIFT
        numbers = numbers[numbers != 0]
        if (layer := self._layers.get(key := numbers.tobytes())) is None:
            layer = self._layers[key] = MomentSteps([self._steps[i] for i in numbers.tolist()])
            self._layer_steps += len(numbers)
        return CompiledMoment(moment, layer, entries & ((1 << _STEP_SHIFT) - 1))

    def _entry(self, op: cirq.Operation) -> int:
        if (entry := self._entries.get(id(op))) is not None:
            return entry
        if isinstance(op.untagged, cirq.CircuitOperation):
            raise _Subcircuit
        steps, code = steps_of(op, self._index)
        if (number := self._numbers.get(steps)) is None:
            number = self._next_number()
            self._steps[number] = steps
            self._numbers[steps] = number
        entry = number << _STEP_SHIFT | (4 * self._index[op.qubits[0]] + code if code else 0)
        self._alive.append(op)
        self._entries[id(op)] = entry
        return entry
