"""Candidates for the joint decoder: relatives of the errors found, and matched syndromes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from cirq_sparse_noise.analysis.rates.bins import Survey, SyndromeRates
from cirq_sparse_noise.analysis.search.matching import Matcher
from cirq_sparse_noise.analysis.search.thresholds import Thresholds
from cirq_sparse_noise.pauli.orbits import Images, distinct, representatives
from cirq_sparse_noise.pauli.packed import (
    fingerprints,
    light_paulis,
    siblings,
    supports,
    weights,
)

# The most candidates that pass from the quick score to a full one in a round.
_SHORTLIST = 4000

# A candidate passes the quick score at this share of its threshold, and never below the least.
_QUICK_SHARE, _LEAST_SCORE = 0.6, 1.5

# A support is crowded when this share of its Paulis are significant, and at least two.
_CROWDED = 1 / 8

# The most neighbours of found errors tried in a round, and the errors whose products are:
# by the quick score, or in full.
_NEIGHBOURS, _FACTORS, _FEW_FACTORS = 40_000, 100, 10


class Proposer:
    """Shortlists candidates, round after round."""

    def __init__(
        self, source: SyndromeRates, images: Images, families: Sequence[Sequence[int]]
    ) -> None:
        self._images = images
        self._n = source.generators.shape[1]
        self._matcher = Matcher(source.generators, families)
        self._singles = light_paulis(self._n, 1)
        self._reach = source.reach
        # A gate's qubits share errors, whether or not the design joins them.
        self._on_gates = siblings(supports(np.vstack(list(images(self._singles)))), self._n, 2)

    def shortlist(
        self, survey: Survey, believed: np.ndarray, rates: np.ndarray, thresholds: Thresholds
    ) -> np.ndarray:
        """Packed representatives of new orbits that deserve a full score."""
        strongest = believed[np.argsort(-rates, kind="stable")[: np.count_nonzero(rates > 0)]]
        pools = [*self._relatives(strongest), *self._matcher.propose(survey)]
        light = self._siblings(strongest)
        # An error whose own syndromes never stood out may have been fitted as two parts.
        light = np.vstack([light, self._on_gates, _products(strongest[:_FEW_FACTORS])])
        pools += [light, self._reach.scanned]
        screened = self._screen(survey, np.vstack(pools), believed, thresholds)
        return self._new(np.vstack([screened, survey.unscored(light)]), believed)

    def crowded(self, significant: np.ndarray) -> np.ndarray:
        """Every orbit on the supports that hold so many significant ones that all may occur."""
        held = supports(significant)
        _, first, counts = np.unique(fingerprints(held), return_index=True, return_counts=True)
        sizes = np.minimum(weights(significant[first]), 5)
        full = significant[first[counts >= np.maximum(_CROWDED * 3.0**sizes, 2)]]
        return self._new(self._siblings(full), significant[:0])

    def faint(self, believed: np.ndarray, significant: np.ndarray) -> np.ndarray:
        """Orbits besides the believed that may occur faintly, given those that surely do."""
        pools = [significant, self._reach.faint, self._on_gates, self._siblings(significant)]
        return self._new(np.vstack(pools), believed)

    def _siblings(self, paulis: np.ndarray) -> np.ndarray:
        """The Paulis on the same qubits as any of these."""
        return siblings(supports(paulis), self._n, self._reach.heaviest_sibling)

    def _relatives(self, strongest: np.ndarray) -> Iterator[np.ndarray]:
        """Found errors with one qubit changed, and products of two found errors."""
        heavy = strongest[weights(strongest) > 2]
        parents = heavy[: _NEIGHBOURS // len(self._singles)]
        yield (parents[:, None] ^ self._singles).reshape(-1, strongest.shape[1])
        yield _products(strongest[:_FACTORS])

    def _screen(
        self, survey: Survey, pool: np.ndarray, believed: np.ndarray, thresholds: Thresholds
    ) -> np.ndarray:
        members = self._images(pool)
        scores = sum(map(survey.score, members)) / np.sqrt(len(members))
        promising = np.flatnonzero(scores > _LEAST_SCORE)
        pool = representatives(pool[promising], self._images)
        margins = scores[promising] - _QUICK_SHARE * thresholds.of_candidates(pool)
        best = np.argsort(-margins, kind="stable")[: np.count_nonzero(margins > 0)]
        pool = self._new(pool[best], believed)[:_SHORTLIST]
        return pool[survey.plausible(self._images(pool))]

    def _new(self, pool: np.ndarray, believed: np.ndarray) -> np.ndarray:
        pool = representatives(pool, self._images)
        return pool[distinct(pool, besides=np.vstack([believed, np.zeros_like(believed[:1])]))]


def _products(paulis: np.ndarray) -> np.ndarray:
    i, j = np.triu_indices(len(paulis), 1)
    return paulis[i] ^ paulis[j]
