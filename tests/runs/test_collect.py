import re

import cirq
import numpy as np
import pytest

from cirq_sparse_noise.experiments.designs.builders import balanced_design
from cirq_sparse_noise.runs.collect import collect

SMALL = {"shots": 4000, "lengths": [1, 3], "sequences": 2, "seed": 0}
A, B, C = cirq.LineQubit.range(3)


def failing_at(call, error):
    def before(number):
        if number == call:
            raise error

    return before


@pytest.mark.parametrize("sweep", [False, True])
@pytest.mark.parametrize("cycle", [None, cirq.Moment(cirq.CZ(A, B))])
def test_without_noise_no_bit_flips(small_design, sweep, cycle):
    options = SMALL | {"lengths": [2, 4], "cycle": cycle, "sweep": sweep}
    dataset = collect(cirq.Simulator(), small_design, **options)
    assert (dataset.shots, dataset.lengths, dataset.qubits) == (4000, (2, 4), (A, B, C))
    assert not any(record.syndromes.any() for record in dataset._records)


def test_flips_grow_with_length_on_the_noisy_qubit_alone(logging_sampler):
    design, rate = balanced_design(cirq.LineQubit.range(9), seed=0), 0.03
    sampler = logging_sampler(design.qubits, rate=rate)
    dataset = collect(sampler, design, shots=200_000, lengths=[1, 9], sequences=2, seed=0)
    unentangled = [
        record
        for record, program in zip(dataset._records, sampler.programs, strict=True)
        if all(len(operation.qubits) != 2 for operation in program.all_operations())
    ]
    for length in (1, 9):
        syndromes = np.concatenate([r.syndromes for r in unentangled if r.length == length])
        assert syndromes.shape[1] == 2
        assert set(np.unique(syndromes[:, 0])) == {0, 1}
        assert not syndromes[:, 1].any()
        # The noise also strikes after the first and the last layer.
        expected = (1 - (1 - 2 * rate) ** (length + 2)) / 2
        assert abs(syndromes[:, 0].mean() - expected) < 4 * np.sqrt(expected / len(syndromes))


def test_the_pilot_goes_deeper_for_weaker_noise_within_the_shots(small_design, logging_sampler):
    longest = []
    for rate in (0.1, 0.004):
        sampler = logging_sampler(rate=rate)
        dataset = collect(sampler, small_design, shots=200_000, sequences=2, seed=0)
        pilot = [record for record in dataset._records if record.pilot]
        assert 199_900 < sampler.shots == dataset.shots <= 200_000
        assert 0 < sum(len(record.syndromes) for record in pilot) <= 6000
        assert max(dataset.lengths) <= max(record.length for record in pilot)
        longest.append(max(dataset.lengths))
    assert longest[1] > 4 * longest[0]


def test_the_shots_that_the_error_names_are_enough(small_design, logging_sampler):
    sampler = logging_sampler(rate=0.2)
    with pytest.raises(ValueError, match="shots=50 is too few") as caught:
        collect(sampler, small_design, shots=50)
    needed = int(re.search(r"at least (\d+)", str(caught.value))[1])
    with pytest.raises(ValueError, match="too few"):
        collect(sampler, small_design, shots=needed - 1)
    assert sampler.calls == 0
    assert collect(sampler, small_design, shots=needed, seed=0).shots <= needed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 1.5}, "whole number"),
        ({"shots": 10**13}, "GiB"),
        ({"lengths": [2, 2]}, "two different"),
        ({"lengths": [0, 2]}, "at least 1"),
        ({"lengths": 4}, "must be a list"),
        ({"lengths": [1, 10**8]}, "shorter lengths"),
        ({"lengths": [1, 3], "cycle": cirq.CZ(A, B)}, r"multiples of 2.*Try \[2, 4\]"),
        ({"sequences": 3}, "even"),
        ({"sequences": 10**4}, "800,000 circuits"),
        ({"seed": -1}, "seed"),
        ({"executor": 2}, "Executor"),
        ({"sweep": True, "gates": "ionq"}, "Sweeps need"),
        ({"cycle": cirq.T(A)}, "non-Clifford"),
        ({"save_to": 3}, "path of a folder"),
    ],
)
def test_bad_input_costs_nothing(small_design, logging_sampler, tmp_path, options, message):
    sampler = logging_sampler()
    with pytest.raises((ValueError, TypeError), match=message):
        collect(sampler, small_design, **{"shots": 10**7, "save_to": tmp_path} | options)
    assert sampler.calls == 0
    assert not list(tmp_path.glob("manifest*"))


