import itertools
import warnings

import cirq
import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuits.colouring import edge_colours
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layering import cut_into_layers

QUBITS = a, b, c, d, e = cirq.LineQubit.range(5)
T = sympy.Symbol("t")
seeds = st.integers(0, 2**31 - 1)
quick = settings(max_examples=60, deadline=None, derandomize=True)


def zz(one, other, angle=T):
    return [cirq.CNOT(one, other), cirq.rz(angle)(other), cirq.CNOT(one, other)]


def turned_zz(one, other):
    return [cirq.CNOT(one, other), cirq.T(other), cirq.H(one), cirq.H(other), cirq.CNOT(other, one)]


PAIRS = [cirq.CZ, cirq.CNOT, zz, cirq.ZZ**0.5, cirq.XX**0.5, cirq.YY**0.5, cirq.ISWAP, turned_zz]
SINGLES = [cirq.T, cirq.rz(T), cirq.rx(T), cirq.Y**T, cirq.H**T, cirq.H, cirq.X, cirq.X**0.3]


def random_circuit(seed):
    """Rounds of a few kinds of gate, so that many commute and many only nearly do."""
    rng = np.random.default_rng(seed)
    pairs = rng.choice(len(PAIRS), 2, p=[0.3, 0.2, 0.2, *[0.06] * 5])
    singles, step = rng.choice(len(SINGLES), 2), []
    for _ in range(rng.integers(4, 9)):
        one, other = (QUBITS[i] for i in rng.permutation(5)[:2])
        step.append(PAIRS[rng.choice(pairs)](one, other))
        step += [SINGLES[i](one) for i in singles if rng.random() < 0.2]
    return cirq.Circuit([[cirq.H.on_each(QUBITS), step]] * int(rng.integers(1, 4)))


def assert_same_unitary(first, second):
    one, other = (cirq.resolve_parameters(x, {"t": 0.37}).unitary(QUBITS) for x in (first, second))
    cirq.testing.assert_allclose_up_to_global_phase(one, other, atol=1e-7)


def rounds(graph, gate, count=3):
    qubits = dict(zip(graph, cirq.LineQubit.range(len(graph)), strict=True))
    gates = [gate(qubits[u], qubits[v]) for u, v in graph.edges]
    return cirq.Circuit([[cirq.H.on_each(qubits.values()), gates]] * count)


def sizes(circuit, **options):
    cut = cut_into_layers(circuit, **options)
    return len(cut.distinct), len(cut.layers)


@quick
@given(seeds)
def test_reordering_keeps_the_unitary_and_its_layers_give_back_the_cut(seed):
    circuit = random_circuit(seed)
    cut = cut_into_layers(circuit)
    assert_same_unitary(circuit, cut.circuit())
    assert csn.layered(cut.circuit()) == cut.circuit()
    served = cut_into_layers(circuit, known=cut.distinct)
    assert served.circuit() == cut.circuit() and not served.is_repacked


@quick
@given(seeds)
def test_layers_of_gates_in_their_order_keep_that_cut(seed):
    circuit = random_circuit(seed)
    # A tag on a moment stops all reordering, and so gives the cut of release 1.1.0.
    old = cut_into_layers(circuit + cirq.Circuit(cirq.Moment(tags=("end",))))
    served, new = cut_into_layers(circuit, known=old.distinct), cut_into_layers(circuit)
    assert served.circuit() == old.circuit()
    assert served.is_repacked == (new.circuit() != old.circuit())
    assert len(new.layers) <= len(old.layers)


@pytest.mark.parametrize(
    ("graph", "colours"),
    [(nx.path_graph(20), 2), (nx.cycle_graph(9), 3), (nx.grid_2d_graph(4, 5), 4)],
)
@pytest.mark.parametrize(("gate", "each"), [(cirq.CZ, 1), (cirq.XX**0.5, 1), (zz, 2)])
def test_rounds_on_a_graph_take_its_chromatic_index(graph, colours, gate, each):
    assert sizes(rounds(graph, gate)) == (colours, 3 * each * colours)


def test_rounds_stay_whole_after_a_chain_that_does_not_commute():
    line = cirq.LineQubit.range(10)
    ghz = cirq.Circuit(cirq.H(line[0]), map(cirq.CNOT, line, line[1:]))
    circuit = cirq.Circuit(
        ghz.all_operations(), rounds(nx.path_graph(10), cirq.CZ).all_operations()
    )
    assert sizes(circuit) == (9 + 2, 9 + 6)


