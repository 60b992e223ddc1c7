"""Lopsided readout error, drawn at a cost for each misread bit."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from cirq_sparse_noise.pauli import bitsets

ReadoutRate = float | Sequence[float]


class Readout:
    """The probabilities of reading 0 as 1 and 1 as 0, for every qubit."""

    def __init__(self, error: ReadoutRate | Mapping[cirq.Qid, ReadoutRate]) -> None:
        self._default, self._by_qubit = (0.0, 0.0), {}
        if not isinstance(error, Mapping):
            self._default = _checked_pair(error)
            return
        for qubit, rate in error.items():
            if not isinstance(qubit, cirq.Qid):
                raise TypeError(f"readout_error has the key {qubit!r}. Its keys must be qubits.")
            self._by_qubit[qubit] = _checked_pair(rate)

    def chances(self, qubits: Sequence[cirq.Qid]) -> np.ndarray:
        """(n, 2): the probability that each qubit is misread when it is 0 and when it is 1."""
        return np.array([self._by_qubit.get(qubit, self._default) for qubit in qubits])


def _checked_pair(rate: object) -> tuple[float, float]:
    listed = rate.tolist() if isinstance(rate, np.ndarray) else rate
    pair = tuple(listed) if isinstance(listed, tuple | list) else (listed, listed)
    message = (
        "readout_error must be a probability from 0 to 1, a pair of them (0 read as 1, 1 read "
        f"as 0), or a mapping from qubits to either, not {rate!r}."
    )
    if any(isinstance(p, bool) or not isinstance(p, numbers.Real) for p in pair):
        raise TypeError(message)
    if len(pair) != 2 or not all(0 <= p <= 1 for p in pair):
        raise ValueError(message)
    return float(pair[0]), float(pair[1])


def misread(
    bits: np.ndarray,
    chances: np.ndarray,
    knock_on: Mapping[int, np.ndarray],
    rng: np.random.Generator,
) -> None:
    """Flips bits (shots, records) in place, record r of value b with probability chances[r, b].

    Misreading a record in `knock_on` also flips the packed later records given there.
    """
    worst = chances.max(axis=1)
    for record in sorted(knock_on):
        wrong = rng.random(len(bits)) < chances[record, bits[:, record]]
        bits[wrong] ^= bitsets.unpack_bits(knock_on[record], bits.shape[1])
        bits[wrong, record] ^= 1
        worst[record] = 0
    # Records of like error are drawn together, so that one bad qubit does not slow the rest.
    octaves = np.frexp(worst)[1]
    flat = bits.reshape(-1)
    for octave in np.unique(octaves[worst > 0]):
        records = np.flatnonzero((octaves == octave) & (worst > 0))
        ceiling, size = worst[records].max(), len(bits) * len(records)
        spots = rng.choice(size, rng.binomial(size, ceiling), replace=False, shuffle=False)
        shots, columns = np.divmod(spots, len(records))
        columns = records[columns]
        spots = shots * bits.shape[1] + columns
        flat[spots] ^= ceiling * rng.random(len(spots)) < chances[columns, flat[spots]]
