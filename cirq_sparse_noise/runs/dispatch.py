"""The one place that tells a run on a design from a run on a whole circuit."""

from __future__ import annotations

from pathlib import Path
from types import ModuleType
from typing import Any

import cirq

from cirq_sparse_noise.designs.design import Design
from cirq_sparse_noise.runs import circuit_steering, steering
from cirq_sparse_noise.runs.circuit_request import CircuitRequest, checked_circuit_request
from cirq_sparse_noise.runs.request import Request, checked_request
from cirq_sparse_noise.runs.storage import RunFolder

AnyRequest = Request | CircuitRequest


def request_for(
    design: Design | cirq.AbstractCircuit, *, folder: Path | None = None, **options: Any
) -> AnyRequest:
    """The checked request, for the options of `checked_request`."""
    if isinstance(design, cirq.AbstractCircuit):
        return checked_circuit_request(design, folder=folder, **options)
    begun = folder is not None and RunFolder(folder).has_shots()
    return checked_request(design, begun=begun, **options)


def steering_of(request: AnyRequest) -> ModuleType:
    """The functions that decide its stages. Both modules have the same ones."""
    return circuit_steering if isinstance(request, CircuitRequest) else steering
