"""The errors whose rates a whole circuit's fit solves for, with a rough guess at each."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable, Sequence

import cirq
import networkx as nx
import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import FALSE_SHARE
from cirq_sparse_noise.analysis.shots.polarizations import polarizations, singles
from cirq_sparse_noise.circuits.layer import Layer, is_wait
from cirq_sparse_noise.circuits.propagation import X, collapsed
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.layer_noise.orbit_terms import orbit_members
from cirq_sparse_noise.pauli import bitsets, packed
from cirq_sparse_noise.pauli.orbits import distinct
from cirq_sparse_noise.runs.record import Record

# An error that was not found lies under the detection floor. Its prior is this many floors wide,
# so that it hardly pulls, and it is weighted as if it were as many times below the floor.
_FLOORS = 4.0

# The width of the prior where nothing is known: the rate of a very poor gate.
_UNKNOWN = 0.05

# At most so many correlated pairs a qubit are fitted for readout: twice a grid's couplers.
_PAIRS_A_QUBIT = 4

# A dense graph has exponentially many cliques. So many take a fraction of a second to look at.
_MOST_GROUPS = 2000


@dataclasses.dataclass(frozen=True, eq=False)
class Candidates:
    """k errors, whose rates are p parameters. Several faint errors may share one.

    Attributes:
        paulis: Packed (k, 2 * words), lettered as in `CircuitModel.codes`.
        owners: (k,), the parameter that is each one's rate.
        centre: (p,), the mean of each parameter's prior.
        width: (p,), its standard deviation.
        guess: (p,), a rough value above zero, for weighting the data.
    """

    paulis: np.ndarray
    owners: np.ndarray
    centre: np.ndarray
    width: np.ndarray
    guess: np.ndarray

    @property
    def faint(self) -> np.ndarray:
        """(p,), each parameter's number of errors that were sought and not found, or 0."""
        return np.bincount(self.owners) * ((self.centre == 0) & (self.width < _UNKNOWN))


