"""A timed sampler, and some for noise that is not steady Pauli noise, which stand alone."""

from __future__ import annotations

import functools
import itertools
import time
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

import cirq_sparse_noise as csn


class TimedSampler(csn.PauliNoiseSampler):
    """Adds up its own processor time, so that a study can leave that out."""

    seconds = 0.0

    def run_sweep(self, *args: Any, **options: Any) -> Any:
        start = time.process_time()
        results = super().run_sweep(*args, **options)
        self.seconds += time.process_time() - start
        return results


class KrausSampler(cirq.Sampler):
    """A density-matrix simulator for a few qubits, many times faster than Cirq's on twirls.

    The noise strikes after every moment, and the final measurement misreads 1% of zeros and 3% of
    ones.
    """

    def __init__(self, qubits: Sequence[cirq.Qid], noise: cirq.Circuit, seed: int) -> None:
        self._qubits, self._rng = tuple(qubits), np.random.default_rng(seed)
        whole = noise + cirq.Moment(cirq.I.on_each(qubits))
        self.superoperator = functools.reduce(
            np.matmul,
            [cirq.kraus_to_superoperator(cirq.kraus(m.expand_to(qubits))) for m in whole[::-1]],
        )
        self._readout = functools.reduce(np.kron, [[[0.99, 0.03], [0.01, 0.97]]] * len(qubits))
        self._steps: dict[tuple[int, ...], tuple[cirq.Moment, np.ndarray]] = {}

    def pauli_twirl(self) -> dict[str, float]:
        """The probability of each Pauli once the noise is twirled."""
        rates = {}
        for label in map("".join, itertools.product("IXYZ", repeat=len(self._qubits))):
            pauli = cirq.unitary(cirq.DensePauliString(label))
            overlap = np.vdot(np.kron(pauli, pauli.conj()), self.superoperator)
            rates[label] = float(overlap.real) / len(self.superoperator)
        return rates

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> list[cirq.Result]:
        *moments, (measurement,) = program
        state = np.eye(1, len(self.superoperator), dtype=complex)[0]
        for moment in moments:
            state = self._step(moment) @ state
        size, n = 2 ** len(self._qubits), len(self._qubits)
        chances = np.asarray(self._readout) @ np.maximum(state[:: size + 1].real, 0)
        outcomes = self._rng.choice(size, repetitions, p=chances / chances.sum())
        places = [n - 1 - self._qubits.index(qubit) for qubit in measurement.qubits]
        bits = {cirq.measurement_key_name(measurement): outcomes[:, None] >> places & 1}
        return [cirq.ResultDict(params=cirq.ParamResolver(), measurements=bits)]

    def _step(self, moment: cirq.Moment) -> np.ndarray:
        # The moment is kept with its matrix, so that the identities in the key stay unique.
        key = tuple(map(id, moment.operations))
        if key not in self._steps:
            unitary = cirq.Circuit(moment).unitary(qubit_order=self._qubits)
            self._steps[key] = moment, self.superoperator @ np.kron(unitary, unitary.conj())
        return self._steps[key][1]


class Switching(cirq.Sampler):
    """One sampler for the first so many shots, and another from then on."""

    def __init__(self, before: cirq.Sampler, after: cirq.Sampler, shots: int) -> None:
        self._before, self._after, self._left = before, after, shots

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> Sequence[cirq.Result]:
        self._left -= repetitions
        return (self._before if self._left > 0 else self._after).run_sweep(
            program, params, repetitions
        )


class Mixing(cirq.Sampler):
    """Half of each circuit's shots from either sampler: noise that remembers within a shot."""

    def __init__(self, first: cirq.Sampler, second: cirq.Sampler) -> None:
        self._samplers = first, second

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> list[cirq.Result]:
        counts = repetitions // 2, repetitions - repetitions // 2
        first, second = (
            sampler.run(program, repetitions=count)
            for sampler, count in zip(self._samplers, counts, strict=True)
        )
        return [first + second]
