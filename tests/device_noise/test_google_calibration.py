import cirq
import pytest
from matplotlib.figure import Figure

from tests.hand_built import device_noise

A, B, C, D = cirq.GridQubit.rect(1, 4)


def test_every_metric_has_its_rates_a_heatmap_and_json():
    gates = {cirq.CNOT(A, B): 1e-3, cirq.CNOT(B, A): 2e-3, cirq.CNOT(C, D): 3e-3}
    crosstalk = [([D], 4e-3, 0.5, cirq.CNOT(B, A)), ([A], 5e-3, 1, *list(gates)[::2])]
    calibration = device_noise(gates, crosstalk).to_calibration()
    for name, values in {
        "gate_error_per_cycle": [1e-3, 2e-3, 3e-3],
        "gate_error_per_cycle_stderr": [1e-4, 2e-4, 3e-4],
        "crosstalk_error_per_cycle": [0, 4e-3, 0],
        "joint_crosstalk_error_per_cycle": [5e-3, 0, 5e-3],
        "crosstalk_confidence": [1, 0.5, 1],
    }.items():
        metric = calibration[f"two_qubit_{name}"]
        assert [metric[gate.qubits][0] for gate in gates] == pytest.approx(values)
    assert calibration["single_qubit_idle_error_per_cycle"][(C,)] == pytest.approx([3e-5])
    assert calibration["spam_error_stderr"][(C,)] == pytest.approx([3e-4])
    for name in calibration:
        calibration.heatmap(name).plot(Figure().subplots())
    assert dict(cirq.read_json(json_text=cirq.to_json(calibration))) == dict(calibration)


def test_what_has_no_place_or_no_value_is_left_out():
    a, b, c = cirq.LineQubit.range(3)
    noise = device_noise({cirq.CZ(a, b): 1e-3, cirq.CZ(a, c): 2e-3})
    with pytest.warns(UserWarning, match=r"leaves out CZ\(q\(0\), q\(2\)\). gate_table"):
        calibration = noise.to_calibration()
    assert calibration["two_qubit_gate_error_per_cycle"] == {(A, B): [1e-3]}
    assert list(calibration["single_qubit_idle_error_per_cycle"]) == [(B,), (C,)]
    assert noise.gate_table().rate[cirq.CZ(a, c)] == 2e-3


def test_named_qubits_are_refused():
    noise = device_noise({cirq.CZ(cirq.q("a"), cirq.q("b")): 1e-3})
    with pytest.raises(ValueError, match="GridQubits.*NamedQubit.*plot_chip"):
        noise.to_calibration()
    noise.plot_chip(Figure().subplots())
