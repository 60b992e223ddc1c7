"""Trials: Clifford circuits of a circuit's layers, which see how each orbit's rate is split.

Repeating a layer shows only the totals of its orbits. A trial starts and ends in a product basis,
so that its only errors are those of preparation, its layers and readout. A circuit has six kinds:

empty:    no layer, for preparation and readout alone.
single:   one layer, which takes Paulis to others of another weight.
repeated: one layer many times, with single-qubit Cliffords between that amplify some splits.
linking:  two layers in turn, many times, which amplifies how their remaining splits differ.
check:    several layers in turn. These are never fitted, and test the model's predictions.
own:      the user's circuit, if it is Clifford and has detectors. It too is only predicted.

A device has three more, in place of the repeated ones. Each is of one random layer:

random:   a layer of gates, many times, as in a repeated trial.
unseen:   the same, but never fitted.
rounds:   a layer that measures or resets, a few times.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.circuits.cliffords import clifford_tables
from cirq_sparse_noise.circuits.detectors import read_annotations
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.merging import CLIFFORD_GATES
from cirq_sparse_noise.circuits.propagation import Z, pulled_back
from cirq_sparse_noise.circuits.stim_text import noiseless
from cirq_sparse_noise.circuits.twirling import Twirl

HELD_OUT = ("check", "own", "unseen")
PERIODIC = ("repeated", "linking", "random", "unseen")
KINDS = {"empty", "single", "rounds", *PERIODIC, *HELD_OUT}

# A periodic trial restores its detectors in so many steps. For a gate like CZ or iSWAP, the steps
# with this period reach every split that repetition can amplify.
PERIOD = 4

# Following a circuit's detectors takes a byte for each layer, detector and qubit. That allows
# 100 rounds at distance 7, and a longer circuit is left out of the trials.
_MOST_LETTERS = 3 * 10**8


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """One circuit, before its twirl. Every qubit is measured at its end.

    Attributes:
        kind: One of `KINDS`.
        layers: Indices into the run's layers, in order of time.
        cliffords: Indices (len(layers) + 1, n) of the gates before, between and after them.
        detectors: Sets of measured bits, counted in order, whose parity is fixed without noise.
        observables: Such sets for the logical observables of the user's own circuit.
    """

    kind: str
    layers: tuple[int, ...]
    cliffords: np.ndarray
    detectors: tuple[tuple[int, ...], ...]
    observables: tuple[tuple[int, ...], ...] = ()

    def at(self, length: int) -> Trial:
        """A periodic trial with so many layers, a multiple of `PERIOD`. Others are as they are."""
        if self.kind not in PERIODIC:
            return self
        rows = self.cliffords[[0, *(1 + step % 2 for step in range(length - 1)), -1]]
        return Trial(self.kind, self.layers * (length // PERIOD), rows, self.detectors)

    def bit_count(self, layers: Sequence[Layer]) -> int:
        """The bits that a shot measures."""
        return self.cliffords.shape[1] + sum(len(layers[i].measured) for i in self.layers)

    def sensitivity(self, layers: Sequence[Layer], qubits: tuple[cirq.Qid, ...]) -> np.ndarray:
        """Codes (depth + 2, detectors, n), as `pulled_back` gives them."""
        seen, fixed = self._pulled_back(layers, qubits)
        if not fixed.all():
            raise ValueError("A trial has a detector that its circuit does not fix.")
        return seen

    def reference(self, layers: Sequence[Layer], qubits: tuple[cirq.Qid, ...]) -> np.ndarray:
        """Bits that the circuit can give without noise, and without a twirl."""
        program = noiseless([layers[i] for i in self.layers], self.cliffords, qubits)
        program.append("M", range(len(qubits)))
        return program.reference_sample().astype(np.uint8)

    def twirled(
        self, layers: Sequence[Layer], qubits: tuple[cirq.Qid, ...], flips: np.ndarray, seed: int
    ) -> np.ndarray:
        """The gates (depth + 1, n) under a random twirl that inverts the given measured bits."""
        # Stored schedules replay these draws, so they must never change.
        rng, used = np.random.default_rng(seed), [layers[index] for index in self.layers]
        after = rng.integers(4, size=self.cliffords.shape, dtype=np.uint8)
        phase_flips = rng.integers(2, size=self.cliffords.shape, dtype=np.uint8)
        # Before a measurement the X part of each Pauli is the given flip, and the Z part is random.
        measured = [*(layer.on(qubits).measured for layer in used), np.arange(len(qubits))]
        rows = np.repeat(np.arange(len(measured)), [len(positions) for positions in measured])
        bits = rows, np.concatenate(measured)
        after[bits] = flips ^ Z * (after[bits] & 1)
        twirl, then = Twirl.undoing(used, qubits, after, phase_flips), clifford_tables().then
        return then[then[twirl.before, self.cliffords], twirl.after]

    def circuit(self, layers: Sequence[Layer], qubits: tuple[cirq.Qid, ...]) -> cirq.Circuit:
        """The circuit without a twirl."""
        moments: list[cirq.Moment] = []
        used = [*(layers[i] for i in self.layers), Layer(measured=qubits)]
        for step, (row, layer) in enumerate(zip(self.cliffords.tolist(), used, strict=True)):
            gates = (CLIFFORD_GATES[gate].on(q) for gate, q in zip(row, qubits, strict=True))
            moments += [cirq.Moment.from_ops(*gates), *layer.moments(f"m{step}")]
        return cirq.Circuit.from_moments(*moments)

    def _pulled_back(
        self, layers: Sequence[Layer], qubits: tuple[cirq.Qid, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        bits = np.zeros((len(self.detectors), self.bit_count(layers)), bool)
        for row, detector in zip(bits, self.detectors, strict=True):
            row[list(detector)] = True
        records, final = np.split(bits, [bits.shape[1] - len(qubits)], axis=1)
        used = [layers[i] for i in self.layers]
        return pulled_back(used, self.cliffords, qubits, Z * final, records)

    def to_stored(self) -> dict[str, Any]:
        """The trial as lists and text."""
        return {
            "kind": self.kind,
            "layers": list(self.layers),
            "cliffords": [(row + ord("a")).tobytes().decode() for row in self.cliffords],
            "detectors": [list(detector) for detector in self.detectors],
            "observables": [list(observable) for observable in self.observables],
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any], layers: Sequence[Layer], n: int) -> Trial:
        """The inverse of `to_stored`. Raises ValueError if it does not fit the layers."""
        rows = [np.frombuffer(row.encode(), np.uint8) - ord("a") for row in stored["cliffords"]]
        detectors, observables = (
            tuple(tuple(map(int, bits)) for bits in stored[name])
            for name in ("detectors", "observables")
        )
        used = tuple(map(int, stored["layers"]))
        trial = cls(stored["kind"], used, np.array(rows), detectors, observables)
        if (
            trial.kind not in KINDS
            or not set(trial.layers) <= set(range(len(layers)))
            or trial.cliffords.shape != (len(trial.layers) + 1, n)
            or trial.cliffords.max() >= len(clifford_tables().names)
            or not all(detectors)
            or not set().union(*detectors, *observables) <= set(range(trial.bit_count(layers)))
        ):
            raise ValueError("a trial does not fit the layers")
        return trial

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trial) and self.to_stored() == other.to_stored()


def own_trial(layered: LayeredCircuit) -> Trial | None:
    """The circuit as a trial, with those of its detectors that it fixes, if it has any."""
    notes = read_annotations(layered)
    if not any(note.name == "DETECTOR" for note in notes):
        return None
    try:
        cliffords = layered.cliffords()
    except ValueError:
        return None
    steps = [*(layer.measured for layer in layered.layers), layered.qubits]
    places = ((row, qubit) for row, measured in enumerate(steps) for qubit in measured)
    number = {place: bit for bit, place in enumerate(places)}
    bits = [number[row, qubit] for row, op in layered.measurements for qubit in op.qubits]
    parities: dict[tuple[str, float], set[int]] = {}
    for i, note in enumerate(notes):
        key = note.name, note.arguments[0] if note.name == "OBSERVABLE_INCLUDE" else i
        for bit in note.bits:
            parities[key] = parities.get(key, set()) ^ {bits[bit]}
    detectors, observables = (
        tuple(tuple(sorted(own)) for (kind, _), own in parities.items() if own and kind == name)
        for name in ("DETECTOR", "OBSERVABLE_INCLUDE")
    )
    if cliffords.size * len(detectors) > _MOST_LETTERS:
        return None
    order = layered.order
    fixed = Trial("own", order, cliffords, detectors)._pulled_back(
        layered.distinct, layered.qubits
    )[1]
    kept = tuple(detectors[i] for i in np.flatnonzero(fixed))
    return Trial("own", order, cliffords, kept, observables) if kept else None
