"""A Stim circuit goes in, and comes out with the noise that was learned."""

import sys
from pathlib import Path

import cirq
import pandas as pd
import pytest
import stim
import stimcirq

import cirq_sparse_noise as csn
from cirq_sparse_noise.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:.*Nothing decays")

FLIP = 0.02


def memory(rounds, **noise):
    return stim.Circuit.generated("repetition_code:memory", distance=2, rounds=rounds, **noise)


@pytest.fixture(scope="module")
def noise():
    """The only error is a wrong result, as in Stim's `before_measure_flip_probability`."""
    circuit = stimcirq.stim_circuit_to_cirq_circuit(memory(2))
    nothing = csn.PauliLindbladModel({}, sorted(circuit.all_qubits()))
    device = csn.PauliNoiseSampler(nothing, readout_error=FLIP, seed=0)
    return csn.learn_circuit_noise(
        device, circuit, shots=100_000, lengths=[2, 8], sequences=4, seed=0
    )


@pytest.fixture
def export(noise, stored_estimate, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cirq.to_json(noise, "noise.json")
    cirq.to_json(stored_estimate, "cycle.json")
    Path("code.stim").write_text(str(memory(5, after_clifford_depolarization=0.3)))

    def export(line, status=0):
        assert main(["export", *line.split()]) == status
        return capsys.readouterr().err

    return export


def test_its_detectors_fire_as_the_devices_would(export):
    export("noise.json --circuit code.stim -o noisy.stim")
    written, true = (
        circuit.compile_detector_sampler(seed=0).sample(50_000, append_observables=True).mean(0)
        for circuit in (
            stim.Circuit.from_file("noisy.stim"),
            memory(5, before_measure_flip_probability=FLIP),
        )
    )
    # Each sample and the learning are good to about 3.5%, so this is four standard errors.
    assert written == pytest.approx(true, rel=0.25)


def test_other_spellings_of_the_circuit_give_the_same(export):
    export("noise.json --circuit code.stim -o noisy.stim")
    Path("windows.stim").write_text(str(memory(5)), encoding="utf-16", newline="\r\n")
    cirq.to_json(stimcirq.stim_circuit_to_cirq_circuit(memory(5)), "code.json")
    for name in "windows.stim", "code.json":
        export(f"noise.json --circuit {name} -o again.stim")
        assert Path("again.stim").read_text() == Path("noisy.stim").read_text()


def test_the_table(export, noise):
    export("noise.json --format table -o errors.csv")
    assert pd.read_csv("errors.csv").rate.tolist() == pytest.approx(noise.to_dataframe().rate)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("noise.json -o out.stim", "--circuit code.stim"),
        ("noise.json --circuit code.stim -o code.stim", "this command's input"),
        ("noise.json --circuit code.stim -o out.csv", "name in .stim"),
        ("noise.json --circuit typo.stim -o out.stim", "typo.stim cannot be read"),
        ("noise.json --circuit other.stim -o out.stim", "not learned"),
        ("cycle.json --circuit code.stim -o out.stim", "noise of one cycle"),
    ],
)
def test_mistakes(export, line, message):
    Path("typo.stim").write_text("CNTO 0 1")
    Path("other.stim").write_text("CZ 0 2\nM 0 1 2")
    assert message in export(line, 1)
    assert not list(Path().glob("out.*"))


def test_stimcirq_is_asked_for(export, monkeypatch):
    monkeypatch.setitem(sys.modules, "stimcirq", None)
    assert "pip install stimcirq" in export("noise.json --circuit code.stim -o out.stim", 1)
