"""Checks `plan_run` by running its plans.

    python -m benchmarks.planning [finding] [accuracy]

Finding. Each device has uneven single-qubit noise, which the plan knows only by its mean, and
random errors planted at just the smallest rate of interest. A plan is right if about nine in ten
are found, and is not wasteful if a quarter of its shots finds clearly fewer.

Accuracy. Each qubit has uneven errors of its own after every layer, and each gate has uneven errors
on its two qubits. A plan is right if the predictions that its shots give are off by about its
`accuracy`, as a root mean square. Stim gives the true values, from the planted rates.
"""

from __future__ import annotations

import itertools
import sys
import time
import warnings
from typing import NamedTuple

import cirq
import cirq_google
import networkx as nx
import numpy as np
import stim

import cirq_sparse_noise as csn

READOUT_ERROR = 0.02

# The standard deviation of the logarithm of a rate, in the study of accuracy.
SPREAD = 0.7

# Fewer than planned, to save building circuits: under Pauli noise all sequences are alike.
SEQUENCES = 6


class Case(NamedTuple):
    """A request, and how many errors to plant in each run."""

    n: int
    weight: int
    error_rate: float
    smallest_rate: float
    planted: int
    cz: bool = False


CASES = [
    Case(4, 2, 5e-3, 1e-4, 5),
    Case(10, 2, 1e-2, 2e-4, 12),
    Case(10, 6, 1e-2, 2e-4, 12),
    Case(10, 2, 5e-3, 2e-4, 12, cz=True),
    Case(40, 2, 3e-3, 1e-4, 20),
    Case(40, 4, 3e-3, 1e-4, 12),
    Case(40, 20, 3e-3, 1e-4, 6),
    Case(40, 2, 3e-3, 1e-4, 20, cz=True),
    Case(105, 2, 1e-3, 5e-5, 30),
]


def setting(case: Case) -> tuple[list[cirq.LineQubit], cirq.Moment | None]:
    """The qubits and the cycle."""
    qubits = cirq.LineQubit.range(case.n)
    return qubits, cirq.Moment(map(cirq.CZ, qubits[::2], qubits[1::2])) if case.cz else None


def plan_for(case: Case) -> csn.RunPlan:
    """The plan, which sees nothing of the simulated device but these numbers."""
    qubits, cycle = setting(case)
    return csn.plan_run(
        qubits,
        error_rate=case.error_rate,
        smallest_rate=case.smallest_rate,
        weight=case.weight,
        readout_error=READOUT_ERROR,
        cycle=cycle,
    )


def trial(case: Case, shots: int, lengths: tuple[int, ...], seed: int) -> tuple[float, float]:
    """The share of the planted errors found, and the measured floor over the rate planned for."""
    (qubits, cycle), rng = setting(case), np.random.default_rng(seed)
    singles = [("I" * i + letter).ljust(case.n, "I") for i in range(case.n) for letter in "XYZ"]
    uneven = rng.lognormal(0, 0.4, len(singles))
    rates = dict(zip(singles, uneven / uneven.mean() * case.error_rate / 3, strict=True))
    planted: set[str] = set()
    while len(planted) < case.planted:
        letters = [*rng.choice(list("XYZ"), case.weight), *"I" * (case.n - case.weight)]
        planted.add("".join(rng.permutation(letters)))
    model = csn.PauliLindbladModel(rates | dict.fromkeys(planted, case.smallest_rate), qubits)
    sampler = csn.PauliNoiseSampler(model, after=cycle, readout_error=READOUT_ERROR, seed=rng)
    with warnings.catch_warnings(action="ignore"):
        estimate = csn.learn_noise(
            sampler,
            qubits,
            shots=shots,
            seed=rng,
            form="lindblad",
            cycle=cycle,
            lengths=lengths,
            sequences=SEQUENCES,
        )
    found = len(planted.intersection(estimate.model.rates))
    return found / len(planted), estimate.detection_floor(case.weight) / case.smallest_rate


