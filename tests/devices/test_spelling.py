import cirq
import cirq_aqt
import cirq_ionq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.devices.service import service_for
from cirq_sparse_noise.devices.single_qubit_gates import PAULIS, ROTATIONS
from cirq_sparse_noise.devices.spelling import Spelling
from cirq_sparse_noise.devices.two_qubit_gates import CZ_RECIPES
from cirq_sparse_noise.devices.validation import check_circuit
from cirq_sparse_noise.experiments.sequences import SequenceBuilder

A, B, C = cirq.LineQubit.range(3)
QUBITS = [B, C, A]
OUTCOME = np.array([1, 0, 0], np.uint8)


def builder(gates, device, cycle=None, build=csn.balanced_design):
    design = build(QUBITS, seed=0, device=device)
    return SequenceBuilder(design, Cycle(cycle, QUBITS), gates=gates, device=device)


def assert_same(operations, expected):
    actual = cirq.unitary(cirq.Circuit(operations))
    cirq.testing.assert_allclose_up_to_global_phase(actual, cirq.unitary(expected), atol=1e-8)


ANGLES = st.floats(-3, 3) | st.sampled_from([-1, -0.5, 0, 0.5, 1, 2])


@settings(derandomize=True, deadline=None, max_examples=30)
@given(x=ANGLES, z=ANGLES, axis=ANGLES)
def test_every_way_writes_any_rotation(x, z, axis):
    expected = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
    for name in ROTATIONS:
        gates = Spelling(name).rotation(x, z, axis)
        assert len(gates) == len(Spelling(name).cliffords)
        assert_same([gate(A) for gate in gates], expected)
    aqt = service_for([A], "aqt")
    check_circuit(aqt, cirq.Circuit(gate(A) for gate in aqt.spelling.rotation(x, z, axis)))


@pytest.mark.parametrize("twirls", [None, *PAULIS])
def test_every_way_writes_the_paulis(twirls):
    for code, pauli in enumerate([cirq.I, cirq.X, cirq.Y, cirq.Z]):
        assert_same([gates[code](A) for gates in Spelling("rz_ry", twirls).paulis], pauli)


@pytest.mark.parametrize("entangler", CZ_RECIPES)
def test_every_entangler_makes_a_cz(entangler):
    assert_same(Spelling(entangler=entangler).cz(A, B), cirq.CZ)


@pytest.mark.parametrize("build", [csn.balanced_design, csn.global_design])
def test_ionq_serialises_every_circuit(build):
    device = cirq_ionq.IonQAPIDevice(3)
    circuits = builder("ionq", device, cirq.CNOT(A, C), build)
    circuits.check([2, 100])
    for experiment in range(len(circuits.design)):
        circuit = circuits.circuit(experiment, 4, OUTCOME, experiment)
        device.validate_circuit(circuit)
        program = cirq_ionq.Serializer().serialize_single_circuit(circuit)
        body = program.input if hasattr(program, "input") else program.body
        assert len(body["circuit"]) == len(list(circuit.all_operations())) - 1
        assert program.metadata["measurement0"] == "m\x1f1,2,0"


@pytest.mark.parametrize("build", [csn.balanced_design, csn.global_design])
def test_aqts_local_simulator_gives_the_outcome_in_the_designs_order(build):
    device, _ = cirq_aqt.aqt_device.get_aqt_device(3)
    circuits = builder("aqt", device, cirq.XX(A, C) ** 0.5, build)
    circuits.check([2, 100])
    sampler = cirq_aqt.AQTSamplerLocalSimulator(simulate_ideal=True)
    for experiment in range(3, 10):
        circuit = circuits.circuit(experiment, 2, OUTCOME, experiment)
        device.validate_circuit(circuit)
        assert (circuits.bits(sampler.run(circuit, repetitions=5)) == OUTCOME).all()


def test_the_wrong_spelling_or_cycle_for_a_device_is_refused():
    device = cirq_ionq.IonQAPIDevice(3)
    with pytest.raises(ValueError, match="refuses a moment of the twirl.*gates="):
        builder("phased_xz", device).check([1])
    with pytest.raises(ValueError, match="refuses a moment of the cycle.*CZ"):
        builder("ionq", device, cirq.CZ(A, B)).check([2])


@pytest.mark.parametrize(
    ("gates", "qubits", "message"),
    [
        ("ibm", [A], "gates must be one of"),
        ("ionq", [cirq.GridQubit(0, 0)], "LineQubits"),
        ("aqt", [A, C], "without gaps"),
    ],
)
def test_qubits_that_the_hardware_cannot_address_are_refused(gates, qubits, message):
    with pytest.raises(ValueError, match=message):
        SequenceBuilder(csn.balanced_design(qubits), Cycle(None, qubits), gates=gates)
