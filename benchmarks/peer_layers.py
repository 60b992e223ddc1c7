"""Measures predictions for unseen circuits of two layers, beside qiskit-noise-learning.

    python -m benchmarks.peer_layers [--seeds N] [--only PART ...] [--scan]

It needs the `peer` extra. Both tools learn the layers, preparation and readout of one device from
the same number of shots. Each then predicts the same random Clifford circuits, which neither ran.
"""

from __future__ import annotations

import argparse
import collections
import functools
import importlib.util
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import cirq
import numpy as np

import cirq_sparse_noise as csn
from benchmarks import peer_layers_driver as driver
from benchmarks.peer import READOUT, ratio, table
from benchmarks.peer_driver import Settings
from benchmarks.peer_layers_devices import Chip, ChipSampler, Pairs, PauliLine, RotatingLines
from benchmarks.peer_layers_driver import Joint, Learned, run_joint, run_packaged
from benchmarks.whole_circuit import unseen_circuit

SHOTS = 2_000_000
CIRCUITS, DEPTH = 200, 12

NEIGHBOURS, HIDDEN = "neighbours, 20 qubits", "far and heavy, 20 qubits"
ROTATIONS = "stray rotations, 12 qubits"
CASES: dict[str, Callable[[int], Chip]] = {
    NEIGHBOURS: lambda seed: PauliLine(20, seed),
    HIDDEN: lambda seed: PauliLine(20, seed, hidden=True),
    ROTATIONS: lambda seed: RotatingLines(12, seed),
}

DEFAULTS = Settings()
CANDIDATES = (
    Joint((0, 32), False, "all", (25, 65, 10), (64, 128, 1024)),
    Joint((32,), False, "all", (25, 65, 10), (128, 128, 1024)),
    Joint((32,), False, "gates", (25, 65, 10), (128, 256, 1024)),
    Joint((32,), False, "gates", (10, 80, 10), (128, 512, 1024)),
    Joint((64,), False, "gates", (10, 80, 10), (128, 512, 1024)),
    Joint((8,), True, "gates", (25, 65, 10), (32, 256, 1024)),
    Joint((32,), True, "gates", (25, 65, 10), (32, 256, 1024)),
    Joint((32,), True, "light", (25, 65, 10), (32, 1024, 1024)),
    Joint((32,), True, "gates", (45, 45, 10), (64, 256, 1024)),
    Joint((32,), True, "gates", (25, 45, 30), (32, 256, 2048)),
    Joint((64,), True, "light", (25, 70, 5), (32, 1024, 1024)),
    Joint((48,), True, "light", (40, 59, 1), (48, 1024, 256)),
    Joint((64,), True, "light", (35, 64, 1), (48, 1024, 256)),
    Joint((96,), True, "light", (25, 74, 1), (32, 1024, 256)),
)
# The winners of --scan, which uses seeds that nothing else scores.
TUNED = {NEIGHBOURS: CANDIDATES[12], HIDDEN: CANDIDATES[13], ROTATIONS: CANDIDATES[11]}
# With far and heavy errors the peer's model is wrong, which settings hardly change.
SCAN_SEEDS = dict.fromkeys(CASES, (1000, 1001, 1002)) | {HIDDEN: (1000,)}

OURS, PACKAGED, JOINT = "this package", "peer, defaults", "peer, tuned"


class Unseen(NamedTuple):
    """A circuit, a Pauli that is ideally 1 after it, and that Pauli's label at each noisy gate."""

    circuit: cirq.Circuit
    observable: cirq.PauliString
    path: list[tuple[str, str]]


