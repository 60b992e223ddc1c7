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

from cirq_sparse_noise._support.arguments import checked_count
from cirq_sparse_noise.circuits.cliffords import clifford_tables
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.devices.circuit_writer import CircuitWriter
from cirq_sparse_noise.devices.service import Service, service_for
from cirq_sparse_noise.devices.sizing import Growth
from cirq_sparse_noise.devices.validation import check_gates
from cirq_sparse_noise.experiments.builder import CliffordBuilder
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.designs.entangler import Entangler
from cirq_sparse_noise.experiments.rounds import Rounds
from cirq_sparse_noise.pauli.packed import pack, unpack

# Basis changes and measurement add about this many operations for each qubit.
_SPAM_OPERATIONS = 10

# A global design has a few basis changes, all deep. Of a local design's many, the widest will do.
_SIZED_ENTANGLERS = 4


def random_paulis(seed: int, length: int, n: int) -> np.ndarray:
    """The codes (length + 2, n) that a stored seed stands for. They must never change.

    Row 0 follows the preparation, each later row but the last precedes a cycle, and the last
    gives the phase flips before the measurement.
    """
    return np.random.default_rng(seed).integers(4, size=(length + 2, n), dtype=np.uint8)


def sequence_service(
    designs: Sequence[Design],
    cycles: Sequence[Cycle],
    gates: str,
    device: cirq.Device | None = None,
    **options: Any,
) -> Service:
    """The service for designs and cycles on the same qubits. The options are `service_for`'s."""
    operations = (op for cycle in cycles for moment in cycle.circuit or () for op in moment)
    pairs = _entangled_pairs(designs) if device else ()
    return service_for(
        designs[0].qubits, gates, device, operations=operations, pairs=pairs, **options
    )


def _entangled_pairs(designs: Sequence[Design]) -> list[tuple[cirq.Qid, cirq.Qid]]:
    """The pairs that take a CZ in some basis."""
    entanglers = dict.fromkeys(basis._entangler for design in designs for basis in design.bases)
    layers = (layer.tolist() for e in entanglers for layer in e.layers if layer.ndim == 2)
    pairs, qubits = dict.fromkeys((i, j) for layer in layers for i, j in layer), designs[0].qubits
    return [(qubits[i], qubits[j]) for i, j in pairs]


