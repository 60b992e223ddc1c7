"""Which candidate errors flip which bits, in each circuit that a whole circuit's fit uses.

An error flips a bit if it anticommutes with what that bit measures, followed back through the
circuit to where the error strikes. The set of bits that it flips is its syndrome. A `Setting` pairs
the syndromes of one circuit with that circuit's measured polarizations.

A setting's parameters are those of its layers, in order, then those of preparation and of readout.
"""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from cirq_sparse_noise.analysis.fitting.parity_equations import Setting, pairs_flipped_together
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, SortedRecords
from cirq_sparse_noise.circuit_noise.candidates import Candidates, only_reset
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.experiments.trial import HELD_OUT, Trial
from cirq_sparse_noise.pauli import bitsets, packed
from cirq_sparse_noise.runs.record import Record


class SettingGroup(NamedTuple):
    """Settings of one kind on the same layers, whose circuits are taken to scatter alike."""

    layers: tuple[int, ...]
    settings: list[Setting]


class LayerErrors(NamedTuple):
    """The k errors that may strike after one layer.

    Attributes:
        paulis: Packed (k, 2 * words).
        parameters: (k,), the parameter that is each one's rate, counted from 0.
        paired: (k,) bool: whether the pairs of bits that it flips get equations.
    """

    paulis: np.ndarray
    parameters: np.ndarray
    paired: np.ndarray

    @classmethod
    def of(cls, errors: Candidates) -> LayerErrors:
        """Some candidates, all with their pairs."""
        return cls(errors.paulis, errors.parameters, np.ones(len(errors.paulis), bool))

    @property
    def size(self) -> int:
        """The number of parameters."""
        return int(self.parameters.max()) + 1


class _Location(NamedTuple):
    """The errors that can strike at one place in a circuit.

    Attributes:
        syndromes: (errors, bits), the bits that each flips from there.
        parameters: (errors,), the setting's parameter that is each one's rate.
        times: How often the circuit, or one of its cycles, passes that place.
        paired: (errors,), as in `LayerErrors`.
    """

    syndromes: np.ndarray
    parameters: np.ndarray
    times: float
    paired: np.ndarray


def setting_groups(
    setup: LayerSet,
    repeated: Sequence[Sequence[ExperimentShots]],
    trials: SortedRecords,
    errors_of: Callable[[int], LayerErrors],
    spam: Candidates,
) -> list[SettingGroup]:
    """Every setting that is fitted: each layer's repeats, and the trials that are not held out.

    Args:
        setup: The run's layers and circuits.
        repeated: For each layer, the corrected experiments that repeat it.
        trials: The records of the trials.
        errors_of: Gives the candidate errors of a layer, from its place in `setup.trial_layers`.
        spam: Those of preparation, which are also those of readout.
    """
    groups = [
        SettingGroup(
            (index,), _repeat_settings(setup, index, repeated[index], errors_of(index), spam)
        )
        for index in range(len(setup.layers))
    ]
    by_kind = collections.defaultdict(list)
    for number, trial in enumerate(setup.trials):
        if trial.kind not in HELD_OUT and number in trials:
            # Equations are filed under a layer, so the trial without any counts as of the first.
            used = {index: errors_of(index) for index in dict.fromkeys(trial.layers or (0,))}
            for length, records in trials[number].items():
                setting = _trial_setting(setup, trial, length, records, used, spam)
                by_kind[trial.kind, tuple(used)].append(setting)
    return groups + [SettingGroup(indices, own) for (_, indices), own in by_kind.items()]


