"""Caps on repetitions and circuits, the preview, and services that refuse or return otherwise."""

import re

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from cirq_sparse_noise.runs.planning import budget

DESIGN = csn.balanced_design(cirq.LineQubit.range(3), seed=0, rounds=2)
NOISE = csn.SparsePauliChannel({"XIZ": 0.002, "IYI": 0.004}, DESIGN.qubits)


class Service(cirq.Sampler):
    """Refuses deep circuits or large jobs, and returns `returned(repetitions)` shots."""

    def __init__(self, moments=10**6, repetitions=10**9, returned=lambda count: count):
        self.inner = csn.PauliNoiseSampler(NOISE, readout_error=0.01, seed=0)
        self.moments, self.repetitions, self.returned = moments, repetitions, returned
        self.asked, self.programs = [], []

    def run_sweep(self, program, params, repetitions=1):
        if len(program) > self.moments or repetitions > self.repetitions:
            raise RuntimeError("Job refused")
        results = self.inner.run_sweep(program, params, self.returned(repetitions))
        self.asked.append([repetitions] * len(results))
        self.programs.append(program)
        return results

    @property
    def shots(self):
        return sum(map(sum, self.asked))


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    shots=st.integers(100, 10**6),
    lengths=st.sets(st.integers(1, 99), min_size=2, max_size=5),
    repetitions=st.none() | st.integers(2, 20) | st.integers(2, 5000),
    circuits=st.none() | st.integers(1, 2000),
)
def test_a_stage_keeps_to_its_caps_and_a_refusal_names_what_works(
    shots, lengths, repetitions, circuits
):
    lengths = tuple(sorted(lengths))
    for _ in range(4):
        caps = budget.Caps(repetitions, circuits)
        try:
            budget.check_shots(DESIGN, shots, None, lengths, caps=caps)
            break
        except ValueError as error:
            if found := re.search(r"at least (\d+) circuits", str(error)):
                circuits = int(found[1])
            elif found := re.search(r"at (?:least|most) (\d+) shots", str(error)):
                shots = int(found[1])
            else:
                assert "the limit is 100,000" in str(error)
                return
    else:
        pytest.fail("The remedies did not lead to a run.")
    stage = budget.main_stage(DESIGN, shots, lengths, None, caps=caps)
    assert 2 <= min(stage.repetitions) <= max(stage.repetitions) <= (repetitions or shots)
    assert stage.circuits <= (circuits or budget.MAX_CIRCUITS)
    assert stage.sequences >= 4
    assert shots - max(2 * len(lengths), stage.sequences) * 2 * len(DESIGN) < stage.shots <= shots


@pytest.mark.parametrize(
    "options",
    [
        {"max_repetitions": 200},
        {"max_circuits": 150},
        {"max_circuits": 200, "max_repetitions": 400},
        {"lengths": [1, 9], "max_circuits": 99},
        {"lengths": [1, 3], "sequences": 4, "sweep": True},
    ],
)
def test_a_run_keeps_to_its_caps_and_its_preview(options):
    preview, service = csn.preview_run(DESIGN, shots=40_000, **options), Service()
    dataset = csn.collect(service, DESIGN, shots=40_000, seed=0, **options)
    done = (
        dataset.shots,
        len(dataset._records),
        len(service.asked),
        max(map(max, service.asked)),
        max(record.length for record in dataset._records),
        max(sum(map(len, program)) for program in service.programs),
    )
    promised = [getattr(preview, name) for name in ("shots", "circuits", "jobs")]
    promised += [preview.repetitions, preview.length, preview.operations]
    assert list(done) == promised if "lengths" in options else np.less_equal(done, promised).all()
    assert 39_000 < dataset.shots <= 40_000
    assert preview.circuits <= options.get("max_circuits", np.inf)
    assert preview.repetitions <= options.get("max_repetitions", np.inf)
    assert f"{preview.jobs:,} jobs" in str(preview)


