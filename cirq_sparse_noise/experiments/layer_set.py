"""All that a run on a whole circuit measures: its layers, a design for each, and the trials."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support import folders
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.layering import split
from cirq_sparse_noise.experiments.designs.builders import default_design
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.trial import Trial, own_trial
from cirq_sparse_noise.experiments.trial_design import draw_trials
from cirq_sparse_noise.experiments.trial_links import linking_trials

# The fit holds a square matrix over some 18 rates a qubit for each layer: 0.6 GiB at this width.
MAX_QUBITS = 500


@dataclasses.dataclass(frozen=True)
class LayerSet:
    """The circuits of layer i repeat it in the bases of `designs[i]`. The trials count as one
    further layer, whose experiments they are."""

    qubits: tuple[cirq.Qid, ...]
    layers: tuple[Layer, ...]
    designs: tuple[Design, ...]
    trials: tuple[Trial, ...]
    order: tuple[int, ...]

    @functools.cached_property
    def cycles(self) -> tuple[Cycle, ...]:
        """Each layer as a cycle."""
        return tuple(_cycle(layer, self.qubits) for layer in self.layers)

    @property
    def empty_trial(self) -> int:
        """The place of the trial that has no layer."""
        return [trial.kind for trial in self.trials].index("empty")

    @property
    def own_trial(self) -> Trial | None:
        """The user's circuit, if it is Clifford and has detectors."""
        return next((trial for trial in self.trials if trial.kind == "own"), None)

    @property
    def unlinked(self) -> LayerSet:
        """The set without its linking trials, which come last, and which older runs lack."""
        trials = tuple(trial for trial in self.trials if trial.kind != "linking")
        return dataclasses.replace(self, trials=trials)

    def is_of(self, form: LayeredCircuit) -> bool:
        """Whether a circuit has these qubits, these layers in this order, and these detectors."""
        given = form.qubits, form.distinct, _order(form), own_trial(form)
        return (self.qubits, self.layers, self.order, self.own_trial) == given

    @functools.cached_property
    def stored(self) -> dict[str, Any]:
        """The set as plain JSON."""
        return {
            "layers": folders.to_plain_json("circuit", [cycle.circuit for cycle in self.cycles]),
            "designs": folders.to_plain_json("circuit", list(self.designs)),
            "trials": [trial.to_stored() for trial in self.trials],
            "order": list(self.order),
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> LayerSet:
        """The inverse of `stored`."""
        layers = tuple(map(Layer.of, folders.from_plain_json(stored["layers"])))
        designs = tuple(folders.from_plain_json(stored["designs"]))
        if not all(isinstance(d, Design) for d in designs) or not 0 < len(designs) == len(layers):
            raise ValueError("it has not one design for each layer")
        qubits, order = designs[0].qubits, tuple(map(int, stored["order"]))
        if any(d.qubits != qubits for d in designs) or set(order) != set(range(len(layers))):
            raise ValueError("its layers do not fit together")
        trials = tuple(Trial.from_stored(t, layers, len(qubits)) for t in stored["trials"])
        if [trial.kind for trial in trials].count("empty") != 1:
            raise ValueError("it has no trial for preparation and readout")
        return cls(qubits, layers, designs, trials, order)


def checked_form(circuit: cirq.AbstractCircuit) -> LayeredCircuit:
    """The user's circuit in layers, if its noise can be learned."""
    if (n := len(circuit.all_qubits())) > MAX_QUBITS:
        raise ValueError(
            f"circuit has {n:,} qubits, and the limit for a whole circuit is {MAX_QUBITS}. "
            "Learn its layers one at a time, with learn_noise(cycle=...)."
        )
    form = split(circuit)
    if not form.layers:
        raise ValueError(
            "circuit has no layer: no two-qubit gate, wait or mid-circuit measurement. For the "
            "noise of single-qubit gates alone, use learn_noise."
        )
    return form


def draw_layer_set(form: LayeredCircuit, device: cirq.Device | None) -> LayerSet:
    """Designs and trials for a circuit. They take no seed, so that any two of its runs merge."""
    qubits, layers, order, rng = form.qubits, form.distinct, _order(form), np.random.default_rng(0)
    designs = tuple(
        default_design(_cycle(layer, qubits), device, int(rng.integers(2**63))) for layer in layers
    )
    trials, own = draw_trials(layers, order, qubits, rng), own_trial(form)
    trials = (*trials, *filter(None, [own]), *linking_trials(layers, qubits, rng))
    return LayerSet(qubits, layers, designs, trials, order)


def _cycle(layer: Layer, qubits: tuple[cirq.Qid, ...]) -> Cycle:
    return Cycle(cirq.Circuit(layer.moments()), qubits)


def _order(form: LayeredCircuit) -> tuple[int, ...]:
    return tuple(map({layer: i for i, layer in enumerate(form.distinct)}.__getitem__, form.layers))
