"""Leaving a run's shots on whatever exception stops it, so that none is lost."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def attach_shots(error: BaseException, shots: Any, advice: str) -> None:
    """Makes a dataset the exception's `dataset`, with a note that says so."""
    vars(error)["dataset"] = shots
    error.add_note(
        f"The {shots.shots:,} shots taken so far are kept in this exception's `dataset` "
        f"attribute (after a traceback, sys.last_value.dataset). {advice}".rstrip()
    )


@contextlib.contextmanager
def keeping(shots: Any, advice: str = "") -> Iterator[None]:
    """Attaches the shots to any exception from the block."""
    try:
        yield
    except BaseException as error:
        attach_shots(error, shots, advice)
        raise


def how_to_resume(error: BaseException, folder: Path | None) -> str:
    """The advice for a run that was stopped, whether or not it had a folder."""
    elsewhere = "call error.dataset.save(folder), then repeat the call with save_to=folder"
    if folder is None:
        return f"To resume, {elsewhere}."
    unwritten = f" If that could not be written to, first make room, or {elsewhere}."
    return f"Repeat the call to resume from {folder}.{unwritten * isinstance(error, OSError)}"
