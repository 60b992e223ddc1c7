import cirq
import numpy as np
import pytest

from cirq_sparse_noise.simulation.examples import (
    chip_noise,
    device_like_channel,
    paper_like_channel,
    plant_errors,
)


def test_device_like_channel_has_a_long_tail():
    channel = device_like_channel(cirq.LineQubit.range(14), seed=1)
    assert channel.fidelity == pytest.approx(0.86, abs=0.005)
    assert sum(rate > 1e-7 for rate in channel.rates.values()) > 2000
    correlations = channel.correlation_matrix()
    assert correlations.diagonal(1).min() > np.abs(correlations.diagonal(5)).max()


def test_chip_noise_follows_the_grid():
    qubits = cirq.GridQubit.rect(5, 6)
    supports = [term.qubits for term in chip_noise(qubits, seed=0).to_pauli_sum()]
    adjacent = [pair[0].is_adjacent(pair[1]) for pair in supports if len(pair) == 2]
    assert (len(supports) - len(adjacent), sum(adjacent), adjacent.count(False)) == (90, 98, 3)


@pytest.mark.parametrize("make", [device_like_channel, chip_noise])
@pytest.mark.parametrize("n", [1, 2, 5])
def test_small_examples_are_seeded(make, n):
    qubits = cirq.NamedQubit.range(n, prefix="q")
    assert make(qubits, seed=0) == make(qubits, seed=0) != make(qubits, seed=1)


def test_planted_errors_are_named():
    model = chip_noise(cirq.LineQubit.range(20), seed=0)
    planted, labels = plant_errors(model, [5, 20], rate=0.01, seed=0)
    assert [20 - label.count("I") for label in labels] == [5, 20]
    assert planted.rates == {**model.rates, **dict.fromkeys(labels, 0.01)}
    with pytest.raises(ValueError, match="weight 21"):
        plant_errors(model, [21], rate=0.01)


def test_the_paper_like_channel_has_the_papers_tail():
    channel = paper_like_channel(cirq.LineQubit.range(14), seed=0)
    rates = np.array(list(channel.rates.values()))
    # The paper's channel has a no-error probability of 0.86, and some 1,530 rates above 1e-7.
    assert channel.fidelity == pytest.approx(0.86, abs=0.005)
    assert 1500 < (rates > 1e-7).sum() < 1900 < len(rates)
    assert paper_like_channel(cirq.LineQubit.range(2), seed=0).fidelity < 1
