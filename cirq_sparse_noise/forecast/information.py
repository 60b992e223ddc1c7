"""The Fisher information that a planned run would give about the rates.

The fit turns each circuit's shots into equations A x ≈ y for the rates x, with independent errors
of unit variance (`analysis.fitting.parity_equations`). A depends only on the circuit, its number of
shots and the true rates, so it is known before the run. The information is the sum of all the AᵀA.

Without crosstalk an equation holds the errors of only a few qubits, so the sum is a sparse matrix.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.sparse as sparse

from cirq_sparse_noise.analysis.fitting.parity_equations import Setting, equations
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, sort_records
from cirq_sparse_noise.analysis.shots.repeats import Repeats
from cirq_sparse_noise.circuit_noise.settings import LayerErrors, SettingGroup, setting_groups
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.forecast.unknowns import Unknowns
from cirq_sparse_noise.runs.planning.plan import PartPlan, Stage
from cirq_sparse_noise.runs.record import Record


def information(setup: LayerSet, plans: Sequence[PartPlan], unknowns: Unknowns) -> sparse.csc_array:
    """(p, p), for a run with a plan for each layer, of one stage, and then one for its trials."""

    @functools.cache
    def places(index: int) -> np.ndarray:
        return unknowns.in_layer(setup.trial_layers[index])

    def errors_of(index: int) -> LayerErrors:
        count = len(places(index))
        return LayerErrors(unknowns.paulis[places(index)], np.arange(count), np.ones(count, bool))

    spam = unknowns.rates[unknowns.of_spam].sum(axis=0).mean()
    blocks, rng = [], np.random.default_rng(0)
    for group, stage in _groups(setup, plans, functools.cache(errors_of), unknowns):
        columns = np.concatenate([*map(places, group.layers), *unknowns.of_spam])
        rates = unknowns.rates[columns]
        for setting in group.settings:
            expected = _with_expected_shots(setting, stage, rates, spam)
            own = equations(expected, rates, excess=0.0, draws=0, rng=rng, tangent=False)
            rows, held = np.nonzero(own.matrix)
            entries = own.matrix[rows, held], (rows, columns[own.columns[held]])
            blocks.append(sparse.csr_array(entries, (len(own.matrix), len(unknowns.rates))))
    matrix = sparse.vstack(blocks, "csr")
    return (matrix.T @ matrix).tocsc()


def _groups(
    setup: LayerSet,
    plans: Sequence[PartPlan],
    errors_of: Callable[[int], LayerErrors],
    unknowns: Unknowns,
) -> Iterator[tuple[SettingGroup, Stage]]:
    """The fit's settings, made from blank shots, each group with a stage that has its real ones."""
    n, (*layers, trials) = len(setup.qubits), plans
    stages = [plan.stages[0] for plan in layers]
    repeated = [
        [ExperimentShots.of(own, n) for own in sort_records(_blank(stage, n)).values()]
        for stage in stages
    ]
    yield from zip(
        setting_groups(setup, repeated, {}, errors_of, unknowns.spam), stages, strict=True
    )

    alike = collections.defaultdict(list)
    for stage in trials.stages:
        alike[stage.sequences, stage.repetitions].append(stage)
    for own in alike.values():
        bits = (setup.trials[s.experiments[0]].bit_count(setup.trial_layers) for s in own)
        records = sort_records(record for some in map(_blank, own, bits) for record in some)
        groups = setting_groups(setup, [()] * len(layers), records, errors_of, unknowns.spam)
        yield from ((group, own[0]) for group in groups)


def _blank(stage: Stage, bits: int) -> list[Record]:
    """One shot without a flip, for each experiment and length."""
    shot = np.zeros((1, -(-bits // 8)), np.uint8)
    return [Record(e, m, 0, False, shot) for e in stage.experiments for m in stage.lengths]


def _with_expected_shots(setting: Setting, stage: Stage, rates: np.ndarray, spam: float) -> Setting:
    """The setting with a stage's shots, as two repeats that show just the expected polarizations.

    Only those of single bits enter the weights, so a pair's is left as the product of its bits'.

    Args:
        setting: With any shots.
        stage: Whose shots it is to have.
        rates: (parameters,), the setting's own.
        spam: A bit's rate of flips in preparation and readout, where those are not parameters.
    """
    in_a_cycle, two = setting.counts @ rates @ setting.syndromes, np.ones(2)
    repeats = []
    for cycles, repetitions in zip(setting.cycles, stage.repetitions, strict=True):
        of_bits = np.exp(-2 * (cycles * in_a_cycle + spam * (setting.lengths is not None)))
        polarizations = np.append(of_bits, of_bits[setting.pairs].prod(axis=1))
        circuits = two * stage.sequences / 2
        repeats.append(Repeats(np.outer(two, polarizations), circuits * repetitions, circuits))
    return dataclasses.replace(setting, repeats=repeats)
