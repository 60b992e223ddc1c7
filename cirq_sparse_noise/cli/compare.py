"""The `compare` command: the errors that changed between two runs."""

from __future__ import annotations

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from cirq_sparse_noise.cli import options
from cirq_sparse_noise.cli.printing import print_json, totals_of
from cirq_sparse_noise.cli.sources import open_source
from cirq_sparse_noise.display.text import Table, table_text, wrapped
from cirq_sparse_noise.layer_noise import summary
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate
from cirq_sparse_noise.pauli import packed

_SHOWN_CHANGES = 30
_FORMATS = {"before": ".2e", "after": ".2e", "change": "+.2e", "stderr": ".1e", "weight": "d"}


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "compare",
        help="list the errors that changed between two runs",
        description="List the errors whose rates changed significantly between two runs of the "
        "same cycle on the same qubits.",
    )
    parser.add_argument("before", type=options.path, metavar="BEFORE", help=options.SOURCE_HELP)
    parser.add_argument("after", type=options.path, metavar="AFTER", help="the later one")
    parser.add_argument(
        "--significance",
        type=float,
        default=0.01,
        metavar="P",
        help="the chance of listing any error if nothing changed (default: %(default)s)",
    )
    options.add_form(parser)
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    if not 0 < args.significance < 1:
        raise ValueError(f"--significance must be between 0 and 1, not {args.significance}.")
    # Files come first: their mistakes show at once, and a run is then decoded in their form.
    opened, form = {}, args.form
    for path in sorted(dict.fromkeys((args.before, args.after)), key=Path.is_dir):
        opened[path] = _open(path, form if path.is_dir() else args.form)
        form = opened[path].form
    before, after = opened[args.before], opened[args.after]
    changes = before.compare(after, significance=args.significance)
    if args.json:
        print_json(
            before=totals_of(before),
            after=totals_of(after),
            significance=args.significance,
            changes=changes.to_dict("records"),
        )
        return
    facts = {"before": summary.facts(before._findings), "after": summary.facts(after._findings)}
    for name, when in itertools.product(("Fidelity", "Readout"), facts):
        if name in facts[when]:
            print(wrapped(" ".join(facts[when][name]), f"{f'{name} {when}:':17}", " " * 17))
    print(f"\n{_listed(changes, before)}")


def _open(path: Path, form: str | None) -> NoiseEstimate:
    """The estimate, with its path before each of its warnings."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            return open_source(path, form)
    finally:
        for warning in caught:
            warnings.warn(f"{path}: {warning.message}", stacklevel=2)


def _listed(changes: pd.DataFrame, estimate: NoiseEstimate) -> str:
    if changes.empty:
        return "No error changed significantly."
    findings, shown = estimate._findings, changes.head(_SHOWN_CHANGES)
    paulis = packed.pack(packed.from_labels(list(shown.pauli), len(estimate.qubits)))
    rows = [
        [*(format(row[column], spec) for column, spec in _FORMATS.items()), name]
        for row, name in zip(
            shown.to_dict("records"), summary.error_names(paulis, findings), strict=True
        )
    ]
    header = [*_FORMATS, "orbit" if "orbit" in changes else "pauli"]
    more = len(changes) - len(shown)
    note = f"{more:,} more, which --json lists." * bool(more)
    return table_text(Table("Significant changes", header, rows, note))
