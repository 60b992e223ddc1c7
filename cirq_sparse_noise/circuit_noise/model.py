"""One consistent model of a circuit's noise: its layers, preparation and readout, as arrays."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.circuit_noise.stages import NoisyCircuit, StageErrors
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.layering import cut_into_layers
from cirq_sparse_noise.pauli import packed


@dataclasses.dataclass(frozen=True, eq=False)
class CircuitModel:
    """The errors of a twirled circuit of single-qubit moments and layers in turn.

    Preparation errors strike before the first moment, and readout errors after the last. A
    layer's errors strike after it, and include those of the single-qubit moment before it.

    Attributes:
        qubits: Sorted. This is the order of the codes' columns.
        layers: The distinct layers.
        codes: (terms, n), 0 to 3 for I, X, Y, Z. On a qubit that the term's layer measures, X is
            a flip of the state that is left, Z a flip of the record, and Y both.
        edges: (len(layers) + 3,). Terms `edges[i]` to `edges[i + 1]` belong to layer i. Those of
            preparation follow the last layer's, and those of readout come last.
        rates: (terms,), none negative.
        deviations: (draws, terms), random draws of the rates' error of estimation.
        tagged_readout: The final measurement that was learned, if it may have Google's tags.
    """

    qubits: tuple[cirq.Qid, ...]
    layers: tuple[Layer, ...]
    codes: np.ndarray
    edges: np.ndarray
    rates: np.ndarray
    deviations: np.ndarray
    tagged_readout: Layer | None = None

    def noise_of(
        self, circuit: cirq.AbstractCircuit, *, observed: bool = False, runs_as_cut: bool = False
    ) -> NoisyCircuit:
        """Cuts a circuit into the learned layers, and gives its errors stage by stage.

        Every use of the model starts here, so all of them take the same circuits.

        Args:
            circuit: The user's.
            observed: Whether observables are to be measured on the final state, in place of the
                circuit's own readout. The result is then on all the model's qubits.
            runs_as_cut: Whether the caller itself runs the result, and not the user the circuit.

        Raises:
            ValueError: As `layered`, or if the circuit has a qubit or a layer that was not learned.
        """
        idle = self.qubits if observed else ()
        layered = cut_into_layers(
            circuit, known=self.layers, idle_qubits=idle, keep_final_state=observed
        )
        position = {qubit: i for i, qubit in enumerate(self.qubits)}
        if foreign := [qubit for qubit in layered.qubits if qubit not in position]:
            raise ValueError(
                f"circuit acts on {foreign[0]}, whose noise was not learned. "
                "Call learn_circuit_noise on a circuit that has it."
            )
        columns = [position[qubit] for qubit in layered.qubits]

        def errors(layer: Layer, span: slice) -> StageErrors:
            return StageErrors(layer, self.codes[span][:, columns], self.rates[span], span)

        learned = {layer: self._learned_as(layer) for layer in layered.distinct}
        of_layer = {layer: errors(own, self.span(own)) for layer, own in learned.items()}
        preparation, readout = errors(Layer(), self.preparation), errors(Layer(), self.readout)
        if not observed:
            readout.codes[:, [qubit not in layered.readout.qubits for qubit in layered.qubits]] = 0
        stages = [preparation, *(of_layer[layer] for layer in layered.layers), readout]
        for doubt in self._doubts(layered, learned, runs_as_cut):
            warnings.warn(doubt, stacklevel=4)
        return NoisyCircuit(layered, stages)

    def span(self, layer: Layer) -> slice:
        """Where the errors of one of `layers` stand among the terms."""
        return self._span(self._places[layer])

    @property
    def preparation(self) -> slice:
        """The span of the flips of the initial state."""
        return self._span(len(self.layers))

    @property
    def readout(self) -> slice:
        """The span of the flips just before the final measurement."""
        return self._span(len(self.layers) + 1)

    @property
    def final_measurement(self) -> Layer:
        """The measurement of all the qubits whose errors are those of `readout`."""
        return self.tagged_readout or Layer(measured=self.qubits)

    def variance(self, gradient: np.ndarray) -> np.ndarray:
        """The variance (...) of `gradient @ rates`, for gradients (..., terms)."""
        return np.mean((gradient @ self.deviations.T) ** 2, axis=-1)

    @property
    def stored(self) -> dict[str, Any]:
        """Its errors and its final measurement, as lists and Cirq objects."""
        return {
            "paulis": packed.to_labels(self.codes),
            "edges": self.edges.tolist(),
            "rates": self.rates.tolist(),
            "readout": self.final_measurement.circuit(),
        }

    @classmethod
    def from_stored(
        cls, stored: Mapping[str, Any], qubits: tuple[cirq.Qid, ...], layers: tuple[Layer, ...]
    ) -> CircuitModel:
        """The inverse of `stored`, with no deviations. Raises ValueError if a field is unsound."""
        codes = packed.from_labels(stored["paulis"], len(qubits))
        edges, rates = np.array(stored["edges"], np.intp), np.array(stored["rates"], float)
        if rates.shape != (len(codes),) or not (np.isfinite(rates) & (rates >= 0)).all():
            raise ValueError("It must have one finite rate, not negative, for each Pauli.")
        if (
            edges.shape != (len(layers) + 3,)
            or (edges[0], edges[-1]) != (0, len(rates))
            or (np.diff(edges) < 0).any()
        ):
            raise ValueError(
                "Its edges must share out the Paulis among the layers, preparation and readout."
            )
        readout = Layer.of(stored["readout"]) if "readout" in stored else None
        if readout and readout.untagged != Layer(measured=qubits):
            raise ValueError("Its readout must measure all the qubits.")
        return cls(qubits, layers, codes, edges, rates, np.zeros((1, len(rates))), readout)

    def _learned_as(self, layer: Layer) -> Layer:
        """The layer itself if it was learned, or else one that differs only in some tags."""
        if layer in self._places:
            return layer
        for learned in (layer.untagged, *self.layers):
            if learned in self._places and learned.untagged == layer.untagged:
                return learned
        raise ValueError(
            f"The noise of the layer {layer!s:.200} was not learned. Build the circuit from the "
            "moments in noise.layers, or call learn_circuit_noise on one that has this layer too."
        )

    def _doubts(
        self, layered: LayeredCircuit, learned: Mapping[Layer, Layer], runs_as_cut: bool
    ) -> Iterator[str]:
        """The reasons why the device may run a circuit otherwise than the model describes it."""
        if layered.is_repacked and not runs_as_cut:
            yield (
                f"The circuit's own layers were not all learned, so it was cut into "
                f"{len(layered.layers):,} that were. The result holds only if it runs that way: "
                "use csn.layered(circuit, layers=noise.layers) instead, here and on the device."
            )
        retagged = [f"the layer {layer!s:.200}" for layer, own in learned.items() if layer != own]
        if layered.readout and not self._is_learned_readout(Layer.written_as([layered.readout])):
            retagged.append("the final measurement")
        if retagged:
            yield (
                f"The noise of {retagged[0]} was learned with other tags of Google's than this "
                "circuit has there. Tags choose the hardware's settings, so its noise may differ. "
                "Call learn_circuit_noise on a circuit with these tags."
            )

    def _is_learned_readout(self, readout: Layer) -> bool:
        """Whether a final measurement of some qubits has the tags that they were learned with."""
        learned, measured = self.final_measurement, set(readout.measured)
        tags = tuple((qubit, own) for qubit, own in learned.measurement_tags if qubit in measured)
        return (readout.measurement_tags, readout.moment_tags) == (tags, learned.moment_tags)

    @functools.cached_property
    def _places(self) -> dict[Layer, int]:
        return {layer: place for place, layer in enumerate(self.layers)}

    def _span(self, place: int) -> slice:
        return slice(*self.edges[place : place + 2].tolist())
