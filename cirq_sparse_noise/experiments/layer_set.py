"""All that a run on a whole circuit measures: its layers, a design for each, and the trials."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, Self

import cirq
import numpy as np

from cirq_sparse_noise._support import folders
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.deepening import warn_if_much_deeper
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.layering import cut_into_layers
from cirq_sparse_noise.devices.service import Service
from cirq_sparse_noise.experiments.builder import Builder
from cirq_sparse_noise.experiments.designs.builders import default_design
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.sequences import SequenceBuilder
from cirq_sparse_noise.experiments.setup import Setup
from cirq_sparse_noise.experiments.trial import PERIOD, PERIODIC, Trial, own_trial
from cirq_sparse_noise.experiments.trial_builder import TrialBuilder
from cirq_sparse_noise.experiments.trial_design import draw_trials
from cirq_sparse_noise.experiments.trial_links import linking_trials

# The fit holds a square matrix over some 18 rates a qubit for each layer: 0.6 GiB at this width.
MAX_QUBITS = 500


@dataclasses.dataclass(frozen=True)
class LayerSet(Setup):
    """Part i repeats layer i in the bases of `designs[i]`. The last part runs the trials.

    Attributes:
        order: The circuit's layers in order of time, as indices into `layers`.
        readout: The measurement of all the qubits that ends every circuit, with the user's tags.
        has_tags: False for a run from before manifest version 4, which left out the tags on
            measurements, resets and moments. It goes on without them.
    """

    qubits: tuple[cirq.Qid, ...]
    layers: tuple[Layer, ...]
    designs: tuple[Design, ...]
    trials: tuple[Trial, ...]
    order: tuple[int, ...]
    readout: Layer
    has_tags: bool = dataclasses.field(default=True, compare=False)

    @functools.cached_property
    def cycles(self) -> tuple[Cycle, ...]:
        """Each layer as a cycle."""
        return tuple(Cycle(layer.circuit(), self.qubits) for layer in self.layers)

    @property
    def trial_layers(self) -> tuple[Layer, ...]:
        """The layers that the trials refer to. They start with `layers`."""
        return self.layers

    @property
    def repeated(self) -> tuple[tuple[Design, Cycle], ...]:
        return tuple(zip(self.designs, self.cycles, strict=True))

    @property
    def part_count(self) -> int:
        return len(self.layers) + 1

    @property
    def description(self) -> str:
        count = len(self.layers)
        return f"on {len(self.qubits)} qubits, {count} layer{'s' if count > 1 else ''}"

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

    def builders(self, service: Service) -> list[Builder]:
        repeats = (
            SequenceBuilder(design, cycle, service=service, readout=self.readout)
            for design, cycle in self.repeated
        )
        return [*repeats, TrialBuilder(self.trials, self.trial_layers, self.readout, service)]

    def has_circuit(self, part: int, experiment: int, length: int, bits: int) -> bool:
        if part != len(self.layers):
            return super().has_circuit(part, experiment, length, bits)
        if experiment >= len(self.trials):
            return False
        trial = self.trials[experiment]
        if trial.kind in PERIODIC:
            return length > 0 and length % PERIOD == 0 and bits == len(self.qubits)
        return (length, bits) == (len(trial.layers), trial.bit_count(self.trial_layers))

    def pooled_with(self, other: Setup) -> Setup | None:
        if isinstance(other, LayerSet) and self.unlinked == other.unlinked:
            return max(self, other, key=lambda setup: len(setup.trials))
        return None

    def is_of(self, circuit: cirq.AbstractCircuit) -> bool:
        """Whether a circuit has these qubits, these layers in this order, and these detectors."""
        layered = cut_into_layers(circuit, known=self.layers)
        layers, readout = layered.layers, layered.full_readout
        if not self.has_tags:
            layers, readout = tuple(layer.untagged for layer in layers), readout.untagged
        in_order = tuple(self.layers[index] for index in self.order)
        given = layers, readout, own_trial(dataclasses.replace(layered, layers=layers))
        return (in_order, self.readout, self.own_trial) == given

    @functools.cached_property
    def stored(self) -> dict[str, Any]:
        return {"circuit": self._fields()}

    @classmethod
    def from_stored(cls, document: dict[str, Any]) -> LayerSet:
        """The inverse of `stored`."""
        return cls._without_trials(document["circuit"])._with_trials(document["circuit"])

    def _fields(self) -> dict[str, Any]:
        fields = {
            "layers": folders.to_plain_json("circuit", [cycle.circuit for cycle in self.cycles]),
            "designs": folders.to_plain_json("circuit", list(self.designs)),
            "trials": [trial.to_stored() for trial in self.trials],
            "order": list(self.order),
        }
        if self.has_tags:
            fields["readout"] = folders.to_plain_json("circuit", self.readout.circuit())
        return fields

    @staticmethod
    def _without_trials(stored: dict[str, Any]) -> LayerSet:
        layers = tuple(map(Layer.of, folders.from_plain_json(stored["layers"])))
        designs = tuple(folders.from_plain_json(stored["designs"]))
        if not all(isinstance(d, Design) for d in designs) or not 0 < len(designs) == len(layers):
            raise ValueError("it has not one design for each layer")
        qubits, order = designs[0].qubits, tuple(map(int, stored["order"]))
        readout = Layer(measured=qubits)
        if has_tags := "readout" in stored:
            readout = Layer.of(folders.from_plain_json(stored["readout"]))
        same_qubits = {readout.measured, *(design.qubits for design in designs)} == {qubits}
        if not same_qubits or set(order) != set(range(len(layers))):
            raise ValueError("its layers do not fit together")
        return LayerSet(qubits, layers, designs, (), order, readout, has_tags)

    def _with_trials(self, stored: dict[str, Any]) -> Self:
        n = len(self.qubits)
        trials = tuple(Trial.from_stored(t, self.trial_layers, n) for t in stored["trials"])
        if [trial.kind for trial in trials].count("empty") != 1:
            raise ValueError("it has no trial for preparation and readout")
        return dataclasses.replace(self, trials=trials)


def learnable_layers(circuit: cirq.AbstractCircuit) -> LayeredCircuit:
    """The user's circuit in layers, if its noise can be learned."""
    if (n := len(circuit.all_qubits())) > MAX_QUBITS:
        raise ValueError(
            f"circuit has {n:,} qubits, and the limit for a whole circuit is {MAX_QUBITS}. "
            "Learn its layers one at a time, with learn_noise(cycle=...)."
        )
    layered = cut_into_layers(circuit)
    if not layered.layers:
        raise ValueError(
            "circuit has no layer: no two-qubit gate, wait or mid-circuit measurement. For the "
            "noise of single-qubit gates alone, use learn_noise."
        )
    warn_if_much_deeper(layered)
    return layered


def draw_layer_set(layered: LayeredCircuit, device: cirq.Device | None) -> LayerSet:
    """Designs and trials for a circuit. They take no seed, so that any two of its runs merge."""
    qubits, layers, rng = layered.qubits, layered.distinct, np.random.default_rng(0)
    cycles = (Cycle(layer.circuit(), qubits) for layer in layers)
    designs = tuple(default_design(cycle, device, int(rng.integers(2**63))) for cycle in cycles)
    trials, own = draw_trials(layers, layered.order, qubits, rng), own_trial(layered)
    trials = (*trials, *filter(None, [own]), *linking_trials(layers, qubits, rng))
    return LayerSet(qubits, layers, designs, trials, layered.order, layered.full_readout)
