"""What each bit's polarization should be, judging by all the experiments together.

Variances come from these. Taken from a bit's own shots they would be large just where chance made
its rate high, and every weighted fit would come out low.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from cirq_sparse_noise._support.levels import SIGNIFICANT
from cirq_sparse_noise.analysis.rates.bins import slope_coefficients
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.pauli.packed import unpack


def expected_polarizations(experiments: Sequence[ExperimentShots]) -> list[np.ndarray]:
    """(lengths, n) for each experiment.

    The logarithm is a line in the length. Its start and slope are fitted as sums: of a term for the
    bit, and one for each letter of its stabilizer. That need not be right, as it may move what was
    measured only by as much as chance could have.
    """
    measured = [shots.polarizations() for shots in experiments]
    totals = [shots.shot_counts().sum(axis=1)[:, None] for shots in experiments]
    lines = np.hstack([_line(*each) for each in zip(experiments, measured, totals, strict=True)])
    design = scipy.sparse.vstack([_terms(shots) for shots in experiments], format="csr")
    fitted = [design @ scipy.sparse.linalg.lsqr(design, line)[0] for line in lines]
    starts, slopes = np.reshape(fitted, (2, len(experiments), -1))
    expected = []
    for shots, own, total, start, slope in zip(
        experiments, measured, totals, starts, slopes, strict=True
    ):
        model = np.exp(np.minimum(start + np.outer(shots.lengths, slope), 0))
        reach = SIGNIFICANT * np.sqrt((1 - np.minimum(model, own) ** 2 + 1 / total) / total)
        # A line may start at no flips at all, where some were seen.
        expected.append(np.minimum(model.clip(own - reach, own + reach), own.clip(0) ** 0.25))
    return expected


def _line(shots: ExperimentShots, measured: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """(2, n): the start and slope of each live bit's logarithm."""
    measured = np.maximum(measured, totals**-0.5 / 2)
    logs, weights = np.log(measured), totals * measured**2
    slopes = (slope_coefficients(shots.lengths, weights) * logs).sum(axis=0)
    return np.array([logs[0] - shots.lengths[0] * slopes, slopes]) * shots.live


def _terms(shots: ExperimentShots) -> scipy.sparse.coo_array:
    """(n, 4n): the terms of each live bit, with four columns to a qubit."""
    n, live = len(shots.live), np.flatnonzero(shots.live)
    letters = unpack(shots.generators, n)
    bits, qubits = np.divmod(np.flatnonzero(letters != 0), n)
    places = np.append(bits, live), np.append(4 * qubits + letters[bits, qubits], 4 * live)
    return scipy.sparse.coo_array((np.ones(len(places[0])), places), shape=(n, 4 * n))
