"""Running a design on a sampler."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import sys
import warnings
from collections.abc import Hashable, Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import cirq

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import Seed, checked_sampler
from cirq_sparse_noise._support.executors import checked_executor
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.runs.dataset import Dataset, differing_setup
from cirq_sparse_noise.runs.execution.batches import cut_into_batches, run_batches
from cirq_sparse_noise.runs.execution.rescue import attach_shots, how_to_resume
from cirq_sparse_noise.runs.execution.reseeding import batch_sampler
from cirq_sparse_noise.runs.planning.dispatch import AnyRequest, request_for, steering_of
from cirq_sparse_noise.runs.planning.plan import Plan, PlannedCircuit, draw_entropy
from cirq_sparse_noise.runs.planning.request import are_qubits, run_on
from cirq_sparse_noise.runs.record import Record, next_time
from cirq_sparse_noise.runs.storage.folder import RunFolder

# Counts that are rebuilt from rounded probabilities miss their total by less than this share.
_ROUNDED_AWAY = 0.05


def collect(
    sampler: cirq.Sampler,
    design: Design | Iterable[cirq.Qid] | cirq.AbstractCircuit,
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
    max_repetitions: int | None = None,
    max_circuits: int | None = None,
    max_duration: cirq.Duration | datetime.timedelta | None = None,
) -> Dataset:
    """Runs a design's twirled circuits on a sampler, in batches.

    If anything stops the run, Ctrl-C included, the exception carries the shots taken so far as
    its attribute `dataset`.

    Args:
        sampler: Any Cirq sampler.
        design: The bases to measure in, such as `balanced_design(qubits)`. Or the qubits or a whole
            circuit, to take the shots that `learn_noise` or `learn_circuit_noise` would.
        shots: The total over all circuits, the pilot's included. No more are ever asked for.
            All that the sampler returns are kept, whether more or fewer.
        seed: Fixes the circuits and their order.
        cycle: A Clifford moment or circuit whose noise is to be learned. It may measure and
            reset some qubits while the others wait. By default, idling.
        device: A device whose gates the circuits use, and whose limits they keep to.
        lengths: At least two numbers of repetitions of the cycle, multiples of its order.
            By default a pilot run chooses them.
        sequences: Random circuits for each experiment and length, an even number. By default
            about 1,000 circuits run in all. More are used if one would get too many shots.
        gates: "phased_xz", which a device that lacks them replaces with its own gates;
            "ionq_native" or "ionq_native_zz"; "aqt"; or "ionq", which IonQ would compile.
        sweep: Whether to send one parameterised circuit for each basis and length, with its
            sequences as the points of a sweep.
        save_to: A folder to which each batch is written as it arrives. The same call resumes a
            run that was stopped, and a larger `shots` extends it. If the service refused a
            length, other `lengths` let it go on.
        executor: Builds and samples the batches in parallel, for simulators.
        max_repetitions: The most shots of one circuit. More sequences take up the rest.
        max_circuits: The most circuits in the run, the pilot's included.
        max_duration: The longest that a circuit may last. On Google's processors it is 40 µs.

    Returns:
        All shots of the run, those from earlier calls with the same `save_to` included.

    Raises:
        ValueError: Before any shot, if there are too few shots, a limit of size is passed, the
            circuits do not suit the device, or `save_to` holds a different run. Later, if the
            sampler returns a result of the wrong form.
        OSError: If `save_to` is in use or cannot be written.
    """
    folder = None if save_to is None else folders.checked_folder("save_to", save_to)
    batch_sampler(checked_sampler(sampler), 0, checked_executor(executor))
    if are_qubits(design):
        design, cycle, seed = run_on(design, cycle, device, seed, folder=folder)
    request = request_for(
        design,
        folder=folder,
        shots=shots,
        cycle=cycle,
        device=device,
        lengths=lengths,
        sequences=sequences,
        gates=gates,
        sweep=sweep,
        max_repetitions=max_repetitions,
        max_circuits=max_circuits,
        max_duration=max_duration,
        sampler=sampler,
    )
    run = _Run(sampler, request, draw_entropy(seed), executor)
    with folders.locked(folder) if folder else contextlib.nullcontext():
        if folder:
            run.open(folder, seeded=seed is not None)
        run.begin()
        held = run.dataset().shots
        try:
            run.finish()
        except BaseException as error:
            on_refusal = run.advice() if isinstance(error, Exception) else ""
            attach_shots(error, run.dataset(), how_to_resume(error, folder) + on_refusal)
            raise
    if (dataset := run.dataset()).shots == held > 0:
        print(
            f"No shot was taken: {folder} already holds this run's {held:,}. To measure anew, "
            "give another folder as save_to.",
            file=sys.stderr,
        )
    return dataset


class _Run:
    """The state of one call of `collect`."""

    def __init__(
        self, sampler: cirq.Sampler, request: AnyRequest, entropy: int, executor: Executor | None
    ) -> None:
        self._sampler, self._request, self._executor = sampler, request, executor
        self._programs, self._steering = request.programs, steering_of(request)
        self._plan: Plan = self._steering.new_plan(request, entropy)
        self._manifest = request.manifest(self._plan)
        self._records: list[Record] = []
        self._store: RunFolder | None = None

    def dataset(self) -> Dataset:
        return Dataset._of(self._manifest, self._records)

    def advice(self) -> str:
        """How to go on, if what stopped the run was the service's refusal of a length."""
        return str(self._steering.advice_on_refusal(self._plan, self._records))

    def open(self, folder: Path, *, seeded: bool) -> None:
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
        asked, stored, lengths = self._plan, found.plan, self._request.lengths
        if difference := differing_setup(self._manifest, found):
            raise _different_run(folder, difference)
        records, steering = self._store.read_records(found, writing=True), self._steering
        differences = {
            "seeds": seeded and asked.entropy != stored.entropy,
            "gates": asked.gates != stored.gates,
            "lengths": lengths and not steering.may_take_lengths(stored, records, lengths),
            "sequences": asked.sequences not in (None, stored.sequences),
        }
        if difference := " and ".join(k for k, v in differences.items() if v):
            advice = steering.advice_on_refusal(stored, records) if differences["lengths"] else ""
            raise _different_run(folder, difference, advice)
        if asked.shots < stored.shots:
            raise ValueError(
                f"{folder} holds a run of shots={stored.shots}, more than shots={asked.shots}. "
                f"Give at least {stored.shots} to resume it, or read it with Dataset.load."
            )
        self._manifest, self._plan, self._records = found, stored, records

    def begin(self) -> None:
        """Plans as much as can be planned before the first shot."""
        self._adopt(self._steering.opening_plan(self._plan, self._records, self._request))
        if self._store:
            self._store.set_aside_unusable()

    def finish(self) -> None:
        """Takes every shot that is still missing, with a pilot if lengths must be chosen."""
        with progress_bar("Sampling", self._plan.shots, "shots") as bar:
            bar.update(self.dataset().shots)
            taken: set[Hashable] = set()
            while True:
                for name, circuits in self._steering.due_circuits(self._plan, self._request):
                    if name not in taken:
                        self._take(circuits, bar)
                        taken.add(name)
                if self._plan.lengths:
                    break
                self._adopt(self._steering.next_plan(self._plan, self._records, self._request))
        asked, kept = self._plan.shots - self._plan.unplanned_shots, self.dataset().shots
        if kept < (1 - _ROUNDED_AWAY) * asked:
            warnings.warn(
                f"The sampler returned {kept:,} of the {asked:,} shots asked for. If it "
                "post-selects, what is learned is the noise of the shots that it keeps.",
                stacklevel=3,
            )

    def _adopt(self, plan: Plan) -> None:
        self._plan = plan
        self._manifest = dataclasses.replace(self._manifest, plan=plan)
        if self._store:
            self._store.write_manifest(self._manifest)

    def _take(self, circuits: Iterable[PlannedCircuit], bar: Any) -> None:
        def keep(records: list[Record]) -> None:
            start = next_time(self._records[-1:])
            records = [dataclasses.replace(r, time=start + i) for i, r in enumerate(records)]
            self._records += records
            bar.update(sum(len(record.syndromes) for record in records))
            if self._store:
                self._store.append(self._manifest.run, records)

        sweep, done = self._request.sweep, {record.key for record in self._records}
        # Cutting first keeps a resumed run's batches, and so a simulator's streams, the same.
        batches = (
            missing
            for batch in cut_into_batches(circuits, self._programs, sweep=sweep)
            if (missing := [circuit for circuit in batch if circuit.key not in done])
        )
        run_batches(
            self._sampler, self._programs, batches, keep, sweep=sweep, executor=self._executor
        )


def _different_run(folder: Path, difference: str, advice: str = "") -> ValueError:
    return ValueError(
        f"{folder} holds a different run: the {difference} differ. Use another folder, or resume "
        f"with the first call's arguments; Dataset.load(folder).design is its design.{advice}"
    )
