"""Twirled trials as Cirq circuits."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.devices.circuit_writer import CircuitWriter
from cirq_sparse_noise.devices.readings import keys_and_widths, round_key
from cirq_sparse_noise.devices.service import Service
from cirq_sparse_noise.devices.sizing import CALL_CIRCUITS, Growth
from cirq_sparse_noise.devices.validation import Size, excess, size_of
from cirq_sparse_noise.experiments.builder import CliffordBuilder
from cirq_sparse_noise.experiments.trial import PERIOD, PERIODIC, Trial


class TrialBuilder(CliffordBuilder):
    """Makes the circuits of a layer set's trials, and reads their results.

    An experiment is the index of a trial, and a length is its number of layers. Without noise, a
    circuit's detectors are those of the bits `outcome`.

    Args:
        trials: The trials.
        layers: The layers that they refer to.
        readout: The final measurement of all the qubits.
        service: What runs them.
    """

    def __init__(
        self, trials: Sequence[Trial], layers: Sequence[Layer], readout: Layer, service: Service
    ) -> None:
        super().__init__(service, CircuitWriter(service.spelling, readout.measured, readout))
        self.trials, self.layers, self._readout = trials, layers, readout
        self._qubits = readout.measured
        self._references: dict[tuple[int, int], np.ndarray] = {}
        self._moments: dict[tuple[int, int], tuple[cirq.Moment, ...]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return TrialBuilder, (self.trials, self.layers, self._readout, self.service)

    def operations(self, experiment: int, length: int) -> int:
        """Roughly those of a circuit."""
        return (length + 1) * len(self._qubits) * (len(self.service.spelling.cliffords) + 1)

    def fits(self, experiment: int, length: int, *, sweep: bool) -> bool:
        """Whether the service takes a circuit of this size."""

        def takes(layers: int, times: int) -> bool:
            size = size_of(self.service, *self._sample(experiment, layers, sweep=sweep))
            return not excess(self.service, Size(*(times * x for x in size)), CALL_CIRCUITS)

        # A long trial is slow to write out, and no larger than a circuit for each of its periods.
        if self.trials[experiment].kind in PERIODIC and takes(PERIOD, length // PERIOD):
            return True
        return takes(length, 1)

    def size(self, experiment: int, length: int) -> Size:
        """The measures of a circuit, but for its bytes, which are slow to count."""
        service = dataclasses.replace(self.service, max_bytes=None)
        if self.trials[experiment].kind in PERIODIC:
            return Growth(service, self._sample, [experiment], PERIOD).size(length)
        return size_of(service, *self._sample(experiment, length))

    def _sample(
        self, experiment: int, length: int, *, sweep: bool = False
    ) -> tuple[cirq.Circuit, Any]:
        """One twirl of a trial, and its sweep or None."""
        zeros = np.zeros((1, self.width(experiment, length)), np.uint8)
        if sweep:
            return self.sweep(experiment, length, zeros, [0])
        return self.circuit(experiment, length, zeros[0], 0), None

    def _draw(self, experiment: int, length: int, outcome: np.ndarray, seed: int) -> np.ndarray:
        trial, layers = self.trials[experiment].at(length), self.layers
        if (experiment, length) not in self._references:
            self._references[experiment, length] = trial.reference(layers, self._qubits)
        flips = outcome ^ self._references[experiment, length]
        return trial.twirled(layers, self._qubits, flips, seed)

    def _layers(self, experiment: int, length: int) -> list[tuple[cirq.Moment, ...]]:
        moments = []
        for step, index in enumerate(self.trials[experiment].at(length).layers):
            layer = self.layers[index]
            if (key := (index, step if layer.measured else 0)) not in self._moments:
                self._moments[key] = layer.moments(round_key(step))
            moments.append(self._moments[key])
        return moments

    def _midway_keys(self, experiment: int, length: int) -> list[tuple[str, int]]:
        used = self.trials[experiment].at(length).layers
        if not any(self.layers[index].measured for index in set(used)):
            return []
        return keys_and_widths(op for layer in self._layers(experiment, length) for op in layer[0])
