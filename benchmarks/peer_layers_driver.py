"""Runs qiskit-noise-learning on several layers, with preparation and readout. Needs `peer`.

The peer's own stages build the experiment, draw its twirls and analyse the shots. This module
stands in for its executor, and multiplies its fidelities along a Pauli's path to predict.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import scipy.optimize

from benchmarks.peer import READOUT
from benchmarks.peer_driver import FLIPS, REGISTER, Settings, misread, quarter_turns
from benchmarks.peer_layers_devices import IDENTITY, THEN, Chip, Pairs, clifford_index

NAMES = ("even", "odd")

_RZ = np.array([clifford_index(cirq.S**turns) for turns in range(4)], np.uint8)
_SX = clifford_index(cirq.X**0.5)


class Joint(NamedTuple):
    """Three programs from the peer's stages, for one fit of the layers, preparation and readout.

    Their paths go through a repeated layer, through one layer, and through none.

    Attributes:
        depths: Depth d repeats the layer 2d times. One depth gives each path an equation that
            holds preparation and readout. Several are fitted with a decay, as by default.
        cliffords: Whether the repeats have single-qubit Cliffords between them.
        paulis: Those followed through one layer: "all" of the model's, as by default; those within
            one of its "gates" or qubits; or the "light" ones, on one qubit before or after it.
        shares: Each program's percentage of the shots.
        randomizations: Each program's circuits for a sequence.
    """

    depths: tuple[int, ...]
    cliffords: bool
    paulis: str
    shares: tuple[int, int, int]
    randomizations: tuple[int, int, int]


class Learned(NamedTuple):
    """The peer's noise maps by gate name, for each way to solve for them, and what it ran."""

    maps: dict[str, dict[str, Any]]
    circuits: int
    shots: int
    layers: int


def run_packaged(chip: Chip, settings: Settings, shots: int, seed: int) -> Learned:
    """The peer's packaged protocol, with as many of the shots as divide evenly."""
    from qiskit_noise_learning.protocols import process_vanilla_result

    program = _packaged_program(_layout(chip), settings, shots)
    fit = process_vanilla_result(program.run(chip, np.random.default_rng([seed, 2])))[2]
    maps = fit.model.to_pauli_lindblad_maps(fit.model_data, include_spam=True)
    return Learned({"packaged": maps}, *program.usage)


