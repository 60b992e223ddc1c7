"""The Lindblad form: every error strikes independently."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import checked_qubits
from cirq_sparse_noise._support.json import serializable
from cirq_sparse_noise.models import exports
from cirq_sparse_noise.models.base import PauliModel, model_from_arrays
from cirq_sparse_noise.models.conversion import lindblad_fidelity
from cirq_sparse_noise.pauli.terms import SATURATED_RATE


@serializable
class PauliLindbladModel(PauliModel):
    """Independent Pauli errors. A term of rate r fires with probability (1 - exp(-2r)) / 2.

    Args:
        rates: The rate of each error, by label: one of I, X, Y, Z for each qubit.
        qubits: The qubits, in the order of a label's letters.

    Raises:
        ValueError: A label is bad or is the identity, or a rate is negative, infinite or NaN.
    """

    _form = "lindblad"

    def _check_identity(self, rate: float) -> None:
        if rate:
            raise ValueError(
                f"The identity has the rate {rate:g}, but a Lindblad model has no identity term. "
                "Leave it out, or use SparsePauliChannel if the rates are probabilities."
            )

    def _strike_counts(self, times: int, shots: int, rng: np.random.Generator) -> np.ndarray:
        # A Poisson number of strikes of mean r is odd with probability (1 - exp(-2r)) / 2.
        return rng.poisson(times * self._strike_rates.sum(), shots)

    @property
    def _strike_rates(self) -> np.ndarray:
        return np.minimum(self._terms.rates, SATURATED_RATE)

    @property
    def fidelity(self) -> float:
        """The probability that the errors which fire multiply to the identity.

        It is exact up to 16 independent terms, which covers any model on 8 qubits. Past that it
        leaves out cancellations among four or more terms.
        """
        return self._fidelity

    @functools.cached_property
    def _fidelity(self) -> float:
        return lindblad_fidelity(self._terms)

    def to_qiskit(self) -> Any:
        """The model as a `qiskit.quantum_info.PauliLindbladMap`.

        `qubits[i]` becomes Qiskit's qubit i, so its labels read the other way round.
        """
        return exports.qiskit_map(self._codes, self._terms.rates)

    @classmethod
    def from_qiskit(
        cls, noise: Any, qubits: Iterable[cirq.Qid] | None = None
    ) -> PauliLindbladModel:
        """The model of a `qiskit.quantum_info.PauliLindbladMap`. Repeated terms add up.

        Args:
            noise: The map.
            qubits: `qubits[i]` stands for Qiskit's qubit i. By default, line qubits from 0.

        Raises:
            ValueError: A rate is negative, or the number of qubits is wrong.
        """
        codes, rates = exports.arrays_of_qiskit_map(noise)
        n = codes.shape[1]
        qubits = checked_qubits(cirq.LineQubit.range(n) if qubits is None else qubits)
        if len(qubits) != n:
            raise ValueError(f"The map has {n} qubits, but qubits lists {len(qubits)}.")
        return model_from_arrays(cls, codes, rates, qubits)
