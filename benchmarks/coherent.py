"""Rates, angles and leakage on chips with stray rotations, and what Pauli noise is taken for."""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator

import cirq
import numpy as np
import pandas as pd

import cirq_sparse_noise as csn
from benchmarks.noises import print_table
from benchmarks.tiles import Tile, TiledSampler, leaking, on_each, rotation
from cirq_sparse_noise.analysis.diagnostics.rotations.study import RotationStudy
from cirq_sparse_noise.analysis.shots.experiment import restrict
from cirq_sparse_noise.layer_noise.decoding import usable_experiments
from cirq_sparse_noise.simulation.examples import chip_noise

# After a CZ on the first two of three qubits: phases, a swap, a drive that does not commute with
# them, and crosstalk to the third. These are typical sizes, for a scale of 1.
TYPICAL = {"ZII": 1, "IZI": 1, "IIZ": 1, "ZZI": 0.5, "XXI": 0.4, "YYI": 0.4, "XII": 0.5, "IZZ": 0.5}


def rows_of(count: int, width: int) -> list[list[cirq.GridQubit]]:
    """Rows of qubits that are too far apart to be paired across."""
    return [cirq.GridQubit.rect(1, width, top=2 * row) for row in range(count)]


def rotating_chip(count: int, scale: float, seed: int) -> tuple[TiledSampler, cirq.Moment, dict]:
    """Tiles of three qubits, their layer of CZ gates, and the planted angles by label."""
    rng, tiles, planted = np.random.default_rng(seed), [], {}
    for place, qubits in enumerate(rows_of(count, 3)):
        angles = {label: scale * rng.normal(0, size) for label, size in TYPICAL.items()}
        mixing = cirq.kraus(cirq.depolarize(rng.uniform(1e-3, 3e-3), n_qubits=2))
        errors = [np.kron(kraus, np.eye(2)) @ rotation(angles) for kraus in mixing]
        damping = on_each(cirq.kraus(cirq.amplitude_damp(rng.uniform(3e-4, 1e-3))), 3)
        tiles.append(Tile(qubits, errors, damping))
        planted |= {_placed(label, place, count): abs(angle) for label, angle in angles.items()}
    layer = cirq.Moment(cirq.CZ(*tile.qubits[:2]) for tile in tiles)
    return TiledSampler(tiles, seed), layer, planted


def accuracy(count: int, scale: float, seeds: range, shots: int) -> tuple[str, ...]:
    figures, covered, found = [], [], []
    for seed in seeds:
        sampler, layer, planted = rotating_chip(count, scale, seed)
        estimate = csn.learn_noise(
            sampler, sampler.qubits, shots=shots, seed=seed, cycle=layer, form="lindblad"
        )
        truth = {
            _placed(label, place, count): rate
            for place, (tile, gate) in enumerate(zip(sampler.tiles, layer, strict=True))
            for label, rate in tile.lindblad_rates(gate).items()
        }
        table = estimate.to_dataframe()
        true = np.array([sum(truth.get(p, 0) for p in orbit.split()) for orbit in table.orbit])
        total = sum(truth.values())
        distance = ((table.rate - true).abs().sum() + total - true.sum()) / total
        fidelity = csn.PauliLindbladModel(
            {label: rate for label, rate in truth.items() if rate > 0}, sampler.qubits
        ).fidelity
        figures.append((distance, abs(estimate.fidelity - fidelity) / estimate.fidelity_stderr))
        covered += ((table.rate - true).abs() < 1.96 * table.stderr)[
            table.rate > 5 * table.stderr
        ].tolist()
        angles = estimate.rotation_table()
        found.append(angles.assign(true=[planted.get(label, 0.0) for label in angles.pauli]))
    angles, (distances, z) = pd.concat(found), np.transpose(figures)
    misses, real = (angles.angle - angles.true).abs(), angles.true > 0
    shown = (
        f"{(misses / angles.true)[real].median():.1%}",
        f"{(misses < 1.96 * angles.angle_stderr).mean():.0%} of {len(angles)}",
    )
    return (
        f"{3 * count}",
        f"{scale:g}",
        f"{distances.mean():.3f}",
        f"{np.mean(covered):.0%}",
        f"{z.max():.1f}",
        *(shown if real.any() else ("", "")),
        f"{(~real).sum()}",
    )