def finding(seeds: int = 2) -> None:
    """Prints a row for each error to find."""
    print(
        "| qubits | cycle | error_rate | weight | smallest_rate | shots | lengths | found "
        "| floor / smallest_rate | found with shots / 4 |"
    )
    print("| --- " * 10 + "|")
    for case in CASES:
        plan = plan_for(case)
        runs = [trial(case, plan.shots, plan.lengths, seed) for seed in range(seeds)]
        found, floor = np.mean(runs, axis=0)
        fewer, _ = trial(case, plan.shots // 4, plan.lengths, seeds)
        print(
            f"| {case.n} | {'CZ' if case.cz else 'idle'} | {case.error_rate:g} | {case.weight} "
            f"| {case.smallest_rate:g} | {plan.shots:,} | {plan.lengths} "
            f"| {found:.0%} of {seeds * case.planted} | {floor:.2f} "
            f"| {fewer:.0%} of {case.planted} |",
            flush=True,
        )


class Goal(NamedTuple):
    """A request for accuracy on a grid: as a device, or for a circuit of its CZ layers in turn.

    Attributes:
        runs: How many chips are learned. A small one needs more, as its predictions err together.
        on_gates: The share of a busy qubit's `error_rate` that comes with its gate.
        preparation: A qubit's rate of flips in preparation, over `error_rate`.
    """

    rows: int
    columns: int
    is_device: bool
    depth: int
    error_rate: float
    accuracy: float
    runs: int
    weight: int = 2
    on_gates: float = 0.5
    preparation: float = 0.0


GOALS = [
    Goal(1, 4, False, 4, 1e-2, 5e-3, runs=4),
    Goal(1, 6, False, 40, 1e-3, 3e-3, runs=3, on_gates=0),
    Goal(1, 20, False, 10, 3e-3, 2e-3, runs=1, preparation=1),
    Goal(2, 3, False, 12, 3e-3, 3e-3, runs=3, weight=6, preparation=1),
    Goal(1, 4, True, 30, 2e-3, 2e-3, runs=3, on_gates=0),
    Goal(2, 3, True, 3, 1e-2, 3e-3, runs=2, weight=1, preparation=1),
    Goal(3, 3, True, 10, 3e-3, 3e-3, runs=1),
]

# Each single-qubit Clifford, and the two-qubit gate, in Cirq and in Stim.
CLIFFORDS = [
    gate.to_phased_xz_gate() for gate in cirq.SingleQubitCliffordGate.all_single_qubit_cliffords
]
TABLEAUS = {
    gate: stim.Tableau.from_unitary_matrix(cirq.unitary(gate), endian="big")
    for gate in [*CLIFFORDS, cirq.CZ]
}


class PreparingSampler(csn.PauliNoiseSampler):
    """Starts each circuit with an idle moment, which errors of preparation can follow."""

    def run_sweep(self, program, params, repetitions=1):
        start = cirq.Moment(cirq.I.on_each(program[-1].qubits), tags=["preparation"])
        return super().run_sweep(cirq.Circuit.from_moments(start, *program), params, repetitions)


class Chip:
    """A grid with lognormal rates, whose means are those of a goal."""

    def __init__(self, goal: Goal, seed: int) -> None:
        self.goal, self.rng = goal, np.random.default_rng(seed)
        self.qubits = cirq.GridQubit.rect(goal.rows, goal.columns)
        pairs = [(a, b) for a in self.qubits for b in self.qubits if a < b and a.is_adjacent(b)]
        self.graph, self.gates = nx.Graph(pairs), [cirq.CZ(*pair) for pair in pairs]
        # A qubit has 3 errors of its own, and is hit by 12 of its gate's 15.
        own = goal.error_rate * (1 - goal.on_gates) / 3
        of_gate = goal.error_rate * goal.on_gates / 12
        self.errors = {None: self._uneven([(qubit,) for qubit in self.qubits], own)}
        self.errors |= {
            gate: self._uneven([gate.qubits], of_gate) for gate in self.gates if of_gate
        }
        singles = [(qubit,) for qubit in self.qubits]
        self.preparation = self._uneven(singles, goal.error_rate * goal.preparation, "IX")

    def subject(self) -> nx.Graph | cirq.Circuit:
        """What is to be learned."""
        return self.graph if self.goal.is_device else self._circuit()

    def learned(self, shots: int) -> csn.CircuitNoise:
        """The noise from a run that has a pilot."""
        placed = [m.as_noise_model(after={g} if g else cirq.CZ) for g, m in self.errors.items()]
        placed.append(self.preparation.as_noise_model(after="preparation"))
        sampler = PreparingSampler(placed, readout_error=READOUT_ERROR, seed=self.rng)
        learn = csn.learn_device_noise if self.goal.is_device else csn.learn_circuit_noise
        with warnings.catch_warnings(action="ignore"):
            return learn(sampler, self.subject(), shots=shots, seed=self.rng, sequences=4)

    def typical(self) -> tuple[cirq.Circuit, cirq.PauliString, float]:
        """A circuit, a typical observable after it, and the size of that one's true value."""
        chosen = self.rng.choice(len(self.qubits), self.goal.weight, replace=False)
        observable = cirq.PauliString({self.qubits[i]: cirq.Z for i in chosen})
        pauli = stim.PauliString(observable.dense(self.qubits).pauli_mask.tolist())
        circuit, value = self._circuit(), (1 - 2 * READOUT_ERROR) ** self.goal.weight
        for moment in circuit[:0:-1]:
            if moment.operations[0].gate == cirq.CZ:
                models = (model for gate, model in self.errors.items() if gate in (None, *moment))
                value *= np.prod(
                    [model.eigenvalues(np.array([list(pauli)]))[0] for model in models]
                )
            for op in moment:
                pauli = pauli.before(TABLEAUS[op.gate], list(map(self.qubits.index, op.qubits)))
        # The first gates prepare an eigenstate of what the observable has become.
        turns = {TABLEAUS[gate].z_output(0)[0]: gate for gate in CLIFFORDS}
        circuit[0] = cirq.Moment(turns[pauli[i] or 3].on(q) for i, q in enumerate(self.qubits))
        at_start = [[3 * bool(letter) for letter in pauli]]
        return circuit, observable, value * self.preparation.eigenvalues(np.array(at_start))[0]

    def _circuit(self) -> cirq.Circuit:
        """Layers with random Cliffords before, between and after them."""
        colours: dict[tuple[bool, int], list[cirq.Operation]] = {}
        for gate in self.gates:
            a, b = gate.qubits
            colours.setdefault(
                (a.row == b.row, (a.col if a.row == b.row else a.row) % 2), []
            ).append(gate)
        moments, in_turn = [self._cliffords()], list(colours.values())
        for step in range(self.goal.depth):
            gates = self._random_gates() if self.goal.is_device else in_turn[step % len(in_turn)]
            moments += [cirq.Moment(gates), self._cliffords()]
        return cirq.Circuit.from_moments(*moments)

    def _cliffords(self) -> cirq.Moment:
        return cirq.Moment(CLIFFORDS[self.rng.integers(24)].on(qubit) for qubit in self.qubits)

    def _random_gates(self) -> list[cirq.Operation]:
        gates: list[cirq.Operation] = []
        for gate in self.rng.permutation(np.array(self.gates, object)):
            if all(set(gate.qubits).isdisjoint(other.qubits) for other in gates):
                gates.append(gate)
        return gates

    def _uneven(
        self, places: list[tuple[cirq.Qid, ...]], mean: float, alphabet: str = "IXYZ"
    ) -> csn.PauliLindbladModel:
        """Every Pauli of some letters on each of some sets of qubits."""
        labels = [
            "".join(dict(zip(place, letters, strict=True)).get(q, "I") for q in self.qubits)
            for place in places
            for letters in list(itertools.product(alphabet, repeat=len(place)))[1:]
        ]
        rates = mean * self.rng.lognormal(-(SPREAD**2) / 2, SPREAD, len(labels))
        return csn.PauliLindbladModel(dict(zip(labels, rates, strict=True)), self.qubits)


def plan_to_predict(goal: Goal) -> csn.RunPlan:
    """The plan, which sees nothing of the chip's rates but their mean."""
    return csn.plan_run(
        Chip(goal, 0).subject(),
        error_rate=goal.error_rate,
        accuracy=goal.accuracy,
        weight=goal.weight,
        depth=goal.depth if goal.is_device else None,
        readout_error=READOUT_ERROR,
    )


def reached(goal: Goal, shots: int, observables: int = 40) -> np.ndarray:
    """The rms relative error of typical predictions, and their rms relative standard error."""
    rows = []
    for chip in (Chip(goal, seed) for seed in range(goal.runs)):
        noise = chip.learned(shots)
        for circuit, observable, true in (chip.typical() for _ in range(observables)):
            value, stderr = noise.predict(circuit, observable)
            rows.append([abs(value) / true - 1, stderr / true])
    return np.sqrt(np.mean(np.square(rows), axis=0))


def accuracy() -> None:
    """Prints a row for each goal, and then plans for the virtual Willow."""
    print(
        "| subject | depth | error_rate | preparation | weight | accuracy | shots | runs "
        "| rms error / accuracy | rms stderr / accuracy |"
    )
    print("| --- " * 10 + "|")
    for goal in GOALS:
        shots = plan_to_predict(goal).shots
        error, stderr = reached(goal, shots) / goal.accuracy
        print(
            f"| {'device' if goal.is_device else 'circuit'}, {goal.rows} × {goal.columns} "
            f"| {goal.depth} | {goal.error_rate:g} | {goal.preparation * goal.error_rate:g} "
            f"| {goal.weight} | {goal.accuracy:g} | {shots:,} | {goal.runs} "
            f"| {error:.2f} | {stderr:.2f} |",
            flush=True,
        )
    willow = cirq_google.engine.create_device_from_processor_id("willow_pink")
    for function, options in [
        (csn.plan_run, {"error_rate": 3e-3, "accuracy": 2e-3}),
        (csn.preview_run, {"shots": 10**7}),
    ]:
        start = time.process_time()
        shots = function(willow, **options).shots
        seconds = time.process_time() - start
        print(f"\n{function.__name__} on Willow, {options}: {shots:,} shots, in {seconds:.1f} s")


if __name__ == "__main__":
    for study in finding, accuracy:
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
            print()
