"""The fit of all layers, against the noise that was planted."""

import cirq
import pytest

import cirq_sparse_noise as csn
from benchmarks.tiles import Tile, TiledSampler, on_each, rotation

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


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
