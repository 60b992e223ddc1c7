"""A whole circuit's errors by layer, by qubit and one by one, and which of them are measured.

The gauge is one parameter per qubit that no experiment can measure. Depolarizing noise on a qubit,
added after preparation and after every layer, and taken away before every layer and before readout,
changes no result.
"""

from __future__ import annotations

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise.circuit_noise.findings import CircuitFindings
from cirq_sparse_noise.circuit_noise.layer_model import LayerModel
from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.propagation import X, Y, Z
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.orbits import representatives

SPAM = "preparation and readout"


def layer_table(findings: CircuitFindings) -> pd.DataFrame:
    """As `CircuitNoise.layer_table`."""
    model, count = findings.model, len(findings.estimates)
    members = np.zeros((count + 1, len(model.rates)))
    for row, stage in enumerate(
        [*map(model.errors_in, model.layers), model.preparation, model.readout]
    ):
        members[min(row, count), stage.terms] = 1
    uses = np.append(np.bincount(findings.order), 1)
    rates = members @ model.rates
    return pd.DataFrame(
        {
            "uses": uses,
            "rate": rates,
            "stderr": np.sqrt(model.variance(members)),
            "share": uses * rates / max(uses @ rates, 1e-300),
            "measured": [*(set(x.reset) <= set(x.measured) for x in model.layers), True],
            "gates": [*map(str, model.layers), SPAM],
        },
        index=pd.Index([*range(count), SPAM], name="layer"),
    )


def qubit_table(findings: CircuitFindings[LayerModel]) -> pd.DataFrame:
    """As `CircuitNoise.qubit_table`."""
    model, count = findings.model, len(findings.estimates)
    reach = model.codes != 0
    for estimate, layer in zip(findings.estimates, model.layers, strict=True):
        terms = model.errors_in(layer).terms
        orbits = estimate._findings.cycle.images(packed.pack(model.codes[terms]))
        reach[terms] = packed.unpack(orbits, len(model.qubits)).any(axis=0)
    shares, part = (reach / reach.sum(axis=1, keepdims=True)).T, np.minimum(model.parts, count)
    table = {f"layer_{i}": shares @ (model.rates * (part == i)) for i in range(count)}
    table["ends"] = shares @ (model.rates * (part == count))
    whole = shares * np.append(np.bincount(findings.order), 1)[part]
    table |= {"rate": whole @ model.rates, "stderr": np.sqrt(model.variance(whole))}
    return pd.DataFrame(table, index=pd.Index(model.qubits, name="qubit", dtype=object))


def error_table(findings: CircuitFindings[LayerModel]) -> pd.DataFrame:
    """As `CircuitNoise.to_dataframe`."""
    model, count = findings.model, len(findings.estimates)
    paulis, part = packed.pack(model.codes), model.parts
    keys, measured = packed.fingerprints(paulis), np.zeros(len(part), bool)
    for index, estimate in enumerate(findings.estimates):
        own, images = part == index, estimate._findings.cycle.images
        measured[own] = ~np.isin(keys[own], gauge_dependent(model.layers[index], model.qubits))
        keys[own] = packed.fingerprints(representatives(paulis[own], images))
    labels = np.column_stack([keys, np.minimum(part, count).astype(np.uint64)])
    table = pd.DataFrame(
        {
            "layer": np.array(model.origins(np.arange(len(part))), object),
            "pauli": packed.to_labels(model.codes),
            "weight": packed.weights(paulis),
            "rate": model.rates,
            "stderr": np.sqrt(np.mean(model.deviations.astype(float) ** 2, axis=0)),
            "measured": measured,
            **orbit_totals(model, labels),
        }
    )
    order = np.lexsort((-model.rates, part))
    return table.iloc[order[model.rates[order] > 0]].reset_index(drop=True)


def orbit_totals(model: CircuitModel, labels: np.ndarray) -> dict[str, np.ndarray]:
    """Two columns: each term's total with those that have its labels (terms, k), and its error."""
    orbit = np.unique(packed.row_keys(labels), return_inverse=True)[1]
    totals = np.array([np.bincount(orbit, row)[orbit] for row in (model.rates, *model.deviations)])
    return {"orbit_rate": totals[0], "orbit_stderr": np.sqrt(np.mean(totals[1:] ** 2, axis=0))}


def gauge_dependent(layer: Layer, qubits: tuple[cirq.Qid, ...]) -> np.ndarray:
    """The fingerprints of a layer's errors whose rates depend on the gauge."""
    action, n = layer.on(qubits), len(qubits)
    measured, reset = action.measured, action.reset
    after = np.eye(n, dtype=np.uint8)[:, None] * np.array([X, Y, Z])[:, None]
    before = action.push(after)
    for place in action.collapsed.tolist():
        after[place, :, place] = X
        before[place, :, place] = (Z if place in reset else Y) if place in measured else 0
    keys = packed.fingerprints(packed.pack(np.stack([after, before], axis=1)))
    return np.concatenate([np.setxor1d(*pair) for pair in keys])
