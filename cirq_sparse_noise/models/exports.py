"""Models to and from the objects of Cirq, Stim and Qiskit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import stim

from cirq_sparse_noise._support.arguments import checked_count
from cirq_sparse_noise.models.protocol import Noise
from cirq_sparse_noise.pauli import packed

PAULI_GATES: tuple[Any, ...] = (cirq.I, cirq.X, cirq.Y, cirq.Z)


def pauli_sum(codes: np.ndarray, rates: np.ndarray, qubits: Sequence[cirq.Qid]) -> cirq.PauliSum:
    """The sum of the Paulis with codes (k, n), weighted by their rates."""
    strings = [
        cirq.PauliString(
            qubit_pauli_map={qubits[i]: PAULI_GATES[row[i]] for i in np.flatnonzero(row).tolist()},
            coefficient=rate,
        )
        for row, rate in zip(codes, rates.tolist(), strict=True)
    ]
    return cirq.PauliSum.from_pauli_strings(strings)


def rates_of_pauli_sum(terms: cirq.PauliSum, qubits: Sequence[cirq.Qid]) -> dict[str, float]:
    """The coefficients of a sum by label."""
    index = {qubit: i for i, qubit in enumerate(qubits)}
    rates = {}
    for term in terms:
        if cirq.is_parameterized(term) or complex(term.coefficient).imag:
            raise ValueError(f"The coefficient of {term} is not a real number, so it is no rate.")
        letters = ["I"] * len(qubits)
        for qubit, pauli in term.items():
            if qubit not in index:
                raise ValueError(f"{term} acts on {qubit}, which is not in qubits. Add it there.")
            letters[index[qubit]] = str(pauli)
        rates["".join(letters)] = complex(term.coefficient).real
    return rates


def stim_targets(qubits: Sequence[cirq.Qid], indices: Mapping[cirq.Qid, int] | None) -> list[int]:
    """Stim's index for each qubit."""
    if indices is None:
        return list(range(len(qubits)))
    if not isinstance(indices, Mapping):
        raise TypeError(f"qubit_indices must map each qubit to an int, not {indices!r}.")
    if missing := [qubit for qubit in qubits if qubit not in indices]:
        raise ValueError(f"qubit_indices lacks {missing[0]}. Add it, or take model.marginal().")
    targets = [checked_count(f"The index of {q}", indices[q], at_least=0) for q in qubits]
    if len(set(targets)) < len(targets):
        raise ValueError("qubit_indices has a repeated index. Give each qubit its own.")
    return targets


def stim_circuit(model: Noise, targets: Sequence[int]) -> stim.Circuit:
    """One instruction for each term, with the model's qubit i as Stim's `targets[i]`."""
    rates = model._terms.rates
    if model._form == "channel":
        # Each link of the chain is tried only if none before it fired.
        remaining = model.fidelity + np.cumsum(rates[::-1])[::-1]
        chances, later = np.minimum(rates / remaining, 1), "ELSE_CORRELATED_ERROR"
    else:
        chances, later = -np.expm1(-2 * rates) / 2, "E"
    words = np.array([[f"{letter}{target}" for target in targets] for letter in "IXYZ"], object)
    lines: list[str] = []
    for codes, chance in zip(model._codes, chances.tolist(), strict=True):
        support = np.flatnonzero(codes)
        name = later if lines else "E"
        lines.append(f"{name}({chance!r}) {' '.join(words[codes[support], support])}")
    return stim.Circuit("\n".join(lines))


def qiskit_map(codes: np.ndarray, rates: np.ndarray) -> Any:
    """A PauliLindbladMap in which column i of the codes is Qiskit's qubit i."""
    terms = [
        (label.replace("I", ""), np.flatnonzero(row).tolist(), rate)
        for label, row, rate in zip(packed.to_labels(codes), codes, rates.tolist(), strict=True)
    ]
    return _qiskit_map_class().from_sparse_list(terms, num_qubits=codes.shape[1])


def arrays_of_qiskit_map(noise: Any) -> tuple[np.ndarray, np.ndarray]:
    """The codes (k, n) and rates (k,) of a PauliLindbladMap."""
    if not isinstance(noise, _qiskit_map_class()):
        raise TypeError(f"Expected a qiskit.quantum_info.PauliLindbladMap, not {noise!r}.")
    terms = noise.to_sparse_list()
    codes = np.zeros((len(terms), noise.num_qubits), np.uint8)
    for row, (letters, support, _) in zip(codes, terms, strict=True):
        row[support] = ["IXYZ".index(letter) for letter in letters]
    return codes, np.array([rate for *_, rate in terms], float)


def _qiskit_map_class() -> Any:
    try:
        from qiskit.quantum_info import PauliLindbladMap
    except ImportError as error:
        raise ImportError(
            "This needs Qiskit 2.1 or later: pip install 'cirq-sparse-noise[qiskit]'."
        ) from error
    return PauliLindbladMap
