"""Typical observables, and how often each error flips them.

A typical observable is a random Pauli string on `weight` random qubits, read out after some layers
that have random single-qubit Cliffords between them. Followed back to the start it is another Pauli
string, in an eigenstate of which the qubits are prepared, so its noiseless value is ±1. Wherever a
layer measures or resets one of its qubits, the Cliffords turn it to Z there, to keep that value.

A circuit gives its own layers. A device's are random, and each has gates until no more fit.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise.circuits.device_operations import GATES
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.propagation import Z
from cirq_sparse_noise.experiments.device_set import DeviceSet
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.forecast.unknowns import Unknowns
from cirq_sparse_noise.pauli import packed

# Their error bars differ by about half, so the root mean square of so many is good to some 3%.
_OBSERVABLES = 256

# On a device they are shared among so many circuits, made from a stock of so many random layers.
_CIRCUITS, _LAYERS = 16, 64


def typical_flip_counts(setup: LayerSet, unknowns: Unknowns, weight: int, depth: int) -> np.ndarray:
    """(observables, p): in how many places each error flips each. `depth` is for a device."""
    rng, paths = np.random.default_rng(0), [[setup.layers[index] for index in setup.order]]
    if isinstance(setup, DeviceSet):
        drawn = (setup.operations.random_full_layer(GATES, rng) for _ in range(_LAYERS))
        stock = list(map(setup.operations.layer, drawn))
        paths = [[stock[i] for i in row] for row in rng.integers(_LAYERS, size=(_CIRCUITS, depth))]
    unknowns = unknowns._replace(in_layer=functools.cache(unknowns.in_layer))
    weights = np.full(_OBSERVABLES // len(paths), weight)
    supports = (packed.random_of_weights(weights, len(setup.qubits), rng) > 0 for _ in paths)
    return np.vstack(
        [
            _flip_counts(path, setup.qubits, own, unknowns, rng)
            for path, own in zip(paths, supports, strict=True)
        ]
    )


def _flip_counts(
    layers: Sequence[Layer],
    qubits: tuple[cirq.Qid, ...],
    supports: np.ndarray,
    unknowns: Unknowns,
    rng: np.random.Generator,
) -> np.ndarray:
    """(k, p), for observables that end on the qubits `supports`, bool (k, n)."""
    counts = np.zeros((len(supports), len(unknowns.rates)))
    preparation, readout = unknowns.of_spam
    counts[:, readout] = supports
    for layer in reversed(layers):
        action, errors = layer.on(qubits), unknowns.in_layer(layer)
        # A random Clifford turns a qubit's letter into any of the three alike.
        letters = rng.integers(1, 4, supports.shape, np.uint8)
        letters[:, action.collapsed] = Z
        codes = letters * supports
        counts[:, errors] += packed.anticommutes(packed.pack(codes), unknowns.paulis[errors])
        supports = action.pull(codes) > 0
    counts[:, preparation] = supports
    return counts
