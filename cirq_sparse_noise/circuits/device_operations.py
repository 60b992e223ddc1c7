"""The operations that a device's layers are made of, and the conditions that a layer meets.

Layers come in *kinds*, which take different times: layers of two-qubit gates, and one kind for each
way to measure or reset. An error of the device strikes in every layer that meets its *conditions*,
such as "this gate runs", "this qubit idles in a layer of gates" or "the layer is one of gates".
"""

from __future__ import annotations

import dataclasses
import enum
import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.operations import is_wait

# The kind of the layers of gates, and the numbers of the two conditions that no layer meets.
GATES = 0
PREPARATION, READOUT = 0, 1


class Role(enum.Enum):
    """What a condition asks of a layer."""

    SPAM = enum.auto()
    ALWAYS = enum.auto()
    IDLES = enum.auto()
    RUNS = enum.auto()


class Condition(NamedTuple):
    """One fact about a layer.

    Attributes:
        role: Which sort of fact.
        kind: The kind of layer that can meet it; -1 for preparation and readout.
        qubits: The qubit that idles, or those of the operation that runs.
        name: What a table calls it.
        operation: The operation that runs, as a layer of nothing else.
    """

    role: Role
    kind: int
    qubits: tuple[cirq.Qid, ...]
    name: str
    operation: Layer | None = None


