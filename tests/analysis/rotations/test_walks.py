"""Sums of signs against state vectors of the circuits that a run really sends."""

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cirq_sparse_noise as csn
from benchmarks.tiles import rotation
from cirq_sparse_noise.analysis.diagnostics.rotations.angles import Modes, product
from cirq_sparse_noise.analysis.diagnostics.rotations.discovery import _mean_distance
from cirq_sparse_noise.analysis.diagnostics.rotations.walks import EDGES, ReplayedTwirls
from cirq_sparse_noise.analysis.shots.experiment import restrict, sort_shots
from cirq_sparse_noise.pauli import packed

A, B, C = QUBITS = cirq.LineQubit.range(3)
LABELS = st.text("IXYZ", min_size=3, max_size=3).filter(lambda label: label != "III")

THIRD_TURN = cirq.SingleQubitCliffordGate.from_xz_map((cirq.Y, True), (cirq.X, False))

# Each with its order. Some repeat to a Pauli and not to the identity, which changes signs.
CYCLES = {
    "idle": (cirq.Moment(cirq.I(A)), 1),
    "cz": (cirq.Moment(cirq.CZ(A, B), cirq.S(C)), 2),
    "iswap": (cirq.Moment(cirq.ISWAP(B, C), cirq.X(A) ** 0.5), 2),
    "order 6": (cirq.Moment(cirq.CNOT(C, B), THIRD_TURN(A)), 6),
}


class Run(cirq.Sampler):
    """A noiseless run that keeps the matrices of its circuits' moments."""

    def __init__(self, name, make_design):
        self.cycle, order = CYCLES[name]
        self.circuits = []
        design = make_design(QUBITS, seed=1)
        self.dataset = csn.collect(
            self,
            design,
            shots=100 * len(design),
            cycle=self.cycle,
            seed=2,
            lengths=(order, 3 * order),
            sequences=2,
        )
        self.experiments = restrict(self.dataset, sort_shots(self.dataset), np.arange(3))[:5]
        self.twirls = ReplayedTwirls(self.dataset, self.experiments)

    def run_sweep(self, program, params, repetitions=1):
        self.circuits.append(
            [(m is self.cycle, cirq.Circuit(m).unitary(qubit_order=QUBITS)) for m in program[:-1]]
        )
        outcome = np.abs(self.final(self.circuits[-1], {})).argmax() >> np.arange(3)[::-1] & 1
        bits = np.tile(outcome, (repetitions, 1))
        return [cirq.ResultDict(params=cirq.ParamResolver(), measurements={"m": bits})]

    @staticmethod
    def final(moments, errors):
        state = np.eye(8)[0]
        for time, (_, unitary) in enumerate(moments):
            state = errors.get(time, np.eye(8)) @ unitary @ state
        return state

    def polarizations(self, error, places):
        """Exact, as (experiments, bits, lengths, circuits). `places` picks the times."""
        out = np.zeros((len(self.experiments), 3, 2, 2))
        for e, place, c in np.ndindex(len(self.experiments), 2, 2):
            record = self.experiments[e].records[place][c]
            moments = self.circuits[record.time]
            times = places([time for time, (is_cycle, _) in enumerate(moments) if is_cycle])
            chances = np.abs(self.final(moments, dict.fromkeys(times, error))) ** 2
            flips = (np.arange(8)[:, None] >> np.arange(3)[::-1] & 1) ^ record.outcome
            out[e, :, place, c] = chances @ (1 - 2 * flips)
        return out

    def predicted(self, walks, angles):
        modes = Modes(walks)
        return product(modes.flips.T, np.cos(modes.phases(angles))).reshape(-1, 3, 2, 2)


@pytest.fixture(
    scope="module",
    params=[*((name, csn.balanced_design) for name in CYCLES), ("iswap", csn.global_design)],
    ids=[*CYCLES, "global bases"],
)
def run(request):
    return Run(*request.param)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(labels=st.lists(LABELS, min_size=1, max_size=12, unique=True), seed=st.integers(0, 99))
def test_any_small_rotations_flip_bits_as_their_walks_say(run, labels, seed):
    angles = 1e-4 * np.random.default_rng(seed).normal(size=len(labels))
    exact = run.polarizations(rotation(dict(zip(labels, angles, strict=True))), list)
    walks = run.twirls.walks(packed.pack(packed.from_labels(labels, 3)))
    assert (1 - exact).max() > 1e-12
    assert run.predicted(walks, angles) == pytest.approx(exact, abs=0.01 * (1 - exact).max())


def test_large_rotations_that_commute_are_exact():
    run, angles = Run("cz", csn.balanced_design), {"ZII": 0.9, "ZZI": -0.4, "IZZ": 0.6}
    exact = run.polarizations(rotation(angles), list)
    walks = run.twirls.walks(packed.pack(packed.from_labels(list(angles), 3)))
    assert exact.min() < -0.5
    assert run.predicted(walks, np.array(list(angles.values()))) == pytest.approx(exact)


@pytest.mark.parametrize("end", [False, True])
def test_edges_stand_before_the_first_twirl_and_after_the_last_cycle(run, end):
    angles = {"ZII": 0.003, "IZI": 0.002, "ZZI": -0.001, "XIY": 0.002, "IYX": 0.001}
    exact = run.polarizations(rotation(angles), lambda times: [times[-1] if end else times[0] - 2])
    walks = run.twirls.edge_walks(packed.pack(packed.from_labels(list(angles), 3)))
    own = np.outer(list(angles.values()), np.arange(EDGES) // 3 == end).ravel()
    assert run.predicted(walks, own) == pytest.approx(exact, abs=0.01 * (1 - exact).max())


def test_mean_distance_of_a_walk():
    assert _mean_distance(np.arange(6)) == pytest.approx([0, 1, 1, 1.5, 1.5, 1.875])
