"""Which qubits may share a two-qubit gate, and pairings that cover those couplers."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import checked_qubits
from cirq_sparse_noise.devices.service import checked_device
from cirq_sparse_noise.devices.two_qubit_gates import native_pairs

Pair = tuple[int, int]

# A grid's couplers fall in four directions: across or down, from an even or an odd place.
# Couplers that only a device knows of come after them.
_OTHER_DIRECTION = 4


def couplers(
    qubits: Sequence[cirq.Qid], device: cirq.Device | None, *, clifford: bool = False
) -> dict[Pair, int]:
    """The pairs of positions (i < j) that may share a gate, each with its direction.

    These are the device's couplers if it lists them. Otherwise line and grid qubits couple to
    their neighbours, and each other qubit to the next such one in the list. Of those, a device
    keeps the pairs on which it takes a gate that makes a CZ; with `clifford`, a Clifford gate.
    """
    listed = listed_couplers(qubits, checked_device(device, qubits))
    if device is None:
        return listed
    pairs = {(qubits[i], qubits[j]): (i, j) for i, j in listed}
    taken = set(map(frozenset, native_pairs(device, pairs, clifford=clifford)[1]))
    return {pair: listed[pair] for named, pair in pairs.items() if frozenset(named) in taken}


def listed_couplers(qubits: Sequence[cirq.Qid], device: cirq.Device | None) -> dict[Pair, int]:
    """As `couplers`, whatever gates the device takes on them."""
    neighbours = _neighbours(qubits)
    if device is None or device.metadata is None:
        return neighbours
    position = {qubit: i for i, qubit in enumerate(qubits)}
    graph: Any = device.metadata.nx_graph
    pairs = {
        _ordered(position[a], position[b])
        # IonQ's device has a list of edges in place of a graph.
        for a, b in (graph if isinstance(graph, list) else graph.edges())
        if a in position and b in position and a != b
    }
    return {pair: neighbours.get(pair, _OTHER_DIRECTION) for pair in sorted(pairs)}


def pairings(directions: dict[Pair, int], count: int, *, reuse: bool = True) -> list[np.ndarray]:
    """Pairings, each (k, 2), that take the least used couplers first.

    Each starts from the next direction in turn, so two cover a line and four cover a grid.
    Without `reuse`, no coupler is taken twice.
    """
    turns = sorted(set(directions.values()) - {_OTHER_DIRECTION})
    uses = dict.fromkeys(directions, 0)
    found = []
    for _ in range(count):
        rank = {direction: i for i, direction in enumerate([*turns, _OTHER_DIRECTION])}
        taken: set[int] = set()
        pairs = []
        for pair in sorted(uses, key=lambda pair: (uses[pair], rank[directions[pair]])):
            if taken.isdisjoint(pair) and (reuse or not uses[pair]):
                taken.update(pair)
                pairs.append(pair)
                uses[pair] += 1
        found.append(np.array(sorted(pairs), int).reshape(-1, 2))
        turns = turns[1:] + turns[:1]
    return found


def covering_pairings(
    directions: dict[Pair, int], count: int, needed: Sequence[Pair]
) -> list[np.ndarray]:
    """`count` pairings, or more if it takes more to have each `needed` pair in one of them."""

    def covers(found: list[np.ndarray]) -> bool:
        return set(needed) <= {(i, j) for pairs in found for i, j in pairs.tolist()}

    if covers(found := pairings(directions, count)):
        return found
    # Of the couplers that have no direction, those listed first are taken first.
    directions = dict.fromkeys(needed, _OTHER_DIRECTION) | directions
    return next(filter(covers, (pairings(directions, k) for k in itertools.count(count))))


def cz_layers(device: cirq.Device, qubits: Iterable[cirq.Qid] | None = None) -> list[cirq.Moment]:
    """Layers of CZ gates that between them use each of a device's couplers once.

    Each layer can be passed as `cycle`. A grid has four: across from even columns and from odd
    ones, then down from even rows and from odd ones, counting from the first. A line has two.

    Args:
        device: A device whose metadata lists its couplers.
        qubits: Only couplers between these are used. By default, all the device's qubits.

    Returns:
        The layers, none of them empty.

    Raises:
        ValueError: If the device lists no couplers, or a qubit is not on it.
    """
    listed = () if qubits is None else checked_qubits(qubits)
    if checked_device(device, listed) is None or device.metadata is None:
        raise ValueError(
            f"device must list its qubits and couplers in its metadata, and {device!r:.80} does "
            "not. Write the layer yourself, as a cirq.Moment of CZ gates."
        )
    ordered = sorted(listed or device.metadata.qubit_set)
    colours = edge_colouring(couplers(ordered, device) or listed_couplers(ordered, device))
    return [cirq.Moment(cirq.CZ(ordered[i], ordered[j]) for i, j in pairs) for pairs in colours]


def edge_colouring(directions: dict[Pair, int]) -> list[list[Pair]]:
    """The couplers in few sets, none empty, within which no two share a qubit."""
    layers: list[dict[int, Pair]] = [{} for _ in range(_OTHER_DIRECTION)]
    for pair, direction in sorted(directions.items(), key=lambda item: item[1]):
        # A coupler of no direction goes in the first layer that has room for it.
        if direction == _OTHER_DIRECTION:
            layers.append({})
            direction = next(i for i, layer in enumerate(layers) if layer.keys().isdisjoint(pair))
        layers[direction] |= dict.fromkeys(pair, pair)
        layers[_OTHER_DIRECTION:] = filter(None, layers[_OTHER_DIRECTION:])
    return [sorted(set(layer.values())) for layer in layers if layer]


def _neighbours(qubits: Sequence[cirq.Qid]) -> dict[Pair, int]:
    line: dict[tuple[int, int], int] = {}
    grid: dict[tuple[int, int], int] = {}
    listed: dict[tuple[int, int], int] = {}
    for i, qubit in enumerate(qubits):
        if isinstance(qubit, cirq.LineQubit | cirq.LineQid):
            line[0, qubit.x] = i
        elif isinstance(qubit, cirq.GridQubit | cirq.GridQid):
            grid[qubit.row, qubit.col] = i
        else:
            listed[0, len(listed)] = i
    directions = {}
    for places in filter(None, (line, grid, listed)):
        top, left = map(min, zip(*places, strict=True))
        for ((row, column), i), down in itertools.product(places.items(), (0, 1)):
            j = places.get((row + down, column + 1 - down))
            if j is not None:
                directions[_ordered(i, j)] = 2 * down + (row - top if down else column - left) % 2
    return directions


def _ordered(i: int, j: int) -> Pair:
    return (i, j) if i < j else (j, i)
