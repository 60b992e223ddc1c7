"""The paper's input: flip patterns fitted to a table of counts, and the channel that they imply."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise._support.arguments import (
    Seed,
    checked_choice,
    checked_qubits,
    generator,
)
from cirq_sparse_noise.models.base import model_from_arrays
from cirq_sparse_noise.models.forms import SparsePauliChannel
from cirq_sparse_noise.paper.parity_decays import nearest_distribution

# The most Paulis in an extrapolated channel, besides one for each pattern.
_PAULI_BUDGET = 300_000

_SHOWN_PATTERNS = 10


@dataclass(frozen=True, eq=False, repr=False)
class FlipPatterns:
    """How likely one layer is to flip each pattern of qubits, free of SPAM. See `fit_patterns`.

    On a table too wide to fit all 2^n patterns, only these are listed: no flip, each qubit alone,
    and the significant patterns of several qubits. Their errors are taken to strike independently,
    and a rate is the probability that its error strikes, whatever else does.

    Attributes:
        lengths: The sequence lengths, ascending.
        shots: The shots at all lengths together.
        rates: (2^n,), the probability of each pattern; bit i of the index is qubit i. On a wide
            table, a Series with that index and only the listed patterns.
        stderrs: Their standard errors, in the same form.
        qubit_decays: (n,), the factor by which each qubit's polarization falls in a layer.
        qubit_decay_stderrs: (n,), their standard errors.
        misfit: The scatter of the qubits' decays about their fits, in units of shot noise.
            Standard errors are widened by each parity's misfit where it passes 1.
        warnings: Reasons to doubt the result, in plain words.
        detection_floor: On a wide table, the rate at which a pattern on two typical qubits is
            listed more often than not. None where every pattern is fitted.
    """

    lengths: tuple[int, ...]
    shots: int
    rates: np.ndarray | pd.Series
    stderrs: np.ndarray | pd.Series
    qubit_decays: np.ndarray
    qubit_decay_stderrs: np.ndarray
    misfit: float
    warnings: tuple[str, ...]
    detection_floor: float | None = None

    @property
    def no_flip_probability(self) -> float:
        """The chance that a layer flips no qubit. A Z error flips none, so it tops the fidelity."""
        return float(self.rates[0])

    @property
    def no_flip_stderr(self) -> float:
        """The standard error of `no_flip_probability`."""
        return float(self.stderrs[0])

    def to_dataframe(self) -> pd.DataFrame:
        """The columns flipped (a tuple of qubit indices), weight, rate, stderr; largest first."""
        rates, qubits = np.asarray(self.rates), range(len(self.qubit_decays))
        order = np.argsort(-rates, kind="stable")[: np.count_nonzero(rates)]
        patterns = (
            self.rates.index[order] if isinstance(self.rates, pd.Series) else order
        ).tolist()
        return pd.DataFrame(
            {
                "flipped": [tuple(q for q in qubits if p >> q & 1) for p in patterns],
                "weight": np.array([pattern.bit_count() for pattern in patterns], int),
                "rate": rates[order],
                "stderr": np.asarray(self.stderrs)[order],
            }
        )

    def to_channel(
        self, qubits: Iterable[cirq.Qid] | None = None, *, seed: Seed = None, scaling: str = "exact"
    ) -> SparsePauliChannel:
        """One of the many Pauli channels that agree with the patterns.

        The counts say which qubits an error acts on, but not with which letters. So the rate of
        each set of qubits is split at random among its Paulis: the split is not a measurement.

        Args:
            qubits: The channel's qubits; by default line qubits from 0.
            seed: Fixes the split.
            scaling: "exact" undoes the twirl, under which an error flips each of its qubits two
                times in three. "paper" multiplies the rate of a pattern of weight w by
                1 + (2/3)^w / 2 instead, as the channel of the paper's Figure 1 does.

        Raises:
            ValueError: The number of qubits is not that of the counts, or the table was too wide
                for every pattern to be fitted.
        """
        n = len(self.qubit_decays)
        if isinstance(self.rates, pd.Series):
            raise ValueError(
                f"Undoing the twirl needs the rate of every pattern, and on these {n} qubits only "
                "the significant ones are known. Cut the bitstrings down to fewer qubits, 20 at "
                "most, and fit those."
            )
        listed = checked_qubits(cirq.LineQubit.range(n) if qubits is None else qubits)
        if len(listed) != n:
            raise ValueError(f"The counts are for {n} qubits, but {len(listed)} were given.")
        if checked_choice("scaling", scaling, ("exact", "paper")) == "exact":
            masses = nearest_distribution(_untwirled(self.rates))
        else:
            masses = self.rates * (1 + (2 / 3) ** np.bitwise_count(np.arange(1 << n)) / 2)
            masses /= max(masses[1:].sum(), 1)
        codes, rates = _spread(masses, n, generator(seed))
        return model_from_arrays(SparsePauliChannel, codes, rates, listed)

    def __str__(self) -> str:
        decays = zip(self.qubit_decays, self.qubit_decay_stderrs, strict=True)
        table = self.to_dataframe().query("weight > 0")
        listing = _listing(table)
        if self.detection_floor is not None:
            correlated = table[table.weight > 1]
            listing = [
                f"Significant patterns of several qubits: {len(correlated) or 'none'}",
                f"Detection floor for a pair: {self.detection_floor:.1e}",
                *(_listing(correlated) if len(correlated) else []),
            ]
        lines = [
            f"Flip patterns of {len(self.qubit_decays)} qubits, from {self.shots:,} shots at "
            f"lengths {', '.join(map(str, self.lengths))}",
            f"No-flip probability: {self.no_flip_probability:.5f} +/- {self.no_flip_stderr:.5f}",
            "",
            "qubit    decay   stderr",
            *(f"{q:5}  {decay:.5f}  {error:.5f}" for q, (decay, error) in enumerate(decays)),
            "",
            *listing,
            *(f"\nWarning: {warning}" for warning in self.warnings),
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return (
            f"<FlipPatterns of {len(self.qubit_decays)} qubits, "
            f"no_flip_probability={self.no_flip_probability:.5f}>"
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _listing(table: pd.DataFrame) -> list[str]:
    shown = table.head(_SHOWN_PATTERNS)
    patterns = zip(shown.flipped, shown.rate, shown.stderr, strict=True)
    return [
        "    rate   stderr  flipped qubits",
        *(f"{p:.2e}  {error:.1e}  {' '.join(map(str, on))}" for on, p, error in patterns),
    ]


def _untwirled(flips: np.ndarray) -> np.ndarray:
    """The rate (2^n,) of errors on exactly each set of qubits, from the rates of flips."""
    masses = flips.copy()
    for bit in range(len(flips).bit_length() - 1):
        halves = masses.reshape(-1, 2, 1 << bit)
        halves[:, 0] -= halves[:, 1] / 2
        halves[:, 1] *= 3 / 2
    return masses


def _spread(masses: np.ndarray, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Codes (k, n) and rates (k,): a uniform point of the simplex of each support's Paulis."""
    supports = np.flatnonzero(masses[1:]) + 1
    members = supports[:, None] >> np.arange(n) & 1
    full = 3 ** members.sum(axis=1)
    # Past the budget, the widest supports get a random sample of their Paulis.
    caps = [cap for cap in 3 ** np.arange(n + 1) if np.minimum(full, cap).sum() <= _PAULI_BUDGET]
    sizes = np.minimum(full, max(caps, default=1))
    owner = np.repeat(np.arange(len(supports)), sizes)
    serial = np.arange(len(owner)) - np.repeat(sizes.cumsum() - sizes, sizes)
    serial = np.where((sizes < full)[owner], rng.integers(full[owner]), serial)
    codes = np.zeros((len(owner), n), np.uint8)
    for qubit, acts in enumerate(members.T):
        rows = np.flatnonzero(acts[owner])
        serial[rows], letters = np.divmod(serial[rows], 3)
        codes[rows, qubit] = letters + 1
    shares = rng.exponential(size=len(owner))
    return codes, masses[supports][owner] * shares / np.bincount(owner, shares)[owner]
