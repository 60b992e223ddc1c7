"""Ranks a circuit's errors by what they do to its detectors."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise._support.levels import CLEAR
from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.stages import chances
from cirq_sparse_noise.circuits.detectors import Parities, Symptoms, read_annotations
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.operations import is_wait
from cirq_sparse_noise.display.text import counted

_ON_MEASURED = ("", "flip", "record+flip", "record")


def detector_table(
    model: CircuitModel,
    circuit: cirq.AbstractCircuit,
    detectors: Parities = (),
    observables: Parities = (),
) -> pd.DataFrame:
    """As `CircuitNoise.detector_table`."""
    layered, noise = model.noise_of(circuit)
    symptoms = Symptoms(layered, read_annotations(layered, detectors, observables))
    if not symptoms.detectors:
        raise ValueError(
            "circuit has no detectors. Add stimcirq.DetAnnotation operations to it, or give "
            "detectors=, each a list of measured bits numbered in the order of measurement."
        )
    events = np.zeros(len(model.rates))
    most, limit = np.zeros((2, len(events)), int)
    unlike, logical = np.zeros((2, len(events)), bool)
    local = [_local_symptoms(symptoms, i, s.layer, layered.qubits) for i, s in enumerate(noise)]
    anywhere = set().union(*local)
    for index, stage in enumerate(noise):
        found = symptoms.of(index, stage.codes)
        sizes = np.array([symptoms.size(symptom) for symptom in found], int)
        events[stage.terms] += chances(stage.rates) * sizes
        most[stage.terms] = np.maximum(most[stage.terms], sizes)
        limit[stage.terms] = np.maximum(limit[stage.terms], max(map(symptoms.size, local[index])))
        unlike[stage.terms] |= np.array(
            [s & symptoms.detectors not in anywhere for s in found], bool
        )
        logical[stage.terms] |= np.array([symptom > symptoms.detectors for symptom in found], bool)
    kept = np.flatnonzero((model.rates > 0) & ((most > 0) | logical))
    kept = kept[np.argsort(-events[kept], kind="stable")]
    layer_of = {term: stage.layer for stage in noise[::-1] for term in stage.terms.tolist()}
    return pd.DataFrame(
        {
            "layer": pd.Series(model.origins(kept), dtype=object),
            "error": [
                _error_name(model.codes[term], model.qubits, layer_of[term]) for term in kept
            ],
            "rate": model.rates[kept],
            "stderr": np.sqrt(np.mean(model.deviations[:, kept] ** 2, axis=0)),
            "events": events[kept],
            "detectors": most[kept],
            "local_limit": limit[kept],
            "beyond_local": most[kept] > limit[kept],
            "unlike_local": unlike[kept],
            "logical": logical[kept],
        }
    )


def remarkable(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of errors that are clearly there and unlike any local one; the widest kind first."""
    rows = table[table.unlike_local & (table.rate > CLEAR * table.stderr)]
    return rows.sort_values("beyond_local", ascending=False, kind="stable")


def detector_lines(table: pd.DataFrame, top: int = 5) -> list[str]:
    """The ranking in words, for a summary."""

    def line(row: pd.Series) -> str:
        place = row.layer if isinstance(row.layer, str) else f"layer {row.layer}"
        return (
            f"  {row.events:.2e}  {place}: {row.error}, flips {counted(row.detectors, 'detector')}"
        )

    lines = [f"Detection events a shot: {table.events.sum():.3g}. The errors that cause most:"]
    lines += [line(row) for _, row in table.head(top).iterrows()]
    odd = remarkable(table)
    for rows, heading in (
        (odd[odd.beyond_local], "These flip more detectors than a local error could:"),
        (odd[~odd.beyond_local], "These flip a set of detectors that no local error does:"),
    ):
        lines += [heading] * bool(len(rows))
        lines += [
            line(row) + f" (a local error, at most {row.local_limit})" * bool(row.beyond_local)
            for _, row in rows.head(top).iterrows()
        ]
        lines += [f"  and {len(rows) - top} more"] * (len(rows) > top)
    return lines


def _local_symptoms(
    symptoms: Symptoms, stage: int, layer: Layer, qubits: Sequence[cirq.Qid]
) -> set[int]:
    """The detectors flipped by each error on one qubit, or on the qubits of one gate."""
    table = dict(zip(qubits, (symptoms.tables[stage] & symptoms.detectors).tolist(), strict=True))
    found = {symptom for row in table.values() for symptom in row}
    for gate in layer.gates:
        if not is_wait(gate):
            found.update(a ^ b for a, b in itertools.product(*map(table.__getitem__, gate.qubits)))
    return found


def _error_name(codes: np.ndarray, qubits: Sequence[cirq.Qid], layer: Layer) -> str:
    return " ".join(
        f"{(_ON_MEASURED if qubits[i] in layer.measured else 'IXYZ')[codes[i]]}({qubits[i]})"
        for i in np.flatnonzero(codes).tolist()
    )
