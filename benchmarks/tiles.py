"""A chip of small separate tiles, each simulated exactly. It shares no code with the learner."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import scipy.linalg

MISREAD = 0.01, 0.03


def rotation(angles: Mapping[str, float]) -> np.ndarray:
    """The unitary exp(-i Σ angle P / 2), from labels and angles."""
    terms = (angle * cirq.unitary(cirq.DensePauliString(label)) for label, angle in angles.items())
    return scipy.linalg.expm(-0.5j * sum(terms))


def on_each(krauses: Sequence[np.ndarray], count: int) -> list[np.ndarray]:
    """The Kraus operators of one channel on each of so many qubits or qutrits."""
    return [functools.reduce(np.kron, each) for each in itertools.product(krauses, repeat=count)]


def leaking(chance: float, back: float, level: int = 1) -> list[np.ndarray]:
    """A qutrit that goes from `level` to 2 and returns. Twirled, it leaks at half the chance."""
    stays, up, down = np.eye(3), np.zeros((3, 3)), np.zeros((3, 3))
    stays[level, level], stays[2, 2] = np.sqrt([1 - chance, 1 - back])
    up[2, level], down[level, 2] = np.sqrt([chance, back])
    return [stays, up, down]


class Tile:
    """A few qubits, or qutrits whose third level escapes all gates and reads as 1.

    Args:
        qubits: In the order of the matrices.
        errors: Kraus operators of what follows a two-qubit gate or, if `idle`, every moment.
        background: Kraus operators of what follows every moment, after that.
    """

    def __init__(
        self,
        qubits: Sequence[cirq.Qid],
        errors: Sequence[np.ndarray],
        background: Sequence[np.ndarray],
        *,
        idle: bool = False,
    ) -> None:
        self.qubits, self._idle, self._size = tuple(qubits), idle, len(errors[0])
        self._errors, self._background = map(cirq.kraus_to_superoperator, (errors, background))
        levels = range(round(self._size ** (1 / len(qubits))))
        self._states = np.array(list(itertools.product(levels, repeat=len(qubits))))
        self._steps: dict[tuple[int, ...], tuple[Any, np.ndarray]] = {}

    def chances(self, moments: Sequence[Sequence[cirq.Operation]]) -> tuple[np.ndarray, np.ndarray]:
        """The bits (states, qubits) that each state reads as, and its probability."""
        state = np.eye(1, self._size**2, dtype=complex)[0]
        for operations in moments:
            state = self._step(operations) @ state
        chances = np.maximum(state[:: self._size + 1].real, 0)
        return (self._states > 0).astype(np.uint8), chances / chances.sum()

    def lindblad_rates(self, gate: cirq.Operation | None) -> dict[str, float]:
        """Of the exact twirl of a moment of Paulis and then the gate. For qubits only."""
        noise = self._step([])
        if gate is not None:
            ideal = self.unitary(gate)
            noise = self._step([gate]) @ noise @ np.kron(ideal, ideal.conj()).conj().T
        labels = list(map("".join, itertools.product("IXYZ", repeat=len(self.qubits))))
        strings = list(map(cirq.DensePauliString, labels))
        flat = [cirq.unitary(string).ravel() for string in strings]
        logs = np.log([np.vdot(p, noise @ p).real / self._size for p in flat])
        signs = np.array([[2 * cirq.commutes(a, b) - 1 for b in strings] for a in strings])
        return dict(list(zip(labels, signs @ logs / len(labels), strict=True))[1:])

    def _step(self, operations: Sequence[cirq.Operation]) -> np.ndarray:
        # The operations are kept with their matrix, so that the identities in the key stay unique.
        if (key := tuple(map(id, operations))) not in self._steps:
            unitary = functools.reduce(np.matmul, map(self.unitary, operations), np.eye(self._size))
            step = np.kron(unitary, unitary.conj())
            if self._idle or any(len(op.qubits) > 1 for op in operations):
                step = self._errors @ step
            self._steps[key] = operations, self._background @ step
        return self._steps[key][1]

    def unitary(self, operation: cirq.Operation) -> np.ndarray:
        """On the whole tile. It does nothing where one of its qubits has leaked."""
        own = np.array([qubit in operation.qubits for qubit in self.qubits])
        bits = self._states[:, [self.qubits.index(qubit) for qubit in operation.qubits]]
        inside = (bits < 2).all(axis=1)
        index = inside * (bits @ (1 << np.arange(own.sum()))[::-1])
        same_rest = (self._states[:, None, ~own] == self._states[:, ~own]).all(axis=2)
        acting = (
            cirq.unitary(operation)[np.ix_(index, index)] * same_rest * np.outer(inside, inside)
        )
        return acting + np.diag(~inside)


class TiledSampler(cirq.Sampler):
    """Runs circuits whose gates each lie within a tile, and misreads as `MISREAD` says."""

    def __init__(self, tiles: Sequence[Tile], seed: int) -> None:
        self.tiles, self._rng = tiles, np.random.default_rng(seed)
        self.qubits = sorted(qubit for tile in tiles for qubit in tile.qubits)
        self._homes = {qubit: i for i, tile in enumerate(tiles) for qubit in tile.qubits}

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> list[cirq.Result]:
        *moments, (measurement,) = program
        parts: list[list[list[cirq.Operation]]] = [[[] for _ in moments] for _ in self.tiles]
        for time, moment in enumerate(moments):
            for operation in moment:
                parts[self._homes[operation.qubits[0]]][time].append(operation)
        bits = np.zeros((repetitions, len(measurement.qubits)), np.uint8)
        for tile, own in zip(self.tiles, parts, strict=True):
            readings, chances = tile.chances(own)
            drawn = self._rng.choice(len(chances), repetitions, p=chances)
            bits[:, list(map(measurement.qubits.index, tile.qubits))] = readings[drawn]
        bits ^= self._rng.random(bits.shape) < np.take(MISREAD, bits)
        measurements = {cirq.measurement_key_name(measurement): bits}
        return [cirq.ResultDict(params=cirq.ParamResolver(), measurements=measurements)]
