"""Made-up noise of several kinds, and how an estimate is scored against it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import cirq
import cirq_google
import numpy as np
import pandas as pd

import cirq_sparse_noise as csn
from cirq_sparse_noise.models.base import PauliModel, model_arrays, model_from_arrays
from cirq_sparse_noise.simulation.examples import chip_noise, plant_errors, random_paulis

READOUT_ERROR = (0.005, 0.015)


def grid(n: int) -> list[cirq.GridQubit]:
    """Willow's layout for 105 qubits, and otherwise a nearly square grid."""
    if n == 105:
        device = cirq_google.engine.create_device_from_processor_id("willow_pink")
        return sorted(device.metadata.qubit_set)
    return cirq.GridQubit.square(int(np.ceil(np.sqrt(n))))[:n]


def planted_chip(qubits: Sequence[cirq.Qid], rng: np.random.Generator) -> PauliModel:
    """Local errors and far pairs, with hidden errors on 3, 8, 30 and 80 qubits."""
    weights = [min(weight, len(qubits)) for weight in (3, 8, 30, 80)]
    return plant_errors(chip_noise(qubits, seed=rng), weights, rate=5e-4, seed=rng)[0]


def _plus(model: PauliModel, codes: np.ndarray, rates: np.ndarray) -> PauliModel:
    own_codes, own_rates = model_arrays(model)
    codes, rates = np.vstack([own_codes, codes]), np.append(own_rates, rates)
    return model_from_arrays(type(model), codes, rates, model.qubits)


def _chains(qubits: Sequence[cirq.GridQubit], rng: np.random.Generator) -> PauliModel:
    """An error on every qubit together with two of its neighbours."""
    codes = np.zeros((len(qubits), len(qubits)), np.uint8)
    for i, qubit in enumerate(qubits):
        near = [j for j, other in enumerate(qubits) if qubit.is_adjacent(other)]
        chain = [i, *rng.permutation(near)[:2]]
        codes[i, chain] = rng.integers(1, 4, len(chain))
    return _plus(planted_chip(qubits, rng), codes, rng.lognormal(np.log(1e-4), 0.6, len(codes)))


def _bursts(qubits: Sequence[cirq.GridQubit], rng: np.random.Generator) -> PauliModel:
    """Sixty errors, each on three to nine qubits of one patch of nine."""
    centre = qubits[len(qubits) // 2]
    patch = np.argsort([(q.row - centre.row) ** 2 + (q.col - centre.col) ** 2 for q in qubits])[:9]
    codes = np.zeros((60, len(qubits)), np.uint8)
    codes[:, patch] = random_paulis(9, rng.integers(3, 10, 60).tolist(), rng)
    return _plus(planted_chip(qubits, rng), codes, rng.lognormal(np.log(1.5e-4), 0.5, 60))


def _overlapping(qubits: Sequence[cirq.GridQubit], rng: np.random.Generator) -> PauliModel:
    """Two heavy errors, each with three copies that differ from it on one to three qubits."""
    n = len(qubits)
    parents = np.repeat(random_paulis(n, [min(7, n), n // 3], rng), 4, axis=0)
    changes = random_paulis(n, [1, 1, 2, 3] * 2, rng) * (np.arange(8) % 4 > 0)[:, None]
    return _plus(planted_chip(qubits, rng), parents ^ changes, rng.uniform(2e-4, 5e-4, 8))


def _z_bias(qubits: Sequence[cirq.GridQubit], rng: np.random.Generator) -> PauliModel:
    """Z a hundred times as likely as X or Y, and ZZ on every coupler."""
    n = len(qubits)
    codes, rates = model_arrays(planted_chip(qubits, rng))
    single = np.count_nonzero(codes, axis=1) == 1
    rates = rates * np.where(single, np.where(codes.max(axis=1) == 3, 3, 0.03), 1)
    pairs = [
        p for p in itertools.combinations(range(n), 2) if qubits[p[0]].is_adjacent(qubits[p[1]])
    ]
    zz = 3 * np.eye(n, dtype=np.uint8)[pairs].sum(axis=1, dtype=np.uint8)
    model = model_from_arrays(csn.PauliLindbladModel, codes, rates, qubits)
    return _plus(model, zz, rng.lognormal(np.log(1.5e-4), 0.5, len(zz)))


def _one_qubit(
    rate: float,
) -> Callable[[Sequence[cirq.GridQubit], np.random.Generator], PauliModel]:
    def noise(qubits: Sequence[cirq.GridQubit], rng: np.random.Generator) -> PauliModel:
        codes = np.zeros((3, len(qubits)), np.uint8)
        codes[:, len(qubits) // 2] = 1, 2, 3
        return _plus(planted_chip(qubits, rng), codes, np.full(3, rate))

    return noise


KINDS = {
    "local, far pairs and heavy errors": planted_chip,
    "three-qubit chains": _chains,
    "bursts on one patch": _bursts,
    "overlapping heavy errors": _overlapping,
    "strong Z bias": _z_bias,
    "one very bad qubit": _one_qubit(0.02),
    "one dead qubit": _one_qubit(0.6),
}


class Score(NamedTuple):
    """How near an estimate came.

    Attributes:
        relative_l1: The summed error of all rates, over the summed true rates.
        recall: The share of the errors above 1e-4 that were reported.
        false: The share of the reported errors that do not occur.
        coverage: How often the 95% interval holds the truth, for rates above five standard errors.
        heavy: The largest relative error among errors above 1.9e-4 on three qubits or more.
    """

    relative_l1: float
    recall: float
    false: float
    coverage: float
    heavy: float


def side_by_side(estimate: csn.NoiseEstimate, truth: PauliModel) -> pd.DataFrame:
    """Weight, rate, stderr and true rate of every orbit that is reported or true.

    Dead qubits are left out of the truth.
    """
    from cirq_sparse_noise.layer_noise.orbit_terms import gathered
    from cirq_sparse_noise.layer_noise.queries import table
    from cirq_sparse_noise.pauli.packed import pack

    codes, rates = model_arrays(truth)
    cycle = estimate._findings.cycle
    lost = estimate._findings.unmeasured
    rows = gathered(
        pack(codes * np.array([q not in lost for q in truth.qubits])), rates, 0 * rates, cycle
    )
    true = table(rows, cycle, true=rows.rates).set_index("pauli")[["true"]]
    found = estimate.to_dataframe().query("weight > 0").set_index("pauli")[["rate", "stderr"]]
    both = found.join(true, how="outer").fillna({"rate": 0.0, "true": 0.0})
    return both.assign(weight=[len(label) - label.count("I") for label in both.index])


def score(estimate: csn.NoiseEstimate, truth: PauliModel) -> Score:
    """The estimate against the noise that was simulated."""
    both = side_by_side(estimate, truth)
    error = (both.rate - both.true).abs()
    clear, heavy = both.rate > 5 * both.stderr, (both.weight > 2) & (both.true > 1.9e-4)
    return Score(
        error.sum() / both.true.sum(),
        (both.rate[both.true >= 1e-4] > 0).mean(),
        (both.true[both.rate > 0] == 0).mean(),
        (error <= 1.96 * both.stderr)[clear].mean(),
        (error / both.true)[heavy].max(),
    )


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints Markdown, each row as soon as it is ready."""
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
