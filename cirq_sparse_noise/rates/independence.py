"""Whether a device's errors strike independently, judged from pairs of bits.

A channel of independent errors is crowded with their products, but its Lindblad rates are sparse.
In a channel of exclusive errors it is the other way round: each pair of bits gets a negative
Lindblad rate, minus the product of the bits' own. The decoder should work in the sparser form.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# A pair this many standard errors above zero holds an error of its own, and is left out.
_OCCUPIED = 3.0

# Standard errors at which a trend or a scatter counts, and the size below which neither does.
_LEVEL, _TOLERANCE = 3.0, 0.1


class Pairs(NamedTuple):
    """Pairs of bits in one experiment: their Lindblad rates, and the products of the bits' own."""

    rates: np.ndarray
    variances: np.ndarray
    products: np.ndarray


def are_independent(experiments: Iterable[Pairs]) -> bool:
    """True only if the pairs rule out exclusive errors, and none has a clearly negative rate."""
    pull = information = surplus = leverage = squares = 0.0
    for rates, variances, products in experiments:
        z, lever = rates / np.sqrt(variances), products / np.sqrt(variances)
        empty, negative = z < _OCCUPIED, z < 0
        pull += z[empty] @ lever[empty]
        information += lever[empty] @ lever[empty]
        weights = lever[negative] ** 2
        surplus += weights @ (z[negative] ** 2 - 1)
        leverage, squares = leverage + weights.sum(), squares + weights @ weights
    if not information:
        return False
    slope, stderr = pull / information, information**-0.5
    scattered = surplus > _LEVEL * np.sqrt(2 * squares) + 2 * _TOLERANCE * leverage
    lowest = max(-max(_LEVEL * stderr, _TOLERANCE), _LEVEL * stderr - 1, -0.5)
    return bool(slope > lowest and not scattered)
