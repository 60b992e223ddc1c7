"""The joint decoder: propose Paulis, score them against all experiments, refit, drop the weak."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.decays.bins import SyndromeRates
from cirq_sparse_noise.decoders.least_squares import (
    Fit,
    bin_variance,
    observe,
    solve,
    standard_errors,
    weigh,
    with_echoes,
)
from cirq_sparse_noise.decoders.orbits import Images, distinct, representatives
from cirq_sparse_noise.decoders.proposals import Proposer
from cirq_sparse_noise.decoders.thresholds import Thresholds
from cirq_sparse_noise.pauli.packed import fingerprints, light_paulis, weights

# The search stops after this many rounds, whatever is left.
_ROUNDS = 30

# The most terms besides those on one qubit: this many, and more for each qubit.
_TERMS, _TERMS_A_QUBIT = 4000, 5

# A candidate is tried at this share of its threshold: its score can only rise in the full fit.
_TRIAL_SHARE = 0.9

# The search has settled once a round's new terms are under this share of all, and none is strong.
_SETTLED_SHARE, _STRONG = 0.01, 1.5

# A single-qubit rate whose variance grows this much in the joint fit is not determined.
_UNDETERMINED = 1e7


class JointDecoder:
    """Finds the few orbits of Paulis that explain the syndrome rates of all experiments."""

    def __init__(
        self, source: SyndromeRates, images: Images, families: Sequence[Sequence[int]]
    ) -> None:
        self.source, self.images = source, images
        self._n = source.generators.shape[1]
        self._proposer = Proposer(source, images, families)

    def search(self) -> tuple[Fit, bool]:
        """The fit, which holds every single-qubit error however weak, and whether it settled."""
        fit = self._start()
        most = len(fit.paulis) + _TERMS + _TERMS_A_QUBIT * self._n
        seen = set()
        with progress_bar("Searching for errors", None, "rounds") as bar:
            for _ in range(_ROUNDS):
                known = fingerprints(fit.paulis)
                paulis, guess = self._grow(fit, most - len(known))
                if len(paulis) == len(known):
                    return fit, len(known) < most
                fit = self.prune(self.refit(paulis, guess), spare_singles=True)
                bar.update()
                keys = fingerprints(fit.paulis)
                new = ~np.isin(keys, known)
                z, thresholds = self.judge(fit)
                weak = (z < _STRONG * thresholds.of_believed())[new].all()
                state = int(np.bitwise_xor.reduce(keys))
                if state in seen or (weak and new.sum() <= _SETTLED_SHARE * len(keys)):
                    return fit, True
                seen.add(state)
        return fit, False

    def refit(self, paulis: np.ndarray, guess: np.ndarray) -> Fit:
        """Least squares for these orbits, weighted by the variances that the guess implies."""
        return solve(paulis, *observe(self.source, self.images, paulis, len(paulis)), guess)

    def judge(self, fit: Fit) -> tuple[np.ndarray, Thresholds]:
        """The z score of each term, and the thresholds that the terms imply."""
        z = fit.rates * self._sharpness(fit) / np.sqrt(np.diag(fit.covariance))
        return z, Thresholds(self._n, fit.paulis, z)

    def prune(self, fit: Fit, *, spare_singles: bool) -> Fit:
        """Drops terms under their thresholds, the weakest first, refitting the rest as it goes."""
        sharpness = self._sharpness(fit)
        spared = weights(fit.paulis) <= int(spare_singles)
        rates, variances = fit.rates.copy(), np.diag(fit.covariance).copy()
        kept = np.ones(len(rates), bool)
        # Dropping terms takes removed @ removed.T from the covariance.
        removed = np.empty((len(rates), 0))
        while True:
            z = rates[kept] * sharpness[kept] / np.sqrt(variances[kept])
            needed = np.full(len(rates), -np.inf)
            needed[kept] = Thresholds(self._n, fit.paulis[kept], z).of_believed()
            weak = np.flatnonzero(kept)[(z < needed[kept]) & ~spared[kept]]
            if not len(weak):
                break
            block = fit.covariance[np.ix_(weak, weak)] - removed[weak] @ removed[weak].T
            weak = weak[_weakest(rates[weak], block, sharpness[weak] / needed[weak])]
            shared = fit.covariance[weak].T - removed @ removed[weak].T
            step = np.linalg.inv(_root(shared[weak]))
            shared = shared @ step.T
            rates -= shared @ (step @ rates[weak])
            variances = np.maximum(variances - (shared**2).sum(axis=1), 1e-12 * variances)
            removed = np.hstack([removed, shared])
            kept[weak] = False
        if kept.all():
            return fit
        covariance = fit.covariance[kept].compress(kept, axis=1)
        covariance -= removed[kept] @ removed[kept].T
        covariance[np.diag_indices(len(covariance))] = variances[kept]
        own = fit.own[kept]
        predicted = rates[kept] @ with_echoes(own, fit.bins)
        return dataclasses.replace(
            fit,
            paulis=fit.paulis[kept],
            rates=rates[kept],
            covariance=covariance,
            own=own,
            residual=fit.bins.values - predicted,
        )

    def _sharpness(self, fit: Fit) -> np.ndarray:
        """What turns each term's rate over its fitted standard error into a z score."""
        strength = weigh(fit.own, fit.bins, fit.residual, fit.variance, fit.rates).strength
        if not fit.excess:
            return strength
        return strength * np.minimum(np.sqrt(np.diag(fit.covariance)) / standard_errors(fit), 1)

    def _start(self) -> Fit:
        paulis = representatives(light_paulis(self._n, 1), self.images)
        paulis = paulis[distinct(paulis)]
        if self.source.holds_identity:
            paulis = np.vstack([np.zeros_like(paulis[:1]), paulis])
        bins, own = observe(self.source, self.images, paulis, len(paulis))
        rough = weigh(own, bins, bins.values, bins.base)
        fit = solve(paulis, bins, own, np.maximum(rough.rates, 0) / 2)
        information = fit.own.power(2) @ (1 / fit.variance)
        if not information.all() or (np.diag(fit.covariance) * information).max() > _UNDETERMINED:
            raise ValueError(
                "The experiments with usable shots cannot tell X, Y and Z errors apart on every "
                "qubit. Finish the run, take more shots, or decode qubits that the design's "
                "bases do not entangle with others."
            )
        return fit

    def _grow(self, fit: Fit, room: int) -> tuple[np.ndarray, np.ndarray]:
        """The fit's terms and rates, followed by the candidates worth a trial and theirs."""
        _, thresholds = self.judge(fit)
        variance = bin_variance(fit.bins, fit.bins.values - fit.residual, fit.excess)
        survey = self.source.survey(fit.bins, fit.residual, variance)
        candidates = self._proposer.shortlist(survey, fit.paulis, fit.rates, thresholds)
        count = len(fit.paulis)
        bins, own = observe(self.source, self.images, np.vstack([fit.paulis, candidates]), count)
        predicted, own = fit.rates @ with_echoes(own[:count], bins), own[count:]
        residual, variance = bins.values - predicted, bin_variance(bins, predicted, fit.excess)
        evidence = weigh(own, bins, residual, variance)
        needed = _TRIAL_SHARE * thresholds.of_candidates(candidates)
        order = np.argsort(needed**2 - np.maximum(evidence.z, 0) ** 2, kind="stable")
        order = order[(evidence.z >= needed)[order]]

        # Rivals for the same bins take turns: each is judged on what the stronger ones leave.
        own = own[order]
        shown = with_echoes(own, bins)
        chosen, rates = [], []
        for row, candidate in enumerate(order):
            entries = slice(own.indptr[row], own.indptr[row + 1])
            where, share = own.indices[entries], own.data[entries]
            weight = share / (
                variance[where] + bins.slope[where] * share * evidence.rates[candidate]
            )
            rate = weight @ residual[where] / (weight @ share)
            if rate * evidence.z[candidate] >= needed[candidate] * evidence.rates[candidate]:
                if rate > evidence.rates[candidate] * 0.5 and len(chosen) < room:
                    entries = slice(shown.indptr[row], shown.indptr[row + 1])
                    residual[shown.indices[entries]] -= rate * shown.data[entries]
                    chosen.append(candidate)
                    rates.append(rate)
        return np.vstack([fit.paulis, candidates[chosen]]), np.append(fit.rates, rates)


def _root(covariance: np.ndarray) -> np.ndarray:
    """A square root of a covariance that rounding may have left not quite positive."""
    scale = np.sqrt(np.abs(np.diag(covariance)))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 1e-14))


def _weakest(rates: np.ndarray, covariance: np.ndarray, scale: np.ndarray) -> list[int]:
    """Backward elimination: drops the lowest `scale * rate / stderr` for as long as it is under 1.

    The lowest is always dropped.
    """
    rates, variances = rates.copy(), np.abs(np.diag(covariance))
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
        variances = np.maximum(variances - row**2, 1e-12 * variances)
        removed[len(dropped)] = row
        dropped.append(worst)
    return dropped
