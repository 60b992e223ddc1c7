"""From fitted terms and the total rate to what users read: rows, fidelity and unlocated error.

The fidelity F is the chance that a cycle's errors multiply to the identity. It follows from the
total rate T, and not from the list: F = 1 - T for exclusive errors, and for independent ones
exp(-T) times a small factor for those that undo each other. What the rows leave is unlocated:

    T - sum of the rows  for Lindblad rates,        1 - F - sum of the rows  for a channel.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from cirq_sparse_noise._support.levels import CLEAR
from cirq_sparse_noise.analysis.rates.overlap import EXCLUSIVE, Overlap
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.layer_noise.orbit_terms import gathered, orbit_members, places
from cirq_sparse_noise.models.conversion import lindblad_fidelity
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.orbits import representatives
from cirq_sparse_noise.pauli.terms import Terms

# Products are formed among so many of the largest terms: half a million pairs.
_FACTORS = 1000

# A channel lists at most so many products, and none under this share of the light floor, which is
# about the standard error of a direct measurement.
_PRODUCTS, _PRODUCT_SHARE_OF_FLOOR = 10_000, 0.15


def totals(
    terms: Terms,
    cycle: Cycle,
    form: str,
    overlap: Overlap,
    total: float,
    total_stderr: float,
    floor: float,
) -> dict[str, Any]:
    """The fields of `Findings` that follow from the terms.

    Args:
        terms: The listed orbits.
        cycle: What makes the orbits.
        form: "channel" or "lindblad".
        overlap: How often the terms strike together.
        total: The measured rate of all errors, listed or not. The fidelity follows from it.
        total_stderr: Its standard error.
        floor: The detection floor for light errors.
    """
    if form == "channel":
        total = _reconciled_total(terms, total, total_stderr)
    total = float(np.clip(total, 0, 1 if overlap == EXCLUSIVE else np.inf))
    rows = terms = (_within(terms, total) if form == "channel" else terms).largest_first()
    fidelity = _fidelity(terms, cycle, overlap, total)
    gradient = fidelity**overlap.light  # -dF/dT: 1 for exclusive errors, and F for independent.
    unlocated, coincidences = max(total - terms.rates.sum(), 0), 0.0
    if form == "channel" and overlap != EXCLUSIVE:
        rows = _within(_with_products(terms, cycle, overlap, total, floor), 1 - fidelity)
        # The rows now lack the errors that were not found, and also the products too rare to list.
        not_found = gradient * unlocated
        unlocated = max(1 - fidelity - rows.rates.sum(), 0)
        coincidences = max(unlocated - not_found, 0)
    return {
        "rows": rows,
        "terms": terms,
        "overlap": overlap,
        "fidelity": float(fidelity),
        "fidelity_stderr": float(gradient * total_stderr),
        "unlocated": float(unlocated),
        "coincidences": float(coincidences),
    }


def _reconciled_total(terms: Terms, total: float, stderr: float) -> float:
    """The likeliest total of a channel, which can have no less error than its rows.

    If the rows exceed the total, least squares under that constraint moves each side in proportion
    to its variance. This is the total's part, and `_within` is the rows'. An excess beyond the
    reach of noise means that the rows count some errors twice, so the total does not follow it.
    """
    excess = max(terms.rates.sum() - total, 0)
    share = stderr**2 / (stderr**2 + (terms.stderrs**2).sum() + 1e-300)
    return total + min(share * excess, CLEAR * stderr)


def _within(terms: Terms, total: float) -> Terms:
    """The likeliest rates that sum to no more than a total, without those that reach zero."""
    rates, variances = terms.rates, terms.stderrs**2 + 1e-100
    while (excess := rates.sum() - total) > 1e-15:
        shares = variances * (rates > 0)
        rates = np.maximum(rates - excess * shares / shares.sum(), 0)
    return Terms(terms.paulis, rates, terms.stderrs).take(rates > 0)


def _overlaps(terms: Terms, overlap: Overlap, total: float) -> tuple[np.ndarray, float]:
    """The overlap (k,) that applies to each term, and the part of the total that is heavy."""
    is_heavy = packed.weights(terms.paulis) > 2
    return np.where(is_heavy, overlap.heavy, overlap.light), min(terms.rates[is_heavy].sum(), total)


def _fidelity(terms: Terms, cycle: Cycle, overlap: Overlap, total: float) -> float:
    """The chance that no error strikes, or that those which do undo each other."""
    overlaps, heavy = _overlaps(terms, overlap, total)
    no_error = float(overlap.survival(total - heavy, heavy))
    if overlap == EXCLUSIVE:
        return no_error
    # Independent errors with these rates would strike in pairs as often as the terms do. Their
    # fidelity, over their chance exp(-sum) of no error, is the gain from errors that cancel.
    independent = orbit_members(Terms(terms.paulis, terms.rates * np.sqrt(overlaps)), cycle)
    return min(no_error * lindblad_fidelity(independent) * np.exp(independent.rates.sum()), 1.0)


def _with_products(
    terms: Terms, cycle: Cycle, overlap: Overlap, total: float, floor: float
) -> Terms:
    """The channel of terms that may strike together, to second order.

    Term i has the rate r_i, the overlap c_i, and the chance a_i that nothing else strikes with it.
    Its row is a_i r_i, and that of its product with term j is min(c_i a_i, c_j a_j) r_i r_j.
    """
    overlaps, heavy = _overlaps(terms, overlap, total)
    alone = np.exp(-overlaps * (total - heavy) - overlap.heavy * heavy)
    paulis, rates = orbit_members(terms, cycle)
    owners = places(terms.paulis, representatives(paulis[:_FACTORS], cycle.images))
    i, j = np.triu_indices(len(owners), 1)
    factors = (overlaps * alone)[owners]
    products = np.minimum(factors[i], factors[j]) * rates[i] * rates[j]
    least = _PRODUCT_SHARE_OF_FLOOR * floor
    # Products on one qubit land on listed terms, so they count however small they are.
    support = packed.fingerprints(packed.supports(paulis[:_FACTORS]))
    order = np.argsort(-products, kind="stable")[:_PRODUCTS]
    kept = np.union1d(order[products[order] >= least], np.flatnonzero(support[i] == support[j]))
    i, j, products = i[kept], j[kept], products[kept]
    relative = (terms.stderrs / terms.rates)[owners]
    rows = gathered(
        np.vstack([terms.paulis, paulis[i] ^ paulis[j]]),
        np.append(alone * terms.rates, products),
        np.append(alone * terms.stderrs, products * np.hypot(relative[i], relative[j])) ** 2,
        cycle,
    )
    is_term = places(terms.paulis, rows.paulis) >= 0
    # A product may share its Pauli with an error of its own that was too faint to find.
    stderrs = np.hypot(rows.stderrs, ~is_term * least)
    kept = is_term | (rows.rates >= least)
    return Terms(rows.paulis, rows.rates, stderrs).take(kept).largest_first()
