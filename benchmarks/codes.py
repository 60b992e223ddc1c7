"""Surface codes: a round is learned from a short memory, and predicts a longer one."""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import cirq
import numpy as np
import pymatching
import stim
import stimcirq

import cirq_sparse_noise as csn
from benchmarks import noises
from benchmarks.samplers import TimedSampler

SHOTS, ROUNDS = 10**7, 10
# Lopsided readout averages out only over many twirls.
TWIRLS, SHOTS_A_TWIRL = 250, 4000
HIDDEN_RATE, HIDDEN_WEIGHT = 1e-3, 4
PAULIS = (cirq.X, cirq.Y, cirq.Z)


def memory(basis: str, distance: int, rounds: int) -> cirq.Circuit:
    """Stim's memory experiment in layers, with coupled qubits as neighbours on a grid."""

    def on_grid(qubit: Any) -> cirq.GridQubit:
        return cirq.GridQubit((qubit.row + qubit.col) // 2, (qubit.row - qubit.col) // 2 + distance)

    code = f"surface_code:rotated_memory_{basis}"
    source = stim.Circuit.generated(code, distance=distance, rounds=rounds).flattened()
    return csn.layered(stimcirq.stim_circuit_to_cirq_circuit(source).transform_qubits(on_grid))


def device(
    circuit: cirq.Circuit, rng: np.random.Generator
) -> tuple[TimedSampler, cirq.PauliString]:
    """A device for the circuit's layers, and the error that it hides in the measuring one."""
    qubits, measuring = sorted(circuit.all_qubits()), circuit[9:11]
    data = [qubit for qubit in qubits if qubit not in measuring.all_qubits()]

    def errors(median: float, *among: cirq.Qid) -> list[cirq.PauliString]:
        words = itertools.product(PAULIS, repeat=len(among))
        strings = (cirq.PauliString(dict(zip(among, word, strict=True))) for word in words)
        return [rng.lognormal(np.log(median), 0.7) * string for string in strings]

    def model(terms: list[cirq.PauliString], after: Any) -> cirq.NoiseModel:
        total = cirq.PauliSum.from_pauli_strings(terms)
        return csn.PauliLindbladModel.from_pauli_sum(total, qubits).as_noise_model(after=after)

    models = []
    for layer in circuit[1:9:2]:
        terms = [term for qubit in qubits for term in errors(2e-4, qubit)]
        for gate in layer:
            far = rng.choice([qubit for qubit in qubits if qubit not in gate.qubits])
            terms += [*errors(1.5e-4, *gate.qubits), 1e-4 * cirq.Z(gate.qubits[0]) * cirq.Z(far)]
        models.append(model(terms, layer))
    hidden = cirq.PauliString(dict.fromkeys(rng.choice(data, HIDDEN_WEIGHT, replace=False), cirq.X))
    terms = [term for qubit in data for term in errors(1.5e-3, qubit)]
    terms += [rng.uniform(1e-3, 4e-3) * cirq.X(qubit) for qubit in sorted(measuring.all_qubits())]
    models.append(model([*terms, HIDDEN_RATE * hidden], measuring))
    readout = {qubit: tuple(rng.uniform(0.003, 0.008) * np.array([1, 3])) for qubit in qubits}
    return TimedSampler(models, readout_error=readout, seed=rng), hidden


def logical_errors(
    sampler: cirq.Sampler, circuit: cirq.Circuit, noise: csn.CircuitNoise, rng: np.random.Generator
) -> tuple[int, int, float]:
    """The failures on the device and in as many shots of the model, decoded with the model's
    priors; and the rms relative error of the detectors' firing rates."""
    learned = noise.to_stim(circuit)
    errors = noise.to_stim(circuit, for_matching=True).detector_error_model(decompose_errors=True)
    decoder = pymatching.Matching.from_detector_error_model(errors)
    converter = learned.compile_m2d_converter()
    model = learned.compile_detector_sampler(seed=int(rng.integers(2**63)))
    keys = [op.gate.key for op in circuit.all_operations() if cirq.is_measurement(op)]
    failures, fired = np.zeros(2, int), np.zeros((2, learned.num_detectors))
    for _ in range(TWIRLS):
        result = sampler.run(csn.twirled(circuit, seed=rng), repetitions=SHOTS_A_TWIRL)
        bits = np.hstack([result.measurements[key] for key in keys]).astype(bool)
        measured = converter.convert(measurements=bits, separate_observables=True)
        simulated = model.sample(SHOTS_A_TWIRL, separate_observables=True)
        for i, (events, flips) in enumerate([measured, simulated]):
            failures[i] += (decoder.decode_batch(events) != flips).sum()
            fired[i] += events.sum(axis=0)
    return failures[0], failures[1], float(np.sqrt(np.mean((fired[1] / fired[0] - 1) ** 2)))


def run(distance: int, seed: int, predict: bool) -> list[str]:
    """One row of the table."""
    rng, short = np.random.default_rng(seed), memory("z", distance, 2)
    sampler, hidden = device(short, rng)
    start = time.process_time()
    noise = csn.learn_circuit_noise(sampler, short, shots=SHOTS, seed=seed)
    seconds = time.process_time() - start - sampler.seconds
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    rate, stderr = noise[short[9:11]].rate_of(hidden)
    row = [f"{distance}", f"{len(noise.qubits)}", f"{seconds:.0f}", f"{peak:.1f}"]
    row.append(f"{rate / HIDDEN_RATE:.2f} ± {stderr / HIDDEN_RATE:.2f}")
    for basis in "zx" if predict else ():
        long = memory(basis, distance, ROUNDS)
        true, found, firing = logical_errors(sampler, long, noise, rng)
        spread = found / true * np.sqrt(1 / true + 1 / found)
        row += [f"{true / (TWIRLS * SHOTS_A_TWIRL):.2e}", f"{found / true:.3f} ± {spread:.3f}"]
        row.append(f"{firing:.1%}")
    return row + [""] * 6 * (not predict)


def rows(distances: list[int], seed: int) -> Iterator[list[str]]:
    for distance in distances:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            yield fresh.submit(run, distance, seed, distance <= 5).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--distances", type=int, nargs="+", default=[5, 7])
    arguments = parser.parse_args()
    header = ["distance", "qubits", "learning, s", "peak GiB", "hidden error, found / true"]
    for basis in "ZX":
        header += [f"{basis} memory fails", "predicted / true", "firing rates, rms"]
    noises.print_table(header, rows(arguments.distances, arguments.seed))


if __name__ == "__main__":
    main()
