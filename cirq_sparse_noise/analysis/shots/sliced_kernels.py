"""Compiled loops that count the shots in which a parity is odd.

`bits` is uint64 (bits, words): a row holds one bit of every shot. Its segments, one for each length
and group, start at multiples of `LANES` words and are padded with zeros.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from cirq_sparse_noise._support.compiling import compiled

# Words in one vector operation. Processors with narrower vectors take it in parts.
LANES = 8

# Words of each row that are worked on at once, so that all rows stay in cache.
_BLOCK = 256


def _ones_in_word(context: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


def _ones_in_xor(context: Any, out: Any, a: Any, i: Any, b: Any, j: Any, size: Any) -> Any:
    """Sets `out[:size] = a[i : i + size] ^ b[j : j + size]`, and counts its set bits.

    On such short segments, Numba's own vector loops spend most of their time starting and ending.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        vector = ir.VectorType(word, LANES)

        def llvm(name: str, result: Any, argument: Any) -> Any:
            kind, name = ir.FunctionType(result, [vector]), f"llvm.{name}.v{LANES}i64"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, name), [argument]
            )

        def at(array: int, place: Any) -> Any:
            data = context.make_array(signature.args[array])(context, builder, args[array]).data
            return builder.bitcast(builder.gep(data, [place]), vector.as_pointer())

        sums = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range_slice(builder, word(0), args[5], word(LANES)) as (step, _):
            places = (at(array, builder.add(args[array + 1], step)) for array in (1, 3))
            both = builder.xor(*(builder.load(place, align=8) for place in places))
            builder.store(both, at(0, step), align=8)
            builder.store(builder.add(builder.load(sums), llvm("ctpop", vector, both)), sums)
        return llvm("vector.reduce.add", word, builder.load(sums))

    return numba.int64(out, a, numba.int64, b, numba.int64, numba.int64), generate


ones_in_word: Any = intrinsic(_ones_in_word)
_xor_and_count: Any = intrinsic(_ones_in_xor)


@compiled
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


@compiled
def count_pairs(bits: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """Adds to `out[i, j]`, for j < i, the shots in words `start:stop` where bits i and j differ."""
    parity, words = np.empty(_BLOCK, np.uint64), bits.shape[1]
    for first in range(start, stop, _BLOCK):
        size = min(_BLOCK, stop - first)
        for i in range(len(bits)):
            for j in range(i):
                a, b = i * words + first, j * words + first
                out[i, j] += _xor_and_count(parity, bits, a, bits, b, size)


@compiled
def count_parities(
    bits: np.ndarray, bounds: np.ndarray, windows: np.ndarray, out: np.ndarray
) -> None:
    """Fills `out[k, segment, v]` with the shots in which parity v of window k is odd.

    A window is a row of bit positions. Segment s is the words `bounds[s] : bounds[s + 1]`.
    """
    words, half, last = bits.shape[1], out.shape[2] // 2, windows.shape[1] - 1
    parity = np.empty(words, np.uint64)
    for k in range(len(windows)):
        # A window that differs from the one before in its last bit only shares half its parities.
        shares = k > 0 and last > 0
        for place in range(last):
            shares &= windows[k, place] == windows[k - 1, place]
        for segment in range(len(bounds) - 1):
            first, size = bounds[segment], bounds[segment + 1] - bounds[segment]
            # In Gray code order each parity differs from the last by one bit. The parity before
            # the second half is that of the last bit but one, and that before the first is zero.
            start = half if shares else 0
            a, b = (
                windows[k, last - 1] * words + first,
                windows[k, last - 1 + shares] * words + first,
            )
            out[k, segment, start ^ start >> 1] = _xor_and_count(parity, bits, a, bits, b, size)
            for step in range(start + 1, 2 * half):
                b = windows[k, ones_in_word(np.uint64((step & -step) - 1))] * words + first
                out[k, segment, step ^ step >> 1] = _xor_and_count(parity, parity, 0, bits, b, size)
            for v in range(start):
                out[k, segment, v] = out[k - 1, segment, v]
