"""Rows of bits, packed into uint64 words with bit 0 lowest."""

from __future__ import annotations

import numpy as np
import scipy.sparse


def word_count(bits: int) -> int:
    """The 64-bit words that hold so many bits."""
    return -(-bits // 64)


def pack_bits(bits: np.ndarray) -> np.ndarray:
    """Bits (..., n) as uint64 (..., words), bit 0 lowest."""
    *shape, count = bits.shape
    if count < 64:  # NumPy packs one long row far faster than many short ones.
        whole = np.zeros((*shape, -(-count // 8) * 8), bool)
        whole[..., :count] = bits
        packed = np.packbits(whole, bitorder="little").reshape(*shape, whole.shape[-1] // 8)
    else:
        packed = np.packbits(bits, axis=-1, bitorder="little")
    padded = np.zeros((*bits.shape[:-1], 8 * word_count(bits.shape[-1])), np.uint8)
    padded[..., : packed.shape[-1]] = packed
    return padded.view(np.uint64)


def unpack_bits(words: np.ndarray, count: int) -> np.ndarray:
    """The first `count` bits of uint64 (..., words), as uint8 (..., count)."""
    as_bytes = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=count, bitorder="little")


def set_bits(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and the position of every set bit of uint64 (k, words), row by row."""
    words = np.flatnonzero(rows != 0)
    as_bytes = rows.ravel()[words].view(np.uint8)
    held = np.flatnonzero(as_bytes != 0)
    bits = np.flatnonzero(np.unpackbits(as_bytes[held], bitorder="little").view(bool))
    held = held[bits >> 3]
    row, word = np.divmod(words[held >> 3], rows.shape[1])
    return row, word << 6 | (held & 7) << 3 | bits & 7


def packed_at(rows: np.ndarray, positions: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The inverse of `set_bits`, for a table of so many rows and bits. No bit may come twice."""
    out = np.zeros((shape[0], word_count(shape[1])), np.uint64)
    marks = np.uint64(1) << (positions & 63).astype(np.uint64)
    np.add.at(out.ravel(), rows * out.shape[1] + (positions >> 6), marks)
    return out


def bit_matrix(rows: np.ndarray, count: int | None = None) -> scipy.sparse.csr_array:
    """uint64 (k, words) as a sparse matrix of ones, with `count` columns or one for each bit."""
    owners, positions = set_bits(rows)
    entries = (
        np.ones(len(owners), np.float32),
        positions,
        owners.searchsorted(np.arange(len(rows) + 1)),
    )
    return scipy.sparse.csr_array(entries, shape=(len(rows), count or 64 * rows.shape[1]))


def combined(images: np.ndarray, bits: tuple[np.ndarray, np.ndarray], count: int) -> np.ndarray:
    """For each of `count` rows with these `set_bits`, the XOR of the images of those bits."""
    rows, positions = bits
    out, starts = (
        np.zeros((count, *images.shape[1:]), images.dtype),
        np.flatnonzero(np.diff(rows, prepend=-1)),
    )
    # Most rows have few bits. Those are taken a bit at a time, as `reduceat` is slow on short runs.
    sizes = np.diff(starts, append=len(rows))
    long = sizes > 8
    if long.any():
        theirs = images.take(positions[long.repeat(sizes)], axis=0)
        out[rows[starts[long]]] = np.bitwise_xor.reduceat(
            theirs, sizes[long].cumsum() - sizes[long]
        )
    order = np.flatnonzero(~long)
    order = order[np.argsort(-sizes[order].astype(np.int8), kind="stable")]
    starts, sizes = starts[order], sizes[order]
    sums = images.take(positions[starts], axis=0)
    for step in range(1, sizes.max(initial=0)):
        left = np.count_nonzero(sizes > step)
        sums[:left] ^= images.take(positions[starts[:left] + step], axis=0)
    out[rows[starts]] = sums
    return out
