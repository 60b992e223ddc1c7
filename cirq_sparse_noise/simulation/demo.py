"""The demonstration: make up a device, learn it from its shots, and compare."""

from __future__ import annotations

from dataclasses import dataclass

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise._support.arguments import Seed, generator
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate
from cirq_sparse_noise.learn import learn_noise
from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.simulation.examples import chip_noise, device_like_channel, plant_errors
from cirq_sparse_noise.simulation.sampler import PauliNoiseSampler

DEVICE_SHOTS, CHIP_SHOTS = 10_000_000, 1_000_000

# The rate of each hidden error by its weight. They are about as rare as single-qubit errors.
_DEVICE_HIDDEN = {4: 3e-3, 7: 1.5e-3, 10: 7e-4}
_CHIP_HIDDEN = {3: 8e-4, 8: 5e-4, 30: 3e-4, 80: 2e-4}

# The chances of reading 0 as 1 and 1 as 0. Each is far above any rate that is to be learned.
READOUT_ERROR = (0.01, 0.03)

# The noise is not coherent, so a few sequences serve, and they take less time to build.
_SEQUENCES = 4


@dataclass(frozen=True)
class Demo:
    """A made-up noise and what was learned of it.

    Attributes:
        truth: The noise of the simulated device.
        estimate: What `learn_noise` made of its shots.
        table: The columns pauli, weight, true, rate, stderr and hidden, for every error that is
            true or reported, largest true rate first. An absent rate is 0, and so is its stderr.
    """

    truth: PauliModel
    estimate: NoiseEstimate
    table: pd.DataFrame

    @property
    def relative_error(self) -> float:
        """The summed differences of the rates, as a share of the true total."""
        return float((self.table.rate - self.table.true).abs().sum() / self.table.true.sum())


def run_demo(*, chip: bool = False, shots: int | None = None, seed: Seed = None) -> Demo:
    """Learns a 14-qubit channel, or with `chip` a Lindblad model on Willow's 105 qubits."""
    noise_rng, sampler_rng, run_rng = generator(seed).spawn(3)
    truth: PauliModel
    if chip:
        from cirq_google.engine import create_device_from_processor_id

        metadata = create_device_from_processor_id("willow_pink").metadata
        assert metadata is not None
        truth = chip_noise(sorted(metadata.qubit_set), seed=noise_rng)
    else:
        truth = device_like_channel(cirq.LineQubit.range(14), seed=noise_rng)
    hidden = []
    for weight, rate in (_CHIP_HIDDEN if chip else _DEVICE_HIDDEN).items():
        truth, labels = plant_errors(truth, [weight], rate=rate, seed=noise_rng)
        hidden += labels
    estimate = learn_noise(
        PauliNoiseSampler(truth, readout_error=READOUT_ERROR, seed=sampler_rng),
        truth.qubits,
        shots=(CHIP_SHOTS if chip else DEVICE_SHOTS) if shots is None else shots,
        form="lindblad" if chip else "channel",
        sequences=_SEQUENCES,
        seed=run_rng,
    )
    true = truth.to_dataframe().rename(columns={"rate": "true"})
    table = true.merge(estimate.to_dataframe(), how="outer", on=["pauli", "weight"]).fillna(0.0)
    table = table.assign(hidden=np.isin(table.pauli, hidden))[table.weight > 0]
    table = table.sort_values("true", ascending=False, kind="stable", ignore_index=True)
    return Demo(truth, estimate, table)
