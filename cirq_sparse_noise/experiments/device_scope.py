"""From a user's device and options to the operations whose noise is to be learned."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import cirq
import networkx as nx

from cirq_sparse_noise._support.arguments import checked_qubits
from cirq_sparse_noise.circuits.device_operations import DeviceOperations
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layering import cut_into_layers
from cirq_sparse_noise.circuits.operations import canonical, tableau_of
from cirq_sparse_noise.devices.service import checked_device
from cirq_sparse_noise.devices.two_qubit_gates import takes
from cirq_sparse_noise.experiments.designs.pairings import listed_couplers
from cirq_sparse_noise.experiments.layer_set import MAX_QUBITS

# The fit holds a few square matrices over 15 rates for each gate, and those of idling and SPAM.
# Each takes 1 GiB at this size, which is three times Willow's.
MAX_GATES = 600

AnyDevice: TypeAlias = cirq.Device | nx.Graph


class DeviceScope(NamedTuple):
    """The options of `learn_device_noise` that say what to learn."""

    qubits: Iterable[cirq.Qid] | None = None
    gate: cirq.Gate = cirq.CZ
    mid_circuit: bool | cirq.AbstractCircuit = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> DeviceScope:
        """Those among a public function's arguments, which it passes as `locals()`."""
        return cls(*(arguments[name] for name in cls._fields))

    def check_unused(self) -> None:
        """Raises ValueError if the user gave any of them, for a run that is not of a device."""
        if self.qubits is not None or self.gate != cirq.CZ or self.mid_circuit is not False:
            raise ValueError(
                "qubits=, gate= and mid_circuit= say what to learn of a device, and go only with "
                "one. Leave them out, or give the device in place of the qubits or the circuit."
            )

    def operations(self, device: cirq.Device) -> tuple[DeviceOperations, Layer]:
        """What is to be learned on a device, and the final measurement.

        Raises:
            ValueError: If the device lists no couplers or too many, or an option is bad.
        """
        given = () if self.qubits is None else checked_qubits(self.qubits)
        if checked_device(device, given) is None or device.metadata is None:
            raise ValueError(
                f"device must list its qubits and couplers in its metadata, and {device!r:.80} "
                "does not. Give the couplers instead, as networkx.Graph(pairs_of_qubits)."
            )
        qubits = checked_qubits(sorted(given or device.metadata.qubit_set))
        if len(qubits) > MAX_QUBITS:
            raise ValueError(
                f"device has {len(qubits):,} qubits, and the limit is {MAX_QUBITS}. Choose fewer "
                "with qubits=."
            )
        ways, readout = _ways_and_readout(self.mid_circuit, qubits)
        return DeviceOperations(qubits, _gates(self.gate, device, qubits), ways), readout


class _CouplerGraph(cirq.Device):
    """A device of which only the couplers are known. It takes any gate on them."""

    def __init__(self, graph: nx.Graph) -> None:
        self._graph = graph.to_undirected()
        self._metadata = cirq.DeviceMetadata(checked_qubits(graph), self._graph)

    @property
    def metadata(self) -> cirq.DeviceMetadata:
        return self._metadata

    def validate_operation(self, operation: cirq.Operation) -> None:
        is_gate = len(operation.qubits) == 2 and not cirq.is_measurement(operation)
        if is_gate and not self._graph.has_edge(*operation.qubits):
            raise ValueError(f"{operation} is not on an edge of the graph.")


def as_device(device: AnyDevice) -> cirq.Device:
    """The device itself, or one that has a graph's edges as its couplers."""
    if isinstance(device, nx.Graph):
        return _CouplerGraph(device)
    if not isinstance(device, cirq.Device):
        raise TypeError(
            f"device must be a cirq.Device or a networkx.Graph of qubits, not {device!r:.80}. For "
            "one of Google's processors, pass processor.get_device()."
        )
    return device


def _gates(
    gate: cirq.Gate, device: cirq.Device, qubits: tuple[cirq.Qid, ...]
) -> tuple[cirq.Operation, ...]:
    """The gate on every coupler, in each direction that makes a difference and the device takes."""
    if not isinstance(gate, cirq.Gate) or cirq.qid_shape(gate) != (2, 2):
        raise TypeError(f"gate must be a gate on two qubits, such as cirq.CZ, not {gate!r:.80}.")
    if isinstance(gate, cirq.WaitGate) or tableau_of(gate(*cirq.LineQubit.range(2))) is None:
        raise ValueError(
            f"gate must be a Clifford gate without symbols, and {gate!s:.80} is not. Use one such "
            "as cirq.CZ, cirq.CNOT or cirq.ISWAP."
        )
    pairs = [(qubits[i], qubits[j]) for i, j in listed_couplers(qubits, device)]
    every = [gate(*ordered) for pair in pairs for ordered in (pair, pair[::-1])]
    # A device that takes none may describe other gates than its native ones, as IonQ's does.
    gates = tuple(dict.fromkeys(map(canonical, [op for op in every if takes(device, op)] or every)))
    if not gates:
        raise ValueError(
            "The device has no coupler between these qubits. Choose qubits that are neighbours, or "
            "use learn_noise for qubits that only idle."
        )
    if len(gates) > MAX_GATES:
        raise ValueError(
            f"These qubits have {len(gates):,} gates between them, and the limit is {MAX_GATES}. "
            "Choose fewer with qubits=, or give only the couplers that you use, as "
            "networkx.Graph(pairs_of_qubits)."
        )
    return gates


def _ways_and_readout(
    mid_circuit: bool | cirq.AbstractCircuit, qubits: tuple[cirq.Qid, ...]
) -> tuple[tuple[Layer, ...], Layer]:
    """The ways to measure and reset, each on the first qubit, and the final measurement."""
    first, plain = qubits[:1], Layer(measured=qubits)
    if isinstance(mid_circuit, bool):
        reset = (cirq.reset(*first),)
        ways = Layer(measured=first), Layer(measured=first, resets=reset), Layer(resets=reset)
        return ways * mid_circuit, plain
    if not isinstance(mid_circuit, cirq.AbstractCircuit):
        raise TypeError(
            "mid_circuit must be True, False, or a circuit that measures or resets in the ways to "
            f"learn, not {mid_circuit!r:.80}."
        )
    layered = cut_into_layers(mid_circuit, keep_depth=True)
    parts = (part for layer in layered.distinct for part in layer.parts() if not part.is_unitary)
    found = tuple(dict.fromkeys(part.moved_to(*first) for part in parts))
    final = Layer.written_as([layered.readout]).parts()[:1]
    readout = Layer.joined(part.moved_to(qubit) for part in final for qubit in qubits)
    if not found and readout in (Layer(), plain):
        raise ValueError(
            "mid_circuit has no measurement or reset before its end. Give a circuit that has, such "
            "as cirq.Circuit(cirq.measure(q), cirq.reset(q)), or True for every plain way."
        )
    return found, readout if final else plain
