"""Shots drawn straight from a model's syndromes, with no circuits, for quick tests."""

import cirq
import numpy as np

import cirq_sparse_noise as csn
from cirq_sparse_noise.analysis.shots.experiment import restrict, sort_shots
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.setup import OneCycle
from cirq_sparse_noise.runs.planning.lengths import shot_shares
from cirq_sparse_noise.runs.record import Record

line = cirq.LineQubit.range


def codes_of(labels):
    return np.array([["IXYZ".index(letter) for letter in label] for label in labels], np.uint8)


def syndromes_of(labels, basis):
    """(errors, n): an error flips a bit if their letters differ on an odd number of qubits."""
    errors, generators = codes_of(labels)[:, None], basis.generators
    return ((errors != generators) & (errors > 0) & (generators > 0)).sum(axis=2) % 2


def depolarizing(n, rate, **others):
    labels = (("I" * i + letter).ljust(n, "I") for i in range(n) for letter in "XYZ")
    return csn.PauliLindbladModel(dict.fromkeys(labels, rate) | others, line(n))


def draw(model, flips, cycles, shots, misread, rng):
    """Packed syndromes of `shots` runs of so many cycles. `misread` is each bit's chance."""
    rates = np.array(list(model.rates.values()))
    if isinstance(model, csn.PauliLindbladModel):
        strikes = rng.poisson(cycles * rates, (shots, len(rates)))
    else:
        strikes = rng.multinomial(cycles, [*rates, 1 - rates.sum()], shots)[:, :-1]
    bits = (strikes.astype(np.float32) @ flips).astype(np.uint8) & 1
    return np.packbits(bits ^ (rng.random(bits.shape) < misread), axis=1, bitorder="little")


def dataset(model, shots, lengths, *, seed=0, design=None, sequences=4, misread=(0.02, 0.02)):
    """A run of the idle cycle, whose two changes of basis are as noisy as a cycle each."""
    rng, n = np.random.default_rng(seed), len(model.qubits)
    design = design or csn.balanced_design(model.qubits, seed=seed)
    counts = (shots * shot_shares(lengths) / len(design) / sequences).astype(int).clip(1)
    flips = [syndromes_of(model.rates, basis).astype(np.float32) for basis in design.bases]
    records = []
    for pair in range(sequences // 2):
        for experiment in range(len(design)):
            first = rng.integers(2, size=n, dtype=np.uint8)
            for length, count in zip(lengths, counts, strict=True):
                for sequence, outcome in enumerate((first, first ^ 1), 2 * pair):
                    chances = np.array(misread)[outcome]
                    rows = draw(model, flips[experiment], length + 2, count, chances, rng)
                    records.append(Record(experiment, length, sequence, False, rows))
    return csn.Dataset(OneCycle(design, Cycle(None, model.qubits)), records)


def experiments(run):
    return restrict(run, sort_shots(run), np.arange(len(run.qubits)))


def idle_images(paulis):
    return paulis[None]
