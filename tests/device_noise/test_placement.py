import dataclasses
import itertools

import cirq
import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise.circuits.device_operations import (
    PREPARATION,
    READOUT,
    DeviceOperations,
    Role,
)
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layering import cut_into_layers
from cirq_sparse_noise.circuits.operations import canonical
from cirq_sparse_noise.device_noise.model import DeviceModel, Source
from cirq_sparse_noise.device_noise.placement import best_qubits
from cirq_sparse_noise.device_noise.placement_cost import PlacementCost
from cirq_sparse_noise.device_noise.placement_search import search

pytestmark = pytest.mark.filterwarnings("ignore:The circuit was taken at its own depth")


def grid_pairs(rows, columns):
    qubits = cirq.GridQubit.rect(rows, columns)
    return [(a, b) for a, b in itertools.combinations(qubits, 2) if a.is_adjacent(b)]


def random_model(pairs, rng, *, gate=cirq.CZ, crosstalk=0, strength=0.02, mid_circuit=False):
    """Random rates for every condition, and crosstalk with random causes and victims."""
    qubits = tuple(sorted({qubit for pair in pairs for qubit in pair}))
    ways = Layer(measured=qubits[:1]), Layer(resets=(cirq.reset(qubits[0]),))
    gates = tuple(canonical(gate(*pair)) for pair in pairs)
    operations, n = DeviceOperations(qubits, gates, ways * mid_circuit), len(qubits)
    terms, kinds = [], np.array([condition.kind for condition in operations.conditions])
    for number, condition in enumerate(operations.conditions):
        own = [np.flatnonzero(operations.supports[number])] if condition.qubits else range(n)
        mean = {Role.SPAM: 5e-3, Role.ALWAYS: 1e-4, Role.IDLES: 1e-3, Role.RUNS: 4e-3}
        terms += [
            ((number, number), at, mean[condition.role] * rng.lognormal(0, 0.5)) for at in own
        ]
    local = len(terms)
    for _ in range(crosstalk):
        first = rng.integers(len(kinds))
        is_single = kinds[first] < 0 or rng.random() < 0.5
        second = first if is_single else rng.choice(np.flatnonzero(kinds == kinds[first]))
        victims = rng.choice(n, rng.integers(1, 4), replace=False)
        terms.append((sorted([first, second]), victims, strength * rng.random()))
    codes = np.zeros((len(terms), n), np.uint8)
    for row, (_, victims, _) in zip(codes, terms, strict=True):
        row[victims] = rng.integers(1, 4, np.shape(victims))
    causes = np.array([term[0] for term in terms])
    return DeviceModel(
        qubits=qubits,
        layers=(),
        codes=codes,
        rates=np.array([term[2] for term in terms]),
        deviations=np.zeros((1, len(terms))),
        operations=operations,
        causes=causes,
        is_early=(kinds[causes[:, 0]] == 0) & (rng.random(len(terms)) < 0.3),
        sources=np.where(np.arange(len(terms)) < local, Source.OWN, Source.TRACED),
        confidence=np.ones(len(terms)),
    )


def circuit_on(graph, gate=cirq.CZ):
    line = cirq.LineQubit.range(len(graph))
    edges = nx.convert_node_labels_to_integers(graph).edges
    return cirq.Circuit(cirq.H.on_each(line), (gate(line[a], line[b]) for a, b in edges))


def expected_errors(model, circuit, placement):
    stages = model.noise_of(circuit.transform_qubits(placement), observed=()).stages
    return sum(stage.rates.sum() for stage in stages)


def cost_of(model, circuit):
    return PlacementCost.of(model, cut_into_layers(circuit, keep_depth=True))


def random_case(seed):
    """A device of six qubits, and a circuit that fits it, often in several parts."""
    rng = np.random.default_rng(seed)
    gate, mid_circuit = [cirq.CZ, cirq.CNOT][rng.integers(2)], bool(rng.integers(2))
    every = list(itertools.combinations(cirq.LineQubit.range(6), 2))
    pairs = [grid_pairs(2, 3), every, every[2:13]][rng.integers(3)]
    if gate == cirq.CNOT:
        pairs = [way for p in pairs for way in [[p], [p[::-1]], [p, p[::-1]]][rng.integers(3)]]
    model = random_model(pairs, rng, gate=gate, crosstalk=40, mid_circuit=mid_circuit)
    used = [model.qubits[i] for i in rng.permutation(len(model.qubits))[: rng.integers(1, 7)]]
    gates = [gate(*pair) for pair in pairs if set(pair) <= set(used) and rng.random() < 0.7]
    circuit = cirq.Circuit()
    for _ in range(3):
        circuit += cirq.Moment(cirq.rx(sympy.Symbol("t")).on_each(used))
        circuit += cirq.Circuit(gates[i] for i in rng.permutation(len(gates))[:4])
        if mid_circuit:
            way = [cirq.measure_each, cirq.reset_each][rng.integers(2)]
            circuit += cirq.Moment(way(*used[: rng.integers(1, 3)]))
    circuit += [cirq.Moment(cirq.T.on_each(used)), cirq.Moment(cirq.measure(used[0], key="m"))]
    return model, circuit.transform_qubits({q: cirq.q(f"n{i}") for i, q in enumerate(used)})


