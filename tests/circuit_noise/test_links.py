import cirq
import pytest

import cirq_sparse_noise as csn

QUBITS = A, B, C = cirq.LineQubit.range(3)
LAYERS = [cirq.Moment(cirq.CZ(A, B)), cirq.Moment(cirq.CNOT(C, B))]
CIRCUIT = cirq.Circuit(LAYERS)
OPTIONS = {"shots": 300_000, "lengths": [2, 32], "max_circuits": 1500, "seed": 0}

# Repeating either layer cannot tell whether B is depolarized before its gate or after it.
ERRORS = {
    (0, 1): {"IXI": 0.002, "IYI": 0.002, "IZI": 0.002},
    (2, 1): {"IXI": 0.001, "IYZ": 0.001, "IZZ": 0.001},
    "start": {"IXI": 0.02},
}


def without_links(dataset):
    older = dataset._setup.unlinked
    records = [r for r in dataset._records if r.part < 2 or r.experiment < len(older.trials)]
    return csn.Dataset(older, records)


def test_a_run_without_links_merges_with_one_that_has_them(stim_chip):
    options = {"shots": 10_000, "lengths": [2, 4], "sequences": 2}
    old, new = (csn.collect(stim_chip(3, {}), CIRCUIT, seed=seed, **options) for seed in (0, 1))
    old = without_links(old)
    for merged in (old.merge(new), new.merge(old)):
        assert merged._setup == new._setup != old._setup
        assert merged.shots == old.shots + new.shots


def test_links_predict_a_path_through_both_layers(stim_chip):
    chip = stim_chip(3, ERRORS, misread=(0.01, 0.03))
    dataset = csn.collect(chip, CIRCUIT, **OPTIONS)
    noise, unlinked = map(csn.decode, (dataset, without_links(dataset)))
    turn = cirq.Moment(cirq.H(B))
    ends = cirq.Moment(cirq.H.on_each(A, C))
    deep = cirq.Circuit(ends, [LAYERS[0], turn, LAYERS[1], turn] * 20, ends)
    deep = csn.layered(deep, layers=LAYERS)
    true = chip.parity(deep + cirq.Moment(cirq.measure(*QUBITS)), [0, 2])
    (value, stderr), (_, wide) = (n.predict(deep, cirq.Z(A) * cirq.Z(C)) for n in (noise, unlinked))
    assert abs(value - true) < 3.5 * stderr < 3.5 * wide / 2
    assert not noise.warnings


def test_a_small_change_under_layers_in_turn_is_warned_of(stim_chip):
    class Remembering(stim_chip):
        def program(self, circuit, misread):
            mixed = all(layer in circuit.moments for layer in LAYERS)
            more = dict.fromkeys(["IIX", "IIY", "IIZ"], 0.0005)
            self.after = ERRORS | {"single": more if mixed else {}}
            return super().program(circuit, misread)

    with pytest.warns(UserWarning, match=r"Layers 0 and 1 have other noise in turn.* q\(2\)"):
        csn.learn_circuit_noise(Remembering(3, {}, misread=(0.01, 0.03)), CIRCUIT, **OPTIONS)
