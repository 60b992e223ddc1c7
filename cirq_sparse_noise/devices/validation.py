"""Checks that a service will accept circuits, made before any shot is spent."""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import cirq

from cirq_sparse_noise.devices.durations import circuit_nanos
from cirq_sparse_noise.devices.service import Service

_REMEDIES = {
    "run": "A model of the device needs gate= and mid_circuit= to be operations that it takes, "
    "many in one moment. If it cannot run them so, use learn_circuit_noise.",
    "twirl": "Leave gates= at its default, which follows the device, or leave out that qubit.",
    "cycle": "Write the cycle in the device's own gates, on its couplers.",
    "circuit": "Write the circuit in the device's own gates, on its couplers.",
    "design": "Build the design with the same device=, as in balanced_design(qubits, device=...).",
}

# Indices and the names of symbols lengthen with the circuit, which extrapolation does not see.
_SIZE_MARGIN = 1.15


class Size(NamedTuple):
    """The measures of a circuit that services limit. Those that its service ignores are 0.

    Attributes:
        operations: With the measurement as one, even where the service adds it.
        moments: Their number.
        nanos: Its duration.
        request_bytes: The serialised program, with its sweep's names and first point.
        point_bytes: What each further point of the sweep adds to that.
    """

    operations: float
    moments: float
    nanos: float
    request_bytes: float
    point_bytes: float


def size_of(service: Service, circuit: cirq.AbstractCircuit, sweep: Any = None) -> Size:
    """Measures a circuit, and the `cirq.Zip` of `cirq.Points` that goes with it, if any.

    Raises:
        ValueError: If the service could not serialise it.
    """
    operations = sum(map(len, circuit)) + (not service.spelling.measures)
    nanos = circuit_nanos(service.clock, circuit) if service.clock else 0
    in_bytes = _engine_bytes(circuit, sweep) if service.max_bytes else (0, 0)
    return Size(operations, len(circuit), nanos, *in_bytes)


def excess(service: Service, size: Size, points: float = 1) -> str:
    """The limit that a circuit of this size breaks, as the end of a sentence; "" if none."""
    takes = f"and {service.name.replace('The ', 'the ')} takes at most"
    if service.max_nanos and size.nanos > service.max_nanos * (1 + 1e-12):
        return (
            f"would last {size.nanos / 1000:,.6g} µs, and the limit is "
            f"{service.max_nanos / 1000:,.6g} µs (max_duration=, if the processor allows more)"
        )
    if service.max_operations and size.operations > service.max_operations:
        return f"would have {size.operations:,.0f} operations, {takes} {service.max_operations:,}"
    if service.max_moments and size.moments > service.max_moments:
        return f"would have {size.moments:,.0f} moments, {takes} {service.max_moments:,}"
    request = _SIZE_MARGIN * (size.request_bytes + (points - 1) * size.point_bytes)
    if service.max_bytes and request > service.max_bytes:
        values = " with its sweep's values" if size.point_bytes else ""
        return f"could take {request:,.0f} bytes{values}, {takes} {service.max_bytes:,}"
    return ""


def check_gates(
    service: Service, moments: Mapping[str, Iterable[cirq.Moment]], sample: cirq.AbstractCircuit
) -> None:
    """Raises ValueError if the service refuses one of the moments, or a whole short circuit.

    Args:
        service: The service.
        moments: Moments under their origin: "twirl", "cycle", "design" or "circuit".
        sample: A circuit, for the rules that span moments.
    """
    if service.max_qubits and (n := len(sample.all_qubits())) > service.max_qubits:
        raise ValueError(
            f"{service.name} takes at most {service.max_qubits} qubits, not {n}. Use fewer."
        )
    if not service.measures_midway and not sample.are_all_measurements_terminal():
        raise ValueError(
            f"{service.name} measures only at the end of a circuit. Remove the measurements "
            "before that."
        )
    if service.device is None and service.objection is None:
        return
    for origin, listed in moments.items():
        check_moments(service, origin, listed)
    if service.device is not None:
        try:
            service.device.validate_circuit(sample)
        except (ValueError, NotImplementedError) as error:
            raise ValueError(f"The device refuses the circuits: {error!s:.300}") from error


def check_circuit(service: Service, circuit: cirq.AbstractCircuit) -> None:
    """Raises ValueError if the service would refuse a circuit, for its gates or its size."""
    check_gates(service, {"circuit": circuit}, circuit)
    if problem := excess(service, size_of(service, circuit)):
        raise ValueError(f"The circuit {problem}. Use a shorter one.")


def check_moments(service: Service, origin: str, moments: Iterable[cirq.Moment]) -> None:
    """Raises ValueError, with the remedy for their origin, if the service refuses some moments."""
    for moment in moments:
        _check_moment(service, origin, moment)


def _check_moment(service: Service, origin: str, moment: cirq.Moment) -> None:
    for operation in moment:
        if service.objection and (objection := service.objection(operation)):
            raise ValueError(
                f"{service.name} refuses a moment of the {origin}, for {operation!s:.80}: "
                f"{objection}."
            )
    if service.device is None:
        return
    try:
        service.device.validate_moment(moment)
    except (ValueError, NotImplementedError) as error:
        remedy = _REMEDIES[origin]
        if service.spelling.serial and len(moment) > 1 and origin in ("cycle", "circuit"):
            remedy = (
                f"Give the {origin} one gate a moment: "
                "cirq.Circuit(operations, strategy=cirq.InsertStrategy.NEW)."
            )
        raise ValueError(
            f"The device refuses a moment of the {origin}: {str(error).rstrip('.'):.300}. {remedy}"
        ) from error


def _engine_bytes(circuit: cirq.AbstractCircuit, sweep: Any) -> tuple[int, int]:
    """`Size.request_bytes` and `Size.point_bytes`."""
    google = importlib.import_module("cirq_google")
    try:
        program = google.CIRCUIT_SERIALIZER.serialize(circuit).ByteSize()
    except ValueError as error:
        raise ValueError(
            f"The cycle cannot be serialised for the Engine: {error!s:.300}. "
            "Use only the device's gates, and only strings or Google's own as tags."
        ) from error
    if sweep is None:
        return program, 0
    # Each symbol takes at most what the longest name does. A lone value is sent in another form,
    # so the growth is read from two points and three.
    names = sweep.keys
    alone = (cirq.Zip(cirq.Points(max(names, key=len), [0.5, 1.0, 0.0][:k])) for k in (2, 3))
    two, three = (len(names) * google.api.v2.sweep_to_proto(one).ByteSize() for one in alone)
    return program + 2 * two - three, three - two
