"""Every use of a circuit and its noise, against a density matrix that shares no code with them."""

import collections
import functools
import itertools
import types

import cirq
import cirq_google
import numpy as np
import pytest
import qsimcirq
import stim
import stimcirq
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuit_noise.layer_model import LayerModel
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.pauli.packed import from_labels

pytestmark = pytest.mark.filterwarnings("ignore:The layers that csn.twirled")

QUBITS = a, b, c = cirq.LineQubit.range(3)
ROOT = cirq.SQRT_ISWAP(b, c)

# Each layer, with the chances of its errors. On a measured qubit, Z flips the record.
LAYERS = {
    "CZ": ([cirq.CZ(a, b)], {"XII": 0.05, "ZYZ": 0.04}),
    "CNOT": ([cirq.CNOT(c, a)], {"IIY": 0.06, "XXI": 0.03}),
    "CZSWAP": ([stimcirq.CZSwapGate()(b, c)], {"IXZ": 0.05}),
    "FSim": ([ROOT, ROOT], {"YIX": 0.04}),
    "M0": ([cirq.measure(a)], {"ZII": 0.06, "YIX": 0.04, "XZI": 0.03}),
    "M1 R1": ([cirq.measure(b), cirq.reset(b)], {"IZI": 0.05, "XYI": 0.04, "IXI": 0.03}),
    "M0 M2": ([cirq.measure(a, c)], {"ZIZ": 0.05, "IXY": 0.03}),
    "R2": ([cirq.reset(c)], {"IIX": 0.05, "ZXI": 0.02}),
}
PREPARATION, READOUT = {"XII": 0.03, "IXX": 0.02}, {"IXI": 0.04, "XIX": 0.03}


@functools.cache
def learned():
    """A `CircuitNoise` with exactly those errors."""
    parts = [*(errors for _, errors in LAYERS.values()), PREPARATION, READOUT]
    rates = -np.log1p(-2 * np.array([p for part in parts for p in part.values()])) / 2
    codes = from_labels([label for part in parts for label in part], 3)
    layers = tuple(Layer.of(operations) for operations, _ in LAYERS.values())
    edges = np.cumsum([0, *map(len, parts)])
    model = LayerModel(
        qubits=tuple(QUBITS),
        layers=layers,
        codes=codes,
        edges=edges,
        rates=rates,
        deviations=np.zeros((1, len(rates))),
    )
    return csn.CircuitNoise._of(types.SimpleNamespace(model=model, warnings=()))


@functools.cache
def on_all(operation):
    """The operation's Kraus operators, on all three qubits."""
    axes, eye = [q.x for q in operation.qubits], np.eye(8, dtype=complex).reshape((2,) * 6)
    parts = (k.astype(complex).reshape((2,) * 2 * len(axes)) for k in cirq.kraus(operation))
    return [cirq.targeted_left_multiply(k, eye, axes).reshape(8, 8) for k in parts]


@functools.cache
def pauli(label):
    return cirq.unitary(cirq.DensePauliString(label))


