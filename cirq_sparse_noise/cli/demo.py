"""The `demo` command: learns made-up noise, and shows how near it came."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from cirq_sparse_noise.cli import options
from cirq_sparse_noise.cli.printing import print_json, totals_of
from cirq_sparse_noise.report.demo import demo_figure, demo_text
from cirq_sparse_noise.report.page import write_report
from cirq_sparse_noise.simulation.demo import CHIP_SHOTS, DEVICE_SHOTS, run_demo

_DPI = 100


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "demo",
        help="learn a simulated device, and compare with its true noise",
        description="Make up a 14-qubit device with hidden many-body errors, learn it from "
        "circuits and shots, print learned against true rates, and save a plot.",
    )
    parser.add_argument("--chip", action="store_true", help="use Willow's 105-qubit layout")
    parser.add_argument(
        "--shots",
        type=options.whole_number,
        help=f"shots in all (default: {DEVICE_SHOTS:,}, or {CHIP_SHOTS:,} with --chip)",
    )
    parser.add_argument(
        "--seed", type=options.whole_number, default=0, help="fixes noise and shots (default: 0)"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=options.path,
        metavar="FILE",
        help="the plot, a .png, .pdf or .svg file (default: demo.png, or demo-chip.png)",
    )
    parser.add_argument(
        "--report", type=options.path, metavar="FILE", help="also write the report, as .html"
    )
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    output = args.output or Path("demo-chip.png" if args.chip else "demo.png")
    options.check_output(output, (".png", ".pdf", ".svg"))
    if args.report:
        options.check_output(args.report, (".html", ".htm"))
    if not args.json:
        print("Simulating a made-up device, and learning it from its shots...", file=sys.stderr)
    demo = run_demo(chip=args.chip, shots=args.shots, seed=args.seed)
    demo_figure(demo).savefig(output, dpi=_DPI)
    if args.report:
        write_report(demo.estimate, args.report, title="A simulated device")
    if args.json:
        print_json(
            **totals_of(demo.estimate),
            true_fidelity=demo.truth.fidelity,
            relative_error=demo.relative_error,
            output=output,
            errors=demo.table.to_dict("records"),
        )
    else:
        print(f"{demo_text(demo)}\n\nSaved {output}{f' and {args.report}' * bool(args.report)}")
