import collections

import cirq
import cirq_google
import hypothesis
import networkx as nx
import numpy as np
import pytest
import scipy.stats
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.packed import anticommutes, pack, to_labels

LOCAL = [csn.balanced_design, csn.linear_design, csn.quadratic_design]
ALL = [*LOCAL, csn.global_design]


def cz_pairs(*bases):
    operations = (op for basis in bases for op in basis.circuit.all_operations())
    return {frozenset(op.qubits) for op in operations if len(op.qubits) == 2}


def group(generators):
    return frozenset(to_labels(gf2.span(generators)))


@pytest.mark.parametrize(
    ("n", "sizes"),
    [(1, [3, 3, 3, 6]), (2, [5, 10, 5, 10]), (5, [20, 22, 43, 22]), (14, [20, 58, 365, 58])],
)
def test_numbers_of_experiments(n, sizes):
    assert [len(build(cirq.LineQubit.range(n), seed=0)) for build in ALL] == sizes


@hypothesis.settings(derandomize=True, deadline=None, max_examples=25)
@hypothesis.given(
    st.sampled_from(ALL),
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=1, max_size=7, unique=True),
    st.integers(0, 99),
)
def test_bases_are_stabilizer_groups_and_each_family_pins_down_any_pauli(build, places, seed):
    design, n = build([cirq.GridQubit(*place) for place in places], seed=seed), len(places)

    def rank(codes):
        return len(gf2.row_reduce(np.hstack([codes & 1, codes >> 1]))[1])

    for basis in design.bases:
        assert not anticommutes(pack(basis.generators), pack(basis.generators)).any()
        assert rank(basis.generators) == n
    for family in design._families:
        assert rank(np.vstack([design.bases[i].generators for i in family])) == 2 * n
    assert sorted(sum(design._families, ())) == list(range(len(design)))


def test_in_a_round_each_pair_meets_every_pauli_once_and_three_bases_need_no_cz():
    design = csn.balanced_design(cirq.LineQubit.range(7), seed=1)
    for family in design._families:
        bases = [design.bases[i] for i in family]
        assert [len(basis.circuit) for basis in bases] == [1, 1, 1, 2, 2]
        pairs = [sorted(q.x for q in pair) for pair in cz_pairs(*bases)]
        for pair in pairs:
            groups = [group(basis.generators[np.ix_(pair, pair)]) for basis in bases]
            assert len(frozenset.union(*groups)) == 16
        (single,) = set(range(7)).difference(*pairs)
        axes = [basis.generators[single, single] for basis in bases]
        assert sorted(axes[:3]) == [1, 2, 3]
        assert axes[3] != axes[4]


@pytest.mark.parametrize("qubits", [cirq.LineQubit.range(3, 12), cirq.GridQubit.rect(4, 5, -1, 2)])
def test_pairs_are_exactly_the_neighbours_in_any_order_of_listing(qubits):
    neighbours = {frozenset((a, b)) for a in qubits for b in qubits if a.is_adjacent(b)}
    shuffled = [qubits[i] for i in np.random.default_rng(0).permutation(len(qubits))]
    assert cz_pairs(*csn.balanced_design(shuffled, seed=0).bases) == neighbours
    for build in ALL[1:]:
        assert cz_pairs(*build(shuffled, seed=0).bases[:60:6]) <= neighbours


def test_other_qubits_pair_by_position_and_distant_ones_not_at_all():
    c, a, b = map(cirq.NamedQubit, "cab")
    assert cz_pairs(*csn.balanced_design([c, a, b]).bases) == {frozenset((c, a)), frozenset((a, b))}
    apart = csn.balanced_design([cirq.LineQubit(0), cirq.LineQubit(2)], seed=0)
    assert not cz_pairs(*apart.bases)
    assert len(set(apart.bases)) == 9


def test_a_device_with_a_dead_coupler_and_a_lone_qubit():
    q = cirq.GridQubit.rect(2, 3)
    pairs = [(q[0], q[1]), (q[1], q[4]), (q[3], q[4]), (q[4], q[5])]

    class Patchy(cirq.Device):
        metadata = cirq.GridDeviceMetadata(pairs, cirq.Gateset(cirq.CZ), all_qubits=q)

    allowed = set(map(frozenset, pairs))
    assert cz_pairs(*csn.balanced_design(q, device=Patchy()).bases) == allowed
    for build in LOCAL:
        assert cz_pairs(*build(q, device=Patchy()).bases) <= allowed
    assert cz_pairs(*csn.global_design(q[:2] + q[3:], device=Patchy()).bases) <= allowed
    with pytest.raises(ValueError, match=r"no chain of couplers.*q\(0, 2\)"):
        csn.global_design(q, device=Patchy())


@pytest.mark.parametrize("processor", ["willow_pink", "weber", "rainbow"])
def test_four_rounds_and_four_layers_cover_a_google_chip(processor):
    device = cirq_google.engine.create_device_from_processor_id(processor)
    design = csn.balanced_design(device.metadata.qubit_set, seed=0, device=device)
    assert cz_pairs(*design.bases) == device.metadata.qubit_pairs
    layers = csn.cz_layers(device)
    assert len(layers) == 4
    used = collections.Counter(frozenset(op.qubits) for layer in layers for op in layer)
    assert used == dict.fromkeys(device.metadata.qubit_pairs, 1)


