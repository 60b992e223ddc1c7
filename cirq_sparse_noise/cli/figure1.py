"""The `figure1` command: redraws the paper's Figure 1."""

from __future__ import annotations

import argparse
import sys
from typing import Any

import numpy as np
import pandas as pd

from cirq_sparse_noise.cli import options
from cirq_sparse_noise.cli.patterns import add_table_options
from cirq_sparse_noise.cli.printing import print_json
from cirq_sparse_noise.paper.pattern_fit import fit_patterns
from cirq_sparse_noise.report.figure1 import redraw_figure1


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "figure1",
        help="redraw Figure 1 of the paper for all three decoders",
        description="Rerun and draw Figure 1 of Harper, Yu and Flammia (arXiv:2007.07901), panels "
        "a to e, for the joint, peeling and provable decoders.",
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
        type=options.path,
        default="figure1.png",
        help="a .png, .pdf or .svg file (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print every run as JSON")
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    options.check_output(args.output, (".png", ".pdf", ".svg"))
    if args.counts is not None:
        patterns = fit_patterns(args.counts, lengths=args.lengths, bit_order=args.bit_order)
        for warning in patterns.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
    elif args.lengths is not None:
        raise ValueError("--lengths describes a table of counts. Name that file too.")
    else:
        patterns = None
        print("No counts were given, so the channel is made up, like a device's.", file=sys.stderr)
    figure, runs = redraw_figure1(patterns, width=args.width, trials=args.trials, seed=args.seed)
    figure.savefig(args.output, dpi=120)
    if args.json:
        print_json(counts=args.counts, figure=args.output, runs=runs.to_dict("records"))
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
