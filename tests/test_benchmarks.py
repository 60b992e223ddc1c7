import importlib
import subprocess

import pytest

from benchmarks.__main__ import ROOT, STUDIES, main
from benchmarks.constants import CONSTANTS


def test_every_script_is_a_study():
    scripts = {
        path.stem
        for path in (ROOT / "benchmarks").glob("[!_]*.py")
        if 'if __name__ == "__main__"' in path.read_text(encoding="utf-8")
    }
    assert scripts == set(STUDIES)


def test_a_failed_study_is_named_and_the_rest_still_run(tmp_path, monkeypatch, capsys):
    commands = []

    def run(command, **options):
        commands.append(command[2:])
        return subprocess.CompletedProcess(command, int("benchmarks.peer" in command), b"")

    monkeypatch.setattr(subprocess, "run", run)
    counts = tmp_path.resolve() / "counts.csv"
    counts.touch()
    assert main(["peer", "paper", "--jobs", "1", "--counts", str(counts)]) == 1
    assert commands == [["benchmarks.peer"], ["benchmarks.paper", str(counts)]]
    assert "failed: peer." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"), [("pear", "Choose from"), ("--counts absent.csv", "is not a file")]
)
def test_mistakes_are_refused_before_any_study(line, message, capsys):
    with pytest.raises(SystemExit):
        main(line.split())
    assert message in capsys.readouterr().err


def test_the_constants_that_a_study_varies_exist():
    for name, constants in CONSTANTS.items():
        module = importlib.import_module(f"cirq_sparse_noise.analysis.{name}")
        assert set(constants.split()) <= set(vars(module)), name
