"""Learns four qubits of Google's noisy virtual Willow, and compares with the exact Pauli twirl.

    python -m benchmarks.virtual_willow [--shots N] [--sequences N] [--seed N]

Circuits go through the Quantum Virtual Machine's sampler, on a density-matrix simulator. The exact
rates come from the same noise model's superoperator, with no help from the package.
"""

from __future__ import annotations

import argparse
import collections
import dataclasses
import itertools
import time
import warnings
from collections.abc import Sequence

import cirq
import cirq_google
import numpy as np
import pandas as pd

import cirq_sparse_noise as csn

PROCESSOR = "willow_pink"
QUBITS = cirq.GridQubit.rect(2, 2, top=4, left=4)
CZ_LAYER = cirq.Moment(cirq.CZ(*QUBITS[:2]), cirq.CZ(*QUBITS[2:]))


def noise_model(qubits: Sequence[cirq.Qid]) -> cirq.NoiseModel:
    """The processor's noise on these qubits. Dropping the others' entries only saves time."""
    properties = cirq_google.engine.load_device_noise_properties(PROCESSOR)
    tables = {
        name: {
            gate: v for gate, v in getattr(properties, name).items() if {*gate.qubits} <= {*qubits}
        }
        for name in ("gate_pauli_errors", "fsim_errors")
    }
    readout = {qubit: properties.readout_errors[qubit] for qubit in qubits}
    cut = dataclasses.replace(properties, readout_errors=readout, **tables)
    return cirq_google.NoiseModelFromGoogleNoiseProperties(cut)


def virtual_machine(qubits: Sequence[cirq.Qid], seed: int) -> tuple[cirq.Sampler, cirq.Device]:
    """The sampler and the device of a virtual processor with that noise."""
    device = cirq_google.engine.create_device_from_processor_id(PROCESSOR)
    simulator = cirq.DensityMatrixSimulator(
        noise=noise_model(qubits), seed=seed, dtype=np.complex128, split_untangled_states=False
    )
    processor = cirq_google.engine.SimulatedLocalProcessor(
        processor_id=PROCESSOR, sampler=simulator, device=device
    )
    return processor.get_sampler(), device


def exact_twirl(qubits: Sequence[cirq.Qid], cycle: cirq.Moment | None) -> dict[str, float]:
    """The probability of each Pauli after a twirling moment and the cycle; qubits are sorted."""
    identity = cirq.PhasedXZGate(x_exponent=0, z_exponent=0, axis_phase_exponent=0)
    ideal = cirq.Circuit(cirq.Moment(identity.on_each(qubits)), cycle or [])
    properties = cirq_google.engine.load_device_noise_properties(PROCESSOR)
    noisy = ideal.with_noise(cirq_google.NoiseModelFromGoogleNoiseProperties(properties))
    superoperator = cirq.kraus_to_superoperator([ideal.unitary().conj().T])
    for operation in noisy.all_operations():
        padded = cirq.Moment(operation).expand_to(qubits)
        superoperator = cirq.kraus_to_superoperator(cirq.kraus(padded)) @ superoperator
    choi = cirq.superoperator_to_choi(superoperator)
    rates = {}
    for label in map("".join, itertools.product("IXYZ", repeat=len(qubits))):
        vector = cirq.unitary(cirq.DensePauliString(label)).ravel()
        rates[label] = (vector.conj() @ choi @ vector).real / 4 ** len(qubits)
    return rates


def orbit_totals(
    rates: dict[str, float], qubits: Sequence[cirq.Qid], cycle: cirq.Moment | None
) -> pd.Series:
    """Sums over orbits, each named for its first label. The cycle must be its own inverse."""
    totals: dict[str, float] = collections.defaultdict(float)
    for label, rate in rates.items():
        image = cirq.DensePauliString(label).on(*qubits).after(cycle or []).dense(qubits)
        totals[min(label, "".join("IXYZ"[code] for code in image.pauli_mask))] += rate
    return pd.Series(totals, dtype=float)


def compare(
    qubits: Sequence[cirq.Qid],
    cycle: cirq.Moment | None,
    *,
    shots: int,
    seed: int,
    **options: object,
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A row for each orbit (exact, and learned, stderr and z if reported), and the warnings."""
    sampler, device = virtual_machine(qubits, seed)
    design = csn.balanced_design(qubits, seed=seed, device=device)
    dataset = csn.collect(
        sampler, design, shots=shots, seed=seed, cycle=cycle, device=device, **options
    )
    with warnings.catch_warnings(action="ignore"):  # They are returned.
        estimate = csn.decode(dataset)
    found = estimate.to_dataframe().set_index("pauli")
    table = pd.DataFrame(
        {
            "exact": orbit_totals(exact_twirl(qubits, cycle), qubits, cycle),
            "learned": orbit_totals(found.rate.to_dict(), qubits, cycle),
            "stderr": orbit_totals(found.stderr.to_dict(), qubits, cycle),
        }
    )
    table["z"] = (table.learned - table.exact) / table.stderr
    return table.sort_values("exact", ascending=False), estimate.warnings


def main(shots: int = 2 * 10**6, sequences: int = 12, seed: int = 0) -> None:
    """Prints the comparison for the idle cycle and for a CZ layer."""
    print(f"{PROCESSOR}, 4 qubits, {shots:,} shots, {sequences} sequences, seed {seed}\n")
    print(
        "| cycle | lengths | exact fidelity | learned | rows | within 1.96 stderr | worst z "
        "| relative L1 error | largest rate missed | CPU seconds |"
    )
    print("| --- " * 10 + "|")
    notes, identity = [], "I" * len(QUBITS)
    for name, cycle, lengths in ("idle", None, (1, 40)), ("CZ layer", CZ_LAYER, (2, 20)):
        start = time.process_time()
        table, cautions = compare(
            QUBITS, cycle, shots=shots, seed=seed, lengths=lengths, sequences=sequences
        )
        errors, fidelity, z = table.drop(identity), table.loc[identity], table.z.dropna().abs()
        distance = (errors.learned.fillna(0) - errors.exact).abs().sum() / errors.exact.sum()
        print(
            f"| {name} | {lengths} | {fidelity.exact:.5f} "
            f"| {fidelity.learned:.5f} ± {fidelity.stderr:.5f} | {len(z)} | {(z < 1.96).sum()} "
            f"| {z.max():.2f} | {distance:.3f} | {errors.exact[errors.learned.isna()].max():.1e} "
            f"| {time.process_time() - start:.0f} |",
            flush=True,
        )
        notes += [f"\nWarning ({name}): {caution}" for caution in cautions]
    print(*notes, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for option in ("--shots", "--sequences", "--seed"):
        parser.add_argument(option, type=int, default=argparse.SUPPRESS)
    main(**vars(parser.parse_args()))
