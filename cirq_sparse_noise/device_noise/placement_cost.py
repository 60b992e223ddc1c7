"""The expected number of errors in a shot, as a function of where a circuit's qubits are placed.

With r_t the rate of error t, and N_t the number of stages that meet its conditions,

    cost = sum over t of r_t N_t [t strikes a qubit that is used].

Preparation and readout count on every qubit, since only their sum is free of the gauge. An error
from before a layer needs no care: the gates move it only among qubits that are used.

Most errors strike the qubit or gate that causes them. Their sums are tabulated, for each place of
each qubit and of each interacting pair. The rest are kept one by one, as `Crosstalk`.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.csgraph
import scipy.special

from cirq_sparse_noise.circuits.device_operations import (
    GATES,
    PREPARATION,
    READOUT,
    DeviceOperations,
    Role,
)
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.operations import canonical
from cirq_sparse_noise.device_noise.model import DeviceModel
from cirq_sparse_noise.device_noise.placement_kernels import Arcs, Crosstalk, crosstalk_costs


@dataclasses.dataclass(frozen=True, eq=False)
class PlacementCost:
    """The cost of a circuit of m qubits on a device of n.

    Attributes:
        arcs: The device's couplers, in both directions.
        on_qubit: (m, n), the cost of each qubit in each place.
        pairs: (pairs, 2), the qubits that share a gate.
        on_arc: (pairs, arcs), the cost of their gates with the first qubit at the arc's tail. It is
            infinite if one of them was not learned in that direction.
        crosstalk: All other errors.
    """

    arcs: Arcs
    on_qubit: np.ndarray
    pairs: np.ndarray
    on_arc: np.ndarray
    crosstalk: Crosstalk

    @classmethod
    def of(cls, model: DeviceModel, layered: LayeredCircuit) -> PlacementCost:
        """Raises ValueError if the circuit has an operation that was learned nowhere."""
        device, own = model.operations, _on_circuit(model.operations, layered)
        together, stands_for = _layers_together(own, layered), _stands_for(own)
        # How often a condition of each sort is met, given the occupants of its two qubits.
        uses, each = np.diag(together)[stands_for], np.arange(len(own.qubits))
        conditions, struck = _conditions(device), model.codes > 0
        sizes, causes = device.supports.sum(axis=1), model.causes[:, 0]

        # An error is *hosted* if it surely counts once the qubits of its one cause are used, and
        # never otherwise. An unused qubit idles too, so what idling does to others is not hosted.
        has_one_cause, strikes_one = causes == model.causes[:, 1], struck.sum(axis=1) == 1
        idles = np.array([condition.role is Role.IDLES for condition in device.conditions])
        is_hosted = has_one_cause & (struck & device.supports[causes]).any(axis=1)
        is_hosted &= strikes_one | ~idles[causes]
        totals = _allowances_of_operations(model, is_hosted)
        np.add.at(totals, causes[is_hosted], model.rates[is_hosted])
        # SPAM, and what strikes one qubit in every layer.
        is_standing = has_one_cause & strikes_one & (sizes[causes] == 0)

        per_use = np.zeros((len(uses), len(device.qubits)))
        np.add.at(per_use, tuple(conditions[sizes == 1, :2].T), totals[sizes == 1])
        where = conditions[causes[is_standing], 0], struck[is_standing].argmax(axis=1)
        np.add.at(per_use, where, model.rates[is_standing])
        on_qubit = uses[:, each, each].T @ per_use + _allowances_of_spam(model)

        arcs, gates = _arcs(device), sizes == 2
        rates = np.full((len(device.qubits) + 1,) * 2, np.inf)
        rates[tuple(conditions[gates, 1:].T)] = totals[gates]
        forward, backward = rates[arcs.tails, arcs.heads], rates[arcs.heads, arcs.tails]
        counts = uses[_sort(Role.RUNS, GATES)]
        on_arc = np.zeros((len(own.couplers), len(forward)))
        for (a, b), row in zip(own.couplers, on_arc, strict=True):
            if _is_symmetric(device):
                row += counts[a, b] * np.minimum(forward, backward)
            else:
                row += counts[a, b] * forward if counts[a, b] else 0
                row += counts[b, a] * backward if counts[b, a] else 0

        rest = ~is_hosted & ~is_standing & (model.rates > 0)
        crosstalk = _crosstalk(model, rest, stands_for, together)
        return cls(arcs, on_qubit, own.couplers, on_arc, crosstalk)

    def __call__(self, placements: np.ndarray) -> np.ndarray:
        """(count,), for the places (count, m) of the circuit's qubits; infinite if off couplers."""
        m, n = self.on_qubit.shape
        used = self.arcs.numbers[placements[:, self.pairs[:, 0]], placements[:, self.pairs[:, 1]]]
        of_gates = np.where(used >= 0, self.on_arc[np.arange(len(self.pairs)), used], np.inf)
        local = self.on_qubit[np.arange(m), placements].sum(axis=1) + of_gates.sum(axis=1)
        return local + crosstalk_costs(self.crosstalk, np.ascontiguousarray(placements, np.intp), n)

    def in_any_direction(self) -> PlacementCost:
        """The same if gates were free, and ran either way on every coupler."""
        return dataclasses.replace(self, on_arc=np.zeros_like(self.on_arc))


