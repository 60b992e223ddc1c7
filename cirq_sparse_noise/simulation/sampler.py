"""A fast sampler for Clifford circuits under Pauli noise."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import Seed, checked_count, checked_qubits, generator
from cirq_sparse_noise.models import placement
from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.models.injection import PauliNoiseModel
from cirq_sparse_noise.pauli import bitsets
from cirq_sparse_noise.simulation.compiler import CompiledMoment, Compiler
from cirq_sparse_noise.simulation.flips import Flips, FlipTables
from cirq_sparse_noise.simulation.program import Program
from cirq_sparse_noise.simulation.readout import Readout, ReadoutRate, misread
from cirq_sparse_noise.simulation.sources import PlacedModels

# One circuit's result takes a byte for each measured bit, so this is 16 GiB.
_MAX_BITS = 1 << 34

# Shots are simulated in pieces of so many measured bits, to bound the working memory.
_BITS_AT_ONCE = 1 << 24


class PauliNoiseSampler(cirq.Sampler):
    """Runs Clifford circuits of any width, with a model striking after each moment.

    The noise is that of `model.as_noise_model(after=after)`. Circuits may hold measurements and
    resets anywhere, Pauli noise, subcircuits, and Paulis controlled by one measured bit.

    Args:
        model: A `SparsePauliChannel` or `PauliLindbladModel`. For different noise after
            different moments, a list of models or of the results of `as_noise_model`.
        readout_error: The probability of misreading a bit; or a pair, for 0 read as 1 and for 1
            read as 0; or a mapping from qubits to either, where those left out read perfectly.
        after: The moments that the noise follows, as in `as_noise_model`. By default, all.
        seed: An int or a NumPy Generator. The same seed and calls give the same shots.

    Raises:
        TypeError: `model` is not a model.
        ValueError: A readout error is not a probability.
    """

    def __init__(
        self,
        model: PauliModel | cirq.NoiseModel | Sequence[PauliModel | cirq.NoiseModel],
        *,
        readout_error: ReadoutRate | Mapping[cirq.Qid, ReadoutRate] = 0.0,
        after: placement.After = None,
        seed: Seed = None,
    ) -> None:
        listed = model if isinstance(model, list | tuple) and model else [model]
        self._noise = PlacedModels([_as_noise(item, after) for item in listed])
        self._qubits = self._noise.qubits
        self._readout = Readout(readout_error)
        self._entropy = generator(seed).integers(1 << 32, size=4).tolist()
        self._rng = np.random.default_rng(self._entropy)
        self._compilers: dict[bool, Compiler] = {}
        self._tables = FlipTables()

    def _reseeded_(self, seed: int) -> PauliNoiseSampler:
        """A copy that shares caches. Its shots depend only on the original seed and this one."""
        twin = copy.copy(self)
        twin._compilers, twin._tables = self._compilers, self._tables
        twin._entropy = [*self._entropy, int(seed), 1]  # NumPy ignores trailing zeros.
        twin._rng = np.random.default_rng(twin._entropy)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_compilers": {}, "_tables": FlipTables()}

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """Samples a circuit at each point of a sweep.

        Args:
            program: A Clifford circuit with at least one measurement.
            params: The values of its symbols.
            repetitions: The shots at each point.

        Returns:
            One result for each point.

        Raises:
            ValueError: The circuit holds something that cannot be simulated.
        """
        if not isinstance(program, cirq.AbstractCircuit):
            raise TypeError(f"program must be a cirq.Circuit, not {program!r}.")
        shots = checked_count("repetitions", repetitions, at_least=0)
        return [
            cirq.ResultDict(
                params=resolver,
                records=self._sample(
                    cirq.resolve_parameters(program, resolver) if resolver else program, shots
                ),
            )
            for resolver in cirq.to_resolvers(params)
        ]

    def _compile(self, circuit: cirq.AbstractCircuit) -> tuple[Compiler, list[CompiledMoment]]:
        try:
            compiler = self._compiler(self._qubits)
            return compiler, compiler.compile(circuit.moments)
        except KeyError:  # Listing a circuit's qubits is slow, so wait until one is unknown.
            others = tuple(sorted(circuit.all_qubits().difference(self._qubits)))
        compiler = self._compiler(checked_qubits(self._qubits + others))
        return compiler, compiler.compile(circuit.moments)

    def _compiler(self, qubits: tuple[cirq.Qid, ...]) -> Compiler:
        """The compiler for the models' qubits, or the one for the latest wider circuit."""
        compiler = self._compilers.get(wider := len(qubits) > len(self._qubits))
        if compiler is None or compiler.is_full or compiler.qubits != qubits:
            compiler = self._compilers[wider] = Compiler(qubits)
        return compiler

    def _sample(self, circuit: cirq.AbstractCircuit, shots: int) -> dict[str, np.ndarray]:
        compiler, moments = self._compile(circuit)
        program, sources = Program(moments), self._noise.sources(moments)
        count, rng = len(program.measured), self._rng
        if shots * count > _MAX_BITS:
            raise ValueError(
                f"{shots:,} repetitions of {count:,} measured bits need "
                f"{shots * count / 2**30:,.0f} GiB. Split them over several calls."
            )
        chances = self._readout.chances([compiler.qubits[i] for i in program.measured])
        chances[program.inverted] = chances[program.inverted, ::-1]
        noiseless = program.circuit.compile_sampler(seed=int(rng.integers(1 << 63)))
        bits = np.empty((shots, count), np.uint8)
        step = max(_BITS_AT_ONCE // count, 1)
        for start in range(0, shots, step):
            piece = bits[start : start + step]
            width = len(compiler.qubits)
            flips = Flips(program, moments, sources, width, len(piece), self._tables, rng)
            words = np.ascontiguousarray(flips.words.T)
            ideal = noiseless.sample(len(piece), bit_packed=True)
            words.view(np.uint8)[:, : ideal.shape[1]] ^= ideal
            piece[...] = bitsets.unpack_bits(words, count)
            misread(piece, chances, flips.knock_on, rng)
        return {
            key: np.stack([bits[:, records] for records in measurements], axis=1)
            for key, measurements in program.keys.items()
        }


def _as_noise(item: object, after: placement.After) -> PauliNoiseModel:
    if isinstance(item, PauliModel):
        return PauliNoiseModel(item, after)
    if not isinstance(item, PauliNoiseModel):
        raise TypeError(
            "model must be a SparsePauliChannel, a PauliLindbladModel, the as_noise_model() of "
            f"one, or a list of those, not a {type(item).__name__}. From an estimate, take .model."
        )
    if after is not None:
        raise ValueError("A noise model has its own moments. Give after to as_noise_model instead.")
    return item
