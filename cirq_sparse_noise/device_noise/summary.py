"""A device's noise in words and small tables."""

from __future__ import annotations

import re

import numpy as np

from cirq_sparse_noise._support.levels import FALSE_SHARE
from cirq_sparse_noise.circuit_noise.findings import CircuitFindings
from cirq_sparse_noise.circuit_noise.summary import verdict
from cirq_sparse_noise.circuits.device_operations import GATES, Role
from cirq_sparse_noise.circuits.measuring_cycles import LETTERS
from cirq_sparse_noise.device_noise import tables as device_tables
from cirq_sparse_noise.device_noise.model import DeviceModel
from cirq_sparse_noise.display.pauli_names import by_qubits
from cirq_sparse_noise.display.summary import Summary
from cirq_sparse_noise.display.text import LINE, Table, counted, shortened
from cirq_sparse_noise.pauli import packed

# From this confidence on a cause is stated as a fact. It is then wrong no more often than an error
# that the search finds is false.
CERTAIN = 1 - FALSE_SHARE

# Rows shown of each table, so that the summary fits on a screen.
_SHOWN = 5

# What the figures of a row leave of a line, for the name at its end.
_ROOM = LINE - 43

SCOPE = (
    "A rate is the expected number of Pauli errors in one layer, with the single-qubit gates "
    "before it. Gates that never ran together in the experiment are taken not to affect each other."
)


def summary_of(findings: CircuitFindings[DeviceModel]) -> Summary:
    """What printing a device's noise shows."""
    return Summary(
        headline=headline(findings),
        facts=facts(findings.model),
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
        f"{counted(len(operations.gates), 'gate')}{further}, from "
        f"{findings.shots:,} shots"
    )


def facts(model: DeviceModel) -> dict[str, tuple[str, str]]:
    """The leading figures by name, each as a value and a remark."""
    gates, qubits = device_tables.gate_table(model).rate, device_tables.qubit_table(model)
    found = {"Gate error": (f"{gates.median():.2e}", "for the median gate, on its own two qubits")}
    if qubits.idle.notna().any():
        remark = "for the median qubit, while others have gates"
        found["Idle error"] = (f"{qubits.idle.median():.2e}", remark)
    remark = "for the median qubit, in state preparation and measurement together"
    found["SPAM error"] = (f"{qubits.spam.median():.2e}", remark)
    traced = device_tables.crosstalk_table(model)
    doubted = int((traced.confidence < CERTAIN).sum())
    remark = "traced to a cause" + f", which is in doubt for {doubted:,}" * bool(doubted)
    found["Crosstalk"] = (counted(len(traced), "error"), remark)
    return found


def tables(model: DeviceModel, count: int = _SHOWN) -> list[Table]:
    """The worst gates, the worst qubits, the largest crosstalk, and any shared errors."""
    shared = _shared_errors(model, count)
    listed = [worst_gates(model, count), _worst_qubits(model), largest_crosstalk(model, count)]
    return listed + [shared] * bool(shared.rows)


def qubit_columns(model: DeviceModel) -> dict[str, str]:
    """Each rate of the qubit table, in words."""
    columns = {"idle": "idle during gates", "spam": "SPAM"}
    for kind, way in zip(
        model.operations.kind_names[1:], model.operations.mid_circuit, strict=True
    ):
        name, caveat = kind.replace(" ", "_"), " (gauge-dependent)" * (not way.measured)
        columns |= {name: kind + caveat, f"idle_in_{name}": f"idle during {kind}"}
    return columns


def least_confidence(model: DeviceModel) -> np.ndarray:
    """(gates,), the least confidence of any error that is blamed on each gate, or 1."""
    least = np.ones(len(model.operations.conditions))
    occurs = model.rates > 0
    np.minimum.at(least, model.causes[occurs], model.confidence[occurs, None])
    return least[model.operations.numbers(Role.RUNS, GATES)]


