"""From a table of counts to its flip patterns: all, or the significant ones if it is wide."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np
import pandas as pd
import scipy.special

from cirq_sparse_noise._support.arguments import Seed, checked_count, generator
from cirq_sparse_noise._support.levels import FALSE_SHARE
from cirq_sparse_noise.paper.count_rows import CountRows
from cirq_sparse_noise.paper.counts import Counts, fits_densely, read_counts
from cirq_sparse_noise.paper.flip_patterns import FlipPatterns
from cirq_sparse_noise.paper.parity_decays import (
    bootstrap,
    fit_decays,
    nearest_distribution,
    sequence_spread,
    with_spread,
)
from cirq_sparse_noise.pauli.transform import inverse_wht, wht

# Past this misfit, which shot noise all but never gives, the result carries a warning.
_POOR_FIT = 3.0

# So many sequences give their own spread to a quarter.
_AMPLE_SEQUENCES = 9


def fit_patterns(
    counts: Counts,
    *,
    lengths: Iterable[int] | None = None,
    bit_order: str = "little",
    resamples: int = 100,
    seed: Seed = 0,
) -> FlipPatterns:
    """Fits the counts of simultaneous single-qubit randomized benchmarking.

    Up to 20 qubits every pattern is fitted. On a wider table, only the significant ones are listed.

    Args:
        counts: A CSV-like file, a DataFrame or an array. Either wide, with a row for each length
            and a column for each of the 2^n outcomes, or long, with the columns length, bitstring
            and count. A bit of 1 means that the qubit was found flipped. A long table's column
            sequence, if it has one, puts the spread between sequences into the error bars.
        lengths: The length of each row of a wide table. A long table states its own.
        bit_order: "little" if qubit 0 is the lowest bit of a column's index and the last
            character of a bitstring, as in Qiskit; "big" for the reverse, as in Cirq.
        resamples: The bootstrap resamples behind the standard errors, where every pattern is
            fitted.
        seed: Fixes the resamples.

    Returns:
        The rate of each flip pattern and the decay of each qubit, with standard errors.

    Raises:
        ValueError: The table is ragged, negative or unclear, the lengths do not match it, or no
            signal is left in it.
        OSError: The file cannot be read.

    >>> fit = fit_patterns([[9500, 500], [8645, 1355]], lengths=[1, 3])
    >>> round(fit.no_flip_probability, 4), fit.qubit_decays.round(4)
    (0.95, array([0.9]))
    """
    resamples, rng = checked_count("resamples", resamples, at_least=2), generator(seed)
    ascending, table = read_counts(counts, lengths, bit_order)
    if not isinstance(table, CountRows):
        return _fit_all(ascending, table, None, resamples, rng)
    if fits_densely(len(ascending), table.flips.shape[1]):
        return _fit_all(ascending, table.dense(), table, resamples, rng)
    return _fit_significant(ascending, table)


def _fit_all(
    lengths: np.ndarray,
    table: np.ndarray,
    rows: CountRows | None,
    resamples: int,
    rng: np.random.Generator,
) -> FlipPatterns:
    """Every pattern of counts (L, 2^n), which may have come from the rows of a long table."""
    shots = table.sum(axis=1, keepdims=True)
    fit = fit_decays(lengths, wht(table / shots), shots)
    singles = 1 << np.arange(table.shape[1].bit_length() - 1)
    _check_signal(fit.lost[singles], lengths)
    decay_stderrs, stderrs = bootstrap(table, fit, resamples, rng)
    decay_stderrs, doubts = decay_stderrs[singles], []
    if rows is not None:
        spread, rate_spread = sequence_spread(rows, fit)
        decay_stderrs = with_spread(decay_stderrs, spread[singles], fit.shot_variances[singles])
        stderrs = np.maximum(stderrs, np.sqrt(rate_spread))
        doubts = _table_warnings(rows, lengths, spread[singles], fit.shot_variances[singles])
    if fit.lost.any():
        doubts.append(
            f"{fit.lost.sum():,} of {len(fit.lost):,} parities are lost in shot noise, which "
            "widens the patterns' error bars. Use shorter lengths, more shots or fewer qubits."
        )
    # A pattern that was never seen is uncertain by one shot's worth.
    stderrs = np.maximum(stderrs, 1 / (table.sum() * lengths[-1]))
    # A lost parity's decay could be anything from 0 to 1.
    stderrs = np.hypot(stderrs, fit.lost.mean() / 2)
    misfit, lost = _misfit(fit.misfits[singles]), fit.lost[singles]
    return FlipPatterns(
        lengths=tuple(lengths.tolist()),
        shots=int(table.sum()),
        rates=nearest_distribution(inverse_wht(fit.decays)),
        stderrs=stderrs,
        qubit_decays=fit.decays[singles],
        qubit_decay_stderrs=np.where(lost, 0.5, decay_stderrs),
        misfit=misfit,
        warnings=(*_warnings(fit.decays[singles], decay_stderrs, lost, misfit), *doubts),
    )


def _fit_significant(lengths: np.ndarray, rows: CountRows) -> FlipPatterns:
    """Each qubit's decay, and the patterns that stand out among the shots of a wide table."""
    # The sparse route loads Numba, which is slow to import.
    from cirq_sparse_noise.paper.wide_patterns import find_patterns
    from cirq_sparse_noise.paper.wide_totals import measure_totals

    shots = rows.shots[:, None]
    polarizations = 1 - 2 * rows.by_length(rows.cell_flips) / shots
    fit = fit_decays(lengths, polarizations, shots)
    _check_signal(fit.lost, lengths)
    spread = (fit.influence**2 * rows.spread(2 * rows.cell_flips)).sum(axis=0)
    stderrs = np.sqrt(fit.shot_variances) * np.maximum(fit.misfits, 1)
    stderrs = with_spread(stderrs, spread, fit.shot_variances)
    # A qubit that reads flipped at the start has its outcomes the other way round.
    rows = dataclasses.replace(rows, flips=(rows.flips ^ (polarizations[0] < 0)) & ~fit.lost)
    found = find_patterns(lengths, rows, ~fit.lost)
    totals = measure_totals(lengths, rows, ~fit.lost, found)

    doubts = _table_warnings(rows, lengths, spread, fit.shot_variances)
    if fit.lost.any():
        doubts.append("The patterns and the no-flip probability leave out qubits with no signal.")
    if totals.has_unlisted:
        doubts.append(
            "Qubits flip together more often than the listed patterns explain: the rates of the "
            f"other pairs sum to {totals.unlisted:.1e} +/- {totals.unlisted_stderr:.1e}. Many "
            "faint patterns do this, and so does noise that varies from shot to shot on many "
            "qubits at once. The rates of single qubits include these flips."
        )
    if found.sizes.max() > 1 and rows.sequence_counts.max() == 1:
        doubts.append(
            "The table does not tell sequences apart, and qubits whose errors vary between "
            "sequences can look correlated. If it pools several, add a column named sequence."
        )
    index = pd.Index([0, *found.numbers()], dtype=object, name="pattern")
    chances = -np.expm1(-2 * np.maximum(found.rates, 0)) / 2
    misfit = _misfit(fit.misfits)
    return FlipPatterns(
        lengths=tuple(lengths.tolist()),
        shots=int(rows.counts.sum()),
        rates=pd.Series(np.append(totals.no_flip, chances), index),
        stderrs=pd.Series(np.append(totals.no_flip_stderr, found.stderrs), index),
        qubit_decays=fit.decays,
        qubit_decay_stderrs=np.where(fit.lost, 0.5, stderrs),
        misfit=misfit,
        warnings=(*_warnings(fit.decays, stderrs, fit.lost, misfit), *doubts),
        detection_floor=found.floor,
    )


