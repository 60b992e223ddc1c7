import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn
from benchmarks import noises
from cirq_sparse_noise.experiments.setup import OneCycle
from cirq_sparse_noise.simulation.examples import chip_noise, device_like_channel, plant_errors

line = cirq.LineQubit.range


def learn(model, shots=200_000, readout_error=(0.01, 0.03), after=None, **options):
    sampler = csn.PauliNoiseSampler(model, readout_error=readout_error, after=after, seed=0)
    options = {"form": model._form, "sequences": 4, **options}
    return csn.learn_noise(sampler, model.qubits, shots=shots, seed=0, **options)


def depolarizing(n, rate):
    labels = ("I" * i + letter + "I" * (n - i - 1) for i in range(n) for letter in "XYZ")
    return csn.PauliLindbladModel(dict.fromkeys(labels, rate), line(n))


def assert_within_error_bars(estimate, model):
    """What is listed is right, and what is well above the floor is listed."""
    both = noises.side_by_side(estimate, model)
    clear = both.true > 2 * both.weight.map(estimate.detection_floor)
    assert clear.any()
    assert (both.rate[clear] > 0).all()
    assert ((both.rate - both.true).abs() < 4.5 * both.stderr)[both.rate > 0].all()


@pytest.mark.parametrize(
    "rates", [{"X": 0.01}, {"XI": 0.01, "ZZ": 0.004}, {"XIIZ": 0.01, "IYII": 0.02, "ZZZZ": 0.002}]
)
def test_exclusive_errors_are_found_and_their_products_are_not_invented(rates):
    model = csn.SparsePauliChannel(rates, line(len(next(iter(rates)))))
    estimate = learn(model)
    assert set(estimate.model.rates) == set(rates)
    assert_within_error_bars(estimate, model)
    assert abs(estimate.fidelity - model.fidelity) < 4 * estimate.fidelity_stderr
    assert estimate.model.fidelity == pytest.approx(estimate.fidelity)
    assert estimate.to_dataframe().rate.sum() + estimate.unlocated == pytest.approx(1)
    assert estimate.complete


def test_exclusive_heavy_errors_among_independent_ones_are_not_biased():
    model, planted = plant_errors(device_like_channel(line(10), seed=0), [6, 9], rate=4e-3, seed=0)
    table = learn(model, 10**6).to_dataframe().set_index("pauli").loc[planted]
    assert ((table.rate - 4e-3).abs() < 3.5 * table.stderr).all()


@pytest.mark.parametrize("n", [1, 5, 18])
@pytest.mark.parametrize("readout_error", [0.0, (0.02, 0.1)])
def test_a_noiseless_device_gives_the_identity_channel(n, readout_error):
    model = csn.SparsePauliChannel({}, line(n))
    estimate = learn(model, 50_000, readout_error, lengths=(1, 4, 16))
    assert estimate.model == model
    assert estimate.to_dataframe().rate.tolist() == [1]


@pytest.mark.parametrize(("n", "rate"), [(1, 3.0), (4, 3.0), (18, 0.08)])
def test_a_device_without_signal_is_refused_and_its_shots_are_kept(n, rate):
    with pytest.raises(ValueError, match="signal is gone") as caught:
        learn(depolarizing(n, rate), 20_000)
    assert caught.value.dataset.shots > 15_000


@pytest.mark.parametrize("kind", ["overlapping heavy errors", "three-qubit chains"])
def test_a_wide_chip_is_learned_with_errors_of_any_weight(kind):
    model = noises.KINDS[kind](noises.grid(20), np.random.default_rng(0))
    score = noises.score(learn(model, 10**6), model)
    assert score.relative_l1 < 0.08
    assert score.recall > 0.97
    assert score.false < 0.05
    assert score.coverage > 0.85
    assert score.heavy < 0.25


def test_a_wide_channel_states_what_its_list_leaves_out():
    model = depolarizing(20, 3e-3)
    estimate = learn(model, 500_000, form="channel")
    table = estimate.to_dataframe()
    assert abs(estimate.fidelity - model.fidelity) < 4 * estimate.fidelity_stderr
    singles = table[table.weight == 1]
    assert singles.rate.mean() == pytest.approx(3e-3 * model.fidelity, rel=0.02)
    left = 1 - model.fidelity * (1 + 60 * 3e-3) - table.rate[table.weight > 1].sum()
    assert estimate.unlocated == pytest.approx(left, rel=0.15)


