"""One consistent model of a circuit's noise: its layers, preparation and readout, as arrays."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import cirq
import numpy as np

from cirq_sparse_noise.circuits.layer import Layer


@dataclass(frozen=True, eq=False)
class CircuitModel:
    """The errors of a twirled circuit of single-qubit moments and layers in turn.

    Preparation errors strike before the first moment, and readout errors after the last. A
    layer's errors strike after it, and include those of the single-qubit moment before it.

    Attributes:
        qubits: In the order of the codes' columns.
        layers: The distinct layers.
        codes: (terms, n), 0 to 3 for I, X, Y, Z. On a qubit that the term's layer measures, X is
            a flip of the state that is left, Z a flip of the record, and Y both.
        edges: (len(layers) + 3,). Terms `edges[i]` to `edges[i + 1]` belong to layer i. Those of
            preparation follow the last layer's, and those of readout come last.
        rates: (terms,), none negative.
        deviations: (draws, terms), random draws of the rates' error of estimation.
    """

    qubits: tuple[cirq.Qid, ...]
    layers: tuple[Layer, ...]
    codes: np.ndarray
    edges: np.ndarray
    rates: np.ndarray
    deviations: np.ndarray

    def span(self, layer: Layer) -> slice:
        """Where a layer's errors stand among the terms. Raises ValueError if it was not learned."""
        if layer not in self._places:
            raise ValueError(
                f"The noise of the layer {layer!s:.200} was not learned. Build the circuit from "
                "the layers in noise.layers, as csn.layered(circuit, layers=noise.layers) tries "
                "to, or call learn_circuit_noise on one that has this too."
            )
        return self._span(self._places[layer])

    @property
    def preparation(self) -> slice:
        """The span of the flips of the initial state."""
        return self._span(len(self.layers))

    @property
    def readout(self) -> slice:
        """The span of the flips just before the final measurement."""
        return self._span(len(self.layers) + 1)

    def variance(self, gradient: np.ndarray) -> np.ndarray:
        """The variance (...) of `gradient @ rates`, for gradients (..., terms)."""
        return np.mean((gradient @ self.deviations.T) ** 2, axis=-1)

    @functools.cached_property
    def _places(self) -> dict[Layer, int]:
        return {layer: place for place, layer in enumerate(self.layers)}

    def _span(self, place: int) -> slice:
        return slice(*self.edges[place : place + 2].tolist())
