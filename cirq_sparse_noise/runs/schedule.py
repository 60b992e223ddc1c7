"""A run's circuits, to look at or to submit by hand, and the way back from their results."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import Seed, checked_count
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.sequences import MEASUREMENT_KEY, CircuitBuilder
from cirq_sparse_noise.designs.design import Design
from cirq_sparse_noise.runs import budget
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.plan import PlannedCircuit, draw_entropy, planned_circuits
from cirq_sparse_noise.runs.record import Record
from cirq_sparse_noise.runs.storage import read_setup, setup_fields

_FORMAT, _VERSION, _FILE = "cirq-sparse-noise schedule", 1, "schedule.json"
_COLUMNS = ("experiment", "length", "sequence", "repetitions")

# Noise flips a bit in at most half of the shots. A result that belongs to another circuit has
# half of its bits flipped nearly always, and a stuck qubit has one in half of the circuits.
_INVERTED_SIGMAS, _MOST_INVERTED_BITS = 3.0, 0.15


class Schedule:
    """The circuits of a run, for those who want to see them or to submit them their own way.

    They are the circuits that `collect` runs for the same arguments. There is no pilot, so
    `lengths` must be given. `len(schedule)` is the number of circuits.

    Args:
        design: The bases to measure in.
        shots: The total over all circuits.
        lengths: At least two numbers of repetitions of the cycle, multiples of its order.
        seed: Fixes the circuits and their order.
        cycle: A Clifford moment or circuit whose noise is to be learned. By default, idling.
        device: A device on which the circuits must be valid.
        sequences: Random circuits for each experiment and length, an even number.
        gates: How the gates are spelled, to suit the hardware.

    Raises:
        ValueError: If there are too few shots, a limit of size is passed, or the circuits do not
            suit the device.
    """

    def __init__(
        self,
        design: Design,
        *,
        shots: int,
        lengths: Iterable[int],
        seed: Seed = None,
        cycle: cirq.Moment | cirq.AbstractCircuit | None = None,
        device: cirq.Device | None = None,
        sequences: int | None = None,
        gates: str = "phased_xz",
    ) -> None:
        design, shots = budget.checked_design(design), checked_count("shots", shots)
        layer, sequences = Cycle(cycle, design.qubits), budget.checked_sequences(sequences)
        lengths = budget.checked_lengths(lengths, layer.order)
        budget.check_shots(design, shots, sequences, lengths)
        self._builder = CircuitBuilder(design, layer, gates=gates, device=device)
        self._builder.check(lengths)
        stage = budget.main_stage(design, shots, lengths, sequences)
        self._planned = tuple(planned_circuits(stage, len(design.qubits), draw_entropy(seed)))

    @property
    def circuits(self) -> Sequence[cirq.Circuit]:
        """The circuits, in the order in which to run them. Each is built when it is asked for."""
        return _LazyCircuits(self._builder, self._planned)

    @property
    def repetitions(self) -> list[int]:
        """The shots to take of each circuit."""
        return [circuit.repetitions for circuit in self._planned]

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each circuit: experiment, length, sequence, repetitions and outcome.

        The outcome is the string of bits that it gives without noise, in the order of the qubits.
        """
        return pd.DataFrame(self._rows()).drop(columns="seed")

    def to_dataset(self, results: Iterable[Any] | Mapping[int, Any]) -> Dataset:
        """Brings results back.

        Args:
            results: A list in the order of `circuits`, which may stop early or hold None, or a
                mapping from indices into `circuits`. Each is a `cirq.Result`, a list of one as
                `run_batch` gives, or an array of bits (shots, qubits) with columns in the order
                of the design's qubits. Their numbers of shots need not be the planned ones.

        Returns:
            The dataset of the circuits that have a result.

        Raises:
            ValueError: If a result has no circuit, or the wrong key, shape or values.
        """
        if isinstance(results, str | cirq.Result) or not isinstance(results, Iterable):
            raise TypeError(
                f"results must be a list or a mapping, not a {type(results).__name__}. "
                "For the result of one circuit, give {index: result}."
            )
        records = {}
        for index, result in (
            results.items() if isinstance(results, Mapping) else enumerate(results)
        ):
            if not isinstance(index, numbers.Integral) or not 0 <= int(index) < len(self):
                raise ValueError(
                    f"There is no circuit {index!r}: this schedule has {len(self)}, numbered "
                    "from 0. Give one result for each circuit."
                )
            if result is not None:
                try:
                    records[index] = self._planned[index].record(self._bits(result), int(index))
                except (TypeError, ValueError) as error:
                    raise ValueError(
                        f"Cannot use the result of circuit {index}. {error}"
                    ) from error
        if not records:
            raise ValueError("results is empty. Give the result of at least one circuit.")
        ordered = [records[index] for index in sorted(records)]
        _warn_if_mismatched(ordered, len(self._builder.design.qubits))
        return Dataset(self._builder.design, self._builder.cycle, ordered)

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
        path, builder = folders.checked_folder("folder", folder), self._builder
        fields = {"gates": builder.gates, **setup_fields(builder.design, builder.cycle)}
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
            design, cycle = read_setup(document)
            schedule._builder = CircuitBuilder(design, cycle, gates=document["gates"])
            schedule._planned = tuple(_from_row(row, design) for row in document["circuits"])
        return schedule

    def __len__(self) -> int:
        return len(self._planned)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schedule):
            return NotImplemented
        a, b = self._builder, other._builder
        same_setup = (a.design, a.cycle, a.gates) == (b.design, b.cycle, b.gates)
        return same_setup and self._rows() == other._rows()

    def __repr__(self) -> str:
        design, lengths = self._builder.design, sorted({c.length for c in self._planned})
        return (
            f"<Schedule: {sum(self.repetitions):,} shots of {len(self):,} circuits on "
            f"{len(design.qubits)} qubits, {design.kind} design, lengths {lengths}>"
        )

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {name: getattr(circuit, name) for name in (*_COLUMNS, "seed")}
            | {"outcome": (circuit.outcome + ord("0")).tobytes().decode()}
            for circuit in self._planned
        ]

    def _bits(self, result: Any) -> np.ndarray:
        """Checked bits (shots, n) from any form of one circuit's result."""
        if isinstance(result, Sequence) and len(result) == 1 and isinstance(result[0], cirq.Result):
            result = result[0]
        if isinstance(result, cirq.Result):
            bits = self._builder.bits(result, result.repetitions)
        else:
            bits, n = np.asarray(result), len(self._builder.design.qubits)
            if bits.ndim != 2 or bits.shape[1] != n or not ((bits == 0) | (bits == 1)).all():
                raise ValueError(
                    f"It must be a cirq.Result or an array of 0s and 1s of shape (shots, {n}), "
                    f"such as result.measurements[{MEASUREMENT_KEY!r}], not {result!r:.80}."
                )
        if not len(bits):
            raise ValueError("It has no shots. Give None for a circuit that did not run.")
        return bits.astype(np.uint8, copy=False)


