import functools
import shutil
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cirq
import cirq_google
import numpy as np
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuit_noise.layer_model import LayerModel
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.mitigation.mitigate import mitigate
from cirq_sparse_noise.pauli.packed import from_labels

QUBITS = a, b, c = cirq.LineQubit.range(3)
LEFT, RIGHT = cirq.Moment(cirq.CZ(a, b)), cirq.Moment(cirq.CNOT(c, b))
ERRORS = {
    Layer.of(LEFT): {"XII": 0.02, "ZZI": 0.015, "YXZ": 0.02},
    Layer.of(RIGHT): {"IYI": 0.02, "IXX": 0.015, "ZII": 0.01},
    "preparation": {"XII": 0.01, "IIX": 0.02},
    "readout": {"IXI": 0.03, "XIX": 0.02},
}
OBSERVABLES = [cirq.Z(a), cirq.Z(b) * cirq.Z(c), 0.5 * cirq.Y(a) - cirq.Z(b) + 2, -cirq.X(c)]


def noise_of(errors=ERRORS, deviations=None):
    rates = np.array([rate for part in errors.values() for rate in part.values()])
    codes = from_labels([label for part in errors.values() for label in part], 3)
    edges = np.cumsum([0, *map(len, errors.values())])
    deviations = np.zeros((1, len(rates))) if deviations is None else deviations
    model = LayerModel(
        qubits=tuple(QUBITS),
        layers=tuple(errors)[:-2],
        codes=codes,
        edges=edges,
        rates=rates,
        deviations=deviations,
    )
    return types.SimpleNamespace(_model=model, warnings=())


@functools.cache
def kraus(operation):
    """The operation's Kraus operators, on all three qubits."""
    axes, eye = [q.x for q in operation.qubits], np.eye(8, dtype=complex).reshape((2,) * 6)
    parts = (k.astype(complex).reshape((2,) * 2 * len(axes)) for k in cirq.kraus(operation))
    return [cirq.targeted_left_multiply(k, eye, axes).reshape(8, 8) for k in parts]


class Device(cirq.Sampler):
    """Dense matrices, with the errors after each layer."""

    def __init__(self, errors=ERRORS, seed=0, fails_after=None):
        self.errors, self.rng = errors, np.random.default_rng(seed)
        self.circuits, self.shots, self.fails_after = 0, 0, fails_after
        labels = {label for part in errors.values() for label in part}
        self.paulis = {label: cirq.unitary(cirq.DensePauliString(label)) for label in labels}

    def struck(self, state, stage):
        for label, rate in self.errors[stage].items():
            p, pauli = -np.expm1(-2 * rate) / 2, self.paulis[label]
            state = (1 - p) * state + p * pauli @ state @ pauli
        return state

    def state(self, moments):
        state = self.struck(np.diag(np.eye(8, dtype=complex)[0]), "preparation")
        for moment in moments:
            for operation in moment:
                state = sum(k @ state @ k.conj().T for k in kraus(operation))
            if any(len(op.qubits) > 1 or not cirq.has_unitary(op.gate) for op in moment):
                state = self.struck(state, Layer.of(moment))
        return state

    def run_sweep(self, program, params, repetitions=1):
        if self.circuits == self.fails_after:
            raise RuntimeError("The line dropped.")
        self.circuits, self.shots = self.circuits + 1, self.shots + repetitions
        measures = cirq.is_measurement(program[-1])
        chances = self.struck(self.state(program[: len(program) - measures]), "readout").diagonal()
        outcomes = self.rng.choice(8, repetitions, p=abs(chances) / abs(chances).sum())
        key = cirq.measurement_key_name(program[-1]) if measures else "m"
        return [cirq.ResultDict(measurements={key: outcomes[:, None] >> [2, 1, 0] & 1})]


def kicked(seed=0, layers=(LEFT, RIGHT, LEFT, RIGHT)):
    rng = np.random.default_rng(seed)

    def kicks():
        return cirq.Moment(
            cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=0.3).on(qubit)
            for qubit, (x, z) in zip(
                QUBITS, rng.uniform([0.05, -1], [0.15, 1], (3, 2)), strict=True
            )
        )

    return cirq.Circuit(kicks(), ([layer, kicks()] for layer in layers))


