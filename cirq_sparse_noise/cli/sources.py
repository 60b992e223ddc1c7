"""Opening what a command is pointed at: a run's folder, an estimate, a model or a cycle."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cirq

from cirq_sparse_noise._support.json import load_json
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.estimate.circuit_noise import CircuitNoise
from cirq_sparse_noise.estimate.noise_estimate import NoiseEstimate
from cirq_sparse_noise.learning.learn import decode
from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.models.loading import CLASSES, load_model
from cirq_sparse_noise.runs.dataset import Dataset


def open_source(
    path: Path, form: str | None, method: str | None = None
) -> NoiseEstimate | PauliModel:
    """Decodes a run, or reads an estimate or a model. Either way an estimate issues its warnings.

    Raises:
        ValueError: If a file's contents are not of the form or method asked for, or are the noise
            of a whole circuit.
    """
    return _opened(path, form, method, circuits=False)


def open_estimate(path: Path, form: str | None, method: str | None = None) -> NoiseEstimate:
    """As `open_source`, where a model does not serve."""
    return _learned(path, form, method, circuits=False)


def open_result(
    path: Path, form: str | None, method: str | None = None
) -> NoiseEstimate | CircuitNoise:
    """As `open_estimate`, where the noise of a whole circuit serves too."""
    return _learned(path, form, method, circuits=True)


def _opened(path: Path, form: str | None, method: str | None, *, circuits: bool) -> Any:
    if not path.exists():
        raise ValueError(f"{path} does not exist. Check its spelling.")
    if path.name == "manifest.json":
        raise ValueError(f"{path} is part of a run. Give its folder, {path.parent}.")
    if path.is_dir():
        if (dataset := Dataset.load(path))._layers:
            _check_circuit(path, form, method, circuits)
        return decode(dataset, form=form, method=method or "joint")
    if path.suffix.lower() != ".json":
        return load_model(path, form=form)
    found = load_json(path, expected=(NoiseEstimate, CircuitNoise, *CLASSES.values()))
    if isinstance(found, CircuitNoise):
        _check_circuit(path, form, method, circuits)
        for warning in found.warnings:
            warnings.warn(warning, stacklevel=2)
        return found
    is_estimate = isinstance(found, NoiseEstimate)
    if form not in (None, own := found.form if is_estimate else found._form):
        remedy = "decode the run again" if is_estimate else "use export --convert"
        raise ValueError(f"{path} holds the {own} form. Leave out --form, or {remedy}.")
    if is_estimate:
        if method not in (None, own := found._findings.method):
            raise ValueError(
                f"{path} is from the {own} decoder. For another, give the run's folder."
            )
        for warning in found.warnings:
            warnings.warn(warning, stacklevel=2)
    return found


def _check_circuit(path: Path, form: str | None, method: str | None, serves: bool) -> None:
    if not serves:
        raise ValueError(
            f"{path} holds the noise of a whole circuit, which only decode and report take. For "
            "one of its layers, save that in Python, with cirq.to_json(noise[layer], file)."
        )
    if form not in (None, "lindblad") or method not in (None, "joint"):
        raise ValueError(
            f"{path} holds the noise of a whole circuit, which is always in the lindblad form and "
            "from the joint decoder. Leave out --form and --method."
        )


def _learned(path: Path, form: str | None, method: str | None, *, circuits: bool) -> Any:
    is_table = path.is_file() and path.suffix.lower() != ".json"
    found = None if is_table else _opened(path, form, method, circuits=circuits)
    if isinstance(found, NoiseEstimate | CircuitNoise):
        return found
    raise ValueError(
        f"{path} is neither a run nor an estimate. Give a run's folder, or the .json file from "
        "decode -o. To make a run from a model, use simulate."
    )


def open_cycle(path: Path, qubits: Sequence[cirq.Qid]) -> cirq.FrozenCircuit | None:
    """The Clifford circuit or moment in a file from `cirq.to_json`; None if it is empty."""
    found = load_json(path, expected=(cirq.Circuit, cirq.FrozenCircuit, cirq.Moment))
    try:
        return Cycle(found or None, qubits).circuit
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except (TypeError, ArithmeticError) as error:  # Cirq's gates check no number until it is used.
        raise ValueError(f"{path} has a gate with a bad number ({error}). Save it again.") from None


def model_in(source: NoiseEstimate | PauliModel) -> PauliModel:
    """A model itself, or an estimate's, with a warning if that holds what was not measured."""
    if not isinstance(source, NoiseEstimate):
        return source
    if source._findings.cycle.order > 1:
        warnings.warn(
            "The model splits each orbit's rate evenly, which is an assumption. Only the totals "
            "were measured: export --format table lists those.",
            stacklevel=2,
        )
    return source.model
