"""Runs qiskit-noise-learning offline, with Stim as its device. It needs the `peer` extra.

The peer's own functions prepare the program and analyse the result. The wheel has no executor, so
this module stands in for one. The noise follows every layer of CZ gates, and readout is lopsided.
"""

from __future__ import annotations

import functools
import hashlib
import importlib.metadata
import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim

# Stim's gate for rz at each number of quarter turns.
_QUARTER_TURNS = ("I", "S", "Z", "S_DAG")

# The angles come in single precision.
_ANGLE_TOLERANCE = 1e-4

# The names of an item's outcomes, and of the flips that undo their twirl.
REGISTER, FLIPS = "meas0", "measurement_flips.meas0"

# Programs kept for reuse: two settings at two widths.
_PROGRAMS = 4


class Device(NamedTuple):
    """A line of qubits whose layer is CZ on (0, 1), (2, 3) and so on.

    Attributes:
        rates: The Lindblad rate of each error after a layer. Letter i of a label is qubit i.
        readout: The probabilities of reading 0 as 1 and 1 as 0.
    """

    rates: Mapping[str, float]
    readout: tuple[float, float]

    @property
    def width(self) -> int:
        return len(next(iter(self.rates)))


class Settings(NamedTuple):
    """The peer's options, at its defaults.

    Attributes:
        depths: Depth d applies the layer 2d times.
        randomizations: Circuits for each basis and depth.
    """

    depths: tuple[int, ...] = (0, 1, 2, 4, 16, 32)
    randomizations: int = 32

    @property
    def circuits(self) -> int:
        """On a line: nine bases at each depth, and one circuit for readout, all randomized."""
        return (9 * len(self.depths) + 1) * self.randomizations


class Run(NamedTuple):
    """What a tool learned, and what that took.

    Attributes:
        rates: By label.
        circuits: Distinct circuits run.
        shots: Over all circuits.
        layers: Noisy layers applied, over all shots.
        cpu: Seconds of processor time, from the shots to the rates.
        wall: The same by the clock.
    """

    rates: dict[str, float]
    circuits: int
    shots: int
    layers: int
    cpu: float
    wall: float


def run_peer(
    device: Device, settings: Settings, shots: int, seed: int, *, cache: Path | None = None
) -> Run:
    """Learns the device with as many of the shots as divide evenly among the circuits.

    A result in the folder `cache` is reused, its times included, if all the arguments match.
    """
    if cache is None:
        return _run(device, settings, shots, seed)
    version = importlib.metadata.version("qiskit-noise-learning")
    key = json.dumps([version, sorted(device.rates.items()), device.readout, settings, shots, seed])
    path = cache / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps(_run(device, settings, shots, seed)._asdict()))
        partial.replace(path)
    return Run(**json.loads(path.read_text()))


