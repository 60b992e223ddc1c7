"""All that a run on a whole device measures: a few full layers, and many random ones.

Errors are sought in the full layers, which between them use every operation. Those are run just as
a circuit's layers are. The random layers then show which operations each error comes with, as in
group testing, and how qubits fare that idle. Others of them are kept for the self-check.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import cirq
import networkx as nx
import numpy as np

from cirq_sparse_noise._support import folders
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.device_operations import GATES, DeviceOperations, Role
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.experiments.designs.builders import default_design
from cirq_sparse_noise.experiments.designs.pairings import edge_colouring, listed_couplers
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.experiments.trial import Trial
from cirq_sparse_noise.experiments.trial_design import (
    CHECK_DEPTHS,
    check_trial,
    empty_trial,
    repeated_trials,
    single_trials,
)
from cirq_sparse_noise.experiments.trial_links import linking_trials

# The share of a full random layer's operations that are kept, for one layer after another. Dense
# layers run most pairs of gates together, and sparse ones show idling without crosstalk. A layer
# that measured every qubit would say nothing of who causes what.
_GATE_DENSITIES, _MEASUREMENT_DENSITIES = (1, 1 / 4, 1, 1 / 2), (1 / 2, 1 / 4, 1 / 2, 3 / 4)

# To name two of N operations takes 2 log2(N) bits. With c full layers, two given operations are
# both in about 1 / c² of the random layers, which so give some 1 / c bits each. Thrice the least
# number leaves room for noise.
_LAYERS_A_BIT = 6

# Two given qubits idle together in about a sixth of the random layers, each of which shows one or
# two of their nine products. So many layers show each product a few times.
_FEWEST_LAYERS = 120

# One random layer for every so many is kept from the fit.
_FITTED_FOR_ONE_UNSEEN = 4

# A layer that measures has errors as large as those of readout, so two rounds show them well.
_ROUNDS = 2

# On a small device every layer may have been drawn already, so the search for a new one must end.
_TRIES = 20


@dataclasses.dataclass(frozen=True, kw_only=True)
class DeviceSet(LayerSet):
    """Its `layers` are the full ones.

    Attributes:
        operations: What is learned.
        random_layers: Each as the numbers of its operations.
    """

    operations: DeviceOperations
    random_layers: tuple[tuple[int, ...], ...]

    @functools.cached_property
    def trial_layers(self) -> tuple[Layer, ...]:  # type: ignore[override]
        return (*self.layers, *map(self.operations.layer, self.random_layers))

    @property
    def description(self) -> str:
        return f"on a device of {len(self.qubits)} qubits, {len(self.operations.gates)} gates"

    @functools.cached_property
    def stored(self) -> dict[str, Any]:
        fields = {
            **self._fields(),
            "operations": folders.to_plain_json("gate", self.operations.stored),
            "random_layers": [list(numbers) for numbers in self.random_layers],
        }
        return {"device": fields}

    @classmethod
    def from_stored(cls, document: dict[str, Any]) -> DeviceSet:
        """The inverse of `stored`."""
        stored = document["device"]
        full = cls._without_trials(stored)
        operations = DeviceOperations.from_stored(
            folders.from_plain_json(stored["operations"]), full.qubits
        )
        drawn = tuple(tuple(map(int, numbers)) for numbers in stored["random_layers"])
        runs = {i for i, condition in enumerate(operations.conditions) if condition.operation}
        if not all(numbers and runs.issuperset(numbers) for numbers in drawn):
            raise ValueError("its random layers do not fit its operations")
        fields = {field.name: getattr(full, field.name) for field in dataclasses.fields(full)}
        return cls(**fields, operations=operations, random_layers=drawn)._with_trials(stored)


def full_layers(operations: DeviceOperations, device: cirq.Device) -> list[tuple[int, ...]]:
    """Layers that use every operation once, each as the numbers of its operations.

    Gates follow an edge colouring, with a second layer for a colour whose gates go both ways.
    Each way to measure or reset takes the two halves of a chessboard, as a code does.
    """
    pairs = [tuple(np.flatnonzero(row).tolist()) for row in operations.supports]
    on_pair: dict[Any, list[int]] = {}
    for number in operations.numbers(Role.RUNS, GATES).tolist():
        on_pair.setdefault(pairs[number], []).append(number)
    directions = listed_couplers(operations.qubits, device)
    layers = [
        tuple(sorted(on_pair[pair][way] for pair in colour if way < len(on_pair[pair])))
        for colour in edge_colouring({pair: directions[pair] for pair in on_pair})
        for way in (0, 1)
    ]
    graph = nx.empty_graph(len(operations.qubits))
    graph.add_edges_from(on_pair)
    steps = nx.multi_source_dijkstra_path_length(
        graph, set(map(min, nx.connected_components(graph)))
    )
    is_odd = np.array([steps[i] % 2 == 1 for i in range(len(graph))])
    for kind in range(1, len(operations.kind_names)):
        numbers = operations.numbers(Role.RUNS, kind)
        layers += [tuple(numbers[half].tolist()) for half in (is_odd, ~is_odd)]
    return list(filter(None, layers))


def draw_device_set(operations: DeviceOperations, readout: Layer, device: cirq.Device) -> DeviceSet:
    """Designs and trials for a device. They take no seed, so that any two of its runs merge."""
    qubits, rng = operations.qubits, np.random.default_rng(0)
    pool = _LayerPool(operations, full_layers(operations, device), rng)
    layers = tuple(pool.layers)
    cycles = (Cycle(layer.circuit(), qubits) for layer in layers)
    designs = tuple(default_design(cycle, device, int(rng.integers(2**63))) for cycle in cycles)
    trials = [empty_trial(len(qubits), rng), *linking_trials(layers, qubits, rng)]
    for index, layer in enumerate(layers):
        trials += single_trials(index, layer, qubits, rng)
    trials += _random_trials(pool, qubits, rng)
    return DeviceSet(
        qubits=qubits,
        layers=layers,
        designs=designs,
        trials=tuple(trials),
        order=tuple(range(len(layers))),
        readout=readout,
        operations=operations,
        random_layers=tuple(pool.places)[len(layers) :],
    )


class _LayerPool:
    """The distinct layers so far, to which it adds random ones.

    Attributes:
        layers: They, starting with the full ones.
        places: The place of each among those, by the numbers of its operations.
        counts: For each kind of layer, how many random ones it takes to trace its errors.
    """

    def __init__(
        self, operations: DeviceOperations, full: list[tuple[int, ...]], rng: np.random.Generator
    ) -> None:
        self._operations, self._rng, self._drawn = operations, rng, itertools.count()
        self.layers = list(map(operations.layer, full))
        self.places = {numbers: place for place, numbers in enumerate(full)}
        kinds = [operations.conditions[numbers[0]].kind for numbers in full]
        sizes = [len(operations.numbers(Role.RUNS, k)) for k in range(max(kinds) + 1)]
        needed = _LAYERS_A_BIT * np.bincount(kinds) * np.log2(sizes)
        self.counts = np.ceil(needed).clip(_FEWEST_LAYERS).astype(int).tolist()

    def draw(self, kind: int, *, new: bool) -> int:
        """The place of a random layer of a kind. With `new` it tries for one not drawn before."""
        densities = _GATE_DENSITIES if kind == GATES else _MEASUREMENT_DENSITIES
        density = densities[next(self._drawn) % len(densities)]
        for _ in range(_TRIES if new else 1):
            if (numbers := self._random_operations(kind, density)) not in self.places:
                self.places[numbers] = len(self.layers)
                self.layers.append(self._operations.layer(numbers))
                break
        return self.places[numbers]

    def _random_operations(self, kind: int, density: float) -> tuple[int, ...]:
        """A random layer with no room left, of whose operations each is then kept by chance."""
        fitting = self._operations.random_full_layer(kind, self._rng)
        return tuple(sorted(fitting[: max(self._rng.binomial(len(fitting), density), 1)]))


def _random_trials(
    pool: _LayerPool, qubits: tuple[cirq.Qid, ...], rng: np.random.Generator
) -> Iterator[Trial]:
    """The random layers of the fit, each repeated; then the self-check's, repeated and mixed."""
    for is_unseen in (False, True):
        for kind, count in enumerate(pool.counts):
            for _ in range(-(-count // _FITTED_FOR_ONE_UNSEEN) if is_unseen else count):
                index = pool.draw(kind, new=is_unseen)
                if kind == GATES:
                    (trial,) = repeated_trials(index, pool.layers[index], qubits, rng, count=1)
                    yield dataclasses.replace(trial, kind="unseen" if is_unseen else "random")
                else:
                    trial = check_trial((index,) * _ROUNDS, pool.layers, qubits, rng)
                    yield trial if is_unseen else dataclasses.replace(trial, kind="rounds")
    # As in a code, one layer in four measures or resets, if any do.
    kinds = itertools.cycle(
        [k for way in range(len(pool.counts)) for k in (GATES, way, GATES, GATES)]
    )
    for depth in CHECK_DEPTHS:
        path = tuple(pool.draw(next(kinds), new=True) for _ in range(depth))
        yield check_trial(path, pool.layers, qubits, rng)
