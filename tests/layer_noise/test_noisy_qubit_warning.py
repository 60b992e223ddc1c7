"""The warning about a qubit whose errors are lost in its own noise."""

import dataclasses

import cirq
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.layer_noise import warning_texts

QUBITS = cirq.LineQubit.range(3)


@pytest.mark.parametrize(
    ("single", "pair", "size"),
    [(0.08, 0.006, "0.08"), (0.006, 0.05, "0.05"), (0.006, 0.006, None)],
)
def test_the_higher_floor_of_one_and_two_qubits_decides(single, pair, size):
    channel = csn.SparsePauliChannel({"IXI": 0.1}, QUBITS)
    design = csn.linear_design(QUBITS, seed=0)
    estimate = csn.learn_from_eigenvalues(channel.eigenvalues, design, sigma=0)
    findings = dataclasses.replace(
        estimate._findings,
        floors={1: single, 2: pair},
        quiet_floors={1: 3e-4, 2: 3e-4},
        noisy_qubits=(QUBITS[1],),
    )
    notes = warning_texts.of_noisy_qubits(findings)
    assert len(notes) == (size is not None)
    assert all("high on q(1)" in note and f"up to {size}" in note for note in notes)
