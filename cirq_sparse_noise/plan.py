"""The functions that size a run before it starts."""

from __future__ import annotations

import copy
import dataclasses
import datetime
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import cirq

from cirq_sparse_noise._support.arguments import Seed, checked_count
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.device_scope import AnyDevice, DeviceScope
from cirq_sparse_noise.forecast.accuracy import RunForecast
from cirq_sparse_noise.layer_noise.shot_forecast import (
    RoughNoise,
    RunPlan,
    checked_smallest_rate,
    plan_cycle,
)
from cirq_sparse_noise.runs.options import RunOptions
from cirq_sparse_noise.runs.planning.request import resized, run_of
from cirq_sparse_noise.runs.preview import RunPreview, preview_of

# The defaults of the functions that learn noise.
_DEFAULT_SHOTS, _DEFAULT_DEVICE_SHOTS = 10**6, 10**7

# A forecast starts from a run of so many shots, which is enough for the most layers allowed.
_REFERENCE_SHOTS = 10**7

# By 10 layers an observable has met many gates. After 10,000 nothing is left of it to predict.
_DEFAULT_DEPTH, _MOST_DEPTH = 10, 10_000


def plan_run(
    qubits: Iterable[cirq.Qid] | cirq.AbstractCircuit | AnyDevice,
    *,
    error_rate: float,
    smallest_rate: float | None = None,
    accuracy: float | None = None,
    weight: int = 2,
    depth: int | None = None,
    readout_error: float = 0.01,
    cycle: cirq.Moment | cirq.AbstractCircuit | None = None,
    gate: cirq.Gate = cirq.CZ,
    mid_circuit: bool | cirq.AbstractCircuit = False,
) -> RunPlan:
    """The run that finds an error of a given rate, or that predicts to a given accuracy.

    The plan is for Pauli noise that depolarizes every qubit alike. Coherent errors add a spread
    between circuits, which takes more `sequences` to reduce, and not more shots.

    Args:
        qubits: What follows the sampler in the real call: up to 2,000 qubits for `learn_noise`,
            the circuit of `learn_circuit_noise` or the device of `learn_device_noise`.
        error_rate: Roughly the probability of an error on each qubit, in one cycle or layer.
        smallest_rate: The rate of the faintest error of interest, as in `form="lindblad"`. It will
            be found some nine times in ten, so the `detection_floor` should come out near it.
        accuracy: For a circuit or device, the relative standard error of `predict`, as a root mean
            square over typical observables. Those are random Pauli strings of noiseless value ±1,
            read out after layers with random single-qubit Cliffords between them. With
            `smallest_rate` as well, the larger need wins.
        weight: The number of qubits that the faintest error acts on, and that an observable reads.
        depth: For a device, the number of those layers, by default 10. Each has random gates until
            no more fit. A circuit has its own layers.
        readout_error: Roughly the probability of misreading a bit.
        cycle: For qubits, a Clifford moment or circuit that neither measures nor resets. By
            default, idling.
        gate: As in `learn_device_noise`.
        mid_circuit: As in `learn_device_noise`.

    Returns:
        The shots, circuits and lengths.

    Raises:
        ValueError: If an argument is out of range, or no run within the limits of size would do.
    """
    noise = RoughNoise.checked(error_rate, readout_error)
    scope = DeviceScope(gate=gate, mid_circuit=mid_circuit)
    rate = None if smallest_rate is None else checked_smallest_rate(smallest_rate)
    accuracy, depth = _checked_accuracy(accuracy, qubits), _checked_depth(depth, qubits)
    if rate is None and accuracy is None:
        raise TypeError(
            "plan_run needs a goal: smallest_rate=, such as 1e-4, or for a circuit or device "
            "accuracy=, such as 0.01."
        )
    if rate and not isinstance(qubits, cirq.AbstractCircuit | AnyDevice):
        scope.check_unused()
        return plan_cycle(qubits, cycle, noise, rate, weight)
    run = run_of(qubits, RunOptions(shots=_REFERENCE_SHOTS, cycle=cycle, seed=0), scope=scope)
    forecast = RunForecast(run, noise, weight=weight, depth=depth)
    to_find = forecast.shots_to_find(rate) if rate else 0
    shots = max(to_find, forecast.shots_for(accuracy)[0] if accuracy else 0)
    lengths = forecast.common_lengths(shots)
    run = resized(run, shots=shots, lengths=lengths)
    return RunPlan(shots, run.opened(run.new_plan(), ()).circuits, lengths)


