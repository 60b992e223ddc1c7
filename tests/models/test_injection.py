import cirq
import numpy as np
import pytest
import qsimcirq
import stimcirq

from cirq_sparse_noise import PauliLindbladModel, PauliNoiseSampler, SparsePauliChannel

QUBITS = a, b, c = cirq.LineQubit.range(3)
RATES = {"XIZ": 0.2, "YYI": 0.15, "IZX": 0.1}
PREPARE = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.I(c))
both_forms = pytest.mark.parametrize("cls", [SparsePauliChannel, PauliLindbladModel])


def dense_noise(cls):
    """The same noise from Cirq's own channels."""
    if cls is SparsePauliChannel:
        return [cirq.asymmetric_depolarize(error_probabilities=dict(RATES)).on(*QUBITS)]
    chances = [{label: (1 - np.exp(-2 * rate)) / 2} for label, rate in RATES.items()]
    return [cirq.asymmetric_depolarize(error_probabilities=p).on(*QUBITS) for p in chances]


def assert_frequencies(bits, probabilities):
    seen = np.bincount(bits @ [4, 2, 1], minlength=8) / len(bits)
    assert (np.abs(seen - probabilities) <= 5 * np.sqrt(probabilities / len(bits)) + 1e-6).all()


@both_forms
@pytest.mark.parametrize(
    ("sampler", "shots"),
    [
        (lambda: cirq.Simulator(seed=0), 300),
        (lambda: cirq.DensityMatrixSimulator(seed=0), 5000),
        (lambda: cirq.CliffordSimulator(seed=0), 200),
        (lambda: cirq.StabilizerSampler(seed=0), 200),
        (stimcirq.StimSampler, 20_000),
        (lambda: qsimcirq.QSimSimulator(seed=0), 2000),
    ],
)
def test_every_simulator_gives_the_exact_statistics(cls, sampler, shots):
    exact = cirq.final_density_matrix(cirq.Circuit(PREPARE, dense_noise(cls), PREPARE**-1))
    noise = cls(RATES, QUBITS).as_operation()
    circuit = cirq.Circuit(PREPARE, noise, PREPARE**-1, cirq.measure(*QUBITS, key="m"))
    bits = sampler().run(circuit, repetitions=shots).measurements["m"]
    assert_frequencies(bits, np.abs(exact.diagonal()))


@both_forms
@pytest.mark.parametrize("split", [True, False])
def test_density_matrices_are_exact(cls, split):
    circuit = cirq.testing.random_circuit(QUBITS, 4, 1.0, random_state=1) + PREPARE
    expected = cirq.final_density_matrix(cirq.Circuit([m, dense_noise(cls)] for m in circuit))
    noise = cls(RATES, QUBITS).as_noise_model()
    simulator = cirq.DensityMatrixSimulator(noise=noise, split_untangled_states=split)
    np.testing.assert_allclose(
        simulator.simulate(circuit).final_density_matrix, expected, atol=1e-6
    )
    cirq.testing.assert_consistent_channel(cls(RATES, QUBITS).as_operation().gate)


@pytest.mark.parametrize("simulator", [cirq.Simulator, cirq.DensityMatrixSimulator])
def test_idle_and_absent_qubits_and_no_noise_after_measurement(simulator):
    noise = SparsePauliChannel({"X" * 9: 1.0}, cirq.LineQubit.range(9)).as_noise_model()
    circuit = cirq.Circuit.from_moments(cirq.X(a), cirq.measure(a, b, key="m"), [])
    result = simulator(noise=noise).run(circuit, repetitions=3)
    assert result.measurements["m"].tolist() == [[0, 1]] * 3


@pytest.mark.parametrize(
    ("simulator", "n"),
    [(cirq.Simulator, 20), (cirq.DensityMatrixSimulator, 8), (cirq.CliffordSimulator, 105)],
)
def test_wide_noise_needs_no_dense_matrix(simulator, n):
    qubits = cirq.LineQubit.range(n)
    noise = SparsePauliChannel({"Y" * (n - 1) + "Z": 1.0}, qubits).as_noise_model()
    circuit = cirq.Circuit(cirq.X(qubits[0]), cirq.measure(*qubits, key="m")).with_noise(noise)
    bits = simulator().run(circuit).measurements["m"]
    assert bits.tolist() == [[0] + [1] * (n - 2) + [0]]


def test_the_density_matrix_simulator_warns_when_it_would_misplace_noise():
    noise = SparsePauliChannel({"XX": 1.0}, [a, b]).as_noise_model()
    circuit = cirq.Circuit.from_moments(
        cirq.I(a), [cirq.measure(a, key="a"), cirq.I(b)], cirq.measure(b, key="b")
    )
    with pytest.warns(UserWarning, match="with_noise"):
        cirq.DensityMatrixSimulator(noise=noise).run(circuit)
    for result in (
        cirq.DensityMatrixSimulator().run(circuit.with_noise(noise)),
        cirq.Simulator(noise=noise).run(circuit),
        PauliNoiseSampler(noise).run(circuit),
    ):
        assert result.data.values.tolist() == [[1, 0]]


def test_qsim_says_what_is_too_wide():
    qubits = cirq.LineQubit.range(7)
    noise = SparsePauliChannel({"X" * 7: 0.1}, qubits).as_operation()
    with pytest.raises(ValueError, match="at most 6"):
        qsimcirq.QSimSimulator().run(cirq.Circuit(noise, cirq.measure(*qubits)))


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        (None, [0, 1, 2, 3, 4]),
        (cirq.Moment(cirq.CZ(a, b)), [1, 3]),
        (cirq.Circuit(cirq.H(a), cirq.CZ(a, b)), [1]),
        (cirq.CZ, [1, 2, 3]),
        ("slow", [3, 4]),
        (lambda moment: len(moment) == 2, [1]),
    ],
)
def test_noise_follows_the_chosen_moments(after, expected):
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.CZ(a, b), cirq.X(a))).with_tags("slow")
    moments = [cirq.H(a), [cirq.CZ(b, a), cirq.X(c)], cirq.CZ(b, c), inner, cirq.measure(a)]
    model = SparsePauliChannel(RATES, QUBITS)
    noisy = cirq.Circuit.from_moments(*moments).with_noise(model.as_noise_model(after=after))
    struck = [i for i, m in enumerate(noisy) if m.operations[0].untagged == model.as_operation()]
    assert [position - k - 1 for k, position in enumerate(struck)] == expected


def test_positions_are_refused_with_a_remedy():
    with pytest.raises(TypeError, match="tag"):
        SparsePauliChannel(RATES, QUBITS).as_noise_model(after=[0, 2])


def test_diagram():
    cirq.testing.assert_has_diagram(
        cirq.Circuit(SparsePauliChannel({"XZ": 0.25}, [a, b]).as_operation()),
        """
0: ───PauliChannel(1 term, 0.25)───
      │
1: ───#2───────────────────────────
""",
    )
