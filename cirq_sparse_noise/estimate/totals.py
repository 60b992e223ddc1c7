"""From fitted terms to what users read: the rows of either form, and the fidelity."""

from __future__ import annotations

from typing import Any

import numpy as np

from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.estimate.findings import Findings
from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.models.conversion import lindblad_fidelity, scaled_to
from cirq_sparse_noise.models.forms import PauliLindbladModel, SparsePauliChannel
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.orbits import representatives
from cirq_sparse_noise.pauli.terms import Terms, merged

# Products are formed among so many of the largest terms: half a million pairs.
_FACTORS = 1000

# A channel lists at most so many products, and none under this share of the light floor, which is
# about the standard error of a direct measurement.
_PRODUCTS, _PRODUCT_SHARE_OF_FLOOR = 10_000, 0.15


def totals(
    terms: Terms,
    cycle: Cycle,
    *,
    form: str,
    exclusive: bool,
    missing: float,
    total_stderr: float,
    floor: float,
) -> dict[str, Any]:
    """The fields of `Findings` that follow from the terms.

    Args:
        terms: The fitted orbits.
        cycle: What makes the orbits.
        form: "channel" or "lindblad".
        exclusive: See `Findings`.
        missing: The total rate that was measured, less that of the terms.
        total_stderr: The standard error of that total.
        floor: The detection floor for light errors.
    """
    rows = terms = terms.largest_first()
    coincidences, total = 0.0, terms.rates.sum() + max(missing, 0)
    if form == "lindblad":
        fidelity = min(lindblad_fidelity(split(terms, cycle)) * np.exp(-missing), 1.0)
        unlocated, slope = max(missing, 0), fidelity
    elif exclusive:
        if total > 1:
            rows = terms = Terms(terms.paulis, terms.rates / total, terms.stderrs)
        fidelity, unlocated, slope = max(1 - total, 0), max(missing, 0) / max(total, 1), 1.0
    else:
        rows, fidelity, slope = _with_products(terms, cycle, total, floor)
        unlocated = max(1 - fidelity - rows.rates.sum(), 0)
        coincidences = max(unlocated - slope * max(missing, 0), 0)
    return {
        "rows": rows,
        "terms": terms,
        "exclusive": exclusive,
        "fidelity": float(fidelity),
        "fidelity_stderr": float(slope * total_stderr),
        "unlocated": float(unlocated),
        "coincidences": float(coincidences),
    }


def split(rows: Terms, cycle: Cycle) -> Terms:
    """Each orbit's rate, shared evenly among its members."""
    members = cycle.images(rows.paulis).reshape(-1, rows.paulis.shape[1])
    return merged(members, np.tile(rows.rates / cycle.order, cycle.order))


def gathered(paulis: np.ndarray, rates: np.ndarray, variances: np.ndarray, cycle: Cycle) -> Terms:
    """Rates and variances summed over each orbit, without the identity."""
    paulis = representatives(paulis, cycle.images)
    _, first, orbit = np.unique(packed.fingerprints(paulis), return_index=True, return_inverse=True)
    sums = (np.bincount(orbit, values, len(first)).astype(float) for values in (rates, variances))
    rows = Terms(paulis[first], next(sums), np.sqrt(next(sums)))
    return rows.take(packed.weights(rows.paulis) > 0)


def model_of(findings: Findings) -> PauliModel:
    """The model with the findings' rows. A channel's are scaled to keep the measured fidelity."""
    terms = split(findings.rows, findings.cycle)
    if findings.form == "lindblad":
        return PauliLindbladModel._from_terms(terms, findings.qubits)
    if not len(terms.rates):
        singles = packed.light_paulis(len(findings.qubits), 1)
        terms = Terms(singles, np.ones(len(singles)))
    return SparsePauliChannel._from_terms(scaled_to(terms, 1 - findings.fidelity), findings.qubits)


def _with_products(
    terms: Terms, cycle: Cycle, total: float, floor: float
) -> tuple[Terms, float, float]:
    """The channel of independent terms to second order, its fidelity, and the chance of no term."""
    nothing = np.exp(-total)
    paulis, rates = split(terms, cycle)
    i, j = np.triu_indices(min(len(rates), _FACTORS), 1)
    products = nothing * rates[i] * rates[j]
    least = _PRODUCT_SHARE_OF_FLOOR * floor
    # Products on one qubit land on listed terms, so they count however small they are.
    support = packed.fingerprints(packed.supports(paulis[:_FACTORS]))
    order = np.argsort(-products, kind="stable")[:_PRODUCTS]
    kept = np.union1d(order[products[order] >= least], np.flatnonzero(support[i] == support[j]))
    i, j, products = i[kept], j[kept], products[kept]
    own_keys = packed.fingerprints(terms.paulis)
    by_key = np.argsort(own_keys)
    keys = packed.fingerprints(representatives(paulis[:_FACTORS], cycle.images))
    shares = (terms.stderrs / terms.rates)[by_key[np.searchsorted(own_keys[by_key], keys)]]
    rows = gathered(
        np.vstack([terms.paulis, paulis[i] ^ paulis[j]]),
        np.append(nothing * terms.rates, products),
        np.append(nothing * terms.stderrs, products * np.hypot(shares[i], shares[j])) ** 2,
        cycle,
    )
    is_term = np.isin(packed.fingerprints(rows.paulis), own_keys)
    # A product may share its Pauli with an error of its own that was too faint to find.
    stderrs = np.hypot(rows.stderrs, ~is_term * least)
    rows = (
        Terms(rows.paulis, rows.rates, stderrs)
        .take(is_term | (rows.rates >= least))
        .largest_first()
    )
    fidelity = min(nothing * (1 + (rates**2).sum() / 2), 1 - rows.rates.sum())
    return rows, max(fidelity, 0.0), nothing
