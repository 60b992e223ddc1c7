"""The `decode` command: the errors behind a saved run."""

from __future__ import annotations

import argparse
from typing import Any

import cirq

from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.cli import options
from cirq_sparse_noise.cli.printing import print_json, rows_of, totals_of
from cirq_sparse_noise.cli.sources import open_source
from cirq_sparse_noise.layer_noise import summary


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "decode",
        help="learn the errors behind a saved run",
        description="Learn the Pauli errors behind a saved run, finished or not, and print them. "
        "Given a saved estimate, print that again.",
    )
    parser.add_argument("source", type=options.path, metavar="RUN", help=options.SOURCE_HELP)
    parser.add_argument(
        "-o", "--output", type=options.path, metavar="FILE", help="save the estimate, as .json"
    )
    options.add_form(parser)
    parser.add_argument(
        "--method",
        choices=("joint", "peeling"),
        help="the decoder (default: joint); peeling needs the linear, quadratic or global design",
    )
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    if args.output:
        options.check_output(args.output, (".json",), [args.source])
    estimate = open_source(args.source, args.form, args.method, circuits=True)
    if args.output:
        cirq.to_json(estimate, args.output)
    if args.json:
        tables = {"errors": estimate.to_dataframe().to_dict("records")}
        if not isinstance(estimate, CircuitNoise):
            parts = estimate.to_dataframe(coherent=True)[["pauli", "coherent", "coherent_stderr"]]
            tables["coherent_parts"] = rows_of(parts)
        print_json(**totals_of(estimate), output=args.output, **tables)
        return
    is_whole = isinstance(estimate, CircuitNoise)
    words = estimate._summary() if is_whole else summary.summary_of(estimate._findings)
    text = words.text(warnings=False)
    print(text + f"\n\nSaved {args.output}" * bool(args.output))