def preview_run(
    subject: Iterable[cirq.Qid] | Design | cirq.AbstractCircuit | AnyDevice,
    /,
    *,
    shots: int | None = None,
    seed: Seed = None,
    cycle: cirq.Moment | cirq.AbstractCircuit | None = None,
    design: Design | None = None,
    device: cirq.Device | None = None,
    lengths: Iterable[int] | None = None,
    sequences: int | None = None,
    gates: str = "phased_xz",
    sweep: bool = False,
    max_repetitions: int | None = None,
    max_circuits: int | None = None,
    max_duration: cirq.Duration | datetime.timedelta | None = None,
    qubits: Iterable[cirq.Qid] | None = None,
    gate: cirq.Gate = cirq.CZ,
    mid_circuit: bool | cirq.AbstractCircuit = False,
    accuracy: float | None = None,
    error_rate: float | None = None,
    readout_error: float = 0.01,
    weight: int = 2,
    depth: int | None = None,
) -> RunPreview:
    """The circuits, jobs and longest duration of a run, without taking a shot.

    Args:
        subject: What follows the sampler in the real call: the qubits of `learn_noise`, the design
            of `collect`, the circuit of `learn_circuit_noise` or the device of
            `learn_device_noise`.
        shots: As in that call, as are the options down to `mid_circuit`. By default 10^6, or 10^7
            for a device.
        seed: The figures do not depend on it, and a Generator is left as it was.
        accuracy: For a circuit or device, chooses the shots as `plan_run` does, but for the lengths
            that these options allow. It needs `error_rate`.
        error_rate: As in `plan_run`, as are the options after it. The preview then states the
            accuracy to expect.

    Returns:
        The figures, which `print` puts in words.

    Raises:
        ValueError: If `collect` would refuse the run, or both `shots` and `accuracy` are given.
    """
    accuracy = _checked_accuracy(accuracy, subject)
    if accuracy and shots is not None:
        raise ValueError("accuracy= chooses the shots, so give only one of shots= and accuracy=.")
    if error_rate is None and (accuracy or depth is not None):
        raise ValueError(
            "A forecast of accuracy needs error_rate=, roughly the probability of an error on each "
            "qubit in one layer, such as 3e-3."
        )
    noise = None if error_rate is None else RoughNoise.checked(error_rate, readout_error)
    if noise:
        _check_predicts("error_rate", subject)
    if shots is None:
        shots = _DEFAULT_DEVICE_SHOTS if isinstance(subject, AnyDevice) else _DEFAULT_SHOTS
    if isinstance(lengths, Iterator):  # They may be read twice.
        lengths = list(lengths)
    seed, depth = copy.deepcopy(seed), _checked_depth(depth, subject)
    options, scope = RunOptions.among(locals()), DeviceScope.among(locals())
    # The caps only share the shots among circuits, and may not suit so many shots as these.
    uncapped: dict[str, Any] = dict.fromkeys(["sequences", "max_repetitions", "max_circuits"])
    reference = dataclasses.replace(options, shots=_REFERENCE_SHOTS, **uncapped)
    run = run_of(subject, reference if accuracy else options, design, scope)
    if noise is None:
        return preview_of(run)
    forecast = RunForecast(run, noise, weight=weight, depth=depth)
    if accuracy:
        shots, expected = forecast.shots_for(accuracy)
        run = resized(run, shots=shots, **{name: getattr(options, name) for name in uncapped})
    else:
        expected = forecast.accuracy(shots)
    return dataclasses.replace(preview_of(run), accuracy=expected)


def _check_predicts(name: str, subject: object) -> None:
    if not isinstance(subject, cirq.AbstractCircuit | AnyDevice):
        raise ValueError(
            f"{name}= is about predictions, which need the noise of a whole circuit or device. "
            "Give one in place of the qubits, or use plan_run with smallest_rate=."
        )


def _checked_accuracy(accuracy: object, subject: object) -> float | None:
    if accuracy is None:
        return None
    if isinstance(accuracy, bool) or not isinstance(accuracy, numbers.Real):
        raise TypeError(f"accuracy must be one number, such as 0.01, not {accuracy!r:.80}.")
    # Past a half it is no error bar, and more likely a fidelity or a percentage.
    if not 0 < float(accuracy) <= 0.5:
        raise ValueError(
            f"accuracy is a relative standard error, above 0 and up to 0.5, not {accuracy!r}. "
            "For 1%, give 0.01."
        )
    _check_predicts("accuracy", subject)
    return float(accuracy)


def _checked_depth(depth: int | None, subject: object) -> int:
    if depth is None:
        return _DEFAULT_DEPTH
    if not isinstance(subject, AnyDevice):
        raise ValueError(
            "depth= counts random layers, and goes only with a device. Leave it out: a circuit is "
            "planned for its own layers, so to plan for more, give a deeper one."
        )
    if (depth := checked_count("depth", depth)) > _MOST_DEPTH:
        raise ValueError(f"depth={depth} is past the limit of {_MOST_DEPTH:,} layers. Lower it.")
    return depth
