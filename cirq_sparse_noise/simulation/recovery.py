"""The paper's numerical experiment: recover a known channel from its noisy eigenvalues."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cirq_sparse_noise.experiments.designs.builders import linear_design, quadratic_design
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.learn import learn_from_eigenvalues
from cirq_sparse_noise.models.forms import SparsePauliChannel
from cirq_sparse_noise.paper.subsampling import SubsamplingDesign, subsampling_design
from cirq_sparse_noise.simulation.examples import plant_errors
from cirq_sparse_noise.simulation.noisy_eigenvalues import TabulatedOracle

DECODERS = ("joint", "peeling", "provable")

# The paper's names for its designs, and the noise levels at which Figure 1 shows each.
SIGMAS = {"Type I": (1e-2, 5e-3, 1e-3), "Type II": (1e-3, 1e-4, 1e-5)}

# Figure 1(e) plants four errors, whose rates have this mean and standard deviation.
_PLANTED, _PLANTED_RATE = 4, (5e-3, 1e-3)


@dataclass(frozen=True)
class Recovery:
    """One run of one decoder.

    Attributes:
        design: "Type I" or "Type II".
        method: The decoder.
        sigma: The noise on each eigenvalue.
        queries: The distinct eigenvalues in the design.
        seconds: The processor time outside the oracle.
        floor: The estimate's detection floor.
        table: Indexed by label, the columns true, rate and stderr for every Pauli that is true or
            reported, the identity too. The largest true rate is first; an absent rate is 0.
    """

    design: str
    method: str
    sigma: float
    queries: int
    seconds: float
    floor: float
    table: pd.DataFrame

    def summary(self, planted: Sequence[str] = ()) -> dict[str, object]:
        """The run's figures, with the relative error of the rate of each `planted` label."""
        table = self.table
        reported, chosen = table[table.rate > 0], table.loc[list(planted)]
        return {
            "design": self.design,
            "method": self.method,
            "sigma": self.sigma,
            "queries": self.queries,
            "total_variation": (table.rate - table.true).abs().sum() / 2,
            "found": int((reported.true > 0).sum()),
            "false": int((reported.true == 0).sum()),
            "planted_errors": tuple((chosen.rate / chosen.true - 1).abs()),
        }


def with_planted_errors(
    channel: SparsePauliChannel, rng: np.random.Generator
) -> tuple[SparsePauliChannel, list[str]]:
    """The channel with four random errors on most of its qubits added, and their labels."""
    n, labels = len(channel.qubits), []
    for rate in np.abs(rng.normal(*_PLANTED_RATE, _PLANTED)):
        weight = int(rng.integers(n // 2, n)) + 1
        channel, label = plant_errors(channel, [weight], rate=rate, seed=rng)
        labels += label
    return channel, labels


def recover(
    channel: SparsePauliChannel,
    kind: str,
    sigmas: Sequence[float],
    rng: np.random.Generator,
    methods: Sequence[str] = DECODERS,
) -> Iterator[Recovery]:
    """Runs each decoder at each noise level, on a fresh design of "Type I" or "Type II".

    The joint and peeling decoders get the very same eigenvalues. The provable decoder cannot use
    them, and gets a subsampling design with 2^(n - 2) bins, or 2^n for Type II, which at 14
    qubits has 1.6 and 1.3 times as many.
    """
    qubits, small = channel.qubits, kind == "Type I"
    truth = pd.Series({"I" * len(qubits): channel.fidelity, **channel.rates}, name="true")
    for provable, group in itertools.groupby(methods, lambda method: method == "provable"):
        design: Design | SubsamplingDesign
        if provable:
            design = subsampling_design(qubits, bins=2 ** (len(qubits) - 2 * small), seed=rng)
        else:
            design = (linear_design if small else quadratic_design)(qubits, seed=rng)
        oracle = TabulatedOracle(channel, design, rng)
        for method, sigma in itertools.product(group, sigmas):
            found, floor, seconds = _timed(oracle, design, sigma, method)
            table = found.join(truth, how="outer").fillna({"rate": 0.0, "true": 0.0})
            table = table.sort_values("true", ascending=False, kind="stable")
            yield Recovery(kind, method, sigma, len(oracle), seconds, floor, table)


def _timed(
    oracle: TabulatedOracle, design: Design | SubsamplingDesign, sigma: float, method: str
) -> tuple[pd.DataFrame, float, float]:
    """The rates, the floor and the time. The estimate is let go, as it holds every bin."""
    waits = []

    def ask(codes: np.ndarray) -> np.ndarray:
        asked = time.process_time()
        values = oracle(codes, sigma)
        waits.append(time.process_time() - asked)
        return values

    start = time.process_time()
    with warnings.catch_warnings():
        # A device's channel always has a tail under the noise, and the figure shows how much.
        warnings.filterwarnings("ignore", "The estimate is incomplete|The floor is crowded")
        estimate = learn_from_eigenvalues(ask, design, sigma=sigma, method=method)
    seconds = time.process_time() - start - sum(waits)
    found = estimate.to_dataframe().set_index("pauli")[["rate", "stderr"]]
    return found, estimate.detection_floor(), seconds
