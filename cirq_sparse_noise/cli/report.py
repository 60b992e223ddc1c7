"""The `report` command: a run as one HTML page."""

from __future__ import annotations

import argparse
from typing import Any

from cirq_sparse_noise.cli import options
from cirq_sparse_noise.cli.printing import print_json, totals_of
from cirq_sparse_noise.cli.sources import open_source
from cirq_sparse_noise.report.page import DEFAULT_TITLE, write_report


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "report",
        help="write a run's report, as one HTML page",
        description="Write one self-contained HTML page with a run's fidelity, warnings, largest "
        "errors, surprising correlations and plots.",
    )
    parser.add_argument("source", type=options.path, metavar="RUN", help=options.SOURCE_HELP)
    parser.add_argument(
        "-o",
        "--output",
        type=options.path,
        default="report.html",
        metavar="FILE",
        help="the page (default: %(default)s)",
    )
    parser.add_argument("--title", default=DEFAULT_TITLE, help="its heading")
    options.add_form(parser)
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    options.check_output(args.output, (".html", ".htm"), [args.source])
    estimate = open_source(args.source, args.form, circuits=True)
    write_report(estimate, args.output, title=args.title)
    if args.json:
        print_json(**totals_of(estimate), output=args.output)
    else:
        print(f"Saved {args.output}")
