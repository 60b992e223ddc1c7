"""Opening what a command is pointed at: a run's folder, an estimate, a model or gates."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cirq
import stim

from cirq_sparse_noise._support.files import read_text
from cirq_sparse_noise._support.json import load_json
from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.device_noise.result import DeviceNoise
from cirq_sparse_noise.experiments.device_set import DeviceSet
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate
from cirq_sparse_noise.learn import decode
from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.models.loading import CLASSES, load_model
from cirq_sparse_noise.runs.dataset import Dataset

# The most that a Stim file may hold: some million operations, which is as many as can be layered.
_MAX_STIM_BYTES = 64 << 20


def open_source(
    path: Path,
    form: str | None,
    method: str | None = None,
    *,
    models: bool = False,
    circuits: bool = False,
) -> Any:
    """Decodes a run, or reads a file. Either way an estimate issues its warnings.

    Returns:
        A `NoiseEstimate`; or, if allowed, a model or the noise of a whole circuit or device.

    Raises:
        ValueError: If it holds something else, or not the form or method asked for.
    """
    if not path.exists():
        raise ValueError(f"{path} does not exist. Check its spelling.")
    if path.name == "manifest.json":
        raise ValueError(f"{path} is part of a run. Give its folder, {path.parent}.")
    if path.is_dir():
        if isinstance((dataset := Dataset.load(path))._setup, LayerSet):
            _check_whole(path, dataset._setup, form, method, circuits)
        return decode(dataset, form=form, method=method or "joint")
    found = None
    if path.suffix.lower() == ".json":
        found = load_json(path, expected=(NoiseEstimate, CircuitNoise, *CLASSES.values()))
    if isinstance(found, CircuitNoise):
        _check_whole(path, found, form, method, circuits)
    elif isinstance(found, NoiseEstimate):
        _check_form(path, form, found.form, "decode the run again")
        if method not in (None, own := found._findings.method):
            raise ValueError(
                f"{path} is from the {own} decoder. For another, give the run's folder."
            )
    elif not models:
        raise ValueError(
            f"{path} is neither a run nor an estimate. Give a run's folder, or the .json file from "
            "decode -o. To make a run from a model, use simulate."
        )
    elif found is None:
        return load_model(path, form=form)
    else:
        _check_form(path, form, found._form, "use export --convert")
        return found
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found


def _check_form(path: Path, asked: str | None, own: str, remedy: str) -> None:
    if asked not in (None, own):
        raise ValueError(f"{path} holds the {own} form. Leave out --form, or {remedy}.")


def _check_whole(
    path: Path, held: LayerSet | CircuitNoise, form: str | None, method: str | None, serves: bool
) -> None:
    whole = "device" if isinstance(held, DeviceSet | DeviceNoise) else "circuit"
    if not serves:
        raise ValueError(
            f"{path} holds the noise of a whole {whole}, which only decode, report and export "
            "take. For one of its layers, save that in Python: cirq.to_json(noise[layer], file)."
        )
    if form not in (None, "lindblad") or method not in (None, "joint"):
        raise ValueError(
            f"{path} holds the noise of a whole {whole}, which is always in the lindblad form and "
            "from the joint decoder. Leave out --form and --method."
        )


def open_circuit(path: Path) -> cirq.AbstractCircuit:
    """The circuit in a file from `cirq.to_json`, or in a Stim file, less its noise."""
    if path.suffix.lower() == ".json":
        return load_json(path, expected=(cirq.Circuit, cirq.FrozenCircuit))
    text = "\n".join(read_text(path, max_bytes=_MAX_STIM_BYTES).splitlines())
    try:
        import stimcirq

        return stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit(text).without_noise())
    except ImportError:
        raise ValueError(f"Reading {path} needs stimcirq. Run: pip install stimcirq") from None
    except (ValueError, IndexError, NotImplementedError) as error:
        reason = " ".join(str(error).split())
        raise ValueError(f"{path} cannot be read as a Stim circuit: {reason:.300}") from None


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
