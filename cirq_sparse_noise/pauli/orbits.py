"""Orbits of Paulis under a cycle. Repeating the cycle reveals only an orbit's total rate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cirq_sparse_noise.pauli.packed import fingerprints, weights

# From packed Paulis (k, 2 * words) to their images (order, k, 2 * words) under powers of a cycle.
Images = Callable[[np.ndarray], np.ndarray]


def representatives(paulis: np.ndarray, images: Images) -> np.ndarray:
    """For each Pauli, one fixed member of its orbit, and a lightest one."""
    members = images(paulis)
    if len(members) == 1:
        return paulis
    rank = weights(members).astype(np.uint64) << np.uint64(48) | fingerprints(members) >> 16
    return members[rank.argmin(axis=0), np.arange(len(paulis))]


def distinct(paulis: np.ndarray, *, besides: np.ndarray | None = None) -> np.ndarray:
    """The places of the distinct Paulis that are not among `besides`, in their order."""
    keys, places = np.unique(fingerprints(paulis), return_index=True)
    if besides is not None:
        places = places[~np.isin(keys, fingerprints(besides), assume_unique=False)]
    return np.sort(places)
