"""The `patterns` command: fits a table of counts."""

from __future__ import annotations

import argparse
from typing import Any

from cirq_sparse_noise.cli import options
from cirq_sparse_noise.cli.printing import print_json
from cirq_sparse_noise.paper.counts import BIT_ORDERS
from cirq_sparse_noise.paper.flip_patterns import FlipPatterns
from cirq_sparse_noise.paper.pattern_fit import fit_patterns


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "patterns",
        help="fit flip patterns to counts of simultaneous single-qubit benchmarking",
        description="Fit the SPAM-free rate of each flip pattern, and each qubit's decay, to the "
        "counts of simultaneous single-qubit randomized benchmarking.",
    )
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table with a row for each length and a column for each outcome, or with the "
        "columns length, bitstring and count, and perhaps sequence",
    )
    add_table_options(parser)
    parser.add_argument(
        "--resamples", type=int, default=100, help="bootstrap resamples (default: %(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="fixes the resamples (default: 0)")
    options.add_json(parser)
    parser.set_defaults(run=_run)


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """Adds the options that say how to read a table of counts."""
    parser.add_argument(
        "--lengths",
        type=options.whole_numbers,
        metavar="1,5,10",
        help="the sequence length of each row, unless the table states them",
    )
    parser.add_argument(
        "--bit-order",
        choices=BIT_ORDERS,
        default="little",
        help="little (default): qubit 0 is the lowest bit and a bitstring's last character, as in "
        "Qiskit; big: it is the highest and the first, as in Cirq",
    )


def _run(args: argparse.Namespace) -> None:
    fit = fit_patterns(
        args.file,
        lengths=args.lengths,
        bit_order=args.bit_order,
        resamples=args.resamples,
        seed=args.seed,
    )
    if args.json:
        print_json(**_summary(fit, args.bit_order))
    else:
        print(fit)


def _summary(fit: FlipPatterns, bit_order: str) -> dict[str, Any]:
    return {
        "qubits": len(fit.qubit_decays),
        "lengths": fit.lengths,
        "shots": fit.shots,
        "bit_order": bit_order,
        "no_flip_probability": fit.no_flip_probability,
        "no_flip_stderr": fit.no_flip_stderr,
        "qubit_decays": fit.qubit_decays.tolist(),
        "qubit_decay_stderrs": fit.qubit_decay_stderrs.tolist(),
        "misfit": fit.misfit,
        "detection_floor": fit.detection_floor,
        "warnings": fit.warnings,
        "patterns": fit.to_dataframe().to_dict("records"),
    }
