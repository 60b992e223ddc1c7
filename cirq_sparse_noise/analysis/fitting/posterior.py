"""Expectation propagation (Minka, arXiv:1301.2294): least squares under a non-Gaussian prior.

A Gaussian stands in for each rate's prior, and is adjusted until it has the same effect on that
rate as the real one. A rate's cavity is what the data and all the other stand-ins say of it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from cirq_sparse_noise.analysis.fitting.least_squares import Fit, Problem
from cirq_sparse_noise.analysis.fitting.linear import Covariance, among, marginal
from cirq_sparse_noise.analysis.fitting.prior import Belief, Prior
from cirq_sparse_noise.pauli.packed import fingerprints, supports, weights
from cirq_sparse_noise.pauli.terms import Terms

# The share of each step that is taken. Further steps changed no benchmark figure.
_STEPS = (1.0, 0.9, 0.8, 0.7)

# A rate whose posterior mean falls below this many standard errors is set to zero for good.
_ABSENT = 0.02


class Propagation:
    """Finds the posterior of a problem's rates, and uses the problem up.

    Args:
        problem: The normal equations.
        is_light: (k,), the Paulis that the prior covers.
        faint: (k,), those of them that need it. The others only inform it.
        stderrs: (k,), of the guessed rates; zero where there is no guess.
        left_out: Light Paulis for which the problem had no room, with measured rates. They too
            inform the prior, which would otherwise see only the largest.
    """

    def __init__(
        self,
        problem: Problem,
        is_light: np.ndarray,
        faint: np.ndarray,
        stderrs: np.ndarray,
        left_out: Terms,
    ) -> None:
        self._problem, self._is_light, self._faint = problem, is_light, faint
        self._guess, self._growth = problem.guess, problem.growth()
        self._alone = problem.information.diagonal() + 1e-100
        self._rates, self._stderrs = problem.guess.copy(), np.maximum(stderrs, self._alone**-0.5)
        # Each stand-in is a precision, and its mean times that precision.
        self._precision = faint / (self._stderrs**2 + self._guess**2)
        self._weighted_mean = self._precision * self._guess
        self._left_out, paulis = left_out, np.vstack([problem.paulis[is_light], left_out.paulis])
        self._prior = Prior(fingerprints(supports(paulis)), weights(paulis), *self._measurements())

    def run(self) -> tuple[Fit, np.ndarray]:
        """The fit under the final stand-ins, and a mask of the Paulis that it still holds."""
        problem, kept = self._problem, np.ones(len(self._faint), bool)
        # The other rates are integrated out once, unless that would fill a sparse matrix.
        inside = self._faint | scipy.sparse.issparse(problem.information)
        gradient = problem.gradient(self._guess * ~inside)
        information, gradient = marginal(problem.information, gradient, inside)
        for share in _STEPS:
            active = np.flatnonzero(inside & kept)
            if not self._faint[active].any():
                break
            kept[active] = present = self._step(information, gradient, active, share)
            information, gradient = among(information, present), gradient[present]
        del information
        problem.keep(kept)
        return problem.solve(self._precision[kept], self._weighted_mean[kept]), kept

    def conclude(
        self, fit: Fit, kept: np.ndarray, widening: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Belief]:
        """The cavities of the fit's rates, with errors widened, and the light ones' posteriors."""
        self._set_cavities(fit.rates, fit.covariance.diagonal, np.flatnonzero(kept))
        self._stderrs[kept] *= widening
        belief = self._believe()
        return self._rates[kept], self._stderrs[kept], belief.take(kept[self._is_light])

    def _believe(self) -> Belief:
        return self._prior.update(*self._measurements()).take(np.arange(self._is_light.sum()))

    def _measurements(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates and standard errors that the prior learns from."""
        rates = np.append(self._rates[self._is_light], self._left_out.rates)
        return rates, np.append(self._stderrs[self._is_light], self._left_out.stderrs)

    def _set_cavities(self, means: np.ndarray, variances: np.ndarray, which: np.ndarray) -> None:
        own = self._precision[which]
        precision = np.maximum(1 / variances - own, 1e-5 * own)
        rates = means + (own * means - self._weighted_mean[which]) / precision
        # With a third of the rate's own variance, a z score follows the Poisson deviance.
        unweighed = np.maximum(rates / 3 - self._guess[which], 0)
        self._rates[which] = rates
        self._stderrs[which] = np.sqrt(1 / precision + self._growth[which] * unweighed)

    def _step(
        self, information: Any, gradient: np.ndarray, active: np.ndarray, share: float
    ) -> np.ndarray:
        """Moves the stand-ins of the active rates, and says which of those may be above zero."""
        covariance = Covariance(information, self._precision[active], rough=True)
        means, faint = covariance.times(gradient + self._weighted_mean[active]), self._faint[active]
        present, active = ~faint, active[faint]
        self._set_cavities(means[faint], covariance.diagonal[faint], active)
        places = np.cumsum(self._is_light)[active] - 1
        means, variances = self._believe().take(places).moments()
        rates, cavity = self._rates[active], self._stderrs[active] ** -2
        # A posterior with two peaks can be wider than the cavity, which no stand-in can make it.
        variances = np.clip(variances, 1e-3 / cavity, 0.99 / cavity)
        # Damping the moments keeps one sharp stand-in from freezing a rate.
        old = 1 / (self._precision[active] + cavity)
        mixed = 1 / (share * variances + (1 - share) * old)
        centre = share * means + (1 - share) * old * (self._weighted_mean[active] + rates * cavity)
        self._precision[active] = mixed - cavity
        self._weighted_mean[active] = centre * mixed - rates * cavity
        present[faint] = means > _ABSENT * np.minimum(cavity, self._alone[active]) ** -0.5
        return present
