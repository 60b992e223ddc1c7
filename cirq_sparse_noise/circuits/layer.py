"""A layer: the operations that run at one time between two moments of single-qubit gates."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import cirq

from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.circuits.action import Action
from cirq_sparse_noise.circuits.fusing import with_clifford_gates
from cirq_sparse_noise.circuits.operations import (
    Tags,
    canonical,
    hardware_tags,
    is_measurement,
    is_reset,
    is_wait,
    tableau_of,
)
from cirq_sparse_noise.circuits.reading import Reader, Step

# So many gates or qubits name a layer in a message or a table.
_LISTED = 4


@dataclasses.dataclass(frozen=True)
class Layer:
    """What makes a layer's noise: its gates, measurements and resets, and how they are run.

    Measurement keys, invert masks, the order of a symmetric gate's qubits and most tags make no
    difference. Google's tags do, since they choose the hardware's settings.

    Attributes:
        gates: Two-qubit Clifford gates and waits, sorted by their qubits.
        measured: The qubits that are measured, sorted.
        resets: The resets, which follow any measurement, sorted by their qubits.
        measurement_tags: Each qubit whose measurement has Google's tags, with those.
        moment_tags: Google's tags on its first moment, and on the resets after a measurement.
    """

    gates: tuple[cirq.Operation, ...] = ()
    measured: tuple[cirq.Qid, ...] = ()
    resets: tuple[cirq.Operation, ...] = ()
    measurement_tags: tuple[tuple[cirq.Qid, Tags], ...] = ()
    moment_tags: tuple[Tags, Tags] = ((), ())

    @classmethod
    def of(cls, layer: Any) -> Layer:
        """The layer in a moment, a measuring moment with its resets, or any operations.

        Single-qubit gates and annotations among them are no part of it.

        Raises:
            ValueError: If no circuit could have these operations.
        """
        if isinstance(layer, Layer):
            return layer
        try:
            circuit = cirq.Circuit(list(cirq.flatten_to_ops_or_moments(layer)))
        except TypeError:
            raise TypeError(
                f"A layer is a cirq.Moment, or a list of moments or operations, not {layer!r:.80}."
            ) from None
        steps = with_clifford_gates(Reader().read(circuit)[0])
        return cls.written_as(moments_of([step for step in steps if step.kind != "single"]))

    @classmethod
    def written_as(cls, moments: Sequence[cirq.Moment]) -> Layer:
        """The layer of the one or two moments that `moments_of` gives."""
        gates, resets, tags = [], [], dict[cirq.Qid, Tags]()
        for operation in (op for moment in moments for op in moment if op.qubits):
            if is_measurement(operation):
                tags |= dict.fromkeys(operation.qubits, hardware_tags(operation.tags))
            elif is_reset(operation):
                resets.append(canonical(operation))
            else:
                gates.append(canonical(operation))
        first, second, *_ = *(hardware_tags(moment.tags) for moment in moments), (), ()
        return cls(
            gates=tuple(sorted(gates, key=lambda gate: min(gate.qubits))),
            measured=tuple(sorted(tags)),
            resets=tuple(sorted(resets, key=lambda reset: reset.qubits)),
            measurement_tags=tuple((qubit, tags[qubit]) for qubit in sorted(tags) if tags[qubit]),
            moment_tags=(first, second),
        )

    @classmethod
    def joined(cls, parts: Iterable[Layer]) -> Layer:
        """The inverse of `parts`: one layer of some that share no qubit."""
        listed = sorted(parts, key=lambda part: part.qubits)
        return cls(
            gates=tuple(gate for part in listed for gate in part.gates),
            measured=tuple(qubit for part in listed for qubit in part.measured),
            resets=tuple(reset for part in listed for reset in part.resets),
            measurement_tags=tuple(tags for part in listed for tags in part.measurement_tags),
            moment_tags=listed[0].moment_tags if listed else ((), ()),
        )

    def parts(self) -> list[Layer]:
        """A layer for each of its gates, and for each qubit that it measures, resets or both."""
        tags, resets = dict(self.measurement_tags), dict(zip(self.reset, self.resets, strict=True))
        measured = set(self.measured)
        return [Layer((gate,), moment_tags=self.moment_tags) for gate in self.gates] + [
            Layer(
                measured=(qubit,) if qubit in measured else (),
                resets=(resets[qubit],) if qubit in resets else (),
                measurement_tags=((qubit, tags[qubit]),) if qubit in tags else (),
                moment_tags=self.moment_tags,
            )
            for qubit in sorted(measured.union(resets))
        ]

    def moved_to(self, qubit: cirq.Qid) -> Layer:
        """A layer that measures or resets one qubit, on another one."""
        return Layer(
            measured=(qubit,) * len(self.measured),
            resets=tuple(reset.with_qubits(qubit) for reset in self.resets),
            measurement_tags=tuple((qubit, tags) for _, tags in self.measurement_tags),
            moment_tags=self.moment_tags,
        )

    @functools.cached_property
    def reset(self) -> tuple[cirq.Qid, ...]:
        """The qubits that are reset, sorted."""
        return tuple(reset.qubits[0] for reset in self.resets)

    @property
    def is_unitary(self) -> bool:
        """Whether it neither measures nor resets."""
        return not (self.measured or self.resets)

    @functools.cached_property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits that it acts on, sorted."""
        busy = {qubit for gate in self.gates for qubit in gate.qubits}
        return tuple(sorted(busy.union(self.measured, self.reset)))

    @functools.cached_property
    def untagged(self) -> Layer:
        """The layer without the tags on its measurements, resets and moments."""
        return Layer(self.gates, self.measured, tuple(reset.untagged for reset in self.resets))

    def on(self, qubits: tuple[cirq.Qid, ...]) -> Action:
        """What it does to Paulis on some qubits, which include its own."""
        return _action(self, qubits)

    def measurements(self, key: str) -> list[cirq.Operation]:
        """One measurement of all its measured qubits in order, or several if their tags differ.

        The first has the key, and the others have it with the endings _1, _2 and so on.
        """
        tags = dict(self.measurement_tags)
        groups = itertools.groupby(self.measured, lambda qubit: tags.get(qubit, ()))
        return [
            cirq.measure(*qubits, key=f"{key}_{index}" if index else key).with_tags(*own)
            for index, (own, qubits) in enumerate(groups)
        ]

    def moments(self, key: str = "m") -> tuple[cirq.Moment, ...]:
        """Its moments: one, unless resets follow a measurement or a gate is made of several."""
        first, second = self.moment_tags
        if not self.measured:
            return tuple(unrolled([cirq.Moment(*self.gates, *self.resets, tags=first)]))
        measuring = unrolled([cirq.Moment(*self.gates, *self.measurements(key), tags=first)])
        return (*measuring, *([cirq.Moment(self.resets, tags=second)] if self.resets else []))

    def circuit(self) -> cirq.FrozenCircuit:
        """Its moments as a circuit."""
        # Cirq compares moments without their tags, and its JSON stores equal circuits only once.
        tags = [*self.moment_tags[0], *self.moment_tags[1]]
        return cirq.FrozenCircuit(self.moments(), tags=tags)

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.gates, self.measured, self.resets))

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, Any]:
        # Hashes of strings differ between processes.
        return {name: value for name, value in vars(self).items() if name != "_hash"}

    def __str__(self) -> str:
        gates = [_gate_name(gate.untagged) for gate in self.gates]
        if self.measured and self.measured == self.reset:
            lists = {"measure and reset ": self.measured, "": gates}
        else:
            lists = {"measure ": self.measured, "reset ": self.reset, "": gates}
        parts = [verb + _listed(items) for verb, items in lists.items() if items]
        return "; ".join(parts) or "no gates"


