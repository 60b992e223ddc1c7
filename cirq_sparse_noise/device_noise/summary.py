"""A device's noise in words and small tables."""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise.circuit_noise.findings import CircuitFindings
from cirq_sparse_noise.circuit_noise.summary import verdict
from cirq_sparse_noise.circuits.measuring_cycles import LETTERS
from cirq_sparse_noise.device_noise import tables as device_tables
from cirq_sparse_noise.device_noise.model import DeviceModel
from cirq_sparse_noise.display.summary import Summary
from cirq_sparse_noise.display.text import Table, counted

# Rows shown of each table, so that the summary fits on a screen.
_SHOWN = 5

SCOPE = (
    "Rates are expected errors in one layer, with the single-qubit gates before it. Gates that "
    "never ran together in a random layer are taken not to affect each other."
)


def summary_of(findings: CircuitFindings[DeviceModel]) -> Summary:
    """What printing a device's noise shows."""
    return Summary(
        headline=headline(findings),
        tables=tables(findings.model),
        remarks=[verdict(findings), SCOPE],
        warnings=findings.warnings,
    )


def headline(findings: CircuitFindings[DeviceModel]) -> str:
    """What was learned, and from what."""
    operations = findings.model.operations
    further = ", with mid-circuit operations" * bool(operations.mid_circuit)
    return (
        f"Noise of a device with {counted(len(operations.qubits), 'qubit')} and "
        f"{counted(len(operations.gates), 'gate')}{further}, from {findings.shots:,} shots"
    )


def tables(model: DeviceModel, count: int = _SHOWN) -> list[Table]:
    """The worst gates, the worst qubits, and the largest crosstalk."""
    return [_gates(model, count), _qubits(model, count), _crosstalk(model, count)]


def _gates(model: DeviceModel, count: int) -> Table:
    table = device_tables.gate_table(model)
    worst = np.argsort(-(table.rate + table.crosstalk).to_numpy(), kind="stable")[:count]
    rows = [
        [
            f"{r.rate:.2e}",
            f"{r.stderr:.1e}",
            f"{r.crosstalk:.1e}",
            f"{r.joint:.1e}",
            f"{gate!s:.60}",
        ]
        for gate, r in table.iloc[worst].iterrows()
    ]
    note = (
        f"The median gate's own rate is {table.rate.median():.2e}. Crosstalk is what a gate causes "
        "on other qubits, and joint is what it causes together with another gate."
    )
    return Table("Worst gates", ["rate", "stderr", "crosstalk", "joint", "gate"], rows, note)


def _qubits(model: DeviceModel, count: int) -> Table:
    table = device_tables.qubit_table(model)
    table = table[[name for name in table if not name.endswith("_stderr")]]
    # Each column counts by how far it is from the typical qubit's.
    worst = (table / table.mean().clip(lower=1e-300)).max(axis=1).nlargest(count).index
    rows = [[f"{r.idle:.2e}", f"{r.spam:.2e}", str(q)] for q, r in table.loc[worst].iterrows()]
    medians = ", ".join(f"{name} {value:.2e}" for name, value in table.median().items())
    note = f"SPAM is state preparation and measurement together. The medians are: {medians}."
    return Table("Worst qubits", ["idle", "SPAM", "qubit"], rows, note)


def _crosstalk(model: DeviceModel, count: int) -> Table:
    table = device_tables.crosstalk_table(model)
    rows = [
        [
            f"{r.rate:.2e}",
            f"{r.stderr:.1e}",
            f"{r.confidence:.0%}",
            f"{r.error}{' before' if r.before else ' after'} {r.cause}",
        ]
        for r in table.head(count).itertuples()
    ]
    notes = [
        "Confidence is the probability that the cause is right." if rows else "None was found."
    ]
    notes += [f"{len(table) - count:,} more: see noise.crosstalk_table()."] * (len(table) > count)
    notes += [LETTERS] * bool(rows and model.operations.mid_circuit)
    header = ["rate", "stderr", "confidence", "error and cause"]
    return Table("Largest crosstalk", header, rows, " ".join(notes))
