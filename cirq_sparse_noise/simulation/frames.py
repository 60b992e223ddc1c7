"""Each shot's errors, carried through a circuit of any gates for as long as they stay Paulis.

The *frame* of a shot is the Pauli F by which its state differs from the simulated one. At a gate U,
write F = C R, where U C U^dagger is again a Pauli. Then

    U F |state> = (U C U^dagger) U R |state>,

so the simulator must apply R before the gate, and the frame becomes U C U^dagger. For a Clifford
gate R is always the identity, and a Z error passes a rotation about Z. At a measurement, the frame
flips the record. Shots with the same R at every gate share one *variant* of the circuit.

Paulis are codes 0 to 3 for I, X, Y, Z, or numbers with those digits in base 4. Up to a phase, XOR
multiplies them.
"""

from __future__ import annotations

import collections
import functools
import itertools
from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise.circuits.propagation import X, Y

# An error passes a gate on up to so many qubits if it can. The gate's table has 4^k entries.
MAX_PASSED_QUBITS = 3

# A Pauli coefficient below this is rounding error.
_ROUNDING = 1e-12

# Far more distinct gates than the twirls of one circuit spell.
_TABLE_CACHE_SIZE = 4096

# The place of a moment, a qubit, and the code of the Pauli to apply there before that moment.
Insertion = tuple[int, cirq.Qid, int]


class Frames:
    """The frames of some shots, moved forward one operation at a time.

    Attributes:
        variant_of: (shots,), each shot's index into `variants`.
        variants: The Paulis that each variant inserts, in order of time. Some have no shots left.
        flips: For each record so far, bool (shots,): whether the frame flips it.
    """

    def __init__(self, shots: int) -> None:
        self.variant_of = np.zeros(shots, np.intp)
        self.variants: list[tuple[Insertion, ...]] = [()]
        self.flips: list[np.ndarray] = []
        self._codes: dict[cirq.Qid, np.ndarray] = collections.defaultdict(
            lambda: np.zeros(shots, np.uint8)
        )
        self._latest_record: dict[cirq.Qid, int] = {}

    def strike(self, qubit: cirq.Qid, codes: np.ndarray) -> None:
        """Multiplies in an error (shots,) on one qubit."""
        self._codes[qubit] ^= codes

    def flip_record(self, qubit: cirq.Qid, codes: np.ndarray) -> None:
        """Flips the latest record of a qubit where `codes` (shots,) has an X."""
        self.flips[self._latest_record[qubit]] ^= codes == X

    def pass_gate(self, place: int, qubits: Sequence[cirq.Qid], unitary: np.ndarray) -> None:
        """Moves the frames past a gate on at most `MAX_PASSED_QUBITS`."""
        inserted, carried = _tables(unitary.astype(complex).tobytes(), len(qubits))
        paulis = sum(self._codes[qubit] << 2 * i for i, qubit in enumerate(reversed(qubits)))
        for qubit, before, after in zip(qubits, inserted, carried, strict=True):
            if before.any():
                self._insert(place, qubit, before[paulis])
            self._codes[qubit] = after[paulis]

    def hand_over(self, place: int, qubits: Sequence[cirq.Qid]) -> None:
        """Leaves the errors on some qubits to the simulator, before an operation of any kind."""
        for qubit in qubits:
            if qubit in self._codes:
                self._insert(place, qubit, self._codes.pop(qubit))

    def measure(self, qubit: cirq.Qid) -> None:
        """Adds a record. X and Y flip it, and Z is only a phase on the state that is left."""
        is_flipped = (self._codes[qubit] == X) | (self._codes[qubit] == Y)
        self._codes[qubit] = np.uint8(X) * is_flipped
        self._latest_record[qubit] = len(self.flips)
        self.flips.append(is_flipped)

    def reset(self, qubit: cirq.Qid) -> None:
        """A reset removes any error on its qubit."""
        self._codes.pop(qubit, None)

    def _insert(self, place: int, qubit: cirq.Qid, codes: np.ndarray) -> None:
        """Moves the shots whose code is not 0 to new variants."""
        if len(struck := np.flatnonzero(codes)):
            kinds, kind_of = np.unique(
                4 * self.variant_of[struck] + codes[struck], return_inverse=True
            )
            self.variant_of[struck] = len(self.variants) + kind_of
            self.variants += [
                (*self.variants[kind // 4], (place, qubit, kind % 4)) for kind in kinds.tolist()
            ]


@functools.lru_cache(_TABLE_CACHE_SIZE)
def _tables(matrix: bytes, k: int) -> tuple[np.ndarray, np.ndarray]:
    """R and U C U^dagger for every Pauli F before a gate, each as codes (k, 4^k)."""
    unitary, paulis = np.frombuffer(matrix, complex).reshape(2**k, 2**k), _pauli_matrices(k)
    conjugated = unitary @ paulis @ unitary.conj().T
    coefficients = np.abs(np.einsum("aij,bji->ab", conjugated, paulis)) / 2**k
    passing = np.flatnonzero((coefficients > _ROUNDING).sum(axis=1) == 1)
    frames = np.arange(4**k)
    # Frames that differ by a passing Pauli get the same R: the first of them.
    inserted = (frames[:, None] ^ passing).min(axis=1)
    carried = coefficients.argmax(axis=1)[frames ^ inserted]
    shifts = 2 * np.arange(k)[::-1, None]
    return (inserted >> shifts & 3).astype(np.uint8), (carried >> shifts & 3).astype(np.uint8)


@functools.cache
def _pauli_matrices(k: int) -> np.ndarray:
    words = itertools.product("IXYZ", repeat=k)
    return np.array([cirq.unitary(cirq.DensePauliString(word)) for word in words])
