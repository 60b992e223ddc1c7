"""What the reader keeps of a circuit: tags, last gates, and each vendor's own operations."""

import cirq
import cirq_google
import numpy as np
import pytest
import stim
import stimcirq
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.circuits.action import Action
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layering import cut_into_layers
from cirq_sparse_noise.pauli.packed import pack

QUBITS = a, b, c = cirq.GridQubit.rect(1, 3, top=4, left=3)
TAGS = {name: cirq_google.CalibrationTag(name) for name in ("cz", "mid", "reset", "last", "end")}
QUICK = {"shots": 40_000, "lengths": [2, 4], "sequences": 2, "seed": 0}


def from_stim(text):
    return stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit(text))


def tagged_circuit():
    return cirq.Circuit.from_moments(
        cirq.Moment(cirq.CZ(a, b), tags=(TAGS["cz"],)),
        [cirq.measure(a, key="s"), cirq.measure(b, key="t").with_tags(TAGS["mid"])],
        cirq.reset(b).with_tags(TAGS["reset"]),
        cirq.CZ(a, b),
        cirq.Moment(
            cirq.measure(a, c, key="m"),
            cirq.measure(b, key="n").with_tags(TAGS["last"]),
            tags=(TAGS["end"],),
        ),
    )


def tag_places(circuit):
    """Each of Google's tags, with the kind of operation and the qubits that it applies to."""
    return {
        (tag.token, type(op.gate).__name__, qubit)
        for moment in circuit
        for op in moment
        for tag in (*moment.tags, *op.tags)
        for qubit in op.qubits
    }


@pytest.mark.parametrize("in_subcircuit", [False, True])
def test_googles_tags_reach_the_device_on_their_own_operations(in_subcircuit, tmp_path):
    circuit = given_as = tagged_circuit()
    if in_subcircuit:
        given_as = cirq.Circuit(cirq.CircuitOperation(circuit.freeze()))
    csn.Schedule(given_as, **QUICK).save(tmp_path, circuits=False)
    scheduled = csn.Schedule.load(tmp_path).circuits[::5]
    assert set().union(*map(tag_places, scheduled)) == tag_places(circuit)
    for rewritten in (csn.layered(given_as), csn.twirled(given_as, seed=0)):
        assert tag_places(rewritten) == tag_places(circuit)
        cirq_google.CIRCUIT_SERIALIZER.serialize(rewritten)


