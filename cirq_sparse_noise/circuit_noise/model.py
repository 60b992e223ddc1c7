"""What every model of a circuit's noise has: its errors, their rates, and where they strike."""

from __future__ import annotations

import abc
import dataclasses
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.circuit_noise.stages import NoisyCircuit, StageErrors
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.pauli import packed


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CircuitModel(abc.ABC):
    """The errors of a twirled circuit of single-qubit moments and layers in turn.

    Preparation errors strike before the first moment, and readout errors after the last. A
    layer's errors strike after it, and include those of the single-qubit moment before it. A
    subclass says which layers it knows, and which of its terms strike in each.

    Attributes:
        qubits: Sorted. This is the order of the codes' columns.
        layers: The distinct layers in which errors were sought.
        codes: (terms, n), 0 to 3 for I, X, Y, Z. On a qubit that the layer measures, X is a flip of
            the state that is left, Z a flip of the record, and Y both.
        rates: (terms,), none negative.
        deviations: (draws, terms), random draws of the rates' error of estimation.
        tagged_readout: The final measurement that was learned, if it may have Google's tags.
    """

    qubits: tuple[cirq.Qid, ...]
    layers: tuple[Layer, ...]
    codes: np.ndarray
    rates: np.ndarray
    deviations: np.ndarray
    tagged_readout: Layer | None = None

    @property
    @abc.abstractmethod
    def preparation(self) -> StageErrors:
        """The flips of the initial state, on all the qubits."""

    @property
    @abc.abstractmethod
    def readout(self) -> StageErrors:
        """The flips just before the final measurement, on all the qubits."""

    @abc.abstractmethod
    def errors_in(self, layer: Layer) -> StageErrors:
        """The errors after a layer, on all the qubits, under the tags that it was learned with.

        Raises:
            ValueError: If its noise was not learned.
        """

    @abc.abstractmethod
    def origins(self, terms: np.ndarray) -> list[Any]:
        """What a table calls the source of each of some terms."""

    @abc.abstractmethod
    def _cut(
        self, circuit: cirq.AbstractCircuit, observed: Collection[cirq.Qid] | None
    ) -> LayeredCircuit:
        """The circuit in the layers that the model describes, for `noise_of`."""

    @abc.abstractmethod
    def _doubt_of_cut(
        self, circuit: cirq.AbstractCircuit, layered: LayeredCircuit, is_observed: bool
    ) -> str:
        """A warning if `twirled` would run the circuit in other layers than these, or ""."""

    def noise_of(
        self,
        circuit: cirq.AbstractCircuit,
        *,
        observed: Collection[cirq.Qid] | None = None,
        runs_as_cut: bool = False,
    ) -> NoisyCircuit:
        """Cuts a circuit into learned layers, and gives its errors stage by stage.

        Every use of the model starts here, so all of them take the same circuits.

        Args:
            circuit: The user's.
            observed: The qubits of observables that are to be measured on the final state, in place
                of the circuit's own readout. The result includes those that the model has.
            runs_as_cut: Whether the caller itself runs the result, and not the user the circuit.

        Raises:
            ValueError: As `layered`, or if the circuit has a qubit or a layer that was not learned.
        """
        layered = self._cut(circuit, observed)
        position = {qubit: i for i, qubit in enumerate(self.qubits)}
        if foreign := [qubit for qubit in layered.qubits if qubit not in position]:
            raise ValueError(
                f"circuit acts on {foreign[0]}, whose noise was not learned. Move it to some of "
                "noise.qubits, or learn the noise again with that qubit."
            )
        columns = [position[qubit] for qubit in layered.qubits]
        of_layer = {layer: self.errors_in(layer).on(columns) for layer in layered.distinct}
        preparation, readout = self.preparation.on(columns), self.readout.on(columns)
        if observed is None:
            readout.codes[:, [qubit not in layered.readout.qubits for qubit in layered.qubits]] = 0
        doubts = [] if runs_as_cut else [self._doubt_of_cut(circuit, layered, observed is not None)]
        for doubt in filter(None, [*doubts, *self._doubts_of_tags(layered, of_layer)]):
            warnings.warn(doubt, stacklevel=4)
        return NoisyCircuit(
            layered, [preparation, *map(of_layer.__getitem__, layered.layers), readout]
        )

    def final_measurement(self, qubits: Collection[cirq.Qid]) -> Layer:
        """The measurement of some of the qubits whose errors are those of `readout`."""
        learned, chosen = self.tagged_readout or Layer(), set(qubits)
        tags = tuple((qubit, own) for qubit, own in learned.measurement_tags if qubit in chosen)
        return dataclasses.replace(learned, measured=tuple(sorted(chosen)), measurement_tags=tags)

    def variance(self, gradient: np.ndarray) -> np.ndarray:
        """The variance (...) of `gradient @ rates`, for gradients (..., terms)."""
        return np.mean((gradient @ self.deviations.T) ** 2, axis=-1)

    @property
    def stored(self) -> dict[str, Any]:
        """Its errors and its final measurement, as lists and Cirq objects."""
        return {
            "paulis": packed.to_labels(self.codes),
            "rates": self.rates.tolist(),
            "readout": self.final_measurement(self.qubits).circuit(),
        }

    @staticmethod
    def _stored_fields(
        stored: Mapping[str, Any], qubits: tuple[cirq.Qid, ...], layers: tuple[Layer, ...]
    ) -> dict[str, Any]:
        """The inverse of `stored`, with no deviations. Raises ValueError if a field is unsound."""
        codes = packed.from_labels(stored["paulis"], len(qubits))
        rates = np.array(stored["rates"], float)
        if rates.shape != (len(codes),) or not (np.isfinite(rates) & (rates >= 0)).all():
            raise ValueError("It must have one finite rate, not negative, for each Pauli.")
        readout = Layer.of(stored["readout"]) if "readout" in stored else None
        if readout and readout.untagged != Layer(measured=qubits):
            raise ValueError("Its readout must measure all the qubits.")
        return {
            "qubits": qubits,
            "layers": layers,
            "codes": codes,
            "rates": rates,
            "deviations": np.zeros((1, len(rates))),
            "tagged_readout": readout,
        }

    def _stage(self, terms: np.ndarray, layer: Layer = Layer()) -> StageErrors:  # noqa: B008
        return StageErrors(layer, self.codes[terms], self.rates[terms], terms)

    def _doubts_of_tags(
        self, layered: LayeredCircuit, learned: Mapping[Layer, StageErrors]
    ) -> Iterator[str]:
        """A warning if the circuit has other tags of Google's than those that were learned."""
        retagged = [f"the layer {own!s:.200}" for own, s in learned.items() if own != s.layer]
        readout = Layer.written_as([layered.readout])
        if layered.readout and readout != self.final_measurement(readout.measured):
            retagged.append("the final measurement")
        if retagged:
            yield (
                f"The noise of {retagged[0]} was learned with other tags of Google's than this "
                "circuit has there. Tags choose the hardware's settings, so its noise may differ. "
                "Learn the noise again from a circuit with these tags."
            )
