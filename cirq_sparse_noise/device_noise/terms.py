"""The errors whose rates a device's fit solves for: each is a probe with a cause.

It starts with every Pauli within an operation or on an idle qubit, and with pools of faint
crosstalk. Tracing then adds to those. The prior is as weak as that of a
circuit's fit (`circuit_noise.candidates`), and does the same job: it fixes the gauge.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from cirq_sparse_noise.circuit_noise.candidates import UNKNOWN, Candidates
from cirq_sparse_noise.circuits.device_operations import Role
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.propagation import Z
from cirq_sparse_noise.device_noise.model import Source
from cirq_sparse_noise.device_noise.probes import Probes, hosts
from cirq_sparse_noise.pauli import packed

# A model lists every error of a pool that it keeps, and so many take some 40 MB in its file. That
# allows any gate to affect any of Willow's qubits.
_LARGEST_POOL = 40_000


class Parameters(NamedTuple):
    """p rates to fit, each (p,).

    Attributes:
        sources: Each one's `Source`.
        prior_mean: Of a normal prior.
        prior_width: Its standard deviation.
        guess: A rough value, for weighting the data.
        sums: Equal for the faint rates whose sum the bound at zero must not lift; -1 for others.
    """

    sources: np.ndarray
    prior_mean: np.ndarray
    prior_width: np.ndarray
    guess: np.ndarray
    sums: np.ndarray

    @classmethod
    def unknown(cls, source: Source, guess: np.ndarray, held: int = -1) -> Parameters:
        """Rates of which there is only a guess."""
        ones = np.ones(len(guess), int)
        return cls(source * ones, 0.0 * ones, UNKNOWN * ones, guess, held * ones)


@dataclasses.dataclass(frozen=True, eq=False)
class DeviceTerms:
    """k errors, whose rates are p parameters. A pool of faint errors shares one.

    Attributes:
        probes: (k,), each one's place among the probes.
        causes: (k, 2), as in `DeviceModel`.
        parameter: (k,), the parameter that is its rate.
        parameters: Those p.
    """

    probes: np.ndarray
    causes: np.ndarray
    parameter: np.ndarray
    parameters: Parameters

    @classmethod
    def each_alone(cls, probes: np.ndarray, causes: np.ndarray, rates: Parameters) -> DeviceTerms:
        """Errors with a parameter each. The causes are pairs (k, 2), or single conditions (k,)."""
        pairs = causes if causes.ndim == 2 else np.column_stack([causes, causes])
        return cls(probes, pairs, np.arange(len(probes)), rates)

    @classmethod
    def joined(cls, parts: Sequence[DeviceTerms]) -> DeviceTerms:
        """All of them, with their parameters numbered one part after another."""
        starts = np.cumsum([0, *(part.size for part in parts)])
        return cls(
            np.concatenate([part.probes for part in parts]),
            np.vstack([part.causes for part in parts]),
            np.concatenate([starts[i] + part.parameter for i, part in enumerate(parts)]),
            Parameters(*map(np.concatenate, zip(*(p.parameters for p in parts), strict=True))),
        )

    @property
    def size(self) -> int:
        """p."""
        return len(self.parameters.guess)

    @property
    def sources(self) -> np.ndarray:
        """(k,), each error's `Source`."""
        return self.parameters.sources[self.parameter]

    def striking(self, met: np.ndarray, probes: int) -> sparse.csr_array:
        """(probes, p): times the parameters, the rate of each probe in a layer.

        Args:
            met: Bool (conditions,), those that the layer meets.
            probes: How many there are.
        """
        on = met[self.causes].all(axis=1)
        entries = np.ones(on.sum()), (self.probes[on], self.parameter[on])
        return sparse.csr_array(entries, (probes, self.size))


