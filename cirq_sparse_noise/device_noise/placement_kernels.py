"""The compiled loops of the search for a placement. `placement_search` explains the method.

The circuit has m qubits and the device n. An *arc* is a coupler taken in one direction, from its
tail to its head. Among occupants of the device's qubits, m means "unused" and m + 1 "undecided".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cirq_sparse_noise._support.compiling import compiled


class Crosstalk(NamedTuple):
    """k errors whose cost depends on more than one qubit's or one gate's place.

    Attributes:
        rates: (k,).
        causes: (k, 2, 3): each one's two conditions, as a sort and two qubits of the device.
        stands_for: (sorts, m + 2, m + 2): which condition of the circuit a condition of the device
            is, given the occupants of its two qubits. While that is undecided, it is never met.
        together: For two conditions of the circuit, the number of layers that meet both.
        struck: The qubits that error t strikes are `struck[struck_starts[t]:struck_starts[t + 1]]`.
        involving: Likewise, for each qubit of the device, the errors that depend on its occupant.
    """

    rates: np.ndarray
    causes: np.ndarray
    stands_for: np.ndarray
    together: np.ndarray
    struck: np.ndarray
    struck_starts: np.ndarray
    involving: np.ndarray
    involving_starts: np.ndarray


class Arcs(NamedTuple):
    """The device's arcs, sorted, and then one from a made-up qubit n to every qubit.

    Attributes:
        tails: (arcs,).
        heads: (arcs,).
        starts: (n + 2,), the first arc from each qubit.
        numbers: (n + 1, n), the arc between two qubits, or -1.
        distances: (n, n), in couplers.
    """

    tails: np.ndarray
    heads: np.ndarray
    starts: np.ndarray
    numbers: np.ndarray
    distances: np.ndarray


class Plan(NamedTuple):
    """The circuit's qubits, numbered by the step at which each is placed.

    Attributes:
        order: (m,), the qubit of each step.
        parents: (m,), an earlier neighbour. The first of a connected part has m, placed at n.
        on_qubit: (m, n), the cost of each place.
        pairs: (pairs, 2), the steps that interact, the earlier first.
        on_arc: (pairs, arcs), the cost of each place of a pair.
        least: (m, arcs), a bound on the cost of a step, given its own and its parent's place.
        distances: (m, m), in gates.
    """

    order: np.ndarray
    parents: np.ndarray
    on_qubit: np.ndarray
    pairs: np.ndarray
    on_arc: np.ndarray
    least: np.ndarray
    distances: np.ndarray


@compiled
def crosstalk_cost(c: Crosstalk, terms: np.ndarray, occupants: np.ndarray, m: int) -> float:
    """The expected number of some errors. It can only rise as more occupants (n,) are decided."""
    total, causes = 0.0, c.causes
    for t in terms:
        one = c.stands_for[causes[t, 0, 0], occupants[causes[t, 0, 1]], occupants[causes[t, 0, 2]]]
        two = c.stands_for[causes[t, 1, 0], occupants[causes[t, 1, 1]], occupants[causes[t, 1, 2]]]
        if c.together[one, two]:
            for i in range(c.struck_starts[t], c.struck_starts[t + 1]):
                if occupants[c.struck[i]] < m:
                    total += c.rates[t] * c.together[one, two]
                    break
    return total


@compiled
def crosstalk_costs(crosstalk: Crosstalk, placements: np.ndarray, n: int) -> np.ndarray:
    """(count,): the expected number of all those errors, in whole placements (count, m)."""
    count, m = placements.shape
    costs, terms = np.empty(count), np.arange(len(crosstalk.rates))
    for row in range(count):
        occupants = np.full(n, m)
        for qubit in range(m):
            occupants[placements[row, qubit]] = qubit
        costs[row] = crosstalk_cost(crosstalk, terms, occupants, m)
    return costs


@compiled
def relaxed(plan: Plan, arcs: Arcs, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Solves the problem in which qubits may be shared, at prices (n,), by dynamic programming.

    Returns:
        (m, arcs): the least cost of each step with all its descendants, if it lies on that arc.
        (n,): how many steps share each qubit in the best solution. And the cost of that.
    """
    m, n = plan.on_qubit.shape
    tails, heads, starts = arcs.tails, arcs.heads, arcs.starts
    subtrees = plan.least.copy()
    # The two best arcs from each qubit, since a step cannot go back to its grandparent's place.
    best, goes_to = np.full((m, n + 1, 2), np.inf), np.zeros((m, n + 1, 2), np.intp)
    for step in range(m - 1, -1, -1):
        for arc in range(len(heads)):
            subtrees[step, arc] += prices[heads[arc]]
            cost, tail = subtrees[step, arc], tails[arc]
            if cost < best[step, tail, 0]:
                best[step, tail, 1] = best[step, tail, 0]
                goes_to[step, tail, 1] = goes_to[step, tail, 0]
                best[step, tail, 0], goes_to[step, tail, 0] = cost, heads[arc]
            elif cost < best[step, tail, 1]:
                best[step, tail, 1], goes_to[step, tail, 1] = cost, heads[arc]
        parent = plan.parents[step]
        if parent < m:
            for arc in range(starts[n + 1]):
                rank = 1 if goes_to[step, heads[arc], 0] == tails[arc] else 0
                subtrees[parent, arc] += best[step, heads[arc], rank]
    places, uses, total = np.full(m + 1, n), np.zeros(n), 0.0
    for step in range(m):
        parent = plan.parents[step]
        tail = places[parent]
        places[step] = goes_to[step, tail, 0]
        if parent == m:
            total += best[step, n, 0]
        elif places[step] == places[plan.parents[parent]]:
            places[step] = goes_to[step, tail, 1]
        uses[places[step]] += 1
    return subtrees, uses, total


