import itertools

import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn
from benchmarks.noises import side_by_side
from cirq_sparse_noise.simulation.examples import chip_noise, plant_errors
from tests import synthetic

QUBITS = cirq.LineQubit.range(6)
MODEL = plant_errors(chip_noise(QUBITS, seed=0) ** 3, [5], rate=2e-3, seed=0)[0]
LAYER = cirq.Moment(cirq.CZ(*QUBITS[:2]))


def run(model, seed, **options):
    sampler = csn.PauliNoiseSampler(
        model, readout_error=0.02, seed=seed, after=options.get("cycle")
    )
    design = csn.balanced_design(model.qubits, seed=seed)
    return csn.collect(sampler, design, shots=400_000, seed=seed, sequences=4, **options)


@pytest.fixture(scope="module")
def dataset():
    return run(MODEL, 0)


@pytest.fixture(scope="module")
def estimate(dataset):
    return csn.decode(dataset, form="lindblad")


def test_marginals_and_decoded_subsets_agree_with_the_true_marginal(dataset, estimate):
    some = [QUBITS[4], QUBITS[1], QUBITS[2]]
    true = MODEL.marginal(some)
    for part in (estimate.marginal(some), csn.decode(dataset, form="lindblad", qubits=some)):
        both = side_by_side(part, true)
        assert part.qubits == tuple(some)
        assert (both.rate[both.true > 3e-4] > 0).all()
        assert not ((both.rate - both.true).abs() > 4.5 * both.stderr).any()


def test_correlations_are_the_models(estimate):
    assert np.abs(estimate.correlation_matrix() - MODEL.correlation_matrix()).max() < 0.03


def test_any_pauli_can_be_measured(estimate):
    labels = map("".join, np.random.default_rng(0).choice(list("IIXYZ"), (60, 6)))
    z = [
        (rate - MODEL.rates.get(label, 0)) / stderr
        for label in labels
        if label.strip("I")
        for rate, stderr in [estimate.rate_of(label)]
    ]
    assert abs(np.mean(z)) < 4 / np.sqrt(len(z))
    assert 0.5 < np.std(z) < 1.4
    assert estimate.rate_of(cirq.X(QUBITS[1])) == estimate.rate_of("IXIIII")


def test_a_stored_estimate_says_why_it_cannot_measure(estimate):
    with pytest.raises(ValueError, match="likely below"):
        cirq.read_json(json_text=cirq.to_json(estimate)).rate_of("XXXXXX")


def test_errors_above_the_floor_are_found_and_those_far_below_are_not(estimate):
    for factor, found in ((2, True), (0.05, False)):
        model, labels = MODEL, []
        for weight in (2, 6):
            rate = factor * estimate.detection_floor(weight)
            model, new = plant_errors(model, [weight] * 3, rate=rate, seed=weight)
            labels += [label for label in new if label not in MODEL.rates]
        listed = csn.decode(run(model, 1), form="lindblad").model.rates
        assert [label in listed for label in labels] == [found] * len(labels)


def test_comparing_lists_only_what_changed(estimate):
    change = csn.PauliLindbladModel({"IXIIII": 1e-3, "ZIIIIZ": 5e-4}, QUBITS)
    changed = csn.decode(run(MODEL.compose(change), 2), form="lindblad")
    stored = cirq.read_json(json_text=cirq.to_json(estimate))
    for table in (estimate.compare(changed), stored.compare(changed)):
        assert table.pauli.tolist() == ["IXIIII", "ZIIIIZ"]
        assert ((table.change - [1e-3, 5e-4]).abs() < 4 * table.stderr).all()
    with pytest.raises(ValueError, match="different qubits"):
        estimate.compare(changed.marginal(QUBITS[:2]))


def test_equal_noise_raises_no_more_false_alarms_than_the_significance():
    model = synthetic.depolarizing(3, 2e-3, XXI=1e-3, ZIZ=1e-3)
    runs = (synthetic.dataset(model, 20_000, [1, 10, 30], seed=seed) for seed in range(32))
    pairs = itertools.combinations([csn.decode(run, form="lindblad") for run in runs], 2)
    least = np.array([min([1, *a.compare(b, significance=0.5).p_value]) for a, b in pairs])
    # At 0.01 it would take thousands of runs to tell. The lower bound catches bars that are wide.
    for significance in (0.2, 0.5):
        assert significance / 10 < np.mean(least < significance) <= significance


def test_cutting_through_a_gate_is_never_passed_off_as_measured():
    model = csn.PauliLindbladModel({"XI": 4e-3}, QUBITS[:2])
    dataset = run(model, 0, cycle=LAYER)
    with pytest.raises(ValueError, match=r"join these qubits to q\(0\)"):
        csn.decode(dataset, qubits=[QUBITS[1]])
    part = csn.decode(dataset, form="lindblad").marginal([QUBITS[1]])
    rate, stderr = part.rate_of("Z")
    assert rate == pytest.approx(2e-3, rel=0.1)
    assert rate < 1.96 * stderr
    assert "even split" in part.warnings[-1]