@dataclasses.dataclass(frozen=True)
class DeviceOperations:
    """What a model of a device covers.

    Attributes:
        qubits: The n qubits, sorted.
        gates: A two-qubit Clifford gate on each coupler, or one each way if it is not symmetric.
        mid_circuit: Each way to measure or reset, as a layer on the first qubit alone. Way i is the
            kind i + 1.
    """

    qubits: tuple[cirq.Qid, ...]
    gates: tuple[cirq.Operation, ...]
    mid_circuit: tuple[Layer, ...] = ()

    @functools.cached_property
    def conditions(self) -> tuple[Condition, ...]:
        """All of them. Stored models refer to them by their places here, so the order is fixed."""
        listed = [Condition(Role.SPAM, -1, (), name) for name in ("preparation", "readout")]
        of_kind = [[Layer(gates=(gate,)) for gate in self.gates]]
        of_kind += [[way.moved_to(qubit) for qubit in self.qubits] for way in self.mid_circuit]
        for kind, operations in enumerate(of_kind):
            during = self.kind_names[kind]
            listed.append(Condition(Role.ALWAYS, kind, (), f"any layer of {during}"))
            listed += [
                Condition(Role.IDLES, kind, (q,), f"{q} idle during {during}") for q in self.qubits
            ]
            listed += [Condition(Role.RUNS, kind, op.qubits, str(op), op) for op in operations]
        return tuple(listed)

    @functools.cached_property
    def kind_names(self) -> tuple[str, ...]:
        """What each kind of layer does, in a word or three."""
        names = ["gates", *map(_way_name, self.mid_circuit)]
        # Ways that differ only in their tags or their reset gate are numbered.
        return tuple(
            f"{name} {i}" if names.count(name) > 1 else name for i, name in enumerate(names)
        )

    @functools.cached_property
    def supports(self) -> np.ndarray:
        """Bool (conditions, n): the qubits of each condition."""
        supports = np.zeros((len(self.conditions), len(self.qubits)), bool)
        for row, condition in zip(supports, self.conditions, strict=True):
            row[[self.positions[qubit] for qubit in condition.qubits]] = True
        return supports

    @functools.cached_property
    def positions(self) -> dict[cirq.Qid, int]:
        """Each qubit's place in `qubits`."""
        return {qubit: i for i, qubit in enumerate(self.qubits)}

    @functools.cached_property
    def couplers(self) -> np.ndarray:
        """The positions (couplers, 2) of the pairs that have a gate, each pair once and sorted."""
        pairs = {tuple(sorted(self.positions[q] for q in gate.qubits)) for gate in self.gates}
        return np.array(sorted(pairs), np.intp).reshape(-1, 2)

    @functools.cached_property
    def adjacent(self) -> np.ndarray:
        """Bool (n, n): which qubits share a gate."""
        adjacent = np.zeros((len(self.qubits),) * 2, bool)
        adjacent[tuple(self.couplers.T)] = True
        return adjacent | adjacent.T

    def numbers(self, role: Role, kind: int) -> np.ndarray:
        """The places in `conditions` of those with a role and kind. Idling has one a qubit."""
        return self._numbers.get((role, kind), np.zeros(0, np.intp))

    def layer(self, running: Iterable[int]) -> Layer:
        """The layer of some operations, given as the numbers of their conditions."""
        operations: Any = (self.conditions[number].operation for number in running)
        return Layer.joined(operations)

    def random_full_layer(self, kind: int, rng: np.random.Generator) -> list[int]:
        """The numbers of the operations of a kind in random order, each taken if it still fits."""
        busy, taken = set[cirq.Qid](), []
        for number in rng.permutation(self.numbers(Role.RUNS, kind)).tolist():
            if busy.isdisjoint(qubits := self.conditions[number].qubits):
                busy.update(qubits)
                taken.append(number)
        return taken

    def running(self, layer: Layer) -> list[int]:
        """The inverse of `layer`. Tags on measurements, resets and moments need not be the same.

        Raises:
            ValueError: If an operation is not among these, or the layer mixes kinds.
        """
        parts = layer.parts()
        for exactly in (True, False):
            for of_kind in self._by_operation[exactly]:
                numbers: Any = [of_kind.get(part if exactly else part.untagged) for part in parts]
                if None not in numbers:
                    return numbers
        for part in parts:
            if not any(part.untagged in of_kind for of_kind in self._by_operation[False]):
                raise ValueError(f"The noise of {part} was not learned. {self._remedy(part)}")
        raise ValueError(
            f"The layer {layer!s:.200} does different things to different qubits at once, and the "
            "model knows only layers of one kind. Give each kind a moment of its own, with a "
            "moment of single-qubit gates between them, or use learn_circuit_noise."
        )

    def met_by(self, running: list[int]) -> np.ndarray:
        """Bool (conditions,): those that a layer of these operations meets."""
        kind, met = self.conditions[running[0]].kind, np.zeros(len(self.conditions), bool)
        met[running] = met[self.numbers(Role.ALWAYS, kind)] = True
        met[self.numbers(Role.IDLES, kind)] = ~self.supports[running].any(axis=0)
        return met

    @property
    def stored(self) -> dict[str, Any]:
        """Its gates and ways to measure and reset, as Cirq objects."""
        ways = [way.circuit() for way in self.mid_circuit]
        return {"gates": list(self.gates), "mid_circuit": ways}

    @classmethod
    def from_stored(
        cls, stored: Mapping[str, Any], qubits: tuple[cirq.Qid, ...]
    ) -> DeviceOperations:
        """The inverse of `stored`. Raises ValueError if it does not fit the qubits."""
        gates, ways = tuple(stored["gates"]), tuple(map(Layer.of, stored["mid_circuit"]))
        on_pairs = all(len(set(gate.qubits).intersection(qubits)) == 2 for gate in gates)
        if not gates or not on_pairs or any(way.qubits != qubits[:1] for way in ways):
            raise ValueError("Its operations do not fit its qubits.")
        return cls(qubits, gates, ways)

    @functools.cached_property
    def _numbers(self) -> dict[tuple[Role, int], np.ndarray]:
        found: dict[tuple[Role, int], list[int]] = {}
        for number, condition in enumerate(self.conditions):
            found.setdefault((condition.role, condition.kind), []).append(number)
        return {key: np.array(numbers) for key, numbers in found.items()}

    @functools.cached_property
    def _by_operation(self) -> dict[bool, list[dict[Layer, int]]]:
        """For each kind its operations' numbers: under True with tags, under False without."""
        conditions: Any = self.conditions
        tagged = [
            {
                conditions[number].operation: number
                for number in self.numbers(Role.RUNS, kind).tolist()
            }
            for kind in range(len(self.kind_names))
        ]
        return {True: tagged, False: [{op.untagged: i for op, i in own.items()} for own in tagged]}

    def _remedy(self, part: Layer) -> str:
        """What to do about one operation that is not among these."""
        if not part.is_unitary:
            return "To learn it too, pass the circuit to learn_device_noise as mid_circuit=."
        gate = part.gates[0]
        if is_wait(gate) or len(gate.qubits) != 2:
            return "A model of the device has no waits or held gates. Use learn_circuit_noise."
        if alike := [own for own in self.gates if set(own.qubits) == set(gate.qubits)]:
            return (
                f"That coupler was learned with {alike[0]!s:.120}, and tags count too. Write the "
                "circuit with that gate, or pass its own to learn_device_noise as gate=."
            )
        return (
            "The model has no gate between those qubits. noise.best_qubits(circuit) moves a "
            "circuit onto the couplers that it has."
        )


def _way_name(way: Layer) -> str:
    return " and ".join(["measurement"] * bool(way.measured) + ["reset"] * bool(way.resets))
