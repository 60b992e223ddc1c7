import functools

import cirq
import numpy as np
import pytest
import stim

CLIFFORDS = [
    gate.to_phased_xz_gate() for gate in cirq.SingleQubitCliffordGate.all_single_qubit_cliffords
]


@functools.cache
def _template(gate):
    tableau = stim.Tableau.from_unitary_matrix(cirq.unitary(gate), endian="big")
    return "\n".join(
        " ".join([step.name, *(f"{{{target.value}}}" for target in step.targets_copy())])
        for step in tableau.to_circuit()
    )


class StimChip(cirq.Sampler):
    """Runs Clifford circuits on line qubits 0 to n - 1 in Stim, with errors tied to operations.

    `after` and `before` map a tuple of qubit numbers (a gate's), "measure" or "reset" to the
    Lindblad rates of labels that strike around any moment that has such an operation. Those under
    "single" follow every moment of single-qubit gates, those under "start" begin the circuit, and
    those under "end" precede its last moment in place of those under "measure".
    """

    def __init__(self, n, after, before=(), misread=(0.0, 0.0), seed=0):
        self.qubits, self.after, self.before = cirq.LineQubit.range(n), after, dict(before)
        self.misread, self.rng = np.broadcast_to(misread, (n, 2)), np.random.default_rng(seed)
        self.circuits, self.shots, self.stop_at = [], 0, None

    def program(self, circuit, misread):
        lines = self._errors(self.after, ["start"])
        for time, moment in enumerate(circuit, 1):
            kinds, own = {}, []
            for op in moment:
                places = [qubit.x for qubit in op.qubits]
                if isinstance(op.gate, cirq.MeasurementGate):
                    kinds["end" if time == len(circuit) else "measure"] = None
                    own += [f"M({misread * self.misread[i].mean()}) {i}" for i in places]
                elif isinstance(op.gate, cirq.ResetChannel):
                    kinds["reset"] = own.append(f"R {places[0]}")
                elif isinstance(op.gate, cirq.WaitGate):
                    kinds["wait"] = None
                elif places:
                    kinds[tuple(places) if places[1:] else "single"] = None
                    own.append(_template(op.gate).format(*places))
            lines += [*self._errors(self.before, kinds), *own, *self._errors(self.after, kinds)]
        return stim.Circuit("\n".join(lines))

    def parity(self, circuit, bits):
        """The exact mean of (-1) to the sum of some measured bits, under a twirl."""
        program = self.program(circuit, misread=True)
        sign = (-1) ** int(program.reference_sample()[bits].sum())
        program.append("DETECTOR", [stim.target_rec(i - program.num_measurements) for i in bits])
        errors = (e for e in program.detector_error_model() if e.type == "error")
        return sign * np.prod([1 - 2 * error.args_copy()[0] for error in errors])

    def run_sweep(self, program, params, repetitions=1):
        return [self._run(program, point, repetitions) for point in cirq.to_resolvers(params)]

    def _run(self, program, point, repetitions):
        if len(self.circuits) == self.stop_at:
            self.stop_at = None
            raise ConnectionError("The line is down.")
        circuit = cirq.resolve_parameters(program, point) if point else program
        self.circuits.append(circuit)
        self.shots += repetitions
        sampler = self.program(circuit, False).compile_sampler(seed=int(self.rng.integers(2**62)))
        bits, found = sampler.sample(repetitions).astype(np.uint8), {}
        for op in circuit.all_operations():
            if isinstance(op.gate, cirq.MeasurementGate):
                own, bits = np.split(bits, [len(op.qubits)], axis=1)
                chances = self.misread[[qubit.x for qubit in op.qubits], own]
                found[op.gate.key] = own ^ (self.rng.random(own.shape) < chances)
        return cirq.ResultDict(params=point, measurements=found)

    @staticmethod
    def _errors(table, kinds):
        return [
            f"E({-np.expm1(-2 * rate) / 2}) "
            + " ".join(f"{letter}{i}" for i, letter in enumerate(label) if letter != "I")
            for kind in kinds
            for label, rate in table.get(kind, {}).items()
        ]


def unseen(qubits, layers, depth, rng):
    """A random Clifford circuit, and a product of Zs that it fixes."""
    for _ in range(1000):
        gates = rng.choice(CLIFFORDS, (depth + 1, len(qubits)))
        rows = [cirq.Moment(map(cirq.GateOperation, row, zip(qubits))) for row in gates]
        body = [m for k in range(depth) for m in (layers[k % len(layers)], rows[k + 1])]
        circuit = cirq.Circuit.from_moments(rows[0], *body)
        simulator = stim.TableauSimulator()
        simulator.do(StimChip(len(qubits), {}).program(circuit, False))
        for stabilizer in simulator.canonical_stabilizers():
            if not stabilizer.to_numpy()[0].any():
                return circuit, [qubits[i] for i in stabilizer.pauli_indices()]
    raise AssertionError("No circuit fixed a product of Zs.")


def misses(noise, chip, layers, *, depth=8, count=25, seed=0):
    """The relative errors of predictions for unseen circuits, and their z-scores."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(count):
        circuit, read = unseen(chip.qubits, layers, depth, rng)
        value, stderr = noise.predict(circuit, cirq.PauliString(dict.fromkeys(read, "Z")))
        measured = circuit + cirq.Moment(cirq.measure(*chip.qubits))
        true = chip.parity(measured, [qubit.x for qubit in read])
        found.append((value / true - 1, (value - true) / stderr))
    return np.array(found).T


@pytest.fixture(scope="session")
def stim_chip():
    return StimChip


@pytest.fixture(scope="session")
def prediction_misses():
    return misses
