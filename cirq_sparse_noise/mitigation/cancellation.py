"""Probabilistic error cancellation for the Pauli strings that share one readout.

An error of rate r is undone by inserting its Pauli with chance (1 - exp(-2r)) / 2, negating the
result if so, and scaling by exp(2r) (van den Berg, Minev, Kandala and Temme, arXiv:2201.09866).
Each string undoes only what can reach it, and an error that always flips it needs only the scale.

Circuits with nothing inserted are run apart from the rest. Their mean `raw` is the unmitigated
value, and the others estimate only the change from it:

    value = exact_scale * (raw + sampled_scale * chance of any insertion * mean(sign * (m - raw))),

which is unbiased because the signs, scaled, average to one.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.stages import NoisyCircuit, chances
from cirq_sparse_noise.circuits.cliffords import clifford_tables
from cirq_sparse_noise.circuits.merging import CLIFFORD_GATES, product
from cirq_sparse_noise.mitigation.light_cones import ALWAYS, SOMETIMES, LightCones

# The mean square over so many paths is good to some 20%, and so an error bar to 10%.
_PATHS = 64

# An overhead of 10^69 is refused as surely as a larger one, and cannot overflow.
_HOPELESS_RATE = 40


class Spread(NamedTuple):
    """An estimate of s strings: their means (s,), and deviations (rows, s) whose products
    with any weights (s,), squared and summed, give the variance of that weighted sum."""

    mean: np.ndarray
    deviations: np.ndarray


class Cancellation:
    """What to insert into one circuit, for some strings, and how to weigh the results.

    Args:
        noisy: The circuit and its errors, on the qubits that are to run.
        model: The model that those are from.
        strings: Codes (s, n), which agree wherever two of them are not I.

    Attributes:
        layered: The circuit, with the turn to the strings' axes merged into its last gates.
        supports: Bool (s, n), the bits whose parity is each string.
        scales: (s,), the factor exp(2 * the rates that reach it). Its square is the overhead.
        inserting: The chance that a circuit has anything inserted.
    """

    def __init__(self, noisy: NoisyCircuit, model: CircuitModel, strings: np.ndarray) -> None:
        (layered, noise), tables, self._model = noisy, clifford_tables(), model
        turns = tables.inverse[tables.prepare[strings.max(axis=0)]]
        last = tuple(
            product([op.gate, CLIFFORD_GATES[turn]]).on(*op.qubits)  # type: ignore[list-item]
            for op, turn in zip(layered.singles[-1], turns, strict=True)
        )
        self.layered = dataclasses.replace(layered, singles=(*layered.singles[:-1], last))
        self.supports = strings > 0
        self._cones = LightCones(self.layered, noise)
        rates = np.concatenate([stage.rates for stage in noise])
        reach = scipy.sparse.vstack(
            [
                scipy.sparse.csr_array(self._cones.reach(row)[None] * (rates > 0))
                for row in self.supports
            ]
        ).tocsc()
        sometimes = reach == SOMETIMES
        self._exact_scales = _scale((reach == ALWAYS) @ rates)
        self._sampled_scales = _scale(sometimes @ rates)
        self.scales = self._exact_scales * self._sampled_scales
        sampled = np.flatnonzero(sometimes.sum(axis=0))
        self._reach, self._chances = reach[:, sampled], chances(rates[sampled])
        starts = np.cumsum([0, *(len(stage.rates) for stage in noise)])
        self._stages = np.searchsorted(starts, sampled, side="right") - 1
        self._rows = sampled - starts[self._stages]
        # The chance that the first insertion is no later than each.
        self._first = -np.expm1(np.cumsum(np.log1p(-self._chances)))
        self.inserting = float(self._first[-1]) if len(sampled) else 0.0

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """The errors to insert into one circuit, by number, given that it has at least one."""
        first = int(np.searchsorted(self._first, rng.random() * self.inserting))
        later = rng.random(len(self._chances) - first - 1) < self._chances[first + 1 :]
        return np.append(first, first + 1 + np.flatnonzero(later))

    def described(self, inserted: np.ndarray) -> np.ndarray:
        """A row for each of some insertions: its stage, and then its Pauli's codes.

        It goes before that row of single-qubit gates. None is of the readout, whose errors always
        flip a string or never do.
        """
        places = zip(self._stages[inserted], self._rows[inserted], strict=True)
        return np.array([[stage, *self._cones.paulis[stage][row]] for stage, row in places], int)

    def parities(self, bits: np.ndarray) -> np.ndarray:
        """The mean (s,) of each string, over shots (repetitions, n)."""
        return 1 - 2 * (bits.astype(np.float32) @ self.supports.T % 2).mean(axis=0, dtype=float)

    def estimate(
        self, insertions: Sequence[np.ndarray], means: np.ndarray, repetitions: int
    ) -> tuple[Spread, Spread]:
        """Raw and mitigated values, from each circuit's insertions and means (circuits, s)."""
        plain = np.array([not len(inserted) for inserted in insertions])
        raw = _spread(means[plain], np.full(means.shape[1], 2 / repetitions))
        if not self.inserting:
            return raw, Spread(self.scales * raw.mean, self.scales * raw.deviations)
        met = [self._reach[:, inserted].toarray() for inserted in insertions if len(inserted)]
        signs, flips = (
            np.array([1 - 2 * ((reach == kind).sum(axis=1) % 2) for reach in met])
            for kind in (SOMETIMES, ALWAYS)
        )
        weight = self._sampled_scales * self.inserting
        changes = weight * signs * (flips * means[~plain] - raw.mean)
        change = _spread(changes, 2 * weight * np.abs(raw.mean) * (self._sampled_scales > 1))
        through_raw = (1 - weight * signs.mean(axis=0)) * raw.deviations
        deviations = np.vstack([through_raw, change.deviations])
        return raw, Spread(
            self._exact_scales * (raw.mean + change.mean), self._exact_scales * deviations
        )

    def expected_variances(self, repetitions: int) -> np.ndarray:
        """The variance (2, s) to expect from one plain circuit, and from one with insertions.

        An insertion that reaches a string is taken to change it by 1: some flip it, some do not.
        """
        weight = self._sampled_scales * self.inserting
        # Of the circuits with an insertion, about this share has one in a string's own cone.
        reached = np.minimum((1 - self._sampled_scales**-0.5) / (self.inserting or 1), 1)
        # Weighted, the signs of the circuits with insertions fall short of one by this.
        plain = self._sampled_scales * (1 - self.inserting)
        variances = [plain**2 / repetitions, weight**2 * (reached + 1 / repetitions)]
        return self._exact_scales**2 * np.array(variances)

    def model_errors(
        self, values: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """How the model's error of estimation moves the strings, whose values (s,) are given.

        Each path is scaled by a factor of its own. What the factors share scales the whole value.
        The rest counts once as if every path had its own sign, and once as if the value were all
        in one path, which errs on the safe side. A Clifford circuit has one path, and no rest.

        Returns:
            Draws (s, draws) of the shared error, and the variance (s,) of the rest.
        """
        shared, rest = [], []
        deviations = self._model.deviations.T.astype(np.float32, copy=False)
        for support, value in zip(self.supports, values, strict=True):
            met, adding = self._cones.paths(support, _PATHS, len(deviations), rng)
            errors = 2 * met @ deviations
            shared.append(value * errors.mean(axis=0))
            rest.append(min(adding + value**2, 1) * errors.var(axis=0, ddof=1).mean())
        return np.array(shared, float), np.array(rest, float)


def _scale(rates: np.ndarray) -> np.ndarray:
    return np.exp(2 * np.minimum(rates, _HOPELESS_RATE))


def _spread(samples: np.ndarray, events: np.ndarray) -> Spread:
    """Samples (circuits, s) that one rare event would move by `events` (s,). One such counts
    towards the variance, which would otherwise be zero whenever none happened to be seen."""
    mean, count = samples.mean(axis=0), len(samples)
    seen = (samples - mean) / np.sqrt(count * (count - 1))
    return Spread(mean, np.vstack([seen, np.diag(events / count)]))
