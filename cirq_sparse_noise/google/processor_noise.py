"""Pauli models of Google's virtual processors, from the noise properties that they ship with."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import cirq
import networkx as nx
import numpy as np

from cirq_sparse_noise._support.arguments import checked_choice, checked_qubits
from cirq_sparse_noise.circuits.cliffords import phased_xz
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.devices.service import Service
from cirq_sparse_noise.devices.validation import check_gates
from cirq_sparse_noise.models.base import model_from_arrays
from cirq_sparse_noise.models.forms import PauliLindbladModel
from cirq_sparse_noise.pauli.packed import anticommutes, pack

if TYPE_CHECKING:
    import cirq_google

# The most qubits that a cycle's gates may join: their superoperator has 16^n entries.
CLUSTER_LIMIT = 4

# Smaller rates are rounding error, or products of errors far below anything that can be measured.
_SMALLEST_RATE = 1e-10

# Below this, rounding error in an eigenvalue would show in its logarithm, and so in the rates.
_SMALLEST_EIGENVALUE = 1e-6


def processor_noise(
    processor: str | cirq_google.GoogleNoiseProperties,
    qubits: Iterable[cirq.Qid] | None = None,
    *,
    cycle: cirq.Moment | cirq.AbstractCircuit | None = None,
) -> PauliLindbladModel:
    """The Pauli twirl of a virtual processor's noise over one repetition of a cycle.

    It covers the moment of twirling gates and the cycle's own moments, with their relaxation,
    dephasing, depolarization and coherent errors, as if all struck after the cycle. Coherent
    errors can make a rate negative, at second order in the others; such a rate is left out.

    Args:
        processor: "willow_pink", "weber" or "rainbow", or noise properties of your own.
        qubits: The model's qubits. By default all the processor's, sorted.
        cycle: A Clifford layer of the processor's gates. By default, idling.

    Returns:
        The model, which `PauliNoiseSampler` runs at any width.

    Raises:
        ValueError: If the processor is unknown or lacks a qubit or a gate, or if the cycle is not
            valid or its gates join more than 4 qubits.
    """
    import cirq_google

    properties = _properties(processor)
    qubits = _known_qubits(properties, qubits)
    layer = Cycle(cycle, qubits).unitary_for("processor_noise").circuit or cirq.FrozenCircuit()
    if isinstance(processor, str):
        # The noise model would give a foreign gate no noise, and say nothing.
        device = cirq_google.engine.create_device_from_processor_id(processor)
        check_gates(Service(device=device), {"cycle": layer.moments}, layer.unfreeze())
    ideal = cirq.Circuit.from_moments(phased_xz(0).on_each(qubits), *layer).map_operations(_apart)
    clusters = _clusters(ideal)
    noisy = ideal.with_noise(cirq_google.NoiseModelFromGoogleNoiseProperties(properties))
    position = {qubit: i for i, qubit in enumerate(qubits)}
    codes, rates = [], []
    for cluster in clusters:
        local, local_rates = _lindblad_rates(_part(noisy, cluster), _part(ideal, cluster), cluster)
        wide = np.zeros((len(local), len(qubits)), np.uint8)
        wide[:, [position[qubit] for qubit in cluster]] = local
        codes.append(wide)
        rates.append(local_rates)
    return model_from_arrays(PauliLindbladModel, np.vstack(codes), np.concatenate(rates), qubits)


def processor_readout_error(
    processor: str | cirq_google.GoogleNoiseProperties, qubits: Iterable[cirq.Qid] | None = None
) -> dict[cirq.Qid, tuple[float, float]]:
    """A virtual processor's readout errors, as `PauliNoiseSampler` takes them.

    Args:
        processor: "willow_pink", "weber" or "rainbow", or noise properties of your own.
        qubits: By default all the processor's.

    Returns:
        For each qubit, the probabilities of reading 0 as 1 and of reading 1 as 0.

    Raises:
        ValueError: If the processor is unknown or lacks a qubit.
    """
    properties = _properties(processor)
    errors = {
        q: properties.readout_errors.get(q, (0, 0)) for q in _known_qubits(properties, qubits)
    }
    return {qubit: (float(up), float(down)) for qubit, (up, down) in errors.items()}


def _properties(processor: object) -> cirq_google.GoogleNoiseProperties:
    import cirq_google

    if isinstance(processor, cirq_google.GoogleNoiseProperties):
        return processor
    if not isinstance(processor, str):
        raise TypeError(
            "processor must be a name such as 'willow_pink', or cirq_google.GoogleNoiseProperties, "
            f"not {processor!r:.80}."
        )
    checked_choice("processor", processor, cirq_google.engine.list_virtual_processors())
    return cirq_google.engine.load_device_noise_properties(processor)


def _known_qubits(
    properties: cirq_google.GoogleNoiseProperties, qubits: Iterable[cirq.Qid] | None
) -> tuple[cirq.Qid, ...]:
    qubits = checked_qubits(properties.qubits if qubits is None else qubits)
    for qubit in qubits:
        if qubit not in properties.t1_ns:
            raise ValueError(
                f"{qubit} is not on the processor. Choose qubits from its device's "
                "metadata.qubit_set."
            )
    return qubits


def _apart(operation: cirq.Operation) -> cirq.OP_TREE:
    """A wait or an identity on many qubits, which joins none of them, as one on each."""
    if isinstance(operation.gate, cirq.WaitGate):
        return cirq.WaitGate(operation.gate.duration).on_each(operation.qubits)
    if isinstance(operation.gate, cirq.IdentityGate):
        return cirq.I.on_each(operation.qubits)
    return operation


def _clusters(circuit: cirq.Circuit) -> list[list[cirq.Qid]]:
    """The sets of qubits that gates join. The noise of one is independent of the others'."""
    joined = nx.utils.UnionFind()
    for operation in circuit.all_operations():
        joined.union(*operation.qubits)
    clusters = sorted(sorted(cluster) for cluster in joined.to_sets())
    if len(widest := max(clusters, key=len)) > CLUSTER_LIMIT:
        raise ValueError(
            f"The cycle's gates join {len(widest)} qubits, {widest[0]} among them, and the limit "
            f"is {CLUSTER_LIMIT}. Model its layers one at a time."
        )
    return clusters


