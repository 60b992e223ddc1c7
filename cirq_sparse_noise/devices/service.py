"""One description of each service's gates and limits, for the budget, the pilot and validation."""

from __future__ import annotations

import dataclasses
import datetime
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import cirq

from cirq_sparse_noise._support.arguments import checked_choice, checked_count
from cirq_sparse_noise.devices.durations import Clock, device_clock, google_clock
from cirq_sparse_noise.devices.spelling import Spelling, fitted_spelling
from cirq_sparse_noise.devices.two_qubit_gates import QubitPair, ionq_gates


@dataclasses.dataclass(frozen=True)
class Service:
    """What one service runs as written. A limit of None is no limit.

    Attributes:
        name: What messages call it.
        spelling: Its gates.
        device: A device that every circuit must pass.
        objection: Its rule beyond any device's: what is wrong with an operation, or "".
        clock: The time that a moment takes, if that is known.
        max_qubits: In a circuit.
        max_repetitions: Of one circuit.
        max_call_shots: Over all the circuits and sweep points of one call.
        max_operations: In a circuit, with the measurement as one.
        max_moments: In a circuit.
        max_nanos: The duration of a circuit.
        max_bytes: The size of a request to Google's Engine.
        measures_midway: Whether gates may follow a measurement.
        keeps_shot_order: False if it returns counts, from which its client lists sorted shots.
        caution: A reason why circuits may not run as written, or "".
    """

    name: str = "The device"
    spelling: Spelling = Spelling()
    device: cirq.Device | None = None
    objection: Callable[[cirq.Operation], str] | None = None
    clock: Clock | None = None
    max_qubits: int | None = None
    max_repetitions: int | None = None
    max_call_shots: int | None = None
    max_operations: int | None = None
    max_moments: int | None = None
    max_nanos: float | None = None
    max_bytes: int | None = None
    measures_midway: bool = True
    keeps_shot_order: bool = True
    caution: str = ""

    @property
    def most_shots(self) -> int | None:
        """The most shots of one circuit."""
        return self.max_repetitions or self.max_call_shots


def _aqt_objection(operation: cirq.Operation) -> str:
    gate: Any = operation.gate
    if isinstance(gate, cirq.PhasedXPowGate):
        if 0 <= gate.exponent <= 1 and gate.phase_exponent >= 0:
            return ""
        return (
            "its exponent and phase_exponent must be from 0 to 1. To reverse a turn, put it "
            "between two Z gates"
        )
    if isinstance(gate, cirq.XXPowGate):
        within = 0 <= gate.exponent <= 0.5  # type: ignore[operator]
        return "" if within else "its exponent must be from 0 to 0.5. Use cirq.XX**0.5"
    if isinstance(gate, cirq.ZPowGate):
        return ""
    return "it takes only PhasedXPowGate and powers of Z and XX. Write it in those"


def _ionq_objection(operation: cirq.Operation) -> str:
    ionq = ionq_gates()
    native = (ionq.GPIGate, ionq.GPI2Gate, ionq.MSGate, ionq.ZZGate, cirq.MeasurementGate)
    if isinstance(operation.gate, native):
        return ""
    return (
        "only a job of native gates alone runs as written. Write it in cirq_ionq's GPIGate, "
        "GPI2Gate, and MSGate(phi0=0, phi1=0) or ZZGate(theta=0.25)"
    )


_IONQ = Service("IonQ", measures_midway=False, keeps_shot_order=False)
_IONQ_NATIVE = Spelling("ionq_native", "ionq_native", "ionq_ms")

# The services that `gates=` names. Google's is known by its device or its sampler.
_NAMED = {
    "phased_xz": Service(),
    "ionq": dataclasses.replace(
        _IONQ,
        spelling=Spelling("zxz", "powers", "cnot", abstract=True),
        caution=(
            "IonQ compiles jobs of abstract gates, which cancels the twirl, so the noise will not "
            "grow with length and the fidelity will come out too high. From 500 shots a job it "
            "also turns on debiasing, which moves qubits between ions. Use gates='ionq_native'."
        ),
    ),
    "ionq_native": dataclasses.replace(_IONQ, spelling=_IONQ_NATIVE, objection=_ionq_objection),
    "ionq_native_zz": dataclasses.replace(
        _IONQ,
        spelling=dataclasses.replace(_IONQ_NATIVE, entangler="ionq_zz"),
        objection=_ionq_objection,
    ),
    # The limits are those of the request models in AQT's own package, aqt-connector.
    "aqt": Service(
        "AQT",
        Spelling("aqt", "phased_x", "xx", measures=False),
        objection=_aqt_objection,
        max_qubits=31,
        max_repetitions=2000,
        max_operations=2000,
        measures_midway=False,
    ),
}
GATE_SPELLINGS = tuple(_NAMED)

# The `gates=` that suit each vendor's sampler and device, the best first.
_VENDOR_GATES = {"cirq_ionq": ("ionq_native", "ionq_native_zz", "ionq"), "cirq_aqt": ("aqt",)}

# Google's docs give this as the longest that a circuit may last.
_GOOGLE_NANOS = 40_000


