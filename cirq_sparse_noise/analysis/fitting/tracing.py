"""Which conditions an error comes with, from what it would explain in each of many layers.

Let a be the whitened equations' column for "this Pauli strikes at unit rate" in one layer, and r
the residual of the present fit there. The layer's *score* is u = a·r, and its *information* is i =
a·a. If the Pauli strikes in just the layers t that meet a cause c, its best rate and significance
are

    x = Σ u_t / Σ i_t,    z = Σ u_t / sqrt(max(Σ i_t, Σ v_t)),

where v_t is the variance that u_t shows between twirls. The cause's posterior weight is

    prior(c) exp(z² / 2).

A cause is one condition, or two that hold at once. To accept it when that weight passes a fixed
level is a Bonferroni test in which likely causes get more of the chance of a false alarm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.special

# Two conditions that cause an error together each show it alone, if more faintly. So pairs are
# tried only with one of the few single conditions that show it best.
_ANCHORS = 4


class Scores(NamedTuple):
    """u, i and v, each (layers, Paulis)."""

    score: np.ndarray
    information: np.ndarray
    variance: np.ndarray

    def take(self, paulis: np.ndarray) -> Scores:
        """Those of some of the Paulis."""
        return Scores(*(part[:, paulis] for part in self))

    def centred(self, hosts: np.ndarray) -> Scores:
        """The scores once a Pauli may have a rate of its own in each of some sets of layers.

        Args:
            hosts: (layers, Paulis), equal within each such set, and negative outside all of them.
        """
        labels = (hosts + 1) * hosts.shape[1] + np.arange(hosts.shape[1])
        sets = np.unique(labels, return_inverse=True)[1].reshape(hosts.shape)
        u, i = (np.bincount(sets.ravel(), part.ravel()) for part in self[:2])
        own_rates = (u / np.maximum(i, 1e-300))[sets] * (hosts >= 0)
        return self._replace(score=self.score - self.information * own_rates)


class Causes(NamedTuple):
    """The causes tried for each Pauli, all (tried, Paulis) but `conditions`.

    Attributes:
        conditions: (tried, Paulis, 2), sorted. A single condition stands twice.
        rates: x.
        log_weights: The logarithm of the posterior weight.
        z: The significance.
    """

    conditions: np.ndarray
    rates: np.ndarray
    log_weights: np.ndarray
    z: np.ndarray

    def best(self) -> Causes:
        """The likeliest cause of each Pauli, with no axis for those tried."""
        chosen = self.log_weights.argmax(axis=0), np.arange(self.z.shape[1])
        return Causes(*(part[chosen] for part in self))

    def chances(self, conditions: np.ndarray) -> np.ndarray:
        """The posterior probability (Paulis,) of one given cause (Paulis, 2) for each."""
        is_given = (self.conditions == conditions).all(axis=2)
        return (scipy.special.softmax(self.log_weights, axis=0) * is_given).sum(axis=0)


def tried_causes(scores: Scores, met: np.ndarray, log_priors: np.ndarray) -> Causes:
    """Weighs every single condition, and the likeliest pairs, as the cause of each Pauli.

    Args:
        scores: For each layer and Pauli.
        met: Bool (layers, conditions): which conditions each layer meets. All meet the first.
        log_priors: (conditions, Paulis), from `log_prior`.
    """
    met, (count, paulis) = met.astype(float), log_priors.shape
    own = np.broadcast_to(np.arange(count)[:, None], log_priors.shape)

    def weighed(partners: np.ndarray, within: np.ndarray | float, priors: np.ndarray) -> Causes:
        u, i, v = (met.T @ (within * part) for part in scores)
        z = u / np.sqrt(np.maximum(np.maximum(i, v), 1e-300))
        conditions = np.stack([np.minimum(own, partners), np.maximum(own, partners)], axis=2)
        # A rate cannot be negative, so a deficit is no evidence.
        return Causes(conditions, u / np.maximum(i, 1e-300), priors + z.clip(0) ** 2 / 2, z)

    tried, columns = [weighed(own, 1.0, log_priors)], np.arange(paulis)
    # If one condition holds wherever another does, the two together are no new cause.
    together = met.T @ met
    is_new = together < np.minimum.outer(np.diag(together), np.diag(together))
    untried = log_priors.copy()
    untried[0] = -np.inf
    for anchor in np.argsort(np.where(untried > -np.inf, -tried[0].z, np.inf), axis=0)[:_ANCHORS]:
        priors = pair_log_prior(untried[anchor, columns], untried)
        tried.append(
            weighed(anchor[None], met[:, anchor], np.where(is_new[:, anchor], priors, -np.inf))
        )
        untried[anchor, columns] = -np.inf  # No pair is tried twice.
    return Causes(*map(np.concatenate, zip(*tried, strict=True)))


def spread_of_rates(score: np.ndarray, information: np.ndarray, variance: np.ndarray) -> float:
    """τ: how far k errors' own rates scatter about the one rate that they were fitted with.

    An error whose rate is off by δ has E u² = max(i, v) + i² δ². Summed over the errors, that gives
    the moment estimate of DerSimonian and Laird (Controlled Clinical Trials 7, 177).

    Args:
        score: (k,), each one's u over the layers in which it strikes.
        information: (k,), likewise i.
        variance: (k,), likewise v.
    """
    excess = np.sum(score**2 - np.maximum(information, variance))
    return float(np.sqrt(max(excess, 0) / max(np.sum(information**2), 1e-300)))


def log_prior(distances: np.ndarray) -> np.ndarray:
    """The logarithm of the prior (conditions, Paulis) that one condition alone causes an error.

    No cause, one operation and two operations are taken to be equally likely. So are an operation
    on the error's own qubits, one next to them, and one anywhere else.

    Args:
        distances: (conditions, Paulis), 0, 1 or 2 for those three, and -1 for a condition that
            cannot be the cause. The first condition is the one that every layer meets.
    """
    priors = np.zeros(distances.shape)
    for distance in range(3):
        is_so_far = distances == distance
        is_so_far[0] = False
        priors += is_so_far / np.maximum(is_so_far.sum(axis=0), 1) / 9
    priors[0] = 1 / 3
    return np.log(priors, out=np.full(priors.shape, -np.inf), where=priors > 0)


def pair_log_prior(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """That of two conditions together, from their own: (1/3) * 2 * (3 p₁) (3 p₂)."""
    return np.log(6) + first + second


def pruned(
    rates: np.ndarray, covariance: np.ndarray, levels: np.ndarray, families: np.ndarray
) -> np.ndarray:
    """Bool (k,): the rates that backward elimination drops.

    The rate whose z² / 2 falls furthest short of its level is set to zero, the others are moved to
    their best values given that, and so on until all pass.

    Args:
        rates: (k,), fitted together.
        covariance: (k, k), of those.
        levels: (k,), the least z² / 2 for each.
        families: (k,). The last of those that share a label need only be positive. -1 is no label.
    """
    rates, covariance, dropped = rates.copy(), covariance.copy(), np.zeros(len(rates), bool)
    while not dropped.all():
        z = rates / np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        left = np.bincount(families + 1, ~dropped)[families + 1]
        margins = np.abs(z) * z / 2 - np.where((families >= 0) & (left == 1), 0, levels)
        worst = np.where(dropped, np.inf, margins).argmin()
        if margins[worst] > 0:
            break
        dropped[worst], gain = True, covariance[worst] / max(covariance[worst, worst], 1e-300)
        rates -= gain * rates[worst]
        covariance -= np.outer(gain, covariance[worst])
    return dropped
