import cirq
import cirq_google
import pytest
from matplotlib.figure import Figure

A, B, C, D = QUBITS = cirq.GridQubit.rect(2, 2)
RATES = {"XIII": 0.02, "ZIII": 0.01, "ZZII": 4e-3, "XYII": 1e-3, "YIIY": 3e-3, "IXXX": 2e-3}


def values(calibration, name):
    return {key: value for key, (value,) in calibration[f"{name}_error_per_cycle"].items()}


def test_each_error_lands_in_its_metric(make_estimate):
    calibration = make_estimate(RATES, QUBITS).to_calibration()
    expected = {
        "total_pauli": {(A,): 0.038, (B,): 0.007, (C,): 0.002, (D,): 0.005},
        "single_qubit_pauli": {(A,): 0.03, (B,): 0, (C,): 0, (D,): 0},
        "single_qubit_x": {(A,): 0.02, (B,): 0, (C,): 0, (D,): 0},
        "single_qubit_z": {(A,): 0.01, (B,): 0, (C,): 0, (D,): 0},
        "two_qubit_pauli": {(A, B): 0.005, (A, C): 0, (B, D): 0, (C, D): 0},
        "nonlocal_pauli": {(A,): 0.003, (B,): 0.002, (C,): 0.002, (D,): 0.005},
    }
    for name, metric in expected.items():
        assert values(calibration, name) == pytest.approx(metric)


def test_no_split_of_an_orbit_and_no_dead_qubit_appears(make_estimate):
    gate = cirq.FrozenCircuit(cirq.CZ(A, B))
    estimate = make_estimate({"XIII": 0.02, "IZII": 0.01}, QUBITS, cycle=gate, dead_qubits=[D])
    calibration = estimate.to_calibration()
    assert values(calibration, "two_qubit_pauli") == {(A, B): 0.02, (A, C): 0}
    assert values(calibration, "single_qubit_x") == {(C,): 0}
    assert values(calibration, "single_qubit_z") == {(A,): 0, (B,): 0.01, (C,): 0}
    assert not any(D in key for metric in calibration.values() for key in metric)


@pytest.mark.parametrize("qubits", [QUBITS, cirq.LineQubit.range(4)])
def test_every_heatmap_draws_and_json_keeps_the_values(make_estimate, qubits):
    calibration = make_estimate(RATES, qubits).to_calibration()
    assert isinstance(calibration, cirq_google.Calibration)
    for name, metric in calibration.items():
        _, cells = calibration.heatmap(name).plot(Figure().subplots())
        assert sorted(cells.get_array()) == sorted(value for (value,) in metric.values())
    assert dict(cirq.read_json(json_text=cirq.to_json(calibration))) == dict(calibration)


def test_a_lone_noiseless_qubit_has_no_pairs(make_estimate):
    calibration = make_estimate({}, [A]).to_calibration()
    assert values(calibration, "total_pauli") == {(A,): 0}
    assert "two_qubit_pauli_error_per_cycle" not in calibration


def test_qubits_without_places_are_refused(make_estimate):
    with pytest.raises(ValueError, match="has NamedQubit. Use to_dataframe"):
        make_estimate({"X": 0.01}, [cirq.NamedQubit("a")]).to_calibration()
