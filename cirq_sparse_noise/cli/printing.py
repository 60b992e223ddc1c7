"""What the commands print with --json."""

from __future__ import annotations

import dataclasses
import json
from typing import Any

from cirq_sparse_noise.estimate.noise_estimate import NoiseEstimate

JSON_VERSION = 1


def print_json(**fields: Any) -> None:
    """Prints one object on one line, with the version of its layout. Paths become text."""
    print(json.dumps({"version": JSON_VERSION, **fields}, allow_nan=False, default=str))


def totals_of(estimate: NoiseEstimate) -> dict[str, Any]:
    """Everything about an estimate but its table."""
    findings, test = estimate._findings, estimate.fit_test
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
        "dead_qubits": [str(qubit) for qubit in estimate.dead_qubits],
        "faded_qubits": [str(qubit) for qubit in findings.faded_qubits],
        "noisy_qubits": [str(qubit) for qubit in findings.noisy_qubits],
        "route": dataclasses.asdict(estimate.route),
        "warnings": list(estimate.warnings),
    }