class _LazyCircuits(Sequence[cirq.Circuit]):
    def __init__(self, builder: CircuitBuilder, planned: Sequence[PlannedCircuit]) -> None:
        self._builder, self._planned = builder, planned

    def __len__(self) -> int:
        return len(self._planned)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _LazyCircuits(self._builder, self._planned[index])
        c = self._planned[index]
        return self._builder.circuit(c.experiment, c.length, c.outcome, c.seed)

    def __repr__(self) -> str:
        return f"<{len(self):,} circuits, each built when it is indexed>"


def _from_row(row: dict[str, Any], design: Design) -> PlannedCircuit:
    whole = {name: checked_count(name, row[name], at_least=0) for name in (*_COLUMNS, "seed")}
    outcome = np.frombuffer(row["outcome"].encode(), np.uint8) ^ ord("0")
    if len(outcome) != len(design.qubits) or outcome.max() > 1 or row["experiment"] >= len(design):
        raise ValueError(f"the circuit {row!r:.200} does not fit the design")
    return PlannedCircuit(pilot=False, outcome=outcome, **whole)


def _warn_if_mismatched(records: Sequence[Record], n: int) -> None:
    shortest = min(record.length for record in records)
    inverted = []
    for record in (record for record in records if record.length == shortest):
        flips = np.unpackbits(record.syndromes, axis=1, count=n, bitorder="little").sum(axis=0)
        shots = len(record.syndromes)
        inverted.append(flips >= (shots + _INVERTED_SIGMAS * np.sqrt(shots)) / 2)
    if (share := np.mean(inverted)) > _MOST_INVERTED_BITS:
        warnings.warn(
            f"In the shortest circuits, {share:.0%} of the bits are mostly the opposite of their "
            "noiseless outcome. Unless qubits are stuck, these results do not match the circuits: "
            "check their order, the order of their columns, and that this is their schedule.",
            stacklevel=3,
        )
