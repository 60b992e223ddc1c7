"""An estimate's coherent errors and its qubits' health, as figures and tables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from cirq_sparse_noise._support.levels import CLEAR, HINT
from cirq_sparse_noise.analysis.diagnostics.qubit_health import Health
from cirq_sparse_noise.layer_noise import error_locations, queries
from cirq_sparse_noise.layer_noise.causes import twirled
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.layer_noise.orbit_terms import places
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms

# An error at the detection floor stands some five standard errors above zero.
_FLOOR_IN_STDERRS = 5


def angles_of(findings: Findings) -> Terms | None:
    """The rotations, with their angles; None if none were looked for."""
    return None if findings.causes is None else findings.causes.angles


def parts_of(findings: Findings) -> Terms | None:
    """The coherent Lindblad rate of each orbit; None if it was not measured."""
    return None if findings.causes is None else findings.causes.parts


def health_of(findings: Findings) -> Health:
    """The qubits' health, with NaN for all that was not measured."""
    if findings.causes is None:
        return Health(*np.full((len(Health._fields), len(findings.qubits)), np.nan))
    return findings.causes.health


def coherent_share(findings: Findings) -> tuple[float, float] | None:
    """The share of all error that the rotations found make, and its standard error."""
    if (parts := parts_of(findings)) is None:
        return None
    fidelity = max(findings.fidelity, 1e-9)
    total = max(-np.log(fidelity), parts.rates.sum(), 1e-12)
    share = parts.rates.sum() / total
    stderrs = np.append(parts.stderrs, share * findings.fidelity_stderr / fidelity)
    return float(share), float(min(np.linalg.norm(stderrs) / total, 1))


def unseen_share(findings: Findings, parts: Terms) -> float:
    """The most of all error that may be rotations which were not found.

    Each error has a limit of its own, and a miscalibration can put all of them just under theirs,
    so the limits add. Error that is not located was not examined at all.
    """
    terms = findings.terms
    listed = np.append(terms.rates, 0)[places(terms.paulis, parts.paulis)]
    limits = np.minimum(HINT * parts.stderrs, listed)[parts.rates == 0]
    missing = findings.unlocated - findings.coincidences
    missing /= max(findings.fidelity, 1e-9) if findings.multiplied else 1
    return float((limits.sum() + missing) / max(terms.rates.sum() + missing, 1e-300))


class Misreading(NamedTuple):
    """The chance of a wrong outcome at length zero, whichever is right.

    Attributes:
        chances: (n,), NaN where it was not measured.
        stderrs: (n,).
        median: The place of the median qubit. Of two it is the better, so the other can stand out.
        poor: (n,), the qubits that clearly have over twice its chance.
    """

    chances: np.ndarray
    stderrs: np.ndarray
    median: int
    poor: np.ndarray


def misreading(findings: Findings) -> Misreading:
    """Each qubit's errors of preparation and readout, beside the others'."""
    health = health_of(findings)
    chances = (health.error_0 + health.error_1) / 2
    stderrs = np.hypot(health.error_0_stderr, health.error_1_stderr) / 2
    median = np.argsort(chances)[(np.isfinite(chances).sum() - 1) // 2]
    return Misreading(chances, stderrs, median, chances - CLEAR * stderrs > 2 * chances[median])


def coherent_columns(findings: Findings, rows: Terms) -> dict[str, np.ndarray]:
    """The coherent part of some rows of the estimate's table, in the units of their rates."""
    rates, stderrs = np.full((2, len(rows.rates)), np.nan)
    if (parts := parts_of(findings)) is not None:
        at = places(parts.paulis, rows.paulis)
        # In a channel an error shows in its own row only when it strikes alone.
        scale = findings.fidelity if findings.form == "channel" else 1.0
        rates = scale * np.append(parts.rates, 0)[at]
        stderrs = np.where(at < 0, rows.stderrs, scale * np.append(parts.stderrs, 0)[at])
        identity = ~rows.paulis.any(axis=1)
        rates[identity] = stderrs[identity] = np.nan
    return {"coherent": rates, "coherent_stderr": stderrs}


def rotation_table(findings: Findings) -> pd.DataFrame:
    """One row for each rotation, largest first."""
    if (angles := angles_of(findings)) is None:
        raise ValueError(
            "This estimate holds no rotations: it came from eigenvalues, the peeling decoder or "
            "circuits with unknown twirls, or was stored by an earlier version. Decode the run "
            'again, with method="joint".'
        )
    codes = packed.unpack(angles.paulis, len(findings.qubits))
    labels = packed.to_labels(codes)
    qubits = [tuple(findings.qubits[i] for i in np.flatnonzero(row)) for row in codes]
    columns = {
        "pauli": pd.Series(labels, dtype=str),
        "axis": pd.Series([label.replace("I", "") for label in labels], dtype=str),
        "qubits": pd.Series(qubits, dtype=object),
        "angle": angles.rates,
        "angle_stderr": angles.stderrs,
        "rate": twirled(angles).rates,
    }
    return pd.DataFrame(columns)


def qubit_table(findings: Findings) -> pd.DataFrame:
    """One row for each qubit."""
    total, total_stderr = by_qubit(findings.terms, findings)
    # Errors too faint to list fall on each qubit as the listed ones do, or near enough.
    missing = findings.unlocated - findings.coincidences
    faint = missing * total / max(findings.terms.rates.sum(), missing, 1e-300)
    floor = queries.floor_at(findings, np.array(1)) / _FLOOR_IN_STDERRS
    coherent = np.full((2, len(total)), np.nan)
    if (parts := parts_of(findings)) is not None:
        coherent = by_qubit(parts, findings)
    health = health_of(findings)._asdict()
    leaks = health.pop("leaks") > 0
    columns = {
        "total_error": total,
        "total_error_stderr": np.maximum(np.hypot(total_stderr, faint), floor),
        "coherent": coherent[0],
        "coherent_stderr": coherent[1],
        **health,
    }
    frame = pd.DataFrame(columns, pd.Index(findings.qubits, dtype=object, name="qubit"))
    frame.loc[error_locations.unmeasured(findings)] = np.nan
    return frame.assign(leaks=leaks)


def by_qubit(terms: Terms, findings: Findings) -> np.ndarray:
    """(2, n): the total rate of the orbits that reach each qubit, and its standard error."""
    reach = error_locations.reach(findings, terms)
    return np.array([terms.rates @ reach, np.sqrt(terms.stderrs**2 @ reach)])
