"""The algebra, against probabilities of all 4^n Paulis that are multiplied out one by one."""

import itertools
import warnings

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise import PauliLindbladModel, SparsePauliChannel
from cirq_sparse_noise.models import conversion
from cirq_sparse_noise.simulation.examples import chip_noise, device_like_channel

QUBITS = cirq.LineQubit.range(3)
LABELS = ["".join(letters) for letters in itertools.product("IXYZ", repeat=3)]
MATRICES = np.array([cirq.unitary(cirq.DensePauliString(label)) for label in LABELS])
PRODUCTS = np.abs(np.einsum("aij,bjk,cki->abc", *[MATRICES] * 3, optimize=True)).argmax(axis=2)
SIGNS = np.einsum("aij,bjk,akl,bli->ab", *[MATRICES] * 4, optimize=True).real / 8
CODES = np.array(list(itertools.product(range(4), repeat=3)))

rate_tables = st.dictionaries(st.sampled_from(LABELS[1:]), st.floats(1e-6, 0.06), max_size=6)
forms = st.sampled_from([SparsePauliChannel, PauliLindbladModel])
models = st.builds(lambda cls, rates: cls(rates, QUBITS), forms, rate_tables)
quick = settings(derandomize=True, deadline=None, max_examples=30)


def convolve(p, q):
    return np.bincount(PRODUCTS.ravel(), np.outer(p, q).ravel(), 64)


def vector(rates):
    out = np.array([rates.get(label, 0.0) for label in LABELS])
    out[0] = 1 - out[1:].sum()
    return out


def exact(model):
    if isinstance(model, SparsePauliChannel):
        return vector(model.rates)
    out = vector({})
    for label, rate in model.rates.items():
        out = convolve(out, vector({label: (1 - np.exp(-2 * rate)) / 2}))
    return out


def close(a, b):
    np.testing.assert_allclose(a, b, atol=1e-12, rtol=0)


@quick
@given(models)
def test_fidelity_eigenvalues_and_channel(model):
    close(model.fidelity, exact(model)[0])
    close(model.eigenvalues(LABELS), SIGNS @ exact(model))
    close(model.eigenvalues(CODES), SIGNS @ exact(model))
    close(exact(model.to_channel()), exact(model))


@quick
@given(models, models)
def test_composition_and_distance(a, b):
    close(exact(a.compose(b)), convolve(exact(a), exact(b)))
    close(exact(a**3), convolve(exact(a), convolve(exact(a), exact(a))))
    close(exact(a**0), vector({}))
    close(a.distance(b), np.abs(exact(a) - exact(b)).sum() / 2)
    close(a.distance(b, metric="diamond"), np.abs(exact(a) - exact(b)).sum())


@quick
@given(rate_tables)
@pytest.mark.filterwarnings("error::UserWarning")
def test_conversion_and_roots_undo_each_other(rates):
    model = PauliLindbladModel(rates, QUBITS)
    assert cirq.approx_eq(model.to_channel().to_lindblad(), model, atol=1e-12)
    close(exact(model.to_channel() ** 0.5), exact(model**0.5))


@quick
@given(models)
def test_marginal_and_correlations(model):
    table = exact(model).reshape(4, 4, 4)
    marginal = model.marginal([QUBITS[2], QUBITS[0]]).to_channel()
    for (i, a), (j, b) in itertools.product(enumerate("IXYZ"), repeat=2):
        found = marginal.rates.get(a + b, 0) if i or j else marginal.fidelity
        close(found, table[j, :, i].sum())
    covariance = np.cov(CODES.T != 0, aweights=exact(model), ddof=0)
    deviations = np.sqrt(covariance.diagonal())
    expected = covariance / np.maximum(np.outer(deviations, deviations), 1e-300)
    np.fill_diagonal(expected, 1)
    np.testing.assert_allclose(model.correlation_matrix(), expected, atol=1e-8)


@quick
@given(models)
def test_inverse_undoes_the_noise(model):
    inverse = model.inverse()
    weights = np.array([inverse.quasi_probabilities.get(label, 0) for label in LABELS])
    np.testing.assert_allclose(convolve(weights, exact(model)), vector({}), atol=1e-11)
    if isinstance(model, SparsePauliChannel):
        close(inverse.gamma, np.abs(weights).sum())
    assert inverse.sampling_overhead >= np.abs(weights).sum() ** 2 - 1e-9


@pytest.mark.parametrize("cls", [SparsePauliChannel, PauliLindbladModel])
@pytest.mark.parametrize("rank", [0, 16])
def test_sampled_errors_and_sampled_inverse(cls, rank, monkeypatch):
    monkeypatch.setattr(conversion, "EXACT_RANK", rank)
    model, count = cls({"XIZ": 0.1, "IYI": 0.07, "XYZ": 0.04, "ZZI": 0.02}, QUBITS), 100_000
    seen = np.bincount(model.sample_errors(count, seed=0) @ [16, 4, 1], minlength=64)
    assert (np.abs(seen - count * exact(model)) <= 4.5 * np.sqrt(count * exact(model))).all()
    inverse = model.inverse()
    codes, weights = inverse.sample(count, seed=1)
    mean = np.bincount(codes @ [16, 4, 1], weights, 64) / count
    gaps = SIGNS @ convolve(mean, exact(model)) - 1
    assert np.abs(gaps).max() < 4.5 * inverse.gamma / np.sqrt(count)


