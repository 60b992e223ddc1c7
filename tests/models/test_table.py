import csv
import pathlib
import re

import cirq
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise import PauliLindbladModel, SparsePauliChannel
from cirq_sparse_noise.models.loading import load_model

SAMPLES = pathlib.Path(__file__).parents[1] / "samples"
QUBITS = [cirq.GridQubit(1, 2), cirq.NamedQubit("=A1"), cirq.LineQubit(0)]
MODEL = PauliLindbladModel({"XIZ": 0.0125, "IYI": 0.002, "ZZI": 1.5e-7}, QUBITS)


def test_stored_table_still_reads():
    assert load_model(SAMPLES / "model_v1.csv") == MODEL


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.text() | st.text("=+-@;,\"'\\\t\r1"), st.floats(0, 1))
def test_any_name_and_rate_round_trip_as_text(tmp_path_factory, name, rate):
    path = tmp_path_factory.getbasetemp() / "model.csv"
    model = SparsePauliChannel({"XI": rate}, [cirq.NamedQubit(name), cirq.LineQid(0, 2)])
    model.to_csv(path)
    assert SparsePauliChannel.from_csv(path) == model
    cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
    assert not any(re.search(r"(^|[;,\t])[=+\-@]", cell) for cell in cells)


@pytest.mark.parametrize(
    "options",
    [{"sep": ";", "decimal": ",", "encoding": "utf-8-sig"}, {"sep": "\t", "encoding": "utf-16"}],
)
def test_a_table_sorted_and_saved_again(tmp_path, options):
    MODEL.to_csv(path := tmp_path / "model.csv")
    pd.read_csv(path).sort_values("rate").rename(columns=str.title).to_csv(path, **options)
    assert load_model(path) == MODEL


def test_a_typed_table_and_json(tmp_path):
    (path := tmp_path / "model.csv").write_text("My noise\n\nRate, Pauli\n2%, x_z\n")
    assert load_model(path, form="channel") == SparsePauliChannel(
        {"XIZ": 0.02}, cirq.LineQubit.range(3)
    )
    with pytest.raises(ValueError, match="Give the form"):
        load_model(path)
    cirq.to_json(MODEL, path := tmp_path / "model.json")
    assert load_model(path) == MODEL


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("XI,0.1", "no header"),
        ("pauli,rate", "no rows"),
        ("pauli,rate,rate\nX,0.1,0.2", "two columns"),
        ("pauli,rate\nXI,0.1\nxi,0.2", "line 3: the Pauli XI is repeated"),
        ("pauli,rate\nXI,0.1\nX,0.2", "line 3: 'X' is not a Pauli label on 2"),
        ("pauli,rate\nXI,0.1\n#N/A,0.2", "line 3: '#N/A' is not a Pauli label"),
        ("pauli,rate\nXI,0.1\n#DIV/0!,0.2", "line 3: '#DIV/0!' is not a Pauli label"),
        ("pauli,rate\nXI,0,1", "line 2: .* decimal commas"),
        ("pauli,rate\nXI,", "line 2: '' is not a number"),
        ("pauli,rate\nXI,-0.1", "line 2: .* negative"),
        ("pauli,rate\nXI,0.7\nZI,0.7", "sum to 1.4"),
        ("pauli,rate,form\nXI,0.1,lindblad", "Read it as a PauliLindbladModel"),
        ("pauli,rate,version\nXI,0.1,2", "version 2, newer"),
        ("pauli,rate,qubits\nXI,0.1,", "empty qubits column"),
    ],
)
def test_unclear_tables_name_the_cause(tmp_path, text, message):
    (path := tmp_path / "model.csv").write_text(text)
    with pytest.raises(ValueError, match=f"model.csv.*{message}"):
        SparsePauliChannel.from_csv(path)
