"""One model of a whole device: its cost, its predictions, and how well it traces crosstalk."""

from __future__ import annotations

import argparse
import collections
import itertools
import resource
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import cirq
import cirq_google
import networkx as nx
import numpy as np
import scipy.stats

import cirq_sparse_noise as csn
from benchmarks import noises, virtual_willow
from benchmarks.gate_device import GateDevice, random_device, willow_device
from benchmarks.whole_circuit import SCORES, PhysicalLine, scores, unseen_circuit

SHOTS, DEPTH = 10**7, 12

# The bins of the planted errors' rates.
RATES = (3e-5, 1e-4, 3e-4, 3e-3)


def predictions(device: GateDevice, noise: csn.DeviceNoise, rng: np.random.Generator) -> list[str]:
    """The scores of 100 circuits of random layers."""
    predicted, true = [], []
    for _ in range(100):
        layers = [device.random_layer(rng) for _ in range(DEPTH)]
        circuit, observable, _ = unseen_circuit(device.qubits, layers, DEPTH, rng)
        predicted.append(noise.predict(circuit, observable))
        true.append(device.exact(circuit, observable))
    return scores(predicted, true)


def willow(seed: int) -> None:
    """The virtual Willow's twirled noise, with an error on 12 qubits and two gates that collide."""
    rng = np.random.default_rng(seed)
    processor = cirq_google.engine.create_device_from_processor_id("willow_pink")
    device = willow_device(processor, seed)
    planted = [_planted(device, kind, 5e-4, rng) for kind in ("on 12 qubits", "two gates, far")]
    start = time.process_time()
    noise = csn.learn_device_noise(device, processor, shots=SHOTS, seed=seed)
    seconds = time.process_time() - start - device.seconds
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    traced = sum(error.verdict(noise) == "right" for error in planted)
    costs = [f"{device.circuits:,}", f"{seconds:.0f}", f"{peak:.1f}", f"{traced} of {len(planted)}"]
    header = ["circuits", "outside the sampler, s", "peak GiB", "planted errors traced", *SCORES]
    noises.print_table(header, [[*costs, *predictions(device, noise, rng)]])

    line = cirq.LineQubit.range(40)
    steps = [
        (cirq.Moment(cirq.CZ(a, b)), cirq.Moment(cirq.H(b))) for a, b in itertools.pairwise(line)
    ]
    ghz, start = cirq.Circuit(cirq.H.on_each(line), steps), time.process_time()
    place = noise.best_qubits(ghz)
    print(f"\nbest_qubits placed the GHZ circuit in {time.process_time() - start:.1f} s.\n")
    ghz, chain = ghz.transform_qubits(place), [place[qubit] for qubit in line]
    observables = {
        "X on all 40": cirq.PauliString(cirq.X.on_each(chain)),
        "Z on all 40": cirq.PauliString(cirq.Z.on_each(chain)),
        "ZZ on the two ends": cirq.Z(chain[0]) * cirq.Z(chain[-1]),
        "ZZ in the middle": cirq.Z(chain[19]) * cirq.Z(chain[20]),
    }
    rows = []
    for name, observable in observables.items():
        (value, stderr), true = noise.predict(ghz, observable), device.exact(ghz, observable)
        rows.append(
            [name, f"{true:.4f}", f"{value:.4f} ± {stderr:.4f}", f"{(value - true) / stderr:+.1f}"]
        )
    noises.print_table(["after a 40-qubit GHZ circuit", "true", "predicted", "z"], rows)


def growth() -> None:
    """The circuits of a run on square grids. With given lengths there is no pilot to vary them."""
    sides = (4, 6, 8, 12, 17)
    graphs = (random_device(side, side, 0).graph for side in sides)
    counts = [csn.preview_run(g, shots=SHOTS, lengths=(2, 8, 24)).circuits for g in graphs]
    noises.print_table(
        ["qubits", *(str(side**2) for side in sides)], [["circuits", *(f"{c:,}" for c in counts)]]
    )


class Planted(NamedTuple):
    """An error that was hidden in a device."""

    label: str
    rate: float
    gates: frozenset[cirq.Operation]
    early: bool

    def matches(self, row: Any) -> bool:
        """Whether a row of `crosstalk_table` has its cause, and acts on some of its qubits."""
        shared = any("I" not in letters for letters in zip(row.pauli, self.label, strict=True))
        return shared and frozenset(row.operations) == self.gates

    def verdict(self, noise: csn.DeviceNoise) -> str:
        """Whether it got the "right" Pauli and cause, the right "cause" alone, or "neither"."""
        rows = list(filter(self.matches, noise.crosstalk_table().itertuples()))
        if any((row.pauli, row.before) == (self.label, self.early) for row in rows):
            return "right"
        return "cause" if rows else "neither"


