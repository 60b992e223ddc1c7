"""Shares out gates that commute among few layers, which is to colour the edges of their graph."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Hashable, Sequence

Edge = Sequence[Hashable]


def edge_colours(edges: Sequence[Edge]) -> list[int]:
    """A colour 0, 1, ... for each pair of vertices, such that pairs that meet differ.

    If at most Δ edges meet at a vertex, at least Δ colours are needed. This takes Δ on a bipartite
    graph, such as a line or a square grid (König's theorem), and at most 2Δ - 1 on any other.
    """
    count = max(collections.Counter(itertools.chain(*edges)).values(), default=0)
    # For each vertex, the index of its edge of each colour.
    at: dict[Hashable, dict[int, int]] = collections.defaultdict(dict)
    colours: list[int] = []

    def path(vertex: Hashable, first: int, second: int) -> tuple[list[int], Hashable]:
        """The edges that lead on from a vertex in two colours by turns, and where they end."""
        found = []
        while (index := at[vertex].get(first)) is not None:
            found.append(index)
            one, other = edges[index]
            vertex, first, second = other if vertex == one else one, second, first
        return found, vertex

    def freed(u: Hashable, v: Hashable) -> int | None:
        """A colour that both vertices lack, if need be by swapping two colours along a path."""
        free_u, free_v = ([c for c in range(count) if c not in at[w]] for w in (u, v))
        if common := set(free_u).intersection(free_v):
            return min(common)
        for a, b in itertools.product(free_u, free_v):
            indices, end = path(v, a, b)
            if end != u:
                for index, vertex in ((i, w) for i in indices for w in edges[i]):
                    del at[vertex][colours[index]]
                for index in indices:
                    colours[index] = a + b - colours[index]
                    for vertex in edges[index]:
                        at[vertex][colours[index]] = index
                return a
        return None

    for index, (u, v) in enumerate(edges):
        if (colour := freed(u, v)) is None:
            colour, count = count, count + 1
        colours.append(colour)
        at[u][colour] = at[v][colour] = index
    return colours
