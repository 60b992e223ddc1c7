"""`PauliNoiseSampler` on circuits that need a simulator, and with a `CircuitNoise`."""

import collections
import concurrent.futures
import multiprocessing
import pickle
import types

import cirq
import numpy as np
import pytest
import qsimcirq
import stimcirq
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuit_noise.layer_model import LayerModel
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.pauli.packed import from_labels
from tests.simulation.test_sampler import (
    CHANNEL,
    MEASURE,
    QUBITS,
    QUIET,
    RATES,
    assert_frequencies,
    exact_records,
)

a, b, c = QUBITS
GATES = {
    **dict.fromkeys([cirq.T, cirq.H, cirq.S, cirq.rx(0.4), cirq.Y**0.2, cirq.X**0.001], 1),
    **dict.fromkeys([cirq.CNOT, cirq.CZ**0.3, cirq.SQRT_ISWAP, cirq.FSimGate(1, 2)], 2),
    **dict.fromkeys([cirq.TOFFOLI, cirq.CCZ**0.5], 3),
}
SIMULATORS = [cirq.Simulator, cirq.DensityMatrixSimulator, qsimcirq.QSimSimulator]


class Counting(cirq.Simulator):
    def __init__(self):
        super().__init__()
        self.repetitions = []

    def run_sweep(self, program, params, repetitions=1):
        self.repetitions.append(repetitions)
        return super().run_sweep(program, params, repetitions)


def circuit_noise(qubits, layers, preparation=(), readout=()):
    """A `CircuitNoise` from pairs of a layer and its rates."""
    parts = [*(rates for _, rates in layers), dict(preparation), dict(readout)]
    rates = np.array([rate for part in parts for rate in part.values()])
    codes = from_labels([label for part in parts for label in part], len(qubits))
    edges, known = np.cumsum([0, *map(len, parts)]), tuple(Layer.of(own) for own, _ in layers)
    model = LayerModel(
        qubits=tuple(qubits),
        layers=known,
        codes=codes,
        edges=edges,
        rates=rates,
        deviations=np.zeros((1, len(rates))),
    )
    return csn.CircuitNoise._of(types.SimpleNamespace(model=model, warnings=()))


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([csn.SparsePauliChannel, csn.PauliLindbladModel]))
def test_random_circuits_agree_with_the_density_matrix(seed, cls):
    half = cirq.testing.random_circuit(QUBITS, 3, 0.9, GATES, random_state=seed)
    circuit, model = half + half**-1 + MEASURE, cls(RATES, QUBITS)
    sampler = csn.PauliNoiseSampler(model, simulator=qsimcirq.QSimSimulator(), seed=seed)
    bits = sampler.run(circuit, repetitions=10_000).measurements["m"]
    assert_frequencies(bits, exact_records(circuit, model))


@pytest.mark.parametrize("simulator", [None, qsimcirq.QSimSimulator()])
def test_measurements_resets_and_channels_in_the_middle(simulator):
    circuit = cirq.Circuit.from_moments(
        [cirq.rx(2.6)(a), cirq.ry(0.6)(b)],
        [cirq.measure(b, key="mid"), cirq.measure(a, key="mid")],
        [cirq.amplitude_damp(0.4)(a), cirq.reset(b), cirq.depolarize(0.1)(c)],
        cirq.CNOT(a, c) ** 0.8,
        MEASURE,
    )
    sampler = csn.PauliNoiseSampler(CHANNEL, simulator=simulator, seed=0)
    records = sampler.run(circuit, repetitions=1500).records
    assert {bits.dtype for bits in records.values()} == {np.dtype(np.uint8)}
    bits = np.hstack([records["mid"][..., 0], records["m"][:, 0]])
    assert_frequencies(bits, exact_records(circuit, CHANNEL))


