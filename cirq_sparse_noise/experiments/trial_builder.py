"""Twirled trials as Cirq circuits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.devices.readings import round_key
from cirq_sparse_noise.devices.service import Service
from cirq_sparse_noise.devices.sizing import CALL_CIRCUITS
from cirq_sparse_noise.devices.spelled_rows import SpelledRows
from cirq_sparse_noise.devices.validation import Size, excess, size_of
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.experiments.trial import Trial


class TrialBuilder:
    """Makes the circuits of a layer set's trials, and reads their results.

    Its methods are those of `CircuitBuilder`. An experiment is a trial, and a length its depth.
    """

    def __init__(self, setup: LayerSet, service: Service) -> None:
        self.setup, self.service = setup, service
        self._rows = SpelledRows(service.spelling, setup.qubits)
        self._references: dict[tuple[int, int], np.ndarray] = {}
        self._moments: dict[tuple[int, int], tuple[cirq.Moment, ...]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return TrialBuilder, (self.setup, self.service)

    def circuit(self, experiment: int, length: int, outcome: np.ndarray, seed: int) -> cirq.Circuit:
        """One twirl of a trial, whose detectors without noise are those of the bits `outcome`."""
        rows = map(self._rows.cliffords, self._draw(experiment, length, outcome, seed))
        return self._assemble(self._trial(experiment, length), list(rows))

    def sweep(
        self, experiment: int, length: int, outcomes: np.ndarray, seeds: Iterable[int]
    ) -> tuple[cirq.Circuit, cirq.Sweep]:
        """Several twirls as one parameterised circuit, and a sweep with a point for each."""
        pairs = zip(outcomes, seeds, strict=True)
        rows, points = self._rows.swept([self._draw(experiment, length, *pair) for pair in pairs])
        return self._assemble(self._trial(experiment, length), rows), points

    def width(self, experiment: int, length: int) -> int:
        """The bits that a shot measures."""
        return self._trial(experiment, length).bit_count(self.setup.layers)

    def operations(self, experiment: int, length: int) -> int:
        """Roughly those of a circuit."""
        return (length + 1) * len(self.setup.qubits) * (len(self.service.spelling.cliffords) + 1)

    def bits(self, result: cirq.Result, experiment: int, length: int) -> np.ndarray:
        """The measured bits of one circuit, as uint8 (shots, width)."""
        layers = (self.setup.layers[i] for i in self._trial(experiment, length).layers)
        keys = [(round_key(i), len(x.measured)) for i, x in enumerate(layers) if x.measured]
        return self._rows.bits(result, keys)

    def folded(
        self, bits: np.ndarray, experiment: int, length: int, outcome: np.ndarray
    ) -> np.ndarray:
        """The bits that a record keeps, which are all of them."""
        return bits

    def fits(self, experiment: int, length: int, *, sweep: bool) -> bool:
        """Whether the service takes a circuit of this size."""
        return not excess(self.service, self.size(experiment, length, sweep=sweep), CALL_CIRCUITS)

    def size(self, experiment: int, length: int, *, sweep: bool) -> Size:
        """The measures of a circuit that a service limits."""
        zeros = np.zeros((1, self.width(experiment, length)), np.uint8)
        if sweep:
            return size_of(self.service, *self.sweep(experiment, length, zeros, [0]))
        return size_of(self.service, self.circuit(experiment, length, zeros[0], 0))

    def _trial(self, experiment: int, length: int) -> Trial:
        return self.setup.trials[experiment].at(length)

    def _draw(self, experiment: int, length: int, outcome: np.ndarray, seed: int) -> np.ndarray:
        trial, layers, qubits = (
            self._trial(experiment, length),
            self.setup.layers,
            self.setup.qubits,
        )
        if (experiment, length) not in self._references:
            self._references[experiment, length] = trial.reference(layers, qubits)
        return trial.twirled(layers, qubits, outcome ^ self._references[experiment, length], seed)

    def _assemble(self, trial: Trial, rows: Sequence[Sequence[cirq.Moment]]) -> cirq.Circuit:
        moments = list(rows[0])
        for step, (index, row) in enumerate(zip(trial.layers, rows[1:], strict=True)):
            layer = self.setup.layers[index]
            if (key := (index, step if layer.measured else 0)) not in self._moments:
                self._moments[key] = layer.moments(round_key(step))
            moments += [*self._moments[key], *row]
        return cirq.Circuit.from_moments(*moments, *self._rows.readout)
