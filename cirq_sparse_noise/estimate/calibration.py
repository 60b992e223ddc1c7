"""An estimate as metrics of a `cirq_google.Calibration`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import cirq
import numpy as np

from cirq_sparse_noise.estimate import cause_tables, geography
from cirq_sparse_noise.estimate.findings import Findings
from cirq_sparse_noise.pauli import packed

if TYPE_CHECKING:
    import cirq_google


def to_calibration(findings: Findings) -> cirq_google.Calibration:
    """Sums of whole orbits on each measured qubit and each pair of neighbours."""
    import cirq_google

    qubits, terms = _on_grid(findings.qubits), findings.terms
    alive = np.flatnonzero(~geography.unmeasured(findings)).tolist()
    index: dict[cirq.Qid, int] = {qubits[i]: i for i in alive}
    pairs = sorted((i, index[q]) for i in alive for q in qubits[i].neighbors() if q in index)
    pairs = [(i, j) for i, j in pairs if qubits[i] < qubits[j]]
    reach = geography.reach(findings)
    sizes = reach.sum(axis=1)
    on_pairs = [(sizes == 2) & reach[:, i] & reach[:, j] for i, j in pairs]
    local = np.any([sizes == 1, *on_pairs], axis=0)

    def on_qubits(values: np.ndarray, places: list[int]) -> dict[Any, Any]:
        return {(qubits[i],): [float(values[i])] for i in places}

    def by_qubit(rates: np.ndarray, places: list[int]) -> dict[Any, Any]:
        return on_qubits(rates @ reach, places)

    metrics = {
        "total_pauli_error_per_cycle": by_qubit(terms.rates, alive),
        "single_qubit_pauli_error_per_cycle": by_qubit(terms.rates * (sizes == 1), alive),
        "two_qubit_pauli_error_per_cycle": {
            (qubits[i], qubits[j]): [float(terms.rates[own].sum())]
            for (i, j), own in zip(pairs, on_pairs, strict=True)
        },
        "nonlocal_pauli_error_per_cycle": by_qubit(terms.rates * ~local, alive),
    }
    letters = packed.unpack(terms.paulis, len(qubits)).max(axis=1)
    for code, letter in enumerate("xyz", 1):
        singles = packed.pack(code * np.eye(len(qubits), dtype=np.uint8))
        # A Pauli that the cycle moves has no rate of its own.
        fixed = (findings.cycle.step(singles) == singles).all(axis=1)
        metrics[f"single_qubit_{letter}_error_per_cycle"] = by_qubit(
            terms.rates * ((sizes == 1) & (letters == code)), [i for i in alive if fixed[i]]
        )
    if (parts := cause_tables.parts_of(findings)) is not None:
        own = geography.reach(findings, parts)
        widths = own.sum(axis=1)
        for name, rates in ("total", parts.rates), ("single_qubit", parts.rates * (widths == 1)):
            metrics[f"{name}_coherent_error_per_cycle"] = on_qubits(rates @ own, alive)
        metrics["two_qubit_coherent_error_per_cycle"] = {
            (qubits[i], qubits[j]): [float(parts.rates @ ((widths == 2) & own[:, i] & own[:, j]))]
            for i, j in pairs
        }
    health = cause_tables.health_of(findings)
    for name, values in (
        ("leakage_per_cycle", health.leakage),
        ("spam_0_error", health.error_0),
        ("spam_1_error", health.error_1),
    ):
        metrics[name] = on_qubits(values, [i for i in alive if np.isfinite(values[i])])
    return cirq_google.Calibration(metrics={name: own for name, own in metrics.items() if own})


def _on_grid(qubits: tuple[cirq.Qid, ...]) -> list[cirq.GridQubit]:
    line = [cirq.GridQubit(0, qubit.x) for qubit in qubits if isinstance(qubit, cirq.LineQubit)]
    grid = [qubit for qubit in qubits if isinstance(qubit, cirq.GridQubit)]
    if len(qubits) not in (len(line), len(grid)):
        kinds = " and ".join(sorted({type(qubit).__name__ for qubit in qubits}))
        raise ValueError(
            f"A Calibration needs all GridQubits or all LineQubits, and this estimate has {kinds}. "
            "Use to_dataframe() or plot_chip() instead."
        )
    return grid or line
