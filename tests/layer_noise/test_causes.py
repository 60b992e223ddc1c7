"""Rotations and leakage in every form that an estimate takes.

The sample is two CZ gates. After the first, Z on q(0, 0) turns by 0.08 and ZZ by 0.05; in the
second, q(2, 0) leaks at 0.003.
"""

import copy
import json
from pathlib import Path

import cirq
import numpy as np
import pytest
from matplotlib.figure import Figure

import cirq_sparse_noise as csn
from cirq_sparse_noise.cli.main import main

SAMPLES = Path(__file__).parents[1] / "samples"
A, B, C, D = (cirq.GridQubit(row, column) for row in (0, 2) for column in (0, 1))


@pytest.fixture
def estimate():
    return cirq.read_json(SAMPLES / "estimate_v2.json")


def test_tables_hold_what_was_planted(estimate):
    rotations = estimate.rotation_table()
    assert rotations.axis.tolist() == ["Z", "ZZ"] and rotations.qubits.tolist() == [(A,), (A, B)]
    assert rotations.angle.tolist() == pytest.approx([0.08, 0.05], abs=0.002)
    table = estimate.to_dataframe(coherent=True)
    assert table.drop(columns=["coherent", "coherent_stderr"]).equals(estimate.to_dataframe())
    parts = table.set_index("pauli").coherent
    assert parts[parts > 0].to_dict() == pytest.approx({"ZIII": 16e-4, "ZZII": 6.25e-4}, rel=0.05)
    health = estimate.qubit_table()
    assert health.index.tolist() == [A, B, C, D] and health.leaks.tolist() == [0, 0, 1, 0]
    assert health.loc[C].leakage == pytest.approx(0.003, rel=0.2)
    assert health.coherent[B] == parts["ZZII"]
    reaches = [any(label[0] != "I" for label in orbit.split()) for orbit in table.orbit]
    assert health.total_error[A] == pytest.approx(table.rate[reaches].sum())


def test_summary_and_report_name_the_share_the_angles_and_the_leak(estimate, tmp_path):
    csn.write_report(estimate, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    share = estimate.rotation_table().rate.sum() / -np.log(estimate.fidelity)
    for text in " ".join(str(estimate).split()), estimate._repr_html_(), page:
        for words in (
            f"{share:.1%}",
            "ZZ on q(0, 0), q(0, 1)",
            "signs are not",
            "Leakage on q(2, 0)",
        ):
            assert words in text
    assert f"{estimate.qubit_table().leakage[C]:.2e} ± " in page


def test_calibration_and_chip_map(estimate):
    calibration, health = estimate.to_calibration(), estimate.qubit_table()
    single, double = estimate.rotation_table().rate
    assert calibration["single_qubit_coherent_error_per_cycle"][A,] == pytest.approx([single])
    assert calibration["total_coherent_error_per_cycle"][A,] == pytest.approx([single + double])
    assert calibration["two_qubit_coherent_error_per_cycle"][A, B] == pytest.approx([double])
    assert calibration["leakage_per_cycle"][C,] == [health.leakage[C]]
    assert calibration["spam_1_error"][D,] == [health.error_1[D]]

    ax = estimate.plot_chip(Figure().subplots())
    assert {"coherent share", "leaks"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    (ring,) = ax.collections[-1].get_paths()
    assert ring.get_extents().get_points().mean(axis=0) == pytest.approx([C.col, C.row])
    assert len(ax.collections[-2].get_paths()) == 2


def test_command_line_json(estimate, capsys):
    assert main(["decode", str(SAMPLES / "estimate_v2.json"), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["rotations"][1]["qubits"] == ["q(0, 0)", "q(0, 1)"]
    assert [row["qubit"] for row in printed["qubit_table"] if row["leaks"] is True] == ["q(2, 0)"]
    total = sum(row["coherent"] for row in printed["coherent_parts"])
    assert printed["coherent_share"] == pytest.approx(total / -np.log(estimate.fidelity))


def test_an_estimate_of_version_1_says_that_it_does_not_know(stored_estimate, capsys):
    table, health = stored_estimate.to_dataframe(coherent=True), stored_estimate.qubit_table()
    assert len(table) and table.coherent.isna().all()
    assert health.leakage.isna().all() and (health.total_error > 0).any()
    assert "Coherent" not in str(stored_estimate)
    with pytest.raises(ValueError, match="Decode the run again"):
        stored_estimate.rotation_table()
    assert main(["decode", str(SAMPLES / "estimate_v1.json"), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["rotations"] is printed["qubit_table"][0]["leakage"] is None


def test_copies_and_reorderings_keep_the_causes(estimate):
    assert cirq.read_json(json_text=cirq.to_json(estimate)) == estimate
    turned = estimate.marginal([D, C, B, A])
    assert turned.rotation_table().pauli.tolist() == ["IIIZ", "IIZZ"]
    columns = ["coherent", "coherent_stderr", "leakage"]
    before, after = (own.qubit_table()[columns].to_numpy() for own in (estimate, turned))
    assert after == pytest.approx(before[::-1])


@pytest.mark.parametrize(
    ("part", "name", "value"),
    [
        ("angles", "values", [0.1]),
        ("angles", "stderrs", [-1, 0]),
        ("angles", "paulis", ["Z", "X"]),
        ("health", "leakage", [0.0]),
        ("health", "error_0", "text"),
    ],
)
def test_damaged_causes_are_refused(estimate, part, name, value):
    stored = copy.deepcopy(estimate._json_dict_())
    stored["causes"][part][name] = value
    with pytest.raises(ValueError, match="damaged"):
        csn.NoiseEstimate(**stored)
