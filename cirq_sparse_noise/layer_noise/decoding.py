"""From a dataset to findings: choosing the qubits, decoding them, and checking the assumptions."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from concurrent.futures import Executor

import cirq
import numpy as np

from cirq_sparse_noise._support.levels import FALSE_SHARE
from cirq_sparse_noise._support.threads import one_thread
from cirq_sparse_noise.analysis.diagnostics import checks
from cirq_sparse_noise.analysis.diagnostics.rotations.study import RotationStudy
from cirq_sparse_noise.analysis.diagnostics.signal import signal_of
from cirq_sparse_noise.analysis.fitting.probe import Probe
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, restrict, sort_shots
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.layer_noise import warning_texts
from cirq_sparse_noise.layer_noise.diagnosis import with_causes
from cirq_sparse_noise.layer_noise.findings import Findings, FitTest, from_shots
from cirq_sparse_noise.layer_noise.joint_decoding import decode_jointly
from cirq_sparse_noise.layer_noise.orbit_terms import gathered
from cirq_sparse_noise.layer_noise.route import choose_route
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms
from cirq_sparse_noise.runs.dataset import Dataset

# The joint fit holds a square matrix over its terms, of which each qubit brings five or more.
MAX_QUBITS = 2000


@dataclasses.dataclass(frozen=True)
class LayerShots:
    """A dataset's shots, ready to be decoded on some of its qubits.

    Attributes:
        dataset: The run.
        qubits: Those that were asked for.
        alive: (qubits,) bool, those that have signal, as have all that the cycle joins them to.
        corrected: The experiments on the qubits that are alive, corrected for stray rotations.
        as_sorted: Every usable experiment on all the dataset's qubits, before rotations are sought.
        study: The fit of those rotations.
        dead: The qubits without signal even at the shortest length.
        faded: The other qubits that have too little.
        warnings: Of the qubits and experiments that are left out.
    """

    dataset: Dataset
    qubits: tuple[cirq.Qid, ...]
    alive: np.ndarray
    corrected: list[ExperimentShots]
    as_sorted: list[ExperimentShots]
    study: RotationStudy
    dead: tuple[cirq.Qid, ...]
    faded: tuple[cirq.Qid, ...]
    warnings: tuple[str, ...]


@one_thread()
def decode_shots(
    dataset: Dataset, qubits: tuple[cirq.Qid, ...], form: str, executor: Executor | None
) -> tuple[Findings, Probe, np.ndarray]:
    """The findings on some of a dataset's qubits, a probe, and which of them the probe knows."""
    return decode_layer(layer_shots(dataset, qubits), form, executor)


def layer_shots(dataset: Dataset, qubits: tuple[cirq.Qid, ...]) -> LayerShots:
    """Sorts the shots, leaves out the qubits without signal, and takes out stray rotations."""
    experiments = usable_experiments(dataset)
    index = {qubit: i for i, qubit in enumerate(dataset.qubits)}
    columns = np.array([index[qubit] for qubit in qubits])
    signal = signal_of(dataset.design, experiments)
    dead = [qubit for qubit in qubits if signal.dead[index[qubit]]]
    joined = dataset._cycle.joined_to(dead)
    faded = [qubit for qubit in qubits if signal.faded[index[qubit]] and qubit not in joined]
    lost = dataset._cycle.joined_to(dead + faded)
    alive = np.array([qubit not in lost for qubit in qubits])
    shortfall = signal.shortfall[[index[qubit] for qubit in faded]].max(initial=0)
    remedy = warning_texts.more_signal(
        dataset.lengths, dataset._cycle.order, shortfall, dataset.shots
    )
    if 2 * (len(dead) + len(faded)) > len(qubits) or not alive.any():
        raise ValueError(
            f"The signal is gone: {len(dead) + len(faded)} of {len(qubits)} qubits give little but "
            f"random outcomes, so no noise can be learned. {remedy}"
        )
    seen = restrict(dataset, experiments, columns[alive])
    if not seen:
        raise ValueError(
            "Every basis of this design entangles these qubits with others, so they cannot be "
            "decoded alone. Decode all the qubits and take estimate.marginal(qubits)."
        )
    notes = warning_texts.of_dead_qubits(dead, [q for q in qubits if q in joined and q not in dead])
    partners = [q for q in qubits if q in lost and q not in joined and q not in faded]
    notes += warning_texts.of_faded_qubits(faded, partners, remedy)
    notes += warning_texts.of_missing_experiments(len(experiments), len(dataset.design))
    study = RotationStudy(dataset, seen)
    return LayerShots(
        dataset=dataset,
        qubits=qubits,
        alive=alive,
        corrected=study.corrected(),
        as_sorted=experiments,
        study=study,
        dead=tuple(dead),
        faded=tuple(faded),
        warnings=tuple(notes),
    )


