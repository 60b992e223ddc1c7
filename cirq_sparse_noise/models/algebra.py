"""What can be computed from a model, and the models that can be made from it."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import cirq
import numpy as np

from cirq_sparse_noise._support import arguments
from cirq_sparse_noise.models import conversion, statistics
from cirq_sparse_noise.models.core import ModelCore
from cirq_sparse_noise.models.inverse import PauliInverse
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms, difference, draw_strikes

if TYPE_CHECKING:
    from cirq_sparse_noise.models.channel import SparsePauliChannel
    from cirq_sparse_noise.models.lindblad import PauliLindbladModel

# An approximation is reported once it moves more probability than 10^9 shots would show.
_NOTICEABLE = 1e-9


class ModelAlgebra(ModelCore):
    """The operations on models that both forms share."""

    def eigenvalues(self, paulis: Iterable[str] | np.ndarray) -> np.ndarray:
        """The factor by which the noise shrinks each Pauli. It serves as a noiseless oracle.

        Args:
            paulis: Labels, or codes (k, n) with 0 to 3 for I, X, Y, Z.

        Returns:
            The k eigenvalues.
        """
        codes = statistics.checked_paulis(paulis, len(self._qubits))
        flipping = statistics.anticommuting_rates(self._terms, packed.pack(codes))
        return 1 - 2 * flipping if self._form == "channel" else np.exp(-2 * flipping)

    def correlation_matrix(self) -> np.ndarray:
        """(n, n): the correlation of "qubit i has an error" with "qubit j has an error".

        The diagonal is 1. A qubit that never or always errs is correlated with no other.
        """
        return statistics.correlation_matrix(self._codes, self._terms.rates, self._form)

    def sample_errors(self, count: int, *, seed: arguments.Seed = None) -> np.ndarray:
        """Draws the net error of so many strikes, as codes (count, n): 0 to 3 for I, X, Y, Z."""
        rng = arguments.generator(seed)
        counts = self._strike_counts(1, arguments.checked_count("count", count, at_least=0), rng)
        errors = draw_strikes(self._terms.paulis.T, self._strike_rates, counts, rng)
        return packed.unpack(errors.T, len(self._qubits))

    def marginal(self, qubits: Iterable[cirq.Qid]) -> Self:
        """The noise as seen on some of the qubits, in the order given. It is exact."""
        qubits, own = arguments.checked_qubits(qubits), set(self._qubits)
        if foreign := [qubit for qubit in qubits if qubit not in own]:
            raise ValueError(f"{foreign[0]} is not a qubit of this model. Choose from its .qubits.")
        return self._from_terms(self._terms_on(qubits), qubits)

    def with_qubits(self, qubits: Iterable[cirq.Qid] | Mapping[cirq.Qid, cirq.Qid]) -> Self:
        """The same noise on other qubits.

        Args:
            qubits: A new qubit for each of the model's, or a mapping of those that move.
        """
        if isinstance(qubits, Mapping):
            if foreign := set(qubits).difference(self._qubits):
                raise ValueError(f"{foreign.pop()} is not a qubit of this model, so cannot move.")
            qubits = [qubits.get(qubit, qubit) for qubit in self._qubits]
        qubits = arguments.checked_qubits(qubits)
        if len(qubits) != len(self._qubits):
            raise ValueError(
                f"The model has {len(self._qubits)} qubits, but qubits lists {len(qubits)}. "
                "Give one for each, or take marginal() first."
            )
        return self._from_terms(self._terms, qubits)

    def truncated(
        self,
        *,
        min_rate: float = 0.0,
        max_weight: int | None = None,
        max_terms: int | None = None,
        keep_fidelity: bool = False,
    ) -> Self:
        """The model without its small or heavy errors.

        Args:
            min_rate: The smallest rate to keep.
            max_weight: The most qubits that a kept error acts on.
            max_terms: The most errors to keep, largest first.
            keep_fidelity: Scale the kept rates up to make good those dropped. Otherwise they
                stay as they are, and the model gets quieter.
        """
        paulis, rates = self._terms
        wanted = rates >= _checked_size("min_rate", min_rate)
        if max_weight is not None:
            limit = arguments.checked_count("max_weight", max_weight, at_least=0)
            wanted &= packed.weights(paulis) <= limit
        if max_terms is not None:
            wanted &= wanted.cumsum() <= arguments.checked_count("max_terms", max_terms, at_least=0)
        kept = Terms(paulis[wanted], rates[wanted])
        if keep_fidelity and not wanted.all():
            if not wanted.any():
                raise ValueError("No error is left to keep the fidelity with. Truncate less.")
            if self._form == "channel":
                kept = conversion.scaled_to(kept, rates.sum())
            else:
                kept = conversion.scaled_to_fidelity(kept, self.fidelity)
        return self._from_terms(kept, self._qubits)

    def to_channel(self) -> SparsePauliChannel:
        """The noise as a `SparsePauliChannel` of the same fidelity.

        It is exact up to 16 independent terms. Past that it lists the 100,000 likeliest products
        of terms, spreads the probability of the others over its list, and warns how much that is.
        """
        from cirq_sparse_noise.models.channel import SparsePauliChannel

        if isinstance(self, SparsePauliChannel):
            return self
        terms = _reported(*conversion.lindblad_to_channel(self._terms))
        return SparsePauliChannel._from_terms(terms, self._qubits)

    def to_lindblad(self) -> PauliLindbladModel:
        """The noise as a `PauliLindbladModel` of the same fidelity.

        It is exact for a channel of up to 16 independent terms that independent errors can make.
        Otherwise it warns that it is approximate.

        Raises:
            ValueError: The channel has an eigenvalue of zero or less.
        """
        from cirq_sparse_noise.models.lindblad import PauliLindbladModel

        if isinstance(self, PauliLindbladModel):
            return self
        terms, dropped = conversion.channel_to_lindblad(self._terms)
        if dropped is None or dropped > _NOTICEABLE:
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

    def compose(self, other: ModelAlgebra) -> Any:
        """This noise and another, in either order, on the qubits of both.

        Two Lindblad models give a Lindblad model, exactly. Anything else gives a channel, with
        the limit and the warning of `to_channel`.
        """
        qubits = self._qubits_with(other)
        if self._form == other._form == "lindblad":
            both = zip(self._terms_on(qubits), other._terms_on(qubits), strict=True)
            return self._from_terms(Terms(*map(np.concatenate, both)), qubits)
        first, second = self.to_channel(), other.to_channel()
        product = conversion.compose_channels(first._terms_on(qubits), second._terms_on(qubits))
        return first._from_terms(_reported(*product), qubits)

    def __pow__(self, exponent: float) -> Self:
        """The noise applied so many times. A fraction is refused if it gives no valid channel."""
        if isinstance(exponent, numbers.Real) and exponent < 0:
            raise ValueError(f"The power {exponent} of noise is not noise. Use inverse().")
        exponent = _checked_size("The exponent", exponent)
        if self._form == "lindblad":
            terms = Terms(self._terms.paulis, exponent * self._terms.rates)
        else:
            terms = _reported(*conversion.channel_power(self._terms, exponent))
        return self._from_terms(terms, self._qubits)

    def distance(self, other: ModelAlgebra, *, metric: str = "total_variation") -> float:
        """How far this noise is from another. Qubits are matched by identity, not by position.

        Args:
            other: A model of either form.
            metric: "total_variation" between the two channels; "diamond", the diamond norm of
                their difference, which is twice that; or "rates", the summed differences of two
                models of one form. The first two have the limit and warning of `to_channel`.
        """
        arguments.checked_choice("metric", metric, ["total_variation", "diamond", "rates"])
        qubits = self._qubits_with(other)
        if metric == "rates" and self._form != other._form:
            raise ValueError("The rates of different forms do not compare. Convert one first.")
        pair = [self, other] if metric == "rates" else [self.to_channel(), other.to_channel()]
        gaps = difference(*(model._terms_on(qubits) for model in pair)).rates
        if metric == "rates":
            return float(np.abs(gaps).sum())
        diamond = float(np.abs(gaps).sum() + abs(gaps.sum()))
        return diamond if metric == "diamond" else diamond / 2

    def inverse(self) -> PauliInverse:
        """The signed mixture of Paulis that undoes the noise, for error cancellation.

        Raises:
            ValueError: The channel has no inverse, or is both wide and of fidelity at most 1/2.
        """
        return PauliInverse(self)

    def _qubits_with(self, other: object) -> tuple[cirq.Qid, ...]:
        if not isinstance(other, ModelAlgebra):
            raise TypeError(
                f"Expected a SparsePauliChannel or PauliLindbladModel, not {type(other).__name__}. "
                "From an estimate, take .model."
            )
        return tuple(dict.fromkeys(self._qubits + other._qubits))

    def _terms_on(self, qubits: tuple[cirq.Qid, ...]) -> Terms:
        """The terms, unmerged, with qubits dropped, reordered or added as idle."""
        if qubits == self._qubits:
            return self._terms
        index = {qubit: i for i, qubit in enumerate(self._qubits)}
        codes = np.pad(self._codes, [(0, 0), (0, 1)])[:, [index.get(q, -1) for q in qubits]]
        return Terms(packed.pack(codes), self._terms.rates)


def _checked_size(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be finite and not negative, not {value!r}.")
    return float(value)


def _reported(terms: Terms, left_out: float) -> Terms:
    if left_out > _NOTICEABLE:
        warnings.warn(
            f"The channel lists only the likeliest products of errors. The others, of probability "
            f"{left_out:.2g} in all, are spread over its list to keep the fidelity. "
            "The Lindblad form needs no such list.",
            stacklevel=3,
        )
    return terms
