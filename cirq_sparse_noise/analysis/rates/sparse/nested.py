"""Bins that were measured as a window less the syndromes that fill it, and how to do better.

A window w counts every error that flips all of its bits. So its own bin is what is left once the
bins of the larger syndromes f that hold it, its *fillers*, are subtracted:

    v_w = W_w - Σ_f v_f.

Subtracting v_f takes the filler's real strikes out of the window, with their variance S. But it
brings in the chance coincidences of the filler's own measurement, with the variance C. For a faint
filler that is all loss. Once a fit says what the rates are, only a share is subtracted:

    v'_w = W_w - Σ_f t v'_f,  where t = k S / (k S + C) minimises (1 - t)² k S + t² C.

The filler is in k windows. Its strikes move them all alike, but the fit takes bins to be
independent, and counting S once for each window covers that. What is not subtracted stays in the
bin, and the fit is told so.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from cirq_sparse_noise._support.levels import SIGNIFICANT
from cirq_sparse_noise.analysis.rates.bins import Bins
from cirq_sparse_noise.analysis.rates.sparse.syndrome_table import Measured


@dataclass(frozen=True)
class NestedBins(Bins):
    """The bins of all experiments' `tables`."""

    tables: Sequence[Measured] = ()

    @classmethod
    def of(cls, tables: Sequence[Measured]) -> NestedBins:
        """The tables side by side."""
        starts = np.concatenate([[0], np.cumsum([len(t.syndromes) for t in tables])])
        deviations = np.zeros((max(t.rates.deviations.shape[1] for t in tables), starts[-1]))
        for start, table in zip(starts, tables, strict=False):
            part = table.rates.deviations.T
            deviations[: len(part), start : start + part.shape[1]] = part
        return cls(
            np.column_stack([t.places for t in tables]) + starts[:-1],
            values=np.concatenate([t.rates.values for t in tables]),
            base=np.concatenate([t.rates.base for t in tables]),
            slope=np.concatenate([t.rates.slope for t in tables]),
            starts=starts,
            deviations=deviations,
            tables=tables,
        )

    def sharpened(
        self, own: scipy.sparse.csr_array, rates: np.ndarray, excess: float
    ) -> tuple[Bins, scipy.sparse.csr_array]:
        pairs = zip(self.tables, self.starts, strict=False)
        window, filler = np.hstack([table.links + start for table, start in pairs])
        costs, size = np.concatenate([table.costs for table in self.tables]), len(self.values)
        rate = np.maximum(rates @ own, 0)
        variance = self.base + rate * (self.slope + excess * rate)
        # What the fit does not explain, or cannot see, is subtracted whole.
        is_known = np.isfinite(variance) & (self.values - rate < SIGNIFICANT * np.sqrt(variance))
        is_mined = np.concatenate([table.is_mined for table in self.tables])
        known = (is_known & ~(is_mined & (self.values > 2 * rate)))[filler]
        # k, S, C and t, for each link between a window and one of its fillers.
        copies = np.bincount(filler, minlength=size)[filler]
        strikes = rate[filler] * (self.slope[window] + excess * rate[filler])
        chance = np.maximum(np.where(known, variance[filler], 0) - strikes, 0)
        taken = np.where(known, copies * strikes / (copies * strikes + chance + 1e-300), 1)

        def matrix(entries: np.ndarray) -> scipy.sparse.csr_array:
            used = entries > 0
            places = filler[used], window[used]
            return scipy.sparse.csr_array((entries[used], places), shape=(size, size))

        # With F (fillers, windows) the links and T their shares t, v (1 + F) = W = v' (1 + T). So
        # v' = v + v `left`, where `left` = (F - T) (1 - T + T² - ...). The series ends, as a filler
        # is larger than its window.
        left = step = matrix(1 - taken)
        onward = -matrix(taken)
        while (step := step @ onward).nnz:
            left = left + step
        added = np.bincount(window, np.where(known, taken * chance - costs, 0), size)
        # The fit adds a variance for whatever it predicts in a bin, which now includes those.
        twice = self.slope * (np.maximum(rate + rate @ left, 0) - rate)
        least = self.base - np.bincount(window, known * costs, size)
        base = np.maximum(self.base + added - twice, least)
        values, deviations = (x + x @ left for x in (self.values, self.deviations))
        bins = dataclasses.replace(self, values=values, base=base, deviations=deviations)
        own = own + own @ left
        own.sum_duplicates()  # Done later, it would reorder the indices that weighted copies share.
        return bins, own
