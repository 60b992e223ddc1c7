"""A device's noise with given rates, so that a test of its display needs no run."""

import cirq
import numpy as np

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuit_noise.findings import CircuitFindings
from cirq_sparse_noise.circuits.device_operations import READOUT, DeviceOperations, Role
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.device_noise.model import DeviceModel, Source


def device_noise(gates, crosstalk=(), mid_circuit=()):
    """It has no full layers. Qubit i has an idle error of (i + 1) / 1e5, and 100 times that SPAM.

    Args:
        gates: Each gate's own rate. Every standard error is a tenth of its rate.
        crosstalk: For each error, the qubits that it flips, its rate, its confidence, and one or
            two causes. A cause is a gate, or the name of a condition.
        mid_circuit: Ways to measure or reset the first qubit. Way k has an error of k / 100.
    """
    qubits = tuple(sorted({qubit for gate in gates for qubit in gate.qubits}))
    operations = DeviceOperations(qubits, tuple(gates), tuple(map(Layer.of, mid_circuit)))
    number = {condition.name: i for i, condition in enumerate(operations.conditions)}
    terms = [
        (gate.qubits, rate, 1, Source.OWN, [number[str(gate)]]) for gate, rate in gates.items()
    ]
    for i, qubit in enumerate(qubits):
        terms.append(([qubit], (i + 1) / 1e3, 1, Source.SPAM, [READOUT]))
        for kind in range(1, len(mid_circuit) + 1):
            runs = operations.numbers(Role.RUNS, kind)[i]
            terms.append(([qubit], kind / 100, 1, Source.OWN, [runs]))
        if not all(qubit in gate.qubits for gate in gates):
            idles = number[f"{qubit} idle during gates"]
            terms.append(([qubit], (i + 1) / 1e5, 1, Source.IDLE, [idles]))
    for struck, rate, confidence, *causes in crosstalk:
        terms.append((struck, rate, confidence, Source.TRACED, [number[str(c)] for c in causes]))
    supports, rates, confidence, sources, causes = zip(*terms, strict=True)
    model = DeviceModel(
        qubits=qubits,
        layers=(),
        codes=np.array([[q in own for q in qubits] for own in map(set, supports)], np.uint8),
        rates=np.array(rates),
        deviations=np.array([rates]) / 10,
        operations=operations,
        causes=np.array([[min(own), max(own)] for own in causes]),
        is_early=np.zeros(len(terms), bool),
        sources=np.array(sources),
        confidence=np.array(confidence, float),
    )
    return csn.DeviceNoise._of(CircuitFindings(model, (), (), 10**6, None, ()))


def willow_noise():
    """Willow's 105 qubits, with crosstalk of every sort, some of it heavy and some in doubt."""
    from cirq_google.engine import virtual_engine_factory

    graph = virtual_engine_factory.create_device_from_processor_id("willow_pink").metadata.nx_graph
    qubits, rng = sorted(graph), np.random.default_rng(0)
    gates = [cirq.CZ(*pair) for pair in sorted(map(sorted, graph.edges))]
    crosstalk = [
        (qubits[3::3], 9e-3, 1, gates[100]),
        (qubits[-12:-6], 7e-3, 0.45, gates[-1], gates[-30]),
        (qubits[20:22], 5e-3, 1, gates[10]),
        (qubits[60:61], 4e-3, 0.999, f"{qubits[73]} idle during gates"),
        (qubits[40:43], 3e-3, 1, "any layer of gates"),
        (qubits[:2], 1e-3, 1, gates[50]),
    ]
    rates = rng.lognormal(np.log(3e-3), 0.5, len(gates))
    return device_noise(dict(zip(gates, rates, strict=True)), crosstalk)
