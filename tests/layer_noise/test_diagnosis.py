"""Planted rotations and leakage come back from exact simulations, and nothing else does."""

import dataclasses
import itertools
import warnings
from pathlib import Path

import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn
from benchmarks.tiles import MISREAD, Tile, TiledSampler, leaking, on_each, rotation
from cirq_sparse_noise.analysis.diagnostics.rotations.study import RotationStudy
from cirq_sparse_noise.experiments.setup import OneCycle
from cirq_sparse_noise.layer_noise import route
from cirq_sparse_noise.simulation.examples import chip_noise

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAMPLES = Path(__file__).parents[1] / "samples"
QUBITS = cirq.LineQubit.range(4)
LAYER = cirq.Moment(cirq.CZ(*QUBITS[:2]), cirq.CZ(*QUBITS[2:]))

# Three on the first gate that do not commute, crosstalk between the gates, and a phase.
ANGLES = {"ZIII": 0.11, "XIII": -0.07, "YYII": 0.06, "IZZI": 0.08, "IIIZ": -0.09}
DEPOLARIZING = 0.004


def assert_angles(estimate, planted, within=0.1):
    table = estimate.rotation_table().set_index("pauli")
    assert set(table.index) == set(planted)
    for label, angle in planted.items():
        assert table.angle[label] == pytest.approx(abs(angle), abs=3.5 * table.angle_stderr[label])
        assert table.angle_stderr[label] < within * abs(angle)


def idling(angles, qubits=QUBITS[:2], seed=0):
    background = on_each(cirq.kraus(cirq.amplitude_damp(0.004)), len(qubits))
    return TiledSampler([Tile(qubits, [rotation(angles)], background, idle=True)], seed)


class Channel(cirq.Gate):
    def __init__(self, krauses, shape):
        self.krauses, self.shape = krauses, shape

    def _kraus_(self):
        return self.krauses

    def _qid_shape_(self):
        return self.shape


class OnDensityMatrix(cirq.Sampler):
    """Cirq's simulator, with a channel after each cycle. Qutrits read 2 as 1, and gates skip it."""

    def __init__(self, qubits, cycle, errors, levels=2):
        self.qubits, self.cycle, self.levels = qubits, cycle, levels
        self.qids = cirq.LineQid.range(len(qubits), dimension=levels)
        self.errors = [
            Channel(k, (levels,) * len(on))(*(self.qids[i] for i in on)) for on, k in errors
        ]
        self.simulator = cirq.DensityMatrixSimulator(seed=0, split_untangled_states=False)
        self.tile = Tile(qubits, *[[np.eye(levels ** len(qubits))]] * 2)
        self.rng = np.random.default_rng(0)

    def run_sweep(self, program, params, repetitions=1):
        operations, unitary = [], np.eye(self.levels ** len(self.qubits))
        for moment in program[:-1]:
            for operation in moment:
                unitary = self.tile.unitary(operation) @ unitary
            if moment is self.cycle or moment is program[-2]:
                gate = cirq.MatrixGate(
                    unitary, qid_shape=cirq.qid_shape(self.qids), unitary_check=False
                )
                operations += [gate(*self.qids), *self.errors * (moment is self.cycle)]
                unitary = np.eye(len(unitary))
        circuit = cirq.Circuit.from_moments(*operations, cirq.measure(*self.qids, key="m"))
        bits = self.simulator.run(circuit, repetitions=repetitions).measurements["m"] > 0
        bits ^= self.rng.random(bits.shape) < np.take(MISREAD, bits)
        return [cirq.ResultDict(params=cirq.ParamResolver(), measurements={"m": bits})]


@pytest.fixture(scope="module")
def rotated():
    mixing = cirq.kraus(cirq.depolarize(DEPOLARIZING))
    errors = [(range(4), [rotation(ANGLES)]), *(([i], mixing) for i in (0, 2))]
    design = csn.balanced_design(QUBITS, seed=0, rounds=2)
    sampler = OnDensityMatrix(QUBITS, LAYER, errors)
    return csn.collect(
        sampler, design, shots=300_000, cycle=LAYER, seed=0, lengths=(2, 12), sequences=16
    )


