"""Stored forms that span packages. The other samples are opened beside the code that reads them."""

import shutil
from pathlib import Path

import cirq
import numpy as np
import pytest
import sympy

import cirq_sparse_noise as csn

SAMPLES = Path(__file__).parent / "samples"
A, B = cirq.LineQubit.range(2)
MEASURING = cirq.Moment(cirq.measure(B, key="x")), cirq.Moment(cirq.reset(B))
CIRCUIT = cirq.Circuit(cirq.CZ(A, B), *MEASURING, cirq.CZ(A, B))


def noiseless():
    return csn.PauliNoiseSampler(csn.PauliLindbladModel({}, [A, B]), seed=0)


@pytest.mark.parametrize("sample", sorted(path.name for path in SAMPLES.iterdir()))
def test_some_test_opens_every_sample(sample):
    tests = SAMPLES.parent.rglob("test_*.py")
    assert any(f'"{sample}"' in path.read_text(encoding="utf-8") for path in tests)


def test_a_stored_run_of_a_circuit_extends(tmp_path):
    folder = shutil.copytree(SAMPLES / "circuit_run_v2", tmp_path / "run")
    stored = csn.Dataset.load(folder)
    longer = csn.collect(noiseless(), CIRCUIT, shots=20_000, save_to=folder)
    assert longer._records[: len(stored._records)] == stored._records
    assert 19_000 < longer.shots <= 20_000 and longer == csn.Dataset.load(folder)


def test_a_stored_run_of_a_circuit_takes_its_missing_circuits_again(tmp_path):
    folder = shutil.copytree(SAMPLES / "circuit_run_v2", tmp_path / "run")
    stored = csn.Dataset.load(folder)
    (folder / "batch-000001.npz").unlink()
    again = csn.collect(noiseless(), CIRCUIT, shots=10_000, save_to=folder)
    ours, theirs = (
        [(r.key, r.seed, r.outcome.tolist(), len(r.syndromes)) for r in run._records]
        for run in (stored, again)
    )
    assert ours == theirs


def test_a_run_of_a_circuit_refuses_to_decode_as_a_channel():
    with pytest.raises(ValueError, match="in the Lindblad form"):
        csn.decode(csn.Dataset.load(SAMPLES / "circuit_run_v2"), form="channel")


def test_a_stored_schedule_of_a_circuit_takes_results():
    """It is of `CIRCUIT`. Each CZ is followed here by an XI error of rate 0.02."""
    schedule = csn.Schedule.load(SAMPLES / "circuit_schedule_v2")
    sampler = csn.PauliNoiseSampler(
        csn.PauliLindbladModel({"XI": 0.02}, [A, B]), after=cirq.CZ, seed=0
    )
    results = sampler.run_batch(schedule.circuits, repetitions=schedule.repetitions)
    noise = csn.decode(schedule.to_dataset(results), form="lindblad")
    value, stderr = noise.predict(cirq.Circuit(cirq.CZ(A, B), cirq.CZ(A, B)), cirq.Z(A))
    assert abs(value - np.exp(-0.08)) < 4 * stderr < 0.07


def test_a_stored_run_and_schedule_with_linking_trials_open():
    """Both are of two CZ layers, each followed by an XII error of rate 0.02."""
    schedule = csn.Schedule.load(SAMPLES / "circuit_schedule_v3")
    model = csn.PauliLindbladModel({"XII": 0.02}, cirq.LineQubit.range(3))
    sampler = csn.PauliNoiseSampler(model, after=cirq.CZ, seed=1)
    results = sampler.run_batch(schedule.circuits, repetitions=schedule.repetitions)
    for run in (schedule.to_dataset(results), csn.Dataset.load(SAMPLES / "circuit_run_v3")):
        value, stderr = csn.decode(run).predict(cirq.Circuit([cirq.CZ(A, B)] * 2), cirq.Z(A))
        assert abs(value - np.exp(-0.08)) < 4 * stderr < 0.07


def test_stored_gates_and_noise_models_still_open():
    """They hold only Cirq's objects and models, whose version stands for theirs."""
    model, t = csn.PauliLindbladModel({"XZ": 0.01}, [A, B]), sympy.Symbol("t")
    noise, noise_model, merged, measuring = cirq.read_json(SAMPLES / "gates_v1.json")
    assert (noise, noise_model) == (model.as_operation(), model.as_noise_model(after=cirq.CZ))
    cirq.testing.assert_allclose_up_to_global_phase(
        cirq.unitary(cirq.resolve_parameters(merged, {t: 0.3})),
        cirq.unitary(cirq.Circuit(cirq.X(A) ** 0.3, cirq.Y(A) ** 0.3)),
        atol=1e-8,
    )
    assert measuring.errors == model and measuring.operations == (cirq.measure(B, key="x"),)
