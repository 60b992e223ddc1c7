"""A sampler that runs circuits under Pauli noise: Clifford ones fast, others on a simulator."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import Seed, checked_count, checked_qubits, generator
from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.circuit_noise.injection import CircuitNoiseModel
from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.models import placement
from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.models.injection import PauliNoiseModel
from cirq_sparse_noise.pauli import bitsets
from cirq_sparse_noise.simulation.compiler import CompiledMoment, Compiler
from cirq_sparse_noise.simulation.flips import Flips, FlipTables, Source
from cirq_sparse_noise.simulation.program import Program, Records
from cirq_sparse_noise.simulation.readout import Readout, ReadoutRate, misread
from cirq_sparse_noise.simulation.simulator import Simulator
from cirq_sparse_noise.simulation.sources import PlacedModels
from cirq_sparse_noise.simulation.staging import staged
from cirq_sparse_noise.simulation.steps import NeedsSimulator
from cirq_sparse_noise.simulation.variants import Variants

# One circuit's result takes a byte for each measured bit, so this is 16 GiB.
_MAX_BITS = 1 << 34

# Shots are simulated in pieces of so many measured bits, to bound the working memory.
_BITS_AT_ONCE = 1 << 24

# The widest circuit that goes to cirq.Simulator unasked. Each further qubit doubles its time.
_MAX_DEFAULT_QUBITS = 20

# From a circuit's unrolled moments and which of them only measure, to the noise after each.
_Placing = Callable[[Sequence[cirq.Moment], Sequence[bool]], list[list[Source]]]


class PauliNoiseSampler(cirq.Sampler):
    """Runs circuits under Pauli noise: Clifford ones at any width, and others on a simulator.

    The noise is that of `model.as_noise_model(after=after)`. The fast path takes Clifford gates,
    measurements and resets anywhere, Pauli noise, subcircuits, and Paulis controlled by one
    measured bit. For any other circuit, each shot's errors are drawn first, and the simulator runs
    each distinct noisy circuit once.

    Args:
        model: A `SparsePauliChannel` or `PauliLindbladModel`. For different noise after
            different moments, a list of models or of the results of `as_noise_model`. Or a
            `CircuitNoise`, which brings its own errors of preparation and readout.
        readout_error: The probability of misreading a bit; or a pair, for 0 read as 1 and for 1
            read as 0; or a mapping from qubits to either, where those left out read perfectly.
        after: The moments that the noise follows, as in `as_noise_model`. By default, all.
        seed: An int or a NumPy Generator. The same seed and calls give the same shots. It takes
            the place of the seed of a Cirq or qsim simulator.
        simulator: A noiseless simulator to run every circuit on, such as qsim's. By default,
            circuits that the fast path cannot take run on `cirq.Simulator`, up to 20 qubits.

    Raises:
        TypeError: `model` is not a model, or `simulator` is not a `cirq.Sampler`.
        ValueError: A readout error is not a probability, or the simulator has noise of its own.
    """

    def __init__(
        self,
        model: PauliModel | CircuitNoise | cirq.NoiseModel | Sequence[PauliModel | cirq.NoiseModel],
        *,
        readout_error: ReadoutRate | Mapping[cirq.Qid, ReadoutRate] = 0.0,
        after: placement.After = None,
        seed: Seed = None,
        simulator: cirq.Sampler | None = None,
    ) -> None:
        self._noise = _checked_noise(model, after)
        self._simulator = None if simulator is None else Simulator(simulator)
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
            program: A circuit with at least one measurement.
            params: The values of its symbols.
            repetitions: The shots at each point.

        Returns:
            One result for each point.

        Raises:
            ValueError: The circuit holds something that cannot be simulated, or a layer that a
                `CircuitNoise` has not learned.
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

    def _layout(
        self, circuit: cirq.AbstractCircuit
    ) -> tuple[tuple[cirq.Qid, ...], Sequence[cirq.Moment], _Placing]:
        """The noise's qubits, the moments to run, and where the noise strikes among them."""
        if isinstance(self._noise, PlacedModels):
            return self._noise.qubits, circuit.moments, self._noise.sources
        qubits, moments, sources = staged(self._noise, circuit)
        return qubits, moments, lambda *_: sources

    def _sample(self, circuit: cirq.AbstractCircuit, shots: int) -> dict[str, np.ndarray]:
        qubits, moments, place = self._layout(circuit)
        obstacle = None
        if self._simulator is None:
            try:
                return self._sample_clifford(qubits, moments, place, shots)
            except NeedsSimulator as error:
                obstacle = error
        moments = unrolled(moments)
        readouts = [placement.is_readout(moment) for moment in moments]
        variants = Variants(qubits, moments, place(moments, readouts), self._readout)
        if obstacle and variants.width > _MAX_DEFAULT_QUBITS:
            raise ValueError(
                f"This circuit needs a simulator, since {obstacle}. It has {variants.width} "
                f"qubits, and the default one takes {_MAX_DEFAULT_QUBITS}. Give "
                "simulator=qsimcirq.QSimSimulator() if the state fits in memory, or use only "
                "Clifford gates."
            )
        simulator = (self._simulator or Simulator(cirq.Simulator())).seeded(self._rng)
        bits = _empty_bits(shots, variants.records)
        for piece in _pieces(bits, max(bits.shape[1], variants.width, len(qubits))):
            piece[...] = variants.sample(len(piece), simulator, self._rng)
        return _by_key(bits, variants.records)

    def _sample_clifford(
        self,
        qubits: tuple[cirq.Qid, ...],
        circuit: Sequence[cirq.Moment],
        place: _Placing,
        shots: int,
    ) -> dict[str, np.ndarray]:
        """The fast path. It raises NeedsSimulator, if at all, before it draws anything."""
        compiler, moments = self._compile(qubits, circuit)
        program = Program(moments)
        sources = place(
            [moment.source for moment in moments],
            [moment.layer.measures and placement.is_readout(moment.source) for moment in moments],
        )
        bits, rng = _empty_bits(shots, program), self._rng
        count, width = bits.shape[1], len(compiler.qubits)
        chances = program.misread_chances(self._readout, compiler.qubits)
        noiseless = program.circuit.compile_sampler(seed=int(rng.integers(1 << 63)))
        for piece in _pieces(bits, count):
            flips = Flips(program, moments, sources, width, len(piece), self._tables, rng)
            words = np.ascontiguousarray(flips.words.T)
            ideal = noiseless.sample(len(piece), bit_packed=True)
            words.view(np.uint8)[:, : ideal.shape[1]] ^= ideal
            piece[...] = bitsets.unpack_bits(words, count)
            misread(piece, chances, flips.knock_on, rng)
        return _by_key(bits, program)

    def _compile(
        self, qubits: tuple[cirq.Qid, ...], moments: Sequence[cirq.Moment]
    ) -> tuple[Compiler, list[CompiledMoment]]:
        """Compiles on the noise's qubits, followed by any others that the circuit has."""
        try:
            compiler = self._compiler(qubits, wider=False)
            return compiler, compiler.compile(moments)
        except KeyError:  # Listing a circuit's qubits is slow, so wait until one is unknown.
            others = {qubit for moment in moments for qubit in moment.qubits}.difference(qubits)
        compiler = self._compiler(checked_qubits([*qubits, *sorted(others)]), wider=True)
        return compiler, compiler.compile(moments)

    def _compiler(self, qubits: tuple[cirq.Qid, ...], *, wider: bool) -> Compiler:
        """The compiler for the noise's qubits, or the one for the latest wider circuit."""
        compiler = self._compilers.get(wider)
        if compiler is None or compiler.is_full or compiler.qubits != qubits:
            compiler = self._compilers[wider] = Compiler(qubits)
        return compiler


