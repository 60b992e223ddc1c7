"""From a device's shots, and the errors found in its full layers, to one model.

The equations are those of a circuit's fit (`circuit_noise.fit`). Only the unknowns differ: one rate
now serves every layer that meets its conditions. Starting from the errors of each operation alone,
these steps repeat until nothing new is proposed:

1. Fit all the rates at once, and drop the crosstalk that is not significant.
2. Score every probe in every layer, against what that fit leaves unexplained.
3. Add the likeliest probes and causes (`crosstalk`).
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sparse

from cirq_sparse_noise._support.levels import SIGNIFICANT
from cirq_sparse_noise.analysis.fitting import tracing
from cirq_sparse_noise.analysis.fitting.all_layers import PINNED, AllLayersFit
from cirq_sparse_noise.analysis.fitting.parity_equations import excess_variance, scores
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, SortedRecords
from cirq_sparse_noise.circuit_noise.candidates import (
    Candidates,
    layer_candidates,
    preparation_and_readout,
    spam_candidates,
)
from cirq_sparse_noise.circuit_noise.fit import DRAWS, add_group
from cirq_sparse_noise.circuit_noise.settings import SettingGroup, setting_groups
from cirq_sparse_noise.circuits.device_operations import GATES, PREPARATION, READOUT
from cirq_sparse_noise.device_noise.crosstalk import Tracer
from cirq_sparse_noise.device_noise.model import DeviceModel, Source
from cirq_sparse_noise.device_noise.probes import Probes
from cirq_sparse_noise.device_noise.terms import DeviceTerms, local_terms
from cirq_sparse_noise.experiments.device_set import DeviceSet
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.pauli import packed

# The first round finds most errors, and the next ones those that they hid. What is left after so
# many is for the self-check to judge.
_MOST_ROUNDS = 6


def fit_device(
    setup: DeviceSet,
    findings: Sequence[Findings],
    repeated: Sequence[Sequence[ExperimentShots]],
    trials: SortedRecords,
    report: Callable[[float], object],
) -> DeviceModel:
    """Fits every rate, and traces the crosstalk. The arguments are those of `fit_model`."""
    operations, n = setup.operations, len(setup.qubits)
    spam = spam_candidates(ExperimentShots.of(trials[setup.empty_trial], n))
    probes = Probes.of(operations, setup.layers, findings)
    candidates = [
        layer_candidates(layer, found, operations.couplers, spam_flips=2 * spam.guess[:n])
        for layer, found in zip(setup.layers, findings, strict=True)
    ]
    groups = setting_groups(
        setup, repeated, trials, lambda i: probes.errors_in(setup.trial_layers[i], i), spam
    )
    met = np.array([operations.met_by(operations.running(x)) for x in setup.trial_layers])
    fit = _Fit(groups, probes, met, local_terms(probes, setup.layers, candidates), spam)
    for done in range(1, _MOST_ROUNDS + 1):
        # The first fit is weighted by guesses, so there is always a second.
        if not fit.refit() and done > 2:
            break
        new = fit.proposed()
        report(1 - 0.6**done)
        if done == _MOST_ROUNDS or (done > 1 and not new.size):
            break
        fit.add(new)
    return fit.model(setup)


class _Fit:
    """The state of the search. Its rates are those of the terms, then preparation's and readout's.

    Args:
        groups: The settings, with a column for each probe in each of their layers, and for SPAM.
        probes: The device's.
        met: Bool (layers, conditions), for all the run's layers.
        terms: The errors to start from.
        spam: The candidates for preparation, which are also those for readout.
    """

    def __init__(
        self,
        groups: Sequence[SettingGroup],
        probes: Probes,
        met: np.ndarray,
        terms: DeviceTerms,
        spam: Candidates,
    ) -> None:
        self._groups, self._probes, self._met, self._terms = groups, probes, met, terms
        self._spam = Candidates.joined(preparation_and_readout(spam))
        self._tracers = [Tracer(probes, kind, met) for kind in np.unique(probes.kinds).tolist()]
        self._rates = np.append(terms.parameters.guess, self._spam.guess)
        self._dispersions, self._rng = np.ones(len(groups)), np.random.default_rng(0)
        self._held: set[int] = set()  # The parameters that the last fit kept, if there was one.

    def add(self, new: DeviceTerms) -> None:
        """Takes more errors into the next fit."""
        self._rates = np.insert(self._rates, self._terms.size, new.parameters.guess)
        self._terms = DeviceTerms.joined([self._terms, new])

    def refit(self) -> bool:
        """Fits the rates without their bound, with the weights that the last ones imply.

        Returns:
            Whether it holds other errors than the last fit did.
        """
        self._normal = AllLayersFit([self._terms.size], self._spam.size, DRAWS)
        for i, group in enumerate(self._groups):
            columns = self._columns(group)
            settings = [dataclasses.replace(s, counts=s.counts @ columns) for s in group.settings]
            self._dispersions[i] = add_group(
                self._normal,
                SettingGroup((0,), settings),
                self._rates,
                self._dispersions[i],
                self._rng,
                tangent=bool(self._held),
            )
        parameters = self._terms.parameters
        self._mean = np.append(parameters.prior_mean, self._spam.prior_mean)
        width = np.append(parameters.prior_width, self._spam.prior_width)
        self._absent = self._insignificant(width)
        self._width = np.where(self._absent, PINNED, 1) * width
        self._rates, self._deviations = self._normal.unbounded(self._mean, self._width, self._rng)
        self._rates[self._absent] = 0
        held = set(np.flatnonzero(~self._absent[: self._terms.size]).tolist())
        has_changed, self._held = held != self._held, held
        return has_changed

    def proposed(self) -> DeviceTerms:
        """The errors that would best explain what the last fit does not."""
        self._scores = tracing.Scores(*np.zeros((3, len(self._met), len(self._probes))))
        for group, dispersion in zip(self._groups, self._dispersions, strict=True):
            if len(group.layers) == 1:
                rates = self._columns(group) @ self._rates
                excess = excess_variance(group.settings, rates.clip(0))
                for setting in group.settings:
                    own = scores(setting, rates, excess, self._rng)[:, : len(self._probes)]
                    for total, part, power in zip(self._scores, own, (1, 1, 2), strict=True):
                        total[group.layers[0]] += part / dispersion**power
        return DeviceTerms.joined(
            [tracer.proposed(self._scores, self._terms, self._rates) for tracer in self._tracers]
        )

    def model(self, setup: DeviceSet) -> DeviceModel:
        """The last fit with no rate below zero, as `circuit_noise.fit` bounds it."""
        terms, spam, sums = self._terms, self._spam, self._terms.parameters.sums
        confidence, spreads = np.ones(len(terms.probes)), np.zeros(len(terms.probes))
        pools = np.flatnonzero(
            (terms.parameters.sources == Source.POOLED) & ~self._absent[: terms.size]
        )
        for tracer in self._tracers:
            confidence[tracer.owned(terms)] = tracer.confidence(self._scores, terms, self._rates)
            spreads += tracer.spreads(self._scores, terms, pools)
        rates, deviations = self._rates[: terms.size], self._deviations[:, : terms.size]
        for label in np.unique(sums[sums >= 0]):
            self._normal.hold_sum(0, 1.0 * (sums == label), rates, deviations)
        rates = self._normal.bounded(self._mean, self._width)

        kept, count = ~self._absent[terms.parameter], len(spam.paulis)
        probes = terms.probes[kept]
        parameters = np.append(terms.parameter[kept], terms.size + spam.parameters)
        of_spam = np.repeat([[PREPARATION] * 2, [READOUT] * 2], count // 2, axis=0)
        # The errors of a pool are not quite alike, so each gets a doubt of its own.
        deviations, uneven = self._deviations[:, parameters], np.flatnonzero(spreads[kept])
        deviations[:, uneven] += spreads[kept][uneven] * self._rng.normal(size=(DRAWS, len(uneven)))
        return DeviceModel(
            qubits=setup.qubits,
            layers=setup.layers,
            codes=packed.unpack(
                np.vstack([self._probes.paulis[probes], spam.paulis]), len(setup.qubits)
            ),
            rates=rates[parameters],
            deviations=deviations.astype(np.float32),
            tagged_readout=setup.readout,
            operations=setup.operations,
            causes=np.vstack([terms.causes[kept], of_spam]),
            is_early=np.append(self._probes.is_early[probes], np.zeros(count, bool)),
            sources=np.append(terms.sources[kept], np.full(count, Source.SPAM)),
            confidence=np.append(confidence[kept].clip(0, 1), np.ones(count)),
            floor=self._tracers[GATES].floor(self._scores),
        )

    def _columns(self, group: SettingGroup) -> sparse.csr_array:
        """Takes the fit's rates to those of a group's own columns."""
        striking = [self._terms.striking(self._met[i], len(self._probes)) for i in group.layers]
        return sparse.block_diag(
            [sparse.vstack(striking), sparse.eye_array(self._spam.size)], "csr"
        )

    def _insignificant(self, width: np.ndarray) -> np.ndarray:
        """Bool (parameters,): the pools and the traced errors that the data do not call for."""
        terms = self._terms
        levels, families = np.full(terms.size, SIGNIFICANT**2 / 2), np.full(terms.size, -1)
        for kind, tracer in enumerate(self._tracers):
            owned = tracer.owned(terms)
            probes, own = terms.probes[owned], terms.parameter[owned]
            levels[own] = tracer.levels(probes, terms.causes[owned])
            family = tracer.families[probes]
            families[own] = np.where(family < 0, -1, family * len(self._tracers) + kind)
        doubtful = np.flatnonzero(np.isin(terms.parameters.sources, (Source.TRACED, Source.POOLED)))
        rates, deviations = self._normal.unbounded(self._mean, width, self._rng)
        # The weights give the correlations, and the spread between twirls may widen each error bar.
        covariance = self._normal.covariance(width, doubtful)
        scales = np.sqrt(
            np.maximum(np.mean(deviations[:, doubtful] ** 2, axis=0) / np.diag(covariance), 1)
        )
        absent = np.zeros(len(rates), bool)
        absent[doubtful] = tracing.pruned(
            rates[doubtful],
            covariance * np.outer(scales, scales),
            levels[doubtful],
            families[doubtful],
        )
        return absent
