"""A 14-qubit channel from circuits and shots, beside a fit that is told its support."""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator

import cirq
import numpy as np

import cirq_sparse_noise as csn
from benchmarks import noises
from benchmarks.limit import known_support_rates
from cirq_sparse_noise.simulation.examples import device_like_channel, plant_errors

# The limit is told so many of the largest errors, which reach far below its own precision.
_TOLD = 1000


def rows(seeds: int) -> Iterator[list[str]]:
    qubits = cirq.LineQubit.range(14)
    for shots in (10**6, 10**7):
        runs = []
        for seed in range(seeds):
            model = device_like_channel(qubits, seed=seed)
            model = plant_errors(model, [5, 8, 11, 14], rate=2000 / shots, seed=seed)[0]
            sampler = csn.PauliNoiseSampler(model, readout_error=(0.01, 0.03), seed=seed)
            design = csn.balanced_design(qubits, seed=seed)
            dataset = csn.collect(sampler, design, shots=shots, seed=seed)
            start = time.process_time()
            estimate = csn.decode(dataset)
            seconds = time.process_time() - start
            told = known_support_rates(dataset, model.truncated(max_terms=_TOLD))
            limit = sum(abs(max(told.get(p, 0), 0) - rate) for p, rate in model.rates.items())
            first, *others = noises.score(estimate, model)
            runs.append([first, limit / (1 - model.fidelity), *others, seconds])
        *shares, seconds = np.median(runs, axis=0)
        yield [f"{shots:,}", *(f"{share:.1%}" for share in shares), f"{seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    scores = ["relative L1", "told the support", "found above 1e-4", "false", "coverage"]
    header = ["shots", *scores, "worst heavy", "decoding, s"]
    noises.print_table(header, rows(parser.parse_args().seeds))


if __name__ == "__main__":
    main()
