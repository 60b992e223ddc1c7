"""What a layer or a cycle does to Paulis: P -> G P G†, for the Clifford G of its gates."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np
import stim

from cirq_sparse_noise.circuits.cliffords import codes_of
from cirq_sparse_noise.pauli.bitsets import word_count
from cirq_sparse_noise.pauli.gf2 import LinearMap
from cirq_sparse_noise.pauli.packed import pack

# Equal gates on distinct qubits: their positions (gates, w), and the image (4, ..., 4, w) of every
# Pauli on their w qubits.
_Lookup = tuple[np.ndarray, np.ndarray]


class Action:
    """Clifford gates in order of time, and measurements and resets of other qubits.

    Args:
        qubits: The n qubits, in the order of a Pauli's letters.
        gates: Each gate's tableau and qubits.
        measured: The qubits that are measured.
        reset: The qubits that are reset.

    Attributes:
        gates: Each gate's tableau, and the positions of its qubits.
        measured: The positions of the measured qubits, in the order given.
        reset: The positions of the qubits that are reset.
        collapsed: The positions of those that are measured, reset or both, sorted.
    """

    def __init__(
        self,
        qubits: Sequence[cirq.Qid],
        gates: Iterable[tuple[Any, Sequence[cirq.Qid]]],
        measured: Iterable[cirq.Qid] = (),
        reset: Iterable[cirq.Qid] = (),
    ) -> None:
        position = {qubit: i for i, qubit in enumerate(qubits)}
        self._n = len(qubits)
        self.gates = [(tableau, [position[q] for q in targets]) for tableau, targets in gates]
        self.measured = np.array([position[qubit] for qubit in measured], np.intp)
        self.reset = np.array([position[qubit] for qubit in reset], np.intp)
        self.collapsed = np.union1d(self.measured, self.reset)

    def push(self, codes: np.ndarray) -> np.ndarray:
        """G P G† up to sign, for Pauli codes (..., n). A reset clears its qubit."""
        return self._looked_up(codes, self._forward)

    def pull(self, codes: np.ndarray) -> np.ndarray:
        """G† P G up to sign, for Pauli codes (..., n). A reset clears its qubit."""
        return self._looked_up(codes, self._backward)

    def push_packed(self, paulis: np.ndarray) -> np.ndarray:
        """`push` for packed Paulis (k, 2 * words), which is faster for many."""
        return self._linear_map(paulis)

    @functools.cached_property
    def tableau(self) -> stim.Tableau:
        """G with its signs."""
        total = stim.Tableau(self._n)
        for tableau, positions in self.gates:
            total.append(tableau, positions)
        return total

    @functools.cached_property
    def pairs(self) -> np.ndarray:
        """The positions (gates, 2) of the qubits of each two-qubit gate."""
        listed = [positions for _, positions in self.gates if len(positions) == 2]
        return np.array(listed, np.intp).reshape(-1, 2)

    @functools.cached_property
    def pair_images(self) -> np.ndarray:
        """Codes (gates, 4, 4, 2): what each two-qubit gate makes of each Pauli on its pair."""
        images = [_images(tableau) for tableau, positions in self.gates if len(positions) == 2]
        return np.array(images, np.uint8).reshape(-1, 4, 4, 2)

    @functools.cached_property
    def single_qubit_images(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The images of all 4n single-qubit Paulis, as the rows, columns and codes of a sparse
        matrix. Row 4i + c is the image of the Pauli with code c on qubit i."""
        singles = np.eye(self._n, dtype=np.uint8)[:, None] * np.arange(4, dtype=np.uint8)[:, None]
        images = self.push(singles.reshape(4 * self._n, self._n))
        rows, columns = np.nonzero(images)
        return rows, columns, images[rows, columns]

    def _looked_up(self, codes: np.ndarray, lookups: Sequence[_Lookup]) -> np.ndarray:
        out = np.array(codes, np.uint8)
        for positions, images in lookups:
            out[..., positions] = images[tuple(np.moveaxis(out[..., positions], -1, 0))]
        out[..., self.reset] = 0
        return out

    @functools.cached_property
    def _forward(self) -> list[_Lookup]:
        return _lookups(self.gates)

    @functools.cached_property
    def _backward(self) -> list[_Lookup]:
        return _lookups([(tableau.inverse(), positions) for tableau, positions in self.gates[::-1]])

    @functools.cached_property
    def _linear_map(self) -> LinearMap:
        """The map over GF(2), from the image of each qubit's X and Z. Padding bits map to zero."""
        words = word_count(self._n)
        images = np.zeros((2, 64 * words, 2 * words), np.uint64)
        for half, code in zip(images, (1, 3), strict=True):
            half[: self._n] = pack(self.push(code * np.eye(self._n, dtype=np.uint8)))
        return LinearMap(images.reshape(-1, 2 * words))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_linear_map"}


def _lookups(gates: Iterable[tuple[stim.Tableau, list[int]]]) -> list[_Lookup]:
    """The gates in groups of equal ones that act at once, in order of time."""
    groups: dict[tuple[int, str], tuple[stim.Tableau, list[list[int]]]] = {}
    moment, busy = 0, set[int]()
    for tableau, positions in gates:
        if not busy.isdisjoint(positions):
            moment, busy = moment + 1, set()
        busy.update(positions)
        groups.setdefault((moment, str(tableau)), (tableau, []))[1].append(positions)
    return [(np.array(listed), _images(tableau)) for tableau, listed in groups.values()]


def _images(tableau: stim.Tableau) -> np.ndarray:
    """Codes (4, ..., 4, w): the image of every Pauli on a gate's w qubits.

    The image of a product is the product of the images, and multiplying Paulis XORs their codes.
    """
    width = len(tableau)
    images = np.zeros(width, np.uint8)
    for qubit in range(width):
        x, z = codes_of(tableau.x_output(qubit)), codes_of(tableau.z_output(qubit))
        images = images[..., None, :] ^ np.array([0 * x, x, x ^ z, z])
    return images
