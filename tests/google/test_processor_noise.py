import itertools

import cirq
import cirq_google
import numpy as np
import pytest

import cirq_sparse_noise as csn
from benchmarks.virtual_willow import exact_twirl, noise_model

A, B, C, D = cirq.GridQubit.rect(2, 2, top=4, left=4)


def flip_rates(rates):
    """For each three-qubit Pauli, the sum of the rates that anticommute with it."""
    labels = map("".join, itertools.product("IXYZ", repeat=3))
    strings = {label: cirq.DensePauliString(label) for label in labels}
    return np.array(
        [
            sum(rate for label, rate in rates.items() if not cirq.commutes(strings[label], probe))
            for probe in strings.values()
        ]
    )


@pytest.mark.parametrize(
    "cycle", [None, cirq.Moment(cirq.CZ(A, B)), cirq.Moment(cirq.wait(A, C, nanos=500))]
)
def test_the_model_has_the_eigenvalues_of_the_exact_twirl(cycle):
    model = csn.processor_noise("willow_pink", [C, B, A], cycle=cycle)
    assert model.qubits == (C, B, A)
    exact = 1 - 2 * flip_rates(exact_twirl([A, B, C], cycle))
    modelled = np.exp(-2 * flip_rates({label[::-1]: r for label, r in model.rates.items()}))
    np.testing.assert_allclose(modelled, exact, atol=1e-7)


@pytest.mark.parametrize("processor", ["willow_pink", "weber", "rainbow"])
def test_a_whole_chip_has_its_calibrated_errors(processor):
    properties = cirq_google.engine.load_device_noise_properties(processor)
    model, readout = csn.processor_noise(processor), csn.processor_readout_error(processor)
    assert list(model.qubits) == list(readout) == properties.qubits
    assert model == csn.processor_noise(properties)
    for i, qubit in enumerate(model.qubits):
        total = sum(rate for label, rate in model.rates.items() if label[i] != "I")
        gate = cirq.devices.noise_utils.OpIdentifier(cirq.PhasedXZGate, qubit)
        thermal = cirq.qis.decoherence_pauli_error(
            properties.t1_ns[qubit], properties.tphi_ns[qubit], 25
        )
        # Rates and probabilities differ at second order.
        expected = max(properties.gate_pauli_errors[gate], thermal)
        assert total == pytest.approx(expected, abs=2 * expected**2)


def test_readout_errors_are_those_of_the_virtual_machine():
    noise = noise_model([A])
    for bit, rate in enumerate(csn.processor_readout_error("willow_pink", [A])[A]):
        noisy = cirq.Circuit(cirq.measure(A)).with_noise(noise)[:-1]
        state = cirq.final_density_matrix(noisy, initial_state=bit)
        assert state[1 - bit, 1 - bit].real == pytest.approx(rate, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cycle", "message"),
    [
        (["willow"], None, "must be one of.*willow_pink"),
        (["weber", [cirq.GridQubit(0, 0)]], None, "not on the processor"),
        (["willow_pink"], cirq.Moment(cirq.CNOT(A, B)), "not supported"),
        (["willow_pink", [A, B]], cirq.Moment(cirq.wait(A, millis=100)), "too strong"),
        (
            ["willow_pink"],
            cirq.Circuit(cirq.CZ(A, B), cirq.CZ(A, C), cirq.CZ(C, D), cirq.CZ(D, D + (0, 1))),
            "join 5 qubits",
        ),
    ],
)
def test_bad_input_is_refused(arguments, cycle, message):
    with pytest.raises(ValueError, match=message):
        csn.processor_noise(*arguments, cycle=cycle)
