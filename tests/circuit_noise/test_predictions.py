import itertools

import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn

QUBITS = A, B, C, D = cirq.LineQubit.range(4)
LAYERS = [cirq.Moment(cirq.CZ(A, B), cirq.ISWAP(C, D)), cirq.Moment(cirq.CNOT(B, C))]
CIRCUIT = cirq.Circuit(LAYERS)
QUICK = {"lengths": [2, 16], "sequences": 4, "seed": 0}

# Each orbit's rate lies on one member, so an even split would be far off.
ERRORS = {
    (0, 1): {"XIII": 0.006, "ZYII": 0.004, "IIXI": 0.005, "XYZX": 0.002},
    (1, 2): {"IXXI": 0.005, "IIZI": 0.004, "ZIIZ": 0.002},
    "single": {"IIIY": 0.001},
    "start": {"XIII": 0.01, "IIXI": 0.02},
}
CROSSTALK = {"end": {"XXIX": 0.01}}


@pytest.fixture(scope="module")
def learned(stim_chip):
    chip = stim_chip(4, ERRORS, CROSSTALK, misread=(0.005, 0.04))
    return csn.learn_circuit_noise(chip, CIRCUIT, shots=10**6, **QUICK), chip


def test_unseen_circuits_are_predicted_within_their_error_bars(learned, prediction_misses):
    noise, chip = learned
    relative, z = prediction_misses(noise, chip, LAYERS)
    assert np.sqrt(np.mean(relative**2)) < 0.003
    assert 0.3 < np.sqrt(np.mean(z**2)) < 1.6
    assert 0.99 * 10**6 < chip.shots == noise.shots <= 10**6
    assert noise.self_check.passed and noise.self_check.circuits == 24 and not noise.warnings


def test_each_layer_has_its_own_estimate(learned):
    noise, _ = learned
    assert noise.layers == tuple(LAYERS) and noise.qubits == tuple(QUBITS)
    assert noise[0] is noise[LAYERS[0]] is noise[[cirq.ISWAP(D, C), cirq.CZ(B, A)]]
    rate, stderr = noise[0].rate_of("XYZX")
    assert abs(rate - 0.002) < 4 * stderr < 0.0004
    with pytest.raises(KeyError, match="was not learned"):
        noise[cirq.CZ(A, D)]


def test_the_budgets_add_up_to_the_true_rates(learned):
    noise, _ = learned
    layers, qubits = noise.layer_table(), noise.qubit_table()
    ends = 0.03 + 0.01 + 0.001 - 4 * np.log(1 - 0.045) / 2
    assert (abs(layers.rate - [0.018, 0.012, ends]) < 4 * layers.stderr).all()
    assert layers.stderr.max() < 0.001 and layers.share.sum() == pytest.approx(1)
    assert qubits.rate.sum() == pytest.approx(layers.rate.sum())
    assert qubits.layer_1[A] == pytest.approx(0.001, abs=2e-4)


def test_what_is_called_measured_is_right_and_the_rest_is_marked(learned):
    table = learned[0].to_dataframe().set_index(["layer", "pauli"])
    assert (table.rate > 0).all()
    for layer, errors in enumerate([ERRORS[0, 1], ERRORS[1, 2]]):
        own = table.loc[layer].query("measured")
        true = [(errors | ERRORS["single"] if layer else errors).get(p, 0) for p in own.index]
        assert set(own.index) >= [{"XYZX"}, {"ZIIZ", "IIIY"}][layer]
        assert (abs(own.rate - true) < 4.5 * own.stderr).all()
    assert table.measured[0, "XYZX"] and not table.measured[0, "XIII"]
    assert not table.loc["readout"].measured.any()
    assert table.orbit_rate[0, "XIII"] == pytest.approx(0.006, abs=3e-4)


def test_sums_signs_and_undetermined_observables(learned):
    noise, _ = learned
    bell = cirq.Circuit(cirq.H(B), cirq.CNOT(B, C))
    xx, yy = (noise.predict(bell, pauli(B) * pauli(C))[0] for pauli in (cirq.X, cirq.Y))
    assert 0.8 < xx < 0.95 and -0.95 < yy < -0.8
    total = 2 * cirq.X(B) * cirq.X(C) - cirq.Y(B) * cirq.Y(C) + cirq.Z(B) + 0.5
    assert noise.predict(bell, total)[0] == pytest.approx(2 * xx - yy + 0.5)
    assert noise.predict(bell + cirq.measure(B, C), cirq.Z(B)) == (0, 0)


