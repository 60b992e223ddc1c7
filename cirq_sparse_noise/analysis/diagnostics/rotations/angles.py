"""The angles of given rotations, by least squares on every circuit's polarizations.

A bit's polarization is a height, times the cosine of each mode that flips it, plus an offset
towards one outcome. The height is free in each cell, so only the differences between circuits
count, and nothing is assumed of the other noise.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from cirq_sparse_noise.analysis.diagnostics.cells import Cells, ratio
from cirq_sparse_noise.analysis.diagnostics.rotations.walks import Walks

# A fit ends when a step lowers chi-squared by less than this for each angle: a third of an error
# bar, of which the next step would take a small part.
_SETTLED, _MOST_STEPS, _MOST_HALVINGS = 0.1, 20, 4

# A cell's own spread is blended with that of its bit and length, which counts as so many circuits.
_POOLED_CIRCUITS = 8


class Modes:
    """Walks, gathered by mode.

    Attributes:
        walks: The walks.
        keys: (modes,), sorted.
        index: (walks,), each walk's mode.
        experiment: (modes,).
        flips: Sparse (modes, experiments * bits).
    """

    def __init__(self, walks: Walks) -> None:
        self.walks = walks
        self.keys, first, self.index = np.unique(walks.mode, return_index=True, return_inverse=True)
        self.experiment, self.flips = walks.experiment[first], walks.flips[first]
        count = len(self.index)
        entries = (np.ones(count), (self.index, np.arange(count)))
        self._gather = scipy.sparse.csr_array(entries, shape=(len(self.keys), count))

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums (modes, ...) of an array (walks, ...)."""
        return through(self._gather, values)

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Every two walks that share a mode."""
        return scipy.sparse.triu(self._gather.T @ self._gather, 1).nonzero()

    def phases(self, angles: np.ndarray) -> np.ndarray:
        """(modes, lengths, circuits): the angle that each mode gathers in each circuit."""
        return self.total(angles[self.walks.rotation, None, None] * self.walks.sums)


class AngleFit:
    """What some angles predict, with the heights and offsets that suit them best.

    Attributes:
        phases: (modes, lengths, circuits).
        shape: The product of the cosines. It and the rest have the shape of the polarizations.
        predicted: The shape times its height.
        residual: What that and the offsets leave.
        offsets: (1, bits, lengths, 1), the bias towards the outcome 1.
        cost: Chi-squared.
    """

    def __init__(self, data: Cells, modes: Modes, angles: np.ndarray, weights: np.ndarray) -> None:
        self.data, self.modes, self.angles, self.weights = data, modes, angles, weights
        self.phases = modes.phases(angles)
        self.shape = product(modes.flips.T, np.cos(self.phases)).reshape(data.values.shape)
        sides, values = self.level(data.sides), self.level(data.values)
        self.offsets = ratio(weights * sides * values, weights * sides**2, axis=(0, 3))
        self.residual = values - self.offsets * sides
        self.predicted = data.values - self.offsets * data.sides - self.residual
        self.cost = float((weights * self.residual**2).sum())

    def level(self, values: np.ndarray) -> np.ndarray:
        """What is left of some values once each cell's height is fitted to them."""
        weighted = self.weights * self.shape
        return values - self.shape * ratio(weighted * values, weighted * self.shape)

    def moved(self, angles: np.ndarray) -> AngleFit:
        """The fit at other angles."""
        return AngleFit(self.data, self.modes, angles, self.weights)

    def reweighted(self) -> AngleFit:
        """The fit under weights from shot noise or, where it is more, from what is left."""
        data = self.data
        shot = data.shot_variance(np.sqrt(ratio(data.shots * self.predicted**2, data.shots)))
        used = np.isfinite(shot)
        freedom = np.maximum(used.sum(axis=-1, keepdims=True) - 1, 0)
        noise = ratio(np.where(used, shot, 0), used)
        surplus = (used * self.residual**2).sum(axis=-1, keepdims=True) - freedom * noise
        pooled = ratio(surplus, freedom, axis=0)
        extra = (surplus + _POOLED_CIRCUITS * pooled) / (freedom + _POOLED_CIRCUITS)
        return AngleFit(data, self.modes, self.angles, 1 / (shot + np.maximum(extra, 0)))

    def by_bit(self, values: np.ndarray) -> np.ndarray:
        """An array of the polarizations' shape, as (experiments * bits, lengths, circuits)."""
        return values.reshape(-1, *values.shape[2:])

    def slopes(self, logarithmic: np.ndarray) -> scipy.sparse.csr_array:
        """Sparse (polarizations, angles), weighted and levelled: how the prediction moves.

        Args:
            logarithmic: (walks, lengths, circuits), how the logarithm of each walk's mode does.
        """
        walks = self.modes.walks
        walk, bit = walks.flips.nonzero()
        root = np.sqrt(self.by_bit(self.weights))[bit]
        slopes = root * self.by_bit(self.predicted)[bit] * logarithmic[walk]
        shape = root * self.by_bit(self.shape)[bit]
        slopes -= shape * ratio(shape * slopes, shape**2)
        size = int(np.prod(slopes.shape[1:]))
        rows = (size * bit[:, None] + np.arange(size)).ravel()
        entries = (slopes.ravel(), (rows, np.repeat(walks.rotation[walk], size)))
        return scipy.sparse.csr_array(entries, shape=(self.weights.size, len(self.angles)))

    @functools.cached_property
    def jacobian(self) -> scipy.sparse.csr_array:
        """The slopes against the angles."""
        return self.slopes(-np.tan(self.phases)[self.modes.index] * self.modes.walks.sums)

    @property
    def whitened(self) -> np.ndarray:
        """The residual in standard errors, flat."""
        return (np.sqrt(self.weights) * self.residual).ravel()