def moments_of(steps: Sequence[Step]) -> tuple[cirq.Moment, ...]:
    """One layer's steps as a moment, or as two where resets follow measurements.

    They keep the circuit's own keys, tags and annotations.
    """
    parts = [list(steps)]
    if any(step.kind == "measure" for step in steps):
        resets = [reset for s in steps for reset in ([s] if s.kind == "reset" else s.resets)]
        parts = [[step for step in steps if step.kind != "reset"], *([resets] if resets else [])]
    return tuple(
        cirq.Moment.from_ops(
            *(op for step in part for op in (step.operation, *step.annotations)),
            tags=moment_tags(part),
        )
        for part in parts
    )


def moment_tags(steps: Iterable[Step]) -> Tags:
    """The tags of the moments that some steps came from, each once."""
    return tuple(dict.fromkeys(tag for step in steps for tag in step.moment_tags))


@functools.lru_cache(maxsize=512)
def _action(layer: Layer, qubits: tuple[cirq.Qid, ...]) -> Action:
    gates = ((tableau_of(gate), gate.qubits) for gate in layer.gates if not is_wait(gate))
    return Action(qubits, gates, layer.measured, layer.reset)


def _gate_name(gate: cirq.Operation) -> str:
    if isinstance(gate, cirq.CircuitOperation):
        return " then ".join(map(str, gate.circuit.all_operations()))
    return str(gate)


def _listed(items: Sequence[Any]) -> str:
    rest = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(f"{item!s:.60}" for item in items[:_LISTED]) + rest
