"""Two devices with two layers of CZ gates each, on which both tools of `peer_layers` run.

They share no code with either tool. A circuit is rows of single-qubit Cliffords, with a moment of
CZ gates between each two. The second layer is followed by its own noise, and every other moment of
CZ gates by the first layer's.
"""

from __future__ import annotations

import abc
import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np
import stim

from benchmarks.peer import FAR_RATE, HEAVY_RATE, HEAVY_WEIGHTS, PAIR, READOUT, SINGLE
from benchmarks.peer_driver import misread, stim_errors
from benchmarks.tiles import rotation
from benchmarks.whole_circuit import transfer

Pairs = tuple[tuple[int, int], ...]

# The range of each qubit's chance to start in 1.
PREPARATION = 0.001, 0.006

# Deviations of the stray angles, in radians. With a gate on the first two qubits of three, they
# are phases, a swap, a drive that does not commute with them, and crosstalk to the third.
ANGLES = {"ZII": 0.03, "IZI": 0.03, "IIZ": 0.03, "ZZI": 0.015, "IZZ": 0.015, "XII": 0.015}
ANGLES |= {"XXI": 0.012, "YYI": 0.012}

_NAMES = [
    name for name, gate in stim.gate_data().items() if gate.is_unitary and gate.is_single_qubit_gate
]
_TRANSFERS = np.rint([transfer([stim.gate_data(name).unitary_matrix]) for name in _NAMES])


@functools.cache
def clifford_index(gate: cirq.Gate) -> int:
    """The number that stands for a single-qubit Clifford in a row."""
    return _index(transfer([cirq.unitary(gate)]))


def _index(matrix: np.ndarray) -> int:
    (found,) = np.flatnonzero(np.abs(_TRANSFERS - matrix).max(axis=(1, 2)) < 1e-4)
    return int(found)


IDENTITY = _index(np.eye(4))
# THEN[a, b] is a followed by b.
THEN = np.array([[_index(b @ a) for b in _TRANSFERS] for a in _TRANSFERS], np.uint8)


