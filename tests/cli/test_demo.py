import json
import re

import pytest

from cirq_sparse_noise.cli.main import main


@pytest.fixture(autouse=True)
def in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_demo_prints_learned_against_true_rates(tmp_path, capsys):
    assert main(["demo"]) == 0
    hidden = capsys.readouterr().out.partition("Hidden")[2].partition("Largest")[0]
    rows = re.findall(r"^ +(\S+e\S+) +(\S+) +(\S+) +(\d+)  [IXYZ].*$", hidden, re.M)
    assert [int(row[3]) for row in rows] == [4, 7, 10]
    for true, learned, stderr, _ in rows:
        assert abs(float(learned) - float(true)) < 4 * float(stderr)
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_chip_demo_finds_its_hidden_errors(tmp_path, capsys):
    assert main(["demo", "--chip", "--shots", "2e5", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert len(result["qubits"]) == 105
    hidden = [row for row in result["errors"] if row["hidden"]]
    assert [row["weight"] for row in hidden] == [3, 8, 30, 80]
    for row in hidden:
        assert abs(row["rate"] - row["true"]) < 4 * row["stderr"]
    assert (tmp_path / "demo-chip.png").exists()
