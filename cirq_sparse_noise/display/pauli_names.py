"""Readable names for Paulis, on any number of qubits."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise.pauli import packed

# A letter's place in a label is plain up to the first width. Up to the second, a label is still
# the shorter name for a heavy error.
_PLAIN_WIDTH, _LABEL_WIDTH = 8, 24

# Qubits named for a heavy error, before the rest are only counted.
SHOWN_QUBITS = 4


def name_of(codes: np.ndarray, qubits: Sequence[cirq.Qid], *, whole: bool = False) -> str:
    """A Pauli's label or, on many qubits, its first few letters with their qubits."""
    if is_labelled(len(codes), int(np.count_nonzero(codes))):
        return packed.to_labels(codes[None])[0]
    return by_qubits(codes, qubits, whole=whole)


def by_qubits(codes: np.ndarray, qubits: Sequence[cirq.Qid], *, whole: bool = False) -> str:
    """A Pauli's first few letters, or all of them, each with its qubit."""
    support = np.flatnonzero(codes)
    shown = support if whole else support[:SHOWN_QUBITS]
    parts = ["IXYZ"[codes[i]] + _place(qubits[i]) for i in shown]
    return " ".join(parts) + " ..." * (len(support) > len(parts))


def label_of(name: str, qubits: Sequence[cirq.Qid]) -> str:
    """The label of a Pauli that `name_of` named by its qubits. Other text is left as it is."""
    letters = {part[1:]: part[0] for part in name.split()}
    label = "".join(letters.get(_place(qubit), "I") for qubit in qubits)
    return label if 0 < len(label) - label.count("I") == len(name.split()) else name


def is_labelled(width: int, weight: int) -> bool:
    """Whether an error of this weight, among so many qubits, is named by its whole label."""
    return width <= (_LABEL_WIDTH if weight > SHOWN_QUBITS else _PLAIN_WIDTH)


def _place(qubit: cirq.Qid) -> str:
    placed = isinstance(qubit, cirq.LineQubit | cirq.GridQubit)
    return str(qubit)[1:].replace(" ", "") if placed else f"({qubit})"
