"""The options of a run, which every function that starts, schedules or previews one takes."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import cirq

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import Seed, checked_count
from cirq_sparse_noise._support.executors import checked_executor
from cirq_sparse_noise.runs.planning import budget


@dataclasses.dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The arguments that `collect` describes.

    Those that can be judged alone are checked here. The others need the circuits: see `run_of`.
    """

    shots: int
    sampler: cirq.Sampler | None = None
    seed: Seed = None
    cycle: cirq.Moment | cirq.AbstractCircuit | None = None
    device: cirq.Device | None = None
    lengths: Iterable[int] | None = None
    sequences: int | None = None
    gates: str = "phased_xz"
    sweep: bool = False
    save_to: Path | None = None
    executor: Executor | None = None
    max_repetitions: int | None = None
    max_circuits: int | None = None
    max_duration: cirq.Duration | datetime.timedelta | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> RunOptions:
        """The options among a public function's arguments, which it passes as `locals()`."""
        names = (field.name for field in dataclasses.fields(cls))
        given = {name: arguments[name] for name in names if name in arguments}
        given["shots"] = checked_count("shots", given["shots"])
        given["sequences"] = budget.checked_sequences(given.get("sequences"))
        given["sweep"] = bool(given.get("sweep"))
        given["executor"] = checked_executor(given.get("executor"))
        if given.get("max_circuits") is not None:
            given["max_circuits"] = checked_count("max_circuits", given["max_circuits"])
        if given.get("save_to") is not None:
            given["save_to"] = folders.checked_folder("save_to", given["save_to"])
        return cls(**given)

    @property
    def of_service(self) -> dict[str, Any]:
        """The options that describe what runs the circuits, as `service_for` takes them."""
        names = ("gates", "device", "sampler", "max_repetitions", "max_duration")
        return {name: getattr(self, name) for name in names}
