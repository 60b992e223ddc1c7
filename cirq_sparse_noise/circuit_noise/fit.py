"""From a whole circuit's shots, and the errors found in each layer, to one consistent model."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.sparse as sparse

from cirq_sparse_noise._support.levels import SIGNIFICANT
from cirq_sparse_noise.analysis.fitting.all_layers import ConsistentFit
from cirq_sparse_noise.analysis.fitting.parity_equations import (
    Setting,
    equations,
    excess_variance,
    parities_of,
    singles,
)
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, SortedRecords
from cirq_sparse_noise.circuit_noise.candidates import (
    Candidates,
    both_ends,
    end_candidates,
    layer_candidates,
    only_reset,
)
from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.experiments.designs.pairings import couplers
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.experiments.trial import HELD_OUT, Trial
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.pauli import bitsets, packed
from cirq_sparse_noise.runs.record import Record

# An error bar from so many draws is itself good to 6%.
_DRAWS = 128

# Syndromes (k, detectors) of some errors, the parameter of each, and how often they may strike.
_Strikes = tuple[np.ndarray, np.ndarray, float]


@dataclasses.dataclass
class _Group:
    """Settings of one kind, and how much more they scatter than their weights allow."""

    layers: tuple[int, ...]
    settings: list[Setting]
    dispersion: float = 1.0

    def add_to(
        self, fit: ConsistentFit, rates: np.ndarray, rng: np.random.Generator, tangent: bool
    ) -> None:
        own, scatter = rates[fit.parameters(self.layers)], []
        excess = excess_variance(self.settings, own.clip(0))
        for setting in self.settings:
            found = equations(setting, own, excess, _DRAWS, rng, tangent=tangent)
            fit.add(self.layers, found.scaled(self.dispersion**-0.5))
            scatter += np.mean(found.noise**2, axis=0).tolist()
        self.dispersion = max(sum(scatter) / max(len(scatter), 1), 1)


def fit_model(
    setup: LayerSet,
    findings: Sequence[Findings],
    repeated: Sequence[Sequence[ExperimentShots]],
    trials: SortedRecords,
    report: Callable[[float], object],
) -> CircuitModel:
    """Fits every rate to the layers' repeats and the trials together, except the held-out ones.

    The first of two passes gives the second its weights and tangents. `report` is told what share
    of the work is done.
    """
    n, rng = len(setup.qubits), np.random.default_rng(0)
    ends = end_candidates(ExperimentShots.of(trials[setup.empty_trial], n))
    neighbours = _neighbours(setup)
    own = [
        layer_candidates(layer, found, neighbours, 2 * ends.guess[:n])
        for layer, found in zip(setup.layers, findings, strict=True)
    ]
    parts = [*own, *both_ends(ends)]
    centre, width, guess = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("centre", "width", "guess")
    )
    groups = list(_groups(setup, repeated, trials, own, ends))
    sizes = [len(part.centre) for part in own]
    rates = guess
    for tangent in (False, True):
        fit = ConsistentFit(sizes, 2 * len(ends.centre), _DRAWS)
        for done, group in enumerate(groups, 1):
            group.add_to(fit, rates, rng, tangent)
            report((tangent + done / len(groups)) / 2)
        rates, deviations = fit.unbounded(centre, width, rng)

    starts = np.cumsum([0, *(len(part.centre) for part in parts)])
    owners = np.concatenate([part.owners + starts[i] for i, part in enumerate(parts)])
    # A pool of faint errors stays only if its rate is significant.
    absent = (np.bincount(owners) > 1) & (rates < SIGNIFICANT * deviations.std(axis=0))
    width = np.where(absent, 1e-9 * width, width)
    rates, deviations = fit.unbounded(centre, width, rng)
    # The bound lifts every faint rate that noise took below zero, and over many such rates that
    # adds up to a bias. So their total in each layer keeps its unbounded value, which has none.
    for index, part in enumerate(own):
        span = slice(starts[index], starts[index + 1])
        fit.hold(index, part.faint, rates[span], deviations[:, span])
    rates = fit.bounded(centre, width)
    kept = ~absent[owners]
    return CircuitModel(
        qubits=setup.qubits,
        layers=setup.layers,
        codes=packed.unpack(np.vstack([part.paulis for part in parts])[kept], n),
        edges=np.array([np.count_nonzero(owners[kept] < start) for start in starts]),
        rates=rates[owners[kept]],
        deviations=deviations[:, owners[kept]].astype(np.float32),
    )


def _neighbours(setup: LayerSet) -> np.ndarray:
    """Positions (pairs, 2) of qubits that are side by side, or share a gate in some layer."""
    position = {qubit: i for i, qubit in enumerate(setup.qubits)}
    gates = (op.qubits for layer in setup.layers for op in layer.gates if len(op.qubits) == 2)
    pairs = {tuple(sorted(position[qubit] for qubit in pair)) for pair in gates}
    return np.array(sorted(pairs.union(couplers(setup.qubits, None))), np.intp).reshape(-1, 2)


def _groups(
    setup: LayerSet,
    repeated: Sequence[Sequence[ExperimentShots]],
    trials: SortedRecords,
    own: Sequence[Candidates],
    ends: Candidates,
) -> Iterator[_Group]:
    """The settings, by their kind and layers. The empty trial counts as of the first layer."""
    for index, candidates in enumerate(own):
        yield _Group(
            (index,), list(_repeat_settings(setup, repeated[index], index, candidates, ends))
        )
    by_kind = collections.defaultdict(list)
    for number, trial in enumerate(setup.trials):
        if trial.kind not in HELD_OUT:
            used = {index: own[index] for index in trial.layers or (0,)}
            for length, records in trials.get(number, {}).items():
                setting = _trial_setting(setup, trial, length, records, used, ends)
                by_kind[trial.kind, tuple(used)].append(setting)
    yield from (_Group(layers, settings) for (_, layers), settings in by_kind.items())


def _repeat_settings(
    setup: LayerSet,
    experiments: Sequence[ExperimentShots],
    index: int,
    own: Candidates,
    ends: Candidates,
) -> Iterator[Setting]:
    """The experiments in which a layer's errors were sought. They measure the orbits' totals."""
    cycle, n = setup.cycles[index], len(setup.qubits)
    wiped = only_reset(setup.layers[index], setup.qubits)
    lasting = ~packed.unpack(own.paulis, n)[:, wiped].any(axis=1)
    images, owners = cycle.images(own.paulis[lasting]), own.owners[lasting]
    for shots in experiments:
        generators = packed.pack(setup.designs[index].bases[shots.number].generators)
        strikes = [
            (packed.anticommutes(image, generators), owners, 1 / cycle.order) for image in images
        ]
        yield _setting(strikes, len(own.centre) + 2 * len(ends.centre), shots, shots.lengths)


def _trial_setting(
    setup: LayerSet,
    trial: Trial,
    length: int,
    records: list[Record],
    own: dict[int, Candidates],
    ends: Candidates,
) -> Setting:
    if trial.kind == "empty":
        # Pairs of bits cannot tell a flip of three qubits from flips of its pairs.
        codes = packed.unpack(ends.paulis, len(setup.qubits))
        wide = (tuple(np.flatnonzero(row).tolist()) for row in codes if row.sum() > 2)
        trial = dataclasses.replace(trial, detectors=(*trial.detectors, *wide))
    first, *between, last = packed.pack(trial.sensitivity(setup.layers, setup.qubits))
    *offsets, start = np.cumsum([0, *(len(part.centre) for part in own.values())]).tolist()
    owners = {i: offset + own[i].owners for i, offset in zip(own, offsets, strict=True)}
    count, times = len(ends.centre), length / max(len(between), 1)
    strikes = [
        (packed.anticommutes(ends.paulis, first), start + ends.owners, 1.0),
        (packed.anticommutes(ends.paulis, last), start + count + ends.owners, 1.0),
        *(
            (packed.anticommutes(own[i].paulis, seen), owners[i], times)
            for i, seen in zip(trial.layers, between, strict=True)
        ),
    ]
    # Each link costs the fit more than an equation of one layer, and pairs would add little.
    pairs = trial.kind != "linking"
    shots = ExperimentShots.of_detectors(records, trial.detectors)
    return _setting(strikes, start + 2 * count, shots, None, pairs=pairs)


def _setting(
    strikes: Sequence[_Strikes],
    size: int,
    shots: ExperimentShots,
    lengths: np.ndarray | None,
    *,
    pairs: bool = True,
) -> Setting:
    every = np.vstack([syndromes for syndromes, _, _ in strikes])
    owners = np.concatenate([owners for _, owners, _ in strikes])
    times = np.concatenate([np.full(len(owners), times) for _, owners, times in strikes])
    keys = packed.fingerprints(bitsets.pack_bits(every))
    _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
    syndromes = sparse.csr_array(every[first]).astype(float)
    bits = every.shape[1]
    parities = parities_of(syndromes) if pairs else singles(bits)
    return Setting(
        syndromes=syndromes,
        counts=sparse.csr_array((times, (rows, owners)), (len(first), size)),
        parities=parities,
        readings=[shots.repeats(place, parities[bits:]) for place in range(len(shots.lengths))],
        lengths=lengths,
    )
