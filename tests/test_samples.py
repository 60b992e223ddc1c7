"""Stored forms that span packages. The other samples are opened beside the code that reads them."""

import shutil
from pathlib import Path

import cirq
import cirq_google
import numpy as np
import pytest
import sympy

import cirq_sparse_noise as csn

SAMPLES = Path(__file__).parent / "samples"
A, B = cirq.LineQubit.range(2)
MEASURING = cirq.Moment(cirq.measure(B, key="x")), cirq.Moment(cirq.reset(B))
CIRCUIT = cirq.Circuit(cirq.CZ(A, B), *MEASURING, cirq.CZ(A, B))


TAG = cirq_google.CalibrationTag("t")

# Release 1.1.0 learned this without its first reset, its tags and its last gate.
TAGGED = cirq.Circuit.from_moments(
    cirq.reset(A).with_tags(TAG),
    cirq.Moment(cirq.CZ(A, B), tags=(TAG,)),
    cirq.measure(B, key="x").with_tags(TAG),
    cirq.reset(B),
    cirq.CZ(A, B),
    cirq.measure(A, B, key="m").with_tags(TAG),
    cirq.X(A),
)
ONE_TAGGED_LAYER = cirq.Circuit.from_moments(TAGGED[1], TAGGED[5])


class NoShots(cirq.Sampler):
    def run_sweep(self, program, params, repetitions=1):
        raise AssertionError("A shot was taken.")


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


def test_a_run_that_left_out_tags_resumes_without_them(tmp_path):
    folder = shutil.copytree(SAMPLES / "circuit_run_v3_tags", tmp_path / "run")
    stored = csn.Dataset.load(folder)
    assert csn.collect(NoShots(), TAGGED, shots=10_000, save_to=folder) == stored
    longer = csn.collect(noiseless(), TAGGED, shots=20_000, save_to=folder)
    assert longer._records[: len(stored._records)] == stored._records and longer.shots > 19_000


def test_noise_that_was_learned_without_tags_serves_its_circuit_with_a_warning():
    noise = cirq.read_json(SAMPLES / "circuit_noise_v1_tags.json")
    with pytest.warns(UserWarning, match="learned with other tags"):
        predicted = noise.predict(TAGGED[:6], cirq.Z(A))
        program, noisy = noise.to_stim(TAGGED), TAGGED.with_noise(noise.as_noise_model())
    assert predicted == pytest.approx((0.923699, 0.018372), abs=1e-6)  # As 1.1.0 gave them.
    flipped = program.compile_sampler(seed=0).sample(10**5)[:, 1].mean()
    assert flipped == pytest.approx((1 - predicted[0]) / 2, abs=0.003)
    assert noisy[-1] == TAGGED[-1]


def test_stored_noise_serves_a_circuit_that_must_be_cut_into_its_layers():
    """Its layers are CZ(0, 1) and CZ(2, 3), each followed by an XIII error of rate 0.02."""
    noise = cirq.read_json(SAMPLES / "circuit_noise_v1_cut.json")
    c, d = cirq.LineQubit.range(2, 4)
    circuit = cirq.Circuit(cirq.X(A), [cirq.CZ(A, B), cirq.CZ(c, d)] * 2)
    with pytest.warns(UserWarning, match="cut into 4"):
        value, stderr = noise.predict(circuit, cirq.Z(A))
    assert abs(value + np.exp(-0.16)) < 4 * stderr < 0.15


def test_a_mitigation_that_did_not_record_its_resets_gives_its_table_with_a_warning(tmp_path):
    folder = shutil.copytree(SAMPLES / "mitigation_v1_tags", tmp_path / "run")
    noise = cirq.read_json(SAMPLES / "circuit_noise_v1_tags.json")
    for _ in range(2):
        with pytest.warns(UserWarning) as caught:
            table = csn.mitigate(
                NoShots(), TAGGED[:5], cirq.Z(A), noise, shots=640, circuits=32, save_to=folder
            )
        assert any("did not record which qubits" in str(warning.message) for warning in caught)
        as_released = [0.91875, 0.017917, 0.994642, 0.027705, 0.019783, 1.172030]
        assert table.iloc[0].tolist() == pytest.approx(as_released, abs=1e-6)


def test_the_formats_that_keep_tags_open(tmp_path):
    """All are of `ONE_TAGGED_LAYER`, with an XI error of rate 0.02 after each CZ."""
    schedule = csn.Schedule.load(SAMPLES / "circuit_schedule_v4")
    assert all(circuit[-1].operations[0].tags == (TAG,) for circuit in schedule.circuits[::20])
    folder = shutil.copytree(SAMPLES / "circuit_run_v4", tmp_path / "run")
    resumed = csn.collect(NoShots(), ONE_TAGGED_LAYER, shots=10_000, save_to=folder)
    noise = cirq.read_json(SAMPLES / "circuit_noise_v2.json")
    for learned in (noise, csn.decode(resumed)):
        value, stderr = learned.predict(ONE_TAGGED_LAYER, cirq.Z(A))
        assert abs(value - np.exp(-0.04)) < 4 * stderr < 0.05
    assert cirq.read_json(SAMPLES / "circuit_noise_model_v1.json") == noise.as_noise_model()
    folder = shutil.copytree(SAMPLES / "mitigation_v4", tmp_path / "mitigation")
    table = csn.mitigate(
        NoShots(), ONE_TAGGED_LAYER, cirq.Z(A), noise, shots=640, circuits=32, save_to=folder
    )
    assert (table.raw.item(), table.value.item()) == pytest.approx((0.96875, 1.003376), abs=1e-6)
