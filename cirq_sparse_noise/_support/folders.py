"""Files that survive a kill: atomic writes, versioned JSON, and a lock on a folder."""

from __future__ import annotations

import contextlib
import errno
import json
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import cirq

from cirq_sparse_noise._support.json import MAX_JSON_BYTES, check_version, parse_json
from cirq_sparse_noise._support.vendors import UnknownType

Folder = str | os.PathLike[str]

# A POSIX lock belongs to a whole process, so the process keeps its own threads apart.
_held: set[Path] = set()
_held_guard = threading.Lock()


class DamagedFile(ValueError):
    """A file is not what was written."""


def checked_folder(name: str, folder: Folder) -> Path:
    """The path of a folder, which need not exist yet."""
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise TypeError(f"{name} must be the path of a folder, not {folder!r}.")
    path = Path(folder).expanduser()
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(f"{path} is a file. Give the path of a folder.")
    return path


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A file to write to, which appears under its name whole or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
        flush_folder(path.parent)
    except BaseException as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        if isinstance(error, OSError):
            message = f"Could not write {path}: {error.strerror or error}"
            raise (OSError(error.errno, message) if error.errno else OSError(message)) from error
        raise


def flush_folder(folder: Path) -> None:
    """Puts a folder's names on disk: a rename that is not flushed can be undone by a power cut."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder, and needs no flush.
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):  # Some mounts cannot.
            raise
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Creates the folder and holds it for one writer. The lock ends when its process does."""
    place = folder.resolve()
    new = [path for path in (place, *place.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for path in new:
        flush_folder(path.parent)
    in_use = BlockingIOError(
        f"{folder} is in use by another run, which holds its lock. Wait for that run to end, or "
        "use another folder. Dataset.load can read it meanwhile."
    )
    with _held_guard:
        if place in _held:
            raise in_use
        _held.add(place)
    try:
        with (folder / ".lock").open("ab") as file:
            try:
                _lock(file.fileno())
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise in_use from None
                raise OSError(error.errno, f"Could not lock {folder}: {error.strerror}") from error
            yield
    finally:
        _held.discard(place)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        # Unlike flock, this is not inherited by forked workers, which may outlive a killed run.
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def to_plain_json(name: str, value: object) -> Any:
    """A Cirq object as lists and dicts, if it can be read back."""
    try:
        text = cirq.to_json(value)
        parse_json(text, "its JSON")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The {name} cannot be saved, as it does not survive cirq.to_json and cirq.read_json "
            f"({error}). Use Cirq's own qubits and gates, or give yours a JSON resolver."
        ) from error
    return json.loads(text)


def from_plain_json(plain: Any) -> Any:
    """The inverse of `to_plain_json`."""
    return parse_json(json.dumps(plain), "a field")


def write_document(path: Path, kind: str, version: int, fields: dict[str, Any]) -> None:
    """Writes a JSON object that starts with its format and version."""
    with atomic_file(path) as file:
        file.write(json.dumps({"format": kind, "version": version, **fields}).encode() + b"\n")


def read_document(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Reads what `write_document` wrote. A newer version is a ValueError, but no DamagedFile."""
    if path.stat().st_size > MAX_JSON_BYTES:
        raise DamagedFile(f"{path} is over {MAX_JSON_BYTES >> 20} MiB, too large for a {kind}.")
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise DamagedFile(f"{path} is truncated or damaged ({error}).") from error
    if not isinstance(document, dict) or document.get("format") != kind:
        raise DamagedFile(f"{path} does not describe a {kind}.")
    check_version(str(path), document.get("version"), newest)
    return document


@contextlib.contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Turns the failures of making sense of a file's fields into one that names the file."""
    try:
        yield
    except UnknownType as error:
        raise DamagedFile(f"{path} cannot be opened here: {error}") from None
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as e:
        raise DamagedFile(f"{path} is damaged ({type(e).__name__}: {e}).") from e
