"""A device's noise as metrics of a `cirq_google.Calibration`."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from cirq_sparse_noise.device_noise import summary, tables
from cirq_sparse_noise.device_noise.model import DeviceModel
from cirq_sparse_noise.display.text import first_few
from cirq_sparse_noise.layer_noise.google_calibration import calibration_of, on_grid

if TYPE_CHECKING:
    import cirq_google

# The metric of each column of the gate table, and the column of its standard error.
_OF_GATES = {
    "rate": ("two_qubit_gate", "stderr"),
    "crosstalk": ("two_qubit_crosstalk", "crosstalk_stderr"),
    "joint": ("two_qubit_joint_crosstalk", "joint_stderr"),
}


def to_calibration(model: DeviceModel) -> cirq_google.Calibration:
    """As `DeviceNoise.to_calibration`."""
    placed = dict(zip(model.qubits, on_grid(model.qubits), strict=True))
    gates = tables.gate_table(model).assign(confidence=summary.least_confidence(model))
    pairs = {gate: tuple(placed[qubit] for qubit in gate.qubits) for gate in gates.index}
    if apart := [gate for gate, (a, b) in pairs.items() if not a.is_adjacent(b)]:
        warnings.warn(
            f"A heatmap has only adjacent qubits, so the Calibration leaves out "
            f"{first_few(apart, 3)}. gate_table() lists every gate.",
            stacklevel=3,
        )

    def on_pairs(column: str) -> dict[Any, float]:
        return {pairs[gate]: value for gate, value in gates[column].items() if gate not in apart}

    metrics = {"two_qubit_crosstalk_confidence": on_pairs("confidence")}
    for column, (name, stderr) in _OF_GATES.items():
        metrics[f"{name}_error_per_cycle"] = on_pairs(column)
        metrics[f"{name}_error_per_cycle_stderr"] = on_pairs(stderr)
    for column, values in summary.measured_qubit_table(model).items():
        kind = column.removesuffix("_stderr")
        name = "spam_error" if kind == "spam" else f"single_qubit_{kind}_error_per_cycle"
        metrics[name + column.removeprefix(kind)] = {(placed[q],): x for q, x in values.items()}
    return calibration_of(metrics)
