"""The model of one circuit's noise, in which each distinct layer has errors of its own."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.stages import StageErrors
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.layering import cut_into_layers


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LayerModel(CircuitModel):
    """It knows only its `layers`, and sorts a circuit's gates into those.

    Attributes:
        edges: (len(layers) + 3,). Terms `edges[i]` to `edges[i + 1]` belong to layer i. Those of
            preparation follow the last layer's, and those of readout come last.
    """

    edges: np.ndarray

    @property
    def preparation(self) -> StageErrors:
        return self._stage(self._terms(len(self.layers)))

    @property
    def readout(self) -> StageErrors:
        return self._stage(self._terms(len(self.layers) + 1))

    def errors_in(self, layer: Layer) -> StageErrors:
        for learned in (layer, layer.untagged, *self.layers):
            if learned in self._places and learned.untagged == layer.untagged:
                return self._stage(self._terms(self._places[learned]), learned)
        raise ValueError(
            f"The noise of the layer {layer!s:.200} was not learned. Build the circuit from the "
            "moments in noise.layers, or call learn_circuit_noise on one that has this layer too. "
            "learn_device_noise gives one model for every layer."
        )

    @functools.cached_property
    def parts(self) -> np.ndarray:
        """(terms,): each term's layer as an index, or the next two for preparation and readout."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    def origins(self, terms: np.ndarray) -> list[Any]:
        names = [*range(len(self.layers)), "preparation", "readout"]
        return [names[part] for part in self.parts[terms]]

    @property
    def stored(self) -> dict[str, Any]:
        return super().stored | {"edges": self.edges.tolist()}

    @classmethod
    def from_stored(
        cls, stored: Mapping[str, Any], qubits: tuple[cirq.Qid, ...], layers: tuple[Layer, ...]
    ) -> LayerModel:
        """The inverse of `stored`, with no deviations. Raises ValueError if a field is unsound."""
        fields = cls._stored_fields(stored, qubits, layers)
        edges = np.array(stored["edges"], np.intp)
        if (
            edges.shape != (len(layers) + 3,)
            or (edges[0], edges[-1]) != (0, len(fields["rates"]))
            or (np.diff(edges) < 0).any()
        ):
            raise ValueError(
                "Its edges must share out the Paulis among the layers, preparation and readout."
            )
        return cls(edges=edges, **fields)

    def _cut(
        self, circuit: cirq.AbstractCircuit, observed: Collection[cirq.Qid] | None
    ) -> LayeredCircuit:
        # The layers were learned with a twirl on every qubit, and a mitigation runs them so too.
        idle = () if observed is None else self.qubits
        return cut_into_layers(
            circuit, known=self.layers, idle_qubits=idle, keep_final_state=observed is not None
        )

    def _doubt_of_cut(
        self, circuit: cirq.AbstractCircuit, layered: LayeredCircuit, is_observed: bool
    ) -> str:
        return layered.is_repacked * (
            "The layers that csn.twirled would run were not all learned, so the circuit was cut "
            f"into {len(layered.layers):,} that were. The result holds only if it runs that way: "
            "use csn.layered(circuit, layers=noise.layers) instead, here and on the device."
        )

    @functools.cached_property
    def _places(self) -> dict[Layer, int]:
        return {layer: place for place, layer in enumerate(self.layers)}

    def _terms(self, part: int) -> np.ndarray:
        return np.arange(*self.edges[part : part + 2])