def test_layers_that_differ_only_in_a_tag_are_learned_and_stored_apart():
    errors = csn.PauliLindbladModel({"XII": 0.02}, QUBITS)
    sampler = csn.PauliNoiseSampler(errors, after=lambda m: TAGS["cz"] in m.tags, seed=0)
    circuit = tagged_circuit()
    noise = csn.learn_circuit_noise(sampler, circuit, **QUICK | {"sequences": 4})
    noise = cirq.read_json(json_text=cirq.to_json(noise))
    for layer, true in ((circuit[0], np.exp(-0.08)), (circuit[3], 1)):
        value, stderr = noise.predict(cirq.Circuit.from_moments(layer, layer), cirq.Z(a))
        assert abs(value - true) < 4 * stderr < 0.04

    sent = []

    class Spy(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            sent.append(program)
            return sampler.run_sweep(program, params, repetitions)

    csn.mitigate(Spy(), circuit[:-1], cirq.Z(a), noise, shots=640, circuits=64, seed=0)
    assert tag_places(sent[0]) == tag_places(circuit)
    with pytest.warns(UserWarning, match="final measurement was learned with other tags"):
        noise.to_stim(circuit[:-1] + cirq.measure(a, b, c))


def test_a_run_does_not_resume_with_other_tags(tmp_path):
    sampler, circuit = csn.PauliNoiseSampler(csn.PauliLindbladModel({}, QUBITS)), tagged_circuit()
    csn.collect(sampler, circuit, **QUICK, save_to=tmp_path)
    for place in (0, 1, 2, 4):
        other = circuit.copy()
        other[place] = cirq.Moment(op.untagged for op in circuit[place])
        with pytest.raises(ValueError, match="different run"):
            csn.collect(sampler, other, **QUICK, save_to=tmp_path)


@pytest.mark.parametrize("name", ["MultilevelResetViaResonator", "LZSResetViaResonator"])
def test_googles_own_resets_run_as_given(name, tmp_path):
    if not hasattr(cirq_google, name):
        pytest.skip("this cirq-google lacks it")
    reset = getattr(cirq_google, name)()
    circuit = cirq.Circuit(reset(a), cirq.CZ(a, b), cirq.measure(b, key="s"), reset(b))
    assert {reset(a), reset(b)} <= set(csn.twirled(circuit, seed=0).all_operations())
    assert Layer.of(reset(b)) != Layer.of(cirq.reset(b))
    sampler = csn.PauliNoiseSampler(csn.PauliLindbladModel({}, [a, b]), seed=0)
    csn.Schedule(circuit, **QUICK).save(tmp_path, circuits=False)
    schedule = csn.Schedule.load(tmp_path)
    gates = {op.gate for circuit in schedule.circuits for op in circuit.all_operations()}
    assert reset in gates and cirq.ResetChannel() not in gates
    dataset = csn.collect(sampler, [a, b], cycle=circuit[2:], **QUICK)
    assert dataset.shots and not any(record.syndromes.any() for record in dataset._records)


def test_ignored_measurements_and_resets_are_left_as_they_are():
    held = [cirq.reset(c), cirq.measure(a, key="s"), cirq.measure(b, key="m")]
    fresh, midway, final = (op.with_tags("keep") for op in held)
    circuit = cirq.Circuit(
        fresh, cirq.X(a), midway, cirq.CNOT(a, b), final, cirq.measure(a, key="n")
    )
    context, masks = cirq.TransformerContext(tags_to_ignore=("keep",)), set()
    for seed in range(12):
        twirled = csn.twirled(circuit, seed=seed, context=context)
        assert {fresh, midway, final} <= set(twirled.all_operations())
        assert cirq.Simulator().run(twirled).data.to_numpy().tolist() == [[1, 1, 1]]
        masks.add(twirled[-1].operation_at(a).gate.invert_mask)
    assert masks == {(), (True,)}


def test_gates_after_the_last_measurement_are_kept():
    once = cirq.Circuit(cirq.CZ(a, b), cirq.measure(b, key="s"), cirq.X(b))
    for rewritten in (csn.layered(once), csn.twirled(once, seed=1)):
        assert cirq.Simulator().run(rewritten * 3).records["s"].ravel().tolist() == [0, 1, 0]
    without_that_layer = csn.layered(once, layers=[cirq.CZ(a, b)])
    assert len(cut_into_layers(once, known=[cirq.CZ(a, b)]).layers) == 1
    assert without_that_layer[-1] == cirq.Moment(cirq.X(b))


@pytest.mark.parametrize(
    "gates",
    [
        [cirq.SQRT_ISWAP(a, b)] * 2,
        [cirq.CZ(a, b) ** 0.25, cirq.CZ(b, a) ** 0.75],
        [cirq.SQRT_ISWAP(a, b), cirq.X(a), cirq.SQRT_ISWAP(a, b)],
    ],
)
def test_gates_that_are_clifford_only_together_run_together(gates):
    circuit = cirq.Circuit(cirq.T(a), gates, cirq.CZ(b, c), gates)
    twirled = csn.twirled(circuit, seed=3)
    cirq.testing.assert_allclose_up_to_global_phase(twirled.unitary(), circuit.unitary(), atol=1e-7)
    assert list(twirled[1 : 1 + len(gates)].all_operations()) == gates
    assert csn.layered(twirled) == twirled and len(cut_into_layers(circuit).distinct) == 2
    schedule = csn.Schedule(cirq.Circuit(gates), **QUICK | {"lengths": [4, 8]})
    for circuit, planned in zip(schedule.circuits[::40], schedule._planned[::40], strict=True):
        if planned.part == 0:
            assert (cirq.Simulator().run(circuit).measurements["m"] == planned.outcome).all()


def test_a_cycle_takes_stims_gates_as_a_circuit_does():
    line = cirq.LineQubit.range(3)
    cycle = Cycle(from_stim("MR 0\nII 1 2\nDETECTOR rec[-1]"), line)
    assert (cycle.measured, cycle.reset, cycle.order) == ((line[0],), (line[0],), 2)
    assert [type(moment[line[0]].gate) for moment in cycle.circuit] == [
        cirq.MeasurementGate,
        cirq.ResetChannel,
    ]
    sampler = csn.PauliNoiseSampler(csn.PauliLindbladModel({}, line), seed=0)
    dataset = csn.collect(sampler, line, cycle=cycle.circuit, **QUICK)
    assert dataset.shots and not any(record.syndromes.any() for record in dataset._records)
    assert not cut_into_layers(from_stim("II 0 1\nI_ERROR 0\nII_ERROR 0 1")).layers


def test_steps_of_a_compiled_circuit_are_cut_into_the_layers_of_one():
    line = cirq.LineQubit.range(6)
    edges = [(0, 1), (0, 3), (1, 2), (0, 5), (2, 3), (1, 4), (3, 4), (2, 5), (4, 5)]
    step = [[cirq.ZZ(line[i], line[j]) ** 0.2 for i, j in edges], cirq.rx(0.3).on_each(line)]
    one, three = (
        cirq.optimize_for_target_gateset(cirq.Circuit([step] * p), gateset=cirq.CZTargetGateset())
        for p in (1, 3)
    )
    known = cut_into_layers(one).distinct
    assert not set(cut_into_layers(three).distinct) <= set(known)
    cut = csn.layered(three, layers=known)
    assert set(cut_into_layers(cut).distinct) == set(known)
    cirq.testing.assert_allclose_up_to_global_phase(cut.unitary(), three.unitary(), atol=1e-6)


def test_the_search_for_known_layers_backs_out_of_a_dead_end():
    q = cirq.LineQubit.range(6)
    x, y, z = cirq.CZ(*q[:2]), cirq.CZ(*q[2:4]), cirq.CZ(*q[4:])
    known = [Layer.of(gates) for gates in ([x, y], [x], [y, z])]
    assert set(cut_into_layers(cirq.Circuit(x, y, z), known=known).layers) == set(known[1:])


def test_unrolling_keeps_the_tags_of_moments():
    inner = cirq.FrozenCircuit(
        cirq.Moment(cirq.S(a), tags=("1",)), cirq.Moment(cirq.H(a), tags=("2",))
    )
    loop = cirq.CircuitOperation(inner, repetitions=-2, qubit_map={a: b})
    moments = unrolled([cirq.Moment(loop, cirq.X(a), tags=("outer",))])
    assert [moment.tags for moment in moments] == [("outer", "2"), ("outer", "1")] * 2
    assert cirq.Circuit(moments) == cirq.unroll_circuit_op(
        cirq.Circuit(loop, cirq.X(a)), tags_to_check=None
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**31 - 1))
def test_an_action_moves_paulis_as_matrices_do(seed):
    domain = {cirq.H: 1, cirq.S: 1, cirq.CNOT: 2, cirq.ISWAP: 2}
    circuit = cirq.testing.random_circuit(QUBITS, 4, 0.9, domain, random_state=seed)
    gates = [
        (stim.Tableau.from_unitary_matrix(cirq.unitary(op), endian="big"), op.qubits)
        for op in circuit.all_operations()
    ]
    action, unitary = Action(QUBITS, gates), circuit.unitary(qubit_order=QUBITS)
    codes = np.random.default_rng(seed).integers(4, size=(5, 3), dtype=np.uint8)
    images = action.push(codes)
    for before, after in zip(codes.tolist(), images.tolist(), strict=True):
        first, second = (cirq.unitary(cirq.DensePauliString(row)) for row in (before, after))
        assert abs(np.vdot(second, unitary @ first @ unitary.conj().T)) == pytest.approx(8)
    assert (action.pull(images) == codes).all()
    assert (action.push_packed(pack(codes)) == pack(images)).all()


def test_a_measuring_cycle_keeps_its_unitary_subcircuits():
    echo = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(b), cirq.X(b))).with_tags("echo")
    circuit = cirq.FrozenCircuit(cirq.measure(a, key="k"), echo)
    assert Cycle(circuit, QUBITS).circuit == circuit
