"""Random compilations of a user's circuit."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import Seed, generator
from cirq_sparse_noise.circuits.deepening import warn_if_much_deeper
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.layering import cut_into_layers, with_tags_of
from cirq_sparse_noise.circuits.merging import between_paulis
from cirq_sparse_noise.circuits.twirling import Twirl
from cirq_sparse_noise.devices.circuit_writer import CircuitWriter
from cirq_sparse_noise.devices.spelling import Spelling


@cirq.transformer
def twirled(
    circuit: cirq.AbstractCircuit,
    *,
    context: cirq.TransformerContext | None = None,
    seed: Seed = None,
    keep_depth: bool = False,
) -> cirq.Circuit:
    """One random compilation of `layered(circuit)`, of the same depth and with the same meaning.

    Averaged over compilations, each layer's noise is Pauli noise, and readout error is the same
    for 0 and 1. Every single-qubit gate becomes a `cirq.PhasedXZGate`, once its symbols have
    values. Measurements keep their keys and get invert masks, which the sampler must honour.

    Args:
        circuit: Any circuit that `layered` takes.
        context: As for `layered`. A measurement with one of its `tags_to_ignore` gets no invert
            mask, so its bits are never flipped, and its errors may differ for 0 and 1.
        seed: Fixes the compilation. Pass one NumPy Generator again and again to get many.
        keep_depth: As for `layered`: the two-qubit gates of each moment stay together.

    Raises:
        ValueError: As `layered`.
    """
    rng, held = generator(seed), () if context is None else context.tags_to_ignore
    layered = cut_into_layers(circuit, held_tags=held, keep_depth=keep_depth)
    warn_if_much_deeper(layered)
    twirler = Twirler(layered, CircuitWriter(Spelling(), layered.qubits), held)
    return with_tags_of(circuit, twirler.with_invert_masks(twirler.draw(rng)))


class Twirler:
    """Makes many compilations of one circuit, which share their operations.

    Args:
        layered: The circuit.
        writer: Writes its single-qubit gates.
        held_tags: Tags of measurements whose bits must not be flipped.
    """

    def __init__(
        self, layered: LayeredCircuit, writer: CircuitWriter, held_tags: Collection[Hashable] = ()
    ) -> None:
        self.layered, self._writer = layered, writer
        self._is_held = np.array(
            [
                any(tag in held_tags for tag in operation.tags)
                for _, operation in layered.measurements
                for _ in operation.qubits
            ],
            bool,
        )
        # Each distinct operation has a number. It has 16 variants, for the Paulis on either side,
        # which are written when they are first needed.
        numbers: dict[cirq.Operation, int] = {}
        self._numbers = np.array(
            [
                [numbers.setdefault(op.untagged, len(numbers)) for op in row]
                for row in layered.singles
            ],
            np.intp,
        )
        self._operations: list[Any] = list(numbers)
        self._variants = np.empty(16 * len(numbers), object)
        self._is_written = np.zeros(16 * len(numbers), bool)
        self._gates: dict[tuple[cirq.Gate, int], tuple[cirq.Gate, ...]] = {}

    def draw(self, rng: np.random.Generator, *, twirl_preparation: bool = False) -> Twirl:
        """A random twirl. Stored mitigations replay it, so what it draws must never change.

        Preparation is twirled with Z gates, which do nothing to |0> but would to any other state.
        """
        layered, (rows, columns) = self.layered, self.layered.measured_bits
        after, phases = rng.integers(4, size=(2, *self._numbers.shape), dtype=np.uint8)
        is_read = np.isin(np.arange(len(layered.qubits)), columns[rows == len(layered.layers)])
        after[-1, ~is_read] = 0
        held = rows[self._is_held], columns[self._is_held]
        after[held] = 3 * (after[held] >> 1)
        phase_flips = np.roll(phases & 1, 1, axis=0)
        phase_flips[0] = rng.integers(2, size=len(layered.qubits)) if twirl_preparation else 0
        return Twirl.undoing(layered.layers, layered.qubits, after, phase_flips)

    def rows(self, twirl: Twirl) -> list[list[cirq.Moment]]:
        """The moments of each row of single-qubit gates, with the twirl's Paulis merged in."""
        wanted = 16 * self._numbers + 4 * twirl.before + twirl.after
        for index in np.unique(wanted[~self._is_written[wanted]]).tolist():
            self._variants[index], self._is_written[index] = self._variant(*divmod(index, 16)), True
        return [self._writer.row(spelled) for spelled in self._variants[wanted].tolist()]

    def with_invert_masks(self, twirl: Twirl) -> cirq.Circuit:
        """The twirled circuit, in which invert masks undo the flips of the measured bits."""
        layered = self.layered
        moments = [*map(list, layered.layer_moments), [layered.readout] if layered.readout else []]
        rows, flips = layered.measured_bits[0], twirl.flips(*layered.measured_bits)
        for row in np.unique(rows).tolist():
            moments[row][0] = _inverted(moments[row][0], flips[rows == row])
        return layered.assembled(self.rows(twirl), moments[:-1], moments[-1])

    def _variant(self, number: int, paulis: int) -> list[cirq.Operation]:
        operation = self._operations[number]
        if (key := (operation.gate, paulis)) not in self._gates:
            merged = between_paulis(operation.gate, *divmod(paulis, 4))
            self._gates[key] = self._writer.spelled(merged)
        return [cirq.GateOperation(gate, operation.qubits) for gate in self._gates[key]]


def _inverted(moment: cirq.Moment, flips: np.ndarray) -> cirq.Moment:
    """The moment with some of its measured bits, counted in order, inverted once more."""
    operations, start = [], 0
    for operation in moment:
        if isinstance(gate := operation.gate, cirq.MeasurementGate):
            own = flips[start : start + len(operation.qubits)]
            start += len(own)
            if own.any():
                mask = tuple(map(bool, own ^ gate.full_invert_mask()))
                gate = cirq.MeasurementGate(len(mask), gate.mkey, mask if any(mask) else ())
                operation = gate.on(*operation.qubits).with_tags(*operation.tags)
        operations.append(operation)
    return cirq.Moment.from_ops(*operations, tags=moment.tags)
