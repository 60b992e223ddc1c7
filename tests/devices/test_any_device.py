"""Devices that lack CZ or PhasedXZ get their own gates, or product bases."""

import cirq
import cirq_google
import cirq_pasqal
import numpy as np
import pytest

import cirq_sparse_noise as csn

LINE = cirq.LineQubit.range(3)
SMALL = {"shots": 400, "lengths": (1, 2), "sequences": 2, "seed": 0}


class Device(cirq.Device):
    def __init__(self, *gates, downwards=False):
        self.gateset, self.downwards = cirq.Gateset(*gates, cirq.MeasurementGate), downwards

    def validate_operation(self, operation):
        if operation not in self.gateset:
            raise ValueError(f"No {operation.gate}")
        if self.downwards and len(on := operation.qubits) == 2 and on[0] < on[1]:
            raise ValueError("Wrong direction")


def two_qubit_gates(schedule, device):
    """Those that the circuits hold, once they have passed the device and given their outcomes."""
    found = set()
    for circuit, outcome in zip(schedule.circuits, schedule.to_dataframe().outcome, strict=True):
        device.validate_circuit(circuit)
        state = cirq.final_state_vector(circuit[:-1], dtype=np.complex128)
        assert abs(state[int(outcome, 2)]) == pytest.approx(1)
        found |= {op.gate for op in circuit[:-1].all_operations() if len(op.qubits) == 2}
    return found


@pytest.mark.parametrize(
    ("device", "entanglers"),
    [
        (Device(cirq.Rz, cirq.X**0.5, cirq.CNOT, downwards=True), {cirq.CNOT}),
        (Device(cirq.Rz, cirq.Rx, cirq.ISWAP), {cirq.ISWAP}),
        (Device(cirq.Rz, cirq.Ry, cirq.XXPowGate), {cirq.XX**0.5}),
        (Device(cirq.PhasedXPowGate, cirq.ZZPowGate), {cirq.ZZ**0.5}),
        (Device(cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate), set()),
    ],
)
def test_a_device_gets_its_own_gates_also_from_a_saved_schedule(device, entanglers, tmp_path):
    design = csn.balanced_design(LINE, seed=0, device=device, rounds=1)
    schedule = csn.Schedule(design, device=device, **SMALL)
    schedule.save(tmp_path, circuits=False)
    assert csn.Schedule.load(tmp_path) == schedule
    assert two_qubit_gates(csn.Schedule.load(tmp_path), device) == entanglers


def test_sycamore_takes_product_bases_or_its_own_root_of_iswap():
    device, qubits = cirq_google.Sycamore, cirq.GridQubit.rect(1, 2, top=4, left=4)
    for known, entanglers in ((device, set()), (None, {cirq.SQRT_ISWAP})):
        design = csn.balanced_design(qubits, seed=0, device=known)
        assert two_qubit_gates(csn.Schedule(design, device=device, **SMALL), device) == entanglers


def test_product_bases_learn_correlated_errors():
    device, qubits = cirq_google.Sycamore, cirq.GridQubit.rect(2, 2, top=4, left=4)
    truth = {"XXII": 0.01, "ZIIY": 0.005, "YZXZ": 0.005}
    sampler = csn.PauliNoiseSampler(csn.SparsePauliChannel(truth, qubits), seed=0)
    options = {"shots": 10**5, "lengths": (1, 20), "sequences": 4, "seed": 0}
    estimate = csn.learn_noise(sampler, qubits, device=device, **options)
    assert set(estimate.model.rates) == set(truth)
    for pauli, expected in truth.items():
        rate, stderr = estimate.rate_of(pauli)
        assert abs(rate - expected) < 4 * stderr


def test_atoms_pair_only_within_reach_and_run_one_gate_at_a_time():
    atoms = [cirq_pasqal.TwoDQubit(x, 0) for x in (0, 1, 5, 6)]
    device = cirq_pasqal.PasqalVirtualDevice(1.5, atoms)
    design = csn.balanced_design(atoms, seed=0, device=device, rounds=1)
    assert two_qubit_gates(csn.Schedule(design, device=device, **SMALL), device) == {cirq.CZ}
    gates, options = [cirq.CZ(*atoms[:2]), cirq.CZ(*atoms[2:])], SMALL | {"lengths": (2, 4)}
    with pytest.raises(ValueError, match="one gate a moment"):
        csn.Schedule(design, device=device, cycle=gates, **options)
    cycle = cirq.Circuit(gates, strategy=cirq.InsertStrategy.NEW)
    assert two_qubit_gates(csn.Schedule(design, device=device, cycle=cycle, **options), device)


def test_a_device_with_no_known_gates_is_refused():
    with pytest.raises(ValueError, match="none of the sets of single-qubit gates"):
        csn.preview_run(LINE, device=Device(cirq.H, cirq.T, cirq.CZ))
