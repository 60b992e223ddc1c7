"""Weighted lists of Paulis: merging, drawing from them, and dense tables over their group."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cirq_sparse_noise.pauli import gf2, packed

# A term with this rate fires half the time, to the last bit of a float.
SATURATED_RATE = 20.0

# Strikes are drawn in pieces of about 2 MB, which stay in the processor's cache.
_WORDS_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False)
class Terms:
    """Packed Paulis (k, 2 * words) and a rate (k,) for each. It unpacks as those two.

    Measured rates have standard errors (k,) too. Those of a given model are zero.
    """

    paulis: np.ndarray
    rates: np.ndarray
    stderrs: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.stderrs):
            object.__setattr__(self, "stderrs", np.zeros(len(self.rates)))

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.paulis, self.rates))

    def take(self, which: np.ndarray | slice) -> Terms:
        """The terms at some indices, or under a mask."""
        return Terms(self.paulis[which], self.rates[which], self.stderrs[which])

    def largest_first(self) -> Terms:
        """The terms in order of falling rate."""
        return self.take(np.argsort(-self.rates, kind="stable"))


def merged(paulis: np.ndarray, rates: np.ndarray) -> Terms:
    """Repeated Paulis summed, the identity and zeros dropped, largest rate first."""
    _, first, inverse = np.unique(packed.row_keys(paulis), return_index=True, return_inverse=True)
    paulis, rates = paulis[first], np.bincount(inverse, rates, len(first)).astype(float)
    kept = np.flatnonzero(paulis.any(axis=1) & (rates != 0))
    kept = kept[np.argsort(-rates[kept], kind="stable")]
    return Terms(paulis[kept], rates[kept])


def difference(first: Terms, second: Terms) -> Terms:
    """The first rates less the second, for every Pauli where they differ."""
    return merged(np.vstack([first.paulis, second.paulis]), np.append(first.rates, -second.rates))


def with_identity(terms: Terms, rate: float) -> Terms:
    """The terms, after an identity of the given rate."""
    return Terms(np.pad(terms.paulis, [(1, 0), (0, 0)]), np.append(rate, terms.rates))


def xor_groups(table: np.ndarray, members: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Column g is the XOR of the columns `members[ends[g - 1] : ends[g]]` of a (words, k) table."""
    running = np.zeros((len(table), len(members) + 1), table.dtype)
    np.bitwise_xor.accumulate(table.take(members, axis=1), axis=1, out=running[:, 1:])
    totals = running.take(ends, axis=1)
    totals[:, 1:] ^= totals[:, :-1].copy()
    return totals


def draw_strikes(
    table: np.ndarray, rates: np.ndarray, counts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Column s is the XOR of `counts[s]` columns of a (words, k) table, drawn by their rates."""
    out = np.zeros((len(table), len(counts)), table.dtype)
    pieces = int(counts.sum()) * len(table) // _WORDS_AT_ONCE + 1
    step = max(len(counts) // pieces, 1)
    for start in range(0, len(counts), step):
        ends = np.cumsum(counts[start : start + step])
        out[:, start : start + step] = xor_groups(table, _draw_terms(rates, ends[-1], rng), ends)
    return out


def _draw_terms(rates: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` independent indices, each drawn in proportion to its rate."""
    if not count:
        return np.zeros(0, np.intp)
    if count < len(rates):
        return rng.choice(len(rates), count, p=rates / rates.sum())
    # A shuffle costs a fifth of a binary search for each draw.
    drawn = np.repeat(np.arange(len(rates)), rng.multinomial(count, rates / rates.sum()))
    rng.shuffle(drawn)
    return drawn


class PauliGroup:
    """The group, modulo phase, that some Paulis generate. Its 2^rank elements are numbered."""

    def __init__(self, generators: np.ndarray, indices: np.ndarray) -> None:
        self._generators = generators
        self.size = 1 << len(generators)
        self.indices = indices

    @classmethod
    def spanning(cls, paulis: np.ndarray, max_rank: int) -> PauliGroup | None:
        """The group of packed Paulis, whose numbers are its `indices`; None if it is too large."""
        rest, indices = paulis.copy(), np.zeros(len(paulis), np.int64)
        generators: list[np.ndarray] = []
        while len(left := np.flatnonzero(rest.any(axis=1))):
            if len(generators) == max_rank:
                return None
            pivot = rest[left[0]].copy()
            word = np.flatnonzero(pivot)[0]
            holders = rest[:, word] & np.uint64(1 << (int(pivot[word]).bit_length() - 1)) != 0
            rest[holders] ^= pivot
            indices[holders] |= 1 << len(generators)
            generators.append(pivot)
        return cls(np.array(generators, np.uint64).reshape(-1, paulis.shape[1]), indices)

    @functools.cached_property
    def elements(self) -> np.ndarray:
        """Every element, packed, in order. The identity is first."""
        return gf2.span(self._generators)

    def table(self, rates: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        """Rates of (a part of) the spanning Paulis, as an array over all elements."""
        return np.bincount(self.indices[part], rates, self.size).astype(float)
