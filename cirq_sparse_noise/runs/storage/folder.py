"""A run's folder: a manifest, its spare copy, and one file for each batch."""

from __future__ import annotations

import dataclasses
import uuid
import warnings
from pathlib import Path
from typing import Any

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import checked_count
from cirq_sparse_noise.experiments.device_set import DeviceSet
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.experiments.setup import MitigationSetup, OneCycle, Setup
from cirq_sparse_noise.runs.planning.plan import PartPlan, Plan, planned_circuits
from cirq_sparse_noise.runs.record import Record
from cirq_sparse_noise.runs.storage.batch_files import BatchFolder

_FORMAT, _VERSION = "cirq-sparse-noise run", 4
_MANIFESTS = ("manifest.json", "manifest.spare")

# Before manifest version 4, a mitigation's folder had this file in place of a manifest.
_FIRST_MITIGATION_FILE = "mitigation.json"


@dataclasses.dataclass(frozen=True)
class Manifest:
    """What a folder's shots were taken for.

    Attributes:
        setup: What they measure.
        plan: What it takes to resume the run. A merged or scheduled one has none.
        run: A random identifier, which each batch repeats.
    """

    setup: Setup
    plan: Plan | None
    run: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)


def stored_manifest(folder: Path | None) -> Manifest | None:
    """The manifest in a folder, or None if no run has been started there."""
    return None if folder is None else RunFolder(folder).read_manifest()


def read_setup(document: dict[str, Any]) -> Setup:
    """The setup whose `stored` fields a manifest or a schedule has."""
    if "circuit" in document:
        return LayerSet.from_stored(document)
    if "device" in document:
        return DeviceSet.from_stored(document)
    if "mitigation" in document:
        return MitigationSetup.from_stored(document)
    return OneCycle.from_stored(document)


def mitigation_in(folder: Path) -> ValueError:
    """The error for anything but the same call of `mitigate` on a mitigation's folder."""
    return ValueError(
        f"{folder} holds the shots of mitigate, for other circuits than these. To read or resume "
        "them, repeat that call with the same circuit, observables, noise, shots, circuits, gates "
        "and seed. Otherwise use another folder."
    )


class RunFolder(BatchFolder):
    """Reads and writes the manifest of one folder, and the batches that belong to it."""

    def read_manifest(self) -> Manifest | None:
        """The manifest, from its spare copy if need be; None if the folder holds no run."""
        problems = []
        for path in (self.path / name for name in _MANIFESTS):
            try:
                manifest = _read_manifest(path)
            except FileNotFoundError:
                continue
            except folders.DamagedFile as error:
                problems.append(str(error))
                continue
            if problems:
                warnings.warn(f"{problems[0]} Read its spare copy instead.", stacklevel=3)
            return manifest
        if (self.path / _FIRST_MITIGATION_FILE).exists():
            return _read_first_mitigation(self.path / _FIRST_MITIGATION_FILE)
        if not problems and self.has_shots():
            problems.append(f"{self.path / _MANIFESTS[0]} is missing, though batches are there.")
        if problems:
            raise ValueError(f"{' '.join(problems)} Restore it from a copy, or use another folder.")
        return None

    def write_manifest(self, manifest: Manifest) -> None:
        """Writes the manifest and its spare copy."""
        plan = manifest.plan and dataclasses.asdict(manifest.plan)
        fields = {"run": manifest.run, "plan": plan, **manifest.setup.stored}
        for name in _MANIFESTS:
            folders.write_document(self.path / name, _FORMAT, _VERSION, fields)

    def read_records(self, manifest: Manifest, *, writing: bool = False) -> list[Record]:
        """The records of all sound batches, in the order run."""
        setup, resumes = manifest.setup, manifest.plan is not None

        def fits(record: Record) -> bool:
            return setup.has_circuit(record.part, record.experiment, record.length, record.bits)

        # Only runs of one cycle have batches of version 1, which do not say how wide they are.
        n = len(setup.qubits) if isinstance(setup, OneCycle) else 0
        records = self.read(manifest.run, n, fits, writing=writing, resumes=resumes)
        if manifest.plan and any(record.outcome is None for record in records):
            records = _with_outcomes(records, manifest.plan.parts[0], n)
        # Records without times were written in the order run.
        timed = (dataclasses.replace(r, time=i) if r.time < 0 else r for i, r in enumerate(records))
        return sorted(timed, key=lambda record: record.time)


def _read_manifest(path: Path) -> Manifest:
    document = folders.read_document(path, _FORMAT, _VERSION)
    with folders.parsing(path):
        setup = read_setup(document)
        plan = Plan.from_dict(document["plan"]) if document["plan"] else None
        if plan and len(plan.parts) != setup.part_count:
            raise ValueError("its plan does not fit its layers")
        return Manifest(setup, plan, str(document["run"]))


def _read_first_mitigation(path: Path) -> Manifest:
    """That file has the seed, and a fingerprint that is also the batches' identifier."""
    document = folders.read_document(path, "mitigation run", 1)
    with folders.parsing(path):
        entropy = checked_count("entropy", document["entropy"], at_least=0)
        plan = Plan(entropy, None, 0, None, (PartPlan(entropy, 0, None),))
        fingerprint = str(document["fingerprint"])
        return Manifest(MitigationSetup(fingerprint, version=1), plan, fingerprint)


def _with_outcomes(records: list[Record], plan: PartPlan, n: int) -> list[Record]:
    """Batches of version 1 lack the noiseless outcomes, which the plan's entropy gives again."""
    stages = (*plan.stages, *plan.dropped)
    planned = (circuit for stage in stages for circuit in planned_circuits(stage, n, plan.entropy))
    outcomes = {(circuit.key, circuit.seed): circuit.outcome for circuit in planned}
    return [
        dataclasses.replace(r, outcome=outcomes.get((r.key, r.seed), r.outcome)) for r in records
    ]