def ideal(circuit, observables=OBSERVABLES):
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    return np.real(simulator.simulate_expectation_values(circuit, observables, qubit_order=QUBITS))


def test_values_are_error_free_and_error_bars_are_honest():
    scores, biases = [], []
    for seed in range(8):
        circuit, device = kicked(seed % 2), Device(seed=seed)
        table = mitigate(
            device, circuit, OBSERVABLES, noise_of(), shots=30_000, circuits=400, seed=seed
        )
        assert device.shots <= 30_000 and device.circuits <= 400
        scores.append((table.value - ideal(circuit)) / table.stderr)
        biases.append((table.raw - ideal(circuit)) / table.stderr)
    assert np.abs(np.mean(scores, axis=0)).max() < 3.5 / np.sqrt(8)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3
    assert np.sqrt(np.mean(np.square(biases))) > 3


def test_raw_values_are_those_of_the_noisy_circuit():
    circuit = kicked()
    table = mitigate(
        Device(), circuit, {"za": cirq.Z(a)}, noise_of(), shots=10**5, circuits=200, seed=0
    )
    chances = Device().struck(Device().state(circuit), "readout").diagonal().real
    assert (
        abs(table.raw["za"] - chances @ np.repeat([1, -1], 4)) < 4 * table.raw_stderr["za"] < 0.04
    )


def test_only_errors_that_can_reach_an_observable_cost_anything():
    circuit = cirq.Circuit(cirq.X(a) ** 0.3, LEFT, cirq.X(a) ** 0.3)
    table = mitigate(None, circuit, [cirq.Z(c), cirq.Z(a)], noise_of(), shots=1000, dry_run=True)
    reaching = [0.02 + 0.02, 0.01 + 0.02 + 0.015 + 0.02 + 0.02]
    assert table.overhead.tolist() == pytest.approx(np.exp(4 * np.array(reaching)))


def test_a_reset_and_a_measurement_inside_the_circuit():
    reset, measure = cirq.Moment(cirq.reset(b)), cirq.Moment(cirq.measure(a, key="m"))
    errors = {Layer.of(reset): {"XXI": 0.04}, Layer.of(measure): {"XIY": 0.03}, **ERRORS}
    circuit, observables = kicked(3, (LEFT, reset, measure, RIGHT)), OBSERVABLES[:2]
    table = mitigate(
        Device(errors), circuit, observables, noise_of(errors), shots=10**5, circuits=900, seed=0
    )
    expected = ideal(cirq.dephase_measurements(circuit), observables)
    assert (abs(table.value - expected) < 4 * table.stderr).all()
    assert (abs(table.raw - expected) > 6 * table.stderr).all()


@pytest.mark.parametrize("clifford", [True, False])
def test_the_models_uncertainty_is_that_of_a_dense_calculation(clifford):
    circuit = cirq.Circuit(LEFT, RIGHT, LEFT) if clifford else kicked()
    deviations = 1e-3 * np.random.default_rng(0).standard_normal((40, 10))
    noise = noise_of(deviations=deviations)
    table = mitigate(Device(), circuit, cirq.Z(a), noise, shots=10**5, circuits=300, seed=0)
    values = []
    for draw in map(iter, deviations):
        left = Device({stage: {p: next(draw) for p in part} for stage, part in ERRORS.items()})
        values.append(
            left.struck(left.state(circuit), "readout").diagonal().real @ np.repeat([1, -1], 4)
        )
    expected = np.sqrt(np.mean((values - ideal(circuit, [cirq.Z(a)])) ** 2))
    # With many paths it is meant to err on the safe side.
    assert 0.95 < table.model_stderr.iloc[0] / expected < (1.05 if clifford else 2)
    assert table.stderr.iloc[0] > table.model_stderr.iloc[0]


