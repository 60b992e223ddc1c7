"""Properties of the whole search, on exact eigenvalues that come from dense matrices."""

import functools

import cirq
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from tests import synthetic
from tests.synthetic import line

QUICK = settings(
    max_examples=25, deadline=None, derandomize=True, database=None, phases=[Phase.generate]
)
DESIGNS = [csn.balanced_design, csn.linear_design, csn.quadratic_design, csn.global_design]
MATRICES = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
SIGNS = np.array([[np.trace(a @ b @ a @ b).real / 2 for b in MATRICES] for a in MATRICES])


def oracle_of(rates, form):
    codes, sizes = synthetic.codes_of(rates), np.array(list(rates.values()))

    def oracle(paulis):
        logs = (SIGNS[paulis[:, None], codes].prod(axis=2) - 1) @ sizes
        return 1 + logs if form == "channel" else np.exp(logs)

    return oracle


@st.composite
def sparse_rates(draw, least=1):
    n = draw(st.integers(least, 7))
    labels = st.text("IXYZ", min_size=n, max_size=n).filter(lambda label: label.strip("I"))
    rates = st.floats(-4, -1.5).map(lambda power: 10**power)
    return draw(st.dictionaries(labels, rates, min_size=1, max_size=min(n + 1, 6)))


@QUICK
@given(sparse_rates(), st.sampled_from(DESIGNS), st.sampled_from(["channel", "lindblad"]))
def test_any_sparse_model_is_recovered_exactly(rates, builder, form):
    design = builder(line(len(next(iter(rates)))), seed=len(rates))
    estimate = csn.learn_from_eigenvalues(oracle_of(rates, form), design, sigma=0, form=form)
    assert dict(estimate.model.rates) == pytest.approx(rates, abs=1e-9)
    assert estimate.complete


@QUICK
@given(sparse_rates(least=2), st.randoms())
def test_permuting_the_qubits_permutes_the_answer(rates, random):
    n = len(next(iter(rates)))
    order = random.sample(range(n), n)
    moved = {"".join(label[i] for i in order): rate for label, rate in rates.items()}
    design = csn.balanced_design([line(n)[i] for i in order], seed=0)
    estimate = csn.learn_from_eigenvalues(oracle_of(moved, "channel"), design, sigma=0)
    assert dict(estimate.marginal(line(n)).model.rates) == pytest.approx(rates, abs=1e-9)


@functools.cache
def noisy_run(n):
    heavy = {"XZY".ljust(n, "Z"): 4e-3, "IZZ".ljust(n, "I"): 3e-3}
    return synthetic.dataset(synthetic.depolarizing(n, 1e-3, **heavy), 200_000, (1, 5, 15))


@pytest.mark.parametrize("n", [5, 18])
def test_decoding_the_same_shots_in_another_order_gives_the_same_rates(n):
    order = [line(n)[i] for i in np.random.default_rng(0).permutation(n)]
    plain = csn.decode(noisy_run(n), form="lindblad")
    moved = csn.decode(noisy_run(n), form="lindblad", qubits=order).marginal(line(n))
    table = plain.to_dataframe().query("rate > 4 * stderr")
    assert len(table) > 2 * n
    for row in table.itertuples():
        assert moved.rate_of(row.pauli)[0] == pytest.approx(row.rate, abs=row.stderr / 2)
    assert moved.fidelity == pytest.approx(plain.fidelity, abs=plain.fidelity_stderr)


def test_a_design_that_cannot_tell_two_lists_apart_says_so():
    # Three bases have nine syndromes for fifteen errors, so a long list has rivals.
    experiments = [(axis * 2, 0) for axis in "XYZ"]
    options = {"kind": "balanced", "entanglers": [[]], "families": [[0, 1, 2]]}
    design = csn.Design(line(2), experiments=experiments, **options)
    oracle = oracle_of({"XY": 0.01, "XI": 0.02, "IY": 0.03, "IX": 0.015, "YI": 0.025}, "channel")
    with pytest.warns(UserWarning, match="cannot tell this list"):
        csn.learn_from_eigenvalues(oracle, design, sigma=0)
    assert not csn.learn_from_eigenvalues(oracle, csn.balanced_design(line(2)), sigma=0).warnings