def decode_layer(
    shots: LayerShots, form: str, executor: Executor | None
) -> tuple[Findings, Probe, np.ndarray]:
    """As `decode_shots`, from shots that are ready."""
    dataset, experiments = shots.dataset, shots.corrected
    cycle = dataset._cycle.within(list(itertools.compress(shots.qubits, shots.alive)))
    places = {experiment.number: place for place, experiment in enumerate(experiments)}
    families = [[places[e] for e in family if e in places] for family in dataset.design._families]
    source, route = choose_route(experiments, form, executor)
    findings, probe, spread = decode_jointly(
        source, route, cycle, [f for f in families if f], form, dataset.shots
    )

    findings = with_checks(findings, experiments, spread)
    findings = _widened(findings, dataset._cycle.within(shots.qubits), shots.alive)
    findings = dataclasses.replace(
        findings,
        complete=findings.complete and not shots.warnings,
        warnings=(*shots.warnings, *findings.warnings),
        dead_qubits=shots.dead,
        faded_qubits=shots.faded,
        curves=_decay_curves(shots),
    )
    return with_causes(findings, dataset, shots.as_sorted, shots.study), probe, shots.alive


def _decay_curves(shots: LayerShots) -> checks.Curves:
    """The decays that the rates were fitted to, beside those of the qubits that were left out."""
    index = {qubit: i for i, qubit in enumerate(shots.dataset.qubits)}
    columns = np.array([index[qubit] for qubit in shots.qubits])
    flips = {experiment.number: experiment.flips for experiment in shots.corrected}
    return checks.decay_curves(
        [
            dataclasses.replace(each, columns=columns, flips=flips.get(each.number, each.flips))
            for each in shots.as_sorted
        ]
    )


def usable_experiments(dataset: Dataset) -> list[ExperimentShots]:
    """The experiments with two lengths or more. Raises ValueError if there are none."""
    if experiments := sort_shots(dataset):
        return experiments
    raise ValueError(
        f"This run is too unfinished to decode: its {dataset.shots:,} shots give no experiment "
        "two lengths beyond the pilot. Resume it by repeating the call with the same save_to."
    )


def with_checks(
    findings: Findings,
    experiments: Sequence[ExperimentShots],
    spread: tuple[float, float] = (1.0, 0.0),
) -> Findings:
    """The findings with the fit test and its warnings, for experiments on the same qubits."""
    exponential, steady = checks.check_exponential(experiments), checks.check_steady(experiments)
    test = FitTest(
        exponential and exponential.p_value, steady and steady.p_value, findings.fit_test.residual
    )
    test = from_shots(test)
    sequences = int(np.median([len(shots.records[-1]) for shots in experiments]))
    notes = warning_texts.of_fit(test, exponential, steady, findings.qubits)
    if steady is None or steady.p_value > FALSE_SHARE:  # Drift spreads the sequences too.
        notes += warning_texts.of_spread(*spread, sequences)
    if checks.nothing_decays(experiments):
        notes += warning_texts.of_no_decay()
    return dataclasses.replace(findings, fit_test=test, warnings=(*findings.warnings, *notes))


def _widened(findings: Findings, cycle: Cycle, alive: np.ndarray) -> Findings:
    """The findings with the identity on the qubits that were left out."""
    if alive.all():
        return findings

    def widen(rows: Terms) -> Terms:
        codes = np.zeros((len(rows.rates), len(alive)), np.uint8)
        codes[:, alive] = packed.unpack(rows.paulis, int(alive.sum()))
        return gathered(packed.pack(codes), rows.rates, rows.stderrs**2, cycle).largest_first()

    rows, terms = widen(findings.rows), widen(findings.terms)
    return dataclasses.replace(findings, cycle=cycle, rows=rows, terms=terms)


def check_width(n: int) -> None:
    """Refuses more qubits than can be decoded together."""
    if n > MAX_QUBITS:
        raise ValueError(
            f"{n:,} qubits would need about {40 * (5 * n) ** 2 / 2**30:.0f} GiB to decode, and "
            f"the limit is {MAX_QUBITS:,} qubits. Use collect, then decode(dataset, qubits=...) "
            "on parts of the chip."
        )
