"""The channel form: at most one of the errors strikes."""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise._support.json import serializable
from cirq_sparse_noise.models.base import PauliModel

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

    def _check_total(self) -> None:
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