KINDS = (
    "on a neighbour",
    "on a far pair",
    "on 7 qubits",
    "before the layer",
    "two gates, near",
    "two gates, far",
    "in every layer",
)


def _planted(device: GateDevice, kind: str, rate: float, rng: np.random.Generator) -> Planted:
    """Hides an error of one of `KINDS`, with random letters, around a random gate."""

    def chosen(options: Any, count: int = 1) -> list[Any]:
        options = list(options)
        return [options[i] for i in rng.choice(len(options), count, replace=False)]

    gates = chosen(device.gates)
    own, others = gates[0].qubits, [q for q in device.qubits if q not in gates[0].qubits]
    inner, outer = chosen((q, other) for q in own for other in device.graph[q] if other not in own)[
        0
    ]
    free = [gate for gate in device.gates if not set(gate.qubits) & set(own)]
    if kind == "two gates, near":  # Any two, which may be in no full layer together.
        gates, qubits = gates + chosen(g for g in free if outer in g.qubits), [inner, outer]
    elif kind == "two gates, far":  # Of one full layer.
        gates += chosen(g for g in free if _colour(g) == _colour(gates[0]))
        qubits = [inner, gates[1].qubits[0]]
    elif kind == "on a neighbour":
        qubits = [outer]
    elif kind == "on a far pair":
        qubits = [inner, *chosen(others)]
    else:
        qubits = chosen(others, {"on 7 qubits": 7, "on 12 qubits": 12}.get(kind, 2))
    early = kind == "before the layer"
    letters = rng.choice(list("XY" if early else "XYZ"), len(qubits))
    error = cirq.PauliString(dict(zip(qubits, map(str, letters), strict=True)))
    gates = [] if kind == "in every layer" else gates
    device.plant(error, rate, *gates, early=early)
    label = "".join(str(error.get(qubit, "I")) for qubit in device.qubits)
    return Planted(label, rate, frozenset(gates), early)


def _colour(gate: Any) -> tuple[bool, int]:
    """Which of a grid's four full layers has the gate."""
    a, b = sorted(gate.qubits)
    return (True, a.col % 2) if a.row == b.row else (False, a.row % 2)


def tracing(seed: int, devices: int) -> None:
    """Twenty qubits, with an error of each kind in each range of rates."""
    verdicts: dict[tuple[str, int], list[str]] = collections.defaultdict(list)
    listed, rows = collections.defaultdict(list), []
    for number in range(devices):
        rng = np.random.default_rng([seed, number])
        device, planted = random_device(4, 5, int(rng.integers(2**32))), {}
        for kind, (place, bounds) in itertools.product(KINDS, enumerate(itertools.pairwise(RATES))):
            planted[kind, place] = _planted(device, kind, np.exp(rng.uniform(*np.log(bounds))), rng)
        noise = csn.learn_device_noise(device, device.graph, shots=SHOTS, seed=rng)
        for key, error in planted.items():
            verdicts[key].append(error.verdict(noise))
        for row in noise.crosstalk_table().itertuples():
            is_right = any(error.matches(row) for error in planted.values())
            listed[int(np.digitize(row.confidence, (0.5, 0.9, 0.99)))].append(is_right)
        rows.append([number, *predictions(device, noise, rng), f"{noise.self_check.p_value:.2f}"])

    def cell(own: list[str]) -> str:
        return f"{len(own) - own.count('neither')} ({own.count('right')})"

    ranges = [f"{low:.0e} to {high:.0e}" for low, high in itertools.pairwise(RATES)]
    table = ([kind, *(cell(verdicts[kind, i]) for i in range(len(ranges)))] for kind in KINDS)
    noises.print_table([f"of {devices} errors", *ranges], table)
    print()
    shares = [f"{sum(listed[i])} of {len(listed[i])}" for i in range(4)]
    header = ["stated confidence", "under 50%", "50% to 90%", "90% to 99%", "over 99%"]
    noises.print_table(header, [["right causes", *shares]])
    print()
    noises.print_table(["device", *SCORES, "self-check p"], rows)