def distances(pairs: np.ndarray, size: int) -> np.ndarray:
    """(size, size): the fewest edges between two nodes of the graph with these edges (k, 2)."""
    graph = np.zeros((size, size))
    graph[tuple(pairs.T)] = 1
    return scipy.sparse.csgraph.shortest_path(sparse.csr_matrix(graph), directed=False)


def _on_circuit(device: DeviceOperations, layered: LayeredCircuit) -> DeviceOperations:
    """The device's operations on the circuit's own qubits, wherever that has a gate."""
    pairs = {op.qubits for layer in layered.distinct for op in layer.gates if len(op.qubits) == 2}
    both_ways = (way for pair in sorted(pairs) for way in (pair, pair[::-1]))
    gates = dict.fromkeys(canonical(device.gates[0].with_qubits(*way)) for way in both_ways)
    return DeviceOperations(layered.qubits, tuple(gates), device.mid_circuit)


def _is_symmetric(operations: DeviceOperations) -> bool:
    gate = operations.gates[0]
    return canonical(gate.with_qubits(*gate.qubits[::-1])) == gate


def _layers_together(own: DeviceOperations, layered: LayeredCircuit) -> np.ndarray:
    """How many stages meet both of two conditions. One more condition, the last, is never met."""
    met = np.zeros((len(layered.distinct) + 1, len(own.conditions) + 1))
    for row, layer in zip(met, layered.distinct, strict=False):
        row[:-1] = own.met_by(own.running(layer))
    met[-1, [PREPARATION, READOUT]] = 1
    repeats = np.bincount([*layered.order, len(layered.distinct)])
    return (met.T * repeats) @ met


def _sort(role: Role, kind: int) -> int:
    """One number for the conditions that differ only in their qubits."""
    if role is Role.SPAM:
        return 0
    return 3 * kind + {Role.ALWAYS: 1, Role.IDLES: 2, Role.RUNS: 3}[role]


def _conditions(operations: DeviceOperations) -> np.ndarray:
    """(conditions, 3): each one's sort, and the positions of its first and last qubits, or 0."""
    rows = []
    for condition in operations.conditions:
        layer = condition.operation
        qubits = layer.gates[0].qubits if layer and layer.gates else condition.qubits
        places = [operations.positions[qubit] for qubit in qubits] or [0]
        rows.append((_sort(condition.role, condition.kind), places[0], places[-1]))
    return np.array(rows, np.intp)


