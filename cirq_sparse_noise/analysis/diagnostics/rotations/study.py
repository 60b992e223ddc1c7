"""A run's stray rotations: looking for them, correcting the shots, and reporting them."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cirq_sparse_noise._support.levels import CLEAR, SIGNIFICANT
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.analysis.diagnostics.cells import Cells
from cirq_sparse_noise.analysis.diagnostics.qubit_health import Health, qubit_health
from cirq_sparse_noise.analysis.diagnostics.rotations import discovery
from cirq_sparse_noise.analysis.diagnostics.rotations.angles import AngleFit, product
from cirq_sparse_noise.analysis.diagnostics.rotations.measurement import measured
from cirq_sparse_noise.analysis.diagnostics.rotations.screen import are_wild, screened
from cirq_sparse_noise.analysis.diagnostics.rotations.walks import ReplayedTwirls
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.analysis.shots.rotation_correction import Correction
from cirq_sparse_noise.experiments.designs.pairings import couplers
from cirq_sparse_noise.pauli import bitsets, packed
from cirq_sparse_noise.pauli.orbits import distinct
from cirq_sparse_noise.pauli.terms import Terms
from cirq_sparse_noise.runs.dataset import Dataset

# Up to this many qubits, all their pairs are no more candidates than a larger chip's couplers.
_ALL_PAIRS = 8

# Rotations that do not commute are fitted as if they did, which holds to first order in a cycle's
# angles. At this many radians the next order is a quarter of the first.
LARGEST_ANGLE = 0.5

# Sums of signs held at once, at a byte or two each: enough for a default run on 2,000 qubits.
_MOST_SUMS = 3 * 10**8


class Rotations(NamedTuple):
    """What is known of rotations, on all of a dataset's qubits.

    Attributes:
        angles: Those that were found, with their angles in place of rates.
        doubts: For each orbit that was asked about, the coherent rate that its other members may
            hold unseen, as a standard error.
    """

    angles: Terms
    doubts: np.ndarray


class RotationStudy:
    """Fits the rotations that show in some experiments, which must have the same columns.

    Attributes:
        data: The polarizations, as measured.
    """

    def __init__(self, dataset: Dataset, experiments: Sequence[ExperimentShots]) -> None:
        self._dataset, self._experiments = dataset, experiments
        self._n, self._columns = len(dataset.qubits), experiments[0].columns
        # A qubit that the cycle measures or resets has another twirl, and its bit many outcomes.
        self._collapsed = np.array([qubit in dataset._cycle.collapsed for qubit in dataset.qubits])
        data = Cells.of(experiments)
        self.data = dataclasses.replace(data, live=data.live & ~self._collapsed[self._columns])
        self._screen, self._tried = screened(self.data), 0
        self._found: discovery.Found | None = None
        records = (r for shots in experiments for row in shots.records for r in row)
        self._replayable = all(record.seed >= 0 for record in records)
        if self._screen.passed and self._replayable:
            with progress_bar("Fitting rotations", 3, "steps") as bar:
                self._twirls = ReplayedTwirls(dataset, experiments)
                self._found = discovery.nothing_found(self.data, self._twirls)
                bar.update()
                self._offer(self._local_candidates())
                bar.update()
                self._offer(self._on_pairs(_correlated_bits(self._found.fit, self._columns)))
                bar.update()

    def health(self) -> Health:
        """Each qubit's leakage and readout, once the rotations' spread is taken out."""
        bases = self._dataset.design.bases
        generators = (bases[shots.number].generators[self._columns] for shots in self._experiments)
        entangled = np.array([np.count_nonzero(rows, axis=1) > 1 for rows in generators])
        figures = np.full((len(Health._fields), self._n), np.nan)
        figures[:, self._columns] = qubit_health(self._calmed(), entangled)
        return Health(*figures)

    def wild_qubits(self) -> np.ndarray:
        """(n,): whose circuits differ far more than the rotations found explain."""
        wild = np.zeros(self._n, bool)
        if self._screen.passed:
            wild[self._columns] = are_wild(self._calmed())
        return wild

    def corrected(self) -> list[ExperimentShots]:
        """The experiments, with the rotations that were found taken out of their parities."""
        if self._found is None or not len(self._found.paulis):
            return list(self._experiments)
        fit, bits = self._found.fit, len(self._columns)
        modes, twirled = fit.modes, _twirled(fit)
        widening, out = _widening(self._found), []
        offsets = fit.offsets * self.data.sides * self.data.live[:, :, None, None]
        for e, shots in enumerate(self._experiments):
            own, depth = np.flatnonzero(modes.experiment == e), len(shots.lengths)
            groups = np.arange(1 + max(groups.max() for groups in shots.groups))
            sizes = self.data.shots[e, 0, :depth, None] * np.ones((len(groups), 1))
            for place, members in enumerate(shots.groups):
                sizes[place, :, : len(members)] *= members == groups[:, None]
            correction = Correction(
                flips=scipy.sparse.csr_array(modes.flips[own][:, e * bits : (e + 1) * bits].T),
                cosines=np.cos(fit.phases[own, :depth]).transpose(1, 2, 0),
                twirled=twirled[own, :depth].T,
                offsets=offsets[e, :, :depth].transpose(1, 2, 0),
                shots=sizes,
                widening=widening,
            )
            out.append(shots.corrected_by(correction))
        return out

    def rotations(self, listed: np.ndarray) -> Rotations | None:
        """The results, once the errors listed have been tried too. None if twirls were not kept.

        Args:
            listed: Packed Paulis on the dataset's qubits, one for each orbit.
        """
        if not self._replayable:
            return None
        if self._found is None:
            supports = packed.unpack(listed, self._n)[:, self._columns] > 0
            limits = np.where(supports, self._screen.limits, 1).min(axis=1)
            return Rotations(Terms(listed[:0], np.zeros(0)), limits / 2)
        members = self._dataset._cycle.images(listed)
        keys, members = packed.fingerprints(members), members.reshape(-1, listed.shape[1])
        others, scores = self._scored(members)
        if len(others) and scores.z.max() > discovery.threshold(self._tried + len(others)):
            self._offer(members)
            others, scores = self._scored(members)
        angles = measured(self._found, self._twirls, self._columns)
        variances = np.zeros(len(members))
        variances[others] = (np.maximum(scores.squares, 0) ** 2 + scores.stderrs**2) / 16
        doubts = np.sqrt(variances.reshape(keys.shape).sum(axis=0))
        # What stood out only while larger rotations were not yet fitted is no result.
        clear = angles.rates > CLEAR * angles.stderrs
        return Rotations(angles.take(clear | (angles.rates > LARGEST_ANGLE)), np.minimum(doubts, 1))

    def _calmed(self) -> Cells:
        """The polarizations as the full twirl would give them."""
        if self._found is None or not len(self._found.paulis):
            return self.data
        fit = self._found.fit
        twirled = product(fit.modes.flips.T, _twirled(fit)).reshape(*fit.shape.shape[:3], 1)
        explained = fit.predicted * (1 - twirled / fit.shape)
        return dataclasses.replace(self.data, values=self.data.values - explained)

    def _scored(self, paulis: np.ndarray) -> tuple[np.ndarray, discovery.Scores]:
        """The places of the distinct Paulis that are not in the fit, and the evidence for them."""
        assert self._found is not None
        fitted = self._found.paulis[self._found.kinds == discovery.IN_CYCLE]
        if not len(others := distinct(paulis, besides=fitted)):
            return others, discovery.Scores(*np.zeros((4, 0)))
        walks = self._twirls.walks(paulis[others])
        return others, discovery.scored(self._found.fit, walks, len(others))

    def _offer(self, paulis: np.ndarray) -> None:
        """Tries whole orbits, as many of the first as fit in memory."""
        assert self._found is not None
        cycle = self._dataset._cycle
        paulis = cycle.images(paulis).swapaxes(0, 1).reshape(-1, paulis.shape[1])
        paulis = paulis[~packed.unpack(paulis, self._n)[:, self._collapsed].any(axis=1)]
        paulis = paulis[distinct(paulis)][: _MOST_SUMS // (cycle.order * self.data.shots.size)]
        self._found = discovery.extended(self._found, self._twirls, paulis, self._tried)
        self._tried += len(paulis)

    def _local_candidates(self) -> np.ndarray:
        """Rotations of single qubits and coupled pairs, those with the most spread first."""
        dataset, n = self._dataset, self._n
        index = {qubit: i for i, qubit in enumerate(dataset.qubits)}
        pairs = set(couplers(dataset.qubits, None))
        for operation in dataset._cycle.gates:
            pairs.update(itertools.combinations(sorted(index[q] for q in operation.qubits), 2))
        if dataset.design.kind != "global":
            entanglers = {basis._entangler for basis in dataset.design.bases}
            layers = (layer for e in entanglers for layer in e.layers if layer.ndim == 2)
            pairs.update((min(pair), max(pair)) for layer in layers for pair in layer.tolist())
        if n <= _ALL_PAIRS:
            pairs.update(itertools.combinations(range(n), 2))
        spread = np.full(n, -np.inf)
        spread[self._columns] = self._screen.z
        both = np.array(sorted(pairs), int).reshape(-1, 2)
        paulis = np.vstack([packed.light_paulis(n, 1), self._on_pairs(both)])
        ranks = np.append(spread.repeat(3), spread[both].max(axis=1).repeat(9))
        return paulis[np.argsort(-ranks, kind="stable")[: np.isfinite(ranks).sum()]]

    def _on_pairs(self, pairs: np.ndarray) -> np.ndarray:
        return packed.paulis_on(pairs, self._n).reshape(-1, 2 * bitsets.word_count(self._n))


def _correlated_bits(fit: AngleFit, columns: np.ndarray) -> np.ndarray:
    """(k, 2): the pairs that stray together most at the longest length, no more than bits."""
    longest = fit.data.lengths.argmax(axis=1)
    z = fit.whitened.reshape(fit.weights.shape)[np.arange(len(longest)), :, longest]
    z = z.swapaxes(0, 1).reshape(len(columns), -1)
    sizes = np.linalg.norm(z, axis=1) + 1e-100
    together = np.triu(z @ z.T / np.outer(sizes, sizes), 1) * np.sqrt(z.shape[1])
    pairs = np.argwhere(together > SIGNIFICANT)
    return columns[pairs[np.argsort(-together[tuple(pairs.T)], kind="stable")[: len(columns)]]]


def _twirled(fit: AngleFit) -> np.ndarray:
    """(modes, lengths): the mean of each mode's cosine over all twirls."""
    modes, walks = fit.modes, fit.modes.walks
    cosines = np.cos(fit.angles)[walks.rotation, None]
    signs = (-1) ** modes.total(walks.steps * (cosines < 0))
    return signs * np.exp(modes.total(walks.steps * np.log(np.abs(cosines))))


def _widening(found: discovery.Found) -> float:
    """Fitted angles take up some of the spread that is seen, and add some that is not.

    With a share h of a bit's freedom spent on them, the variance seen is (1 - h) times the
    circuits' own, and that of the corrected mean is (1 + h) times it.
    """
    fit, bits = found.fit, found.fit.weights.shape[1]
    walks = fit.modes.walks
    walk, row = walks.flips.nonzero()
    links = np.unique(np.column_stack([walks.rotation[walk], row % bits]), axis=0)
    spent = np.bincount(links[:, 1], 1 / np.bincount(links[:, 0])[links[:, 0]], bits)
    # The circuits of the longest length decide the angles nearly alone.
    freedom = np.maximum(np.count_nonzero(fit.weights, axis=-1).max(axis=-1) - 1, 0).sum(axis=0)
    share = min(spent.sum() / max(freedom[spent > 0].sum(), 1), 0.5)
    return float(np.sqrt((1 + share) / (1 - share)))