@pytest.mark.parametrize("n", [6, 18])
def test_errors_of_readout_and_basis_change_are_not_the_cycles(n):
    model, wait = depolarizing(n, 1e-3), cirq.Moment(cirq.wait(*line(n), nanos=10))
    spam = csn.PauliLindbladModel({"X" * n: 0.02, "XX" + "I" * (n - 2): 0.02}, line(n))

    class Faulty(csn.PauliNoiseSampler):
        def run_sweep(self, program, params, repetitions=1):
            first, *middle, last = program
            fault = cirq.Moment(spam.as_operation())
            circuit = cirq.Circuit.from_moments(first, fault, *middle, fault, last)
            return super().run_sweep(circuit, params, repetitions)

    sampler = Faulty(model, after=wait[line(n)[0]].gate, seed=0)
    options = {"cycle": wait, "form": "lindblad", "sequences": 4, "lengths": (1, 30)}
    estimate = csn.learn_noise(sampler, line(n), shots=300_000, seed=0, **options)
    assert set(estimate.model.rates) == set(model.rates)


@pytest.mark.parametrize("n", [5, 18])
def test_a_dead_qubit_is_named_and_the_rest_is_learned(n):
    dead = csn.PauliLindbladModel(dict.fromkeys("XYZ", 5.0), [cirq.LineQubit(2)])
    model = depolarizing(n, 2e-3).compose(dead)
    with pytest.warns(UserWarning, match=r"Dead qubit.*q\(2\)"):
        estimate = learn(model)
    assert estimate.dead_qubits == (cirq.LineQubit(2),)
    # One run in some twenty lists a faint pair by chance, as the thresholds allow.
    table = estimate.to_dataframe()
    assert list(table.weight[table.rate > 2 * table.stderr]) == [1] * 3 * (n - 1)
    assert_within_error_bars(estimate, model)
    with pytest.raises(ValueError, match="no signal"):
        estimate.rate_of("IIX" + "I" * (n - 3))


@pytest.mark.parametrize("gate", [cirq.CZ, cirq.CNOT, cirq.ISWAP])
def test_a_gate_layer_gives_orbits_and_splits_them_evenly(gate):
    a, b, c = line(3)
    model = csn.PauliLindbladModel({"XII": 4e-3, "ZZI": 2e-3, "IYX": 1e-3}, [a, b, c])
    estimate = learn(model, cycle=cirq.Moment(gate(a, b)), after=gate)
    table = estimate.to_dataframe().query("rate > 4 * stderr")
    assert len(table) == 3
    for row in table.itertuples():
        members = row.orbit.split()
        start = cirq.DensePauliString(members[0])(a, b, c)
        assert str(start.after(gate(a, b)).dense([a, b, c]))[-3:] in members
        assert abs(row.rate - sum(model.rates.get(m, 0) for m in members)) < 4 * row.stderr
        assert {estimate.model.rates[m] for m in members} == {row.rate / len(members)}


@pytest.mark.parametrize("n", [10, 17])
def test_noise_that_is_not_sparse_is_marked_incomplete(n):
    labels = map("".join, np.random.default_rng(0).choice(list("IXYZ"), (5000, n)))
    model = csn.SparsePauliChannel(dict.fromkeys(labels, 6e-6), line(n))
    with pytest.warns(UserWarning) as caught:
        estimate = learn(model, 60_000, lengths=(1, 4))
    assert "incomplete" in str(caught[0].message)
    assert not estimate.complete
    assert abs(estimate.fidelity - model.fidelity) < 4 * estimate.fidelity_stderr


@pytest.mark.parametrize("design", [csn.linear_design, csn.quadratic_design, csn.global_design])
def test_the_papers_designs_run_as_circuits(design):
    model = csn.SparsePauliChannel({"XIIZ": 2e-3, "IYII": 3e-3, "ZZZY": 1e-3}, line(4))
    estimate = learn(model, design=design(line(4), seed=0), lengths=(1, 40))
    assert set(estimate.model.rates) >= set(model.rates)
    assert_within_error_bars(estimate, model)


