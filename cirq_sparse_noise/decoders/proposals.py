"""Candidates for the joint decoder: relatives of the errors found, and matched syndromes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from cirq_sparse_noise.decays.bins import Survey, SyndromeRates
from cirq_sparse_noise.decoders.matching import Matcher
from cirq_sparse_noise.decoders.orbits import Images, distinct, representatives
from cirq_sparse_noise.decoders.thresholds import Thresholds
from cirq_sparse_noise.pauli.packed import light_paulis, paulis_on, supports, unpack_bits, weights

# The most candidates that pass from the quick score to a full one in a round.
_SHORTLIST = 4000

# A candidate passes the quick score at this share of its threshold.
_QUICK_SHARE = 0.65

# The most neighbours of found errors tried in a round, and the errors whose products are.
_NEIGHBOURS, _FACTORS = 120_000, 100


class Proposer:
    """Shortlists candidates, round after round."""

    def __init__(
        self, source: SyndromeRates, images: Images, families: Sequence[Sequence[int]]
    ) -> None:
        self._source, self._images = source, images
        self._n = source.generators.shape[1]
        self._matcher = Matcher(source.generators, families)
        self._singles = light_paulis(self._n, 1)

    def shortlist(
        self, survey: Survey, believed: np.ndarray, rates: np.ndarray, thresholds: Thresholds
    ) -> np.ndarray:
        """Packed representatives of new orbits that deserve a full score."""
        strongest = believed[np.argsort(-rates, kind="stable")]
        pools = [*self._relatives(strongest), *self._matcher.propose(survey)]
        light = [survey.pairs(), *siblings(supports(believed), self._n, self._heaviest_sibling)]
        if self._source.is_dense:
            return self._screen(survey, np.vstack(pools + light), believed, thresholds)
        # The quick score sees only syndromes that stood out alone, so light ones go unscreened.
        coupled = supports(self._source.generators).reshape(-1, believed.shape[1] // 2)
        light += [*siblings(coupled, self._n, 2)]
        screened = self._screen(survey, np.vstack(pools), believed, thresholds)
        return self._new(np.vstack([screened, *light]), believed)

    @property
    def _heaviest_sibling(self) -> int:
        return 4 if self._source.is_dense else 3

    def _relatives(self, strongest: np.ndarray) -> Iterator[np.ndarray]:
        """Found errors with one qubit changed, and products of two found errors."""
        if not self._source.is_dense:
            strongest = strongest[weights(strongest) > 2]
        members = self._images(strongest[: _NEIGHBOURS // len(self._singles)])[0]
        yield (members[:, None] ^ self._singles).reshape(-1, strongest.shape[1])
        i, j = np.triu_indices(min(len(strongest), _FACTORS), 1)
        yield strongest[i] ^ strongest[j]

    def _screen(
        self, survey: Survey, pool: np.ndarray, believed: np.ndarray, thresholds: Thresholds
    ) -> np.ndarray:
        pool = self._new(pool, believed)
        members = self._images(pool)
        scores = sum(map(survey.score, members)) / np.sqrt(len(members))
        promising = np.flatnonzero(scores > 1)
        margins = scores[promising] - _QUICK_SHARE * thresholds.of_candidates(pool[promising])
        best = np.argsort(-margins, kind="stable")[:_SHORTLIST]
        return pool[promising[best[margins[best] > 0]]]

    def _new(self, pool: np.ndarray, believed: np.ndarray) -> np.ndarray:
        pool = representatives(pool, self._images)
        return pool[distinct(pool, besides=np.vstack([believed, np.zeros_like(believed[:1])]))]


def siblings(held: np.ndarray, n: int, heaviest: int) -> Iterator[np.ndarray]:
    """Yields every packed Pauli on the packed supports of two to `heaviest` qubits."""
    held = held[distinct(held)]
    sizes = np.bitwise_count(held).sum(axis=1)
    for weight in range(2, heaviest + 1):
        qubits = np.nonzero(unpack_bits(held[sizes == weight], n))[1].reshape(-1, weight)
        yield paulis_on(qubits, n).reshape(-1, 2 * held.shape[1])
