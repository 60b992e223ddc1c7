"""From a run's rotations and leakage to its findings, with their warnings."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise.estimate import geography
from cirq_sparse_noise.estimate.causes import Causes
from cirq_sparse_noise.estimate.findings import Findings
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms
from cirq_sparse_noise.rates.cells import Cells
from cirq_sparse_noise.rates.qubit_health import Health
from cirq_sparse_noise.rates.rotations.screen import are_wild
from cirq_sparse_noise.rates.rotations.study import LARGEST_ANGLE, RotationStudy
from cirq_sparse_noise.rates.shots import ExperimentShots
from cirq_sparse_noise.runs.dataset import Dataset

# A warning names so many qubits, and counts the rest.
_MOST_NAMED = 12


def with_causes(
    findings: Findings,
    dataset: Dataset,
    experiments: Sequence[ExperimentShots],
    study: RotationStudy,
) -> Findings:
    """The findings, on any of the dataset's qubits, with what lies behind them.

    Args:
        findings: What was decoded.
        dataset: The run.
        experiments: Its shots, on all its qubits.
        study: Of the qubits that were decoded.
    """
    index = {qubit: i for i, qubit in enumerate(dataset.qubits)}
    columns, terms = np.array([index[qubit] for qubit in findings.qubits]), findings.terms
    codes = np.zeros((len(terms.rates), len(index)), np.uint8)
    codes[:, columns] = packed.unpack(terms.paulis, len(columns))
    listed = Terms(packed.pack(codes), terms.rates, terms.stderrs)
    found, rough = study.rotations(listed.paulis), study.wild_qubits()
    if found is not None:
        large = found.angles.paulis[found.angles.rates > LARGEST_ANGLE]
        rough |= packed.unpack(large, len(index)).any(axis=0)
    if (lost := geography.unmeasured(findings)).any():
        # A large rotation leaves no signal on average, though each circuit has plenty.
        own, live = columns[lost], np.ones(lost.sum(), bool)
        cells = Cells.of([dataclasses.replace(e, columns=own, live=live) for e in experiments])
        rough[columns[lost]] |= are_wild(cells)
    causes = Causes.of(found, listed, rough, study.health(), dataset._cycle)
    causes = causes.on(np.where(lost, -1, columns), dataset._cycle, findings.cycle)
    notes = _of_large_rotations(rough, dataset.qubits) + _of_leakage(causes.health, findings.qubits)
    return dataclasses.replace(findings, causes=causes, warnings=(*findings.warnings, *notes))


def _of_large_rotations(rough: np.ndarray, qubits: Sequence[cirq.Qid]) -> list[str]:
    if not rough.any():
        return []
    return [
        f"Rotations too large to measure on {_named(qubits, rough)}: they pass {LARGEST_ANGLE} rad "
        "a cycle, or make circuits differ far more than the angles found explain. Take the rates, "
        "angles and coherent parts there as rough. Check that the cycle is the gate that the "
        "device runs, recalibrate those qubits, and run again."
    ]


def _of_leakage(health: Health, qubits: Sequence[cirq.Qid]) -> list[str]:
    notes = []
    for sign, reading in ((1, "1"), (-1, "0, which qubit_table() gives as negative")):
        if (leaks := (health.leaks > 0) & (sign * health.leakage > 0)).any():
            worst = np.where(leaks, sign * health.leakage, 0).argmax()
            notes.append(
                f"Leakage on {_named(qubits, leaks)}: {'up to ' * int(leaks.sum() > 1)}"
                f"{abs(health.leakage[worst]):.1e} ± {health.leakage_stderr[worst]:.0e} a cycle, "
                f"if a leaked qubit reads {reading}. It is counted in the Pauli rates, as errors "
                "of every kind on those qubits and their gates' partners. Unlike those it lasts, "
                "so the rates there hold only for circuits about as long as the run's. Retune "
                "their gates, or remove leakage between cycles."
            )
    return notes


def _named(qubits: Sequence[cirq.Qid], chosen: np.ndarray) -> str:
    names = [str(qubits[i]) for i in np.flatnonzero(chosen).tolist()]
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {rest} more" * (rest > 0)