def test_what_is_not_a_sampler_or_a_design(small_design):
    with pytest.raises(TypeError, match="cirq.Sampler"):
        collect(cirq.Simulator, small_design, shots=10**4)
    with pytest.raises(TypeError, match="balanced_design"):
        collect(cirq.Simulator(), 2, shots=10**4)


@pytest.mark.parametrize("error", [RuntimeError("job failed"), KeyboardInterrupt()])
def test_a_failure_carries_every_shot_taken(small_design, logging_sampler, tmp_path, error):
    sampler = logging_sampler(before=failing_at(40, error))
    with pytest.raises(type(error)) as caught:
        collect(sampler, small_design, **SMALL)
    assert caught.value is error
    assert error.dataset.shots == sampler.shots > 0
    assert "error.dataset.save(folder)" in error.__notes__[0]
    assert "unfinished" in repr(error.dataset)
    error.dataset.save(tmp_path)
    assert collect(sampler, small_design, **SMALL, save_to=tmp_path).shots == sampler.shots == 4000


class Batched(cirq.ZerosSampler):
    def __init__(self, spoil):
        super().__init__()
        self.spoil = spoil

    def run_batch(self, programs, params_list=None, repetitions=1):
        results = [self.run_sweep(p, None, r) for p, r in zip(programs, repetitions, strict=True)]
        results[3] = self.spoil(results[3][0].measurements["m"])
        return results


@pytest.mark.parametrize(
    ("spoil", "message", "kept"),
    [
        (lambda bits: [cirq.ResultDict(measurements={"other": bits})], "keys", 31),
        (lambda bits: [cirq.ResultDict(measurements={"m": bits[:, 1:]})], "shape", 31),
        (lambda bits: [], "one result for each", 3),
    ],
)
def test_a_bad_result_is_named_and_its_neighbours_kept(small_design, spoil, message, kept):
    with pytest.raises(ValueError, match=message) as caught:
        collect(Batched(spoil), small_design, **SMALL)
    assert len(caught.value.dataset._records) == kept


def test_a_sweep_has_one_circuit_for_each_basis_and_length(small_design, logging_sampler):
    sampler = logging_sampler()
    dataset = collect(sampler, small_design, **SMALL | {"sequences": 4}, sweep=True)
    assert all(cirq.is_parameterized(program) for program in sampler.programs)
    programs = {}
    for record, program in zip(dataset._records[::2], sampler.programs, strict=True):
        assert programs.setdefault((record.experiment, record.length), program) == program


@pytest.mark.parametrize("sweep", [False, True])
def test_the_engine_accepts_every_call(sweep):
    import cirq_google
    from cirq_google.engine import engine_validator

    device = cirq_google.engine.create_device_from_processor_id("rainbow")
    design = balanced_design(cirq.GridQubit.rect(1, 2, top=5, left=2), device=device, seed=0)
    totals = []

    class Engine(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            return self.run_batch([program], [params], [repetitions])[0]

        def run_batch(self, programs, params_list=None, repetitions=1):
            sweeps = params_list or [None] * len(programs)
            engine_validator.validate_for_engine(programs, sweeps, repetitions)
            engine_validator.validate_program(programs, sweeps, 1, cirq_google.CIRCUIT_SERIALIZER)
            results = [
                [cirq.ResultDict(measurements={"m": np.zeros((count, 2), bool)})]
                * len(list(cirq.to_resolvers(points)))
                for points, count in zip(sweeps, repetitions, strict=True)
            ]
            totals.append(sum(result.repetitions for some in results for result in some))
            return results

    options = SMALL | {"shots": 2 * 10**7, "device": device, "sweep": sweep}
    assert collect(Engine(), design, **options).shots == sum(totals) == 2 * 10**7
    with pytest.raises(ValueError, match="40 µs"):
        collect(Engine(), design, **options | {"lengths": [1, 10_000]})
