"""Builds and runs a mitigation's circuits, and keeps their shots.

A folder holds `mitigation.json`, with the seed and a fingerprint of the circuits, and the shots in
batch files like a learning run's. A record's experiment is its group.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.circuits.merging import matrix
from cirq_sparse_noise.circuits.twirling import Twirler, Twirls
from cirq_sparse_noise.devices.readings import measured_bits
from cirq_sparse_noise.devices.service import Service
from cirq_sparse_noise.mitigation.plan import MitigationPlan
from cirq_sparse_noise.runs.execution.batches import cut_into_batches, run_batches
from cirq_sparse_noise.runs.execution.rescue import attach_shots, how_to_resume
from cirq_sparse_noise.runs.planning.plan import PlannedCircuit
from cirq_sparse_noise.runs.record import Record
from cirq_sparse_noise.runs.storage.batch_files import BatchFolder

_KIND, _VERSION, _MANIFEST = "mitigation run", 1, "mitigation.json"


class MitigationPrograms:
    """Makes the circuit for each planned one, and reads its result."""

    def __init__(self, plan: MitigationPlan, entropy: int, service: Service) -> None:
        self.service = service
        self.insertions = [
            [group.described(inserted) for inserted in circuits]
            for group, circuits in zip(plan.groups, plan.insertions(entropy), strict=True)
        ]
        self._twirlers = [Twirler(group.form, self._spell) for group in plan.groups]
        self._form = plan.groups[0].form

    def planned(self, group: int, number: int, seed: int, repetitions: int) -> PlannedCircuit:
        """A circuit, with the flips of its readout's twirl as its `outcome`."""
        flips = self._twirls(group, seed).flips[0, -len(self._form.qubits) :]
        return PlannedCircuit(group, 1, number, False, repetitions, seed, flips)

    def circuit(self, planned: PlannedCircuit) -> cirq.Circuit:
        """The circuit in the service's gates. Its results still need the flips of its outcome."""
        group, spelling = planned.experiment, self.service.spelling
        twirls = self._twirls(group, planned.seed)
        for stage, *codes in self.insertions[group][planned.sequence].tolist():
            twirls.before[0, stage] ^= np.array(codes, np.uint8)
        circuit = self._twirlers[group].circuit(twirls, 0, invert=False)
        if spelling.serial:
            circuit = cirq.Circuit.from_moments(
                *(m for row in circuit for m in spelling.moments(row))
            )
        return circuit if spelling.measures else circuit[:-1]

    def bits(self, result: cirq.Result, planned: PlannedCircuit) -> np.ndarray:
        """The readout, as uint8 (shots, n). The shots may be more or fewer than were asked for.

        Raises:
            TypeError: If the sampler returned something other than a result.
            ValueError: If the key, the shape or a value is wrong, or there is no shot.
        """
        key, n = cirq.measurement_key_name(self._form.readout), len(self._form.qubits)
        if not len(bits := measured_bits(result, [(key, n)])):
            raise ValueError(
                "The sampler returned no shot for a circuit, and mitigation needs the mean of "
                "each. Loosen its post-selection, or give fewer circuits."
            )
        return bits

    def record(self, planned: PlannedCircuit, bits: np.ndarray, time: int = -1) -> Record:
        """The record of those bits, with the readout's twirl undone."""
        return planned.record(bits, time)

    def size(self, planned: PlannedCircuit) -> int:
        """About how many operations a circuit has."""
        rows = len(self.service.spelling.cliffords) + 1
        return rows * len(self._form.singles) * len(self._form.qubits)

    def _twirls(self, group: int, seed: int) -> Twirls:
        rng = np.random.default_rng(seed)
        twirls = self._twirlers[group].draw(rng, 1)
        # A Z does nothing to |0>, but it twirls the errors of preparation.
        twirls.before[0, 0] = 3 * rng.integers(2, size=len(self._form.qubits))
        return twirls

    def _spell(self, gate: Any) -> Sequence[cirq.Gate]:
        return self.service.spelling.rotation(
            gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent
        )