def fitted(fit: AngleFit) -> AngleFit:
    """Gauss-Newton steps to the nearest minimum."""
    for _ in range(_MOST_STEPS if len(fit.angles) else 0):
        jacobian = fit.jacobian
        step = solve(jacobian, fit.whitened @ jacobian)
        for _ in range(_MOST_HALVINGS):
            if (moved := fit.moved(fit.angles + step)).cost < fit.cost:
                break
            step /= 2
        else:
            break
        fit, gain = moved, fit.cost - moved.cost
        if gain < _SETTLED * len(step):
            break
    return fit


def with_best_signs(fit: AngleFit) -> AngleFit:
    """The fit with the relative signs that its interference shows, if they fit better.

    A fit cannot carry an angle through zero. So each two rotations of a mode vote on their relative
    sign, and the strongest votes that form no loop decide.
    """
    modes, count = fit.modes, len(fit.angles)
    walks = modes.walks
    first, second = modes.pairs()
    if not len(first):
        return fit
    a, b = (fit.angles[walks.rotation[w], None, None] * walks.sums[w] for w in (first, second))
    phases, flips = fit.phases[modes.index[first]], walks.flips[first]
    cross = -np.sin(a) * np.sin(b) * np.cos(phases - a - b) / np.cos(phases)
    weighted = fit.weights * fit.predicted
    along = through(flips, fit.by_bit(weighted * fit.residual))
    size = through(flips, fit.by_bit(weighted * fit.predicted))
    votes = (cross * (along + cross * size)).sum(axis=(1, 2))
    # The graph routines of older SciPy take only 32-bit indices.
    ends = tuple(walks.rotation[own].astype(np.int32) for own in (first, second))
    table = scipy.sparse.csr_array((votes, ends), shape=(count, count))
    table = table + table.T
    from scipy.sparse import csgraph  # Cirq does not load it, and nor should importing this.

    tree = csgraph.minimum_spanning_tree(-abs(table))
    # Each edge that votes against flips all that lies beyond it, so count those from a root.
    lengths = (tree != 0).multiply(2.0 * (table != 0) - (table < 0))
    _, parts = csgraph.connected_components(tree, directed=False)
    roots = np.unique(parts, return_index=True)[1]
    away = csgraph.dijkstra(lengths, directed=False, indices=roots, min_only=True)
    if not (away % 2).any():
        return fit
    other = fitted(fit.moved(fit.angles * (1 - 2 * (away % 2))))
    return other if other.cost < fit.cost else fit


def solve(
    jacobian: scipy.sparse.csr_array, right: np.ndarray, priors: np.ndarray | float = 0.0
) -> np.ndarray:
    """Solves the normal equations, which are kept regular where a parameter has no effect."""
    matrix = jacobian.T @ jacobian
    ridge = scipy.sparse.diags_array(priors + 1e-9 * (matrix.diagonal() + 1))
    return scipy.sparse.linalg.splu((matrix + ridge).tocsc(), "MMD_AT_PLUS_A", 0).solve(right)


def through(matrix: scipy.sparse.sparray, values: np.ndarray) -> np.ndarray:
    """A matrix applied to the first axis of an array."""
    flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
    return (matrix @ flat).reshape(matrix.shape[0], *values.shape[1:])


def product(members: scipy.sparse.sparray, factors: np.ndarray) -> np.ndarray:
    """For each row of zeros and ones, the product of the factors (first axis) that it holds."""
    out = np.exp(through(members, np.log(np.abs(factors))))
    if (negative := factors < 0).any():
        out *= 1 - 2 * (through(members, negative.astype(np.float32)).astype(np.int32) & 1)
    return out
