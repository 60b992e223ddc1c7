"""The checks and the selections behind a model's algebra, on its terms and its qubits."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable, Mapping

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import checked_count, checked_qubits
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms

# An approximation is reported once it moves more probability than 10^9 shots would show.
NOTICEABLE = 1e-9


def check_rates(terms: Terms, n: int) -> None:
    """Refuses terms on n qubits if a rate is negative or not finite."""
    paulis, rates = terms
    if len(bad := np.flatnonzero(~np.isfinite(rates) | (rates < 0))):
        (label,) = packed.to_labels(packed.unpack(paulis[bad[:1]], n))
        raise ValueError(
            f"The rate of {label} is {rates[bad[0]]}. "
            "A rate must be finite and not negative or NaN."
        )


def moved(
    own: tuple[cirq.Qid, ...], qubits: Iterable[cirq.Qid] | Mapping[cirq.Qid, cirq.Qid]
) -> tuple[cirq.Qid, ...]:
    """A new qubit for each of `own`, from a list of them or a mapping of those that move."""
    if isinstance(qubits, Mapping):
        if foreign := set(qubits).difference(own):
            raise ValueError(f"{foreign.pop()} is not a qubit of this model, so cannot move.")
        qubits = [qubits.get(qubit, qubit) for qubit in own]
    qubits = checked_qubits(qubits)
    if len(qubits) != len(own):
        raise ValueError(
            f"The model has {len(own)} qubits, but qubits lists {len(qubits)}. "
            "Give one for each, or take marginal() first."
        )
    return qubits


def truncated(
    terms: Terms, min_rate: float, max_weight: int | None, max_terms: int | None
) -> Terms:
    """Those of the terms, which come largest first, that keep to the limits."""
    wanted = terms.rates >= _checked_size("min_rate", min_rate)
    if max_weight is not None:
        wanted &= packed.weights(terms.paulis) <= checked_count(
            "max_weight", max_weight, at_least=0
        )
    if max_terms is not None:
        wanted &= wanted.cumsum() <= checked_count("max_terms", max_terms, at_least=0)
    return terms.take(wanted)


def checked_exponent(exponent: float) -> float:
    """How many times a noise is applied."""
    if isinstance(exponent, numbers.Real) and exponent < 0:
        raise ValueError(f"The power {exponent} of noise is not noise. Use inverse().")
    return _checked_size("The exponent", exponent)


def _checked_size(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be finite and not negative, not {value!r}.")
    return float(value)


def reported(terms: Terms, left_out: float) -> Terms:
    """A channel's terms, with a warning if it leaves out a noticeable probability."""
    if left_out > NOTICEABLE:
        warnings.warn(
            f"The channel lists only the likeliest products of errors. The others, of probability "
            f"{left_out:.2g} in all, are spread over its list to keep the fidelity. "
            "The Lindblad form needs no such list.",
            stacklevel=3,
        )
    return terms
