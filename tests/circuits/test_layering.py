import collections

import cirq
import numpy as np
import pytest
import stim
import stimcirq
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layering import cut_into_layers, layered
from cirq_sparse_noise.devices.circuit_writer import CircuitWriter
from cirq_sparse_noise.devices.spelling import Spelling
from cirq_sparse_noise.experiments.twirled_circuits import Twirler, twirled

QUBITS = a, b, c, d = cirq.LineQubit.range(4)
T = sympy.Symbol("t")
GATES = {
    **dict.fromkeys([cirq.H, cirq.T, cirq.X**0.3, cirq.Y, cirq.rz(0.4), cirq.S], 1),
    **dict.fromkeys([cirq.CZ, cirq.CNOT, cirq.ISWAP, cirq.SWAP, cirq.XX**0.5], 2),
    cirq.WaitGate(cirq.Duration(nanos=20)): 1,
    cirq.CCZ: 3,
}
SYMBOLIC = [cirq.rx(T), cirq.Z**T, cirq.Y ** (2 * T), cirq.H**T]
seeds = st.integers(0, 2**31 - 1)
quick = settings(max_examples=25, deadline=None, derandomize=True)


def assert_same_unitary(first, second):
    one, other = (circuit.unitary(qubit_order=QUBITS) for circuit in (first, second))
    cirq.testing.assert_allclose_up_to_global_phase(one, other, atol=1e-7)


def grid_layers(qubits):
    return [
        [
            cirq.CZ(q, q + step)
            for q in qubits
            if q + step in qubits and (q.row * step[0] + q.col * step[1]) % 2 == offset
        ]
        for step in ((0, 1), (1, 0))
        for offset in (0, 1)
    ]


@quick
@given(seeds)
def test_the_unitary_is_kept(seed):
    part = cirq.testing.random_circuit(QUBITS, 4, 0.9, GATES, random_state=seed)
    repeated = cirq.CircuitOperation(part.freeze(), repetitions=2).with_tags("step")
    circuit = cirq.FrozenCircuit(cirq.H.on_each(QUBITS), part, repeated, cirq.X(a) * cirq.Z(b))
    form, instance = layered(circuit), twirled(circuit, seed=seed)
    assert_same_unitary(circuit, form)
    assert_same_unitary(circuit, instance)
    assert layered(form) == form
    assert instance[1::2] == form[1::2]
    assert all([len(op.qubits) for op in moment] == [1] * 4 for moment in form[::2])
    assert all(isinstance(op.gate, cirq.PhasedXZGate) for op in instance[::2].all_operations())


@quick
@given(seeds)
def test_symbols_resolve_to_one_gate_each(seed):
    gates = {**dict.fromkeys([*SYMBOLIC, cirq.H, cirq.T], 1), cirq.CZ: 2}
    circuit = cirq.testing.random_circuit(QUBITS, 6, 0.9, gates, random_state=seed)
    instance = cirq.read_json(json_text=cirq.to_json(twirled(circuit, seed=seed)))
    resolved = cirq.resolve_parameters(instance, {"t": 0.37})
    assert_same_unitary(cirq.resolve_parameters(circuit, {"t": 0.37}), resolved)
    assert all(isinstance(op.gate, cirq.PhasedXZGate) for op in resolved[::2].all_operations())


def record_chances(circuit):
    """The exact chance of every record, by following each branch of the state."""
    branches = [((), cirq.one_hot(shape=(2,) * 4, index=(0,) * 4, dtype=complex))]
    for op in circuit.all_operations():
        if cirq.has_unitary(op):
            matrix, axes = (
                cirq.unitary(op).reshape((2,) * 2 * len(op.qubits)),
                [q.x for q in op.qubits],
            )
            branches = [(r, cirq.targeted_left_multiply(matrix, s, axes)) for r, s in branches]
            continue
        for i, qubit in enumerate(op.qubits):
            grown = []
            for bit in (0, 1):
                kraus, noted = np.zeros((2, 2), complex), ()
                kraus[bit if cirq.is_measurement(op) else 0, bit] = 1
                if cirq.is_measurement(op):
                    noted = ((op.gate.key, bit ^ op.gate.full_invert_mask()[i]),)
                grown += [
                    (r + noted, cirq.targeted_left_multiply(kraus, s, [qubit.x]))
                    for r, s in branches
                ]
            branches = [(r, s) for r, s in grown if np.linalg.norm(s) > 1e-7]
    chances = collections.Counter()
    for record, state in branches:
        chances[record] += np.linalg.norm(state) ** 2
    return chances


