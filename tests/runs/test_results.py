import collections
import pathlib
import warnings

import cirq
import numpy as np
import pandas as pd
import pytest

import cirq_sparse_noise as csn

QUBITS = cirq.LineQubit.range(3)
NOISE = csn.SparsePauliChannel({"XII": 0.03, "IYZ": 0.01}, QUBITS)


@pytest.fixture(scope="module")
def schedule():
    design = csn.balanced_design(QUBITS, seed=0)
    return csn.Schedule(design, shots=4000, lengths=[1, 3], sequences=2, seed=0)


@pytest.fixture(scope="module")
def results(schedule):
    sampler = csn.PauliNoiseSampler(NOISE, readout_error=0.05, seed=0)
    return [one for (one,) in sampler.run_batch(schedule.circuits, None, schedule.repetitions)]


def strings(result):
    return ["".join(map(str, row)) for row in result.measurements["m"]]


def sorted_shots(dataset):
    return [sorted(record.syndromes.ravel().tolist()) for record in dataset._records]


FORMS = {
    "integers": lambda result: result.histogram(key="m"),
    "bitstrings": lambda result: collections.Counter(strings(result)),
    "registers": lambda r: collections.Counter(f"{s[0]} {s[1:]}" for s in strings(r)),
    "hexadecimal": lambda r: {hex(k): float(v) for k, v in r.histogram(key="m").items()},
    "tuples": lambda result: result.histogram(key="m", fold_func=tuple),
    "series": lambda result: pd.Series(strings(result)).value_counts(),
    "list": strings,
    "array": lambda result: np.array(strings(result)),
}


def backwards(result):
    return cirq.ResultDict(measurements={"m": result.measurements["m"][:, ::-1]})


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_shots_in_either_bit_order(schedule, results, form):
    expected = sorted_shots(schedule.to_dataset(results))
    reversed_ = [form(backwards(result)) for result in results]
    with warnings.catch_warnings(action="error"):
        assert sorted_shots(schedule.to_dataset(map(form, results))) == expected
        assert sorted_shots(schedule.to_dataset(reversed_, bit_order="little")) == expected
    with pytest.raises(ValueError, match="reverse order. Pass bit_order='little'"):
        schedule.to_dataset(reversed_)
    with pytest.warns(UserWarning, match="Pass bit_order='big'"):
        schedule.to_dataset(map(form, results), bit_order="little")


def test_results_of_other_circuits_are_not_called_reversed(schedule, results):
    with pytest.warns(UserWarning, match="Unless qubits are stuck"):
        schedule.to_dataset(map(strings, results[5:] + results[:5]))


def test_counts_are_listed_in_no_order_and_may_be_empty(schedule):
    dataset = schedule.to_dataset([{0: 500, 7: 500, 3: 0}, {}, []])
    (record,) = dataset._records
    assert 200 < (record.syndromes[:500] == record.syndromes[0]).sum() < 300


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"010": -1}, "not negative"),
        ({"010": 2.5}, "whole numbers"),
        ({"010": float("nan")}, "whole numbers"),
        ({"010": "5"}, "whole numbers"),
        ({"010": 0.25}, "probability"),
        ({"010": 10**12}, "the limit"),
        ({"10": 5}, "2 bits, not 3. Keep the leading zeros"),
        ({"5": 5}, "decimal keys"),
        ({8: 5}, "does not fit in 3 bits"),
        ({-1: 5}, "does not fit in 3 bits"),
        ({(0, 1): 5}, "2 bits, not 3"),
        (["010", "0110"], "4 bits, not 3"),
        (["010", None], "not an integer or a string"),
        ([[0, 1, 0], [0, 1]], "rows differ"),
        ("010", "a list of bitstrings"),
    ],
)
def test_bad_counts_are_refused_by_circuit(schedule, result, message):
    with pytest.raises(ValueError, match=f"circuit 4. .*{message}"):
        schedule.to_dataset({4: result})


@pytest.fixture(scope="module")
def ions():
    """A schedule on ten qubits, whose last 20 circuits are long, and its shots."""
    qubits = cirq.LineQubit.range(10)
    design = csn.balanced_design(qubits, rounds=2, seed=0)
    schedule = csn.Schedule(design, shots=8000, lengths=[1, 12], sequences=4, seed=0)
    noise = csn.SparsePauliChannel({"XIIIIIXIII": 0.01, "IIIZIIIIII": 0.02}, qubits)
    sampler = csn.PauliNoiseSampler(noise, readout_error=0.02, seed=0)
    results = sampler.run_batch(schedule.circuits, None, schedule.repetitions)
    return schedule, [one.measurements["m"] for (one,) in results]


def test_a_gap_among_the_long_circuits_is_named(ions):
    schedule, shots = ions
    with pytest.warns(UserWarning, match=r"circuits 76, 77, 78 match other circuits.*None"):
        schedule.to_dataset(shots[:76] + shots[77:])
    with warnings.catch_warnings(action="error"):
        assert len(schedule.to_dataset([*shots[:76], None, *shots[77:]])._records) == 79


def test_an_estimate_from_misplaced_results_says_so_first(ions, tmp_path):
    schedule, shots = ions
    with warnings.catch_warnings(action="ignore"):
        schedule.to_dataset([*shots[:76], shots[78], shots[77], shots[76], shots[79]]).save(
            tmp_path
        )
        estimate = csn.decode(csn.Dataset.load(tmp_path))
    assert "circuits 76, 78 match other circuits" in estimate.warnings[0]


def test_stuck_qubits_are_not_taken_for_misplaced_results(ions):
    schedule, shots = ions
    stuck = [bits * (np.arange(10) > 2) for bits in shots]
    with warnings.catch_warnings(record=True, action="always") as caught:
        schedule.to_dataset(stuck)
    assert not [warning for warning in caught if "match other circuits" in str(warning.message)]


def test_indices_may_come_back_from_json_as_text(schedule, results):
    by_text = {str(index): result for index, result in enumerate(results)}
    assert schedule.to_dataset(by_text) == schedule.to_dataset(results)
    with pytest.raises(ValueError, match="circuit 3 twice"):
        schedule.to_dataset({**by_text, 3: results[3]})


def test_other_folders_are_named_for_what_they_hold(schedule, tmp_path):
    schedule.save(tmp_path, circuits=False)
    with pytest.raises(FileNotFoundError, match=r"holds a schedule.*to_dataset"):
        csn.Dataset.load(tmp_path)
    with pytest.raises(ValueError, match="shots of mitigate"):
        csn.Dataset.load(pathlib.Path(__file__).parents[1] / "samples" / "mitigation_v1")


def test_remedies_suit_the_call():
    with pytest.raises(ValueError, match=r"Raise it; or use a design of fewer"):
        csn.preview_run(QUBITS, lengths=[1, 4], max_circuits=10)
    with pytest.raises(ValueError, match=r"Raise it; or give just two lengths, which needs no"):
        csn.preview_run(QUBITS, max_circuits=10)
    with pytest.raises(ValueError, match=r'gates="aqt".*simulate without'):
        csn.learn_noise(csn.PauliNoiseSampler(NOISE), QUBITS, gates="aqt")
    with pytest.raises(TypeError, match=r"not a circuit.*learn_circuit_noise"):
        csn.learn_noise(csn.PauliNoiseSampler(NOISE), cirq.Circuit(cirq.CZ(*QUBITS[:2])))
