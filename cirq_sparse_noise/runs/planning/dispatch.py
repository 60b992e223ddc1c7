"""The one place that tells a run on a design from a run on a whole circuit."""

from __future__ import annotations

import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import cirq

from cirq_sparse_noise.runs.planning import circuit_steering, steering
from cirq_sparse_noise.runs.planning.circuit_request import CircuitRequest, checked_circuit_request
from cirq_sparse_noise.runs.planning.request import Options, Request, checked_request
from cirq_sparse_noise.runs.storage.folder import RunFolder

AnyRequest = Request | CircuitRequest


def request_for(design: Any, *, folder: Path | None = None, **options: Any) -> AnyRequest:
    """The checked request for a design or a circuit, and the fields of `Options`.

    It issues the service's caution, if there is one.
    """
    request: AnyRequest
    if isinstance(design, cirq.AbstractCircuit):
        request = checked_circuit_request(design, Options(**options), folder)
    else:
        begun = folder is not None and RunFolder(folder).has_shots()
        request = checked_request(design, Options(**options), begun=begun)
    if caution := request.programs.service.caution:
        warnings.warn(caution, stacklevel=3)
    return request


def steering_of(request: AnyRequest) -> ModuleType:
    """The functions that decide its stages. Both modules have the same ones."""
    return circuit_steering if isinstance(request, CircuitRequest) else steering
