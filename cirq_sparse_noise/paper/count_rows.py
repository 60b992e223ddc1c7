"""The counts of a long table, which names only the outcomes that were seen."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

# A length's sequences are pooled into at most so many groups, which fix its spread to 13%.
_MOST_GROUPS = 32


@dataclass(frozen=True)
class CountRows:
    """A row for each outcome that a sequence gave. A cell is one group of one length's sequences.

    Attributes:
        places: (rows,), the place of the row's length among the ascending lengths.
        sequences: (rows,), the number of its sequence, from 0 within each length.
        flips: Bool (rows, n), whether each qubit was found flipped.
        counts: (rows,), the shots, at least one.
        warnings: Doubts about the table itself.
    """

    places: np.ndarray
    sequences: np.ndarray
    flips: np.ndarray
    counts: np.ndarray
    warnings: tuple[str, ...] = ()

    @functools.cached_property
    def sequence_counts(self) -> np.ndarray:
        """The sequences (lengths,) at each length."""
        most = np.zeros(self.places.max() + 1, np.int64)
        np.maximum.at(most, self.places, self.sequences)
        return most + 1

    @functools.cached_property
    def cell_places(self) -> np.ndarray:
        """(cells,), the place of each cell's length. It ascends."""
        groups = np.minimum(self.sequence_counts, _MOST_GROUPS)
        return np.repeat(np.arange(len(groups)), groups)

    @functools.cached_property
    def cells(self) -> np.ndarray:
        """(rows,), the cell of each row."""
        return np.searchsorted(self.cell_places, self.places) + self.sequences % _MOST_GROUPS

    @functools.cached_property
    def cell_shots(self) -> np.ndarray:
        """The shots (cells,) in each cell."""
        return np.bincount(self.cells, self.counts)

    @functools.cached_property
    def shots(self) -> np.ndarray:
        """The shots (lengths,) at each length."""
        return np.bincount(self.places, self.counts)

    @functools.cached_property
    def cell_flips(self) -> np.ndarray:
        """(cells, n), the shots of each cell in which each qubit flipped."""
        return self.flips_in(np.arange(len(self.counts)))

    def flips_in(self, rows: np.ndarray) -> np.ndarray:
        """The same as `cell_flips`, among the shots of some rows."""
        entries = self.counts[rows].astype(float), (self.cells[rows], np.arange(len(rows)))
        weights = scipy.sparse.csr_array(entries, shape=(len(self.cell_places), len(rows)))
        return (weights @ scipy.sparse.csr_array(self.flips[rows])).toarray()

    def by_length(self, values: np.ndarray) -> np.ndarray:
        """Values (cells, ...) summed over each length, as (lengths, ...)."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.cell_places, prepend=-1)))

    def spread(self, sums: np.ndarray) -> np.ndarray:
        """The variance (lengths, k) of a mean over shots, judged by its cells' sums (cells, k).

        It includes shot noise, and is 0 at a length with one sequence.
        """
        shares = (self.cell_shots / self.shots[self.cell_places])[:, None]
        offsets = sums - shares * self.by_length(sums)[self.cell_places]
        return self.by_length(offsets**2 * _unbiasing(shares)) / self.shots[:, None] ** 2

    def dense(self) -> np.ndarray:
        """The counts (lengths, 2^n), with qubit 0 as the lowest bit."""
        table = np.zeros((len(self.shots), 1 << self.flips.shape[1]), np.int64)
        np.add.at(table, (self.places, self._outcomes), self.counts)
        return table

    def dense_offsets(self) -> Iterator[tuple[int, np.ndarray]]:
        """For each cell, its length's place and how it moves that length's frequencies (2^n,).

        Squared and summed, any linear function of these gives its variance, as `spread` does.
        """
        table = self.dense()
        for cell, place in enumerate(self.cell_places.tolist()):
            if (share := self.cell_shots[cell] / self.shots[place]) < 1:
                own = self.cells == cell
                counts = np.bincount(self._outcomes[own], self.counts[own], table.shape[1])
                scale = np.sqrt(_unbiasing(share)) / self.shots[place]
                yield place, scale * (counts - share * table[place])

    @functools.cached_property
    def _outcomes(self) -> np.ndarray:
        return self.flips @ (1 << np.arange(self.flips.shape[1]))


def _unbiasing(shares: np.ndarray) -> np.ndarray:
    """A cell pulls the mean towards itself by its share of the shots, and so seems closer."""
    return 1 / np.where(shares < 1, 1 - shares, 1)