def local_terms(
    probes: Probes, layers: Sequence[Layer], candidates: Sequence[Candidates]
) -> DeviceTerms:
    """The errors that every device is taken to have.

    Args:
        probes: The device's.
        layers: The full layers.
        candidates: What a circuit's fit would take for each of those.
    """
    operations = probes.operations
    local = np.flatnonzero(probes.is_local & ~probes.is_early)
    place = dict(zip(packed.fingerprints(probes.paulis[local]).tolist(), local, strict=True))
    is_idle = np.array([condition.role is Role.IDLES for condition in operations.conditions])
    parts, guesses = [], np.full((len(layers), len(probes)), np.nan)
    for index, (layer, own) in enumerate(zip(layers, candidates, strict=True)):
        # Errors beyond a coupler, and the pools, are not local.
        found = np.array([place.get(key, -1) for key in packed.fingerprints(own.paulis).tolist()])
        kept = (found >= 0) & ~own.is_pool[own.parameters]
        found, rates = found[kept], own.parameters[kept]
        guesses[index, found] = own.guess[rates]
        host = hosts(
            probes.supports[found], operations, operations.met_by(operations.running(layer))
        )
        is_own = (host >= 0) & ~is_idle[host]
        rates = rates[is_own]
        parameters = Parameters(
            sources=np.full(len(rates), Source.OWN),
            prior_mean=own.prior_mean[rates],
            prior_width=own.prior_width[rates],
            guess=own.guess[rates],
            sums=np.where(own.faint_counts[rates] > 0, index, -1),
        )
        parts.append(DeviceTerms.each_alone(found[is_own], host[is_own], parameters))
    for kind in range(len(operations.kind_names)):
        parts.append(_idle_terms(probes, kind, guesses[probes.kinds == kind], len(layers) + kind))
        parts += _pools(probes, kind)
    return DeviceTerms.joined(parts)


def _idle_terms(probes: Probes, kind: int, guesses: np.ndarray, held: int) -> DeviceTerms:
    """X, Y and Z on each qubit that a layer of this kind can leave idle.

    Args:
        probes: The device's.
        kind: Of layer.
        guesses: (full layers of that kind, probes), rough rates there, or NaN. A qubit fares no
            worse when it idles, so the least of them is the guess.
        held: The label of their sum.
    """
    operations = probes.operations
    can_idle = ~operations.supports[operations.numbers(Role.RUNS, kind)].all(axis=0)
    is_single = (probes.supports.sum(axis=1) == 1) & ~probes.is_early
    chosen = np.flatnonzero(is_single & probes.supports[:, can_idle].any(axis=1))
    causes = operations.numbers(Role.IDLES, kind)[probes.supports[chosen].argmax(axis=1)]
    rates = Parameters.unknown(Source.IDLE, np.nanmin(guesses[:, chosen], axis=0), held)
    return DeviceTerms.each_alone(chosen, causes, rates)


def _pools(probes: Probes, kind: int) -> Iterator[DeviceTerms]:
    """Errors that are each too faint to find, but alike all over a device, and so add up.

    A pool has one of these sorts of error and of cause. Errors of only Z are apart from the rest.

    On a coupler: in every layer; while both its qubits idle; or with an operation on just one.
    On a qubit: with an operation beside it; or with one anywhere, as when gates run one by one.
    """
    operations = probes.operations
    (always,), running = operations.numbers(Role.ALWAYS, kind), operations.numbers(Role.RUNS, kind)
    is_faint = probes.is_local & ~probes.is_early & (probes.families(kind) < 0)
    is_z, weights = np.isin(probes.codes, [0, int(Z)]).all(axis=1), probes.supports.sum(axis=1)
    own = operations.supports[running].astype(np.float32)
    shared, is_beside = probes.supports @ own.T, probes.supports @ (own @ operations.adjacent).T > 0

    def with_each(chosen: np.ndarray, is_cause: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.nonzero(is_cause[chosen])
        return chosen[rows], np.column_stack([running[columns]] * 2)

    for letters in (is_faint & is_z, is_faint & ~is_z):
        pairs, singles = (np.flatnonzero(letters & (weights == w)) for w in (2, 1))
        ends = np.nonzero(probes.supports[pairs])[1].reshape(-1, 2)
        pools = [
            (pairs, np.full((len(pairs), 2), always)),
            (pairs, operations.numbers(Role.IDLES, kind)[ends]),
            with_each(pairs, shared == 1),
            with_each(singles, is_beside & (shared == 0)),
            with_each(singles, shared == 0),
        ]
        for members, causes in pools:
            if 0 < len(members) <= _LARGEST_POOL:
                rate = Parameters.unknown(Source.POOLED, np.zeros(1))
                yield DeviceTerms(members, causes, 0 * members, rate)
