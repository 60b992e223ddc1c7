"""The inverse of a model, for probabilistic error cancellation."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from cirq_sparse_noise._support.arguments import Seed, checked_count, generator
from cirq_sparse_noise.models import conversion
from cirq_sparse_noise.models.labelled import Labelled
from cirq_sparse_noise.models.protocol import Noise
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import PauliGroup, Terms, draw_strikes, with_identity

# An eigenvalue this small is zero to within rounding.
_SINGULAR = 1e-12


class PauliInverse:
    """A signed mixture of Paulis that undoes a model. Get one from `model.inverse()`.

    Apply a Pauli from `sample` beside the noise and multiply the measured value by its weight:
    the mean is then free of the noise, at any width.
    """

    def __init__(self, model: Noise) -> None:
        self._model = model
        self._group = PauliGroup.spanning(model._terms.paulis, conversion.EXACT_RANK)
        self._listed = model._form == "channel" and self._group is not None
        if model._form == "lindblad":
            self._gamma = float(np.exp(2 * model._terms.rates.sum()))
        elif self._listed:
            self._gamma = float(np.abs(self._expansion.rates).sum())
        elif model.fidelity > 0.5:
            self._gamma = 1 / (2 * model.fidelity - 1)
        else:
            raise ValueError(
                f"A channel of over {conversion.EXACT_RANK} independent terms is inverted by a "
                f"series that needs a fidelity above 1/2, not {model.fidelity:.3g}. "
                "Use to_lindblad() or marginal() first."
            )

    @property
    def gamma(self) -> float:
        """The size of every weight from `sample`. For a Lindblad model, exp(2 * summed rates)."""
        return self._gamma

    @property
    def sampling_overhead(self) -> float:
        """The factor by which one cancellation multiplies the shots needed: gamma squared."""
        return self._gamma * self._gamma

    @property
    def quasi_probabilities(self) -> Mapping[str, float]:
        """The signed weight of each Pauli by label, the identity included. They sum to 1.

        Raises:
            ValueError: The model has over 16 independent terms, so there are too many to list.
        """
        paulis, weights = self._expansion
        return Labelled.of(packed.unpack(paulis, len(self._model.qubits)), weights)

    @functools.cached_property
    def _expansion(self) -> Terms:
        if self._group is None:
            raise ValueError(
                f"This inverse has over {2**conversion.EXACT_RANK:,} quasi-probabilities, too "
                "many to list. Draw from them with sample(), or invert a marginal()."
            )
        rates = self._model._terms.rates
        spectrum = conversion.log_eigenvalues(self._group, rates)
        if self._model._form == "lindblad":
            spectrum = np.expm1(-spectrum)
        elif np.abs(1 + spectrum).min() < _SINGULAR:
            raise ValueError("This channel has an eigenvalue of zero, so it has no inverse.")
        else:
            spectrum = -spectrum / (1 + spectrum)
        terms = conversion.rates_from_spectrum(self._group, spectrum, -rates)
        return with_identity(terms, 1 - terms.rates.sum())

    def sample(self, count: int, *, seed: Seed = None) -> tuple[np.ndarray, np.ndarray]:
        """Draws Paulis to apply.

        Args:
            count: How many.
            seed: An int or a NumPy Generator.

        Returns:
            Codes (count, n), with 0 to 3 for I, X, Y, Z, and weights (count,) of +gamma or -gamma.
        """
        count, rng, model = checked_count("count", count, at_least=0), generator(seed), self._model
        if self._listed:
            paulis, weights = self._expansion
            chosen = rng.choice(len(weights), count, p=np.abs(weights) / self._gamma)
            drawn, signs = paulis[chosen], np.sign(weights[chosen])
        else:
            # Both are series in the errors: exp(-L), and 1 / (F + E) = sum_k (-E)^k / F^(k + 1).
            if model._form == "lindblad":
                orders = model._strike_counts(1, count, rng)
            else:
                orders = rng.geometric(2 - 1 / model.fidelity, count) - 1
            drawn = draw_strikes(model._terms.paulis.T, model._strike_rates, orders, rng).T
            signs = 1 - 2 * (orders & 1)
        return packed.unpack(drawn, len(model.qubits)), self._gamma * signs

    def __repr__(self) -> str:
        return f"{self._model!r}.inverse()"

    def __str__(self) -> str:
        return f"PauliInverse: gamma {self.gamma:.6g}, overhead {self.sampling_overhead:.6g}"

    def _repr_html_(self) -> str:
        return f"<p>{self}</p>"
