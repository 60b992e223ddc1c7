"""Measures this package beside qiskit-noise-learning, the paper's decoder and the limit.

    python -m benchmarks.peer [--seeds N] [--cache FOLDER] [--only PART ...]

It needs the `peer` extra. Every tool learns a layer of CZ gates on a line, from the same number of
shots on the same device: the noise follows each moment that holds a CZ, this package's changes of
basis included, and readout is lopsided. Only the total rate of each orbit is scored.
"""

from __future__ import annotations

import argparse
import collections
import importlib.util
import itertools
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import cirq
import numpy as np
import stimcirq

import cirq_sparse_noise as csn
from benchmarks import limit, peer_driver
from benchmarks.peer_driver import Device, Run, Settings, run_peer
from cirq_sparse_noise.analysis.rates.dense.oracle import EIGENVALUE_LIMIT

# 512 for each of the peer's 1,760 default circuits.
SHOTS = 901_120
READOUT = (0.01, 0.03)

DEFAULTS = Settings()
CANDIDATES = (
    DEFAULTS,
    Settings((0, 2, 8, 32, 64, 128)),
    Settings((0, 64), 256),
    Settings((0, 128), 32),
    Settings((0, 128), 256),
    Settings((0, 96, 97), 256),
    Settings((0, 96, 97, 98, 99), 256),
    Settings((0, 192), 256),
    Settings((0, 256), 256),
    Settings((0, 128, 129), 256),
)
# The winner of the part "search", which uses seeds that no other part scores.
TUNED = Settings((0, 96, 97), 256)
SEARCH_SEEDS = (1000, 1001)

# Log-normal rates like those of a modern chip: the median, and the deviation of the logarithm.
SINGLE, PAIR = (2.6e-4, 0.6), (8e-5, 0.6)
FAR_RATE, HEAVY_RATE, HEAVY_WEIGHTS = 3e-4, 5e-4, (4, 6, 9, 12)


def line_device(n: int, seed: int, *, per_gate: int = 2, hidden: bool = False) -> Device:
    """X, Y and Z on every qubit, some errors on each gate's pair, and ZZ between gates.

    That is exactly the peer's model. Any other error between two gates has an image under the
    layer on three or four qubits, and would bias its default solver.

    Args:
        n: An even number of qubits.
        seed: Fixes the errors and their rates.
        per_gate: How many of the nine two-qubit errors each gate has.
        hidden: Whether to add four far pairs and four heavy errors.
    """
    rng = np.random.default_rng([seed, 0])

    def label(qubits: Iterable[int], letters: Iterable[str]) -> str:
        placed = dict(zip(qubits, letters, strict=True))
        return "".join(placed.get(i, "I") for i in range(n))

    singles = [label([i], letter) for i in range(n) for letter in "XYZ"]
    pairs = [label([i, i + 1], "ZZ") for i in range(1, n - 1, 2)]
    for i in range(0, n, 2):
        chosen = rng.choice(list(itertools.product("XYZ", repeat=2)), per_gate, replace=False)
        pairs += [label([i, i + 1], letters) for letters in chosen]
    rates = {
        name: float(rng.lognormal(np.log(median), spread))
        for names, (median, spread) in ((singles, SINGLE), (pairs, PAIR))
        for name in names
    }
    if hidden:
        far = [(i, j) for i, j in itertools.combinations(range(n), 2) if j - i > 3]
        for qubits in rng.choice(far, 4, replace=False):
            rates[label(qubits, rng.choice(list("XYZ"), 2))] = FAR_RATE
        for weight in HEAVY_WEIGHTS:
            qubits = rng.choice(n, weight, replace=False)
            rates[label(qubits, rng.choice(list("XYZ"), weight))] = HEAVY_RATE
    return Device(rates, READOUT)


NEIGHBOURS, HIDDEN = "neighbours, 20 qubits", "far and heavy, 20 qubits"
CASES: dict[str, Callable[[int], Device]] = {
    NEIGHBOURS: lambda seed: line_device(20, seed),
    "all 15 errors a gate, 20 qubits": lambda seed: line_device(20, seed, per_gate=9),
    HIDDEN: lambda seed: line_device(20, seed, hidden=True),
    "neighbours, 12 qubits": lambda seed: line_device(12, seed),
    "far and heavy, 12 qubits": lambda seed: line_device(12, seed, hidden=True),
}


def orbit(label: str) -> str:
    """The first in the alphabet of a Pauli and its image under the layer."""
    image = list(label)
    for i, letter in enumerate(label):
        if letter in "XY":
            image[i ^ 1] = {"I": "Z", "X": "Y", "Y": "X", "Z": "I"}[label[i ^ 1]]
    return min(label, "".join(image))


def relative_error(learned: Mapping[str, float], true: Mapping[str, float]) -> float:
    """The L1 distance between the orbits' totals, over the true total."""
    gaps: dict[str, float] = collections.defaultdict(float)
    for sign, rates in ((1, learned), (-1, true)):
        for label, rate in rates.items():
            gaps[orbit(label)] += sign * rate
    return sum(map(abs, gaps.values())) / sum(true.values())


