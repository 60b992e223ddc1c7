"""The bins of both of the paper's decoders, against sums over the errors written out in Cirq."""

import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.analysis.rates.dense.oracle import eigenvalue_tables
from cirq_sparse_noise.paper.decoders import _offset_plan
from cirq_sparse_noise.paper.subsampled import subsampled_bins
from cirq_sparse_noise.pauli.packed import unpack
from cirq_sparse_noise.pauli.transform import inverse_wht

BUILDERS = [csn.linear_design, csn.quadratic_design, csn.global_design]


def random_channel(n):
    rng = np.random.default_rng(n)
    labels = {"".join(rng.choice(list("IXYZ"), n)) for _ in range(6)} - {"I" * n}
    rates = {label: rng.uniform(0.01, 0.05) for label in sorted(labels)}
    return csn.SparsePauliChannel(rates, cirq.LineQubit.range(n))


def signed_sums(channel, generators, offsets):
    """Lemma 1 of the paper: each error adds its rate to one bin, with a sign at each offset."""
    n = len(channel.qubits)

    def flips(label, paulis):
        error = cirq.DensePauliString(label)
        return np.array(
            [not cirq.commutes(error, cirq.DensePauliString(p)) for p in unpack(paulis, n)]
        )

    bins = np.zeros((2 ** len(generators), len(offsets)))
    for label, rate in {"I" * n: channel.fidelity, **channel.rates}.items():
        place = int(flips(label, generators) @ 2 ** np.arange(len(generators)))
        bins[place] += rate * (1 - 2 * flips(label, offsets))
    return bins


@pytest.mark.parametrize("n", [1, 4, 5])
@pytest.mark.parametrize("build", BUILDERS)
def test_bins_pieced_from_experiments(build, n):
    channel = random_channel(n)
    plan, generators = _offset_plan(build(channel.qubits, seed=0))
    eigenvalues, _ = eigenvalue_tables(channel.eigenvalues, generators)
    for group in plan.from_eigenvalues(eigenvalues, 0, 0):
        inside, outside = np.split(group.frame, [len(group.values).bit_length() - 1])
        chosen = (group.offsets[:, None] >> np.arange(len(outside)) & 1).astype(np.uint64)
        offsets = np.bitwise_xor.reduce(chosen[..., None] * outside, axis=1)
        np.testing.assert_allclose(group.values, signed_sums(channel, inside, offsets), atol=1e-12)


@pytest.mark.parametrize(
    ("build", "groups", "bins"),
    [(csn.linear_design, 2, 256), (csn.quadratic_design, 4, 1024), (csn.global_design, 2, 256)],
)
def test_groups_are_the_papers(build, groups, bins):
    """Type II has n/2 groups of 2^(n+2) bins, and the others two of 2^n."""
    plan, generators = _offset_plan(build(cirq.LineQubit.range(8), seed=0))
    noise = np.random.default_rng(0).normal(size=(len(generators), 256))
    made = plan.from_eigenvalues(noise, 1.0, 0)
    assert [len(group.values) for group in made] == [bins] * groups
    for group in made:
        squares = group.values**2 / group.variances
        assert squares.mean() == pytest.approx(1, abs=4 * (2 / squares.size) ** 0.5)


def test_shot_noise_in_a_bin_is_not_understated():
    channel, rng, shots = random_channel(4), np.random.default_rng(0), 10_000
    plan, generators = _offset_plan(csn.linear_design(channel.qubits, seed=0))
    rates = inverse_wht(eigenvalue_tables(channel.eigenvalues, generators)[0]).clip(0) + 1e-3
    draws = [
        plan.from_syndromes(rng.poisson(shots * rates) / shots, rates / shots)[0]
        for _ in range(100)
    ]
    ratios = np.var([draw.values for draw in draws], axis=0) / draws[0].variances
    # A variance from 100 draws has a relative standard error of 0.14.
    assert ratios.max() < 1 + 4 * 0.14
    assert ratios.mean() > 0.25


@pytest.mark.parametrize(("n", "bins"), [(3, 1), (3, 8), (70, 32)])
def test_subsampled_bins(n, bins):
    channel = random_channel(n)
    design = csn.subsampling_design(channel.qubits, bins=bins, groups=2, seed=0)
    found, _ = subsampled_bins(channel.eigenvalues, design._hashes, design._offsets, n)
    expected = signed_sums(channel, design._hashes[1], design._offsets[1, ::9])
    np.testing.assert_allclose(found[1, :, ::9], expected, atol=1e-12)
