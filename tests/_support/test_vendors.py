import pathlib
import subprocess
import sys

import cirq
import cirq_google
import cirq_ionq
import pytest

import cirq_sparse_noise as csn

A, B = cirq.LineQubit.range(2)
SAMPLE = pathlib.Path(__file__).parents[1] / "samples" / "run_v1" / "manifest.json"


def test_a_fresh_process_opens_vendors_gates_and_tags(tmp_path):
    gate = cirq_ionq.MSGate(phi0=0, phi1=0)(A, B).with_tags(cirq_google.CalibrationTag("fresh"))
    sampler = csn.PauliNoiseSampler(csn.SparsePauliChannel({"XI": 0.02}, [A, B]), seed=0)
    options = {"shots": 20_000, "lengths": (2, 8), "sequences": 4, "seed": 0}
    estimate = csn.learn_noise(sampler, [A, B], cycle=gate, save_to=tmp_path / "run", **options)
    cirq.to_json(estimate, tmp_path / "estimate.json")
    program = (
        "import sys; from cirq_sparse_noise.cli.main import main; "
        "sys.exit(any(main(['decode', path]) for path in sys.argv[1:]))"
    )
    paths = [tmp_path / "estimate.json", tmp_path / "run"]
    done = subprocess.run([sys.executable, "-c", program, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(str(estimate).splitlines()[1]) == 2


def test_a_vendor_that_is_not_installed_is_not_called_damage(tmp_path):
    (tmp_path / "manifest.json").write_text(SAMPLE.read_text().replace("CZPowGate", "this.Gate"))
    with pytest.raises(ValueError, match='"this.Gate", which no installed package') as caught:
        csn.Dataset.load(tmp_path)
    assert "damaged" not in str(caught.value)
    assert "this" not in sys.modules
