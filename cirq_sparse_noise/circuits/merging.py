"""Single-qubit gates: merging several into one, and merging Paulis into one.

A gate is handled as Z**last · X**turn · Z**first, up to phase. The exponents may be symbols.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence, Set
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support.json import serializable
from cirq_sparse_noise.circuits.cliffords import EXPONENTS, clifford_tables, phased_xz
from cirq_sparse_noise.circuits.operations import is_from_stim

Euler = tuple[Any, Any, Any]

CLIFFORD_GATES = tuple(phased_xz(i) for i in range(len(EXPONENTS)))

# Single precision, in which Stim and Cirq's simulators give matrices.
_CLIFFORD_TOLERANCE = 2e-7


@serializable
@cirq.value_equality
class GateProduct(cirq.Gate):
    """Single-qubit gates with symbols, in order. It resolves to one `cirq.PhasedXZGate`."""

    def __init__(self, factors: Iterable[cirq.Gate]) -> None:
        self.factors = tuple(factors)

    def _num_qubits_(self) -> int:
        return 1

    def _value_equality_values_(self) -> Any:
        return self.factors

    def _has_unitary_(self) -> bool:
        return not self._is_parameterized_()

    def _is_parameterized_(self) -> bool:
        return any(map(cirq.is_parameterized, self.factors))

    def _parameter_names_(self) -> Set[str]:
        return {name for factor in self.factors for name in cirq.parameter_names(factor)}

    def _resolve_parameters_(self, resolver: cirq.ParamResolver, recursive: bool) -> cirq.Gate:
        return product([cirq.resolve_parameters(f, resolver, recursive) for f in self.factors])

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        return [factor.on(*qubits) for factor in self.factors]

    def _json_dict_(self) -> dict[str, Any]:
        return {"factors": self.factors}

    def __str__(self) -> str:
        return "·".join(map(str, reversed(self.factors)))

    def __repr__(self) -> str:
        return f"cirq_sparse_noise.circuits.merging.GateProduct({list(self.factors)!r})"


def product(gates: Sequence[cirq.Gate]) -> cirq.Gate:
    """One gate that does these in turn, up to phase: a PhasedXZGate wherever one can."""
    flat = [factor for gate in gates for factor in factors_of(gate)]
    if not any(map(cirq.is_parameterized, flat)):
        return _from_matrix(functools.reduce(lambda u, g: matrix(g) @ u, flat, np.eye(2)))
    total: Euler = (0, 0, 0)
    for gate in flat:
        step = euler(gate)
        if step is None or (step[1] != 0 and total[1] != 0):
            return GateProduct(flat)
        if step[1] == 0:
            total = total[0], total[1], total[2] + step[0] + step[2]
        else:
            total = total[0] + total[2] + step[0], step[1], step[2]
    return _from_euler(total)


def factors_of(gate: cirq.Gate) -> Sequence[cirq.Gate]:
    """The gates that a product is made of, in order of time; any other gate alone."""
    return gate.factors if isinstance(gate, GateProduct) else (gate,)


def is_sweep_pauli(gate: cirq.Gate) -> bool:
    """Whether the gate is a Pauli that one of Stim's sweep bits switches on."""
    return is_from_stim(gate, "SweepPauli")


def without_sweep_bits(gate: Any) -> cirq.Gate:
    """What the gate does when Stim's sweep bits are all 0."""
    kept = [factor for factor in factors_of(gate) if not is_sweep_pauli(factor)]
    return gate if len(kept) == len(factors_of(gate)) else product(kept)


def between_paulis(gate: cirq.Gate, before: int, after: int) -> cirq.Gate:
    """One gate that does a Pauli, the gate and another Pauli. The Paulis are codes."""
    if (index := clifford_index(gate)) is not None:
        then = clifford_tables().then
        return CLIFFORD_GATES[then[then[before, index], after]]
    if (angles := euler(gate)) is None:
        return product([CLIFFORD_GATES[before], gate, CLIFFORD_GATES[after]])
    first, turn, last = angles
    # An X passes a Z rotation by reversing it, and then adds a half turn to the middle.
    if before in (1, 2):
        first, turn = -first, turn + 1
    if after in (1, 2):
        last, turn = -last, turn + 1
    return _from_euler((first + (before >> 1), turn, last + (after >> 1)))


def euler(gate: cirq.Gate) -> Euler | None:
    """The exponents (first, turn, last), or None for a gate with symbols in no such form."""
    if isinstance(gate, cirq.PhasedXZGate):
        axis = gate.axis_phase_exponent
        return -axis, gate.x_exponent, gate.z_exponent + axis
    if isinstance(gate, cirq.ZPowGate):
        return 0, 0, gate.exponent
    if isinstance(gate, cirq.XPowGate):
        return 0, gate.exponent, 0
    if isinstance(gate, cirq.YPowGate):
        return -0.5, gate.exponent, 0.5
    if isinstance(gate, cirq.PhasedXPowGate):
        return -gate.phase_exponent, gate.exponent, gate.phase_exponent
    return None if cirq.is_parameterized(gate) else euler(_from_matrix(matrix(gate)))


def matrix(gate: cirq.Gate) -> np.ndarray:
    """The gate's unitary, up to phase."""
    return _examined(gate)[0]


def clifford_index(gate: cirq.Gate) -> int | None:
    """Which of the 24 Cliffords the gate is, or None if it is none or has symbols."""
    return _examined(gate)[1]


@functools.lru_cache(maxsize=1 << 14)
def _examined(gate: cirq.Gate) -> tuple[Any, int | None]:
    if cirq.is_parameterized(gate):
        return None, None
    unitary = cirq.unitary(gate)
    return unitary, _nearest_clifford(unitary)


@functools.cache
def _clifford_matrices() -> np.ndarray:
    return np.array([cirq.unitary(gate) for gate in CLIFFORD_GATES])


def _nearest_clifford(unitary: np.ndarray) -> int | None:
    phases = np.einsum("kij,ij->k", _clifford_matrices().conj(), unitary) / 2
    best = int(np.abs(phases).argmax())
    distance = np.abs(unitary - phases[best] * _clifford_matrices()[best]).max()
    return best if distance < _CLIFFORD_TOLERANCE else None


def _from_matrix(unitary: np.ndarray) -> cirq.Gate:
    if (index := _nearest_clifford(unitary)) is not None:
        return CLIFFORD_GATES[index]
    return cirq.PhasedXZGate.from_matrix(unitary)


def _from_euler(angles: Euler) -> cirq.Gate:
    first, turn, last = angles
    x, z, axis = (
        value if cirq.is_parameterized(value) else 1 - (1 - float(value)) % 2
        for value in (turn, first + last, -first)
    )
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
