"""What the paper's two decoders share: bin indices, and the account of what was peeled."""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise.decoders.result import Decoded
from cirq_sparse_noise.pauli.packed import anticommutes

# The rates found "sum to 1" if they come within so many standard errors of it.
_SUM_TOLERANCE = 5.0

# The chance allowed that noise alone leaves a bin loud enough to mark an estimate incomplete.
FALSE_ALARM = 1e-3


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
    identity = float(np.clip(rates[0], 0, 1))
    left = 1 - identity - float(rates[1:].sum())
    return Decoded(
        paulis=paulis[1:],
        rates=rates[1:],
        stderrs=stderrs[1:],
        identity=identity,
        identity_stderr=float(stderrs[0]),
        unlocated=max(left, 0.0),
        floor=float(floor),
        complete=bool(quiet and abs(left) <= _SUM_TOLERANCE * sum_stderr),
    )