def worst_gates(model: DeviceModel, count: int) -> Table:
    """The gates that cause the most error, on their own qubits and on others."""
    table = device_tables.gate_table(model).assign(is_doubted=least_confidence(model) < CERTAIN)
    worst = table.iloc[
        np.argsort(-(table.rate + table.crosstalk).to_numpy(), kind="stable")[:count]
    ]
    rows = [
        [
            f"{r.rate:.2e}",
            f"{r.stderr:.1e}",
            *(f"{rate:.1e}" if rate else "-" for rate in (r.crosstalk, r.joint)),
            shortened(r.Index, _ROOM) + " ?" * r.is_doubted,
        ]
        for r in worst.itertuples()
    ]
    note = (
        "In order of rate plus crosstalk. A gate's rate is for errors on its own qubits. "
        "Crosstalk reaches other qubits, and joint errors strike only when another gate runs too."
    )
    if worst.is_doubted.any():
        note += " With ?, some of those two may have another cause."
    return Table("Worst gates", ["rate", "stderr", "crosstalk", "joint", "gate"], rows, note)


def _worst_qubits(model: DeviceModel) -> Table:
    """A row for each kind of error, as their sizes do not compare."""
    table, rows = device_tables.qubit_table(model), []
    for column, words in qubit_columns(model).items():
        if len(rates := table[column].dropna()):
            worst = rates.idxmax()
            stderr = table[f"{column}_stderr"][worst]
            name = f"{words}, on {shortened(worst, _ROOM // 2)}"
            rows.append([f"{rates[worst]:.2e}", f"{stderr:.1e}", f"{rates.median():.2e}", name])
    note = "The largest rate of each kind, beside the median qubit's. noise.qubit_table() has all."
    if any(not way.measured for way in model.operations.mid_circuit):
        note += " With no measurement, a reset's own flips cannot be told from those of SPAM."
    return Table("Worst qubits", ["rate", "stderr", "median", "error and qubit"], rows, note)


def largest_crosstalk(model: DeviceModel, count: int, *, whole: bool = False) -> Table:
    """The largest traced errors. Unless `whole`, long names are cut to fit a line."""
    table = device_tables.crosstalk_table(model)
    rows = []
    for r in table.head(count).itertuples():
        (codes,) = packed.from_labels([r.pauli], len(model.qubits))
        cause = f"{'perhaps ' * (r.confidence < CERTAIN)}{'before' if r.before else 'after'} "
        lines = [
            by_qubits(codes, model.qubits, whole=whole),
            *re.split(" (?=with )", cause + r.cause),
        ]
        name = " ".join(lines)
        if not whole and len(name) > _ROOM:
            name = "\n".join(shortened(line, _ROOM) for line in lines)
        confidence = f">{CERTAIN:.0%}" if r.confidence >= CERTAIN else f"{int(100 * r.confidence)}%"
        rows.append([f"{r.rate:.2e}", f"{r.stderr:.1e}", str(r.weight), confidence, name])
    notes = [
        "Weight is the number of qubits struck. Confidence is the probability that the cause is "
        "right."
        if rows
        else "None was traced."
    ]
    notes += [f"{len(table) - count:,} more: see noise.crosstalk_table()."] * (len(table) > count)
    if model.floor:
        notes.append(f"A gate's error on one neighbour may be missed under {model.floor:.1g}.")
    notes += [LETTERS] * bool(rows and any(way.measured for way in model.operations.mid_circuit))
    header = ["rate", "stderr", "weight", "confidence", "error and cause"]
    return Table("Largest crosstalk", header, rows, " ".join(notes))


def _shared_errors(model: DeviceModel, count: int) -> Table:
    """Crosstalk that no one operation causes."""
    errors = device_tables.shared_errors(model)
    rows = [
        [f"{rate:.2e}", f"{stderr:.1e}", shortened(name, LINE - 22)]
        for rate, stderr, name in errors[:count]
    ]
    note = (
        "These are flips of several qubits in SPAM, or errors that are alike all over the device "
        "and share one rate, which is that of each. noise.to_dataframe() has them all."
    )
    return Table("Other crosstalk", ["rate", "stderr", "error"], rows, note)
