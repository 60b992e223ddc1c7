"""Finds the placement of least cost, by branch and bound within a fixed amount of work.

The circuit's qubits are placed one at a time, each next to an earlier neighbour, its parent. All
partial placements advance together, and one is dropped once its lower bound reaches the cost of the
best whole one. If too many remain, only those with the lowest bounds go on (a beam search). The
result is proven best if that never happened.

The bound is a Lagrangian relaxation, like Held and Karp's for the travelling salesman. Let the
qubits that are still to be placed share the device's, but pay a price λ_p ≥ 0 for each use of qubit
p. That problem is solved exactly on the tree of parents. A true placement pays each price at most
once, so

    cost ≥ cost so far + least relaxed cost of the rest - sum of λ_p over the qubits still usable.

Without a proof, the remaining work goes into freeing some qubits of the best placement and placing
those again in the same way (large neighbourhood search).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cirq_sparse_noise.device_noise import placement_kernels as kernels
from cirq_sparse_noise.device_noise.placement_cost import PlacementCost, distances

# Work is counted in partial placements examined. This much takes a few seconds.
WORK = 2 * 10**6

# The shares of it for a first placement, for an attempt at a proof, and for each later search.
_FIRST, _PROOF, _LATER = 0.01, 0.25, 0.004

# A step's calls to NumPy take about as long as examining so many partial placements.
_WORK_A_STEP = 60

# The prices move by steps that shrink from the mean cost of a qubit to a thousandth of it.
_PRICE_STEPS = np.geomspace(1, 1e-3, 600)

# A placement must gain this share to count as better, so that rounding does not keep ties alive.
_ROUNDING = 1e-10


class Found(NamedTuple):
    """The outcome of a search.

    Attributes:
        places: (m,), the device's qubit for each of the circuit's, or None if no way was found.
        is_proven: Whether there is none better, or none at all.
    """

    places: np.ndarray | None
    is_proven: bool


def search(cost: PlacementCost, work: int = WORK) -> Found:
    """The best placement that so much work finds."""
    state = _Search(cost)
    nothing = np.zeros(len(cost.on_qubit), bool)
    for share in (_FIRST, _PROOF):
        if state.improve(nothing, share * work):
            return Found(state.places, True)
    while state.work < work:
        state.improve(state.some_to_keep(), (_FIRST if state.places is None else _LATER) * work)
    return Found(state.places, False)


class _Search:
    """The best placement so far, and the work that it took."""

    def __init__(self, cost: PlacementCost) -> None:
        self._cost, self._rng = cost, np.random.default_rng(0)
        self._m, self._n = cost.on_qubit.shape
        self._distances = distances(cost.pairs, self._m)
        self._degrees = (self._distances == 1).sum(axis=1)
        self.places: np.ndarray | None = None
        self.work, self._ceiling = 0, np.inf
        self._prices = self._best_prices(self._plan(np.zeros(self._m, bool)))

    def improve(self, kept: np.ndarray, work: float) -> bool:
        """Places all but some qubits (m,) anew. Returns whether every way to do so was covered."""
        m, n, arcs, plan = self._m, self._n, self._cost.arcs, self._plan(kept)
        subtrees = kernels.relaxed(plan, arcs, self._prices)[0]
        branching = np.where(plan.parents == m, n, np.diff(arcs.starts)[:n].max())
        last_neighbour = np.zeros(m, np.intp)
        np.maximum.at(last_neighbour, *plan.pairs.T)
        partial, costs, bounds = np.full((1, m + 1), n, np.int16), np.zeros(1), np.zeros(1)
        is_complete, end = True, self.work + work + m * _WORK_A_STEP
        for step in range(m):
            width = max(int((end - self.work) / (m - step) / branching[step]), 1)
            if len(partial) > width:
                chosen = self._promising(partial[:, :step], bounds, last_neighbour[:step] >= step)
                partial, costs, is_complete = partial[chosen[:width]], costs[chosen[:width]], False
            found = np.empty((len(partial) * branching[step], 4))
            given = plan, arcs, self._cost.crosstalk, subtrees, self._prices
            count, examined = kernels.extended(*given, step, partial, costs, self._ceiling, found)
            self.work += examined + _WORK_A_STEP
            if not count:
                return is_complete
            rows, places, costs, bounds = found[:count].T.copy()
            partial = partial[rows.astype(np.intp)]
            partial[:, step] = places
        # Only now is it known which qubits stay unused, and so what their idling causes.
        whole = partial[:, np.argsort(plan.order)]
        ceiling = min(self._ceiling, self._cost(whole[[costs.argmin()]])[0])
        whole = whole[costs <= max(ceiling, costs.min())]
        costs = self._cost(whole)
        if costs.min() < self._ceiling:
            self.places, self._ceiling = whole[costs.argmin()], costs.min() * (1 - _ROUNDING)
        return is_complete

    def some_to_keep(self) -> np.ndarray:
        """Bool (m,): all but the qubits near a random one, in the circuit or on the device."""
        if self.places is None:
            return np.zeros(self._m, bool)
        if self._rng.random() < 0.5:
            away = self._distances[self._rng.integers(self._m)]
        else:
            away = self._cost.arcs.distances[self._rng.integers(self._n), self.places]
        ranks = np.argsort(np.lexsort([self._rng.random(self._m), away]))
        return ranks > self._rng.integers(self._m)

    def _promising(
        self, partial: np.ndarray, bounds: np.ndarray, is_open: np.ndarray
    ) -> np.ndarray:
        """Rows by rising bound, but only the best of those that can go on in the same ways.

        Those use the same qubits, and agree on the places of the steps with neighbours to come.
        """
        keys = self._rng.integers(2**63, size=self._n, dtype=np.uint64)
        factors = np.where(is_open, self._rng.integers(2**63, size=len(is_open)) | 1, 1)
        order = np.argsort(bounds, kind="stable")
        hashes: np.ndarray = np.take(keys, partial) @ factors.astype(np.uint64)
        return order[np.sort(np.unique(hashes[order], return_index=True)[1])]

    def _order(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The qubit (m,) of each step, and the step (m,) of its parent.

        Loops should close early, and few ends be open at a time. So the kept qubits come first, and
        then always the one with the most neighbours placed. Ties go to the one with the most
        neighbours that are next to a placed qubit, and then to the one whose parent is latest.
        """
        m, order, adjacent = self._m, [], 1.0 * (self._distances == 1)
        placed, latest, is_left = np.zeros(m), np.full(m, -1), np.ones(m, bool)
        part_sizes = np.isfinite(self._distances).sum(axis=1)
        last_ties = np.asarray(self._rng.random(m)), self._degrees != 2, part_sizes
        for step in range(m):
            closing = adjacent @ (is_left & (placed > 0))
            order.append(np.lexsort([*last_ties, latest, closing, placed, kept, is_left])[-1])
            is_left[order[-1]] = False
            placed += adjacent[order[-1]]
            latest[is_left & (adjacent[order[-1]] > 0)] = step
        return np.array(order), np.where(latest < 0, m, latest)[order]

    def _plan(self, kept: np.ndarray) -> kernels.Plan:
        """The steps of a search in which some qubits (m,) stay where they are."""
        cost, n, arcs = self._cost, self._n, self._cost.arcs
        is_allowed = self._degrees[:, None] <= np.diff(arcs.starts)[:n]
        if self.places is not None:
            is_allowed[kept] = self.places[kept, None] == np.arange(n)
        order, parents = self._order(kept)
        on_qubit = np.where(is_allowed, cost.on_qubit, np.inf)[order]
        pairs, on_arc, real = np.argsort(order)[cost.pairs], cost.on_arc.copy(), arcs.starts[n]
        tails, heads, is_turned = arcs.tails[:real], arcs.heads[:real], pairs[:, 0] > pairs[:, 1]
        on_arc[is_turned, :real] = on_arc[is_turned][:, arcs.numbers[heads, tails]]
        pairs.sort(axis=1)

        least = on_qubit[:, arcs.heads]
        least[(parents == self._m)[:, None] != (arcs.tails == n)] = np.inf
        for (earlier, later), row in zip(pairs, on_arc, strict=True):
            if parents[later] != earlier:  # Outside the tree, a pair costs at least its best arc.
                possible = np.where(is_allowed[order[earlier], tails], row[:real], np.inf)
                into = np.full(n, np.inf)
                np.minimum.at(into, heads, possible)
                row = into[arcs.heads]
            least[later] += row
        between = self._distances[np.ix_(order, order)]
        return kernels.Plan(
            order, parents, on_qubit, pairs, on_arc, np.ascontiguousarray(least), between
        )

    def _best_prices(self, plan: kernels.Plan) -> np.ndarray:
        """(n,): the prices that give the highest bound, by subgradient ascent."""
        best = prices = np.zeros(self._n)
        highest = start = kernels.relaxed(plan, self._cost.arcs, prices)[2]
        for size in _PRICE_STEPS if np.isfinite(start) else ():
            _, uses, total = kernels.relaxed(plan, self._cost.arcs, prices)
            if total - prices.sum() > highest:
                best, highest = prices, total - prices.sum()
            gradient = np.where(prices > 0, uses - 1, (uses - 1).clip(0))
            if not gradient.any():
                break
            prices = (prices + size * start / self._m * gradient / np.linalg.norm(gradient)).clip(0)
        return best
