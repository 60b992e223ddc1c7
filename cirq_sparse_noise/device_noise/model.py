"""The model of a whole device: each error, with the conditions under which it strikes.

A layer's noise is the sum of the errors whose conditions it meets. The gauge, the one parameter per
qubit that no experiment can measure, moves error only among the Paulis of one operation, and
between preparation and readout. So that sum is in one gauge, whichever operations run together.
"""

from __future__ import annotations

import dataclasses
import enum
import functools
from collections.abc import Collection, Mapping
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.stages import StageErrors
from cirq_sparse_noise.circuits.device_operations import PREPARATION, READOUT, DeviceOperations
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.layering import cut_into_layers


class Source(enum.IntEnum):
    """How an error came into the model. Stored models hold these numbers.

    Attributes:
        SPAM: It is a flip in preparation or readout.
        OWN: It is on the qubits of the one operation that causes it.
        IDLE: It is on one qubit, and strikes when that has nothing to do.
        TRACED: It is crosstalk, which was found and then traced to its cause.
        POOLED: It is crosstalk that is alike all over the device. It has the mean rate of all the
            errors of its sort, whose sum was measured.
    """

    SPAM, OWN, IDLE, TRACED, POOLED = range(5)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class DeviceModel(CircuitModel):
    """It knows every layer of its operations, and leaves a circuit's gates in their own moments.

    Attributes:
        operations: What it covers.
        causes: (terms, 2), sorted: the numbers of the two conditions under which each error
            strikes. A single condition stands twice.
        is_early: (terms,) bool: whether it strikes before the layer, whose gates then spread it.
        sources: (terms,), each one's `Source`.
        confidence: (terms,), the posterior probability that a traced error has the right cause. It
            is 1 for the other errors.
        floor: The rate under which a gate's error on one neighbour may well be missed.
    """

    operations: DeviceOperations
    causes: np.ndarray
    is_early: np.ndarray
    sources: np.ndarray
    confidence: np.ndarray
    floor: float = 0.0

    @functools.cached_property
    def preparation(self) -> StageErrors:  # type: ignore[override]
        return self._stage(np.flatnonzero(self.causes[:, 0] == PREPARATION))

    @functools.cached_property
    def readout(self) -> StageErrors:  # type: ignore[override]
        return self._stage(np.flatnonzero(self.causes[:, 0] == READOUT))

    def errors_in(self, layer: Layer) -> StageErrors:
        running = self.operations.running(layer)
        terms = np.flatnonzero(self.operations.met_by(running)[self.causes].all(axis=1))
        stage = self._stage(terms, self.operations.layer(running))
        if (is_early := self.is_early[terms]).any():
            stage.codes[is_early] = layer.on(self.qubits).push(stage.codes[is_early])
        return stage

    def origins(self, terms: np.ndarray) -> list[Any]:
        conditions = self.operations.conditions
        causes = (dict.fromkeys(cause) for cause in self.causes[terms].tolist())
        return [" with ".join(conditions[number].name for number in cause) for cause in causes]

    @property
    def stored(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        return super().stored | self.operations.stored | arrays | {"floor": self.floor}

    @classmethod
    def from_stored(
        cls, stored: Mapping[str, Any], qubits: tuple[cirq.Qid, ...], layers: tuple[Layer, ...]
    ) -> DeviceModel:
        """The inverse of `stored`, with no deviations. Raises ValueError if a field is unsound."""
        fields = cls._stored_fields(stored, qubits, layers)
        arrays: dict[str, Any] = {
            name: np.array(stored[name], dtype) for name, dtype in _ARRAYS.items()
        }
        fields["floor"] = float(stored["floor"])
        model = cls(operations=DeviceOperations.from_stored(stored, qubits), **fields, **arrays)
        count = len(model.rates)
        if [array.shape for array in arrays.values()] != [(count, 2), *[(count,)] * 3]:
            raise ValueError(f"It must have {', '.join(_ARRAYS)} for each Pauli.")
        if not (
            np.isin(model.causes, range(len(model.operations.conditions))).all()
            and np.isin(model.sources, list(Source)).all()
            and (np.abs(model.confidence - 0.5) <= 0.5).all()
        ):
            raise ValueError("One of its causes, sources or confidences is out of range.")
        return model

    def _cut(
        self, circuit: cirq.AbstractCircuit, observed: Collection[cirq.Qid] | None
    ) -> LayeredCircuit:
        idle = set(observed or ()).intersection(self.qubits)
        return cut_into_layers(
            circuit, idle_qubits=idle, keep_final_state=observed is not None, keep_depth=True
        )

    def _doubt_of_cut(
        self, circuit: cirq.AbstractCircuit, layered: LayeredCircuit, is_observed: bool
    ) -> str:
        # A simulation stands by itself, but a prediction is there to be compared with a run.
        if not is_observed:
            return ""
        return layered.is_repacked * (
            f"The circuit was taken at its own depth, in {len(layered.layers):,} layers. By "
            "default csn.twirled sorts its gates into others, which have other noise. Run "
            "csn.twirled(circuit, keep_depth=True), or predict and run csn.layered(circuit)."
        )


_ARRAYS = {"causes": np.intp, "is_early": bool, "sources": np.intp, "confidence": float}
