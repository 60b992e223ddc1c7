"""Random devices and budgets with every default: how often is a run wrong with no warning?

python -m benchmarks.honesty [--runs 300] [--first-seed 0]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cirq
import numpy as np
import pandas as pd

import cirq_sparse_noise as csn
from benchmarks.noises import print_table, side_by_side
from cirq_sparse_noise.models.base import PauliModel, model_arrays, model_from_arrays
from cirq_sparse_noise.simulation.examples import chip_noise, random_paulis

WIDTHS = (1, 2, 4, 6, 10, 14, 20, 28)
Maker = Callable[[list[cirq.LineQubit], np.random.Generator], PauliModel]


def _rescaled(factors: Callable[[np.ndarray, np.random.Generator], np.ndarray]) -> Maker:
    def make(qubits: list[cirq.LineQubit], rng: np.random.Generator) -> PauliModel:
        codes, rates = model_arrays(chip_noise(qubits, seed=rng))
        rates = np.minimum(rates * factors(codes, rng) * 10 ** rng.uniform(-0.3, 0.7), 0.03)
        return model_from_arrays(csn.PauliLindbladModel, codes, rates, qubits)

    return make


def _bursts(qubits: list[cirq.LineQubit], rng: np.random.Generator) -> PauliModel:
    weights = rng.integers(1, len(qubits) + 1, rng.integers(1, 9)).tolist()
    codes = np.unique(random_paulis(len(qubits), weights, rng), axis=0)
    rates = rng.dirichlet(np.ones(len(codes))) * 10 ** rng.uniform(-2.3, -1.2)
    return model_from_arrays(csn.SparsePauliChannel, codes, rates, qubits)


KINDS: dict[str, Maker] = {
    "local": _rescaled(lambda codes, rng: rng.lognormal(0, 0.6, len(codes))),
    "dephasing": _rescaled(lambda codes, rng: np.where((codes % 3).any(axis=1), 0.1, 4)),
    "one bad qubit": _rescaled(lambda codes, rng: 1 + 24 * (rng.choice(codes.T) > 0)),
    "a few of any weight": _bursts,
}


def trial(
    seed: int, widths: Iterable[int] = WIDTHS, most_shots: int = 300_000, **options: Any
) -> dict[str, Any]:
    """One random run, scored. It misleads if a number is far off, or a clear error is missing."""
    rng, kind = np.random.default_rng(seed), list(KINDS)[seed % len(KINDS)]
    qubits = cirq.LineQubit.range(rng.choice(list(widths)))
    shots = int(np.exp(rng.uniform(np.log(3000), np.log(most_shots))))
    model = KINDS[kind](qubits, rng)
    sampler = csn.PauliNoiseSampler(model, readout_error=tuple(rng.uniform(0, 0.05, 2)), seed=rng)
    run = {"seed": seed, "kind": kind, "qubits": len(qubits), "shots": shots}
    try:
        with warnings.catch_warnings(action="ignore"):
            estimate = csn.learn_noise(
                sampler, qubits, shots=shots, seed=rng, form=model._form, **options
            )
    except ValueError:
        return run | {"silent": False, "warned": True}
    both = side_by_side(estimate, model)
    z = ((both.rate - both.true) / both.stderr).dropna().abs()
    missed = (both.rate == 0) & (both.true > 2 * both.weight.map(estimate.detection_floor))
    fidelity_z = (estimate.fidelity - model.fidelity) / estimate.fidelity_stderr
    misleads = abs(fidelity_z) > 4 or (z > 5).any() or missed.any()
    return run | {
        "silent": bool(estimate.dead_qubits or (misleads and not estimate.warnings)),
        "warned": bool(estimate.warnings),
        "fidelity_z": fidelity_z,
        "listed": len(z),
        "covered": int((z < 1.96).sum()),
        "l1": (both.rate - both.true).abs().sum() / both.true.sum(),
    }


def rows(runs: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    for kind, own in [*runs.groupby("kind", sort=False), ("all", runs)]:
        z = own.fidelity_z.dropna()
        yield (
            kind,
            len(own),
            own.silent.sum(),
            own.warned.sum(),
            f"{(z.abs() < 1.96).mean():.1%}",
            f"{z.median():+.2f}",
            f"{z.abs().median():.2f}",
            f"{own.covered.sum() / own.listed.sum():.1%}",
            f"{own.l1.median():.1%}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    runs = pd.DataFrame(trial(arguments.first_seed + i) for i in range(arguments.runs))
    header = ["noise", "runs", "wrong in silence", "warned or refused", "fidelity covered"]
    print_table([*header, "median z", "median size of z", "rates covered", "median L1"], rows(runs))
    if runs.silent.any():
        print("Wrong in silence: seeds", *runs.seed[runs.silent])


if __name__ == "__main__":
    main()
