"""Working where nothing can be cached, on a large cluster, and through a power cut."""

import concurrent.futures as futures
import errno
import os
import stat
import threading

import pytest
from numba.core import caching

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.compiling import compiled
from cirq_sparse_noise._support.executors import ordered_map, tasks_in_flight


@pytest.mark.parametrize("step", ["ensure_cache_path", "save"])
def test_a_loop_compiles_with_no_folder_or_a_full_one(monkeypatch, step):
    refusals = []

    def refuse(*args):
        refusals.append(step)
        raise OSError(errno.EROFS, "Cannot write")

    def double(x):
        return 2 * x

    monkeypatch.setattr(caching.IndexDataCacheFile, "load", lambda *args: None)
    monkeypatch.setattr(
        caching.IndexDataCacheFile if step == "save" else caching._CacheLocator, step, refuse
    )
    assert compiled(double)(21) == 42
    assert refusals


def test_every_slot_is_busy_whatever_the_clients_cores(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 1)
    everybody = threading.Barrier(40, timeout=30)
    with futures.ThreadPoolExecutor(40) as threads:
        assert sorted(ordered_map(everybody.wait, [()] * 40, threads)) == list(range(40))


def test_a_dask_cluster_is_asked_for_its_slots():
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "dashboard_address": None}
    with distributed.Client(n_workers=1, threads_per_worker=24, **options) as client:
        assert tasks_in_flight(client.get_executor()) == 48


@pytest.mark.skipif(os.name == "nt", reason="Windows flushes no folder.")
def test_a_folder_is_flushed_after_the_rename(tmp_path, monkeypatch):
    flushed = []

    def fsync(descriptor):
        flushed.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), (tmp_path / "a").exists()))

    monkeypatch.setattr(os, "fsync", fsync)
    with folders.atomic_file(tmp_path / "a") as file:
        file.write(b"shots")
    assert flushed == [(False, False), (True, True)]