def test_a_run_that_fails_resumes_and_takes_no_shot_twice(tmp_path, capsys):
    call = functools.partial(
        mitigate, circuit=kicked(), observables=OBSERVABLES, noise=noise_of(), shots=2000
    )
    with pytest.raises(RuntimeError) as caught:
        call(Device(fails_after=50))
    assert "Sampling overhead up to" in capsys.readouterr().err
    caught.value.dataset.save(tmp_path)
    second, third = Device(), Device(fails_after=0)
    table = call(second, save_to=tmp_path)
    assert second.circuits + 50 == caught.value.dataset._plan.circuits
    assert call(third, save_to=tmp_path).equals(table)
    with pytest.raises(ValueError, match="other circuits"):
        call(third, circuit=kicked(1), save_to=tmp_path)


def stored_call(sampler, folder):
    return mitigate(
        sampler, kicked(), cirq.Z(b), noise_of(), shots=6400, circuits=100, save_to=folder
    )


def test_a_folder_of_version_1_gives_its_table_again(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "samples" / "mitigation_v1", tmp_path / "run")
    table = stored_call(Device(fails_after=0), tmp_path / "run")
    assert (table.raw.item(), table.value.item()) == pytest.approx((0.491667, 0.636348), abs=1e-6)


def test_shots_that_all_agree_still_have_an_error_bar():
    errors = dict.fromkeys(ERRORS, {})
    table = mitigate(Device(errors), cirq.Circuit(LEFT), cirq.Z(a), noise_of(), shots=100, seed=0)
    assert table.raw.item() == 1 and table.raw_stderr.item() == pytest.approx(0.02, rel=0.2)


def test_the_seed_fixes_the_table_with_or_without_an_executor():
    sampler = csn.PauliNoiseSampler(csn.PauliLindbladModel({"XII": 0.02}, QUBITS), seed=0)
    call = functools.partial(
        mitigate, sampler, cirq.Circuit(LEFT), cirq.Z(a), noise_of(), shots=400
    )
    with ThreadPoolExecutor(1) as executor:
        assert call(seed=1).equals(call(seed=1, executor=executor))


@pytest.mark.parametrize("gates", ["aqt", "ionq_native"])
def test_other_spellings(gates):
    circuit = kicked(layers=())
    table = mitigate(
        Device(), circuit, OBSERVABLES, noise_of(), shots=20_000, seed=0, gates=gates, circuits=200
    )
    assert (abs(table.value - ideal(circuit)) < 4 * table.stderr).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"circuit": kicked(layers=[LEFT, RIGHT] * 40)}, "hopeless: its sampling overhead is"),
        ({"circuit": cirq.Circuit(cirq.CZ(a, c))}, "not learned"),
        ({"observables": [cirq.Z(cirq.LineQubit(5))]}, "not learned"),
        ({"observables": [1j * cirq.Z(a)]}, "real numbers"),
        ({"observables": []}, "nothing to measure"),
        ({"observables": ["ZZI"]}, "cirq.PauliString"),
        ({"shots": 20}, "too few"),
        ({"circuits": 100, "max_repetitions": 5}, "Use 2000 or more"),
        ({"gates": "aqt"}, "AQT refuses"),
        ({"noise": ERRORS}, "learn_circuit_noise"),
    ],
)
def test_refusals_come_before_any_shot(changes, message):
    arguments = {
        "circuit": kicked(),
        "observables": OBSERVABLES,
        "noise": noise_of(),
        "shots": 10**4,
    }
    with pytest.raises((ValueError, TypeError), match=message):
        mitigate(Device(fails_after=0), **arguments | changes)


def test_a_service_whose_counts_miss_the_repetitions_serves():
    class Rounding(Device):
        def run_sweep(self, program, params, repetitions=1):
            return super().run_sweep(program, params, repetitions + self.circuits % 3 - 1)

    circuit = kicked(layers=[LEFT])
    options = {"shots": 20_000, "circuits": 200, "seed": 0}
    table = mitigate(Rounding(), circuit, OBSERVABLES, noise_of(), **options)
    assert (abs(table.value - ideal(circuit)) < 4 * table.stderr).all()


