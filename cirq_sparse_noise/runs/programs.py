"""From planned circuits to Cirq's, and from a sampler's results back to their bits."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise.circuits.sequences import CircuitBuilder
from cirq_sparse_noise.runs.plan import PlannedCircuit
from cirq_sparse_noise.runs.record import Record

# Basis changes and measurement add about this many operations for each qubit.
_OPERATIONS_AT_THE_ENDS = 10


class Programs:
    """All that batches and schedules need to know of a planned circuit.

    Attributes:
        service: The gates and limits of the service that runs them.
    """

    def __init__(self, builder: CircuitBuilder) -> None:
        self._builder, self.service = builder, builder.service
        self._n = len(builder.design.qubits)
        twirl = self._n * len(self.service.spelling.paulis)
        self._in_a_cycle = twirl + sum(map(len, builder.cycle.circuit or ()))

    def circuit(self, planned: PlannedCircuit) -> cirq.Circuit:
        """The circuit."""
        return self._builder.circuit(
            planned.experiment, planned.length, planned.outcome, planned.seed
        )

    def sweep(self, batch: Sequence[PlannedCircuit]) -> tuple[cirq.Circuit, cirq.Sweep]:
        """Circuits of one layer, experiment and length as one circuit, and a point for each."""
        outcomes, seeds = np.stack([c.outcome for c in batch]), [c.seed for c in batch]
        return self._builder.sweep(batch[0].experiment, batch[0].length, outcomes, seeds)

    def size(self, planned: PlannedCircuit) -> int:
        """Roughly its operations."""
        return planned.length * self._in_a_cycle + _OPERATIONS_AT_THE_ENDS * self._n

    def bits(self, result: cirq.Result, planned: PlannedCircuit) -> np.ndarray:
        """Its measured bits, uint8 (shots, bits), in the order of `planned.outcome`."""
        return self._builder.bits(result)

    def record(self, planned: PlannedCircuit, bits: np.ndarray, time: int = -1) -> Record:
        """The record of those bits."""
        if not self.service.keeps_shot_order:
            bits = shuffled(bits, planned)
        return planned.record(bits, time)


def shuffled(bits: np.ndarray, planned: PlannedCircuit) -> np.ndarray:
    """Shots that were listed from counts, in an order in which any stretch is a fair sample."""
    return bits[np.random.default_rng([planned.seed, 1]).permutation(len(bits))]