def _empty_bits(shots: int, records: Records) -> np.ndarray:
    count = len(records.measured)
    if shots * count > _MAX_BITS:
        raise ValueError(
            f"{shots:,} repetitions of {count:,} measured bits need "
            f"{shots * count / 2**30:,.0f} GiB. Split them over several calls."
        )
    return np.empty((shots, count), np.uint8)


def _pieces(bits: np.ndarray, bits_per_shot: int) -> list[np.ndarray]:
    step = max(_BITS_AT_ONCE // bits_per_shot, 1)
    return [bits[start : start + step] for start in range(0, len(bits), step)]


def _by_key(bits: np.ndarray, records: Records) -> dict[str, np.ndarray]:
    return {
        key: np.stack([bits[:, own] for own in measurements], axis=1)
        for key, measurements in records.keys.items()
    }


def _checked_noise(model: object, after: placement.After) -> PlacedModels | CircuitModel:
    listed: Sequence[Any] = model if isinstance(model, list | tuple) and model else [model]
    if not any(isinstance(item, CircuitNoise | CircuitNoiseModel) for item in listed):
        return PlacedModels([_as_noise(item, after) for item in listed])
    if len(listed) > 1 or after is not None:
        raise ValueError(
            "A CircuitNoise has the errors of the whole circuit, and knows which layers they "
            "follow. Give it alone, and without after."
        )
    return listed[0]._model


def _as_noise(item: object, after: placement.After) -> PauliNoiseModel:
    if isinstance(item, PauliModel):
        return PauliNoiseModel(item, after)
    if not isinstance(item, PauliNoiseModel):
        raise TypeError(
            "model must be a SparsePauliChannel, a PauliLindbladModel, the as_noise_model() of "
            f"one, a list of those, or a CircuitNoise, not a {type(item).__name__}. From an "
            "estimate, take .model."
        )
    if after is not None:
        raise ValueError("A noise model has its own moments. Give after to as_noise_model instead.")
    return item
