"""Linking trials: two layers in turn, which tell an error after one from that after the other.

A gate like CZ is, in some bases, a CNOT: it copies a flip of its control to its target. A flip just
before it is copied, and one just after it is not. Repeating one layer cannot tell those two apart,
and a single use sees their difference only beside the preparation's far larger error.

Let a qubit be the control in two layers that take turns. A flip between the first and the second
reaches its two targets an odd number of times in all, and a flip between the second and the first
an even number. So the parity of the targets amplifies the difference between the layers. That
leaves the short trials one number a qubit to measure, which all layers share, in place of one for
each layer.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cirq
import networkx as nx
import numpy as np

from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.propagation import Z
from cirq_sparse_noise.experiments.trial import PERIOD, Trial
from cirq_sparse_noise.experiments.trial_design import turning

# Each pair adds an equation a qubit that joins two blocks of the fit. So many add about as much
# work as a layer's own block.
_MOST_PAIRS = 8


class _Copying(NamedTuple):
    """A layer as CNOT gates.

    Attributes:
        partners: (n,), the other qubit of each one's gate, or -1.
        axes: (n, 2, 2): as a control and as a target, each qubit's axis before and after it.
    """

    partners: np.ndarray
    axes: np.ndarray


def linking_trials(
    layers: Sequence[Layer], qubits: tuple[cirq.Qid, ...], rng: np.random.Generator
) -> Iterator[Trial]:
    """Trials that link, for as many qubits as they can, all the layers that give it a gate."""
    as_cnots = {i: cnots for i, layer in enumerate(layers) if (cnots := _as_copying(layer, qubits))}
    for pair in _chosen_pairs({i: cnots.partners >= 0 for i, cnots in as_cnots.items()}):
        first, second = (as_cnots[i] for i in pair)
        partners = np.column_stack([first.partners, second.partners])
        # Two layers' gates form paths and even rings, so two roles can alternate along them.
        graph = nx.empty_graph(len(qubits))
        graph.add_edges_from(
            (i, j) for i, row in enumerate(partners.tolist()) for j in row if j >= 0
        )
        colours = np.array([colour for _, colour in sorted(nx.bipartite.color(graph).items())])
        for roles in (colours, 1 - colours):
            controls = partners[(roles == 0) & (partners >= 0).all(axis=1)]
            if not len(controls):
                continue
            (a, after_a), (b, after_b) = (
                cnots.axes[np.arange(len(qubits)), roles].T for cnots in (first, second)
            )
            upright = np.full(len(qubits), Z)
            start, forth, back, end = turning(
                np.array([upright, after_a, after_b, after_b]), np.array([a, b, a, upright]), rng
            )
            # On a ring of four, two controls have the same targets.
            detectors = dict.fromkeys(tuple(sorted(set(row))) for row in controls.tolist())
            rows = np.array([start, forth, back, forth, end])
            yield Trial("linking", pair * (PERIOD // 2), rows, tuple(detectors))


def _chosen_pairs(busy: dict[int, np.ndarray]) -> Iterator[tuple[int, int]]:
    """Pairs of layers, each linking the most qubits that earlier pairs left apart.

    `busy` says for each layer which qubits (n,) have a gate in it.
    """
    if len(busy) < 2:
        return
    indices, active = list(busy), np.array(list(busy.values()))
    # For each qubit, the layers that are linked so far have one label.
    labels = np.repeat(np.arange(len(active))[:, None], active.shape[1], axis=1)
    for _ in range(_MOST_PAIRS):
        apart = active[:, None] & active & (labels[:, None] != labels)
        i, j = divmod(int(apart.sum(axis=2).argmax()), len(active))
        if not apart[i, j].any():
            return
        labels = np.where(apart[i, j] & (labels == labels[j]), labels[i], labels)
        yield indices[i], indices[j]


def _as_copying(layer: Layer, qubits: tuple[cirq.Qid, ...]) -> _Copying | None:
    """None if the layer measures, resets, or has a gate like iSWAP, which moves flips."""
    if not layer.is_unitary:
        return None
    partners, axes = np.full(len(qubits), -1), np.full((len(qubits), 2, 2), Z)
    for pair, images in zip(layer.on(qubits).pairs, layer.on(qubits).pair_images, strict=True):
        if (own := _copying_axes(images.tobytes())) is None:
            return None
        partners[pair], axes[pair] = pair[::-1], own
    return _Copying(partners, axes)


@functools.cache
def _copying_axes(action: bytes) -> np.ndarray | None:
    """(2, 2, 2): a gate's part of `_Copying.axes`, or None."""
    images, axes = np.frombuffer(action, np.uint8).reshape(4, 4, 2), []
    for own, other in (images[1:, 0].T, images[0, 1:].T[::-1]):
        if not own.all() or np.count_nonzero(other) != 2:
            return None
        control, target = other.argmin(), other.argmax()
        axes.append([[control + 1, own[control]], [target + 1, own[target]]])
    return np.array(axes, np.uint8)
