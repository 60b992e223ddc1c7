"""Linear algebra over GF(2), on rows of bits."""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise.pauli.bitsets import pack_bits, unpack_bits


def span(rows: np.ndarray) -> np.ndarray:
    """All 2^k XORs of k rows of integers; entry v combines the rows at the set bits of v."""
    out = np.zeros((1 << len(rows), *rows.shape[1:]), rows.dtype)
    for i, row in enumerate(rows):
        np.bitwise_xor(out[: 1 << i], row, out=out[1 << i : 2 << i])
    return out


def row_reduce(matrix: np.ndarray, columns: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The reduced row echelon form of a matrix of bits, and its pivot columns.

    Pivots are sought in the first `columns` columns only, so the rest can carry a right-hand side.
    """
    rows = pack_bits(matrix)
    pivots: list[int] = []
    for column in range(matrix.shape[1] if columns is None else columns):
        rank = len(pivots)
        holders = np.flatnonzero(rows[:, column >> 6] & np.uint64(1 << (column & 63)))
        if not len(holders) or holders[-1] < rank:
            continue
        pivot = holders[np.searchsorted(holders, rank)]
        pivot_row = rows[pivot].copy()
        rows[holders] ^= pivot_row
        rows[pivot] = rows[rank]
        rows[rank] = pivot_row
        pivots.append(column)
    return unpack_bits(rows, matrix.shape[1]), np.array(pivots, dtype=np.int64)


def multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of two matrices of bits, as uint8."""
    return ((a.astype(np.float32) @ b.astype(np.float32)).astype(np.int32) & 1).astype(np.uint8)


class LinearMap:
    """A GF(2)-linear map from packed rows to rows of integers, by a table for each byte."""

    def __init__(self, images: np.ndarray) -> None:
        """`images[i]` is the image of packed bit i; there are 8 for each input byte."""
        self._zero = np.zeros_like(images[0])
        by_byte = images.reshape(-1, 8, *images.shape[1:])
        used = by_byte.reshape(len(by_byte), -1).any(axis=1)
        self._tables = {byte: span(by_byte[byte]) for byte in np.flatnonzero(used).tolist()}

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        as_bytes = rows if rows.dtype == np.uint8 else np.ascontiguousarray(rows).view(np.uint8)
        out = np.zeros((len(rows), *self._zero.shape), self._zero.dtype)
        for byte, table in self._tables.items():
            column = as_bytes[:, byte]
            if 4 * np.count_nonzero(column) > len(column):
                out ^= table.take(column, axis=0)
            else:
                used = np.flatnonzero(column)
                out[used] ^= table[column[used]]
        return out
