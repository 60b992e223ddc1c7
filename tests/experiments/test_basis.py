import pickle

import cirq
import numpy as np
import pytest
import stim
import stimcirq

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuits.cliffords import clifford_tables, phased_xz
from cirq_sparse_noise.pauli.packed import to_labels

A, B = cirq.LineQubit.range(2)


def test_the_five_groups_are_the_papers():
    groups = []
    for basis in csn.two_qubit_bases(A, B):
        first, second = basis.generators
        groups.append(set(to_labels(np.array([first, second, first ^ second]))))
    assert groups == [
        {"ZX", "YZ", "XY"},
        {"ZY", "XZ", "YX"},
        {"XI", "IX", "XX"},
        {"YI", "IY", "YY"},
        {"ZI", "IZ", "ZZ"},
    ]


def test_the_five_bases_are_mutually_unbiased_and_need_at_most_one_cz():
    circuits = [basis.circuit for basis in csn.two_qubit_bases(A, B)]
    assert [sum(op.gate == cirq.CZ for op in c.all_operations()) for c in circuits] == [
        1,
        1,
        0,
        0,
        0,
    ]
    for i, one in enumerate(circuits):
        for other in circuits[:i]:
            np.testing.assert_allclose(abs(one.unitary().conj().T @ other.unitary()), 0.5)


@pytest.mark.parametrize("build", [csn.balanced_design, csn.linear_design, csn.global_design])
def test_the_circuit_takes_each_z_to_its_generator(build):
    qubits = [cirq.LineQubit(x) for x in (2, 0, 1)]
    for basis in build(qubits, seed=3).bases:
        unitary = basis.circuit.unitary(qubit_order=qubits)
        for qubit, string, codes in zip(qubits, basis.pauli_strings, basis.generators, strict=True):
            image = unitary @ cirq.Z(qubit).matrix(qubits) @ unitary.conj().T
            np.testing.assert_allclose(image, string.matrix(qubits), atol=1e-9)
            assert list(string.dense(qubits).pauli_mask) == list(codes)


def test_clifford_tables_agree_with_matrices():
    tables = clifford_tables()
    matrices = [cirq.unitary(phased_xz(i)) for i in range(24)]
    for pauli, matrix in zip((cirq.I, cirq.X, cirq.Y, cirq.Z), matrices, strict=False):
        assert cirq.allclose_up_to_global_phase(cirq.unitary(pauli), matrix)
    for a, b in np.ndindex(24, 24):
        assert cirq.allclose_up_to_global_phase(
            matrices[b] @ matrices[a], matrices[tables.then[a, b]]
        )
    assert not tables.then[np.arange(24), tables.inverse].any()


def test_stimcirq_converts_every_clifford():
    for index, name in enumerate(clifford_tables().names):
        converted = stimcirq.cirq_circuit_to_stim_circuit(cirq.Circuit(phased_xz(index).on(A)))
        assert (stim.Circuit("I 0") + converted).to_tableau() == stim.Tableau.from_named_gate(name)


def test_equality_repr_and_pickle():
    tester = cirq.testing.EqualsTester()
    for basis in (*csn.two_qubit_bases(A, B), *csn.two_qubit_bases(B, A)):
        tester.add_equality_group(basis, pickle.loads(pickle.dumps(basis)))
        cirq.testing.assert_equivalent_repr(basis, setup_code="import cirq, cirq_sparse_noise")


@pytest.mark.parametrize(
    ("axes", "layers", "message"),
    [
        ("XI", [], "axes must"),
        ("X", [], "axes must"),
        ("XY", [[(0, 0)]], "not a layer"),
        ("XY", [[(0, 2)]], "not a layer"),
        ("XY", [[0, 24]], "not a layer"),
        ("XY", [[0.5, 1]], "not a layer"),
    ],
)
def test_bad_parts_are_refused(axes, layers, message):
    with pytest.raises(ValueError, match=message):
        csn.Basis([A, B], axes, layers)
