"""Compiled loops over a table of syndromes, to find those that fill a window.

A window is a row of bit positions, padded with -1. `holders` is uint64 (bits, words): for each
bit, which syndromes of the table have it set.
"""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise._support.compiling import compiled
from cirq_sparse_noise.rates.sparse.counting import ones_in_word


@compiled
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
                    count += ones_in_word(rivals[word] & holders[bit, word])
                for i in range(size):
                    count += (out[k, i] == bit) << 60
                if count < fewest:
                    best, fewest = bit, count
            out[k, size] = best
            for word in range(words):
                rivals[word] &= holders[best, word]
            if fewest == 0 and size + 1 >= least:
                break


@compiled
def _holding(window: np.ndarray, holders: np.ndarray, found: np.ndarray) -> int:
    """Lists in `found` the table rows that hold all of a window, and says how many there are."""
    count = 0
    for word in range(holders.shape[1] if window[0] >= 0 else 0):
        held = holders[window[0], word]
        if held:
            for bit in window:
                if bit >= 0:
                    held &= holders[bit, word]
        while held:
            lowest = held & ~(held - np.uint64(1))
            held ^= lowest
            found[count] = 64 * word + ones_in_word(lowest - np.uint64(1))
            count += 1
    return count


@compiled
def held_rates(windows: np.ndarray, holders: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """For each window, the summed rates of the table rows that hold all of it."""
    sums, found = np.zeros(len(windows)), np.empty(64 * holders.shape[1], np.int64)
    for k in range(len(windows)):
        for i in range(_holding(windows[k], holders, found)):
            sums[k] += rates[found[i]]
    return sums


@compiled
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
    found = np.empty(64 * holders.shape[1], np.int64)
    for k in range(len(windows)):
        for i in range(_holding(windows[k], holders, found) if known[k] else 0):
            row = found[i]
            if row < k:
                for column in range(values.shape[1]):
                    values[k, column] -= values[row, column]
                sums[k, 1] += sums[row, 0]
                sums[k, 2] += max(values[row, 0], 0.0)
