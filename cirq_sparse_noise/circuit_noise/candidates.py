"""The errors whose rates a whole circuit's fit solves for, with a weak prior on each.

The prior's mean splits each orbit's total evenly among its members, and the errors of state
preparation and measurement (SPAM) evenly between the two. It is as wide as the total itself, so the
data overrule it wherever they can. What is left to it is the gauge, which no experiment measures.
"""

from __future__ import annotations

import dataclasses
import enum
import itertools
from collections.abc import Iterable, Sequence

import cirq
import networkx as nx
import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import FALSE_SHARE
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.propagation import X
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.layer_noise.orbit_terms import orbit_members
from cirq_sparse_noise.pauli import bitsets, packed
from cirq_sparse_noise.pauli.orbits import distinct

# An error that was not found lies under the detection floor. Its prior is this many floors wide,
# so that it adds no bias, and it is weighted as if it were as many times below the floor.
_FLOORS = 4.0

# The width of the prior where nothing is known: the rate of a very poor gate.
UNKNOWN = 0.05

# At most so many correlated pairs a qubit are fitted for readout: twice a grid's couplers.
_PAIRS_A_QUBIT = 4

# A dense graph has exponentially many cliques. So many take a fraction of a second to look at.
_MOST_CLIQUES = 2000


class _Origin(enum.IntEnum):
    """Why an error of a layer is a candidate. The first reason that applies counts."""

    FOUND = enum.auto()
    ON_A_QUBIT = enum.auto()
    ON_A_GATE = enum.auto()
    ZZ_POOL = enum.auto()
    OTHER_POOL = enum.auto()


@dataclasses.dataclass(frozen=True, eq=False)
class Candidates:
    """k errors, whose rates are p parameters. A *pool* of faint errors shares one parameter.

    Attributes:
        paulis: Packed (k, 2 * words), lettered as in `CircuitModel.codes`.
        parameters: (k,), the parameter that is each one's rate.
        prior_mean: (p,), of a normal prior on each parameter.
        prior_width: (p,), its standard deviation.
        guess: (p,), a rough value, for weighting the data.
    """

    paulis: np.ndarray
    parameters: np.ndarray
    prior_mean: np.ndarray
    prior_width: np.ndarray
    guess: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Candidates]) -> Candidates:
        """All of them, with their parameters numbered one part after another."""
        starts = np.cumsum([0, *(part.size for part in parts)])
        return cls(
            np.vstack([part.paulis for part in parts]),
            np.concatenate([starts[i] + part.parameters for i, part in enumerate(parts)]),
            np.concatenate([part.prior_mean for part in parts]),
            np.concatenate([part.prior_width for part in parts]),
            np.concatenate([part.guess for part in parts]),
        )

    @property
    def size(self) -> int:
        """p, the number of parameters."""
        return len(self.guess)

    @property
    def is_pool(self) -> np.ndarray:
        """(p,): whether several errors share the parameter."""
        return np.bincount(self.parameters) > 1

    @property
    def faint_counts(self) -> np.ndarray:
        """(p,): each parameter's number of errors if they were sought and not found, or else 0."""
        is_faint = (self.prior_mean == 0) & (self.prior_width < UNKNOWN)
        return np.bincount(self.parameters) * is_faint


