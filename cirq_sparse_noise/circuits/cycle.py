"""The layer of gates whose noise is learned, and its action on Paulis."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cirq
import networkx as nx
import numpy as np
import stim

from cirq_sparse_noise._support.arguments import checked_qubits
from cirq_sparse_noise.circuits import collapses
from cirq_sparse_noise.circuits.cliffords import codes_of
from cirq_sparse_noise.circuits.layer import unitary_tableau
from cirq_sparse_noise.circuits.unrolling import named
from cirq_sparse_noise.pauli.bitsets import word_count
from cirq_sparse_noise.pauli.gf2 import LinearMap
from cirq_sparse_noise.pauli.packed import pack

# Lengths are multiples of the order, so past this even the shortest sequences lose their signal,
# and each learned rate is a sum over so many Paulis that it says little.
ORDER_LIMIT = 24

# The widest unitary that is written out to see whether it is a Clifford.
_MATRIX_QUBITS = 6


class Cycle:
    """A Clifford circuit G that a sequence repeats, or nothing for the idle cycle.

    It may also measure or reset some qubits while the others wait. G then includes the gates that
    stand in for those steps, as `collapses` explains.

    Args:
        cycle: A circuit, a moment or operations; None or an empty circuit for the idle cycle.
        qubits: All the qubits of the run, spectators included.

    Attributes:
        qubits: Those qubits, as a tuple.
        circuit: The moments as they were given, or None for the idle cycle.
        measured: The qubits that it measures, in the order of their bits.
        reset: The qubits that it resets.
        tableau: G with its signs; the identity for the idle cycle.
        order: The fewest repetitions that take every Pauli to itself, up to sign.
        residue: Codes (n,) of the Pauli that so many repetitions amount to.

    Raises:
        TypeError: If the cycle is not made of operations.
        ValueError: If it is not Clifford, has classical control, symbols, foreign qubits or gates
            on a measured qubit, or has an order above `ORDER_LIMIT`.
    """

    def __init__(self, cycle: Any, qubits: Iterable[cirq.Qid]) -> None:
        self.qubits = checked_qubits(qubits)
        self.circuit = _as_circuit(cycle)
        self.order = 1
        self.residue = np.zeros(len(self.qubits), np.uint8)
        self.measured: tuple[cirq.Qid, ...] = ()
        self.reset: tuple[cirq.Qid, ...] = ()
        if self.circuit is None:
            return
        _check_operations(self.circuit, self.qubits)
        self.circuit = collapses.with_collapses_unrolled(self.circuit)
        self.measured, self.reset = collapses.find_collapses(self.circuit)
        if self.collapsed:
            collapses.check_apart(self._operations(), self.collapsed)
        self._action = _packed_action(self.tableau)
        self.order = self._find_order()
        self.residue = codes_of((self.tableau**self.order).to_pauli_string())

    @property
    def collapsed(self) -> set[cirq.Qid]:
        """The qubits that it measures or resets."""
        return {*self.measured, *self.reset}

    @property
    def explanation(self) -> str:
        """How to read an estimate's letters where it measures or resets; "" if it does neither."""
        return collapses.explanation(self.measured, self.reset)

    @functools.cached_property
    def tableau(self) -> stim.Tableau:
        """G, as described above."""
        stand_ins = [(cirq.H if q in self.reset else cirq.S).on(q) for q in self.measured]
        return _circuit_tableau([*self._operations(), *stand_ins], self.qubits)

    def unitary_for(self, purpose: str) -> Cycle:
        """The cycle itself. Raises ValueError, naming the purpose, if it measures or resets."""
        if self.collapsed:
            raise ValueError(
                f"cycle has a measurement or reset of {min(self.collapsed)}, but {purpose} needs "
                "a unitary cycle. Remove those, or put a wait of the same length in their place."
            )
        return self

    def step(self, paulis: np.ndarray) -> np.ndarray:
        """G P G†, up to sign, for packed Paulis (k, 2 * words)."""
        return paulis if self.circuit is None else self._map(paulis)

    def images(self, paulis: np.ndarray) -> np.ndarray:
        """The orbits of packed Paulis, as (order, k, 2 * words): P, G P G†, and so on."""
        images = [paulis]
        for _ in range(self.order - 1):
            images.append(self.step(images[-1]))
        return np.stack(images)

    def joined_to(self, qubits: Iterable[cirq.Qid]) -> set[cirq.Qid]:
        """Some qubits, and all that the cycle's gates join to them."""
        clusters = _clusters(self._operations())
        roots = {clusters[qubit] for qubit in qubits}
        return {qubit for qubit in self.qubits if clusters[qubit] in roots}

    def within(self, qubits: Sequence[cirq.Qid]) -> Cycle:
        """The cycle on some of its qubits, without the gates that are joined to any other.

        Its moments and tags stay as they are, and so do the waits and identities on these qubits.
        If no operation is left, it is the idle cycle.
        """
        if tuple(qubits) == self.qubits:
            return self
        if self.circuit is None or self.circuit.all_qubits().issubset(qubits):
            return Cycle(self.circuit, qubits)
        outside = self.joined_to(set(self.qubits).difference(qubits))
        part = _part(self.circuit, set(qubits), outside)
        return Cycle(part if part.all_qubits() else None, qubits)

    @property
    def pairs(self) -> list[tuple[cirq.Qid, cirq.Qid]]:
        """The qubits of each of its two-qubit gates."""
        return [(op.qubits[0], op.qubits[1]) for op in self._operations() if len(op.qubits) == 2]

    def _operations(self) -> list[cirq.Operation]:
        return list(_narrow_operations(self.circuit.all_operations())) if self.circuit else []

    @functools.cached_property
    def _map(self) -> LinearMap:
        return LinearMap(self._action)

    def _find_order(self) -> int:
        identity = _packed_action(stim.Tableau(len(self.qubits)))
        power = self._action
        for order in range(1, ORDER_LIMIT + 1):
            if np.array_equal(power, identity):
                return order
            power = self.step(power)
        raise ValueError(
            f"cycle has an order above the limit of {ORDER_LIMIT}: no fewer repetitions take "
            "every Pauli back to itself, and lengths must be multiples of the order. "
            "Learn its layers one at a time."
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Cycle):
            return NotImplemented
        return (self.qubits, self.circuit) == (other.qubits, other.circuit)

    def __hash__(self) -> int:
        return hash((self.qubits, self.circuit))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_map"}


