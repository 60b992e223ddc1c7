import collections
import pickle

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise import PauliLindbladModel, PauliNoiseSampler, SparsePauliChannel
from cirq_sparse_noise.simulation import compiler, flips, sampler

QUBITS = a, b, c = cirq.GridQubit(0, 1), cirq.NamedQubit("b"), cirq.LineQubit(7)
RATES = {"XIZ": 0.03, "YYI": 0.02, "IZX": 0.01, "IIY": 0.015}
CHANNEL = SparsePauliChannel(RATES, QUBITS)
QUIET = SparsePauliChannel({}, QUBITS)
MEASURE = cirq.Moment(cirq.measure(*QUBITS, key="m"))
GATES = {
    **{g.to_phased_xz_gate(): 1 for g in cirq.SingleQubitCliffordGate.all_single_qubit_cliffords},
    **dict.fromkeys([cirq.CZ, cirq.CNOT, cirq.ISWAP, cirq.XX**0.5, cirq.YY, cirq.SWAP], 2),
}
SHOTS = 20_000


def exact_records(circuit, model):
    """The probability of each list of measured bits, by branching Cirq's density matrix."""
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128, split_untangled_states=False)
    noise = cirq.asymmetric_depolarize(
        error_probabilities={"III": model.fidelity, **model.to_channel().rates}
    )
    branches = {(): (1.0, 0)}
    for moment in circuit:
        measured = [q for op in moment if cirq.is_measurement(op) for q in op.qubits]
        step = cirq.Circuit(cirq.I.on_each(QUBITS), [] if measured else [moment, noise(*QUBITS)])
        for bits, (p, state) in branches.items():
            result = simulator.simulate(step, qubit_order=QUBITS, initial_state=state)
            branches[bits] = p, result.final_density_matrix
        for qubit in measured:
            values, before, branches = np.arange(8) >> 2 - QUBITS.index(qubit) & 1, branches, {}
            for bits, (p, state) in before.items():
                for value in (0, 1):
                    kept = state * np.outer(values == value, values == value)
                    if (chance := kept.trace().real) > 1e-12:
                        branches[*bits, value] = p * chance, kept / chance
    return {bits: p for bits, (p, _) in branches.items()}


def assert_frequencies(bits, probabilities):
    seen = collections.Counter(map(tuple, bits.tolist()))
    for outcome in {*seen, *probabilities}:
        mean = len(bits) * probabilities.get(outcome, 0)
        assert abs(seen[outcome] - mean) <= 5 * np.sqrt(mean) + 2 * (mean > 0), outcome


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([SparsePauliChannel, PauliLindbladModel]))
def test_random_circuits_agree_with_the_density_matrix(seed, cls):
    first, second = (
        cirq.testing.random_circuit(QUBITS, 3, 0.9, GATES, random_state=seed + i) for i in (0, 1)
    )
    middle = [cirq.measure(b, key="mid"), cirq.reset(QUBITS[seed % 3]), cirq.depolarize(0.1)(a)]
    circuit = first + cirq.Circuit.from_moments(*middle) + second + second**-1 + first**-1 + MEASURE
    model = cls(RATES, QUBITS)
    result = PauliNoiseSampler(model, seed=seed).run(circuit, repetitions=SHOTS).measurements
    assert_frequencies(np.hstack([result["mid"], result["m"]]), exact_records(circuit, model))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 1000), st.sampled_from([SparsePauliChannel, PauliLindbladModel]))
def test_mirror_circuits_agree_with_the_density_matrix(seed, cls):
    half = cirq.testing.random_circuit(QUBITS, 4, 0.9, GATES, random_state=seed)
    circuit = half + cirq.Moment(cirq.Y(QUBITS[seed % 3])) + half**-1 + MEASURE
    model = cls(RATES, QUBITS)
    bits = PauliNoiseSampler(model, seed=seed).run(circuit, repetitions=SHOTS).measurements["m"]
    assert_frequencies(bits, exact_records(circuit, model))


def test_readout_error_acts_on_the_qubit_before_inversion():
    circuit = cirq.Circuit(cirq.X(a), cirq.measure(*QUBITS, key="m", invert_mask=(False, True)))
    for error, means in [
        (0.1, [0.9, 0.9, 0.1]),
        ((0.02, 0.3), [0.7, 0.98, 0.02]),
        ({a: (0.5, 0.01), b: 0.4}, [0.99, 0.6, 0]),
    ]:
        result = PauliNoiseSampler(QUIET, readout_error=error, seed=0).run(
            circuit, repetitions=SHOTS
        )
        means = np.array(means)
        stderr = np.sqrt(means * (1 - means) / SHOTS)
        assert (np.abs(result.measurements["m"].mean(axis=0) - means) <= 4.5 * stderr).all()


def test_feedback_acts_on_the_bit_as_read():
    circuit = cirq.Circuit.from_moments(
        cirq.H(a),
        cirq.measure(a, key="first", invert_mask=(True,)),
        cirq.X(b).with_classical_controls("first"),
        cirq.measure(b, key="second"),
        cirq.Y(c).with_classical_controls("second"),
        cirq.measure(c, key="third"),
    )
    model = SparsePauliChannel({"X": 0.2}, [a])
    result = PauliNoiseSampler(model, readout_error={a: (0.3, 0)}, seed=0).run(circuit, None, SHOTS)
    bits = np.hstack([result.measurements[key] for key in ("first", "second", "third")])
    assert_frequencies(bits, {(0, 0, 0): 0.65, (1, 1, 1): 0.35})


