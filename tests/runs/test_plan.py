import collections
import itertools
import re

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.designs.builders import (
    balanced_design,
    linear_design,
    quadratic_design,
)
from cirq_sparse_noise.experiments.sequences import SequenceBuilder
from cirq_sparse_noise.runs.execution.batches import cut_into_batches
from cirq_sparse_noise.runs.execution.programs import Programs
from cirq_sparse_noise.runs.planning import budget
from cirq_sparse_noise.runs.planning.plan import Stage, balanced_outcomes, planned_circuits

DESIGN = balanced_design(cirq.LineQubit.range(4), seed=0)
STAGE = Stage(False, tuple(range(5)), (1, 4, 9), (10, 5, 30), sequences=8)


@pytest.mark.parametrize(("pairs", "n"), [(1, 1), (4, 3), (8, 4), (8, 7), (16, 14)])
def test_enough_pairs_balance_every_bit_and_every_two(pairs, n):
    signs = 1 - 2 * balanced_outcomes(pairs, n, np.random.default_rng(0)).astype(int)
    assert not signs.sum(axis=0).any()
    assert np.array_equal(signs.T @ signs, 2 * pairs * np.eye(n))


@pytest.mark.parametrize("sweep", [False, True])
def test_outcomes_are_complementary_and_shared_by_lengths_but_twirls_are_not(sweep):
    circuits = list(planned_circuits(STAGE, 9, 7, sweep=sweep))
    outcomes = {(c.experiment, c.length, c.sequence): c.outcome for c in circuits}
    assert len(outcomes) == len({c.seed for c in circuits}) == len(circuits) == 5 * 3 * 8
    for (experiment, length, sequence), outcome in outcomes.items():
        assert np.array_equal(outcome, 1 - outcomes[experiment, length, sequence ^ 1])
        assert np.array_equal(outcome, outcomes[experiment, 1, sequence])


def test_each_pass_holds_a_pair_of_everything_grouped_by_length():
    circuits, orders = list(planned_circuits(STAGE, 3, 7)), set()
    for pair in range(4):
        one_pass = circuits[30 * pair : 30 * (pair + 1)]
        assert {c.sequence // 2 for c in one_pass} == {pair}
        orders.add(tuple(length for length, _ in itertools.groupby(c.length for c in one_pass)))
    assert all(sorted(order) == [1, 4, 9] for order in orders)
    assert len(orders) > 1


def test_in_sweep_order_all_lengths_have_the_same_mean_time():
    times = collections.defaultdict(list)
    for time, circuit in enumerate(planned_circuits(STAGE, 3, 7, sweep=True)):
        times[circuit.experiment, circuit.length].append(time)
    assert len({(experiment, sum(when)) for (experiment, _), when in times.items()}) == 5


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    shots=st.integers(1, 3000) | st.integers(1, 10**10),
    lengths=st.sets(st.integers(1, 99), min_size=2, max_size=8),
    pairs=st.none() | st.integers(1, 20),
)
def test_a_stage_spends_nearly_all_its_shots_and_no_more(shots, lengths, pairs):
    lengths, sequences = tuple(sorted(lengths)), pairs and 2 * pairs
    try:
        budget.check_shots(DESIGN, shots, sequences, lengths)
    except ValueError as error:
        needed = int(re.search(r"at least (\d+)", str(error))[1])
        assert needed > shots
        shots = needed
    stage = budget.main_stage(DESIGN, shots, lengths, sequences)
    assert 0 <= shots - stage.shots < len(DESIGN) * stage.sequences
    assert 2 <= min(stage.repetitions) <= max(stage.repetitions) <= 5_000_000
    assert stage.sequences % 2 == 0


@pytest.mark.parametrize("build", [balanced_design, linear_design, quadratic_design])
def test_default_runs_have_few_circuits(build):
    design = build(cirq.LineQubit.range(14), seed=0)
    assert budget.main_stage(design, 10**9, (1, 2, 3, 4), None).circuits < 20_000


def test_default_sequences():
    assert budget.default_sequences(10**7, 60) == 16
    assert budget.default_sequences(10**7, 6) == 64
    assert budget.default_sequences(10**7, 1000) == 4
    assert budget.default_sequences(10**4, 60) == 8


@pytest.mark.parametrize(("n", "shots"), [(2, 10**9), (1000, 10**8)])
def test_batches_are_bounded(n, shots):
    design = balanced_design(cirq.LineQubit.range(n), seed=0)
    circuits = planned_circuits(budget.main_stage(design, shots, (1, 40), 2), n, 0)
    total = 0
    for batch in cut_into_batches(
        circuits, Programs(SequenceBuilder(design, Cycle(None, design.qubits))), sweep=False
    ):
        repetitions = sum(circuit.repetitions for circuit in batch)
        assert repetitions <= 5_000_000
        assert repetitions * n <= 10**8
        assert sum(circuit.length for circuit in batch) * n <= 200_000
        total += repetitions
    assert 0.999 * shots < total <= shots
