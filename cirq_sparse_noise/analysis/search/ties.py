"""Lists of errors that a design cannot tell apart, however many shots it is given."""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise.analysis.fitting.least_squares import observe
from cirq_sparse_noise.analysis.fitting.linear import Covariance
from cirq_sparse_noise.analysis.rates.bins import SyndromeRates
from cirq_sparse_noise.pauli.orbits import Images, distinct, representatives
from cirq_sparse_noise.pauli.packed import siblings, supports

# Past so many errors the check would take as long as the search, and is made among the largest.
_MOST_CHECKED = 1000

# Shares of bins are small fractions, so any true difference is far above this, and rounding below.
_EXACT = 1e-6


def tied(source: SyndromeRates, images: Images, listed: np.ndarray) -> np.ndarray:
    """Packed Paulis whose bins are exactly those of some combination of other, listed ones.

    Moving rate to such a Pauli from that combination changes no measurement. Those tried are the
    light Paulis that the source scans, and the siblings of the listed, which come largest first.
    """
    listed, reach = listed[:_MOST_CHECKED], source.reach
    others = siblings(supports(listed), source.generators.shape[1], reach.heaviest_sibling)
    others = representatives(np.vstack([reach.first, reach.scanned, others]), images)
    others = others[distinct(others, besides=listed)]
    others = others[others.any(axis=1)]
    if not len(listed):
        return listed
    bins, own = observe(source, images, np.vstack([listed, others]), len(listed))
    own.data *= np.isfinite(bins.base)[own.indices]
    held, own = own[: len(listed)], own[len(listed) :]
    # Only a Pauli with no bin to itself can be tied.
    crowded = np.flatnonzero(own @ (held.sum(axis=0) == 0) == 0)
    own, gram = own[crowded], (held @ held.T).toarray()
    inverse, alone = Covariance(gram), own.power(2).sum(axis=1)
    shared = (held @ own.T).toarray()
    mimicked = (inverse.times(shared) * shared).sum(axis=0) > (1 - _EXACT) * alone
    among_listed = inverse.diagonal * np.diag(gram) > 1 / _EXACT
    return np.vstack([listed[among_listed], others[crowded[mimicked & (alone > 0)]]])
