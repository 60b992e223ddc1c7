"""Arrays of Paulis, modulo phase, in their three spellings.

labels: strings over IXYZ.
codes:  uint8 (..., n), 0 to 3 for I, X, Y, Z.
packed: uint64 (..., 2 * words), the X bits and then the Z bits, qubit 0 lowest.

In codes and packed alike, the product of two Paulis is their XOR.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from cirq_sparse_noise.pauli.bitsets import (
    combined,
    pack_bits,
    packed_at,
    set_bits,
    unpack_bits,
    word_count,
)

_LETTERS = np.frombuffer(b"IXYZ", np.uint8)
_CODES = np.full(256, 255, np.uint8)
_CODES[_LETTERS] = np.arange(4)


def pack(codes: np.ndarray) -> np.ndarray:
    """Codes (..., n) as packed Paulis."""
    return np.concatenate([pack_bits((codes ^ codes >> 1) & 1), pack_bits(codes >> 1)], axis=-1)


def unpack(paulis: np.ndarray, n: int) -> np.ndarray:
    """Packed Paulis as codes (..., n)."""
    x, z = np.split(paulis, 2, axis=-1)
    return unpack_bits(x, n) ^ 3 * unpack_bits(z, n)


def to_labels(codes: np.ndarray) -> list[str]:
    """Codes (k, n) as labels.

    >>> to_labels(np.array([[1, 0, 3]]))
    ['XIZ']
    """
    text, n = _LETTERS[codes].tobytes().decode(), codes.shape[1]
    return [text[start : start + n] for start in range(0, len(text), n)]


def from_labels(labels: Sequence[str], n: int) -> np.ndarray:
    """Labels as codes (k, n). Raises ValueError for the first bad label."""
    for label in labels:
        if not isinstance(label, str) or len(label) != n or label.strip("IXYZ"):
            raise ValueError(
                f"{label!r} is not a Pauli label on {n} qubits. "
                "Give one of the letters I, X, Y, Z for each qubit, in the order of qubits."
            )
    return _CODES[np.frombuffer("".join(labels).encode(), np.uint8)].reshape(len(labels), n)


def supports(paulis: np.ndarray) -> np.ndarray:
    """The qubits on which packed Paulis act, as packed bits (..., words)."""
    x, z = np.split(paulis, 2, axis=-1)
    return x | z


def weights(paulis: np.ndarray) -> np.ndarray:
    """The number of qubits on which each packed Pauli acts."""
    return np.bitwise_count(supports(paulis)).sum(axis=-1, dtype=np.int64)


def anticommutes(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Bool (len(a), len(b)): which of the packed Paulis `a` anticommute with which of `b`.

    With a basis's generators as `b`, row j is the syndrome of `a[j]`.
    """
    # On a wide chip most Paulis are light, and it is quicker to follow their few set bits.
    if min(len(a), len(b)) > 64 and a.shape[1] > 2 and np.bitwise_count(a).sum() < 16 * a.size:
        return unpack_bits(combined(syndrome_images(b), set_bits(a), len(a)), len(b)).view(bool)
    swapped = np.roll(b, b.shape[1] // 2, axis=1)
    overlap = np.zeros((len(a), len(b)), np.uint64)
    for word in range(a.shape[1]):
        overlap ^= a[:, word, None] & swapped[:, word]
    return (np.bitwise_count(overlap) & 1).view(bool)


def row_keys(rows: np.ndarray) -> np.ndarray:
    """One sortable scalar for each row of a 2-D array, equal exactly where the rows are."""
    rows = np.ascontiguousarray(rows)
    return rows.view(np.dtype((np.void, rows.dtype.itemsize * rows.shape[1])))[:, 0]


def syndrome_images(generators: np.ndarray) -> np.ndarray:
    """The packed syndrome (128 * words, words) of each bit of a packed Pauli, in one basis."""
    swapped = np.roll(generators, generators.shape[1] // 2, axis=1)
    return packed_at(*set_bits(swapped)[::-1], (64 * generators.shape[1], len(generators)))


def paulis_on(qubits: np.ndarray, n: int) -> np.ndarray:
    """Packed (k, 3^w, 2 * words): all Paulis whose support is a row of `qubits` (k, w)."""
    singles = pack(np.eye(n, dtype=np.uint8)[:, None] * np.arange(1, 4, dtype=np.uint8)[:, None])
    width = singles.shape[-1]
    out = np.zeros((len(qubits), 1, width), np.uint64)
    for column in qubits.T:
        size = 3 * out.shape[1]
        out = (out[:, :, None] ^ singles[column][:, None]).reshape(len(qubits), size, width)
    return out


def light_paulis(n: int, weight: int) -> np.ndarray:
    """Every packed Pauli of one weight on n qubits."""
    qubits = np.array(list(itertools.combinations(range(n), weight)), int).reshape(-1, weight)
    return paulis_on(qubits, n).reshape(-1, 2 * word_count(n))


def fingerprints(rows: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each row of uint64 (..., words): far quicker to sort than the rows."""
    out = np.zeros(rows.shape[:-1], np.uint64)
    for word in np.moveaxis(rows, -1, 0):
        # The finaliser of SplitMix64 (Steele, Lea and Flood), after each word.
        out = out + word + np.uint64(0x9E3779B97F4A7C15)
        out = (out ^ out >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        out = (out ^ out >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        out ^= out >> np.uint64(31)
    return out


def siblings(held: np.ndarray, n: int, heaviest: int) -> np.ndarray:
    """Every packed Pauli on those of some packed supports that have two to `heaviest` qubits."""
    held = held[np.sort(np.unique(fingerprints(held), return_index=True)[1])]
    sizes, found = np.bitwise_count(held).sum(axis=1), []
    for weight in range(2, heaviest + 1):
        qubits = np.nonzero(unpack_bits(held[sizes == weight], n))[1].reshape(-1, weight)
        found.append(paulis_on(qubits, n).reshape(-1, 2 * held.shape[1]))
    return np.vstack(found)


def random_of_weights(sizes: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Codes (k, n) of uniformly random Paulis, on as many qubits as each of `sizes` (k,) says."""
    support = rng.permuted(np.arange(n) < sizes[:, None], axis=1)
    return support * rng.integers(1, 4, support.shape, dtype=np.uint8)