@quick
@given(seeds)
def test_records_keep_their_meaning_and_order(seed):
    gates = {
        **dict.fromkeys([cirq.H, cirq.X**0.3, cirq.ResetChannel()], 1),
        **dict.fromkeys([cirq.CZ, cirq.CNOT], 2),
        cirq.MeasurementGate(1, "one", (True,)): 1,
        cirq.MeasurementGate(2, "two"): 2,
    }
    circuit = cirq.testing.random_circuit(QUBITS, 5, 0.8, gates, random_state=seed)
    expected, form = record_chances(circuit), layered(circuit)
    assert layered(form) == form
    assert len(twirled(circuit, seed=seed)) == len(form)
    assert record_chances(form) == pytest.approx(expected, abs=1e-9)
    assert record_chances(twirled(circuit, seed=seed)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("shape", [(1, 7), (3, 3), (4, 5)])
def test_default_packing_gives_back_the_few_layers(shape):
    qubits = cirq.GridQubit.rect(*shape)
    layers = [layer for layer in grid_layers(qubits) if layer]
    step = [layers, cirq.rx(0.2).on_each(qubits)]
    form = cut_into_layers(cirq.Circuit([step] * 5, cirq.measure_each(*qubits)))
    assert len(form.distinct) == len(layers)
    assert len(form.layers) == 5 * len(layers)
    assert len(form.readout) == len(qubits)


def test_given_layers_are_used():
    layers = grid_layers(cirq.GridQubit.rect(3, 3))
    order = [0, 2, 1, 1, 3, 0, 3, 2]
    form = cut_into_layers(layered(cirq.Circuit(layers[i] for i in order), layers=layers))
    assert set(form.distinct) == set(map(Layer.of, layers))


def test_a_layer_ignores_what_makes_no_noise():
    assert Layer.of([cirq.CZ(b, a).with_tags("x"), cirq.H(c)]) == Layer.of(cirq.CZ(a, b))
    assert Layer.of(cirq.CNOT(b, a)) != Layer.of(cirq.CNOT(a, b))
    joint = cirq.measure(b, a, key="k", invert_mask=(True,))
    assert Layer.of(joint) == Layer.of(cirq.measure_each(a, b)) != Layer.of([joint, cirq.reset(a)])
    layer = Layer.of([joint, cirq.reset(a), cirq.wait(c, nanos=5)])
    assert Layer.of(layer.moments()) == layer


@pytest.mark.parametrize("code", ["surface_code:rotated_memory_x", "repetition_code:memory"])
@pytest.mark.parametrize("rounds", [1, 2, 4])
def test_stims_circuits_keep_their_detectors(code, rounds):
    source = stim.Circuit.generated(code, distance=3, rounds=rounds)
    circuit = stimcirq.stim_circuit_to_cirq_circuit(source)
    assert len(cut_into_layers(circuit).distinct) == (5 if "surface" in code else 3)
    program = stimcirq.cirq_circuit_to_stim_circuit(twirled(circuit, seed=rounds))
    assert program.get_detector_coordinates() == source.get_detector_coordinates()
    records = program.compile_sampler(seed=0).sample(20)
    events = source.compile_m2d_converter().convert(measurements=records, append_observables=True)
    assert not events.any()


def test_every_pauli_meets_every_layer_and_the_readout():
    circuit, rng = cirq.Circuit(cirq.CZ(a, b), cirq.measure(a, b)), np.random.default_rng(0)
    twirler = Twirler(cut_into_layers(circuit), CircuitWriter(Spelling(), (a, b)))
    drawn = np.array([twirler.draw(rng).after for _ in range(3200)])
    for row in range(2):
        counts = np.bincount(drawn[:, row] @ [4, 1], minlength=16)
        assert np.abs(counts - 200).max() < 4 * np.sqrt(200)


def test_echo_pulses_stay_between_their_layers():
    wait = cirq.Moment(cirq.wait(a, nanos=100))
    circuit = cirq.Circuit(wait, cirq.X(a), wait, cirq.X(a), wait)
    assert [op.gate for op in layered(circuit)[2:6:2].all_operations()] == [cirq.X, cirq.X]


def test_ignored_tags_are_left_alone():
    kept = cirq.X(a).with_tags("keep")
    circuit = cirq.Circuit(cirq.T(a), kept, cirq.H(a), cirq.CZ(a, b))
    instance = twirled(circuit, seed=1, context=cirq.TransformerContext(tags_to_ignore=("keep",)))
    assert kept in instance.all_operations()
    assert_same_unitary(circuit, instance)


def test_seeds_and_empty_circuits():
    circuit = cirq.Circuit(cirq.CZ(a, b), cirq.CZ(b, c))
    assert twirled(circuit, seed=1) == twirled(circuit, seed=1) != twirled(circuit, seed=2)
    assert layered(cirq.Circuit()) == twirled(cirq.Circuit()) == cirq.Circuit()


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        (cirq.CZ(a, b) ** 0.5, r"CZ\*\*0.5 on q\(0\), q\(1\).*CZTargetGateset"),
        (cirq.ZZ(a, b) ** T, r"ZZ\*\*t on.*CZTargetGateset"),
        ([cirq.measure(a, key="k"), cirq.X(b).with_classical_controls("k")], "classical control"),
        (cirq.depolarize(0.1)(a), "noise belongs in the sampler"),
        (cirq.IdentityGate(qid_shape=(3,))(cirq.LineQid(0, 3)), "qudit"),
        (cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(a)), repetitions=10**9), "limit"),
    ],
)
def test_refusals(operations, message):
    with pytest.raises(ValueError, match=message):
        layered(cirq.Circuit(operations))


def test_what_a_stim_user_brings_gets_its_own_remedy():
    noisy = stim.Circuit("H 0\nX_ERROR(0.1) 0\nM 0")
    with pytest.raises(TypeError, match=r"not a stim\.Circuit.*stim_circuit_to_cirq_circuit"):
        layered(noisy)
    with pytest.raises(ValueError, match="without_noise"):
        layered(stimcirq.stim_circuit_to_cirq_circuit(noisy))


def test_stims_feedback_is_refused_as_classical_control():
    pytest.importorskip("stimcirq", minversion="1.16", reason="older ones do not convert feedback")
    with pytest.raises(ValueError, match="classical control"):
        layered(stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit("M 0\nCX rec[-1] 1")))
