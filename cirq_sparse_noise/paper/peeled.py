"""What the paper's two decoders share: bin indices, and the account of what was peeled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cirq_sparse_noise.pauli.packed import anticommutes

# The rates found "sum to 1" if they come within so many standard errors of it.
_SUM_TOLERANCE = 5.0

# The chance allowed that noise alone leaves a bin loud enough to mark an estimate incomplete.
FALSE_ALARM = 1e-3


@dataclass(frozen=True)
class Decoded:
    """The Paulis that explain the syndrome rates.

    Attributes:
        paulis: Packed (k, 2 * words), without the identity.
        rates: (k,).
        stderrs: (k,).
        identity: The measured probability of no error.
        identity_stderr: Its standard error.
        unlocated: The rate that was measured, but that no listed Pauli accounts for.
        floor: The smallest rate that the decoder would have found.
        complete: False if the decoder stopped with clear signal left unexplained.
    """

    paulis: np.ndarray
    rates: np.ndarray
    stderrs: np.ndarray
    identity: float
    identity_stderr: float
    unlocated: float
    floor: float
    complete: bool


def syndrome_indices(paulis: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """Int (k,), whose bit i says if each packed Pauli anticommutes with generator i."""
    return anticommutes(paulis, generators) @ (1 << np.arange(len(generators)))


def account(
    paulis: np.ndarray,
    rates: np.ndarray,
    stderrs: np.ndarray,
    *,
    sum_stderr: float,
    floor: float,
    quiet: bool,
) -> Decoded:
    """The result, which is complete if the bins are `quiet` and the rates sum to 1.

    Row 0 of the packed `paulis`, of `rates` and of `stderrs` is the identity.
    """
    left = 1 - float(np.clip(rates[0], 0, 1) + rates[1:].sum())
    # Noise can lift the sum past 1. Least squares takes the excess from each rate by its variance;
    # left to the identity alone, it would make that rate's error grow with the number of Paulis.
    excess = max(rates.sum() - 1, 0)
    rates = np.clip(rates - excess * stderrs**2 / np.sum(stderrs**2), 0, 1)
    return Decoded(
        paulis=paulis[1:],
        rates=rates[1:],
        stderrs=stderrs[1:],
        identity=float(rates[0]),
        identity_stderr=float(stderrs[0]),
        unlocated=max(left, 0.0),
        floor=float(floor),
        complete=bool(quiet and abs(left) <= _SUM_TOLERANCE * sum_stderr),
    )
