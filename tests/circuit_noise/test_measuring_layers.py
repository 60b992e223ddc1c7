import cirq
import numpy as np
import pytest
import stim
import stimcirq
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.designs.builders import default_design
from cirq_sparse_noise.experiments.sequences import SequenceBuilder
from cirq_sparse_noise.pauli import packed

QUBITS = A, B, C, D, E = cirq.LineQubit.range(5)
# C is measured and reset, A only measured, and B only reset, while D and E take an echo.
MIXED = cirq.Circuit.from_moments(
    [cirq.measure(C, key="c", invert_mask=(True,)), cirq.measure(A, key="a"), cirq.X(D)],
    [cirq.reset_each(B, C), cirq.CZ(D, E)],
)
DESIGN = default_design(Cycle(cirq.measure(A, B, C), QUBITS), None, 0)
BUILDER = SequenceBuilder(DESIGN, Cycle(MIXED, QUBITS))
QUICK = {"lengths": [2, 8], "sequences": 4, "form": "lindblad"}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, 19), st.integers(0, 3), st.text("IXYZ", min_size=5, max_size=5), st.integers(0)
)
def test_a_flip_in_any_round_reads_as_the_pauli_that_stands_for_it(experiment, step, label, seed):
    label = label[0] + "I" + label[2:]
    outcome = np.random.default_rng(seed).integers(2, size=5, dtype=np.uint8)
    circuit = BUILDER.circuit(experiment, 4, outcome, seed)
    ends = [i for i, moment in enumerate(circuit) if cirq.reset(B) in moment.operations]
    circuit.insert(ends[step] + 1, cirq.Moment(cirq.DensePauliString(label).on(*QUBITS)))
    bits = BUILDER.bits(stimcirq.StimSampler().run(circuit, repetitions=3), experiment, 4).copy()
    bits[:, 2 * step : 2 * step + 2] ^= np.array([label[2] in "YZ", label[0] in "YZ"])
    error = packed.pack(packed.from_labels([label], 5))
    for _ in range(3 - step):
        error = BUILDER.cycle.step(error)
    syndrome = packed.anticommutes(error, packed.pack(DESIGN.bases[experiment].generators))
    assert (BUILDER.folded(bits, experiment, 4, outcome) == outcome ^ syndrome).all()


@pytest.fixture
def chip(stim_chip):
    after = {"measure": {"IIIZI": 0.004, "IIIXY": 0.002}, "reset": {"IIXII": 0.005}}
    return stim_chip(5, after, {"measure": {"XIXZX": 0.003}}, misread=(0.004, 0.03))


CYCLE = cirq.Circuit(cirq.measure(A, C), cirq.reset(C))


def test_correlated_flips_are_found_and_lopsided_records_cancel(chip):
    estimate = csn.learn_noise(chip, QUBITS, cycle=CYCLE, shots=400_000, seed=0, **QUICK)
    true = {"IIIZI": 0.004, "IIIXY": 0.002, "YIZZX": 0.003, "ZIIII": 0.0173, "IIXII": 0.0223}
    assert len(estimate.to_dataframe()) == len(true) and not estimate.warnings
    for label, rate in true.items():
        found, stderr = estimate.rate_of(label)
        assert abs(found - rate) < 4 * stderr < 0.002
    assert cirq.read_json(json_text=cirq.to_json(estimate)) == estimate
    assert estimate.marginal([C, D]).rate_of("XI")[0] == pytest.approx(0.0223, abs=0.001)


def test_such_runs_resume_and_merge(chip, tmp_path):
    options = {"cycle": CYCLE, "shots": 20_000, "lengths": [2, 8], "sequences": 2}
    design, chip.stop_at = default_design(Cycle(cirq.measure(A, C), QUBITS), None, 0), 30
    with pytest.raises(ConnectionError):
        csn.collect(chip, design, seed=0, save_to=tmp_path, **options)
    first = csn.collect(chip, design, seed=0, save_to=tmp_path, **options)
    assert first == csn.Dataset.load(tmp_path) and first.shots == chip.shots == 20_000
    merged = first.merge(csn.collect(chip, design, seed=1, sweep=True, **options))
    rate, stderr = csn.decode(merged, form="lindblad", qubits=[A, D]).rate_of("ZI")
    assert abs(rate - 0.0173) < 4 * stderr < 0.008


def test_a_schedule_takes_every_rounds_bits_as_an_array(chip):
    schedule = csn.Schedule(DESIGN, cycle=MIXED, shots=1000, lengths=[2, 4], sequences=2, seed=0)
    results = [chip.run(circuit, repetitions=9) for circuit in schedule.circuits[:6]]
    arrays = [np.hstack(list(result.measurements.values())) for result in results]
    assert schedule.to_dataset(arrays) == schedule.to_dataset(results)


