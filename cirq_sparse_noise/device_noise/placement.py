"""Chooses the device's qubits for a circuit, or says why none will do."""

from __future__ import annotations

import cirq
import networkx as nx

from cirq_sparse_noise.circuits.layering import cut_into_layers
from cirq_sparse_noise.device_noise.model import DeviceModel
from cirq_sparse_noise.device_noise.placement_cost import PlacementCost
from cirq_sparse_noise.device_noise.placement_search import search

_ROUTE = (
    "best_qubits inserts no SWAPs. Add them with cirq.RouteCQC(networkx.Graph(gate.qubits for gate "
    "in noise.gate_table().index))(circuit), and write the result in the learned gate. For CZ, use "
    "cirq.optimize_for_target_gateset(routed, gateset=cirq.CZTargetGateset())."
)


def best_qubits(model: DeviceModel, circuit: cirq.AbstractCircuit) -> dict[cirq.Qid, cirq.Qid]:
    """As `DeviceNoise.best_qubits`."""
    layered = cut_into_layers(circuit, keep_depth=True)
    qubits = layered.qubits
    if not qubits:
        return {}
    if len(qubits) > len(model.qubits):
        raise ValueError(
            f"circuit has {len(qubits):,} qubits, and the noise of only {len(model.qubits):,} was "
            "learned. Use a narrower circuit, or learn more of the device."
        )
    cost = PlacementCost.of(model, layered)
    interactions = nx.Graph((qubits[a], qubits[b]) for a, b in cost.pairs)
    if reason := _obstacle(interactions, nx.Graph(model.operations.couplers.tolist())):
        raise ValueError(f"circuit does not fit the device: {reason}. {_ROUTE}")
    places, is_proven = search(cost)
    if places is not None:
        return {qubit: model.qubits[place] for qubit, place in zip(qubits, places, strict=True)}
    if not is_proven:
        raise ValueError(
            "The search reached its limit with no placement that puts all the circuit's gates on "
            f"couplers, though one may exist. {_ROUTE}"
        )
    if search(cost.in_any_direction()).places is not None:
        raise ValueError(
            "circuit fits the device's couplers, but not the directions in which their gates were "
            "learned, which noise.gate_table() lists. Turn some gates round: CNOT(a, b) is "
            "CNOT(b, a) with H on both qubits before and after."
        )
    raise ValueError(
        "circuit does not fit the device: a complete search found no placement that puts all its "
        f"gates on couplers. {_ROUTE}"
    )


def _obstacle(interactions: nx.Graph, couplers: nx.Graph) -> str:
    """A plain reason why the first graph is no subgraph of the second, or ""."""
    most = max(degree for _, degree in couplers.degree)
    for qubit, degree in interactions.degree:
        if degree > most:
            return f"{qubit} has gates with {degree} qubits, and none has over {most} couplers"
    # If a graph has an odd loop, so has every basis of its loops.
    odd = [loop for loop in nx.cycle_basis(interactions) if len(loop) % 2]
    if odd and nx.is_bipartite(couplers):
        loop = sorted(min(odd, key=len))
        return (
            f"its gates join {len(loop)} qubits in a loop ({', '.join(map(str, loop)):.120}), and "
            "every loop of couplers has an even length"
        )
    return ""