@quick
@given(rate_tables)
def test_the_route_for_wide_models_agrees_with_the_exact_one(rates):
    model = PauliLindbladModel({label: rate / 10 for label, rate in rates.items()}, QUBITS)
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(conversion, "EXACT_RANK", 0)
        channel = model.to_channel()
        back = channel.to_lindblad()
    total = sum(model.rates.values())
    assert np.abs(exact(channel) - exact(model)).max() <= total**4 + 1e-15
    assert back.distance(model, metric="rates") <= total**2 + 1e-15


def test_wide_conversions_keep_the_fidelity_and_say_what_they_leave_out():
    model = chip_noise(cirq.GridQubit.rect(7, 15), seed=0)
    none_fire = np.prod([(1 + np.exp(-2 * rate)) / 2 for rate in model.rates.values()])
    with pytest.warns(UserWarning, match="likeliest products"):
        channel = model.to_channel()
    with pytest.warns(UserWarning, match="approximate"):
        back = channel.to_lindblad()
    assert [channel.fidelity, back.fidelity] == pytest.approx([none_fire] * 2, abs=1e-7)
    assert back.distance(model, metric="rates") < sum(model.rates.values()) ** 3


def test_wide_composition_and_many_eigenvalues():
    channel = device_like_channel(cirq.LineQubit.range(14), seed=0)
    paulis = np.random.default_rng(0).integers(4, size=(1500, 14))
    eigenvalues = channel.eigenvalues(paulis)
    terms = [cirq.DensePauliString(label).pauli_mask for label in channel.rates]
    for pauli, eigenvalue in zip(paulis[::300], eigenvalues[::300], strict=True):
        odd = ((pauli != 0) & (np.array(terms) != 0) & (pauli != terms)).sum(axis=1) % 2
        close(eigenvalue, 1 - 2 * odd @ list(channel.rates.values()))
    with pytest.warns(UserWarning, match="likeliest products") as caught:
        square = channel**2
    left_out = float(str(caught[0].message).split("probability ")[1].split()[0])
    assert np.abs(square.eigenvalues(paulis[:100]) - eigenvalues[:100] ** 2).max() < 2 * left_out


def test_large_channels_on_few_qubits_compose_exactly():
    labels = ["".join(letters) for letters in itertools.product("IXYZ", repeat=5)]
    rates = np.random.default_rng(0).dirichlet(np.ones(1024))
    channel = SparsePauliChannel(dict(zip(labels, rates, strict=True)), cirq.LineQubit.range(5))
    close((channel**2).eigenvalues(labels), channel.eigenvalues(labels) ** 2)


def test_tiny_rates_survive_conversion():
    model = PauliLindbladModel({"XII": 0.1, "IZI": 1e-30}, QUBITS)
    assert model.to_channel().to_lindblad().rates["IZI"] == pytest.approx(1e-30, rel=1e-9, abs=0)


def test_exclusive_errors_have_only_an_approximate_lindblad_form():
    channel = SparsePauliChannel({"XII": 0.1, "IXI": 0.1}, QUBITS)
    with pytest.warns(UserWarning, match="negative rates"):
        close(exact(channel.to_lindblad())[0], 0.8)
    with pytest.raises(ValueError, match="negative rates"):
        channel**0.5


@pytest.mark.parametrize("cls", [SparsePauliChannel, PauliLindbladModel])
def test_truncating_and_moving(cls):
    model = cls({"XYZ": 0.1, "IZI": 0.05, "XII": 0.001}, QUBITS)
    assert model.truncated(min_rate=0.05).rates == {"XYZ": 0.1, "IZI": 0.05}
    assert model.truncated(max_weight=1, max_terms=1).rates == {"IZI": 0.05}
    close(exact(model.truncated(max_weight=1, keep_fidelity=True))[0], exact(model)[0])
    swapped = model.with_qubits({QUBITS[0]: QUBITS[2], QUBITS[2]: QUBITS[0]})
    assert swapped.marginal(QUBITS).rates == {"ZYX": 0.1, "IZI": 0.05, "IIX": 0.001}
    assert model.distance(model.marginal(QUBITS[::-1])) == pytest.approx(0, abs=1e-15)
    joint = model.compose(cls({"Y": 0.2}, [cirq.q("far")]))
    assert joint.qubits == (*QUBITS, cirq.q("far"))
    close(joint.marginal([cirq.q("far")]).rates["Y"], 0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.marginal([cirq.q(9)]), "not a qubit of this model"),
        (lambda m: m.with_qubits(QUBITS[:2]), "has 3 qubits"),
        (lambda m: m**-1, "inverse"),
        (lambda m: m.eigenvalues(np.full((1, 3), 4)), "0 to 3"),
        (lambda m: m.truncated(min_rate=float("nan")), "min_rate"),
        (lambda m: m.distance(m, metric="far"), "metric"),
        (lambda m: m.to_lindblad(), "eigenvalue of 0"),
        (lambda m: m.inverse(), "no inverse"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call(SparsePauliChannel({"XII": 0.5}, QUBITS))
