"""The `simulate` command: a saved run from a model file."""

from __future__ import annotations

import argparse
import shlex
import zlib
from typing import Any

import numpy as np

from cirq_sparse_noise._support.folders import checked_folder
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.cli import options
from cirq_sparse_noise.cli.printing import print_json
from cirq_sparse_noise.cli.sources import model_in, open_cycle, open_source
from cirq_sparse_noise.experiments.designs import builders
from cirq_sparse_noise.experiments.setup import OneCycle
from cirq_sparse_noise.runs.collect import collect
from cirq_sparse_noise.runs.storage.folder import stored_manifest
from cirq_sparse_noise.simulation.sampler import PauliNoiseSampler

_DESIGNS: dict[str, Any] = {
    "balanced": builders.balanced_design,
    "linear": builders.linear_design,
    "quadratic": builders.quadratic_design,
    "global": builders.global_design,
}


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "simulate",
        help="simulate a run from a model file",
        description="Run twirled circuits on a simulated device with a model's noise, and save "
        "the shots. The same command resumes a run that was stopped, and more --shots extend it. "
        "The model and the readout error count as part of the seed.",
    )
    parser.add_argument(
        "model",
        type=options.path,
        metavar="MODEL",
        help="a table with the columns pauli and rate, or a model's or estimate's .json file",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=options.path,
        required=True,
        metavar="FOLDER",
        help="the run's folder",
    )
    parser.add_argument(
        "--shots", type=options.whole_number, default=10**6, help="shots in all (default: 1e6)"
    )
    parser.add_argument(
        "--readout-error",
        type=_readout_error,
        default=0.0,
        metavar="P[,Q]",
        help="the chance of misreading a bit, or those of 0 as 1 and of 1 as 0 (default: 0)",
    )
    options.add_form(parser, "how to read a table that does not say")
    parser.add_argument(
        "--cycle",
        type=options.path,
        metavar="FILE",
        help="Clifford gates for the noise to follow: a circuit or moment from cirq.to_json "
        "(default: idling)",
    )
    parser.add_argument(
        "--design", choices=_DESIGNS, default="balanced", help="the bases (default: balanced)"
    )
    parser.add_argument(
        "--lengths",
        type=options.whole_numbers,
        metavar="1,8,24",
        help="repetitions of the cycle (default: chosen by a pilot run)",
    )
    parser.add_argument(
        "--sequences",
        type=options.whole_number,
        metavar="N",
        help="circuits for each basis and length, an even number (default: about 1,000 in all)",
    )
    parser.add_argument(
        "--seed", type=options.whole_number, default=0, help="fixes circuits and shots (default: 0)"
    )
    options.add_json(parser)
    parser.set_defaults(run=_run)


def _readout_error(text: str) -> float | tuple[float, float]:
    try:
        chances = [float(part) for part in text.split(",")]
    except ValueError:
        chances = []
    if len(chances) not in (1, 2) or not all(0 <= chance <= 1 for chance in chances):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not one or two probabilities, like 0.02 or 0.01,0.03"
        )
    return chances[0] if len(chances) == 1 else (chances[0], chances[1])


def _run(args: argparse.Namespace) -> None:
    model = model_in(open_source(args.model, args.form, models=True))
    cycle = open_cycle(args.cycle, model.qubits) if args.cycle else None
    # The noise enters the seed, so that a folder of another model's shots is not taken as begun.
    noise = zlib.crc32(repr((model._form, dict(model.rates), args.readout_error)).encode())
    sampler_rng, run_rng = np.random.default_rng([args.seed, noise]).spawn(2)
    if args.design == "balanced":
        stored = stored_manifest(checked_folder("output", args.output))
        design = stored.setup.design if stored and isinstance(stored.setup, OneCycle) else None
        if design is None or (design.kind, design.qubits) != ("balanced", model.qubits):
            design = builders.default_design(Cycle(cycle, model.qubits), None, args.seed)
    else:
        design = _DESIGNS[args.design](model.qubits, seed=args.seed)
    dataset = collect(
        PauliNoiseSampler(model, readout_error=args.readout_error, after=cycle, seed=sampler_rng),
        design,
        shots=args.shots,
        cycle=cycle,
        lengths=args.lengths,
        sequences=args.sequences,
        seed=run_rng,
        save_to=args.output,
    )
    if args.json:
        print_json(
            output=args.output,
            qubits=[str(qubit) for qubit in dataset.qubits],
            shots=dataset.shots,
            lengths=dataset.lengths,
            design=args.design,
        )
    else:
        form = " --form lindblad" * (model._form == "lindblad")
        print(f"Saved {dataset.shots:,} shots at lengths {list(dataset.lengths)} in {args.output}")
        print(f"Next: cirq-sparse-noise decode {shlex.quote(str(args.output))}{form}")