def _as_circuit(cycle: Any) -> cirq.FrozenCircuit | None:
    if cycle is None:
        return None
    if isinstance(cycle, cirq.AbstractCircuit):
        return cycle.freeze() if len(cycle) else None
    try:
        parts = list(cirq.flatten_to_ops_or_moments(cycle))
    except TypeError:
        raise TypeError(
            f"cycle must be a cirq.Circuit, a cirq.Moment or operations, not {cycle!r:.80}. "
            "Try cirq.Moment(cirq.CZ(a, b))."
        ) from None
    return cirq.FrozenCircuit(parts) if parts else None


def _part(
    circuit: cirq.FrozenCircuit, kept: set[cirq.Qid], outside: set[cirq.Qid]
) -> cirq.FrozenCircuit:
    """The circuit's waits and identities on `kept`, and its gates that stay clear of `outside`."""
    moments = (
        cirq.Moment([_operation_part(op, kept, outside) for op in moment], tags=moment.tags)
        for moment in circuit
    )
    return cirq.FrozenCircuit(moments, tags=circuit.tags)


def _operation_part(
    operation: cirq.Operation, kept: set[cirq.Qid], outside: set[cirq.Qid]
) -> list[cirq.Operation]:
    """What `_part` leaves of one operation, as operations that fit in its moment."""
    if outside.isdisjoint(operation.qubits):
        return [operation]
    bare, gate = operation.untagged, operation.gate
    qubits = [qubit for qubit in operation.qubits if qubit in kept]
    if not qubits:
        return []
    if isinstance(gate, cirq.MeasurementGate):
        parts: list[cirq.Operation] = [cirq.measure(*qubits, key=gate.mkey)]
    elif isinstance(gate, cirq.WaitGate):
        # A vendor's kind of wait has options for each qubit, so only a whole one keeps them.
        whole = len(qubits) == len(operation.qubits)
        parts = [bare if whole else cirq.wait(*qubits, duration=gate.duration)]
    elif isinstance(gate, cirq.IdentityGate):
        parts = [cirq.identity_each(*qubits)]
    elif isinstance(bare, cirq.CircuitOperation):
        inner = _part(bare.mapped_circuit().freeze(), kept, outside)
        parts = [cirq.CircuitOperation(inner)] if inner.all_qubits() else []
    elif len(operation.qubits) > _MATRIX_QUBITS:
        inner = _part(cirq.FrozenCircuit(cirq.decompose_once(bare)), kept, outside)
        parts = list(inner.all_operations())
        if len(parts) > sum(map(len, inner.moments[:1])):
            parts = [cirq.CircuitOperation(inner)]
    else:
        parts = []
    return [part.with_tags(*operation.tags) for part in parts]


