"""Where on the chip an estimate's errors lie, and which of them are more than coincidence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_sparse_noise._support.levels import SIGNIFICANT
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.layer_noise.orbit_terms import orbit_members, places
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.orbits import representatives
from cirq_sparse_noise.pauli.terms import Terms

# A rate under so many standard errors is faint: it helps a model, but alone it proves little.
FAINT = SIGNIFICANT

# A correlated error is so many times its rate by coincidence, and so many standard errors above
# it. Noise passes five once in 3 million tries, and 1,000 qubits have about that many pair errors.
TIMES_CHANCE, _CLEAR = 10, 5.0

# Coincidences are summed over pairs of so many of the largest errors.
_FACTORS = 400

HEAVY, FAR, NEAR, PAIR = "heavy", "far apart", "neighbours", "pair"


class Correlated(NamedTuple):
    """Errors on several qubits that coincidence does not explain, largest first.

    Attributes:
        rows: The errors, with their rates as the estimate's table gives them.
        chance: The rate that each would have by coincidence alone.
        kinds: `HEAVY`, `FAR` or `NEAR`; or `PAIR` where the qubits have no known places.
    """

    rows: Terms
    chance: np.ndarray
    kinds: np.ndarray


def is_faint(rows: Terms) -> np.ndarray:
    """Which rates are too small beside their standard errors to rely on one by one."""
    return rows.rates < FAINT * rows.stderrs


def unmeasured(findings: Findings) -> np.ndarray:
    """(n,): which qubits were left out for want of signal."""
    lost = findings.unmeasured
    return np.array([qubit in lost for qubit in findings.qubits])


def reach(findings: Findings, terms: Terms | None = None) -> np.ndarray:
    """(terms, n): the qubits on which any member of a term's orbit acts.

    Sums over this do not depend on how an orbit's rate is split. The terms are by default the
    findings' own.
    """
    either = np.bitwise_or.reduce(findings.cycle.images((terms or findings.terms).paulis))
    return packed.unpack(either, len(findings.qubits)) != 0


def gate_pairs(findings: Findings) -> list[tuple[int, ...]]:
    """The places of the qubits of each two-qubit gate in the cycle."""
    index = {qubit: i for i, qubit in enumerate(findings.qubits)}
    gates = (op.qubits for op in findings.cycle.gates if len(op.qubits) == 2)
    return sorted({tuple(sorted(index[qubit] for qubit in pair)) for pair in gates})


def by_site(findings: Findings) -> dict[tuple[int, ...], float]:
    """The rate of the orbits that reach each measured gate, or qubit in none; largest first."""
    gates, lost, reached = gate_pairs(findings), unmeasured(findings), reach(findings)
    gated = {i for pair in gates for i in pair}
    sites = [*gates, *((i,) for i in range(len(lost)) if i not in gated)]
    rates = {
        site: float(findings.terms.rates @ reached[:, site].any(axis=1))
        for site in sites
        if not lost[site[0]]
    }
    return dict(sorted(rates.items(), key=lambda item: -item[1]))


def correlated(findings: Findings) -> Correlated:
    """The errors that are clearly far above what independent errors would give."""
    qubits, terms = findings.qubits, findings.terms
    chance = _chance(findings)
    clear = (terms.rates >= TIMES_CHANCE * chance) & (terms.rates - chance > _CLEAR * terms.stderrs)
    chosen = np.flatnonzero(clear & (packed.weights(terms.paulis) > 1))
    at = places(findings.rows.paulis, terms.paulis[chosen])
    order = np.argsort(-findings.rows.rates[at[at >= 0]], kind="stable")
    chosen, at = (array[at >= 0][order] for array in (chosen, at))
    rows, gates = findings.rows.take(at), set(gate_pairs(findings))
    supports = (tuple(np.flatnonzero(row)) for row in packed.unpack(rows.paulis, len(qubits)))
    kinds = [NEAR if s in gates else _kind([qubits[i] for i in s]) for s in supports]
    # In a wide channel's table an error strikes alone, and so would the coincidence.
    scale = rows.rates / terms.rates[chosen]
    return Correlated(rows, scale * chance[chosen], np.array(kinds, str))


def _chance(findings: Findings) -> np.ndarray:
    """For each term: the product of its qubits' own rates or, if more, of two other errors'.

    The second explains a heavy error that now and then strikes together with a light one.
    """
    terms, cycle, n = findings.terms, findings.cycle, len(findings.qubits)
    if not len(terms.rates):
        return np.zeros(0)
    paulis, rates = orbit_members(terms, cycle)
    members, codes = packed.unpack(paulis, n), packed.unpack(terms.paulis, n)
    own = np.ones((4, n))
    for letter in (1, 2, 3):
        rows, columns = np.nonzero(members == letter)
        own[letter] = np.bincount(columns, rates[rows], n)
    apart = own[codes, np.arange(n)].prod(axis=1)
    i, j = np.triu_indices(min(len(rates), _FACTORS), 1)
    at = places(terms.paulis, representatives(paulis[i] ^ paulis[j], cycle.images))
    pairs = np.bincount(at + 1, rates[i] * rates[j], len(codes) + 1)[1:]
    return np.maximum(apart, pairs / (max(findings.fidelity, 1e-9) if findings.exclusive else 1))


def _kind(qubits: Sequence[cirq.Qid]) -> str:
    match qubits:
        case [cirq.GridQubit() as a, cirq.GridQubit() as b]:
            return NEAR if a.is_adjacent(b) else FAR
        case [cirq.LineQubit() as c, cirq.LineQubit() as d]:
            return NEAR if c.is_adjacent(d) else FAR
    return PAIR if len(qubits) == 2 else HEAVY
