"""A device's errors by gate, by qubit and one by one.

Every total here is free of the gauge, but for that of a reset without a measurement. The split of a
total among single Paulis need not be: see `circuit_noise.error_budget`.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from cirq_sparse_noise._support.levels import CLEAR
from cirq_sparse_noise.circuit_noise import error_budget
from cirq_sparse_noise.circuit_noise.findings import CircuitFindings
from cirq_sparse_noise.circuits.device_operations import GATES, Role
from cirq_sparse_noise.device_noise.model import DeviceModel, Source
from cirq_sparse_noise.display.pauli_names import by_qubits
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.orbits import representatives

_SOURCE_NAMES = {
    Source.SPAM: "SPAM",
    Source.OWN: "own",
    Source.IDLE: "idle",
    Source.TRACED: "crosstalk",
    Source.POOLED: "pooled crosstalk",
}


def gate_table(model: DeviceModel) -> pd.DataFrame:
    """As `DeviceNoise.gate_table`."""
    operations = model.operations
    gates = operations.numbers(Role.RUNS, GATES)
    causes = (model.causes == gates[:, None, None]).any(axis=2)
    is_own = model.sources == Source.OWN
    needs_two = np.isin(model.causes, gates).all(axis=1) & (np.diff(model.causes)[:, 0] > 0)
    columns = _totals(model, "rate", causes & is_own, "stderr")
    # An error that is this gate's with probability p adds the variance p (1 - p) rate².
    of_blame = model.confidence * (1 - model.confidence) * model.rates**2
    for name, blamed in ("crosstalk", causes & ~is_own & ~needs_two), ("joint", causes & needs_two):
        rates, stderrs = _totals(model, name, blamed).values()
        stderrs = np.sqrt(stderrs**2 + blamed @ of_blame)
        columns |= {name: rates, f"{name}_stderr": np.where(blamed.any(axis=1), stderrs, np.nan)}
    return pd.DataFrame(columns, index=pd.Index(operations.gates, name="gate", dtype=object))


def qubit_table(model: DeviceModel) -> pd.DataFrame:
    """As `DeviceNoise.qubit_table`."""
    operations, reach = model.operations, (model.codes > 0).T

    def of(source: Source, role: Role, kind: int) -> np.ndarray:
        return (model.causes[:, 0] == operations.numbers(role, kind)[:, None]) & (
            model.sources == source
        )

    columns = _totals(model, "idle", of(Source.IDLE, Role.IDLES, GATES))
    # A qubit that every gate acts on has no such errors to measure.
    can_idle = of(Source.IDLE, Role.IDLES, GATES).any(axis=1)
    columns = {name: np.where(can_idle, values, np.nan) for name, values in columns.items()}
    columns |= _totals(model, "spam", reach & (model.sources == Source.SPAM))
    for kind, words in list(enumerate(operations.kind_names))[1:]:
        name = words.replace(" ", "_")
        columns |= _totals(model, name, of(Source.OWN, Role.RUNS, kind))
        columns |= _totals(model, f"idle_in_{name}", of(Source.IDLE, Role.IDLES, kind))
    return pd.DataFrame(columns, index=pd.Index(model.qubits, name="qubit", dtype=object))


def crosstalk_table(model: DeviceModel) -> pd.DataFrame:
    """As `DeviceNoise.crosstalk_table`."""
    terms = np.flatnonzero((model.sources == Source.TRACED) & (model.rates > 0))
    terms = terms[np.argsort(-model.rates[terms], kind="stable")]
    conditions = model.operations.conditions
    running = (
        filter(None, (conditions[i].operation for i in dict.fromkeys(cause)))
        for cause in model.causes[terms].tolist()
    )
    return pd.DataFrame(
        {
            "error": [by_qubits(model.codes[term], model.qubits, whole=True) for term in terms],
            **_each_error(model, terms),
            "operations": pd.Series(
                [tuple(op for x in own for op in x.circuit().all_operations()) for own in running],
                dtype=object,
            ),
        }
    )


def shared_errors(model: DeviceModel) -> list[tuple[float, float, str]]:
    """The pools and correlated SPAM, largest first: one error's rate, its stderr, and a name."""
    found, pooled = [], np.flatnonzero((model.sources == Source.POOLED) & (model.rates > 0))
    for rate in np.unique(model.rates[pooled]):  # The errors of a pool have one rate.
        terms = pooled[model.rates[pooled] == rate]
        stderr = np.sqrt(np.mean(model.deviations[:, terms].astype(float) ** 2))
        found.append((rate, stderr, _pool_name(model, terms)))
    # Preparation and readout list the same errors, and only their sums are free of the gauge.
    for both in map(list, zip(model.preparation.terms, model.readout.terms, strict=False)):
        rate, stderr = model.rates[both].sum(), model.deviations[:, both].sum(axis=1).std()
        if np.count_nonzero(codes := model.codes[both[0]]) > 1 and rate > CLEAR * stderr:
            found.append((rate, stderr, f"{by_qubits(codes, model.qubits)} in SPAM"))
    return sorted(found, reverse=True)


