"""The four designs: the balanced default, and the three of Harper, Yu and Flammia."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cirq
import networkx as nx
import numpy as np

from cirq_sparse_noise._support.arguments import Seed, checked_count, checked_qubits, generator
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.devices.two_qubit_gates import native_pairs
from cirq_sparse_noise.experiments.designs.basis import ENTANGLED_GROUPS, GROUP_AXES
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.designs.pairings import (
    Pair,
    couplers,
    covering_pairings,
    pairings,
)
from cirq_sparse_noise.experiments.designs.random_clifford import random_entangler
from cirq_sparse_noise.pauli.packed import to_labels

# The widest design of each kind. A basis's generators take n^2 bytes, which sets the first two
# at about 500 MB in all; the third has 5,000 experiments, and the last 800 layers of CZ gates.
QUBIT_LIMITS = {"balanced": 5000, "linear": 500, "quadratic": 50, "global": 128}

# At some 50 circuits an experiment, more than this would take days to send to a device.
EXPERIMENT_LIMIT = 5000

# Four pairings cover the couplers of a grid.
_DEFAULT_ROUNDS = 4

# On a few qubits a random round often repeats an earlier basis. The best of so many is kept.
_DRAWS_OF_A_ROUND = 20


class _LocalBasis(NamedTuple):
    """A basis made of pairs and single qubits: its axes, and the pairs that take a CZ."""

    axes: str
    pairs: tuple[tuple[int, int], ...]


class _Blocks:
    """A pairing's blocks: the pairs, which choose among 5 groups, then the rest, among 3 axes."""

    def __init__(self, n: int, pairs: np.ndarray) -> None:
        self.pairs = pairs
        self.singles = np.setdiff1d(np.arange(n), pairs)
        self._tuples = [(i, j) for i, j in pairs.tolist()]

    def basis(self, choices: np.ndarray) -> _LocalBasis:
        groups, axes = np.split(choices, [len(self.pairs)])
        codes = np.zeros(self.pairs.size + len(self.singles), np.uint8)
        codes[self.pairs], codes[self.singles] = GROUP_AXES[groups], axes + 1
        entangled = itertools.compress(self._tuples, (groups < ENTANGLED_GROUPS).tolist())
        return _LocalBasis(to_labels(codes[None])[0], tuple(entangled))

    def random_round(self, rng: np.random.Generator) -> list[_LocalBasis]:
        def shuffled(options: Sequence[int], blocks: np.ndarray) -> np.ndarray:
            return rng.permuted(np.tile(options, (len(blocks), 1)), axis=1)

        groups = np.hstack([shuffled((2, 3, 4), self.pairs), shuffled((0, 1), self.pairs)])
        axes = np.hstack([shuffled((0, 1, 2), self.singles) for _ in range(2)])[:, :5]
        return [self.basis(choices) for choices in np.vstack([groups, axes]).T]

    def random_base(self, rng: np.random.Generator) -> np.ndarray:
        groups = rng.integers(ENTANGLED_GROUPS, size=len(self.pairs))
        return np.concatenate([groups, rng.integers(3, size=len(self.singles))])

    def family(self, base: np.ndarray) -> list[np.ndarray]:
        """The base, then the 2n choices that differ from it in one block."""
        return _with_variants(base, [range(5)] * len(self.pairs) + [range(3)] * len(self.singles))


def balanced_design(
    qubits: Iterable[cirq.Qid],
    *,
    seed: Seed = None,
    device: cirq.Device | None = None,
    rounds: int | None = None,
) -> Design:
    """The default design, whose 20 experiments do not grow in number with the qubits.

    In a round of five experiments every pair of qubits goes through all five two-qubit groups,
    in its own random order: the product groups in the first three, the entangled ones in the
    last two. Rounds use different pairings, so that four cover the couplers of a grid.

    It knows nothing of a cycle. If that has gates on other pairs than these, or measures, give
    `collect` or `Schedule` the qubits in place of a design, and they make one that suits it.

    Args:
        qubits: Up to 5,000 qubits. Line and grid qubits pair with their neighbours, and others
            with those beside them in the list. A qubit left over takes X, Y and Z bases.
        seed: An int or a NumPy Generator.
        device: If given, qubits pair only on its couplers. If it has no two-qubit Clifford gate,
            as Sycamore has none, every basis is a product of X, Y and Z.
        rounds: By default 4, or 1 for a lone qubit or pair, which one round measures in full.
            A lone qubit's round has three experiments.

    Returns:
        The design.

    Raises:
        ValueError: If qubits are missing, repeated, off the device or too many.
    """
    qubits, rng = checked_qubits(qubits), generator(seed)
    return _balanced(qubits, couplers(qubits, device, clifford=True), rounds, rng)


