"""The shots of a run, with what they were taken for."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import cirq

from cirq_sparse_noise._support import folders
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.setup import MitigationSetup, Setup
from cirq_sparse_noise.runs.planning.plan import Plan
from cirq_sparse_noise.runs.record import Record, next_time
from cirq_sparse_noise.runs.storage.folder import Manifest, RunFolder


class Dataset:
    """The shots of a run, at one bit for each qubit and shot.

    Get one from `collect`, `Dataset.load` or `Schedule.to_dataset`, and give it to `decode`.
    """

    def __init__(self, setup: Setup, records: Iterable[Record], plan: Plan | None = None) -> None:
        self._setup, self._plan = setup, plan
        self._records = tuple(
            dataclasses.replace(record, time=place) if record.time < 0 else record
            for place, record in enumerate(records)
        )

    @property
    def design(self) -> Design:
        """The design whose experiments were run. For a whole circuit, that of its first layer."""
        if not self._setup.repeated:
            raise ValueError(
                "These are the shots of mitigate, which has no design. Save them to a folder, and "
                "repeat that call with it as save_to."
            )
        return self._setup.repeated[0][0]

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The design's qubits."""
        return self.design.qubits

    @property
    def shots(self) -> int:
        """The number of shots held, the pilot's included."""
        return sum(len(record.syndromes) for record in self._records)

    @property
    def lengths(self) -> tuple[int, ...]:
        """The lengths of the main run, in increasing order; the pilot's if it got no further."""
        repeats = [record for record in self._records if record.part < len(self._setup.repeated)]
        main = {record.length for record in repeats if not record.pilot}
        return tuple(sorted(main or {record.length for record in repeats}))

    def merge(self, *others: Dataset) -> Dataset:
        """Pools this dataset with others of the same design and cycle, or of the same circuit.

        Args:
            *others: Runs that were taken with other seeds, earliest first. Their lengths may
                differ.

        Returns:
            A dataset with all the shots. It shares their memory.

        Raises:
            ValueError: If designs or cycles differ, or two datasets share a circuit.
        """
        records, setup = list(self._records), self._setup
        for other in others:
            if not isinstance(other, Dataset):
                raise TypeError(f"merge takes Datasets, not {other!r}. Try Dataset.load(folder).")
            if (pooled := setup.pooled_with(other._setup)) is None:
                difference = setup.difference(other._setup)
                raise ValueError(
                    f"Cannot merge runs with different {difference}. Take both runs with one "
                    "design (pass design=dataset.design) and one cycle, or with one circuit and "
                    "device; or decode them apart."
                )
            setup, seeds = pooled, {record.seed for record in records if record.seed >= 0}
            if shared := sum(record.seed in seeds for record in other._records):
                raise ValueError(
                    f"Cannot merge runs that share {shared} circuits: the same shots might be "
                    "counted twice. Give each run its own seed, or extend one run by calling "
                    "collect with the same save_to and more shots."
                )
            pairs, start = max((r.pair + 1 for r in records), default=0), next_time(records)
            records += [
                dataclasses.replace(
                    r, sequence=r.sequence + 2 * pairs, pair=r.pair + pairs, time=r.time + start
                )
                for r in other._records
            ]
        return Dataset(setup, records, None if others else self._plan)

    def save(self, folder: folders.Folder) -> None:
        """Writes the dataset to a folder, as `collect(..., save_to=folder)` would have.

        `collect` can then resume or extend the run there, unless it came from a merge or a
        `Schedule`.

        Args:
            folder: A folder that holds no run, or only shots that this dataset holds too.

        Raises:
            FileExistsError: If the folder holds other shots. They are left as they are.
            OSError: If the folder is in use or cannot be written.
        """
        store = RunFolder(folders.checked_folder("folder", folder))
        with folders.locked(store.path):
            manifest = Manifest(self._setup, self._plan)
            missing = {record.key: record for record in self._records}
            if found := store.read_manifest():
                stored = store.read_records(found, writing=True)
                if self._setup != found.setup or any(
                    missing.pop(record.key, None) != record for record in stored
                ):
                    raise FileExistsError(
                        f"{store.path} holds shots of a different run. Save to another folder."
                    )
                manifest = dataclasses.replace(manifest, run=found.run)
            store.write_manifest(manifest)
            store.append(manifest.run, list(missing.values()))
            store.set_aside_unusable()

    @classmethod
    def load(cls, folder: folders.Folder) -> Dataset:
        """Reads a saved run, which may be unfinished or still running.

        A batch file that is damaged is left out, with a warning that names it.

        Args:
            folder: What was given as `save_to`, or to `save`.

        Returns:
            Every shot that the folder holds.

        Raises:
            FileNotFoundError: If the folder holds no run.
            ValueError: If its manifest is beyond repair, or has a newer format.
        """
        store = RunFolder(folders.checked_folder("folder", folder))
        manifest = store.read_manifest()
        if manifest is None:
            remedy = "Give the folder that was passed as save_to."
            if (store.path / "schedule.json").exists():
                remedy = (
                    "It holds a schedule, which has no shots: bring them back with "
                    "Schedule.load(folder).to_dataset(results), and save that."
                )
            raise FileNotFoundError(
                f"{store.path} holds no saved run: there is no manifest.json. {remedy}"
            )
        if isinstance(manifest.setup, MitigationSetup):
            raise ValueError(
                f"{store.path} holds the shots of mitigate, not a run. Repeat that call, with the "
                "same save_to, to read them."
            )
        return cls(manifest.setup, store.read_records(manifest), manifest.plan)

    @property
    def _cycle(self) -> Cycle:
        """The cycle that goes with `design`."""
        return self._setup.repeated[0][1]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Dataset):
            return NotImplemented
        return (self._setup, self._records) == (other._setup, other._records)

    def __repr__(self) -> str:
        plan, count = self._plan, len(self._records)
        unfinished = plan and (not plan.is_finished or count < plan.circuits)
        lengths = f", lengths {list(self.lengths)}" if self._setup.repeated else ""
        return (
            f"<Dataset: {self.shots:,} shots of {count:,} circuits {self._setup.description}"
            f"{lengths}{', unfinished' if unfinished else ''}>"
        )
