"""Compiled loops over a table of syndromes, to find those that fill a window.

A window is a row of bit positions, padded with -1. `holders` is uint64 (bits, words): for each
bit, which syndromes of the table have it set.
"""

from __future__ import annotations

import numpy as np

from cirq_sparse_noise._support.compiling import compiled
from cirq_sparse_noise.analysis.shots.sliced_kernels import ones_in_word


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


def fillers(windows: np.ndarray, holders: np.ndarray) -> np.ndarray:
    """(2, links): each window, in order, with each table row that holds all of it."""
    links = np.empty((2, 4 * len(windows)), np.int64)
    if (count := _list_fillers(windows, holders, links)) > links.shape[1]:
        _list_fillers(windows, holders, links := np.empty((2, count), np.int64))
    return links[:, :count]


@compiled
def _list_fillers(windows: np.ndarray, holders: np.ndarray, links: np.ndarray) -> int:
    count = 0
    for k in range(len(windows)):
        for word in range(holders.shape[1] if windows[k, 0] >= 0 else 0):
            held = holders[windows[k, 0], word]
            for place in range(1, windows.shape[1] if held else 0):
                if windows[k, place] >= 0:
                    held &= holders[windows[k, place], word]
            while held:
                lowest = held & ~(held - np.uint64(1))
                held ^= lowest
                if count < links.shape[1]:
                    links[0, count] = k
                    links[1, count] = 64 * word + ones_in_word(lowest - np.uint64(1))
                count += 1
    return count


@compiled
def subtract_fillers(links: np.ndarray, values: np.ndarray) -> None:
    """Takes from rows of `values` the earlier rows to which they are linked, in order."""
    for i in range(links.shape[1]):
        for column in range(values.shape[1]):
            values[links[0, i], column] -= values[links[1, i], column]
