"""Every use of a device's noise, against a density matrix that applies its table of errors."""

import functools
import pickle

import cirq
import cirq_google
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuit_noise.findings import CircuitFindings
from cirq_sparse_noise.circuits.device_operations import DeviceOperations
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.device_noise.model import DeviceModel, Source
from cirq_sparse_noise.pauli.packed import from_labels

QUBITS = a, b, c, d = cirq.LineQubit.range(4)
AB, BC, CD = GATES = cirq.CZ(a, b), cirq.CZ(b, c), cirq.CZ(c, d)
LAYERS = [AB], [BC], [CD], [AB, CD]

# Each error's label, its rate, whether it comes before the layer, and its one or two conditions.
ERRORS = [
    ("XIII", 0.02, False, "preparation"),
    ("IXIX", 0.03, False, "readout"),
    ("YXII", 0.03, False, str(AB)),
    ("IZXI", 0.02, False, str(BC)),
    ("XIIY", 0.04, False, str(CD)),
    ("IXXI", 0.05, False, str(AB), str(CD)),
    ("IIIX", 0.02, False, "q(3) idle during gates"),
    ("ZIII", 0.03, False, "q(0) idle during gates", str(BC)),
    ("IXII", 0.03, True, "any layer of gates"),
]


@functools.cache
def learned():
    operations = DeviceOperations(tuple(QUBITS), GATES)
    number = {condition.name: i for i, condition in enumerate(operations.conditions)}
    labels, rates, is_early = zip(*(error[:3] for error in ERRORS), strict=True)
    model = DeviceModel(
        qubits=tuple(QUBITS),
        layers=(),
        codes=from_labels(labels, 4),
        rates=np.array(rates),
        deviations=np.zeros((1, len(rates))),
        operations=operations,
        causes=np.sort([[number[error[3]], number[error[-1]]] for error in ERRORS]),
        is_early=np.array(is_early),
        sources=np.full(len(rates), Source.TRACED),
        confidence=np.ones(len(rates)),
    )
    return csn.DeviceNoise._of(CircuitFindings(model, (), (), 0, None, ()))


def exact(circuit):
    """The probability (2, 2, 2, 2) of each outcome of all four qubits, used or not."""
    state = np.diag(np.eye(16)[0]).astype(complex)

    def strike(state, facts, early=False):
        for label, rate, is_early, *needs in ERRORS:
            if is_early == early and facts.issuperset(needs):
                pauli, chance = cirq.unitary(cirq.DensePauliString(label)), -np.expm1(-2 * rate) / 2
                state = (1 - chance) * state + chance * pauli @ state @ pauli
        return state

    state = strike(state, {"preparation"})
    for moment in circuit:
        facts = {str(op) for op in moment if len(op.qubits) == 2}
        if facts:
            idle = (f"{q} idle during gates" for q in QUBITS if q not in moment.qubits)
            facts |= {"any layer of gates", *idle}
        unitary = cirq.Circuit(moment).unitary(qubit_order=QUBITS)
        state = strike(unitary @ strike(state, facts, early=True) @ unitary.conj().T, facts)
    return np.diag(strike(state, {"readout"})).real.reshape(2, 2, 2, 2)


def random_circuit(rng, layers, turns):
    """Only the qubits of its gates are used. It is undone halfway, so that values are not zero."""
    qubits = sorted({q for layer in layers for op in layer for q in op.qubits})
    rows = [cirq.Moment(turns[rng.integers(len(turns))](q) for q in qubits) for _ in layers]
    half = cirq.Circuit.from_moments(*(m for pair in zip(rows, layers, strict=True) for m in pair))
    undone = [cirq.Moment(op if len(op.qubits) == 2 else op**-1 for op in m) for m in half[::-1]]
    return cirq.Circuit.from_moments(*half, cirq.Moment(cirq.I.on_each(qubits)), *undone), qubits


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from(LAYERS), min_size=1, max_size=3), st.integers(0, 10**6), st.booleans()
)
def test_all_uses_agree_on_any_layers_and_any_subset_of_the_qubits(layers, seed, is_clifford):
    turns = [cirq.H, cirq.S, cirq.X**0.5] if is_clifford else [cirq.rx(0.4), cirq.ry(1.1), cirq.T]
    circuit, qubits = random_circuit(np.random.default_rng(seed), layers, turns)
    true = exact(circuit).sum(axis=tuple(q.x for q in QUBITS if q not in qubits)).ravel()
    measured, noise, shots = circuit + cirq.Moment(cirq.measure(*qubits, key="m")), learned(), 4000

    noisy = measured.with_noise(noise.as_noise_model())[:-1]
    state = cirq.final_density_matrix(noisy, qubit_order=qubits, dtype=np.complex128)
    assert np.diag(state).real == pytest.approx(true, abs=1e-9)

    samples = [
        csn.PauliNoiseSampler(noise, seed=seed).run(measured, repetitions=shots).measurements["m"]
    ]
    if is_clifford:
        samples.append(noise.to_stim(measured).compile_sampler(seed=seed).sample(shots))
        parity = (-1.0) ** np.bitwise_count(np.arange(len(true)))
        value, _ = noise.predict(circuit, cirq.PauliString(cirq.Z.on_each(qubits)))
        assert value == pytest.approx(true @ parity) and value < 0.99
    for bits in samples:
        counts = np.bincount(bits @ 2 ** np.arange(len(qubits))[::-1], minlength=len(true))
        assert (np.abs(counts - shots * true) <= 5 * np.sqrt(shots * true) + 2).all()


