"""Proposing Paulis of any weight from the syndromes that stand out in different experiments."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from cirq_sparse_noise.analysis.rates.bins import Survey
from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.bitsets import bit_matrix, combined, pack_bits, set_bits, unpack_bits
from cirq_sparse_noise.pauli.packed import anticommutes

# Pairs of experiments used for matching, and how many are examined to find them.
_PAIRS, _PAIRS_EXAMINED = 12, 48

# Where the singleton step can run, it finds most errors, and so many pairs serve.
_PAIRS_BESIDE_OFFSETS = 2

# Two experiments serve if they fix a Pauli up to this many undetermined bits.
_MOST_FREE_BITS = 2

# Past so many combinations of two experiments' peaks, only those that share a bit are tried.
_ALL_COMBINATIONS = 10_000

# The most combinations tried for one pair of experiments.
_MOST_COMBINATIONS = 20_000


class _Inverse:
    """From the syndromes in some experiments back to the Paulis that have them.

    Attributes:
        free: Packed Paulis that span those with zero syndromes.
        lifts: For each experiment, (n, 2 * words): the Pauli that each syndrome bit contributes.
    """

    def __init__(self, generators: np.ndarray) -> None:
        count, n, width = generators.shape
        x, z = (unpack_bits(half, n) for half in np.split(generators.reshape(-1, width), 2, axis=1))
        reduced, pivots = gf2.row_reduce(np.hstack([z, x, np.eye(len(x), dtype=np.uint8)]), 2 * n)
        solutions = np.zeros((len(x), 2 * n), np.uint8)
        solutions[:, pivots] = reduced[: len(pivots), 2 * n :].T
        loose = np.setdiff1d(np.arange(2 * n), pivots)
        free = np.zeros((len(loose), 2 * n), np.uint8)
        free[np.arange(len(loose)), loose] = 1
        free[:, pivots] = reduced[: len(pivots), loose].T
        self.free = pack_bits(free.reshape(-1, 2, n)).reshape(-1, width)
        self.lifts = pack_bits(solutions.reshape(-1, 2, n)).reshape(count, n, width)

    def lift(self, which: int, syndromes: np.ndarray) -> np.ndarray:
        """The part of the Pauli that packed syndromes in one of the experiments contribute."""
        return combined(self.lifts[which], set_bits(syndromes), len(syndromes))


class Matcher:
    """Turns the peaks of a survey into candidate Paulis."""

    def __init__(self, generators: np.ndarray, families: Sequence[Sequence[int]]) -> None:
        self._generators, self._families = generators, families

    def propose(self, survey: Survey) -> Iterator[np.ndarray]:
        """Yields arrays of packed Paulis."""
        peaks = functools.cache(survey.peaks)
        if not any(len(peaks(e)) for e in range(len(self._generators))):
            return
        for pair, inverse in self._pairs:
            yield _matches(inverse, *(peaks(e) for e in pair))
        for base, inverse, moves in self._offsets:
            # An error that commutes with the base has no peak there.
            syndromes = np.pad(peaks(base), [(1, 0), (0, 0)])
            lifted, rows = inverse.lift(0, syndromes), self._generators[base]
            # On a few qubits errors share too many bins to go block by block, and all can be tried.
            if len(lifted) << len(rows) <= _MOST_COMBINATIONS:
                yield (lifted[:, None] ^ gf2.span(rows)).reshape(-1, rows.shape[1])
            else:
                yield _singletons(lifted, moves, survey)

    @functools.cached_property
    def _pairs(self) -> list[tuple[tuple[int, int], _Inverse]]:
        """Pairs that fix a Pauli: within a family where that works, else across families."""
        within = [
            (family[i], family[j])
            for j in range(1, 5)
            for i in range(j)
            for family in self._families
            if j < len(family) <= 5
        ]
        across = [
            (a[i], b[i])
            for i in range(0, _PAIRS_EXAMINED)
            for a, b in itertools.combinations(self._families, 2)
            if i < min(len(a), len(b))
        ]
        found = []
        for pair in (within + across)[:_PAIRS_EXAMINED]:
            inverse = _Inverse(self._generators[list(pair)])
            if len(inverse.free) <= _MOST_FREE_BITS:
                found.append((pair, inverse))
            if len(found) == (_PAIRS_BESIDE_OFFSETS if self._offsets else _PAIRS):
                break
        return found

    @functools.cached_property
    def _offsets(self) -> list[tuple[int, _Inverse, np.ndarray]]:
        """For each family with offsets: its base, and the choices that its variants decide."""
        found = []
        for base, *variants in self._families:
            if len(variants) <= 4:
                continue
            rows = self._generators[base]
            changed = {
                tuple(np.flatnonzero(anticommutes(rows, self._generators[variant]).any(axis=1)))
                for variant in variants
            }
            blocks = sorted(block for block in changed if 1 <= len(block) <= 2)
            if blocks:
                moves = np.array([gf2.span(rows[[block[0], block[-1]]]) for block in blocks])
                found.append((base, _Inverse(rows[None]), moves))
        return found


def _matches(inverse: _Inverse, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The Paulis with a peak, or no syndrome at all, in each of two experiments."""
    first, second = (np.vstack([np.zeros((1, p.shape[1]), np.uint64), p]) for p in (first, second))
    tried = np.full((len(first), len(second)), len(first) * len(second) <= _ALL_COMBINATIONS)
    if not tried.all():
        tried[(bit_matrix(first) @ bit_matrix(second).T).nonzero()] = True
        tried[0] = tried[:, 0] = True
    i, j = np.nonzero(tried)
    strongest = np.argsort(np.maximum(i, j), kind="stable")[:_MOST_COMBINATIONS]
    paulis = inverse.lift(0, first)[i[strongest]] ^ inverse.lift(1, second)[j[strongest]]
    return (paulis[:, None] ^ gf2.span(inverse.free)).reshape(-1, paulis.shape[1])


def _singletons(paulis: np.ndarray, moves: np.ndarray, survey: Survey) -> np.ndarray:
    """The paper's singleton step: the variants of each block pick that block's part of the Pauli.

    `moves` is (blocks, 4, 2 * words): stabilizers of the base, which keep its syndrome.
    """
    for _ in range(2):
        options = paulis[:, None, None] ^ moves
        scores = survey.score(options.reshape(-1, moves.shape[2])).reshape(options.shape[:3])
        best = moves[np.arange(len(moves)), scores.argmax(axis=2)]
        paulis = paulis ^ np.bitwise_xor.reduce(best, axis=1)
    return paulis
