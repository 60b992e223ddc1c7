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
    checked_count,
    checked_qubits,
    generator,
)
from cirq_sparse_noise.models.base import model_from_arrays
from cirq_sparse_noise.models.forms import SparsePauliChannel
from cirq_sparse_noise.paper.counts import Counts, read_counts
from cirq_sparse_noise.paper.parity_decays import bootstrap, fit_decays, nearest_distribution
from cirq_sparse_noise.pauli.transform import inverse_wht

# Past this misfit, which shot noise all but never gives, the result carries a warning.
_POOR_FIT = 3.0

# The most Paulis in an extrapolated channel, besides one for each pattern.
_PAULI_BUDGET = 300_000

_SHOWN_PATTERNS = 10


@dataclass(frozen=True, eq=False, repr=False)
class FlipPatterns:
    """How likely one layer is to flip each pattern of qubits, free of SPAM. See `fit_patterns`.

    Attributes:
        lengths: The sequence lengths, ascending.
        shots: The shots at all lengths together.
        rates: (2^n,), the probability of each pattern; bit i of the index is qubit i.
        stderrs: (2^n,), their standard errors.
        qubit_decays: (n,), the factor by which each qubit's polarization falls in a layer.
        qubit_decay_stderrs: (n,), their standard errors.
        misfit: The scatter of the qubits' decays about their fits, in units of shot noise.
            Standard errors are widened by each parity's misfit where it passes 1.
        warnings: Reasons to doubt the result, in plain words.
    """

    lengths: tuple[int, ...]
    shots: int
    rates: np.ndarray
    stderrs: np.ndarray
    qubit_decays: np.ndarray
    qubit_decay_stderrs: np.ndarray
    misfit: float
    warnings: tuple[str, ...]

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
        order = np.argsort(-self.rates, kind="stable")[: np.count_nonzero(self.rates)]
        qubits = range(len(self.qubit_decays))
        return pd.DataFrame(
            {
                "flipped": [tuple(q for q in qubits if p >> q & 1) for p in order.tolist()],
                "weight": np.bitwise_count(order).astype(int),
                "rate": self.rates[order],
                "stderr": self.stderrs[order],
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
            ValueError: The number of qubits is not that of the counts.
        """
        n = len(self.qubit_decays)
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
        table = self.to_dataframe().query("weight > 0").head(_SHOWN_PATTERNS)
        patterns = zip(table.flipped, table.rate, table.stderr, strict=True)
        lines = [
            f"Flip patterns of {len(self.qubit_decays)} qubits, from {self.shots:,} shots at "
            f"lengths {', '.join(map(str, self.lengths))}",
            f"No-flip probability: {self.no_flip_probability:.5f} +/- {self.no_flip_stderr:.5f}",
            "",
            "qubit    decay   stderr",
            *(f"{q:5}  {decay:.5f}  {error:.5f}" for q, (decay, error) in enumerate(decays)),
            "",
            "    rate   stderr  flipped qubits",
            *(f"{p:.2e}  {error:.1e}  {' '.join(map(str, on))}" for on, p, error in patterns),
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


def fit_patterns(
    counts: Counts,
    *,
    lengths: Iterable[int] | None = None,
    bit_order: str = "little",
    resamples: int = 100,
    seed: Seed = 0,
) -> FlipPatterns:
    """Fits the counts of simultaneous single-qubit randomized benchmarking, on up to 20 qubits.

    Args:
        counts: A CSV-like file, a DataFrame or an array. Either wide, with a row for each length
            and a column for each of the 2^n outcomes, or long, with the columns length, bitstring
            and count. A bit of 1 means that the qubit was found flipped.
        lengths: The length of each row of a wide table. A long table states its own.
        bit_order: "little" if qubit 0 is the lowest bit of a column's index and the last
            character of a bitstring, as in Qiskit; "big" for the reverse, as in Cirq.
        resamples: The bootstrap resamples behind the standard errors.
        seed: Fixes the resamples.

    Returns:
        The rate of each flip pattern and the decay of each qubit, with standard errors.

    Raises:
        ValueError: The table is ragged, negative or unclear, the lengths do not match it, or no
            signal is left in it.
        OSError: The file cannot be read.

    >>> fit = fit_patterns([[9500, 500], [8645, 1355]], lengths=[1, 3])
    >>> round(fit.no_flip_probability, 4), fit.qubit_decays.round(4)
    (0.95, array([0.9]))
    """
    resamples, rng = checked_count("resamples", resamples, at_least=2), generator(seed)
    ascending, table = read_counts(counts, lengths, bit_order)
    fit = fit_decays(ascending, table)
    singles = 1 << np.arange(table.shape[1].bit_length() - 1)
    if fit.lost[singles].all():
        raise ValueError(
            f"The signal is gone: no qubit stands out from shot noise at lengths {ascending[0]} "
            f"and {ascending[1]}. Use shorter lengths or more shots."
        )
    decay_stderrs, stderrs = bootstrap(table, fit, resamples, rng)
    misfit = float(np.sqrt(np.mean(fit.misfits[singles] ** 2)))
    # A pattern that was never seen is uncertain by one shot's worth.
    stderrs = np.maximum(stderrs, 1 / (table.sum() * ascending[-1]))
    # A lost parity's decay could be anything from 0 to 1.
    stderrs = np.hypot(stderrs, fit.lost.mean() / 2)
    return FlipPatterns(
        lengths=tuple(ascending.tolist()),
        shots=int(table.sum()),
        rates=nearest_distribution(inverse_wht(fit.decays)),
        stderrs=stderrs,
        qubit_decays=fit.decays[singles],
        qubit_decay_stderrs=np.where(fit.lost, 0.5, decay_stderrs)[singles],
        misfit=misfit,
        warnings=_warnings(fit.decays[singles], decay_stderrs[singles], fit.lost, misfit),
    )


def _warnings(
    decays: np.ndarray, stderrs: np.ndarray, lost: np.ndarray, misfit: float
) -> tuple[str, ...]:
    warnings = []
    if dead := np.flatnonzero(lost[1 << np.arange(len(decays))]).tolist():
        warnings.append(f"Qubits {dead} show no signal, so their decays mean nothing.")
    if lost.any():
        warnings.append(
            f"{lost.sum():,} of {len(lost):,} parities are lost in shot noise, which widens the "
            "patterns' error bars. Use shorter lengths, more shots or fewer qubits."
        )
    if rising := np.flatnonzero(decays > 1 + _POOR_FIT * stderrs + 1e-9).tolist():
        warnings.append(
            f"The signal of qubits {rising} grows with length. Check that the lengths are in the "
            "order of the rows."
        )
    if misfit > _POOR_FIT:
        warnings.append(
            f"The decays stray from exponentials by {misfit:.1f} times their shot noise, as with "
            "drift or few sequences. The error bars are widened to match."
        )
    return tuple(warnings)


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
