"""Runs the studies behind docs/benchmarks.md, each in its own process, and prints their tables.

    python -m benchmarks [NAME ...] [--counts FILE] [--jobs N]

For one study's own options, run it alone: python -m benchmarks.NAME.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
STUDIES = (
    "device",
    "peer",
    "release",
    "shots",
    "paper",
    "chip",
    "honesty",
    "trust",
    "constants",
    "coherent",
    "peer_layers",
    "planning",
    "virtual_willow",
    "models",
    "wide_counts",
    "whole_circuit",
    "codes",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the studies named, going on past one that fails. Returns 1 if any did."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description=__doc__.splitlines()[0]
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(STUDIES)} (default: all)"
    )
    parser.add_argument(
        "--counts", type=Path, metavar="FILE", help="the authors' table of counts, for `paper`"
    )
    parser.add_argument("--jobs", type=int, default=2, metavar="N", help="studies run at once")
    args = parser.parse_args(arguments)
    if unknown := [name for name in args.names if name not in STUDIES]:
        parser.error(f"there is no study named {unknown[0]!r}. Choose from {', '.join(STUDIES)}.")
    if args.counts and not args.counts.is_file():
        parser.error(f"{args.counts} is not a file. Without --counts, `paper` makes up a channel.")
    if args.jobs < 1:
        parser.error("--jobs must be 1 or more.")

    def run(name: str) -> bool:
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        if name == "paper" and args.counts:
            command.append(str(args.counts.resolve()))
        done = subprocess.run(
            command, cwd=ROOT, env=_ONE_THREAD | os.environ, stdout=subprocess.PIPE
        )
        print(f"\n# {name}\n\n{done.stdout.decode()}", flush=True)
        return done.returncode == 0

    names = args.names or STUDIES
    with ThreadPoolExecutor(args.jobs) as threads:
        failed = [name for name, ok in zip(names, threads.map(run, names), strict=True) if not ok]
    if failed:
        print(f"\nThese studies failed: {', '.join(failed)}.", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