def test_a_missing_round_is_named_and_the_shots_so_far_are_kept(stim_chip):
    class Forgetful(stim_chip):
        def run_sweep(self, *args):
            found = dict(super().run_sweep(*args)[0].measurements)
            if len(self.circuits) > 10:
                del found["round1"]
            return [cirq.ResultDict(measurements=found)]

    with pytest.raises(ValueError, match="without the circuit's key 'round1'") as caught:
        csn.learn_noise(Forgetful(5, {}), QUBITS, cycle=CYCLE, shots=10**4, **QUICK)
    assert len(caught.value.dataset._records) == 10


class NoResets(cirq.Device):
    def validate_operation(self, operation):
        if isinstance(operation.gate, cirq.ResetChannel):
            raise ValueError("Resets are not supported.")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gates": "aqt"}, "measures only at the end"),
        ({"gates": "ionq"}, "measures only at the end"),
        ({"device": NoResets()}, "Resets are not supported"),
    ],
)
def test_a_service_that_cannot_measure_midway_is_refused_before_any_shot(chip, options, message):
    with pytest.raises(ValueError, match=message):
        csn.learn_noise(chip, QUBITS, cycle=CYCLE, **options)
    with pytest.raises(ValueError, match=message):
        csn.learn_circuit_noise(chip, cirq.Circuit(cirq.H.on_each(QUBITS), CYCLE, CYCLE), **options)
    assert not chip.circuits


def test_a_cycle_given_as_a_generator_is_read_once(chip):
    moments = (moment for moment in CYCLE)
    options = QUICK | {"shots": 10**4, "sequences": 2}
    assert csn.learn_noise(chip, QUBITS, cycle=moments, **options).cycle == CYCLE
    previews = [csn.preview_run(QUBITS, cycle=cycle) for cycle in (CYCLE, iter(CYCLE))]
    assert previews[0] == previews[1]


def test_what_needs_a_unitary_cycle_says_so():
    with pytest.raises(ValueError, match=r"reset of q\(0\), but plan_run needs a unitary"):
        csn.plan_run(QUBITS, error_rate=1e-3, smallest_rate=1e-3, cycle=CYCLE)
    with pytest.raises(ValueError, match="processor_noise needs a unitary"):
        csn.processor_noise("willow_pink", cycle=cirq.reset(cirq.GridQubit(5, 5)))


def test_a_design_that_entangles_a_measured_qubit_is_refused(chip):
    with pytest.raises(ValueError, match="design has gates on a qubit that the cycle measures"):
        csn.collect(chip, csn.balanced_design(QUBITS), cycle=CYCLE, shots=10**4)


@pytest.mark.parametrize("reset", ["MR 1 3", "M 1 3", "M 1 3\nTICK\nX 0\nTICK\nR 1 3"])
def test_a_longer_memorys_detectors_are_predicted(stim_chip, reset):
    def memory(rounds):
        step = f"CX 0 1 2 3\nTICK\nCX 2 1 4 3\nTICK\n{reset}\nTICK\n"
        text = step + "DETECTOR rec[-1]\nDETECTOR rec[-2]\n"
        text += (step + "DETECTOR rec[-1] rec[-3]\nDETECTOR rec[-2] rec[-4]\n") * (rounds - 1)
        source = stim.Circuit(text + "M 0 2 4\nDETECTOR rec[-1] rec[-2] rec[-4]")
        return stimcirq.stim_circuit_to_cirq_circuit(source)

    after = {(0, 1): {"XIIII": 0.008}, (2, 1): {"IXXIX": 0.004}, "reset": {"IXIII": 0.01}}
    before = {"measure": {"XIIXI": 0.006}}
    chip = stim_chip(5, after | {"start": {"IIIXI": 0.01}}, before, misread=(0.005, 0.03))
    noise = csn.learn_circuit_noise(
        chip, memory(2), shots=10**6, lengths=[2, 24], sequences=4, seed=0
    )
    assert noise.self_check.passed and noise.self_check.circuits == 25
    assert "Detection events" in str(noise) and len(noise.detector_table()) > 5
    longer = csn.layered(memory(5))
    found = noise.to_stim(longer).detector_error_model(approximate_disjoint_errors=True)
    signs = np.ones(11)
    for error in (error for error in found.flattened() if error.type == "error"):
        hit = np.bincount([t.val for t in error.targets_copy() if not t.is_separator()], None, 11)
        signs[hit % 2 == 1] *= 1 - 2 * error.args_copy()[0]
    detectors = [[1], [0], *([i, i - 2] for k in range(2, 10, 2) for i in (k + 1, k)), [12, 11, 9]]
    true = np.abs([chip.parity(longer, bits) for bits in detectors])
    assert true.max() < 0.97 and signs == pytest.approx(true, abs=0.004)
