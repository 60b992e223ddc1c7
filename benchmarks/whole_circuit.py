"""Whole circuits: the four CZ layers of Willow, and whether predictions' error bars are honest."""

from __future__ import annotations

import argparse
import functools
import resource
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import cirq_google
import numpy as np
import scipy.linalg
import stim

import cirq_sparse_noise as csn
from benchmarks import noises
from benchmarks.samplers import TimedSampler
from cirq_sparse_noise.circuits.cliffords import clifford_tables, phased_xz

GATES = [phased_xz(i) for i in range(24)]
SCORES = ["rms relative error", "mean relative error", "rms z"]


def unseen_circuit(
    qubits: Sequence[cirq.Qid], layers: Sequence[cirq.Moment], depth: int, rng: np.random.Generator
) -> tuple[cirq.Circuit, cirq.PauliString, list[str]]:
    """Random Cliffords between layers of CZ gates in turn, and a Pauli that is ideally 1 after.

    That Pauli is also given, as labels, at the start and after each layer. It is
    on a single qubit halfway through.
    """
    tables, n = clifford_tables(), len(qubits)
    rows = rng.integers(24, size=(depth + 1, n))
    used = [layers[step % len(layers)] for step in range(depth)]

    texts = [_stim_text(layer, tuple(qubits)) for layer in used]

    def row(step: int) -> str:
        return "".join(f"\n{tables.names[gate]} {i}" for i, gate in enumerate(rows[step]))

    pauli, place = stim.PauliString(n), int(rng.integers(n))
    pauli[place] = rng.choice(list("XYZ")).item()
    for step in reversed(range(depth // 2)):
        pauli = pauli.before(stim.Circuit(texts[step] + row(step + 1)))
    for place in pauli.pauli_indices():
        rows[0, place] = tables.prepare[pauli[place]]
    path = [stim.PauliString(["Z" if code else "I" for code in pauli])]
    for step, text in enumerate(texts):
        path.append(path[-1].after(stim.Circuit(f"{row(step)}\n{text}")))
    last = path[-1].after(stim.Circuit(row(depth)))
    observable = cirq.DensePauliString(list(last), coefficient=last.sign).on(*qubits)
    singles = [cirq.Moment(GATES[i](q) for i, q in zip(own, qubits, strict=True)) for own in rows]
    body = (moment for pair in zip(used, singles[1:], strict=True) for moment in pair)
    labels = ["".join("IXYZ"[code] for code in pauli) for pauli in path]
    return cirq.Circuit.from_moments(singles[0], *body), observable, labels


@functools.cache
def _stim_text(layer: cirq.Moment, qubits: tuple[cirq.Qid, ...]) -> str:
    return "CZ " + " ".join(str(qubits.index(qubit)) for op in layer for qubit in op.qubits)


def scores(predicted: Sequence[tuple[float, float]], true: Sequence[float]) -> list[str]:
    values, stderrs = np.array(predicted).T
    relative, z = values / true - 1, (values - true) / stderrs
    rms = [np.sqrt(np.mean(errors**2)) for errors in (relative, z)]
    return [f"{rms[0]:.2%}", f"{relative.mean():+.2%}", f"{rms[1]:.2f}"]


def willow(seed: int, shots: int) -> Iterator[list[object]]:
    """The virtual Willow's twirled noise and readout, with an error on 12 qubits in one layer."""
    rng, device = np.random.default_rng(seed), _willow_device()
    qubits, layers = sorted(device.metadata.qubit_set), csn.cz_layers(device)
    models = [csn.processor_noise("willow_pink", cycle=layer) for layer in layers]
    letters = np.append(rng.choice(list("XYZ"), 12), ["I"] * (len(qubits) - 12))
    hidden = "".join(rng.permutation(letters))
    models[1] = models[1].compose(csn.PauliLindbladModel({hidden: 5e-4}, qubits))
    readout = csn.processor_readout_error("willow_pink")
    placed = [model.as_noise_model(after=at) for model, at in zip(models, layers, strict=True)]
    sampler = TimedSampler(placed, readout_error=readout, seed=seed)
    circuit, start = unseen_circuit(qubits, layers, 4, rng)[0], time.process_time()
    noise = csn.learn_circuit_noise(sampler, circuit, shots=shots, seed=seed, device=device)
    seconds = time.process_time() - start - sampler.seconds
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20

    predicted, true = [], []
    for _ in range(100):
        circuit, observable, (_, *labels) = unseen_circuit(qubits, layers, 12, rng)
        predicted.append(noise.predict(circuit, observable))
        decay = np.prod([model.eigenvalues(labels[i::4]) for i, model in enumerate(models)])
        true.append(decay * np.prod([1 - sum(readout[qubit]) for qubit in observable]))
    found = f"{noise[layers[1]].rate_of(hidden)[0] / 5e-4 - 1:+.1%}"
    costs = [f"{sampler.seconds:.0f}", f"{seconds:.0f}", f"{peak:.1f}"]
    yield [f"{shots:,}", *costs, found, *scores(predicted, true), f"{noise.self_check.p_value:.2f}"]


def _willow_device() -> Any:
    return cirq_google.engine.create_device_from_processor_id("willow_pink")


def transfer(operators: Sequence[np.ndarray]) -> np.ndarray:
    """The Pauli transfer matrix of Kraus operators."""
    paulis = np.ones((1, 1, 1))
    while paulis.shape[1] < len(operators[0]):
        singles = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
        paulis = np.array([np.kron(pauli, single) for pauli in paulis for single in singles])
    images = sum(k @ paulis @ k.conj().T for k in operators)
    flat = paulis.reshape(len(paulis), -1).conj()
    return (flat @ images.reshape(len(paulis), -1).T).real / len(operators[0])


class PhysicalLine(cirq.Sampler):
    """Four qubits in a line, simulated exactly, with damping, stray rotations and lopsided readout.

    Every moment is followed by damping and a detuning. A moment of CZ gates adds a small random
    unitary on each of its pairs, and a ZZ rotation on every coupler.
    """

    def __init__(self, angle: float, rng: np.random.Generator) -> None:
        self.qubits, self._rng = cirq.LineQubit.range(4), rng
        self._angle, self._layers = angle, dict[cirq.Moment, tuple[np.ndarray, np.ndarray]]()
        self._seed = int(rng.integers(2**63))
        idling = [
            transfer(cirq.kraus(cirq.amplitude_damp(gamma)))
            @ transfer([cirq.unitary(cirq.rz(angle * rng.normal() / 2))])
            for gamma in rng.uniform(5e-4, 2e-3, 4)
        ]
        self._idle = functools.reduce(np.kron, idling)
        fresh = [[1, 0, 0, 1 - 2 * p] for p in rng.uniform(0.002, 0.01, 4)]
        self._start = functools.reduce(np.kron, fresh)
        self._misread = rng.uniform(0.005, 0.015, (4, 1)) * [1, 5]
        self._gate = functools.cache(lambda gate: transfer([cirq.unitary(gate)]))

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> list[cirq.Result]:
        state = self._idle @ self._evolved(program.moments[:-1], twirled=False)
        ideal = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
        reading = [np.array([[1 - a, b], [a, 1 - b]]) @ ideal for a, b in self._misread]
        chances = functools.reduce(np.kron, reading) @ state
        outcomes = self._rng.choice(16, repetitions, p=chances.clip(0) / chances.clip(0).sum())
        bits = (outcomes[:, None] >> np.arange(4)[::-1] & 1).astype(np.uint8)
        return [cirq.ResultDict(params=cirq.ParamResolver(), measurements={"m": bits})]

    def expectation(self, circuit: cirq.Circuit, observable: cirq.PauliString) -> float:
        """The exact average over all twirls."""
        codes = ["IXYZ".index(str(observable.get(qubit, "I"))) for qubit in self.qubits]
        read = np.ravel_multi_index([3 * bool(code) for code in codes], (4,) * 4)
        value = self._evolved(circuit.moments, twirled=True).reshape((4,) * 4)[tuple(codes)]
        contrast = np.prod(1 - self._misread[np.flatnonzero(codes)].sum(axis=1))
        return observable.coefficient.real * value * self._idle[read, read] * contrast

    def _evolved(self, moments: Sequence[cirq.Moment], twirled: bool) -> np.ndarray:
        """The state, without the noise of the last moment, which is of single-qubit gates."""
        state, owed = self._start, False
        for moment in moments:
            if len(moment.operations[0].qubits) == 2:
                state, owed = self._layer(moment)[twirled] @ state, False
                continue
            state = self._idle @ state if owed else state
            for operation in moment:
                state = (self._gate(operation.gate) @ state.reshape(4, -1)).T.ravel()
            owed = True
        return state

    def _layer(self, moment: cirq.Moment) -> tuple[np.ndarray, np.ndarray]:
        """The layer with the noise on both sides of it, and the twirl of that."""
        if moment not in self._layers:
            stray = cirq.Circuit(cirq.I.on_each(self.qubits))
            for a, b in zip(self.qubits, self.qubits[1:], strict=False):
                rng = np.random.default_rng([self._seed, a.x])
                stray.append(cirq.ZZ(a, b) ** (self._angle * rng.normal() / 2 / np.pi))
                if cirq.CZ(a, b) in moment.operations:
                    half = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
                    turn = scipy.linalg.expm(0.125j * self._angle * (half + half.conj().T))
                    stray.append(cirq.MatrixGate(turn)(a, b))
            ideal = transfer([cirq.Circuit(moment).unitary(qubit_order=self.qubits)])
            noisy = self._idle @ transfer([stray.unitary()]) @ ideal @ self._idle
            self._layers[moment] = noisy, noisy * (np.abs(ideal) > 0.5)
        return self._layers[moment]


def honesty(seed: int, devices: int) -> Iterator[list[object]]:
    for angle, shots in ((0.0, 10**6), (0.03, 10**5), (0.03, 10**6), (0.08, 10**6)):
        predicted, true, passed = [], [], 0
        for number in range(devices):
            rng = np.random.default_rng([seed, number])
            line = PhysicalLine(angle, rng)
            a, b, c, d = qubits = line.qubits
            layers = [cirq.Moment(cirq.CZ(a, b), cirq.CZ(c, d)), cirq.Moment(cirq.CZ(b, c))]
            circuit = unseen_circuit(qubits, layers, 2, rng)[0]
            noise = csn.learn_circuit_noise(line, circuit, shots=shots, seed=rng)
            passed += noise.self_check.passed
            for _ in range(30):
                circuit, observable, _ = unseen_circuit(qubits, layers, 12, rng)
                predicted.append(noise.predict(circuit, observable))
                true.append(line.expectation(circuit, observable))
        yield [angle, f"{shots:,}", *scores(predicted, true), f"{passed} of {devices}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--shots", type=int, default=4 * 10**7, help="for Willow")
    parser.add_argument("--devices", type=int, default=8, help="for each row of error bars")
    parser.add_argument("--only", choices=["willow", "honesty"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.only != "honesty":
        costs = ["sampler, s", "the rest, s", "peak GiB"]
        header = ["shots", *costs, "hidden error", *SCORES, "self-check p"]
        noises.print_table(header, willow(arguments.seed, arguments.shots))
    if arguments.only != "willow":
        header = ["stray angles, rad", "shots", *SCORES, "self-checks passed"]
        noises.print_table(header, honesty(arguments.seed, arguments.devices))


if __name__ == "__main__":
    main()