def _check_operations(circuit: cirq.FrozenCircuit, qubits: Sequence[cirq.Qid]) -> None:
    if foreign := sorted(circuit.all_qubits() - set(qubits)):
        raise ValueError(
            f"cycle acts on {foreign[0]}, which is not among the qubits. "
            "Add it to them, or remove its gates from the cycle."
        )
    for operation in circuit.all_operations():
        if _is_controlled(operation):
            raise ValueError(
                f"cycle has classical control, a gate that depends on a measurement: "
                f"{named(operation)}. It cannot be twirled: remove it."
            )
        if symbols := sorted(cirq.parameter_names(operation)):
            raise ValueError(
                f"cycle has the unresolved symbol {symbols[0]}, in {named(operation)}. "
                "Give it a value with cirq.resolve_parameters."
            )


def _is_controlled(operation: cirq.Operation) -> bool:
    if isinstance(operation.untagged, cirq.CircuitOperation):
        return any(map(_is_controlled, operation.untagged.circuit.all_operations()))
    return bool(cirq.control_keys(operation))


def _circuit_tableau(
    operations: Sequence[cirq.Operation], qubits: Sequence[cirq.Qid]
) -> stim.Tableau:
    """The gates' Clifford. Gates that make one only together, as two √iSWAPs do, serve too."""
    tableaus = [unitary_tableau(cirq.unitary(operation)) for operation in operations]
    position = {qubit: i for i, qubit in enumerate(qubits)}
    total = stim.Tableau(len(qubits))
    clusters = _clusters(operations)
    merged: set[cirq.Qid] = set()
    for operation, tableau in zip(operations, tableaus, strict=True):
        if tableau is None and merged.isdisjoint(operation.qubits):
            cluster = [q for q in qubits if clusters[q] == clusters[operation.qubits[0]]]
            total.append(
                _cluster_tableau(operations, cluster, operation), [position[q] for q in cluster]
            )
            merged.update(cluster)
    for operation, tableau in zip(operations, tableaus, strict=True):
        if merged.isdisjoint(operation.qubits):
            total.append(tableau, [position[q] for q in operation.qubits])
    return total


def _clusters(operations: Iterable[cirq.Operation]) -> nx.utils.UnionFind:
    clusters = nx.utils.UnionFind()
    for operation in operations:
        clusters.union(*operation.qubits)
    return clusters


def _cluster_tableau(
    operations: Sequence[cirq.Operation], cluster: Sequence[cirq.Qid], culprit: cirq.Operation
) -> stim.Tableau:
    """The Clifford of all the operations on some qubits that they join to no others."""
    if len(cluster) <= _MATRIX_QUBITS:
        part = cirq.Circuit(op for op in operations if op.qubits[0] in cluster)
        if (tableau := unitary_tableau(part.unitary(qubit_order=cluster))) is not None:
            return tableau
    raise ValueError(
        f"cycle has a non-Clifford gate, {named(culprit)}. "
        "Twirling needs Clifford gates: remove it or replace it."
    )


def _narrow_operations(operations: Iterable[cirq.Operation]) -> Iterator[cirq.Operation]:
    """The gates that do something, with subcircuits and wide gates taken apart."""
    for operation in operations:
        if not operation.qubits or isinstance(operation.gate, cirq.WaitGate | cirq.IdentityGate):
            continue
        if collapses.is_collapse(operation):
            continue
        if isinstance(operation.untagged, cirq.CircuitOperation):
            yield from _narrow_operations(operation.untagged.mapped_circuit().all_operations())
        elif not cirq.has_unitary(operation):
            raise ValueError(
                f"cycle has {named(operation)}, which is not a unitary Clifford gate. "
                "Remove it: noise belongs in the sampler."
            )
        elif len(operation.qubits) <= _MATRIX_QUBITS:
            yield operation
        elif (parts := cirq.decompose_once(operation, None)) is not None:
            yield from _narrow_operations(parts)
        else:
            raise ValueError(
                f"cycle has {named(operation)}, which is too wide to check for being Clifford. "
                f"Write it as gates on at most {_MATRIX_QUBITS} qubits."
            )


def _packed_action(tableau: stim.Tableau) -> np.ndarray:
    """The packed image of each bit of a packed Pauli; those of the padding bits are zero."""
    n = len(tableau)
    words = word_count(n)
    action = np.zeros((2, 64 * words, 2 * words), np.uint64)
    for half, output in zip(action, (tableau.x_output, tableau.z_output), strict=True):
        half[:n] = pack(np.array([codes_of(output(i)) for i in range(n)]))
    return action.reshape(-1, 2 * words)
