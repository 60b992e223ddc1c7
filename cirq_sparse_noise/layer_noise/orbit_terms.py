"""Lists of errors under a cycle: from orbits to their members, and back."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.orbits import representatives
from cirq_sparse_noise.pauli.terms import Terms, merged


def orbit_members(rows: Terms, cycle: Cycle) -> Terms:
    """The Paulis of every orbit, with the orbit's rate shared evenly among them."""
    members = cycle.images(rows.paulis).reshape(-1, rows.paulis.shape[1])
    return merged(members, np.tile(rows.rates / cycle.order, cycle.order))


def gathered(paulis: np.ndarray, rates: np.ndarray, variances: np.ndarray, cycle: Cycle) -> Terms:
    """Rates and variances summed over each orbit, without the identity."""
    paulis = representatives(paulis, cycle.images)
    _, first, orbit = np.unique(packed.fingerprints(paulis), return_index=True, return_inverse=True)
    sums = (np.bincount(orbit, values, len(first)).astype(float) for values in (rates, variances))
    rows = Terms(paulis[first], next(sums), np.sqrt(next(sums)))
    return rows.take(packed.weights(rows.paulis) > 0)


def restricted(
    terms: Terms, cycle: Cycle, columns: np.ndarray, narrower: Cycle
) -> tuple[Terms, bool]:
    """The orbits as seen on some columns, and whether that parts the members of any.

    A column of -1 is left as the identity. Members that part ways share their orbit's rate evenly,
    with a standard error that covers any other share.
    """
    codes = packed.unpack(cycle.images(terms.paulis), len(cycle.qubits))[..., columns]
    members = packed.pack((codes * (columns >= 0)).reshape(-1, len(columns)))
    keys = packed.fingerprints(representatives(members, narrower.images)).reshape(cycle.order, -1)
    together = (keys[:, None] == keys).sum(axis=1)
    parted = together < cycle.order
    variances = (terms.stderrs**2 + parted * terms.rates**2 / 4) / together
    rates = np.tile(terms.rates / cycle.order, cycle.order)
    return gathered(members, rates, variances.ravel(), narrower), bool(parted.any())


def places(listed: np.ndarray, paulis: np.ndarray) -> np.ndarray:
    """The place of each packed Pauli among those listed, or -1."""
    keys, first = np.unique(packed.fingerprints(listed), return_index=True)
    return np.append(first, -1)[pd.Index(keys).get_indexer(pd.Index(packed.fingerprints(paulis)))]
