import cirq
import cirq_google
import numpy as np
import pytest
from cirq_google.api import v2
from cirq_google.engine import engine_validator

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.sequences import SequenceBuilder, sequence_service

WILLOW = cirq_google.engine.create_device_from_processor_id("willow_pink")
PATCH = cirq.GridQubit.rect(2, 2, 4, 4)


def builder(qubits, cycle=None, device=WILLOW, **limits):
    design, cycle = csn.balanced_design(qubits, seed=0, device=device), Cycle(cycle, qubits)
    service = sequence_service([design], [cycle], "phased_xz", device, **limits)
    return SequenceBuilder(design, cycle, service=service)


@pytest.mark.parametrize("processor", ["willow_pink", "weber", "rainbow"])
def test_whole_chip_circuits_are_valid_and_survive_serialisation(processor):
    device = cirq_google.engine.create_device_from_processor_id(processor)
    qubits = sorted(device.metadata.qubit_set)
    circuits = builder(qubits, csn.cz_layers(device)[2], device)
    circuits.check([2, 500])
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
    circuits = builder(PATCH, max_duration=cirq.Duration(millis=1))
    circuits.check([9995])
    assert len(circuits.circuit(3, 9995, np.zeros(4), 0)) == engine_validator.MAX_MOMENTS
    with pytest.raises(ValueError, match="10,001 moments"):
        circuits.check([9996])


@pytest.mark.parametrize(("sweep", "length"), [(False, 200), (True, 30)])
def test_a_request_just_past_the_engines_size_is_refused(monkeypatch, sweep, length):
    """The largest request is measured as `collect` sends it, with its sweep's values."""
    qubits, sizes = PATCH, []

    class Measuring(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            if len(program) > length:
                values = v2.sweep_to_proto(params).ByteSize() if sweep else 0
                sizes.append(cirq_google.CIRCUIT_SERIALIZER.serialize(program).ByteSize() + values)
                raise InterruptedError
            result = cirq.ResultDict(measurements={"m": np.zeros((repetitions, 4), bool)})
            return [result] * len(params or [None])

    design = csn.balanced_design(qubits, seed=0, device=WILLOW, rounds=1)
    options = {"shots": 10**4, "device": WILLOW, "sweep": sweep, "sequences": 64, "seed": 0}
    with pytest.raises(InterruptedError):
        csn.collect(Measuring(), design, lengths=[1, length], **options)
    monkeypatch.setattr(engine_validator, "MAX_MESSAGE_SIZE", sizes[0] - 1)
    csn.preview_run(design, lengths=[1, length // 2], **options)
    with pytest.raises(ValueError, match="sweep's values" if sweep else "bytes"):
        csn.collect(Measuring(), design, lengths=[1, length], **options)
    assert len(sizes) == 1


@pytest.mark.parametrize(
    ("device", "cycle", "ends", "each"),
    [
        # Two layers of 25 ns, two of CZ at 42 ns, and 600 ns of readout.
        (WILLOW, cirq.Moment(cirq.wait(q, nanos=1000) for q in PATCH), 734, 1025),
        (WILLOW, cirq.Circuit(cirq.CZ(*PATCH[:2]), cirq.CZ(*PATCH[:2])).freeze().to_op(), 734, 109),
        # Its metadata gives the 4 µs of readout as 4 ms.
        (cirq_google.Sycamore, None, 4050, 25),
    ],
)
def test_a_circuit_lasts_as_long_as_its_moments(device, cycle, ends, each):
    growth = builder(PATCH, cycle, device).growth()
    assert growth.size(10).nanos == pytest.approx(ends + 10 * each)
    assert growth.longest() == (40_000 - ends) // each
    longer = builder(PATCH, cycle, device, max_duration=cirq.Duration(micros=100))
    assert longer.growth().longest() == (100_000 - ends) // each


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_duration": 100}, "must carry its unit"),
        ({"max_duration": cirq.Duration(nanos=0)}, "positive"),
        ({"max_duration": cirq.Duration(micros=1), "device": None}, "times of the gates"),
        ({"cycle": cirq.wait(PATCH[0], micros=30)}, "60.784 µs.*shorter cycle"),
    ],
)
def test_durations_that_cannot_be_met(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        csn.preview_run(PATCH, **{"device": WILLOW} | options)


@pytest.mark.parametrize(
    ("cycle", "message"),
    [
        (cirq.CNOT(*PATCH[:2]), "of the cycle.*not supported"),
        (cirq.CZ(PATCH[0], PATCH[3]), "of the cycle.*pair is not valid"),
        pytest.param(
            cirq.CZ(*PATCH[:2]).with_tags(object()),
            "cannot be serialised",
            marks=pytest.mark.skipif(cirq.__version__.startswith("1.6."), reason="It drops tags."),
        ),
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

    circuits = SequenceBuilder(csn.balanced_design(q), Cycle(None, q), device=NoSecondCoupler())
    with pytest.raises(ValueError, match="No such coupler. Build the design with the same device="):
        circuits.check([1])
    builder(q, device=NoSecondCoupler()).check([1])
    with pytest.raises(ValueError, match="not on the device"):
        SequenceBuilder(csn.balanced_design(q), Cycle(None, q), device=WILLOW)
