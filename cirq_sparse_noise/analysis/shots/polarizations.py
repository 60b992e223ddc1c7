"""The polarizations of chosen parities, in each independent repeat of one setting."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cirq_sparse_noise.runs.record import Record

# Shots are worked on in pieces of this many, so that a thousand parities take 8 MB.
_SHOTS_AT_ONCE = 1 << 16

Detectors = Sequence[Sequence[int]]


class Repeats(NamedTuple):
    """The polarizations (repeats, parities), and the shots and circuits (repeats,) behind each."""

    polarizations: np.ndarray
    shots: np.ndarray
    circuits: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        """The polarizations (parities,) of all the shots."""
        return self.shots @ self.polarizations / self.shots.sum()

    @property
    def influences(self) -> np.ndarray:
        """(repeats, parities), whose product with itself estimates the covariance of `mean`."""
        shares = self.shots / self.shots.sum()
        scale = shares / np.sqrt(np.maximum(1 - shares, 1e-12))
        return scale[:, None] * (self.polarizations - self.mean)


def repeats(records: Iterable[Record], detectors: Detectors, parities: np.ndarray) -> Repeats:
    """Each complementary pair of circuits as one repeat, in which lopsided readout cancels.

    A circuit whose complement has not run counts only if no pair is whole.
    """
    by_pair = collections.defaultdict(list)
    for record in records:
        by_pair[record.pair].append(record)
    pairs = [pair for pair in by_pair.values() if len(pair) > 1] or list(by_pair.values())
    return Repeats(
        np.array(
            [
                np.mean([polarizations(r.syndromes, detectors, parities) for r in pair], axis=0)
                for pair in pairs
            ]
        ),
        np.array([len(pair) ** 2 / sum(1 / len(r.syndromes) for r in pair) for pair in pairs]),
        np.array([len(pair) for pair in pairs]),
    )


def polarizations(syndromes: np.ndarray, detectors: Detectors, parities: np.ndarray) -> np.ndarray:
    """The mean of (-1)^parity over packed shots (shots, bytes).

    Args:
        syndromes: As in a `Record`.
        detectors: Sets of bits. A detector fires if an odd number of its bits are set.
        parities: (k, 2) indices of two detectors, or of one and then -1.
    """
    sizes = np.fromiter(map(len, detectors), np.intp, len(detectors))
    members = [bit for detector in detectors for bit in detector]
    odd = np.zeros(len(parities), np.int64)
    for start in range(0, len(syndromes), _SHOTS_AT_ONCE):
        bits = _sliced(syndromes[start : start + _SHOTS_AT_ONCE])
        fired = np.zeros((len(detectors) + 1, bits.shape[1]), np.uint64)
        fired[:-1] = np.bitwise_xor.reduceat(bits[members], np.cumsum(sizes) - sizes, axis=0)
        words = fired[parities[:, 0]] ^ fired[parities[:, 1]]
        odd += np.bitwise_count(words).sum(axis=1, dtype=np.int64)
    return 1 - 2 * odd / len(syndromes)


def singles(count: int) -> np.ndarray:
    """The parities (count, 2) that are single detectors."""
    return np.column_stack([np.arange(count), np.full(count, -1)])


def _sliced(syndromes: np.ndarray) -> np.ndarray:
    """Packed shots as uint64 (bits, words), with a row for each bit."""
    shots, width = syndromes.shape
    columns = np.zeros((width, 1, -(-shots // 64) * 64), np.uint8)
    columns[:, 0, :shots] = syndromes.T
    masks = (1 << np.arange(8, dtype=np.uint8))[:, None]
    return np.packbits(columns & masks, axis=-1).reshape(8 * width, -1).view(np.uint64)
