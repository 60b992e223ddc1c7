"""Observables as sums of Pauli strings, sorted into groups that one readout measures."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.models.exports import PAULI_GATES

# Rounding leaves no larger imaginary part in the coefficient of a Hermitian sum.
_IMAGINARY = 1e-9


@dataclasses.dataclass(frozen=True, eq=False)
class Observables:
    """Observable i is `constants[i]` plus the strings weighted by `weights[i]`.

    Attributes:
        names: What to call each.
        strings: Codes (s, n) of the distinct Pauli strings, none the identity.
        weights: (observables, s).
        constants: (observables,).
    """

    names: list[Any]
    strings: np.ndarray
    weights: np.ndarray
    constants: np.ndarray

    def groups(self) -> list[np.ndarray]:
        """The strings' indices, in groups whose members have the same letter on shared qubits."""
        bases = np.zeros_like(self.strings)
        members: list[list[int]] = []
        for index in np.argsort(-np.count_nonzero(self.strings, axis=1), kind="stable").tolist():
            string, used = self.strings[index], bases[: len(members) + 1]
            group = int(((used == string) | (used == 0) | (string == 0)).all(axis=1).argmax())
            members += [[]] * (group == len(members))
            members[group].append(index)
            bases[group] |= string
        return [np.array(sorted(group)) for group in members]


def checked_observables(observables: Any, qubits: Sequence[cirq.Qid]) -> Observables:
    """One Pauli string or sum, a list of them, or a dict of them by name."""
    if isinstance(observables, cirq.PauliSum | cirq.Operation | str):
        observables = [observables]
    if not isinstance(observables, Iterable):
        raise TypeError(f"observables must be a list such as [cirq.Z(a)], not {observables!r:.80}.")
    listed = list(observables.values() if isinstance(observables, Mapping) else observables)
    names = list(observables if isinstance(observables, Mapping) else map(str, listed))
    columns: dict[bytes, int] = {bytes(len(qubits)): 0}
    entries = [
        (row, columns.setdefault(codes.tobytes(), len(columns)), weight)
        for row, observable in enumerate(listed)
        for codes, weight in zip(*checked_terms(observable, qubits), strict=True)
    ]
    if len(columns) == 1:
        raise ValueError(
            "observables has nothing to measure. Give at least one, such as cirq.Z(a)."
        )
    weights = np.zeros((len(listed), len(columns)))
    for row, column, weight in entries:
        weights[row, column] += weight
    strings = np.frombuffer(b"".join(columns), np.uint8).reshape(len(columns), -1)
    return Observables(names, strings[1:], weights[:, 1:], weights[:, 0])


def checked_terms(observable: Any, qubits: Sequence[cirq.Qid]) -> tuple[np.ndarray, np.ndarray]:
    """The codes (k, n) and real coefficients (k,) of a Pauli string or sum."""
    if isinstance(observable, cirq.Operation) and isinstance(observable.gate, cirq.IdentityGate):
        observable = cirq.PauliString()
    if not isinstance(observable, cirq.PauliString | cirq.PauliSum):
        raise TypeError(
            f"An observable is a cirq.PauliString or cirq.PauliSum, not {observable!r:.80}. "
            "Try cirq.Z(a) * cirq.Z(b)."
        )
    terms = [observable] if isinstance(observable, cirq.PauliString) else list(observable)
    position = {qubit: i for i, qubit in enumerate(qubits)}
    codes = np.zeros((len(terms), len(qubits)), np.uint8)
    for row, term in zip(codes, terms, strict=True):
        weight = np.nan if cirq.is_parameterized(term) else complex(term.coefficient)
        if not np.isfinite(weight) or abs(weight.imag) > _IMAGINARY:
            raise ValueError(
                f"The observable {observable!s:.80} has the coefficient {term.coefficient}. "
                "An expectation value needs real numbers there."
            )
        if foreign := sorted(set(term.qubits) - position.keys()):
            raise ValueError(
                f"The observable {observable!s:.80} acts on {foreign[0]}, whose noise was not "
                "learned. Call learn_circuit_noise on a circuit that has it."
            )
        row[[position[q] for q in term.qubits]] = [PAULI_GATES.index(p) for p in term.values()]
    return codes, np.array([complex(term.coefficient).real for term in terms])