class MitigationRun:
    """The shots of a mitigation so far.

    Attributes:
        records: One for each circuit that has run.
    """

    def __init__(self, plan: MitigationPlan, entropy: int, service: Service) -> None:
        self._entropy, self._plan = entropy, plan
        self.programs = MitigationPrograms(plan, entropy, service)
        self.planned = [self.programs.planned(*c, plan.repetitions) for c in plan.circuits(entropy)]
        self.records: list[Record] = []

    @property
    def shots(self) -> int:
        """How many shots it holds."""
        return sum(len(record.syndromes) for record in self.records)

    def save(self, folder: folders.Folder) -> None:
        """Writes the shots to a folder, from which `mitigate(..., save_to=folder)` goes on."""
        store = BatchFolder(folders.checked_folder("folder", folder))
        with folders.locked(store.path):
            stored = {record.key for record in self._opened(store)}
            store.append(self._fingerprint, [r for r in self.records if r.key not in stored])

    def finish(self, sampler: cirq.Sampler, folder: Path | None, executor: Executor | None) -> None:
        """Runs the circuits that the folder lacks. An exception gets this run as its `dataset`."""
        with contextlib.ExitStack() as stack:
            if store := folder and BatchFolder(folder):
                stack.enter_context(folders.locked(store.path))
                self.records = self._opened(store)
            done = {record.key for record in self.records}
            left = [circuit for circuit in self.planned if circuit.key not in done]
            bar = stack.enter_context(progress_bar("Mitigating", len(left), "circuits"))

            def keep(records: list[Record]) -> None:
                self.records += records
                if store:
                    store.append(self._fingerprint, records)
                bar.update(len(records))

            try:
                programs: Any = self.programs  # Batches use only the methods that it shares.
                batches = cut_into_batches(left, programs, sweep=False)
                run_batches(sampler, programs, batches, keep, sweep=False, executor=executor)
            except BaseException as error:
                attach_shots(error, self, how_to_resume(error, folder))
                raise

    def _opened(self, store: BatchFolder) -> list[Record]:
        """The folder's records, once it is known to be this run's. An empty one becomes so."""
        folder, fingerprint = store.path, self._fingerprint
        if stored_entropy(folder) is None:
            fields = {"entropy": self._entropy, "fingerprint": fingerprint}
            folders.write_document(folder / _MANIFEST, _KIND, _VERSION, fields)
        if _manifest(folder).get("fingerprint") != fingerprint:
            raise ValueError(
                f"{folder} holds a mitigation of other circuits. To resume it, repeat its circuit, "
                "observables, noise, shots, circuits, gates and seed. Otherwise use another folder."
            )
        n = len(self._plan.groups[0].form.qubits)
        records = store.read(fingerprint, n, lambda r: r.bits == n, writing=True, resumes=True)
        store.set_aside_unusable()
        return records

    @functools.cached_property
    def _fingerprint(self) -> str:
        """A hash of what the circuits do, which rounding and Cirq's own spelling leave alone."""
        digest = hashlib.sha256(repr(self.programs.service.spelling.rotations).encode())
        arrays: list[Any] = [[self._plan.repetitions], *(c.outcome for c in self.planned)]
        for group, insertions in zip(self._plan.groups, self.programs.insertions, strict=True):
            for layer in group.form.layers:
                digest.update(" ".join(map(str, (*layer.gates, *layer.qubits))).encode())
            gates: list[Any] = [op.gate for row in group.form.singles for op in row]
            unitaries = np.array(list(map(matrix, gates)))
            channels = np.einsum("gab,gcd->gabcd", unitaries, unitaries.conj()).view(float)
            arrays += [np.rint(1e6 * channels), *insertions]
        for array in arrays:
            digest.update(np.asarray(array).astype("<i8").tobytes() + b";")
        return digest.hexdigest()


def stored_entropy(folder: Path) -> int | None:
    """The seed of the run in a folder, or None if there is no run yet.

    Raises:
        ValueError: If the folder holds anything else.
    """
    if (folder / _MANIFEST).exists():
        entropy = _manifest(folder).get("entropy")
        if not isinstance(entropy, int) or entropy < 0:
            raise folders.DamagedFile(f"{folder / _MANIFEST} is damaged: it has no seed.")
        return entropy
    if folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise ValueError(f"{folder} holds other files than a mitigation's. Use an empty folder.")
    return None


def _manifest(folder: Path) -> dict[str, Any]:
    return folders.read_document(folder / _MANIFEST, _KIND, _VERSION)
