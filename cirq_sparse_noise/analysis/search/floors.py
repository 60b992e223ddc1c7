"""How weak an error the search could have found, and where on the chip that is worst."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cirq_sparse_noise.analysis.fitting.probe import Probe
from cirq_sparse_noise.analysis.search.thresholds import Thresholds
from cirq_sparse_noise.pauli.packed import light_paulis, pack, random_of_weights

# Floors are measured at these weights, and at the number of qubits.
_WEIGHTS = (1, 2, 3, 4, 6, 10, 30)

# The floor of a weight is the upper quartile over so many random Paulis.
_PROBES = 15

# Besides its threshold, an error must pass the quick score, and a heavy one must stand out in two
# experiments at once. The trust benchmark checks that this factor covers both.
MARGIN = 1.3

# A qubit is named as noisy if its floor is this many times the median qubit's.
_MUCH_HIGHER = 2.0


class Floors(NamedTuple):
    """Detection floors by weight.

    Attributes:
        everywhere: For any error.
        elsewhere: For errors that spare the noisy qubits.
        noisy: The places of the qubits whose floor is much higher, the worst first.
    """

    everywhere: dict[int, float]
    elsewhere: dict[int, float]
    noisy: np.ndarray


def floors(probe: Probe, thresholds: Thresholds, n: int, discovery: float) -> Floors:
    """The floors on n qubits. Heavy syndromes begin to stand out at the rate `discovery`."""
    weights = np.array([weight for weight in _WEIGHTS if weight < n] + [n])
    singles = probe.least_rates(light_paulis(n, 1), np.full(3 * n, thresholds.of_weight(1)))
    by_qubit = singles.reshape(n, 3).max(axis=1)
    worst_first = np.argsort(-by_qubit, kind="stable")
    noisy = worst_first[by_qubit[worst_first] > _MUCH_HIGHER * by_qubit[worst_first[n // 2]]]

    def measure(codes: np.ndarray, quantile: float) -> np.ndarray:
        levels = np.array([thresholds.of_weight(size) for size in np.count_nonzero(codes, axis=1)])
        rates = probe.least_rates(pack(codes), levels).reshape(-1, _PROBES)
        least = np.maximum(np.quantile(rates, quantile, axis=1), discovery * (weights > 2))
        return np.minimum(MARGIN * least, 1.0)

    sizes, rng = np.repeat(weights, _PROBES), np.random.default_rng(0)
    codes, quiet = np.zeros((len(sizes), n), np.uint8), np.setdiff1d(np.arange(n), noisy)
    codes[:, quiet] = random_of_weights(sizes, len(quiet), rng)
    elsewhere = everywhere = measure(codes, 0.75)
    if len(noisy):
        # Each of these errors has the worst qubit, and others among those that come next.
        ranks = np.arange(n) + 3 * rng.random(codes.shape) * (np.arange(n) > 0)
        on_worst = ranks.argsort(axis=1).argsort(axis=1) < sizes[:, None]
        codes[:, worst_first] = on_worst * rng.integers(1, 4, codes.shape, dtype=np.uint8)
        everywhere = np.maximum(measure(codes, 1.0), elsewhere)
    by_weight = (
        dict(zip(weights.tolist(), f.tolist(), strict=True)) for f in (everywhere, elsewhere)
    )
    return Floors(next(by_weight), next(by_weight), noisy)
