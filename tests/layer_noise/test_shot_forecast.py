import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn
from benchmarks.planning import Case, plan_for, trial
from tests import synthetic

QUBITS = cirq.LineQubit.range(6)
REQUEST = {"error_rate": 0.01, "smallest_rate": 1e-4}


@pytest.mark.parametrize(
    ("case", "runs"),
    [(Case(8, 2, 1e-2, 3e-4, 12, cz=True), 10), (Case(20, 2, 1e-2, 3e-4, 40), 4)],
    ids=["narrow layer", "wide"],
)
def test_a_planned_run_finds_what_it_was_planned_for(case, runs):
    plan = plan_for(case)
    trials = [trial(case, plan.shots, plan.lengths, seed) for seed in range(runs)]
    found, floor = np.mean(trials, axis=0)
    assert found >= 0.9 - 2 * (0.9 * 0.1 / (runs * case.planted)) ** 0.5
    assert 1 / 1.5 < floor < 1.5


def test_planned_lengths_hold_on_uneven_noise():
    model = csn.SparsePauliChannel({"XIZ": 0.01, "IYI": 0.02}, QUBITS[:3])
    plan = csn.plan_run(model.qubits, error_rate=0.04 / 3, smallest_rate=5e-3)
    runs = (synthetic.dataset(model, plan.shots, plan.lengths, seed=seed) for seed in range(20))
    z = [(e.fidelity - 0.97) / e.fidelity_stderr for e in map(csn.decode, runs)]
    assert abs(np.mean(z)) < 4 / np.sqrt(len(z))
    assert np.abs(z).max() < 4


def test_the_plan_is_the_run():
    plan = csn.plan_run(QUBITS[:3], error_rate=0.05, smallest_rate=0.01)
    design = csn.balanced_design(QUBITS[:3], seed=1)
    schedule = csn.Schedule(design, shots=plan.shots, lengths=plan.lengths, seed=0)
    assert len(schedule.repetitions) == plan.circuits
    assert eval(repr(plan), {"cirq_sparse_noise": csn}) == plan


def test_harder_requests_take_more_shots():
    shots = csn.plan_run(QUBITS, **REQUEST).shots
    # Against the chance coincidences of other errors, precision goes as the root of the shots.
    assert 50 < csn.plan_run(QUBITS, **REQUEST | {"smallest_rate": 1e-5}).shots / shots < 110
    for harder in {"error_rate": 0.03}, {"readout_error": 0.1}, {"weight": 1}:
        assert csn.plan_run(QUBITS, **REQUEST | harder).shots > shots


def test_a_lone_and_perfect_qubit():
    plan = csn.plan_run(QUBITS[:1], error_rate=0, smallest_rate=1e-6, weight=1, readout_error=0)
    assert plan.shots * max(plan.lengths) * 1e-6 > 3  # The error must strike a few times.


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"error_rate": float("nan")}, ValueError, "error_rate must be a probability"),
        ({"readout_error": (0.01, 0.02)}, TypeError, "readout_error must be one number"),
        ({"smallest_rate": 0}, ValueError, "above 0"),
        ({"smallest_rate": 1e-12}, ValueError, "Raise smallest_rate"),
        ({"weight": 7}, ValueError, "does not fit on 6 qubits"),
        ({"cycle": cirq.Moment(cirq.T(QUBITS[0]))}, ValueError, "non-Clifford"),
    ],
)
def test_bad_requests(options, error, message):
    with pytest.raises(error, match=message):
        csn.plan_run(QUBITS, **REQUEST | options)
