"""Finds the two-qubit gates of a circuit that may change places.

A gate G has the *axis* P on one of its qubits if it commutes with the Pauli P there. It is then
G = Π₊ ⊗ G₊ + Π₋ ⊗ G₋, where Π± project on P's eigenstates. CZ has the axis Z on both qubits, and
CNOT has Z on its control and X on its target. Two gates commute if they have the same axis on every
qubit that they share.

So the steps on a qubit fall into *blocks*: gates of one axis, between which the single-qubit gates
commute with that axis too. Any order that keeps each qubit's blocks in turn has the same unitary.

Two gates in a row on one pair may have axes only together, as CNOT · Rz(θ) · CNOT = exp(-iθZZ/2)
has. Such a *rotation* takes its place in a block as one gate would, and nothing comes between.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.circuits.merging import euler, factors_of, matrix
from cirq_sparse_noise.circuits.reading import Reader, Step
from cirq_sparse_noise.circuits.rows import singles_before

_PAULIS = {"Z": cirq.unitary(cirq.Z), "X": cirq.unitary(cirq.X), "Y": cirq.unitary(cirq.Y)}

# Rounding in double precision. A rotation by any angle that someone meant is far larger.
_TOLERANCE = 1e-12

# A step's axis on each of its qubits, or None where it has none.
_Axes = tuple[str | None, ...]
_Singles = tuple[Any, ...]
# A unitary, and whether it stands for a rotation by a symbol about the same axis.
_Factor = tuple[np.ndarray, bool]


@dataclasses.dataclass(frozen=True)
class Blocks:
    """The orders in which a circuit's steps may run, leaving aside its single-qubit gates.

    Attributes:
        starts: For each step and each of its qubits, the number of steps in earlier blocks there.
            The second gate of a rotation has no entry.
        second: The second gate of each rotation, by its first.
    """

    starts: dict[Step, list[int]]
    second: dict[Step, Step]


def blocks_of(steps: Sequence[Step], reader: Reader) -> Blocks | None:
    """The blocks of some steps, or None if no gates may change places.

    A measurement, a reset, a wait and an operation that the reader holds are each a block.
    """
    before = singles_before(steps)
    body = [step for step in steps if step.kind != "single"]

    def singles(step: Step, qubit: cirq.Qid) -> _Singles:
        return tuple(single.operation.gate for single in before.get((step, qubit), ()))

    movable = {step for step in body if _is_movable(step, reader)}
    axes = {step: _gate_axes(_gate_of(step)) for step in movable}
    second: dict[Step, Step] = {}
    seconds: set[Step] = set()
    for one, other in _in_a_row(body):
        if one in movable and other in movable and one not in seconds:
            qubits = one.operation.qubits
            between = tuple(singles(other, qubit) for qubit in qubits)
            is_reversed = qubits != other.operation.qubits
            if joint := _rotation_axes(_gate_of(one), between, _gate_of(other), is_reversed):
                axes[one], second[one] = joint, other
                seconds.add(other)

    starts: dict[Step, list[int]] = {}
    counts = collections.Counter[cirq.Qid]()
    latest: dict[cirq.Qid, tuple[str | None, int]] = {}
    may_swap = False
    for step in (step for step in body if step not in seconds):
        for i, qubit in enumerate(step.operation.qubits):
            axis = axes[step][i] if step in axes else None
            last_axis, start = latest.get(qubit, (None, 0))
            if axis and axis == last_axis and _singles_keep(singles(step, qubit), axis):
                may_swap = True
            else:
                start = counts[qubit]
            latest[qubit] = axis, start
            starts.setdefault(step, []).append(start)
            counts[qubit] += 2 if step in second else 1
    return Blocks(starts, second) if may_swap else None


def _is_movable(step: Step, reader: Reader) -> bool:
    parts = [step.operation]
    if isinstance(step.operation, cirq.CircuitOperation):  # Gates that are Clifford only together.
        parts += step.operation.circuit.all_operations()
    return step.kind == "gate" and not any(map(reader.holds, parts))


def _gate_of(step: Step) -> Any:
    return step.operation if step.operation.gate is None else step.operation.gate


def _in_a_row(steps: Iterable[Step]) -> Iterator[tuple[Step, Step]]:
    """Each two steps on one pair of qubits that have no other step between them on either."""
    last: dict[cirq.Qid, Step] = {}
    for step in steps:
        one, *others = map(last.get, step.operation.qubits)
        if one and others == [one] and len(one.operation.qubits) == 2:
            yield one, step
        last.update(dict.fromkeys(step.operation.qubits, step))


@functools.lru_cache(maxsize=1 << 10)
def _gate_axes(gate: Any) -> _Axes:
    return _axes([(cirq.unitary(gate), False)])


@functools.lru_cache(maxsize=1 << 12)
def _rotation_axes(
    first: Any, between: tuple[_Singles, ...], second: Any, is_reversed: bool
) -> _Axes | None:
    """The axes of two gates with single-qubit gates between, if they have both only together."""
    swap = cirq.unitary(cirq.SWAP) if is_reversed else np.eye(4)
    middle = [
        (_on_qubit(i, unitary), is_symbolic)
        for i, singles in enumerate(between)
        for unitary, is_symbolic in _factors(singles)
    ]
    rest = [*middle, (swap @ cirq.unitary(second) @ swap, False)]
    axes = _axes([(cirq.unitary(first), False), *rest])
    return axes if all(axes) and axes != _gate_axes(first) else None


@functools.lru_cache(maxsize=1 << 12)
def _singles_keep(singles: _Singles, axis: str) -> bool:
    return _keeps(_factors(singles), _PAULIS[axis])


def _axes(factors: Sequence[_Factor]) -> _Axes:
    """The axes of a product on two qubits."""
    return tuple(
        next((axis for axis, p in _PAULIS.items() if _keeps(factors, _on_qubit(i, p))), None)
        for i in range(2)
    )


def _on_qubit(index: int, single: np.ndarray) -> np.ndarray:
    return np.kron(np.eye(2), single) if index else np.kron(single, np.eye(2))


def _keeps(factors: Iterable[_Factor], pauli: np.ndarray) -> bool:
    """Whether the product U of some factors has U P U† = P, whatever the values of the symbols."""
    image = pauli
    for unitary, is_symbolic in factors:
        turned = unitary @ image @ unitary.conj().T
        if is_symbolic and np.abs(turned - image).max() > _TOLERANCE:
            return False
        image = turned
    return bool(np.abs(image - pauli).max() <= _TOLERANCE)


def _factors(singles: _Singles) -> Iterator[_Factor]:
    """Single-qubit gates as matrices. What commutes with a half turn commutes with any turn."""
    for gate in (factor for single in singles for factor in factors_of(single)):
        if (unitary := matrix(gate)) is not None:
            yield unitary, False
        elif (exponents := euler(gate)) is None:
            # It may be any gate, and only the identity commutes with both of these.
            yield from ((_PAULIS["X"], True), (_PAULIS["Z"], True))
        else:
            for pauli, exponent in zip((cirq.Z, cirq.X, cirq.Z), exponents, strict=True):
                is_symbolic = cirq.is_parameterized(exponent)
                yield cirq.unitary(pauli if is_symbolic else pauli**exponent), is_symbolic
