"""Everything that a whole circuit's result holds, and its stored form."""

from __future__ import annotations

import base64
import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise._support.levels import FALSE_SHARE
from cirq_sparse_noise.circuit_noise.detector_ranking import detector_table
from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.experiments.trial import Trial
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate

# Version 2 adds `readout`, the final measurement with its tags.
FORMAT_VERSION = 2

Model = TypeVar("Model", bound=CircuitModel, covariant=True)


@dataclass(frozen=True)
class SelfCheck:
    """How well the model predicts circuits of several layers whose shots the fit never saw.

    Attributes:
        circuits: The number of such circuits, each of which ran under several twirls.
        observables: The parities measured after them, whose values are 1 without noise.
        error: How far the noise moved those values, on average.
        miss: The root mean square of the measured values less the predicted ones.
        expected: What `miss` would be from the uncertainty of both alone.
        p_value: The chance of missing by so much if the model is right.
    """

    circuits: int
    observables: int
    error: float
    miss: float
    expected: float
    p_value: float

    @property
    def passed(self) -> bool:
        """Whether `p_value` is at least 0.01."""
        return self.p_value >= FALSE_SHARE


@dataclass(frozen=True, eq=False)
class CircuitFindings(Generic[Model]):
    """The contents of a `CircuitNoise`, whose attributes describe most of them.

    Attributes:
        order: The layers of the circuit that was learned, as indices, in order of time.
        estimates: One for each layer.
        own: That circuit with its detectors, if it is Clifford and has some.
    """

    model: Model
    order: tuple[int, ...]
    estimates: tuple[NoiseEstimate, ...]
    shots: int
    self_check: SelfCheck | None
    warnings: tuple[str, ...]
    own: Trial | None = None

    @functools.cached_property
    def own_detectors(self) -> pd.DataFrame:
        """The errors ranked by what they do to the detectors of `own`, which must be there."""
        assert self.own is not None
        circuit = self.own.circuit(self.model.layers, self.model.qubits)
        return detector_table(self.model, circuit, self.own.detectors, self.own.observables)


def to_stored(findings: CircuitFindings, version: int) -> dict[str, Any]:
    """The findings as lists, numbers, text and Cirq objects."""
    model, check = findings.model, findings.self_check
    return {
        "version": version,
        "estimates": list(findings.estimates),
        "order": list(findings.order),
        "shots": int(findings.shots),
        **model.stored,
        "deviations": base64.b64encode(model.deviations.astype("<f4").tobytes()).decode(),
        "self_check": check and dataclasses.asdict(check),
        "warnings": list(findings.warnings),
        "own": findings.own and findings.own.to_stored(),
    }


def from_stored(
    stored: Mapping[str, Any], read_model: Callable[..., Model]
) -> CircuitFindings[Model]:
    """The inverse of `to_stored`, given the model's `from_stored`. Call it within `reading`."""
    estimates, order = tuple(stored["estimates"]), tuple(map(int, stored["order"]))
    if not estimates or not all(isinstance(e, NoiseEstimate) for e in estimates):
        raise ValueError("It must have a NoiseEstimate for each layer.")
    qubits = estimates[0].qubits
    layers = tuple(Layer.of(estimate.cycle or cirq.Circuit()) for estimate in estimates)
    if any(e.qubits != qubits for e in estimates) or set(order) != set(range(len(set(layers)))):
        raise ValueError("Its layers do not fit together.")
    model = read_model(stored, qubits, layers)
    stages = [model.preparation, *map(model.errors_in, layers), model.readout]
    if not all(len(stage.terms) for stage in stages):
        raise ValueError("It must give Paulis to each layer, preparation and readout.")
    draws = np.frombuffer(base64.b64decode(stored["deviations"], validate=True), "<f4")
    if not len(draws) or not np.isfinite(draws).all():
        raise ValueError("Its deviations must be finite.")
    if (check := stored["self_check"]) is not None:
        counts = {name: int(check[name]) for name in ("circuits", "observables")}
        check = SelfCheck(**{name: float(value) for name, value in check.items()} | counts)  # type: ignore[arg-type]
    return CircuitFindings(
        model=dataclasses.replace(model, deviations=draws.reshape(-1, len(model.rates))),
        order=order,
        estimates=estimates,
        shots=int(stored["shots"]),
        self_check=check,
        warnings=tuple(map(str, stored["warnings"])),
        own=stored["own"] and Trial.from_stored(stored["own"], layers, len(qubits)),
    )