@compiled
def _room(
    arcs: Arcs,
    occupants: np.ndarray,
    places: np.ndarray,
    frontier: np.ndarray,
    waiting: np.ndarray,
    leaves: int,
    prices: np.ndarray,
    scratch: np.ndarray,
) -> tuple[int, float]:
    """Bounds the number and the total price of the free qubits that a placement can grow onto.

    Args:
        arcs: The device's.
        occupants: (n,).
        places: (m + 1,), by step.
        frontier: The steps taken that have neighbours still to place.
        waiting: (m,), how many of those each has. If one lacks room for them, the number is -1.
        leaves: How many qubits with one neighbour are to come. Only those fit in a dead end.
        prices: (n,).
        scratch: (2, n), for a breadth-first search: its queue, and each qubit's open couplers.
    """
    m, size, visited = len(waiting), 0, 0
    scratch[1] = 0
    while visited < len(frontier) + size:
        is_start, free = visited < len(frontier), 0
        tail = places[frontier[visited]] if is_start else scratch[0, visited - len(frontier)]
        for arc in range(arcs.starts[tail], arcs.starts[tail + 1]):
            head = arcs.heads[arc]
            if occupants[head] > m:
                if scratch[1, head] == 0:
                    scratch[0, size], size = head, size + 1
                scratch[1, head] += 1
                free += 1
        if is_start and free < waiting[frontier[visited]]:
            return -1, 0.0
        visited += 1
    dead_ends, of_dead_ends, dearest, of_others = 0, 0.0, 0.0, 0.0
    for i in range(size):
        price = prices[scratch[0, i]]
        if scratch[1, scratch[0, i]] == 1:
            dead_ends += 1
            of_dead_ends, dearest = of_dead_ends + price, max(dearest, price)
        else:
            of_others += price
    return size - max(dead_ends - leaves, 0), of_others + min(of_dead_ends, leaves * dearest)


@compiled
def _still_to_come(plan: Plan, step: int) -> tuple[np.ndarray, np.ndarray, int, int]:
    """What is left to place after a step.

    Returns:
        (m,): how many neighbours each step so far still waits for. The *branches*: later steps
        that have no parent left to place. The number of later steps that descend from a placed
        one, and how many of those have just one neighbour.
    """
    m, pairs, parents = len(plan.order), plan.pairs, plan.parents
    degrees, waiting = np.zeros(m, np.intp), np.zeros(m, np.intp)
    for i in range(len(pairs)):
        for end in range(2):
            degrees[pairs[i, end]] += 1
        waiting[pairs[i, 0]] += pairs[i, 0] <= step < pairs[i, 1]
    branches, is_attached = np.empty(m, np.intp), np.ones(m + 1, np.bool_)
    is_attached[m] = False
    branch_count = attached = leaves = 0
    for later in range(step + 1, m):
        is_attached[later] = is_attached[parents[later]]
        attached += is_attached[later]
        leaves += is_attached[later] and degrees[later] == 1
        if not step < parents[later] < m:
            branches[branch_count], branch_count = later, branch_count + 1
    return waiting, branches[:branch_count], attached, leaves


