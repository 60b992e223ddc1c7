"""The public functions that learn noise. Each checks its arguments and calls the stages."""

from __future__ import annotations

import dataclasses
import datetime
import math
import numbers
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, TypeVar

import cirq

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import Seed, checked_choice, checked_qubits
from cirq_sparse_noise._support.executors import checked_executor
from cirq_sparse_noise.analysis.rates.dense.oracle import Oracle
from cirq_sparse_noise.circuit_noise.decoding import decode_circuit
from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.circuits.reading import not_a_circuit
from cirq_sparse_noise.device_noise.decoding import decode_device
from cirq_sparse_noise.device_noise.result import DeviceNoise
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.device_scope import AnyDevice, DeviceScope, as_device
from cirq_sparse_noise.experiments.device_set import DeviceSet
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.layer_noise.decoding import (
    check_width,
    decode_shots,
)
from cirq_sparse_noise.layer_noise.findings import FORMS, METHODS
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate
from cirq_sparse_noise.layer_noise.oracle_decoding import decode_oracle, peel_shots
from cirq_sparse_noise.paper.subsampling import SubsamplingDesign
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.execution.mismatch import misplaced
from cirq_sparse_noise.runs.execution.rescue import keeping
from cirq_sparse_noise.runs.options import RunOptions
from cirq_sparse_noise.runs.planning import budget
from cirq_sparse_noise.runs.planning.request import run_of
from cirq_sparse_noise.runs.runner import take_shots

Result = TypeVar("Result", bound=NoiseEstimate | CircuitNoise)


def learn_noise(
    sampler: cirq.Sampler,
    qubits: Iterable[cirq.Qid],
    *,
    shots: int = 10**6,
    seed: Seed = None,
    form: str = "channel",
    cycle: cirq.Moment | cirq.AbstractCircuit | None = None,
    design: Design | None = None,
    device: cirq.Device | None = None,
    lengths: Iterable[int] | None = None,
    sequences: int | None = None,
    gates: str = "phased_xz",
    sweep: bool = False,
    save_to: folders.Folder | None = None,
    executor: Executor | None = None,
    max_repetitions: int | None = None,
    max_circuits: int | None = None,
    max_duration: cirq.Duration | datetime.timedelta | None = None,
) -> NoiseEstimate:
    """Learns the Pauli errors of a device: `collect` and then `decode`.

    If anything fails once shots are taken, the exception carries them as its attribute `dataset`.

    Args:
        sampler: Any Cirq sampler.
        qubits: Up to 2,000 qubits, in the order of a Pauli label's letters.
        shots: The total over all circuits, the pilot's included. No more are ever asked for.
        seed: Fixes the design, the circuits and their order.
        form: "channel" for exclusive probabilities, or "lindblad" for independent errors, which
            suits a large chip.
        cycle: A Clifford moment or circuit whose noise is to be learned. It may measure and
            reset some qubits while the others wait. By default, idling.
        design: The bases to measure in. By default a balanced design that also pairs the qubits
            of each of the cycle's gates.
        device: A device whose couplers the default design follows, and on which every circuit
            must be valid.
        lengths: As in `collect`.
        sequences: As in `collect`.
        gates: As in `collect`.
        sweep: As in `collect`.
        save_to: A folder that keeps the shots. The same call resumes a run that was stopped.
        executor: Shares out a simulator's sampling, and the work on each experiment.
        max_repetitions: As in `collect`.
        max_circuits: As in `collect`.
        max_duration: As in `collect`.

    Returns:
        The estimate. Its warnings are also issued as Python warnings.

    Raises:
        ValueError: Before any shot, if an argument is bad. After them, if the signal is gone.
    """
    qubits = checked_qubits(qubits)
    checked_choice("form", form, FORMS)
    check_width(len(qubits))
    dataset = take_shots(run_of(qubits, RunOptions.among(locals()), design))
    with keeping(dataset):
        return announced(NoiseEstimate._of(*decode_shots(dataset, qubits, form, executor)))