@pytest.mark.parametrize("simulator", [cirq.Simulator, qsimcirq.QSimSimulator])
def test_sweeps_masks_and_subcircuits_agree_with_cirq(simulator):
    t, more = sympy.Symbol("t"), cirq.LineQubit.range(3)
    loop = cirq.FrozenCircuit(cirq.X(a), cirq.measure(c, a, key="loop", invert_mask=(True,)))
    circuit = cirq.Circuit(
        [cirq.X(c) ** t, cirq.T(c), cirq.wait(a, b, nanos=5), cirq.global_phase_operation(1j)],
        cirq.CircuitOperation(loop, repetitions=3),
        cirq.DensePauliString("XYZXY").on(b, c, *more),
        [cirq.H(b), cirq.CNOT(b, c)],
        cirq.measure_single_paulistring(-cirq.Y(b) * cirq.Y(c), key="yy"),
        cirq.measure(*more[::-1], key="more", invert_mask=(False, True)),
    )
    sampler, sweep = csn.PauliNoiseSampler(QUIET, simulator=simulator()), cirq.Points("t", [0, 1])
    for shots in (1, 3):
        assert sampler.run_sweep(circuit, sweep, shots) == cirq.Simulator().run_sweep(
            circuit, sweep, shots
        )
    assert sampler.run(circuit, {t: 0}, 0).records["loop"].shape == (0, 3, 2)


def test_readout_error_acts_after_the_noise_and_before_inversion():
    circuit = cirq.Circuit(cirq.T(a), cirq.measure(a, b, key="m", invert_mask=(False, True)))
    flip = csn.SparsePauliChannel({"X": 1}, [a])
    sampler = csn.PauliNoiseSampler(flip, readout_error=(0.02, 0.3), seed=0)
    bits = sampler.run(circuit, repetitions=20_000).measurements["m"]
    assert_frequencies(bits, {(1, 1): 0.686, (1, 0): 0.014, (0, 1): 0.294, (0, 0): 0.006})


def test_feedback_acts_on_the_bits_as_read():
    circuit = cirq.Circuit.from_moments(
        cirq.T(a).with_tags("noisy"),
        cirq.measure(a, c, key="first", invert_mask=(True,)),
        (cirq.X(b) ** 0.5).with_classical_controls("first"),
        cirq.measure(a, b, key="second"),
    )
    model = csn.SparsePauliChannel({"Y": 0.4}, [a])
    sampler = csn.PauliNoiseSampler(model, after="noisy", readout_error={a: (0.3, 0)}, seed=0)
    found = sampler.run(circuit, repetitions=1500).measurements
    expected = {(0, 0, 1, 0): 0.4 + 0.6 * 0.3 * 0.3, (0, 0, 0, 0): 0.6 * 0.3 * 0.7}
    for turned in (0, 1):
        expected |= {(1, 0, 0, turned): 0.3 * 0.7 * 0.7, (1, 0, 1, turned): 0.3 * 0.7 * 0.3}
    assert_frequencies(np.hstack([found["first"], found["second"]]), expected)
    with pytest.raises(ValueError, match="with_classical_controls"):
        csn.PauliNoiseSampler(QUIET, simulator=qsimcirq.QSimSimulator()).run(circuit)


