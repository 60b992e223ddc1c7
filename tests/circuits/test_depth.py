import pickle
import warnings

import cirq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise import layered, twirled
from cirq_sparse_noise.circuits.layering import cut_into_layers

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


def ladder(gate, n, rounds):
    line = cirq.LineQubit.range(n)
    return cirq.Circuit([[cirq.H.on_each(line), list(map(gate, line, line[1:]))]] * rounds)


def test_keep_depth_is_repacked_only_where_the_default_differs():
    assert not cut_into_layers(ladder(cirq.CNOT, 5, 1), keep_depth=True).is_repacked
    cut = cut_into_layers(ladder(cirq.CZ, 5, 1), keep_depth=True)
    assert pickle.loads(pickle.dumps(cut)).is_repacked and cut.is_repacked


@pytest.mark.parametrize("cut", [layered, twirled])
def test_a_much_deeper_circuit_gets_one_warning_whose_remedy_works(cut):
    circuit = ladder(cirq.CNOT, 20, 3)
    with pytest.warns(UserWarning, match="from 25 layers.* to 57.*keep_depth=True") as caught:
        assert len(gate_layers(cut(circuit))) == 57
    assert len(gate_layers(circuit)) == 25
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        assert len(gate_layers(cut(layered(circuit, keep_depth=True)))) == 25
        cut_into_layers(circuit)


def test_learning_warns_once_of_the_depth():
    class Offline(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            raise KeyboardInterrupt

    circuit = ladder(cirq.CNOT, 9, 3)
    with pytest.warns(UserWarning, match="deeper") as caught, pytest.raises(KeyboardInterrupt):
        csn.learn_circuit_noise(Offline(), circuit, shots=10**5, lengths=[2, 4], sequences=2)
    assert [w.filename for w in caught if "deeper" in str(w.message)] == [__file__]


def test_a_few_more_layers_get_no_warning():
    circuit = ladder(cirq.CNOT, 6, 2)
    with warnings.catch_warnings(action="error"):
        assert len(gate_layers(layered(circuit))) > len(gate_layers(circuit))
