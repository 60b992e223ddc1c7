"""Checks of the arguments that many public functions share."""

from __future__ import annotations

import collections
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np

Seed = int | np.random.Generator | None


def checked_qubits(qubits: Iterable[cirq.Qid]) -> tuple[cirq.Qid, ...]:
    """The qubits as a tuple, in the order given; a set, which has none, is sorted."""
    if not isinstance(qubits, Iterable) or isinstance(qubits, str):
        raise TypeError(
            f"qubits must be a list of cirq.Qid, not {qubits!r}. Try cirq.LineQubit.range(n)."
        )
    if isinstance(qubits, cirq.AbstractCircuit):
        raise TypeError(
            "qubits must be a list of cirq.Qid, not a circuit. Give sorted(circuit.all_qubits()), "
            "or use learn_circuit_noise for the noise of a whole circuit."
        )
    listed = tuple(qubits)
    if not listed:
        raise ValueError("qubits is empty. Give at least one qubit.")
    for qubit in listed:
        if not isinstance(qubit, cirq.Qid):
            raise TypeError(f"qubits holds {qubit!r}, not a cirq.Qid. Try cirq.LineQubit.range(n).")
        if qubit.dimension != 2:
            raise ValueError(
                f"{qubit} is a qudit of dimension {qubit.dimension}. "
                "Pauli noise needs qubits, of dimension 2: leave it out."
            )
    repeated = [qubit for qubit, count in collections.Counter(listed).items() if count > 1]
    if repeated:
        raise ValueError(f"qubits has {repeated[0]} repeated. List each qubit once.")
    return tuple(sorted(listed)) if isinstance(qubits, set | frozenset) else listed


def checked_count(name: str, value: object, *, at_least: int = 1) -> int:
    """A whole number as a Python int; floats such as 1e6 serve."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not float(value).is_integer() or float(value) < at_least:
        raise ValueError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def checked_choice(name: str, value: str, choices: Sequence[str]) -> str:
    """The value, if it is one of the choices."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def checked_sampler(sampler: Any) -> cirq.Sampler:
    """The sampler, if it can run circuits."""
    if not callable(getattr(sampler, "run_sweep", None)) or isinstance(sampler, type):
        given = repr(sampler) if isinstance(sampler, type) else f"a {type(sampler).__name__}"
        raise TypeError(
            f"sampler must be a cirq.Sampler, not {given}. "
            "Try cirq.Simulator(), or a processor's get_sampler()."
        )
    return sampler


def generator(seed: Seed) -> np.random.Generator:
    """The random generator for a public `seed` argument."""
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise ValueError(f"seed must be a non-negative int or a NumPy Generator, not {seed!r}.")
    return np.random.default_rng(seed)
