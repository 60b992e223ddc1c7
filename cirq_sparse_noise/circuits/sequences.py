"""Twirled sequences as Cirq circuits, with the Pauli frame tracked in software.

A circuit is: a single-qubit layer; the basis's entangler, if any; `length` times a moment of
random Paulis and then the cycle; the entangler's inverse; a single-qubit layer; one measurement.
"""

from __future__ import annotations

import datetime
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from cirq_sparse_noise._support.arguments import checked_count
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.sizing import Growth
from cirq_sparse_noise.designs.cliffords import EXPONENTS, clifford_tables
from cirq_sparse_noise.designs.design import Design
from cirq_sparse_noise.designs.entangler import Entangler
from cirq_sparse_noise.devices.service import Service, service_for
from cirq_sparse_noise.devices.validation import check_gates
from cirq_sparse_noise.pauli.packed import pack, unpack

# AQT answers under this key whatever the circuit says, so every spelling uses it.
MEASUREMENT_KEY = "m"

# A global design has a few basis changes, all deep. Of a local design's many, the widest will do.
_SIZED_ENTANGLERS = 4


def random_paulis(seed: int, length: int, n: int) -> np.ndarray:
    """The codes (length + 2, n) that a stored seed stands for. They must never change.

    Row 0 follows the preparation, each later row but the last precedes a cycle, and the last
    gives the phase flips before the measurement.
    """
    return np.random.default_rng(seed).integers(4, size=(length + 2, n), dtype=np.uint8)


def sequence_service(
    design: Design,
    cycle: Cycle,
    gates: str,
    device: cirq.Device | None,
    *,
    sampler: object = None,
    max_repetitions: int | None = None,
    max_duration: cirq.Duration | datetime.timedelta | None = None,
) -> Service:
    """The service that is to run a design and a cycle, as `service_for` finds it."""
    entanglers = dict.fromkeys(basis._entangler for basis in design.bases) if device else {}
    layers = (layer.tolist() for e in entanglers for layer in e.layers if layer.ndim == 2)
    pairs = dict.fromkeys((i, j) for layer in layers for i, j in layer)
    return service_for(
        design.qubits,
        gates,
        device,
        operations=cycle.circuit.all_operations() if cycle.circuit else (),
        pairs=[(design.qubits[i], design.qubits[j]) for i, j in pairs],
        sampler=sampler,
        max_repetitions=max_repetitions,
        max_duration=max_duration,
    )


