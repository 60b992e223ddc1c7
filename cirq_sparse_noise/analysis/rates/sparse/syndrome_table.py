"""The rates of chosen syndromes in one wide experiment."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cirq_sparse_noise.analysis.rates.overlap import Overlap
from cirq_sparse_noise.analysis.rates.sparse.mining import Mined
from cirq_sparse_noise.analysis.rates.sparse.table_kernels import (
    choose_windows,
    fillers,
    subtract_fillers,
)
from cirq_sparse_noise.analysis.rates.sparse.windows import (
    LEAST_WINDOW,
    LEFTOVER,
    WIDEST_WINDOW,
    WindowMeter,
    WindowRates,
)
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.pauli.bitsets import pack_bits, packed_at, set_bits
from cirq_sparse_noise.pauli.packed import fingerprints


class Measured(NamedTuple):
    """One experiment's bins.

    Attributes:
        syndromes: Packed (bins, words): those taken to occur, heaviest first, then the rest.
        is_mined: Which of them stood out in this experiment by itself.
        places: The bin of each syndrome that was asked for.
        rates: Of each bin.
        links: (2, k), each bin with each of the bins that were subtracted from its window.
        costs: (k,), the variance that each of those subtractions added.
    """

    syndromes: np.ndarray
    is_mined: np.ndarray
    places: np.ndarray
    rates: WindowRates
    links: np.ndarray
    costs: np.ndarray


class SyndromeTable:
    """Measures syndromes as the rate of a window, less the other syndromes that fill it."""

    def __init__(
        self,
        shots: ExperimentShots,
        mined: Mined,
        overlap: Overlap,
        expected: np.ndarray | None = None,
        *,
        keep_sliced: bool,
    ) -> None:
        self.mined, self._shots, self._overlap = mined, shots, overlap
        self._n = len(shots.live)
        self._expected, self._keep_sliced = expected, keep_sliced
        self._meter: WindowMeter | None = None
        self._always = np.vstack(
            [mined.syndromes, pack_bits(np.eye(self._n, dtype=bool)[shots.live])]
        )
        longest = (shots.polarizations() if expected is None else expected)[-1]
        self._noisiness = np.argsort(np.argsort(-longest, kind="stable"))
        self._keys = np.empty(0, np.uint64)
        # A window's hash is the sum of its bits' salts, and so ignores their order.
        self._salts = np.append(
            fingerprints(np.arange(self._n, dtype=np.uint64)[:, None]), np.uint64(0)
        )
        self._cache = np.empty((0, 3 + shots.shot_counts().shape[1]))

    def measure(self, asked: np.ndarray, believed: int, experiments: int) -> Measured:
        """The bins of packed syndromes, of which the first `believed` are taken to occur."""
        rows = np.vstack([self._always, asked])
        _, first, inverse = np.unique(fingerprints(rows), return_index=True, return_inverse=True)
        sizes = np.bitwise_count(rows[first]).sum(axis=1, dtype=np.int64)
        is_listed = (first < len(self._always) + believed) & (sizes > 0)
        order = np.lexsort((-sizes, ~is_listed))
        syndromes, sizes, listed = rows[first[order]], sizes[order], int(is_listed.sum())

        owners, members = set_bits(syndromes)
        members = members[np.argsort(owners * self._n + self._noisiness[members])]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        holders = packed_at(members[: starts[listed]], owners[: starts[listed]], (self._n, listed))
        windows, narrower = np.full((2, len(syndromes), WIDEST_WINDOW), -1)
        choose_windows(starts, members, holders, LEAST_WINDOW, windows)
        rows = self._window_rates(windows)
        # With few shots or a bad qubit a window's parities may fade, where fewer bits' do not.
        if (faded := np.isinf(rows[:, 1]) & (sizes > 2)).any():
            choose_windows(starts, members, holders, 2, narrower)
            windows[faded], rows[faded] = narrower[faded], self._window_rates(narrower[faded])
        values, base, slope, *deviations = rows.T

        measurable = np.isfinite(base)
        moved = np.column_stack([values, *deviations])
        moved[~measurable] = 0
        links = fillers(windows, holders)
        links = np.ascontiguousarray(links[:, (links[1] < links[0]) & measurable[links[0]]])
        subtract_fillers(links, moved)
        # A syndrome that cannot be measured may be as common as its quietest bit's flips. That
        # stays in the windows that it fills, in all experiments alike, and so must not average out.
        noise, lost = base.copy(), windows[~measurable]
        most = np.append(np.maximum(self.mined.singles, 0), np.inf)[lost].min(axis=1)
        noise[~measurable] = experiments * (most / 2) ** 2
        costs = noise[links[1]] + LEFTOVER * slope[links[0]] * np.maximum(moved[links[1], 0], 0)
        base = base + np.bincount(links[0], costs, len(base))
        if self.mined.diffuse.any():
            # So may errors that are on no list.
            diffuse = np.append(self.mined.diffuse, np.inf)[windows].min(axis=1)
            base += experiments * (diffuse * 2.0 ** (2 - (windows >= 0).sum(axis=1))) ** 2
        index = np.argsort(order)[inverse[len(self._always) :]]
        rates = WindowRates(moved[:, 0], base, slope, moved[:, 1:])
        return Measured(
            syndromes, first[order] < len(self.mined.syndromes), index, rates, links, costs
        )

    def _window_rates(self, windows: np.ndarray) -> np.ndarray:
        """(windows, 3 + groups): value, base, slope and deviations. Each is counted only once."""
        keys = self._salts[windows] @ np.ones(WIDEST_WINDOW, np.uint64)
        new_keys, places = np.unique(keys, return_index=True)
        is_new = ~np.isin(new_keys, self._keys, assume_unique=True)
        if is_new.any():
            new = windows[places[is_new]]
            rows = np.zeros((len(new), self._cache.shape[1]))
            rows[:, 1] = np.inf  # The empty window is the zero syndrome, which tells nothing.
            meter = self._meter or WindowMeter(self._shots, self._expected)
            self._meter = meter if self._keep_sliced else None
            filled = new[:, 0] >= 0
            rows[filled] = np.column_stack(meter.window_rates(new[filled], self._overlap))
            self._keys = np.concatenate([self._keys, new_keys[is_new]])
            order = np.argsort(self._keys)
            self._keys, self._cache = self._keys[order], np.vstack([self._cache, rows])[order]
        return self._cache[np.searchsorted(self._keys, keys)]
