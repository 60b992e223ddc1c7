"""Speed beside release 1.0.0, which is taken from this clone's git history.

Each decoder reads the same stored shots in a fresh process, once its loops are compiled.
"""

from __future__ import annotations

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks import noises

ROOT, FIRST_RELEASE = Path(__file__).resolve().parents[1], "e59e875"

# These run in either tree, and so use only what both have.
_START = """
import json, resource, sys, time, warnings
import numpy as np
import cirq_sparse_noise as csn
from benchmarks import noises
warnings.simplefilter("ignore")
n, seed, folder = json.loads(sys.argv[1])
qubits = noises.grid(n)
model = noises.planted_chip(qubits, np.random.default_rng(seed))
cpu, wall, scores = time.process_time(), time.perf_counter(), []
"""
_COLLECT = """
sampler = csn.PauliNoiseSampler(model, readout_error=noises.READOUT_ERROR, seed=seed)
csn.collect(sampler, csn.balanced_design(qubits, seed=seed), shots=10**6, seed=seed, save_to=folder)
"""
_DECODE = """
dataset = csn.Dataset.load(folder)
cpu, wall = time.process_time(), time.perf_counter()
scores = [csn.decode(dataset, form="lindblad")]
"""
_FIGURE = "csn.redraw_figure1(trials=2, seed=seed)"
_END = """
costs = time.process_time() - cpu, time.perf_counter() - wall
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
print(json.dumps([*costs, peak, *(noises.score(e, model).relative_l1 for e in scores)]))
"""


def run(tree: Path, task: str, *arguments: object) -> list[float]:
    """The processor time, wall time, peak memory and any L1 error of a task in one tree."""
    command = [sys.executable, "-c", _START + task + _END, json.dumps(arguments)]
    options = {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree)}}
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, **options).stdout)


def row(name: str, old: list[float], new: list[float]) -> list[str]:
    """Both trees' figures, and the ratio of their processor times."""
    styles = ("{:.0f}", "{:.0f}", "{:.2f}", "{:.1%}")
    cells = [f"{s.format(a)}; {s.format(b)}" for s, a, b in zip(styles, old, new, strict=False)]
    return [name, f"{new[0] / old[0]:.2f}", *cells, *[""] * (len(styles) - len(cells))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"This study needs a full git clone, which holds commit {FIRST_RELEASE}.")
    with tempfile.TemporaryDirectory() as scratch:
        trees = Path(scratch) / "old", ROOT
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(trees[0], filter="data")
        rows = []
        for n in (400, 1000):
            arguments = n, seed, f"{scratch}/{n}"
            run(trees[0], _COLLECT, *arguments)
            for tree in trees * (not rows):  # Compiles the loops.
                run(tree, _DECODE, *arguments)
            rows.append(
                row(f"decoding {n:,} qubits", *(run(t, _DECODE, *arguments) for t in trees))
            )
        rows.append(row("`figure1`, two trials", *(run(t, _FIGURE, 14, seed, "") for t in trees)))
    costs = ["processor s", "wall s", "peak GiB", "relative L1"]
    noises.print_table(["task (1.0.0; today)", "ratio of processor times", *costs], rows)


if __name__ == "__main__":
    main()
