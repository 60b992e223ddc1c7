"""From planned circuits to Cirq's, and from a sampler's results back to their bits."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise.experiments.builder import Builder, CliffordBuilder
from cirq_sparse_noise.runs.planning.plan import PlannedCircuit
from cirq_sparse_noise.runs.record import Record


class Programs:
    """All that batches and schedules need to know of a planned circuit.

    Args:
        *builders: One for each part of the run. They share a service.

    Attributes:
        service: The gates and limits of the service that runs them.
    """

    def __init__(self, *builders: Builder) -> None:
        self._builders, self.service = builders, builders[0].service

    def circuit(self, planned: PlannedCircuit) -> cirq.Circuit:
        """The circuit."""
        return self._builders[planned.part].circuit(
            planned.experiment, planned.length, planned.outcome, planned.seed
        )

    def sweep(self, batch: Sequence[PlannedCircuit]) -> tuple[cirq.Circuit, cirq.Sweep]:
        """Circuits of one part, experiment and length as one circuit, and a point for each."""
        outcomes, seeds = np.stack([c.outcome for c in batch]), [c.seed for c in batch]
        builder = self._builders[batch[0].part]
        assert isinstance(builder, CliffordBuilder)
        return builder.sweep(batch[0].experiment, batch[0].length, outcomes, seeds)

    def size(self, planned: PlannedCircuit) -> int:
        """Roughly its operations."""
        return self._builders[planned.part].operations(planned.experiment, planned.length)

    def width(self, planned: PlannedCircuit) -> int:
        """The bits that it measures. They outnumber its outcome's if it repeats a measurement."""
        return self._builders[planned.part].width(planned.experiment, planned.length)

    def bits(self, result: cirq.Result, planned: PlannedCircuit) -> np.ndarray:
        """Its measured bits, uint8 (shots, width), in the order of measurement."""
        return self._builders[planned.part].bits(result, planned.experiment, planned.length)

    def record(self, planned: PlannedCircuit, bits: np.ndarray, time: int = -1) -> Record:
        """The record of those bits."""
        if not self.service.keeps_shot_order:
            bits = shuffled(bits, planned)
        builder = self._builders[planned.part]
        return planned.record(
            builder.folded(bits, planned.experiment, planned.length, planned.outcome), time
        )


def shuffled(bits: np.ndarray, planned: PlannedCircuit) -> np.ndarray:
    """Shots that were listed from counts, in an order in which any stretch is a fair sample."""
    return bits[np.random.default_rng([planned.seed, 1]).permutation(len(bits))]
