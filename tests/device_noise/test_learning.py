"""Learning a device, against a chip in Stim whose errors and exact values are known."""

import itertools
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_sparse_noise as csn
from tests.circuit_noise.conftest import StimChip, misses

SAMPLES = Path(__file__).parents[1] / "samples"
QUICK = {"lengths": (2, 12), "sequences": 4, "seed": 0}


class Chip(StimChip):
    """A frozenset of gates among its keys has errors that need all of those in one moment."""

    @staticmethod
    def _errors(table, kinds):
        together = [key for key in table if isinstance(key, frozenset) and key <= set(kinds)]
        return StimChip._errors(table, [*kinds, *together])


def on(n, **letters):
    """A label by its letters: on(3, q0="X") is XII."""
    return "".join(letters.get(f"q{i}", "I") for i in range(n))


def line_noise(n, seed):
    """Errors on every gate of a line, in both directions, and after single-qubit gates."""
    rng = np.random.default_rng(seed)

    def rates(places, scale):
        words = itertools.product("XYZ", repeat=len(places))
        labels = (on(n, **{f"q{i}": x for i, x in zip(places, w, strict=True)}) for w in words)
        return {label: rng.uniform(0, scale) for label in labels}

    ways = [way for i in range(n - 1) for way in ((i, i + 1), (i + 1, i))]
    after = {way: rates(way, 8e-4) | rates(way[:1], 1e-3) for way in ways}
    return after | {"single": {k: r for i in range(n) for k, r in rates([i], 4e-4).items()}}


def z_scores(chip, noise, layers):
    """Of predictions for circuits of eight of some layers, in random orders."""
    rng = np.random.default_rng(0)
    orders = ([layers[i] for i in rng.integers(len(layers), size=8)] for _ in range(8))
    found = [misses(noise, chip, order, count=2, seed=i) for i, order in enumerate(orders)]
    relative, z = np.hstack(found)
    assert np.abs(relative / z).max() < 0.03  # The error bars are not merely wide.
    return z


def every_layer(gates):
    sets = (own for k in (1, 2, 3) for own in itertools.combinations(gates, k))
    return [
        cirq.Moment(own)
        for own in sets
        if len({q for op in own for q in op.qubits}) == 2 * len(own)
    ]


def test_each_gates_rate_idling_and_spam_come_back(chip, chip_noise):
    gates, qubits = chip_noise.gate_table(), chip_noise.qubit_table()
    for gate, rate in chip.own.items():
        # A layer has the idle errors of two moments: its own, and the single-qubit one before.
        true = rate + 2 * sum(chip.idle[qubit] for qubit in gate.qubits)
        assert abs(gates.rate[gate] - true) < 4 * gates.stderr[gate] < true / 5
    for qubit, rate in chip.idle.items():
        assert abs(qubits.idle[qubit] - 2 * rate) < 4 * qubits.idle_stderr[qubit] < 1e-3
    assert (abs(qubits.spam - 0.0101) < 4 * qubits.spam_stderr + 2e-3 / 3).all()
    assert chip_noise.self_check.passed and not chip_noise.warnings


def test_crosstalk_is_traced_to_one_gate_or_to_two(chip, chip_noise):
    table, gates = chip_noise.crosstalk_table(), chip_noise.gate_table()
    assert len(table) == 2 and (table.confidence > 0.99).all()
    for row, (error, rate, *cause) in zip(table[::-1].itertuples(), chip.crosstalk, strict=True):
        assert row.pauli == "".join(str(error.get(qubit, "I")) for qubit in chip.qubits)
        assert row.operations == tuple(cause) and abs(row.rate - rate) < 4 * row.stderr < rate / 5
        column = "crosstalk" if len(cause) == 1 else "joint"
        assert gates[column][gates[column] > 0].to_dict() == dict.fromkeys(
            cause, pytest.approx(row.rate)
        )


