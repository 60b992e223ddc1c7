"""The last fit: the errors found, together with their faint relatives, under a learned prior.

Errors too faint to find still fill bins, and least squares would credit them to their neighbours.
So every light Pauli that might occur joins the fit, held near zero by the prior unless the data
object.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cirq_sparse_noise.analysis.fitting.least_squares import Fit, Problem, observe, spread_errors
from cirq_sparse_noise.analysis.fitting.posterior import Propagation
from cirq_sparse_noise.analysis.search.joint import MOST_FAINT, NEEDS_NO_PRIOR, JointDecoder, Search
from cirq_sparse_noise.pauli.orbits import distinct
from cirq_sparse_noise.pauli.packed import fingerprints, weights
from cirq_sparse_noise.pauli.terms import Terms

# A faint error is listed if it occurs with this probability. One that the search found stays listed
# at this share of its threshold, as the faint terms take a little of its evidence.
_LISTED_PROBABILITY, _STILL_STANDING = 0.9, 0.8


@dataclass(frozen=True)
class Refined:
    """The final rates. Arrays have an entry for each of `fit.paulis`.

    Attributes:
        fit: With the posterior means and covariance.
        listed: Which errors are reported.
        rates: The rates to report: posterior medians.
        stderrs: Theirs, with the spread between sequences.
        measured: (2, k), each rate and its standard error without its own prior.
        has_prior: False if the faint terms were too many, so that this is plain least squares.
    """

    fit: Fit
    listed: np.ndarray
    rates: np.ndarray
    stderrs: np.ndarray
    measured: np.ndarray
    has_prior: bool = True


@dataclass(frozen=True)
class _Terms:
    """The k errors of the last fit. Those that the search found come first.

    Attributes:
        paulis: Packed (k, 2 * words).
        guess: (k,), rough rates for weighting the bins.
        is_light: (k,), those that the prior is learned from and applies to.
        is_faint: (k,), those of them that are weak enough to need it.
        stderrs: (k,), the search's standard errors, or 0.
        standing: (k,), for the errors that the search found significant, what turns a later z score
            into a share of its threshold. It is 0 for the others.
        left_out: The faint errors for which there was no room, as measured.
    """

    paulis: np.ndarray
    guess: np.ndarray
    is_light: np.ndarray
    is_faint: np.ndarray
    stderrs: np.ndarray
    standing: np.ndarray
    left_out: Terms


def refine(decoder: JointDecoder, search: Search) -> Refined:
    """The posterior of the errors that a search found, and of their siblings."""
    found = search.fit
    z, thresholds = decoder.judge(found)
    needed, heaviest = thresholds.of_believed(), decoder.source.reach.heaviest_sibling
    is_light = (weights(found.paulis) <= heaviest) & found.paulis.any(axis=1)
    room = MOST_FAINT - int((is_light & (z < NEEDS_NO_PRIOR)).sum())
    if room < 0:
        return _without_prior(decoder, found, listed=z >= needed)
    terms = _with_faint_siblings(decoder, search, z, needed, is_light, room)
    return _concluded(terms, *_posterior(decoder, terms, found.excess))


def _without_prior(decoder: JointDecoder, found: Fit, listed: np.ndarray) -> Refined:
    """Plain least squares on the errors that were found."""
    bins, own = observe(decoder.source, decoder.images, found.paulis, len(found.paulis))
    bins, own = bins.sharpened(own, found.rates, found.excess)
    fit = Problem(found.paulis, bins, own, found.rates).solve()
    stderrs = spread_errors(fit)
    return Refined(fit, listed, fit.rates, stderrs, np.array([fit.rates, stderrs]), False)


def _with_faint_siblings(
    decoder: JointDecoder,
    search: Search,
    z: np.ndarray,
    needed: np.ndarray,
    is_light: np.ndarray,
    room: int,
) -> _Terms:
    """The errors found, with scores `z` against thresholds `needed`, and up to `room` more."""
    found, leads, significant = search.fit, search.leads, z >= needed
    sure = np.vstack([found.paulis[significant], leads.paulis])
    extra, left_out = _likeliest(decoder, search, decoder.proposer.faint(found.paulis, sure), room)
    paulis, padding = np.vstack([found.paulis, extra]), (0, len(extra))
    guess = np.pad(found.rates * significant, padding)
    # A lead's own rate is most of the variance of its bins, and so must be in their weights.
    places = pd.Index(fingerprints(paulis)).get_indexer(pd.Index(fingerprints(leads.paulis)))
    guess[places[places >= 0]] = leads.rates[places >= 0]
    is_light = np.pad(is_light, padding, constant_values=True)
    stderrs = np.sqrt(found.covariance.diagonal)
    standing = significant * z / needed * stderrs / np.abs(found.rates + 1e-300)
    return _Terms(
        paulis=paulis,
        guess=guess,
        is_light=is_light,
        is_faint=is_light & (np.pad(z, padding) < NEEDS_NO_PRIOR),
        stderrs=np.pad(stderrs, padding),
        standing=np.pad(standing, padding),
        left_out=left_out,
    )


def _posterior(
    decoder: JointDecoder, terms: _Terms, excess: float
) -> tuple[Propagation, Fit, np.ndarray]:
    """The fit under the learned prior, and which terms (k,) it has not ruled out.

    A coherent error that was too uncertain to be found still spreads its bins. If the fit shows one
    far above the guess that weighted them, it is made once more with that rate in the weights.
    """
    bins, own = observe(decoder.source, decoder.images, terms.paulis, len(terms.paulis))
    bins, own = bins.sharpened(own, terms.guess, excess)
    guess = terms.guess
    for _ in range(2):
        problem = Problem(terms.paulis, bins, own, guess, decoder.source.light)
        propagation = Propagation(
            problem, terms.is_light, terms.is_faint, terms.stderrs, terms.left_out
        )
        fit, kept = propagation.run()
        far_above = fit.rates > 4 * guess[kept] + NEEDS_NO_PRIOR * np.sqrt(fit.covariance.diagonal)
        if not (excess and far_above.any()):
            break
        guess = guess.copy()
        guess[np.flatnonzero(kept)[far_above]] = fit.rates[far_above]
    return propagation, fit, kept


def _concluded(terms: _Terms, propagation: Propagation, fit: Fit, kept: np.ndarray) -> Refined:
    """The rates to report, and which errors to list."""
    widening = spread_errors(fit) / np.sqrt(fit.covariance.diagonal)
    measured, stderrs, belief = propagation.conclude(fit, kept, widening)
    # A rate that is clear is reported as measured, and a faint one as its posterior's median.
    is_light, rates, errors = terms.is_light[kept], measured.copy(), stderrs.copy()
    shrunk = is_light & (measured < NEEDS_NO_PRIOR * stderrs)
    rates[shrunk] = belief.medians()[shrunk[is_light]]
    errors[shrunk] = np.sqrt(belief.moments()[1])[shrunk[is_light]]

    # A heavy error must still stand nearly as far above its threshold as when it was found.
    listed = terms.standing[kept] * measured / stderrs > _STILL_STANDING
    # The search has already held its false reports down, so those need only be likelier than not.
    needed = np.where(listed[is_light], 0.5, _LISTED_PROBABILITY)
    listed[is_light] = belief.shares.sum(axis=1) > needed
    return Refined(fit, listed, rates, errors, np.array([measured, stderrs]))


def _likeliest(
    decoder: JointDecoder, search: Search, faint: np.ndarray, room: int
) -> tuple[np.ndarray, Terms]:
    """As many faint Paulis as there is room for, by their evidence; and the rest, as measured."""
    if len(faint) <= room:
        return faint, Terms(faint[:0], np.zeros(0), np.zeros(0))
    fit, leads = search.fit, search.leads
    if len(leads.rates):  # Left unfitted, they would pass for their siblings.
        both = np.vstack([fit.paulis, leads.paulis]), np.append(fit.rates, leads.rates)
        fit = decoder.refit(*both, rough=True)
    faint, room = faint[distinct(faint, besides=leads.paulis)], max(room - len(leads.rates), 0)
    evidence = decoder.examine(fit, faint).evidence
    order = np.argsort(-evidence.z, kind="stable")
    rest = Terms(faint, evidence.rates, evidence.information**-0.5).take(order[room:])
    return np.vstack([leads.paulis, faint[np.sort(order[:room])]]), rest.take(rest.stderrs < 1)
