"""A test of whether qubits flip together that holds for a handful of shots.

It compares shots of one sequence only. So neither drift nor coherent errors, which move all the
shots of a sequence, can pass for a correlation.
"""

from __future__ import annotations

import numpy as np
import scipy.stats

from cirq_sparse_noise.paper.count_rows import CountRows

# A qubit is compared with at most so many others of its pattern. More lose shots to other errors.
_WITNESSES = 3


def trimmed(rows: CountRows, pattern: np.ndarray, level: float) -> np.ndarray:
    """A pattern (n,) cut down until each qubit flips with the others at a p-value of `level`.

    It is left empty if no two qubits do.
    """
    pattern = pattern.copy()
    while pattern.sum() > 1:
        members = _quietest_first(rows, pattern)
        chances = np.zeros(len(pattern))
        # Any qubit but the quietest few has those as its witnesses.
        for tested in filter(len, [*members[:_WITNESSES, None], members[_WITNESSES:]]):
            witnesses = members[~np.isin(members, tested)][:_WITNESSES]
            chances[tested] = _compared(rows, witnesses, pattern)[1][tested]
        if chances.max() <= level:
            return pattern
        pattern[chances.argmax()] = False
    return np.zeros_like(pattern)


def completed(rows: CountRows, pattern: np.ndarray, level: float) -> np.ndarray:
    """A pattern (n,) with every qubit that mostly flips along with it, at a p-value of `level`."""
    while True:
        # Twice the witnesses, since another pattern that held them all would dilute the shares.
        witnesses = _quietest_first(rows, pattern)[: 2 * _WITNESSES]
        shares, chances = _compared(rows, witnesses, pattern)
        joining = (shares > 0.5) & (chances <= level) & ~pattern
        if not joining.any():
            return pattern
        pattern = pattern | joining


def _quietest_first(rows: CountRows, pattern: np.ndarray) -> np.ndarray:
    members = np.flatnonzero(pattern)
    return members[np.argsort(rows.cell_flips[:, members].sum(axis=0), kind="stable")]


def _compared(
    rows: CountRows, witnesses: np.ndarray, pattern: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How often each qubit (n,) flips when all the witnesses do, and the p-value of that."""
    seen = rows.flips_in(np.flatnonzero(rows.flips[:, witnesses].all(axis=1)))
    trials, usual = seen[:, witnesses[:1]], rows.cell_flips / rows.cell_shots[:, None]
    hits, expected, trials = (
        rows.by_length(counts).cumsum(axis=0) for counts in (seen, trials * usual, trials)
    )
    # In a shot that is bad for all qubits, any two flip together for no reason of their own.
    others, normal = (counts[:, ~pattern].sum(axis=1) for counts in (hits, expected))
    burst = np.maximum(others / np.where(normal > 0, normal, 1), 1)[:, None]
    return hits[-1] / max(trials[-1, 0], 1), p_value(hits, trials, burst * expected)


def p_value(hits: np.ndarray, trials: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The chance (k,) of so many coincidences, from counts (lengths, k) summed up to each length.

    Each cell's count is hypergeometric, and their sum has a lighter tail than the binomial of the
    same mean. Long sequences can drown the signal, so the best length to stop at is taken, and
    paid for by the number of choices.
    """
    share = np.minimum(expected / np.maximum(trials, 1), 1)
    tails = scipy.stats.binom.sf(np.round(hits) - 1, np.round(trials), share)[1:]
    return np.minimum(len(tails) * tails.min(axis=0), 1)
