"""How Paulis, single-qubit Cliffords and CZ are written in each kind of hardware's gates."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence

import cirq

from cirq_sparse_noise._support.arguments import checked_choice
from cirq_sparse_noise.designs.cliffords import EXPONENTS, phased_xz

GATE_SPELLINGS = ("phased_xz", "ionq", "aqt")


@dataclasses.dataclass(frozen=True)
class Spelling:
    """One vendor's gates.

    Attributes:
        paulis: The gates for I, X, Y and Z.
        cliffords: For each moment of a single-qubit layer, the gates for the 24 Cliffords.
        cz: For two qubits, the operations in each moment of a CZ.
        measures: Whether circuits end in a measurement. AQT adds its own.
    """

    paulis: tuple[cirq.Gate, ...]
    cliffords: tuple[tuple[cirq.Gate, ...], ...]
    cz: Callable[[cirq.Qid, cirq.Qid], list[list[cirq.Operation]]]
    measures: bool = True


def checked_spelling(gates: str, qubits: Sequence[cirq.Qid]) -> Spelling:
    """The spelling of that name, if its hardware can address the qubits."""
    checked_choice("gates", gates, GATE_SPELLINGS)
    for qubit in qubits if gates != "phased_xz" else ():
        if not isinstance(qubit, cirq.LineQubit) or qubit.x < 0:
            raise ValueError(
                f"gates={gates!r} needs cirq.LineQubits numbered from 0 up, not {qubit!r}."
            )
        if gates == "aqt" and qubit.x >= len(qubits):
            raise ValueError(
                f"gates='aqt' needs qubits numbered without gaps, as AQT counts them, but there "
                f"is {qubit} among only {len(qubits)}. Use cirq.LineQubit.range({len(qubits)})."
            )
    return _spelling(gates)


@functools.cache
def _spelling(gates: str) -> Spelling:
    if gates == "phased_xz":
        cliffords = tuple(phased_xz(i) for i in range(len(EXPONENTS)))
        return Spelling(cliffords[:4], (cliffords,), lambda a, b: [[cirq.CZ(a, b)]])
    turn = _xy_turn if gates == "ionq" else _phased_turn
    turns = tuple(turn(x, axis) for x, _, axis in EXPONENTS)
    phases = tuple(cirq.ZPowGate(exponent=z) for _, z, _ in EXPONENTS)
    return Spelling(
        paulis=(*turns[:3], phases[3]),
        cliffords=(turns, phases),
        cz=_cz_from_cnot if gates == "ionq" else _cz_from_xx,
        measures=gates != "aqt",
    )


def _xy_turn(exponent: float, axis: float) -> cirq.Gate:
    gate = cirq.XPowGate if axis in (0, 1) else cirq.YPowGate
    return gate(exponent=exponent if axis in (0, 0.5) else -exponent)


def _phased_turn(exponent: float, axis: float) -> cirq.Gate:
    return cirq.PhasedXPowGate(exponent=exponent, phase_exponent=axis)


def _cz_from_cnot(a: cirq.Qid, b: cirq.Qid) -> list[list[cirq.Operation]]:
    return [[cirq.H(b)], [cirq.CNOT(a, b)], [cirq.H(b)]]


def _cz_from_xx(a: cirq.Qid, b: cirq.Qid) -> list[list[cirq.Operation]]:
    # The turns about Y make ZZ**0.5 of XX**0.5, and that is CZ with an S on each qubit.
    return [
        _phased_turn(0.5, 0.5).on_each(a, b),
        [cirq.XX(a, b) ** 0.5],
        _phased_turn(-0.5, 0.5).on_each(a, b),
        cirq.ZPowGate(exponent=-0.5).on_each(a, b),
    ]
