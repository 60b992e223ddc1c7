"""A user's arguments for a run, checked as far as they can be without a folder or a shot."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Iterable, Sequence
from typing import TypeGuard

import cirq

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import Seed, checked_count, generator
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.devices.service import Service
from cirq_sparse_noise.experiments.designs.builders import default_design
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.sequences import CircuitBuilder, sequence_service
from cirq_sparse_noise.runs.execution.programs import Programs
from cirq_sparse_noise.runs.planning import budget
from cirq_sparse_noise.runs.planning.plan import Plan
from cirq_sparse_noise.runs.storage.folder import Manifest, stored_design


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `collect`, as they were given. `Schedule` and `preview_run` share them."""

    shots: int
    cycle: cirq.Moment | cirq.AbstractCircuit | None
    device: cirq.Device | None
    lengths: Iterable[int] | None
    sequences: int | None
    gates: str
    max_repetitions: int | None
    max_circuits: int | None
    max_duration: cirq.Duration | datetime.timedelta | None
    sweep: bool = False
    sampler: cirq.Sampler | None = None

    def service(self, designs: Sequence[Design], cycles: Sequence[Cycle]) -> Service:
        """The service that is to run these designs and cycles."""
        return sequence_service(
            designs,
            cycles,
            self.gates,
            self.device,
            sampler=self.sampler,
            max_repetitions=self.max_repetitions,
            max_duration=self.max_duration,
        )


@dataclasses.dataclass(frozen=True)
class Request:
    """What `collect`, `Schedule` and `preview_run` were asked for.

    Attributes:
        builder: Holds the design, the cycle and the service.
        shots: The total.
        lengths: The user's, or None for a pilot to choose. They may be too long for the service.
        sequences: The user's, or None.
        sweep: Whether sequences go as the points of sweeps.
        caps: The limits on repetitions and circuits.
    """

    builder: CircuitBuilder
    shots: int
    lengths: tuple[int, ...] | None
    sequences: int | None
    sweep: bool
    caps: budget.Caps

    @property
    def programs(self) -> Programs:
        """Builds the run's circuits."""
        return Programs(self.builder)

    def manifest(self, plan: Plan | None) -> Manifest:
        """What a folder of this run would say of it."""
        return Manifest(self.builder.design, self.builder.cycle, plan)

    def check_lengths(self, lengths: Iterable[int]) -> None:
        """Raises ValueError if the service would refuse circuits of one of these lengths."""
        self.builder.check(lengths, sweep=self.sweep)

    def ladder(self) -> list[int]:
        """The lengths that a pilot may climb. Raises ValueError unless two of them can run."""
        order = self.builder.cycle.order
        self.check_lengths([2 * order])
        return budget.pilot_ladder(order, self.builder.growth(sweep=self.sweep).longest())


def are_qubits(subject: object) -> TypeGuard[Iterable[cirq.Qid]]:
    """Whether what was given in place of a design is meant as a list of qubits."""
    return isinstance(subject, Iterable) and not isinstance(subject, cirq.AbstractCircuit | str)


def run_on(
    qubits: Iterable[cirq.Qid],
    cycle: cirq.Moment | cirq.AbstractCircuit | None,
    device: cirq.Device | None,
    seed: Seed,
    *,
    design: Design | None = None,
    folder: folders.Folder | None = None,
) -> tuple[Design, cirq.FrozenCircuit | None, Seed]:
    """The design, the cycle and the circuits' seed for a run on some qubits.

    The design is the one given, or that of the run in the folder, or else the cycle's default.
    """
    layer, rng = Cycle(cycle, qubits), generator(seed)
    design_seed = int(rng.integers(2**63))
    if design is None:
        design = stored_design(folder)
        if design is None or design.qubits != layer.qubits:
            design = default_design(layer, device, design_seed)
    elif budget.checked_design(design).qubits != layer.qubits:
        raise ValueError(
            "design is for other qubits, or has them in another order. Pass design.qubits."
        )
    return design, layer.circuit, None if seed is None else rng


def checked_request(design: Design, options: Options, *, begun: bool) -> Request:
    """The request for a design.

    A run that has `begun` has shown that its sampler takes the cycle and the qubits.
    """
    design, shots = budget.checked_design(design), checked_count("shots", options.shots)
    cycle, sweep = Cycle(options.cycle, design.qubits), bool(options.sweep)
    sequences = budget.checked_sequences(options.sequences)
    lengths = budget.checked_lengths(options.lengths, cycle.order)
    service = options.service([design], [cycle])
    if begun:
        service = dataclasses.replace(service, objection=None, max_qubits=None)
    builder = CircuitBuilder(design, cycle, gates=options.gates, service=service)
    builder.check((), sweep=sweep)
    caps = budget.Caps(service.most_shots, budget.checked_cap(options.max_circuits))
    budget.check_shots(design, shots, sequences, lengths, caps=caps)
    return Request(builder, shots, lengths, sequences, sweep, caps)
