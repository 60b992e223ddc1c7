"""Measures the three decoders against the published results, and tests Theorem 1 by experiment.

    python -m benchmarks.paper [COUNTS] [--trials N] [--seed N] [--only PART ...]

COUNTS is the authors' table of 14-qubit counts, `data/results14Single_*.csv` in
github.com/rharper2/sparsePauliReconstruction. Without it the channel is made up and has a heavier
tail than theirs, so the authors' figures are left out. Times are processor time outside the oracle.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterable, Sequence

import cirq
import numpy as np
import pandas as pd

import cirq_sparse_noise as csn
from cirq_sparse_noise.models.base import model_from_arrays
from cirq_sparse_noise.simulation.examples import device_like_channel
from cirq_sparse_noise.simulation.recovery import DECODERS, SIGMAS, recover, with_planted_errors

# Published with the counts (arXiv:1907.13022).
LENGTHS = (1, 5, 10, 15, 20, 30, 45, 60, 75, 90, 105)
NO_FLIP = 0.89576
DECAYS = (
    ".99323 .95871 .97641 .99145 .99156 .98889 .99235 .99322 .98983 .98081 .99206 .99060 .97358 "
    ".96588"
)

# The authors' median total variation and median relative error of a planted rate, by sigma.
AUTHORS = {1e-2: (0.0080, 0.0022), 5e-3: (0.0072, 0.0012), 1e-3: (0.0044, 0.00022)}

PARTS = ("type1", "type2", "theorem", "scaling", "tail")


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def measured_patterns(path: str) -> csn.FlipPatterns:
    start = time.process_time()
    fit = csn.fit_patterns(path, lengths=LENGTHS)
    seconds = time.process_time() - start
    gap = np.abs(fit.qubit_decays - np.array(DECAYS.split(), float)).max()
    no_flip = f"{fit.no_flip_probability:.5f} ± {fit.no_flip_stderr:.5f}"
    header = ["no-flip probability", "published", "largest gap to a published decay", "seconds"]
    show("The measured counts", header, [[no_flip, NO_FLIP, f"{gap:.0e}", f"{seconds:.1f}"]])
    return fit


def new_channel(fit: csn.FlipPatterns | None, rng: np.random.Generator) -> csn.SparsePauliChannel:
    if fit is None:
        return device_like_channel(cirq.LineQubit.range(14), seed=rng)
    return fit.to_channel(seed=rng, scaling="paper")


def coverage(table: pd.DataFrame) -> float:
    """The share of the reported rates whose 95% interval holds the truth."""
    reported = table[table.rate > 0]
    return ((reported.rate - reported.true).abs() <= 1.96 * reported.stderr).mean()


def type1(fit: csn.FlipPatterns | None, trials: int, rng: np.random.Generator) -> None:
    runs = []
    for _ in range(trials):
        channel, planted = with_planted_errors(new_channel(fit, rng), rng)
        for run in recover(channel, "Type I", SIGMAS["Type I"], rng):
            runs.append(
                run.summary(planted) | {"seconds": run.seconds, "cover": coverage(run.table)}
            )
    groups, rows = pd.DataFrame(runs).groupby(["sigma", "method"]), []
    for sigma in SIGMAS["Type I"]:
        if fit is not None:
            rows.append([sigma, "the authors", *(f"{x:.5f}" for x in AUTHORS[sigma]), *[""] * 4])
        for method in DECODERS:
            group = groups.get_group((sigma, method))
            mid, errors = group.median(numeric_only=True), np.median(list(group.planted_errors))
            figures = f"{mid.total_variation:.5f} {errors:.5f} {mid.found:.0f} {mid.false:.0f}"
            rows.append([sigma, method, *figures.split(), f"{mid.cover:.0%}", f"{mid.seconds:.2f}"])
    header = ["σ", "decoder", "total variation", "planted, relative error", "found", "false"]
    show(f"Type I, medians of {trials} trials", [*header, "coverage", "seconds"], rows)


def type2(fit: csn.FlipPatterns | None, rng: np.random.Generator) -> None:
    rows = []
    for run in recover(new_channel(fit, rng), "Type II", [1e-5], rng):
        large, summary = run.table[run.table.true >= 1e-7], run.summary()
        errors = (large.rate / large.true - 1).abs()
        rows.append(
            [
                run.method,
                f"{run.queries:,}",
                f"{(large.rate > 0).sum():,} of {len(large):,}",
                f"{(errors < 0.2).sum():,}",
                f"{errors[large.true < 1e-6].median():.1%}",
                summary["false"],
                f"{summary['total_variation']:.1e}",
                f"{run.seconds:.1f}",
            ]
        )
    header = ["decoder", "eigenvalues", "rates over 1e-7 found", "within 20%"]
    header += ["median error, 1e-7 to 1e-6", "false", "total variation", "seconds"]
    show("Type II at σ = 1e-5, one trial", header, rows)


def theorem_trial(
    n: int, sparsity: int, ratio: float, rng: np.random.Generator
) -> tuple[bool, int, float, float]:
    """Success, queries, and seconds outside and inside the oracle, with every rate at the floor.

    `ratio` is each rate over the noise of a bin, σ/√B; assumption A3 asks for 2 or more.
    """
    qubits, rate = cirq.LineQubit.range(n), 0.1 / sparsity
    codes = rng.integers(4, size=(sparsity, n))
    channel = model_from_arrays(csn.SparsePauliChannel, codes, np.full(sparsity, rate), qubits)
    waits, asked = [], []

    def oracle(paulis: np.ndarray) -> np.ndarray:
        start = time.process_time()
        values = channel.eigenvalues(paulis) + sigma * rng.normal(size=len(paulis))
        waits.append(time.process_time() - start)
        asked.append(len(paulis))
        return values

    start = time.process_time()
    design = csn.subsampling_design(qubits, sparsity=sparsity, seed=rng)
    sigma = rate / ratio * design.bins**0.5
    estimate = csn.learn_from_eigenvalues(oracle, design, sigma=sigma, method="provable")
    seconds = time.process_time() - start - sum(waits)
    found = estimate.to_dataframe().set_index("pauli").rate.to_dict()
    truth = {"I" * n: channel.fidelity, **channel.rates}
    holds = found.keys() == truth.keys() and all(
        abs(found[label] - truth[label]) <= 2 * sigma / design.bins**0.5 for label in truth
    )
    return holds, sum(asked), seconds, sum(waits)


def theorem(rng: np.random.Generator) -> None:
    ratios = (1.25, 1.5, 1.75, 2.0, 3.0)
    rows = [
        [n, s, *(sum(theorem_trial(n, s, ratio, rng)[0] for _ in range(100)) for ratio in ratios)]
        for n, s in ((14, 100), (50, 50))
    ]
    title = "Theorem 1: successes in 100 trials, by rate over σ/√B"
    show(title, ["qubits", "errors", *map(str, ratios)], rows)


def scaling(rng: np.random.Generator) -> None:
    rows = []
    for n, s in ((25, 1000), (50, 1000), (100, 1000), (200, 1000), (100, 500), (100, 2000)):
        holds, queries, outside, inside = theorem_trial(n, s, 4.0, rng)
        figures = f"{queries:,} {queries / (s * n):.1f} {outside:.2f} {inside:.2f}"
        rows.append([n, f"{s:,}", "yes" if holds else "no", *figures.split()])
    header = ["qubits n", "errors s", "recovered", "queries", "queries / (s n)", "seconds"]
    show("The provable decoder's cost, at a ratio of 4", [*header, "oracle's seconds"], rows)


def tail(rng: np.random.Generator) -> None:
    """The error bars, as the floor sinks into a long tail of related errors."""
    channel, rows = device_like_channel(cirq.LineQubit.range(12), seed=rng), []
    for kind in SIGMAS:
        for run in recover(channel, kind, [1e-2, 1e-3, 1e-4, 1e-5], rng, ["joint", "provable"]):
            listed = run.table[run.table.rate > 0]
            gaps = (listed.rate - listed.true).abs()
            worst = f"{(gaps / listed.stderr).max():.1f}", f"{gaps.max() / run.floor:.1f}"
            figures = f"{len(listed):,}", f"{coverage(listed):.0%}", *worst
            rows.append([kind, run.method, run.sigma, *figures])
    header = ["design", "decoder", "σ", "listed", "coverage", "worst z", "worst error / floor"]
    show("Error bars on a long tail, 12 qubits", header, rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("counts", nargs="?", help="the authors' table of counts")
    parser.add_argument("--trials", type=int, default=7, help="trials of Type I")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    args = parser.parse_args(arguments)
    warnings.filterwarnings("ignore", "The estimate is incomplete")
    if args.counts is None:
        print("No counts were given, so the channel is a made-up, device-like one.")
    fit = None if args.counts is None else measured_patterns(args.counts)
    rngs = np.random.default_rng(args.seed).spawn(len(PARTS))
    if "type1" in args.only:
        type1(fit, args.trials, rngs[0])
    if "type2" in args.only:
        type2(fit, rngs[1])
    if "theorem" in args.only:
        theorem(rngs[2])
    if "scaling" in args.only:
        scaling(rngs[3])
    if "tail" in args.only:
        tail(rngs[4])


if __name__ == "__main__":
    main()