def test_a_code_written_check_by_check_gets_two_layers_of_gates():
    data, checks = cirq.LineQubit.range(5), cirq.LineQubit.range(5, 9)
    gates = [cirq.CNOT(q, check) for i, check in enumerate(checks) for q in data[i : i + 2]]
    step = [gates, cirq.measure(*checks, key="m"), cirq.reset_each(*checks)]
    assert sizes(cirq.Circuit([step] * 3)) == (3, 9)


def chain(between):
    """Three layers if the gates on b and c keep their order, and two if those on c may swap."""
    mixed = cirq.Moment(cirq.CZ(a, b), cirq.H(e))  # So that the moments do not alternate.
    return cirq.Circuit(mixed, cirq.H(b), cirq.CZ(b, c), between, cirq.CZ(c, d))


@pytest.mark.parametrize(
    ("between", "commutes"),
    [
        ([cirq.rz(T), cirq.S], True),
        ([cirq.H, cirq.rx(T), cirq.H], True),
        ([cirq.PhasedXZGate(x_exponent=0, z_exponent=T, axis_phase_exponent=0.3)], True),
        ([cirq.X], False),
        ([cirq.rx(1e-6)], False),
        ([cirq.rx(T), cirq.rx(sympy.Symbol("u"))], False),
        ([cirq.H**T], False),
    ],
)
def test_gates_pass_only_what_surely_commutes(between, commutes):
    assert sizes(chain([gate(c) for gate in between]))[1] == (2 if commutes else 3)


@pytest.mark.parametrize(
    "barrier",
    [cirq.measure(c), cirq.reset(c), cirq.wait(c, nanos=5), cirq.Z(c).with_tags("keep")],
)
def test_nothing_passes_a_barrier(barrier):
    form = cut_into_layers(chain(barrier), held_tags=["keep"]).circuit()
    on_c = [op for op in form[1::2].all_operations() if c in op.qubits]
    assert on_c == [cirq.CZ(b, c), barrier, cirq.CZ(c, d)]


def test_a_rotation_moves_as_a_whole():
    circuit = cirq.Circuit(zz(a, b), zz(b, c, 0.2), zz(c, d, 0.9), cirq.T(c), cirq.CZ(d, e))
    assert sizes(circuit)[1] < 6
    assert_same_unitary(circuit, csn.twirled(circuit, seed=0))


def test_held_gates_and_tagged_moments_stop_reordering():
    held = chain([]).map_operations(lambda op: op.with_tags("keep") if d in op.qubits else op)
    assert sizes(held) == (2, 2) and sizes(held, held_tags=["keep"]) == (3, 3)
    tagged = chain([]) + cirq.Circuit(cirq.Moment(tags=("end",)))
    assert sizes(tagged) == sizes(cirq.Circuit(cirq.CircuitOperation(tagged.freeze()))) == (3, 3)


@pytest.mark.parametrize("gate", [cirq.CZ, zz])
def test_known_layers_are_found_by_commutation_as_a_last_resort(gate):
    circuit = rounds(nx.path_graph(5), gate)
    native = cirq.CZ if gate is cirq.CZ else cirq.CNOT
    known = [[native(a, b), native(d, e)], [native(b, c)], [native(c, d)]]
    cut = cut_into_layers(circuit, known=known)
    assert set(cut.distinct) == set(map(Layer.of, known)) and cut.is_repacked
    assert_same_unitary(circuit, cut.circuit())


def test_learned_noise_serves_its_own_circuit_without_a_warning():
    circuit = rounds(nx.path_graph(4), cirq.CZ, 2)
    errors = csn.PauliLindbladModel({"XIII": 0.005}, (a, b, c, d))
    sampler = csn.PauliNoiseSampler(errors, readout_error=0.01, seed=0)
    noise = csn.learn_circuit_noise(
        sampler, circuit, shots=20_000, lengths=[2, 4], sequences=4, seed=0
    )
    assert len(noise.layers) == 2
    with warnings.catch_warnings(action="error"):
        noise.predict(circuit, cirq.Z(a))
        assert csn.layered(circuit, layers=noise.layers) == csn.layered(circuit)


@quick
@given(seeds, st.booleans())
def test_edges_that_meet_differ_in_colour(seed, bipartite):
    graph = (
        nx.bipartite.random_graph(6, 6, 0.6, seed=seed)
        if bipartite
        else nx.gnp_random_graph(9, 0.6, seed=seed)
    )
    edges = np.random.default_rng(seed).permutation(list(graph.edges)).tolist()
    colours, degree = edge_colours(edges), max(dict(graph.degree).values())
    for (i, one), (j, other) in itertools.combinations(enumerate(edges), 2):
        assert colours[i] != colours[j] or set(one).isdisjoint(other)
    assert len(set(colours)) <= (degree if bipartite else 2 * degree - 1)
