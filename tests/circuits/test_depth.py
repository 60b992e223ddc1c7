import cirq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise import layered, twirled

QUBITS = a, b, c, d, e = cirq.LineQubit.range(5)
seeds = st.integers(0, 2**31 - 1)
quick = settings(max_examples=25, deadline=None, derandomize=True)


def gate_layers(circuit):
    pairs = ({op for op in moment if cirq.has_unitary(op) and op.qubits[1:]} for moment in circuit)
    return [layer for layer in pairs if layer]


def assert_same_unitary(first, second):
    one, other = (circuit.unitary(qubit_order=QUBITS) for circuit in (first, second))
    cirq.testing.assert_allclose_up_to_global_phase(one, other, atol=1e-7)


@quick
@given(seeds)
def test_keep_depth_keeps_the_gates_of_each_moment_together(seed):
    gates = {cirq.H: 1, cirq.T: 1, cirq.CZ: 2, cirq.CNOT: 2}
    circuit = cirq.testing.random_circuit(QUBITS, 10, 0.7, gates, random_state=seed)
    for form in layered(circuit, keep_depth=True), twirled(circuit, seed=seed, keep_depth=True):
        assert gate_layers(form) == gate_layers(circuit)
        assert_same_unitary(circuit, form)


def test_keep_depth_gives_a_measurement_beside_gates_its_own_layer():
    early, last = cirq.measure(c, key="early"), cirq.measure(a, b, c, key="last")
    circuit = cirq.Circuit.from_moments([cirq.CZ(a, b), early], cirq.CZ(b, c), last)
    form = layered(circuit, keep_depth=True)
    assert [list(m) for m in form[1::2]] == [[cirq.CZ(a, b)], [early], [cirq.CZ(b, c)], [last]]


def test_keep_depth_runs_the_gates_of_a_subcircuit_early():
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(a), cirq.CZ(a, b)))
    circuit = cirq.Circuit.from_moments([inner, cirq.CZ(c, d)], cirq.CZ(d, e))
    form = layered(circuit, keep_depth=True)
    assert gate_layers(form) == [{cirq.CZ(a, b), cirq.CZ(c, d)}, {cirq.CZ(d, e)}]
    assert_same_unitary(circuit, form)


@pytest.mark.parametrize("together", [True, False])
def test_keep_depth_uses_given_layers_only_if_they_are_no_deeper(together):
    gates = [cirq.CZ(a, b), cirq.CZ(c, d)]
    one, two = [set(gates)], [{gate} for gate in gates]
    own, given = (one, two) if together else (two, one)
    circuit = cirq.Circuit.from_moments(*own)
    assert gate_layers(layered(circuit, layers=given)) == given
    assert gate_layers(layered(circuit, layers=given, keep_depth=True)) == one
