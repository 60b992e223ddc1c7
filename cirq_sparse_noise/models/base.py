"""The base of the two noise models, with their ways into circuits, files and other libraries."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Self, TypeVar

import cirq
import numpy as np
import pandas as pd
import stim

from cirq_sparse_noise._support.arguments import checked_qubits
from cirq_sparse_noise.models import exports, table
from cirq_sparse_noise.models.algebra import ModelAlgebra
from cirq_sparse_noise.models.injection import PauliNoiseGate, PauliNoiseModel
from cirq_sparse_noise.models.placement import After
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms, with_identity


class PauliModel(ModelAlgebra):
    """A `SparsePauliChannel` or a `PauliLindbladModel`."""

    def as_operation(self) -> cirq.Operation:
        """One strike of the noise, as an operation on the model's qubits.

        It runs in Cirq's state-vector, density-matrix and Clifford simulators and in stimcirq at
        any width, and in qsimcirq on up to six qubits.
        """
        return PauliNoiseGate(self).on(*self._qubits)

    def as_noise_model(self, *, after: After = None) -> cirq.NoiseModel:
        """A noise model that strikes after moments of a circuit, those of subcircuits included.

        It skips moments of nothing but measurements or added noise, and stops at the final
        measurement.

        Args:
            after: Which moments. By default, all. A moment or circuit chooses that gate layer,
                whatever single-qubit gates run beside it. A gate chooses the moments that hold
                it, a string those with that tag on them or on an operation, and a function those
                for which it returns True.
        """
        return PauliNoiseModel(self, after)

    def to_pauli_sum(self) -> cirq.PauliSum:
        """Each Pauli with its rate as coefficient. A channel's sum includes the identity."""
        return exports.pauli_sum(*self._listed(), self._qubits)

    @classmethod
    def from_pauli_sum(
        cls, pauli_sum: cirq.PauliSumLike, qubits: Iterable[cirq.Qid] | None = None
    ) -> Self:
        """The model whose rates are the coefficients of a sum.

        Args:
            pauli_sum: Paulis with real, non-negative coefficients.
            qubits: The model's qubits. By default those of the sum, which omits idle ones.

        Raises:
            ValueError: A coefficient is no rate, or a Pauli acts outside `qubits`.
        """
        pauli_sum = cirq.PauliSum.wrap(pauli_sum)
        qubits = checked_qubits(pauli_sum.qubits if qubits is None else qubits)
        return cls(exports.rates_of_pauli_sum(pauli_sum, qubits), qubits)

    def to_dataframe(self) -> pd.DataFrame:
        """The columns pauli, weight and rate, largest first. A channel has an identity row."""
        codes, rates = self._listed()
        columns = {"pauli": packed.to_labels(codes), "weight": np.count_nonzero(codes, axis=1)}
        frame = pd.DataFrame({**columns, "rate": rates})
        return frame.sort_values("rate", ascending=False, kind="stable", ignore_index=True)

    @classmethod
    def from_dataframe(cls, frame: pd.DataFrame, qubits: Iterable[cirq.Qid]) -> Self:
        """The model in a table.

        Args:
            frame: A table with the columns pauli and rate. Others are ignored.
            qubits: The qubits, in the order of a label's letters.

        Raises:
            ValueError: A column is missing, a Pauli is repeated, or a label or rate is bad.
        """
        return cls(table.rates_of_frame(frame), qubits)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes the model, with its form and qubits, as a table that spreadsheets open."""
        table.write_table(self, path)

    @classmethod
    def from_csv(
        cls, path: str | os.PathLike[str], qubits: Iterable[cirq.Qid] | None = None
    ) -> Self:
        """Reads a table with the columns pauli and rate, as `to_csv` or a spreadsheet saves it.

        Args:
            path: The file.
            qubits: The qubits, in the order of a label's letters. By default those in the file,
                or line qubits from 0 if it names none.

        Raises:
            ValueError: The table is unclear, too large or of the other form. The message names
                the line.
        """
        return table.read_table(path, qubits).model(cls)

    def to_stim(self, qubit_indices: Mapping[cirq.Qid, int] | None = None) -> stim.Circuit:
        """One strike of the noise, as Stim's correlated-error instructions.

        A channel becomes an ELSE_CORRELATED_ERROR chain, whose detector error model needs
        `approximate_disjoint_errors=True`.

        Args:
            qubit_indices: Stim's index for each qubit. By default, its place in `qubits`.
        """
        return exports.stim_circuit(self, exports.stim_targets(self._qubits, qubit_indices))

    def _listed(self) -> tuple[np.ndarray, np.ndarray]:
        """Codes and rates as users see them, with the identity for a channel."""
        terms = self._terms
        if self._form == "channel":
            terms = with_identity(terms, self.fidelity)
        return packed.unpack(terms.paulis, len(self._qubits)), terms.rates


Model = TypeVar("Model", bound=PauliModel)


def model_arrays(model: PauliModel) -> tuple[np.ndarray, np.ndarray]:
    """A model's codes (k, n) and rates (k,), largest first and read-only."""
    return model._codes, model._terms.rates


def model_from_arrays(
    cls: type[Model], codes: np.ndarray, rates: np.ndarray, qubits: Iterable[cirq.Qid]
) -> Model:
    """A model from codes (k, n) and rates (k,). Repeats add up; identities and zeros drop out."""
    terms = Terms(packed.pack(np.asarray(codes, np.uint8)), np.asarray(rates, float))
    return cls._from_terms(terms, checked_qubits(qubits))
