"""From a dataset to findings: choosing the qubits and the route, and checking the assumptions."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from concurrent.futures import Executor

import cirq
import numpy as np

from cirq_sparse_noise._support.threads import one_thread
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.estimate import cautions
from cirq_sparse_noise.estimate.findings import FIT_TEST_LEVEL, Findings, FitTest
from cirq_sparse_noise.estimate.totals import gathered
from cirq_sparse_noise.learning.accounting import decode_jointly, products_are_missing, with_warning
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms
from cirq_sparse_noise.rates import checks
from cirq_sparse_noise.rates.bins import SyndromeRates
from cirq_sparse_noise.rates.dense.oracle import EIGENVALUE_LIMIT
from cirq_sparse_noise.rates.dense.source import dense_rates
from cirq_sparse_noise.rates.shots import ExperimentShots, restrict, sort_shots
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.lengths import FULL_TRANSFORM_QUBITS
from cirq_sparse_noise.search.probe import Probe

# Tables of shots hold about four times the bytes of an oracle's.
_MOST_BINS = EIGENVALUE_LIMIT // 4

_SIGNAL_GONE = (
    "The signal is gone: {}, so no noise can be learned. The device is too noisy for these "
    "circuits, or there are too few shots. Try shorter lengths, more shots or fewer qubits, and "
    "check preparation and readout."
)


@one_thread()
def decode_shots(
    dataset: Dataset, qubits: tuple[cirq.Qid, ...], form: str, executor: Executor | None
) -> tuple[Findings, Probe, np.ndarray]:
    """The findings on some of a dataset's qubits, a probe, and which of them the probe knows."""
    experiments = usable_experiments(dataset)
    index = {qubit: i for i, qubit in enumerate(dataset.qubits)}
    columns = np.array([index[qubit] for qubit in qubits])
    silent = np.mean([shots.live[columns] for shots in experiments], axis=0) < 0.5
    dead = [qubit for qubit, is_silent in zip(qubits, silent, strict=True) if is_silent]
    lost = dataset._cycle.joined_to(dead)
    alive = np.array([qubit not in lost for qubit in qubits])
    if 2 * len(dead) > len(qubits) or not alive.any():
        raise ValueError(
            _SIGNAL_GONE.format(f"{len(dead)} of {len(qubits)} qubits give only random outcomes")
        )
    seen = restrict(dataset, experiments, columns[alive])
    if not seen:
        raise ValueError(
            "Every basis of this design entangles these qubits with others, so they cannot be "
            "decoded alone. Decode all the qubits and take estimate.marginal(qubits)."
        )
    cycle = dataset._cycle.within([qubit for qubit in qubits if qubit not in lost])
    places = {shots.number: place for place, shots in enumerate(seen)}
    families = [[places[e] for e in family if e in places] for family in dataset.design._families]
    families, exclusive = [f for f in families if f], None if form == "channel" else False
    source = _syndrome_rates(seen, exclusive, executor)
    joint = decode_jointly(source, cycle, families, form)
    # On the sparse route the exclusive form is not exact either, so light errors do not force it.
    if (
        exclusive is None
        and not source.exclusive
        and products_are_missing(joint, heavy_only=not source.is_dense)
    ):
        joint = decode_jointly(_syndrome_rates(seen, True, executor), cycle, families, form)
    findings, probe, spread = joint

    findings = with_checks(with_warning(findings), dataset, seen, spread)
    findings = _widened(findings, dataset._cycle.within(qubits), alive)
    notes = cautions.of_dead_qubits(dead, [q for q in qubits if q in lost and q not in dead])
    notes += cautions.of_missing_experiments(len(experiments), len(dataset.design))
    findings = dataclasses.replace(
        findings,
        complete=findings.complete and not notes,
        warnings=(*notes, *findings.warnings),
        dead_qubits=tuple(dead),
        curves=checks.decay_curves(
            [dataclasses.replace(shots, columns=columns) for shots in experiments]
        ),
    )
    return findings, probe, alive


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
    dataset: Dataset,
    experiments: Sequence[ExperimentShots],
    spread: tuple[float, float] = (1.0, 0.0),
) -> Findings:
    """The findings with the fit test and its warnings, for experiments on the same qubits."""
    main = [record.key for record in dataset._records if not record.pilot]
    times = {key: place / len(main) for place, key in enumerate(main)}
    exponential = checks.check_exponential(experiments)
    steady = checks.check_steady(experiments, times)
    test = FitTest(
        exponential and exponential.p_value, steady and steady.p_value, findings.fit_test.residual
    )
    sequences = int(np.median([len(shots.records[-1]) for shots in experiments]))
    notes = cautions.of_fit(test, exponential, steady, findings.qubits)
    if steady is None or steady.p_value > FIT_TEST_LEVEL:  # Drift spreads the sequences too.
        notes += cautions.of_spread(*spread, sequences)
    return dataclasses.replace(
        findings, shots=dataset.shots, fit_test=test, warnings=(*findings.warnings, *notes)
    )


def _syndrome_rates(
    experiments: Sequence[ExperimentShots], exclusive: bool | None, executor: Executor | None
) -> SyndromeRates:
    """By the dense route if all parities are few enough and alive, else by the sparse one."""
    n = len(experiments[0].live)
    is_narrow = n <= FULL_TRANSFORM_QUBITS and len(experiments) << n <= _MOST_BINS
    if is_narrow and (dense := dense_rates(experiments, exclusive, executor)) is not None:
        return dense
    # Importing Numba takes half a second, which the dense route need not spend.
    from cirq_sparse_noise.rates.sparse.source import SparseRates

    sparse = SparseRates(experiments, exclusive, executor)
    if n > 1 and sparse.faded_pairs > 0.5:
        raise ValueError(_SIGNAL_GONE.format("most pairs of qubits give only random parities"))
    return sparse


def _widened(findings: Findings, cycle: Cycle, alive: np.ndarray) -> Findings:
    """The findings with the identity on the qubits that were left out."""
    if alive.all():
        return findings

    def widen(rows: Terms) -> Terms:
        codes = np.zeros((len(rows.rates), len(alive)), np.uint8)
        codes[:, alive] = packed.unpack(rows.paulis, int(alive.sum()))
        return gathered(packed.pack(codes), rows.rates, rows.stderrs**2, cycle).largest_first()

    rows = widen(findings.rows)
    terms = rows if findings.terms is findings.rows else widen(findings.terms)
    return dataclasses.replace(findings, cycle=cycle, rows=rows, terms=terms)