def layer_candidates(
    layer: Layer, findings: Findings, neighbours: np.ndarray, flips: np.ndarray
) -> Candidates:
    """The orbits that were found, every error within one gate or qubit, and two pools.

    Errors on neighbours that are each too faint to find may still matter together. So one
    parameter is the rate of all the other ZZ on neighbours, and one that of all the other pairs.

    Args:
        layer: The layer.
        findings: What its repeats showed.
        neighbours: Positions (pairs, 2).
        flips: (n,), each qubit's rate of flips in preparation and readout together.
    """
    qubits, cycle, n = findings.qubits, findings.cycle, len(findings.qubits)
    position = {qubit: i for i, qubit in enumerate(qubits)}
    gates = [[position[q] for q in op.qubits] for op in layer.gates if not is_wait(op)]
    found, unrecorded = orbit_members(findings.terms, cycle), only_reset(layer, qubits)
    within, near = (_on_pairs(np.array(pairs, np.intp), n) for pairs in (gates, neighbours))
    is_zz = ~near[:, : near.shape[1] // 2].any(axis=1)
    parts = [found.paulis, packed.light_paulis(n, 1), within]
    parts += [np.concatenate(cycle.images(near[which])) for which in (is_zz, ~is_zz)]
    paulis = np.vstack(parts)
    source = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    codes = packed.unpack(paulis, n)
    fresh = (codes[:, unrecorded] == X).any(axis=1) & (source == 1)
    kept = distinct(paulis)
    kept = kept[fresh[kept] | ~codes[kept][:, unrecorded].any(axis=1)]

    floor = max(findings.floors.get(2, findings.floors[1]), 1 / findings.shots)
    centre = np.zeros(len(paulis))
    centre[source == 0] = found.rates
    # Each reset wipes out the last one's flip, so repeats say nothing of it.
    centre[fresh] = (codes[fresh] @ flips / 2).clip(max=_UNKNOWN)
    width = np.hypot(cycle.order * centre, _FLOORS * floor)
    lost = [position[qubit] for qubit in findings.unmeasured]
    width[fresh | codes[:, lost].any(axis=1)] = _UNKNOWN
    pooled = source >= len(parts) - 2
    kept = kept[~(pooled[kept] & codes[kept][:, lost].any(axis=1))]
    keys = np.where(pooled, len(paulis) + source, np.arange(len(paulis)))[kept]
    _, first, owners = np.unique(keys, return_index=True, return_inverse=True)
    guess = np.where(pooled, 0, np.maximum(centre, floor / _FLOORS))
    return Candidates(paulis[kept], owners, *(a[kept[first]] for a in (centre, width, guess)))


def end_candidates(records: Sequence[Record], n: int) -> Candidates:
    """The flips of preparation, and equally of readout, from circuits without any layer.

    These are each qubit's own, those of pairs that flip together more often than by chance, and
    those of larger sets that such pairs may stand for.
    """
    pairs = np.array(list(itertools.combinations(range(n), 2)), np.intp).reshape(-1, 2)
    parities, bits = np.vstack([singles(n), pairs]), [(i,) for i in range(n)]
    shots = np.array([len(record.syndromes) for record in records])
    odd = (1 - np.array([polarizations(r.syndromes, bits, parities) for r in records])) / 2
    first, second = odd[:, pairs[:, 0]], odd[:, pairs[:, 1]]
    # Chance is worked out circuit by circuit, as lopsided readout makes the circuits differ.
    both = np.rint(shots @ (first + second - odd[:, n:]) / 2)
    chance, total = shots @ (first * second), shots.sum()
    p_values = np.where(both > 0, scipy.special.pdtrc(np.maximum(both - 1, 0), chance), 1)
    together = (both - chance) / total
    clear = np.argsort(p_values, kind="stable")[: np.sum(p_values * len(pairs) < FALSE_SHARE)]
    chosen, groups = clear[: _PAIRS_A_QUBIT * n], _groups(pairs[clear], together[clear], n)
    supports = [*bits, *pairs[chosen].tolist(), *groups]
    codes = np.array([np.isin(np.arange(n), support) for support in supports], np.uint8)
    own = -np.log(np.maximum(1 - 2 * shots @ odd[:, :n] / total, 1 / total)) / 2
    alone = np.maximum(own - together[chosen] @ codes[n : n + len(chosen)], 0)
    rates = np.concatenate([alone, together[chosen], np.zeros(len(groups))])
    width = np.concatenate([own, together[chosen], list(groups.values())]) + _FLOORS / total**0.5
    guess = np.maximum(rates / 2, 1 / total)
    return Candidates(packed.pack(X * codes), np.arange(len(codes)), rates / 2, width, guess)


def both_ends(ends: Candidates) -> tuple[Candidates, Candidates]:
    """Preparation and readout. They share evenly, except that readout takes a gross error."""
    moved = (ends.centre - _UNKNOWN).clip(0)
    return (
        dataclasses.replace(ends, centre=ends.centre - moved, guess=ends.guess - moved),
        dataclasses.replace(ends, centre=ends.centre + moved, guess=ends.guess + moved),
    )


def _groups(pairs: np.ndarray, rates: np.ndarray, n: int) -> dict[tuple[int, ...], float]:
    """Sets of three qubits or more whose every pair flips together, and the most rate they allow.

    They are the n strongest of the largest such sets, and the n strongest sets of three.
    """
    graph = nx.Graph()
    graph.add_weighted_edges_from((*pair, r) for pair, r in zip(pairs.tolist(), rates, strict=True))

    def strongest(sets: Iterable[Iterable[int]]) -> dict[tuple[int, ...], float]:
        found = {
            group: min(graph.edges[pair]["weight"] for pair in itertools.combinations(group, 2))
            for group in map(tuple, map(sorted, itertools.islice(sets, _MOST_GROUPS)))
        }
        return dict(sorted(found.items(), key=lambda item: -item[1])[:n])

    largest = strongest(clique for clique in nx.find_cliques(graph) if len(clique) > 2)
    edges = pairs[: _PAIRS_A_QUBIT * n].tolist()
    return largest | strongest(
        (a, b, c) for a, b in edges for c in nx.common_neighbors(graph, a, b)
    )


def only_reset(layer: Layer, qubits: tuple[cirq.Qid, ...]) -> np.ndarray:
    """The positions of the qubits that a layer resets without measuring them."""
    measured, reset = collapsed(layer, qubits)
    return np.setdiff1d(reset, measured)


def _on_pairs(pairs: np.ndarray, n: int) -> np.ndarray:
    return packed.paulis_on(pairs.reshape(-1, 2), n).reshape(-1, 2 * bitsets.word_count(n))
