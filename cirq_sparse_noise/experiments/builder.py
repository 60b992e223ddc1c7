"""Builders, which take a drawn twirl to a circuit in a service's gates, and its result to bits."""

from __future__ import annotations

import abc
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from cirq_sparse_noise.circuits.layered_circuit import alternating
from cirq_sparse_noise.devices.circuit_writer import CircuitWriter
from cirq_sparse_noise.devices.service import Service


class Builder(abc.ABC):
    """Makes the circuits of one part of a run, and reads their results.

    A circuit is named by its `experiment` and its `length`. Its `seed` fixes the twirl, and its
    `outcome` is the bits that are XORed into each shot to undo the twirl's flips.

    Attributes:
        service: The gates and limits of what runs the circuits.
    """

    def __init__(self, service: Service, writer: CircuitWriter) -> None:
        self.service, self._writer = service, writer

    @abc.abstractmethod
    def circuit(self, experiment: int, length: int, outcome: np.ndarray, seed: int) -> cirq.Circuit:
        """One circuit."""

    def bits(self, result: cirq.Result, experiment: int = 0, length: int = 0) -> np.ndarray:
        """The measured bits of one circuit in order of measurement, as uint8 (shots, width).

        Raises:
            TypeError: If the sampler returned something other than a result.
            ValueError: If a key, a shape or a value is wrong.
        """
        return self._writer.bits(result, self._midway_keys(experiment, length))

    def width(self, experiment: int, length: int) -> int:
        """The bits that a shot measures."""
        midway = sum(width for _, width in self._midway_keys(experiment, length))
        return midway + len(self._writer.qubits)

    def folded(
        self, bits: np.ndarray, experiment: int, length: int, outcome: np.ndarray
    ) -> np.ndarray:
        """What a record keeps of the measured bits: by default, all of them."""
        return bits

    @abc.abstractmethod
    def operations(self, experiment: int, length: int) -> int:
        """Roughly those of a circuit."""

    @abc.abstractmethod
    def _midway_keys(self, experiment: int, length: int) -> list[tuple[str, int]]:
        """The key and the width of each measurement before the readout."""


class CliffordBuilder(Builder):
    """A builder whose circuits are drawn single-qubit Cliffords between fixed layers.

    The draw is steered so that, without noise, the circuit gives the bits `outcome`.
    """

    def circuit(self, experiment: int, length: int, outcome: np.ndarray, seed: int) -> cirq.Circuit:
        """One circuit."""
        rows = self._written(self._draw(experiment, length, outcome, seed))
        return alternating(rows, self._layers(experiment, length), self._writer.readout)

    def sweep(
        self, experiment: int, length: int, outcomes: np.ndarray, seeds: Iterable[int]
    ) -> tuple[cirq.Circuit, cirq.Sweep]:
        """Several circuits as one with symbols, and a sweep with a point for each.

        Point k resolves to `circuit(experiment, length, outcomes[k], seeds[k])`.

        Raises:
            ValueError: If the gates are not PhasedXZ, all at once.
        """
        pairs = zip(outcomes, seeds, strict=True)
        rows, points = self._writer.swept([self._draw(experiment, length, *pair) for pair in pairs])
        return alternating(rows, self._layers(experiment, length), self._writer.readout), points

    @abc.abstractmethod
    def _draw(self, experiment: int, length: int, outcome: np.ndarray, seed: int) -> np.ndarray:
        """The single-qubit gates, as indices (rows, n) of the 24 Cliffords."""

    @abc.abstractmethod
    def _layers(self, experiment: int, length: int) -> Sequence[Sequence[cirq.Moment]]:
        """The moments between each row of those gates and the next."""

    def _written(self, rows: np.ndarray) -> list[list[cirq.Moment]]:
        return [self._writer.cliffords(row) for row in rows]
