"""Each bit's polarization in each circuit, laid out as one array over all experiments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots


@dataclass(frozen=True)
class Cells:
    """A cell is one bit at one length of one experiment. Short rows are padded with no shots.

    Attributes:
        values: (experiments, bits, lengths, circuits), the mean of (-1)^flip.
        sides: Of that shape: 1 where the noiseless outcome is 1, -1 where it is 0, else 0.
        shots: (experiments, 1, lengths, circuits).
        lengths: (experiments, lengths), ascending, and 0 where padded.
        live: (experiments, bits), whether the bit is in use.
        partners: (experiments, 1, lengths, circuits), the place of the circuit with the
            complementary outcome, or -1.
    """

    values: np.ndarray
    sides: np.ndarray
    shots: np.ndarray
    lengths: np.ndarray
    live: np.ndarray
    partners: np.ndarray

    @classmethod
    def of(cls, experiments: Sequence[ExperimentShots]) -> Cells:
        """From experiments that have the same columns."""
        count, columns = len(experiments), experiments[0].columns
        depth = max(len(shots.lengths) for shots in experiments)
        width = max(len(row) for shots in experiments for row in shots.records)
        values = np.zeros((count, len(columns), depth, width))
        sides = np.zeros(values.shape, np.int8)
        sizes = np.zeros((count, 1, depth, width))
        partners = np.full(sizes.shape, -1)
        lengths = np.zeros((count, depth), int)
        for e, shots in enumerate(experiments):
            lengths[e, : len(shots.lengths)] = shots.lengths
            for place, records in enumerate(shots.records):
                own = (e, slice(None), place, slice(len(records)))
                sizes[own] = shots.circuit_shots(place)
                values[own] = shots.circuit_polarizations(place)[:, columns].T
                partners[own] = _partners([record.pair for record in records])
                known = [(i, r.outcome) for i, r in enumerate(records) if r.outcome is not None]
                if known:
                    which, outcomes = map(np.array, zip(*known, strict=True))
                    sides[e, :, place, which] = 2 * outcomes[:, columns].astype(np.int8) - 1
        live = np.array([shots.live for shots in experiments])
        return cls(values, sides, sizes, lengths, live, partners)

    def shot_variance(self, expected: np.ndarray) -> np.ndarray:
        """The variance of each value, given what it should be; infinite where there is none."""
        cell = self.shots.sum(axis=-1, keepdims=True)
        # A cell without any flip may well have had one.
        each = np.maximum(1 - expected**2, 4 / np.maximum(cell, 4))
        used = (self.shots > 0) & self.live[:, :, None, None]
        return np.where(used, each / np.maximum(self.shots, 1), np.inf)

    def means(self) -> np.ndarray:
        """(experiments, bits, lengths, 1): the polarization of each cell."""
        return ratio(self.values * self.shots, self.shots)

    def of_partner(self, values: np.ndarray) -> np.ndarray:
        """Each circuit's entry replaced by its partner's. Those without one get any."""
        return np.take_along_axis(values, self.partners, axis=-1)


def ratio(above: np.ndarray, below: np.ndarray, axis: int | tuple[int, ...] = -1) -> np.ndarray:
    """The ratio of two sums, with their axes kept, and zero where there is nothing to sum."""
    above, below = (array.sum(axis=axis, keepdims=True) for array in (above, below))
    return above / np.where(below > 0, below, np.inf)


def _partners(pairs: list[int]) -> list[int]:
    partners, waiting = [-1] * len(pairs), dict[int, int]()
    for place, pair in enumerate(pairs):
        if (other := waiting.setdefault(pair, place)) != place:
            partners[place], partners[other] = other, place
    return partners