@pytest.mark.parametrize(
    ("ending", "circuits"),
    [([cirq.H(a), cirq.CNOT(a, b)], 1), ([cirq.T(a), cirq.CZ(a, b) ** 0.3], 1), ([cirq.T(c)], 2)],
)
def test_errors_that_pass_the_gates_need_no_circuits_of_their_own(ending, circuits):
    model = csn.PauliLindbladModel({"ZII": 0.1, "IZI": 0.1, "ZIX": 0.1, "IIY": 0.1}, QUBITS)
    start, simulator = cirq.Moment(cirq.rx(0.3).on_each(QUBITS)), Counting()
    sampler = csn.PauliNoiseSampler(model, after=start, simulator=simulator, seed=0)
    sampler.run(cirq.Circuit(start, ending, MEASURE), repetitions=1000)
    assert (len(simulator.repetitions), sum(simulator.repetitions)) == (circuits, 1000)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_shots_are_independent_and_depend_on_the_samplers_seed_alone(simulator):
    circuit = cirq.Circuit(cirq.H(a), cirq.T(b), MEASURE)
    model = csn.SparsePauliChannel({"X": 0.5}, [b])

    def shots(sampler):
        return sampler.run(circuit, repetitions=4000).measurements["m"][:, :2]

    def make(seed, own=None):
        return csn.PauliNoiseSampler(model, simulator=simulator(seed=own), seed=seed)

    sampler = make(0, own=1)
    first, second = shots(sampler), shots(sampler)
    twins = [shots(pickle.loads(pickle.dumps(sampler._reseeded_(seed)))) for seed in (1, 2)]
    assert (shots(pickle.loads(pickle.dumps(make(0)))) == first).all()
    assert (shots(make(0)._reseeded_(1)) == twins[0]).all()
    columns = np.hstack([first, second, *twins, np.roll(first, 1, axis=0)])
    correlations = np.corrcoef(columns.T, np.arange(4000))
    assert np.abs(correlations - np.eye(11)).max() < 4.5 / np.sqrt(4000)


def test_a_wide_circuit_is_refused_until_it_has_a_simulator():
    line = cirq.LineQubit.range(21)
    circuit = cirq.Circuit(cirq.T(line[0]), cirq.measure(*line, key="m"))
    model = csn.SparsePauliChannel({"X" * 21: 1}, line)
    with pytest.raises(ValueError, match=r"T\(q\(0\)\) is not a Clifford.*21 qubits.*simulator="):
        csn.PauliNoiseSampler(model).run(circuit)
    sampler = csn.PauliNoiseSampler(model, simulator=qsimcirq.QSimSimulator())
    assert sampler.run(circuit).measurements["m"].all()
    narrow = cirq.Circuit(cirq.T(line[0]), model.as_operation(), cirq.measure(line[0], key="m"))
    assert csn.PauliNoiseSampler(QUIET).run(narrow).measurements["m"].all()


@pytest.mark.parametrize("kind", ["model", "circuit", "measuring"])
def test_qsims_refusal_names_the_sampler(kind):
    line = cirq.LineQubit.range(8)
    layer = cirq.measure(line[0]) if kind == "measuring" else cirq.CZ(*line[:2])
    row, rates = cirq.Moment(cirq.T.on_each(line)), {"X" * 8: 0.2}
    circuit = cirq.Circuit.from_moments(row, layer, row, cirq.measure(*line, key="m"))
    noise_model = csn.PauliLindbladModel(rates, line).as_noise_model(after=layer)
    if kind != "model":
        noise_model = circuit_noise(line, [(layer, rates)], {"Z" * 8: 0.1}).as_noise_model()
    with pytest.raises(ValueError, match=r"PauliNoiseSampler\(noise_model, simulator=qsimcirq"):
        qsimcirq.QSimSimulator().run(circuit.with_noise(noise_model))
    sampler = csn.PauliNoiseSampler(noise_model, simulator=qsimcirq.QSimSimulator(), seed=0)
    chance = -np.expm1(-0.4) / 2
    bits = sampler.run(circuit, repetitions=1000).measurements["m"]
    assert_frequencies(bits, {(0,) * 8: 1 - chance, (1,) * 8: chance})


