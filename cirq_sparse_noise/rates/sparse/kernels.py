"""Compiled loops over bit-sliced shots, for the sparse route.

A window is a row of bit positions, padded with -1. `holders` is uint64 (bits, words): for each
bit, which syndromes of a table have it set.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from cirq_sparse_noise._support.compiling import compiled as _compiled

# Words of each bit's column that are worked on at once, so that all columns stay in cache.
_BLOCK = 256


def _count_ones(context: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


_popcount: Any = intrinsic(_count_ones)


@_compiled
def slice_bits(rows: np.ndarray, out: np.ndarray, start: int) -> None:
    """Transposes packed shots (8k, bytes) into `out[:, start : start + k]`, in 8 x 8 tiles."""
    for first in range(0, len(rows) // 8, 64):
        for byte in range(rows.shape[1]):
            for block in range(first, min(first + 64, len(rows) // 8)):
                x = np.uint64(0)
                for i in range(8):
                    x |= np.uint64(rows[8 * block + i, byte]) << np.uint64(8 * i)
                t = (x ^ x >> np.uint64(7)) & np.uint64(0x00AA00AA00AA00AA)
                x ^= t ^ t << np.uint64(7)
                t = (x ^ x >> np.uint64(14)) & np.uint64(0x0000CCCC0000CCCC)
                x ^= t ^ t << np.uint64(14)
                t = (x ^ x >> np.uint64(28)) & np.uint64(0x00000000F0F0F0F0)
                x ^= t ^ t << np.uint64(28)
                for i in range(8):
                    out[8 * byte + i, start + block] = x >> np.uint64(8 * i) & np.uint64(255)


@_compiled
def count_pairs(bits: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """Adds to `out[i, j]`, for j < i, the shots in words `start:stop` where bits i and j differ."""
    for first in range(start, stop, _BLOCK):
        last = min(first + _BLOCK, stop)
        for i in range(len(bits)):
            a = bits[i, first:last]
            for j in range(i):
                b = bits[j, first:last]
                count = 0
                for word in range(len(a)):
                    count += _popcount(a[word] ^ b[word])
                out[i, j] += count


@_compiled
def count_parities(
    bits: np.ndarray, bounds: np.ndarray, windows: np.ndarray, out: np.ndarray
) -> None:
    """Fills zeroed `out[k, segment, v]` with the shots in which parity v of window k is odd."""
    parity, half, last = np.empty(_BLOCK, np.uint64), out.shape[2] // 2, windows.shape[1] - 1
    # A window that differs from the one before in its last bit only shares half of its parities.
    shares = np.zeros(len(windows), np.bool_)
    for k in range(1, len(windows)):
        shares[k] = last > 0
        for place in range(last):
            shares[k] &= windows[k, place] == windows[k - 1, place]
    for segment in range(len(bounds) - 1):
        for first in range(bounds[segment], bounds[segment + 1], _BLOCK):
            size = min(_BLOCK, bounds[segment + 1] - first)
            for k in range(len(windows)):
                column = bits[windows[k, last - 1], first : first + size]
                for word in range(size):
                    parity[word] = column[word] if shares[k] else np.uint64(0)
                for step in range(half if shares[k] else 1, 2 * half):
                    # In Gray code order each parity differs from the last by one bit.
                    place = _popcount(np.uint64((step & -step) - 1))
                    column = bits[windows[k, place], first : first + size]
                    count = 0
                    for word in range(size):
                        parity[word] ^= column[word]
                        count += _popcount(parity[word])
                    out[k, segment, step ^ step >> 1] += count
        for k in range(len(windows)):
            for v in range(half if shares[k] else 0):
                out[k, segment, v] = out[k - 1, segment, v]


@_compiled
def choose_windows(
    starts: np.ndarray, members: np.ndarray, holders: np.ndarray, least: int, out: np.ndarray
) -> None:
    """For each syndrome, a few of its bits that only it and its supersets in the table share.

    Syndrome k has the bits `members[starts[k] : starts[k + 1]]`, the quietest first.
    """
    words = holders.shape[1]
    rivals = np.empty(words, np.uint64)
    for k in range(len(out)):
        own = members[starts[k] : starts[k + 1]]
        if len(own) <= least:
            for i in range(len(own)):
                out[k, i] = own[i]
            continue
        for word in range(words):
            supersets = ~np.uint64(0)
            for bit in own:
                supersets &= holders[bit, word]
            rivals[word] = ~supersets
        for size in range(min(out.shape[1], len(own))):
            best, fewest = -1, 1 << 60
            for bit in own:
                count = 0
                for word in range(words):
                    count += _popcount(rivals[word] & holders[bit, word])
                for i in range(size):
                    count += (out[k, i] == bit) << 60
                if count < fewest:
                    best, fewest = bit, count
            out[k, size] = best
            for word in range(words):
                rivals[word] &= holders[best, word]
            if fewest == 0 and size + 1 >= least:
                break


@_compiled
def subtract_holders(
    windows: np.ndarray,
    holders: np.ndarray,
    known: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Takes from each row of `values` the earlier table rows that hold all of its window.

    The table's rows come first, heaviest first. `sums[k, 1]` gains `sums[row, 0]` of each row
    taken from it, and `sums[k, 2]` that row's rate, which is the first column of `values`. Rows
    that are not `known` are left as they are.
    """
    for k in range(len(windows)):
        for word in range(min(holders.shape[1], (k + 63) // 64) if known[k] else 0):
            held = ~np.uint64(0)
            for bit in windows[k]:
                if bit >= 0:
                    held &= holders[bit, word]
            while held:
                lowest = held & ~(held - np.uint64(1))
                held ^= lowest
                row = 64 * word + _popcount(lowest - np.uint64(1))
                if row < k:
                    for column in range(values.shape[1]):
                        values[k, column] -= values[row, column]
                    sums[k, 1] += sums[row, 0]
                    sums[k, 2] += max(values[row, 0], 0.0)
