import json
import pickle
from pathlib import Path

import cirq
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.pauli.packed import to_labels

SAMPLE = Path(__file__).parents[1] / "samples" / "design_v1.json"
QUBITS = [cirq.NamedQubit("<b>"), cirq.GridQubit(0, 1), cirq.GridQubit(0, 0)]


@pytest.mark.parametrize(
    "build", [csn.balanced_design, csn.linear_design, csn.quadratic_design, csn.global_design]
)
def test_cirq_conventions(build):
    design = build(QUBITS, seed=0)
    cirq.testing.assert_json_roundtrip_works(design)
    cirq.testing.assert_equivalent_repr(design, setup_code="import cirq, cirq_sparse_noise")
    cirq.testing.assert_repr_pretty_contains(design, f"{len(design)} experiments on 3 qubits")
    assert str(design).splitlines()[0] in design._repr_html_()
    tester = cirq.testing.EqualsTester()
    tester.add_equality_group(design, pickle.loads(pickle.dumps(design)))
    tester.add_equality_group(build(QUBITS[::-1], seed=0))


def test_a_wide_design_prints_briefly():
    lines = str(csn.linear_design(cirq.LineQubit.range(105), seed=0)).splitlines()
    assert lines[-1] == "and 402 more"
    assert max(map(len, lines)) <= 80


def test_the_stored_sample_still_reads():
    design = cirq.read_json(SAMPLE)
    assert (design.kind, design.qubits) == ("global", tuple(cirq.LineQubit.range(2)))
    # A CZ, then S on the first qubit and the square root of X on the second.
    assert [" ".join(to_labels(basis.generators)) for basis in design.bases] == [
        "YY IY",
        "XY IY",
        "ZI IY",
        "YY ZX",
        "YY ZZ",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "version"),
        ({"kind": "cubic"}, "kind must be"),
        ({"experiments": []}, "empty"),
        ({"experiments": [["XX", 7]]}, "no entangler 7"),
        ({"families": [[-1]]}, "no experiment -1"),
    ],
)
def test_a_damaged_or_newer_design_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        cirq.read_json(json_text=json.dumps(json.loads(SAMPLE.read_text()) | change))
