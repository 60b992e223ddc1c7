"""The peeling and provable decoders, from an oracle or from shots to the estimate."""

import cirq
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.simulation.examples import device_like_channel
from cirq_sparse_noise.simulation.recovery import recover

RUNS = [
    (csn.linear_design, "peeling"),
    (csn.quadratic_design, "peeling"),
    (csn.global_design, "peeling"),
    (csn.subsampling_design, "provable"),
]
QUBITS = cirq.LineQubit.range(6)


def random_channel(n, rates, rng):
    errors = {}
    while len(errors) < len(rates):
        if (label := "".join(rng.choice(list("IXYZ"), n))).strip("I"):
            errors[label] = None
    return csn.SparsePauliChannel(dict(zip(errors, rates, strict=True)), cirq.LineQubit.range(n))


def noisy(channel, sigma, rng):
    return lambda codes: channel.eigenvalues(codes) + sigma * rng.normal(size=len(codes))


def rates_of(estimate):
    return estimate.to_dataframe().query("weight > 0").set_index("pauli").rate.to_dict()


def z_scores(estimate, channel):
    table = estimate.to_dataframe().query("weight > 0")
    return (table.rate - table.pauli.map(dict(channel.rates)).fillna(0)) / table.stderr


@pytest.mark.parametrize(("build", "method"), RUNS)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(n=st.integers(1, 7), seed=st.integers(0, 2**32))
def test_exact_eigenvalues_give_a_sparse_channel_exactly(build, method, n, seed):
    rng = np.random.default_rng(seed)
    channel = random_channel(n, 10 ** rng.uniform(-7, -1.5, n + 1), rng)
    design = build(channel.qubits, seed=rng)
    estimate = csn.learn_from_eigenvalues(channel.eigenvalues, design, sigma=0, method=method)
    assert rates_of(estimate) == pytest.approx(dict(channel.rates), abs=1e-11)
    assert estimate.complete


@pytest.mark.parametrize(("build", "method"), RUNS)
def test_noise_alone_gives_no_error(build, method):
    oracle = noisy(csn.SparsePauliChannel({}, QUBITS), 1e-3, np.random.default_rng(0))
    estimate = csn.learn_from_eigenvalues(oracle, build(QUBITS, seed=0), sigma=1e-3, method=method)
    assert rates_of(estimate) == {}
    assert estimate.fidelity == pytest.approx(1, abs=4 * estimate.fidelity_stderr)


@pytest.mark.parametrize(("build", "method"), RUNS)
def test_a_single_precision_oracle_counts_as_exact(build, method):
    channel = random_channel(6, [0.01, 0.002, 3e-4], np.random.default_rng(0))
    estimate = csn.learn_from_eigenvalues(
        lambda codes: channel.eigenvalues(codes).astype(np.float32),
        build(QUBITS, seed=0),
        sigma=0,
        method=method,
    )
    assert rates_of(estimate) == pytest.approx(dict(channel.rates), abs=1e-6)


@pytest.mark.parametrize(("build", "method"), RUNS)
def test_error_bars_match_the_scatter(build, method):
    rng, scores = np.random.default_rng(0), []
    for _ in range(3):
        channel = random_channel(9, rng.uniform(1e-3, 3e-3, 60), rng)
        options = {"bins": 128} if method == "provable" else {}
        design = build(channel.qubits, seed=rng, **options)
        estimate = csn.learn_from_eigenvalues(
            noisy(channel, 1e-3, rng), design, sigma=1e-3, method=method
        )
        assert rates_of(estimate).keys() == channel.rates.keys()
        scores.append(z_scores(estimate, channel))
    # The deviation of 180 standard scores has a standard error of 0.053.
    assert pd.concat(scores).std() == pytest.approx(1, abs=4 * 0.053)


@pytest.mark.parametrize(("build", "method"), RUNS)
def test_a_dense_channel_is_marked_incomplete_with_the_mass_left(build, method):
    rng = np.random.default_rng(0)
    channel = random_channel(6, np.append(0.05, 0.25 * rng.dirichlet(np.ones(3000))), rng)
    design = build(QUBITS, seed=0, **({"sparsity": 20} if method == "provable" else {}))
    with pytest.warns(UserWarning, match="incomplete.*stalled"):
        estimate = csn.learn_from_eigenvalues(channel.eigenvalues, design, sigma=0, method=method)
    assert not estimate.complete
    assert estimate.unlocated == pytest.approx(0.3 - sum(rates_of(estimate).values()), abs=0.005)
    assert estimate.unlocated > 0.1


def test_relaxation_reaches_errors_under_the_first_zero_threshold():
    # Peeling starts at three deviations of a bin, which is sigma / 2^(n/2); these are at 2.5.
    rng, sigma = np.random.default_rng(0), 1e-2
    channel = random_channel(12, np.full(50, 2.5 * sigma / 2**6), rng)
    (run,) = recover(channel, "Type I", [sigma], rng, ["peeling"])
    assert run.summary()["found"] > 45
    assert run.summary()["false"] == 0


def test_peeling_a_device_like_channel_loses_only_what_is_under_its_floor():
    channel = device_like_channel(cirq.LineQubit.range(14), seed=0)
    (run,) = recover(channel, "Type I", [1e-2], np.random.default_rng(0), ["peeling"])
    true, floor = run.table.true, run.floor
    assert floor < 3 * 1e-2 / 2**7
    # Such an error costs at most twice: where it is missed, and in the rate of its twin.
    assert run.summary()["total_variation"] < true[true < floor].sum()


