"""Asking an eigenvalue oracle."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.bitsets import pack_bits
from cirq_sparse_noise.pauli.packed import to_labels
from cirq_sparse_noise.pauli.transform import DENSE_QUBIT_LIMIT

Oracle = Callable[[np.ndarray], np.ndarray]

# The most eigenvalues held at once: about 3 GB while they are sorted and transformed.
EIGENVALUE_LIMIT = 1 << 26

# Bytes of Pauli codes in one call of the oracle.
_CALL_BYTES = 1 << 24


def ask(oracle: Oracle, codes: np.ndarray) -> np.ndarray:
    """The oracle's eigenvalues (k,) for Pauli codes (k, n), checked."""
    step = max(_CALL_BYTES // codes.shape[1], 1)
    values = np.empty(len(codes))
    with progress_bar("Asking the oracle", len(codes), "eigenvalues") as bar:
        for start in range(0, len(codes), step):
            asked = codes[start : start + step]
            values[start : start + step] = _checked(oracle(asked.copy()), asked)
            bar.update(len(asked))
    return values


def eigenvalue_tables(oracle: Oracle, generators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalue of every stabilizer of every experiment, asking each distinct Pauli once.

    Args:
        oracle: From Pauli codes (k, n) to k eigenvalues.
        generators: Codes (experiments, n, n).

    Returns:
        Eigenvalues (experiments, 2^n), where entry v belongs to the product of the generators at
        the set bits of v, and a mask of the same shape that marks each Pauli's first place.
    """
    experiments, _, n = generators.shape
    check_table_size(experiments, n)
    bits = np.stack([generators & 1, generators >> 1], axis=-1).reshape(experiments, n, 2 * n)
    keys = gf2.span(pack_bits(bits)[..., 0].T).T.ravel()  # Two bits a qubit.
    # Equal keys sort by place, so each run of them starts at its first place.
    shift = len(keys).bit_length()
    if 2 * n + shift <= 64:  # Sorting values is several times faster than sorting indices.
        both = np.sort(keys << np.uint64(shift) | np.arange(len(keys), dtype=np.uint64))
        order, ordered = (both & np.uint64((1 << shift) - 1)).view(np.int64), both >> shift
    else:
        order = np.argsort(keys, kind="stable")
        ordered = keys[order]
    starts = np.concatenate([[True], ordered[1:] != ordered[:-1]])
    four_codes = (np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3).astype(np.uint8)
    as_bytes = ordered[starts].view(np.uint8).reshape(-1, 8)[:, : -(-n // 4)]
    codes = four_codes.view(np.uint32)[:, 0].take(as_bytes).view(np.uint8)[:, :n]
    eigenvalues, first = np.empty(len(keys)), np.zeros(len(keys), bool)
    eigenvalues[order] = ask(oracle, codes)[np.cumsum(starts) - 1]
    first[order[starts]] = True
    return eigenvalues.reshape(experiments, -1), first.reshape(experiments, -1)


def check_table_size(experiments: int, n: int) -> None:
    """Refuses a design whose stabilizers are too many to list."""
    if n > DENSE_QUBIT_LIMIT or experiments << n > EIGENVALUE_LIMIT:
        raise ValueError(
            f"{experiments} experiments on {n} qubits would need {experiments} x 2^{n} "
            f"eigenvalues, past the limits of {DENSE_QUBIT_LIMIT} qubits and "
            f"{EIGENVALUE_LIMIT:,} eigenvalues. With an oracle, use subsampling_design and "
            'method="provable"; with shots, use method="joint".'
        )


def _checked(answer: object, asked: np.ndarray) -> np.ndarray:
    values = np.asarray(answer)
    if values.shape != (len(asked),):
        raise ValueError(
            f"The oracle returned shape {values.shape} for {len(asked)} Paulis. "
            f"It must return one eigenvalue for each row, shape ({len(asked)},)."
        )
    if values.dtype.kind == "c" and np.allclose(values.imag, 0):
        values = values.real
    if values.dtype.kind not in "fiu":
        raise ValueError(f"The oracle returned {values.dtype} values. Return real eigenvalues.")
    bad = np.flatnonzero(~np.isfinite(values))
    if len(bad):
        value = "NaN" if np.isnan(values[bad[0]]) else values[bad[0]]
        raise ValueError(
            f"The oracle returned {value} for {to_labels(asked[bad[:1]])[0]}. "
            "Every eigenvalue must be a finite number."
        )
    return values
