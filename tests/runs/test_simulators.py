"""Known noise comes back through simulators that share no code with the package."""

import cirq
import pytest
import stimcirq

import cirq_sparse_noise as csn

A, B = QUBITS = cirq.LineQubit.range(2)
RATES = {"XI": 0.03, "IZ": 0.02, "YZ": 0.04}
TRUTH = {"II": 1 - sum(RATES.values()), **RATES}


class AfterEachMoment(cirq.Sampler):
    """Adds the noise itself, as not every simulator takes a noise model."""

    def __init__(self, simulator):
        self.simulator = simulator
        self.noise = cirq.Moment(cirq.asymmetric_depolarize(error_probabilities={**TRUTH})(A, B))

    def run_sweep(self, program, params, repetitions=1):
        moments = [part for moment in program[:-1] for part in self.noisy(moment)]
        noisy = cirq.Circuit.from_moments(*moments, program[-1])
        return self.simulator.run_sweep(noisy, params, repetitions)

    def noisy(self, moment):
        if not isinstance(self.simulator, cirq.Simulator):
            return moment, self.noise
        # It works through every operation again for each shot, so give it one for a moment.
        gates = cirq.Circuit(moment).unitary(qubit_order=QUBITS)
        mixture = [(p, pauli @ gates) for p, pauli in cirq.mixture(self.noise.operations[0])]
        return (cirq.MixedUnitaryChannel(mixture).on(A, B),)


@pytest.mark.parametrize(
    ("simulator", "shots"),
    [
        (cirq.Simulator(seed=0, split_untangled_states=False), 6000),
        (cirq.DensityMatrixSimulator(seed=0), 200_000),
        (stimcirq.StimSampler(), 200_000),
    ],
    ids=["state vector", "density matrix", "stim"],
)
def test_known_noise_is_recovered(simulator, shots):
    estimate = csn.learn_noise(
        AfterEachMoment(simulator), QUBITS, shots=shots, seed=0, lengths=(1, 5), sequences=8
    )
    table = estimate.to_dataframe().set_index("pauli")
    # Stim's sampler takes no seed, so the bound is one that chance all but never passes.
    for label in table.index.union(list(TRUTH)):
        assert table.rate[label] == pytest.approx(TRUTH.get(label, 0), abs=6 * table.stderr[label])
    assert table.stderr.max() < 1 / shots**0.5