def run_joint(chip: Chip, settings: Joint, shots: int, seed: int) -> Learned:
    """The peer's joint fit, solved "plain" as it ships, and "weighted" by its own error bars."""
    from qiskit_noise_learning import analysis
    from qiskit_noise_learning.circuit_generator import ExecutorCircuitGenerator

    layout, rng, parts, used = _layout(chip), np.random.default_rng([seed, 2]), [], []
    kinds = (settings.cliffords, settings.depths), settings.paulis, "empty"
    for kind, share, count in zip(kinds, settings.shares, settings.randomizations, strict=True):
        program = _joint_program(layout, kind, shots * share // 100, count)
        fit = ExecutorCircuitGenerator.collect(program.run(chip, rng))
        decays = any(path.is_unbound for path in fit.paths)
        summary = analysis.CurveFitObservables() if decays else analysis.AverageObservables()
        parts.append((analysis.ComputeObservables() + summary).run(fit).aggregated_observable_data)
        used.append(program.usage)
    fit = analysis.Fit(model=fit.model)
    fit[type(parts[0])] = functools.reduce(type(parts[0]).merge, parts)
    system = analysis.LinearSystemData.from_fit(fit)
    maps = {
        name: fit.model.to_pauli_lindblad_maps(_solved(system, weights), include_spam=True)
        for name, weights in (("plain", np.ones(len(system.b))), ("weighted", 1 / system.sigma_b))
    }
    return Learned(maps, *np.sum(used, axis=0).tolist())


def predict(maps: dict[str, Any], path: Sequence[tuple[str, str]]) -> float:
    """The product of the fidelities along a path of gate names and labels."""
    from qiskit.quantum_info import QubitSparsePauli

    steps = ((maps[name], label[::-1]) for name, label in path if name in maps)
    return np.prod([noise.pauli_fidelity(QubitSparsePauli(label)) for noise, label in steps])


def _solved(system: Any, weights: np.ndarray) -> Any:
    """The problem of the peer's `LeastSquaresSolve`, which without cvxpy it solves only slowly."""
    from qiskit_noise_learning.data import ModelData

    matrix = weights[:, None] * system.A.toarray()
    rates = scipy.optimize.nnls(matrix, weights * system.b, maxiter=10**5)[0]
    times = np.full(len(rates), "NaT", "datetime64[us]")
    return ModelData.from_arrays(system.column_labels, rates, np.diag(0 * rates), times, times)


class _Layout(NamedTuple):
    """All that the peer is told of a chip, and whether every twirl must be drawn."""

    couplers: Pairs
    layers: tuple[Pairs, ...]
    coherent: bool


def _layout(chip: Chip) -> _Layout:
    return _Layout(chip.couplers, chip.layers, chip.coherent)


class _Item(NamedTuple):
    """Sequences of the same layers.

    Attributes:
        rows: (sequences, twirls, depth + 1, n), as a `Chip` takes them.
        moments: The layers.
        flips: (sequences, twirls, 1, n), which undo each twirl.
    """

    rows: np.ndarray
    moments: list[Pairs]
    flips: np.ndarray


class _Program:
    """One of the peer's programs, with twirls from its samplex, which all seeds share."""

    def __init__(self, program: Any, layout: _Layout) -> None:
        self._program, self._count = program, program.items[0].shape[1]
        rng, drawn = np.random.default_rng(0), self._count if layout.coherent else 1
        self._items = [_twirled(item, drawn, rng) for item in program.items]

    @property
    def usage(self) -> tuple[int, int, int]:
        """The circuits, the shots, and the noisy layers over all shots."""
        sizes = np.array([len(item.rows) * self._count for item in self._items])
        layers = sizes @ [len(item.moments) for item in self._items]
        return sizes.sum(), sizes.sum() * self._program.shots, layers * self._program.shots

    def run(self, chip: Chip, rng: np.random.Generator) -> Any:
        """What the peer's executor would return."""
        from samplomatic.quantum_program import QuantumProgramResult

        data = [_execute(item, chip, self._count, self._program.shots, rng) for item in self._items]
        return QuantumProgramResult(data, self._program.passthrough_data)


def _backend_and_boxes(layout: _Layout) -> tuple[Any, list[Any]]:
    from qiskit import QuantumCircuit
    from qiskit.providers.fake_provider import GenericBackendV2
    from samplomatic import InjectNoise, Twirl

    width = layout.couplers[-1][1] + 1
    backend = GenericBackendV2(
        width,
        basis_gates=["id", "rz", "sx", "x", "cz"],
        coupling_map=[list(pair[::way]) for pair in layout.couplers for way in (1, -1)],
        noise_info=False,
    )
    boxes = QuantumCircuit(width)
    for name, pairs in zip(NAMES, layout.layers, strict=True):
        with boxes.box([Twirl(), InjectNoise(name)]):
            boxes.noop(range(width))
            boxes.cz(*zip(*pairs, strict=True))
    return backend, list(boxes)


@functools.cache
def _packaged_program(layout: _Layout, settings: Settings, shots: int) -> _Program:
    from qiskit_noise_learning.protocols import prepare_vanilla_program

    depths, count = settings
    each = shots // ((9 * len(depths) * len(layout.layers) + 1) * count)
    program = prepare_vanilla_program(*_backend_and_boxes(layout), count, each, depths)
    return _Program(program, layout)


@functools.cache
def _joint_program(layout: _Layout, kind: Any, shots: int, count: int) -> _Program:
    from qiskit_noise_learning.circuit_generator import ExecutorCircuitGenerator

    gates, experiment = _experiment(layout, kind)
    each = shots // (len(experiment.instruction_sequences) * count)
    experiment = experiment.replace(shots=each, randomizations=count)
    return _Program(ExecutorCircuitGenerator(gates).generate(experiment), layout)


@functools.cache
def _experiment(layout: _Layout, kind: Any) -> tuple[Any, Any]:
    """The gate set and experiment for "empty", a `Joint`'s paulis, or its cliffords and depths."""
    from qiskit_noise_learning import experiment_builder as stages
    from qiskit_noise_learning.gate_sets import QiskitGateSet
    from qiskit_noise_learning.models import PauliLindbladModel

    backend, boxes = _backend_and_boxes(layout)
    gates = QiskitGateSet(target=backend.target)
    for name, box in zip(NAMES, boxes, strict=True):
        gates.add_box_as_gate(box, name=name)
    model = PauliLindbladModel.k_local(gates, gate_k={"P": 1, "M": 1})
    cliffords, depths = (False, ()) if isinstance(kind, str) else kind
    if kind == "empty":
        paths = stages.SPAMPaths()
    elif not depths:
        paths = stages.Depth1Paths(input_paulis=_followed(model, layout, kind))
    elif cliffords:
        paths = stages.EvenDepthPaths()
    else:
        paths = stages.EvenDepthVanillaPaths() + stages.VanillaInstructionSequences()
        paths = paths + stages.IdentifyRelations()
    builder = (
        paths
        + stages.GenerateInstructionSequences()
        + stages.MergeInstructionSequences()
        + stages.CompleteSequences()
        # Every sequence then serves every path that it happens to traverse.
        + stages.IdentifyRelations(attempt_instruction_extension=False)
        + stages.BindFragmentDepths(list(depths))
    )
    experiment = builder.run(stages.Experiment(fidelity_model=model))
    if len(depths) == 1:
        bound = [path.bind_at(*depths) for path in experiment.paths]
        experiment = experiment.replace(paths=bound, relations=experiment.relations)
    return gates, experiment


def _followed(model: Any, layout: _Layout, kind: str) -> dict[str, Any]:
    """For each layer, the Paulis that `Joint.paulis` names."""
    from qiskit.quantum_info import QubitSparsePauliList

    def wanted(name: str, pairs: Pairs, pauli: Any) -> bool:
        image = model.gate_set[name].clifford_propagate(pauli)
        light = 1 in (len(pauli.indices), len(image.indices))
        return light or kind == "all" or (kind == "gates" and tuple(pauli.indices) in pairs)

    return {
        name: QubitSparsePauliList([p for p in model.generators[name] if wanted(name, pairs, p)])
        for name, pairs in zip(NAMES, layout.layers, strict=True)
    }


def _twirled(item: Any, count: int, rng: np.random.Generator) -> _Item:
    drawn = [
        item.samplex.sample(
            {name: value[i, 0] for name, value in item.samplex_arguments.items()},
            count,
            rng=rng,
            max_workers=1,
        )
        for i in range(item.shape[0])
    ]
    turns = _RZ[np.array([quarter_turns(one["parameter_values"]) for one in drawn])]
    circuit = item.circuit
    place = {
        thing: i
        for things in (circuit.qubits, circuit.parameters)
        for i, thing in enumerate(things)
    }
    blank = np.full((*turns.shape[:2], circuit.num_qubits), IDENTITY, np.uint8)
    rows, moments, pairs = [blank.copy()], [], []
    for instruction in circuit.data:
        name, qubits = instruction.name, [place[qubit] for qubit in instruction.qubits]
        if name == "cz":
            pairs.append(tuple(sorted(qubits)))
        elif name == "barrier" and pairs:
            rows.append(blank.copy())
            moments.append(tuple(sorted(pairs)))
            pairs = []
        elif name in ("rz", "sx"):
            gate = _SX if name == "sx" else turns[..., place[instruction.params[0]]]
            rows[-1][..., qubits[0]] = THEN[rows[-1][..., qubits[0]], gate]
    return _Item(np.stack(rows, axis=2), moments, np.array([one[FLIPS] for one in drawn]))


def _execute(
    item: _Item, chip: Chip, count: int, shots: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The bits (sequences, twirls, shots, n), and their flips.

    Under Pauli noise twirls differ only by uniformly random flips, so one circuit serves for all.
    """
    shape = len(item.rows), count, -1, chip.width
    each = shots * count // item.rows.shape[1]
    bits = np.array([chip.sample(rows, item.moments, each, rng) for rows in item.rows])
    flips = item.flips
    if not chip.coherent:
        flips = rng.random((len(item.rows), count, 1, chip.width)) < 0.5
    bits = bits.reshape(shape) ^ item.flips ^ flips
    return {REGISTER: misread(bits, READOUT, rng), FLIPS: flips}
