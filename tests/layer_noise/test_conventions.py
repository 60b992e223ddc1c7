import json
import pickle

import cirq
import pytest

import cirq_sparse_noise as csn

QUBITS = cirq.LineQubit.range(3)
MODEL = csn.PauliLindbladModel({"XIZ": 0.01, "IYI": 0.02}, QUBITS)


@pytest.fixture(scope="module", params=["channel", "lindblad", "oracle"])
def estimate(request):
    if request.param == "oracle":
        design = csn.balanced_design(QUBITS, seed=0)
        return csn.learn_from_eigenvalues(MODEL.eigenvalues, design, sigma=0)
    sampler = csn.PauliNoiseSampler(MODEL, seed=0)
    return csn.learn_noise(
        sampler, QUBITS, shots=20_000, lengths=[1, 4, 12], sequences=4, form=request.param, seed=0
    )


def test_json_repr_and_pickle_give_it_back(estimate):
    cirq.testing.assert_json_roundtrip_works(estimate)
    cirq.testing.assert_equivalent_repr(estimate, setup_code="import cirq, cirq_sparse_noise")
    for twin in (
        cirq.read_json(json_text=cirq.to_json(estimate)),
        pickle.loads(pickle.dumps(estimate)),
    ):
        assert twin == estimate
        assert twin.model == estimate.model
        assert str(twin) == str(estimate)


def test_it_shows_its_summary_in_ipython(estimate):
    cirq.testing.assert_repr_pretty(estimate, str(estimate))
    cirq.testing.assert_repr_pretty(estimate, "NoiseEstimate(...)", cycle=True)
    assert "<code>XIZ</code>" in estimate._repr_html_()


def test_equality(make_estimate):
    tester = cirq.testing.EqualsTester()
    tester.make_equality_group(lambda: make_estimate({"XI": 0.01}))
    tester.add_equality_group(make_estimate({"IX": 0.01}))
    tester.add_equality_group(make_estimate({"XI": 0.01}, stderr=1e-4))
    tester.add_equality_group(make_estimate({"XI": 0.01}, form="lindblad"))
    tester.add_equality_group(make_estimate({"XI": 0.01}, cirq.GridQubit.rect(1, 2)))


def test_tiny_rates_and_idle_qubits_survive_storage(make_estimate):
    stored = cirq.read_json(json_text=cirq.to_json(make_estimate({"XII": 0.1, "IZI": 1e-300})))
    assert stored.to_dataframe().rate.tolist() == [0.9, 0.1, 1e-300]
    assert stored.qubits == tuple(QUBITS)


def test_version_1_still_opens(stored_estimate):
    qubits = cirq.GridQubit.rect(2, 2)
    assert stored_estimate.cycle == cirq.FrozenCircuit(cirq.CZ(*qubits[:2]))
    assert stored_estimate.dead_qubits == (qubits[3],)
    # These are the rates that the sample's shots were simulated with.
    for pauli, truth in {"XZII": 4e-3, "IZII": 6e-3, "IIYI": 3e-3, "ZIZI": 2e-3}.items():
        rate, stderr = stored_estimate.rate_of(pauli)
        assert abs(rate - truth * stored_estimate.fidelity) < 4 * stderr
    cirq.testing.assert_json_roundtrip_works(stored_estimate)
    cirq.testing.assert_equivalent_repr(
        stored_estimate, setup_code="import cirq, cirq_sparse_noise"
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "newer"),
        ({"fidelity": float("nan")}, "damaged"),
        ({"rows": {"paulis": ["XIII"], "rates": [0.1]}}, "lacks its 'stderrs'"),
        ({"rows": {"paulis": ["XI"], "rates": [0.1], "stderrs": [0.1]}}, "damaged"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(stored_estimate, change, message):
    text = json.dumps({**json.loads(cirq.to_json(stored_estimate)), **change})
    with pytest.raises(ValueError, match=message):
        cirq.read_json(json_text=text)