@compiled
def extended(
    plan: Plan,
    arcs: Arcs,
    crosstalk: Crosstalk,
    subtrees: np.ndarray,
    prices: np.ndarray,
    step: int,
    partial: np.ndarray,
    costs: np.ndarray,
    ceiling: float,
    found: np.ndarray,
) -> tuple[int, int]:
    """Lists every way to place one more qubit that may lead to a cost below a ceiling.

    Args:
        plan: The steps.
        arcs: The device's.
        crosstalk: The errors that the plan leaves out.
        subtrees: From `relaxed`.
        prices: The same as there.
        step: The one to take.
        partial: (count, m + 1), the places of the earlier steps, and n in the last column.
        costs: (count,), their cost so far.
        ceiling: The cost to beat.
        found: (room, 4), filled with a row of `partial`, the place, the cost so far, and the bound.

    Returns:
        How many there are, and how many were examined.
    """
    m, n = plan.on_qubit.shape
    heads, starts, pairs, parents = arcs.heads, arcs.starts, plan.pairs, plan.parents
    waiting, branches, attached, leaves = _still_to_come(plan, step)
    closing, frontier = np.nonzero(pairs[:, 1] == step)[0], np.nonzero(waiting)[0]

    occupants, places = np.empty(n, np.intp), np.empty(m + 1, np.intp)
    scratch = np.empty((2, n), np.intp)
    count = examined = 0
    for row in range(len(partial)):
        occupants[:], free_prices = m + 1, prices.sum()
        for i in range(m + 1):
            places[i] = partial[row, i]
        for i in range(step):
            occupants[places[i]] = plan.order[i]
            free_prices -= prices[places[i]]
        for arc in range(starts[places[parents[step]]], starts[places[parents[step]] + 1]):
            place = places[step] = heads[arc]
            if occupants[place] < m or subtrees[step, arc] == np.inf:
                continue
            examined += 1
            # The cost so far: the qubit, its gates with placed ones, and then its crosstalk.
            cost = costs[row] + plan.on_qubit[step, place]
            for pair in closing:
                between = arcs.numbers[places[pairs[pair, 0]], place]
                cost += plan.on_arc[pair, between] if between >= 0 else np.inf
            for earlier in frontier:  # A loop must be able to close.
                if arcs.distances[places[earlier], place] > plan.distances[earlier, step]:
                    cost = np.inf
            if cost >= ceiling:
                continue
            first, last = crosstalk.involving_starts[place], crosstalk.involving_starts[place + 1]
            cost -= crosstalk_cost(crosstalk, crosstalk.involving[first:last], occupants, m)
            occupants[place] = plan.order[step]
            cost += crosstalk_cost(crosstalk, crosstalk.involving[first:last], occupants, m)

            # The bound: each branch takes its best free arc, less the prices of what it could use.
            bound = cost
            for branch in branches:
                tail, least = places[parents[branch]], np.inf
                for onward in range(starts[tail], starts[tail + 1]):
                    if occupants[heads[onward]] > m:
                        least = min(least, subtrees[branch, onward])
                bound += least
            usable_prices = free_prices - prices[place]
            if bound - usable_prices < ceiling:
                room, within_reach = _room(
                    arcs, occupants, places, frontier, waiting, leaves, prices, scratch
                )
                if room < attached:
                    bound = np.inf
                elif attached == m - 1 - step:  # No other part of the circuit is to come.
                    usable_prices = within_reach
            if bound - usable_prices < ceiling:
                found[count, 0], found[count, 1] = row, place
                found[count, 2], found[count, 3] = cost, bound - usable_prices
                count += 1
            occupants[place] = m + 1
    return count, examined
