"""Taking a run's shots on a sampler, keeping them in a folder, and resuming from there."""

from __future__ import annotations

import contextlib
import dataclasses
import sys
import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import checked_sampler
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.experiments.setup import MitigationSetup, Setup
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.execution.batches import cut_into_batches, run_batches
from cirq_sparse_noise.runs.execution.rescue import attach_shots, how_to_resume
from cirq_sparse_noise.runs.execution.reseeding import batch_sampler
from cirq_sparse_noise.runs.planning.plan import Plan, PlannedCircuit
from cirq_sparse_noise.runs.planning.run import Run
from cirq_sparse_noise.runs.record import Record, next_time
from cirq_sparse_noise.runs.storage.folder import Manifest, RunFolder, mitigation_in

# Counts that are rebuilt from rounded probabilities miss their total by less than this share.
_ROUNDED_AWAY = 0.05


def take_shots(run: Run) -> Dataset:
    """All the shots of a run: those in its folder, and the rest from its sampler.

    If anything stops it, the exception carries the shots so far as its attribute `dataset`.
    """
    runner, folder = _Runner(run), run.options.save_to
    with folders.locked(folder) if folder else contextlib.nullcontext():
        if folder:
            runner.open(folder)
        runner.begin()
        held = runner.dataset().shots
        try:
            runner.finish()
        except BaseException as error:
            on_refusal = runner.advice() if isinstance(error, Exception) else ""
            attach_shots(error, runner.dataset(), how_to_resume(error, folder) + on_refusal)
            raise
    if (dataset := runner.dataset()).shots == held > 0:
        print(
            f"No shot was taken: {folder} already holds this run's {held:,}. To measure anew, "
            "give another folder as save_to.",
            file=sys.stderr,
        )
    return dataset


class _Runner:
    """The state of one call of `take_shots`."""

    def __init__(self, run: Run) -> None:
        self._run, self._programs, self._options = run, run.programs, run.options
        self._sampler: Any = run.options.sampler
        # A sampler that the executor could not use is refused before anything is written.
        batch_sampler(checked_sampler(self._sampler), 0, run.options.executor)
        self._plan = run.new_plan()
        self._manifest = Manifest(run.setup, self._plan)
        self._records: list[Record] = []
        self._store: RunFolder | None = None

    def dataset(self) -> Dataset:
        """The shots so far."""
        return Dataset(self._manifest.setup, self._records, self._plan)

    def advice(self) -> str:
        """How to go on, if what stopped the run was the service's refusal of a length."""
        return self._run.advice_on_refusal(self._plan, self._records)

    def open(self, folder: Path) -> None:
        """Saves to a folder from now on, and takes over the run in it if that is this one."""
        self._store = RunFolder(folder)
        found = self._store.read_manifest()
        if found is None:
            return
        if difference := self._run.setup.difference(found.setup):
            raise _different_run(folder, found.setup, difference)
        if found.plan is None:
            raise ValueError(
                f"{folder} holds a different run, from a merge or a Schedule, which collect cannot "
                "resume. Collect into another folder, and merge the two."
            )
        asked, stored = self._plan, found.plan
        records = self._store.read_records(found, writing=True)
        differences = {
            "seeds": self._options.seed is not None and asked.entropy != stored.entropy,
            "gates": stored.gates not in (None, asked.gates),
            "lengths": not self._run.may_resume(stored, records),
            "sequences": asked.sequences not in (None, stored.sequences),
        }
        if difference := " and ".join(name for name, differs in differences.items() if differs):
            advice = self._run.advice_on_refusal(stored, records) if differences["lengths"] else ""
            raise _different_run(folder, found.setup, difference, advice)
        if asked.shots < stored.shots:
            raise ValueError(
                f"{folder} holds a run of shots={stored.shots}, more than shots={asked.shots}. "
                f"Give at least {stored.shots} to resume it, or read it with Dataset.load."
            )
        self._manifest, self._plan, self._records = found, stored, records

    def begin(self) -> None:
        """Plans as much as can be planned before the first shot."""
        self._adopt(self._run.opened(self._plan, self._records))
        if self._store:
            self._store.set_aside_unusable()

    def finish(self) -> None:
        """Takes every shot that is still missing, with a pilot if lengths must be chosen."""
        with progress_bar("Sampling", self._plan.shots, "shots") as bar:
            bar.update(self.dataset().shots)
            taken: set[Hashable] = set()
            while True:
                for name, circuits in self._run.due_circuits(self._plan):
                    if name not in taken:
                        self._take(circuits, bar)
                        taken.add(name)
                if self._plan.is_finished:
                    break
                self._adopt(self._run.advanced(self._plan, self._records))
        asked, kept = self._plan.planned_shots, self.dataset().shots
        if kept < (1 - _ROUNDED_AWAY) * asked:
            warnings.warn(
                f"The sampler returned {kept:,} of the {asked:,} shots asked for. If it "
                "post-selects, the results are those of the shots that it keeps.",
                stacklevel=4,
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

        sweep, executor = self._options.sweep, self._options.executor
        done = {record.key for record in self._records}
        # Cutting first keeps a resumed run's batches, and so a simulator's streams, the same.
        batches = (
            missing
            for batch in cut_into_batches(circuits, self._programs, sweep=sweep)
            if (missing := [circuit for circuit in batch if circuit.key not in done])
        )
        run_batches(self._sampler, self._programs, batches, keep, sweep=sweep, executor=executor)


def _different_run(folder: Path, found: Setup, difference: str, advice: str = "") -> ValueError:
    if isinstance(found, MitigationSetup):
        return mitigation_in(folder)
    return ValueError(
        f"{folder} holds a different run: the {difference} differ. Use another folder, or resume "
        f"with the first call's arguments; Dataset.load(folder).design is its design.{advice}"
    )