def default_design(cycle: Cycle, device: cirq.Device | None, seed: Seed) -> Design:
    """The balanced design that suits a cycle's gates, measurements and resets.

    It pairs the qubits of each gate, however far apart. Only then is each of their 15 Paulis sure
    to be measured, and a gate may well make all 15 errors. It has no gate on a qubit that the
    cycle measures or resets.
    """
    qubits, gates, collapsed = cycle.qubits, cycle.pairs, cycle.collapsed
    directions = couplers(qubits, device, clifford=True)
    if collapsed:
        free = [q not in collapsed for q in qubits]
        directions = {(i, j): d for (i, j), d in sorted(directions.items()) if free[i] and free[j]}
    position = {qubit: i for i, qubit in enumerate(qubits)}
    usable = gates if device is None else native_pairs(device, gates)[1]
    places = ((position[a], position[b]) for a, b in usable)
    needed = sorted({(min(pair), max(pair)) for pair in places})
    return _balanced(qubits, directions, None, generator(seed), needed)


def _balanced(
    qubits: Sequence[cirq.Qid],
    directions: dict[Pair, int],
    rounds: int | None,
    rng: np.random.Generator,
    needed: Sequence[Pair] = (),
) -> Design:
    n = len(qubits)
    if rounds is None:
        rounds = 1 if n == 1 or (n == 2 and (directions or needed)) else _DEFAULT_ROUNDS
    rounds = checked_count("rounds", rounds)
    size = 3 if n == 1 else 5
    _check_size("balanced", n, size * rounds)
    bases: list[_LocalBasis] = []
    for pairs in covering_pairings(directions, rounds, needed):
        bases += _fresh_round(_Blocks(n, pairs), set(bases), rng)[:size]
    return _local_design(qubits, "balanced", bases, np.arange(len(bases)).reshape(-1, size))


def linear_design(
    qubits: Iterable[cirq.Qid], *, seed: Seed = None, device: cirq.Device | None = None
) -> Design:
    """The paper's Type I design: 4n + 2 experiments, or 3 for a lone qubit.

    On each of two pairings, a base experiment puts every pair in a random entangled group. Each
    of its 2n variants moves one pair to another group, or one unpaired qubit to another axis.

    Args:
        qubits: Up to 500 qubits, paired as in `balanced_design`.
        seed: An int or a NumPy Generator.
        device: If given, qubits pair only on its couplers.

    Returns:
        The design.

    Raises:
        ValueError: If qubits are missing, repeated, off the device or too many.
    """
    qubits, rng = checked_qubits(qubits), generator(seed)
    n = len(qubits)
    _check_size("linear", n, 4 * n + 2)
    bases: list[_LocalBasis] = []
    for pairs in pairings(couplers(qubits, device), min(n, 2), reuse=False):
        blocks = _Blocks(n, pairs)
        bases += map(blocks.basis, blocks.family(blocks.random_base(rng)))
    return _local_design(qubits, "linear", bases, np.arange(len(bases)).reshape(-1, 2 * n + 1))


def quadratic_design(
    qubits: Iterable[cirq.Qid], *, seed: Seed = None, device: cirq.Device | None = None
) -> Design:
    """The paper's Type II design: 2n^2 - 2n + 1 experiments when every qubit has a partner.

    It has a base experiment as in `linear_design`, and every one that differs from it on at most
    two pairs. Each unpaired qubit adds two experiments to that count.

    Args:
        qubits: Up to 50 qubits, paired as in `balanced_design`.
        seed: An int or a NumPy Generator.
        device: If given, qubits pair only on its couplers.

    Returns:
        The design.

    Raises:
        ValueError: If qubits are missing, repeated, off the device or too many.
    """
    qubits, rng = checked_qubits(qubits), generator(seed)
    n = len(qubits)
    _check_size("quadratic", n, 2 * n * n - 2 * n + 1)
    matching = nx.max_weight_matching(nx.Graph(list(couplers(qubits, device))))
    blocks = _Blocks(n, np.array(sorted(map(sorted, matching)), int).reshape(-1, 2))
    near = blocks.family(blocks.random_base(rng))
    far = (choices for variant in near for choices in blocks.family(variant))
    bases = list(dict.fromkeys(map(blocks.basis, itertools.chain(near, far))))
    return _local_design(qubits, "quadratic", bases, [range(len(bases))])


