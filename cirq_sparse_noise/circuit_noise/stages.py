"""A model's errors at each stage of one circuit, cut down to that circuit's qubits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit


class Stage(NamedTuple):
    """The k errors of preparation, of a layer or of the readout.

    Attributes:
        layer: The layer, or None at the two ends.
        codes: (k, n), on the circuit's qubits, in the letters of `CircuitModel.codes`.
        rates: (k,).
        span: Where they stand in the model's `rates`.
    """

    layer: Layer | None
    codes: np.ndarray
    rates: np.ndarray
    span: slice

    def striking(self) -> tuple[np.ndarray, np.ndarray]:
        """The codes and rates of those that can occur, and touch the circuit."""
        kept = (self.rates > 0) & self.codes.any(axis=1)
        return self.codes[kept], self.rates[kept]


def stages(model: CircuitModel, form: LayeredCircuit) -> list[Stage]:
    """Preparation, each layer in order of time, and the readout: depth + 2 in all.

    Raises:
        ValueError: If the circuit has a qubit or a layer that was not learned.
    """
    position = {qubit: i for i, qubit in enumerate(model.qubits)}
    if foreign := [qubit for qubit in form.qubits if qubit not in position]:
        raise ValueError(
            f"circuit acts on {foreign[0]}, whose noise was not learned. "
            "Call learn_circuit_noise on a circuit that has it."
        )
    columns = [position[qubit] for qubit in form.qubits]

    def stage(layer: Layer | None, span: slice) -> Stage:
        return Stage(layer, model.codes[span][:, columns], model.rates[span], span)

    layers = {layer: stage(layer, model.span(layer)) for layer in form.distinct}
    preparation, readout = stage(None, model.preparation), stage(None, model.readout)
    readout.codes[:, [qubit not in form.readout.qubits for qubit in form.qubits]] = 0
    return [preparation, *(layers[layer] for layer in form.layers), readout]


def chances(rates: np.ndarray) -> np.ndarray:
    """How likely errors of these Lindblad rates are to strike."""
    return -np.expm1(-2 * rates) / 2
