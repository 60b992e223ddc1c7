import base64
import collections
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cirq
import cirq_google
import numpy as np
import pytest
import stim
import sympy

import cirq_sparse_noise as csn
from cirq_sparse_noise.cli.main import main

SAMPLES = Path(__file__).parents[1] / "samples"
QUBITS = A, B, C = cirq.LineQubit.range(3)
CIRCUIT = cirq.Circuit(cirq.X(A) ** sympy.Symbol("t"), cirq.CZ(A, B), cirq.CZ(B, C))
SMALL = {"shots": 20_000, "lengths": [2, 8], "sequences": 2, "seed": 0}
MODEL = csn.PauliLindbladModel({"XII": 0.01, "IZY": 0.005}, QUBITS)


def sampler():
    return csn.PauliNoiseSampler(MODEL, after=cirq.CZ, readout_error=0.01, seed=0)


@pytest.fixture(scope="module")
def dataset():
    return csn.collect(sampler(), CIRCUIT, **SMALL)


def keys(dataset):
    return [(record.key, record.seed) for record in dataset._records]


def test_every_layer_and_kind_of_trial_is_spread_over_the_whole_run(dataset):
    times, trials = collections.defaultdict(list), dataset._setup.trials
    for r in dataset._records:
        name = trials[r.experiment].kind if r.part == 2 else r.part
        times[name].append(r.time / len(dataset._records))
    assert set(times) == {0, 1, "empty", "single", "repeated", "linking", "check"}
    assert all(abs(np.mean(own) - 0.5) < 0.1 for own in times.values())
    assert all(min(times[name]) < 0.1 < 0.9 < max(times[name]) for name in (0, 1, "single"))


def test_a_run_with_a_pilot_resumes_and_extends(stim_chip, tmp_path):
    chip = stim_chip(3, {(0, 1): {"XII": 0.04}, (1, 2): {"IIZ": 0.01}})
    options = {"shots": 20_000, "sequences": 2, "save_to": tmp_path}
    for chip.stop_at in (30, 150):
        with pytest.raises(ConnectionError) as caught:
            csn.learn_circuit_noise(chip, CIRCUIT, **options)
        assert caught.value.dataset.shots == chip.shots
    assert "unfinished" in repr(csn.Dataset.load(tmp_path))
    first = csn.collect(chip, CIRCUIT, **options)
    assert 19_000 < first.shots == chip.shots <= 20_000 and "unfinished" not in repr(first)
    longest = [max(r.length for r in first._records if r.part == i and not r.pilot) for i in (0, 1)]
    assert longest[0] < longest[1]
    noise = csn.learn_circuit_noise(chip, CIRCUIT, **options | {"shots": 40_000})
    assert 39_000 < noise.shots == chip.shots <= 40_000
    assert len(set(keys(csn.Dataset.load(tmp_path)))) == len(chip.circuits)
    assert noise.layer_table().rate[0] == pytest.approx(0.04, abs=0.004)
    with pytest.raises(ValueError, match="the circuits differ"):
        csn.collect(chip, CIRCUIT[:-1] + cirq.Circuit(cirq.X(C)), **options)


def test_a_refused_length_is_given_up_in_every_layer_and_trial(stim_chip, tmp_path):
    class Short(stim_chip):
        def run_sweep(self, program, *args):
            if len(program) > 30:
                raise RuntimeError("Too long.")
            return super().run_sweep(program, *args)

    chip, options = Short(3, {}), SMALL | {"save_to": tmp_path}
    with pytest.raises(RuntimeError):
        csn.collect(chip, CIRCUIT, **options | {"lengths": [2, 4, 40]})
    dataset = csn.collect(chip, CIRCUIT, **options | {"lengths": [2, 4, 8]})
    assert dataset.lengths == (2, 4, 8) and 19_000 < dataset.shots <= 20_000


def test_executors_schedules_and_previews_agree_with_collect(dataset, tmp_path):
    with ThreadPoolExecutor(2) as executor:
        assert csn.collect(sampler(), CIRCUIT, executor=executor, **SMALL) == dataset
    schedule = csn.Schedule(CIRCUIT, **SMALL)
    schedule.save(tmp_path, circuits=False)
    loaded, device = csn.Schedule.load(tmp_path), sampler()
    assert loaded == schedule and "layer" in schedule.to_dataframe()
    assert (
        pickle.loads(pickle.dumps(loaded._programs)).circuit(loaded._planned[9])
        == schedule.circuits[9]
    )
    taken = loaded.to_dataset([device.run(c, repetitions=5) for c in schedule.circuits])
    assert keys(taken) == keys(dataset)
    preview = csn.preview_run(CIRCUIT, **SMALL)
    assert (preview.shots, preview.circuits) == (dataset.shots, len(schedule))


