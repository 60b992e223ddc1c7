import cirq
import numpy as np
import pymatching
import pytest
import stim
from qiskit.quantum_info import PauliLindbladMap, QubitSparsePauli

from cirq_sparse_noise import PauliLindbladModel, SparsePauliChannel

QUBITS = a, b, idle = cirq.LineQubit(5), cirq.LineQubit(2), cirq.NamedQubit("idle")
RATES = {"XZI": 0.1, "YII": 0.03, "IXI": 1e-40}
both_forms = pytest.mark.parametrize("cls", [SparsePauliChannel, PauliLindbladModel])


@both_forms
@pytest.mark.parametrize("rates", [RATES, {}])
def test_round_trips_keep_tiny_rates_and_idle_qubits(cls, rates):
    model = cls(rates, QUBITS)
    assert cls.from_pauli_sum(model.to_pauli_sum(), QUBITS) == model
    assert cls.from_dataframe(model.to_dataframe(), QUBITS) == model


def test_pauli_sums():
    expected = 0.25 * cirq.X(a) * cirq.Z(b) + 0.75
    assert SparsePauliChannel({"XZI": 0.25}, QUBITS).to_pauli_sum() == expected
    assert SparsePauliChannel.from_pauli_sum(expected).rates == {"ZX": 0.25}
    with pytest.raises(ValueError, match="not a real number"):
        SparsePauliChannel.from_pauli_sum(0.1j * cirq.X(a), QUBITS)
    with pytest.raises(ValueError, match="not in qubits"):
        SparsePauliChannel.from_pauli_sum(expected, [a])


def test_qiskit_agrees_on_order_eigenvalues_and_overhead():
    model = PauliLindbladModel(RATES, QUBITS)
    theirs = model.to_qiskit()
    assert theirs == PauliLindbladMap.from_list([(k[::-1], rate) for k, rate in RATES.items()])
    for label in ["ZII", "IXI", "YYZ"]:
        eigenvalue = theirs.pauli_fidelity(QubitSparsePauli(label[::-1]))
        assert model.eigenvalues([label]) == pytest.approx([eigenvalue])
    assert model.inverse().gamma == pytest.approx(theirs.inverse().gamma())
    assert PauliLindbladModel.from_qiskit(theirs, QUBITS) == model
    with pytest.raises(ValueError, match="negative"):
        PauliLindbladModel.from_qiskit(theirs.inverse())


@both_forms
def test_stim_through_to_pymatching(cls):
    model = cls({"XII": 0.1, "IXI": 0.05, "IIX": 0.02, "XXI": 1e-20}, QUBITS)
    circuit = model.to_stim({a: 4, b: 0, idle: 2}) + stim.Circuit(
        """M 4 0 2
        DETECTOR rec[-3] rec[-2]
        DETECTOR rec[-2] rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-3]"""
    )
    errors = circuit.detector_error_model(approximate_disjoint_errors=True)
    rates = np.array(list(model.rates.values()))
    expected = rates if cls is SparsePauliChannel else -np.expm1(-2 * rates) / 2
    found = sorted((error.args_copy()[0] for error in errors), reverse=True)
    np.testing.assert_allclose(found, expected)
    assert pymatching.Matching.from_detector_error_model(errors).decode([1, 0]).tolist() == [1]
    with pytest.raises(ValueError, match="lacks idle"):
        model.to_stim({a: 0, b: 1})