def _run(device: Device, settings: Settings, shots: int, seed: int) -> Run:
    from qiskit_noise_learning.protocols import process_vanilla_result
    from samplomatic.quantum_program import QuantumProgramResult

    program = prepare(device.width, settings, shots // settings.circuits)
    rng = np.random.default_rng([seed, 2])
    items = twirls(device.width, settings, program.shots)
    data = [_execute(bases, device, settings.randomizations, program.shots, rng) for bases in items]
    result = QuantumProgramResult(data, program.passthrough_data)

    cpu, wall = time.process_time(), time.perf_counter()
    (noise,), _, _ = process_vanilla_result(result)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall

    rates = {}
    for letters, qubits, rate in noise.to_sparse_list():
        placed = dict(zip(qubits, letters, strict=True))
        if rate:
            rates["".join(placed.get(i, "I") for i in range(device.width))] = float(rate)
    sizes = [int(np.prod(item.shape)) for item in program.items]
    gates = [item.circuit.count_ops().get("cz", 0) for item in program.items]
    layers = int(np.dot(sizes, gates)) // (device.width // 2) * program.shots
    return Run(rates, sum(sizes), sum(sizes) * program.shots, layers, cpu, wall)


@functools.lru_cache(maxsize=_PROGRAMS)
def prepare(width: int, settings: Settings, shots_per_circuit: int) -> Any:
    """The peer's program for the layer. It holds no randomness, so seeds may share it."""
    from qiskit import QuantumCircuit
    from qiskit.providers.fake_provider import GenericBackendV2
    from qiskit.transpiler import CouplingMap
    from qiskit_noise_learning.protocols import prepare_vanilla_program
    from samplomatic import InjectNoise, Twirl

    backend = GenericBackendV2(
        width,
        basis_gates=["id", "rz", "sx", "x", "cz"],
        coupling_map=CouplingMap.from_line(width),
        noise_info=False,
    )
    circuit = QuantumCircuit(width)
    with circuit.box([Twirl(), InjectNoise("layer")]):
        circuit.cz(range(0, width, 2), range(1, width, 2))
    return prepare_vanilla_program(
        backend,
        [circuit[0]],
        num_randomizations=settings.randomizations,
        shots_per_randomization=shots_per_circuit,
        fragment_depths=settings.depths,
    )


class Twirled(NamedTuple):
    """One randomization of one basis and depth: its angles, and the flips that undo its twirl."""

    template: Template
    angles: np.ndarray
    flips: np.ndarray


@functools.lru_cache(maxsize=_PROGRAMS)
def twirls(width: int, settings: Settings, shots_per_circuit: int) -> list[list[Twirled]]:
    """A circuit for each item and basis, drawn by the peer's own samplex.

    Randomizations differ only by Paulis, which leave Pauli noise as it is and change the outcome
    by uniformly random flips. So one circuit serves for all. A second checks that this holds.
    """
    rng, items = np.random.default_rng(0), []
    for item in prepare(width, settings, shots_per_circuit).items:
        template, bases = Template(item.circuit), []
        for basis in range(item.shape[0]):
            inputs = {name: value[basis, 0] for name, value in item.samplex_arguments.items()}
            drawn = item.samplex.sample(inputs, 2, rng=rng, max_workers=1)
            angles, flips = drawn["parameter_values"], drawn[FLIPS]
            first, second = (template.bound(row, {}).reference_sample() for row in angles)
            if not np.array_equal(first ^ flips[0], second ^ flips[1]):
                raise RuntimeError("Two randomizations differ by more than their recorded flips.")
            bases.append(Twirled(template, angles[0], flips[0]))
        items.append(bases)
    return items


def _execute(
    bases: list[Twirled], device: Device, randomizations: int, shots: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """One item's result: the bits (bases, randomizations, shots, n), and their twirl's flips."""
    bits, flips = [], rng.random((len(bases), randomizations, 1, device.width)) < 0.5
    for basis, twirl in zip(bases, flips, strict=True):
        circuit = basis.template.bound(basis.angles, device.rates)
        true = circuit.compile_sampler(seed=int(rng.integers(2**63))).sample(randomizations * shots)
        true = true.reshape(randomizations, shots, -1) ^ basis.flips ^ twirl
        bits.append(misread(true, device.readout, rng))
    return {REGISTER: np.array(bits), FLIPS: flips}


def misread(bits: np.ndarray, readout: tuple[float, float], rng: np.random.Generator) -> np.ndarray:
    """Boolean outcomes as the device reports them."""
    chance = rng.random(bits.shape, np.float32)
    return np.where(bits, chance >= readout[1], chance < readout[0])


def quarter_turns(angles: np.ndarray) -> np.ndarray:
    """The angles of rz gates as 0 to 3."""
    turns = angles / (np.pi / 2)
    if np.abs(turns - turns.round()).max() > _ANGLE_TOLERANCE:
        raise ValueError("An rz gate is not a Clifford, so Stim cannot run it.")
    return (turns.round() % 4).astype(np.uint8)


def stim_errors(rates: Mapping[str, float]) -> str:
    """Independent errors with these Lindblad rates, as the text of a Stim circuit."""
    return "\n".join(
        f"E({-np.expm1(-2 * rate) / 2}) "
        + " ".join(f"{letter}{i}" for i, letter in enumerate(label) if letter != "I")
        for label, rate in rates.items()
    )


class Template:
    """A parameterised Qiskit circuit of rz, sx and cz, as the text of a Stim circuit."""

    def __init__(self, circuit: Any) -> None:
        index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
        places = {parameter: i for i, parameter in enumerate(circuit.parameters)}
        lines, measured, self._order, in_layer = [], {}, [], False
        for instruction in circuit.data:
            name, targets = instruction.name, " ".join(str(index[q]) for q in instruction.qubits)
            if name == "barrier":
                lines.append("TICK\n{noise}" if in_layer else "TICK")
            elif name == "rz":
                lines.append(f"{{}} {targets}")
                self._order.append(places[instruction.params[0]])
            elif name == "measure":
                measured[circuit.find_bit(instruction.clbits[0]).index] = targets
            else:
                lines.append({"sx": "SQRT_X ", "cz": "CZ "}[name] + targets)
            in_layer = name == "cz"
        lines.append("M " + " ".join(measured[bit] for bit in sorted(measured)))
        self._text = "\n".join(lines)

    def bound(self, angles: np.ndarray, rates: Mapping[str, float]) -> stim.Circuit:
        """The circuit at these angles, with independent errors after each layer of CZ gates."""
        gates = (_QUARTER_TURNS[turn] for turn in quarter_turns(angles[self._order]).tolist())
        return stim.Circuit(self._text.format(*gates, noise=stim_errors(rates)))
