"""The `export` command: a model in another program's format."""

from __future__ import annotations

import argparse
from typing import Any

import cirq

from cirq_sparse_noise.cli import options
from cirq_sparse_noise.cli.printing import print_json
from cirq_sparse_noise.cli.sources import model_in, open_estimate, open_source
from cirq_sparse_noise.estimate.findings import FORMS

_OF_MODELS = {"csv": ".csv", "json": ".json", "stim": ".stim"}
_OF_ESTIMATES = {"table": ".csv", "calibration": ".json"}
_SUFFIXES = _OF_MODELS | _OF_ESTIMATES


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "export",
        help="write a model as CSV, Cirq JSON or Stim",
        description="Write the model of a run, of an estimate or in a model file, in the format "
        "that the output's name ends in.",
    )
    parser.add_argument(
        "source",
        type=options.path,
        metavar="SOURCE",
        help="a run's folder, an estimate's .json file, or a model's table or .json file",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=options.path,
        required=True,
        metavar="FILE",
        help="a .csv, .json or .stim file",
    )
    parser.add_argument(
        "--format",
        choices=_SUFFIXES,
        help="by default the output's suffix. In place of a model: table, the measured rates with "
        "their standard errors (.csv); calibration, a cirq_google.Calibration (.json)",
    )
    options.add_form(parser, "how to decode a run, or read a table that does not say")
    parser.add_argument("--convert", choices=FORMS, help="convert the model to this form first")
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    output = args.output
    suffixes = [_SUFFIXES[args.format]] if args.format else list(_OF_MODELS.values())
    options.check_output(output, suffixes, [args.source])
    kind = args.format or output.suffix.lower()[1:]
    qubits, form = (_write_model if kind in _OF_MODELS else _write_estimate)(args, kind)
    if args.json:
        print_json(output=output, format=kind, form=form, qubits=[str(qubit) for qubit in qubits])
    else:
        print(f"Saved {output}")


def _write_model(args: argparse.Namespace, kind: str) -> tuple[tuple[cirq.Qid, ...], str]:
    model = model_in(open_source(args.source, args.form))
    if args.convert:
        model = model.to_channel() if args.convert == "channel" else model.to_lindblad()
    if kind == "csv":
        model.to_csv(args.output)
    elif kind == "json":
        cirq.to_json(model, args.output)
    else:
        args.output.write_text("".join(map(_in_full, model.to_stim())), encoding="ascii")
    return model.qubits, model._form


def _write_estimate(args: argparse.Namespace, kind: str) -> tuple[tuple[cirq.Qid, ...], str]:
    if args.convert:
        raise ValueError(f"--convert is for models. For a {kind}, decode the run with --form.")
    estimate = open_estimate(args.source, args.form)
    if kind == "table":
        estimate.to_dataframe().to_csv(args.output, index=False, lineterminator="\n")
    else:
        cirq.to_json(estimate.to_calibration(), args.output)
    return estimate.qubits, estimate.form


def _in_full(instruction: Any) -> str:
    """A line of Stim with all the digits of its probability, of which Stim itself prints six."""
    (chance,) = instruction.gate_args_copy()
    return f"{instruction.name}({chance!r}){str(instruction).partition(')')[2]}\n"