def holds_cz(moment: cirq.Moment) -> bool:
    return any(op.gate == cirq.CZ for op in moment if len(op.qubits) == 2)


class CountingSampler(cirq.Sampler):
    """The device as a Cirq sampler, which counts what it is asked to run."""

    def __init__(self, device: Device, seed: int) -> None:
        qubits = cirq.LineQubit.range(device.width)
        self.model = csn.PauliLindbladModel(device.rates, qubits)
        self.layer = cirq.Moment(map(cirq.CZ, qubits[::2], qubits[1::2]))
        self.circuits = self.shots = self.layers = 0
        self._sampler = csn.PauliNoiseSampler(
            self.model, readout_error=device.readout, after=holds_cz, seed=seed
        )

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        results = self._sampler.run_sweep(program, params, repetitions)
        self.circuits += len(results)
        self.shots += len(results) * repetitions
        self.layers += len(results) * repetitions * sum(map(holds_cz, program))
        return results

    def run_of(self, rates: Mapping[str, float]) -> Run:
        """What was learned from the circuits so far, without times."""
        return Run(dict(rates), self.circuits, self.shots, self.layers, np.nan, np.nan)


def run_ours(device: Device, seed: int) -> dict[str, Run]:
    """This package at its defaults, and the limit on the same shots."""
    sampler = CountingSampler(device, seed)
    model, layer = sampler.model, sampler.layer
    with tempfile.TemporaryDirectory() as folder:
        estimate = csn.learn_noise(
            sampler,
            model.qubits,
            shots=SHOTS,
            seed=seed,
            form="lindblad",
            cycle=layer,
            save_to=folder,
        )
        dataset = csn.Dataset.load(folder)
    return {
        "this package": sampler.run_of(estimate.model.rates),
        "limit": sampler.run_of(limit.known_support_rates(dataset, model)),
    }


def run_paper(device: Device, seed: int) -> dict[str, Run]:
    """The paper's decoder on its own design, if its tables fit, and ours on the same shots."""
    sampler = CountingSampler(device, seed)
    design = csn.linear_design(sampler.model.qubits, seed=seed)
    if len(design) << device.width > EIGENVALUE_LIMIT:
        return {}
    dataset = csn.collect(sampler, design, shots=SHOTS, seed=seed, cycle=sampler.layer)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The Lindblad form of this channel is approximate")
        peeled = csn.decode(dataset, method="peeling").model.to_lindblad()
    joint = csn.decode(dataset, form="lindblad").model
    return {
        "paper's decoder": sampler.run_of(peeled.rates),
        "this package, paper's design": sampler.run_of(joint.rates),
    }


def accuracy(seeds: int, cache: Path | None) -> None:
    runs = collections.defaultdict(lambda: collections.defaultdict(list))
    errors = collections.defaultdict(lambda: collections.defaultdict(list))
    for seed, case in itertools.product(range(seeds), CASES):
        device = CASES[case](seed)
        for tool, run in {
            **run_ours(device, seed),
            "peer, defaults": run_peer(device, DEFAULTS, SHOTS, seed, cache=cache),
            "peer, tuned": run_peer(device, TUNED, SHOTS, seed, cache=cache),
            **run_paper(device, seed),
        }.items():
            runs[case][tool].append(run)
            errors[case][tool].append(relative_error(run.rates, device.rates))
    tools = list(max(errors.values(), key=len))
    table(
        f"Relative L1 error on orbits, {SHOTS:,} shots: mean ± standard error over {seeds} seeds",
        ["noise", *tools],
        (
            [case, *(mean(row[tool]) if tool in row else "cannot run" for tool in tools)]
            for case, row in errors.items()
        ),
    )
    table(
        "What each used, on neighbour-only noise: means over the seeds",
        ["noise", "tool", "circuits", "shots", "noisy layers a shot"],
        (
            [case, tool, *usage(runs[case][tool])]
            for case in CASES
            for tool in runs[case]
            if case.startswith("neighbours") and tool.startswith(("this package", "p"))
        ),
    )
    table(
        "This package's error over the peer's",
        ["noise", "at its defaults", "tuned"],
        (
            [case, *(ratio(row["this package"], row[f"peer, {k}"]) for k in ("defaults", "tuned"))]
            for case, row in errors.items()
        ),
    )


def speed(seeds: int, cache: Path | None) -> None:
    runs, errors = collections.defaultdict(list), collections.defaultdict(list)
    run_peer(line_device(4, 0), Settings((0, 1), 2), 10_000, 0)  # Warms the peer up.
    for seed in range(seeds):
        device = line_device(50, seed)
        for tool, run in {
            "this package": timed_decode(device, seed),
            "peer, defaults": run_peer(device, DEFAULTS, SHOTS, seed, cache=cache),
            "peer, tuned": run_peer(device, TUNED, SHOTS, seed, cache=cache),
        }.items():
            runs[tool].append((run.cpu, run.wall))
            errors[tool].append(relative_error(run.rates, device.rates))
    times = {tool: np.median(pairs, axis=0) for tool, pairs in runs.items()}
    table(
        f"From shots to rates on 50 qubits, warm: median times over {seeds} seeds",
        ["tool", "CPU, s", "wall, s", "this package's CPU over it", "relative L1 error"],
        (
            [tool, f"{cpu:.1f}", f"{wall:.1f}", ratio(times["this package"][0], cpu), mean(error)]
            for (tool, (cpu, wall)), error in zip(times.items(), errors.values(), strict=True)
        ),
    )


