"""Few shots, bad qubits and awkward designs."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import cirq_sparse_noise as csn
from benchmarks.honesty import trial
from tests import synthetic
from tests.synthetic import depolarizing, line


def test_a_slice_of_random_devices_and_budgets():
    runs = pd.DataFrame(trial(seed, (1, 2, 4, 6, 18), 30_000, sequences=4) for seed in range(24))
    assert not runs.silent.any()
    assert runs.warned.sum() <= 5
    assert (runs.fidelity_z.abs() < 1.96).sum() >= 20
    assert 0.6 < runs.fidelity_z.std() < 1.45
    assert runs.listed.sum() > 150
    assert runs.covered.sum() > 0.9 * runs.listed.sum()


def test_an_error_that_the_first_experiments_miss_stays_in_the_total():
    design = csn.linear_design(line(18), seed=1)
    label = "".join("IXYZ"[code] for code in design.bases[0].generators[14])
    model = depolarizing(18, 2e-5, **{label: 0.01})
    run = synthetic.dataset(
        model, 200_000, (1, 12), design=design, sequences=2, misread=(0.01,) * 2
    )
    estimate = csn.decode(run, form="lindblad")
    assert abs(estimate.fidelity - model.fidelity) < 4 * estimate.fidelity_stderr < 4e-3
    assert estimate.rate_of(label)[0] == pytest.approx(0.01, rel=0.15)


def test_a_qubit_thirty_times_noisier_is_learned_and_its_floor_is_stated():
    bad = {("I" * 7 + letter).ljust(18, "I"): 0.015 for letter in "XYZ"}
    model, qubit = depolarizing(18, 5e-4, **bad), line(18)[7]
    sampler = csn.PauliNoiseSampler(model, readout_error=0.02, seed=0)
    estimate = csn.learn_noise(
        sampler, line(18), shots=200_000, seed=0, sequences=4, form="lindblad"
    )
    for label in bad:
        rate, stderr = estimate.rate_of(label)
        assert abs(rate - 0.015) < 4 * stderr < 0.006
    others = [other for other in line(18) if abs(other.x - 7) > 1]
    assert estimate.detection_floor(1) > 3 * estimate.detection_floor(1, qubits=others)
    assert estimate.detection_floor(1, qubits=[qubit]) == estimate.detection_floor(1)
    assert f"on the noisy {qubit}" in " ".join(str(estimate).split())
    assert estimate.marginal(others).detection_floor() == estimate.detection_floor(qubits=others)


def test_a_qubit_that_fades_is_not_called_dead_and_the_remedy_works():
    model = depolarizing(4, 1e-3, IXII=0.04, IYII=0.04, IZII=0.04)
    with pytest.warns(UserWarning, match=r"Too noisy.*q\(1\).*Add the length 2.* shots"):
        estimate = csn.decode(synthetic.dataset(model, 10**5, (1, 30)), form="lindblad")
    assert not estimate.dead_qubits
    assert not estimate.complete
    with pytest.raises(ValueError, match="no signal"):
        estimate.rate_of("IXII")
    with pytest.raises(ValueError, match="not measured"):
        estimate.detection_floor(qubits=line(2))
    rate, stderr = csn.decode(
        synthetic.dataset(model, 300_000, (1, 2, 30)), form="lindblad"
    ).rate_of("IXII")
    assert abs(rate - 0.04) < 4 * stderr < 0.04


@pytest.mark.parametrize("n", [3, 17])
def test_copies_keep_the_shots_and_storage_keeps_the_route(n):
    estimate = csn.decode(synthetic.dataset(depolarizing(n, 2e-3), 20_000, (1, 4, 12)))
    unlisted = "Y" * n
    assert unlisted not in estimate.model.rates
    for other in copy.copy(estimate), copy.deepcopy(estimate), pickle.loads(pickle.dumps(estimate)):
        assert other == estimate
        assert other.rate_of(unlisted) == estimate.rate_of(unlisted)
    assert estimate.route.name == ("dense" if n == 3 else "sparse")
    assert csn.NoiseEstimate(**estimate._json_dict_()).route == estimate.route


@pytest.mark.parametrize("seed", range(4))
def test_a_channels_table_adds_up_at_few_shots(seed):
    estimate = csn.decode(synthetic.dataset(depolarizing(6, 3e-3), 4000, (1, 3, 9), seed=seed))
    table = estimate.to_dataframe()
    assert np.all(table.rate > 0)
    assert estimate.unlocated >= 0
    assert table.rate.sum() + estimate.unlocated == pytest.approx(1)


def test_an_error_that_the_search_leaves_to_the_refinement_keeps_its_precision():
    rates = {"YYI": 0.025, "XZY": 0.0035, "YXX": 0.002}
    for seed in range(12):
        run = synthetic.dataset(
            csn.SparsePauliChannel(rates, line(3)), 75_000, (1, 5, 14), seed=seed
        )
        rate, stderr = csn.decode(run).rate_of("YXX")
        assert abs(rate - 0.002) < 4 * stderr < 0.0016
