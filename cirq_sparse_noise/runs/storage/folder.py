"""A run's folder: a manifest, its spare copy, and one file for each batch."""

from __future__ import annotations

import dataclasses
import functools
import uuid
import warnings
from pathlib import Path
from typing import Any

from cirq_sparse_noise._support import folders
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.experiments.trial import PERIOD, PERIODIC
from cirq_sparse_noise.runs.planning.plan import Plan, PlannedCircuit, planned_circuits
from cirq_sparse_noise.runs.record import Record
from cirq_sparse_noise.runs.storage.batch_files import BatchFolder

_FORMAT, _VERSION = "cirq-sparse-noise run", 3
_MANIFESTS = ("manifest.json", "manifest.spare")


@dataclasses.dataclass(frozen=True)
class Manifest:
    """What a folder's shots were taken for. Only a run that `collect` can resume has a plan.

    A run on a whole circuit has `layers`, and the design and cycle of the first of those.
    """

    design: Design
    cycle: Cycle
    plan: Plan | None
    run: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)
    layers: LayerSet | None = None


def stored_design(folder: folders.Folder | None) -> Design | None:
    """The design of the run in a folder, or None if no run has been started there."""
    if folder is None:
        return None
    manifest = RunFolder(folders.checked_folder("save_to", folder)).read_manifest()
    return manifest.design if manifest else None


def stored_layers(folder: Path | None) -> LayerSet | None:
    """The layer set in a folder, or None if no run on a whole circuit has been started there."""
    manifest = folder and RunFolder(folder).read_manifest()
    return manifest.layers if manifest else None


def setup_fields(design: Design, cycle: Cycle, layers: LayerSet | None) -> dict[str, Any]:
    """A design and a cycle, or else a whole circuit's layers, as fields of a JSON document."""
    if layers:
        return {"circuit": layers.stored}
    return {
        "design": folders.to_plain_json("design", design),
        "cycle": folders.to_plain_json("cycle", cycle.circuit),
    }


def read_setup(document: dict[str, Any]) -> tuple[Design, Cycle, LayerSet | None]:
    """The inverse of `setup_fields`."""
    if "circuit" in document:
        layers = LayerSet.from_stored(document["circuit"])
        return layers.designs[0], layers.cycles[0], layers
    design = folders.from_plain_json(document["design"])
    if not isinstance(design, Design):
        raise TypeError("its design is not a Design")
    return design, Cycle(folders.from_plain_json(document["cycle"]), design.qubits), None


def fits_setup(circuit: Record | PlannedCircuit, design: Design, layers: LayerSet | None) -> bool:
    """Whether a circuit is one that the design, or a whole circuit's layers, could have."""
    bits = circuit.bits if isinstance(circuit, Record) else len(circuit.outcome)
    if layers and circuit.layer == len(layers.layers):
        if circuit.experiment >= len(layers.trials):
            return False
        trial = layers.trials[circuit.experiment]
        if trial.kind in PERIODIC:
            return circuit.length > 0 and not circuit.length % PERIOD and bits == len(layers.qubits)
        return (circuit.length, bits) == (len(trial.layers), trial.bit_count(layers.layers))
    designs = layers.designs if layers else (design,)
    known = 0 <= circuit.layer < len(designs) and circuit.experiment < len(designs[circuit.layer])
    return known and circuit.length > 0 and bits == len(design.qubits)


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
        if not problems and self.has_shots():
            if (self.path / "mitigation.json").exists():
                raise ValueError(
                    f"{self.path} holds the shots of mitigate, not a run. Repeat that call, with "
                    "the same save_to, to read them; for a run, use another folder."
                )
            problems.append(f"{self.path / _MANIFESTS[0]} is missing, though batches are there.")
        if problems:
            raise ValueError(f"{' '.join(problems)} Restore it from a copy, or use another folder.")
        return None

    def write_manifest(self, manifest: Manifest) -> None:
        """Writes the manifest and its spare copy."""
        fields = {
            "run": manifest.run,
            "plan": manifest.plan and dataclasses.asdict(manifest.plan),
            **setup_fields(manifest.design, manifest.cycle, manifest.layers),
        }
        for name in _MANIFESTS:
            folders.write_document(self.path / name, _FORMAT, _VERSION, fields)

    def read_records(self, manifest: Manifest, *, writing: bool = False) -> list[Record]:
        """The records of all sound batches, in the order run."""
        fits = functools.partial(fits_setup, design=manifest.design, layers=manifest.layers)
        n, resumes = len(manifest.design.qubits), manifest.plan is not None
        records = self.read(manifest.run, n, fits, writing=writing, resumes=resumes)
        return _migrated(records, manifest)


def _read_manifest(path: Path) -> Manifest:
    document = folders.read_document(path, _FORMAT, _VERSION)
    with folders.parsing(path):
        design, cycle, layers = read_setup(document)
        plan = Plan.from_dict(document["plan"]) if document["plan"] else None
        if plan and len(plan.parts) != (len(layers.layers) + 1 if layers else 0):
            raise ValueError("its plan does not fit its layers")
        return Manifest(design, cycle, plan, str(document["run"]), layers)


def _migrated(records: list[Record], manifest: Manifest) -> list[Record]:
    """The records in the order run, with what the first format left implied.

    Its batches were written in the order run, and a plan's entropy gives the outcomes again.
    """
    if manifest.plan and any(record.outcome is None for record in records):
        n, plan = len(manifest.design.qubits), manifest.plan
        stages = (*plan.stages, *plan.dropped)
        planned = (c for stage in stages for c in planned_circuits(stage, n, plan.entropy))
        outcomes = {(circuit.key, circuit.seed): circuit.outcome for circuit in planned}
        records = [
            dataclasses.replace(r, outcome=outcomes.get((r.key, r.seed), r.outcome))
            for r in records
        ]
    timed = (dataclasses.replace(r, time=i) if r.time < 0 else r for i, r in enumerate(records))
    return sorted(timed, key=lambda record: record.time)