class Chip(abc.ABC):
    """Separate lines of qubits, with a layer on their even couplers and one on their odd ones.

    Each layer has X, Y and Z on every qubit, two errors on each gate's pair, and ZZ on the other
    couplers, at the rates of the study `peer`. That lies exactly in the peer's model.

    Attributes:
        rates: For each layer, the Lindblad rate of each label.
        coherent: Whether the twirls of one circuit differ by more than their ideal outcome.
    """

    coherent: bool

    def __init__(self, lines: int, length: int, rng: np.random.Generator) -> None:
        # An empty row between the lines keeps this package from pairing qubits across them.
        self.qubits = [q for i in range(lines) for q in cirq.GridQubit.rect(1, length, top=2 * i)]
        self.width, self._place = lines * length, {q: i for i, q in enumerate(self.qubits)}
        self.couplers = tuple((i, i + 1) for i in range(self.width) if (i + 1) % length)
        self.layers = tuple(
            tuple(pair for pair in self.couplers if pair[0] % length % 2 == odd) for odd in (0, 1)
        )
        self.rates = [self._neighbour_rates(layer, rng) for layer in self.layers]
        self._preparation = rng.uniform(*PREPARATION, self.width)
        self._seen: dict[int, tuple[Any, Any, int | None]] = {}

    @abc.abstractmethod
    def sample(
        self, rows: np.ndarray, moments: Sequence[Pairs], shots: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The true bits (circuits, shots, n) after rows (circuits, len(moments) + 1, n)."""

    def expectation(self, circuit: cirq.Circuit, observable: cirq.PauliString) -> float:
        """The exact mean over all twirls, with readout error, of a Pauli that is ideally 1."""
        codes = [" XYZ".index(str(observable.get(qubit, " "))) for qubit in self.qubits]
        return self._decay(*self.read(circuit), codes) * (1 - sum(READOUT)) ** len(observable)

    def read(self, circuit: Iterable[cirq.Moment]) -> tuple[np.ndarray, list[Pairs]]:
        """A circuit's rows and its moments of CZ gates."""
        rows, moments, seen = [np.full(self.width, IDENTITY)], [], self._seen
        for moment in circuit:
            row, pairs = [IDENTITY] * self.width, []
            for operation in moment.operations:
                _, places, gate = seen.get(id(operation)) or self._parsed(operation)
                if gate is None:
                    pairs.append(places)
                else:
                    row[places[0]] = gate
            rows[-1] = THEN[rows[-1], row]
            if pairs:
                rows.append(np.full(self.width, IDENTITY))
                moments.append(tuple(sorted(pairs)))
        return np.array(rows), moments

    def places(self, operation: cirq.Operation) -> list[int]:
        """The positions of its qubits."""
        return [self._place[qubit] for qubit in operation.qubits]

    @abc.abstractmethod
    def _decay(self, rows: np.ndarray, moments: Sequence[Pairs], codes: Sequence[int]) -> float:
        """`expectation` without readout error, for a Pauli with these letters."""

    def _parsed(self, operation: cirq.Operation) -> tuple[Any, Any, int | None]:
        # Hashing is slow, so an operation is known by its identity, and kept to keep that unique.
        places = tuple(sorted(self.places(operation)))
        if len(places) > 1 and operation.gate != cirq.CZ:
            raise ValueError(f"The device cannot run {operation}.")
        gate = clifford_index(operation.gate) if len(places) == 1 else None
        return self._seen.setdefault(id(operation), (operation, places, gate))

    def _label(self, qubits: Sequence[int], letters: Sequence[str]) -> str:
        placed = dict(zip(qubits, letters, strict=True))
        return "".join(placed.get(i, "I") for i in range(self.width))

    def _neighbour_rates(self, layer: Pairs, rng: np.random.Generator) -> dict[str, float]:
        singles = [self._label([i], letter) for i in range(self.width) for letter in "XYZ"]
        pairs = [self._label(pair, "ZZ") for pair in self.couplers if pair not in layer]
        for pair in layer:
            chosen = rng.choice(list(itertools.product("XYZ", repeat=2)), 2, replace=False)
            pairs += [self._label(pair, letters) for letters in chosen]
        return {
            label: float(rng.lognormal(np.log(median), spread))
            for labels, (median, spread) in ((singles, SINGLE), (pairs, PAIR))
            for label in labels
        }


class PauliLine(Chip):
    """One line with Pauli noise, run by Stim. `hidden` adds far pairs and heavy errors."""

    coherent = False

    def __init__(self, length: int, seed: int, *, hidden: bool = False) -> None:
        rng = np.random.default_rng([seed, 0])
        super().__init__(1, length, rng)
        far = [(i, j) for i, j in itertools.combinations(range(length), 2) if j - i > 3]
        for rates in self.rates if hidden else ():
            for qubits in rng.choice(far, 4, replace=False):
                rates[self._label(qubits, rng.choice(list("XYZ"), 2))] = FAR_RATE
            for weight in HEAVY_WEIGHTS:
                qubits = rng.choice(length, weight, replace=False)
                rates[self._label(qubits, rng.choice(list("XYZ"), weight))] = HEAVY_RATE
        self._noises = [stim.Circuit(stim_errors(rates)) for rates in self.rates]
        self._start = stim.Circuit(
            "\n".join(f"X_ERROR({p}) {i}" for i, p in enumerate(self._preparation))
        )
        self._gates = np.array([[f"{name} {i}" for i in range(length)] for name in _NAMES], object)

    def sample(
        self, rows: np.ndarray, moments: Sequence[Pairs], shots: int, rng: np.random.Generator
    ) -> np.ndarray:
        bits = []
        for own in rows:
            program = self._program(own, moments)
            program.append("M", range(self.width))
            bits.append(program.compile_sampler(seed=int(rng.integers(2**63))).sample(shots))
        return np.array(bits)

    def _decay(self, rows: np.ndarray, moments: Sequence[Pairs], codes: Sequence[int]) -> float:
        program = self._program(rows, moments)
        program.append("MPP", stim.PauliString(codes))
        program.append("DETECTOR", [stim.target_rec(-1)])
        errors = (line for line in program.detector_error_model() if line.type == "error")
        return float(np.prod([1 - 2 * error.args_copy()[0] for error in errors]))

    def _program(self, rows: np.ndarray, moments: Sequence[Pairs]) -> stim.Circuit:
        program, (*before, last) = self._start.copy(), self._gates[rows, range(self.width)].tolist()
        for row, pairs in zip(before, moments, strict=True):
            program.append_from_stim_program_text("\n".join([*row, _stim_layer(pairs)]))
            program += self._noises[pairs == self.layers[1]]
        program.append_from_stim_program_text("\n".join(last))
        return program


@functools.cache
def _stim_layer(pairs: Pairs) -> str:
    return "CZ " + " ".join(f"{a} {b}" for a, b in pairs)


class RotatingLines(Chip):
    """Lines of three qubits, with a stray unitary before the Pauli noise of each layer.

    A line's state is its 64 Pauli coefficients, so every twirl is simulated exactly.
    """

    coherent = True

    def __init__(self, width: int, seed: int) -> None:
        rng, lines = np.random.default_rng([seed, 0]), width // 3
        super().__init__(lines, 3, rng)
        self._noises = [
            np.array([self._noise(line, odd, rng) for line in range(lines)]) for odd in (0, 1)
        ]
        fresh = [[1, 0, 0, 1 - 2 * p] for p in self._preparation]
        self._start = np.array([_product(fresh[3 * i : 3 * i + 3]) for i in range(lines)])
        self._steps: dict[tuple[Pairs, bool], np.ndarray] = {}

    def sample(
        self, rows: np.ndarray, moments: Sequence[Pairs], shots: int, rng: np.random.Generator
    ) -> np.ndarray:
        reading = _product([np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2] * 3)
        chances = self._evolved(rows, moments, twirled=False) @ reading.T
        draws = rng.random((*chances.shape[:2], shots), np.float32)
        outcomes = np.zeros(draws.shape, np.uint8)
        for edge in np.moveaxis(chances.cumsum(axis=2)[..., :-1], 2, 0):
            outcomes += draws >= edge[..., None]
        bits = outcomes.transpose(1, 2, 0)[..., None] & np.array([4, 2, 1], np.uint8) > 0
        return bits.reshape(len(rows), shots, self.width)

    def _decay(self, rows: np.ndarray, moments: Sequence[Pairs], codes: Sequence[int]) -> float:
        states = self._evolved(rows[None], moments, twirled=True)[:, 0]
        return abs(np.prod(states[range(len(states)), np.reshape(codes, (-1, 3)) @ [16, 4, 1]]))

    def _noise(self, line: int, odd: int, rng: np.random.Generator) -> np.ndarray:
        angles = {label[:: 1 - 2 * odd]: rng.normal(0, size) for label, size in ANGLES.items()}
        matrix = transfer([rotation(angles)])
        for label, rate in self.rates[odd].items():
            signs = np.rint(np.diag(_pauli_transfer(label[3 * line : 3 * line + 3])))
            matrix = np.exp(rate * (signs - 1))[:, None] * matrix
        return matrix

    def _evolved(self, rows: np.ndarray, moments: Sequence[Pairs], twirled: bool) -> np.ndarray:
        """(lines, circuits, 64)."""
        sources, signs = _row_actions()
        keys = (rows.reshape(*rows.shape[:2], -1, 3) @ [24**2, 24, 1]).transpose(1, 2, 0)
        states = np.repeat(self._start[:, None], len(rows), axis=1)
        starts = np.arange(0, states.size, 64).reshape(*states.shape[:2], 1)
        for key, pairs in zip(keys, [*moments, None], strict=True):
            states = states.take(starts + sources[key]) * signs[key]
            if pairs is not None:
                states = states @ self._step(pairs, twirled)
        return states

    def _step(self, pairs: Pairs, twirled: bool) -> np.ndarray:
        """(lines, 64, 64): the transposed transfer matrices of a noisy moment."""
        if (pairs, twirled) not in self._steps:
            ideal = np.array([np.eye(64)] * len(self._start))
            for a, b in pairs:
                ideal[a // 3] = _cz_transfer(a % 3, b - a // 3 * 3)
            noise = self._noises[pairs == self.layers[1]] * (np.eye(64) if twirled else 1)
            self._steps[pairs, twirled] = (noise @ ideal).transpose(0, 2, 1).copy()
        return self._steps[pairs, twirled]


def _product(factors: Sequence[Any]) -> np.ndarray:
    return functools.reduce(np.kron, factors)


@functools.cache
def _pauli_transfer(label: str) -> np.ndarray:
    return transfer([cirq.unitary(cirq.DensePauliString(label))])


@functools.cache
def _cz_transfer(a: int, b: int) -> np.ndarray:
    qubits = cirq.LineQubit.range(3)
    return transfer([cirq.Circuit(cirq.CZ(qubits[a], qubits[b])).unitary(qubit_order=qubits)])


@functools.cache
def _row_actions() -> tuple[np.ndarray, np.ndarray]:
    """(24³, 64): where each coefficient comes from under a row of three gates, and its sign."""
    source, sign = np.abs(_TRANSFERS).argmax(axis=2), _TRANSFERS.sum(axis=2)
    a, b, c, i, j, k = np.ix_(*[range(24)] * 3, *[range(4)] * 3)
    sources = 16 * source[a, i] + 4 * source[b, j] + source[c, k]
    signs = sign[a, i] * sign[b, j] * sign[c, k]
    return sources.reshape(-1, 64).astype(np.uint8), signs.reshape(-1, 64).astype(np.int8)


class ChipSampler(cirq.Sampler):
    """A chip as a Cirq sampler, which counts all that it is asked to run."""

    def __init__(self, chip: Chip, seed: int) -> None:
        self._chip, self._rng = chip, np.random.default_rng([seed, 1])
        self.circuits = self.shots = self.layers = 0

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> list[cirq.Result]:
        (measurement,), (rows, moments) = program[-1], self._chip.read(program.moments[:-1])
        (bits,) = self._chip.sample(rows[None], moments, repetitions, self._rng)
        bits = misread(bits, READOUT, self._rng)[:, self._chip.places(measurement)]
        self.circuits += 1
        self.shots += repetitions
        self.layers += repetitions * len(moments)
        measurements = {cirq.measurement_key_name(measurement): bits}
        return [cirq.ResultDict(params=cirq.ParamResolver(), measurements=measurements)]
