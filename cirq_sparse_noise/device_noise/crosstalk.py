"""Tracing crosstalk: which probes strike beyond their own operation, and under which conditions.

`analysis.fitting.tracing` has the statistics. There are two sorts of probe:

- One that was found in a full layer is known to occur. It gets its likeliest cause.
- Any other is on one qubit or one coupler. It is crosstalk only if its rate clearly depends on the
  other operations of a random layer. The full layers are left out of that test, since they have
  only Paulis between their gates, and single-qubit noise that depends on the gate would pass for
  it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cirq_sparse_noise._support.levels import FALSE_SHARE, POWER
from cirq_sparse_noise.analysis.fitting.tracing import (
    Causes,
    Scores,
    pair_log_prior,
    spread_of_rates,
    tried_causes,
)
from cirq_sparse_noise.circuits.device_operations import GATES, Role
from cirq_sparse_noise.device_noise.model import Source
from cirq_sparse_noise.device_noise.probes import Probes, hosts
from cirq_sparse_noise.device_noise.terms import DeviceTerms, Parameters
from cirq_sparse_noise.pauli import packed

# Probes are weighed in groups of so many, which keeps the arrays of their causes under 100 MB.
_PROBES_AT_ONCE = 500

# A probe, and the two conditions of its cause.
_Error = tuple[int, int, int]


class Tracer:
    """Traces the crosstalk in the layers of one kind.

    Args:
        probes: The device's.
        kind: Of layer.
        met: Bool (layers, conditions), for all of a run's layers, the full ones first.

    Attributes:
        families: (probes,), as `Probes.families` gives them.
    """

    def __init__(self, probes: Probes, kind: int, met: np.ndarray) -> None:
        operations = probes.operations
        self._probes, self.families = probes, probes.families(kind)
        self._conditions = np.flatnonzero([own.kind == kind for own in operations.conditions])
        self._layers = np.flatnonzero(met[:, self._conditions[0]])
        self._met = met[np.ix_(self._layers, self._conditions)]
        self._hosts = np.array([hosts(probes.supports, operations, met[i]) for i in self._layers])
        self._can_strike = ~probes.is_early | (kind == GATES)
        self._log_priors = probes.log_priors(self._conditions)
        # On a small device a qubit may idle just when some gate runs. That is one cause, not two.
        idles = np.isin(self._conditions, operations.numbers(Role.IDLES, kind))
        is_same = (self._met[:, :, None] == self._met[:, None, ~idles]).all(axis=0).any(axis=1)
        self._log_priors[idles & is_same] = -np.inf
        # The chance of a false alarm is shared evenly between the two sorts, and within each.
        is_found = self.families >= 0
        alike = np.where(is_found, is_found.sum(), len(probes))
        self._levels = np.log(2 * alike / FALSE_SHARE)

    def owned(self, terms: DeviceTerms) -> np.ndarray:
        """The places of the traced errors of this kind among some terms."""
        is_ours = np.isin(terms.causes[:, 0], self._conditions)
        return np.flatnonzero(is_ours & (terms.sources == Source.TRACED))

    def levels(self, probes: np.ndarray, causes: np.ndarray) -> np.ndarray:
        """The z² / 2 (k,) that it takes to believe in some probes (k,) with causes (k, 2)."""
        first, second = self._log_priors[(causes - self._conditions[0]).T, probes]
        is_single = causes[:, 0] == causes[:, 1]
        return self._levels[probes] - np.where(is_single, first, pair_log_prior(first, second))

    def proposed(self, scores: Scores, terms: DeviceTerms, rates: np.ndarray) -> DeviceTerms:
        """New errors for the next fit to judge.

        They are the likeliest causes of what is still unexplained, and rivals of the errors that
        the model holds.

        Args:
            scores: For all the run's layers and all the probes, at the present fit.
            terms: That fit's errors.
            rates: (terms.size,), their rates. Those of errors that it dropped are 0.
        """
        owned, is_alone = self.owned(terms), terms.sources != Source.POOLED
        known = set(_listed(terms.probes[is_alone], terms.causes[is_alone]))
        held = owned[rates[terms.parameter[owned]] > 0]
        is_explained = np.isin(self.families, self.families[terms.probes[held]])
        is_wanted = (self.families >= 0) & ~is_explained

        best = _best(self._weighed(scores, np.arange(len(self._probes))))
        passes = np.where(is_wanted, best.z > 0, best.log_weights > self._levels)
        order = np.lexsort((-best.log_weights, ~is_wanted))
        listed = _listed(order[passes[order]], best.conditions[order[passes[order]]])
        apart = self._far_apart([error for error in listed if error not in known])
        guesses = {error: best.rates[error[0]] for error in apart}
        for error in self._rivals(scores, terms, rates, held):
            if error not in known:
                guesses.setdefault(error, 0.0)
        table = np.array(list(guesses), np.intp).reshape(-1, 3)
        parameters = Parameters.unknown(Source.TRACED, np.array(list(guesses.values())))
        return DeviceTerms.each_alone(table[:, 0], table[:, 1:], parameters)

    def confidence(self, scores: Scores, terms: DeviceTerms, rates: np.ndarray) -> np.ndarray:
        """For each of the `owned` errors, the posterior probability of its cause."""
        owned = self.owned(terms)
        weighed = zip(
            self._weighed_again(scores, terms, rates, owned), _groups(len(owned)), strict=True
        )
        return np.concatenate([own.chances(terms.causes[owned[part]]) for own, part in weighed])

    def spreads(self, scores: Scores, terms: DeviceTerms, pools: np.ndarray) -> np.ndarray:
        """(terms,): τ for the errors of those of some pools that are of this kind, and else 0."""
        spreads = np.zeros(len(terms.probes))
        for pool in pools:
            members = np.flatnonzero(terms.parameter == pool)
            if terms.causes[members[0], 0] in self._conditions:
                summed = self._in_random_layers(
                    scores, terms.probes[members], terms.causes[members]
                )
                spreads[members] = spread_of_rates(*summed)
        return spreads

    def floor(self, scores: Scores) -> float:
        """The median rate at which an operation's error on one other qubit is mostly traced."""
        probes, operations = self._probes, self._probes.operations
        running = self._conditions[
            [bool(operations.conditions[i].operation) for i in self._conditions]
        ]
        own = operations.supports[running]
        is_single = (probes.supports.sum(axis=1) == 1) & ~probes.is_early
        chosen, causes = np.nonzero(
            is_single[:, None] & (probes.supports @ (own @ operations.adjacent & ~own).T)
        )
        pairs = np.column_stack([running[causes]] * 2)
        _, i, v = self._in_random_layers(scores, chosen, pairs)
        needed = (np.sqrt(2 * self.levels(chosen, pairs)) + POWER) * np.sqrt(np.maximum(i, v))
        return float(np.median(needed[i > 0] / i[i > 0])) if i.any() else 0.0

    def _in_random_layers(self, scores: Scores, probes: np.ndarray, causes: np.ndarray) -> Scores:
        """The sums (k,) of some probes' scores, over the random layers that meet their causes."""
        is_random = self._layers >= len(self._probes.kinds)
        strikes = self._met[is_random][:, causes - self._conditions[0]].all(axis=2)
        rows = self._layers[is_random]
        return Scores(*((part[rows][:, probes] * strikes).sum(axis=0) for part in scores))

    def _rivals(
        self, scores: Scores, terms: DeviceTerms, rates: np.ndarray, held: np.ndarray
    ) -> Iterator[_Error]:
        """What might take the place of each of some errors, which only a joint fit can decide.

        That is its likeliest cause by now, each half of a cause that is a pair, and the probes that
        look the same in a full layer: before the layer or after it, or elsewhere in its orbit.
        """
        probes, paulis = terms.probes[held], packed.fingerprints(self._probes.paulis)
        best = _best(self._weighed_again(scores, terms, rates, held))
        yield from _listed(probes[best.z > 0], best.conditions[best.z > 0])
        for probe, first, second in _listed(probes, terms.causes[held]):
            yield from [(probe, first, first), (probe, second, second)]
            family = self.families[probe]
            alike = self.families == family if family >= 0 else paulis == paulis[probe]
            for other in np.flatnonzero(alike & self._can_strike).tolist():
                if np.isfinite(self.levels(np.array([other]), np.array([[first, second]]))).all():
                    yield other, first, second

    def _weighed_again(
        self, scores: Scores, terms: DeviceTerms, rates: np.ndarray, chosen: np.ndarray
    ) -> Iterator[Causes]:
        """The causes of some of the model's errors, each as if the model lacked it."""
        strikes = self._met[:, terms.causes[chosen] - self._conditions[0]].all(axis=2)
        return self._weighed(scores, terms.probes[chosen], strikes * rates[terms.parameter[chosen]])

    def _weighed(
        self, scores: Scores, probes: np.ndarray, taken_out: np.ndarray | None = None
    ) -> Iterator[Causes]:
        """The causes of some probes, group by group, with rates (layers, probes) taken out."""
        is_random = self._layers >= len(self._probes.kinds)
        for part in _groups(len(probes)):
            chosen = probes[part]
            counts = is_random[:, None] | (self.families[chosen] >= 0)
            u, i, v = (own[self._layers] * counts for own in scores.take(chosen))
            if taken_out is not None:
                u += i * taken_out[:, part]
            centred = Scores(u, i, v).centred(self._hosts[:, chosen])
            causes = tried_causes(centred, self._met, self._log_priors[:, chosen])
            yield causes._replace(conditions=causes.conditions + self._conditions[0])

    def _far_apart(self, errors: list[_Error]) -> list[_Error]:
        """Those of some errors that cannot be a shadow of an earlier one.

        An error also shows in the probes that are part of it. Those share two qubits with it, or
        one qubit and a condition. If they are errors in their own right, the next round finds them.
        """
        table = np.array(errors, np.intp).reshape(-1, 3)
        supports, families = self._probes.supports[table[:, 0]], self.families[table[:, 0]]
        is_open = np.ones(len(table), bool)
        for place in range(len(table)):
            if is_open[place]:
                shared = supports[:, supports[place]].sum(axis=1)
                same_cause = np.isin(table[:, 1:], table[place, 1:]).any(axis=1)
                same_family = (families >= 0) & (families == families[place])
                is_open[place + 1 :] &= ~((shared + same_cause > 1) | same_family)[place + 1 :]
        return [error for error, is_kept in zip(errors, is_open, strict=True) if is_kept]


def _listed(probes: np.ndarray, causes: np.ndarray) -> list[_Error]:
    return list(zip(probes.tolist(), *causes.T.tolist(), strict=True))


def _groups(count: int) -> list[slice]:
    """At least one, so that there is always something to concatenate."""
    return [slice(i, i + _PROBES_AT_ONCE) for i in range(0, max(count, 1), _PROBES_AT_ONCE)]


def _best(weighed: Iterator[Causes]) -> Causes:
    return Causes(*map(np.concatenate, zip(*(own.best() for own in weighed), strict=True)))