def layer_candidates(
    layer: Layer, findings: Findings, neighbours: np.ndarray, *, spam_flips: np.ndarray
) -> Candidates:
    """The orbits that were found, every error within one gate or qubit, and two pools.

    Errors on neighbours that are each too faint to find may still matter together. So one
    parameter is the rate of all the other ZZ on neighbours, and one that of all the other pairs.

    Args:
        layer: The layer.
        findings: What its repeats showed.
        neighbours: Positions (pairs, 2).
        spam_flips: (n,), each qubit's rate of flips in preparation and readout together.
    """
    paulis, origin, mean = _proposed_errors(layer, findings, neighbours)
    codes, is_pooled = packed.unpack(paulis, len(findings.qubits)), origin >= _Origin.ZZ_POOL
    # A qubit that is reset without being measured can only be left flipped, and that is fitted
    # for the qubit alone. Each reset wipes out the last one's flip, so repeats say nothing of it.
    on_reset = codes[:, only_reset(layer, findings.qubits)]
    is_failed_reset = (on_reset == X).any(axis=1) & (origin == _Origin.ON_A_QUBIT)
    mean[is_failed_reset] = (codes[is_failed_reset] @ spam_flips / 2).clip(max=UNKNOWN)
    # Nor do they say anything of the qubits that had no signal.
    on_lost = codes[:, [qubit in findings.unmeasured for qubit in findings.qubits]].any(axis=1)

    floor = max(findings.floors.get(2, findings.floors[1]), 1 / findings.shots)
    width = np.hypot(findings.cycle.order * mean, _FLOORS * floor)
    width[is_failed_reset | on_lost] = UNKNOWN
    guess = np.where(is_pooled, 0, np.maximum(mean, floor / _FLOORS))

    kept = np.flatnonzero((is_failed_reset | ~on_reset.any(axis=1)) & ~(is_pooled & on_lost))
    # Errors with the same label share a parameter, which has the prior of the first of them.
    labels = np.where(is_pooled, len(paulis) + origin, np.arange(len(paulis)))[kept]
    _, first, parameters = np.unique(labels, return_index=True, return_inverse=True)
    first = kept[first]
    return Candidates(paulis[kept], parameters, mean[first], width[first], guess[first])


