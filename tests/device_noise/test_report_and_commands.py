"""A device's report, and the commands on its run and its JSON."""

import json
from pathlib import Path

import cirq
import pandas as pd
import pytest
import stim
from matplotlib.collections import PatchCollection

import cirq_sparse_noise as csn
from cirq_sparse_noise.cli.main import main
from cirq_sparse_noise.report import parts


@pytest.fixture
def run(chip_noise, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cirq.to_json(chip_noise, "noise.json")

    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()[status]

    return run


def test_the_page_has_the_tables_and_one_scale(chip_noise, run, monkeypatch):
    scales, figure = [], parts.figure

    def watched(plot, *more):
        def plotted(ax):
            discs = [c for c in plot(ax).collections if isinstance(c, PatchCollection)]
            scales.extend(c.get_clim() for c in discs[:1])
            return ax

        return figure(plotted, *more)

    monkeypatch.setattr(parts, "figure", watched)
    run("report noise.json")
    page = Path("report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 2 + len(chip_noise.layers) == 1 + len(scales)
    assert len(set(scales[1:])) == 1 and "Self-check" in page
    for name, rate in {
        "gates": chip_noise.gate_table().rate.max(),
        "qubits": chip_noise.qubit_table().idle.max(),
        "crosstalk": chip_noise.crosstalk_table().rate.max(),
    }.items():
        assert f"{rate:.2e}" in page.split(f'id="{name}"')[1].split("</table>")[0]


def test_names_stay_text(chip_noise, tmp_path):
    def renamed(fields):
        if fields.get("cirq_type") != "GridQubit":
            return fields
        return {"cirq_type": "NamedQubit", "name": f"<b>$\\{fields['row']}{{{fields['col']}$"}

    stored = json.loads(cirq.to_json(chip_noise), object_hook=renamed)
    csn.write_report(cirq.read_json(json_text=json.dumps(stored)), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "CZ(&lt;b&gt;$\\0{1$, &lt;b&gt;$\\1{1$)" in page


def test_decode_prints_the_summary_or_the_tables(chip_noise, run):
    assert str(chip_noise).startswith(run("decode noise.json").rstrip())
    printed = json.loads(run("decode noise.json --json"))
    gates = {row["gate"]: row["rate"] for row in printed["gate_table"]}
    assert gates == {str(gate): rate for gate, rate in chip_noise.gate_table().rate.items()}
    assert ["CZ(q(0, 1), q(1, 1))"] in [row["operations"] for row in printed["crosstalk_table"]]


def test_export_writes_the_calibration_and_the_table(chip_noise, run):
    assert "--format calibration" in run("export noise.json -o out.json", 1)
    run("export noise.json --format calibration -o out.json")
    assert dict(cirq.read_json("out.json")) == dict(chip_noise.to_calibration())
    run("export noise.json --format table -o out.csv")
    assert list(pd.read_csv("out.csv").pauli) == list(chip_noise.to_dataframe().pauli)


def test_export_keeps_a_circuits_depth(chip, chip_noise, run):
    """The two gates would fit one full layer, in which they collide."""
    a, b, _, d, e, _ = chip.qubits
    steps = [cirq.CZ(a, b), cirq.CZ(d, e), cirq.measure(a, b, d, e, key="m")]
    circuit = cirq.Circuit(map(cirq.Moment, steps))
    cirq.to_json(circuit, "circuit.json")
    run("export noise.json --circuit circuit.json -o noisy.stim")
    written = stim.Circuit.from_file("noisy.stim")
    assert written.approx_equals(chip_noise.to_stim(circuit).flattened(), atol=1e-12)


def test_compare_refuses_a_device_but_takes_its_layers(chip_noise, chip_run, run):
    chip_run.save("folder")
    for source in ("noise.json", "folder"):
        assert "whole device" in run(f"compare {source} {source}", 1)
    cirq.to_json(chip_noise[0], "layer.json")
    assert "No error changed" in run("compare layer.json layer.json")
