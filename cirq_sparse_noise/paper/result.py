"""What every decoder returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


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
