import pickle

import cirq
import numpy as np
import pytest
import sympy

from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.pauli.packed import from_labels, pack, to_labels, unpack

A, B, C = QUBITS = cirq.LineQubit.range(3)


@pytest.mark.parametrize(
    ("cycle", "order"),
    [
        (cirq.Moment(cirq.CZ(A, B)), 2),
        (cirq.CNOT(C, A), 2),
        ([cirq.ISWAP(A, B), cirq.S(C)], 2),
        (cirq.Circuit(cirq.H(A), cirq.S(A)), 3),
        (cirq.Circuit(cirq.CNOT(A, B), cirq.CNOT(B, C)), 4),
        (cirq.Circuit(cirq.SQRT_ISWAP(A, B), cirq.SQRT_ISWAP(A, B), cirq.H(C)), 2),
        (cirq.CircuitOperation(cirq.FrozenCircuit(cirq.S(A), cirq.CZ(A, B)), repetitions=3), 2),
        (cirq.Moment(cirq.wait(A, B, nanos=100), cirq.Y(C).with_tags("echo")), 1),
        (cirq.Circuit(cirq.X(A) * cirq.Z(C), cirq.global_phase_operation(1j)), 1),
    ],
)
def test_order_images_and_residue_agree_with_the_unitary(cycle, order):
    qubits = [C, A, B]
    layer = pickle.loads(pickle.dumps(Cycle(cycle, qubits)))
    assert layer == Cycle(cycle, qubits)
    assert layer.order == order
    unitary = cirq.Circuit(cycle).unitary(qubit_order=qubits)

    def matrix(codes):
        return cirq.unitary(cirq.DensePauliString(codes))

    codes = np.array(list(np.ndindex(4, 4, 4)), np.uint8)[::5]
    for power, images in enumerate(unpack(layer.images(pack(codes)), 3)):
        u = np.linalg.matrix_power(unitary, power)
        for pauli, image in zip(codes, images, strict=True):
            assert cirq.allclose_up_to_global_phase(u @ matrix(pauli) @ u.conj().T, matrix(image))
    total = np.linalg.matrix_power(unitary, order)
    assert cirq.allclose_up_to_global_phase(total, matrix(layer.residue))


@pytest.mark.parametrize("nothing", [None, cirq.Circuit(), []])
def test_the_idle_cycle(nothing):
    idle, paulis = Cycle(nothing, QUBITS), pack(from_labels(["XYZ"], 3))
    assert (idle.circuit, idle.order) == (None, 1)
    np.testing.assert_array_equal(idle.images(paulis), [paulis])


def test_wide_gates_across_word_boundaries():
    q = cirq.LineQubit.range(130)
    wide = cirq.DensePauliString("X" * 130).on(*q)
    cycle = Cycle([cirq.wait(*q, nanos=10), wide, cirq.CZ(q[63], q[129])], q)
    images = cycle.images(pack(from_labels(["I" * 63 + "X" + "I" * 66], 130)))
    assert to_labels(unpack(images[1], 130)) == ["I" * 63 + "X" + "I" * 65 + "Z"]


@pytest.mark.parametrize(
    ("cycle", "message"),
    [
        ([cirq.CZ(A, B), cirq.T(C)], r"non-Clifford gate, T on q\(2\)"),
        (cirq.CZ(A, B) ** 0.999, "non-Clifford"),
        (cirq.rx(1e-3)(A), "non-Clifford"),
        (cirq.CCZ(A, B, C), "non-Clifford"),
        ([cirq.H(A), cirq.measure(A)], "only the qubits that wait may have gates"),
        ([cirq.measure(A, key="a"), cirq.measure(A, key="b")], "after it has measured"),
        ([cirq.reset(A), cirq.measure(A)], "after it has reset"),
        (cirq.measure_single_paulistring(cirq.X(A)), "measurements are along Z"),
        (cirq.measure(A, confusion_map={(0,): np.eye(2)}), "confusion map"),
        (cirq.X(A).with_classical_controls("k"), "classical control"),
        (
            cirq.CircuitOperation(
                cirq.FrozenCircuit(cirq.measure(B, key="k"), cirq.X(A).with_classical_controls("k"))
            ),
            "classical control",
        ),
        (cirq.X(A) ** sympy.Symbol("t"), "symbol t"),
        (cirq.wait(A, nanos=sympy.Symbol("t")), "symbol t"),
        (cirq.CZ(A, cirq.LineQubit(7)), r"q\(7\), which is not among the qubits"),
        (cirq.depolarize(0.1)(A), "not a unitary"),
    ],
)
def test_bad_cycles_are_refused(cycle, message):
    with pytest.raises(ValueError, match=message):
        Cycle(cycle, QUBITS)


@pytest.mark.parametrize("cycle", [cirq.CZ, "CZ", 3])
def test_a_cycle_that_is_not_operations_is_refused(cycle):
    with pytest.raises(TypeError, match="cycle must be"):
        Cycle(cycle, QUBITS)


def test_a_long_order_is_refused():
    def shift(n):
        q = cirq.LineQubit.range(n)
        return Cycle([cirq.SWAP(a, b) for a, b in zip(q, q[1:], strict=False)], q)

    assert shift(24).order == 24
    with pytest.raises(ValueError, match="order above the limit of 24"):
        shift(25)


def test_reordering_keeps_the_circuit_as_it_is():
    waits = cirq.Moment(cirq.wait(q, nanos=100).with_tags("hold") for q in QUBITS)
    for circuit in (cirq.FrozenCircuit(waits, cirq.CZ(A, C)), cirq.FrozenCircuit(cirq.Moment())):
        assert Cycle(circuit, QUBITS).within([C, B, A]) == Cycle(circuit, [C, B, A])


def test_a_subset_keeps_waits_identities_tags_and_moments():
    def circuit(*moments):
        first, *others = map(cirq.Moment, moments)
        return cirq.FrozenCircuit(first.with_tags("first"), *others, tags=["whole"])

    def nested(*operations):
        return cirq.CircuitOperation(cirq.FrozenCircuit(operations)).with_tags("inner")

    whole = circuit(
        [cirq.wait(A, B, C, nanos=100).with_tags("hold")],
        [cirq.CZ(B, C)],
        [cirq.X(A).with_tags("echo"), cirq.H(B), cirq.I(C)],
        [cirq.identity_each(C, B, A)],
        [nested(cirq.S(A), cirq.wait(B, nanos=5), cirq.S(C))],
    )
    part = Cycle(whole, QUBITS).within([B, A]).circuit
    assert part == circuit(
        [cirq.wait(A, B, nanos=100).with_tags("hold")],
        [],
        [cirq.X(A).with_tags("echo")],
        [cirq.identity_each(B, A)],
        [nested(cirq.S(A), cirq.wait(B, nanos=5))],
    )
    assert (part.tags, part[0].tags) == (("whole",), ("first",))


def test_a_subset_of_a_wide_gate_and_a_subset_with_nothing_left():
    q = cirq.LineQubit.range(8)
    wide = Cycle(cirq.DensePauliString("XYZXYZXY").on(*q).with_tags("echo"), q)
    expected = cirq.FrozenCircuit(cirq.Y(q[1]).with_tags("echo"), cirq.Z(q[2]).with_tags("echo"))
    assert wide.within(q[1:3]).circuit == expected
    assert Cycle(cirq.CZ(A, B), QUBITS).within([A, C]).circuit is None
