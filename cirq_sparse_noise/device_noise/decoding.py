"""From the shots of a device's run to its result."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor

from cirq_sparse_noise.circuit_noise.decoding import decode_layers
from cirq_sparse_noise.device_noise.fit import fit_device
from cirq_sparse_noise.device_noise.result import DeviceNoise
from cirq_sparse_noise.device_noise.self_check import device_check
from cirq_sparse_noise.experiments.device_set import DeviceSet
from cirq_sparse_noise.runs.record import Record


def decode_device(
    setup: DeviceSet, records: Sequence[Record], executor: Executor | None
) -> DeviceNoise:
    """The noise behind a run's records. The steps are a circuit's, with another fit and check."""
    return DeviceNoise._of(decode_layers(setup, records, executor, fit_device, device_check))