def honesty(seed: int, devices: int) -> Iterator[list[object]]:
    """Four qubits under damping and stray rotations, as in the study of whole circuits."""
    for angle, shots in ((0.0, 10**6), (0.03, 10**5), (0.03, 10**6), (0.08, 10**6)):
        predicted, true, passed = [], [], 0
        for number in range(devices):
            rng = np.random.default_rng([seed, number])
            line = PhysicalLine(angle, rng)
            graph = nx.path_graph(line.qubits)
            gates = [cirq.CZ(*pair) for pair in graph.edges]
            every = [*map(cirq.Moment, gates), cirq.Moment(gates[::2])]
            noise = csn.learn_device_noise(line, graph, shots=shots, seed=rng)
            passed += noise.self_check.passed
            for _ in range(30):
                layers = [every[i] for i in rng.integers(len(every), size=DEPTH)]
                circuit, observable, _ = unseen_circuit(line.qubits, layers, DEPTH, rng)
                predicted.append(noise.predict(circuit, observable))
                true.append(line.expectation(circuit, observable))
        yield [angle, f"{shots:,}", *scores(predicted, true), f"{passed} of {devices}"]


def virtual_machine(seed: int, twirls: int = 60, repetitions: int = 2000) -> Iterator[list[object]]:
    """Four qubits of Google's own simulation, and circuits of random rotations and layers."""
    qubits, rng = virtual_willow.QUBITS, np.random.default_rng(seed)
    sampler, processor = virtual_willow.virtual_machine(qubits, seed)
    options = {"shots": 2 * 10**6, "lengths": (2, 16), "sequences": 8, "seed": seed}
    noise = csn.learn_device_noise(sampler, processor, qubits=qubits, **options)
    gates = list(noise.gate_table().index)
    every = [
        cirq.Moment(own)
        for k in (1, 2)
        for own in itertools.combinations(gates, k)
        if len({q for op in own for q in op.qubits}) == 2 * k
    ]

    def turns() -> cirq.Moment:
        angles = rng.uniform([0, -1, -1], [0.25, 1, 1], (len(qubits), 3))
        return cirq.Moment(
            cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=a).on(qubit)
            for qubit, (x, z, a) in zip(qubits, angles, strict=True)
        )

    def shares(result: cirq.Result) -> np.ndarray:
        counts = result.histogram(key="m")
        return np.array([counts[outcome] for outcome in range(16)]) / result.repetitions

    for depth in (4, 8, 12, 16, 24):
        layers = [every[i] for i in rng.integers(len(every), size=depth)]
        body = cirq.Circuit.from_moments(turns(), *(m for x in layers for m in (x, turns())))
        circuit = body + cirq.Moment(cirq.measure(*qubits, key="m"))
        draws = (csn.twirled(circuit, seed=rng) for _ in range(twirls))
        runs = np.array([shares(sampler.run(draw, repetitions=repetitions)) for draw in draws])
        noisy = circuit.with_noise(noise.as_noise_model())
        model = shares(cirq.DensityMatrixSimulator(seed=seed).run(noisy, repetitions=4 * 10**6))
        ideal = np.abs(body.final_state_vector(qubit_order=qubits)) ** 2
        measured, stderrs = runs.mean(axis=0), scipy.stats.sem(runs)
        # The mean of |x| for a normal x is sqrt(2 / pi) of its width.
        by_chance = np.sqrt(2 / np.pi) * stderrs
        distances = (np.abs(measured - ideal), np.abs(measured - model), by_chance)
        yield [depth, *(f"{own.sum() / 2:.4f}" for own in distances)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--devices", type=int, default=8, help="for tracing and for error bars")
    parser.add_argument("--only", choices=["willow", "growth", "tracing", "honesty", "machine"])
    arguments = parser.parse_args()
    seed, devices = arguments.seed, arguments.devices
    warnings.simplefilter("ignore", UserWarning)
    of_honesty = ["stray angles, rad", "shots", *SCORES, "self-checks passed"]
    of_machine = ["layers", "from the ideal circuit", "from the model", "by sampling alone"]
    studies = {
        "willow": lambda: willow(seed),
        "growth": growth,
        "tracing": lambda: tracing(seed, devices),
        "honesty": lambda: noises.print_table(of_honesty, honesty(seed, devices)),
        "machine": lambda: noises.print_table(of_machine, virtual_machine(seed)),
    }
    for name in [arguments.only] if arguments.only else studies:
        studies[name]()
        print(flush=True)


if __name__ == "__main__":
    main()
