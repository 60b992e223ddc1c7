import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.simulation.examples import device_like_channel
from cirq_sparse_noise.simulation.noisy_eigenvalues import TabulatedOracle

CHANNEL = device_like_channel(cirq.LineQubit.range(7), seed=0)


@pytest.mark.filterwarnings("ignore:The estimate is incomplete")
@pytest.mark.parametrize(
    ("design", "method"),
    [
        (csn.linear_design(CHANNEL.qubits, seed=0), "peeling"),
        (csn.subsampling_design(CHANNEL.qubits, bins=8, seed=0), "provable"),
    ],
)
def test_it_gives_the_channels_eigenvalues_with_fixed_noise(design, method):
    oracle, asked = TabulatedOracle(CHANNEL, design, np.random.default_rng(0)), []

    def logged(codes):
        asked.append(codes)
        return oracle(codes, 0)

    csn.learn_from_eigenvalues(logged, design, sigma=1e-3, method=method)
    codes = np.vstack(asked)
    assert len(codes) == len(oracle)
    np.testing.assert_allclose(oracle(codes, 0), CHANNEL.eigenvalues(codes), atol=1e-12)
    noise = oracle(codes, 0.01) - oracle(codes, 0)
    assert noise.std() == pytest.approx(0.01, rel=4 / (2 * len(noise)) ** 0.5)
    np.testing.assert_array_equal(oracle(codes[::-1], 0.01)[::-1], oracle(codes, 0.01))
    with pytest.raises(ValueError, match="outside the design"):
        oracle(np.random.default_rng(0).integers(4, size=(50, 7), dtype=np.uint8), 0)
