import concurrent.futures as futures
import multiprocessing
import threading

import cirq
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.experiments.designs.builders import balanced_design
from cirq_sparse_noise.runs.collect import collect
from cirq_sparse_noise.runs.execution.reseeding import batch_sampler

SMALL = {"shots": 4000, "lengths": [1, 3], "sequences": 2, "seed": 0}
A, B, C = cirq.LineQubit.range(3)


@pytest.fixture(scope="module")
def processes():
    with futures.ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        yield pool


@pytest.fixture(scope="module")
def executors(processes):
    distributed = pytest.importorskip("distributed")
    with (
        futures.ThreadPoolExecutor(2) as threads,
        distributed.Client(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        ) as client,
    ):
        yield [processes, threads, client.get_executor()]


class Counting(futures.Executor):
    def __init__(self, inner):
        self.inner, self.tasks = inner, 0

    def submit(self, *args):
        self.tasks += 1
        return self.inner.submit(*args)


@pytest.mark.parametrize(("n", "lengths"), [(2, None), (18, (1, 8))], ids=["dense", "sparse"])
def test_executors_give_the_same_shots_and_estimate(n, lengths, executors):
    qubits, rates = cirq.LineQubit.range(n), {"X".ljust(n, "I"): 0.04, "Y" * n: 0.03}
    sampler = csn.PauliNoiseSampler(csn.PauliLindbladModel(rates, qubits), seed=1)
    design = balanced_design(qubits, seed=0, rounds=2)
    options = {"shots": 20_000, "sequences": 4, "lengths": lengths}
    dataset = collect(sampler, design, seed=3, **options)
    estimate = csn.decode(dataset, form="lindblad")
    assert dataset != collect(sampler, design, seed=4, **options)
    assert estimate.model.rates.keys() >= rates.keys()
    for executor in executors:
        sampling, decoding = Counting(executor), Counting(executor)
        assert collect(sampler, design, seed=3, **options, executor=sampling) == dataset
        assert csn.decode(dataset, form="lindblad", executor=decoding) == estimate
        assert sampling.tasks > 1 and decoding.tasks >= len(design)


def test_a_seeded_cirq_simulator_gives_the_same_shots_in_processes(processes):
    design = balanced_design([A], seed=0)

    def run(seed, executor):
        simulator = cirq.DensityMatrixSimulator(noise=cirq.depolarize(0.1), seed=seed)
        return collect(simulator, design, **SMALL, executor=executor)

    assert run(1, None) == run(1, processes) != run(2, processes)
    assert run(None, processes) != run(None, processes)


@pytest.mark.parametrize("kind", ["state vector", "stabilizer", "qsim", "wrapped"])
def test_each_batch_has_its_own_stream(kind, processes):
    sampler = {
        "state vector": lambda: cirq.Simulator(seed=1),
        "stabilizer": lambda: cirq.StabilizerSampler(seed=1),
        "qsim": lambda: pytest.importorskip("qsimcirq").QSimSimulator(seed=1),
        "wrapped": lambda: Wrapper(cirq.Simulator(seed=1)),
    }[kind]()
    coin = cirq.Circuit(cirq.H(A), cirq.measure(A))
    copies = [batch_sampler(sampler, seed, processes) for seed in (1, 1, 2)]
    first, again, second = (processes.submit(c.run, coin, None, 64).result() for c in copies)
    assert first == again != second


class Wrapper(cirq.Sampler):
    def __init__(self, inner):
        self.inner = inner

    def run_sweep(self, program, params, repetitions=1):
        return self.inner.run_sweep(program, params, repetitions)


@pytest.mark.parametrize("state", [5, threading.Lock()])
def test_a_sampler_that_cannot_be_reseeded_stays_in_this_process(small_design, processes, state):
    with pytest.raises(ValueError, match="ThreadPoolExecutor"):
        collect(Wrapper(state), small_design, **SMALL, executor=processes)


def test_batches_beside_a_failed_one_are_kept(small_design, logging_sampler):
    both_running, seen = threading.Barrier(2, timeout=60), set()

    def before(call):
        if threading.get_ident() not in seen:
            seen.add(threading.get_ident())
            if len(seen) == 1:
                both_running.wait()
                raise RuntimeError("job failed")
            both_running.wait()

    sampler = logging_sampler(before=before)
    with futures.ThreadPoolExecutor(2) as threads, pytest.raises(RuntimeError) as caught:
        collect(sampler, small_design, **SMALL, executor=threads)
    assert len(caught.value.dataset._records) == len(sampler.programs) >= 32
