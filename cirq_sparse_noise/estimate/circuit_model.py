"""One consistent model of a circuit's noise: its layers, preparation and readout, as arrays."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import cirq
import numpy as np

from cirq_sparse_noise.circuits.layer import Layer


class Errors(NamedTuple):
    """The k independent errors of one layer, of preparation, or of readout.

    Attributes:
        paulis: Codes (k, n) of what strikes the state. On a qubit that the layer measures or
            resets this is I or X, and in preparation and readout it is so on every qubit.
        records: Bool (k, n): the measured qubits whose record is flipped with it.
        rates: Lindblad rates (k,), none negative. Rate r strikes with chance (1 - exp(-2r)) / 2.
        span: Where they stand in the model's `rates`.
    """

    paulis: np.ndarray
    records: np.ndarray
    rates: np.ndarray
    span: slice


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

    def errors(self, layer: Layer) -> Errors:
        """The errors of a layer. Raises ValueError if it was not learned."""
        if layer not in self._places:
            raise ValueError(
                f"The noise of the layer {layer!s:.200} was not learned. Build the circuit from "
                "the layers in noise.layers, as csn.layered(circuit, layers=noise.layers) tries "
                "to, or call learn_circuit_noise on one that has this too."
            )
        return self._parts[self._places[layer]]

    @property
    def preparation(self) -> Errors:
        """The flips of the initial state."""
        return self._parts[-2]

    @property
    def readout(self) -> Errors:
        """The flips just before the final measurement."""
        return self._parts[-1]

    def variance(self, gradient: np.ndarray) -> np.ndarray:
        """The variance (...) of `gradient @ rates`, for gradients (..., terms)."""
        return np.mean((gradient @ self.deviations.T) ** 2, axis=-1)

    @functools.cached_property
    def _places(self) -> dict[Layer, int]:
        return {layer: place for place, layer in enumerate(self.layers)}

    @functools.cached_property
    def _parts(self) -> list[Errors]:
        parts = []
        for place, measured in enumerate([*(layer.measured for layer in self.layers), (), ()]):
            span, watched = slice(*self.edges[place : place + 2].tolist()), set(measured)
            records = (self.codes[span] >= 2) & np.array([q in watched for q in self.qubits])
            paulis = self.codes[span] ^ records * np.uint8(3)
            parts.append(Errors(paulis, records, self.rates[span], span))
        return parts
