"""Running a design on a sampler."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import Seed, checked_count
from cirq_sparse_noise._support.executors import checked_executor
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.sequences import CircuitBuilder
from cirq_sparse_noise.designs.design import Design
from cirq_sparse_noise.devices.validation import check_engine_limits, check_on_device
from cirq_sparse_noise.runs import budget
from cirq_sparse_noise.runs.batches import cut_into_batches, run_batches
from cirq_sparse_noise.runs.dataset import Dataset, differing_setup
from cirq_sparse_noise.runs.lengths import choose_lengths, pilot_is_deep_enough
from cirq_sparse_noise.runs.plan import Plan, Stage, draw_entropy, planned_circuits
from cirq_sparse_noise.runs.record import Record, next_time
from cirq_sparse_noise.runs.reseeding import batch_sampler
from cirq_sparse_noise.runs.storage import Manifest, RunFolder


def collect(
    sampler: cirq.Sampler,
    design: Design,
    *,
    shots: int,
    seed: Seed = None,
    cycle: cirq.Moment | cirq.AbstractCircuit | None = None,
    device: cirq.Device | None = None,
    lengths: Iterable[int] | None = None,
    sequences: int | None = None,
    gates: str = "phased_xz",
    sweep: bool = False,
    save_to: folders.Folder | None = None,
    executor: Executor | None = None,
) -> Dataset:
    """Runs a design's twirled circuits on a sampler, in batches.

    If anything stops the run, Ctrl-C included, the exception carries the shots taken so far as
    its attribute `dataset`.

    Args:
        sampler: Any Cirq sampler.
        design: The bases to measure in, such as `balanced_design(qubits)`.
        shots: The total over all circuits, the pilot's included. It is never exceeded.
        seed: Fixes the circuits and their order.
        cycle: A Clifford moment or circuit whose noise is to be learned. By default, idling.
        device: A device on which the circuits must be valid.
        lengths: At least two numbers of repetitions of the cycle, multiples of its order.
            By default a pilot run chooses them.
        sequences: Random circuits for each experiment and length, an even number. By default
            about 1,000 circuits run in all. More are used if one would get too many shots.
        gates: How the gates are spelled, to suit the hardware.
        sweep: Whether to send one parameterised circuit for each basis and length, with its
            sequences as the points of a sweep.
        save_to: A folder to which each batch is written as it arrives. The same call resumes a
            run that was stopped, and a larger `shots` extends it.
        executor: Builds and samples the batches in parallel, for simulators.

    Returns:
        All shots of the run, those from earlier calls with the same `save_to` included.

    Raises:
        ValueError: Before any shot, if there are too few shots, a limit of size is passed, the
            circuits do not suit the device, or `save_to` holds a different run. Later, if the
            sampler returns a result of the wrong form.
        OSError: If `save_to` is in use or cannot be written.
    """
    if not callable(getattr(sampler, "run_sweep", None)) or isinstance(sampler, type):
        raise TypeError(f"sampler must be a cirq.Sampler, not {sampler!r}. Try cirq.Simulator().")
    design, shots = budget.checked_design(design), checked_count("shots", shots)
    layer, sequences = Cycle(cycle, design.qubits), budget.checked_sequences(sequences)
    asked = None if lengths is None else budget.checked_lengths(lengths, layer.order)
    folder = None if save_to is None else folders.checked_folder("save_to", save_to)
    budget.check_shots(design, shots, sequences, asked)
    batch_sampler(sampler, 0, checked_executor(executor))
    builder = CircuitBuilder(design, layer, gates=gates, device=device)
    ladder = [] if asked else _usable_ladder(builder, sweep)
    manifest = Manifest(design, layer, Plan(draw_entropy(seed), gates, shots, sequences))

    with folders.locked(folder) if folder else contextlib.nullcontext():
        run = _Run(sampler, builder, manifest, bool(sweep), executor)
        if folder:
            run.open(folder, seeded=seed is not None, lengths=asked)
        run.allow(shots, asked)
        try:
            run.finish(ladder)
        except BaseException as error:
            _attach(error, run.dataset(), folder)
            raise
    return run.dataset()


class _Run:
    """The state of one call of `collect`."""

    def __init__(
        self,
        sampler: cirq.Sampler,
        builder: CircuitBuilder,
        manifest: Manifest,
        sweep: bool,
        executor: Executor | None,
    ) -> None:
        assert manifest.plan is not None
        self._sampler, self._builder = sampler, builder
        self._sweep, self._executor = sweep, executor
        self._manifest, self._plan = manifest, manifest.plan
        self._design, self._cycle = manifest.design, manifest.cycle
        self._records: list[Record] = []
        self._store: RunFolder | None = None

    def dataset(self) -> Dataset:
        return Dataset(self._design, self._cycle, self._records, self._plan)

    def open(self, folder: Path, *, seeded: bool, lengths: tuple[int, ...] | None) -> None:
        """Saves to a folder from now on, and takes over the run in it if that is this one."""
        self._store = RunFolder(folder)
        found = self._store.read_manifest()
        if found is None:
            return
        if found.plan is None:
            raise ValueError(
                f"{folder} holds a different run, from a merge or a Schedule, which collect cannot "
                "resume. Collect into another folder, and merge the two."
            )
        asked, stored = self._plan, found.plan
        differences = {
            "seeds": seeded and asked.entropy != stored.entropy,
            "gates": asked.gates != stored.gates,
            "lengths": lengths is not None and lengths != stored.lengths,
            "sequences": asked.sequences not in (None, stored.sequences),
        }
        difference = differing_setup(self._design, self._cycle, found.design, found.cycle)
        if difference := difference or " and ".join(k for k, v in differences.items() if v):
            raise ValueError(
                f"{folder} holds a different run: the {difference} differ. Use another folder, or "
                "resume with the first call's arguments; Dataset.load(folder).design is its design."
            )
        if asked.shots < stored.shots:
            raise ValueError(
                f"{folder} holds a run of shots={stored.shots}, more than shots={asked.shots}. "
                f"Give at least {stored.shots} to resume it, or read it with Dataset.load."
            )
        self._manifest, self._plan = found, stored
        self._records = self._store.read_records(found, writing=True)

    def allow(self, shots: int, lengths: tuple[int, ...] | None) -> None:
        """Plans as much of a total of `shots` as can be planned before the first shot."""
        before, plan = self._plan, dataclasses.replace(self._plan, shots=shots)
        if before.lengths and shots > before.shots:
            plan = plan.with_stage(budget.extension_stage(self._design, plan))
        elif lengths and not before.lengths:
            plan = plan.with_stage(budget.main_stage(self._design, shots, lengths, plan.sequences))
        if plan.lengths:
            _check_circuits(self._builder, plan.lengths, self._sweep)
        self._adopt(plan)
        if self._store:
            self._store.set_aside_unusable()

    def finish(self, ladder: list[int]) -> None:
        """Takes every shot that is still missing, climbing `ladder` if lengths must be chosen."""
        with progress_bar("Sampling", self._plan.shots, "shots") as bar:
            bar.update(self.dataset().shots)
            for stage in self._plan.stages:
                self._take(stage, bar)
            while not self._plan.lengths:
                stage = self._next_stage(ladder)
                self._adopt(self._plan.with_stage(stage))
                self._take(stage, bar)

    def _next_stage(self, ladder: list[int]) -> Stage:
        """The next rung of the pilot, or the main stage once the pilot has seen enough."""
        plan, design, n = self._plan, self._design, len(self._design.qubits)
        rung = len(plan.stages)
        if rung < 2 or (rung < len(ladder) and not pilot_is_deep_enough(self._records, n)):
            return budget.pilot_stage(design, plan.shots, ladder[rung], len(ladder))
        shots = plan.unplanned_shots
        lengths = choose_lengths(self._records, n, self._cycle.order, shots // len(design))
        return budget.main_stage(design, shots, tuple(map(int, lengths)), plan.sequences)

    def _adopt(self, plan: Plan) -> None:
        self._plan = plan
        self._manifest = dataclasses.replace(self._manifest, plan=plan)
        if self._store:
            self._store.write_manifest(self._manifest)

    def _take(self, stage: Stage, bar: Any) -> None:
        def keep(records: list[Record]) -> None:
            start = next_time(self._records[-1:])
            records = [dataclasses.replace(r, time=start + i) for i, r in enumerate(records)]
            self._records += records
            bar.update(sum(len(record.syndromes) for record in records))
            if self._store:
                self._store.append(self._manifest, records)

        n, sweep = len(self._design.qubits), self._sweep
        done = {record.key for record in self._records}
        circuits = planned_circuits(stage, n, self._plan.entropy, sweep=sweep)
        # Cutting first keeps a resumed run's batches, and so a simulator's streams, the same.
        batches = (
            missing
            for batch in cut_into_batches(circuits, n, self._cycle, sweep=sweep)
            if (missing := [circuit for circuit in batch if circuit.key not in done])
        )
        run_batches(
            self._sampler, self._builder, batches, keep, sweep=sweep, executor=self._executor
        )


def _check_circuits(builder: CircuitBuilder, lengths: Sequence[int], sweep: bool) -> None:
    """Raises ValueError if circuits of these lengths could not be run."""
    builder.check(lengths)
    if not sweep:
        return
    outcomes = np.zeros((1, len(builder.design.qubits)), np.uint8)

    def parameterised(length: int) -> cirq.Circuit:
        return builder.sweep(0, length, outcomes, [0])[0]

    shortest = parameterised(builder.cycle.order)
    if builder.device is not None:
        check_on_device(builder.device, {}, shortest)
        check_engine_limits(builder.device, parameterised, builder.cycle.order, max(lengths))


def _usable_ladder(builder: CircuitBuilder, sweep: bool) -> list[int]:
    """The pilot's lengths, less those that are too long for the device."""
    ladder = budget.pilot_ladder(builder.cycle.order)
    while len(ladder) > 2:
        try:
            _check_circuits(builder, ladder, sweep)
        except ValueError:
            ladder.pop()
        else:
            return ladder
    _check_circuits(builder, ladder, sweep)
    return ladder


def _attach(error: BaseException, dataset: Dataset, folder: Path | None) -> None:
    """Leaves the shots taken so far on the exception, with a note on how to go on."""
    elsewhere = "call error.dataset.save(folder), then repeat the call with save_to=folder"
    if folder is None:
        advice = f"To resume, {elsewhere}."
    else:
        advice = f"Repeat the call to resume from {folder}."
        if isinstance(error, OSError):
            advice += f" If that could not be written to, first make room, or {elsewhere}."
    vars(error)["dataset"] = dataset
    error.add_note(
        f"The {dataset.shots:,} shots taken so far are kept in this exception's `dataset` "
        f"attribute (after a traceback, sys.last_value.dataset). {advice}"
    )
