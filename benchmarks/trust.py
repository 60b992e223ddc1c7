"""Whether error bars, the fit test and the detection floor mean what they say."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator

import cirq
import numpy as np

import cirq_sparse_noise as csn
from benchmarks.noises import READOUT_ERROR, grid, print_table
from benchmarks.samplers import KrausSampler, Mixing, Switching
from cirq_sparse_noise.simulation.examples import chip_noise, device_like_channel, plant_errors


def coherent_and_damped(seed: int) -> tuple[KrausSampler, list[cirq.LineQubit]]:
    """Three qubits with random damping, an over-rotation and ZZ crosstalk."""
    rng, qubits = np.random.default_rng(seed), cirq.LineQubit.range(3)
    a, b, c = (qubits[i] for i in rng.permutation(3))
    noise = cirq.Circuit(
        cirq.Moment(cirq.amplitude_damp(rng.uniform(0.005, 0.03)).on(q) for q in qubits),
        cirq.Moment(cirq.ZZ(a, b) ** rng.uniform(0.02, 0.06), cirq.X(c) ** rng.uniform(0.01, 0.05)),
    )
    return KrausSampler(qubits, noise, seed), qubits


def coverage(runs: int) -> Iterator[tuple[str, ...]]:
    covered: dict[str, list[bool]] = {"every listed rate": [], "the two least precise": []}
    covered["the fidelity"], alarms = [], 0
    for seed in range(runs):
        sampler, qubits = coherent_and_damped(seed)
        estimate = csn.learn_noise(sampler, qubits, shots=300_000, seed=seed)
        table = estimate.to_dataframe().set_index("pauli")
        table["true"] = sampler.pauli_twirl()
        inside = (table.rate - table.true).abs() <= 1.96 * table.stderr
        covered["the fidelity"].append(inside.pop("III"))
        covered["every listed rate"] += inside.tolist()
        coherent = (table.stderr / table.rate.abs() ** 0.5).drop("III").nlargest(2).index
        covered["the two least precise"] += inside[coherent].tolist()
        alarms += not estimate.fit_test.passed
    for name, hits in covered.items():
        yield f"95% intervals that hold the truth: {name}", f"{np.mean(hits):.1%} of {len(hits)}"
    yield "fit test fires: coherent and damping noise", f"{alarms} of {runs}"


def fit_test(runs: int) -> Iterator[tuple[str, ...]]:
    qubits, shots = cirq.LineQubit.range(6), 200_000
    fired = dict.fromkeys(["is steady", "doubles halfway", "varies fivefold from shot to shot"], 0)
    for seed in range(runs):
        model = device_like_channel(qubits, seed=seed).truncated(max_terms=60).to_lindblad()

        def scaled(factor: float, model: csn.PauliLindbladModel = model, seed: int = seed):
            return csn.PauliNoiseSampler(model**factor, readout_error=READOUT_ERROR, seed=seed)

        samplers = (
            scaled(1),
            Switching(scaled(1), scaled(2), shots // 2),
            Mixing(scaled(0.3), scaled(1.5)),
        )
        for name, sampler in zip(fired, samplers, strict=True):
            estimate = csn.learn_noise(sampler, qubits, shots=shots, seed=seed, sequences=6)
            fired[name] += not estimate.fit_test.passed
    for name, count in fired.items():
        yield f"fit test fires: Pauli noise that {name}", f"{count} of {runs}"


def floors(runs: int) -> Iterator[tuple[str, ...]]:
    """Plants errors at exactly the floor that a first run reports, and counts those found."""
    for n in (12, 30):
        weights = (2, 3, 6, n)
        found = np.zeros(len(weights))
        for seed in range(runs):
            model, rng = chip_noise(grid(n), seed=seed), np.random.default_rng(seed)

            def learn(model: csn.PauliLindbladModel, seed: int = seed) -> csn.NoiseEstimate:
                sampler = csn.PauliNoiseSampler(model, readout_error=READOUT_ERROR, seed=seed)
                return csn.learn_noise(
                    sampler, model.qubits, shots=10**6, seed=seed, form="lindblad", sequences=4
                )

            first, planted = learn(model), []
            for weight in weights:
                rate = first.detection_floor(weight)
                model, labels = plant_errors(model, [weight] * 5, rate=rate, seed=rng)
                planted.append(labels)
            found += np.isin(planted, learn(model).to_dataframe().pauli.tolist()).sum(axis=1)
        shares = ", ".join(f"{count / (5 * runs):.0%}" for count in found)
        yield f"errors at the floor that are found: {n} qubits, weights {weights}", shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", UserWarning)
    studies = coverage(runs), fit_test(runs), floors(max(runs // 10, 1))
    print_table(["measure", "result"], (row for study in studies for row in study))


if __name__ == "__main__":
    main()
