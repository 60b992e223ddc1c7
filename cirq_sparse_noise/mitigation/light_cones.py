"""Which errors can reach an observable, for a circuit with any single-qubit gates.

An expectation value is a sum over paths: a Pauli at every stage, from the initial state to the
observable. An error scales the paths that it anticommutes with. Here each qubit keeps the set of
letters that a path can have on it, as four bools, which takes time linear in the circuit's size.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise.circuit_noise.stages import StageErrors, on_records_and_state
from cirq_sparse_noise.circuits.action import Action
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.merging import matrix
from cirq_sparse_noise.models.exports import PAULI_GATES
from cirq_sparse_noise.pauli.packed import anticommutes, pack

NEVER, SOMETIMES, ALWAYS = range(3)

# A smaller entry of a gate's transfer matrix is rounding, in single precision at worst.
_ZERO = 1e-6

_LETTERS = np.arange(4)
_ANTICOMMUTE = (_LETTERS[:, None] != _LETTERS) & (_LETTERS[:, None] * _LETTERS > 0)
_DIAGONAL = np.array([True, False, False, True])


class LightCones:
    """The paths through one circuit, which ends in a readout along Z.

    Args:
        layered: The circuit, with no symbols.
        noise: Its depth + 2 stages.

    Attributes:
        paulis: For each stage, the codes (k, n) of what its errors do to the state.
    """

    def __init__(self, layered: LayeredCircuit, noise: Sequence[StageErrors]) -> None:
        self._noise = noise
        self._transfers = np.array([[_transfer(op.gate) for op in row] for row in layered.singles])
        self._links = self._transfers > _ZERO**2
        self._actions = [layer.on(layered.qubits) for layer in layered.layers]
        on_state = {
            key: on_records_and_state(stage.codes, stage.layer, layered.qubits)[1]
            for key, stage in {id(stage): stage for stage in noise}.items()
        }
        self.paulis = [on_state[id(stage)] for stage in noise]
        self._sparse = {key: (*np.nonzero(c), c[c > 0]) for key, c in on_state.items()}
        self._packed = {key: pack(codes) for key, codes in on_state.items()}
        letters = np.tile(_DIAGONAL, (len(layered.qubits), 1))
        self._forward = [letters]
        for row, links in enumerate(self._links):
            letters = (links & letters[:, None]).any(axis=2)
            if row < len(layered.layers):
                letters = _through(self._actions[row], letters, back=False)
            self._forward.append(letters)

    def reach(self, support: np.ndarray) -> np.ndarray:
        """For the product of Z on some qubits (bool (n,)): whether each error of each stage,
        in order, anticommutes with a path NEVER, SOMETIMES or ALWAYS."""
        letters = np.eye(4, dtype=bool)[3 * support]
        found = [self._reach(-1, letters)]
        for row in reversed(range(len(self._links))):
            letters = (self._links[row] & letters[:, :, None]).any(axis=1)
            # Where no path is left the value is zero, which noise does not change.
            narrowed = letters & self._forward[row]
            letters = narrowed if narrowed.any(axis=1).all() else letters
            found.append(self._reach(row, letters))
            if row:
                letters = _through(self._actions[row - 1], letters, back=True)
        return np.concatenate(found[::-1])

    def paths(
        self, support: np.ndarray, count: int, terms: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """Random paths back from the readout, each drawn with the square of its amplitude.

        Returns:
            How often each of the model's terms anticommutes with each, (count, terms); and the
            share of them that end on the initial state, and so add to the value.
        """
        met = np.zeros((count, terms), np.float32)
        adding = np.ones(count, bool)
        codes = np.tile(3 * support.astype(np.uint8), (count, 1))

        def meet(stage: StageErrors, codes: np.ndarray) -> None:
            met[:, stage.terms] += anticommutes(pack(codes), self._packed[id(stage)])

        meet(self._noise[-1], codes)
        for row in reversed(range(len(self._links))):
            edges = self._transfers[row][np.arange(len(support)), codes].cumsum(axis=2)
            draws = rng.random((*codes.shape, 1)) * edges[..., -1:]
            codes = (draws >= edges).sum(axis=2, dtype=np.uint8)
            # Preparation, measurement and reset leave only Z. Turning a letter to Z keeps the
            # path's qubits, so that it does not depend on the gauge.
            collapsed = self._actions[row - 1].collapsed if row else slice(None)
            adding &= _DIAGONAL[codes[:, collapsed]].all(axis=1)
            codes[:, collapsed] = 3 * (codes[:, collapsed] > 0)
            meet(self._noise[row], codes)
            if row:
                codes = self._actions[row - 1].pull(codes)
        return met, float(adding.mean())

    def _reach(self, index: int, letters: np.ndarray) -> np.ndarray:
        rows, columns, codes = self._sparse[id(self._noise[index])]
        count = len(self.paulis[index])
        can = (letters[:, None] & _ANTICOMMUTE).any(axis=2)[columns, codes]
        need_not = (letters[:, None] & ~_ANTICOMMUTE).any(axis=2)[columns, codes]
        unsure = np.bincount(rows, can & need_not, count) > 0
        odd = np.bincount(rows, can, count) % 2 == 1
        return np.where(unsure, SOMETIMES, ALWAYS * odd).astype(np.uint8)


def _through(action: Action, letters: np.ndarray, *, back: bool) -> np.ndarray:
    """The letters (n, 4) that paths can have on the other side of a layer."""
    out, (first, second) = letters.copy(), action.pairs.T
    # Every Pauli on a gate's pair, as (gates, 4, 4, 2), before the gate and after it.
    after = action.pair_images
    before = np.broadcast_to(np.moveaxis(np.indices((4, 4)), 0, -1), after.shape)
    given, image = (after, before) if back else (before, after)
    possible = (
        letters[first[:, None, None], given[..., 0]] & letters[second[:, None, None], given[..., 1]]
    )
    gates = np.nonzero(possible)[0]
    out[action.pairs] = False
    out[action.pairs[gates], image[possible]] = True
    out[action.collapsed] &= _DIAGONAL
    # A reset leaves |0>, which has both I and Z. Looking back, it leaves nothing to depend on.
    out[action.reset] = [True, False, False, not back]
    out[~out.any(axis=1), 0] = True
    return out


@functools.lru_cache(maxsize=1 << 14)
def _transfer(gate: cirq.Gate) -> np.ndarray:
    """The squares of the gate's Pauli transfer matrix, at [letter after, letter before]."""
    paulis, unitary = _pauli_matrices(), matrix(gate)
    images = unitary @ paulis @ unitary.conj().T
    return (np.einsum("aij,bji->ab", paulis, images).real / 2) ** 2


@functools.cache
def _pauli_matrices() -> np.ndarray:
    return np.array([cirq.unitary(gate) for gate in PAULI_GATES])
