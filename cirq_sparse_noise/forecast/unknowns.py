"""The rates that the fit of a circuit or device would solve for, if its qubits depolarized evenly.

They are the fit's own candidates, with its own prior. There is no crosstalk on such a device, so
the fit would drop its pools of faint errors, and every error has a parameter to itself.

After a layer, each of a qubit's X, Y and Z has a third of `error_rate`. So has its one error in
preparation, an X. That matters more than its size suggests: gates copy such a flip to two qubits,
where it hides their own errors far better than the independent flips of readout do.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_sparse_noise.analysis.rates.overlap import INDEPENDENT
from cirq_sparse_noise.circuit_noise.candidates import (
    UNKNOWN,
    Candidates,
    layer_candidates,
    only_reset,
)
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.propagation import X, Z
from cirq_sparse_noise.device_noise.model import Source
from cirq_sparse_noise.device_noise.probes import Probes
from cirq_sparse_noise.device_noise.terms import local_terms
from cirq_sparse_noise.experiments.device_set import DeviceSet
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.layer_noise.findings import Findings, Route
from cirq_sparse_noise.layer_noise.orbit_terms import gathered
from cirq_sparse_noise.layer_noise.shot_forecast import RoughNoise
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.bitsets import word_count


class Unknowns(NamedTuple):
    """p errors: those of the layers, then each qubit's flip in preparation, and then in readout.

    Attributes:
        paulis: Packed (p, 2 * words).
        rates: (p,), their true rates.
        prior_width: (p,), the standard deviation of the fit's prior on each.
        in_layer: Gives the places among them of the errors that strike after a layer.
        spam: The n flips of preparation, which are also those of readout.
    """

    paulis: np.ndarray
    rates: np.ndarray
    prior_width: np.ndarray
    in_layer: Callable[[Layer], np.ndarray]
    spam: Candidates

    @property
    def of_spam(self) -> np.ndarray:
        """(2, n): the places of the flips of preparation, and of readout."""
        return np.arange(len(self.rates))[-2 * self.spam.size :].reshape(2, -1)


def unknowns_of(
    setup: LayerSet, noise: RoughNoise, shots: int, floors: Sequence[float]
) -> Unknowns:
    """The unknowns. A layer's shots, and each one's detection floor, change only their prior."""
    n = len(setup.qubits)
    flips, half = packed.pack(X * np.eye(n, dtype=np.uint8)), np.full(n, noise.readout_rate / 2)
    spam = Candidates(flips, np.arange(n), half, np.full(n, UNKNOWN), half)
    findings = [
        _findings(*own, shots, noise)
        for own in zip(setup.layers, setup.cycles, floors, strict=True)
    ]
    candidates = [
        layer_candidates(layer, found, np.zeros((0, 2), np.intp), spam_flips=2 * half)
        for layer, found in zip(setup.layers, findings, strict=True)
    ]
    if isinstance(setup, DeviceSet):
        paulis, width, in_layer = _of_device(setup, findings, candidates)
    else:
        paulis, width, in_layer = _of_circuit(setup, candidates)

    rates = (packed.weights(paulis) == 1) * noise.error_rate / 3
    for layer in (layer for layer in setup.layers if layer.measured):
        own = in_layer(layer)
        rates[own] = _true_rates(paulis[own], layer, setup.qubits, noise)
    return Unknowns(
        paulis=np.vstack([paulis, flips, flips]),
        rates=np.append(rates, np.repeat([noise.error_rate / 3, noise.readout_rate], n)),
        prior_width=np.concatenate([width, spam.prior_width, spam.prior_width]),
        in_layer=in_layer,
        spam=spam,
    )


def _of_circuit(
    setup: LayerSet, candidates: Sequence[Candidates]
) -> tuple[np.ndarray, np.ndarray, Callable[[Layer], np.ndarray]]:
    """The layers' part of `paulis`, `prior_width` and `in_layer`. Each has errors of its own."""
    errors, ends = Candidates.joined(candidates), np.cumsum([own.size for own in candidates])
    places = dict(zip(setup.layers, np.split(np.arange(errors.size), ends[:-1]), strict=True))
    return errors.paulis, errors.prior_width[errors.parameters], places.__getitem__


def _of_device(
    setup: DeviceSet, findings: Sequence[Findings], candidates: Sequence[Candidates]
) -> tuple[np.ndarray, np.ndarray, Callable[[Layer], np.ndarray]]:
    """The same for a device, whose layers have the errors of their operations and idle qubits."""
    operations = setup.operations
    probes = Probes.of(operations, setup.layers, findings)
    terms = local_terms(probes, setup.layers, candidates)
    kept = terms.sources != Source.POOLED
    causes = terms.causes[kept]

    def in_layer(layer: Layer) -> np.ndarray:
        return np.flatnonzero(operations.met_by(operations.running(layer))[causes].all(axis=1))

    width = terms.parameters.prior_width[terms.parameter[kept]]
    return probes.paulis[terms.probes[kept]], width, in_layer


def _true_rates(
    paulis: np.ndarray, layer: Layer, qubits: tuple[cirq.Qid, ...], noise: RoughNoise
) -> np.ndarray:
    """(k,), for packed Paulis after a layer. On a measured qubit, Z is a misread bit."""
    on_measured = packed.unpack(paulis, len(qubits))[:, layer.on(qubits).measured]
    rates = noise.error_rate / 3 + noise.readout_rate * (on_measured == Z).any(axis=1)
    return rates * (packed.weights(paulis) == 1)


def _findings(layer: Layer, cycle: Cycle, floor: float, shots: int, noise: RoughNoise) -> Findings:
    """What a layer's repeats would find: the errors on single qubits that no reset wipes out."""
    n = len(cycle.qubits)
    seen = np.setdiff1d(np.arange(n), only_reset(layer, cycle.qubits))
    singles = packed.paulis_on(seen[:, None], n).reshape(-1, 2 * word_count(n))
    rates = _true_rates(singles, layer, cycle.qubits, noise)
    terms, floors = gathered(singles, rates, 0 * rates, cycle), {1: floor}
    return Findings(
        cycle=cycle,
        form="lindblad",
        method="joint",
        shots=shots,
        rows=terms,
        terms=terms,
        overlap=INDEPENDENT,
        fidelity=math.exp(-rates.sum()),
        fidelity_stderr=0.0,
        unlocated=0.0,
        coincidences=0.0,
        floors=floors,
        quiet_floors=floors,
        complete=True,
        route=Route("forecast"),
    )
