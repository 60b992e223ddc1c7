import cirq
import pytest

from cirq_sparse_noise.experiments.designs.builders import balanced_design
from cirq_sparse_noise.models.forms import SparsePauliChannel
from cirq_sparse_noise.simulation.sampler import PauliNoiseSampler


class LoggingSampler(cirq.Sampler):
    """Depolarizes the first qubit, so that its bit flips at a given rate, and logs what it returns.

    `before(call)` runs ahead of each call, numbered from 1, and may raise.
    """

    def __init__(self, qubits, rate=0.03, before=lambda call: None):
        noise = SparsePauliChannel({p.ljust(len(qubits), "I"): rate / 2 for p in "XYZ"}, qubits)
        self.inner, self.before = PauliNoiseSampler(noise, seed=0), before
        self.calls, self.shots, self.programs, self.results = 0, 0, [], []

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        self.before(self.calls)
        results = self.inner.run_sweep(program, params, repetitions)
        self.shots += repetitions * len(results)
        self.programs.append(program)
        self.results += results
        return results


@pytest.fixture
def small_design():
    return balanced_design(cirq.LineQubit.range(3), seed=0)


@pytest.fixture
def logging_sampler(small_design):
    return lambda qubits=small_design.qubits, **options: LoggingSampler(qubits, **options)


@pytest.fixture
def steady_sampler(small_design):
    """Its shots depend only on the run's seed, so that whole runs can be compared."""
    noise = SparsePauliChannel({"XII": 0.02, "IYZ": 0.02}, small_design.qubits)
    return PauliNoiseSampler(noise, readout_error=0.02, seed=1)