def test_cz_layers_on_some_qubits_and_on_any_graph():
    q = cirq.LineQubit.range(5)

    class Ring(cirq.Device):
        metadata = cirq.DeviceMetadata(q, nx.cycle_graph(q))

    assert csn.cz_layers(Ring(), q[2::-1]) == [
        cirq.Moment(cirq.CZ(q[0], q[1])),
        cirq.Moment(cirq.CZ(q[1], q[2])),
    ]
    assert [len(layer) for layer in csn.cz_layers(Ring())] == [2, 2, 1]
    with pytest.raises(ValueError, match="couplers"):
        csn.cz_layers(cirq.UNCONSTRAINED_DEVICE)
    with pytest.raises(ValueError, match="not on the device"):
        csn.cz_layers(Ring(), [cirq.LineQubit(5)])


def test_linear_variants_take_one_block_through_its_other_groups():
    design = csn.linear_design(cirq.LineQubit.range(6), seed=2)
    blocks = [[(0, 1), (2, 3), (4, 5)], [(0,), (1, 2), (3, 4), (5,)]]
    for family, expected in zip(design._families, blocks, strict=True):
        base, *variants = (design.bases[i] for i in family)
        assert len(cz_pairs(base)) == sum(len(block) == 2 for block in expected)
        changed = [np.flatnonzero((v.generators != base.generators).any(axis=1)) for v in variants]
        assert collections.Counter(map(tuple, changed)) == {b: 2 * len(b) for b in expected}
        assert len({group(v.generators) for v in variants}) == 12


def test_quadratic_bases_are_all_those_within_two_pairs_of_the_first():
    design = csn.quadratic_design(cirq.GridQubit.rect(2, 3), seed=0)
    base = design.bases[0].generators
    changed = [(basis.generators != base).any(axis=1).sum() // 2 for basis in design.bases]
    assert changed == [0] + [1] * 12 + [2] * 48
    assert len({group(basis.generators) for basis in design.bases}) == 61


def test_global_variants_replace_one_generator_by_its_two_partners():
    design = csn.global_design(cirq.LineQubit.range(6), seed=5, groups=3)
    assert len(design._families) == 3
    for family in design._families:
        base, *variants = (design.bases[i].generators for i in family)
        for i in range(6):
            x, y = variants[2 * i : 2 * i + 2]
            assert np.flatnonzero((x != base).any(axis=1)).tolist() == [i]
            assert np.flatnonzero(anticommutes(pack(x[[i]]), pack(base))[0]).tolist() == [i]
            np.testing.assert_array_equal(x[i] ^ y[i], base[i])


def test_global_groups_are_uniform_over_all_135_of_three_qubits():
    designs = [csn.global_design(cirq.LineQubit.range(3), seed=s, groups=675) for s in (0, 1)]
    bases = [design.bases[family[0]] for design in designs for family in design._families]
    counts = collections.Counter(group(basis.generators) for basis in bases)
    assert len(counts) == 135
    assert scipy.stats.chisquare(list(counts.values())).pvalue > 1e-3
    for row in range(3):
        counts = collections.Counter(to_labels(np.array([b.generators[row] for b in bases])))
        assert len(counts) == 63
        assert scipy.stats.chisquare(list(counts.values())).pvalue > 1e-3


@pytest.mark.parametrize("build", ALL)
def test_the_seed_fixes_the_design(build):
    qubits = cirq.LineQubit.range(8)
    assert build(qubits, seed=1) == build(qubits, seed=np.random.default_rng(1))
    assert build(qubits, seed=1) != build(qubits, seed=2)


@pytest.mark.parametrize("build", ALL)
def test_bad_qubits_and_devices_are_refused(build):
    q = cirq.LineQubit(0)
    for qubits, message in ([], "empty"), ([q, q], "repeated"), ([cirq.LineQid(0, 3)], "qudit"):
        with pytest.raises(ValueError, match=message):
            build(qubits)
    with pytest.raises(ValueError, match=r"q\(0\) is not on the device"):
        build([q], device=cirq_google.Sycamore)
    with pytest.raises(TypeError, match="cirq.Device"):
        build([q], device="willow_pink")


def test_limits_of_size():
    assert len(csn.balanced_design(cirq.GridQubit.rect(40, 50))) == 20
    for build, needed in zip(ALL[1:], ("4,002", "1,998,001", "4,002"), strict=True):
        with pytest.raises(ValueError, match=f"{needed} experiments.*balanced_design"):
            build(cirq.LineQubit.range(1000))
    with pytest.raises(ValueError, match="fewer rounds"):
        csn.balanced_design(cirq.LineQubit.range(4), rounds=10**9)
    with pytest.raises(ValueError, match="groups must be"):
        csn.global_design(cirq.LineQubit.range(4), groups=0)
