"""Which layers a device's run has, and what it refuses before any shot."""

import collections
import itertools

import cirq
import cirq_google
import cirq_pasqal
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.experiments.device_scope import DeviceScope, as_device
from cirq_sparse_noise.experiments.device_set import draw_device_set, full_layers
from cirq_sparse_noise.experiments.trial import HELD_OUT

LINE = a, b, c = cirq.LineQubit.range(3)


def grid(side):
    return nx.relabel_nodes(nx.grid_2d_graph(side, side), lambda place: cirq.GridQubit(*place))


def drawn(graph, **scope):
    device = as_device(graph)
    return draw_device_set(*DeviceScope(**scope).operations(device), device)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([cirq.CZ, cirq.CNOT]), st.booleans())
def test_the_full_layers_use_every_operation_once(seed, gate, mid_circuit):
    graph = nx.relabel_nodes(nx.gnm_random_graph(7, 1 + seed % 15, seed), cirq.LineQubit)
    device = as_device(graph)
    operations, _ = DeviceScope(None, gate, mid_circuit).operations(device)
    used = collections.Counter()
    for numbers in full_layers(operations, device):
        layer = operations.layer(numbers)
        assert sorted(operations.running(Layer.of(layer.circuit()))) == sorted(numbers)
        used.update(layer.parts())
    expected = {Layer.of(gate(*way)) for pair in graph.edges for way in (pair, pair[::-1])}
    for q in graph if mid_circuit else ():
        ways = [cirq.measure(q)], [cirq.measure(q), cirq.reset(q)], [cirq.reset(q)]
        expected.update(map(Layer.of, ways))
    assert used == dict.fromkeys(expected, 1)


def test_the_self_check_has_only_layers_that_the_fit_has_not():
    setup, layers = drawn(grid(4)), {True: set(), False: set()}
    for trial in setup.trials:
        layers[trial.kind in HELD_OUT].update(setup.trial_layers[i] for i in trial.layers)
    assert len(layers[True]) > 100 and layers[True].isdisjoint(layers[False])


def test_random_layers_tell_every_gate_apart_and_run_nearly_every_two_together():
    setup = drawn(grid(4))
    fitted = [setup.trial_layers[t.layers[0]] for t in setup.trials if t.kind == "random"]
    gates = setup.operations.gates
    runs = np.array([[gate in layer.gates for layer in fitted] for gate in gates])
    assert len(np.unique(runs, axis=0)) == len(gates) and runs.sum(axis=1).min() >= 5
    pairs = itertools.combinations(zip(gates, runs, strict=True), 2)
    together = [(x & y).any() for (g, x), (h, y) in pairs if not set(g.qubits) & set(h.qubits)]
    assert np.mean(together) > 0.9


def test_the_circuits_grow_as_the_logarithm_of_the_qubits():
    options = {"shots": 10**7, "lengths": (2, 8)}
    small, middle, large = (len(csn.Schedule(grid(side), **options)) for side in (5, 7, 10))
    assert 0 < (large - middle) / np.log(100 / 49) < 1.2 * (middle - small) / np.log(49 / 25)
    assert large < 10_000


def test_a_circuit_says_which_measurements_and_resets_to_learn():
    tag, reset = cirq_google.CalibrationTag("fast"), cirq_google.MultilevelResetViaResonator()
    code = cirq.Circuit(
        cirq.measure(b, key="x").with_tags(tag), reset(b), cirq.measure(b).with_tags(tag)
    )
    setup = drawn(nx.path_graph(LINE), mid_circuit=code)
    measuring = [layer for layer in setup.layers if layer.measured]
    assert {op for layer in measuring for op in layer.resets} == set(reset.on_each(LINE))
    assert dict(setup.readout.measurement_tags) == dict.fromkeys(LINE, (tag,))
    assert all(len(layer.measurement_tags) == len(layer.measured) for layer in measuring)


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        (LINE, {}, "cirq.Device or a networkx.Graph"),
        (cirq.UNCONSTRAINED_DEVICE, {}, "Give the couplers instead"),
        (nx.path_graph(3), {}, "not a cirq.Qid"),
        (grid(2), {"gate": cirq.CZ(a, b)}, "gate on two qubits"),
        (grid(2), {"gate": cirq.CZ**0.5}, "Clifford"),
        (grid(2), {"qubits": [cirq.q(0, 0), cirq.q(1, 1)]}, "no coupler between"),
        (grid(2), {"qubits": [cirq.q(5, 5)]}, "not on the device"),
        (grid(2), {"mid_circuit": "yes"}, "True, False, or a circuit"),
        (grid(2), {"mid_circuit": cirq.Circuit(cirq.measure(a))}, "no measurement or reset"),
        (grid(2), {"shots": 100}, "at least 20000 shots"),
        (grid(2), {"max_circuits": 100}, "max_circuits=100 is too few"),
        (grid(19), {}, "the limit is 600"),
        (nx.empty_graph(cirq.LineQubit.range(501)), {}, "the limit is 500"),
        (cirq_google.Sycamore, {"qubits": cirq.GridQubit.rect(1, 2, 4, 4)}, "needs gate="),
        (cirq_pasqal.PasqalVirtualDevice(1.5, cirq.LineQubit.range(4)), {}, "learn_circuit_noise"),
    ],
)
def test_bad_input_is_refused_before_any_shot(device, options, message):
    class NoShots(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            raise AssertionError("A shot was taken.")

    with pytest.raises((TypeError, ValueError), match=message):
        csn.learn_device_noise(NoShots(), device, **options)


def test_the_least_shots_that_a_refusal_names_are_taken():
    assert csn.preview_run(grid(2), shots=20_000).shots == 20_000


def test_the_options_of_a_device_go_only_with_one():
    with pytest.raises(ValueError, match="go only with one"):
        csn.Schedule(LINE, shots=10**5, lengths=(2, 4), gate=cirq.CNOT)
    with pytest.raises(ValueError, match="Leave out cycle="):
        csn.Schedule(grid(2), shots=10**5, lengths=(2, 4), cycle=cirq.Moment())