def every_placement(model, circuit):
    """Those that put each gate on a learned one, as dictionaries and as an array."""
    qubits, learned = sorted(circuit.all_qubits()), set(model.operations.gates)
    gates = {op for op in circuit.all_operations() if len(op.qubits) == 2}
    rows, placements = [], []
    for row in itertools.permutations(range(len(model.qubits)), len(qubits)):
        placement = {qubit: model.qubits[i] for qubit, i in zip(qubits, row, strict=True)}
        if all(op.transform_qubits(placement) in learned for op in gates):
            rows.append(row)
            placements.append(placement)
    return placements, np.array(rows)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_the_cost_is_the_models_and_no_placement_has_less(seed):
    model, circuit = random_case(seed)
    placements, rows = every_placement(model, circuit)
    costs = cost_of(model, circuit)(rows)
    for i in np.random.default_rng(seed).integers(len(rows), size=3):
        assert costs[i] == pytest.approx(expected_errors(model, circuit, placements[i]))
    assert expected_errors(model, circuit, best_qubits(model, circuit)) == pytest.approx(
        costs.min()
    )


def test_crosstalk_decides_some_of_those_cases():
    decided = 0
    for model, circuit in map(random_case, range(10)):
        blind = dataclasses.replace(model, rates=model.rates * (model.sources == Source.OWN))
        aware, unaware = (best_qubits(own, circuit) for own in (model, blind))
        decided += expected_errors(model, circuit, aware) < 0.99 * expected_errors(
            model, circuit, unaware
        )
    assert decided >= 5


@pytest.mark.parametrize(
    "graph",
    [nx.path_graph(9), nx.cycle_graph(10), nx.balanced_tree(2, 2), nx.grid_2d_graph(2, 3)],
    ids=["chain", "ring", "tree", "patch"],
)
def test_the_proof_agrees_with_every_embedding_that_networkx_finds(graph):
    model = random_model(grid_pairs(4, 4), np.random.default_rng(0), crosstalk=30, strength=3e-3)
    cost = cost_of(model, circuit_on(graph))
    matcher = nx.isomorphism.GraphMatcher(
        nx.Graph(model.operations.couplers.tolist()), nx.Graph(cost.pairs.tolist())
    )
    rows = np.array([sorted(own, key=own.get) for own in matcher.subgraph_monomorphisms_iter()])
    places, is_proven = search(cost)
    assert is_proven
    assert cost(places[None])[0] == pytest.approx(cost(rows).min())


def test_a_search_that_is_cut_short_finds_a_planted_chain_and_repeats_itself():
    rng = np.random.default_rng(0)
    model = random_model(grid_pairs(7, 7), rng, crosstalk=100, strength=1e-3)
    snake = [cirq.q(r, c if r % 2 else 6 - c) for r in range(7) for c in range(7)][4:44]
    good = {cirq.CZ(a, b) for a, b in itertools.pairwise(snake)}
    conditions = model.operations.conditions
    is_bad = np.array([bool(c.operation) and c.operation.gates[0] not in good for c in conditions])
    is_own = is_bad[model.causes[:, 0]] & (model.sources == Source.OWN)
    model = dataclasses.replace(model, rates=model.rates + 0.1 * is_own)
    cost = cost_of(model, circuit_on(nx.path_graph(40)))
    (places, is_proven), again = search(cost, 10**4), search(cost, 10**4)
    assert not is_proven and (places == again.places).all()
    assert [model.qubits[place] for place in places] in (snake, snake[::-1])


def test_a_learned_model_places_a_circuit_that_it_then_predicts(chip, chip_noise):
    circuit, line = circuit_on(nx.path_graph(4)), cirq.LineQubit.range(4)
    placement = chip_noise.best_qubits(circuit)
    placed = circuit.transform_qubits(placement)
    assert cirq.CZ(*chip.qubits[4:]) not in set(placed.all_operations())
    stabilizer = cirq.X(placement[line[0]]) * cirq.Z(placement[line[1]])
    assert 0.9 < chip_noise.predict(placed, stabilizer)[0] < 1
    assert chip_noise.best_qubits(cirq.Circuit()) == {}


