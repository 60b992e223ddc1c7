"""Cirq operations as the few kinds of step that a stabilizer simulation knows."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Mapping
from typing import cast

import cirq
import numpy as np
import stim

from cirq_sparse_noise.circuits.operations import STIM_IDENTITIES, is_from_stim, unitary_tableau
from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.models.forms import SparsePauliChannel
from cirq_sparse_noise.models.injection import PauliNoiseGate

# Gates up to this width are recognised by their matrices, and wider ones by decomposing.
_MATRIX_QUBIT_LIMIT = 4

# Far more distinct Clifford gates than a circuit family spells.
_GATE_CACHE_SIZE = 4096


class NeedsSimulator(ValueError):
    """A circuit holds something that only a simulator of the whole state can run."""


@dataclasses.dataclass(frozen=True)
class Clifford:
    """A Clifford gate on qubits 0 to k - 1.

    Attributes:
        template: Stim's text for it, with {i} for qubit i.
        images: For X0, Z0, X1, Z1 and so on, which of those the gate turns it into.
    """

    template: str
    images: tuple[tuple[int, ...], ...]


@dataclasses.dataclass(frozen=True)
class Measure:
    """A measurement in Z, with which of its results are inverted."""

    key: str
    inverted: tuple[bool, ...]


@dataclasses.dataclass(frozen=True)
class Reset:
    """A reset to 0."""


@dataclasses.dataclass(frozen=True)
class Feedback:
    """The Pauli of a code, applied if the record at `index` of a one-qubit key is 1."""

    key: str
    index: int
    code: int


Effect = Clifford | Measure | Reset | Feedback | PauliModel
Instruction = tuple[Effect, tuple[int, ...]]

_PAULIS = [Clifford(letter + " {0}", ((0,), (1,))) for letter in "IXYZ"]


def steps_of(
    op: cirq.Operation, index: Mapping[cirq.Qid, int]
) -> tuple[tuple[Instruction, ...], int]:
    """The steps of an operation, each with its qubits' indices, and a Pauli code to follow them.

    The code is 0 except for a single-qubit gate. Splitting it off leaves all the twirls of one
    circuit with the same steps.

    Raises:
        KeyError: A qubit is not in `index`.
        NeedsSimulator: The operation is none of these steps.
        ValueError: The operation cannot be simulated at all.
    """
    op = op.untagged
    gate, targets = op.gate, tuple(index[qubit] for qubit in op.qubits)
    if isinstance(op, cirq.ClassicallyControlledOperation):
        return _feedback(op, index), 0
    if does_nothing(gate):
        return (), 0
    if isinstance(gate, cirq.MeasurementGate):
        return ((measure_of(gate), targets),), 0
    if isinstance(gate, cirq.ResetChannel):
        return ((Reset(), targets),), 0
    if isinstance(gate, PauliNoiseGate):
        return ((cast(PauliModel, gate.model), targets),), 0
    if gate is not None and len(targets) <= _MATRIX_QUBIT_LIMIT and (known := _recognised(gate)):
        action, code = known
        return ((action, targets),) if action else (), code
    small_unitary = gate is not None and len(targets) <= 2 and cirq.has_unitary(op)
    parts = None if small_unitary else cirq.decompose_once(op, None)
    if parts is None or not set(op.qubits).issuperset(q for part in parts for q in part.qubits):
        raise _refusal(op)
    steps: list[Instruction] = []
    for part in parts:
        try:
            own, code = steps_of(part, index)
        except ValueError as error:
            raise _refusal(op) from error
        steps += own
        if code:
            steps.append((_PAULIS[code], (index[part.qubits[0]],)))
    return tuple(steps), 0


def does_nothing(gate: cirq.Gate | None) -> bool:
    """Whether a gate is a wait, an identity or a global phase."""
    kinds = cirq.WaitGate | cirq.IdentityGate | cirq.GlobalPhaseGate
    return isinstance(gate, kinds) or is_from_stim(gate, *STIM_IDENTITIES)


def measure_of(gate: cirq.MeasurementGate) -> Measure:
    """The step of a measurement. Raises ValueError if it has a confusion map."""
    if gate.confusion_map:
        raise ValueError(
            f"The measurement {gate.key!r} has a confusion_map, which PauliNoiseSampler does "
            "not apply. Remove it and give readout_error instead."
        )
    return Measure(gate.key, tuple(map(bool, gate.full_invert_mask())))


def pauli_noise_of(gate: cirq.Gate | None) -> PauliModel | None:
    """The model of a gate that is Pauli noise, on the gate's qubits in order."""
    if isinstance(gate, PauliNoiseGate):
        return cast(PauliModel, gate.model)
    if gate is None or cirq.num_qubits(gate) > _MATRIX_QUBIT_LIMIT or cirq.has_unitary(gate):
        return None
    action, _ = _recognised(gate) or (None, 0)
    return action if isinstance(action, PauliModel) else None


