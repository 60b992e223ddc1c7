"""The `export` command: a model in another program's format."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import cirq
import stim

from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.circuits.layering import layered
from cirq_sparse_noise.cli import options
from cirq_sparse_noise.cli.printing import print_json
from cirq_sparse_noise.cli.sources import model_in, open_circuit, open_source
from cirq_sparse_noise.device_noise.result import DeviceNoise
from cirq_sparse_noise.layer_noise.findings import FORMS

_OF_MODELS = {"csv": ".csv", "json": ".json", "stim": ".stim"}
_OF_ESTIMATES = {"table": ".csv", "calibration": ".json"}
_SUFFIXES = _OF_MODELS | _OF_ESTIMATES


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "export",
        help="write a model as CSV, Cirq JSON or Stim",
        description="Write the model of a run, of an estimate or in a model file, in the format "
        "that the output's name ends in. For the noise of a whole circuit or device, write a "
        "noisy Stim circuit, or the table. A device also has a calibration.",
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
    parser.add_argument(
        "--circuit",
        type=options.path,
        metavar="FILE",
        help="for the noise of a whole circuit or device: the circuit to put it in, as a .stim "
        "file, whose own noise is dropped, or from cirq.to_json",
    )
    parser.add_argument(
        "--for-matching",
        action="store_true",
        help="with --circuit: rewrite the errors that would stop or mislead a matching decoder. "
        "Build a decoder from such a file, but do not sample from it",
    )
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    output = args.output
    suffixes = [_SUFFIXES[args.format]] if args.format else list(_OF_MODELS.values())
    options.check_output(output, suffixes, filter(None, [args.source, args.circuit]))
    kind = args.format or output.suffix.lower()[1:]
    if args.convert and (kind in _OF_ESTIMATES or args.circuit):
        raise ValueError("--convert is for models. Leave it out, or decode the run with --form.")
    if args.circuit and kind != "stim":
        raise ValueError("--circuit is for writing Stim. End the output's name in .stim.")
    if args.for_matching and not args.circuit:
        raise ValueError("--for-matching goes with --circuit. Give the circuit, or leave it out.")
    circuit = args.circuit and open_circuit(args.circuit)
    source = open_source(args.source, args.form, models=kind in _OF_MODELS, circuits=True)
    if isinstance(source, CircuitNoise):
        form = _write_circuit_noise(args, kind, source, circuit)
    elif args.circuit:
        raise ValueError(
            f"{args.source} holds the noise of one cycle. Leave out --circuit, or give the run or "
            "the result of learn_circuit_noise or learn_device_noise."
        )
    else:
        form = (_write_model if kind in _OF_MODELS else _write_estimate)(args, kind, source)
    if args.json:
        print_json(output=output, format=kind, form=form, qubits=list(map(str, source.qubits)))
    else:
        print(f"Saved {output}")


def _write_model(args: argparse.Namespace, kind: str, source: Any) -> str:
    model = model_in(source)
    if args.convert:
        model = model.to_channel() if args.convert == "channel" else model.to_lindblad()
    if kind == "csv":
        model.to_csv(args.output)
    elif kind == "json":
        cirq.to_json(model, args.output)
    else:
        _write_stim(model.to_stim(), args.output)
    return model._form


def _write_estimate(args: argparse.Namespace, kind: str, estimate: Any) -> str:
    if kind == "table":
        _write_table(estimate, args.output)
    else:
        cirq.to_json(estimate.to_calibration(), args.output)
    return estimate.form


def _write_circuit_noise(
    args: argparse.Namespace, kind: str, noise: CircuitNoise, circuit: Any
) -> str:
    if kind == "table":
        _write_table(noise, args.output)
    elif kind == "calibration" and isinstance(noise, DeviceNoise):
        cirq.to_json(noise.to_calibration(), args.output)
    elif args.circuit:
        # A device's model takes a circuit at its own depth.
        cut = circuit if isinstance(noise, DeviceNoise) else layered(circuit, layers=noise.layers)
        _write_stim(noise.to_stim(cut, for_matching=args.for_matching), args.output)
    else:
        is_device = isinstance(noise, DeviceNoise)
        raise ValueError(
            f"{args.source} holds the noise of a whole {'device' if is_device else 'circuit'}. "
            "Write a circuit with that noise, by --circuit code.stim -o noisy.stim, or list its "
            f"errors, by --format table{' or --format calibration' * is_device}."
        )
    return "lindblad"


def _write_table(result: Any, output: Path) -> None:
    result.to_dataframe().to_csv(output, index=False, lineterminator="\n")


def _write_stim(circuit: stim.Circuit, output: Path) -> None:
    """With all the digits of each probability, of which Stim itself prints six."""
    with output.open("w", encoding="utf-8") as file:
        for step in circuit.flattened():
            line = str(step)
            if stim.gate_data(step.name).is_noisy_gate and step.gate_args_copy():
                chances = ", ".join(repr(p) if p else "0" for p in step.gate_args_copy())
                line = f"{step.name}({chances}){line.partition(')')[2]}"
            print(line, file=file)