class SequenceBuilder(CliffordBuilder):
    """Makes the sequences of one design and cycle, and reads their results.

    An experiment is the index of a basis in the design, and a length is the repetitions of the
    cycle, a positive multiple of its order. The random Paulis do not depend on the outcome.

    Args:
        design: The bases.
        cycle: The cycle, on the design's qubits. Its gates are never respelled.
        gates: The name of the spelling.
        device: The device that `check` validates against.
        service: The gates and limits, if they are not just those that `gates` and `device` give.
        readout: The final measurement, if it has tags.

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
        readout: Layer | None = None,
    ) -> None:
        if cycle.qubits != design.qubits:
            raise ValueError("The cycle and the design must have the same qubits, in one order.")
        service = service or sequence_service([design], [cycle], gates, device)
        super().__init__(service, CircuitWriter(service.spelling, design.qubits, readout))
        self.design, self.cycle = design, cycle
        self._spelling, self._readout = service.spelling, readout
        self._positions = np.arange(len(design.qubits))
        self._cycle_moments = () if cycle.circuit is None else tuple(cycle.circuit.moments)
        self._rounds = Rounds(design, cycle) if cycle.collapsed else None
        if self._rounds and not self.service.measures_midway:
            raise ValueError(
                f"{self.service.name} measures only at the end of a circuit, so it cannot run a "
                "layer that measures or resets. Remove those steps."
            )
        self._entangling: dict[Entangler, tuple[list[cirq.Moment], list[cirq.Moment]]] = {}
        self._growths: dict[bool, Growth] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # The caches stay behind: they are far larger than what they are made from.
        options = functools.partial(SequenceBuilder, service=self.service, readout=self._readout)
        return options, (self.design, self.cycle)

    def operations(self, experiment: int, length: int) -> int:
        """Roughly those of a circuit."""
        n, in_a_cycle = len(self._positions), sum(map(len, self._cycle_moments))
        return length * (n * len(self._spelling.paulis) + in_a_cycle) + _SPAM_OPERATIONS * n

    def folded(
        self, bits: np.ndarray, experiment: int, length: int, outcome: np.ndarray
    ) -> np.ndarray:
        """One bit (shots, n) for each qubit, into which any rounds of measurement are folded."""
        return self._rounds.folded(bits, experiment, length, outcome) if self._rounds else bits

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
        entanglers = dict.fromkeys(basis._entangler for basis in self.design.bases)
        changes = (m for e in entanglers for half in self._entangler_moments(e) for m in half)
        return {
            "twirl": self._writer.distinct_moments(),
            "cycle": list(self._cycle(0)),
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
        paulis = random_paulis(seed, length, n)
        layers = paulis.copy()
        # All the Paulis, moved back to just after the preparation, flip each qubit on which they
        # anticommute with its axis.
        frame = basis._entangler.pulled_back(self._frame(layers[1:-1])) ^ layers[0]
        flipped = (frame != 0) & (frame != basis._axes)
        correction = (flipped ^ (outcome != 0)) ^ 3 * (layers[-1] & 1)
        preparation = tables.prepare[basis._axes]
        layers[0] = tables.then[preparation, layers[0]]
        layers[-1] = tables.then[tables.inverse[preparation], correction]
        if self._rounds:
            self._rounds.steer(layers, paulis, experiment, outcome)
        return layers

    def _cycle(self, step: int) -> Sequence[cirq.Moment]:
        return self._rounds.moments(step) if self._rounds else self._cycle_moments

    def _frame(self, twirls: np.ndarray) -> np.ndarray:
        """The Pauli, as codes (n,), that twirls (length, n) and their cycles amount to."""
        order, n = self.cycle.order, twirls.shape[1]
        # Twirls a whole order apart are moved alike by the cycles after them.
        folded = pack(np.bitwise_xor.reduce(twirls.reshape(-1, order, n), axis=0))
        frame = np.zeros_like(folded[:1])
        for twirl in folded:
            frame = self.cycle.step(frame ^ twirl)
        return unpack(frame, n)[0] ^ self.cycle.residue * (len(twirls) // order % 2)

    def _written(self, rows: np.ndarray) -> list[list[cirq.Moment]]:
        """A service may have a shorter way to write the rows that hold only Paulis."""
        first, *twirls, last = rows
        paulis = map(self._writer.paulis, twirls)
        return [self._writer.cliffords(first), *paulis, self._writer.cliffords(last)]

    def _layers(self, experiment: int, length: int) -> list[Sequence[cirq.Moment]]:
        forward, back = self._entangler_moments(self.design.bases[experiment]._entangler)
        *cycles, last = map(self._cycle, range(length))
        return [forward, *cycles, [*last, *back]]

    def _midway_keys(self, experiment: int, length: int) -> list[tuple[str, int]]:
        return self._rounds.keys(length) if self._rounds else []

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
                    moments = self._writer.cliffords(layer)
                    undoing = self._writer.cliffords(clifford_tables().inverse[layer])
                forward += moments
                back[:0] = undoing
            self._entangling[entangler] = forward, back
        return self._entangling[entangler]

    def _cz_moments(self, pairs: np.ndarray) -> list[cirq.Moment]:
        qubits = self.design.qubits
        spelled = [self._spelling.cz(qubits[i], qubits[j]) for i, j in pairs.tolist()]
        steps = (cirq.flatten_to_ops(step) for step in zip(*spelled, strict=True))
        return [moment for step in steps for moment in self._spelling.moments(step)]
