"""Which qubits of a run give enough signal to be learned."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_sparse_noise._support.levels import CLEAR, HINT
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.experiments.designs.design import Design

# A qubit whose polarization starts under this is wrong over 40% of the time, and is called dead.
_DEAD = 0.2


class Signal(NamedTuple):
    """What each qubit's own bit shows. Arrays are (n,).

    Attributes:
        dead: It has no signal even at the shortest length.
        faded: It is not dead, but in too many bases it has no signal at two lengths.
        shortfall: The factor on the shots that would give it signal at its two shortest lengths.
    """

    dead: np.ndarray
    faded: np.ndarray
    shortfall: np.ndarray


def signal_of(design: Design, experiments: Sequence[ExperimentShots]) -> Signal:
    """Judges each qubit by the bases that watch it alone, so that no partner can silence it."""
    sizes = [np.count_nonzero(design.bases[e.number].generators, axis=1) for e in experiments]
    alone = np.array(sizes) == 1
    alone |= ~alone.any(axis=0)
    counts = np.array([shots.shot_counts().sum(axis=1)[:2] for shots in experiments])
    polarizations = np.array([shots.polarizations()[:2] for shots in experiments])
    used = counts[:, :, None] * alone[:, None]
    first, second = (used * polarizations).sum(axis=0) / used.sum(axis=0)
    noise = used.sum(axis=0) ** -0.5
    dead = (first < CLEAR * noise[0]) & (first + HINT * noise[0] < _DEAD)
    # A bit at the edge is live only where chance raised it, and would seem to decay too slowly.
    # Any two of X, Y and Z leave the third rate open, so two thirds of the bases are not enough.
    live = (np.array([shots.live for shots in experiments]) * alone).sum(axis=0) / alone.sum(axis=0)
    # The worst basis decays up to half as fast again as the mean of the three.
    faintest = np.maximum(np.minimum(first, second), noise[1]).clip(max=1) ** 1.5
    shortfall = ((CLEAR + HINT) / faintest) ** 2 / counts.min(axis=1).mean()
    return Signal(dead, ~dead & (live < 3 / 4), shortfall)
