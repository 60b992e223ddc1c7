import json

import pytest

from cirq_sparse_noise.cli.main import main

# Qubits 0 and 1 flip independently, with probabilities 0.1 and 0.05 in each layer.
COUNTS = "855000,95000,45000,5000\n742100,162900,77900,17100\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text(COUNTS)

    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(("order", "decays"), [("little", [0.8, 0.9]), ("big", [0.9, 0.8])])
def test_patterns_as_json(run, order, decays):
    result = json.loads(run(f"patterns counts.csv --lengths 1,2 --bit-order {order} --json").out)
    assert result["no_flip_probability"] == pytest.approx(0.855)
    assert result["qubit_decays"] == pytest.approx(decays)
    assert result["patterns"][-1]["flipped"] == [0, 1]


def test_patterns_as_a_table(run):
    assert "No-flip probability: 0.85500" in run("patterns counts.csv --lengths 1,2").out


def test_lengths_that_are_not_numbers(run, capsys):
    with pytest.raises(SystemExit):
        run("patterns counts.csv --lengths 1,two")
    assert "like 1,5,10" in capsys.readouterr().err


def test_figure_from_counts(run, tmp_path):
    result = json.loads(run("figure1 counts.csv --lengths 1,2 --trials 1 -o f.svg --json").out)
    assert len(result["runs"]) == 27
    assert "2,000,000 measured shots" in (tmp_path / "f.svg").read_text()


def test_figure_without_counts_says_so(run, tmp_path):
    printed = run("figure1 --width 3 --trials 1")
    assert "No counts were given" in printed.err
    assert printed.out.count("peeling") == 3
    assert (tmp_path / "figure1.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("figure1 -o figure.txt", "End its name in .png"),
        ("figure1 -o absent/figure.png", "does not exist"),
        ("figure1 --lengths 1,2", "Name that file too"),
        ("figure1 counts.csv --lengths 1,2,3", "one length for each row"),
    ],
)
def test_mistakes_are_caught_before_the_long_run(run, line, message):
    assert message in run(line, status=1).err