class Exact(cirq.Sampler):
    """Runs circuits by `exact`, and notes their qubits."""

    def __init__(self):
        self.rng, self.qubits = np.random.default_rng(0), set()

    def run_sweep(self, program, params, repetitions=1):
        self.qubits |= program.all_qubits()
        (readout,) = program[-1]
        chances = exact(program[:-1]).ravel().clip(0)
        outcomes = self.rng.choice(16, repetitions, p=chances / chances.sum())
        bits = outcomes[:, None] >> np.array([3 - q.x for q in readout.qubits]) & 1
        return [
            cirq.ResultDict(measurements={readout.gate.key: bits ^ readout.gate.full_invert_mask()})
        ]


def test_mitigation_runs_only_the_qubits_that_it_needs():
    circuit = cirq.Circuit(cirq.rx(0.5).on_each(b, c), BC, cirq.ry(0.4).on_each(b, c), BC)
    observables, device = [cirq.Z(b), cirq.Z(c) * cirq.Z(d)], Exact()
    table = csn.mitigate(
        device, circuit, iter(observables), learned(), shots=10**5, circuits=300, seed=0
    )
    ideal = np.real(
        cirq.Simulator().simulate_expectation_values(circuit, observables, qubit_order=QUBITS)
    )
    assert (abs(table.value - ideal) < 4 * table.stderr).all()
    assert (abs(table.raw - ideal) > 6 * table.stderr).all() and device.qubits == {b, c, d}


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        ([cirq.CZ(a, c)], r"CZ\(q\(0\), q\(2\)\) was not learned.*best_qubits"),
        ([cirq.CNOT(a, b)], r"CNOT\(q\(0\), q\(1\)\) was not learned.*learned with CZ"),
        ([AB.with_tags(cirq_google.CalibrationTag("x"))], "tags count too"),
        ([cirq.wait(a, nanos=9)], "no waits.*learn_circuit_noise"),
        ([cirq.measure(a, key="x"), AB], r"measure q\(0\) was not learned.*mid_circuit="),
        ([cirq.X(cirq.LineQubit(9)), AB], r"q\(9\), whose noise was not learned"),
    ],
)
def test_what_was_not_learned_is_refused_by_name_in_every_use(operations, message):
    circuit, noise = cirq.Circuit(operations), learned()
    measured = circuit + cirq.Moment(cirq.measure(a, key="m"))
    for use in (
        lambda: noise.predict(circuit, cirq.Z(a)),
        lambda: noise.to_stim(measured),
        lambda: measured.with_noise(noise.as_noise_model()),
        lambda: csn.PauliNoiseSampler(noise).run(measured),
        lambda: csn.mitigate(Exact(), circuit, cirq.Z(a), noise, shots=1000),
    ):
        with pytest.raises(ValueError, match=message):
            use()


def test_a_layer_that_mixes_kinds_is_refused_and_its_remedy_works():
    ways = Layer(measured=(a,)), Layer.of([cirq.measure(a), cirq.reset(a)])
    operations = DeviceOperations(tuple(QUBITS), GATES, ways)
    with pytest.raises(ValueError, match="a moment of its own"):
        operations.running(Layer.of([cirq.measure(b, c), cirq.reset(c)]))
    for moments in [cirq.measure(b)], [cirq.measure(c), cirq.reset(c)]:
        assert operations.layer(operations.running(Layer.of(moments))) == Layer.of(moments)


def test_a_prediction_warns_if_the_default_twirl_would_run_other_layers():
    ladder = cirq.Circuit(cirq.H(a), AB, BC, CD, cirq.H(a))
    with pytest.warns(UserWarning, match="own depth, in 3 layers.*keep_depth=True"):
        value, _ = learned().predict(ladder, cirq.Z(d))
    draw = csn.twirled(ladder, keep_depth=True, seed=0)
    assert value == pytest.approx(exact(draw).sum(axis=(0, 1, 2)) @ [1, -1])
    shallow = csn.layered(ladder)
    assert learned().predict(shallow, cirq.Z(d))[0] == pytest.approx(
        exact(shallow).sum(axis=(0, 1, 2)) @ [1, -1]
    )


def test_the_result_survives_json_pickle_and_repr(chip_noise):
    again = cirq.read_json(json_text=cirq.to_json(chip_noise))
    assert isinstance(again, csn.CircuitNoise) and again.gate_table().equals(
        chip_noise.gate_table()
    )
    assert again == chip_noise == pickle.loads(pickle.dumps(chip_noise))
    assert eval(repr(chip_noise), {"cirq": cirq, "cirq_sparse_noise": csn}) == chip_noise


@pytest.mark.parametrize(
    "change",
    [
        {"version": 2},
        {"gates": []},
        {"gates": [cirq.CZ(a, b)]},
        {"causes": [[0, 0]]},
        {"sources": None},
        {"mid_circuit": [cirq.FrozenCircuit(cirq.measure(a))]},
    ],
)
def test_damaged_or_newer_noise_is_refused_by_name(chip_noise, change):
    with pytest.raises(ValueError, match="This DeviceNoise"):
        csn.DeviceNoise(**chip_noise._json_dict_() | change)