class Reference:
    """A density matrix for each list of results so far. With `records=False`, only their sum."""

    def __init__(self, records=True):
        self.states, self.records = {(): np.diag(np.eye(8, dtype=complex)[0])}, records

    def branch(self, outcomes):
        grown = collections.defaultdict(float)
        for record, state in self.states.items():
            for changed, weight, matrix in outcomes(record):
                grown[changed if self.records else ()] += weight * matrix @ state @ matrix.conj().T
        self.states = {record: s for record, s in grown.items() if s.trace().real > 1e-12}

    def apply(self, operation):
        if not operation.qubits:
            return
        if not cirq.is_measurement(operation):
            self.branch(lambda record: [(record, 1, k) for k in on_all(operation.untagged)])
            return
        for qubit, inverted in zip(
            operation.qubits, operation.gate.full_invert_mask(), strict=True
        ):
            projectors = list(enumerate(on_all(cirq.measure(qubit))))
            self.branch(
                lambda record, projectors=projectors, inverted=inverted: [
                    ((*record, bit ^ inverted), 1, matrix) for bit, matrix in projectors
                ]
            )

    def strike(self, errors, measured=()):
        """Errors after a layer that measured some qubits, in this order."""
        for label, chance in errors.items():
            flips = np.array([label[qubit.x] in "YZ" for qubit in measured], int)
            on_state = "".join(
                dict(zip("IXYZ", "IXXI", strict=True))[letter] if qubit in measured else letter
                for qubit, letter in zip(QUBITS, label, strict=True)
            )

            def outcomes(record, flips=flips, chance=chance, on_state=on_state):
                kept = len(record) - len(flips)
                flipped = self.records and (
                    *record[:kept],
                    *(record[kept:] ^ flips if len(flips) else ()),
                )
                return [(record, 1 - chance, pauli("III")), (flipped, chance, pauli(on_state))]

            self.branch(outcomes)

    def run(self, circuit, noisy=True):
        """Runs a circuit whose layers stand between full moments of single-qubit gates."""
        self.strike(PREPARATION if noisy else {})
        groups = [(kind, list(group)) for kind, group in itertools.groupby(circuit, is_row)]
        for place, (row, moments) in enumerate(groups):
            operations = [op for moment in moments for op in moment if op.qubits]
            measured = [q for op in operations if cirq.is_measurement(op) for q in op.qubits]
            is_readout = not row and place == len(groups) - 1
            if noisy and is_readout:
                for label, chance in READOUT.items():
                    own = (x if q in measured else "I" for q, x in zip(QUBITS, label, strict=True))
                    self.strike({"".join(own): chance})
            for operation in operations:
                self.apply(operation)
            if noisy and not row and not is_readout:
                self.strike(LAYERS[name_of(operations)][1], measured)
        return self

    @property
    def state(self):
        return sum(self.states.values())

    @property
    def chances(self):
        return {record: state.trace().real for record, state in self.states.items()}


def is_row(moment):
    return all(len(op.qubits) < 2 and cirq.has_unitary(op) for op in moment if op.qubits)


def name_of(operations):
    if cirq.has_unitary(operations[0]):
        return str(operations[0].gate).split("(")[0].replace("ISWAP**0.5", "FSim")
    kinds = (("M" if cirq.is_measurement(op) else "R", q.x) for op in operations for q in op.qubits)
    return " ".join(f"{kind}{index}" for kind, index in sorted(kinds))


def in_plain_gates(circuit):
    """The circuit as its author means it, with subcircuits and Stim's gates written out."""
    for operation in cirq.unroll_circuit_op(
        circuit, deep=True, tags_to_check=None
    ).all_operations():
        gate = operation.gate
        if isinstance(gate, stimcirq.MeasureAndOrResetGate):
            turn = {"X": cirq.H, "Y": cirq.X**0.5, "Z": cirq.I}[gate.basis].on(*operation.qubits)
            yield turn
            if gate.measure:
                yield cirq.measure(*operation.qubits, invert_mask=(gate.invert_measure,))
            yield from cirq.reset_each(*operation.qubits) if gate.reset else ()
            yield turn**-1
        elif not isinstance(gate, stimcirq.IIGate):
            yield operation


class Device(cirq.Sampler):
    """Runs a circuit that ends by measuring all the qubits in order, and returns those bits."""

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def run_sweep(self, program, params, repetitions=1):
        chances = np.abs(Reference(records=False).run(program).state.diagonal())
        outcomes = self.rng.choice(8, repetitions, p=chances / chances.sum())
        key = cirq.measurement_key_name(program[-1])
        return [cirq.ResultDict(measurements={key: outcomes[:, None] >> [2, 1, 0] & 1})]


def stim_collapse(qubit, key, measure, reset, basis, inverted=False):
    options = {"basis": basis, "invert_measure": inverted, "key": key}
    return stimcirq.MeasureAndOrResetGate(measure=measure, reset=reset, **options).on(qubit)