def learn_circuit_noise(
    sampler: cirq.Sampler,
    circuit: cirq.AbstractCircuit,
    *,
    shots: int = 10**6,
    seed: Seed = None,
    device: cirq.Device | None = None,
    lengths: Iterable[int] | None = None,
    sequences: int | None = None,
    gates: str = "phased_xz",
    sweep: bool = False,
    save_to: folders.Folder | None = None,
    executor: Executor | None = None,
    max_repetitions: int | None = None,
    max_circuits: int | None = None,
    max_duration: cirq.Duration | datetime.timedelta | None = None,
) -> CircuitNoise:
    """Learns the errors of a circuit's layers, preparation and readout: `collect`, then `decode`.

    The result holds for every twirled circuit of the same layers, as far as single-qubit noise
    does not depend on the gate. If anything fails once shots are taken, the exception carries them
    as its attribute `dataset`.

    Args:
        sampler: Any Cirq sampler.
        circuit: Any circuit that `layered` takes, of up to 500 qubits and 200 distinct layers.
            Layers may measure and reset. Only the layers are run, so symbols need no values.
        shots: The total over all circuits, at least 5,000 for each distinct layer. It is shared
            out among them, and no more are ever asked for.
        seed: Fixes the twirls and their order.
        device: A device whose gates the circuits use, and whose limits they keep to.
        lengths: As in `collect`, for every layer. By default a pilot chooses each layer's own.
        sequences: As in `collect`.
        gates: As in `collect`. The layers' own gates are never respelled.
        sweep: As in `collect`.
        save_to: A folder that keeps the shots. The same call resumes a run that was stopped.
        executor: Shares out a simulator's sampling, and the work on each experiment.
        max_repetitions: As in `collect`.
        max_circuits: As in `collect`.
        max_duration: As in `collect`.

    Returns:
        The noise. Its warnings are also issued as Python warnings.

    Raises:
        ValueError: Before any shot, if a two-qubit gate is not Clifford, there are too many
            layers for the shots, or the device cannot run them. After them, if the signal is gone.
    """
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise not_a_circuit(circuit, "For qubits that idle, or one layer, use learn_noise.")
    dataset = take_shots(run_of(circuit, RunOptions.among(locals())))
    assert isinstance(dataset._setup, LayerSet)
    with keeping(dataset):
        return announced(decode_circuit(dataset._setup, dataset._records, executor))


def learn_device_noise(
    sampler: cirq.Sampler,
    device: AnyDevice,
    *,
    shots: int = 10**7,
    seed: Seed = None,
    qubits: Iterable[cirq.Qid] | None = None,
    gate: cirq.Gate = cirq.CZ,
    mid_circuit: bool | cirq.AbstractCircuit = False,
    lengths: Iterable[int] | None = None,
    sequences: int | None = None,
    gates: str = "phased_xz",
    sweep: bool = False,
    save_to: folders.Folder | None = None,
    executor: Executor | None = None,
    max_repetitions: int | None = None,
    max_circuits: int | None = None,
    max_duration: cirq.Duration | datetime.timedelta | None = None,
) -> DeviceNoise:
    """Learns every coupler's gate, idling, preparation and readout: `collect`, then `decode`.

    Errors of any weight are found, and each is traced to the gate, or the two gates together, that
    cause it. The result holds for every twirled circuit of that gate, on any of the qubits. If
    anything fails once shots are taken, the exception carries them as its attribute `dataset`.

    Args:
        sampler: Any Cirq sampler.
        device: A `cirq.Device` that lists its couplers, and whose gates and limits the circuits
            keep to. Or just the couplers, as a `networkx.Graph` of qubits.
        shots: The total over all circuits. No more are ever asked for.
        seed: Fixes the twirls and their order.
        qubits: Those to learn, with up to 600 gates between them. By default, all.
        gate: The two-qubit Clifford gate. One that is not symmetric is learned in both directions.
        mid_circuit: Whether to learn mid-circuit measurement and reset too. True learns layers that
            measure, that reset, and that do both. A circuit, such as a code's, learns just the
            kinds that it has, with their gates and tags, for any of the qubits.
        lengths: As in `collect`, for every full layer. By default a pilot chooses each one's own.
        sequences: As in `collect`.
        gates: As in `collect`. It spells the single-qubit gates, and never `gate`.
        sweep: As in `collect`.
        save_to: A folder that keeps the shots. The same call resumes a run that was stopped.
        executor: Shares out a simulator's sampling, and the work on each experiment.
        max_repetitions: As in `collect`.
        max_circuits: As in `collect`.
        max_duration: As in `collect`.

    Returns:
        The noise. Its warnings are also issued as Python warnings.

    Raises:
        ValueError: Before any shot, if the gate is not Clifford, the shots are too few, or the
            device cannot run the circuits. After them, if the signal is gone.
    """
    device = as_device(device)
    options, scope = RunOptions.among(locals()), DeviceScope.among(locals())
    dataset = take_shots(run_of(device, options, scope=scope))
    assert isinstance(dataset._setup, DeviceSet)
    with keeping(dataset):
        return announced(decode_device(dataset._setup, dataset._records, executor))


