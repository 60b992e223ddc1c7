"""What the commands print with --json."""

from __future__ import annotations

import dataclasses
import json
from typing import Any

import pandas as pd

from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.device_noise.result import DeviceNoise
from cirq_sparse_noise.device_noise.summary import measured_qubit_table
from cirq_sparse_noise.layer_noise import cause_tables
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate

JSON_VERSION = 1


def print_json(**fields: Any) -> None:
    """Prints one object on one line, with the version of its layout. Paths become text."""
    print(json.dumps({"version": JSON_VERSION, **fields}, allow_nan=False, default=str))


def rows_of(frame: pd.DataFrame) -> list[Any]:
    """A table's rows as objects, with null for what was not measured."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def totals_of(estimate: NoiseEstimate | CircuitNoise) -> dict[str, Any]:
    """Everything about an estimate but its table."""
    if isinstance(estimate, CircuitNoise):
        check = estimate.self_check
        return {
            "qubits": [str(qubit) for qubit in estimate.qubits],
            "shots": int(estimate.shots),
            "layers": [totals_of(estimate[index]) for index in range(len(estimate.layers))],
            **{name: rows_of(table) for name, table in _tables_of(estimate).items()},
            "self_check": check and {"passed": bool(check.passed), **dataclasses.asdict(check)},
            "warnings": list(estimate.warnings),
        }
    findings, test = estimate._findings, estimate.fit_test
    share, share_stderr = cause_tables.coherent_share(findings) or (None, None)
    return {
        "qubits": [str(qubit) for qubit in estimate.qubits],
        "form": estimate.form,
        "method": findings.method,
        "shots": int(estimate.shots),
        "fidelity": estimate.fidelity,
        "fidelity_stderr": estimate.fidelity_stderr,
        "unlocated": estimate.unlocated,
        "coincidences": findings.coincidences,
        "detection_floors": [
            {"weight": weight, "rate": rate} for weight, rate in findings.floors.items()
        ],
        "complete": bool(estimate.complete),
        "fit_test": {
            "passed": test.passed if test.passed is None else bool(test.passed),
            "p_value": test.p_value,
            **dataclasses.asdict(test),
        },
        "coherent_share": share,
        "coherent_share_stderr": share_stderr,
        "rotations": None if share is None else rows_of(estimate.rotation_table()),
        "qubit_table": rows_of(estimate.qubit_table().reset_index()),
        "dead_qubits": [str(qubit) for qubit in estimate.dead_qubits],
        "faded_qubits": [str(qubit) for qubit in findings.faded_qubits],
        "noisy_qubits": [str(qubit) for qubit in findings.noisy_qubits],
        "route": dataclasses.asdict(estimate.route),
        "warnings": list(estimate.warnings),
    }


def _tables_of(noise: CircuitNoise) -> dict[str, pd.DataFrame]:
    if not isinstance(noise, DeviceNoise):
        return {"budget": noise.layer_table().reset_index()}
    return {
        "gate_table": noise.gate_table().reset_index(),
        "qubit_table": measured_qubit_table(noise._model).reset_index(),
        "crosstalk_table": noise.crosstalk_table(),
    }
