"""Corrected histograms of hashes of a wide experiment's bits."""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise.analysis.shots.rotation_correction import Correction
from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.transform import inverse_wht, wht


class HashedSyndromes:
    """A copy of an experiment's shots with each byte in a row of its own.

    `ExperimentShots.hashed` makes it, and the arguments are that class's.
    """

    def __init__(
        self,
        blocks: list[list[list[np.ndarray]]],
        columns: np.ndarray,
        live: np.ndarray,
        correction: Correction | None,
    ) -> None:
        self._columns, self._live, self._correction = columns, live, correction
        self._sizes = np.array([[sum(map(len, block)) for block in row] for row in blocks])
        stacked = np.vstack([part for row in blocks for block in row for part in block])
        # (bytes, shots), with the shots in order of length and group.
        self._by_byte = np.ascontiguousarray(stacked.T)

    def unflipped(self, place: int) -> int:
        """The shots, at the length with this index, in which no live bit flipped as measured."""
        mask = np.zeros(8 * len(self._by_byte), bool)
        mask[self._columns[self._live]] = True
        theirs = self._by_byte[:, self._sizes[:place].sum() : self._sizes[: place + 1].sum()]
        flipped = np.bitwise_or.reduce(theirs & np.packbits(mask, bitorder="little")[:, None])
        return int(np.count_nonzero(flipped == 0))

    def histogram(self, bits: np.ndarray, codes: np.ndarray, width: int) -> np.ndarray:
        """(lengths, groups, 2^width): the shots with each hash, with stray rotations taken out.

        A shot's hash is the XOR of the `codes` (k,) of those of the `bits` (k,) that flipped.
        """
        images = np.zeros(8 * len(self._by_byte), np.int16)
        images[self._columns[bits]] = codes
        parts = np.split(gf2.LinearMap(images)(self._by_byte.T), self._sizes.cumsum()[:-1])
        counts = np.array([np.bincount(part, minlength=1 << width) for part in parts], float)
        counts = counts.reshape(*self._sizes.shape, -1)
        if self._correction:
            counts = inverse_wht(self._correction.of_hash(images[self._columns], wht(counts)))
        return counts.astype(np.float32)
