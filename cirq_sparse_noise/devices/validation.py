"""Checks that circuits will be accepted, made before any shot is spent."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import cirq

_REMEDIES = {
    "twirl": "Choose the gates= that suits it: 'phased_xz', 'ionq' or 'aqt'.",
    "cycle": "Write the cycle in the device's own gates, on its couplers.",
    "design": "Build the design with the same device=, and choose the gates= that suits it.",
}

# The serialiser stores each distinct operation once. By this length it has met nearly all of them,
# and the size grows linearly.
_SAMPLED_LENGTH = 16

# Indices and the names of symbols lengthen with the circuit, which extrapolation does not see.
_SIZE_MARGIN = 1.15


def check_on_device(
    device: cirq.Device, moments: Mapping[str, Sequence[cirq.Moment]], sample: cirq.Circuit
) -> None:
    """Raises ValueError if the device refuses one of the moments, or a whole short circuit.

    Args:
        device: The device.
        moments: Moments under their origin: "twirl", "cycle" or "design".
        sample: A circuit, for the rules that span moments.
    """
    for origin, listed in moments.items():
        for moment in listed:
            try:
                device.validate_moment(moment)
            except ValueError as error:
                raise ValueError(
                    f"The device refuses a moment of the {origin}: "
                    f"{str(error).rstrip('.'):.300}. {_REMEDIES[origin]}"
                ) from error
    try:
        device.validate_circuit(sample)
    except ValueError as error:
        raise ValueError(f"The device refuses the circuits: {error!s:.300}") from error


def check_engine_limits(
    device: cirq.Device, sample: Callable[[int], cirq.Circuit], order: int, length: int
) -> None:
    """For one of Google's devices, raises ValueError if the Engine would refuse the circuits.

    Args:
        device: Any device.
        sample: Gives a circuit of the deepest basis, for a length.
        order: The cycle's order, which is the shortest length.
        length: The longest length.
    """
    # Without cirq_google, which is slow to import, there can be no such device.
    google: Any = sys.modules.get("cirq_google")
    if google is None or not isinstance(device, google.GridDevice):
        return
    limits = google.engine.engine_validator
    moments = _extrapolated(lambda m: len(sample(m)), order, length)
    if moments > limits.MAX_MOMENTS:
        raise ValueError(
            f"A sequence of length {length:,} would have {moments:,} moments, and the Engine "
            f"takes at most {limits.MAX_MOMENTS:,}. Use shorter lengths."
        )
    try:
        size = _extrapolated(
            lambda m: google.CIRCUIT_SERIALIZER.serialize(sample(m)).ByteSize(),
            order * -(-_SAMPLED_LENGTH // order),
            length,
        )
    except ValueError as error:
        raise ValueError(
            f"The cycle cannot be serialised for the Engine: {error!s:.300}. "
            "Use only the device's gates, and only strings as tags."
        ) from error
    if size * _SIZE_MARGIN > limits.MAX_MESSAGE_SIZE:
        raise ValueError(
            f"A sequence of length {length:,} would take about {size:,} bytes, too near or past "
            f"the Engine's limit of {limits.MAX_MESSAGE_SIZE:,}. Use shorter lengths."
        )


def _extrapolated(measure: Callable[[int], int], step: int, length: int) -> int:
    """A measure of size that grows linearly, from circuits of at most two steps."""
    if length <= 2 * step:
        return measure(length)
    one, two = measure(step), measure(2 * step)
    return one + (two - one) * (length - step) // step
