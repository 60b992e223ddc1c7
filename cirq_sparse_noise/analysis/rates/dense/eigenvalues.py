"""Syndrome rates from an oracle's eigenvalues."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cirq_sparse_noise.analysis.rates.bins import Bins, Echoes
from cirq_sparse_noise.analysis.rates.dense.oracle import Oracle, eigenvalue_tables
from cirq_sparse_noise.analysis.rates.dense.source import DenseRates
from cirq_sparse_noise.analysis.rates.overlap import INDEPENDENT, Overlap
from cirq_sparse_noise.pauli.packed import pack
from cirq_sparse_noise.pauli.transform import inverse_wht, wht

# Even an exact oracle has rounding error.
_LEAST_SIGMA = 1e-11

# Echoes weaker than this are dropped. Those of the paper's designs are 1/16 or more.
_WEAKEST_ECHO = 0.03

# Tables this small keep every echo, since their experiments overlap in many ways.
_SMALL_TABLE = 1 << 7


class OracleTables(DenseRates):
    """`SyndromeRates` from an oracle, for generators given as codes (experiments, n, n).

    Experiments share stabilizers, and so share noise. Each experiment's bins are filtered down to
    the eigenvalues that no earlier one holds, which makes least squares count each of them once.
    """

    def __init__(
        self, oracle: Oracle, generators: np.ndarray, sigma: float, overlap: Overlap
    ) -> None:
        eigenvalues, first = eigenvalue_tables(oracle, generators)
        experiments, size = eigenvalues.shape
        variances = np.full(experiments, max(sigma, _LEAST_SIGMA) ** 2 / size)
        if overlap == INDEPENDENT:
            if eigenvalues.min() <= 0:
                raise ValueError(
                    f"The oracle gave an eigenvalue of {eigenvalues.min():.3g}, but a Lindblad "
                    'model has only positive ones. Use form="channel".'
                )
            variances *= (eigenvalues**-2).mean(axis=1)
            eigenvalues = np.log(eigenvalues) + (sigma / eigenvalues) ** 2 / 2
        filters = inverse_wht(first.astype(float))
        share = filters[:, 0].copy()
        filters /= np.maximum(share, 1 / size)[:, None]
        filters[np.abs(filters) < (1e-9 if size <= _SMALL_TABLE else _WEAKEST_ECHO)] = 0
        where, shifts = np.nonzero(filters)
        with np.errstate(divide="ignore"):
            base = np.repeat((variances / share).astype(np.float32), size)
        bins = Bins(
            index=np.empty(0),
            values=inverse_wht(eigenvalues * wht(filters)).ravel(),
            base=base,
            slope=np.broadcast_to(0.0, base.shape),
            starts=size * np.arange(experiments + 1),
            deviations=np.empty((0, len(base))),
            echoes=Echoes(where, shifts.astype(np.int32), filters[where, shifts]),
        )
        super().__init__(pack(generators), bins, overlap)
        # The zero syndromes are data of their own here, which the identity fills.
        self.reach = self.reach._replace(first=np.pad(self.reach.first, [(1, 0), (0, 0)]))

    def total(
        self, members: np.ndarray, rates: np.ndarray, covariance: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[float, float]:
        identity = (~members[0].any(axis=1)).astype(float)
        total = 1 - self.overlap.light - identity @ rates
        # Errors that the fit lacks commute with a ninth of the bases at most, and pass for none.
        doubt = (total - (1 - identity) @ rates) / 9 / 2
        return float(total), float(np.sqrt(identity @ covariance(identity) + doubt**2))