class CircuitBuilder:
    """Makes the circuits of one design and cycle, and reads their results.

    Args:
        design: The bases.
        cycle: The cycle, on the design's qubits. Its gates are never respelled.
        gates: The name of the spelling.
        device: The device that `check` validates against.
        service: The gates and limits, if they are not just those that `gates` and `device` give.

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
        service: Service | None = None,
    ) -> None:
        if cycle.qubits != design.qubits:
            raise ValueError("The cycle and the design must have the same qubits, in one order.")
        self.design, self.cycle, self.gates = design, cycle, gates
        self.service = service or sequence_service(design, cycle, gates, device)
        self._spelling = self.service.spelling
        self._positions = np.arange(len(design.qubits))
        self._cycle_moments = () if cycle.circuit is None else tuple(cycle.circuit.moments)
        self._readout = (
            [cirq.Moment(cirq.measure(*design.qubits, key=MEASUREMENT_KEY))]
            if self._spelling.measures
            else []
        )
        self._entangling: dict[Entangler, tuple[list[cirq.Moment], list[cirq.Moment]]] = {}
        self._symbolic: list[cirq.Moment] = []
        self._growths: dict[bool, Growth] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # The caches stay behind: they are far larger than what they are made from.
        options = functools.partial(CircuitBuilder, gates=self.gates, service=self.service)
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
            [self._moments(self._pauli_operations, twirl) for twirl in twirls],
            self._rotation_moments(last),
        )

    def sweep(
        self, experiment: int, length: int, outcomes: np.ndarray, seeds: Iterable[int]
    ) -> tuple[cirq.Circuit, cirq.Sweep]:
        """Several sequences as one parameterised circuit, and a sweep with a point for each.

        Point k resolves to `circuit(experiment, length, outcomes[k], seeds[k])`.

        Raises:
            ValueError: If the gates are not PhasedXZ, all at once.
        """
        if self._spelling.rotations != "phased_xz" or self._spelling.serial:
            raise ValueError(
                "Sweeps need gates='phased_xz', whose Paulis differ only in their exponents, and "
                "a device that takes those gates on all qubits at once. Leave out sweep=True."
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
        circuit = self._assemble(experiment, [first], [[twirl] for twirl in twirls], [last])
        return circuit, cirq.Zip(*points)

    def bits(self, result: cirq.Result) -> np.ndarray:
        """The measured bits of one circuit, as uint8 (shots, n) in the design's order.

        A service may return more shots than it was asked for, or fewer, or none.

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
        n = len(self._positions)
        if not len(values):
            return np.zeros((0, n), np.uint8)
        if values.shape[1:] != (n,):
            raise ValueError(
                f"The sampler returned measurements of shape {values.shape}, not (shots, {n}). "
                "It must give one row for each shot and one column for each qubit."
            )
        bits = _as_bits(values)
        if self._spelling.measures:
            return bits
        return bits[:, np.argsort(np.argsort(np.array(self.design.qubits, object)))]

    def check(self, lengths: Iterable[int], *, sweep: bool = False) -> None:
        """Raises ValueError if any circuit of these lengths, or any sweep, could not be run.

        A circuit must fit in memory, hold only the service's gates and keep to its limits.
        """
        longest = max(map(self._checked_length, lengths), default=0)
        growth = self.growth(sweep=sweep)
        if longest:
            growth.check(longest)

    def growth(self, *, sweep: bool = False) -> Growth:
        """The circuits' size at each length. Raises ValueError if the service refuses a gate."""
        if sweep not in self._growths:
            zeros = np.zeros((1, len(self._positions)), np.uint8)

            def sample(experiment: int, length: int) -> tuple[cirq.Circuit, Any]:
                if sweep:
                    return self.sweep(experiment, length, zeros, [0])
                return self.circuit(experiment, length, zeros[0], 0), None

            found = {basis._entangler: i for i, basis in enumerate(self.design.bases)}
            largest = sorted(found, key=lambda e: -sum(layer.size for layer in e.layers))
            experiments = [found[entangler] for entangler in largest[:_SIZED_ENTANGLERS]]
            order, service = self.cycle.order, self.service
            moments = self._distinct_moments() if service.device or service.objection else {}
            check_gates(service, moments, sample(experiments[0], order)[0])
            self._growths[sweep] = Growth(service, sample, experiments, order)
        return self._growths[sweep]

    def _distinct_moments(self) -> dict[str, list[cirq.Moment]]:
        """Moments that between them hold every operation that can occur, by their origin."""
        tables = [*self._pauli_operations, *self._clifford_operations]
        entanglers = dict.fromkeys(basis._entangler for basis in self.design.bases)
        changes = (m for e in entanglers for half in self._entangler_moments(e) for m in half)
        return {
            "twirl": [m for table in tables for row in table for m in self._spelling.moments(row)]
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
        layers = random_paulis(seed, length, n)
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
        twirls: Sequence[Sequence[cirq.Moment]],
        last: Sequence[cirq.Moment],
    ) -> cirq.Circuit:
        forward, back = self._entangler_moments(self.design.bases[experiment]._entangler)
        body = [moment for twirl in twirls for moment in (*twirl, *self._cycle_moments)]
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
        steps = (cirq.flatten_to_ops(step) for step in zip(*spelled, strict=True))
        return [moment for step in steps for moment in self._spelling.moments(step)]

    def _rotation_moments(self, cliffords: np.ndarray) -> list[cirq.Moment]:
        return self._moments(self._clifford_operations, cliffords)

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
