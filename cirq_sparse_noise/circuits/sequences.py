"""Twirled sequences as Cirq circuits, with the Pauli frame tracked in software.

A circuit is: a single-qubit layer; the basis's entangler, if any; `length` times a moment of
random Paulis and then the cycle; the entangler's inverse; a single-qubit layer; one measurement.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from cirq_sparse_noise._support.arguments import checked_count
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.designs.cliffords import EXPONENTS, clifford_tables
from cirq_sparse_noise.designs.design import Design
from cirq_sparse_noise.designs.entangler import Entangler
from cirq_sparse_noise.designs.pairings import checked_device
from cirq_sparse_noise.devices.spelling import checked_spelling
from cirq_sparse_noise.devices.validation import check_engine_limits, check_on_device
from cirq_sparse_noise.pauli.packed import pack, unpack

# AQT answers under this key whatever the circuit says, so every spelling uses it.
MEASUREMENT_KEY = "m"

# A circuit takes some 50 bytes an operation, so one of this size takes 500 MB.
OPERATION_LIMIT = 10**7


class CircuitBuilder:
    """Makes the circuits of one design and cycle, and reads their results.

    Args:
        design: The bases.
        cycle: The cycle, on the design's qubits.
        gates: The spelling: "phased_xz", "ionq" or "aqt". The cycle's gates are never respelled.
        device: The device that `check` validates against.

    Raises:
        ValueError: If the spelling is unknown, or the qubits do not suit it or the device.
    """

    def __init__(
        self,
        design: Design,
        cycle: Cycle,
        *,
        gates: str = "phased_xz",
        device: cirq.Device | None = None,
    ) -> None:
        if cycle.qubits != design.qubits:
            raise ValueError("The cycle and the design must have the same qubits, in one order.")
        self.design, self.cycle, self.gates = design, cycle, gates
        self.device = checked_device(device, design.qubits)
        self._spelling = checked_spelling(gates, design.qubits)
        self._positions = np.arange(len(design.qubits))
        self._cycle_moments = () if cycle.circuit is None else tuple(cycle.circuit.moments)
        self._readout = (
            [cirq.Moment(cirq.measure(*design.qubits, key=MEASUREMENT_KEY))]
            if self._spelling.measures
            else []
        )
        self._entangling: dict[Entangler, tuple[list[cirq.Moment], list[cirq.Moment]]] = {}
        self._symbolic: list[cirq.Moment] = []
        self._validated = False

    def __reduce__(self) -> tuple[Any, ...]:
        # The caches stay behind: they are far larger than what they are made from.
        options = functools.partial(CircuitBuilder, gates=self.gates, device=self.device)
        return options, (self.design, self.cycle)

    def circuit(self, experiment: int, length: int, outcome: np.ndarray, seed: int) -> cirq.Circuit:
        """One sequence.

        Args:
            experiment: The index of its basis in the design.
            length: Repetitions of the cycle, a positive multiple of its order.
            outcome: Bits (n,), which the circuit gives when there is no noise.
            seed: Fixes the random Paulis, which do not depend on the outcome.
        """
        first, *twirls, last = self._draw(experiment, length, outcome, seed)
        return self._assemble(
            experiment,
            self._rotation_moments(first),
            [self._moment(self._pauli_operations, twirl) for twirl in twirls],
            self._rotation_moments(last),
        )

    def sweep(
        self, experiment: int, length: int, outcomes: np.ndarray, seeds: Iterable[int]
    ) -> tuple[cirq.Circuit, cirq.Sweep]:
        """Several sequences as one parameterised circuit, and a sweep with a point for each.

        Point k resolves to `circuit(experiment, length, outcomes[k], seeds[k])`.

        Raises:
            ValueError: If the spelling is not "phased_xz".
        """
        if self.gates != "phased_xz":
            raise ValueError(
                f"Sweeps need gates='phased_xz', whose Paulis differ only in their exponents, "
                f"not gates={self.gates!r}. Run plain circuits instead."
            )
        draws = [
            self._draw(experiment, length, outcome, seed)
            for outcome, seed in zip(outcomes, seeds, strict=True)
        ]
        while len(self._symbolic) < length + 2:
            self._symbolic.append(self._symbolic_moment(len(self._symbolic)))
        first, *twirls, last = self._symbolic[: length + 2]
        exponents = np.array(EXPONENTS)[np.array(draws)].reshape(len(draws), -1)
        names = (name for layer in range(length + 2) for name in self._symbol_names(layer))
        points = map(cirq.Points, names, exponents.T.tolist())
        return self._assemble(experiment, [first], twirls, [last]), cirq.Zip(*points)

    def bits(self, result: cirq.Result, repetitions: int) -> np.ndarray:
        """The measured bits of one circuit, as uint8 (repetitions, n) in the design's order.

        Raises:
            TypeError: If the sampler returned something other than a result.
            ValueError: If the key, the shape or a value is wrong.
        """
        if not isinstance(result, cirq.Result):
            raise TypeError(f"The sampler returned {result!r:.80} in place of a cirq.Result.")
        if MEASUREMENT_KEY not in result.measurements:
            raise ValueError(
                f"The sampler returned the measurement keys {list(result.measurements)!r:.200}, "
                f"without the circuit's key {MEASUREMENT_KEY!r}. It must keep keys as they are."
            )
        values = np.asarray(result.measurements[MEASUREMENT_KEY])
        shape = (repetitions, len(self._positions))
        if values.shape != shape:
            raise ValueError(
                f"The sampler returned measurements of shape {values.shape}, not {shape}. "
                "It must give one row for each repetition and one column for each qubit."
            )
        bits = _as_bits(values)
        if self._spelling.measures:
            return bits
        return bits[:, np.argsort(np.argsort(np.array(self.design.qubits, object)))]

    def check(self, lengths: Iterable[int], *, sweep: bool = False) -> None:
        """Raises ValueError if any circuit of these lengths, or any sweep, could not be run.

        A circuit must fit in memory and pass the device's validation. For one of Google's
        devices, it must also serialise and keep to the Engine's limits.
        """
        order, n = self.cycle.order, len(self._positions)
        longest = max(map(self._checked_length, lengths), default=order)
        operations = longest * (n + sum(map(len, self._cycle_moments)))
        if operations > OPERATION_LIMIT:
            raise ValueError(
                f"A sequence of length {longest:,} on {n:,} qubits would have {operations:,} "
                f"operations; the limit is {OPERATION_LIMIT:,}. Use shorter lengths."
            )
        deepest = int(np.argmax([len(basis._entangler.layers) for basis in self.design.bases]))
        zeros = np.zeros((1, n), np.uint8)

        def sample(length: int) -> cirq.Circuit:
            if sweep:
                return self.sweep(deepest, length, zeros, [0])[0]
            return self.circuit(deepest, length, zeros[0], 0)

        shortest = sample(order)
        if self.device is None:
            return
        if not self._validated:
            check_on_device(self.device, self._distinct_moments(), shortest)
            self._validated = True
        check_engine_limits(self.device, sample, order, longest)

    def _distinct_moments(self) -> dict[str, list[cirq.Moment]]:
        """Moments that between them hold every operation that can occur, by their origin."""
        tables = [self._pauli_operations, *self._clifford_operations]
        entanglers = dict.fromkeys(basis._entangler for basis in self.design.bases)
        changes = (m for e in entanglers for half in self._entangler_moments(e) for m in half)
        return {
            "twirl": [cirq.Moment.from_ops(*row) for table in tables for row in table]
            + self._readout,
            "cycle": list(self._cycle_moments),
            "design": [m for m in changes if any(len(op.qubits) == 2 for op in m)],
        }

    def _checked_length(self, length: int) -> int:
        length, order = checked_count("length", length), self.cycle.order
        if length % order:
            raise ValueError(
                f"Lengths must be multiples of the cycle's order, {order}, and {length} is not. "
                f"Try {length + -length % order}."
            )
        return length

    def _draw(self, experiment: int, length: int, outcome: np.ndarray, seed: int) -> np.ndarray:
        """Clifford indices (length + 2, n): the first layer, each twirl, and the last layer."""
        length, tables = self._checked_length(length), clifford_tables()
        basis, n = self.design.bases[experiment], len(self._positions)
        outcome = np.asarray(outcome)
        if outcome.shape != (n,):
            raise ValueError(f"outcome must hold {n} bits, not an array of shape {outcome.shape}.")
        layers = np.random.default_rng(seed).integers(4, size=(length + 2, n), dtype=np.uint8)
        # All the Paulis, moved back to just after the preparation, flip each qubit on which they
        # anticommute with its axis.
        frame = basis._entangler.pulled_back(self._frame(layers[1:-1])) ^ layers[0]
        flipped = (frame != 0) & (frame != basis._axes)
        correction = (flipped ^ (outcome != 0)) ^ 3 * (layers[-1] & 1)
        preparation = tables.prepare[basis._axes]
        layers[0] = tables.then[preparation, layers[0]]
        layers[-1] = tables.then[tables.inverse[preparation], correction]
        return layers

    def _frame(self, twirls: np.ndarray) -> np.ndarray:
        """The Pauli, as codes (n,), that twirls (length, n) and their cycles amount to."""
        order, n = self.cycle.order, twirls.shape[1]
        # Twirls a whole order apart are moved alike by the cycles after them.
        folded = pack(np.bitwise_xor.reduce(twirls.reshape(-1, order, n), axis=0))
        frame = np.zeros_like(folded[:1])
        for twirl in folded:
            frame = self.cycle.step(frame ^ twirl)
        return unpack(frame, n)[0] ^ self.cycle.residue * (len(twirls) // order % 2)

    def _assemble(
        self,
        experiment: int,
        first: Sequence[cirq.Moment],
        twirls: Sequence[cirq.Moment],
        last: Sequence[cirq.Moment],
    ) -> cirq.Circuit:
        forward, back = self._entangler_moments(self.design.bases[experiment]._entangler)
        body = [moment for twirl in twirls for moment in (twirl, *self._cycle_moments)]
        return cirq.Circuit.from_moments(*first, *forward, *body, *back, *last, *self._readout)

    def _entangler_moments(
        self, entangler: Entangler
    ) -> tuple[list[cirq.Moment], list[cirq.Moment]]:
        """The moments of an entangler and of its inverse."""
        if entangler not in self._entangling:
            forward: list[cirq.Moment] = []
            back: list[cirq.Moment] = []
            for layer in entangler.layers:
                if layer.ndim == 2:
                    moments = undoing = self._cz_moments(layer)
                else:
                    moments = self._rotation_moments(layer)
                    undoing = self._rotation_moments(clifford_tables().inverse[layer])
                forward += moments
                back[:0] = undoing
            self._entangling[entangler] = forward, back
        return self._entangling[entangler]

    def _cz_moments(self, pairs: np.ndarray) -> list[cirq.Moment]:
        qubits = self.design.qubits
        spelled = [self._spelling.cz(qubits[i], qubits[j]) for i, j in pairs.tolist()]
        return [cirq.Moment(operations) for operations in zip(*spelled, strict=True)]

    def _rotation_moments(self, cliffords: np.ndarray) -> list[cirq.Moment]:
        return [self._moment(table, cliffords) for table in self._clifford_operations]

    def _moment(self, operations: np.ndarray, choices: np.ndarray) -> cirq.Moment:
        return cirq.Moment.from_ops(*operations[choices, self._positions].tolist())

    @functools.cached_property
    def _pauli_operations(self) -> np.ndarray:
        return self._operations(self._spelling.paulis)

    @functools.cached_property
    def _clifford_operations(self) -> list[np.ndarray]:
        return [self._operations(gates) for gates in self._spelling.cliffords]

    def _operations(self, gates: Sequence[cirq.Gate]) -> np.ndarray:
        """Objects (gates, n): each gate on each qubit, made once and shared by all circuits."""
        operations = (cirq.GateOperation(gate, (q,)) for gate in gates for q in self.design.qubits)
        return np.fromiter(operations, object).reshape(len(gates), -1)

    def _symbol_names(self, layer: int) -> list[str]:
        return [f"{name}{layer}_{i}" for i in range(len(self._positions)) for name in "xza"]

    def _symbolic_moment(self, layer: int) -> cirq.Moment:
        symbols = map(sympy.Symbol, self._symbol_names(layer))
        return cirq.Moment(
            cirq.PhasedXZGate(
                x_exponent=next(symbols),
                z_exponent=next(symbols),
                axis_phase_exponent=next(symbols),
            ).on(qubit)
            for qubit in self.design.qubits
        )


def _as_bits(values: np.ndarray) -> np.ndarray:
    """Zeros and ones of any dtype, as uint8."""
    if values.dtype.kind in "biu" and values.itemsize == 1:
        bits = values.view(np.uint8)
        if bits.max(initial=0) <= 1:
            return bits
    ones = values == 1
    if len(wrong := values[~(ones | (values == 0))]):
        raise ValueError(
            f"The sampler returned the measurement {wrong[:1].tolist()[0]!r}, which is neither 0 "
            "nor 1. It must give one bit for each qubit."
        )
    return ones.view(np.uint8)