@pytest.mark.parametrize(
    ("circuit", "observable", "message"),
    [
        (cirq.Circuit(cirq.CZ(A, B)), cirq.Z(A), "layer CZ.* was not learned"),
        (cirq.Circuit(cirq.T(A), LAYERS), cirq.Z(A), "non-Clifford gate"),
        (cirq.Circuit(cirq.X(cirq.q(9))), cirq.Z(A), r"q\(9\)"),
        (CIRCUIT, cirq.Z(cirq.q(9)), r"q\(9\), whose noise was not learned"),
        (CIRCUIT, 1j * cirq.Z(A), "needs real numbers"),
        (CIRCUIT, "ZIII", "is a cirq.PauliString"),
        (
            cirq.Circuit(cirq.measure(A), cirq.H(A), LAYERS[1]),
            cirq.X(A),
            r"measure q\(0\) was not learned",
        ),
    ],
)
def test_what_cannot_be_predicted_is_refused(learned, circuit, observable, message):
    with pytest.raises((ValueError, TypeError), match=message):
        learned[0].predict(circuit, observable)


def test_errors_too_faint_to_list_count_in_predictions(stim_chip):
    n = 8
    pairs = itertools.product(range(n - 1), "XYZ", "XYZ")
    faint = {("I" * i + a + b).ljust(n, "I"): 1e-5 for i, a, b in pairs}
    singles = {("I" * i + a).ljust(n, "I"): 1e-3 for i in range(n) for a in "XYZ"}
    chip, layer = stim_chip(n, {(0, 1): faint | singles}), cirq.Moment(cirq.CZ(A, B))
    circuit = cirq.Circuit(cirq.Moment(cirq.I.on_each(chip.qubits)), layer)
    noise = csn.learn_circuit_noise(chip, circuit, shots=400_000, **QUICK)
    query = "weight == 2 and pauli.str.startswith('II')"
    listed, fitted = (found.to_dataframe().query(query).rate.sum() for found in (noise[0], noise))
    assert listed < fitted == pytest.approx(5 * 9e-5, rel=0.5)
    # Taken for errors on single qubits, they would cost this parity 2% more than they do.
    deep = cirq.Circuit(cirq.Moment(cirq.I.on_each(chip.qubits)), layer) * 20
    deep.append(cirq.Moment(cirq.I.on_each(chip.qubits)))
    value, stderr = noise.predict(deep, cirq.PauliString(dict.fromkeys(chip.qubits, "Z")))
    true = chip.parity(deep + cirq.Moment(cirq.measure(*chip.qubits)), list(range(n)))
    assert abs(value - true) < 3.5 * stderr < 0.03 * true


def test_noise_that_depends_on_the_layer_before_fails_the_self_check(stim_chip):
    class Remembering(stim_chip):
        def program(self, circuit, misread):
            mixed = all(layer in circuit.moments for layer in LAYERS)
            self.after = ERRORS | ({"single": {"IXII": 0.01, "IIZI": 0.01}} if mixed else {})
            return super().program(circuit, misread)

    with pytest.warns(UserWarning, match="self-check failed"):
        noise = csn.learn_circuit_noise(Remembering(4, {}), CIRCUIT, shots=10**6, **QUICK)
    assert not noise.self_check.passed and "Self-check failed" in str(noise)


def test_a_dead_qubit_leaves_wide_error_bars_and_a_warning(stim_chip, prediction_misses):
    chip = stim_chip(4, ERRORS, misread=[[0.01, 0.02]] * 3 + [[0.0, 1.0]])
    with pytest.warns(UserWarning, match=r"no signal from q\(3\)"):
        noise = csn.learn_circuit_noise(chip, CIRCUIT, shots=10**5, **QUICK)
    with np.errstate(divide="ignore"):
        _, z = prediction_misses(noise, chip, LAYERS)
    assert np.abs(z).max() < 3
