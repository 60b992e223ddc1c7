"""One least-squares fit of all layers, preparation and readout, with no rate below zero.

Layers meet through preparation and readout, and in a few equations that link two of them. So the
normal matrix is a block for each layer with one shared border, plus a term of low rank, and the
work grows only in proportion to the number of layers.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from cirq_sparse_noise.analysis.fitting.parity_equations import Equations

# The search for the bounds ends once they change chi-squared by this much, for each rate.
_GAP, _MOST_STEPS = 1e-7, 80

# A rate is zero if it is under this share of its error bar with all the other rates held.
_ZERO = 1e-2

# A sum is held by an equation whose error bar is this share of the sum's own.
_HELD = 0.1


class ConsistentFit:
    """Gathers equations, and solves them under a weak prior that settles what they leave open.

    Args:
        sizes: The number of parameters of each layer.
        shared: The number of parameters that all layers share, which come last.
        draws: The number of random draws that stand for the covariance.
    """

    def __init__(self, sizes: Sequence[int], shared: int, draws: int) -> None:
        edges = np.cumsum([0, *sizes])
        self._own = [slice(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]
        self._shared = slice(edges[-1], edges[-1] + shared)
        self._blocks = [np.zeros((size + shared,) * 2) for size in sizes]
        self._scores = np.zeros((self._shared.stop, 1 + draws))
        self._links = np.zeros((0, self._shared.stop))

    def parameters(self, layers: Sequence[int]) -> np.ndarray:
        """Where some layers' parameters, and then the shared ones, stand among all."""
        return np.r_[*(self._own[layer] for layer in layers), self._shared]

    def add(self, layers: Sequence[int], equations: Equations) -> None:
        """Adds equations whose columns count as `parameters(layers)` does."""
        columns, matrix, values, noise = equations
        places = self.parameters(layers)[columns]
        self._scores[places] += matrix.T @ np.vstack([values, noise]).T
        if len(layers) == 1:
            self._blocks[layers[0]][np.ix_(columns, columns)] += matrix.T @ matrix
        else:
            rows = np.zeros((len(matrix), len(self._scores)))
            rows[:, places] = matrix
            self._links = np.vstack([self._links, rows])

    def hold(self, layer: int, weights: np.ndarray, rates: np.ndarray, draws: np.ndarray) -> None:
        """Keeps a weighted sum of a layer's rates where `unbounded` put it, for `bounded`."""
        if weights.any():
            row = weights[None] / (_HELD * np.std(draws @ weights))
            silent = np.zeros((self._draws_shape[1], 1))
            self.add([layer], Equations(np.arange(len(weights)), row, row @ rates, silent))

    def unbounded(
        self, centre: np.ndarray, width: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best rates of either sign, and draws (draws, parameters) of their error.

        The prior of each rate is normal, with the given centre and width.
        """
        pulls = np.column_stack([centre, width[:, None] * rng.normal(size=self._draws_shape)])
        solved = self._solve(width**-2, self._scores + pulls / width[:, None] ** 2)
        return solved[:, 0], solved[:, 1:].T

    def bounded(self, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
        """The best rates that are not negative, by a primal-dual interior-point method."""
        precision = width**-2
        target = self._scores[:, 0] + precision * centre
        scale = (self._diagonal() + precision) ** -0.5
        rates, forces = np.maximum(self._solve(precision, target), 0) + scale, 1 / scale
        # The share of the starting point's imbalance of forces that is left.
        left, shrink = 1.0, 0.3
        for _ in range(_MOST_STEPS):
            gap = rates @ forces / len(rates)
            if max(gap, left) < _GAP:
                break
            push = shrink * gap / rates
            step = self._solve(precision + forces / rates, target + forces + push) - rates
            change = push - forces - forces / rates * step
            size = min(1, 0.99 / max((-step / rates).max(), (-change / forces).max(), 1e-9))
            rates, forces = rates + size * step, forces + size * change
            left, shrink = left * (1 - size), max((1 - size) ** 2, 0.03)
        return rates * (rates > _ZERO * scale)

    @property
    def _draws_shape(self) -> tuple[int, int]:
        return self._scores[:, 1:].shape

    def _diagonal(self) -> np.ndarray:
        diagonal = (self._links**2).sum(axis=0)
        for layer, block in enumerate(self._blocks):
            diagonal[self.parameters([layer])] += np.diag(block)
        return diagonal

    def _solve(self, added: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Solves with the normal matrix plus a diagonal. Links enter by Woodbury's identity."""
        links, count = self._links, len(self._links)
        both = self._solve_unlinked(added, np.column_stack([links.T, right]))
        reach, solved = both[:, :count], both[:, count:].reshape(right.shape)
        return solved - reach @ np.linalg.solve(np.eye(count) + links @ reach, links @ solved)

    def _solve_unlinked(self, added: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The same without the links, by eliminating each layer's block."""
        # Rounding must not make a direction that no equation sees look negative.
        added = added + 1e-13 * self._diagonal()
        border, rest, parts = np.diag(added[self._shared]), right[self._shared].copy(), []
        for own, block in zip(self._own, self._blocks, strict=True):
            size = own.stop - own.start
            root = scipy.linalg.cholesky(
                block[:size, :size] + np.diag(added[own]), lower=True, check_finite=False
            )
            link, part = (_by_root(root, side) for side in (block[:size, size:], right[own]))
            border += block[size:, size:] - link.T @ link
            rest -= link.T @ part
            parts.append((root, link, part))
        shared = scipy.linalg.cho_solve(scipy.linalg.cho_factor(border), rest)
        solved = [_by_root(root, part - link @ shared, "T") for root, link, part in parts]
        return np.concatenate([*solved, shared])


def _by_root(root: np.ndarray, right: np.ndarray, trans: str = "N") -> np.ndarray:
    return scipy.linalg.solve_triangular(root, right, trans=trans, lower=True, check_finite=False)
