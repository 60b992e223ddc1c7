import functools
import math

import cirq
import networkx as nx
import pytest

import cirq_sparse_noise as csn
from benchmarks.planning import Goal, plan_to_predict, reached
from cirq_sparse_noise.runs.planning import trials

A, B, C = QUBITS = cirq.LineQubit.range(3)
CHAIN = nx.path_graph(QUBITS)
STEP = cirq.Circuit(cirq.T.on_each(QUBITS), cirq.CZ(A, B), cirq.H.on_each(QUBITS), cirq.CZ(B, C))
REQUEST = {"error_rate": 0.01, "accuracy": 0.001}


@functools.cache
def planned(is_device=False):
    return csn.plan_run(CHAIN if is_device else STEP, **REQUEST)


def test_a_planned_run_predicts_as_accurately_as_planned():
    goal = Goal(1, 4, False, 6, 1e-2, 4e-3, runs=3, preparation=1 / 3)
    error, stderr = reached(goal, plan_to_predict(goal).shots, observables=20) / goal.accuracy
    assert 1 / 1.5 < stderr < 1.5
    # One run's predictions err together, so their rms differs by a third from one run to the next.
    # The factor of 1.5 is therefore tested to two standard errors.
    assert abs(math.log(error)) < math.log(1.5) + 2 * (1 / 3) / math.sqrt(goal.runs)


def test_without_gates_the_forecast_is_the_shot_noise_of_readout():
    # Without errors in the layer, long repeats pin its rates to zero. What is left is the
    # readout's polarization f, which every shot of the trials measures with variance 1 - f².
    wait, f = cirq.Circuit(cirq.wait(A, nanos=10)), 1 - 2 * 0.05
    options = {"shots": 10**6, "lengths": (1, 256)}
    preview = csn.preview_run(wait, error_rate=0, readout_error=0.05, weight=1, **options)
    schedule = csn.Schedule(wait, seed=0, **options)
    sizes = [len(circuit) for circuit in schedule.circuits]
    # The trials with at most one layer. Repeats show only slopes, and longer trials only check.
    shots = sum(count for count, size in zip(schedule.repetitions, sizes, strict=True) if size <= 4)
    assert preview.accuracy == pytest.approx(math.sqrt((1 / f**2 - 1) / shots), rel=0.02)


@pytest.mark.parametrize("subject", [STEP, CHAIN], ids=["circuit", "device"])
def test_the_plan_is_the_run_and_its_preview(subject):
    plan = planned(is_device=True) if subject is CHAIN else planned()
    assert (
        csn.preview_run(subject, shots=plan.shots, lengths=plan.lengths).circuits == plan.circuits
    )
    chosen = csn.preview_run(subject, **REQUEST, max_circuits=2000)
    assert chosen.shots == plan.shots and chosen.circuits <= 2000
    given = csn.preview_run(subject, shots=plan.shots, error_rate=0.01)
    assert chosen.accuracy <= 1.01 * 0.001 and given.accuracy == pytest.approx(0.001, rel=0.1)
    assert "standard error" in str(given) and csn.preview_run(subject).accuracy is None


def test_a_small_plan_allows_for_the_parities_that_it_loses():
    plan = csn.plan_run(CHAIN, error_rate=3e-3, accuracy=0.007, depth=20)
    assert csn.preview_run(CHAIN, shots=plan.shots, error_rate=3e-3, depth=20).accuracy < 0.0072


def test_harder_requests_take_more_shots():
    shots = planned().shots
    assert 80 < csn.plan_run(STEP, **REQUEST | {"accuracy": 0.0001}).shots / shots < 130
    assert csn.plan_run(STEP * 20, **REQUEST).shots > shots
    for harder in {"error_rate": 0.03}, {"readout_error": 0.1}:
        assert csn.plan_run(STEP, **REQUEST | harder).shots > shots
    shots = planned(is_device=True).shots
    for harder in {"depth": 100}, {"mid_circuit": cirq.Circuit(cirq.measure(A), cirq.reset(A))}:
        assert csn.plan_run(CHAIN, **REQUEST | harder).shots > shots


def test_the_larger_need_wins():
    alone = csn.plan_run(STEP, error_rate=0.01, smallest_rate=3e-5)
    assert csn.plan_run(STEP, **REQUEST, smallest_rate=3e-5) == alone
    assert csn.plan_run(STEP, **REQUEST, smallest_rate=0.01) == planned()
    # Each of the two layers is repeated with under half of its part of the shots.
    layer = csn.plan_run(QUBITS, error_rate=0.01, smallest_rate=3e-5, cycle=cirq.CZ(A, B))
    assert 3 < alone.shots / layer.shots < 7


def test_it_follows_the_shares_of_the_trials(monkeypatch):
    shots = planned().shots
    monkeypatch.setitem(trials._SHARES, "check", 100)
    assert csn.plan_run(STEP, **REQUEST).shots > 1.5 * shots


def test_the_loosest_plan_can_run_even_if_the_circuit_measures():
    circuit = cirq.Circuit(cirq.CZ(A, B), cirq.measure(B), cirq.reset(B), cirq.ISWAP(A, B))
    plan = csn.plan_run(circuit, error_rate=0.1, readout_error=0.25, accuracy=0.5)
    assert csn.preview_run(circuit, shots=plan.shots).shots == plan.shots


@pytest.mark.parametrize(
    ("subject", "options", "error", "message"),
    [
        (STEP, {"accuracy": None}, TypeError, "needs a goal"),
        (STEP, {"accuracy": 0.99}, ValueError, "For 1%, give 0.01"),
        (STEP, {"accuracy": float("nan")}, ValueError, "relative standard error"),
        (STEP, {"accuracy": "1%"}, TypeError, "one number"),
        (STEP, {"accuracy": 1e-9}, ValueError, "Raise accuracy"),
        (STEP, {"smallest_rate": 1e-12}, ValueError, "Raise smallest_rate"),
        (STEP, {"weight": 4}, ValueError, "Lower weight"),
        (STEP, {"depth": 5}, ValueError, "only with a device"),
        (STEP, {"cycle": cirq.CZ(A, B)}, ValueError, "Leave out cycle"),
        (CHAIN, {"depth": 0}, ValueError, "depth"),
        (CHAIN, {"depth": 10**9}, ValueError, "past the limit"),
        (QUBITS, {}, ValueError, "whole circuit or device"),
        (QUBITS, {"accuracy": None, "smallest_rate": 1e-3, "gate": cirq.CNOT}, ValueError, "gate="),
    ],
)
def test_bad_plans(subject, options, error, message):
    with pytest.raises(error, match=message):
        csn.plan_run(subject, **REQUEST | options)


@pytest.mark.parametrize(
    ("subject", "options", "message"),
    [
        (STEP, REQUEST | {"shots": 10**6}, "only one of"),
        (STEP, {"accuracy": 0.01}, "needs error_rate"),
        (QUBITS, {"error_rate": 0.01}, "whole circuit or device"),
    ],
)
def test_bad_previews(subject, options, message):
    with pytest.raises(ValueError, match=message):
        csn.preview_run(subject, **options)