def _part(circuit: cirq.Circuit, cluster: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """The operations on a cluster. Slicing would hash them, which Kraus channels do not allow."""
    return [op for op in circuit.all_operations() if op.qubits and op.qubits[0] in cluster]


def _lindblad_rates(
    noisy: Sequence[cirq.Operation], ideal: Sequence[cirq.Operation], cluster: Sequence[cirq.Qid]
) -> tuple[np.ndarray, np.ndarray]:
    """Codes (k, n) and rates (k,) of the twirled noise N, where noisy = N after ideal."""
    codes, paulis = _all_paulis(len(cluster))
    unitary = cirq.Circuit(ideal).unitary(qubit_order=cluster)
    images = unitary.conj().T @ paulis @ unitary
    for operation in noisy:
        padding = cirq.I.on_each(qubit for qubit in cluster if qubit not in operation.qubits)
        kraus = np.array(cirq.kraus(cirq.Moment(operation, padding)))[:, None]
        images = (kraus @ images @ kraus.conj().swapaxes(-1, -2)).sum(axis=0)
    eigenvalues = np.einsum("vij,vji->v", paulis, images).real / len(unitary)
    if eigenvalues.min() < _SMALLEST_EIGENVALUE:
        raise ValueError(
            f"The noise on {cluster[0]} is too strong for a Lindblad model: an eigenvalue is "
            f"{eigenvalues.min():.2g}. Shorten the cycle."
        )
    # log(eigenvalue v) is -2 times the sum of the rates that anticommute with v.
    signs = 1.0 - 2 * anticommutes(pack(codes), pack(codes))
    rates = signs @ np.log(eigenvalues) / len(codes)
    kept = (rates > _SMALLEST_RATE) & codes.any(axis=1)
    return codes[kept], rates[kept]


@functools.cache
def _all_paulis(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Codes (4^n, n) and matrices (4^n, 2^n, 2^n)."""
    codes = np.array(list(itertools.product(range(4), repeat=n)), np.uint8)
    return codes, np.array([cirq.unitary(cirq.DensePauliString(row)) for row in codes])
