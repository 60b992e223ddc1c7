import json
import pathlib

import cirq
import numpy as np
import pytest

from cirq_sparse_noise.runs.collect import collect
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.schedule import Schedule

OPTIONS = {"shots": 4000, "lengths": [1, 3], "sequences": 2, "seed": 0}
SAMPLES = pathlib.Path(__file__).parents[1] / "samples"


@pytest.fixture
def schedule(small_design):
    return Schedule(small_design, **OPTIONS)


def ideal_bits(schedule):
    table = schedule.to_dataframe()
    rows = zip(table.outcome, table.repetitions, strict=True)
    return [np.tile(list(map(int, outcome)), (count, 1)) for outcome, count in rows]


def test_it_lists_what_collect_runs(schedule, small_design, logging_sampler):
    sampler = logging_sampler()
    dataset = collect(sampler, small_design, **OPTIONS)
    assert list(schedule.circuits) == sampler.programs
    assert list(schedule.circuits[-3:]) == sampler.programs[-3:]
    assert schedule.repetitions == [result.repetitions for result in sampler.results]
    assert schedule.to_dataset(sampler.results) == dataset
    assert "4,000 shots of 80 circuits" in repr(schedule)


def test_exported_circuits_run_elsewhere_and_come_back(schedule, tmp_path):
    schedule.save(tmp_path)
    circuits = [cirq.read_json(path) for path in sorted(tmp_path.glob("circuits/*.json"))]
    results = cirq.Simulator().run_batch(circuits, repetitions=schedule.repetitions)
    later = Schedule.load(tmp_path)
    dataset = later.to_dataset(results)
    assert later == schedule
    assert dataset == later.to_dataset(ideal_bits(schedule))
    assert dataset.shots == 4000
    assert not any(record.syndromes.any() for record in dataset._records)
    dataset.save(tmp_path)
    assert Dataset.load(tmp_path) == dataset


def test_some_results_serve(schedule):
    bits = ideal_bits(schedule)
    part = schedule.to_dataset({3: bits[3], 1: bits[1].astype(bool)})
    assert part == schedule.to_dataset([None, bits[1].tolist(), None, bits[3]])
    assert part._records == schedule.to_dataset(bits)._records[1:4:2]


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ([], "empty"),
        ([None] * 81, "no circuit 80"),
        ({-1: np.zeros((5, 3))}, "no circuit -1"),
        ([np.zeros((5, 2))], r"circuit 0.*\(shots, 3\)"),
        ([np.full((5, 3), -1)], "0s and 1s"),
        ([np.zeros((0, 3))], "no shots"),
        ([7], "cirq.Result, an array"),
        ([cirq.ResultDict(measurements={"z": np.zeros((5, 3))})], "keys"),
    ],
)
def test_bad_results(schedule, results, message):
    with pytest.raises(ValueError, match=message):
        schedule.to_dataset(results)


def test_results_in_the_wrong_order_give_a_warning(schedule):
    bits = ideal_bits(schedule)
    for wrong in (bits[::-1], [array[:, ::-1] for array in bits]):
        with pytest.warns(UserWarning, match="do not match"):
            schedule.to_dataset(wrong)


def test_bad_folders(schedule, small_design, tmp_path):
    with pytest.raises(FileNotFoundError, match="schedule.json"):
        Schedule.load(tmp_path)
    schedule.save(tmp_path, circuits=False)
    with pytest.raises(FileExistsError, match="different schedule"):
        Schedule(small_design, **OPTIONS | {"seed": 1}).save(tmp_path)
    path = tmp_path / "schedule.json"
    stored = json.loads(path.read_text())
    for text, message in [
        (path.read_text()[:-9], "is truncated"),
        (json.dumps(stored | {"version": 5}), "has format version 5"),
        (
            json.dumps(stored | {"circuits": [stored["circuits"][0] | {"outcome": "2"}]}),
            "is damaged",
        ),
    ]:
        path.write_text(text)
        with pytest.raises(ValueError, match=f"schedule.json {message}"):
            Schedule.load(tmp_path)


def test_the_first_format_still_opens():
    schedule = Schedule.load(SAMPLES / "schedule_v1")
    results = cirq.Simulator().run_batch(schedule.circuits, repetitions=schedule.repetitions)
    dataset = schedule.to_dataset(results)
    assert (dataset.qubits, dataset.lengths) == ((cirq.NamedQubit("a"),), (1, 2))
    assert not any(record.syndromes.any() for record in dataset._records)
