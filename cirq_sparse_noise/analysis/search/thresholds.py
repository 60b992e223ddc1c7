"""How much evidence a Pauli needs: the more candidates of its kind there are, the more.

A kind is a weight, together with whether the Pauli's qubits already hold another error. Within
each kind the threshold is that of Benjamini and Hochberg, so it falls as errors are found there.
"""

from __future__ import annotations

import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import FALSE_SHARE
from cirq_sparse_noise.pauli.packed import fingerprints, supports, weights

# No search here looks at more than e^25 candidates of one kind, however many there are.
_LOG_MOST_CANDIDATES = 25.0


class Thresholds:
    """The z scores that Paulis on n qubits need, given those believed so far."""

    def __init__(self, n: int, believed: np.ndarray, z: np.ndarray) -> None:
        keys, weight = fingerprints(supports(believed)), weights(believed)
        strongest_first = np.argsort(-z, kind="stable")
        self._supports, leaders = np.unique(keys[strongest_first], return_index=True)
        shares = np.ones(len(keys), np.int64)
        shares[strongest_first[leaders]] = 0
        self._kinds = (shares * (weight > 1), weight)

        w = np.arange(n + 1)
        subsets = scipy.special.gammaln([n + 1]) - scipy.special.gammaln(w + 1)
        subsets -= scipy.special.gammaln(n - w + 1)
        held = np.bincount(weight[shares == 0], minlength=n + 1)
        log_counts = np.array([subsets, np.log(np.maximum(held, 1))]) + w * np.log(3)
        log_counts = np.minimum(log_counts, _LOG_MOST_CANDIDATES)
        passed = np.ones(len(keys), bool)
        while True:
            found = np.zeros((2, n + 1))
            np.add.at(found, self._kinds, passed)
            allowed = FALSE_SHARE * (found + 1 / np.maximum(w, 1))
            self._table = -scipy.special.ndtri_exp(
                np.minimum(np.log(allowed) - log_counts, np.log(FALSE_SHARE))
            )
            still = passed & (z >= self.of_believed())
            if still.sum() == passed.sum():
                break
            passed = still

    def of_believed(self) -> np.ndarray:
        """The thresholds of the believed Paulis themselves."""
        return self._table[self._kinds]

    def of_candidates(self, paulis: np.ndarray) -> np.ndarray:
        """The thresholds of further packed Paulis."""
        weight = weights(paulis)
        shares = np.isin(fingerprints(supports(paulis)), self._supports) & (weight > 1)
        return self._table[shares.astype(np.int64), weight]

    def of_weight(self, weight: int) -> float:
        """The threshold of a Pauli of this weight whose qubits hold no other error."""
        return float(self._table[0, weight])