def test_the_table_of_errors_says_which_rates_the_gauge_moves(chip_noise):
    table = chip_noise.to_dataframe()
    assert table.rate.sum() == pytest.approx(chip_noise._model.rates.sum())
    assert not table[table.source == "SPAM"].measured.any()
    own = table[table.source == "own"]
    flips = own.pauli.str.count("[XY]")
    # Under a CZ the gauge moves XI into XZ, and leaves ZI and XX alone.
    assert (own.measured == (flips != 1)).all() and flips.nunique() == 3
    assert (own.orbit_rate >= own.rate).all()


def test_errors_on_a_spectator_before_a_layer_and_between_colours_are_traced():
    n = 7
    after = line_noise(n, 1)
    after[0, 1][on(n, q2="Y")] = 4e-3
    # These two gates are in different full layers.
    after[frozenset([(1, 2), (4, 5)])] = {on(n, q5="X", q6="Z"): 6e-3}
    chip = Chip(n, after, before={(5, 6): {on(n, q1="X", q3="X"): 3e-3}}, misread=(0.01, 0.03))
    graph, q = nx.path_graph(chip.qubits), chip.qubits
    noise = csn.learn_device_noise(chip, graph, shots=2 * 10**6, **QUICK)
    found = noise.crosstalk_table()[["pauli", "before", "operations"]]
    assert found.values.tolist() == [
        ["IIIIIXZ", False, (cirq.CZ(q[1], q[2]), cirq.CZ(q[4], q[5]))],
        ["IIYIIII", False, (cirq.CZ(q[0], q[1]),)],
        ["IXIXIII", True, (cirq.CZ(q[5], q[6]),)],
    ]
    z = z_scores(chip, noise, every_layer(noise.gate_table().index))
    assert 0.3 < np.sqrt(np.mean(z**2)) < 1.8 and noise.self_check.passed


@pytest.mark.parametrize(("gate", "count"), [(cirq.CNOT, 4), (cirq.ISWAP, 2)])
def test_other_gates_are_learned_in_each_direction_that_differs(gate, count):
    chip = Chip(3, line_noise(3, 2), misread=(0.01, 0.02))
    noise = csn.learn_device_noise(
        chip, nx.path_graph(chip.qubits), gate=gate, shots=4 * 10**5, **QUICK
    )
    gates = noise.gate_table().index
    assert len(gates) == count and noise.crosstalk_table().empty
    assert np.abs(z_scores(chip, noise, every_layer(gates))).max() < 4
    assert noise.qubit_table().idle.isna().tolist() == [False, True, False]


def test_one_model_serves_rounds_of_measurement_and_reset_on_any_qubits():
    after = line_noise(3, 3) | {"measure": {"ZII": 0.01, "IIX": 0.006}, "reset": {"IXI": 0.004}}
    chip = Chip(3, after, misread=(0.01, 0.03))
    a, b, c = chip.qubits
    noise = csn.learn_device_noise(
        chip, nx.path_graph(chip.qubits), mid_circuit=True, shots=10**6, **QUICK
    )
    rest = cirq.Moment(cirq.I.on_each(a, b, c))
    for chosen, measures, resets in ([b], True, True), ([a, b], True, False), ([a], False, True):
        moments = [rest]
        for i in range(3):
            moments += [cirq.Moment(cirq.CZ(b, c)), rest]
            moments += [cirq.Moment(cirq.measure(*chosen, key=f"m{i}"))] * measures
            moments += [cirq.Moment(cirq.reset_each(*chosen))] * resets + [rest]
        circuit = cirq.Circuit.from_moments(*moments, cirq.Moment(cirq.measure(a, b, c, key="m")))
        sampled = noise.to_stim(circuit).compile_sampler(seed=0).sample(4 * 10**5).mean(axis=0)
        true = [(1 - chip.parity(circuit, [bit])) / 2 for bit in range(len(sampled))]
        assert sampled == pytest.approx(true, abs=0.003) and max(true) > 0.04
    assert {"measurement", "idle_in_measurement_and_reset", "reset"} <= set(noise.qubit_table())


