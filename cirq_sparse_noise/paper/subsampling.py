"""The design of the paper's provable decoder: random hashes, with random and coded offsets."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import Seed, checked_count, checked_qubits, generator
from cirq_sparse_noise._support.json import check_version, serializable
from cirq_sparse_noise.paper.ldpc import LdpcCode, code_length, stable_bytes
from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.bitsets import pack_bits

_VERSION = 1

_DEFAULT_SPARSITY = 1000

# Building the code takes a few seconds at this width.
_QUBIT_LIMIT = 2000

# The bins and their copy take 1 GB at this many queries.
_QUERY_LIMIT = 1 << 26

# Errors for each bin, over all groups. Peeling stalls past 0.82 with three groups, 0.5 with two
# and 0.64 with six, so this leaves a margin.
_LOADS = {1: 0.35, 2: 0.35, 3: 0.7, 4: 0.65, 5: 0.6}

# The chance allowed that two errors share a bin in every group, where no peeling parts them.
_COLLISION_RISK = 0.005

# With so many random offsets, the bin detector misjudges under one bin in a thousand.
_FEWEST_RANDOM_OFFSETS = 32


@serializable
@cirq.value_equality
class SubsamplingDesign:
    """Which eigenvalues the provable decoder asks of an oracle. See `subsampling_design`.

    Its Paulis do not commute, so it has no circuits.
    """

    def __init__(
        self, qubits: Iterable[cirq.Qid], *, bins: int, groups: int, random_offsets: int, seed: int
    ) -> None:
        self._qubits = checked_qubits(qubits)
        self._bins = checked_count("bins", bins)
        self._groups = checked_count("groups", groups)
        self._random_offsets = checked_count("random_offsets", random_offsets, at_least=2)
        self._seed = checked_count("seed", seed, at_least=0)
        n = len(self._qubits)
        if self._bins.bit_count() != 1 or self._bins > 4**n:
            raise ValueError(f"bins must be a power of two, at most 4^{n}, not {bins!r}.")
        if n > _QUBIT_LIMIT or self.queries > _QUERY_LIMIT:
            raise ValueError(
                f"{self._bins:,} bins on {n} qubits would need {self.queries:,} eigenvalues. The "
                f"limits are {_QUBIT_LIMIT:,} qubits and {_QUERY_LIMIT:,} eigenvalues: lower "
                "sparsity or bins, or use fewer qubits."
            )

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits, in the order of the letters of a label."""
        return self._qubits

    @property
    def bins(self) -> int:
        """The bins in each subsampling group, the paper's B."""
        return self._bins

    @property
    def groups(self) -> int:
        """The subsampling groups, the paper's C."""
        return self._groups

    @property
    def random_offsets(self) -> int:
        """The offsets that tell a bin's type and rate, the paper's P1."""
        return self._random_offsets

    @property
    def coded_offsets(self) -> int:
        """The offsets that spell a Pauli in an error-correcting code, the paper's P2."""
        return code_length(2 * len(self._qubits))

    @property
    def queries(self) -> int:
        """The most eigenvalues that the oracle is asked for: C B (P1 + P2)."""
        return self._groups * self._bins * (self._random_offsets + self.coded_offsets)

    @functools.cached_property
    def _code(self) -> LdpcCode:
        """Its message is a Pauli's X bits, then its Z bits."""
        return LdpcCode(2 * len(self._qubits))

    @functools.cached_property
    def _hashes(self) -> np.ndarray:
        """Packed (groups, b, 2 * words): bit i of a Pauli's bin says if it anticommutes with i."""
        bits, hashes = self._bins.bit_length() - 1, []
        for group in range(self._groups):
            draws = (self._draw(f"hash {group} {attempt}", bits) for attempt in itertools.count())
            hashes.append(next(rows for rows in draws if len(gf2.row_reduce(rows)[1]) == bits))
        return self._dual(np.stack(hashes))

    @functools.cached_property
    def _offsets(self) -> np.ndarray:
        """Packed (groups, P1 + P2, 2 * words), the random offsets first."""
        random = (self._draw(f"offsets {c}", self._random_offsets) for c in range(self._groups))
        return self._dual(np.stack([np.vstack([rows, self._code.generator]) for rows in random]))

    def _draw(self, purpose: str, rows: int) -> np.ndarray:
        width = 2 * len(self._qubits)
        return stable_bytes(f"{self._seed} {purpose}", rows * width).reshape(rows, width) & 1

    @staticmethod
    def _dual(rows: np.ndarray) -> np.ndarray:
        """The Paulis whose commutation with m is the dot product of each row with m's bits."""
        on_x, on_z = np.split(rows, 2, axis=-1)
        return np.concatenate([pack_bits(on_z), pack_bits(on_x)], axis=-1)

    def _options(self) -> dict[str, int]:
        return {
            "bins": self._bins,
            "groups": self._groups,
            "random_offsets": self._random_offsets,
            "seed": self._seed,
        }

    def _value_equality_values_(self) -> Any:
        return self._qubits, *self._options().values()

    def _json_dict_(self) -> dict[str, Any]:
        return {"version": _VERSION, "qubits": self._qubits, **self._options()}

    @classmethod
    def _from_json_dict_(
        cls, version: int, qubits: Sequence[cirq.Qid], **options: Any
    ) -> SubsamplingDesign:
        check_version("SubsamplingDesign", version, _VERSION)
        options.pop("cirq_type", None)
        return cls(qubits, **options)

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value}" for name, value in self._options().items())
        return f"cirq_sparse_noise.SubsamplingDesign({list(self._qubits)!r}, {options})"

    def __str__(self) -> str:
        return (
            f"Subsampling design on {len(self._qubits)} qubits: {self._groups} groups of "
            f"{self._bins:,} bins, {self._random_offsets} random and {self.coded_offsets} coded "
            f"offsets, {self.queries:,} queries"
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def subsampling_design(
    qubits: Iterable[cirq.Qid],
    *,
    sparsity: int | None = None,
    bins: int | None = None,
    groups: int = 3,
    random_offsets: int | None = None,
    seed: Seed = None,
) -> SubsamplingDesign:
    """The design for `learn_from_eigenvalues(..., method="provable")`, on any number of qubits.

    Args:
        qubits: The qubits, up to 2,000.
        sparsity: The most errors that the channel is expected to have; 1,000 by default.
        bins: In place of `sparsity`, the bins B in each group: any power of two up to 4^n. Rates
            are found down to 2 sigma / sqrt(B), so more bins see smaller errors.
        groups: The subsampling groups. Three need the fewest queries.
        random_offsets: The offsets P1 that tell a bin's type and rate; by default a third of the
            number of qubits, and at least 32. Standard errors are about sigma / sqrt(B P1).
        seed: Fixes the hashes and the random offsets.

    Returns:
        The design; its `queries` says how many eigenvalues it needs.

    Raises:
        ValueError: Both `sparsity` and `bins` are given, or the design is past the limits.

    >>> subsampling_design(cirq.LineQubit.range(100), sparsity=1000).queries
    511488
    """
    listed = checked_qubits(qubits)
    if sparsity is not None and bins is not None:
        raise ValueError(f"Give sparsity or bins, not both (sparsity={sparsity}, bins={bins}).")
    if bins is None:
        errors = checked_count("sparsity", _DEFAULT_SPARSITY if sparsity is None else sparsity)
        bins = min(_bins_for(errors + 1, checked_count("groups", groups)), 4 ** len(listed))
    if random_offsets is None:
        random_offsets = max(len(listed) // 3, _FEWEST_RANDOM_OFFSETS)
    drawn = int(generator(seed).integers(1 << 48))
    return SubsamplingDesign(
        listed, bins=bins, groups=groups, random_offsets=random_offsets, seed=drawn
    )


def _bins_for(paulis: int, groups: int) -> int:
    """The fewest bins, a power of two, in which so many Paulis nearly always peel."""
    useful = min(groups, max(_LOADS))
    against_stalling = math.log2(paulis / (useful * _LOADS[useful]))
    against_collisions = math.log2(math.comb(paulis, 2) / _COLLISION_RISK) / groups
    return 1 << math.ceil(max(against_stalling, against_collisions))