def _check_signal(lost: np.ndarray, lengths: np.ndarray) -> None:
    if lost.all():
        raise ValueError(
            f"The signal is gone: no qubit stands out from shot noise at lengths {lengths[0]} "
            f"and {lengths[1]}. Use shorter lengths or more shots."
        )


def _misfit(misfits: np.ndarray) -> float:
    return float(np.sqrt(np.mean(misfits**2)))


def _table_warnings(
    rows: CountRows, lengths: np.ndarray, spread: np.ndarray, shot_variances: np.ndarray
) -> list[str]:
    """What the sequences leave in doubt, from the variances (n,) of the qubits' decays."""
    warnings, counts = list(rows.warnings), rows.sequence_counts
    if counts.max() > 1 and counts.min() == 1:
        warnings.append(
            f"Lengths {lengths[counts == 1].tolist()} have one sequence each, so the error bars "
            "leave out the spread between sequences there."
        )
    elif 1 < counts.min() < _AMPLE_SEQUENCES and _differ(spread, shot_variances, counts.min()):
        warnings.append(
            "The sequences differ by more than shot noise, as with coherent errors or drift. "
            f"The error bars include that, but {counts.min()} sequences measure it only roughly."
        )
    return warnings


def _differ(spread: np.ndarray, shot_variances: np.ndarray, sequences: int) -> bool:
    """Whether the sequences' own spread is significant, and a greater part than shot noise."""
    freedom = len(spread) * (sequences - 1)
    by_chance = scipy.special.chdtri(freedom, FALSE_SHARE) / freedom
    return bool(spread.sum() > max(by_chance, 2) * shot_variances.sum())


def _warnings(
    decays: np.ndarray, stderrs: np.ndarray, lost: np.ndarray, misfit: float
) -> list[str]:
    """What the qubits' fits (n,) leave in doubt."""
    warnings = []
    if dead := np.flatnonzero(lost).tolist():
        warnings.append(f"Qubits {dead} show no signal, so their decays mean nothing.")
    if rising := np.flatnonzero(decays > 1 + _POOR_FIT * stderrs + 1e-9).tolist():
        warnings.append(
            f"The signal of qubits {rising} grows with length. Check that the lengths are in the "
            "order of the rows."
        )
    if misfit > _POOR_FIT:
        warnings.append(
            f"The decays stray from exponentials by {misfit:.1f} times their shot noise, as with "
            "drift or few sequences. The error bars are widened to match."
        )
    return warnings