@st.composite
def layers(draw):
    """One of the layers, in one of the ways that people write it."""
    key, basis = draw(st.sampled_from("km")), draw(st.sampled_from("XYZ"))
    mask = draw(st.tuples(st.booleans(), st.booleans()))
    reset = cirq.reset(b), stim_collapse(b, "", False, True, "Z")
    ways = [
        [cirq.CZ(a, b)],
        [cirq.CZ(b, a)],
        [cirq.CNOT(c, a)],
        [stimcirq.CZSwapGate()(b, c)],
        [ROOT, ROOT],
        [cirq.measure(a, key=key, invert_mask=mask[:1])],
        [stim_collapse(a, key, True, False, basis, mask[0])],
        [cirq.measure(b, key=key, invert_mask=mask[:1]), reset[mask[1]]],
        [stim_collapse(b, key, True, True, basis, mask[0])],
        [cirq.measure(c, a, key="pair", invert_mask=mask)],
        [cirq.reset(c)],
        [stim_collapse(c, "", False, True, basis)],
    ]
    tags = draw(st.sampled_from([(), ("mine",)]))
    return [cirq.Moment(op.with_tags(*tags), tags=tags) for op in draw(st.sampled_from(ways))]


@st.composite
def rows(draw, full):
    gates = st.sampled_from([cirq.I, cirq.X, cirq.H, cirq.S, cirq.Y**0.5, cirq.X**-0.5])
    if not full and draw(st.integers(0, 7)) == 0:
        return cirq.Moment(stimcirq.IIGate()(a, c))
    return cirq.Moment(draw(gates).on(q) for q in QUBITS if full or draw(st.booleans()))


@st.composite
def circuits(draw):
    full = draw(st.booleans())
    moments = [draw(rows(True))]
    for _ in range(draw(st.integers(0, 3))):
        block = [*draw(layers()), draw(rows(full))]
        if repetitions := draw(st.sampled_from([0, 0, 1, 2])):
            loop = cirq.CircuitOperation(cirq.FrozenCircuit.from_moments(*block), repetitions)
            block = [cirq.Moment(loop.with_tags("loop"))]
        moments += block
    if read := draw(st.permutations(QUBITS))[: draw(st.integers(0, 3))]:
        mask = tuple(draw(st.booleans()) for _ in read)
        ending = [cirq.measure(*read, key="end", invert_mask=mask)]
        if basis := draw(st.sampled_from(["", "", "X", "Y"])):
            pairs = zip(read, mask, strict=True)
            ending = [stim_collapse(q, str(q), True, False, basis, flip) for q, flip in pairs]
        moments.append(cirq.Moment(ending))
    return cirq.Circuit.from_moments(*moments)


def uses(circuit, observable, sampler=None):
    noise = learned()
    options = {"shots": 64_000, "circuits": 32, "seed": 0}
    return {
        "predict": lambda: noise.predict(circuit, observable),
        "as_noise_model": lambda: circuit.with_noise(noise.as_noise_model()),
        "to_stim": lambda: noise.to_stim(circuit),
        "sampler": lambda: csn.PauliNoiseSampler(noise).run(circuit),
        "mitigate": lambda: csn.mitigate(
            sampler or Device(), circuit, observable, noise, **options
        ),
    }


def refusals(calls):
    found = {}
    for name, call in calls.items():
        with pytest.raises(ValueError) as caught:
            call()
        found[name] = str(caught.value)
    return set(found.values())


def assert_sampled_from(bits, chances):
    counts = collections.Counter(map(tuple, bits.astype(int).tolist()))
    assert counts.keys() <= chances.keys()
    for record, chance in chances.items():
        expected = chance * len(bits)
        assert abs(counts[record] - expected) < 5 * np.sqrt(expected + 2)


def sampled(circuit, noise, **options):
    """The sampler's bits, in the order in which the circuit measures them."""
    records = csn.PauliNoiseSampler(noise, **options).run(circuit, repetitions=2000).records
    instances = {key: iter(bits.swapaxes(0, 1)) for key, bits in records.items()}
    cut = csn.layered(circuit, layers=learned().layers)
    keys = [op.gate.key for op in cut.all_operations() if cirq.is_measurement(op)]
    return np.hstack([next(instances[key]) for key in keys])


