"""Checks `plan_run` by running its plans.

    python -m benchmarks.planning

Each device has uneven single-qubit noise, which the plan knows only by its mean, and random errors
planted at just the smallest rate of interest. A plan is right if about nine in ten are found, and
is not wasteful if a quarter of its shots finds clearly fewer.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import cirq
import numpy as np

import cirq_sparse_noise as csn

READOUT_ERROR = 0.02

# Fewer than planned, to save building circuits: under Pauli noise all sequences are alike.
SEQUENCES = 6


class Case(NamedTuple):
    """A request, and how many errors to plant in each run."""

    n: int
    weight: int
    error_rate: float
    smallest_rate: float
    planted: int
    cz: bool = False


CASES = [
    Case(4, 2, 5e-3, 1e-4, 5),
    Case(10, 2, 1e-2, 2e-4, 12),
    Case(10, 6, 1e-2, 2e-4, 12),
    Case(10, 2, 5e-3, 2e-4, 12, cz=True),
    Case(40, 2, 3e-3, 1e-4, 20),
    Case(40, 4, 3e-3, 1e-4, 12),
    Case(40, 20, 3e-3, 1e-4, 6),
    Case(40, 2, 3e-3, 1e-4, 20, cz=True),
    Case(105, 2, 1e-3, 5e-5, 30),
]


def setting(case: Case) -> tuple[list[cirq.LineQubit], cirq.Moment | None]:
    """The qubits and the cycle."""
    qubits = cirq.LineQubit.range(case.n)
    return qubits, cirq.Moment(map(cirq.CZ, qubits[::2], qubits[1::2])) if case.cz else None


def plan_for(case: Case) -> csn.RunPlan:
    """The plan, which sees nothing of the simulated device but these numbers."""
    qubits, cycle = setting(case)
    return csn.plan_run(
        qubits,
        error_rate=case.error_rate,
        smallest_rate=case.smallest_rate,
        weight=case.weight,
        readout_error=READOUT_ERROR,
        cycle=cycle,
    )


def trial(case: Case, shots: int, lengths: tuple[int, ...], seed: int) -> tuple[float, float]:
    """The share of the planted errors found, and the measured floor over the rate planned for."""
    (qubits, cycle), rng = setting(case), np.random.default_rng(seed)
    singles = [("I" * i + letter).ljust(case.n, "I") for i in range(case.n) for letter in "XYZ"]
    uneven = rng.lognormal(0, 0.4, len(singles))
    rates = dict(zip(singles, uneven / uneven.mean() * case.error_rate / 3, strict=True))
    planted: set[str] = set()
    while len(planted) < case.planted:
        letters = [*rng.choice(list("XYZ"), case.weight), *"I" * (case.n - case.weight)]
        planted.add("".join(rng.permutation(letters)))
    model = csn.PauliLindbladModel(rates | dict.fromkeys(planted, case.smallest_rate), qubits)
    sampler = csn.PauliNoiseSampler(model, after=cycle, readout_error=READOUT_ERROR, seed=rng)
    with warnings.catch_warnings(action="ignore"):
        estimate = csn.learn_noise(
            sampler,
            qubits,
            shots=shots,
            seed=rng,
            form="lindblad",
            cycle=cycle,
            lengths=lengths,
            sequences=SEQUENCES,
        )
    found = len(planted.intersection(estimate.model.rates))
    return found / len(planted), estimate.detection_floor(case.weight) / case.smallest_rate


def main(seeds: int = 2) -> None:
    """Prints a row for each case."""
    print(
        "| qubits | cycle | error_rate | weight | smallest_rate | shots | lengths | found "
        "| floor / smallest_rate | found with shots / 4 |"
    )
    print("| --- " * 10 + "|")
    for case in CASES:
        plan = plan_for(case)
        runs = [trial(case, plan.shots, plan.lengths, seed) for seed in range(seeds)]
        found, floor = np.mean(runs, axis=0)
        fewer, _ = trial(case, plan.shots // 4, plan.lengths, seeds)
        print(
            f"| {case.n} | {'CZ' if case.cz else 'idle'} | {case.error_rate:g} | {case.weight} "
            f"| {case.smallest_rate:g} | {plan.shots:,} | {plan.lengths} "
            f"| {found:.0%} of {seeds * case.planted} | {floor:.2f} "
            f"| {fewer:.0%} of {case.planted} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
