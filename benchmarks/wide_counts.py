"""Checks `fit_patterns` on simulated tables of benchmarking counts that are too wide to transform.

    python -m benchmarks.wide_counts [--tables 200] [--seed 1000]

The small tables have the shape of Quantinuum's 56-qubit memory benchmark. Most devices have no
correlated pattern, but something that could pass for one.
"""

from __future__ import annotations

import argparse
import time
from typing import NamedTuple

import numpy as np
import pandas as pd

import cirq_sparse_noise as csn


class Shape(NamedTuple):
    """A table's size, and the mean rate at which a qubit flips by itself."""

    n: int = 56
    lengths: tuple[int, ...] = (2, 32, 128)
    sequences: int = 4
    shots: int = 100
    rate: float = 5e-4


class Device(NamedTuple):
    """What happens besides independent flips.

    Attributes:
        name: For the table of results.
        coherent: The share of each qubit's rate that is a rotation, whose size follows the twirl.
        drift: The spread of the log of all rates, between sequences.
        bursts: The rate of errors that flip a random tenth of the qubits.
        crosstalk: The chance that each of five pairs is misread together.
        weight: The qubits in each of three planted patterns, or 0.
        planted: Their rate, as a multiple of the floor without them.
    """

    name: str
    coherent: float = 0.0
    drift: float = 0.0
    bursts: float = 0.0
    crosstalk: float = 0.0
    weight: int = 0
    planted: float = 0.0


DEVICES = [
    Device("independent"),
    Device("coherent", coherent=1.0),
    Device("drift", drift=0.4),
    Device("bursts", bursts=2e-3),
    Device("readout crosstalk", crosstalk=0.03, coherent=0.5),
    Device("pairs at the floor", weight=2, planted=1),
    Device("pairs at twice the floor", weight=2, planted=2),
    Device("weight 12 at twice the floor", weight=12, planted=2),
]
SHAPES = {"small": Shape(), "large": Shape(30, (1, 10, 30, 60), 12, 1000, 1e-3)}


def simulate(
    shape: Shape,
    device: Device,
    rates: np.ndarray,
    patterns: dict[tuple[int, ...], float],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """A long table, for each qubit's own rate (n,) and the rates of patterns."""
    rows, size = [], (shape.shots, shape.n)
    for length in shape.lengths:
        for sequence in range(shape.sequences):
            mean = length * rates * rng.lognormal(-(device.drift**2) / 2, device.drift)
            angles = rng.normal(0, 2 * np.sqrt(device.coherent * mean))
            strikes = rng.poisson((1 - device.coherent) * mean, size) + (rng.random(size) < 2e-3)
            strikes += rng.random(size) < np.sin(angles / 2) ** 2
            strikes += rng.binomial(rng.poisson(length * device.bursts, (size[0], 1)), 0.1, size)
            misread = (rng.random((size[0], 5)) < device.crosstalk).repeat(2, axis=1)
            strikes[:, :10] += misread[:, : shape.n]
            for qubits, rate in patterns.items():
                strikes[:, qubits] += rng.poisson(length * rate, (size[0], 1))
            letters = (ord("0") + strikes[:, ::-1] % 2).astype(np.uint8).view(f"S{shape.n}")
            texts, counts = np.unique(letters, return_counts=True)
            rows += [(length, sequence, t.decode(), c) for t, c in zip(texts, counts, strict=True)]
    return pd.DataFrame(rows, columns=["length", "sequence", "bitstring", "count"])


def trial(shape: Shape, device: Device, floor: float, seed: int) -> dict[str, float]:
    """The fit of one simulated table, against the truth."""
    rng = np.random.default_rng(seed)
    rates = shape.rate * rng.lognormal(-0.045, 0.3, shape.n)
    patterns = {
        tuple(sorted(rng.choice(shape.n, device.weight, replace=False).tolist())): (
            device.planted * floor
        )
        for _ in range(3 * bool(device.weight))
    }
    fit = csn.fit_patterns(simulate(shape, device, rates, patterns, rng))
    listed = fit.to_dataframe().query("weight > 1").set_index("flipped")
    true = listed[[qubits in patterns for qubits in listed.index]] if len(listed) else listed
    flipping = rates + device.bursts / 10
    for qubits, rate in patterns.items():
        flipping[list(qubits)] += rate
    total = rates.sum() + sum(patterns.values()) + device.bursts * (1 - 0.9**shape.n)
    decay_errors = np.abs(fit.qubit_decays - np.exp(-2 * flipping))
    return {
        "floor": fit.detection_floor,
        "any false": len(listed) > len(true),
        "found": len(true) / len(patterns) if patterns else np.nan,
        "rates held": ((true.rate - device.planted * floor).abs() < 1.96 * true.stderr).mean(),
        "decays held": np.mean(decay_errors < 1.96 * fit.qubit_decay_stderrs),
        "no-flip held": abs(fit.no_flip_probability - np.exp(-total)) < 1.96 * fit.no_flip_stderr,
        "unlisted warned": any("flip together" in warning for warning in fit.warnings),
    }


def main() -> None:
    """Prints, for each shape and device, the mean of each figure over the tables."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=200, help="small ones; a tenth as many large")
    parser.add_argument("--seed", type=int, default=1000)
    args = parser.parse_args()
    for name, shape in SHAPES.items():
        count, start = args.tables // (1 if name == "small" else 10), time.process_time()
        floor, results = trial(shape, DEVICES[0], 0, args.seed)["floor"], {}
        for number, device in enumerate(DEVICES):
            seeds = range(args.seed + number * count, args.seed + (number + 1) * count)
            trials = pd.DataFrame([trial(shape, device, floor, seed) for seed in seeds])
            results[device.name] = trials.astype(float).mean()
        print(f"\n{shape}: {count} tables each, {time.process_time() - start:.0f} s of processor")
        print('"Held" is the share of 95% intervals that hold the truth.')
        print(pd.DataFrame(results).T.to_string(float_format="{:.3g}".format, na_rep=""))


if __name__ == "__main__":
    main()
