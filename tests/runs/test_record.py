import hashlib
import pathlib
import shutil

import cirq
import numpy as np
import pytest

from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.sequences import SequenceBuilder
from cirq_sparse_noise.experiments.setup import OneCycle
from cirq_sparse_noise.runs.collect import collect
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.record import Record
from cirq_sparse_noise.runs.schedule import Schedule
from cirq_sparse_noise.runs.storage.batch_files import read_batch, write_batch

SMALL = {"shots": 4000, "lengths": [1, 3], "sequences": 2, "seed": 0}
SAMPLES = pathlib.Path(__file__).parents[1] / "samples"


def fields(dataset):
    return [
        (r.key, r.pair, r.time, r.bits, None if r.outcome is None else r.outcome.tolist())
        for r in dataset._records
    ]


def assert_pairs_are_complementary(dataset):
    pairs = {}
    for r in dataset._records:
        pairs.setdefault((r.pilot, r.experiment, r.length, r.pair), []).append(r.outcome)
    assert all(len(two) == 2 and (two[0] != two[1]).all() for two in pairs.values())


def test_a_record_holds_what_was_measured_and_when(small_design, logging_sampler, tmp_path):
    def before(call):
        if call == 40:
            raise ConnectionError

    sampler = logging_sampler(before=before)
    with pytest.raises(ConnectionError):
        collect(sampler, small_design, **SMALL, save_to=tmp_path)
    dataset = collect(sampler, small_design, **SMALL, save_to=tmp_path)
    assert fields(Dataset.load(tmp_path)) == fields(dataset)
    assert [record.time for record in dataset._records] == list(range(80))
    for record in dataset._records:
        flips = np.unpackbits(record.syndromes, axis=1, count=record.bits, bitorder="little")
        assert np.array_equal(
            flips ^ record.outcome, sampler.results[record.time].measurements["m"]
        )
    assert_pairs_are_complementary(dataset)


def test_a_merge_keeps_times_and_pairs_apart(small_design, steady_sampler):
    first, second = (collect(steady_sampler, small_design, **SMALL | {"seed": s}) for s in (0, 1))
    merged = first.merge(second)
    assert [record.time for record in merged._records] == list(range(160))
    assert_pairs_are_complementary(merged)


def test_a_schedule_gives_each_result_its_place(small_design):
    schedule = Schedule(small_design, **SMALL)
    dataset = schedule.to_dataset({7: np.zeros((5, 3)), 2: np.zeros((5, 3))})
    assert [record.time for record in dataset._records] == [2, 7]


def test_records_of_several_layers_and_widths_are_stored(small_design, tmp_path):
    rng = np.random.default_rng(0)
    records = [
        Record(0, 1, 0, False, np.packbits(shots, 1, "little"), part=layer, outcome=shots[0])
        for layer, bits in enumerate([3, 21, 8])
        for shots in [rng.integers(2, size=(4 + layer, bits), dtype=np.uint8)]
    ]
    records.append(Record(1, 1, 0, False, np.ones((2, 1), np.uint8)))
    dataset = Dataset(OneCycle(small_design, Cycle(None, small_design.qubits)), records)
    write_batch(tmp_path / "batch.npz", "run", dataset._records)
    read = Dataset(
        OneCycle(small_design, dataset._cycle), read_batch(tmp_path / "batch.npz", "run", 3)
    )
    assert read == dataset and fields(read) == fields(dataset)
    assert [record.bits for record in dataset._records] == [3, 21, 8, 8]


def test_the_first_format_gains_its_outcomes_and_times(tmp_path):
    folder = shutil.copytree(SAMPLES / "run_v1", tmp_path / "run")
    old = Dataset.load(folder)
    assert [(r.time, r.part, r.bits) for r in old._records] == [(i, 0, 2) for i in range(12)]
    assert_pairs_are_complementary(old)
    options = {"shots": 1000, "cycle": cirq.CZ(*old.qubits)}
    whole = collect(cirq.Simulator(), old.design, **options, save_to=folder)
    assert [record.time for record in whole._records] == list(range(20))
    assert fields(Dataset.load(folder)) == fields(whole)
    # A run that starts afresh from the same plan keeps its outcomes as it goes.
    (folder / "batch-000001.npz").unlink()
    again = collect(cirq.Simulator(), old.design, **options, save_to=folder)
    outcomes = {record.key: record.outcome for record in again._records}
    assert all(np.array_equal(record.outcome, outcomes[record.key]) for record in old._records)


def test_a_simulated_run_of_a_cycle_that_aqt_would_refuse_still_resumes(tmp_path):
    """The first release let any cycle through with gates="aqt"."""

    class Measuring(cirq.Simulator):
        def run_sweep(self, program, params, repetitions=1):
            readout = cirq.Moment(cirq.measure(*old.qubits, key="m"))
            return super().run_sweep(program + readout, params, repetitions)

    folder = shutil.copytree(SAMPLES / "run_v1", tmp_path / "run")
    manifest, old = folder / "manifest.json", Dataset.load(folder)
    manifest.write_text(manifest.read_text().replace('"phased_xz"', '"aqt"'))
    options = {"shots": 1000, "cycle": cirq.CZ(*old.qubits), "gates": "aqt"}
    with pytest.raises(ValueError, match="AQT refuses"):
        collect(Measuring(), old.design, **options)
    assert collect(Measuring(), old.design, **options, save_to=folder).shots == 1000


def test_a_stored_seed_gives_the_twirl_that_it_always_gave():
    dataset = Dataset.load(SAMPLES / "run_v1")
    builder, digest = SequenceBuilder(dataset.design, dataset._cycle), hashlib.sha256()
    for r in dataset._records:
        digest.update(builder._draw(r.experiment, r.length, r.outcome, r.seed).tobytes())
    assert digest.hexdigest()[:16] == "31cfa0053e1432a8"


def test_the_second_formats_still_open(tmp_path):
    """The run: a CZ cycle, the second qubit always misread, and a refused length given up."""
    folder = shutil.copytree(SAMPLES / "run_v2", tmp_path / "run")
    dataset = Dataset.load(folder)
    assert (dataset.shots, dataset.lengths) == (1000, (2, 4))
    assert [record.time for record in dataset._records] == list(range(30))
    assert all((record.syndromes == 0b10).all() for record in dataset._records)
    assert_pairs_are_complementary(dataset)
    options = {"shots": 2000, "cycle": cirq.CZ(*dataset.qubits), "save_to": folder}
    longer = collect(cirq.Simulator(), dataset.design, **options)
    assert (longer.shots, longer._records[:30]) == (2000, dataset._records)

    schedule = Schedule.load(SAMPLES / "schedule_v2")
    assert any(op.gate == cirq.SQRT_ISWAP for c in schedule.circuits for op in c.all_operations())
    results = cirq.Simulator().run_batch(schedule.circuits, repetitions=schedule.repetitions)
    assert not any(record.syndromes.any() for record in schedule.to_dataset(results)._records)
