import contextlib
import errno
import json
import multiprocessing
import os
import pathlib
import shutil
import signal
import warnings

import cirq
import numpy as np
import pytest

from cirq_sparse_noise.experiments.designs.builders import balanced_design
from cirq_sparse_noise.runs.collect import collect
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.storage.folder import stored_manifest

SMALL = {"shots": 4000, "lengths": [1, 3], "sequences": 2, "seed": 0}
PILOTED = {"shots": 20_000, "sequences": 2, "seed": 0}
SAMPLES = pathlib.Path(__file__).parents[1] / "samples"
FORK = multiprocessing.get_context("fork")


@pytest.fixture
def saved(small_design, steady_sampler, tmp_path):
    return collect(steady_sampler, small_design, **SMALL, save_to=tmp_path)


def by_key(dataset):
    return {record.key: record for record in dataset._records}


def rewrite(path, **changes):
    with np.load(path) as stored:
        arrays = dict(stored) | changes
    np.savez(path, **arrays)


def test_a_run_reads_back_and_is_not_repeated(saved, logging_sampler, tmp_path):
    assert Dataset.load(str(tmp_path)) == saved
    assert stored_manifest(tmp_path).setup.design == saved.design
    assert stored_manifest(tmp_path / "none") is None
    sampler = logging_sampler()
    for seed in (0, None, np.random.default_rng(0)):
        assert collect(sampler, saved.design, **SMALL | {"seed": seed}, save_to=tmp_path) == saved
    assert sampler.calls == 0


def test_more_shots_extend_a_run(saved, logging_sampler, tmp_path):
    sampler = logging_sampler()
    with pytest.raises(ValueError, match="at least 4160 shots"):
        collect(sampler, saved.design, **SMALL | {"shots": 4010}, save_to=tmp_path)
    longer = collect(sampler, saved.design, shots=10_000, save_to=tmp_path)
    assert (sampler.shots, longer.shots, longer.lengths) == (6000, 10_000, (1, 3))
    assert longer._records[:80] == saved._records
    assert len(by_key(longer)) == len({record.seed for record in longer._records}) == 160
    assert Dataset.load(tmp_path) == longer


def test_a_flaky_sampler_finishes_with_each_shot_once(small_design, logging_sampler, tmp_path):
    rng, failures = np.random.default_rng(0), 0

    def before(call):
        if rng.random() < 0.1:
            raise ConnectionError

    sampler = logging_sampler(before=before)
    while failures < 100:
        try:
            dataset = collect(sampler, small_design, **PILOTED, save_to=tmp_path)
            break
        except ConnectionError as error:
            failures += 1
            assert error.dataset.shots == sampler.shots
    assert failures > 5
    assert 19_900 < dataset.shots == sampler.shots <= 20_000
    assert dataset == Dataset.load(tmp_path)


