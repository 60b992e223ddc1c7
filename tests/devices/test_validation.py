import cirq
import cirq_google
import numpy as np
import pytest
from cirq_google.api import v2
from cirq_google.engine import engine_validator

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.sequences import CircuitBuilder

WILLOW = cirq_google.engine.create_device_from_processor_id("willow_pink")
PATCH = cirq.GridQubit.rect(2, 2, 4, 4)


def builder(qubits, cycle=None, device=WILLOW):
    design = csn.balanced_design(qubits, seed=0, device=device)
    return CircuitBuilder(design, Cycle(cycle, qubits), device=device)


@pytest.mark.parametrize("processor", ["willow_pink", "weber", "rainbow"])
def test_whole_chip_circuits_are_valid_and_survive_serialisation(processor):
    device = cirq_google.engine.create_device_from_processor_id(processor)
    qubits = sorted(device.metadata.qubit_set)
    circuits = builder(qubits, csn.cz_layers(device)[2], device)
    circuits.check([2, 1000])
    serializer = cirq_google.CIRCUIT_SERIALIZER
    for experiment in (0, 9):
        circuit = circuits.circuit(experiment, 2, np.ones(len(qubits), np.uint8), 0)
        device.validate_circuit(circuit)
        engine_validator.validate_for_engine([circuit], [None], 1000)
        assert serializer.deserialize(serializer.serialize(circuit)) == circuit


def test_a_sweep_survives_serialisation():
    circuits, outcomes = builder(PATCH, cirq.CZ(*PATCH[:2])), np.eye(4, dtype=np.uint8)
    circuits.check([2], sweep=True)
    program, sweep = circuits.sweep(3, 2, outcomes, range(4))
    serializer = cirq_google.CIRCUIT_SERIALIZER
    program = serializer.deserialize(serializer.serialize(program))
    for k, point in enumerate(v2.sweep_from_proto(v2.sweep_to_proto(sweep))):
        assert cirq.resolve_parameters(program, point) == circuits.circuit(3, 2, outcomes[k], k)


def test_the_engines_limit_on_moments_is_met_exactly():
    circuits = builder(PATCH)
    circuits.check([9995])
    assert len(circuits.circuit(3, 9995, np.zeros(4), 0)) == engine_validator.MAX_MOMENTS
    with pytest.raises(ValueError, match="10,001 moments"):
        circuits.check([9996])


@pytest.mark.parametrize("sweep", [False, True])
def test_a_program_just_past_the_engines_size_is_refused(monkeypatch, sweep):
    circuits, zeros = builder(cirq.GridQubit.rect(3, 3, 4, 4)), np.zeros((1, 9))
    program = (
        circuits.sweep(3, 300, zeros, [0])[0] if sweep else circuits.circuit(3, 300, *zeros, 0)
    )
    size = cirq_google.CIRCUIT_SERIALIZER.serialize(program).ByteSize()
    monkeypatch.setattr(engine_validator, "MAX_MESSAGE_SIZE", size - 1)
    circuits.check([150], sweep=sweep)
    with pytest.raises(ValueError, match="bytes"):
        circuits.check([300], sweep=sweep)


@pytest.mark.parametrize(
    ("cycle", "message"),
    [
        (cirq.CNOT(*PATCH[:2]), "of the cycle.*not supported"),
        (cirq.CZ(PATCH[0], PATCH[3]), "of the cycle.*pair is not valid"),
        (cirq.CZ(*PATCH[:2]).with_tags(object()), "cannot be serialised"),
    ],
)
def test_a_cycle_that_the_processor_cannot_run_is_refused(cycle, message):
    with pytest.raises(ValueError, match=message):
        builder(PATCH, cycle).check([2])


def test_a_design_made_without_the_device_is_checked_against_it():
    q = cirq.LineQubit.range(3)

    class NoSecondCoupler(cirq.Device):
        def validate_operation(self, operation):
            if set(operation.qubits) == set(q[1:]):
                raise ValueError("No such coupler")

    circuits = CircuitBuilder(csn.balanced_design(q), Cycle(None, q), device=NoSecondCoupler())
    with pytest.raises(ValueError, match="No such coupler. Build the design with the same device="):
        circuits.check([1])
    builder(q, device=NoSecondCoupler()).check([1])
    with pytest.raises(ValueError, match="not on the device"):
        CircuitBuilder(csn.balanced_design(q), Cycle(None, q), device=WILLOW)
