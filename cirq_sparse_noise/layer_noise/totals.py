"""From fitted terms to what users read: the rows of either form, and the fidelity."""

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
    if form == "channel" and (excess := terms.rates.sum() - total) > 0:
        # A channel has no less error than its rows. The less certain of the two gives way.
        share = total_stderr**2 / (total_stderr**2 + (terms.stderrs**2).sum() + 1e-300)
        total += min(share * excess, CLEAR * total_stderr)
    total = float(np.clip(total, 0, 1 if overlap == EXCLUSIVE else np.inf))
    rows = terms = (_within(terms, total) if form == "channel" else terms).largest_first()
    is_heavy = packed.weights(terms.paulis) > 2
    heavy = min(terms.rates[is_heavy].sum(), total)
    fidelity = float(overlap.survival(total - heavy, heavy))
    unlocated, coincidences = max(total - terms.rates.sum(), 0), 0.0
    if overlap != EXCLUSIVE:
        # Errors that strike together may undo each other.
        shares = np.where(is_heavy, overlap.heavy, overlap.light)
        meeting = orbit_members(Terms(terms.paulis, terms.rates * np.sqrt(shares)), cycle)
        fidelity = min(fidelity * lindblad_fidelity(meeting) * np.exp(meeting.rates.sum()), 1.0)
    slope = fidelity**overlap.light
    if form == "channel" and overlap != EXCLUSIVE:
        alone = np.exp(-shares * (total - heavy) - overlap.heavy * heavy)
        rows = _with_products(terms, cycle, shares, alone, floor)
        rows, unlisted = _within(rows, 1 - fidelity), slope * unlocated
        unlocated = max(1 - fidelity - rows.rates.sum(), 0)
        coincidences = max(unlocated - unlisted, 0)
    return {
        "rows": rows,
        "terms": terms,
        "overlap": overlap,
        "fidelity": float(fidelity),
        "fidelity_stderr": float(slope * total_stderr),
        "unlocated": float(unlocated),
        "coincidences": float(coincidences),
    }


def _within(terms: Terms, total: float) -> Terms:
    """The likeliest rates that sum to no more than a channel's whole error, without the zeros."""
    rates, variances = terms.rates, terms.stderrs**2 + 1e-100
    while (excess := rates.sum() - total) > 1e-15:
        shares = variances * (rates > 0)
        rates = np.maximum(rates - excess * shares / shares.sum(), 0)
    return Terms(terms.paulis, rates, terms.stderrs).take(rates > 0)


def _with_products(
    terms: Terms, cycle: Cycle, overlaps: np.ndarray, alone: np.ndarray, floor: float
) -> Terms:
    """The channel to second order, given each term's overlap and its chance of striking alone."""
    paulis, rates = orbit_members(terms, cycle)
    owners = places(terms.paulis, representatives(paulis[:_FACTORS], cycle.images))
    i, j = np.triu_indices(len(owners), 1)
    meeting = (overlaps * alone)[owners]
    products = np.minimum(meeting[i], meeting[j]) * rates[i] * rates[j]
    least = _PRODUCT_SHARE_OF_FLOOR * floor
    # Products on one qubit land on listed terms, so they count however small they are.
    support = packed.fingerprints(packed.supports(paulis[:_FACTORS]))
    order = np.argsort(-products, kind="stable")[:_PRODUCTS]
    kept = np.union1d(order[products[order] >= least], np.flatnonzero(support[i] == support[j]))
    i, j, products = i[kept], j[kept], products[kept]
    shares = (terms.stderrs / terms.rates)[owners]
    rows = gathered(
        np.vstack([terms.paulis, paulis[i] ^ paulis[j]]),
        np.append(alone * terms.rates, products),
        np.append(alone * terms.stderrs, products * np.hypot(shares[i], shares[j])) ** 2,
        cycle,
    )
    is_term = places(terms.paulis, rows.paulis) >= 0
    # A product may share its Pauli with an error of its own that was too faint to find.
    stderrs = np.hypot(rows.stderrs, ~is_term * least)
    kept = is_term | (rows.rates >= least)
    return Terms(rows.paulis, rows.rates, stderrs).take(kept).largest_first()
