"""Times the models' conversions and exports, and the sampler.

    python -m benchmarks.models

Times are processor seconds. The whole run is made first and in a process of its own, so that its
peak memory is its own.
"""

from __future__ import annotations

import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cirq
import numpy as np

import cirq_sparse_noise as csn
from cirq_sparse_noise.simulation.examples import chip_noise, device_like_channel, random_paulis

CHIP = cirq.GridQubit.rect(7, 15)
TERMS = 5000


def seconds(work: Callable[[], object]) -> float:
    """The time of one call."""
    start = time.process_time()
    work()
    return time.process_time() - start


def wide_rates() -> dict[str, float]:
    """5,000 errors on 105 qubits, of weight 1 to 8 and rates from 1e-7 to 1e-4."""
    rng, rates = np.random.default_rng(0), {}
    while len(rates) < TERMS:
        (codes,) = random_paulis(len(CHIP), [int(rng.integers(1, 9))], rng)
        rates["".join("IXYZ"[code] for code in codes)] = 10 ** rng.uniform(-7, -4)
    return rates


def conversions(cls: type, rates: dict[str, float], folder: Path) -> dict[str, float]:
    """The time of each conversion, on a fresh model so that nothing is cached."""
    model, path = cls(rates, CHIP), folder / "model.csv"
    pauli_sum, frame, text = model.to_pauli_sum(), model.to_dataframe(), cirq.to_json(model)
    is_lindblad = cls is csn.PauliLindbladModel
    tasks = {
        "from a dict": lambda m: cls(rates, CHIP),
        "to the other form": lambda m: m.to_channel() if is_lindblad else m.to_lindblad(),
        "`to_pauli_sum`": lambda m: m.to_pauli_sum(),
        "`from_pauli_sum`": lambda m: cls.from_pauli_sum(pauli_sum, CHIP),
        "`to_dataframe`": lambda m: m.to_dataframe(),
        "`from_dataframe`": lambda m: cls.from_dataframe(frame, CHIP),
        "`to_csv`": lambda m: m.to_csv(path),
        "`from_csv`": lambda m: cls.from_csv(path),
        "`cirq.to_json`": cirq.to_json,
        "`cirq.read_json`": lambda m: cirq.read_json(json_text=text),
        "`to_stim`": lambda m: m.to_stim(),
    }
    if is_lindblad:
        try:
            exported = model.to_qiskit()
        except ImportError as error:
            print(error, file=sys.stderr)
        else:
            tasks["`to_qiskit`"] = lambda m: m.to_qiskit()
            tasks["`from_qiskit`"] = lambda m: cls.from_qiskit(exported, CHIP)
    times = {}
    for name, task in tasks.items():
        fresh = cls(rates, CHIP)
        with warnings.catch_warnings(action="ignore"):  # The other form is approximate.
            times[name] = seconds(lambda task=task, fresh=fresh: task(fresh))
    return times


def narrow_model() -> csn.SparsePauliChannel:
    """2,000 errors on 14 qubits."""
    return device_like_channel(cirq.LineQubit.range(14), seed=0).truncated(max_terms=2000)


def whole_run() -> tuple[float, float, float]:
    """Processor seconds, wall seconds and peak GiB of `learn_noise` with 10^7 shots."""
    model, start = narrow_model(), time.perf_counter()
    sampler = csn.PauliNoiseSampler(model, readout_error=0.02, seed=0)
    spent = seconds(lambda: csn.learn_noise(sampler, model.qubits, shots=10**7, seed=0))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30
    return spent, time.perf_counter() - start, peak


def sampling_speed(model: csn.SparsePauliChannel | csn.PauliLindbladModel, length: int) -> float:
    """Shots a second of `collect`, with the building of its circuits."""
    sampler = csn.PauliNoiseSampler(model, readout_error=0.02, seed=0)
    design, shots = csn.balanced_design(model.qubits, seed=0), 10**6
    options = {"shots": shots, "seed": 0, "lengths": (1, length), "sequences": 4}
    return shots / seconds(lambda: csn.collect(sampler, design, **options))


def main() -> None:
    """Prints the three tables."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        spent, wall, peak = pool.submit(whole_run).result()
    print("| run | processor seconds | wall seconds | peak GiB |\n| --- | --- | --- | --- |")
    print(f"| 14 qubits, 2,000 terms, 10^7 shots | {spent:.1f} | {wall:.1f} | {peak:.2f} |")

    rates = wide_rates()
    with tempfile.TemporaryDirectory() as folder:
        channel = conversions(csn.SparsePauliChannel, rates, Path(folder))
        lindblad = conversions(csn.PauliLindbladModel, rates, Path(folder))
    print("\n| 5,000 terms on 105 qubits | channel, s | Lindblad, s |\n| --- | --- | --- |")
    for name, taken in lindblad.items():
        print(f"| {name} | {f'{channel[name]:.3f}' if name in channel else ''} | {taken:.3f} |")

    print("\n| qubits | terms | lengths | shots a second |\n| --- | --- | --- | --- |")
    for model, length in [
        (narrow_model(), 12),
        (chip_noise(CHIP, seed=0), 100),
        (csn.PauliLindbladModel(rates, CHIP), 100),
    ]:
        speed = round(sampling_speed(model, length), -3)
        print(f"| {len(model.qubits)} | {len(model.rates):,} | 1, {length} | {speed:,.0f} |")


if __name__ == "__main__":
    main()
