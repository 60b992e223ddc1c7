"""From a run's rotations and leakage to its findings, with their warnings."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from cirq_sparse_noise.estimate import cautions, geography
from cirq_sparse_noise.estimate.causes import Causes
from cirq_sparse_noise.estimate.findings import Findings
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms
from cirq_sparse_noise.rates.cells import Cells
from cirq_sparse_noise.rates.rotations.screen import are_wild
from cirq_sparse_noise.rates.rotations.study import LARGEST_ANGLE, RotationStudy
from cirq_sparse_noise.rates.shots import ExperimentShots
from cirq_sparse_noise.runs.dataset import Dataset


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
    notes = cautions.of_large_rotations([dataset.qubits[i] for i in np.flatnonzero(rough)])
    notes += cautions.of_leakage(causes.health, findings.qubits)
    return dataclasses.replace(findings, causes=causes, warnings=(*findings.warnings, *notes))