def test_a_wide_clifford_circuit_under_a_circuit_noise_agrees_with_stim():
    line = cirq.LineQubit.range(70)
    roots, check = [cirq.SQRT_ISWAP(*line[:2])] * 2, cirq.measure(*line[:1:-1], key="check")
    layers = [(roots, {"XI" + "I" * 67 + "X": 0.1}), (check, {"IXZ" + "I" * 66 + "Y": 0.2})]
    noise = circuit_noise(line, layers, {"IIX" + "I" * 67: 0.1}, {"X" + "I" * 69: 0.05})
    row, shots = cirq.Moment(cirq.X.on_each(line)), 20_000
    end = cirq.measure(*line, key="m")
    circuit = cirq.Circuit.from_moments(row, *roots, row, check, row, check, row, end)
    records = csn.PauliNoiseSampler(noise, seed=0).run(circuit, repetitions=shots).records
    ours = np.hstack([records["check"].reshape(shots, -1), records["m"][:, 0]])
    theirs = noise.to_stim(circuit).compile_sampler(seed=0).sample(shots).astype(np.uint8)
    seen, expected = (collections.Counter(map(bytes, bits)) for bits in (ours, theirs))
    assert len(seen) > 2**4  # All five strikes show.
    for key in seen | expected:
        assert abs(seen[key] - expected[key]) <= 4.5 * np.sqrt(seen[key] + expected[key])


def test_a_circuit_noise_serves_as_the_device_of_learning_and_mitigation():
    pair = p, q = cirq.LineQubit.range(2)
    layer = cirq.Moment(cirq.CZ(p, q))
    truth = circuit_noise(pair, [(layer, {"XI": 0.01, "ZZ": 0.01})], readout={"XI": 0.02})
    circuit = cirq.Circuit([cirq.Moment(cirq.rx(0.3).on_each(pair)), layer] * 3)
    options = {"shots": 100_000, "lengths": (2, 12), "sequences": 4, "seed": 0}
    noise = csn.learn_circuit_noise(csn.PauliNoiseSampler(truth, seed=0), circuit, **options)
    rate, stderr = noise[layer].rate_of("ZZ")
    assert abs(rate - 0.01) < 4 * stderr < 0.005

    def mitigated(executor):
        sampler = csn.PauliNoiseSampler(truth, simulator=qsimcirq.QSimSimulator(), seed=0)
        options = {"shots": 20_000, "circuits": 200, "seed": 0, "executor": executor}
        return csn.mitigate(sampler, circuit, cirq.Z(p), noise, **options).iloc[0]

    (exact,) = np.real(cirq.Simulator().simulate_expectation_values(circuit, cirq.Z(p)))
    row = mitigated(None)
    assert abs(row.value - exact) < 4 * row.stderr and abs(row.raw - exact) > 6 * row.raw_stderr
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert mitigated(pool).value == row.value


def test_bad_arguments():
    noise = circuit_noise(cirq.LineQubit.range(2), [(cirq.CZ(cirq.q(0), cirq.q(1)), {"XI": 0.1})])
    for model, after in [(noise, cirq.CZ), ([noise, CHANNEL], None)]:
        with pytest.raises(ValueError, match="Give it alone"):
            csn.PauliNoiseSampler(model, after=after)
    with pytest.raises(TypeError, match="simulator must be"):
        csn.PauliNoiseSampler(CHANNEL, simulator=cirq.Simulator)
    for simulator in SIMULATORS:
        with pytest.raises(ValueError, match="noise of its own"):
            csn.PauliNoiseSampler(CHANNEL, simulator=simulator(noise=cirq.bit_flip(0.1)))
    with pytest.raises(TypeError, match="cannot be reseeded"):
        pickle.dumps(csn.PauliNoiseSampler(CHANNEL, simulator=stimcirq.StimSampler()))
    keyed = cirq.KrausChannel.from_channel(cirq.amplitude_damp(0.1), key="k")
    with pytest.raises(ValueError, match="channel without a key"):
        csn.PauliNoiseSampler(CHANNEL).run(cirq.Circuit(keyed(a), MEASURE))


def test_an_invert_mask_may_be_of_integers():
    q = cirq.LineQubit(0)
    circuit = cirq.Circuit(cirq.T(q), cirq.measure(q, key="m", invert_mask=(1,)))
    sampler = csn.PauliNoiseSampler(csn.PauliLindbladModel({}, [q]), seed=0)
    assert sampler.run(circuit, repetitions=5).measurements["m"].all()