def leakage(seeds: range, shots: int) -> Iterator[tuple[str, ...]]:
    """Six pairs of qutrits, of which three qubits leak in the gate."""
    for leak in (2e-4, 2e-3):
        tables = []
        for seed in seeds:
            stays = leaking(0, 0.01)
            tiles = [
                Tile(
                    qubits,
                    [np.kron(kraus, np.eye(3)) for kraus in leaking(2 * leak * (i < 3), 0)],
                    on_each([_in_qutrit(k) @ s for k in _NOISE for s in stays], 2),
                )
                for i, qubits in enumerate(rows_of(6, 2))
            ]
            sampler, layer = (
                TiledSampler(tiles, seed),
                cirq.Moment(cirq.CZ(*t.qubits) for t in tiles),
            )
            estimate = csn.learn_noise(sampler, sampler.qubits, shots=shots, seed=seed, cycle=layer)
            tables.append(estimate.qubit_table().assign(true=[leak, 0] * 3 + [0] * 6))
        table = pd.concat(tables)
        own = table[table.true > 0]
        yield (
            f"{leak:g}",
            f"{own.leaks.sum()} of {len(own)}",
            f"{(own.leakage / leak - 1).abs().median():.0%}",
            f"{((own.leakage - leak).abs() < 1.96 * own.leakage_stderr).sum()} of {len(own)}",
            f"{table.leaks[table.true == 0].sum()} of {len(table) - len(own)}",
        )


def pauli_noise(seeds: range) -> Iterator[tuple[str, ...]]:
    """Random widths and budgets, with lopsided readout."""
    rotations = warned = decoded = 0
    whole = looking = 0.0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        qubits = cirq.LineQubit.range(int(rng.choice([1, 2, 3, 5, 8, 12, 18, 30])))
        model = chip_noise(qubits, seed=seed) ** float(10 ** rng.uniform(0, 1))
        sampler = csn.PauliNoiseSampler(model, readout_error=(0.01, 0.04), seed=seed)
        design, shots = csn.balanced_design(qubits, seed=seed), int(10 ** rng.uniform(3.5, 5.5))
        dataset = csn.collect(sampler, design, shots=shots, seed=seed)
        start = time.process_time()
        try:
            estimate = csn.decode(dataset, form="lindblad")
        except ValueError:
            continue
        whole, decoded = whole + time.process_time() - start, decoded + 1
        looking += _time_of_looking(dataset, estimate)
        rotations += len(estimate.rotation_table()) > 0
        warned += any(note.startswith(("Leakage", "Rotations")) for note in estimate.warnings)
    yield "runs that report any rotation", f"{rotations} of {decoded}"
    yield "runs that warn of leakage or rotations", f"{warned} of {decoded}"
    yield "decoding time added by looking for both", f"{looking / (whole - looking):.0%}"


def _time_of_looking(dataset: csn.Dataset, estimate: csn.NoiseEstimate) -> float:
    seen = restrict(dataset, usable_experiments(dataset), np.arange(len(dataset.qubits)))
    start = time.process_time()
    study = RotationStudy(dataset, seen)
    study.corrected(), study.health(), study.wild_qubits()
    study.rotations(estimate._findings.terms.paulis)
    return time.process_time() - start


_NOISE = cirq.kraus(cirq.depolarize(1.5e-3))


def _in_qutrit(kraus: np.ndarray) -> np.ndarray:
    """A weighted Pauli that leaves the third level as it is."""
    wider = np.diag([0j, 0, np.linalg.norm(kraus[0])])
    wider[:2, :2] = kraus
    return wider


def _placed(label: str, place: int, count: int) -> str:
    return "III" * place + label + "III" * (count - place - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--pauli-runs", type=int, default=100)
    parser.add_argument("--shots", type=int, default=10**6)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    seeds = range(args.seeds)
    header = ["qubits", "typical angle", "relative L1", "rates covered", "worst fidelity z"]
    cases = [(count, scale) for count in (2, 6) for scale in (0, 0.03, 0.1)]
    print_table(
        [*header, "median angle error", "angles covered", "invented"],
        (accuracy(count, scale, seeds, args.shots) for count, scale in cases),
    )
    header = ["leakage", "named", "median error", "covered", "sound qubits named"]
    print_table(header, leakage(seeds, args.shots))
    print_table(["Pauli noise", "result"], pauli_noise(range(args.pauli_runs)))


if __name__ == "__main__":
    main()
