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
from cirq_sparse_noise._support.arguments import Seed, checked_count, checked_sampler
from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.circuit_noise.stages import NoisyCircuit
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.observables import checked_observables, named_observables, qubits_of
from cirq_sparse_noise.circuits.reading import check_resolved
from cirq_sparse_noise.devices.service import service_for
from cirq_sparse_noise.devices.validation import check_circuit
from cirq_sparse_noise.mitigation.fingerprint import setup_of
from cirq_sparse_noise.mitigation.part import MitigationBuilder, MitigationPart
from cirq_sparse_noise.mitigation.plan import MitigationPlan, table_of_constants
from cirq_sparse_noise.runs.execution.programs import Programs
from cirq_sparse_noise.runs.execution.rescue import keeping
from cirq_sparse_noise.runs.options import RunOptions
from cirq_sparse_noise.runs.planning.budget import CALL_SHOTS, check_dataset_size
from cirq_sparse_noise.runs.planning.plan import draw_entropy
from cirq_sparse_noise.runs.planning.run import Run
from cirq_sparse_noise.runs.runner import take_shots
from cirq_sparse_noise.runs.storage.folder import stored_manifest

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
        circuit: Any single-qubit gates between learned layers. It needs no final measurement. If
            it has one, that is replaced by the observables' own, as in `CircuitNoise.predict`.
        observables: A `cirq.PauliString` or `cirq.PauliSum`, a list of them, or a dict by name.
        noise: The result of `learn_device_noise` or `learn_circuit_noise`.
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
    options = RunOptions.among(locals())
    model = getattr(noise, "_model", None)
    if not isinstance(model, CircuitModel):
        raise TypeError(
            "noise must be the result of learn_circuit_noise or learn_device_noise, not a "
            f"{type(noise).__name__}."
        )
    if not dry_run:
        checked_sampler(sampler)
    entropy = draw_entropy(seed)
    names, listed = named_observables(observables)
    layered, stages = model.noise_of(circuit, observed=qubits_of(listed), runs_as_cut=True)
    check_dataset_size(len(layered.qubits), options.shots)
    check_resolved(circuit)
    wanted = checked_observables(names, listed, layered)
    if not wanted.weights.any():
        return table_of_constants(wanted, forecast=dry_run)
    gates_used = [gate for layer in layered.distinct for gate in layer.gates]
    service = service_for(layered.qubits, operations=gates_used, **options.of_service)
    plan = MitigationPlan(
        NoisyCircuit(_without_readout(layered), stages),
        model,
        wanted,
        options.shots,
        None if circuits is None else checked_count("circuits", circuits),
        service.max_repetitions or CALL_SHOTS,
    )
    if dry_run:
        return plan.forecast()
    plan.check_hope()
    stored = stored_manifest(options.save_to)
    if seed is None and stored and stored.plan:
        entropy = stored.plan.entropy
    builder = MitigationBuilder(plan, entropy, service)
    for planned in {planned.experiment: planned for planned in builder.planned}.values():
        check_circuit(service, Programs(builder).circuit(planned))
    if service.caution:
        warnings.warn(service.caution, stacklevel=2)
    part, setup = MitigationPart(builder), setup_of(plan, builder, stored.setup if stored else None)
    print(_announcement(plan, len(noise.warnings)), file=sys.stderr)
    dataset = take_shots(
        Run(setup, (part,), dataclasses.replace(options, shots=part.stage.shots), entropy)
    )
    with keeping(dataset, "Save that to a folder, and repeat the call with it as save_to."):
        return plan.table(entropy, dataset._records)


def _without_readout(layered: LayeredCircuit) -> LayeredCircuit:
    """The circuit without its final measurement and its annotations, which refer to that."""
    written = tuple(
        tuple(cirq.Moment((op for op in m if op.qubits), tags=m.tags) for m in moments)
        for moments in layered.written
    )
    return dataclasses.replace(layered, written=written, readout=cirq.Moment(), opening=())


def _announcement(plan: MitigationPlan, doubts: int) -> str:
    forecast = plan.forecast()
    worst = forecast.iloc[int(forecast.overhead.argmax())]
    return (
        f"Sampling overhead up to {worst.overhead:.3g}, for {worst.name!s:.60}. Running "
        f"{plan.counts.sum():,} circuits of {plan.repetitions:,} shots, for error bars of up to "
        f"about ±{forecast.expected_stderr.max():.2g}."
    ) + " Those do not cover what noise.warnings says." * bool(doubts)
