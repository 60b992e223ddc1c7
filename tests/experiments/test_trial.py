import cirq
import numpy as np
import pytest
import stim
import stimcirq
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layering import cut_into_layers
from cirq_sparse_noise.circuits.stim_text import noiseless
from cirq_sparse_noise.experiments.trial import Trial, own_trial
from cirq_sparse_noise.experiments.trial_design import draw_trials
from cirq_sparse_noise.experiments.trial_links import linking_trials
from cirq_sparse_noise.pauli import packed

QUBITS = A, B, C, D = tuple(cirq.LineQubit.range(4))
LAYERS = (
    Layer.of([cirq.CZ(A, B), cirq.ISWAP(C, D)]),
    Layer.of([cirq.CNOT(C, B), cirq.SWAP(A, D)]),
    Layer(measured=(A, C), resets=(cirq.reset(C), cirq.reset(D))),
    Layer.of([cirq.CNOT(A, B), cirq.XX(C, D) ** 0.5]),
    Layer.of([cirq.ZZ(B, C) ** 0.5]),
    Layer.of([cirq.CZ(A, B)]),
)
LINKS = tuple(linking_trials(LAYERS, QUBITS, np.random.default_rng(0)))
TRIALS = draw_trials(LAYERS[:3], (0, 1, 2, 1), QUBITS, np.random.default_rng(0))


def parities(trial, bits):
    return np.array([bits[..., list(detector)].sum(axis=-1) % 2 for detector in trial.detectors]).T


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(TRIALS) | st.sampled_from(LINKS), st.integers(0, 2**32))
def test_a_twirled_trial_gives_the_outcome_asked_for(trial, seed):
    trial = trial.at(8)
    outcome = np.random.default_rng(seed).integers(2, size=trial.bit_count(LAYERS), dtype=np.uint8)
    gates = trial.twirled(LAYERS, QUBITS, outcome ^ trial.reference(LAYERS, QUBITS), seed)
    circuit = Trial(trial.kind, trial.layers, gates, ()).circuit(LAYERS, QUBITS)
    bits = stimcirq.cirq_circuit_to_stim_circuit(circuit).compile_sampler(seed=1).sample(20)
    assert trial.detectors and not parities(trial, bits ^ outcome).any()


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.sampled_from([t for t in TRIALS if t.layers]) | st.sampled_from(LINKS), st.integers(0, 2**32)
)
def test_an_error_flips_the_detectors_that_stim_says(trial, seed):
    rng = np.random.default_rng(seed)
    step, error = rng.integers(len(trial.layers)), rng.integers(4, size=4, dtype=np.uint8)
    used = [LAYERS[i] for i in trial.layers]
    measured = used[step].on(QUBITS).measured
    before = np.vstack([trial.cliffords[: step + 1], np.zeros((1, 4), np.uint8)])
    program = noiseless(used[: step + 1], before, QUBITS)
    record = np.zeros(trial.bit_count(LAYERS), bool)
    record[program.num_measurements - len(measured) + np.flatnonzero(error[measured] >= 2)] = True
    for place, code in enumerate(error):
        program.append("IXYZ"[code], [place])
    program += noiseless(used[step + 1 :], trial.cliffords[step + 1 :], QUBITS)
    program.append("M", range(4))
    flips = program.reference_sample() ^ trial.reference(LAYERS, QUBITS).astype(bool) ^ record
    seen = packed.pack(trial.sensitivity(LAYERS, QUBITS)[step + 1])
    assert (packed.anticommutes(packed.pack(error[None]), seen)[0] == parities(trial, flips)).all()


@pytest.mark.parametrize("index", [0, 1])
def test_single_trials_follow_every_pauli_through_every_gate(index):
    trials = [t for t in TRIALS if t.kind == "single" and t.layers == (index,)]
    for gate in LAYERS[index].gates:
        places, found = [QUBITS.index(q) for q in gate.qubits], set()
        for trial in trials:
            rows = trial.sensitivity(LAYERS, QUBITS)[1][:, places]
            rows = rows[rows.any(axis=1)]
            found |= {tuple(row) for row in (*rows, np.bitwise_xor.reduce(rows))}
        assert len(found) == 15


def test_links_tell_noise_before_a_gate_from_noise_after_it():
    """Depolarizing noise that moves across one layer's gate changes no repeat of that layer."""
    seen = set()
    for trial in (trial.at(8) for trial in LINKS):
        after = trial.sensitivity(LAYERS, QUBITS)[:-1] != 0
        for layer in set(trial.layers):
            steps = np.flatnonzero(np.array(trial.layers) == layer)
            moved = after[steps + 1].sum(axis=0) - after[steps].sum(axis=0)
            seen |= {(frozenset(trial.layers), QUBITS[q]) for q in moved.nonzero()[1]}
            assert set(np.abs(moved).max(axis=1)) == {len(steps)}
    assert seen == {(frozenset({3, 4}), q) for q in (B, C)} | {
        (frozenset({3, 5}), q) for q in (A, B)
    }


def test_the_checks_hold_every_layer_and_survive_storage():
    assert {i for t in TRIALS if t.kind == "check" for i in t.layers} == {0, 1, 2}
    assert all(Trial.from_stored(t.to_stored(), LAYERS, 4) == t for t in TRIALS)
    with pytest.raises(ValueError, match="does not fit"):
        Trial.from_stored(TRIALS[-1].to_stored() | {"detectors": [[999]]}, LAYERS, 4)


def test_a_codes_own_detectors_are_renumbered():
    source = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=3)
    form = cut_into_layers(stimcirq.stim_circuit_to_cirq_circuit(source))
    trial = own_trial(form)
    assert (len(trial.detectors), len(trial.observables)) == (source.num_detectors, 1)
    program = stimcirq.cirq_circuit_to_stim_circuit(trial.circuit(form.distinct, form.qubits))
    found = parities(trial, program.compile_sampler(seed=0).sample(50))
    assert (found == found[0]).all()
    assert own_trial(cut_into_layers(cirq.Circuit(cirq.CZ(A, B)))) is None