def _proposed_errors(
    layer: Layer, findings: Findings, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distinct packed Paulis (k, 2 * words), the `_Origin` (k,) of each, and its rate (k,).

    That rate is an even share of its orbit's, if the orbit was found, and otherwise 0.
    """
    cycle, n = findings.cycle, len(findings.qubits)
    found, on_neighbours = orbit_members(findings.terms, cycle), _on_pairs(neighbours, n)
    has_x = on_neighbours[:, : on_neighbours.shape[1] // 2].any(axis=1)
    by_origin = {
        _Origin.FOUND: found.paulis,
        _Origin.ON_A_QUBIT: packed.light_paulis(n, 1),
        _Origin.ON_A_GATE: _on_pairs(layer.on(findings.qubits).pairs, n),
        _Origin.ZZ_POOL: np.concatenate(cycle.images(on_neighbours[~has_x])),
        _Origin.OTHER_POOL: np.concatenate(cycle.images(on_neighbours[has_x])),
    }
    paulis = np.vstack(list(by_origin.values()))
    origin = np.repeat(list(by_origin), [len(part) for part in by_origin.values()])
    rates = np.pad(found.rates, (0, len(paulis) - len(found.rates)))
    first = distinct(paulis)
    return paulis[first], origin[first], rates[first]


def spam_candidates(empty: ExperimentShots) -> Candidates:
    """The bit flips of preparation, and equally of readout, from the circuits without any layer.

    These are each qubit's own, which come first; those of pairs that flip together more often than
    by chance; and those of larger sets that such pairs may stand for. The circuits show the sum of
    preparation and readout, so the prior's mean is half of what they show.
    """
    n, shots = len(empty.live), empty.shot_counts().sum()
    pairs, pair_rates = _correlated_pairs(empty)
    cliques = _cliques(pairs, pair_rates, n)
    pairs, pair_rates = pairs[: _PAIRS_A_QUBIT * n], pair_rates[: _PAIRS_A_QUBIT * n]
    supports = [*((i,) for i in range(n)), *pairs.tolist(), *cliques]
    flipped = np.array([np.isin(np.arange(n), support) for support in supports], np.uint8)

    # A bit's polarization is exp(-2 * the rate of all that flips it), its pairs included.
    of_bits = -np.log(np.maximum(empty.polarizations()[0], 1 / shots)) / 2
    alone = np.maximum(of_bits - pair_rates @ flipped[n : n + len(pairs)], 0)
    mean = np.concatenate([alone, pair_rates, np.zeros(len(cliques))]) / 2
    most = np.concatenate([of_bits, pair_rates, list(cliques.values())])
    width, guess = most + _FLOORS / shots**0.5, np.maximum(mean, 1 / shots)
    return Candidates(packed.pack(X * flipped), np.arange(len(flipped)), mean, width, guess)


def preparation_and_readout(spam: Candidates) -> tuple[Candidates, Candidates]:
    """A copy for each. They share evenly, except that readout takes most of a gross error."""
    moved = (spam.prior_mean - UNKNOWN).clip(0)
    return (
        dataclasses.replace(spam, prior_mean=spam.prior_mean - moved, guess=spam.guess - moved),
        dataclasses.replace(spam, prior_mean=spam.prior_mean + moved, guess=spam.guess + moved),
    )


def _correlated_pairs(empty: ExperimentShots) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (k, 2) that flip together more than by chance, surest first, and how often (k,).

    If two bits flip independently with chances p and q, the shots in which both do are a Poisson
    count of mean N p q. Each pair is tested against that, allowing for how many pairs there are.
    """
    n, shots = len(empty.live), empty.circuit_shots(0)
    pairs = np.array(list(itertools.combinations(range(n), 2)), np.intp).reshape(-1, 2)
    odd = (1 - empty.circuit_polarizations(0, pairs)) / 2
    p, q, exactly_one = odd[:, pairs[:, 0]], odd[:, pairs[:, 1]], odd[:, n:]
    both = np.rint(shots @ (p + q - exactly_one) / 2)
    # Chance is worked out circuit by circuit, as lopsided readout makes the circuits differ.
    by_chance = shots @ (p * q)
    p_values = np.where(both > 0, scipy.special.pdtrc(np.maximum(both - 1, 0), by_chance), 1)
    clear = np.argsort(p_values, kind="stable")[: np.sum(p_values * len(pairs) < FALSE_SHARE)]
    return pairs[clear], (both - by_chance)[clear] / shots.sum()


def _cliques(pairs: np.ndarray, rates: np.ndarray, n: int) -> dict[tuple[int, ...], float]:
    """Sets of three qubits or more whose every pair flips together, and the most rate they allow.

    They are the n strongest of the largest such sets, and the n strongest sets of three.
    """
    graph = nx.Graph()
    graph.add_weighted_edges_from((*pair, r) for pair, r in zip(pairs.tolist(), rates, strict=True))

    def strongest(sets: Iterable[Iterable[int]]) -> dict[tuple[int, ...], float]:
        found = {
            group: min(graph.edges[pair]["weight"] for pair in itertools.combinations(group, 2))
            for group in map(tuple, map(sorted, itertools.islice(sets, _MOST_CLIQUES)))
        }
        return dict(sorted(found.items(), key=lambda item: -item[1])[:n])

    largest = strongest(clique for clique in nx.find_cliques(graph) if len(clique) > 2)
    edges = pairs[: _PAIRS_A_QUBIT * n].tolist()
    return largest | strongest(
        (a, b, c) for a, b in edges for c in nx.common_neighbors(graph, a, b)
    )


def only_reset(layer: Layer, qubits: tuple[cirq.Qid, ...]) -> np.ndarray:
    """The positions of the qubits that a layer resets without measuring them."""
    action = layer.on(qubits)
    return np.setdiff1d(action.reset, action.measured)


def _on_pairs(pairs: np.ndarray, n: int) -> np.ndarray:
    """Packed (9 * pairs, 2 * words): every Pauli that acts on both qubits of a pair."""
    return packed.paulis_on(pairs.reshape(-1, 2), n).reshape(-1, 2 * bitsets.word_count(n))
