"""Which errors flip an observable, found by one walk backwards through a Clifford circuit.

An error flips an observable if it anticommutes with that observable, moved back to where the error
strikes. The walk carries many observables at once, as a *flip table* (n, 4) of Python ints: bit k
of entry [i, c] says whether the Pauli of code c on qubit i flips observable k. A Pauli before a
gate flips what its image after the gate flips, and a product flips the XOR of what its factors do.
"""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise.circuits.cliffords import clifford_tables
from cirq_sparse_noise.circuits.layer import Layer

X, Y, Z = map(np.uint8, (1, 2, 3))


def flip_tables(
    layers: Sequence[Layer],
    cliffords: np.ndarray,
    qubits: tuple[cirq.Qid, ...],
    final: np.ndarray,
    records: np.ndarray,
) -> tuple[np.ndarray, int]:
    """The flip table after the preparation and after each layer.

    Args:
        layers: The layers, in order of time.
        cliffords: Indices (depth + 1, n) of the gates before, between and after them.
        qubits: The n qubits.
        final: The flip table (n, 4) after the last gates.
        records: Ints (depth, n), the observables that include each qubit's record in each layer.

    Returns:
        Ints (depth + 1, n, 4). On a qubit that the layer measures, X stands for a flip of the state
        that is left, Z for a flip of the record, and Y for both. Also the observables that are
        random even without noise, as bits of one int: those that a Z on a qubit in |0> or |1>
        would flip.
    """
    images, n = clifford_tables().image.astype(np.intp), len(qubits)
    tables, now, random = np.zeros((len(layers) + 1, n, 4), object), final, 0
    for row in reversed(range(len(layers) + 1)):
        now = tables[row] = np.take_along_axis(now, images[cliffords[row]], axis=1)
        if not row:
            break
        action, recorded = layers[row - 1].on(qubits), records[row - 1]
        measured = action.measured
        random |= np.bitwise_or.reduce(now[action.collapsed, Z], initial=0)
        tables[row, measured, Z] = recorded[measured]
        tables[row, measured, Y] = recorded[measured] ^ now[measured, X]
        now = flipped_by(now, *action.single_qubit_images, 4 * n).reshape(n, 4)
        now[:, [X, Y]] ^= recorded[:, None]
    return tables, random | np.bitwise_or.reduce(now[:, Z], initial=0)


def flipped_by(
    table: np.ndarray, rows: np.ndarray, columns: np.ndarray, codes: np.ndarray, count: int
) -> np.ndarray:
    """Ints (count,): what each of some Paulis flips. They are a sparse matrix (count, n)."""
    out = np.zeros(count, object)
    np.bitwise_xor.at(out, rows, table[columns, codes])
    return out


def pulled_back(
    layers: Sequence[Layer],
    cliffords: np.ndarray,
    qubits: tuple[cirq.Qid, ...],
    final: np.ndarray,
    records: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """k observables as Paulis, at each place of a circuit where errors strike.

    Args:
        layers: The layers, in order of time.
        cliffords: Indices (depth + 1, n) of the gates before, between and after them.
        qubits: The n qubits.
        final: Codes (k, n) of the Paulis that are read out at the end.
        records: Bool (k, bits measured by the layers): the records that they are multiplied by.

    Returns:
        Codes (depth + 2, k, n) for preparation, each layer and readout. An error flips an
        observable if it anticommutes with that. On a measured qubit, X stands for the record.
        Also bool (k,): which observables have a fixed value without noise. The others average 0.
    """
    count, recorded = len(final), np.zeros((len(layers), len(qubits)), object)
    if records is not None and records.size:
        places = [(row, i) for row, layer in enumerate(layers) for i in layer.on(qubits).measured]
        recorded[tuple(np.transpose(places))] = _as_ints(records.T)
    by_x, by_z = _as_ints(final.T >= Y), _as_ints((final.T == X) | (final.T == Y))
    start = np.column_stack([0 * by_x, by_x, by_x ^ by_z, by_z])
    tables, random = flip_tables(layers, cliffords, qubits, start, recorded)
    # An observable has a Z on a qubit if an X there flips it, and an X if a Z does.
    seen = np.empty((len(layers) + 2, *final.shape), np.uint8)
    for codes, table in zip(seen, tables, strict=False):
        codes[:] = (Z * _as_bits(table[:, X], count) ^ _as_bits(table[:, Z], count)).T
    seen[-1] = Z * (final != 0)
    return seen, _as_bits([random], count)[0] == 0


def _as_ints(bits: np.ndarray) -> np.ndarray:
    """Each row of bools (rows, k) as one Python int, with its first column in the lowest bit."""
    rows = np.packbits(bits, axis=1, bitorder="little")
    return np.array([int.from_bytes(row.tobytes(), "little") for row in rows], object)


def _as_bits(ints: Sequence[int] | np.ndarray, count: int) -> np.ndarray:
    """The inverse of `_as_ints`, as uint8 (rows, count)."""
    size = -(-count // 8)
    data = np.frombuffer(b"".join(int(i).to_bytes(size, "little") for i in ints), np.uint8)
    return np.unpackbits(data.reshape(len(ints), size), axis=1, count=count, bitorder="little")
