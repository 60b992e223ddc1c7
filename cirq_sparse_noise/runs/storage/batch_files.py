"""The files that hold a folder's records: for each batch an uncompressed .npz with a checksum.

In version 2, `circuits` has a row of `_COLUMNS` for each record, and `syndromes` and `outcomes`
hold the records' packed bytes end to end, since records may differ in width. Version 1 has the
columns `_FIRST_COLUMNS`, a row of `syndromes` for each shot, and no outcomes.
"""

from __future__ import annotations

import hashlib
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.json import check_version
from cirq_sparse_noise.runs.record import Key, Record

VERSION = 2
_ARRAYS = ("version", "run", "circuits", "syndromes", "outcomes", "sha256")
_FIRST_COLUMNS = ("pilot", "experiment", "length", "sequence", "seed", "shots")
_COLUMNS = (*_FIRST_COLUMNS, "part", "pair", "time", "bits", "has_outcome")
_BATCH_NAME = re.compile(r"batch-(\d+)\.npz")
# Writing a file copies its shots, and damage to it loses them all.
_FILE_BYTES = 16 * 2**20


class BatchFolder:
    """The batch files of one folder. A writer holds `folders.locked(path)` and reads them first."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._unusable: list[Path] = []
        self._serial = 0

    def read(
        self, run: str, n: int, fits: Callable[[Record], bool], *, writing: bool, resumes: bool
    ) -> list[Record]:
        """The records of all sound batches in the order in which they came, each circuit once.

        A batch that is damaged, or has a record that `fits` refuses, gives a warning. One from a
        newer format is an error to a writer, which would otherwise take its shots again.
        """
        records: dict[Key, Record] = {}
        for serial, path in self._paths():
            self._serial = serial
            try:
                batch = read_batch(path, run, n)
                if not all(map(fits, batch)):
                    raise folders.DamagedFile(
                        f"{path} is damaged: its circuits do not fit the manifest."
                    )
            except ValueError as error:
                if writing and not isinstance(error, folders.DamagedFile):
                    raise
                self._unusable.append(path)
                remedy = " Resuming the run takes them again." * resumes
                warnings.warn(f"{error} Its shots are left out.{remedy}", stacklevel=4)
                continue
            for record in batch:
                records.setdefault(record.key, record)
        return list(records.values())

    def set_aside_unusable(self) -> None:
        """Renames the batches that could not be read, so that they warn no more."""
        for path in self._unusable:
            path.replace(path.with_name(f"{path.name}.damaged"))

    def append(self, run: str, records: Sequence[Record]) -> None:
        """Writes records as the next batch, or as several if they are many."""
        for chunk in _chunks(records):
            write_batch(self.path / f"batch-{self._serial + 1:06d}.npz", run, chunk)
            self._serial += 1

    def has_shots(self) -> bool:
        """Whether any batch has been written."""
        return bool(self._paths())

    def _paths(self) -> list[tuple[int, Path]]:
        matches = ((_BATCH_NAME.fullmatch(path.name), path) for path in self.path.glob("batch-*"))
        return sorted((int(match[1]), path) for match, path in matches if match)


def write_batch(path: Path, run: str, records: Sequence[Record]) -> None:
    """Writes records of the run that has the identifier `run`."""
    circuits = np.array([_row(record) for record in records], "<i8")
    syndromes = np.concatenate([record.syndromes.ravel() for record in records])
    known = [np.packbits(r.outcome, bitorder="little") for r in records if r.outcome is not None]
    outcomes = np.concatenate([np.empty(0, np.uint8), *known])
    with folders.atomic_file(path) as file:
        np.savez(
            file,
            version=VERSION,
            run=run,
            circuits=circuits,
            syndromes=syndromes,
            outcomes=outcomes,
            sha256=_checksum(circuits, syndromes, outcomes),
        )


def read_batch(path: Path, run: str, n: int) -> list[Record]:
    """The records of one file, as views into one array.

    Those of version 1 have a bit for each of the n qubits, no outcome and no time.

    Raises:
        DamagedFile: If the file is not as it was written, or is of another run.
        ValueError: If its format is newer than this release's.
    """
    arrays = _read_arrays(path)
    with folders.parsing(path):
        version = int(arrays["version"])
    check_version(str(path), version, VERSION)
    with folders.parsing(path):
        found, circuits, syndromes = str(arrays["run"]), arrays["circuits"], arrays["syndromes"]
        outcomes = arrays["outcomes"] if version > 1 else np.empty(0, np.uint8)
        if str(arrays["sha256"]) != _checksum(circuits, syndromes, outcomes):
            raise ValueError("its checksum does not match")
    if found != run:
        raise folders.DamagedFile(f"{path} belongs to a different run.")
    with folders.parsing(path):
        names = _COLUMNS if version > 1 else _FIRST_COLUMNS
        absent = {"bits": n, "has_outcome": 0}
        rows = [absent | dict(zip(names, row, strict=True)) for row in circuits.tolist()]
        return _records(rows, syndromes.ravel(), outcomes)


def _chunks(records: Sequence[Record]) -> Iterator[Sequence[Record]]:
    start = size = 0
    for end, record in enumerate(records, 1):
        size += record.syndromes.nbytes
        if size >= _FILE_BYTES or end == len(records):
            yield records[start:end]
            start, size = end, 0


def _row(record: Record) -> list[int]:
    derived = {"shots": len(record.syndromes), "has_outcome": record.outcome is not None}
    return [derived[name] if name in derived else getattr(record, name) for name in _COLUMNS]


def _records(
    rows: list[dict[str, int]], syndromes: np.ndarray, outcomes: np.ndarray
) -> list[Record]:
    records = []
    for row in rows:
        shots, width = row.pop("shots"), -(-row["bits"] // 8)
        if min(row["experiment"] + 1, row["length"] + 1, shots + 1, width) < 1:
            raise ValueError("it lists a circuit that cannot be")
        own, syndromes = np.split(syndromes, [shots * width])
        outcome = None
        if row.pop("has_outcome"):
            packed, outcomes = np.split(outcomes, [width])
            outcome = np.unpackbits(packed.reshape(width), count=row["bits"], bitorder="little")
        pilot = bool(row.pop("pilot"))
        records.append(
            Record(pilot=pilot, syndromes=own.reshape(shots, width), outcome=outcome, **row)
        )
    if syndromes.dtype != np.uint8 or len(syndromes) or len(outcomes):
        raise ValueError("its arrays do not fit its circuits")
    return records


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                # Batches are stored uncompressed, so none can unpack to more than it is.
                if sum(member.file_size for member in archive.infolist()) > path.stat().st_size:
                    raise ValueError("it claims more bytes than it has")
                return {
                    name: np.lib.format.read_array(archive.open(f"{name}.npy"), allow_pickle=False)
                    for name in _ARRAYS
                    if f"{name}.npy" in archive.namelist()
                }
        except Exception as error:  # Damage can surface as nearly any type, in zipfile or NumPy.
            raise folders.DamagedFile(f"{path} is truncated or damaged ({error}).") from error


def _checksum(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