def best_observable(circuit, cut, state):
    """The Pauli string with the largest value of all that are along a readout, and that value."""
    readout = [op for op in cut[-1] if cirq.is_measurement(op)]
    masks = {
        q: m for op in readout for q, m in zip(op.qubits, op.gate.full_invert_mask(), strict=True)
    }
    axes = {}
    for operation in cirq.unroll_circuit_op(circuit, tags_to_check=None).all_operations():
        if cirq.is_measurement(operation) or getattr(operation.gate, "measure", False):
            axes |= dict.fromkeys(operation.qubits, getattr(operation.gate, "basis", "Z"))
    values = {}
    for letters in list(itertools.product(*("IZ" if q in masks else "IXYZ" for q in QUBITS)))[1:]:
        support = [q for q, letter in zip(QUBITS, letters, strict=True) if letter != "I"]
        value = np.trace(pauli("".join(letters)) @ state).real
        value *= (-1) ** sum(masks.get(qubit, False) for qubit in support)
        for label, chance in READOUT.items():
            # The flips of qubits that the circuit's own readout measures have struck already.
            is_odd = sum(label[q.x] == "X" for q in support) % 2
            value *= 1 - 2 * chance * is_odd
        own = {q: axes[q] if q in masks else letters[q.x] for q in support}
        values[cirq.PauliString(own)] = value
    return max(values.items(), key=lambda item: (round(abs(item[1]), 6), len(item[0])))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(circuits(), st.integers(0, 99))
def test_every_use_agrees_with_a_density_matrix(circuit, seed):
    noise, cut = learned(), csn.layered(circuit, layers=learned().layers)
    as_meant, as_cut = Reference(), Reference().run(cut, noisy=False)
    for operation in in_plain_gates(circuit):
        as_meant.apply(operation)
    assert as_cut.chances == pytest.approx(as_meant.chances)
    has_readout = cirq.is_measurement(cut[-1])
    if not has_readout:
        np.testing.assert_allclose(as_cut.state, as_meant.state, atol=1e-9)
    try:
        exact = Reference().run(cut)
    except KeyError:
        # Two measuring layers that touch may have to run as one, which was not learned.
        assert len(refusals(uses(circuit, cirq.Z(a)))) == 1
        return

    assert Reference().run(csn.twirled(cut, seed=seed)).chances == pytest.approx(exact.chances)

    noisy = circuit.with_noise(noise.as_noise_model())
    programs = [noise.to_stim(circuit)]
    if ROOT not in (op.untagged for op in cut.all_operations()):
        programs.append(stimcirq.cirq_circuit_to_stim_circuit(noisy))
    for program in programs:
        assert_sampled_from(program.compile_sampler(seed=seed).sample(20_000), exact.chances)
    if cut.has_measurements():
        assert_sampled_from(sampled(circuit, noise, seed=seed), exact.chances)

    before_readout = Reference(records=False).run(cut[:-1] if has_readout else cut).state
    observable, value = best_observable(circuit, cut, before_readout)
    calls = uses(circuit, observable)
    assert calls["predict"]()[0] == pytest.approx(value, abs=1e-9)
    row = calls["mitigate"]().iloc[0]
    assert abs(row.raw - value) < 5 * row.raw_stderr < 0.05


@pytest.mark.parametrize("name", LAYERS)
def test_cirqs_own_simulation_of_a_noisy_layer(name):
    """Its density matrix needs no trajectories, and its records come from them."""
    row = cirq.Moment(cirq.Y(a) ** 0.3, cirq.X(b) ** 0.6, cirq.H(c))
    circuit = cirq.Circuit.from_moments(row, *LAYERS[name][0], row)
    noisy, exact = circuit.with_noise(learned().as_noise_model()), Reference().run(circuit)
    state = cirq.final_density_matrix(noisy, dtype=np.complex128)
    np.testing.assert_allclose(state, exact.state, atol=1e-9)
    if circuit.has_measurements():
        (bits,) = cirq.Simulator(seed=0).run(noisy, repetitions=300).measurements.values()
        assert_sampled_from(bits, exact.chances)


@pytest.mark.parametrize("name", LAYERS)
def test_the_sampler_on_a_simulator_with_gates_that_are_not_clifford(name):
    row = cirq.Moment(cirq.Y(a) ** 0.13, cirq.X(b) ** 0.9, cirq.T(c))
    end = cirq.measure(c, a, b, key="end", invert_mask=(True,))
    circuit = cirq.Circuit.from_moments(row, *LAYERS[name][0], row, end)
    bits = sampled(circuit, learned().as_noise_model(), simulator=qsimcirq.QSimSimulator(), seed=0)
    assert_sampled_from(bits, Reference().run(circuit).chances)


