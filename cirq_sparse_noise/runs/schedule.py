"""A run's circuits, to look at or to submit by hand, and the way back from their results."""

from __future__ import annotations

import dataclasses
import datetime
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import Seed, checked_choice, checked_count
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.devices.spelling import Spelling
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.device_scope import AnyDevice, DeviceScope
from cirq_sparse_noise.experiments.sequences import sequence_service
from cirq_sparse_noise.experiments.setup import Setup
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.execution.mismatch import is_reversed, mismatch
from cirq_sparse_noise.runs.execution.programs import Programs
from cirq_sparse_noise.runs.execution.results import is_written_out, record_of
from cirq_sparse_noise.runs.options import RunOptions
from cirq_sparse_noise.runs.planning.plan import PlannedCircuit
from cirq_sparse_noise.runs.planning.request import run_of
from cirq_sparse_noise.runs.storage.folder import read_setup

_FORMAT, _VERSION, _FILE = "cirq-sparse-noise schedule", 4, "schedule.json"


class Schedule:
    """The circuits of a run, for those who want to see them or to submit them their own way.

    They are the circuits that `collect` runs for the same arguments. There is no pilot, so
    `lengths` must be given. `len(schedule)` is the number of circuits.

    Args:
        design: The bases to measure in; or qubits, a circuit or a device, as in `collect`.
        shots: The total over all circuits.
        lengths: At least two numbers of repetitions of the cycle, multiples of its order.
        seed: Fixes the circuits and their order.
        cycle: A Clifford moment or circuit whose noise is to be learned. By default, idling.
        device: A device whose gates the circuits use, and whose limits they keep to.
        sequences: Random circuits for each experiment and length, an even number.
        gates: How the gates are spelled, to suit the hardware, as in `collect`.
        max_repetitions: The most shots of one circuit. More sequences take up the rest.
        max_circuits: The most circuits.
        max_duration: The longest that a circuit may last. On Google's processors it is 40 µs.
        qubits: With a device, as in `learn_device_noise`.
        gate: Likewise.
        mid_circuit: Likewise.

    Raises:
        ValueError: If there are too few shots, a limit of size is passed, or the circuits do not
            suit the device.
    """

    def __init__(
        self,
        design: Design | Iterable[cirq.Qid] | cirq.AbstractCircuit | AnyDevice,
        *,
        shots: int,
        lengths: Iterable[int],
        seed: Seed = None,
        cycle: cirq.Moment | cirq.AbstractCircuit | None = None,
        device: cirq.Device | None = None,
        sequences: int | None = None,
        gates: str = "phased_xz",
        max_repetitions: int | None = None,
        max_circuits: int | None = None,
        max_duration: cirq.Duration | datetime.timedelta | None = None,
        qubits: Iterable[cirq.Qid] | None = None,
        gate: cirq.Gate = cirq.CZ,
        mid_circuit: bool | cirq.AbstractCircuit = False,
    ) -> None:
        if lengths is None:
            raise TypeError("lengths must be a list, as a Schedule has no pilot to choose them.")
        run = run_of(design, RunOptions.among(locals()), scope=DeviceScope.among(locals()))
        plan = run.opened(run.new_plan(), [])
        self._setup, self._gates, self._programs = run.setup, gates, run.programs
        self._planned = tuple(circuit for _, due in run.due_circuits(plan) for circuit in due)

    @property
    def circuits(self) -> Sequence[cirq.Circuit]:
        """The circuits, in the order in which to run them. Each is built when it is asked for."""
        return _LazyCircuits(self._programs, self._planned)

    @property
    def repetitions(self) -> list[int]:
        """The shots to take of each circuit."""
        return [circuit.repetitions for circuit in self._planned]

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each circuit: experiment, length, sequence, repetitions and outcome.

        The outcome is the string of bits that it gives without noise, in the order of the qubits.
        For a circuit or device, `layer` is the layer that it repeats; trials have the next number.
        """
        return pd.DataFrame(self._rows()).drop(columns="seed")

    def to_dataset(
        self, results: Iterable[Any] | Mapping[int, Any], *, bit_order: str | None = None
    ) -> Dataset:
        """Brings results back. Their numbers of shots need not be the planned ones.

        Args:
            results: A list in the order of `circuits`, which may stop early or hold None, or a
                mapping from indices into `circuits`. Each is a `cirq.Result`, or a list of one as
                `run_batch` gives; an array of bits (shots, qubits); a list of bitstrings; or a
                mapping from outcomes, as integers or bitstrings, to their counts. Bits measured
                in mid-circuit come first, in the order of measurement.
            bit_order: "big", Cirq's own and the default, if the design's first qubit is the first
                column, the first character and the most significant bit. "little" if it is the
                last, as in Qiskit and IonQ's API. It does not affect a `cirq.Result`.

        Returns:
            The dataset of the circuits that have shots.

        Raises:
            ValueError: If a result has no circuit, or the wrong key, width or values; or if
                `bit_order` is left out, and counts or bitstrings are clearly the other way round.
        """
        little = checked_choice("bit_order", bit_order or "big", ("big", "little")) == "little"
        if isinstance(results, str | cirq.Result) or not isinstance(results, Iterable):
            raise TypeError(
                f"results must be a list or a mapping, not a {type(results).__name__}. "
                "For the result of one circuit, give {index: result}."
            )
        records, programs, spelled = {}, self._programs, False
        for index, result in (
            results.items() if isinstance(results, Mapping) else enumerate(results)
        ):
            if isinstance(index, str) and index.isdecimal():  # JSON has only text as keys.
                index = int(index)
            if not isinstance(index, numbers.Integral) or not 0 <= int(index) < len(self):
                raise ValueError(
                    f"There is no circuit {index!r}: this schedule has {len(self)}, numbered "
                    "from 0. Give one result for each circuit."
                )
            if index in records:
                raise ValueError(f"results has circuit {index} twice. Give one result for each.")
            if result is not None:
                planned = self._planned[index]
                try:
                    records[index] = record_of(programs, planned, result, little, int(index))
                    spelled |= is_written_out(result)
                except (TypeError, ValueError) as error:
                    raise ValueError(
                        f"Cannot use the result of circuit {index}. {error}"
                    ) from error
        ordered = [records[index] for index in sorted(records) if len(records[index].syndromes)]
        if not ordered:
            raise ValueError("results is empty, or has no shots. Give a circuit's result.")
        if is_reversed(ordered):
            problem = (
                "These results do not match the circuits as given, but do with their bits in "
                f"reverse order. Pass bit_order={'big' if little else 'little'!r}."
            )
            if spelled and bit_order is None:
                raise ValueError(problem)
            warnings.warn(problem, stacklevel=2)
        elif problem := mismatch(ordered):
            warnings.warn(problem, stacklevel=2)
        return Dataset(self._setup, ordered)

    def save(self, folder: folders.Folder, *, circuits: bool = True) -> None:
        """Writes what `Schedule.load` needs, and exports the circuits.

        Args:
            folder: A folder that holds no other schedule.
            circuits: Whether to write each circuit too, in Cirq's JSON, as
                `circuits/000000.json` and so on. `load` does not need them.

        Raises:
            FileExistsError: If the folder holds a different schedule, without which that one's
                results could not be read.
        """
        path, setup = folders.checked_folder("folder", folder), self._setup
        spelling = dataclasses.asdict(self._programs.service.spelling)
        fields = {
            **setup.stored,
            "gates": self._gates,
            "spelling": folders.to_plain_json("spelling", spelling),
        }
        with folders.locked(path):
            if (path / _FILE).exists() and self.load(path) != self:
                raise FileExistsError(f"{path} holds a different schedule. Use another folder.")
            folders.write_document(
                path / _FILE, _FORMAT, _VERSION, fields | {"circuits": self._rows()}
            )
            if not circuits:
                return
            (path / "circuits").mkdir(exist_ok=True)
            with progress_bar("Exporting", len(self), "circuits") as bar:
                for index, circuit in enumerate(self.circuits):
                    with folders.atomic_file(path / "circuits" / f"{index:06d}.json") as file:
                        file.write(str(cirq.to_json(circuit, indent=None)).encode())
                    bar.update()

    @classmethod
    def load(cls, folder: folders.Folder) -> Schedule:
        """Reads a schedule that `save` wrote.

        Args:
            folder: The folder given to `save`.

        Returns:
            The same schedule.

        Raises:
            FileNotFoundError: If the folder holds no schedule.
            ValueError: If its file is damaged, or has a newer format.
        """
        path = folders.checked_folder("folder", folder) / _FILE
        if not path.exists():
            raise FileNotFoundError(f"There is no {path}. Give the folder of a Schedule.save.")
        document = folders.read_document(path, _FORMAT, _VERSION)
        schedule = cls.__new__(cls)
        with folders.parsing(path):
            setup, gates = read_setup(document), document["gates"]
            designs, cycles = zip(*setup.repeated, strict=True)
            service = sequence_service(designs, cycles, gates)
            if document["version"] > 1:
                spelling = Spelling(**folders.from_plain_json(document["spelling"]))
                service = dataclasses.replace(service, spelling=spelling)
            schedule._setup, schedule._gates = setup, gates
            schedule._programs = Programs(*setup.builders(service))
            rows = document["circuits"]
            schedule._planned = tuple(_from_row(row, schedule._setup) for row in rows)
        return schedule

    def __len__(self) -> int:
        return len(self._planned)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schedule):
            return NotImplemented
        ours, theirs = ((s._gates, s._programs.service.spelling, s._rows()) for s in (self, other))
        return self._setup == other._setup and ours == theirs

    def __repr__(self) -> str:
        lengths = sorted({c.length for c in self._planned if c.part < len(self._setup.repeated)})
        return (
            f"<Schedule: {sum(self.repetitions):,} shots of {len(self):,} circuits "
            f"{self._setup.description}, lengths {lengths}>"
        )

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {column: getattr(circuit, field) for column, field in _columns(self._setup).items()}
            | {"outcome": (circuit.outcome + ord("0")).tobytes().decode()}
            for circuit in self._planned
        ]


class _LazyCircuits(Sequence[cirq.Circuit]):
    def __init__(self, programs: Programs, planned: Sequence[PlannedCircuit]) -> None:
        self._programs, self._planned = programs, planned

    def __len__(self) -> int:
        return len(self._planned)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _LazyCircuits(self._programs, self._planned[index])
        return self._programs.circuit(self._planned[index])

    def __repr__(self) -> str:
        return f"<{len(self):,} circuits, each built when it is indexed>"


def _columns(setup: Setup) -> dict[str, str]:
    """The whole numbers in a circuit's row, each with its field of `PlannedCircuit`."""
    part = {"layer": "part"} if setup.part_count > 1 else {}
    return part | {
        name: name for name in ("experiment", "length", "sequence", "repetitions", "seed")
    }


def _from_row(row: dict[str, Any], setup: Setup) -> PlannedCircuit:
    columns = _columns(setup).items()
    whole = {field: checked_count(column, row[column], at_least=0) for column, field in columns}
    outcome = np.frombuffer(row["outcome"].encode(), np.uint8) ^ ord("0")
    planned = PlannedCircuit(pilot=False, outcome=outcome, **whole)
    fits = setup.has_circuit(planned.part, planned.experiment, planned.length, len(outcome))
    if not fits or outcome.max() > 1:
        raise ValueError(f"the circuit {row!r:.200} does not fit the design")
    return planned
