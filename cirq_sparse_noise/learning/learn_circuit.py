"""Learning the noise of a whole circuit."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from concurrent.futures import Executor

import cirq

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import Seed
from cirq_sparse_noise.circuits.unrolling import not_a_circuit
from cirq_sparse_noise.estimate.circuit_noise import CircuitNoise
from cirq_sparse_noise.learning.circuit_decoding import decode_circuit
from cirq_sparse_noise.learning.learn import announced
from cirq_sparse_noise.runs.collect import collect
from cirq_sparse_noise.runs.rescue import keeping


def learn_circuit_noise(
    sampler: cirq.Sampler,
    circuit: cirq.AbstractCircuit,
    *,
    shots: int = 10**6,
    seed: Seed = None,
    device: cirq.Device | None = None,
    lengths: Iterable[int] | None = None,
    sequences: int | None = None,
    gates: str = "phased_xz",
    sweep: bool = False,
    save_to: folders.Folder | None = None,
    executor: Executor | None = None,
    max_repetitions: int | None = None,
    max_circuits: int | None = None,
    max_duration: cirq.Duration | datetime.timedelta | None = None,
) -> CircuitNoise:
    """Learns the errors of a circuit's layers, preparation and readout: `collect`, then `decode`.

    The result holds for every twirled circuit of the same layers, as far as single-qubit noise
    does not depend on the gate. If anything fails once shots are taken, the exception carries them
    as its attribute `dataset`.

    Args:
        sampler: Any Cirq sampler.
        circuit: Any circuit that `layered` takes, of up to 500 qubits and 200 distinct layers.
            Layers may measure and reset. Only the layers are run, so symbols need no values.
        shots: The total over all circuits, at least 5,000 for each distinct layer. It is shared
            out among them, and no more are ever asked for.
        seed: Fixes the twirls and their order.
        device: A device whose gates the circuits use, and whose limits they keep to.
        lengths: As in `collect`, for every layer. By default a pilot chooses each layer's own.
        sequences: As in `collect`.
        gates: As in `collect`. The layers' own gates are never respelled.
        sweep: As in `collect`.
        save_to: A folder that keeps the shots. The same call resumes a run that was stopped.
        executor: Shares out a simulator's sampling, and the work on each experiment.
        max_repetitions: As in `collect`.
        max_circuits: As in `collect`.
        max_duration: As in `collect`.

    Returns:
        The noise. Its warnings are also issued as Python warnings.

    Raises:
        ValueError: Before any shot, if a two-qubit gate is not Clifford, there are too many
            layers for the shots, or the device cannot run them. After them, if the signal is gone.
    """
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise not_a_circuit(circuit, "For qubits that idle, or one layer, use learn_noise.")
    dataset = collect(
        sampler,
        circuit,
        shots=shots,
        seed=seed,
        device=device,
        lengths=lengths,
        sequences=sequences,
        gates=gates,
        sweep=sweep,
        save_to=save_to,
        executor=executor,
        max_repetitions=max_repetitions,
        max_circuits=max_circuits,
        max_duration=max_duration,
    )
    assert dataset._layers
    with keeping(dataset):
        return announced(decode_circuit(dataset._layers, dataset._records, executor))
