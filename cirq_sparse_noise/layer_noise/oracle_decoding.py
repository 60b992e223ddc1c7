"""Decoding as the paper does: from an oracle of eigenvalues, or by peeling a run's shots."""

from __future__ import annotations

import dataclasses

import numpy as np

from cirq_sparse_noise._support.threads import one_thread
from cirq_sparse_noise.analysis.diagnostics.checks import decay_curves
from cirq_sparse_noise.analysis.rates.dense.eigenvalues import OracleTables
from cirq_sparse_noise.analysis.rates.dense.oracle import Oracle, check_table_size
from cirq_sparse_noise.analysis.rates.overlap import EXCLUSIVE, INDEPENDENT
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.layer_noise import warning_texts
from cirq_sparse_noise.layer_noise.decoding import (
    usable_experiments,
    with_checks,
)
from cirq_sparse_noise.layer_noise.findings import Findings, Route
from cirq_sparse_noise.layer_noise.joint_decoding import decode_jointly
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate
from cirq_sparse_noise.layer_noise.orbit_terms import gathered
from cirq_sparse_noise.layer_noise.totals import totals
from cirq_sparse_noise.paper import decoders
from cirq_sparse_noise.paper.peeled import Decoded
from cirq_sparse_noise.paper.subsampling import SubsamplingDesign
from cirq_sparse_noise.runs.dataset import Dataset


def decode_oracle(
    oracle: Oracle, design: Design | SubsamplingDesign, sigma: float, form: str, method: str
) -> NoiseEstimate:
    """As `learn_from_eigenvalues`, once its arguments are checked."""
    cycle = Cycle(None, design.qubits)
    if method != "joint":
        run = decoders.peel_oracle if method == "peeling" else decoders.provable_oracle
        return NoiseEstimate._of(_from_decoded(run(oracle, design, sigma), cycle, method))
    if isinstance(design, SubsamplingDesign):
        raise ValueError('A subsampling design needs method="provable".')
    check_table_size(len(design), len(design.qubits))
    generators = np.stack([basis.generators for basis in design.bases])
    route = Route("oracle", (f"All 2^{len(design.qubits)} eigenvalues of every basis were asked.",))
    with one_thread():
        overlap = EXCLUSIVE if form == "channel" else INDEPENDENT
        source = OracleTables(oracle, generators, sigma, overlap)
        findings, probe, _ = decode_jointly(source, route, cycle, design._families, form)
    notes = [*findings.warnings, *warning_texts.of_crowding(findings)]
    if not findings.fit_test.passed:
        notes.append(
            "The eigenvalues scatter about the fit more than sigma allows, so the error bars are "
            "too small. Check sigma. If it is right, errors too faint to list add to the scatter."
        )
    findings = dataclasses.replace(findings, warnings=tuple(notes))
    return NoiseEstimate._of(findings, probe)


def peel_shots(dataset: Dataset) -> NoiseEstimate:
    """The paper's Algorithm 1 on all the qubits of a run, with the usual checks of its decays."""
    findings = _from_decoded(decoders.peel_dataset(dataset), dataset._cycle, "peeling")
    experiments = usable_experiments(dataset)
    findings = dataclasses.replace(findings, curves=decay_curves(experiments), shots=dataset.shots)
    return NoiseEstimate._of(with_checks(findings, experiments))


def _from_decoded(decoded: Decoded, cycle: Cycle, method: str) -> Findings:
    terms = gathered(decoded.paulis, decoded.rates, decoded.stderrs**2, cycle)
    terms = terms.take(terms.rates > 0)
    total = max(1 - decoded.identity, terms.rates.sum())
    floors = dict.fromkeys((1, len(cycle.qubits)), decoded.floor)
    findings = Findings(
        cycle=cycle,
        form="channel",
        method=method,
        shots=0,
        floors=floors,
        quiet_floors=floors,
        complete=decoded.complete,
        route=Route(method, (f'The decoder of the paper that method="{method}" asks for.',)),
        **totals(terms, cycle, "channel", EXCLUSIVE, total, decoded.identity_stderr, decoded.floor),
    )
    return dataclasses.replace(findings, warnings=tuple(warning_texts.of_incomplete(findings)))