def orbit_errors(estimate):
    """Each listed orbit's distance from the exact twirl, and its standard error."""
    mixing = [np.kron(k, np.eye(2)) for k in cirq.kraus(cirq.depolarize(DEPOLARIZING))]
    krauses = [np.kron(a, b) @ rotation(ANGLES) for a in mixing for b in mixing]
    truth = Tile(QUBITS, [np.eye(16)], krauses).lindblad_rates(None)
    table = estimate.to_dataframe()
    true = [sum(truth[label] for label in orbit.split()) for orbit in table.orbit]
    assert sum(true) > 0.97 * sum(truth.values())
    return table.rate - true, table.stderr


@pytest.mark.parametrize("name", ["dense", "sparse"])
def test_angles_that_do_not_commute_and_crosstalk_come_back(rotated, name, monkeypatch):
    if name == "sparse":
        monkeypatch.setattr(route, "FULL_TRANSFORM_QUBITS", 0)
    estimate = csn.decode(rotated, form="lindblad")
    assert estimate._findings.route.name == name
    assert_angles(estimate, ANGLES)
    misses, stderrs = orbit_errors(estimate)
    assert (misses.abs() < 4 * stderrs).all()
    table = estimate.to_dataframe(coherent=True).set_index("pauli")
    coherent, stderr = table.loc["IZZI", ["coherent", "coherent_stderr"]]
    assert coherent == pytest.approx(0.08**2 / 4, abs=3.5 * stderr)
    assert table.coherent["IIXI"] == 0 < table.coherent_stderr["IIXI"] < table.rate["IIXI"] / 3
    assert not estimate.warnings

    monkeypatch.setattr(RotationStudy, "corrected", lambda self: list(self._experiments))
    averaged = csn.decode(rotated, form="lindblad").to_dataframe().set_index("pauli")
    assert (table.stderr[["ZIII", "IIIZ"]] < averaged.stderr[["ZIII", "IIIZ"]] / 2).all()


def test_a_subset_keeps_its_own_rotations_and_counts_those_that_reach_it(rotated):
    whole = csn.decode(rotated, form="lindblad")
    subset = [QUBITS[3], QUBITS[2]]
    for part in whole.marginal(subset), csn.decode(rotated, form="lindblad", qubits=subset):
        assert_angles(part, {"ZI": 0.09})
        table = part.to_dataframe(coherent=True).set_index("pauli")
        assert table.coherent["IZ"] == pytest.approx(
            0.08**2 / 4, abs=3.5 * table.coherent_stderr["IZ"]
        )
        assert part.qubit_table().index.tolist() == subset


def test_leakage_of_real_qutrits_is_measured_and_named():
    pair, gate = QUBITS[:2], cirq.Moment(cirq.CZ(*QUBITS[:2]))
    # The second qutrit only relaxes, which favours 0 too but is no leakage.
    relaxing = [np.pad(k, (0, 1)) for k in cirq.kraus(cirq.amplitude_damp(0.02))]
    relaxing[0][2, 2] = 1
    sampler = OnDensityMatrix(pair, gate, [([0], leaking(0.02, 0.04)), ([1], relaxing)], levels=3)
    estimate = csn.learn_noise(
        sampler, pair, shots=400_000, cycle=gate, seed=0, lengths=(2, 8, 20), sequences=12
    )
    table = estimate.qubit_table()
    assert table.leaks.tolist() == [True, False]
    assert table.leakage_stderr.max() < 0.0015
    for name, truth in ("leakage", [0.01, 0]), ("error_0", MISREAD[0]), ("error_1", MISREAD[1]):
        assert ((table[name] - truth).abs() < 3.5 * table[f"{name}_stderr"]).all()
    (warning,) = (note for note in estimate.warnings if note.startswith("Leakage"))
    assert "on q(0):" in warning


