"""The flip patterns that stand out in a table too wide for all 2^n to be fitted.

A table is one experiment of the sparse route, which proposes patterns and measures their rates.
That route counts on other experiments to refute a chance pattern. Here there are none, so a
pattern must pass two tests by itself: its qubits flip together, and more so at greater lengths.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_sparse_noise._support.levels import FALSE_SHARE, POWER
from cirq_sparse_noise.analysis.rates.overlap import INDEPENDENT
from cirq_sparse_noise.analysis.rates.sparse.mining import mine, z_scores
from cirq_sparse_noise.analysis.rates.sparse.syndrome_table import SyndromeTable
from cirq_sparse_noise.analysis.rates.sparse.windows import WindowRates
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.paper.coincidences import completed, p_value, trimmed
from cirq_sparse_noise.paper.count_rows import CountRows
from cirq_sparse_noise.pauli.bitsets import pack_bits, unpack_bits
from cirq_sparse_noise.runs.record import Record

# Shots times qubits: 38 million shots of 56 qubits, which take about 1 GB to search.
_BIT_LIMIT = 1 << 31

# The rates at which the floor is sought, 2% apart.
_TRIAL_RATES = np.geomspace(1e-12, 0.5, 1400)


class Found(NamedTuple):
    """The listed patterns: those of several qubits, and then each live qubit alone.

    Attributes:
        patterns: Bool (k, n).
        rates: (k,), as independent errors. A single qubit's may be negative by chance.
        stderrs: (k,).
        floor: The rate at which a pair of typical qubits passes each test nine times in ten.
    """

    patterns: np.ndarray
    rates: np.ndarray
    stderrs: np.ndarray
    floor: float

    @property
    def sizes(self) -> np.ndarray:
        """The qubits (k,) in each pattern."""
        return self.patterns.sum(axis=1)

    def numbers(self) -> list[int]:
        """Each pattern as an integer, whose bit i is qubit i."""
        packed = np.packbits(self.patterns, axis=1, bitorder="little")
        return [int.from_bytes(row.tobytes(), "little") for row in packed]


def find_patterns(lengths: np.ndarray, rows: CountRows, live: np.ndarray) -> Found:
    """The significant patterns among the `live` qubits (n,), at ascending lengths.

    Raises:
        ValueError: The table has too many shots to search.
    """
    n = len(live)
    if rows.shots.sum() * n > _BIT_LIMIT:
        raise ValueError(
            f"The table has {rows.shots.sum():,.0f} shots of {n} qubits, and the limit at that "
            f"width is {_BIT_LIMIT // n:,}. Fit fewer sequences or fewer qubits at a time."
        )
    # So small a share of tables list a false pattern. All pairs have an even part of it.
    chance = FALSE_SHARE / max(scipy.special.comb(live.sum(), 2), 1)
    level = -scipy.special.ndtri(chance)
    proposed, pairs, measure = _sparse_route(lengths, rows, live)
    cores = [core for pattern in proposed if (core := trimmed(rows, pattern, chance)).any()]
    # Where both a core and its completion are listed, the second test keeps those that occur.
    whole = [completed(rows, core, FALSE_SHARE / n) for core in cores]
    patterns = np.unique(np.array(cores + whole, bool).reshape(-1, n), axis=0)
    singles = np.eye(n, dtype=bool)[live]
    while True:
        listed = np.vstack([patterns, singles])
        rates = measure(listed)
        shot_noise = rates.base + rates.slope * np.maximum(rates.values, 0)
        stderrs = np.sqrt(np.maximum(shot_noise, (rates.deviations**2).sum(axis=1)))
        # Correlated readout passes the first test, and can seem to grow if the sequences differ.
        grows = (z_scores(rates.values, rates) > level) & (rates.values > 2 * stderrs)
        if (grows := grows[: len(patterns)]).all():
            floor = _floor(lengths, rows, live, pairs, chance)
            return Found(listed, rates.values, stderrs, floor)
        patterns = patterns[grows]


def _sparse_route(
    lengths: np.ndarray, rows: CountRows, live: np.ndarray
) -> tuple[np.ndarray, WindowRates, Callable[[np.ndarray], WindowRates]]:
    """The table as one experiment: its proposals (k, n), its pairs, and what measures a list."""
    n, packed = len(live), np.packbits(rows.flips, axis=1, bitorder="little")
    cells = [np.flatnonzero(rows.cell_places == place).tolist() for place in range(len(lengths))]

    def record(length: int, cell: int) -> Record:
        own = rows.cells == cell
        return Record(0, length, cell, False, np.repeat(packed[own], rows.counts[own], axis=0))

    shots = ExperimentShots(
        number=0,
        lengths=lengths,
        records=[[record(m, c) for c in own] for m, own in zip(lengths, cells, strict=True)],
        groups=[np.arange(len(own)) for own in cells],
        flips=[rows.cell_flips[own] for own in cells],
        columns=np.arange(n),
        live=live,
        generators=np.empty(0),
    )
    mined = mine(shots)
    unlisted = mined._replace(syndromes=mined.syndromes[:0])
    table = SyndromeTable(shots, unlisted, INDEPENDENT, keep_sliced=True)

    def measure(patterns: np.ndarray) -> WindowRates:
        measured = table.measure(pack_bits(patterns), len(patterns), experiments=1)
        return WindowRates(*(array[measured.places] for array in measured.rates))

    return unpack_bits(mined.syndromes, n).astype(bool), mined.pairs, measure


def _floor(
    lengths: np.ndarray, rows: CountRows, live: np.ndarray, pairs: WindowRates, chance: float
) -> float:
    """The least rate that is likely to pass both tests on two typical qubits, or else 1/2."""
    known = np.isfinite(pairs.base)
    if not known.any():
        return 0.5
    base, slope = np.median(pairs.base[known]), np.median(pairs.slope[known])
    low = _TRIAL_RATES - POWER * np.sqrt(base + slope * _TRIAL_RATES)
    grows = z_scores(low, WindowRates(low, base, slope, np.empty(0))) > -scipy.special.ndtri(chance)

    shots = rows.shots[:, None]
    alone = 1 - 2 * np.median(rows.by_length(rows.cell_flips)[:, live], axis=1)[:, None] / shots
    flipped = (1 - alone * np.exp(-2 * lengths[:, None] * _TRIAL_RATES)) / 2
    # The pair's own errors leave its parity as it was.
    both = flipped - (1 - alone**2) / 4
    hits, trials, expected = ((shots * p).cumsum(axis=0) for p in (both, flipped, flipped**2))
    hits -= POWER * np.sqrt(np.maximum(hits * (1 - hits / np.maximum(trials, 1)), 0))
    passes = grows & (p_value(hits, trials, expected) <= chance)
    return float(_TRIAL_RATES[passes].min(initial=0.5))
