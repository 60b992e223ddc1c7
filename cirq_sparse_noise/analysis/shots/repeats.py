"""Polarizations in the independent repeats of one experiment at one length."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Repeats(NamedTuple):
    """A repeat is a complementary pair of circuits, between which lopsided readout cancels.

    Attributes:
        polarizations: (repeats, parities), the mean sign of each parity.
        shots: (repeats,), the shots that each repeat is worth.
        circuits: (repeats,), how many circuits each has.
    """

    polarizations: np.ndarray
    shots: np.ndarray
    circuits: np.ndarray

    @classmethod
    def of_circuits(
        cls, polarizations: np.ndarray, shots: np.ndarray, pairs: np.ndarray
    ) -> Repeats:
        """From each circuit's polarizations (circuits, parities), shots and `Record.pair`.

        The two circuits of a pair count alike, whatever their shots. One whose complement has not
        run counts only if no pair is whole.
        """
        members = [np.flatnonzero(pairs == pair) for pair in dict.fromkeys(pairs.tolist())]
        members = [own for own in members if len(own) > 1] or members
        return cls(
            np.array([polarizations[own].mean(axis=0) for own in members]),
            np.array([len(own) ** 2 / (1 / shots[own]).sum() for own in members]),
            np.array([len(own) for own in members]),
        )

    @property
    def mean(self) -> np.ndarray:
        """(parities,): the polarizations of all the repeats together."""
        return self.shots @ self.polarizations / self.shots.sum()

    @property
    def deviations(self) -> np.ndarray:
        """D (repeats, parities), such that DᵀD estimates the covariance of `mean`."""
        shares = self.shots / self.shots.sum()
        scale = shares / np.sqrt(np.maximum(1 - shares, 1e-12))
        return scale[:, None] * (self.polarizations - self.mean)
