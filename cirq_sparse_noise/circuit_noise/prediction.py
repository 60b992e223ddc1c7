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
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.observables import checked_terms
from cirq_sparse_noise.circuits.propagation import pulled_back
from cirq_sparse_noise.circuits.reading import check_resolved
from cirq_sparse_noise.circuits.stim_text import noiseless
from cirq_sparse_noise.pauli import packed

# Observables are followed back in groups that hold about so many letters over all the layers.
_LETTERS_AT_ONCE = 1 << 24


def predict(model: CircuitModel, circuit: Any, observable: Any) -> tuple[float, float]:
    """The observable's expectation value after the twirled circuit, and its standard error."""
    layered, stages = model.noise_of(circuit, observed=True)
    check_resolved(circuit)
    codes, coefficients = checked_terms(observable, layered)
    layers, cliffords = [stage.layer for stage in stages[1:-1]], layered.cliffords()
    simulator = stim.TableauSimulator(seed=0)
    simulator.do(noiseless(layers, cliffords, model.qubits))
    value, gradient = 0.0, np.zeros(len(model.rates))
    step = max(_LETTERS_AT_ONCE // max(cliffords.size, len(model.rates)), 1)
    for part in (slice(start, start + step) for start in range(0, len(codes), step)):
        seen, fixed = pulled_back(layers, cliffords, model.qubits, codes[part])
        strings = (stim.PauliString(row) for row in codes[part][fixed].tolist())
        signs = np.array([simulator.peek_observable_expectation(string) for string in strings])
        counts = flip_counts(model, layers, seen[:, fixed])
        values = coefficients[part][fixed] * signs * np.exp(-2 * counts @ model.rates)
        value, gradient = value + values.sum(), gradient - 2 * values @ counts
    return float(value), float(np.sqrt(model.variance(gradient)))


def flip_counts(model: CircuitModel, layers: Sequence[Layer], seen: np.ndarray) -> np.ndarray:
    """(k, terms): in how many places each error flips each observable, as `pulled_back` saw it."""
    spans = [model.preparation, *map(model.span, layers), model.readout]
    places = collections.defaultdict(list)
    for span, codes in zip(spans, packed.pack(seen), strict=True):
        places[span.start, span.stop].append(codes)
    counts = np.zeros((seen.shape[1], len(model.rates)))
    for (start, stop), listed in places.items():
        paulis = packed.pack(model.codes[start:stop])
        counts[:, start:stop] = sum(packed.anticommutes(codes, paulis) for codes in listed)
    return counts
