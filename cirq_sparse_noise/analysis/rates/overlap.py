"""How often a device's errors strike in the same cycle.

A channel of independent errors is crowded with their products, but its Lindblad rates are sparse.
In a channel of exclusive errors it is the other way round: each product gets a negative Lindblad
rate, minus the product of its factors'. Those rates are measured before any error is sought.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cirq_sparse_noise._support.levels import HINT, SIGNIFICANT

# An overlap this near to 0 or 1 is taken to be that: it moves a rate by a tenth of the total error.
_TOLERANCE = 0.1


class Overlap(NamedTuple):
    """How often errors coincide, as a share of how often independent ones would.

    Attributes:
        light: For two errors on one or two qubits each.
        heavy: For two errors of which one is heavier.
    """

    light: float
    heavy: float

    def survival(self, light: np.ndarray | float, heavy: np.ndarray | float) -> np.ndarray:
        """1 - s for exclusive errors and exp(-s) for independent ones, where s is light + heavy.

        In between it is right to second order. With twice the rates of the errors that anticommute
        with a Pauli it is that Pauli's eigenvalue, and with all rates the chance of no error.
        """
        total = np.add(light, heavy)
        share = np.minimum((light / np.where(total != 0, total, 1)) ** 2, 1)
        apart = np.maximum(1 - self.heavy - (self.light - self.heavy) * share, 1e-9)
        return np.exp(np.log1p(-np.minimum(apart * total, 1 - 1e-9)) / apart)


INDEPENDENT, EXCLUSIVE = Overlap(1.0, 1.0), Overlap(0.0, 0.0)


class Products(NamedTuple):
    """Syndromes that two errors give together, in one experiment.

    Attributes:
        rates: Their measured Lindblad rates.
        variances: Those rates'.
        products: The product of the two errors' rates.
        with_heavy: Among light products, that of pairs with a heavy error in the same syndrome.
    """

    rates: np.ndarray
    variances: np.ndarray
    products: np.ndarray
    with_heavy: np.ndarray | float = 0.0


def measured_overlap(light: Iterable[Products], heavy: Iterable[Products]) -> Overlap:
    """Light errors coincide only if that is seen, and heavy ones as much unless that is not."""
    of_heavy, heavy_stderr = _trend(heavy, 0.5, 1.0)
    share, stderr = _trend(light, of_heavy, heavy_stderr)
    of_light = _rounded(share, SIGNIFICANT * stderr)
    if of_heavy > of_light - max(HINT * heavy_stderr, _TOLERANCE):
        return Overlap(of_light, of_light)
    return Overlap(of_light, _rounded(of_heavy, SIGNIFICANT * heavy_stderr))


def some_are_negative(experiments: Iterable[Products]) -> bool:
    """Whether some products have negative rates, though others make up for them on average."""
    surplus = leverage = squares = 0.0
    for rates, variances, products, _ in experiments:
        negative = rates < 0
        weights = (products**2 / variances)[negative]
        surplus += weights @ ((rates**2 / variances)[negative] - 1)
        leverage, squares = leverage + weights.sum(), squares + weights @ weights
    return bool(surplus > SIGNIFICANT * np.sqrt(2 * squares) + 2 * _TOLERANCE * leverage)


def _trend(experiments: Iterable[Products], heavy: float, stderr: float) -> tuple[float, float]:
    """The overlap and its standard error, from the products that hold no error of their own.

    `heavy` and `stderr` are what is known of the overlap of heavy errors. With no data the result
    is a half, give or take one.
    """
    information = np.diag([1.0, stderr**-2])
    gradient = information @ [-0.5, heavy - 1]
    for rates, variances, *products in experiments:
        z = rates / np.sqrt(variances)
        levers = (np.array(np.broadcast_arrays(*products)) / np.sqrt(variances))[:, z < SIGNIFICANT]
        gradient += levers @ z[z < SIGNIFICANT]
        information += levers @ levers.T
    covariance = np.linalg.inv(information)
    return 1 + covariance[0] @ gradient, np.sqrt(covariance[0, 0])


def _rounded(share: float, margin: float) -> float:
    """A share past one speaks no more for independence than one does, where chance gave it."""
    margin = max(margin, _TOLERANCE)
    return 0.0 if min(share, 1) < margin else 1.0 if share > 1 - margin else float(share)
