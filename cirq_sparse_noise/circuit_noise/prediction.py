"""What a circuit model predicts for Pauli observables after a Clifford circuit of any width.

Moved back through a Clifford circuit, a Pauli string stays one. Each independent error of rate r
that anticommutes with it, wherever that strikes, scales its mean by exp(-2r). So

    value = noiseless value * exp(-2 * sum over errors of (places where it flips the string) * r).
"""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np
import stim

from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.stages import StageErrors
from cirq_sparse_noise.circuits.observables import checked_terms, qubits_of
from cirq_sparse_noise.circuits.propagation import pulled_back
from cirq_sparse_noise.circuits.reading import check_resolved
from cirq_sparse_noise.circuits.stim_text import noiseless
from cirq_sparse_noise.pauli import packed

# Observables are followed back in groups that hold about so many letters over all the layers.
_LETTERS_AT_ONCE = 1 << 24


def predict(model: CircuitModel, circuit: Any, observable: Any) -> tuple[float, float]:
    """The observable's expectation value after the twirled circuit, and its standard error."""
    layered, stages = model.noise_of(circuit, observed=qubits_of([observable]))
    check_resolved(circuit)
    codes, coefficients = checked_terms(observable, layered)
    layers, cliffords = [stage.layer for stage in stages[1:-1]], layered.cliffords()
    qubits = layered.qubits
    simulator = stim.TableauSimulator(seed=0)
    simulator.do(noiseless(layers, cliffords, qubits))
    value, gradient = 0.0, np.zeros(len(model.rates))
    step = max(_LETTERS_AT_ONCE // max(cliffords.size, len(model.rates)), 1)
    for part in (slice(start, start + step) for start in range(0, len(codes), step)):
        seen, fixed = pulled_back(layers, cliffords, qubits, codes[part])
        strings = (stim.PauliString(row) for row in codes[part][fixed].tolist())
        signs = np.array([simulator.peek_observable_expectation(string) for string in strings])
        counts = flip_counts(model, stages, seen[:, fixed])
        values = coefficients[part][fixed] * signs * np.exp(-2 * counts @ model.rates)
        value, gradient = value + values.sum(), gradient - 2 * values @ counts
    return float(value), float(np.sqrt(model.variance(gradient)))


def flip_counts(model: CircuitModel, stages: Sequence[StageErrors], seen: np.ndarray) -> np.ndarray:
    """(k, terms): in how many places each error flips each observable, as `pulled_back` saw it."""
    distinct = {id(stage): stage for stage in stages}
    places = collections.defaultdict(list)
    for stage, codes in zip(stages, packed.pack(seen), strict=True):
        places[id(stage)].append(codes)
    counts = np.zeros((seen.shape[1], len(model.rates)))
    for key, stage in distinct.items():
        errors = packed.pack(stage.codes)
        counts[:, stage.terms] += sum(packed.anticommutes(codes, errors) for codes in places[key])
    return counts