def check_resolved(op: cirq.Operation) -> None:
    """Raises ValueError if an operation has symbols."""
    if names := cirq.parameter_names(op):
        raise ValueError(
            f"{op} has unresolved symbols: {', '.join(sorted(names))}. Give values in params."
        )


def _refusal(op: cirq.Operation) -> NeedsSimulator:
    check_resolved(op)
    return NeedsSimulator(f"{op!s:.200} is not a Clifford gate or Pauli noise")


def _feedback(
    op: cirq.ClassicallyControlledOperation, index: Mapping[cirq.Qid, int]
) -> tuple[Instruction, ...]:
    condition, *others = op.classical_controls
    steps, code = steps_of(op.without_classical_controls(), index)
    if others or steps or not isinstance(condition, cirq.KeyCondition):
        raise NeedsSimulator(f"{op!s:.200} is not a single-qubit Pauli controlled by one key")
    feedback = Feedback(str(condition.key), condition.index, code)
    return ((feedback, (index[op.qubits[0]],)),) if code else ()


def _recognised(gate: cirq.Gate) -> tuple[Effect | None, int] | None:
    if type(gate) is cirq.PhasedXZGate:  # Hashing and comparing these is slow.
        return _phased_xz(gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent)
    return (_cached_by_matrix if isinstance(gate, Hashable) else _by_matrix)(gate)


@functools.lru_cache(_GATE_CACHE_SIZE)
def _phased_xz(x: float, z: float, axis: float) -> tuple[Effect | None, int] | None:
    return _by_matrix(cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis))


def _by_matrix(gate: cirq.Gate) -> tuple[Effect | None, int] | None:
    """A small gate as an action and a Pauli code, if it is Clifford or a mixture of Paulis."""
    if cirq.is_parameterized(gate) or cirq.is_measurement(gate) or not cirq.num_qubits(gate):
        return None
    if not cirq.has_unitary(gate):
        return _pauli_noise(gate)
    tableau = unitary_tableau(cirq.unitary(gate))
    if tableau is None:
        return None
    if len(tableau) > 1:
        return _clifford(tableau), 0
    images = [tableau.x_output(0), tableau.z_output(0)]
    xs, zs = ([image * image.sign] for image in images)
    unsigned = stim.Tableau.from_conjugated_generators(xs=xs, zs=zs)
    code = unsigned.inverse().then(tableau).to_pauli_string()[0]
    return None if unsigned == stim.Tableau(1) else _clifford(unsigned), code


_cached_by_matrix = functools.lru_cache(_GATE_CACHE_SIZE)(_by_matrix)


def _pauli_noise(gate: cirq.Gate) -> tuple[Effect, int] | None:
    """The channel of a gate whose Kraus operators are all multiples of Paulis."""
    qubits = cirq.LineQubit.range(cirq.num_qubits(gate))
    rates: dict[str, float] = {}
    for operator in cirq.kraus(gate, ()):
        if not (rate := float(np.linalg.norm(operator[0]) ** 2)) and not operator.any():
            continue
        tableau = unitary_tableau(operator / np.sqrt(rate)) if rate else None
        if tableau is None or _clifford(tableau).images != _unchanged(len(qubits)):
            return None
        label = str(tableau.to_pauli_string())[1:].replace("_", "I")
        rates[label] = rates.get(label, 0.0) + rate
    return (SparsePauliChannel(rates, qubits), 0) if rates else None


def _unchanged(width: int) -> tuple[tuple[int, ...], ...]:
    return tuple((i,) for i in range(2 * width))


def _clifford(tableau: stim.Tableau) -> Clifford:
    lines = [
        " ".join([step.name, *(f"{{{target.value}}}" for target in step.targets_copy())])
        for step in tableau.to_circuit().flattened()
    ]
    outputs = [f(i) for i in range(len(tableau)) for f in (tableau.x_output, tableau.z_output)]
    images = (np.flatnonzero(np.column_stack(output.to_numpy())).tolist() for output in outputs)
    return Clifford("\n".join(lines), tuple(map(tuple, images)))
