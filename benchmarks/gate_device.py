"""A simulated device whose Pauli noise depends on the gates that run, with its exact values."""

from __future__ import annotations

import functools
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import networkx as nx
import numpy as np
import stim

import cirq_sparse_noise as csn
from cirq_sparse_noise.models.base import model_arrays, model_from_arrays


class Errors(NamedTuple):
    """Paulis (k, n) with rates (k,), which strike in the layers that have all of some gates.

    Attributes:
        idle: A qubit that the layer must also leave alone.
        early: Whether they strike before the layer.
    """

    codes: np.ndarray
    rates: np.ndarray
    gates: frozenset[cirq.Operation] = frozenset()
    idle: cirq.Qid | None = None
    early: bool = False


class GateDevice(cirq.Sampler):
    """Runs Clifford circuits of CZ layers. It adds up its own processor time in `seconds`."""

    def __init__(self, graph: nx.Graph, errors: list[Errors], readout: dict, seed: int) -> None:
        self.graph, self.errors, self.readout = graph, errors, readout
        self.qubits, self.seconds, self.circuits = sorted(graph), 0.0, 0
        self.gates = [cirq.CZ(*sorted(pair)) for pair in graph.edges]
        self._position = {qubit: i for i, qubit in enumerate(self.qubits)}
        self._rng = np.random.default_rng(seed)
        self.noise_after = functools.lru_cache(1024)(self._noise_after)
        self._sampler = functools.lru_cache(64)(self._sampler_for)

    def plant(self, error: cirq.PauliString, rate: float, *gates: Any, early: bool = False) -> None:
        """Adds one error. Call it before any circuit runs."""
        codes = np.array([error.dense(self.qubits).pauli_mask], np.uint8)
        self.errors.append(Errors(codes, np.array([rate]), frozenset(gates), early=early))

    def random_layer(self, rng: np.random.Generator) -> cirq.Moment:
        """Anything from one gate to as many as fit."""
        busy, gates = set(), []
        for gate in (self.gates[i] for i in rng.permutation(len(self.gates))):
            if busy.isdisjoint(gate.qubits):
                busy.update(gate.qubits)
                gates.append(gate)
        return cirq.Moment(gates[: rng.integers(len(gates)) + 1])

    def exact(self, circuit: cirq.Circuit, observable: cirq.PauliString) -> float:
        """The size of an observable that is ±1 without noise, after moments that alternate."""
        pauli = stim.PauliString(observable.dense(self.qubits).pauli_mask.tolist())
        value = np.prod([1 - sum(self.readout[qubit]) for qubit in observable])
        for moment in circuit[::-1]:
            if _is_layer(moment):
                value *= self.noise_after(moment).eigenvalues([_label(pauli)])[0]
            for op in moment:
                pauli = pauli.before(_tableau(op.gate), [self._position[q] for q in op.qubits])
        assert set(_label(pauli)) <= set("IZ"), "The circuit does not fix that observable."
        return float(value)

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> Sequence[cirq.Result]:
        start = time.process_time()
        layers = filter(_is_layer, {id(moment): moment for moment in program}.values())
        results = self._sampler(frozenset(layers)).run_sweep(program, params, repetitions)
        self.seconds, self.circuits = self.seconds + time.process_time() - start, self.circuits + 1
        return results

    def _sampler_for(self, layers: frozenset[cirq.Moment]) -> cirq.Sampler:
        placed = [self.noise_after(x).as_noise_model(after=x) for x in sorted(layers, key=repr)]
        nothing = csn.PauliLindbladModel({}, self.qubits)
        return csn.PauliNoiseSampler(placed or nothing, readout_error=self.readout, seed=self._rng)

    def _noise_after(self, layer: cirq.Moment) -> csn.PauliLindbladModel:
        gates, busy = frozenset(layer), layer.qubits
        striking = [own for own in self.errors if own.gates <= gates and own.idle not in busy]
        codes = [self._pushed(own.codes, layer) if own.early else own.codes for own in striking]
        rates = np.concatenate([own.rates for own in striking])
        return model_from_arrays(csn.PauliLindbladModel, np.vstack(codes), rates, self.qubits)

    def _pushed(self, codes: np.ndarray, layer: cirq.Moment) -> np.ndarray:
        text = "CZ " + " ".join(str(self._position[q]) for op in layer for q in op.qubits)
        return np.array(
            [list(stim.PauliString(row).after(stim.Circuit(text))) for row in codes.tolist()],
            np.uint8,
        )


def random_device(rows: int, columns: int, seed: int) -> GateDevice:
    """A grid with uneven rates: about 0.5% on a gate, 0.1% on an idle qubit and 2% in readout."""
    qubits, rng = cirq.GridQubit.rect(rows, columns), np.random.default_rng(seed)
    graph = nx.Graph((a, b) for a in qubits for b in qubits if a < b and a.is_adjacent(b))

    def on(own: Sequence[cirq.Qid]) -> tuple[np.ndarray, np.ndarray]:
        codes = np.zeros((4 ** len(own) - 1, len(qubits)), np.uint8)
        codes[:, [qubits.index(q) for q in own]] = list(np.ndindex(*[4] * len(own)))[1:]
        return codes, rng.lognormal(np.log(2.5e-4), 0.8, len(codes))

    errors = [Errors(*on(pair), frozenset([cirq.CZ(*pair)])) for pair in graph.edges]
    errors += [Errors(*on([qubit]), idle=qubit) for qubit in qubits]
    readout = {qubit: tuple(rng.uniform(0.005, 0.015) * np.array([1, 3])) for qubit in qubits}
    return GateDevice(graph, errors, readout, seed)


def willow_device(device: cirq.Device, seed: int) -> GateDevice:
    """The Pauli twirl of the virtual Willow's noise, gate by gate, and its readout errors."""
    qubits, layers = sorted(device.metadata.qubit_set), csn.cz_layers(device)
    errors, idle = [], {}
    # Every qubit is idle beside one of the first layer's first two gates.
    for layer in [*layers, *(cirq.Moment(gate) for gate in layers[0].operations[:2])]:
        codes, rates = model_arrays(csn.processor_noise("willow_pink", cycle=layer))
        for gate in layer if len(layer) > 1 else ():
            own = codes[:, [qubits.index(q) for q in gate.qubits]].any(axis=1)
            errors.append(Errors(codes[own], rates[own], frozenset([gate])))
        for qubit in sorted(set(qubits) - layer.qubits):
            own = codes[:, qubits.index(qubit)] > 0
            idle[qubit] = Errors(codes[own], rates[own], idle=qubit)
    readout = csn.processor_readout_error("willow_pink")
    return GateDevice(device.metadata.nx_graph, [*errors, *idle.values()], readout, seed)


def _is_layer(moment: cirq.Moment) -> bool:
    return moment.operations[0].gate == cirq.CZ if len(moment.operations[0].qubits) == 2 else False


def _label(pauli: stim.PauliString) -> str:
    return str(pauli)[1:].replace("_", "I")


@functools.cache
def _tableau(gate: cirq.Gate) -> stim.Tableau:
    return stim.Tableau.from_unitary_matrix(cirq.unitary(gate), endian="big")
