"""Expectation propagation (Minka, arXiv:1301.2294): least squares under a non-Gaussian prior.

A Gaussian stands in for each rate's prior, and is adjusted until it has the same effect on that
rate as the real one. A rate's cavity is what the data and all the other stand-ins say of it.
"""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise.fitting.least_squares import Fit, Problem
from cirq_sparse_noise.fitting.linear import Covariance
from cirq_sparse_noise.fitting.prior import Belief, Prior
from cirq_sparse_noise.pauli.packed import fingerprints, supports, weights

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
    """

    def __init__(
        self, problem: Problem, is_light: np.ndarray, faint: np.ndarray, stderrs: np.ndarray
    ) -> None:
        self._problem, self._is_light, self._faint = problem, is_light, faint
        self._guess, self._growth = problem.guess, problem.growth()
        self._alone = np.diag(problem.information) + 1e-100
        self._rates, self._stderrs = problem.guess.copy(), np.maximum(stderrs, self._alone**-0.5)
        # Each stand-in is a precision, and a pull that is its mean times that.
        self._precision = faint / (self._stderrs**2 + self._guess**2)
        self._pull = self._precision * self._guess
        keys, sizes = fingerprints(supports(problem.paulis)), weights(problem.paulis)
        self._prior = Prior(*(x[is_light] for x in (keys, sizes, self._rates, self._stderrs)))

    def run(self) -> tuple[Fit, np.ndarray]:
        """The fit under the final stand-ins, and a mask of the Paulis that it still holds."""
        problem, faint = self._problem, self._faint
        kept, active = np.ones(len(faint), bool), np.flatnonzero(faint)
        # The other rates are integrated out once.
        others = Covariance(problem.information[np.ix_(~faint, ~faint)])
        shared = others.whiten(problem.information[np.ix_(~faint, faint)])
        information = problem.information[np.ix_(faint, faint)] - shared.T @ shared
        pull = problem.pull(self._guess * ~faint)
        pull = pull[faint] - others.whiten(pull[~faint]) @ shared
        for share in _STEPS:
            if not len(active):
                break
            present = self._step(information, pull, active, share)
            kept[active[~present]] = False
            active, pull = active[present], pull[present]
            information = information[np.ix_(present, present)]
        problem.keep(kept)
        return problem.solve(self._precision[kept], self._pull[kept]), kept

    def conclude(
        self, fit: Fit, kept: np.ndarray, widening: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Belief]:
        """The cavities of the fit's rates, with errors widened, and the light ones' posteriors."""
        self._set_cavities(fit.rates, fit.covariance.diagonal, np.flatnonzero(kept))
        self._stderrs[kept] *= widening
        belief = self._believe()
        return self._rates[kept], self._stderrs[kept], belief.take(kept[self._is_light])

    def _believe(self) -> Belief:
        return self._prior.update(self._rates[self._is_light], self._stderrs[self._is_light])

    def _set_cavities(self, means: np.ndarray, variances: np.ndarray, which: np.ndarray) -> None:
        own = self._precision[which]
        precision = np.maximum(1 / variances - own, 1e-5 * own)
        rates = means + (own * means - self._pull[which]) / precision
        # With a third of the rate's own variance, a z score follows the Poisson deviance.
        unweighed = np.maximum(rates / 3 - self._guess[which], 0)
        self._rates[which] = rates
        self._stderrs[which] = np.sqrt(1 / precision + self._growth[which] * unweighed)

    def _step(
        self, information: np.ndarray, pull: np.ndarray, active: np.ndarray, share: float
    ) -> np.ndarray:
        """Moves the stand-ins of the active rates, and says which of those may be above zero."""
        covariance = Covariance(information, self._precision[active], rough=True)
        self._set_cavities(covariance.times(pull + self._pull[active]), covariance.diagonal, active)
        places = np.cumsum(self._is_light)[active] - 1
        means, variances = self._believe().take(places).moments()
        rates, cavity = self._rates[active], self._stderrs[active] ** -2
        # A posterior with two peaks can be wider than the cavity, which no stand-in can make it.
        variances = np.clip(variances, 1e-3 / cavity, 0.99 / cavity)
        # Damping the moments keeps one sharp stand-in from freezing a rate.
        old = 1 / (self._precision[active] + cavity)
        mixed = 1 / (share * variances + (1 - share) * old)
        centre = share * means + (1 - share) * old * (self._pull[active] + rates * cavity)
        self._precision[active] = mixed - cavity
        self._pull[active] = centre * mixed - rates * cavity
        return means > _ABSENT * np.minimum(cavity, self._alone[active]) ** -0.5