def test_sweeps_give_the_same_circuits_and_runs_merge(dataset, stim_chip):
    plain, swept = stim_chip(3, {}), stim_chip(3, {})
    one = cirq.Circuit(cirq.CZ(A, B), cirq.X(C))
    for chip in (plain, swept):
        csn.collect(chip, one, sweep=chip is swept, **SMALL | {"lengths": [2, 4]})
    assert {c.freeze() for c in plain.circuits} == {c.freeze() for c in swept.circuits}
    merged = dataset.merge(csn.collect(sampler(), CIRCUIT, **SMALL | {"seed": 1}))
    errors = [csn.decode(run).layer_table().stderr.sum() for run in (merged, dataset)]
    assert errors[0] < 0.85 * errors[1]


def test_a_run_that_stopped_early_decodes_with_wider_error_bars(dataset):
    def first(share):
        return csn.Dataset(dataset._setup, dataset._records[: int(share * len(keys(dataset)))])

    case = cirq.Circuit(cirq.H(A), cirq.CZ(A, B)), cirq.X(A)
    with pytest.warns(UserWarning):
        value, stderr = csn.decode(first(0.7)).predict(*case)
    assert abs(value - 0.98) < 3 * stderr and stderr > csn.decode(dataset).predict(*case)[1]
    with pytest.raises(ValueError, match="too unfinished"):
        csn.decode(first(0.02))


def test_caps_on_repetitions_and_circuits_are_kept():
    caps = {"shots": 40_000, "max_repetitions": 100, "max_circuits": 900, "lengths": [2, 8]}
    schedule = csn.Schedule(CIRCUIT, **caps)
    assert len(schedule) <= 900 and max(schedule.repetitions) <= 100
    assert 35_000 < sum(schedule.repetitions) <= 40_000


@pytest.mark.parametrize("gates", ["aqt", "ionq_native"])
def test_other_spellings_give_their_noiseless_outcomes(gates):
    if gates == "aqt":
        layer = cirq.XX(A, B) ** 0.5
    else:
        layer = pytest.importorskip("cirq_ionq").MSGate(phi0=0, phi1=0)(A, B)
    schedule = csn.Schedule(cirq.Circuit(layer), gates=gates, **SMALL | {"lengths": [2, 4]})
    trials = schedule._setup.trials
    for planned, circuit in list(zip(schedule._planned, schedule.circuits, strict=True))[::7]:
        state = cirq.final_state_vector(circuit, ignore_terminal_measurements=True)
        flips = np.array(np.unravel_index(np.abs(state).argmax(), (2, 2))) ^ planned.outcome
        detectors = trials[planned.experiment].detectors if planned.part else [[0], [1]]
        assert not any(flips[list(detector)].sum() % 2 for detector in detectors)


def test_circuits_suit_a_google_device():
    device = cirq_google.engine.create_device_from_processor_id("willow_pink")
    layers = csn.cz_layers(device, cirq.GridQubit.rect(2, 2, 5, 5))
    for circuit in csn.Schedule(cirq.Circuit(layers), device=device, **SMALL).circuits[::9]:
        device.validate_circuit(circuit)


LINE = cirq.LineQubit.range(30)
MANY = cirq.Circuit(m for q in LINE[1:] for m in (cirq.CZ(LINE[0], q), cirq.H(LINE[0])))


@pytest.mark.parametrize(
    ("circuit", "options", "message"),
    [
        (MANY, {"shots": 10**5}, "29 distinct layers: it needs at least 145000 shots"),
        (cirq.Circuit(cirq.CZ(A, B) ** 0.5), {}, r"non-Clifford gate, CZ\*\*0.5"),
        (cirq.Circuit(cirq.H(A), cirq.measure(A)), {}, "has no layer"),
        (
            cirq.Circuit(cirq.measure(A, key="k"), cirq.X(B).with_classical_controls("k")),
            {},
            "control",
        ),
        (cirq.Circuit(cirq.wait(*cirq.LineQubit.range(501), nanos=1)), {}, "limit .* is 500"),
        (CIRCUIT, {"max_circuits": 100}, r"needs? at least \d+ circuits"),
        (CIRCUIT, {"lengths": [1, 3]}, "multiples of 2"),
        (CIRCUIT, {"gates": "aqt"}, r"For layer 0 \(CZ.*AQT refuses"),
        (QUBITS, {}, "must be a cirq.Circuit"),
        (stim.Circuit("CZ 0 1"), {}, "stim_circuit_to_cirq_circuit"),
    ],
)
def test_bad_input_is_refused_before_any_shot(stim_chip, circuit, options, message):
    chip = stim_chip(3, {})
    with pytest.raises((ValueError, TypeError), match=message):
        csn.learn_circuit_noise(chip, circuit, **options)
    assert not chip.circuits