def test_the_rest_of_cirq_agrees_with_its_simulator():
    t, far = sympy.Symbol("t"), cirq.NamedQubit("far")
    more = cirq.LineQubit.range(3)
    loop = cirq.FrozenCircuit(cirq.X(a).with_tags("tag"), cirq.measure(a, far, key="loop"))
    circuit = cirq.Circuit(
        cirq.X(far) ** t,
        cirq.wait(a, b, nanos=5),
        cirq.global_phase_operation(1j),
        cirq.CircuitOperation(loop, repetitions=3),
        cirq.DensePauliString("XYZXY").on(b, c, *more),
        [cirq.H(b), cirq.CNOT(b, c)],
        cirq.measure_single_paulistring(cirq.X(b) * cirq.X(c), key="xx"),
        cirq.measure_single_paulistring(-cirq.Y(b) * cirq.Y(c), key="yy"),
        cirq.measure(*more, key="more"),
    )
    sweep = cirq.Points("t", [0, 1])
    assert PauliNoiseSampler(QUIET).run_sweep(circuit, sweep, 2) == cirq.Simulator().run_sweep(
        circuit, sweep, 2
    )
    assert PauliNoiseSampler(CHANNEL).run(circuit, {t: 0}, 0).records["loop"].shape == (0, 3, 2)


def test_each_model_follows_its_own_moments_past_one_word():
    qubits = cirq.LineQubit.range(130)
    first, last = (SparsePauliChannel({"X": 1}, [qubit]) for qubit in (qubits[0], qubits[-1]))
    ladder = [cirq.CNOT(*qubits[i : i + 2]) for i in range(100)]
    circuit = cirq.Circuit(
        cirq.Z(qubits[0]).with_tags("go"), ladder, cirq.measure(*qubits, key="m")
    )
    noises = [first.as_noise_model(after="go"), last.as_noise_model(after=ladder[5])]
    bits = PauliNoiseSampler(noises).run(circuit).measurements["m"]
    assert bits.tolist() == [[1] * 101 + [0] * 28 + [1]]
    noisy = circuit.with_noise(noises[0])
    assert PauliNoiseSampler(last, after=ladder[5]).run(noisy).measurements["m"].tolist() == (
        bits.tolist()
    )


def test_small_caches_and_pieces_change_nothing(monkeypatch):
    for module, name, value in [
        (compiler, "_MAX_CACHED", 1),
        (flips, "_MAX_TABLE_BYTES", 1),
        (flips, "_MAX_WAITING", 1),
        (sampler, "_BITS_AT_ONCE", 9000),
    ]:
        monkeypatch.setattr(module, name, value)
    circuit = cirq.Circuit(cirq.H(a), cirq.CZ(a, b), cirq.CZ(a, b), cirq.H(a), MEASURE)
    for [result] in PauliNoiseSampler(CHANNEL, seed=0).run_batch([circuit] * 2, repetitions=SHOTS):
        assert_frequencies(result.measurements["m"], exact_records(circuit, CHANNEL))


def test_shots_depend_on_the_seeds_alone():
    def shots(device):
        circuit = cirq.Circuit(cirq.H(a), cirq.H(cirq.q(0)), MEASURE, cirq.measure(cirq.q(0)))
        return device.run(circuit, repetitions=100)

    fresh, used = (PauliNoiseSampler(CHANNEL, readout_error=0.1, seed=3) for _ in range(2))
    assert shots(pickle.loads(pickle.dumps(fresh))) == shots(used) != shots(used)
    used.run(cirq.Circuit(cirq.measure(*cirq.LineQubit.range(5))))
    assert shots(fresh._reseeded_(1)) == shots(pickle.loads(pickle.dumps(used))._reseeded_(1))
    assert shots(fresh._reseeded_(1)) == shots(used._reseeded_(1)) != shots(used._reseeded_(2))
    other = PauliNoiseSampler(CHANNEL, readout_error=0.1, seed=4)
    assert shots(fresh._reseeded_(1)) != shots(other._reseeded_(1))


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (cirq.X(a) ** sympy.Symbol("t"), "unresolved symbols: t"),
        (cirq.measure(a, confusion_map={(0,): np.eye(2)}), "confusion_map"),
        (cirq.measure(cirq.LineQid(0, 3)), "qudit"),
        (cirq.measure(a, key="m"), "different keys"),
        (cirq.X(a).with_classical_controls("k"), "before it is measured|key k missing"),
    ],
)
@pytest.mark.parametrize("start", [cirq.S(a), cirq.T(a)])
def test_what_cannot_run_is_refused(operation, message, start):
    with pytest.raises(ValueError, match=message):
        PauliNoiseSampler(CHANNEL).run(cirq.Circuit(start, MEASURE, operation))


def test_bad_arguments():
    for error in (-0.1, 1.5, float("nan"), (0.1, 0.1, 0.1), "0.1", {0: 0.1}):
        with pytest.raises((ValueError, TypeError), match="readout_error"):
            PauliNoiseSampler(CHANNEL, readout_error=error)
    with pytest.raises(TypeError, match="model must be"):
        PauliNoiseSampler(RATES)
    with pytest.raises(ValueError, match="no measurements"):
        PauliNoiseSampler(CHANNEL).run(cirq.Circuit(cirq.X(a)))
    with pytest.raises(ValueError, match="GiB"):
        PauliNoiseSampler(CHANNEL).run(cirq.Circuit(MEASURE), repetitions=10**12)