def global_design(
    qubits: Iterable[cirq.Qid],
    *,
    seed: Seed = None,
    device: cirq.Device | None = None,
    groups: int = 2,
) -> Design:
    """The paper's random n-qubit stabilizer groups, with 2n + 1 experiments each.

    For a uniformly random Clifford C, the base experiment measures every C Z_i C†, and each
    variant replaces one Z_i by X_i or Y_i. The basis change takes about n^2 CZ gates, so on a
    real device this suits only a few qubits.

    Args:
        qubits: Up to 128 qubits. CZ gates join neighbours, as in `balanced_design`; if those do
            not connect all the qubits, and there is no device, they follow the list instead.
        seed: An int or a NumPy Generator.
        device: If given, CZ gates lie only on its couplers.
        groups: The number of random groups.

    Returns:
        The design.

    Raises:
        ValueError: If qubits are missing, repeated, off the device or too many, or if the
            device's couplers do not connect them.
    """
    qubits, rng = checked_qubits(qubits), generator(seed)
    n, groups = len(qubits), checked_count("groups", groups)
    _check_size("global", n, groups * (2 * n + 1))
    graph = nx.empty_graph(n)
    graph.add_edges_from(couplers(qubits, device))
    if apart := set(graph) - nx.node_connected_component(graph, 0):
        if device is not None:
            raise ValueError(
                f"A global design entangles all its qubits, but no chain of couplers among them "
                f"joins {qubits[0]} to {qubits[min(apart)]}. Add the qubits between them, or use "
                "balanced_design."
            )
        graph = nx.path_graph(n)
    entanglers, experiments = [], []
    for group in range(groups):
        entanglers.append(random_entangler(graph, rng))
        axes = _with_variants(rng.integers(1, 4, size=n), [(1, 2, 3)] * n)
        experiments += [(label, group) for label in to_labels(np.array(axes))]
    families = np.arange(len(experiments)).reshape(groups, -1)
    return Design(
        qubits, kind="global", entanglers=entanglers, experiments=experiments, families=families
    )


def _with_variants(base: np.ndarray, options: Sequence[Sequence[int]]) -> list[np.ndarray]:
    """The base, then each copy of it that takes another option in one place."""
    places = np.arange(len(base))
    return [base] + [
        np.where(places == place, option, base)
        for place, choices in enumerate(options)
        for option in choices
        if option != base[place]
    ]


def _fresh_round(
    blocks: _Blocks, earlier: set[_LocalBasis], rng: np.random.Generator
) -> list[_LocalBasis]:
    draws = []
    for _ in range(_DRAWS_OF_A_ROUND):
        draws.append(blocks.random_round(rng))
        if len(set(draws[-1]) - earlier) == len(draws[-1]):
            break
    return max(draws, key=lambda bases: len(set(bases) - earlier))


def _local_design(
    qubits: Sequence[cirq.Qid],
    kind: str,
    bases: Sequence[_LocalBasis],
    families: Iterable[Iterable[int]],
) -> Design:
    index: dict[tuple[tuple[int, int], ...], int] = {}
    experiments = [(basis.axes, index.setdefault(basis.pairs, len(index))) for basis in bases]
    entanglers = [[pairs] if pairs else [] for pairs in index]
    return Design(
        qubits, kind=kind, entanglers=entanglers, experiments=experiments, families=families
    )


def _check_size(kind: str, n: int, experiments: int) -> None:
    size = f"A {kind} design on {n:,} qubits would need {experiments:,} experiments"
    if n > QUBIT_LIMITS[kind]:
        fits = n <= QUBIT_LIMITS["balanced"]
        remedy = "Use balanced_design, which needs 20." if fits else "Learn the device in parts."
        raise ValueError(
            f"{size} and {experiments * n * n / 1e6:,.0f} MB for their generators; "
            f"the limit is {QUBIT_LIMITS[kind]:,} qubits. {remedy}"
        )
    if experiments > EXPERIMENT_LIMIT:
        option = "rounds" if kind == "balanced" else "groups"
        raise ValueError(f"{size}; the limit is {EXPERIMENT_LIMIT:,}. Ask for fewer {option}.")
