"""The Paulis that a device's errors may be, whatever their cause.

A *probe* is a Pauli that strikes after a layer, or before it. They differ: an X before a CZ is an
XZ after it, but stays an X in a layer without that CZ. Every setting is written once with a column
for each probe. A guess at the causes then only says which columns each parameter takes in each
layer.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import networkx as nx
import numpy as np

from cirq_sparse_noise._support.levels import SIGNIFICANT
from cirq_sparse_noise.analysis.fitting import tracing
from cirq_sparse_noise.circuit_noise.settings import LayerErrors
from cirq_sparse_noise.circuits.device_operations import GATES, DeviceOperations, Role
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.orbits import distinct


@dataclasses.dataclass(frozen=True, eq=False)
class Probes:
    """k probes: every Pauli on one qubit or one coupler, and the orbits that were found.

    Attributes:
        operations: The device's.
        paulis: Packed (k, 2 * words).
        is_early: (k,) bool: whether it strikes before the layer. Only layers of gates have those.
        is_local: (k,) bool: whether it is on one qubit or one coupler.
        orbits: (full layers, k): the number of the orbit that holds it, among those that were found
            in that layer and are not within one operation or qubit. Otherwise -1.
        kinds: (full layers,), the kind of each.
    """

    operations: DeviceOperations
    paulis: np.ndarray
    is_early: np.ndarray
    is_local: np.ndarray
    orbits: np.ndarray
    kinds: np.ndarray

    @classmethod
    def of(
        cls, operations: DeviceOperations, layers: Sequence[Layer], findings: Sequence[Findings]
    ) -> Probes:
        """The probes for what the repeats of the full layers showed."""
        n, running = len(operations.qubits), [operations.running(layer) for layer in layers]
        kinds = np.array([operations.conditions[numbers[0]].kind for numbers in running])
        on_couplers = packed.paulis_on(operations.couplers, n)
        local = np.vstack([packed.light_paulis(n, 1), *on_couplers])
        found = []  # For each layer, the members (order, orbits, 2 * words) of its crosstalk.
        for numbers, own in zip(running, findings, strict=True):
            supports = packed.unpack(own.terms.paulis, n) > 0
            is_crosstalk = hosts(supports, operations, operations.met_by(numbers)) < 0
            # A layer's estimate also lists errors that are only likely, for the sake of its totals.
            is_sure = own.terms.rates > SIGNIFICANT * own.terms.stderrs
            found.append(own.cycle.images(own.terms.paulis[is_crosstalk & is_sure]))
        # Of two members that explain the data alike, the one listed first is taken: the lighter.
        members = np.vstack([part for own in found for part in own])
        after = np.vstack([local, members[np.argsort(packed.weights(members), kind="stable")]])
        after = after[distinct(after)]

        gate_layers = (x for x, kind in zip(layers, kinds, strict=True) if kind == GATES)
        moved = [x.on(operations.qubits).push_packed(after) != after for x in gate_layers]
        chosen = np.append(np.arange(len(after)), np.flatnonzero(np.any(moved, axis=(0, 2))))
        paulis, is_early = after[chosen], np.arange(len(chosen)) >= len(after)
        orbits = np.array([_orbit_numbers(paulis, members) for members in found])
        return cls(operations, paulis, is_early, chosen < len(local), orbits, kinds)

    def __len__(self) -> int:
        return len(self.paulis)

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """(k, n)."""
        return packed.unpack(self.paulis, len(self.operations.qubits))

    @functools.cached_property
    def supports(self) -> np.ndarray:
        """Bool (k, n)."""
        return self.codes > 0

    def errors_in(self, layer: Layer, place: int) -> LayerErrors:
        """Each probe as an error after the layer that has this place among a run's."""
        paulis, action = self.paulis.copy(), layer.on(self.operations.qubits)
        paulis[self.is_early] = (
            packed.pack(action.push(self.codes[self.is_early])) * layer.is_unitary
        )
        # Pairs of bits for the other layers' crosstalk would cost much and add little.
        is_found = self.orbits[place] >= 0 if place < len(self.orbits) else ~self.is_local
        return LayerErrors(
            paulis, np.arange(len(self)), (self.is_local | is_found) & ~self.is_early
        )

    def families(self, kind: int) -> np.ndarray:
        """(k,): one label for the probes that could be the same error that was found, else -1."""
        joined, labels = nx.utils.UnionFind(), np.full(len(self), -1)
        for orbits in self.orbits[self.kinds == kind]:
            for orbit in np.unique(orbits[orbits >= 0]):
                joined.union(*np.flatnonzero(orbits == orbit).tolist())
        for members in joined.to_sets():
            labels[list(members)] = min(members)
        return labels

    def log_priors(self, conditions: np.ndarray) -> np.ndarray:
        """(conditions, k), as `tracing.log_prior`. Idling causes only its own qubit's errors."""
        operations = self.operations
        supports = operations.supports[conditions].astype(np.float32)
        touches, is_near = (
            own @ self.supports.T > 0 for own in (supports, supports @ operations.adjacent)
        )
        runs = np.array([operations.conditions[i].role is Role.RUNS for i in conditions])[:, None]
        return tracing.log_prior(np.select([touches, ~runs, is_near], [0, -1, 1], 2))


def hosts(supports: np.ndarray, operations: DeviceOperations, met: np.ndarray) -> np.ndarray:
    """(k,): the operation or idle qubit of a layer that holds all of an error, or else -1.

    Args:
        supports: Bool (k, n), the qubits of each error.
        operations: The device's.
        met: Bool (conditions,), those that the layer meets.
    """
    numbers, columns = np.nonzero(operations.supports & met[:, None])
    of_qubit = np.zeros(supports.shape[1], np.int16)
    of_qubit[columns] = numbers
    first = of_qubit[supports.argmax(axis=1)]
    return np.where(
        (supports & (of_qubit != first[:, None])).any(axis=1), -1, first.astype(np.intp)
    )


def _orbit_numbers(paulis: np.ndarray, members: np.ndarray) -> list[int]:
    """For each Pauli, which of some orbits (order, orbits, 2 * words) holds it, or else -1."""
    keys = packed.fingerprints(members).tolist()
    numbers = {key: orbit for of_step in keys for orbit, key in enumerate(of_step)}
    return [numbers.get(key, -1) for key in packed.fingerprints(paulis).tolist()]