def _pool_name(model: DeviceModel, terms: np.ndarray) -> str:
    """What the errors of one pool are, and when they strike."""
    operations, codes, causes = model.operations, model.codes[terms], model.causes[terms, 0]
    is_z, condition = np.isin(codes, (0, 3)).all(), operations.conditions[causes[0]]
    if np.count_nonzero(codes[0]) == 2:
        what = "ZZ on a coupler" if is_z else "any Pauli but ZZ on a coupler"
    else:
        what = "Z on a qubit" if is_z else "X or Y on a qubit"
    is_beside = (operations.supports[causes] @ operations.adjacent & (codes > 0)).any(axis=1).all()
    of_operations = f"for each operation {'beside it' if is_beside else 'anywhere'}"
    when = {Role.ALWAYS: "always", Role.IDLES: "while it idles"}.get(condition.role, of_operations)
    return f"{what}, {when}, in a layer of {operations.kind_names[condition.kind]}"


def error_table(findings: CircuitFindings[DeviceModel]) -> pd.DataFrame:
    """As `DeviceNoise.to_dataframe`."""
    model = findings.model
    paulis, is_spam = packed.pack(model.codes), model.sources == Source.SPAM
    keys, measured = packed.fingerprints(paulis), ~is_spam
    for layer, estimate in zip(model.layers, findings.estimates, strict=True):
        terms = model.errors_in(layer).terms
        own = terms[model.sources[terms] == Source.OWN]
        measured[own] = ~np.isin(keys[own], error_budget.gauge_dependent(layer, model.qubits))
        keys[own] = packed.fingerprints(
            representatives(paulis[own], estimate._findings.cycle.images)
        )
    labels = np.column_stack([model.causes * ~is_spam[:, None], model.is_early, model.sources])
    table = pd.DataFrame(
        {
            **_each_error(model, np.arange(len(keys))),
            "source": [_SOURCE_NAMES[source] for source in model.sources],
            "measured": measured,
            **error_budget.orbit_totals(model, np.column_stack([keys, labels.astype(np.uint64)])),
        }
    )
    return table[table.rate > 0].sort_values(
        "rate", ascending=False, kind="stable", ignore_index=True
    )


def _each_error(model: DeviceModel, terms: np.ndarray) -> dict[str, object]:
    """The columns that describe single errors."""
    return {
        "cause": model.origins(terms),
        "rate": model.rates[terms],
        "stderr": np.sqrt(np.mean(model.deviations[:, terms].astype(float) ** 2, axis=0)),
        "confidence": model.confidence[terms],
        "pauli": packed.to_labels(model.codes[terms]),
        "weight": np.count_nonzero(model.codes[terms], axis=1),
        "before": model.is_early[terms],
    }


def _totals(
    model: DeviceModel, name: str, weights: np.ndarray, stderr_name: str = ""
) -> dict[str, np.ndarray]:
    """Two columns: the sums of the rates with some weights (rows, terms), and their error bars."""
    stderrs = np.sqrt(model.variance(weights.astype(np.float32)), dtype=float)
    return {name: weights @ model.rates, stderr_name or f"{name}_stderr": stderrs}
