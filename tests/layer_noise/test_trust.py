import functools
import warnings

import cirq
import pytest

import cirq_sparse_noise as csn
from benchmarks.samplers import KrausSampler, Mixing, Switching
from benchmarks.trust import coherent_and_damped
from cirq_sparse_noise.simulation.examples import chip_noise

QUBITS = cirq.LineQubit.range(4)
MODEL = chip_noise(QUBITS, seed=0) ** 5


def scaled(factor):
    return csn.PauliNoiseSampler(MODEL**factor, readout_error=(0.01, 0.05), seed=0)


def learn(sampler, qubits=QUBITS, sequences=6):
    return csn.learn_noise(sampler, qubits, shots=200_000, seed=0, sequences=sequences)


def test_steady_noise_passes():
    estimate = learn(scaled(1))
    assert estimate.fit_test.passed
    assert not estimate.warnings


def test_noise_that_doubles_halfway_is_called_drift():
    with pytest.warns(UserWarning, match="drifted"):
        assert not learn(Switching(scaled(1), scaled(2), 100_000)).fit_test.passed


def test_noise_with_memory_is_called_not_exponential():
    with pytest.warns(UserWarning) as caught:
        estimate = learn(Mixing(scaled(0.2), scaled(1.8)))
    assert any("not exponential" in str(w.message) and "faster" in str(w.message) for w in caught)
    assert not estimate.fit_test.passed


@functools.cache
def coherent_with(sequences):
    """The estimate of a stray ZZ rotation, and the true rate of its twirl."""
    pair = QUBITS[:2]
    sampler = KrausSampler(pair, cirq.Circuit(cirq.ZZ(*pair) ** 0.05), seed=0)
    with warnings.catch_warnings(action="ignore"):
        return learn(sampler, pair, sequences), sampler.pauli_twirl()["ZZ"]


TOO_LOW = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="Two sequences miss the rotation, and its error bar then holds too little spread.",
)


@pytest.mark.parametrize("sequences", [pytest.param(2, marks=TOO_LOW), 4, 6])
def test_the_error_bar_holds_coherent_noise_with_few_sequences(sequences):
    estimate, true = coherent_with(sequences)
    rate, stderr = estimate.rate_of("ZZ")
    assert abs(rate - true) < 4 * stderr


@pytest.mark.parametrize("sequences", [2, 4, 6])
def test_the_fidelity_holds_coherent_noise_with_few_sequences(sequences):
    estimate, true = coherent_with(sequences)
    assert abs(estimate.fidelity - (1 - true)) < 4 * estimate.fidelity_stderr


def test_coherent_noise_with_few_sequences_is_precise_or_asks_for_more():
    asked = []
    for sequences in (2, 4, 6):
        estimate, _ = coherent_with(sequences)
        rate, stderr = estimate.rate_of("ZZ")
        asked.append(any("Too few sequences" in warning for warning in estimate.warnings))
        assert asked[-1] or 4 * stderr < 0.1 * rate
    assert any(asked)


@pytest.mark.parametrize("seed", range(3))
def test_error_bars_hold_the_twirl_of_coherent_and_damping_noise(seed):
    sampler, qubits = coherent_and_damped(seed)
    table = learn(sampler, qubits, None).to_dataframe()
    assert ((table.rate - table.pauli.map(sampler.pauli_twirl())).abs() < 4 * table.stderr).all()
    assert (table.weight == 2).any()


def test_the_kraus_sampler_agrees_with_cirq():
    a, b = QUBITS[:2]
    noise = cirq.Circuit(cirq.amplitude_damp(0.3).on(a), cirq.ZZ(a, b) ** 0.3)
    moments = [cirq.Moment(cirq.X(a) ** 0.7, cirq.H(b)), cirq.Moment(cirq.H(b))]
    noisy = cirq.Circuit(part for moment in moments for part in (moment, *noise))
    ones = cirq.final_density_matrix(noisy).diagonal().real @ [[0, 0], [0, 1], [1, 0], [1, 1]]
    circuit = cirq.Circuit(*moments, cirq.Moment(cirq.measure(a, b, key="m")))
    bits = KrausSampler([a, b], noise, 0).run(circuit, repetitions=10**5).measurements["m"]
    assert bits.mean(axis=0) == pytest.approx(0.01 + 0.96 * ones, abs=4 * 0.5 / 10**2.5)
