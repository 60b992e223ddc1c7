"""Whole chips: accuracy on several kinds of noise, and time and memory as they grow."""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import cirq
import numpy as np

import cirq_sparse_noise as csn
from benchmarks import noises
from benchmarks.samplers import TimedSampler

SIZES = ((25, 10**6), (105, 10**6), (400, 10**6), (1000, 10**6), (25, 10**7), (105, 10**7))
SCORES = ["relative L1", "found above 1e-4", "false", "coverage", "worst heavy"]


def run(kind: str, n: int, shots: int, seed: int, *, layer: bool = False) -> tuple[list[str], ...]:
    """The scores of one run, and its processor times and peak memory."""
    warnings.simplefilter("ignore", UserWarning)
    qubits = noises.grid(n)
    model = noises.KINDS[kind](qubits, np.random.default_rng(seed))
    cycle = None
    if layer:
        left = (q for q in qubits if q.col % 2 == 0 and q + (0, 1) in qubits)
        cycle = cirq.Moment(cirq.CZ(q, q + (0, 1)) for q in left)
    sampler = TimedSampler(
        model, readout_error=noises.READOUT_ERROR, after=cycle and cirq.CZ, seed=seed
    )
    start = time.process_time()
    design = csn.balanced_design(qubits, seed=seed)
    dataset = csn.collect(sampler, design, shots=shots, seed=seed, cycle=cycle)
    middle = time.process_time()
    estimate = csn.decode(dataset, form="lindblad")
    times = sampler.seconds, middle - start - sampler.seconds, time.process_time() - middle
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    scores = [f"{value:.1%}" for value in noises.score(estimate, model)]
    return scores, [*(f"{seconds:.0f}" for seconds in times), f"{peak:.1f}"]


def scaling(seed: int) -> Iterator[list[object]]:
    for n, shots in SIZES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            scores, costs = fresh.submit(run, next(iter(noises.KINDS)), n, shots, seed).result()
        yield [f"{n:,}", f"{shots:,}", *costs, *scores]


def kinds(seed: int) -> Iterator[list[object]]:
    first, *others = noises.KINDS
    yield [f"a CZ layer with {first}", *run(first, 105, 10**7, seed, layer=True)[0]]
    for kind in others:
        yield [kind, *run(kind, 105, 10**7, seed)[0]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["scaling", "kinds"])
    arguments = parser.parse_args()
    if arguments.only != "kinds":
        costs = ["sampler, s", "circuits, s", "decoding, s", "peak GiB"]
        noises.print_table(["qubits", "shots", *costs, *SCORES], scaling(arguments.seed))
    if arguments.only != "scaling":
        noises.print_table(["noise", *SCORES], kinds(arguments.seed))


if __name__ == "__main__":
    main()
