"""The dense route: tables of all 2^n syndrome rates, from shots or from an oracle."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
import scipy.special

from cirq_sparse_noise._support.executors import ordered_map
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.packed import light_paulis, pack, syndrome_images
from cirq_sparse_noise.pauli.transform import inverse_wht, wht
from cirq_sparse_noise.rates.bins import SCORE_CLIP, Bins, Echoes
from cirq_sparse_noise.rates.dense.light import LightParities
from cirq_sparse_noise.rates.dense.oracle import Oracle, check_table_size, eigenvalue_tables
from cirq_sparse_noise.rates.dense.transformed import Table, fit_table
from cirq_sparse_noise.rates.independence import are_independent
from cirq_sparse_noise.rates.shots import ExperimentShots, restrict, sort_shots
from cirq_sparse_noise.runs.dataset import Dataset

# Even an exact oracle has rounding error.
_LEAST_SIGMA = 1e-11

# Echoes weaker than this are dropped. Those of the paper's designs are 1/16 or more.
_WEAKEST_ECHO = 0.03

# Tables this small keep every echo, since their experiments overlap in many ways.
_SMALL_TABLE = 1 << 7

# Peaks offered for matching: at most so many, at this many standard errors or more.
_PEAKS, _PEAK_LEVEL = 64, 2.0

# The quick score rounds to this many steps in a standard error.
_LEVELS = 32

# The most light parities in all experiments: enough for a linear design on 16 qubits.
_MOST_LIGHT = 20_000

# Bin indices gathered at once, to stay in the processor's cache.
_CHUNK = 1 << 16


class DenseRates:
    """`SyndromeRates` with every bin measured.

    Attributes:
        zero_variances: (experiments,), the variance of each zero syndrome's rate.
        light: Each experiment's light parities, or none at all.
        pairs: Every packed Pauli on two qubits.
    """

    is_dense = True

    def __init__(
        self,
        generators: np.ndarray,
        bins: Bins,
        exclusive: bool,
        zero_variances: np.ndarray | None = None,
        light: Sequence[LightParities] = (),
    ) -> None:
        self.exclusive, self.light = exclusive, light
        self.generators = generators
        self.holds_identity = zero_variances is None
        self.zero_variances = zero_variances
        self.pairs = light_paulis(generators.shape[1], 2)
        self._bins = bins
        images = np.stack([syndrome_images(rows)[:, 0] for rows in generators], axis=1)
        self._syndromes = gf2.LinearMap(images.astype(np.int32))
        self._starts = bins.starts[:-1].astype(np.int32)

    def index(self, paulis: np.ndarray) -> np.ndarray:
        """Each packed Pauli's bin in each experiment."""
        index = self._syndromes(paulis)
        index += self._starts
        return index

    def observe(self, paulis: np.ndarray, believed: int) -> Bins:
        return dataclasses.replace(self._bins, index=self.index(paulis))

    def survey(self, bins: Bins, residual: np.ndarray, variance: np.ndarray) -> _Survey:
        return _Survey(self, residual, variance)

    def discovery_floor(self) -> float:
        size = int(self._starts[1]) if len(self._starts) > 1 else len(self._bins.base)
        if size <= 2 * _PEAKS:
            return 0.0
        level = max(-scipy.special.ndtri(_PEAKS / size), _PEAK_LEVEL)
        return float(level * np.sqrt(np.median(self._bins.base[1 :: 1 + size // 1000])))


class _Survey:
    def __init__(self, rates: DenseRates, residual: np.ndarray, variance: np.ndarray) -> None:
        self._rates = rates
        z = residual.astype(np.float32)
        z /= np.sqrt(variance, dtype=np.float32)
        self._z = z.reshape(len(rates.generators), -1)
        # A byte for each bin keeps the whole table in the processor's cache.
        self._levels = np.rint(z.clip(-SCORE_CLIP, SCORE_CLIP) * _LEVELS).astype(np.int8)

    def score(self, paulis: np.ndarray) -> np.ndarray:
        sums = np.empty(len(paulis), np.int32)
        step = max(_CHUNK // len(self._z), 1)
        for start in range(0, len(paulis), step):
            index = self._rates.index(paulis[start : start + step])
            levels = self._levels.take(index, mode="wrap")
            sums[start : start + step] = levels.sum(axis=1, dtype=np.int32)
        return sums / (_LEVELS * np.sqrt(len(self._z)))

    def peaks(self, experiment: int) -> np.ndarray:
        z = self._z[experiment]
        high = np.flatnonzero(z > _PEAK_LEVEL)
        return high[np.argsort(-z[high], kind="stable")[:_PEAKS], None].astype(np.uint64)

    def pairs(self) -> np.ndarray:
        return self._rates.pairs


def dense_rates(
    experiments: Sequence[ExperimentShots], exclusive: bool | None, executor: Executor | None = None
) -> DenseRates | None:
    """The syndrome rates of the shots, or None if some experiment's parities have faded.

    They are probabilities if `exclusive`, and else Lindblad rates. None lets the data choose.
    """
    tables = _fit_tables(experiments, "channel" if exclusive else "lindblad", executor)
    if tables is not None and exclusive is None:
        exclusive = not are_independent(table.light.pairs() for table in tables if table.light)
        tables = _fit_tables(experiments, "channel", executor) if exclusive else tables
    if tables is None:
        return None
    size = len(tables[0].values)
    base = np.concatenate([table.base for table in tables])
    base[::size] = np.inf  # The zero syndrome takes what the others leave, so it adds nothing.
    deviations = np.zeros((max(len(t.deviations) for t in tables), len(base)), np.float32)
    for start, table in zip(itertools.count(0, size), tables, strict=False):
        deviations[: len(table.deviations), start : start + size] = table.deviations
    bins = Bins(
        index=np.empty(0),
        values=np.concatenate([table.values for table in tables]),
        base=base,
        slope=np.repeat([table.slope for table in tables], size),
        starts=size * np.arange(len(tables) + 1),
        deviations=deviations,
    )
    generators = np.stack([shots.generators for shots in experiments])
    light = [table.light for table in tables if table.light is not None]
    if len(light) < len(tables) or sum(len(part.values) for part in light) > _MOST_LIGHT:
        light = []
    return DenseRates(
        generators, bins, bool(exclusive), np.array([t.zero_variance for t in tables]), light
    )


def syndrome_tables(dataset: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The probability of each syndrome in one cycle, and its variance, both (experiments, 2^n)."""
    n = len(dataset.qubits)
    check_table_size(len(dataset.design), n)
    experiments = restrict(dataset, sort_shots(dataset), np.arange(n))
    whole = len(experiments) == len(dataset.design) and all(e.live.all() for e in experiments)
    tables = _fit_tables(experiments, "channel", None) if whole else None
    if tables is None:
        raise ValueError(
            "This method needs signal in every parity of every experiment, at two lengths or "
            "more, but some are missing or the signal is gone. Finish the run, use shorter "
            'lengths, or use method="joint".'
        )
    values = np.array([table.values for table in tables])
    variances = np.array([t.base + t.slope * np.maximum(t.values, 0) for t in tables])
    variances[:, 0] = [table.zero_variance for table in tables]
    return values, variances


def oracle_rates(oracle: Oracle, generators: np.ndarray, sigma: float, form: str) -> DenseRates:
    """The syndrome rates of an oracle, for generators given as codes (experiments, n, n).

    Experiments share stabilizers, and so share noise. Each experiment's bins are filtered down to
    the eigenvalues that no earlier one holds, which makes least squares count each of them once.
    """
    eigenvalues, first = eigenvalue_tables(oracle, generators)
    experiments, size = eigenvalues.shape
    variances = np.full(experiments, max(sigma, _LEAST_SIGMA) ** 2 / size)
    if form == "lindblad":
        if eigenvalues.min() <= 0:
            raise ValueError(
                f"The oracle gave an eigenvalue of {eigenvalues.min():.3g}, but a Lindblad "
                'model has only positive ones. Use form="channel".'
            )
        variances *= (eigenvalues**-2).mean(axis=1)
        eigenvalues = np.log(eigenvalues) + (sigma / eigenvalues) ** 2 / 2
    filters = inverse_wht(first.astype(float))
    share = filters[:, 0].copy()
    filters /= np.maximum(share, 1 / size)[:, None]
    filters[np.abs(filters) < (1e-9 if size <= _SMALL_TABLE else _WEAKEST_ECHO)] = 0
    where, shifts = np.nonzero(filters)
    with np.errstate(divide="ignore"):
        base = np.repeat(variances / share, size)
    bins = Bins(
        index=np.empty(0),
        values=inverse_wht(eigenvalues * wht(filters)).ravel(),
        base=base,
        slope=np.broadcast_to(0.0, base.shape),
        starts=size * np.arange(experiments + 1),
        deviations=np.empty((0, len(base))),
        echoes=Echoes(where, shifts.astype(np.int32), filters[where, shifts]),
    )
    return DenseRates(pack(generators), bins, form == "channel")


def _fit_tables(
    experiments: Sequence[ExperimentShots], form: str, executor: Executor | None
) -> list[Table] | None:
    tables = []
    with progress_bar("Fitting decays", len(experiments), "experiments") as bar:
        for table in ordered_map(fit_table, ((shots, form) for shots in experiments), executor):
            if table is None:
                return None
            tables.append(table)
            bar.update()
    return tables
