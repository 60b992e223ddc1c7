"""The two forms of noise model, with exclusive and with independent errors."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterable
from typing import Any, Self

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import checked_qubits
from cirq_sparse_noise._support.json import serializable
from cirq_sparse_noise.models import algebra, conversion, exports
from cirq_sparse_noise.models.base import PauliModel, model_from_arrays
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import SATURATED_RATE, Terms, with_identity

# Rounding in a sum of a million probabilities stays below this.
_SUM_TOLERANCE = 1e-9

# A stated no-error probability may have been rounded to six decimals.
_IDENTITY_TOLERANCE = 1e-6


@serializable
class SparsePauliChannel(PauliModel):
    """A Pauli channel, rho -> sum_P rate(P) P rho P. The identity takes what the rates leave of 1.

    >>> import cirq
    >>> SparsePauliChannel({"XIZ": 0.01, "IYI": 0.02}, cirq.LineQubit.range(3)).fidelity
    0.97

    Args:
        rates: The probability of each error, by label: one of I, X, Y, Z for each qubit.
        qubits: The qubits, in the order of a label's letters.

    Raises:
        ValueError: A label is bad, a rate is negative or NaN, the rates sum past 1, or the
            identity is listed with another probability than the rest.
    """

    _form = "channel"

    def _fill(self, terms: Terms, qubits: tuple[cirq.Qid, ...]) -> None:
        super()._fill(terms, qubits)
        if (total := self._terms.rates.sum()) > 1 + _SUM_TOLERANCE:
            raise ValueError(
                f"The rates sum to {total:.10g}, more than 1. They are exclusive probabilities: "
                "lower them, or use PauliLindbladModel for independent errors."
            )

    def _check_identity(self, rate: float) -> None:
        if abs(rate - self.fidelity) > _IDENTITY_TOLERANCE:
            raise ValueError(
                f"With the identity at {rate:.10g}, the rates sum to "
                f"{rate + 1 - self.fidelity:.10g}, not 1. Leave it out: it takes the rest."
            )

    def _strike_counts(self, times: int, shots: int, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(times, min(self._terms.rates.sum(), 1.0), shots)

    @property
    def fidelity(self) -> float:
        """The probability of no error, which is the process fidelity."""
        return max(1.0 - float(self._terms.rates.sum()), 0.0)

    def _with_own_fidelity(self, terms: Terms) -> Terms:
        return conversion.scaled_to(terms, self._terms.rates.sum())

    def _listed(self) -> tuple[np.ndarray, np.ndarray]:
        paulis, rates = with_identity(self._terms, self.fidelity)
        return packed.unpack(paulis, len(self._qubits)), rates

    def to_channel(self) -> SparsePauliChannel:
        """The channel itself."""
        return self

    def to_lindblad(self) -> PauliLindbladModel:
        """The noise as a `PauliLindbladModel` of the same fidelity.

        It is exact for a channel of up to 16 independent terms that independent errors can make.
        Otherwise it warns that it is approximate.

        Raises:
            ValueError: The channel has an eigenvalue of zero or less.
        """
        terms, dropped = conversion.channel_to_lindblad(self._terms)
        if dropped is None or dropped > algebra.NOTICEABLE:
            cause = (
                f"it has more than {conversion.EXACT_RANK} independent terms"
                if dropped is None
                else f"it needs negative rates, of {dropped:.2g} in all, which are dropped"
            )
            warnings.warn(
                f"The Lindblad form of this channel is approximate: {cause}. It keeps the "
                "fidelity, and differs at second order in the rates.",
                stacklevel=2,
            )
        return PauliLindbladModel._from_terms(terms, self._qubits)

    def __pow__(self, exponent: float) -> Self:
        """The noise applied so many times. A fraction is refused if it gives no valid channel."""
        power = conversion.channel_power(self._terms, algebra.checked_exponent(exponent))
        return self._from_terms(algebra.reported(*power), self._qubits)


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
        return conversion.lindblad_fidelity(self._terms)

    def _with_own_fidelity(self, terms: Terms) -> Terms:
        return conversion.scaled_to_fidelity(terms, self.fidelity)

    def to_channel(self) -> SparsePauliChannel:
        """The noise as a `SparsePauliChannel` of the same fidelity.

        It is exact up to 16 independent terms. Past that it lists the 100,000 likeliest products
        of terms, spreads the probability of the others over its list, and warns how much that is.
        """
        terms = algebra.reported(*conversion.lindblad_to_channel(self._terms))
        return SparsePauliChannel._from_terms(terms, self._qubits)

    def to_lindblad(self) -> PauliLindbladModel:
        """The model itself."""
        return self

    def __pow__(self, exponent: float) -> Self:
        """The noise applied so many times, which may be a fraction."""
        rates = algebra.checked_exponent(exponent) * self._terms.rates
        return self._from_terms(Terms(self._terms.paulis, rates), self._qubits)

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
