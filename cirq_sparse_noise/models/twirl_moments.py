"""Telling the twirl of a sequence from its cycle, when the two hold the same gates.

A cycle of Paulis looks like a twirl, and sequences carry no tags. So a sequence is known by its
form: a preparation, a twirl and the cycle in turn, as many moments again to undo the preparation,
and one measurement of every qubit.
"""

from __future__ import annotations

import functools
from collections.abc import Container, Sequence

import cirq
import numpy as np

# Where these gates exist a twirl takes one moment. Elsewhere it takes two pulses.
_ONE_MOMENT_TWIRLS = cirq.PhasedXZGate | cirq.XPowGate | cirq.YPowGate | cirq.ZPowGate


def cycle_ends(moments: Sequence[cirq.Moment], ends: Container[int], depth: int) -> range | None:
    """Where each repetition of a layer ends, if the moments have the form of a sequence of it.

    Args:
        moments: A circuit, without added noise.
        ends: The last moment of every stretch that could be the layer.
        depth: The layer's number of moments.
    """
    size = len(moments) - 1
    if size < depth + 3 or len(moments[-1]) != 1 or not cirq.is_measurement(moments[-1]):
        return None
    n = len(moments[-1].qubits)
    if not len(moments[0]) == len(moments[-2]) == n:
        return None
    # Only PhasedXZ gates prepare any basis in one moment.
    for margin in range(2 - is_phased_xz(moments[0]), size // 2):
        is_short = any(
            isinstance(op.gate, _ONE_MOMENT_TWIRLS) for op in moments[margin].operations[:1]
        )
        for period in range(depth + 1, depth + 3 - is_short):
            found = range(margin + period - 1, size - margin, period)
            if (
                (size - 2 * margin) % period == 0
                and all(end in ends for end in found)
                and all(len(m) == n for end in found for m in _twirl(moments, end, period, depth))
            ):
                return found
    return None


def is_twirled(moments: Sequence[cirq.Moment], found: range, layer: Sequence[cirq.Moment]) -> bool:
    """Whether twirls stand between the repetitions that `cycle_ends` found."""
    steps = [_twirl(moments, end, found.step, len(layer)) for end in found]
    twirls = [moment for step in steps for moment in step]
    if not all(map(_makes_paulis, steps)):
        return False
    if any(twirl not in layer for twirl in twirls):
        return True
    # Either each twirl drew the layer's own Paulis, or the circuit just repeats the layer. A
    # sequence uses one set of operations for all its cycles, and never uses those to twirl.
    cycles = {id(op) for end in found for op in moments[end]}
    return (
        len(cycles) == len(layer[-1])
        and cycles.isdisjoint(id(op) for moment in twirls for op in moment)
        and not (moments[found.start - found.step] in layer and moments[found.stop] in layer)
    )


def is_phased_xz(moment: cirq.Moment) -> bool:
    """Whether a moment is spelled in the default gates of sequences."""
    return all(isinstance(op.gate, cirq.PhasedXZGate) for op in moment)


def _twirl(
    moments: Sequence[cirq.Moment], end: int, period: int, depth: int
) -> Sequence[cirq.Moment]:
    return moments[end - period + 1 : end - depth + 1]


def _makes_paulis(moments: Sequence[cirq.Moment]) -> bool:
    """Whether some moments amount to a Pauli on each qubit."""
    columns = ([m.operation_at(qubit) for m in moments] for qubit in moments[0].qubits)
    try:
        return all(_is_pauli(tuple(op and op.gate for op in column)) for column in columns)
    except TypeError:  # Twirls use only gates that can be hashed and have a matrix.
        return False


@functools.lru_cache
def _is_pauli(gates: tuple[cirq.Gate, ...]) -> bool:
    matrices = [cirq.unitary(gate) for gate in reversed(gates)]
    if any(matrix.shape != (2, 2) for matrix in matrices):
        return False
    overlaps = [np.vdot(pauli, cirq.dot(*matrices)) for pauli in cirq.PAULI_BASIS.values()]
    return bool(np.isclose(np.abs(overlaps).max(), 2))