class NoShots(cirq.Sampler):
    def run_sweep(self, program, params, repetitions=1):
        raise AssertionError("A shot was taken.")


UNTWIRLABLE = {
    "non-Clifford": cirq.CZ(a, b) ** 0.5,
    "Clifford only with a gate that comes too late": [ROOT, cirq.CZ(a, b), ROOT],
    "classical control": [cirq.measure(a, key="k"), cirq.X(b).with_classical_controls("k")],
    "noise": cirq.depolarize(0.1)(a),
    "confusion": cirq.measure(a, confusion_map={(0,): np.eye(2)}),
    "qudit": cirq.IdentityGate(qid_shape=(3,))(cirq.LineQid(5, 3)),
    "wait of unknown length": cirq.wait(a, nanos=sympy.Symbol("t")),
    "loop of unknown length": cirq.CircuitOperation(
        cirq.FrozenCircuit(cirq.X(a)), sympy.Symbol("n")
    ),
}
UNLEARNED = {
    "gate": cirq.CNOT(a, b),
    "qubit": cirq.X(cirq.LineQubit(7)),
    "measurement": [cirq.measure(b, c), cirq.CZ(a, b), cirq.CNOT(c, a)],
    "reset": cirq_google.MultilevelResetViaResonator()(c),
}


@pytest.mark.parametrize("case", [*UNTWIRLABLE, *UNLEARNED])
def test_all_uses_refuse_in_the_same_words(case):
    circuit = cirq.Circuit(cirq.CZ(a, b), (UNTWIRLABLE | UNLEARNED)[case])
    calls = uses(circuit, cirq.Z(a), NoShots())
    calls["detector_table"] = lambda: learned().detector_table(circuit, detectors=[[0]])
    if case in UNTWIRLABLE:
        for function in (csn.layered, csn.twirled, csn.preview_run):
            calls[function.__name__] = functools.partial(function, circuit)
        calls["learn"] = lambda: csn.learn_circuit_noise(NoShots(), circuit)
    assert len(refusals(calls)) == 1


@pytest.mark.parametrize(
    "case", ["classical control", "noise", "confusion", "wait of unknown length"]
)
def test_a_cycle_is_refused_in_those_words_too(case):
    circuit = cirq.Circuit(UNTWIRLABLE[case])
    (as_circuit,) = refusals({"circuit": lambda: csn.preview_run(circuit)})
    (as_cycle,) = refusals({"cycle": lambda: csn.preview_run(QUBITS, cycle=circuit)})
    assert as_cycle == as_circuit.replace("circuit has", "cycle has")


def test_the_uses_that_need_values_name_the_symbol_alike():
    calls = uses(cirq.Circuit(cirq.X(a) ** sympy.Symbol("t")), cirq.Z(a), NoShots())
    del calls["as_noise_model"], calls["sampler"]  # These take values later.
    (message,) = refusals(calls)
    assert "unresolved symbol t" in message


def test_sweep_bits_act_in_stim_as_their_values_do():
    lines = ["H 0", "CX sweep[0] 0", "S 0", "CZ sweep[1] 0", "S 0", "H 0", "CY sweep[2] 1", "TICK"]
    lines += ["CZ 0 1", "TICK", "M 0 1", "DETECTOR rec[-1]", "DETECTOR rec[-2]"]
    source = stim.Circuit("\n".join(lines))
    program = learned().to_stim(stimcirq.stim_circuit_to_cirq_circuit(source)).without_noise()
    sweeps = np.array(list(itertools.product([False, True], repeat=3)))
    given = {
        "measurements": np.zeros((8, 2), bool),
        "sweep_bits": sweeps,
        "append_observables": True,
    }
    ours, theirs = (c.compile_m2d_converter().convert(**given) for c in (program, source))
    assert (ours == theirs).all() and len(np.unique(ours, axis=0)) == 4
