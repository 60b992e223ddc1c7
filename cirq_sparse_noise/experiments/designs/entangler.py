"""The part of a basis change that follows its first single-qubit layer."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import stim

from cirq_sparse_noise.circuits.cliffords import EXPONENTS, codes_of
from cirq_sparse_noise.circuits.stim_text import cliffords_text, line


class Entangler:
    """A Clifford on n qubits, as layers. Many bases may share one.

    Attributes:
        n: The number of qubits.
        layers: Each is either (k, 2) positions of disjoint pairs, which take a CZ, or (n,)
            indices of single-qubit Cliffords. A product basis has none.
    """

    def __init__(self, n: int, layers: Iterable[Any] = ()) -> None:
        self.n = n
        self.layers = tuple(_checked_layer(layer, n) for layer in layers)
        self._key = (n, *((layer.ndim, layer.tobytes()) for layer in self.layers))

    def as_lists(self) -> list[Any]:
        """The layers as plain lists, which the constructor takes back."""
        return [layer.tolist() for layer in self.layers]

    @functools.cached_property
    def _circuit(self) -> stim.Circuit:
        lines = [f"I {self.n - 1}"]
        for layer in self.layers:
            if layer.ndim == 2:
                lines.append(line("CZ", layer.ravel().tolist()))
            else:
                lines += cliffords_text(layer[layer > 0], np.flatnonzero(layer))
        return stim.Circuit("\n".join(lines))

    @functools.cached_property
    def tableau(self) -> stim.Tableau:
        """The Clifford, signs included."""
        return stim.Tableau.from_circuit(self._circuit)

    def pulled_back(self, pauli: np.ndarray) -> np.ndarray:
        """The codes (n,) of E† P E: the Pauli that, before the layers, acts as P after them."""
        if not self.layers:
            return pauli
        string = stim.PauliString.from_numpy(xs=(pauli == 1) | (pauli == 2), zs=pauli >= 2)
        return codes_of(string.before(self._circuit))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Entangler) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Entangler, (self.n, self.layers)


def _checked_layer(layer: Any, n: int) -> np.ndarray:
    array = np.array(layer)
    if array.size and array.dtype.kind in "iu" and array.min() >= 0:
        rotations = array.shape == (n,) and array.max() < len(EXPONENTS)
        pairs = array.shape[1:] == (2,) and array.max() < n
        if rotations or (pairs and len(np.unique(array)) == array.size):
            array = array.astype(np.int32)
            array.flags.writeable = False
            return array
    raise ValueError(
        f"{layer!r:.80} is not a layer on {n} qubits. Give disjoint pairs of positions for CZ "
        f"gates, or for each qubit the index of a Clifford, below {len(EXPONENTS)}."
    )
