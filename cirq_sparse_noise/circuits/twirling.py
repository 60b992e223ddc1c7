"""Random compilations of a layered circuit.

Random Paulis go before each layer and are undone after it. Both are merged into the single-qubit
gates, so the depth stays. A Pauli that flips a measured bit is undone in the invert mask.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import Seed, generator
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.layering import like, split
from cirq_sparse_noise.circuits.merging import between_paulis


@cirq.transformer
def twirled(
    circuit: cirq.AbstractCircuit,
    *,
    context: cirq.TransformerContext | None = None,
    seed: Seed = None,
) -> cirq.Circuit:
    """One random compilation of `layered(circuit)`, of the same depth and with the same meaning.

    Averaged over compilations, each layer's noise is Pauli noise, and readout error is the same
    for 0 and 1. Every single-qubit gate becomes a `cirq.PhasedXZGate`, once its symbols have
    values. Measurements keep their keys and get invert masks, which the sampler must honour.

    Args:
        circuit: Any circuit that `layered` takes.
        context: As for `layered`.
        seed: Fixes the compilation. Pass one NumPy Generator again and again to get many.

    Raises:
        ValueError: As `layered`.
    """
    rng = generator(seed)
    twirler = Twirler(split(circuit, held_tags=() if context is None else context.tags_to_ignore))
    return like(circuit, twirler.circuit(twirler.draw(rng, 1), 0))


@dataclasses.dataclass(frozen=True, eq=False)
class Twirls:
    """The Paulis of several compilations. XOR further Paulis into them to insert those.

    Attributes:
        before: Codes (count, depth + 1, n), merged in before each row of single-qubit gates.
        after: The same, after each row.
        flips: Bits (count, measured bits), in the order of measurement: which come out inverted.
    """

    before: np.ndarray
    after: np.ndarray
    flips: np.ndarray


class Twirler:
    """Makes many compilations of one circuit, which share their operations.

    Args:
        form: The circuit.
        spell: Gives the gates, one for each moment, that a single-qubit gate is written as.
    """

    def __init__(
        self,
        form: LayeredCircuit,
        spell: Callable[[cirq.Gate], Sequence[cirq.Gate]] = lambda gate: (gate,),
    ) -> None:
        self.form, self._spell = form, spell
        position = {qubit: i for i, qubit in enumerate(form.qubits)}
        bits = [(row, position[q]) for row, op in form.measurements for q in op.qubits]
        self._rows, self._columns = np.array(bits, np.intp).reshape(-1, 2).T
        self._collapsed = [
            [position[qubit] for qubit in {*layer.measured, *layer.reset}] for layer in form.layers
        ]
        numbers: dict[cirq.Operation, int] = {}
        self._numbers = np.array(
            [[numbers.setdefault(op.untagged, len(numbers)) for op in row] for row in form.singles],
            np.intp,
        )
        self._plain: list[Any] = list(numbers)
        self._variants = np.empty(16 * len(numbers), object)
        self._made = np.zeros(16 * len(numbers), bool)
        self._gates: dict[tuple[cirq.Gate, int], Sequence[cirq.Gate]] = {}

    def draw(self, rng: np.random.Generator, count: int) -> Twirls:
        """Independent compilations."""
        form = self.form
        after, phases = rng.integers(4, size=(2, count, *self._numbers.shape), dtype=np.uint8)
        unread = np.ones(len(form.qubits), bool)
        unread[self._columns[self._rows == len(form.layers)]] = False
        after[:, -1, unread] = 0
        before = np.zeros_like(after)
        for row, (layer, collapsed) in enumerate(zip(form.layers, self._collapsed, strict=True)):
            before[:, row + 1] = layer.push(after[:, row], form.qubits)
            # A Z does nothing to a qubit just measured or reset, but it twirls that step's errors.
            before[:, row + 1, collapsed] ^= 3 * (phases[:, row, collapsed] & 1)
        met = after[:, self._rows, self._columns]
        return Twirls(before, after, (met ^ met >> 1) & 1)

    def circuit(self, twirls: Twirls, index: int, *, invert: bool = True) -> cirq.Circuit:
        """One compilation. Without `invert`, the caller must XOR its flips into the results."""
        wanted = 16 * self._numbers + 4 * twirls.before[index] + twirls.after[index]
        for number in np.unique(wanted[~self._made[wanted]]).tolist():
            self._variants[number], self._made[number] = self._variant(*divmod(number, 16)), True
        singles = [
            [cirq.Moment.from_ops(*operations) for operations in zip(*row, strict=True)]
            for row in self._variants[wanted].tolist()
        ]
        written = [*self.form.written, (self.form.readout,)]
        if invert:
            for row in np.unique(self._rows).tolist():
                first, *rest = written[row]
                written[row] = _inverted(first, twirls.flips[index, self._rows == row]), *rest
        return self.form.assembled(
            [row or [cirq.Moment()] for row in singles], written[:-1], written[-1][0]
        )

    def _variant(self, number: int, paulis: int) -> list[cirq.Operation]:
        operation = self._plain[number]
        if (key := (operation.gate, paulis)) not in self._gates:
            self._gates[key] = self._spell(between_paulis(operation.gate, *divmod(paulis, 4)))
        return [cirq.GateOperation(gate, operation.qubits) for gate in self._gates[key]]


def _inverted(moment: cirq.Moment, flips: np.ndarray) -> cirq.Moment:
    """The moment with some of its measured bits, counted in order, inverted once more."""
    operations, remaining = [], iter(flips.tolist())
    for operation in moment:
        if isinstance(operation.gate, cirq.MeasurementGate):
            mask = tuple(bool(bit ^ next(remaining)) for bit in operation.gate.full_invert_mask())
            gate = cirq.MeasurementGate(len(mask), operation.gate.mkey, mask if any(mask) else ())
            operation = gate.on(*operation.qubits).with_tags(*operation.tags)
        operations.append(operation)
    return cirq.Moment.from_ops(*operations)
