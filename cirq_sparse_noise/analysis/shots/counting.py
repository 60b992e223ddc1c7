"""Raw counts over packed syndromes (shots, bytes), laid out as in a `Record`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.bitsets import packed_at
from cirq_sparse_noise.runs.record import Record

# Shots are worked on in pieces of this many, so that a thousand parities take 8 MB.
_SHOTS_AT_ONCE = 1 << 16

# Sets of measured bits. A detector fires if an odd number of its bits flipped.
Detectors = Sequence[Sequence[int]]


def flip_counts(syndromes: np.ndarray) -> np.ndarray:
    """(8 * bytes,): in how many shots each bit is set."""
    # Eight counts share a word, and are taken out before they overflow their bytes.
    bits = np.unpackbits(syndromes.ravel(), bitorder="little").view(np.uint64)
    sums = np.add.reduceat(bits.reshape(len(syndromes), -1), np.arange(0, len(syndromes), 255))
    return np.ascontiguousarray(sums).view(np.uint8).sum(axis=0, dtype=float)


def pair_counts(syndromes: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """(k,): in how many shots exactly one bit of each pair (k, 2) is set."""
    odd = np.zeros(len(pairs))
    for start in range(0, len(syndromes) if len(pairs) else 0, _SHOTS_AT_ONCE):
        rows = _row_for_each_bit(syndromes[start : start + _SHOTS_AT_ONCE])
        odd += np.bitwise_count(rows[pairs[:, 0]] ^ rows[pairs[:, 1]]).sum(axis=1, dtype=np.int64)
    return odd


def as_detectors(records: Sequence[Record], detectors: Detectors) -> list[Record]:
    """Records of one circuit, with a bit for each detector in place of the measured bits."""
    owners = np.repeat(np.arange(len(detectors)), [len(detector) for detector in detectors])
    measured = np.array([bit for detector in detectors for bit in detector], np.intp)
    shape = 8 * records[0].syndromes.shape[1], len(detectors)
    fired, width = gf2.LinearMap(packed_at(measured, owners, shape)), -(-len(detectors) // 8)
    return [
        dataclasses.replace(
            record,
            syndromes=fired(record.syndromes).view(np.uint8)[:, :width],
            bits=len(detectors),
            outcome=None,
        )
        for record in records
    ]


def _row_for_each_bit(syndromes: np.ndarray) -> np.ndarray:
    """uint64 (8 * bytes, words), in which a word holds one bit of 64 shots."""
    shots, width = syndromes.shape
    columns = np.zeros((width, 1, -(-shots // 64) * 64), np.uint8)
    columns[:, 0, :shots] = syndromes.T
    masks = (1 << np.arange(8, dtype=np.uint8))[:, None]
    return np.packbits(columns & masks, axis=-1).reshape(8 * width, -1).view(np.uint64)
