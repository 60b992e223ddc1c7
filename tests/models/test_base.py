import copy
import json
import pathlib
import pickle

import cirq
import pytest

import cirq_sparse_noise as csn

SAMPLES = pathlib.Path(__file__).parents[1] / "samples"
QUBITS = [cirq.GridQubit(1, 2), cirq.NamedQubit("<b>"), cirq.LineQubit(0)]
FORMS = [csn.SparsePauliChannel, csn.PauliLindbladModel]
RATES = {"XIZ": 0.01, "YII": 1e-300}


@pytest.mark.parametrize("cls", FORMS)
def test_cirq_conventions(cls):
    model = cls(RATES, QUBITS)
    layer = cirq.Moment(cirq.CZ(*QUBITS[:2]))
    for value in (model, cls({}, QUBITS), model.as_operation(), model.as_noise_model(after=layer)):
        cirq.testing.assert_equivalent_repr(value, global_vals={"cirq_sparse_noise": csn})
        cirq.testing.assert_json_roundtrip_works(value)
        assert pickle.loads(pickle.dumps(value)) == value
    cirq.testing.assert_repr_pretty_contains(model, "1.000e-02  XIZ")
    with pytest.raises(TypeError):
        model.rates["XIZ"] = 0.5


def test_equality():
    tester = cirq.testing.EqualsTester()
    for cls in FORMS:
        tester.add_equality_group(
            cls(RATES, QUBITS), cls({"ZZZ": 0, "YII": 1e-300} | RATES, QUBITS)
        )
        tester.add_equality_group(cls(RATES, QUBITS[::-1]))
        tester.add_equality_group(cls({"XIZ": 0.01}, QUBITS))


def test_wide_models_show_qubit_names_as_text():
    model = csn.SparsePauliChannel({"IX" + "I" * 40: 0.1}, QUBITS + cirq.LineQubit.range(1, 40))
    assert "X(&lt;b&gt;)" in model._repr_html_()


def test_stored_json_still_reads():
    assert cirq.read_json(SAMPLES / "models_v1.json") == [cls(RATES, QUBITS) for cls in FORMS]
    newer = (SAMPLES / "models_v1.json").read_text().replace('"version": 1', '"version": 2')
    with pytest.raises(ValueError, match="version 2, newer"):
        cirq.read_json(json_text=newer)


@pytest.mark.parametrize("cls", FORMS)
@pytest.mark.parametrize(
    ("rates", "qubits", "message"),
    [
        ({}, [], "empty"),
        ({}, [cirq.q(0)] * 2, "repeated"),
        ({}, [cirq.LineQid(0, 3)], "qudit"),
        ({"XII": -1e-9}, QUBITS, "XII is -1e-09"),
        ({"XII": float("nan")}, QUBITS, "XII is nan"),
        ({"XII": float("inf")}, QUBITS, "XII is inf"),
        ({"XII": "0.1"}, QUBITS, "real number"),
        ({"XI": 0.1}, QUBITS, "'XI' is not a Pauli label"),
        ({"XAI": 0.1}, QUBITS, "'XAI' is not a Pauli label"),
        ({"III": 0.5, "XII": 0.1}, QUBITS, "identity"),
        ([0.1], QUBITS, "must map"),
    ],
)
def test_bad_input(cls, rates, qubits, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cls(rates, qubits)


def test_only_a_channel_is_limited_to_one():
    rates = {"XII": 0.7, "ZII": 0.4}
    assert csn.PauliLindbladModel(rates, QUBITS).rates == rates
    with pytest.raises(ValueError, match="sum to 1.1"):
        csn.SparsePauliChannel(rates, QUBITS)


@pytest.mark.parametrize("cls", FORMS)
@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_rates_copy_and_stay_read_only(cls, copied):
    model = cls({"YII": 0.001, "XIZ": 0.01}, QUBITS)
    assert list(copied(model.rates).items()) == [("XIZ", 0.01), ("YII", 0.001)]
    assert copied(model.inverse()).gamma == model.inverse().gamma
    for rates in (model.rates, model.inverse().quasi_probabilities):
        twin = copied(rates)
        assert twin == rates
        for change in (twin.clear, lambda t=twin: t.update(XIZ=1), lambda t=twin: t.pop("XIZ")):
            with pytest.raises(TypeError, match="cannot be changed"):
                change()


def test_rates_serve_as_a_dict():
    rates = csn.SparsePauliChannel(RATES, QUBITS).rates
    editable = rates.copy()
    editable["ZZZ"] = 0.1
    assert rates | {"ZZZ": 0.1} == editable
    assert json.loads(json.dumps(rates)) == rates == RATES
