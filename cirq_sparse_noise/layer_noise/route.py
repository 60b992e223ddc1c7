"""The one place that chooses how shots become syndrome rates, and says why."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from cirq_sparse_noise._support.levels import CLEAR, HINT
from cirq_sparse_noise.analysis.rates.bins import SyndromeRates
from cirq_sparse_noise.analysis.rates.dense.oracle import EIGENVALUE_LIMIT
from cirq_sparse_noise.analysis.rates.dense.parity_tables import BinTable, fit_tables
from cirq_sparse_noise.analysis.rates.dense.source import ShotTables
from cirq_sparse_noise.analysis.rates.overlap import (
    EXCLUSIVE,
    INDEPENDENT,
    Overlap,
    measured_overlap,
    some_are_negative,
)
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, is_clear
from cirq_sparse_noise.layer_noise.findings import Route
from cirq_sparse_noise.runs.planning.lengths import FULL_TRANSFORM_QUBITS

_PAIRS_GONE = (
    "The signal is gone: most pairs of qubits give only random parities, so no noise can be "
    "learned. Use shorter lengths, or about {shots:.0e} shots, and check preparation and readout."
)


def choose_route(
    experiments: Sequence[ExperimentShots], form: str, executor: Executor | None = None
) -> tuple[SyndromeRates, Route]:
    """The syndrome rates: by the dense route if all parities are few enough and alive."""
    n = len(experiments[0].live)
    # Tables of shots hold about four times the bytes of an oracle's.
    if n > FULL_TRANSFORM_QUBITS or 4 * len(experiments) << n > EIGENVALUE_LIMIT:
        why = f"a table of all 2^{n} parities in each basis would be too large"
    else:
        tables = fit_tables(experiments, INDEPENDENT, executor)
        if tables and _reach_as_far_as_the_bits(tables, experiments):
            overlap = INDEPENDENT if form == "lindblad" else _overlap_in(tables)
            if overlap == EXCLUSIVE:
                tables = fit_tables(experiments, overlap, executor) or []
            why = f"all 2^{n} parities of every basis kept their signal"
            return ShotTables(experiments, tables, overlap), _route("dense", why, form, overlap)
        why = "parities of many bits sank into the shot noise"

    # Importing Numba takes half a second, which the dense route need not spend.
    from cirq_sparse_noise.analysis.rates.sparse import mining, source

    found, overlap = source.mine_all(experiments, executor), INDEPENDENT
    pairs = sum(int(shots.live.sum()) * (int(shots.live.sum()) - 1) for shots in experiments)
    if 2 * sum(np.isfinite(mined.pairs.base).sum() for mined in found) < pairs:
        raise ValueError(_PAIRS_GONE.format(shots=_shots_for_pairs(experiments)))
    if form == "channel":
        heavy = map(mining.heavy_products, experiments, found)
        overlap = measured_overlap(map(mining.light_products, found), heavy)
    return source.SparseRates(experiments, found, overlap), _route("sparse", why, form, overlap)


def _reach_as_far_as_the_bits(
    tables: Sequence[BinTable], experiments: Sequence[ExperimentShots]
) -> bool:
    """False if the tables mostly had to leave out a length at which most bits still have signal."""
    shorter = 0
    for table, shots in zip(tables, experiments, strict=True):
        typical = np.median(shots.polarizations()[:, shots.live], axis=1)
        clear = is_clear(typical**2, shots.shot_counts().sum(axis=1))
        shorter += table.longest < shots.lengths[clear].max(initial=0)
    return 2 * shorter <= len(tables)


def _shots_for_pairs(experiments: Sequence[ExperimentShots]) -> float:
    """The shots with which a typical pair of bits would have clear signal at two lengths."""
    faintest = np.median([shots.polarizations()[1, shots.live].mean() for shots in experiments])
    counts = np.array([shots.shot_counts().sum() for shots in experiments])
    second = np.median([shots.shot_counts()[:2].sum(axis=1).min() for shots in experiments])
    return float(counts.sum() * max(((CLEAR + HINT) / faintest**2) ** 2 / second, 2))


def _overlap_in(tables: Sequence[BinTable]) -> Overlap:
    """A table holds any channel exactly as exclusive errors, so that is used in any doubt."""
    light = [table.light.pairs() for table in tables if table.light]
    for heavy in (False, True):
        if measured_overlap(light, (t.products(heavy=heavy) for t in tables)) != INDEPENDENT:
            return EXCLUSIVE
    return EXCLUSIVE if some_are_negative(light) else INDEPENDENT


def _route(name: str, why: str, form: str, overlap: Overlap) -> Route:
    if form == "lindblad":
        how = 'independent, as form="lindblad" asks'
    elif overlap == INDEPENDENT:
        how = "independent and multiplied out, as they were seen to coincide that often"
    elif overlap == EXCLUSIVE:
        how = "exclusive, as they were not seen to coincide like independent ones"
    else:
        how = (
            f"coinciding as often as was seen: light ones at {overlap.light:.0%} of the rate for "
            f"independent errors, and heavy ones at {overlap.heavy:.0%}"
        )
    return Route(name, (f"The {name} route, as {why}.", f"Errors are fitted as {how}."))
