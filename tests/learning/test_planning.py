import cirq
import pytest

import cirq_sparse_noise as csn
from benchmarks.planning import Case, plan_for, trial

QUBITS = cirq.LineQubit.range(6)
REQUEST = {"error_rate": 0.01, "smallest_rate": 1e-4}


@pytest.mark.parametrize(
    "case",
    [Case(8, 2, 1e-2, 3e-4, 12, cz=True), Case(20, 2, 1e-2, 3e-4, 12)],
    ids=["narrow layer", "wide"],
)
def test_a_planned_run_finds_what_it_was_planned_for(case):
    plan = plan_for(case)
    found, floor = trial(case, plan.shots, plan.lengths, seed=0)
    assert found >= 0.9 - 3 * (0.9 * 0.1 / case.planted) ** 0.5
    assert 1 / 1.5 < floor < 1.5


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