def decode(
    dataset: Dataset,
    *,
    form: str | None = None,
    method: str = "joint",
    qubits: Iterable[cirq.Qid] | None = None,
    executor: Executor | None = None,
) -> NoiseEstimate | CircuitNoise:
    """Learns the Pauli errors behind a run's shots. A partial run serves.

    Args:
        dataset: From `collect` or `Dataset.load`.
        form: "channel" or "lindblad". By default the first, but for a whole circuit, whose noise
            has only the second.
        method: "joint", or "peeling" for the paper's Algorithm 1, which needs one of the paper's
            designs and gives a channel on all the qubits.
        qubits: Some of the dataset's qubits, to learn the noise as seen on them alone.
        executor: Shares out the work on each experiment.

    Returns:
        A `NoiseEstimate`; or a `CircuitNoise` or `DeviceNoise`, if the run was of a circuit or a
        device. Its warnings are also issued as Python warnings.

    Raises:
        ValueError: If the form or method does not suit the data, or the signal is gone.
    """
    if not isinstance(dataset, Dataset):
        raise TypeError(
            f"dataset must be a Dataset, not {dataset!r:.80}. Try Dataset.load(folder)."
        )
    # Without a plan the results may have been brought back by hand, and so out of order.
    disorder = "" if dataset._plan else misplaced(dataset._records)
    try:
        result = _decoded(dataset, form, method, qubits, checked_executor(executor))
    except ValueError as error:
        if disorder:
            error.add_note(disorder)
        raise
    if disorder:
        findings: Any = result._findings
        result._findings = dataclasses.replace(findings, warnings=(disorder, *findings.warnings))
    return announced(result)


def _decoded(
    dataset: Dataset,
    form: str | None,
    method: str,
    qubits: Iterable[cirq.Qid] | None,
    executor: Executor | None,
) -> NoiseEstimate | CircuitNoise:
    if isinstance(dataset._setup, LayerSet):
        if form not in (None, "lindblad") or method != "joint" or qubits is not None:
            raise ValueError(
                "This run is of a whole circuit or device, whose layers and qubits are fitted "
                "together, in the Lindblad form. Leave out form, method and qubits: noise[layer]"
                ".marginal(qubits) gives a part, and noise[layer].model.to_channel() a channel."
            )
        if isinstance(dataset._setup, DeviceSet):
            return decode_device(dataset._setup, dataset._records, executor)
        return decode_circuit(dataset._setup, dataset._records, executor)
    form = "channel" if form is None else form
    _check_method(method, form)
    chosen = _checked_subset(dataset, qubits)
    if method == "joint":
        check_width(len(chosen))
        return NoiseEstimate._of(*decode_shots(dataset, chosen, form, executor))
    if method == "provable":
        raise ValueError(
            'method="provable" needs an eigenvalue oracle: see learn_from_eigenvalues. '
            'For shots use "joint" or "peeling".'
        )
    if chosen != dataset.qubits:
        raise ValueError('method="peeling" decodes all the qubits. For a subset use "joint".')
    return peel_shots(dataset)


def learn_from_eigenvalues(
    oracle: Oracle,
    design: Design | SubsamplingDesign,
    *,
    sigma: float,
    form: str = "channel",
    method: str = "joint",
) -> NoiseEstimate:
    """Learns a channel from its noisy eigenvalues, as the paper does.

    Args:
        oracle: Takes uint8 (k, n), coded 0 to 3 for I, X, Y, Z, and returns k eigenvalues.
        design: Any design of up to 2^26 eigenvalues, which is 19 qubits for `linear_design` and 16
            for `quadratic_design`; or a `subsampling_design` for "provable".
        sigma: The standard deviation of an eigenvalue; 0 if they are exact.
        form: "channel", or with the joint decoder "lindblad".
        method: "joint", "peeling" for Algorithm 1, or "provable" for Algorithms 2 to 4.

    Returns:
        The estimate. Its warnings are also issued as Python warnings.

    Raises:
        ValueError: If the method does not suit the design, `sigma` is negative, or the oracle
            returns NaN or the wrong shape.
    """
    if not callable(oracle):
        raise TypeError(f"oracle must be a function, not {oracle!r:.80}. Try model.eigenvalues.")
    if not isinstance(design, SubsamplingDesign):
        budget.checked_design(design)
    if not isinstance(sigma, numbers.Real) or not 0 <= float(sigma) < math.inf:
        raise ValueError(f"sigma is a standard deviation, finite and not negative, not {sigma!r}.")
    _check_method(method, form)
    return announced(decode_oracle(oracle, design, sigma, form, method))


def announced(estimate: Result) -> Result:
    """The result, once its warnings are issued to the caller of the public function."""
    for warning in estimate.warnings:
        warnings.warn(warning, stacklevel=3)
    return estimate


def _check_method(method: str, form: str) -> None:
    checked_choice("form", form, FORMS)
    if checked_choice("method", method, METHODS) != "joint" and form != "channel":
        raise ValueError(f'method="{method}" gives a channel. For form="lindblad" use "joint".')


def _checked_subset(dataset: Dataset, qubits: Iterable[cirq.Qid] | None) -> tuple[cirq.Qid, ...]:
    if qubits is None:
        return dataset.qubits
    chosen, known = checked_qubits(qubits), set(dataset.qubits)
    if foreign := [qubit for qubit in chosen if qubit not in known]:
        raise ValueError(f"{foreign[0]} is not a qubit of this dataset. Choose from its .qubits.")
    if partners := sorted(dataset._cycle.joined_to(chosen).difference(chosen)):
        raise ValueError(
            f"The cycle's gates join these qubits to {', '.join(map(str, partners))}, so their "
            "decays cannot be told apart. Add those to qubits."
        )
    return chosen