def test_the_result_survives_json_pickle_and_repr(dataset):
    noise = csn.decode(dataset)
    copies = [cirq.read_json(json_text=cirq.to_json(noise)), pickle.loads(pickle.dumps(noise))]
    copies.append(eval(repr(noise), {"cirq": cirq, "cirq_sparse_noise": csn}))
    case = cirq.Circuit(cirq.H(A), cirq.CZ(A, B)), cirq.X(A)
    for copy in copies:
        assert copy == noise and str(copy) == str(noise)
        assert copy.predict(*case) == noise.predict(*case)
    assert "Errors by qubit" in noise._repr_html_()
    with pytest.raises(ValueError, match="fitted together"):
        csn.decode(dataset, qubits=[A, B])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "newer"),
        ({"rates": [-1.0]}, "damaged"),
        ({"edges": [0, 1]}, "damaged"),
        ({"deviations": "AAAA"}, "damaged"),
        ({"order": [7]}, "damaged"),
        ({"estimates": []}, "damaged"),
    ],
)
def test_a_damaged_result_is_refused(change, message):
    stored = cirq.read_json(SAMPLES / "circuit_noise_v1.json")._json_dict_()
    with pytest.raises(ValueError, match=message):
        csn.CircuitNoise(**stored | change)


def test_the_stored_samples_still_open():
    """Both are of a CZ and a measuring layer, with an XI error of 0.02 after each CZ."""
    stored = cirq.read_json(SAMPLES / "circuit_noise_v1.json")
    for noise in (stored, csn.decode(csn.Dataset.load(SAMPLES / "circuit_run_v2"))):
        value, stderr = noise.predict(cirq.Circuit(cirq.CZ(A, B), cirq.CZ(A, B)), cirq.Z(A))
        assert len(noise.layers) == 2 and abs(value - 0.98 * np.exp(-0.08)) < 4 * stderr < 0.07


def test_the_command_line_decodes_and_reports(dataset, tmp_path, capsys):
    run, saved, page = (str(tmp_path / name) for name in ("run", "noise.json", "page.html"))
    dataset.save(run)
    assert main(["decode", run, "-o", saved]) == 0
    assert "Errors by layer" in capsys.readouterr().out
    assert main(["decode", saved, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert len(printed["layers"]) == 2 and printed["errors"]
    assert printed["budget"][0]["rate"] == pytest.approx(0.015, abs=0.004)
    assert main(["report", saved, "-o", page]) == 0
    assert "Errors by layer" in Path(page).read_text(encoding="utf-8")
    assert main(["export", run, "-o", str(tmp_path / "model.csv")]) != 0
    assert "whole circuit" in capsys.readouterr().err


def test_the_command_line_exports_for_sampling_and_for_matching(tmp_path, capsys):
    """An X after the CZ flips the detector alone; a rarer XX flips the observable with it."""
    fields = cirq.read_json(SAMPLES / "circuit_noise_v2.json")._json_dict_()
    fields |= {"paulis": ["XI", "XX", "XI", "XI"], "edges": [0, 2, 3, 4]}
    fields |= {"rates": [0.05, 0.01, 0, 0], "deviations": base64.b64encode(bytes(16)).decode()}
    noise, source, output = (tmp_path / name for name in ("noise.json", "in.stim", "out.stim"))
    cirq.to_json(csn.CircuitNoise(**fields), noise)
    source.write_text("CZ 0 1\nTICK\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    command, undetected = ["export", str(noise), "-o", str(output)], []
    for flags in ([], ["--for-matching"]):
        assert main([*command, "--circuit", str(source), *flags]) == 0
        sampler = stim.Circuit.from_file(output).compile_detector_sampler(seed=0)
        events, flips = sampler.sample(20_000, separate_observables=True)
        undetected.append(flips[~events].mean())
    assert undetected == pytest.approx([0.05 * 0.01, 0.01], rel=0.3, abs=6e-4)
    assert main([*command, "--for-matching"]) != 0
    assert "goes with --circuit" in capsys.readouterr().err