def test_a_damaged_batch_is_taken_again(tmp_path):
    folder = shutil.copytree(
        Path(__file__).parents[1] / "samples" / "mitigation_v1", tmp_path / "a"
    )
    (folder / "batch-000002.npz").write_bytes(b"PK")
    with pytest.warns(UserWarning, match="batch-000002.npz is truncated"):
        table = stored_call(device := Device(), folder)
    assert device.circuits == 32 and stored_call(Device(fails_after=0), folder).equals(table)
    assert abs(table.value.item() - ideal(kicked(), [cirq.Z(b)])) < 4 * table.stderr.item()


def test_a_key_may_be_repeated_in_mid_circuit():
    measuring = cirq.Moment(cirq.measure(b, key="x"))
    sampler = csn.PauliNoiseSampler(
        csn.PauliLindbladModel({"XII": 0.05}, QUBITS), after=measuring, seed=0
    )
    flip = cirq.Moment(cirq.X(b))
    circuit = cirq.Circuit(measuring, flip, measuring, flip, measuring, cirq.Moment(cirq.reset(b)))
    errors = {Layer.of(layer): {"XII": 0.05} for layer in (measuring, circuit[-2:])}
    errors |= {"preparation": {}, "readout": {}}
    row = mitigate(sampler, circuit, cirq.Z(a), noise_of(errors), shots=4000, seed=0).iloc[0]
    assert abs(row.raw - np.exp(-0.3)) < 4 * row.raw_stderr and abs(row.value - 1) < 4 * row.stderr


def test_a_folder_refuses_every_other_circuit(tmp_path):
    measure, reset, tag = cirq.measure(b, key="k"), cirq.reset(b), cirq_google.CalibrationTag("x")
    middles = [[measure], [reset], [measure, reset], [measure.with_tags(tag)]]
    middles += [
        [cirq.Moment(measure, tags=(tag,))],
        [cirq.measure(a), reset],
        [measure, cirq.reset(a)],
    ]
    errors = {Layer.of(layer): {} for layer in (LEFT, *middles)}
    noise = noise_of(errors | {"preparation": {}, "readout": {}})
    sampler = csn.PauliNoiseSampler(csn.PauliLindbladModel({}, QUBITS), seed=0)
    call = functools.partial(
        mitigate, sampler, observables=cirq.Z(b), noise=noise, shots=64, seed=0
    )
    circuits = [cirq.Circuit(cirq.X.on_each(a, b), middle, LEFT) for middle in middles]
    for index, circuit in enumerate(circuits):
        call(circuit=circuit, save_to=tmp_path / str(index))
        for other in circuits[:index]:
            with pytest.raises(ValueError, match="other circuits"):
                call(circuit=other, save_to=tmp_path / str(index))
    with pytest.raises(ValueError, match="shots of mitigate"):
        csn.Dataset.load(tmp_path / "0")
    with pytest.raises(ValueError, match="shots of mitigate"):
        csn.collect(sampler, QUBITS, shots=10**4, save_to=tmp_path / "0")


def test_observables_may_have_any_name_and_be_constant():
    circuit, no_shots = cirq.Circuit(LEFT), Device(fails_after=0)
    constants = {(0, 1): 0 * cirq.Z(a), (1, 2): cirq.PauliSum.wrap(2.5), (2,): cirq.PauliSum()}
    table = mitigate(no_shots, circuit, constants, noise_of(), shots=100)
    assert table.value.to_dict() == {(0, 1): 0, (1, 2): 2.5, (2,): 0} and not table.stderr.any()
    mixed = mitigate(
        Device(), circuit, constants | {"z": cirq.Z(a)}, noise_of(), shots=3200, seed=0
    )
    assert mixed.iloc[:3].equals(table) and abs(mixed.value["z"] - 1) < 4 * mixed.stderr["z"]


def test_an_observable_off_the_axis_of_the_final_measurement():
    circuit = cirq.Circuit(cirq.H(a), LEFT)
    call = functools.partial(mitigate, Device(), noise=noise_of(), shots=3200, seed=0)
    with pytest.warns(UserWarning, match="state before this measurement"):
        row = call(circuit + cirq.measure(a), cirq.X(a)).iloc[0]
    assert abs(row.value - 1) < 4 * row.stderr
    with pytest.raises(ValueError, match="untwirled, and without its final measurement"):
        call(circuit + cirq.measure(a, invert_mask=(True,)), cirq.X(a))