def timed_decode(device: Device, seed: int) -> Run:
    sampler = CountingSampler(device, seed)
    design = csn.balanced_design(sampler.model.qubits, seed=seed)
    dataset = csn.collect(sampler, design, shots=SHOTS, seed=seed, cycle=sampler.layer)
    if seed == 0:
        csn.decode(dataset, form="lindblad")  # Loads the compiled kernels.
    cpu, wall = time.process_time(), time.perf_counter()
    rates = csn.decode(dataset, form="lindblad").model.rates
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    return sampler.run_of(rates)._replace(cpu=cpu, wall=wall)


def search(cache: Path | None) -> None:
    devices, rows = {seed: CASES[NEIGHBOURS](seed) for seed in SEARCH_SEEDS}, []
    for settings in CANDIDATES:
        runs = {s: run_peer(devices[s], settings, SHOTS, s, cache=cache) for s in devices}
        errors = [relative_error(run.rates, devices[s].rates) for s, run in runs.items()]
        rows.append([*settings, SHOTS // settings.circuits, f"{np.mean(errors):.3f}"])
    table(
        f"The peer's settings, on {NEIGHBOURS}: means over {len(devices)} seeds of their own",
        ["depths", "randomizations", "shots a circuit", "relative L1 error"],
        rows,
    )


def validation(cache: Path | None) -> None:
    device, rows = line_device(8, 0), []
    for scale in (1, 4, 16):
        # The randomizations grow too: lopsided readout averages out over them, not over shots.
        settings, shots = Settings((0, 128), 32 * scale), SHOTS // 2 * scale
        run = run_peer(device, settings, shots, 0, cache=cache)
        rows.append([f"{run.shots:,}", f"{relative_error(run.rates, device.rates):.3f}"])
    table("The peer on its own model, 8 qubits", ["shots", "relative L1 error"], rows)
    z = device_differences(line_device(12, 0, hidden=True))
    print(
        f"\nOn the peer's circuits the two devices differ by {np.sqrt(np.mean(z**2)):.2f} standard "
        f"errors (root mean square) over {len(z)} means of one and two bits. Equal devices give 1."
    )


def device_differences(device: Device, shots: int = 50_000) -> np.ndarray:
    """Runs the peer's circuits on both devices. The z score of each light parity's difference."""
    sampler, rng, scores = CountingSampler(device, 0), np.random.default_rng(0), []
    i, j = np.triu_indices(device.width, 1)
    items = peer_driver.twirls(device.width, Settings((0, 16), 2), 1)
    for template, angles, _ in itertools.chain(*items):
        noisy = template.bound(angles, device.rates).compile_sampler(seed=int(rng.integers(2**63)))
        theirs = peer_driver.misread(noisy.sample(shots), device.readout, rng)
        circuit = stimcirq.stim_circuit_to_cirq_circuit(template.bound(angles, {}))
        measured = sampler.run(circuit, repetitions=shots).measurements
        ours = np.hstack([measured[str(bit)] for bit in range(device.width)])
        a, b = (np.hstack([x, x[:, i] ^ x[:, j]]).mean(axis=0) for x in (theirs, ours))
        scores.append((a - b) / np.sqrt((a * (1 - a) + b * (1 - b)) / shots))
    return np.concatenate(scores)


def usage(runs: Sequence[Run]) -> list[str]:
    circuits, shots, layers = np.mean([(r.circuits, r.shots, r.layers) for r in runs], axis=0)
    return [f"{circuits:,.0f}", f"{shots:,.0f}", f"{layers / shots:.0f}"]


def mean(values: Sequence[float]) -> str:
    spread = np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return f"{np.mean(values):.4f} ± {spread:.4f}"


def ratio(ours: Sequence[float] | float, theirs: Sequence[float] | float) -> str:
    return f"{np.mean(ours) / np.mean(theirs):.3f}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


PARTS = ("accuracy", "speed", "search", "validation")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5, help="noise models and runs of each case")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the peer's results")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    args = parser.parse_args(arguments)
    if args.seeds < 1:
        parser.error("--seeds must be 1 or more.")
    if importlib.util.find_spec("qiskit_noise_learning") is None:
        parser.error("The peer is not installed. Run: pip install -e '.[peer]'")
    if "accuracy" in args.only:
        accuracy(args.seeds, args.cache)
    if "speed" in args.only:
        speed(args.seeds, args.cache)
    if "search" in args.only:
        search(args.cache)
    if "validation" in args.only:
        validation(args.cache)


if __name__ == "__main__":
    main()
