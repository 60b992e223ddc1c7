"""How Paulis, single-qubit gates and CZ are written in one kind of hardware's gates."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Sequence

import cirq

from cirq_sparse_noise._support.arguments import checked_choice
from cirq_sparse_noise.circuits.cliffords import EXPONENTS
from cirq_sparse_noise.devices.single_qubit_gates import (
    COMMON_PAULIS,
    COMMON_ROTATIONS,
    PAULIS,
    ROTATIONS,
    Gates,
    quarter_turn,
)
from cirq_sparse_noise.devices.two_qubit_gates import CZ_RECIPES, QubitPair, native_pairs, takes


@dataclasses.dataclass(frozen=True)
class Spelling:
    """One kind of hardware's gates. It is plain data, so that a schedule can store it.

    Attributes:
        rotations: A key of `ROTATIONS`.
        twirls: A key of `PAULIS`, or None to write Paulis like any other rotation.
        entangler: A key of `CZ_RECIPES`.
        backward: Pairs on which the entangler acts only the other way round.
        serial: Whether a moment may hold only one gate.
        measures: Whether circuits end in a measurement. AQT adds its own.
        abstract: Whether the basis change is written briefly, for a service that compiles it.
    """

    rotations: str = "phased_xz"
    twirls: str | None = None
    entangler: str = "cz"
    backward: tuple[QubitPair, ...] = ()
    serial: bool = False
    measures: bool = True
    abstract: bool = False

    def __post_init__(self) -> None:
        checked_choice("rotations", self.rotations, list(ROTATIONS))
        checked_choice("entangler", self.entangler, list(CZ_RECIPES))
        if self.twirls is not None:
            checked_choice("twirls", self.twirls, list(PAULIS))
        object.__setattr__(self, "backward", tuple(map(tuple, self.backward)))

    def rotation(self, x: float, z: float, axis: float) -> Gates:
        """The gates, one a moment, of a PhasedXZGate. Their number is the same for any angles."""
        return ROTATIONS[self.rotations](x, z, axis)

    @functools.cached_property
    def cliffords(self) -> tuple[Gates, ...]:
        """For each moment of a single-qubit layer, the gates for the 24 Cliffords."""
        spell = quarter_turn if self.abstract else self.rotation
        return tuple(zip(*itertools.starmap(spell, EXPONENTS), strict=True))

    @functools.cached_property
    def paulis(self) -> tuple[Gates, ...]:
        """For each moment of a twirl, the gates for I, X, Y and Z."""
        if self.twirls is None:
            return tuple(gates[:4] for gates in self.cliffords)
        return PAULIS[self.twirls]()

    def cz(self, a: cirq.Qid, b: cirq.Qid) -> list[list[cirq.Operation]]:
        """The operations in each moment of a CZ."""
        if self.abstract:
            return [[cirq.H(b)], [cirq.CNOT(a, b)], [cirq.H(b)]]
        if (a, b) in self.backward:
            a, b = b, a
        recipe, moments = CZ_RECIPES[self.entangler], []
        for step in recipe.steps:
            if step is None:
                moments.append([recipe.gate()(a, b)])
            else:
                moments += [[gates[step[0]](a), gates[step[1]](b)] for gates in self.cliffords]
        return moments

    def moments(self, operations: Iterable[cirq.Operation]) -> list[cirq.Moment]:
        """Gates on distinct qubits as one moment, or as one each if the hardware is serial."""
        if self.serial:
            return [cirq.Moment.from_ops(operation) for operation in operations]
        return [cirq.Moment.from_ops(*operations)]


def fitted_spelling(
    device: cirq.Device, qubits: Sequence[cirq.Qid], pairs: Iterable[QubitPair]
) -> Spelling:
    """PhasedXZ and CZ as far as the device takes them, and otherwise its own gates.

    Args:
        device: Any device. It is asked only whether it accepts one moment or another.
        qubits: The qubits in use.
        pairs: Those that are to be entangled.

    Raises:
        ValueError: If the device takes no known way to write the single-qubit Cliffords.
    """

    def accepts(moments: Iterable[Gates]) -> bool:
        return all(takes(device, gate(qubits[0])) for gates in moments for gate in gates)

    ways = (Spelling(name) for name in COMMON_ROTATIONS)
    if (spelling := next((way for way in ways if accepts(way.cliffords)), None)) is None:
        raise ValueError(
            f"The device takes, on {qubits[0]}, none of the sets of single-qubit gates that the "
            "twirl can be written in: PhasedXZ; PhasedXPow; or powers of Z with those of X or Y, "
            "or with X**0.5. Leave out device=, and give a sampler that translates each moment "
            "into the device's gates without merging it with the next."
        )
    twirls = None
    if len(spelling.cliffords) > 1:
        twirls = next((k for k, way in COMMON_PAULIS.items() if accepts(way())), None)
    entangler, taken = native_pairs(device, listed := list(pairs))
    backward = sorted({(b, a) for a, b in taken}.intersection(listed).difference(taken))
    two = spelling.cliffords[0][1].on_each(qubits[:2])
    serial = takes(device, two[-1]) and not takes(device, *two)
    return Spelling(spelling.rotations, twirls, entangler, tuple(backward), serial)
