import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.analysis.fitting import echoes
from cirq_sparse_noise.analysis.fitting.least_squares import observe, weighted
from cirq_sparse_noise.analysis.rates.dense.eigenvalues import OracleTables
from cirq_sparse_noise.analysis.rates.overlap import EXCLUSIVE
from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.packed import anticommutes, pack


@pytest.mark.parametrize("most_written", [0, 1 << 30])
def test_each_distinct_eigenvalue_counts_once(most_written, monkeypatch):
    monkeypatch.setattr(echoes, "_MOST_WRITTEN", most_written)
    rng, qubits = np.random.default_rng(0), cirq.LineQubit.range(6)
    generators = np.stack([b.generators for b in csn.quadratic_design(qubits, seed=0).bases])
    paulis, rates = pack(rng.integers(4, size=(300, 6), dtype=np.uint8)), rng.random(300) / 300
    source = OracleTables(
        lambda codes: (1 - 2.0 * anticommutes(pack(codes), paulis)) @ rates,
        generators,
        1,
        EXCLUSIVE,
    )
    bins, own = observe(source, lambda p: p[None], paulis, len(paulis))
    shown, pulls = echoes.Shown(own, bins), weighted(own[:40], bins.base)

    asked = np.unique(np.vstack([gf2.span(rows) for rows in pack(generators)]), axis=0)
    signs = 1 - 2.0 * anticommutes(paulis, asked)
    np.testing.assert_allclose(shown.overlaps(pulls), signs @ signs[:40].T, atol=1e-8)
    np.testing.assert_allclose(shown.predict(rates), bins.values, atol=1e-12)
    where, shares = shown.row(7)
    np.testing.assert_array_equal(shown.take(np.array([7])).predict(np.ones(1))[where], shares)