@pytest.mark.parametrize("seed", range(3))
def test_a_stalled_peeling_is_not_sure_of_rates_that_only_one_group_explains(seed):
    rng = np.random.default_rng(seed)
    channel = device_like_channel(cirq.LineQubit.range(10), seed=rng)
    (run,) = recover(channel, "Type II", [1e-5], rng, ["peeling"])
    listed = run.table.query("rate > 0")
    z = (listed.rate - listed.true).abs() / listed.stderr
    assert len(z) > 500
    assert (z < 1.96).mean() > 0.9
    assert z.max() < 5
    assert (listed.rate > 5 * listed.stderr).sum() > 100  # The error bars still say something.


@pytest.mark.parametrize(("sigma", "crowded"), [(1e-2, False), (1e-5, True)])
def test_the_joint_decoder_warns_when_a_long_tail_crowds_its_floor(sigma, crowded, recwarn):
    qubits, rng = cirq.LineQubit.range(9), np.random.default_rng(0)
    channel = device_like_channel(qubits, seed=rng)
    estimate = csn.learn_from_eigenvalues(
        lambda codes: channel.eigenvalues(codes) + rng.normal(0, sigma, len(codes)),
        csn.linear_design(qubits, seed=rng),
        sigma=sigma,
    )
    assert len(estimate.to_dataframe()) > 20
    assert any("floor is crowded" in str(warning.message) for warning in recwarn) == crowded


def test_theorem_1_just_above_its_floor():
    rng, sigma, successes = np.random.default_rng(0), 5e-3, 0
    for _ in range(20):
        design = csn.subsampling_design(cirq.LineQubit.range(14), sparsity=50, seed=rng)
        bound = 2 * sigma / design.bins**0.5
        channel = random_channel(14, rng.uniform(bound, 2 * bound, 50), rng)
        oracle = noisy(channel, sigma, rng)
        found = rates_of(csn.learn_from_eigenvalues(oracle, design, sigma=sigma, method="provable"))
        successes += found == pytest.approx(dict(channel.rates), abs=bound)
    assert successes >= 19


def test_a_thousand_errors_on_a_hundred_qubits():
    rng = np.random.default_rng(0)
    channel = random_channel(100, rng.uniform(2e-5, 2e-4, 1000), rng)
    design = csn.subsampling_design(channel.qubits, sparsity=1000, seed=rng)
    oracle = noisy(channel, 1e-4, rng)
    estimate = csn.learn_from_eigenvalues(oracle, design, sigma=1e-4, method="provable")
    assert rates_of(estimate) == pytest.approx(dict(channel.rates), abs=2e-4 / design.bins**0.5)


def test_the_identitys_error_does_not_grow_with_the_number_of_errors():
    rng, sigma = np.random.default_rng(0), 1e-4
    channel = random_channel(14, np.full(1000, 1e-4), rng)
    for _ in range(6):
        design = csn.subsampling_design(channel.qubits, seed=rng)
        oracle = noisy(channel, sigma, rng)
        estimate = csn.learn_from_eigenvalues(oracle, design, sigma=sigma, method="provable")
        assert estimate.fidelity == pytest.approx(0.9, abs=2 * sigma / design.bins**0.5)


@pytest.mark.parametrize("bins", [32, 64, 128])
def test_odd_and_even_powers_of_two(bins):
    channel = random_channel(33, [0.01] * 8, np.random.default_rng(0))
    design = csn.subsampling_design(channel.qubits, bins=bins, seed=0)
    estimate = csn.learn_from_eigenvalues(channel.eigenvalues, design, sigma=0, method="provable")
    assert rates_of(estimate) == pytest.approx(dict(channel.rates))


@pytest.mark.parametrize("build", [csn.linear_design, csn.quadratic_design, csn.global_design])
def test_peeling_from_shots(build):
    channel = csn.SparsePauliChannel({"XIII": 0.01, "IZZI": 0.005, "YXZY": 0.003}, QUBITS[:4])
    sampler = csn.PauliNoiseSampler(channel, readout_error=0.02, seed=0)
    design = build(channel.qubits, seed=0)
    dataset = csn.collect(sampler, design, shots=400_000, lengths=[1, 20], sequences=4, seed=0)
    estimate = csn.decode(dataset, method="peeling")
    assert rates_of(estimate).keys() == channel.rates.keys()
    assert z_scores(estimate, channel).abs().max() < 4


@pytest.mark.parametrize(("build", "method"), RUNS[::3])
@pytest.mark.parametrize(
    ("oracle", "sigma", "message"),
    [
        (lambda codes: np.full(len(codes), np.nan), 0, "returned NaN for [IXYZ]{6}"),
        (lambda codes: np.ones((len(codes), 1)), 0, "returned shape"),
        (lambda codes: np.ones(len(codes)), -1e-3, "sigma is a standard deviation"),
        (lambda codes: np.ones(len(codes)), np.nan, "sigma is a standard deviation"),
    ],
)
def test_bad_oracles(build, method, oracle, sigma, message):
    with pytest.raises(ValueError, match=message):
        csn.learn_from_eigenvalues(oracle, build(QUBITS, seed=0), sigma=sigma, method=method)


@pytest.mark.parametrize(
    ("build", "n", "method", "message"),
    [
        (csn.balanced_design, 6, "peeling", "Use linear_design"),
        (csn.subsampling_design, 6, "peeling", "use linear_design"),
        (csn.linear_design, 6, "provable", "Use subsampling_design"),
        (csn.linear_design, 30, "peeling", "use subsampling_design"),
    ],
)
def test_a_design_that_does_not_suit_is_refused_before_any_query(build, n, method, message):
    design = build(cirq.LineQubit.range(n), seed=0)
    with pytest.raises(ValueError, match=message):
        csn.learn_from_eigenvalues(pytest.fail, design, sigma=0, method=method)
