"""An estimate as metrics of a `cirq_google.Calibration`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np

from cirq_sparse_noise.layer_noise import cause_tables, error_locations
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms

if TYPE_CHECKING:
    import cirq_google


def to_calibration(findings: Findings) -> cirq_google.Calibration:
    """Sums of whole orbits on each measured qubit and each pair of neighbours."""
    qubits, terms = on_grid(findings.qubits), findings.terms
    alive = np.flatnonzero(~error_locations.unmeasured(findings)).tolist()
    index: dict[cirq.Qid, int] = {qubits[i]: i for i in alive}
    pairs = sorted((i, index[q]) for i in alive for q in qubits[i].neighbors() if q in index)
    pairs = [(i, j) for i, j in pairs if qubits[i] < qubits[j]]

    def on_qubits(values: np.ndarray, places: list[int] = alive) -> dict[Any, Any]:
        return {(qubits[i],): values[i] for i in places}

    def sums(kind: str, own: Terms) -> dict[str, dict[Any, Any]]:
        reach = error_locations.reach(findings, own)
        sizes = reach.sum(axis=1)
        on_pairs = [(sizes == 2) & reach[:, i] & reach[:, j] for i, j in pairs]
        metrics = {
            f"total_{kind}": on_qubits(own.rates @ reach),
            f"single_qubit_{kind}": on_qubits(own.rates * (sizes == 1) @ reach),
            f"two_qubit_{kind}": {
                (qubits[i], qubits[j]): own.rates[chosen].sum()
                for (i, j), chosen in zip(pairs, on_pairs, strict=True)
            },
        }
        if kind == "pauli":
            local = np.any([sizes == 1, *on_pairs], axis=0)
            metrics["nonlocal_pauli"] = on_qubits(own.rates * ~local @ reach)
        return metrics

    metrics, reach = sums("pauli", terms), error_locations.reach(findings)
    alone = terms.rates * (reach.sum(axis=1) == 1)
    letters = packed.unpack(terms.paulis, len(qubits)).max(axis=1)
    for code, letter in enumerate("xyz", 1):
        singles = packed.pack(code * np.eye(len(qubits), dtype=np.uint8))
        # A Pauli that the cycle moves has no rate of its own.
        fixed = (findings.cycle.step(singles) == singles).all(axis=1)
        rates = alone * (letters == code) @ reach
        metrics[f"single_qubit_{letter}"] = on_qubits(rates, [i for i in alive if fixed[i]])
    if (parts := cause_tables.parts_of(findings)) is not None:
        metrics |= sums("coherent", parts)
    metrics = {f"{name}_error_per_cycle": own for name, own in metrics.items()}
    health = cause_tables.health_of(findings)
    metrics["leakage_per_cycle"] = on_qubits(health.leakage)
    metrics["spam_0_error"] = on_qubits(health.error_0)
    metrics["spam_1_error"] = on_qubits(health.error_1)
    return calibration_of(metrics)


def calibration_of(metrics: Mapping[str, Mapping[Any, float]]) -> cirq_google.Calibration:
    """From each metric's values by their qubits. NaN and empty metrics are left out."""
    import cirq_google

    # Its JSON takes only Python's own floats.
    measured: dict[str, Any] = {
        name: {qubits: [float(value)] for qubits, value in values.items() if np.isfinite(value)}
        for name, values in metrics.items()
    }
    return cirq_google.Calibration(metrics={name: own for name, own in measured.items() if own})


def on_grid(qubits: tuple[cirq.Qid, ...]) -> list[cirq.GridQubit]:
    """The qubits as a Calibration takes them. Raises ValueError if they have no place on a grid."""
    line = [cirq.GridQubit(0, qubit.x) for qubit in qubits if isinstance(qubit, cirq.LineQubit)]
    grid = [qubit for qubit in qubits if isinstance(qubit, cirq.GridQubit)]
    if len(qubits) not in (len(line), len(grid)):
        kinds = " and ".join(sorted({type(qubit).__name__ for qubit in qubits}))
        raise ValueError(
            f"A Calibration needs all GridQubits or all LineQubits, and this result has {kinds}. "
            "Use to_dataframe() or plot_chip() instead."
        )
    return grid or line