def test_idle_rotations_in_a_channel():
    angles = {"ZI": 0.06, "XI": 0.04, "ZZ": -0.03}
    estimate = csn.learn_noise(idling(angles), QUBITS[:2], shots=300_000, seed=0)
    assert_angles(estimate, angles)
    table = estimate.to_dataframe(coherent=True).set_index("pauli")
    assert np.isnan(table.coherent["II"])
    assert table.coherent["ZZ"] == pytest.approx(table.rate["ZZ"], rel=0.2)
    assert not estimate.warnings


def test_crosstalk_between_qubits_that_are_not_neighbours_is_found():
    qubits = [cirq.GridQubit(2 * i, 0) for i in range(10)]
    tiles = [idling({"ZZ": 0.05 * (i == 0)}, (qubits[i], qubits[9 - i])).tiles[0] for i in range(5)]
    estimate = csn.learn_noise(
        TiledSampler(tiles, 0), qubits, shots=200_000, seed=0, lengths=(1, 20), sequences=8
    )
    assert_angles(estimate, {"Z" + "I" * 8 + "Z": 0.05})
    assert estimate.rotation_table().qubits[0] == (qubits[0], qubits[9])


def test_a_heavy_rotation_is_found_among_the_listed_errors():
    sampler = idling({"XYZ": 0.08}, QUBITS[:3])
    estimate = csn.learn_noise(
        sampler, QUBITS[:3], shots=200_000, seed=0, lengths=(1, 12), sequences=8
    )
    assert_angles(estimate, {"XYZ": 0.08})


@pytest.mark.parametrize("angle", [0.7, 1.2, np.pi / 2])
def test_rotations_too_large_get_a_warning_and_no_confident_angle(angle):
    qubits = [cirq.GridQubit(2 * i, 0) for i in range(3)]
    tiles = [idling({"Z": a}, [q]).tiles[0] for q, a in zip(qubits, (angle, 0, 0), strict=True)]
    estimate = csn.learn_noise(
        TiledSampler(tiles, 0), qubits, shots=100_000, seed=0, lengths=(1, 2, 4)
    )
    (warning,) = (note for note in estimate.warnings if note.startswith("Rotations too large"))
    assert "on q(0, 0):" in warning and "recalibrate" in warning
    table = estimate.rotation_table()
    assert (table.angle_stderr > table.angle / 4).all()


class Drifting(cirq.Sampler):
    """Pauli noise whose strength jumps about from circuit to circuit."""

    def __init__(self, model):
        samplers = [csn.PauliNoiseSampler(model**k, seed=k) for k in (1, 2, 4)]
        self.samplers = map(samplers.__getitem__, np.random.default_rng(0).integers(3, size=9999))

    def run_sweep(self, program, params, repetitions=1):
        return next(self.samplers).run_sweep(program, params, repetitions)


def test_drift_is_not_taken_for_rotations():
    model = chip_noise(QUBITS, seed=0)
    dataset = csn.collect(
        Drifting(model),
        csn.balanced_design(QUBITS, seed=0),
        shots=10**6,
        seed=0,
        lengths=(1, 30),
        sequences=8,
    )
    estimate = csn.decode(dataset, form="lindblad")
    table = estimate.to_dataframe(coherent=True)
    assert len(table) > 8 and not table.coherent.any()
    assert estimate.rotation_table().empty and not estimate.qubit_table().leaks.any()


