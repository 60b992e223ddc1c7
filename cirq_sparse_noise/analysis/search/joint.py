"""The joint decoder: propose Paulis, score them against all experiments, refit, drop the weak."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.analysis.fitting.echoes import Shown
from cirq_sparse_noise.analysis.fitting.least_squares import (
    Evidence,
    Fit,
    Problem,
    bin_variance,
    observe,
    spread_errors,
    weigh,
)
from cirq_sparse_noise.analysis.rates.bins import Bins, SyndromeRates
from cirq_sparse_noise.analysis.search.proposals import Proposer
from cirq_sparse_noise.analysis.search.thresholds import Thresholds
from cirq_sparse_noise.pauli.orbits import Images, distinct, representatives
from cirq_sparse_noise.pauli.packed import fingerprints, weights
from cirq_sparse_noise.pauli.terms import Terms

# In the refinement, a rate this many standard errors above zero needs no prior, and at most so many
# have one. Each of its steps takes about a third of a second at that size.
NEEDS_NO_PRIOR, MOST_FAINT = 10.0, 3000

# The search stops after this many rounds, whatever is left.
_ROUNDS = 30

# The most terms besides those on one qubit: this many, and more for each qubit.
_TERMS, _TERMS_A_QUBIT = 4000, 5

# A candidate is tried at this share of its threshold: its score can only rise in the full fit.
_TRIAL_SHARE = 0.9

# The search has settled once a round's new terms are under this share of all, and none is strong.
_SETTLED_SHARE, _STRONG = 0.01, 1.5

# A search that leaves a bin this many standard errors off is stuck, beyond what the refinement can
# mend. It restarts at most so often, with so many of the best candidates and their siblings, unless
# it has too many terms already.
_GROSS, _RESTARTS, _HINTS, _MOST_TO_RESTART = 300.0, 4, 30, 1200

# Past so many terms the search fits in single precision.
_MANY = 600

# A term whose variance grows this much in the joint fit is tied with others.
_TIED = 1e3

# A single-qubit rate whose variance grows this much in the joint fit is not determined.
_UNDETERMINED = 1e7


class Search(NamedTuple):
    """The end of a search.

    Attributes:
        fit: Not all of its terms are significant.
        leads: Light Paulis that look significant but have not been fitted, with rough rates.
        settled: False if it ran out of rounds or of room.
    """

    fit: Fit
    leads: Terms
    settled: bool


class Examined(NamedTuple):
    """Candidates beside a fit. The fields are as in `Fit`, and `own` has the candidates alone."""

    bins: Bins
    own: scipy.sparse.csr_array
    residual: np.ndarray
    variance: np.ndarray
    evidence: Evidence


class JointDecoder:
    """Finds the few orbits of Paulis that explain the syndrome rates of all experiments."""

    def __init__(
        self, source: SyndromeRates, images: Images, families: Sequence[Sequence[int]]
    ) -> None:
        self.source, self.images = source, images
        self._n = source.generators.shape[1]
        self.proposer = Proposer(source, images, families)

    def search(self) -> Search:
        """Grows and prunes the list of errors until it settles."""
        start = self._start()
        search = self._settle(start, start.paulis)
        for _ in range(_RESTARTS):
            fit = search.fit
            left = fit.residual / np.sqrt(fit.variance)
            if np.abs(left).max() < _GROSS or len(fit.paulis) > _MOST_TO_RESTART:
                break
            # Errors that hide each other are let in all at once, however the bins disagree.
            survey = self.source.survey(fit.bins, fit.residual, fit.variance)
            hints = self.proposer.shortlist(survey, fit.paulis, fit.rates, self.judge(fit)[1])
            extra = self.proposer.faint(fit.paulis, np.vstack([fit.paulis, hints[:_HINTS]]))
            extra = extra[:_MOST_TO_RESTART]
            wide = self.refit(np.vstack([fit.paulis, extra]), np.pad(fit.rates, (0, len(extra))))
            again = self._settle(self._prune(wide, start.paulis), start.paulis)
            if (again.fit.residual**2 / fit.variance).sum() > (left**2).sum() / 2:
                break
            search = again
        return search

    def _settle(self, fit: Fit, first: np.ndarray) -> Search:
        """Rounds of search from a fit. The Paulis `first` are never dropped."""
        most, spared = len(first) + _TERMS + _TERMS_A_QUBIT * self._n, first
        seen: set[int] = set()
        with progress_bar("Searching for errors", None, "rounds") as bar:
            for _ in range(_ROUNDS):
                known = fit.paulis
                paulis, guess, margins = self._grow(fit, most - len(known))
                leads = Terms(paulis[len(known) :], guess[len(known) :])
                if not len(leads.rates):
                    return Search(fit, leads, len(known) < most)
                are_light = (weights(leads.paulis) <= self.source.reach.heaviest_sibling).all()
                if seen and are_light and self._are_minor(leads.paulis, margins, known, fit):
                    return Search(fit, leads.take(margins > 1), True)
                # Siblings mimic each other, so where many occur all are fitted at once.
                crowded = self.proposer.crowded(paulis[guess > 0])
                # On a large chip they would use up the room that real errors need.
                affordable = len(paulis) + len(crowded) <= _TERMS + MOST_FAINT
                crowded = crowded[: max(most - len(paulis), 0) * affordable]
                spared = np.vstack([first, crowded])
                paulis = np.vstack([paulis, crowded[distinct(crowded, besides=paulis)]])
                guess = np.pad(guess, (0, len(paulis) - len(guess)))
                fit = self._prune(self.refit(paulis, guess, rough=len(paulis) > _MANY), spared)
                bar.update()
                state = int(np.bitwise_xor.reduce(fingerprints(fit.paulis)))
                z, thresholds = self.judge(fit)
                margins = z / thresholds.of_believed()
                if state in seen or (seen and self._are_minor(fit.paulis, margins, known, fit)):
                    return Search(fit, leads.take(slice(0)), True)
                seen.add(state)
        return Search(fit, leads.take(slice(0)), False)

    def _are_minor(
        self, paulis: np.ndarray, margins: np.ndarray, known: np.ndarray, fit: Fit
    ) -> bool:
        """Whether the Paulis that are news, given z over their thresholds, are few and weak."""
        new = ~np.isin(fingerprints(paulis), fingerprints(known))
        # The refinement takes in the faint ones anyway, if it has room for them.
        faint = self.proposer.faint(known, known)
        weak = np.count_nonzero(fit.rates < NEEDS_NO_PRIOR * np.sqrt(fit.covariance.diagonal))
        if np.count_nonzero(new) + weak <= MOST_FAINT:
            new &= ~np.isin(fingerprints(paulis), fingerprints(faint))
        few = (margins[new] > 1).sum() <= _SETTLED_SHARE * len(known)
        return bool(few and (margins[new] < _STRONG).all())

    def refit(self, paulis: np.ndarray, guess: np.ndarray, *, rough: bool = False) -> Fit:
        """Least squares for these orbits, weighted by the variances that the guess implies."""
        bins, own = observe(self.source, self.images, paulis, len(paulis))
        return Problem(paulis, bins, own, guess).solve(rough=rough)

    def examine(self, fit: Fit, candidates: np.ndarray) -> Examined:
        """What a fit leaves in the bins of further orbits, and what that says of each."""
        count = len(fit.paulis)
        bins, own = observe(self.source, self.images, np.vstack([fit.paulis, candidates]), count)
        predicted, own = Shown(own[:count], bins).predict(fit.rates), own[count:]
        residual, variance = bins.values - predicted, bin_variance(bins, predicted, fit.excess)
        evidence = weigh(own, bins, residual, variance, excess=fit.excess)
        return Examined(bins, own, residual, variance, evidence)

    def judge(self, fit: Fit) -> tuple[np.ndarray, Thresholds]:
        """The z score of each term, and the thresholds that the terms imply."""
        z = fit.rates * self._sharpness(fit) / np.sqrt(fit.covariance.diagonal)
        return z, Thresholds(self._n, fit.paulis, z)

    def _prune(self, fit: Fit, spare: np.ndarray) -> Fit:
        """Drops terms under their thresholds, the weakest first, refitting the rest as it goes."""
        sharpness = self._sharpness(fit)
        spared = np.isin(fingerprints(fit.paulis), fingerprints(spare))
        # Siblings that the design cannot tell apart would hide the real errors among them.
        most = np.where(weights(fit.paulis) > 1, _TIED, np.inf)
        most /= fit.own.power(2) @ (1 / fit.variance) + 1e-100
        rates, covariance, kept = fit.rates, fit.covariance, np.arange(len(fit.rates))
        while True:
            z = rates * sharpness[kept] / np.sqrt(covariance.diagonal)
            needed = Thresholds(self._n, fit.paulis[kept], z).of_believed()
            weak = np.flatnonzero(
                (z < needed) & (~spared[kept] | (covariance.diagonal > most[kept]))
            )
            if not len(weak):
                break
            scale = sharpness[kept[weak]] / needed[weak]
            shared = covariance.columns(weak)
            worst = _weakest(rates[weak], shared[weak], scale)
            covariance, rates = covariance.dropping(weak[worst], shared[:, worst], rates)
            kept = np.delete(kept, weak[worst])
        own = fit.own[kept]
        return dataclasses.replace(
            fit,
            paulis=fit.paulis[kept],
            rates=rates,
            covariance=covariance,
            own=own,
            design=fit.design[kept],
            residual=fit.bins.values - Shown(own, fit.bins).predict(rates),
        )

    def _sharpness(self, fit: Fit) -> np.ndarray:
        """What turns each term's rate over its fitted standard error into a z score."""
        strength = weigh(fit.own, fit.bins, fit.residual, fit.variance, fit.rates).strength
        if not fit.excess:
            return strength
        return strength * np.minimum(np.sqrt(fit.covariance.diagonal) / spread_errors(fit), 1)

    def _start(self) -> Fit:
        paulis = representatives(self.source.reach.first, self.images)
        paulis = paulis[distinct(paulis)]
        bins, own = observe(self.source, self.images, paulis, len(paulis))
        rough = weigh(own, bins, bins.values, bins.base)
        fit = Problem(paulis, bins, own, np.maximum(rough.rates, 0) / 2).solve()
        information = fit.own.power(2) @ (1 / fit.variance)
        if not information.all() or (fit.covariance.diagonal * information).max() > _UNDETERMINED:
            raise ValueError(
                "The experiments with usable shots cannot tell X, Y and Z errors apart on every "
                "qubit. Finish the run, take more shots, or decode qubits that the design's "
                "bases do not entangle with others."
            )
        return fit

    def _grow(self, fit: Fit, room: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fit's terms and the candidates worth a trial, with rates for all but the weak.

        The third array is the z score of each of those candidates, over its threshold.
        """
        z, thresholds = self.judge(fit)
        significant = z >= thresholds.of_believed()
        variance = bin_variance(fit.bins, fit.bins.values - fit.residual, fit.excess)
        survey = self.source.survey(fit.bins, fit.residual, variance)
        candidates = self.proposer.shortlist(
            survey, fit.paulis, fit.rates * significant, thresholds
        )
        bins, own, residual, variance, evidence = self.examine(fit, candidates)
        needed = _TRIAL_SHARE * thresholds.of_candidates(candidates)
        z = evidence.z
        order = np.argsort(needed**2 - np.maximum(z, 0) ** 2, kind="stable")
        order = order[(z >= needed)[order]]

        # Rivals for the same bins take turns: each is judged on what the stronger ones leave.
        own = own[order]
        shown = Shown(own, bins)
        chosen: list[int] = []
        rates = []
        for row, candidate in enumerate(order):
            entries, alone = slice(own.indptr[row], own.indptr[row + 1]), evidence.rates[candidate]
            where, share = own.indices[entries], own.data[entries]
            weight = share / (variance[where] + bins.slope[where] * share * alone)
            rate = weight @ residual[where] / (weight @ share)
            if rate / alone > max(needed[candidate] / z[candidate], 0.5) and len(chosen) < room:
                where, share = shown.row(row)
                residual[where] -= rate * share
                chosen.append(candidate)
                rates.append(rate)
        paulis = np.vstack([fit.paulis, candidates[chosen]])
        margins = _TRIAL_SHARE * (z / needed)[chosen] * rates / evidence.rates[chosen]
        return paulis, np.append(fit.rates * significant, rates), margins


def _weakest(rates: np.ndarray, covariance: np.ndarray, scale: np.ndarray) -> list[int]:
    """Backward elimination: drops the lowest `scale * rate / stderr` for as long as it is under 1.

    The lowest is always dropped.
    """
    rates, variances = rates.copy(), np.abs(np.diag(covariance)) + 1e-200
    removed = np.zeros_like(covariance)
    dropped: list[int] = []
    while len(dropped) < len(rates):
        margins = rates * scale / np.sqrt(variances)
        margins[dropped] = np.inf
        worst = int(margins.argmin())
        if dropped and margins[worst] >= 1:
            break
        earlier = removed[: len(dropped)]
        row = (covariance[worst] - earlier[:, worst] @ earlier) / np.sqrt(variances[worst])
        rates -= row * rates[worst] / np.sqrt(variances[worst])
        variances = np.maximum(variances - row**2, 1e-12 * variances + 1e-200)
        removed[len(dropped)] = row
        dropped.append(worst)
    return dropped
