"""Uniformly random Cliffords, drawn from a seed straight as gates on given couplers.

The method is van den Berg's (arXiv:2008.06011): draw two anticommuting Paulis, find gates that
sweep them onto one qubit, set that qubit aside, and repeat. Here the sweeps run along a tree of
couplers, so that no routing is needed.
"""

from __future__ import annotations

import networkx as nx
import numpy as np

from cirq_sparse_noise.circuits.cliffords import clifford_tables

_X, _Z = 1, 3


def random_entangler(graph: nx.Graph, rng: np.random.Generator) -> list[np.ndarray]:
    """Layers that, after uniformly random single-qubit Cliffords, make a uniform Clifford.

    Args:
        graph: The couplers, on nodes 0 to n - 1. It must be connected.
        rng: The source of randomness.

    Returns:
        Layers as `Entangler` takes them, starting with CZ gates.
    """
    sweeper = _Sweeper(len(graph))
    # Taken farthest first, no qubit's removal disconnects those that are left.
    order = [0, *(child for _, child in nx.bfs_edges(graph, 0))]
    while len(order) > 1:
        root = order[-1]
        branches = list(nx.bfs_edges(graph.subgraph(order), root, sort_neighbors=sorted))
        sweeper.sweep(_anticommuting_pair(order, len(graph), rng), branches[::-1], root)
        order.pop()
    return sweeper.inverse_layers()


def _anticommuting_pair(support: list[int], n: int, rng: np.random.Generator) -> np.ndarray:
    """Codes (2, n), uniform among the anticommuting pairs on the support."""
    paulis = np.zeros((2, n), np.uint8)
    while True:
        paulis[:, support] = rng.integers(4, size=(2, len(support)))
        a, b = paulis
        if np.count_nonzero((a != b) & (a != 0) & (b != 0)) % 2:
            return paulis


class _Sweeper:
    """Applies gates to a pair of Paulis, and files each gate in the earliest layer it fits."""

    def __init__(self, n: int) -> None:
        self._tables = clifford_tables()
        self._paulis = np.zeros((2, n), np.uint8)
        self._depth = [0] * n
        # _rotations[d] comes just before _pairs[d].
        self._rotations = [np.zeros(n, np.uint8)]
        self._pairs: list[list[tuple[int, int]]] = []
        # [a, b] is the first Clifford that takes Pauli a to Pauli b.
        self._turning = np.argmax(self._tables.image[:, :, None] == np.arange(4), axis=0)

    def sweep(self, paulis: np.ndarray, branches: list[tuple[int, int]], root: int) -> None:
        """Moves both Paulis onto the root, along (parent, child) couplers listed leaves first."""
        self._paulis = paulis
        for row in (0, 1):
            for parent, child in branches:
                if not paulis[row, child]:
                    continue
                if not paulis[row, parent]:
                    self._turn(row, child, _X)
                    self._cz(parent, child)
                if row == 1 and parent == root:
                    # The first Pauli is on the root alone by now. As Z, it stays there.
                    self._turn(0, root, _Z)
                else:
                    self._turn(row, parent, _X)
                self._turn(row, child, _Z)
                self._cz(parent, child)

    def inverse_layers(self) -> list[np.ndarray]:
        """The inverse of all the gates so far, as layers."""
        layers = []
        for depth in reversed(range(len(self._pairs))):
            layers.append(np.array(sorted(self._pairs[depth])))
            if self._rotations[depth].any():
                layers.append(self._tables.inverse[self._rotations[depth]])
        return layers

    def _turn(self, row: int, qubit: int, to: int) -> None:
        gate = self._turning[self._paulis[row, qubit], to]
        self._paulis[:, qubit] = self._tables.image[gate, self._paulis[:, qubit]]
        layer = self._rotations[self._depth[qubit]]
        layer[qubit] = self._tables.then[layer[qubit], gate]

    def _cz(self, a: int, b: int) -> None:
        for pauli in self._paulis:
            flips_a, flips_b = pauli[a] in (1, 2), pauli[b] in (1, 2)
            pauli[a] ^= _Z * flips_b
            pauli[b] ^= _Z * flips_a
        depth = max(self._depth[a], self._depth[b])
        if depth == len(self._pairs):
            self._pairs.append([])
            self._rotations.append(np.zeros_like(self._rotations[0]))
        self._pairs[depth].append((min(a, b), max(a, b)))
        self._depth[a] = self._depth[b] = depth + 1