def test_a_gate_of_which_nothing_is_known_is_not_taken_for_a_perfect_one():
    model, circuit = (
        random_model(grid_pairs(2, 3), np.random.default_rng(0)),
        circuit_on(nx.path_graph(2)),
    )
    circuit += circuit[1:] * 9
    dead = model.operations.gates[3]
    is_dead = model.causes[:, 0] == model.operations.running(Layer((dead,)))[0]
    model = dataclasses.replace(model, rates=model.rates * ~is_dead)
    assert set(best_qubits(model, circuit).values()) == set(dead.qubits)
    model = dataclasses.replace(model, deviations=np.outer([0.05, -0.05], is_dead))
    assert set(best_qubits(model, circuit).values()) != set(dead.qubits)


def test_error_bars_that_come_from_the_gauge_cost_nothing():
    model = random_model(grid_pairs(2, 3), np.random.default_rng(0), mid_circuit=True)
    circuit, causes = circuit_on(nx.path_graph(2)), model.causes[:, 0]
    circuit += [cirq.reset(cirq.q(0)), cirq.CZ(cirq.q(0), cirq.q(1))]
    is_reset = np.isin(causes, model.operations.numbers(Role.RUNS, 2))
    gauge = 0.05 * (causes == PREPARATION) + 0.05 * is_reset - 0.05 * (causes == READOUT)
    unsure = dataclasses.replace(model, deviations=np.array([gauge, -gauge]))
    assert cost_of(unsure, circuit).on_qubit == pytest.approx(cost_of(model, circuit).on_qubit)


@pytest.mark.parametrize(
    ("graph", "reason"),
    [
        (nx.cycle_graph(3), r"3 qubits in a loop \(q\(0\), q\(1\), q\(2\)\)"),
        (nx.star_graph(4), r"q\(0\) has gates with 4 qubits, and none has over 3"),
        (nx.complete_bipartite_graph(2, 3), "a complete search found no placement"),
    ],
)
def test_a_circuit_that_does_not_fit_is_placed_once_it_is_routed(chip_noise, graph, reason):
    circuit = circuit_on(graph)
    with pytest.raises(ValueError, match=f"{reason}.*RouteCQC"):
        chip_noise.best_qubits(circuit)
    routed = cirq.RouteCQC(nx.Graph(gate.qubits for gate in chip_noise.gate_table().index))(circuit)
    compiled = cirq.optimize_for_target_gateset(routed, gateset=cirq.CZTargetGateset())
    compiled.transform_qubits(chip_noise.best_qubits(compiled)).with_noise(
        chip_noise.as_noise_model()
    )


def test_a_search_that_gives_up_does_not_claim_that_nothing_fits(monkeypatch):
    # A chain alternates between the colours of a chessboard, and this device lacks three of one.
    gone = {cirq.q(1, 1), cirq.q(3, 3), cirq.q(1, 3)}
    pairs = [pair for pair in grid_pairs(6, 6) if gone.isdisjoint(pair)]
    model = random_model(pairs, np.random.default_rng(0))
    monkeypatch.setattr(
        "cirq_sparse_noise.device_noise.placement.search", lambda cost: search(cost, 10**4)
    )
    with pytest.raises(ValueError, match="reached its limit.*may exist.*RouteCQC"):
        best_qubits(model, circuit_on(nx.path_graph(32)))


def test_a_gate_against_the_learned_direction_is_placed_once_it_is_turned_round():
    model = random_model(grid_pairs(2, 2), np.random.default_rng(0), gate=cirq.CNOT)
    a, b = cirq.LineQubit.range(2)
    with pytest.raises(ValueError, match="not the directions"):
        best_qubits(model, cirq.Circuit(cirq.CNOT(a, b), cirq.CNOT(b, a)))
    turn = cirq.H.on_each(a, b)
    placement = best_qubits(model, cirq.Circuit(cirq.CNOT(a, b), turn, cirq.CNOT(a, b), turn))
    assert cirq.CNOT(placement[a], placement[b]) in model.operations.gates


A, B = cirq.NamedQubit("a"), cirq.NamedQubit("b")


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        (cirq.H.on_each(cirq.LineQubit.range(7)), "7 qubits, and the noise of only 6"),
        (cirq.ISWAP(A, B), r"ISWAP\(a, b\) was not learned.*learned with CZ"),
        ([cirq.measure(A), cirq.CZ(A, B)], "measure a was not learned.*mid_circuit="),
        (cirq.wait(A, nanos=10), "no waits"),
        (cirq.CZ(A, B) ** 0.3, "non-Clifford"),
    ],
)
def test_what_was_not_learned_is_refused_by_name(chip_noise, operations, message):
    with pytest.raises(ValueError, match=message):
        chip_noise.best_qubits(cirq.Circuit(operations))