def test_three_gates_that_collide_fail_the_self_check_and_its_remedy_works():
    after = line_noise(6, 4) | {frozenset([(0, 1), (2, 3), (4, 5)]): {on(6, q3="X"): 0.01}}
    chip = Chip(6, after)
    with pytest.warns(UserWarning, match=r"self-check failed.*q\(3\).*learn_circuit_noise"):
        noise = csn.learn_device_noise(chip, nx.path_graph(chip.qubits), shots=10**6, **QUICK)
    assert not noise.self_check.passed
    layer = noise.layers[0]
    exact = csn.learn_circuit_noise(chip, cirq.Circuit(layer), shots=2 * 10**5, **QUICK)
    assert exact.self_check.passed and np.abs(z_scores(chip, exact, [layer])).max() < 4


def test_faint_crosstalk_from_every_gate_and_correlated_readout_are_modelled_and_shown():
    after = line_noise(5, 6)
    for i in range(4):
        after[i, i + 1] |= {on(5, **{f"q{j}": "Z"}): 4e-4 for j in (i - 1, i + 2) if 0 <= j < 5}
    chip = Chip(5, after, before={"end": {"XIIXI": 0.01}})
    noise = csn.learn_device_noise(chip, nx.path_graph(chip.qubits), shots=10**6, **QUICK)
    gates = noise.gate_table()
    assert (abs(gates.crosstalk - [4e-4, 8e-4, 8e-4, 4e-4]) < 4 * gates.crosstalk_stderr).all()
    assert (gates.crosstalk > 0).all() and gates.joint_stderr.isna().all()
    assert "Z on a qubit, for each operation beside it" in str(noise)
    assert (
        "X(0) X(3) in SPAM" in str(noise) and (noise.qubit_table().spam.iloc[[0, 3]] > 0.009).all()
    )
    assert np.abs(z_scores(chip, noise, every_layer(gates.index))).max() < 4


class ColdStart(Chip):
    """A gate makes one more error unless it also ran in the layer before."""

    def program(self, circuit, misread):
        moments, before = [], set()
        for moment in circuit:
            moments.append(moment)
            if gates := {op for op in moment if op.gate == cirq.CZ}:
                moments += [cirq.Moment(cirq.wait(self.qubits[0], nanos=1))] * len(gates - before)
                before = gates
        return super().program(cirq.Circuit.from_moments(*moments), misread)


def test_noise_that_depends_on_the_layer_before_fails_the_self_check():
    chip = ColdStart(4, line_noise(4, 7) | {"wait": {"XIII": 0.002, "IIYI": 0.002}})
    with pytest.warns(UserWarning) as caught:
        noise = csn.learn_device_noise(chip, nx.path_graph(chip.qubits), shots=10**6, **QUICK)
    assert not noise.self_check.passed
    assert any("layers differ from one to the next" in str(own.message) for own in caught)


def test_noise_that_grows_as_the_square_of_the_gates_fails_the_self_check():
    # Each two gates that run together add an error on every qubit. A straight line then misses by
    # about a tenth of a layer's error, which is well past the 2% that the check ignores.
    gates, each = [(i, i + 1) for i in range(7)], {on(8, **{f"q{i}": "X"}): 1e-3 for i in range(8)}
    chip = Chip(
        8, line_noise(8, 8) | dict.fromkeys(map(frozenset, itertools.combinations(gates, 2)), each)
    )
    with pytest.warns(UserWarning, match="self-check failed.*number of gates"):
        noise = csn.learn_device_noise(chip, nx.path_graph(chip.qubits), shots=10**6, **QUICK)
    assert not noise.self_check.passed


