"""One least-squares fit of all layers and of SPAM, with no rate below zero.

Given whitened equations A x ≈ y, and a normal prior of mean μ and width w on each rate, it finds

    the x ≥ 0 that minimises |A x - y|² + |(x - μ) / w|².

Without the bound that is the solution of the normal equations

    H x = b,  with H = AᵀA + diag(1 / w²) and b = Aᵀy + μ / w².

The prior is weak. It is there to fix the gauge, along which AᵀA is singular.

Most equations hold one layer's rates and those of state preparation and measurement (SPAM). So H is
a block for each layer with one shared border, plus LᵀL for the few equations L that link two
layers. Solving by that structure, the work grows only in proportion to the number of layers.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from cirq_sparse_noise.analysis.fitting.parity_equations import Equations

# The bounded fit ends once chi-squared is within about this of its minimum, for each rate.
_GAP, _MOST_STEPS = 1e-7, 80

# A rate is zero if it is under this share of its error bar with all the other rates held.
_ZERO = 1e-2

# A sum is held by an equation whose error bar is this share of the sum's own.
_HELD = 0.1

# Narrowed by this factor, a prior pins its rate to zero and leaves the equations well-posed.
PINNED = 1e-9


class AllLayersFit:
    """Gathers equations into the normal equations, and solves them.

    Args:
        sizes: The number of parameters of each layer.
        spam: The number of SPAM parameters, which all layers share and which come last.
        draws: The number of random draws that stand for the covariance.
    """

    def __init__(self, sizes: Sequence[int], spam: int, draws: int) -> None:
        edges, self._draws = np.cumsum([0, *sizes]), draws
        self._layers = [slice(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]
        self._spam = slice(edges[-1], edges[-1] + spam)
        # AᵀA of each layer's equations, over its own parameters and then those of SPAM.
        self._blocks = [np.zeros((size + spam,) * 2) for size in sizes]
        # L (equations, parameters).
        self._links = np.zeros((0, self._spam.stop))
        # (parameters, 1 + draws): Aᵀy, and then the same for each draw of the noise in y.
        self._right = np.zeros((self._spam.stop, 1 + draws))

    def parameters(self, layers: Sequence[int]) -> np.ndarray:
        """Where some layers' parameters, and then those of SPAM, stand among all."""
        return np.r_[*(self._layers[layer] for layer in layers), self._spam]

    def add(self, layers: Sequence[int], equations: Equations) -> None:
        """Adds equations whose columns count as `parameters(layers)` does."""
        columns, matrix, values, noise = equations
        places = self.parameters(layers)[columns]
        self._right[places] += matrix.T @ np.vstack([values, noise]).T
        if len(layers) == 1:
            # This is block[np.ix_(columns, columns)] += AᵀA, in a quarter of the time.
            block = self._blocks[layers[0]]
            entries = columns.astype(np.intp)[:, None] * len(block) + columns
            np.add.at(block.ravel(), entries.ravel(), (matrix.T @ matrix).ravel())
        else:
            rows = np.zeros((len(matrix), len(self._right)))
            rows[:, places] = matrix
            self._links = np.vstack([self._links, rows])

    def hold_sum(
        self, layer: int, weights: np.ndarray, rates: np.ndarray, deviations: np.ndarray
    ) -> None:
        """Adds an equation that keeps a sum of a layer's rates where `unbounded` put it.

        Args:
            layer: Whose rates.
            weights: (k,), what each of its parameters counts for in the sum.
            rates: (k,), from `unbounded`.
            deviations: (draws, k), likewise.
        """
        if weights.any():
            row = weights[None] / (_HELD * np.std(deviations @ weights))
            no_noise = np.zeros((self._draws, 1))
            self.add([layer], Equations(np.arange(len(weights)), row, row @ rates, no_noise))

    def unbounded(
        self, mean: np.ndarray, width: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best rates (parameters,) of any sign, and draws (draws, parameters) of their error.

        A draw solves the same equations, with a draw of the noise in place of y and one of the
        prior's spread in place of μ. `mean` and `width` (parameters,) are μ and w.
        """
        means = np.column_stack([mean, width[:, None] * rng.normal(size=(len(mean), self._draws))])
        solved = self._solve(width**-2, self._right + means / width[:, None] ** 2)
        return solved[:, 0], solved[:, 1:].T

    def covariance(self, width: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """(k, k): the part of H⁻¹ for some parameters (k,), which is their covariance."""
        units = np.zeros((len(width), len(chosen)))
        units[chosen, np.arange(len(chosen))] = 1
        return self._solve(width**-2, units)[chosen]

    def bounded(self, mean: np.ndarray, width: np.ndarray) -> np.ndarray:
        """The best rates (parameters,) that are not negative.

        At the minimum the gradient z = H x - b is zero where x is positive, and positive where x is
        zero. A primal-dual interior-point method keeps both positive, and takes Newton steps
        towards x z = t for a target t that falls to zero. A step's new x' and z' solve

            (H + diag(z / x)) x' = b + z + t / x,    z' = t / x - (z / x) (x' - x).
        """
        precision = width**-2
        b = self._right[:, 0] + precision * mean
        stderr = (self._diagonal() + precision) ** -0.5  # Of each rate, with all the others held.
        x, z = np.maximum(self._solve(precision, b), 0) + stderr, 1 / stderr
        # `mismatch` is the share that remains of the starting point's z - (H x - b).
        mismatch, target_share = 1.0, 0.3
        for _ in range(_MOST_STEPS):
            gap = x @ z / len(x)
            if max(gap, mismatch) < _GAP:
                break
            t = target_share * gap
            dx = self._solve(precision + z / x, b + z + t / x) - x
            dz = t / x - z - z / x * dx
            # The step stops just short of the first x or z that would reach zero.
            size = min(1, 0.99 / max((-dx / x).max(), (-dz / z).max(), 1e-9))
            x, z, mismatch = x + size * dx, z + size * dz, mismatch * (1 - size)
            # After a long step the target can fall faster.
            target_share = max((1 - size) ** 2, 0.03)
        return x * (x > _ZERO * stderr)

    def _diagonal(self) -> np.ndarray:
        """(parameters,): the diagonal of AᵀA."""
        diagonal = (self._links**2).sum(axis=0)
        for layer, block in enumerate(self._blocks):
            diagonal[self.parameters([layer])] += np.diag(block)
        return diagonal

    def _solve(self, added: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Solves (AᵀA + diag(added)) x = right, for one right side or for columns of them.

        With M the matrix less the links, Woodbury's identity gives

            (M + LᵀL)⁻¹ = M⁻¹ - M⁻¹Lᵀ (1 + L M⁻¹Lᵀ)⁻¹ L M⁻¹.
        """
        links, count = self._links, len(self._links)
        both = self._solve_unlinked(added, np.column_stack([links.T, right]))
        of_links, unlinked = both[:, :count], both[:, count:].reshape(right.shape)
        inner = np.eye(count) + links @ of_links
        return unlinked - of_links @ np.linalg.solve(inner, links @ unlinked)

    def _solve_unlinked(self, added: np.ndarray, right: np.ndarray) -> np.ndarray:
        """M⁻¹ right, for columns (parameters, k), by eliminating each layer in turn.

        A layer's block is [[R Rᵀ, R C], [CᵀRᵀ, S]], with R triangular. Eliminating its own rates
        leaves the Schur complement S - CᵀC in the equations for SPAM. Once those are solved, each
        layer's rates follow from them.
        """
        # Rounding must not make the gauge, which no equation sees, look like a negative direction.
        added = added + 1e-13 * self._diagonal()
        schur, spam_right, eliminated = np.diag(added[self._spam]), right[self._spam].copy(), []
        for own, block in zip(self._layers, self._blocks, strict=True):
            size = own.stop - own.start
            root = scipy.linalg.cholesky(
                block[:size, :size] + np.diag(added[own]), lower=True, check_finite=False
            )
            coupling = _solve_lower(root, block[:size, size:])
            own_right = _solve_lower(root, right[own])
            schur += block[size:, size:] - coupling.T @ coupling
            spam_right -= coupling.T @ own_right
            eliminated.append((root, coupling, own_right))
        spam = scipy.linalg.cho_solve(scipy.linalg.cho_factor(schur), spam_right)
        layers = [
            _solve_lower(root, own_right - coupling @ spam, "T")
            for root, coupling, own_right in eliminated
        ]
        return np.concatenate([*layers, spam])


def _solve_lower(root: np.ndarray, right: np.ndarray, trans: str = "N") -> np.ndarray:
    """R⁻¹ right for a lower triangular R or, with "T", the same for its transpose."""
    return scipy.linalg.solve_triangular(root, right, trans=trans, lower=True, check_finite=False)