@functools.cache
def _unseen(qubits: tuple[cirq.Qid, ...], layers: tuple[Pairs, ...]) -> list[Unseen]:
    rng, found = np.random.default_rng(0), []
    moments = [cirq.Moment(cirq.CZ(qubits[a], qubits[b]) for a, b in pairs) for pairs in layers]
    for _ in range(CIRCUITS):
        circuit, observable, labels = unseen_circuit(qubits, moments, DEPTH, rng)
        read = "".join("Z" if qubit in observable else "I" for qubit in qubits)
        path = zip(["P", *driver.NAMES * (DEPTH // 2), "M"], [*labels, read], strict=True)
        found.append(Unseen(circuit, observable, list(path)))
    return found


class Exam:
    """The unseen circuits of a chip, and their exact values."""

    def __init__(self, chip: Chip) -> None:
        self.chip, self.unseen = chip, _unseen(tuple(chip.qubits), chip.layers)
        self.true = np.array([chip.expectation(u.circuit, u.observable) for u in self.unseen])

    def error(self, values: Sequence[float]) -> float:
        """The rms relative error."""
        return rms(values / self.true - 1)

    def peer_errors(self, learned: Learned) -> dict[str, float]:
        """By solver."""
        return {
            solver: self.error([driver.predict(maps, one.path) for one in self.unseen])
            for solver, maps in learned.maps.items()
        }

    def ours(self, seed: int) -> tuple[float, float, bool, ChipSampler]:
        """At this package's defaults: the error, the rms z, whether it warned, and the sampler."""
        sampler = ChipSampler(self.chip, seed)
        noise = csn.learn_circuit_noise(sampler, self.unseen[0].circuit, shots=SHOTS, seed=seed)
        values, stderrs = np.array([noise.predict(u.circuit, u.observable) for u in self.unseen]).T
        return (
            self.error(values),
            rms((values - self.true) / stderrs),
            bool(noise.warnings),
            sampler,
        )

    def readout_limit(self) -> float:
        """The error left if only readout were unknown, and every shot went to calibrating it."""
        contrast = 1 - sum(READOUT)
        weight = np.mean([len(one.observable) for one in self.unseen])
        return np.sqrt(weight * (contrast**-2 - 1) / SHOTS)


def accuracy(seeds: int) -> None:
    rows, ratios, used = [], [], []
    for case, device in CASES.items():
        errors, runs, z = collections.defaultdict(list), collections.defaultdict(list), []
        warned = 0
        for seed in range(seeds):
            exam = Exam(device(seed))
            error, own_z, own_warned, sampler = exam.ours(seed)
            packaged = run_packaged(exam.chip, DEFAULTS, SHOTS, seed)
            joint = run_joint(exam.chip, TUNED[case], SHOTS, seed)
            errors[OURS].append(error)
            errors[PACKAGED].append(exam.peer_errors(packaged)["packaged"])
            errors[JOINT].append(exam.peer_errors(joint)["weighted"])
            for tool, run in (
                (OURS, sampler),
                (PACKAGED, packaged),
                (JOINT, joint),
            ):
                runs[tool].append((run.circuits, run.shots, run.layers / run.shots))
            z.append(own_z)
            warned += own_warned
        ours, *theirs = errors.values()
        rows.append([case, *map(mean, errors.values()), f"{exam.readout_limit():.3%}"])
        ratios.append([case, *(ratio(ours, own) for own in theirs), f"{rms(z):.2f}", warned])
        used += [[case, k, *(f"{x:,.0f}" for x in np.mean(v, axis=0))] for k, v in runs.items()]
    peers = [PACKAGED, JOINT]
    table(
        f"Rms relative error, {SHOTS:,} shots: mean ± standard error over {seeds} seeds",
        ["noise", OURS, *peers, "readout limit"],
        rows,
    )
    table(
        "This package's error over the peer's, and its honesty",
        ["noise", *peers, "rms z", "runs warned"],
        ratios,
    )
    table("What each used", ["noise", "tool", "circuits", "shots", "noisy layers a shot"], used)


def scan() -> None:
    for case, device in CASES.items():
        exams, rows = {seed: Exam(device(seed)) for seed in SCAN_SEEDS[case]}, []
        for settings in CANDIDATES:
            errors = [
                list(exam.peer_errors(run_joint(exam.chip, settings, SHOTS, seed)).values())
                for seed, exam in exams.items()
            ]
            rows.append([*settings, *(f"{error:.3%}" for error in np.mean(errors, axis=0))])
        table(
            f"The peer's settings, on {case}: means over the seeds {SCAN_SEEDS[case]}",
            [*Joint._fields, "plain", "weighted"],
            rows,
        )


def validation() -> None:
    """Both devices lie in the peer's model, so its error must fall as the root of the shots."""
    rows = []
    for name, device in (("Pauli", PauliLine), ("rotations", RotatingLines)):
        exams, row = [Exam(device(6, seed)) for seed in range(6)], [name]
        for scale in (1, 16):
            # The randomizations grow too: lopsided readout and rotations average out over them.
            counts = 4 * scale, 8 * scale, 32 * scale
            settings, shots = Joint((16,), False, "gates", (20, 70, 10), counts), 50_000 * scale
            runs = (run_joint(exam.chip, settings, shots, i) for i, exam in enumerate(exams))
            errors = map(Exam.peer_errors, exams, runs)
            row.append(mean([error["weighted"] for error in errors]))
        rows.append(row)
    table("The peer on its own model, 6 qubits", ["noise", "50,000 shots", "800,000 shots"], rows)


def rms(values: Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def mean(values: Sequence[float]) -> str:
    spread = np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return f"{np.mean(values):.3%} ± {spread:.3%}"


PARTS = ("accuracy", "validation")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=4, help="devices and runs of each case")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--scan", action="store_true", help="only search for the peer's settings")
    args = parser.parse_args(arguments)
    if args.seeds < 1:
        parser.error("--seeds must be 1 or more.")
    if importlib.util.find_spec("qiskit_noise_learning") is None:
        parser.error("The peer is not installed. Run: pip install -e '.[peer]'")
    warnings.simplefilter("ignore", UserWarning)
    if args.scan:
        scan()
        return
    if "accuracy" in args.only:
        accuracy(args.seeds)
    if "validation" in args.only:
        validation()


if __name__ == "__main__":
    main()