def service_for(
    qubits: Sequence[cirq.Qid],
    gates: str = "phased_xz",
    device: cirq.Device | None = None,
    *,
    operations: Iterable[cirq.Operation] = (),
    pairs: Iterable[QubitPair] = (),
    sampler: object = None,
    max_repetitions: int | None = None,
    max_duration: cirq.Duration | datetime.timedelta | None = None,
) -> Service:
    """The service that a user's arguments describe.

    Args:
        qubits: The qubits in use.
        gates: A name in `GATE_SPELLINGS`. With "phased_xz", a device that lacks those gates gets
            its own.
        device: The device, if known.
        operations: The user's own gates, which tell an IonQ system with ZZ from one with MS.
        pairs: The pairs that are to take a CZ in the service's gates.
        sampler: The sampler, of which only the class is looked at.
        max_repetitions: The user's limit, which can only lower the service's.
        max_duration: The user's limit, in place of the service's.

    Raises:
        ValueError: If the gates do not suit the qubits, the sampler or the device.
    """
    checked_choice("gates", gates, GATE_SPELLINGS)
    device = checked_device(device, qubits)
    _check_vendor(gates, device, sampler)
    service = _NAMED[gates]
    changes: dict[str, Any] = {"device": device, "clock": device_clock(device)}
    if gates != "phased_xz":
        _check_line(gates, qubits)
    elif device is not None:
        changes["spelling"] = fitted_spelling(device, qubits, pairs)
    if gates.startswith("ionq_native"):
        service = _ionq_native(gates, operations)
        if _vendor(device) == "cirq_ionq":
            changes["device"] = None  # It describes the abstract gates, and refuses native ones.
    elif gates == "phased_xz" and _is_google(device, sampler):
        service, changes["clock"] = _google(), google_clock(device)
    if max_repetitions is not None:
        # The spread of a circuit's shots needs two of them.
        most = checked_count("max_repetitions", max_repetitions, at_least=2)
        changes["max_repetitions"] = min(most, service.max_repetitions or most)
    if max_duration is not None:
        changes["max_nanos"] = _checked_nanos(max_duration, changes["clock"])
    return dataclasses.replace(service, **changes)


def _vendor(thing: object) -> str:
    return type(thing).__module__.partition(".")[0]


def _is_google(device: cirq.Device | None, sampler: object) -> bool:
    # Without cirq_google, which is slow to import, there can be no such device or sampler.
    google: Any = sys.modules.get("cirq_google")
    return google is not None and (
        isinstance(device, google.GridDevice) or isinstance(sampler, google.ProcessorSampler)
    )


def _google() -> Service:
    limits = sys.modules["cirq_google"].engine.engine_validator
    return Service(
        "Google's Engine",
        max_call_shots=limits.MAX_TOTAL_REPETITIONS,
        max_moments=limits.MAX_MOMENTS,
        max_nanos=_GOOGLE_NANOS,
        max_bytes=limits.MAX_MESSAGE_SIZE,
    )


def _ionq_native(gates: str, operations: Iterable[cirq.Operation]) -> Service:
    """A system has MS or ZZ, never both, so the basis change follows the user's own gates."""
    ionq, kinds = ionq_gates(), {type(operation.gate) for operation in operations}
    has_zz = ionq.ZZGate in kinds or gates == "ionq_native_zz"
    if has_zz and ionq.MSGate in kinds:
        raise ValueError(
            "No IonQ system has both MS and ZZ gates. Use only MSGate for Aria, with "
            "gates='ionq_native', or only ZZGate for Forte."
        )
    return _NAMED["ionq_native_zz" if has_zz else "ionq_native"]


def _check_vendor(gates: str, device: cirq.Device | None, sampler: object) -> None:
    for role, thing in (("device", device), ("sampler", sampler)):
        suitable = _VENDOR_GATES.get(_vendor(thing), GATE_SPELLINGS)
        if gates not in suitable:
            raise ValueError(
                f"The {role} refuses a moment of the twirl as gates={gates!r} writes it. "
                f"For a {_vendor(thing)} {role}, pass gates={suitable[0]!r}."
            )
    if _vendor(sampler) == "cirq_pasqal" and device is None:
        raise ValueError(
            "Pasqal's sampler takes only its device's gates. Pass that same device as device=."
        )


def _check_line(gates: str, qubits: Sequence[cirq.Qid]) -> None:
    for qubit in qubits:
        if not isinstance(qubit, cirq.LineQubit) or qubit.x < 0:
            raise ValueError(
                f"gates={gates!r} needs cirq.LineQubits numbered from 0 up, not {qubit!r}."
            )
        if gates == "aqt" and qubit.x >= len(qubits):
            raise ValueError(
                f"gates='aqt' needs qubits numbered without gaps, as AQT counts them, but there "
                f"is {qubit} among only {len(qubits)}. Use cirq.LineQubit.range({len(qubits)})."
            )


def _checked_nanos(duration: object, clock: Clock | None) -> float:
    example = "such as cirq.Duration(micros=100)"
    if not isinstance(duration, cirq.Duration | datetime.timedelta):
        raise TypeError(f"max_duration must carry its unit, {example}, not {duration!r}.")
    nanos = cirq.Duration(duration).total_nanos()
    if cirq.is_parameterized(nanos) or not nanos > 0:
        raise ValueError(f"max_duration must be positive, {example}, not {duration!r}.")
    if clock is None:
        raise ValueError(
            "max_duration needs the times of the gates. Pass a device= whose metadata lists them, "
            "or leave it out and set lengths."
        )
    return float(nanos)


def checked_device(device: object, qubits: Sequence[cirq.Qid]) -> cirq.Device | None:
    """The device, if it has all the qubits."""
    if device is None:
        return None
    if not isinstance(device, cirq.Device):
        raise TypeError(
            f"device must be a cirq.Device, not {device!r:.80}. "
            "For one of Google's processors, pass processor.get_device()."
        )
    if device.metadata is not None:
        present = device.metadata.qubit_set
        if absent := [qubit for qubit in qubits if qubit not in present]:
            others = f", nor are {len(absent) - 1} more of the qubits" if absent[1:] else ""
            raise ValueError(
                f"{absent[0]} is not on the device{others}. "
                "Choose qubits from device.metadata.qubit_set."
            )
    return device
