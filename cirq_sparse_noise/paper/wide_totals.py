"""What a wide table says of all its patterns together, listed or not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.special

from cirq_sparse_noise._support.levels import FALSE_SHARE
from cirq_sparse_noise.analysis.rates.bins import slope_coefficients
from cirq_sparse_noise.paper.count_rows import CountRows
from cirq_sparse_noise.paper.wide_patterns import Found

# From so many counts on, the bias of their logarithm is under a sixth of its standard error.
_ENOUGH_COUNTS = 10

# Bits turned into floats at once: 32 MB.
_BITS_AT_ONCE = 1 << 22


class Totals(NamedTuple):
    """The chance that a layer flips nothing, and the summed rate of the pairs on no list."""

    no_flip: float
    no_flip_stderr: float
    unlisted: float
    unlisted_stderr: float

    @property
    def has_unlisted(self) -> bool:
        """Whether those pairs are significant together."""
        return self.unlisted > -scipy.special.ndtri(FALSE_SHARE) * self.unlisted_stderr


def measure_totals(lengths: np.ndarray, rows: CountRows, live: np.ndarray, found: Found) -> Totals:
    """The totals over the `live` qubits (n,). The others must read as never flipped."""
    shots = rows.shots[:, None]
    polarizations = 1 - 2 * rows.by_length(rows.cell_flips) / shots
    clear = polarizations**2 * shots > _ENOUGH_COUNTS
    usable = (clear & (polarizations > 0))[:, live].all(axis=1)
    # Every live qubit has signal at the first two lengths.
    usable[:2] = True
    polarizations[~usable] = 1
    table = _Slopes(lengths, rows, usable)
    unlisted = _unlisted_pairs(table, polarizations, found)
    total, stderr = min(
        _total_from_clean_shots(table, polarizations, found),
        _total_from_qubits(table, polarizations, found, *unlisted),
        key=lambda estimate: estimate[1],
    )
    # An error that strikes twice in a layer flips nothing.
    no_flip = min(float(np.exp(np.log(np.cosh(found.rates)).sum() - total)), 1.0)
    return Totals(no_flip, no_flip * stderr, *unlisted)


class _Slopes(NamedTuple):
    """Fits lines through quantities measured at the `usable` lengths."""

    lengths: np.ndarray
    rows: CountRows
    usable: np.ndarray

    def means(self, scores: np.ndarray) -> np.ndarray:
        """The mean (lengths,) over shots of a score (rows,)."""
        return np.bincount(self.rows.places, self.rows.counts * scores) / self.rows.shots

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """For each row, the weights (lengths, n) of its flipped qubits, summed."""
        owners, qubits = np.nonzero(self.rows.flips)
        return np.bincount(owners, weights[self.rows.places[owners], qubits], len(self.rows.counts))

    def fit(
        self, values: np.ndarray, scores: np.ndarray, *, is_log: bool = False
    ) -> tuple[float, float]:
        """The slope and its error, for values (lengths,) that err as the means of scores (rows,).

        The log of a mean over sequences is off the mean of their logs by half their variance.
        Drift makes the second the right one, and rotations the first, so the error spans both.
        """
        rows = self.rows
        if self.usable.sum() < 2:
            return 0.0, np.inf
        centred = scores - self.means(scores)[rows.places]
        # One more shot might have scored 1.
        noise = (self.means(centred**2) + 1 / rows.shots) / rows.shots
        spread = rows.spread(np.bincount(rows.cells, rows.counts * scores)[:, None])[:, 0]
        coefficients = slope_coefficients(self.lengths, self.usable / noise)
        variance = coefficients**2 @ np.maximum(noise, spread)
        between = np.maximum(spread - noise, 0) * np.bincount(rows.cell_places)
        bias = is_log * abs(coefficients @ between) / 2
        return float(coefficients @ values), float(np.sqrt(variance) + bias)


def _unlisted_pairs(table: _Slopes, polarizations: np.ndarray, found: Found) -> tuple[float, float]:
    """The summed rate of all pairs in no listed pattern, from their covariances within cells."""
    rows, n = table.rows, polarizations.shape[1]
    members = scipy.sparse.csr_array(np.vstack([found.patterns, np.eye(n, dtype=bool)]))
    listed = (members.T @ members).astype(float)
    usual = rows.cell_flips / rows.cell_shots[:, None]
    scores, step = np.empty(len(rows.counts)), max(_BITS_AT_ONCE // n, 1)
    for part in (slice(start, start + step) for start in range(0, len(scores), step)):
        centred = (rows.flips[part] - usual[rows.cells[part]]) / polarizations[rows.places[part]]
        scores[part] = (centred.sum(axis=1) ** 2 - (centred @ listed * centred).sum(axis=1)) / 2
    scores *= (rows.cell_shots / np.maximum(rows.cell_shots - 1, 1))[rows.cells]
    return table.fit(table.means(scores), scores)


def _total_from_clean_shots(
    table: _Slopes, polarizations: np.ndarray, found: Found
) -> tuple[float, float]:
    """The total rate of errors, from how fast the shots with no flip die out.

    This needs no list, but for the few shots that are clean because their errors cancelled.
    """
    clean = table.rows.flips.sum(axis=1) == 0
    shares = table.means(clean)
    usable = table.usable & (shares * table.rows.shots >= _ENOUGH_COUNTS)
    shares[~usable] = 1
    patterns = found.patterns[found.sizes > 1]
    joint = table.lengths[:, None] * found.rates[found.sizes > 1]
    alone = np.maximum(-np.log(polarizations) / 2 - joint @ patterns, 0)
    # An error cancels itself, or a pattern is cancelled by single flips of all its qubits.
    undone = np.array([np.tanh(alone[:, members]).prod(axis=1) for members in patterns])
    cancelled = np.log(np.cosh(alone)).sum(axis=1)
    cancelled += np.log(np.cosh(joint) + np.sinh(joint) * undone.reshape(joint.T.shape).T).sum(1)
    scores = table.sums(np.tanh(alone) / polarizations) - clean / shares[table.rows.places]
    return table._replace(usable=usable).fit(cancelled - np.log(shares), scores, is_log=True)


def _total_from_qubits(
    table: _Slopes, polarizations: np.ndarray, found: Found, unlisted: float, unlisted_stderr: float
) -> tuple[float, float]:
    """The total rate of errors, as the sum of the qubits' rates less what that counts twice.

    An unlisted error on w qubits is counted w - 1 times too often. That is from none to all of the
    w (w - 1) / 2 times that it shows among the unlisted pairs, and the error bar spans the range.
    """
    total, stderr = table.fit(-np.log(polarizations).sum(axis=1) / 2, table.sums(1 / polarizations))
    repeats = found.sizes - 1
    total -= repeats @ found.rates
    excess = np.clip(unlisted, 0, max(total, 0)) / 2
    parts = stderr, excess, min(unlisted_stderr, abs(total)), *(repeats * found.stderrs)
    return total - excess, float(np.linalg.norm(parts))