def test_a_run_killed_at_random_points_ends_as_if_never_killed(
    small_design, steady_sampler, tmp_path
):
    def run_until(fatal):
        """Dies at the given one of its steps: circuits sampled, files flushed, files renamed."""
        steps = iter(range(1, 10**6))

        def counted(function, cost):
            def step(*args):
                if fatal in [next(steps) for _ in range(cost)]:
                    os.kill(os.getpid(), signal.SIGKILL)
                return function(*args)

            return step

        kind = type(steady_sampler)
        kind.run_sweep = counted(kind.run_sweep, 1)
        os.fsync, os.replace = counted(os.fsync, 8), counted(os.replace, 8)
        collect(steady_sampler, small_design, **PILOTED, save_to=tmp_path)

    stored, kills = (), 0
    for fatal in np.random.default_rng(0).integers(1, 130, size=60):
        child = FORK.Process(target=run_until, args=(fatal,))
        child.start()
        child.join()
        with contextlib.suppress(FileNotFoundError), warnings.catch_warnings(action="error"):
            records = Dataset.load(tmp_path)._records
            assert records[: len(stored)] == stored
            stored = records
        if child.exitcode != -signal.SIGKILL:
            break
        kills += 1
    assert (child.exitcode, kills > 5) == (0, True)
    assert Dataset.load(tmp_path) == collect(steady_sampler, small_design, **PILOTED)
    on_disk = sum(len(np.load(path)["syndromes"]) for path in tmp_path.glob("batch-*"))
    assert on_disk == Dataset.load(tmp_path).shots


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seeds differ"),
        ({"lengths": [1, 4]}, "lengths differ"),
        ({"sequences": 4}, "sequences differ"),
        ({"gates": "ionq"}, "gates differ"),
        ({"cycle": cirq.X(cirq.LineQubit(0))}, "cycles differ"),
        ({"design": balanced_design(cirq.LineQubit.range(3), seed=1)}, "designs differ"),
        ({"design": balanced_design(cirq.LineQubit.range(2), seed=0)}, "qubits differ"),
        ({"shots": 3000}, "at least 4000"),
    ],
)
def test_a_different_run_is_refused(saved, logging_sampler, tmp_path, change, message):
    sampler, before = logging_sampler(), {p: p.read_bytes() for p in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=message):
        collect(sampler, **SMALL | {"design": saved.design} | change, save_to=tmp_path)
    assert sampler.calls == 0
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_folder_in_use_is_refused_but_can_be_read(small_design, logging_sampler, tmp_path):
    started, may_end = FORK.Event(), FORK.Event()

    def before(call):
        if call == 40:
            with pytest.raises(OSError, match="in use"):
                collect(logging_sampler(), small_design, **SMALL, save_to=tmp_path)
            started.set()
            may_end.wait(60)

    arguments = (logging_sampler(before=before), small_design)
    child = FORK.Process(target=collect, args=arguments, kwargs=SMALL | {"save_to": tmp_path})
    child.start()
    try:
        assert started.wait(60)
        with pytest.raises(OSError, match="in use"):
            collect(logging_sampler(), small_design, **SMALL, save_to=tmp_path)
        assert len(Dataset.load(tmp_path)._records) == 32
    finally:
        may_end.set()
        child.join()
    assert child.exitcode == 0


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(path.read_bytes()[:-30]),
        lambda path: path.write_bytes(b""),
        lambda path: rewrite(path, syndromes=np.load(path)["syndromes"] ^ 1),
        lambda path: rewrite(path, circuits=np.array([print], object)),
        lambda path: rewrite(path, run="another"),
    ],
)
def test_a_damaged_batch_is_named_left_out_and_taken_again(saved, steady_sampler, tmp_path, damage):
    damage(tmp_path / "batch-000002.npz")
    with pytest.warns(UserWarning, match="batch-000002.npz"):
        assert Dataset.load(tmp_path)._records == saved._records[:32] + saved._records[64:]
    with pytest.warns(UserWarning, match="batch-000002.npz"):
        collect(steady_sampler, saved.design, **SMALL, save_to=tmp_path)
    with warnings.catch_warnings(action="error"):
        assert by_key(Dataset.load(tmp_path)) == by_key(saved)


def test_a_copied_batch_counts_once(saved, tmp_path):
    shutil.copy(tmp_path / "batch-000001.npz", tmp_path / "batch-000009.npz")
    assert Dataset.load(tmp_path) == saved


@pytest.mark.parametrize("text", ['{"format": "cirq-sp', "[" * 10**5, "[]"], ids=len)
def test_a_damaged_manifest_has_a_spare(saved, tmp_path, text):
    (tmp_path / "manifest.json").write_text(text)
    with pytest.warns(UserWarning, match="manifest.json"):
        assert Dataset.load(tmp_path) == saved
    (tmp_path / "manifest.spare").unlink()
    with pytest.raises(ValueError, match="manifest.json"):
        Dataset.load(tmp_path)


def test_a_manifest_with_an_impossible_gate_is_named(tmp_path):
    text = (pathlib.Path(__file__).parents[1] / "samples" / "run_v1" / "manifest.json").read_text()
    (tmp_path / "manifest.json").write_text(text.replace('"exponent": 1.0', '"exponent": Infinity'))
    with pytest.raises(ValueError, match="manifest.json is damaged"):
        Dataset.load(tmp_path)


