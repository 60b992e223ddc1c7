import re

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import cirq_sparse_noise as csn
from cirq_sparse_noise.display.text import with_error
from cirq_sparse_noise.layer_noise.warning_texts import more_signal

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
        assert "Repeating one cycle cannot split it" in text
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


def fact(estimate, name):
    return " ".join(re.search(rf"\n  {name} +(.*(\n {{19}}.*)*)", str(estimate))[1].split())


def with_causes(make_estimate, rates, *, doubt=0.0, misread=0.01, stderr=1e-3, **fields):
    """An estimate in which no rotation was found, though `doubt` may hide in each error."""
    n, count = len(next(iter(rates))), len(rates)
    health = dict.fromkeys(["leakage", "leakage_stderr", "leaks"], [0.0] * n)
    for name in "error_0", "error_1":
        health |= {name: np.broadcast_to(misread, n).tolist(), f"{name}_stderr": [stderr] * n}
    causes = {
        "angles": {"paulis": [], "values": [], "stderrs": []},
        "parts": {"paulis": list(rates), "values": [0.0] * count, "stderrs": [doubt] * count},
        "health": health,
    }
    return make_estimate(rates, causes=causes, **fields)


def test_light_errors_of_a_wide_chip_are_named_by_qubit_and_can_be_looked_up(make_estimate):
    rates = {"IIZZIIIIIIII": 0.01, "XIXIXIXIXIXI": 0.002}
    estimate = make_estimate(rates, cirq.GridQubit.rect(3, 4, top=4, left=4))
    assert "Z(4,6) Z(4,7)" in str(estimate) and "XIXIXIXIXIXI" in str(estimate)
    assert "The letters are for q(4, 4), " in " ".join(str(estimate).split())
    assert estimate.rate_of("Z(4,7) Z(4,6)") == estimate.rate_of("IIZZIIIIIIII")
    for name in "Z(4,6) Z(4,7) Z(9,9)", "Z(4,6) Z(4,7) ...", "X(4,6) Z(4,6) Z(4,7)", "":
        with pytest.raises(ValueError, match="not a Pauli label"):
            estimate.rate_of(name)


def test_the_noisiest_gate_counts_each_orbit_once(make_estimate):
    a, b, c, d, _ = cirq.LineQubit.range(5)
    rates = {"ZZIII": 0.01, "IIZII": 0.02, "IIIZI": 0.01, "IIZZI": 0.01, "IIIIX": 0.03}
    estimate = make_estimate(rates, cycle=cirq.FrozenCircuit(cirq.CZ(a, b), cirq.CZ(c, d)))
    assert fact(estimate, "Noisiest") == (
        "4.0e-02 on the gate q(2), q(3); then 3.0e-02 on q(4); the median is 3.0e-02"
    )


def test_poor_readout_is_named_if_it_is_clear(make_estimate):
    misread = [0.01, 0.012, 0.3, 0.019, 0.01]
    estimate = with_causes(make_estimate, SINGLES, misread=misread)
    assert re.fullmatch(r"1.2% ± 0.1% [^%]*; but 30.0% ± 0.1% on q\(2\)", fact(estimate, "Readout"))
    assert "poor readout" in estimate.plot_chip(Figure().subplots()).get_legend_handles_labels()[1]
    rough = with_causes(make_estimate, SINGLES, misread=misread, stderr=0.2)
    assert "q(2)" not in fact(rough, "Readout")
    assert "Readout" not in str(make_estimate(SINGLES))


def test_what_may_be_coherent_adds_up_and_includes_the_unlocated_error(make_estimate):
    def unseen(**fields):
        return fact(with_causes(make_estimate, SINGLES, **fields), "Coherent")

    # Four limits of 0.0015 in 0.08; then with 0.03 more that is unlocated; then all of it.
    assert "up to 8% of" in unseen(doubt=0.00075)
    assert "up to 33% of" in unseen(doubt=0.00075, unlocated=0.03)
    assert "could not have shown any" in unseen(doubt=0.1)
