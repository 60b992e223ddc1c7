"""The fit of all layers, against the noise that was planted."""

import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn
from benchmarks.tiles import Tile, TiledSampler, on_each, rotation
from cirq_sparse_noise.pauli.packed import to_labels

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_planted_rates_come_back_wherever_the_gauge_leaves_them_alone(stim_chip):
    # Under a CZ, XX shares an orbit with YY, and XI with XZ.
    after = {
        (0, 1): {"XXI": 0.004, "YYI": 0.001, "XII": 0.003, "XZI": 0.001, "ZIZ": 0.002},
        (1, 2): {"IXX": 0.001, "IYY": 0.005, "XII": 0.002},
        "start": {"XII": 0.01, "IXI": 0.004},
    }
    chip = stim_chip(3, after, before={"end": {"XII": 0.02, "IIX": 0.015, "XXX": 0.006}})
    a, b, c = chip.qubits
    circuit = cirq.Circuit(cirq.CZ(a, b), cirq.H(b), cirq.CZ(b, c))
    options = {"shots": 10**6, "lengths": (2, 24), "sequences": 8, "seed": 0}
    model = csn.learn_circuit_noise(chip, circuit, **options)._findings.model
    labels = np.array(to_labels(model.codes))
    first, second = ([model.errors_in(layer).terms] for layer in model.layers)
    spam = [model.preparation.terms, model.readout.terms]
    for spans, members, true in [
        (first, ["XXI"], 0.004),
        (first, ["YYI"], 0.001),
        (first, ["XII", "XZI"], 0.004),
        (first, ["ZIZ"], 0.002),
        (first, ["IIX"], 0),
        (second, ["IXX"], 0.001),
        (second, ["IYY"], 0.005),
        (second, ["XII"], 0.002),
        (spam, ["XII"], 0.03),
        (spam, ["IXI"], 0.004),
        (spam, ["IIX"], 0.015),
        (spam, ["XXX"], 0.006),
    ]:
        weights = np.isin(labels, members) * np.isin(np.arange(len(labels)), np.r_[*spans])
        stderr = float(np.sqrt(model.variance(weights)))
        assert 0 < stderr < max(true / 5, 2e-4), members
        assert weights @ model.rates == pytest.approx(true, abs=4 * stderr), members


def test_under_stray_rotations_the_model_is_as_precise_as_the_layers_own_estimate():
    qubits = cirq.LineQubit.range(2)
    gate, background = cirq.CZ(*qubits), on_each(cirq.kraus(cirq.depolarize(1e-3)), 2)
    tile = Tile(qubits, [rotation({"ZI": 0.16, "IZ": 0.14, "ZZ": 0.08})], background)
    options = {"shots": 500_000, "lengths": (2, 24), "sequences": 8, "seed": 0}
    noise = csn.learn_circuit_noise(TiledSampler([tile], 0), cirq.Circuit(gate), **options)
    table, true = noise.to_dataframe().query("layer == 0"), tile.lindblad_rates(gate)
    for label in ("ZI", "IZ", "ZZ"):
        row = table[table.pauli == label].iloc[0]
        assert row.orbit_stderr < 1.5 * noise[0].rate_of(label)[1]
        assert row.orbit_rate == pytest.approx(true[label], abs=3.5 * row.orbit_stderr)