def test_an_extension_counts_the_circuits_already_run(tmp_path):
    options = {"lengths": [1, 3], "seed": 0, "save_to": tmp_path}
    csn.collect(Service(), DESIGN, shots=4000, max_circuits=80, **options)
    with pytest.raises(ValueError, match="at least 160 circuits"):
        csn.collect(Service(), DESIGN, shots=8000, max_circuits=100, **options)
    longer = csn.collect(Service(), DESIGN, shots=8000, max_circuits=160, **options)
    assert (longer.shots, len(longer._records)) == (8000, 160)


@pytest.mark.parametrize(("longest", "ladder"), [(38, [1, 4, 16, 38]), (2, [1, 2]), (4, [1, 4])])
def test_the_pilots_ladder_ends_at_the_longest_length_allowed(longest, ladder):
    assert budget.pilot_ladder(1, longest) == ladder
    assert budget.pilot_ladder(2, 1000) == budget.pilot_ladder(2)


@pytest.mark.parametrize("lengths", [None, [1, 4, 60]])
def test_a_refused_length_is_no_dead_end(tmp_path, lengths):
    service = Service(moments=30)
    options = {"shots": 30_000, "sequences": 2, "seed": 3, "save_to": tmp_path}
    with pytest.raises(RuntimeError, match="refused") as caught:
        csn.collect(service, DESIGN, lengths=lengths, **options)
    before = caught.value.dataset
    assert before.shots == service.shots > 0
    assert "go on in the same folder" in caught.value.__notes__[0]
    dataset = csn.collect(service, DESIGN, lengths=[1, 4, 20], **options)
    assert dataset._records[: len(before._records)] == before._records
    assert dataset.lengths == (1, 4, 20)
    assert 29_900 < dataset.shots == service.shots <= 30_000
    assert "unfinished" not in repr(dataset)
    assert csn.collect(service, DESIGN, **options) == dataset == csn.Dataset.load(tmp_path)
    with pytest.raises(ValueError, match="lengths differ"):
        csn.collect(service, DESIGN, lengths=[1, 4, 20, 21], **options)


def test_a_run_refused_for_its_repetitions_goes_on_in_smaller_jobs(tmp_path):
    service = Service(repetitions=300)
    options = {"shots": 20_000, "lengths": [1, 9], "sequences": 2, "seed": 0, "save_to": tmp_path}
    with pytest.raises(RuntimeError, match="refused"):
        csn.collect(service, DESIGN, **options)
    dataset = csn.collect(service, DESIGN, max_repetitions=300, **options)
    assert (dataset.shots, service.shots, len(dataset._records)) == (20_000, 20_000, 40)


def test_post_selected_shots_are_kept_and_give_the_same_rates(tmp_path):
    rng = np.random.default_rng(0)
    service = Service(returned=lambda count: int(count * rng.choice([0, 0.5, 0.7, 1.01])))
    options = {"shots": 200_000, "sequences": 8, "seed": 0, "save_to": tmp_path}
    with pytest.warns(UserWarning, match="post-selects"):
        dataset = csn.collect(service, DESIGN, **options)
    calls = len(service.asked)
    with pytest.warns(UserWarning, match="post-selects"):
        assert csn.collect(service, DESIGN, **options) == dataset
    assert len(service.asked) == calls
    estimate = csn.decode(dataset)
    for pauli, truth in NOISE.rates.items():
        rate, stderr = estimate.rate_of(pauli)
        assert abs(rate - truth) < 4 * stderr < truth / 2


def test_a_pilot_without_shots_says_so():
    with pytest.raises(ValueError, match="post-selection"):
        csn.collect(Service(returned=lambda count: 0), DESIGN, shots=10**4, seed=0)


def test_a_preview_takes_the_design_as_learn_noise_does():
    design = csn.quadratic_design(DESIGN.qubits, seed=0)
    options = {"lengths": [1, 4], "sequences": 4}
    preview = csn.preview_run(design.qubits, design=design, **options)
    assert preview.circuits == len(design) * 2 * 4
    assert preview != csn.preview_run(design.qubits, **options)
    with pytest.raises(ValueError, match="other qubits"):
        csn.preview_run(design.qubits[::-1], design=design)
    with pytest.raises(ValueError, match="goes with qubits"):
        csn.preview_run(design, design=design)