def _stands_for(own: DeviceOperations) -> np.ndarray:
    """As in `Crosstalk`."""
    unused, conditions = len(own.qubits), _conditions(own)
    table = np.full((1 + 3 * len(own.kind_names), unused + 2, unused + 2), len(conditions))
    is_symmetric = bool(own.gates) and _is_symmetric(own)
    for number, (sort, a, b) in enumerate(conditions):
        if not own.conditions[number].qubits:
            table[sort] = number
        table[sort, a, b] = number
        if is_symmetric:
            table[sort, b, a] = number
    for kind in range(len(own.kind_names)):  # A qubit that is not used idles in every layer.
        table[_sort(Role.IDLES, kind), unused, unused] = own.numbers(Role.ALWAYS, kind)[0]
    return table


def _arcs(device: DeviceOperations) -> Arcs:
    n, couplers = len(device.qubits), device.couplers
    made_up = np.column_stack([np.full(n, n), np.arange(n)])
    tails, heads = np.unique(np.vstack([couplers, couplers[:, ::-1], made_up]), axis=0).T.copy()
    numbers = np.full((n + 1, n), -1)
    numbers[tails, heads] = np.arange(len(tails))
    starts = np.searchsorted(tails, np.arange(n + 2))
    return Arcs(tails, heads, starts, numbers, distances(couplers, n))


def _crosstalk(
    model: DeviceModel, chosen: np.ndarray, stands_for: np.ndarray, together: np.ndarray
) -> Crosstalk:
    """Some of the errors, with those joined that differ only in their letters."""
    rows = np.column_stack([model.causes[chosen], model.codes[chosen] > 0])
    rows, groups = np.unique(rows, axis=0, return_inverse=True)
    rates = np.bincount(groups.ravel(), model.rates[chosen], len(rows)).astype(float)
    causes, is_struck = rows[:, :2], rows[:, 2:] > 0
    struck = sparse.csr_array(is_struck)
    involving = sparse.csr_array((is_struck | model.operations.supports[causes].any(axis=1)).T)
    lists = struck.indices, struck.indptr, involving.indices, involving.indptr
    conditions = _conditions(model.operations)[causes]
    return Crosstalk(rates, conditions, stands_for, together, *(x.astype(np.intp) for x in lists))


def _allowances_of_operations(model: DeviceModel, is_hosted: np.ndarray) -> np.ndarray:
    """(conditions,): `_allowance` for the total of each gate, measurement and idle qubit."""
    conditions, terms = model.operations.conditions, np.flatnonzero(is_hosted)
    shape = len(conditions), len(model.rates)
    weights = sparse.csr_array((np.ones(len(terms)), (model.causes[terms, 0], terms)), shape)
    # The error bar of a reset without a measurement is the gauge's, and says nothing of its qubit.
    has_gauge = [bool(x and x.resets and not x.measured) for x in (c.operation for c in conditions)]
    return np.where(has_gauge, 0, _allowance(model, weights))


def _allowances_of_spam(model: DeviceModel) -> np.ndarray:
    """(n,): `_allowance` for each qubit's preparation and readout together."""
    is_spam = np.isin(model.causes[:, 0], (PREPARATION, READOUT))
    return _allowance(model, sparse.csr_array((model.codes > 0).T & is_spam, dtype=float))


def _allowance(model: DeviceModel, weights: sparse.csr_array) -> np.ndarray:
    """(rows,): how far the expected values of sums of rates (rows, terms) exceed the fitted ones.

    A rate cannot be negative. So a fit of r ± s has the posterior mean r + s φ(r/s) / Φ(r/s), with
    the normal density φ and distribution Φ. That adds 0.8 s at r = 0, and under 0.005 s at r = 3 s.
    Sums are used since the gauge gives single Paulis wide error bars that cancel in those.
    """
    totals, stderrs = weights @ model.rates, np.sqrt(model.variance(weights))
    z = np.divide(totals, stderrs, out=np.zeros(len(totals)), where=stderrs > 0)
    return stderrs * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / scipy.special.ndtr(z)
