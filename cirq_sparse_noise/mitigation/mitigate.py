"""Error-free expectation values, by cancelling a circuit's learned noise."""

from __future__ import annotations

import dataclasses
import datetime
import sys
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import cirq
import pandas as pd

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import Seed, checked_count, checked_sampler, generator
from cirq_sparse_noise._support.executors import checked_executor
from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.layering import split
from cirq_sparse_noise.circuits.observables import checked_observables
from cirq_sparse_noise.devices.readings import MEASUREMENT_KEY
from cirq_sparse_noise.devices.service import service_for
from cirq_sparse_noise.devices.validation import check_circuit
from cirq_sparse_noise.mitigation.plan import MitigationPlan
from cirq_sparse_noise.mitigation.run import MitigationRun, stored_entropy
from cirq_sparse_noise.runs.execution.rescue import keeping
from cirq_sparse_noise.runs.planning.budget import CALL_SHOTS, check_dataset_size

Observable = cirq.PauliString | cirq.PauliSum


def mitigate(
    sampler: cirq.Sampler,
    circuit: cirq.AbstractCircuit,
    observables: Observable | Iterable[Observable] | Mapping[Any, Observable],
    noise: CircuitNoise,
    *,
    shots: int,
    seed: Seed = None,
    circuits: int | None = None,
    dry_run: bool = False,
    device: cirq.Device | None = None,
    gates: str = "phased_xz",
    max_repetitions: int | None = None,
    max_duration: cirq.Duration | datetime.timedelta | None = None,
    save_to: folders.Folder | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Raw and error-free expectation values, by probabilistic error cancellation.

    Random compilations of the circuit are run, some with Paulis inserted that undo its errors on
    average. Only errors that can reach an observable are undone for it. The price is the overhead,
    the factor by which the variance grows. It is written to standard error before any shot.

    Args:
        sampler: What runs the circuits: the device whose noise was learned.
        circuit: Any single-qubit gates between learned layers, without the final measurement.
        observables: A `cirq.PauliString` or `cirq.PauliSum`, a list of them, or a dict by name.
        noise: The result of `learn_circuit_noise`.
        shots: The total over all circuits. It is never exceeded.
        seed: Fixes the circuits.
        circuits: How many to run. By default 6 sqrt(shots), up to 8,000, or to 1,000 if nothing
            need be inserted. The error bar is usually set by this number more than by the shots.
        dry_run: Takes no shot, and returns only each `overhead` and `expected_stderr`.
        device: A device that the circuits must pass.
        gates: The spelling of single-qubit gates, as when the noise was learned.
        max_repetitions: The most shots of one circuit.
        max_duration: The longest that a circuit may last, in place of the service's own limit.
        save_to: A folder that keeps the shots. The same call resumes.
        executor: Builds and runs batches of circuits in parallel.

    Returns:
        A row for each observable, with `raw` and `raw_stderr` for the twirled circuit as it is;
        the mitigated `value` and its `stderr`; `model_stderr`, the part of that which comes from
        the learned model's uncertainty; and the `overhead`.

    Raises:
        ValueError: Before any shot, if a layer was not learned, the device refuses the circuits,
            or the overhead is hopeless for these shots and circuits.
    """
    model = getattr(noise, "_model", None)
    if not isinstance(model, CircuitModel):
        raise TypeError(
            f"noise must be the result of learn_circuit_noise, not a {type(noise).__name__}."
        )
    if not dry_run:
        checked_sampler(sampler)
    checked_executor(executor)
    shots, rng = checked_count("shots", shots), generator(seed)
    check_dataset_size(len(model.qubits), shots)
    folder = None if save_to is None else folders.checked_folder("save_to", save_to)
    form = _with_readout(circuit, model)
    service = service_for(
        model.qubits,
        gates,
        device,
        operations=[gate for layer in form.distinct for gate in layer.gates],
        sampler=sampler,
        max_repetitions=max_repetitions,
        max_duration=max_duration,
    )
    plan = MitigationPlan(
        form,
        model,
        checked_observables(observables, model.qubits),
        shots,
        None if circuits is None else checked_count("circuits", circuits),
        service.max_repetitions or CALL_SHOTS,
    )
    if dry_run:
        return plan.forecast()
    plan.check_hope()
    stored = stored_entropy(folder) if folder is not None and seed is None else None
    entropy = int(rng.integers(2**63)) if stored is None else stored
    run = MitigationRun(plan, entropy, service)
    for planned in {planned.experiment: planned for planned in run.planned}.values():
        check_circuit(service, run.programs.circuit(planned))
    if service.caution:
        warnings.warn(service.caution, stacklevel=2)
    print(_announcement(plan, len(noise.warnings)), file=sys.stderr)
    run.finish(sampler, folder, executor)
    with keeping(run, "Save that to a folder, and repeat the call with it as save_to."):
        return plan.table(entropy, run.records)


def _with_readout(circuit: cirq.AbstractCircuit, model: CircuitModel) -> LayeredCircuit:
    """The circuit as it will run: on all the model's qubits, all of which are then measured."""
    form = split(circuit, qubits=model.qubits, known=model.layers)
    if form.readout:
        raise ValueError(
            "circuit ends in a measurement, and mitigate adds the ones that the observables need. "
            "Remove it, with cirq.drop_terminal_measurements(circuit)."
        )
    if symbols := sorted(cirq.parameter_names(circuit)):
        raise ValueError(
            f"circuit has the unresolved symbol {symbols[0]}. "
            "Give it a value with cirq.resolve_parameters."
        )
    keys, key = {cirq.measurement_key_name(op) for _, op in form.measurements}, MEASUREMENT_KEY
    while key in keys:
        key += "_"
    written = tuple(
        tuple(cirq.Moment(op for op in moment if op.qubits) for moment in moments)
        for moments in form.written
    )
    readout = cirq.Moment(cirq.measure(*model.qubits, key=key))
    return dataclasses.replace(form, written=written, readout=readout, opening=())


def _announcement(plan: MitigationPlan, doubts: int) -> str:
    forecast = plan.forecast()
    worst = forecast.iloc[int(forecast.overhead.argmax())]
    return (
        f"Sampling overhead up to {worst.overhead:.3g}, for {worst.name!s:.60}. Running "
        f"{plan.counts.sum():,} circuits of {plan.repetitions:,} shots, for error bars of up to "
        f"about ±{forecast.expected_stderr.max():.2g}."
    ) + " Those do not cover what noise.warnings says." * bool(doubts)
