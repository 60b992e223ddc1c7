import json
import shutil
import subprocess
import sys
from pathlib import Path

import cirq
import numpy as np
import pandas as pd
import pytest
import stim

import cirq_sparse_noise as csn
from cirq_sparse_noise.cli.main import main

RATES = {"XIZ": 0.01, "IYI": 0.02}
QUICK = "--shots 5e4 --lengths 2,6,16 --sequences 4"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A model's table and two runs, in the second of which XIZ has doubled."""
    folder = tmp_path_factory.mktemp("runs")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for seed, (name, rate) in enumerate({"later": 0.02, "run": 0.01}.items()):
            Path("model.csv").write_text(f"pauli,rate\nXIZ,{rate}\nIYI,0.02\n")
            line = f"simulate model.csv -o {name} --form channel --readout-error 0.01,0.03"
            assert main([*line.split(), *QUICK.split(), "--seed", str(seed)]) == 0
    return folder


@pytest.fixture
def run(runs, stored_estimate, tmp_path, monkeypatch, capsys):
    shutil.copytree(runs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    cirq.to_json(stored_estimate, "stored.json")

    def run(line, status=0):
        capsys.readouterr()
        try:
            found = main(line.split())
        except SystemExit as stop:
            found = stop.code
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def assert_learned(errors, truth):
    rows = {row["pauli"]: row for row in errors}
    for pauli, rate in truth.items():
        assert abs(rows[pauli]["rate"] - rate) < 4 * rows[pauli]["stderr"] < rate / 3


def test_a_simulated_run_decodes_to_its_model(run):
    result = json.loads(run("decode run --json -o estimate.json").out)
    assert_learned(result["errors"], RATES)
    assert result["qubits"] == ["q(0)", "q(1)", "q(2)"]
    estimate = cirq.read_json("estimate.json")
    assert estimate.fidelity == result["fidelity"]
    assert run("decode run").out == run("decode estimate.json").out == f"{estimate}\n"


def test_the_noise_follows_a_cycle_once(run):
    cirq.to_json(cirq.Moment(cirq.CZ(*cirq.LineQubit.range(2))), "cycle.json")
    line = f"simulate model.csv -o cz --form lindblad --cycle cycle.json {QUICK} --json"
    assert json.loads(run(line).out)["lengths"] == [2, 6, 16]
    result = json.loads(run("decode cz --form lindblad --json").out)
    assert_learned(result["errors"], RATES)
    assert result["errors"][0]["orbit"] == "IYI ZYI"


def test_a_run_is_extended_and_another_is_not_overwritten(run):
    line = f"simulate model.csv -o run --form channel --readout-error 0.01,0.03 {QUICK}"
    assert "different" in run(f"{line} --seed 5", 1).err
    run(f"{line} --seed 1 --shots 1e5")
    assert 90_000 < csn.Dataset.load("run").shots <= 100_000
    Path("model.csv").write_text("pauli,rate\nXXX,0.01\n")
    assert "different" in run(f"{line} --seed 1 --shots 2e5", 1).err


def test_compare_lists_only_what_changed(run):
    run("decode run --form lindblad -o before.json")
    (change,) = json.loads(run("compare before.json later --json").out)["changes"]
    assert change["pauli"] == "XIZ"
    assert abs(change["change"] - 0.01) < 4 * change["stderr"]
    assert run("compare later run").out.splitlines()[-1].split()[2].startswith("-")
    assert "No error changed" in run("compare run run").out


def test_each_warning_shows_once(run, stored_estimate):
    (warning,) = stored_estimate.warnings
    printed = run("decode stored.json")
    assert printed.err == f"Warning: {warning}\n"
    assert "Dead qubit" not in printed.out
    assert run("compare stored.json stored.json").err == f"Warning: stored.json: {warning}\n"
    assert "splits each orbit" in run("export stored.json -o model.stim").err


def test_a_damaged_batch_is_named_without_a_source_line(run):
    batch = sorted(Path("run").glob("batch-*"))[-1]
    shutil.copy(batch, batch.with_name("batch-000099.npz"))
    batch.write_bytes(batch.read_bytes()[:100])
    (line,) = run("decode run").err.splitlines()
    assert line.startswith("Warning: ")
    assert batch.name in line


def test_report(run):
    assert (
        json.loads(run("report stored.json --title Monday --json").out)["output"] == "report.html"
    )
    page = Path("report.html").read_text("utf-8")
    assert "<h1>Monday</h1>" in page
    assert "CZ(q(0, 0), q(0, 1))" in page


def test_exports_keep_every_digit(run):
    qubits = [cirq.NamedQubit("=1+1"), cirq.GridQubit(1, 2)]
    model = csn.PauliLindbladModel({"XZ": 0.0123456789012, "YI": 1e-30}, qubits)
    cirq.to_json(model, "first.json")
    run("export first.json -o second.csv")
    run("export second.csv -o third.json")
    assert cirq.read_json("third.json") == model
    run("export third.json -o noise.stim")
    first, second = stim.Circuit.from_file("noise.stim")
    assert first.targets_copy() == [stim.target_x(0), stim.target_z(1)]
    chances = first.gate_args_copy() + second.gate_args_copy()
    expected = [(1 - np.exp(-2 * 0.0123456789012)) / 2, 1e-30]
    assert chances == pytest.approx(expected, rel=1e-13, abs=0)
    result = json.loads(run("export first.json -o channel.json --convert channel --json").out)
    assert result["form"] == "channel"
    assert cirq.read_json("channel.json").fidelity == pytest.approx(1 - expected[0])


def test_an_estimate_exports_its_table_and_calibration(run, stored_estimate):
    run("export stored.json -o table.csv --format table")
    pd.testing.assert_frame_equal(pd.read_csv("table.csv"), stored_estimate.to_dataframe())
    run("export stored.json -o metrics.json --format calibration")
    assert dict(cirq.read_json("metrics.json")) == dict(stored_estimate.to_calibration())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("decode nowhere", "nowhere does not exist"),
        ("decode .", "holds no saved run"),
        ("decode run/manifest.json", "Give its folder, run"),
        ("decode model.csv", "use simulate"),
        ("decode cut.json", "cut.json is not valid JSON"),
        ("decode deep.json", "nested more than"),
        ("decode huge.json", "too large"),
        ("decode list.json", "holds a list"),
        ("decode stored.json --form lindblad", "holds the channel form"),
        ("decode stored.json --method peeling", "from the joint decoder"),
        ("decode run --method peeling --form lindblad", "gives a channel"),
        ("decode run -o run/manifest.json", "this command's input"),
        ("decode run -o nowhere/estimate.json", "does not exist. Create it"),
        ("report run -o later", "is a folder"),
        ("report run -o model.csv", "End its name in .html"),
        ("compare run stored.json", "different qubits"),
        ("compare run later --significance 2", "between 0 and 1"),
        ("simulate model.csv -o new", "exclusive or independent"),
        ("simulate model.csv -o new --form channel --shots 10", "needs at least"),
        ("simulate model.csv -o stored.json --form channel", "is a file"),
        ("simulate model.csv -o new --form channel --cycle no.json", "no.json: No such file"),
        ("simulate model.csv -o new --form channel --cycle list.json", "not a Circuit"),
        ("simulate model.csv -o new --form channel --cycle null.json", "null.json has a gate"),
        ("export model.csv -o model.csv --form channel", "this command's input"),
        ("export run -o model.xlsx", ".csv or .json or .stim"),
        ("export run -o out.csv --format table --convert lindblad", "is for models"),
        ("demo -o demo.txt", ".png or .pdf or .svg"),
        ("demo --shots 5", "needs at least"),
        ("patterns no.csv", "No such file"),
    ],
)
def test_a_mistake_gets_one_line(run, line, message):
    Path("cut.json").write_text(Path("stored.json").read_text()[:200])
    Path("deep.json").write_text("[" * 100_000)
    gate = cirq.to_json(cirq.Moment(cirq.CZ(*cirq.LineQubit.range(2))))
    Path("null.json").write_text(gate.replace('"global_shift": 0.0', '"global_shift": null'))
    Path("list.json").write_text("[]")
    with open("huge.json", "wb") as file:
        file.truncate(300 << 20 if "huge" in line else 0)
    printed = run(line, 1)
    assert printed.err.splitlines()[-1].startswith("cirq-sparse-noise: error: ")
    assert message in printed.err.splitlines()[-1]
    assert not printed.out
    assert not Path("new").exists()


@pytest.mark.parametrize("option", ["--shots 1.5", "--shots nan", "--readout-error 2", "--seed x"])
def test_a_bad_option_gets_an_example(run, option):
    assert "like" in run(f"simulate model.csv -o new {option}", 2).err


def test_every_command_has_help(run):
    listing = run("", 2).err
    for command in (
        "demo",
        "simulate",
        "decode",
        "report",
        "compare",
        "export",
        "patterns",
        "figure1",
    ):
        assert f"    {command} " in listing
        assert "--json" in run(f"{command} --help").out


def test_the_module_runs_and_bears_a_closed_pipe(run):
    command = [sys.executable, "-m", "cirq_sparse_noise", "decode", "run", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141
