"""One circuit with a model's errors at each of its stages: preparation, each layer, and readout."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.propagation import X, Y, Z


class StageErrors(NamedTuple):
    """The k errors of preparation, of a layer or of the readout.

    Attributes:
        layer: The learned layer, or an empty one for preparation and readout.
        codes: (k, n), on the circuit's qubits, in the letters of `CircuitModel.codes`.
        rates: (k,).
        terms: (k,), where they stand in the model's `rates`.
    """

    layer: Layer
    codes: np.ndarray
    rates: np.ndarray
    terms: np.ndarray

    def on(self, columns: Sequence[int]) -> StageErrors:
        """Those that touch the qubits at some positions, as they act on these alone."""
        codes = self.codes[:, columns]
        kept = codes.any(axis=1)
        return StageErrors(self.layer, codes[kept], self.rates[kept], self.terms[kept])

    def striking(self) -> tuple[np.ndarray, np.ndarray]:
        """The codes and rates of those that can occur, and touch the circuit."""
        kept = (self.rates > 0) & self.codes.any(axis=1)
        return self.codes[kept], self.rates[kept]


class NoisyCircuit(NamedTuple):
    """A circuit in a model's layers, and its errors. Get one from `CircuitModel.noise_of`.

    Attributes:
        layered: The circuit.
        stages: The errors of preparation, of each layer in order of time, and of the readout.
            Every use of one layer has the same object.
    """

    layered: LayeredCircuit
    stages: list[StageErrors]


def chances(rates: np.ndarray) -> np.ndarray:
    """How likely errors of these Lindblad rates are to strike: (1 - exp(-2 * rate)) / 2."""
    return -np.expm1(-2 * rates) / 2


def on_records_and_state(
    codes: np.ndarray, layer: Layer, qubits: tuple[cirq.Qid, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """What a layer's errors (k, n) do: which records they flip, and their Paulis on the state."""
    records = np.zeros(codes.shape, bool)
    measured = layer.on(qubits).measured
    records[:, measured] = codes[:, measured] >= Y
    return records, codes ^ Z * records


def around_measurement(
    codes: np.ndarray, layer: Layer, qubits: tuple[cirq.Qid, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """A layer's errors (k, n) as plain Paulis before or after it, with the help of n more qubits.

    An error that flips a record must strike before the measurement, as an X. That also flips the
    state that is left, unless a reset follows. Where the error should leave the state otherwise,
    it flips that qubit's helper too. A CNOT from the helper then mends the state after the layer.

    Returns:
        Bool (k,): which errors strike before the layer. And codes (k, 2n), on the qubits and then
        on their helpers.
    """
    action, (records, on_state) = layer.on(qubits), on_records_and_state(codes, layer, qubits)
    is_early, collapsed = np.asarray(records.any(axis=1)), action.collapsed
    left_flipped = records.copy()
    left_flipped[:, action.reset] = False
    early, helpers = on_state.copy(), np.zeros_like(codes)
    early[:, collapsed] = X * records[:, collapsed]
    should_flip = np.isin(on_state[:, collapsed], (X, Y))
    helpers[:, collapsed] = X * (should_flip ^ left_flipped[:, collapsed])
    paulis = np.where(is_early[:, None], early, on_state)
    return is_early, np.hstack([paulis, helpers * is_early[:, None]])