@pytest.mark.parametrize(("n", "shots"), list(itertools.product((1, 5), (4000, 200_000))))
def test_pauli_noise_has_no_coherent_part_and_no_leakage(n, shots):
    qubits = cirq.LineQubit.range(n)
    sampler = csn.PauliNoiseSampler(
        chip_noise(qubits, seed=n) ** 5, readout_error=(0.01, 0.05), seed=n
    )
    estimate = csn.learn_noise(sampler, qubits, shots=shots, seed=n, form="lindblad", sequences=8)
    table, health = estimate.to_dataframe(coherent=True), estimate.qubit_table()
    assert len(table) and not table.coherent.any() and (table.coherent_stderr > 0).all()
    assert not health.leaks.any() and (health.leakage.abs() < 4 * health.leakage_stderr).all()
    assert ((health.error_1 - health.error_0 - 0.04).abs() < 6 * health.error_1_stderr).all()
    assert "Coherent         none" in str(estimate)


def test_a_run_saved_by_the_first_release_gives_its_angles():
    """Two idle qubits, with rz(0.08) on the first and ZZ by 0.05 after every moment."""
    estimate = csn.decode(csn.Dataset.load(SAMPLES / "run_v1_rotations"))
    assert_angles(estimate, {"ZI": 0.08, "ZZ": 0.05})
    assert np.isfinite(estimate.qubit_table().leakage).all()


def test_what_a_run_did_not_keep_is_not_guessed():
    dataset = csn.Dataset.load(SAMPLES / "run_v1_rotations")

    def without(**fields):
        records = [dataclasses.replace(record, **fields) for record in dataset._records]
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            return csn.decode(csn.Dataset(OneCycle(dataset.design, dataset._cycle), records))

    estimate = without(outcome=None)
    assert_angles(estimate, {"ZI": 0.08, "ZZ": 0.05})
    assert estimate.qubit_table()[["leakage", "error_0"]].isna().all(axis=None)
    estimate = without(seed=-1)
    assert estimate.to_dataframe(coherent=True).coherent.isna().all()
    assert cirq.read_json(json_text=cirq.to_json(estimate)) == estimate
    with pytest.raises(ValueError, match="unknown twirls"):
        estimate.rotation_table()


def test_nothing_is_said_of_a_dead_qubit():
    qubits = [cirq.GridQubit(2 * i, 0) for i in range(3)]
    dead = Tile(qubits[:1], [np.eye(2)], cirq.kraus(cirq.depolarize(0.75)))
    tiles = [
        dead,
        *(idling({"X": a}, [q]).tiles[0] for q, a in zip(qubits[1:], (0, 0.06), strict=True)),
    ]
    estimate = csn.learn_noise(
        TiledSampler(tiles, 0), qubits, shots=100_000, seed=0, lengths=(1, 20), sequences=8
    )
    assert_angles(estimate, {"IIX": 0.06})
    assert estimate.qubit_table().drop(columns="leaks").isna().all(axis=1).tolist() == [
        True,
        False,
        False,
    ]
    assert not any(note.startswith(("Rotations", "Leakage")) for note in estimate.warnings)


@pytest.mark.parametrize("lacks", [None, "ZX"])
def test_a_gate_that_the_bases_cannot_resolve_is_named(lacks):
    """A CNOT leaves ZX as it is, so no other basis shows how fast that decays."""
    qubits = cirq.LineQubit.range(2)
    labels = ["".join(pair) for pair in itertools.product("IXYZ", repeat=2)][1:]
    axes = [(label, 0) for label in labels if "I" not in label and label != lacks]
    design = csn.Design(
        qubits, kind="balanced", entanglers=[[]], experiments=axes, families=[range(len(axes))]
    )
    gate, model = cirq.CNOT(*qubits), csn.PauliLindbladModel(dict.fromkeys(labels, 1e-3), qubits)
    sampler = csn.PauliNoiseSampler(model, after=cirq.CNOT, seed=0)
    options = {"shots": 10**5, "lengths": [2, 24], "sequences": 4, "form": "lindblad"}
    estimate = csn.learn_noise(sampler, qubits, design=design, cycle=gate, seed=0, **options)
    assert any("gate of q(0) with q(1)" in note for note in estimate.warnings) == bool(lacks)
