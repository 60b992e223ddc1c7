from pathlib import Path

import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn

QUBITS = cirq.LineQubit.range(12)


def asked_of(design):
    asked = []

    def noiseless(codes):
        asked.append(codes)
        return np.ones(len(codes))

    csn.learn_from_eigenvalues(noiseless, design, sigma=0, method="provable")
    return np.vstack(asked)


def test_the_seed_fixes_the_queries_and_their_number_is_as_stated():
    first, again, other = (csn.subsampling_design(QUBITS, bins=8, seed=s) for s in (0, 0, 1))
    assert first == again != other
    np.testing.assert_array_equal(asked_of(first), asked_of(again))
    assert not np.array_equal(asked_of(first), asked_of(other))
    assert len(asked_of(first)) == first.queries == 3 * 8 * (32 + 56)


def test_a_crowded_design_asks_for_each_pauli_once():
    asked = asked_of(csn.subsampling_design(QUBITS[:3], bins=16, seed=0))
    assert len(np.unique(asked, axis=0)) == len(asked) == 64


@pytest.mark.parametrize("n", [50, 100, 400, 1600])
@pytest.mark.parametrize("sparsity", [100, 1000])
def test_queries_grow_as_sparsity_times_qubits(n, sparsity):
    design = csn.subsampling_design(cirq.LineQubit.range(n), sparsity=sparsity)
    assert 4 <= design.queries / (sparsity * n) <= 15


def test_cirq_conventions():
    design = csn.subsampling_design(QUBITS, sparsity=20, groups=4, random_offsets=40, seed=3)
    cirq.testing.assert_equivalent_repr(design, setup_code="import cirq, cirq_sparse_noise")
    assert cirq.read_json(json_text=cirq.to_json(design)) == design
    assert "4 groups" in str(design)


def test_a_stored_design_keeps_asking_the_same_questions():
    design = cirq.read_json(Path(__file__).parents[1] / "samples" / "subsampling_v1.json")
    assert design == csn.SubsamplingDesign(QUBITS[:11], bins=2, groups=1, random_offsets=2, seed=7)
    assert ["".join("IXYZ"[code] for code in row) for row in asked_of(design)[:2]] == [
        "YZIXIYYZYZY",
        "ZZIZXXXZYXZ",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 12}, "power of two"),
        ({"bins": 2**25}, r"at most 4\^12"),
        ({"bins": 2**22}, "lower sparsity or bins"),
        ({"bins": 8, "sparsity": 3}, "not both"),
        ({"sparsity": -1}, "sparsity"),
        ({"groups": 0}, "groups"),
        ({"random_offsets": 1}, "random_offsets"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        csn.subsampling_design(QUBITS, **options)
