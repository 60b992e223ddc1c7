import collections
import pickle

import cirq
import hypothesis
import numpy as np
import pytest
import scipy.stats
import stimcirq
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.sequences import SequenceBuilder

A, B, C = cirq.LineQubit.range(3)
QUBITS = [B, C, A]
OUTCOME = np.array([1, 0, 0], np.uint8)
BUILDS = [csn.balanced_design, csn.linear_design, csn.quadratic_design, csn.global_design]
GATES = [cirq.H(A), cirq.S(B), cirq.Y(C), cirq.CZ(A, B), cirq.CNOT(C, B), cirq.ISWAP(A, C)]


def builder(cycle=None, build=csn.balanced_design, **options):
    return SequenceBuilder(build(QUBITS, seed=0), Cycle(cycle, QUBITS), **options)


@hypothesis.settings(derandomize=True, deadline=None, max_examples=60)
@hypothesis.given(
    st.sampled_from(BUILDS),
    st.lists(st.sampled_from(GATES), max_size=3),
    st.sampled_from(["phased_xz", "ionq", "aqt"]),
    st.integers(0, 2**63),
)
def test_the_noiseless_outcome_is_the_one_asked_for(build, cycle, gates, seed):
    rng, circuits = np.random.default_rng(seed), builder(cycle, build, gates=gates)
    outcome = rng.integers(2, size=3, dtype=np.uint8)
    length = circuits.cycle.order * rng.integers(1, 4)
    circuit = circuits.circuit(rng.integers(len(circuits.design)), length, outcome, seed)
    state = circuit.final_state_vector(qubit_order=QUBITS, ignore_terminal_measurements=True)
    assert abs(state.reshape(2, 2, 2)[tuple(outcome)]) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("build", BUILDS)
def test_an_error_flips_the_bits_of_the_generators_it_anticommutes_with(build):
    circuits, rng = builder(build=build), np.random.default_rng(1)
    for experiment, basis in enumerate(circuits.design.bases):
        circuit = circuits.circuit(experiment, 2, OUTCOME, experiment)
        error = cirq.DensePauliString(rng.integers(4, size=3)).on(*QUBITS)
        circuit.insert((len(circuit) - 1) // 2, cirq.Moment(p(q) for q, p in error.items()))
        bits = circuits.bits(stimcirq.StimSampler().run(circuit, repetitions=4))
        assert (bits ^ OUTCOME == [not cirq.commutes(error, g) for g in basis.pauli_strings]).all()


def test_a_wide_layer_keeps_its_frame():
    q = cirq.LineQubit.range(131)
    layer = cirq.Moment(cirq.ISWAP(a, b) for a, b in zip(q[1::2], q[2::2], strict=True))
    circuits = SequenceBuilder(csn.balanced_design(q, seed=0), Cycle(layer, q))
    outcome = np.random.default_rng(0).integers(2, size=131, dtype=np.uint8)
    result = stimcirq.StimSampler().run(circuits.circuit(4, 6, outcome, 0), repetitions=8)
    assert (circuits.bits(result) == outcome).all()


def test_the_layout_has_the_fewest_moments_and_the_cycle_as_given():
    cycle = cirq.Circuit(cirq.Moment(cirq.CZ(A, B).with_tags("mine")), cirq.Moment())
    product, entangled = (builder(cycle).circuit(e, 4, OUTCOME, 0) for e in (0, 3))
    assert (len(product), len(entangled)) == (2 + 12 + 1, 4 + 12 + 1)
    assert product[-1] == cirq.Moment(cirq.measure(*QUBITS, key="m"))
    for start in range(1, 13, 3):
        assert product[start + 1 : start + 3] == cycle
        assert [type(op.gate) for op in product[start]] == [cirq.PhasedXZGate] * 3


def test_twirls_are_uniform_and_independent_and_the_outer_layers_random():
    circuits = builder()
    drawn = [circuits.circuit(0, 2, OUTCOME, seed) for seed in range(1500)]
    for moments, kinds in ((0, 1, 2), 64), ((1, 2, 3), 64), ((0, 1, 2, 3), 128):
        counts = collections.Counter(tuple(c[m][A].gate for m in moments) for c in drawn)
        assert len(counts) == kinds
        assert scipy.stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_a_pickled_builder_makes_the_same_circuits():
    circuits = builder(cirq.CNOT(A, B), gates="ionq")
    circuit = circuits.circuit(3, 4, OUTCOME, 7)
    assert pickle.loads(pickle.dumps(circuits)).circuit(3, 4, OUTCOME, 7) == circuit
    assert circuits.circuit(3, 4, OUTCOME, 8) != circuit


@pytest.mark.parametrize("build", [csn.balanced_design, csn.global_design])
def test_a_sweep_resolves_to_the_plain_circuits(build):
    circuits, outcomes = builder(cirq.CZ(A, B), build), np.eye(3, dtype=np.uint8)
    for length in (4, 2):
        program, sweep = circuits.sweep(4, length, outcomes, [5, 6, 7])
        assert [cirq.resolve_parameters(program, point) for point in sweep] == [
            circuits.circuit(4, length, outcomes[k], 5 + k) for k in range(3)
        ]
    with pytest.raises(ValueError, match="Sweeps need gates='phased_xz'"):
        builder(gates="ionq").check([1], sweep=True)


def result(values, key="m"):
    return cirq.ResultDict(params=cirq.ParamResolver({}), measurements={key: values})


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint8, np.int64, float, object])
def test_bits_of_any_dtype(dtype):
    bits = builder().bits(result(np.eye(3).astype(dtype)))
    assert bits.dtype == np.uint8
    np.testing.assert_array_equal(bits, np.eye(3))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (result(np.zeros((2, 3)), "other"), r"keys \['other'\]"),
        (result(np.zeros((2, 4))), r"shape \(2, 4\), not \(shots, 3\)"),
        (result(np.full((2, 3), -1, np.int8)), "measurement -1"),
        (result(np.full((2, 3), 256)), "measurement 256"),
        (result(np.full((2, 3), np.nan)), "measurement nan"),
        (result(np.full((2, 3), "1")), "measurement '1'"),
    ],
)
def test_wrong_results_are_refused(answer, message):
    with pytest.raises(ValueError, match=message):
        builder().bits(answer)


@pytest.mark.parametrize(
    ("length", "message"), [(0, "at least 1"), (3, "order, 2.*Try 4"), (10**8, "operations")]
)
def test_bad_lengths_are_refused(length, message):
    with pytest.raises(ValueError, match=message):
        builder(cirq.CZ(A, B)).check([2, length])
