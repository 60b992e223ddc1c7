"""What a run says beside its rates: rotations, leakage, and gates that it cannot resolve."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise.analysis.diagnostics.cells import Cells
from cirq_sparse_noise.analysis.diagnostics.rotations.screen import are_wild
from cirq_sparse_noise.analysis.diagnostics.rotations.study import LARGEST_ANGLE, RotationStudy
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.designs.basis import Basis
from cirq_sparse_noise.layer_noise import error_locations, warning_texts
from cirq_sparse_noise.layer_noise.causes import Causes
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.orbits import distinct, representatives
from cirq_sparse_noise.pauli.terms import Terms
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
    if (lost := error_locations.unmeasured(findings)).any():
        # A large rotation leaves no signal on average, though each circuit has plenty.
        own, live = columns[lost], np.ones(lost.sum(), bool)
        cells = Cells.of([dataclasses.replace(e, columns=own, live=live) for e in experiments])
        rough[columns[lost]] |= are_wild(cells)
    causes = Causes.of(found, listed, rough, study.health(), dataset._cycle)
    causes = causes.on(np.where(lost, -1, columns), dataset._cycle, findings.cycle)
    notes = warning_texts.of_large_rotations([dataset.qubits[i] for i in np.flatnonzero(rough)])
    notes += warning_texts.of_leakage(causes.health, findings.qubits)
    bases = [dataset.design.bases[shots.number] for shots in experiments]
    notes += warning_texts.of_unresolved_gates(_unresolved_gates(findings, bases, columns))
    return dataclasses.replace(findings, causes=causes, warnings=(*findings.warnings, *notes))


def _unresolved_gates(
    findings: Findings, bases: Sequence[Basis], columns: np.ndarray
) -> list[tuple[cirq.Qid, ...]]:
    """The gates with errors whose orbits' rates the bases do not all determine.

    Bases that never pair a gate's qubits may miss one of the nine products of their axes. Several
    lists of errors then give the same syndromes, and the search takes the shortest.
    """
    gates = np.array(error_locations.gate_pairs(findings), int).reshape(-1, 2)
    gates = gates[error_locations.reach(findings).sum(axis=0)[gates].any(axis=1)]
    for basis in bases:
        gates = gates[~basis.generators[:, columns[gates]].all(axis=-1).any(axis=0)]
    return [
        (findings.qubits[i], findings.qubits[j])
        for i, j in gates.tolist()
        if not _resolves(bases, columns, findings.cycle, (i, j))
    ]


def _resolves(
    bases: Sequence[Basis], columns: np.ndarray, cycle: Cycle, pair: tuple[int, int]
) -> bool:
    """Whether the orbits of a pair's Paulis give linearly independent rates of syndromes."""
    codes = np.zeros((15, len(columns)), np.uint8)
    codes[:, pair] = list(itertools.product(range(4), repeat=2))[1:]
    orbits = representatives(packed.pack(codes), cycle.images)
    members = packed.unpack(cycle.images(orbits[distinct(orbits)]), len(columns))
    own = members.any(axis=(0, 1))
    errors, gram = packed.pack(members[..., own].reshape(-1, own.sum())), 0
    for basis in bases:
        rows = basis.generators[:, columns[own]]
        flips = packed.anticommutes(errors, packed.pack(rows[rows.any(axis=1)]))
        gram += (flips[:, None] == flips).all(axis=-1) & flips.any(axis=-1)
    by_orbit = np.reshape(gram, members.shape[:2] * 2).sum(axis=(0, 2))
    return bool(np.linalg.matrix_rank(by_orbit) == len(by_orbit))
