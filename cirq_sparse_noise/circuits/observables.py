"""Observables as sums of Pauli strings, sorted into groups that one readout measures."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.propagation import X, Y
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

    @property
    def index(self) -> pd.Index:
        """Their names, as the index of a table."""
        return pd.Index(self.names, name="observable", tupleize_cols=False)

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


def named_observables(observables: Any) -> tuple[list[Any], list[Any]]:
    """The names and the members of one observable, a list of them, or a dict of them by name."""
    if isinstance(observables, cirq.PauliSum | cirq.Operation | str):
        observables = [observables]
    if not isinstance(observables, Iterable):
        raise TypeError(f"observables must be a list such as [cirq.Z(a)], not {observables!r:.80}.")
    listed = list(observables.values() if isinstance(observables, Mapping) else observables)
    return list(observables if isinstance(observables, Mapping) else map(str, listed)), listed


def qubits_of(observables: Iterable[Any]) -> set[cirq.Qid]:
    """The qubits of those that are Pauli strings or sums. `checked_terms` refuses any others."""
    valid = (own for own in observables if isinstance(own, cirq.PauliString | cirq.PauliSum))
    return {qubit for own in valid for qubit in own.qubits}


def checked_observables(
    names: list[Any], listed: list[Any], layered: LayeredCircuit
) -> Observables:
    """Pauli strings or sums with these names, after a circuit."""
    columns: dict[bytes, int] = {bytes(len(layered.qubits)): 0}
    entries = [
        (row, columns.setdefault(codes.tobytes(), len(columns)), weight)
        for row, observable in enumerate(listed)
        for codes, weight in zip(*checked_terms(observable, layered), strict=True)
    ]
    if not listed:
        raise ValueError(
            "observables has nothing to measure. Give at least one, such as cirq.Z(a)."
        )
    weights = np.zeros((len(listed), len(columns)))
    for row, column, weight in entries:
        weights[row, column] += weight
    strings = np.frombuffer(b"".join(columns), np.uint8).reshape(len(columns), -1)
    return Observables(names, strings[1:], weights[:, 1:], weights[:, 0])


def checked_terms(observable: Any, layered: LayeredCircuit) -> tuple[np.ndarray, np.ndarray]:
    """The codes (k, n) and real coefficients (k,) of a Pauli string or sum after a circuit.

    A final measurement is the observable's own. So the terms are those that apply just before it,
    with the signs that its invert masks give to the reported bits.
    """
    if isinstance(observable, cirq.Operation) and isinstance(observable.gate, cirq.IdentityGate):
        observable = cirq.PauliString()
    if not isinstance(observable, cirq.PauliString | cirq.PauliSum):
        raise TypeError(
            f"An observable is a cirq.PauliString or cirq.PauliSum, not {observable!r:.80}. "
            "Try cirq.Z(a) * cirq.Z(b)."
        )
    terms = [observable] if isinstance(observable, cirq.PauliString) else list(observable)
    position = {qubit: i for i, qubit in enumerate(layered.qubits)}
    codes = np.zeros((len(terms), len(position)), np.uint8)
    if layered.readout_bases:
        terms = [term.before(layered.readout_bases) for term in terms]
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
                "learned. Choose from noise.qubits, or learn the noise again with that qubit."
            )
        row[[position[q] for q in term.qubits]] = [PAULI_GATES.index(p) for p in term.values()]
    coefficients = np.array([complex(term.coefficient).real for term in terms])
    return codes, coefficients * _reported_signs(codes, layered)


def _reported_signs(codes: np.ndarray, layered: LayeredCircuit) -> np.ndarray:
    """The sign (k,) that the readout's invert masks give each Pauli string.

    An X or Y on a measured qubit is no function of its reported bit. It can only mean the value
    that a readout along that axis would give in place of the circuit's own.
    """
    measured, inverted = np.zeros((2, len(layered.qubits)), bool)
    for operation in layered.readout:
        if isinstance(operation.gate, cirq.MeasurementGate):
            positions = [layered.qubits.index(qubit) for qubit in operation.qubits]
            measured[positions], inverted[positions] = True, operation.gate.full_invert_mask()
    if (off_axis := measured & np.isin(codes, (X, Y)).any(axis=0)).any():
        problem = (
            f"circuit ends by measuring {layered.qubits[off_axis.argmax()]} along another axis "
            "than the observable has there."
        )
        remedy = "Give the circuit untwirled, and without its final measurement."
        if inverted.any():
            raise ValueError(f"{problem} Its invert masks cannot apply to that. {remedy}")
        warnings.warn(
            f"{problem} The value is that of the state before this measurement, to which a twirl "
            f"gives a random sign. {remedy}",
            stacklevel=5,
        )
    return 1 - 2 * (np.count_nonzero(codes[:, inverted], axis=1) % 2)
