"""The default design for a cycle whose gates join qubits that are not neighbours."""

import itertools

import cirq
import cirq_google
import networkx as nx
import numpy as np
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.designs.builders import default_design

LINE, GRID = cirq.LineQubit.range(8), cirq.GridQubit.rect(3, 3)
APART = [cirq.GridQubit(0, 2 * i) for i in range(6)]


class AllToAll(cirq.Device):
    metadata = cirq.DeviceMetadata(LINE, nx.complete_graph(LINE))


def far(qubits):
    half = len(qubits) // 2
    return cirq.Moment(map(cirq.CNOT, qubits[:half], qubits[half:]))


def measured_on(design, pair):
    """The Paulis on a pair that are products of those of a basis's stabilizers that lie on it."""
    found = set()
    for basis in design.bases:
        own = [s for s in basis.pauli_strings if set(s.qubits) <= set(pair)]
        products = [*own, *(a * b for a, b in itertools.combinations(own, 2))]
        found |= {frozenset(string.items()) for string in products}
    return found


@pytest.mark.parametrize(
    ("qubits", "device"), [(LINE, None), (GRID, None), (APART, None), (LINE, AllToAll())]
)
def test_every_pauli_of_every_gate_is_measured(qubits, device):
    for seed in range(8):
        design = default_design(Cycle(far(qubits), qubits), device, seed)
        assert {len(measured_on(design, gate.qubits)) for gate in far(qubits)} == {15}


def test_gates_on_neighbours_leave_the_balanced_design_as_it_is():
    device = cirq_google.engine.create_device_from_processor_id("willow_pink")
    qubits = sorted(device.metadata.qubit_set)
    design = csn.balanced_design(qubits, seed=0)
    for layer in csn.cz_layers(device):
        assert default_design(Cycle(layer, qubits), None, 0) == design


def test_a_far_gate_that_depolarizes_is_learned():
    """Bases that are drawn apart for the two qubits leave these rates open in one gate of ten."""
    cycle = far(APART)
    letters = [pair for pair in itertools.product("IXYZ", repeat=2) if pair != ("I", "I")]
    errors = (dict(zip(gate.qubits, pair, strict=True)) for gate in cycle for pair in letters)
    rates = {"".join(error.get(qubit, "I") for qubit in APART): 1e-3 for error in errors}
    sampler = csn.PauliNoiseSampler(csn.PauliLindbladModel(rates, APART), after=cycle, seed=0)
    options = {"shots": 100_000, "sequences": 4, "lengths": [2, 6, 16], "form": "lindblad"}
    table = csn.learn_noise(sampler, APART, cycle=cycle, seed=0, **options).to_dataframe()
    true = np.array([sum(rates.get(label, 0) for label in orbit.split()) for orbit in table.orbit])
    assert true.sum() == pytest.approx(sum(rates.values()))
    assert (abs(table.rate - true) < 4 * table.stderr).all()


def test_qubits_serve_for_a_design_and_a_stored_one_is_kept(tmp_path):
    sampler = csn.PauliNoiseSampler(csn.PauliLindbladModel({}, LINE), seed=0)
    options = {"cycle": far(LINE), "shots": 2000, "lengths": [2, 4], "sequences": 2, "seed": 0}
    schedule = csn.Schedule(LINE, **options)
    results = sampler.run_batch(schedule.circuits, repetitions=schedule.repetitions)
    assert csn.collect(sampler, LINE, **options) == schedule.to_dataset(results)
    # As an earlier release began a run, with a design that knew nothing of the cycle.
    rng = np.random.default_rng(0)
    design = csn.balanced_design(LINE, seed=int(rng.integers(2**63)))
    stored = csn.collect(sampler, design, **options | {"seed": rng}, save_to=tmp_path)
    assert csn.collect(sampler, LINE, **options, save_to=tmp_path) == stored
