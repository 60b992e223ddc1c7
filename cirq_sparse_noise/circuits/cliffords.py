"""The 24 single-qubit Cliffords, by index, so that no gate is ever compared with another.

Indices 0 to 3 are I, X, Y and Z, as in Pauli codes. Stored designs hold these indices.
"""

from __future__ import annotations

import dataclasses
import functools

import cirq
import numpy as np
import stim

_QUARTER_TURNS = (0, 0.5, 1, -0.5)

# The (x, z, axis phase) exponents of each Clifford as a PhasedXZGate. The last two of the second
# row could have axis phases of 1/4 in place of a Z rotation, but stimcirq cannot convert those.
EXPONENTS: tuple[tuple[float, float, float], ...] = (
    *((0, 0, 0), (1, 0, 0), (1, 0, 0.5), (0, 1, 0)),
    *((0, 0.5, 0), (0, -0.5, 0), (1, 0.5, 0), (1, -0.5, 0)),
    *((0.5, z, axis) for z in _QUARTER_TURNS for axis in _QUARTER_TURNS),
)


def phased_xz(index: int) -> cirq.PhasedXZGate:
    """A Clifford as one gate."""
    x, z, axis = EXPONENTS[index]
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)


@dataclasses.dataclass(frozen=True)
class CliffordTables:
    """The group's structure.

    Attributes:
        names: Stim's name for each Clifford.
        then: (24, 24), the Clifford that does `a` and then `b`, at [a, b].
        inverse: (24,).
        image: (24, 4), the code of C P C†, at [C, P].
        prepare: (4,), for each Pauli code a Clifford that takes |0> to its +1 eigenstate.
    """

    names: tuple[str, ...]
    then: np.ndarray
    inverse: np.ndarray
    image: np.ndarray
    prepare: np.ndarray


@functools.cache
def clifford_tables() -> CliffordTables:
    """The tables, which Stim works out at first use."""
    tableaus = [
        stim.Tableau.from_unitary_matrix(cirq.unitary(phased_xz(i)), endian="big")
        for i in range(len(EXPONENTS))
    ]
    index = {str(tableau): i for i, tableau in enumerate(tableaus)}
    names = {
        str(gate.tableau): name
        for name, gate in stim.gate_data().items()
        if gate.is_unitary and gate.is_single_qubit_gate
    }
    paulis = [stim.PauliString(letter) for letter in "IXYZ"]
    z_images = [tableau.z_output(0) for tableau in tableaus]
    return CliffordTables(
        names=tuple(names[str(tableau)] for tableau in tableaus),
        then=np.array([[index[str(a.then(b))] for b in tableaus] for a in tableaus], np.uint8),
        inverse=np.array([index[str(tableau.inverse())] for tableau in tableaus], np.uint8),
        image=np.array([[tableau(p)[0] for p in paulis] for tableau in tableaus], np.uint8),
        prepare=np.array([0, *(z_images.index(p) for p in paulis[1:])], np.uint8),
    )


def codes_of(string: stim.PauliString) -> np.ndarray:
    """One of Stim's Paulis as codes (n,), without its sign."""
    x, z = string.to_numpy()
    return x.view(np.uint8) ^ 3 * z.view(np.uint8)
