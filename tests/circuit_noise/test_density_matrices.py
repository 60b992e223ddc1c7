"""Learning on Cirq's density-matrix simulator, under noise that is not Pauli."""

import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn

QUBITS = A, B = cirq.LineQubit.range(2)
LAYER = cirq.Moment(cirq.CZ(A, B))
MISREAD = np.array([[0.99, 0.01], [0.05, 0.95]])


class Noisy(cirq.Sampler):
    def __init__(self, noisy):
        self.noisy, self.simulator = noisy, cirq.DensityMatrixSimulator(seed=0, dtype=np.complex128)

    def run_sweep(self, program, params, repetitions=1):
        circuit = self.noisy(program)
        if not circuit.are_all_measurements_terminal():  # Or each shot is simulated on its own.
            circuit = cirq.defer_measurements(circuit)
        return self.simulator.run_sweep(circuit, params, repetitions)


def lopsided(qubits):
    kraus = [
        np.sqrt(MISREAD[i, j]) * np.outer(np.eye(2)[j], np.eye(2)[i]) for i, j in np.ndindex(2, 2)
    ]
    return cirq.KrausChannel(kraus).on_each(qubits)


def with_gate_noise(circuit):
    stray = [cirq.amplitude_damp(0.01)(A), cirq.rx(0.12)(B), cirq.CZ(A, B) ** 0.06]
    noisy = cirq.Circuit(cirq.bit_flip(0.01)(B))
    for moment in circuit:
        noisy.append(lopsided(moment.qubits) if cirq.is_measurement(moment) else [])
        noisy.append([moment, stray * (moment == LAYER)], cirq.InsertStrategy.NEW_THEN_INLINE)
    return noisy


def test_predictions_hold_under_damping_rotations_and_lopsided_readout():
    sampler, rng = Noisy(with_gate_noise), np.random.default_rng(0)
    options = {"shots": 10**6, "lengths": [2, 8], "sequences": 8, "seed": 0}
    noise = csn.learn_circuit_noise(sampler, cirq.Circuit(LAYER), **options)
    x, y, z = cirq.X**0.5, cirq.Y**0.5, cirq.Z**0.5
    cases = [
        [(y, cirq.I), (cirq.H, y), (cirq.I, y), (cirq.H, cirq.H)],
        [(y, y), (z, z), (z, z), (x, x)],
        [(cirq.I, x), (cirq.I, x)],
    ]
    for rows in cases:
        moments = [m for a, b in rows for m in (cirq.Moment(a(A), b(B)), LAYER)][:-1]
        circuit = cirq.Circuit(moments)
        state = cirq.final_state_vector(circuit, qubit_order=QUBITS)
        paulis = (p(A) * q(B) for p in (cirq.X, cirq.Y, cirq.Z) for q in (cirq.X, cirq.Y, cirq.Z))
        fixed = next(
            p for p in paulis if abs(p.expectation_from_state_vector(state, {A: 0, B: 1})) > 0.9
        )
        turned = circuit + cirq.Circuit(fixed.to_z_basis_ops()) + cirq.Moment(cirq.measure(A, B))
        values = []
        for _ in range(40):
            *body, readout = with_gate_noise(csn.twirled(turned, seed=rng))
            rho = sampler.simulator.simulate(cirq.Circuit(body)).final_density_matrix
            sign = (-1) ** sum(readout.operations[0].gate.full_invert_mask())
            values.append(sign * np.diag(rho).real @ [1, -1, -1, 1])
        value, stderr = noise.predict(circuit, fixed)
        tolerance = 3.5 * np.hypot(stderr, np.std(values) / np.sqrt(len(values)))
        assert 0.7 < abs(value) < 0.9 and stderr < 0.005
        assert value == pytest.approx(np.mean(values), abs=tolerance)


@pytest.mark.parametrize("resets", [True, False])
def test_a_measuring_layers_errors_are_recovered(resets):
    cycle = cirq.Circuit(cirq.measure(A), [cirq.reset(A)] * resets)

    def with_noise(circuit):
        moments = []
        for moment in circuit[:-1]:
            if cirq.is_measurement(moment):
                moments += [
                    cirq.Moment(cirq.asymmetric_depolarize(error_probabilities={"XZ": 0.01})(A, B)),
                    cirq.Moment(cirq.amplitude_damp(0.04)(A), cirq.bit_flip(0.015)(B)),
                ]
            moments.append(moment)
        return cirq.Circuit.from_moments(*moments, circuit[-1])

    options = {"shots": 400_000, "lengths": [2, 4], "sequences": 4, "form": "lindblad", "seed": 0}
    design = csn.Design(
        QUBITS,
        kind="balanced",
        entanglers=[[]],
        experiments=[(a + b, 0) for a in "XYZ" for b in "XYZ"],
        families=[range(9)],
    )
    estimate = csn.learn_noise(Noisy(with_noise), QUBITS, cycle=cycle, design=design, **options)
    # A flip just before the measurement shows in the record, and stays unless a reset follows.
    letter = "Z" if resets else "Y"
    for label, true in ((letter + "Z", 0.0101), (letter + "I", 0.0204), ("IX", 0.0152), ("IZ", 0)):
        rate, stderr = estimate.rate_of(label)
        assert abs(rate - true) < 4 * stderr < 0.005
    assert "cannot be told from" in " ".join(str(estimate).split())
