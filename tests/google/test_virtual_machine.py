import cirq
import cirq_google
import numpy as np
import pytest

import cirq_sparse_noise as csn
from benchmarks.virtual_willow import compare

PAIR = cirq.GridQubit.rect(1, 2, top=4, left=4)


@pytest.mark.parametrize(
    ("processor", "sweep"), [("willow_pink", False), ("weber", True), ("rainbow", False)]
)
def test_a_cz_layer_runs_through_the_machines_sampler(processor, sweep):
    engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(
        processor, cirq.DensityMatrixSimulator, seed=0
    )
    machine = engine.get_processor(processor)
    device = machine.get_device()
    qubits = sorted(min(device.metadata.qubit_pairs, key=sorted))
    (layer,) = csn.cz_layers(device, qubits)
    dataset = csn.collect(
        machine.get_sampler(),
        csn.balanced_design(qubits, seed=0, device=device),
        shots=20_000,
        seed=0,
        cycle=layer,
        device=device,
        lengths=(2, 4),
        sequences=2,
        sweep=sweep,
    )
    assert dataset.shots == 20_000
    # A fault in the frame would flip every shot of some circuit.
    flipped = [np.mean(record.syndromes != 0) for record in dataset._records]
    assert 0 < min(flipped) <= max(flipped) < 0.5


@pytest.mark.parametrize(
    ("cycle", "lengths"), [(None, (1, 16)), (cirq.Moment(cirq.CZ(*PAIR)), (2, 8))]
)
def test_learned_rates_agree_with_the_exact_twirl(cycle, lengths):
    table, _ = compare(PAIR, cycle, shots=10**6, seed=0, lengths=lengths, sequences=12)
    assert table.learned[table.exact > 2e-4].notna().all()
    assert table.z.abs().max() < 4


def test_the_whole_chip_runs_on_the_pauli_sampler_with_its_readout_errors():
    readout = csn.processor_readout_error("willow_pink")
    model = csn.processor_noise("willow_pink")
    sampler, shots = csn.PauliNoiseSampler(model, readout_error=readout, seed=0), 20_000
    bits = sampler.run(
        cirq.Circuit(cirq.measure(*readout, key="m")), repetitions=shots
    ).measurements
    expected = shots * np.array([up for up, _ in readout.values()])
    assert (abs(bits["m"].sum(axis=0) - expected) < 5 * np.sqrt(expected + 1)).all()
