"""Pauli twirling: random Paulis before each layer, which are undone after it.

For a layer G and a Pauli P, running P, then G, then G P G† does the same as G alone. Averaged over
P, the layer's noise becomes Pauli noise. Both Paulis are merged into the single-qubit gates on
either side, so they take no time. A Pauli that flips a measured bit is undone in the results.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise.circuits.layer import Layer


@dataclasses.dataclass(frozen=True, eq=False)
class Twirl:
    """The Paulis that are merged into the rows of single-qubit gates, as codes (depth + 1, n).

    Attributes:
        before: Those before each row, which undo the previous row's. XOR further Paulis into
            them to insert those into the circuit.
        after: Those after each row, which the next layer or the readout meets.
    """

    before: np.ndarray
    after: np.ndarray

    @classmethod
    def undoing(
        cls,
        layers: Sequence[Layer],
        qubits: tuple[cirq.Qid, ...],
        after: np.ndarray,
        phase_flips: np.ndarray,
    ) -> Twirl:
        """The twirl that has some drawn Paulis before each layer and before the readout.

        Args:
            layers: The layers, in order of time.
            qubits: The n qubits.
            after: The drawn Paulis, as codes (depth + 1, n).
            phase_flips: Bits (depth + 1, n), for a Z on the qubits that have just been prepared,
                measured or reset. It does nothing to them, but twirls the errors of that step.
        """
        before = np.zeros_like(after)
        before[0] = 3 * phase_flips[0]
        for row, layer in enumerate(layers, 1):
            action = layer.on(qubits)
            before[row] = action.push(after[row - 1])
            before[row, action.collapsed] ^= 3 * phase_flips[row, action.collapsed]
        return cls(before, after)

    def flips(self, rows: np.ndarray | int, columns: np.ndarray) -> np.ndarray:
        """Which measured bits come out inverted, given the positions of their layers and qubits."""
        met = self.after[rows, columns]
        return ((met == 1) | (met == 2)).astype(np.uint8)
