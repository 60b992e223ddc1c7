"""The `figure1` command: redraws the paper's Figure 1."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cirq_sparse_noise.cli.patterns import add_table_options
from cirq_sparse_noise.paper.pattern_fit import fit_patterns
from cirq_sparse_noise.report.figure1 import redraw_figure1

_JSON_VERSION = 1
_FORMATS = (".png", ".pdf", ".svg")


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "figure1",
        help="redraw Figure 1 of the paper for all three decoders",
        description="Rerun and draw Figure 1 of Harper, Yu and Flammia (arXiv:2007.07901), panels "
        "a to e, for the joint, peeling and provable decoders. It takes a minute or two.",
    )
    parser.add_argument(
        "counts",
        nargs="?",
        metavar="COUNTS",
        help="a table of counts, as for the patterns command; without it the channel is made up",
    )
    add_table_options(parser)
    parser.add_argument(
        "--width", type=int, metavar="N", help="qubits of the made-up channel (default: 14)"
    )
    parser.add_argument(
        "--trials", type=int, default=10, help="trials in panels d and e (default: %(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="fixes every draw (default: 0)")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("figure1.png"),
        help="a .png, .pdf or .svg file (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print every run as JSON")
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    if args.output.suffix.lower() not in _FORMATS:
        raise ValueError(f"Cannot draw to {args.output}. End its name in {', '.join(_FORMATS)}.")
    if not args.output.parent.is_dir():
        raise ValueError(f"The folder {args.output.parent} does not exist. Create it first.")
    if args.counts is not None:
        patterns = fit_patterns(args.counts, lengths=args.lengths, bit_order=args.bit_order)
        notes = [f"Warning: {warning}" for warning in patterns.warnings]
    elif args.lengths is not None:
        raise ValueError("--lengths describes a table of counts. Name that file too.")
    else:
        patterns, notes = (
            None,
            ["No counts were given, so the channel is a made-up, device-like one."],
        )
    for note in notes:
        print(note, file=sys.stderr)
    figure, runs = redraw_figure1(patterns, width=args.width, trials=args.trials, seed=args.seed)
    figure.savefig(args.output, dpi=120)
    if args.json:
        summary = {"version": _JSON_VERSION, "counts": args.counts, "figure": str(args.output)}
        print(json.dumps({**summary, "runs": runs.to_dict("records")}, allow_nan=False))
    else:
        print(f"{_medians(runs)}\n\nSaved {args.output}")


def _medians(runs: pd.DataFrame) -> str:
    lines = [
        "Medians of panels d and e",
        "sigma  decoder   total variation  planted, relative error",
    ]
    for (sigma, method), group in runs[runs.panel == "d"].groupby(["sigma", "method"]):
        distance, planted = group.total_variation.median(), np.median(list(group.planted_errors))
        lines.append(f"{sigma:<5g}  {method:8}  {distance:15.5f}  {planted:23.5f}")
    return "\n".join(lines)
