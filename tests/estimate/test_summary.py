import re

import cirq
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.estimate.cautions import more_signal
from cirq_sparse_noise.estimate.summary import with_error

SINGLES = {"XIIII": 0.02, "IXIII": 0.03, "IIZII": 0.01, "IIIIY": 0.02}


def surprises(estimate):
    """The kind of each error that the summary calls surprising, in its order."""
    section = str(estimate).partition("Surprising correlations")[2]
    rows = re.findall(r"(heavy|far apart|neighbours|pair) +\d+  ([IXYZ]+)", section)
    return {label: kind for kind, label in rows}


def test_it_leads_with_the_fidelity_and_the_largest_errors(make_estimate):
    text = str(make_estimate(SINGLES, fidelity_stderr=0.0012, shots=12345, unlocated=0.002))
    lines = text.splitlines()
    assert lines[0] == "Pauli channel of idling on 5 qubits, from 12,345 shots"
    assert "0.9180 ± 0.0012" in lines[1]
    assert re.search(r"Unlocated +2.00e-03", text)
    assert lines[lines.index("Largest errors") + 2].split() == ["3.00e-02", "1.0e-05", "1", "IXIII"]


def test_heavy_and_far_errors_come_before_those_of_neighbours(make_estimate):
    estimate = make_estimate({**SINGLES, "IZZII": 5e-3, "ZIIIZ": 2e-3, "IYYYI": 1e-3})
    expected = [("ZIIIZ", "far apart"), ("IYYYI", "heavy"), ("IZZII", "neighbours")]
    assert list(surprises(estimate).items()) == expected


def test_coincidences_of_independent_errors_are_no_surprise(make_estimate):
    independent = {**SINGLES, "ZYXZI": 0.01}
    channel = csn.PauliLindbladModel(independent, cirq.LineQubit.range(5)).to_channel()
    assert len(channel.rates) == 31
    assert surprises(make_estimate(dict(channel.rates), stderr=1e-12)) == {"ZYXZI": "heavy"}


def test_a_rate_of_a_few_standard_errors_is_no_surprise(make_estimate):
    assert surprises(make_estimate({"ZIIIZ": 4e-5, "XIIXI": 6e-5})) == {"XIIXI": "far apart"}


def test_distance_is_claimed_only_where_it_is_known(make_estimate):
    named, line = cirq.NamedQubit.range(3, prefix="a"), cirq.LineQubit.range(3)
    assert surprises(make_estimate({"ZIZ": 0.01}, named)) == {"ZIZ": "pair"}
    gate = cirq.FrozenCircuit(cirq.CZ(line[0], line[2]))
    assert surprises(make_estimate({"ZIZ": 0.01}, cycle=gate)) == {"ZIZ": "neighbours"}


def test_orbits_and_dead_qubits_are_not_passed_off_as_measured(stored_estimate):
    for text in (" ".join(str(stored_estimate).split()), stored_estimate._repr_html_()):
        assert "XIII | XZII" in text
        assert "How it splits cannot be measured" in text
        assert "on the 3 of 4 qubits that were measured" in text
        assert text.count("no signal from q(1, 1)") == 1
    assert "XIII" not in surprises(stored_estimate)


def test_coincidences_in_the_unlocated_error_are_explained(make_estimate):
    text = " ".join(str(make_estimate(SINGLES, unlocated=0.009, coincidences=0.008)).split())
    assert 'of which 8.00e-03 is coincidences of listed errors. form="lindblad"' in text
    assert "coincidences" not in str(make_estimate(SINGLES, unlocated=0.009))


def test_thousands_of_faint_rows_fit_on_a_screen(make_estimate):
    rng, qubits = np.random.default_rng(0), cirq.GridQubit.rect(7, 15)
    labels = map("".join, rng.choice(list("IXYZ"), (3000, 105)))
    rates = {"I" * 16 + "Y" + "I" * 88: 1e-3, **dict.fromkeys(labels, 1.5e-5)}
    text = str(make_estimate(rates, qubits))
    assert "3,001 errors, 3,000 of them faint" in text
    assert "1  Y(1,1)" in text
    assert len(text.splitlines()) < 30
    assert max(map(len, text.splitlines())) <= 100


def test_a_noiseless_device_and_a_failed_fit(make_estimate):
    test = {"exponential": 1e-6, "steady": None, "residual": None}
    text = str(make_estimate({}, cirq.LineQubit.range(1), fidelity_stderr=0, fit_test=test))
    assert "1.000000 ± 0.000000" in text
    assert "None was found" in text
    assert "failed with p = 1e-06" in text
    assert "not made" in str(make_estimate(SINGLES, fit_test=dict.fromkeys(test)))


def test_names_stay_text_in_a_notebook(make_estimate):
    qubits = cirq.NamedQubit.range(30, prefix="<b>&")
    page = make_estimate({"X" + "I" * 29: 0.01}, qubits, warnings=["<i>"])._repr_html_()
    assert "X(&lt;b&gt;&amp;0)" in page
    assert "<i>" not in page


@given(st.floats(0, 1), st.floats(1e-9, 1))
def test_rounding_loses_under_a_tenth_of_the_error_bar(value, stderr):
    shown, shown_stderr = map(float, with_error(value, stderr).split(" ± "))
    assert abs(shown - value) < stderr / 10
    assert abs(shown_stderr - stderr) < stderr / 10


def test_the_letters_are_explained_unless_their_places_are_the_qubits(make_estimate):
    text = str(make_estimate({"ZIZ": 0.01}, cirq.GridQubit.rect(1, 3, top=4)[::-1]))
    assert "The letters are for q(4, 2), q(4, 1), q(4, 0)." in text
    assert "letters" not in str(make_estimate(SINGLES))


def test_only_missing_lengths_are_asked_for():
    assert more_signal([2, 12], 2, 3.0, 1000).startswith("Add the length 4. ")
    assert "Add" not in more_signal([2, 4, 12], 2, 3.0, 1000)