def _repeat_settings(
    setup: LayerSet,
    index: int,
    experiments: Sequence[ExperimentShots],
    layer: LayerErrors,
    spam: Candidates,
) -> list[Setting]:
    """The experiments in which a layer's errors were sought. They measure the orbits' totals.

    The cycles that follow an error carry it round its orbit, so it acts as each member equally
    often. A flip of a qubit that is only reset is wiped out by the next reset, and never shows.
    """
    cycle, wiped = setup.cycles[index], only_reset(setup.layers[index], setup.qubits)
    codes = packed.unpack(layer.paulis, len(setup.qubits))
    codes[:, wiped] = 0
    orbits, settings = cycle.images(packed.pack(codes)), []
    for shots in experiments:
        measured = packed.pack(setup.designs[index].bases[shots.number].generators)
        locations = [
            _Location(
                packed.anticommutes(members, measured),
                layer.parameters,
                1 / cycle.order,
                layer.paired,
            )
            for members in orbits
        ]
        settings.append(_setting(locations, layer.size + 2 * spam.size, shots, shots.lengths))
    return settings


def _trial_setting(
    setup: LayerSet,
    trial: Trial,
    length: int,
    records: list[Record],
    layers: Mapping[int, LayerErrors],
    spam: Candidates,
) -> Setting:
    """One trial at one length. Its bits are its detectors, and SPAM is among its parameters."""
    if trial.kind == "empty":
        # Pairs of bits cannot tell a flip of three qubits from flips of its pairs.
        codes = packed.unpack(spam.paulis, len(setup.qubits))
        wide = (tuple(np.flatnonzero(row).tolist()) for row in codes if row.sum() > 2)
        trial = dataclasses.replace(trial, detectors=(*trial.detectors, *wide))
    # What the detectors measure, followed back to preparation, to after each layer, and to readout.
    at_start, *after_layers, at_end = packed.pack(
        trial.sensitivity(setup.trial_layers, setup.qubits)
    )

    *starts, preparation = np.cumsum([0, *(layer.size for layer in layers.values())]).tolist()
    readout, start_of = preparation + spam.size, dict(zip(layers, starts, strict=True))

    def location(errors: LayerErrors, measured: np.ndarray, start: int, times: float) -> _Location:
        syndromes = packed.anticommutes(errors.paulis, measured)
        return _Location(syndromes, start + errors.parameters, times, errors.paired)

    flips = LayerErrors.of(spam)
    locations = [location(flips, at_start, preparation, 1), location(flips, at_end, readout, 1)]
    # A periodic trial lists one period of its layers, and repeats that to make up its length.
    for index, measured in zip(trial.layers, after_layers, strict=True):
        periods = length / len(trial.layers)
        locations.append(location(layers[index], measured, start_of[index], periods))
    shots = ExperimentShots.of_detectors(records, trial.detectors)
    pairs = None
    if trial.kind == "linking":
        # Each link costs the fit more than an equation of one layer, and pairs would add little.
        pairs = np.zeros((0, 2), np.intp)
    elif trial.kind == "random":
        # These are many. An error's own qubits give a quarter of its pairs, and most of its signal.
        (errors,) = layers.values()
        supports = packed.unpack(errors.paulis[errors.paired], len(setup.qubits)) > 0
        pairs = pairs_flipped_together(sparse.csr_array(supports))
    return _setting(locations, readout + spam.size, shots, None, pairs)


def _setting(
    locations: Sequence[_Location],
    parameters: int,
    shots: ExperimentShots,
    lengths: np.ndarray | None,
    pairs: np.ndarray | None = None,
) -> Setting:
    """Gathers the errors that share a syndrome, and measures the parities that they flip.

    Those are each bit, and the `pairs` (k, 2). By default these are pairs that an error flips.
    """
    every = np.vstack([place.syndromes for place in locations])
    columns = np.concatenate([place.parameters for place in locations])
    times = np.concatenate([np.full(len(p.parameters), p.times, float) for p in locations])
    keys = packed.fingerprints(bitsets.pack_bits(every))
    _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
    syndromes = sparse.csr_array(every[first]).astype(float)
    if pairs is None:
        is_paired = np.concatenate([place.paired for place in locations])
        pairs = pairs_flipped_together(syndromes[np.unique(rows[is_paired])])
    return Setting(
        syndromes=syndromes,
        counts=sparse.csr_array((times, (rows, columns)), (len(first), parameters)),
        pairs=pairs,
        repeats=[shots.repeats(place, pairs) for place in range(len(shots.lengths))],
        lengths=lengths,
    )