def test_a_run_resumes_extends_and_can_be_submitted_by_hand(tmp_path):
    chip = Chip(3, line_noise(3, 5))
    graph, options = nx.path_graph(chip.qubits), {"shots": 50_000, **QUICK}
    chip.stop_at = 3
    with pytest.raises(ConnectionError) as stop:
        csn.learn_device_noise(chip, graph, save_to=tmp_path / "run", **options)
    assert stop.value.dataset.shots <= chip.shots
    noise = csn.learn_device_noise(chip, graph, save_to=tmp_path / "run", **options)
    assert csn.decode(csn.Dataset.load(tmp_path / "run")) == noise

    schedule, preview = csn.Schedule(graph, **options), csn.preview_run(graph, **options)
    assert (len(schedule), sum(schedule.repetitions)) == (preview.circuits, noise.shots)
    assert list(schedule.circuits[-20:]) == chip.circuits[-20:]
    schedule.save(tmp_path / "schedule", circuits=False)
    assert csn.Schedule.load(tmp_path / "schedule") == schedule

    longer = csn.collect(chip, graph, save_to=tmp_path / "run", **options | {"shots": 10**5})
    assert 95_000 < longer.shots <= 10**5
    with pytest.raises(ValueError, match="holds a different run"):
        csn.collect(chip, graph, gate=cirq.CNOT, save_to=tmp_path / "run", **options)
    with pytest.raises(ValueError, match="holds a different run"):
        csn.collect(chip, cirq.Circuit(noise.layers), save_to=tmp_path / "run", **options)


def test_a_pilot_sweeps_an_executor_and_limits_work_together():
    a, b = cirq.LineQubit.range(2)
    sampler = csn.PauliNoiseSampler(
        csn.PauliLindbladModel({"XY": 0.01}, [a, b]), after=cirq.CZ, seed=0
    )
    options = {
        "shots": 60_000,
        "sweep": True,
        "max_circuits": 1000,
        "max_repetitions": 600,
        "seed": 0,
    }
    with ThreadPoolExecutor(2) as executor:
        run = csn.collect(sampler, nx.Graph([(a, b)]), executor=executor, **options)
    assert len(run._records) <= 1000 and max(len(r.syndromes) for r in run._records) <= 600
    (gate,) = csn.decode(run).gate_table().itertuples()
    assert abs(gate.rate - 0.01) < 4 * gate.stderr < 0.002


def test_a_run_without_a_random_layer_is_too_unfinished(chip_run):
    setup = chip_run._setup
    part = len(setup.layers)
    kept = [
        r for r in chip_run._records if r.part < part or setup.trials[r.experiment].kind != "random"
    ]
    with pytest.raises(ValueError, match="measures a random layer. Resume"):
        csn.decode(csn.Dataset(setup, kept))


def test_the_stored_samples_still_open(tmp_path):
    """All are of a line of three qubits, with an IIX error of rate 0.02 after CZ(0, 1)."""
    a, b, c = line = cirq.LineQubit.range(3)
    model = csn.PauliLindbladModel({"IIX": 0.02}, line)
    sampler = csn.PauliNoiseSampler(model, after={cirq.CZ(a, b)}, seed=1)
    schedule = csn.Schedule.load(SAMPLES / "device_schedule_v4")
    results = sampler.run_batch(schedule.circuits, repetitions=schedule.repetitions)
    folder = shutil.copytree(SAMPLES / "device_run_v4", tmp_path / "run")
    resumed = csn.collect(sampler, nx.path_graph(line), shots=20_000, save_to=folder)
    assert resumed == csn.Dataset.load(SAMPLES / "device_run_v4")
    stored = cirq.read_json(SAMPLES / "device_noise_v1.json")
    assert stored.qubit_table().idle[c] > 0.015
    for noise in (stored, csn.decode(resumed), csn.decode(schedule.to_dataset(results))):
        value, stderr = noise.predict(
            cirq.Circuit(cirq.CZ(a, b), cirq.H(a), cirq.CZ(a, b)), cirq.Z(c)
        )
        assert abs(value - np.exp(-0.08)) < 4 * stderr < 0.06
    assert cirq.read_json(SAMPLES / "device_noise_model_v1.json") == stored.as_noise_model()