@pytest.mark.parametrize("n", [1, 2, 5, 10])
@pytest.mark.parametrize("design", [csn.balanced_design, csn.linear_design, csn.global_design])
def test_exact_eigenvalues_give_the_exact_channel(n, design):
    model = device_like_channel(line(n), seed=0).truncated(max_terms=4 * n)
    estimate = csn.learn_from_eigenvalues(model.eigenvalues, design(line(n), seed=0), sigma=0)
    assert estimate.model.distance(model) < 1e-11
    assert set(estimate.model.rates) == set(model.rates)
    assert not estimate.warnings


@pytest.mark.parametrize("form", ["channel", "lindblad"])
def test_noisy_eigenvalues_give_honest_error_bars(form):
    model = plant_errors(chip_noise(line(10), seed=0), [7], rate=1e-3, seed=0)[0]
    model, rng = model.to_channel() if form == "channel" else model, np.random.default_rng(0)
    design = csn.linear_design(line(10), seed=0)

    def oracle(paulis):
        return model.eigenvalues(paulis) + rng.normal(0, 1e-3, len(paulis))

    score = noises.score(csn.learn_from_eigenvalues(oracle, design, sigma=1e-3, form=form), model)
    assert score.recall == 1
    assert score.coverage > 0.85
    with pytest.warns(UserWarning, match="Check sigma"):
        csn.learn_from_eigenvalues(oracle, design, sigma=6e-4, form=form)


def test_the_same_seed_gives_the_same_estimate_and_resumes_without_shots(tmp_path):
    model = depolarizing(3, 3e-3)
    first = learn(model, 20_000, save_to=tmp_path)
    assert learn(model, 20_000) == first
    options = {"shots": 20_000, "form": "lindblad", "save_to": tmp_path}
    assert csn.learn_noise(Untouched(), line(3), **options) == first


def test_a_partial_run_decodes_and_says_what_it_lacks():
    model, design = depolarizing(3, 3e-3), csn.balanced_design(line(3), seed=0)
    whole = csn.collect(
        csn.PauliNoiseSampler(model, seed=0), design, shots=10**5, seed=0, sequences=4
    )

    def part(keep):
        return csn.Dataset(OneCycle(design, whole._cycle), filter(keep, whole._records))

    with pytest.warns(UserWarning, match="only 10 of its 20 experiments"):
        estimate = csn.decode(part(lambda record: record.experiment < 10), form="lindblad")
    assert_within_error_bars(estimate, model)
    with pytest.raises(ValueError, match="too unfinished"):
        csn.decode(part(lambda record: record.pilot))


class Untouched(cirq.Sampler):
    def run_sweep(self, program, params, repetitions=1):
        raise AssertionError("a shot was spent")


@pytest.mark.parametrize(
    ("qubits", "options", "message"),
    [
        ([], {}, "empty"),
        (line(1) * 2, {}, "repeated"),
        (cirq.LineQid.range(2, dimension=3), {}, "qudit"),
        (line(2), {"shots": 10}, r"at least \d+ shots"),
        (line(2), {"form": "kraus"}, "form must be"),
        (line(2), {"design": csn.balanced_design(line(3))}, "other qubits"),
        (line(2), {"cycle": cirq.Moment(cirq.T(line(1)[0]))}, "non-Clifford"),
        (line(2001), {}, "limit is 2,000 qubits"),
    ],
)
def test_bad_input_is_refused_before_any_shot(qubits, options, message):
    with pytest.raises(ValueError, match=message):
        csn.learn_noise(Untouched(), qubits, **options)


@pytest.mark.parametrize(
    ("n", "oracle", "sigma", "message"),
    [
        (2, lambda p: np.full(len(p), np.nan), 0.1, "NaN"),
        (2, lambda p: np.ones(3), 0.1, "shape"),
        (2, lambda p: np.ones(len(p)), -1, "not negative"),
        (30, lambda p: np.ones(len(p)), 0.1, "subsampling_design"),
    ],
)
def test_a_bad_oracle_request_names_its_cause(n, oracle, sigma, message):
    with pytest.raises(ValueError, match=message):
        csn.learn_from_eigenvalues(oracle, csn.linear_design(line(n), seed=0), sigma=sigma)