def test_newer_formats_are_named(saved, steady_sampler, tmp_path):
    rewrite(tmp_path / "batch-000003.npz", version=3)
    with pytest.warns(UserWarning, match="batch-000003.npz has format version 3"):
        assert Dataset.load(tmp_path)._records == saved._records[:64]
    with pytest.raises(ValueError, match="batch-000003.npz has format version 3"):
        collect(steady_sampler, saved.design, **SMALL, save_to=tmp_path)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 5}))
    with pytest.raises(ValueError, match="manifest.json has format version 5"):
        Dataset.load(tmp_path)


def test_a_full_disk_loses_no_shot(small_design, logging_sampler, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def before(call):
        if call == 40:
            monkeypatch.setattr(os, "fsync", full)

    sampler = logging_sampler(before=before)
    with pytest.raises(OSError, match="batch-000002.npz: No space") as caught:
        collect(sampler, small_design, **SMALL, save_to=tmp_path)
    monkeypatch.undo()
    assert caught.value.errno == errno.ENOSPC
    assert len(Dataset.load(tmp_path)._records) == 32
    caught.value.dataset.save(tmp_path)
    assert collect(sampler, small_design, **SMALL, save_to=tmp_path).shots == sampler.shots == 4000


def test_what_is_not_a_run(saved, tmp_path):
    with pytest.raises(FileNotFoundError, match="no saved run"):
        Dataset.load(tmp_path / "missing")
    with pytest.raises(NotADirectoryError, match="manifest.json is a file"):
        Dataset.load(tmp_path / "manifest.json")
    for path in tmp_path.glob("manifest*"):
        path.unlink()
    with pytest.raises(ValueError, match="manifest.json is missing"):
        saved.save(tmp_path)


def test_qubits_that_cannot_be_saved_are_refused_before_any_shot(logging_sampler, tmp_path):
    class Site(cirq.NamedQubit):
        pass

    # Cirq hands back any living NamedQubit of the same name, so no other test may use this one.
    design = balanced_design([Site("a site that cannot be saved")], seed=0)
    sampler = logging_sampler(design.qubits)
    with pytest.raises(ValueError, match="design cannot be saved"):
        collect(sampler, design, **SMALL, save_to=tmp_path)
    assert sampler.calls == 0


def test_merging(saved, steady_sampler, tmp_path):
    other = collect(steady_sampler, saved.design, **SMALL | {"seed": 1, "lengths": [1, 5]})
    merged = saved.merge(other)
    assert (merged.shots, merged.lengths, len(by_key(merged))) == (8000, (1, 3, 5), 160)
    assert [r.sequence % 2 for r in merged._records] == [0, 1] * 80
    with pytest.raises(FileExistsError, match="different run"):
        other.save(tmp_path)
    merged.save(tmp_path)
    assert Dataset.load(tmp_path) == merged
    with pytest.raises(ValueError, match="from a merge"):
        collect(steady_sampler, saved.design, **SMALL, save_to=tmp_path)
    with pytest.raises(ValueError, match="share 80 circuits"):
        Dataset.load(tmp_path).merge(other)
    with pytest.raises(ValueError, match="different designs"):
        saved.merge(collect(steady_sampler, balanced_design(saved.qubits, seed=5), **SMALL))


def test_the_first_format_still_opens_and_resumes(tmp_path):
    """The sample: a CZ cycle, the second qubit always misread, stopped after 12 of 20 circuits."""
    folder = shutil.copytree(SAMPLES / "run_v1", tmp_path / "run")
    dataset, qubits = Dataset.load(folder), cirq.LineQubit.range(2)
    assert (dataset.qubits, dataset.lengths, len(dataset._records)) == (tuple(qubits), (2, 4), 12)
    assert all((record.syndromes == 0b10).all() for record in dataset._records)
    whole = collect(
        cirq.Simulator(), dataset.design, shots=1000, cycle=cirq.CZ(*qubits), save_to=folder
    )
    assert (whole.shots, whole._records[:12]) == (1000, dataset._records)


def test_a_folder_that_leaves_nothing_to_take_says_so(
    tmp_path, small_design, steady_sampler, capsys
):
    for is_repeat in (False, True):
        collect(steady_sampler, small_design, shots=1000, lengths=[1, 2], save_to=tmp_path)
        assert ("No shot was taken" in capsys.readouterr().err) == is_repeat
