"""A cycle: the gates that a sequence repeats, with their order and the orbits of Paulis."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import networkx as nx
import numpy as np
import stim

from cirq_sparse_noise._support.arguments import checked_qubits
from cirq_sparse_noise.circuits import measuring_cycles
from cirq_sparse_noise.circuits.action import Action
from cirq_sparse_noise.circuits.cliffords import codes_of
from cirq_sparse_noise.circuits.operations import (
    described,
    hardware_tags,
    tableau_of,
    unitary_tableau,
)
from cirq_sparse_noise.circuits.reading import MATRIX_QUBITS, Reader, check_resolved
from cirq_sparse_noise.circuits.restriction import part_of
from cirq_sparse_noise.pauli.packed import pack

# Lengths are multiples of the order, so past this even the shortest sequences lose their signal,
# and each learned rate is a sum over so many Paulis that it says little.
ORDER_LIMIT = 24


class Cycle:
    """A Clifford circuit G that a sequence repeats, or nothing for the idle cycle.

    It may also measure or reset some qubits while the others wait. G then includes the gates that
    stand in for those steps, as `measuring_cycles` explains.

    Args:
        cycle: A circuit, a moment or operations; None or an empty circuit for the idle cycle.
        qubits: All the qubits of the run, spectators included.

    Attributes:
        qubits: Those qubits, as a tuple.
        circuit: The moments as they were given, or None for the idle cycle.
        gates: Its unitary operations, with subcircuits and wide gates taken apart.
        measured: The qubits that it measures, in the order of their bits.
        reset: The qubits that it resets.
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
        reader, given = Reader("cycle"), self.circuit or cirq.FrozenCircuit()
        if foreign := sorted(given.all_qubits() - set(self.qubits)):
            raise ValueError(
                f"cycle acts on {foreign[0]}, which is not among the qubits. "
                "Add it to them, or remove its gates from the cycle."
            )
        steps, _ = reader.read(given)
        check_resolved(given, "cycle")
        self.measured, self.reset = measuring_cycles.measured_and_reset(steps)
        if self.collapsed:
            self.circuit = measuring_cycles.with_plain_measurements(given, reader)
        self.gates = measuring_cycles.gates_among(steps)
        stand_ins = [(cirq.H if q in self.reset else cirq.S).on(q) for q in self.measured]
        self._action = Action(self.qubits, _cliffords([*self.gates, *stand_ins]))
        self.order, self.residue = 1, np.zeros(len(self.qubits), np.uint8)
        if self._action.gates:
            self.order = self._find_order()
            self.residue = codes_of((self.tableau**self.order).to_pauli_string())

    @property
    def collapsed(self) -> set[cirq.Qid]:
        """The qubits that it measures or resets."""
        return {*self.measured, *self.reset}

    @property
    def explanation(self) -> str:
        """How to read an estimate's letters where it measures or resets; "" if it does neither."""
        return measuring_cycles.explanation(self.measured, self.reset)

    @property
    def tableau(self) -> stim.Tableau:
        """G with its signs; the identity for the idle cycle."""
        return self._action.tableau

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
        return self._action.push_packed(paulis) if self._action.gates else paulis

    def images(self, paulis: np.ndarray) -> np.ndarray:
        """The orbits of packed Paulis, as (order, k, 2 * words): P, G P G†, and so on."""
        images = [paulis]
        for _ in range(self.order - 1):
            images.append(self.step(images[-1]))
        return np.stack(images)

    def joined_to(self, qubits: Iterable[cirq.Qid]) -> set[cirq.Qid]:
        """Some qubits, and all that the cycle's gates join to them."""
        clusters = _clusters(self.gates)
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
        part = part_of(self.circuit, set(qubits), outside)
        return Cycle(part if part.all_qubits() else None, qubits)

    @property
    def pairs(self) -> list[tuple[cirq.Qid, cirq.Qid]]:
        """The qubits of each of its two-qubit gates."""
        return [(op.qubits[0], op.qubits[1]) for op in self.gates if len(op.qubits) == 2]

    def _find_order(self) -> int:
        each_qubit = np.eye(len(self.qubits), dtype=np.uint8)
        images = generators = pack(np.vstack([each_qubit, 3 * each_qubit]))
        for order in range(1, ORDER_LIMIT + 1):
            images = self.step(images)
            if np.array_equal(images, generators):
                return order
        raise ValueError(
            f"cycle has an order above the limit of {ORDER_LIMIT}: no fewer repetitions take "
            "every Pauli back to itself, and lengths must be multiples of the order. "
            "Learn its layers one at a time."
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Cycle):
            return NotImplemented
        # Cirq compares moments without their tags.
        ours, theirs = ([hardware_tags(m.tags) for m in c.circuit or ()] for c in (self, other))
        return (self.qubits, self.circuit, ours) == (other.qubits, other.circuit, theirs)

    def __hash__(self) -> int:
        return hash((self.qubits, self.circuit))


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


def _cliffords(gates: Sequence[cirq.Operation]) -> list[tuple[Any, Sequence[cirq.Qid]]]:
    """Each gate's tableau and qubits. Gates that are a Clifford only together are taken as one."""
    clusters, fused, covered = _clusters(gates), [], set[cirq.Qid]()
    for gate in gates:
        if covered.isdisjoint(gate.qubits) and tableau_of(gate) is None:
            cluster = sorted(q for q in list(clusters) if clusters[q] == clusters[gate.qubits[0]])
            fused.append((_cluster_tableau(gates, cluster, gate), cluster))
            covered.update(cluster)
    return [*fused, *((tableau_of(g), g.qubits) for g in gates if covered.isdisjoint(g.qubits))]


def _clusters(operations: Iterable[cirq.Operation]) -> nx.utils.UnionFind:
    clusters = nx.utils.UnionFind()
    for operation in operations:
        clusters.union(*operation.qubits)
    return clusters


def _cluster_tableau(
    operations: Sequence[cirq.Operation], cluster: Sequence[cirq.Qid], culprit: cirq.Operation
) -> stim.Tableau:
    """The Clifford of all the operations on some qubits that they join to no others."""
    if len(cluster) <= MATRIX_QUBITS:
        part = cirq.Circuit(op for op in operations if op.qubits[0] in cluster)
        if (tableau := unitary_tableau(part.unitary(qubit_order=cluster))) is not None:
            return tableau
    raise ValueError(
        f"cycle has a non-Clifford gate, {described(culprit)}. "
        "Twirling needs Clifford gates: remove it or replace it."
    )
