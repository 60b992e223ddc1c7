"""A whole circuit's noise in words and small tables."""

from __future__ import annotations

import textwrap

import numpy as np

from cirq_sparse_noise.circuit_noise import error_budget
from cirq_sparse_noise.circuit_noise.detector_ranking import detector_lines
from cirq_sparse_noise.circuit_noise.findings import CircuitFindings
from cirq_sparse_noise.circuits.measuring_cycles import LETTERS
from cirq_sparse_noise.display.summary import Summary
from cirq_sparse_noise.display.text import LINE, Table, counted
from cirq_sparse_noise.layer_noise import error_locations
from cirq_sparse_noise.layer_noise.summary import error_names

# Rows shown of the longer tables, so that the summary fits on a screen.
_SHOWN = 6

GAUGE = (
    "Each orbit's total, state preparation and measurement (SPAM) together, and every prediction "
    "are measured. The gauge is not: one parameter per qubit moves error between preparation and "
    "readout, and within the orbits of that qubit's own errors. Those are split as evenly as the "
    "data allow."
)


def summary_of(findings: CircuitFindings) -> Summary:
    """What printing a circuit's noise shows."""
    ranking = [] if findings.own is None else ["\n".join(detector_lines(findings.own_detectors))]
    return Summary(
        headline=headline(findings),
        tables=tables(findings),
        listings=ranking,
        remarks=[verdict(findings), GAUGE],
        warnings=findings.warnings,
    )


def headline(findings: CircuitFindings) -> str:
    """What was learned, and from what."""
    return (
        f"Noise of a circuit on {counted(len(findings.model.qubits), 'qubit')}, with "
        f"{counted(len(findings.estimates), 'distinct layer')} in a depth of "
        f"{len(findings.order):,}, from {findings.shots:,} shots"
    )


def verdict(findings: CircuitFindings) -> str:
    """How well the circuits that the fit never saw were predicted."""
    if (check := findings.self_check) is None:
        return "Self-check not made, as the run has too few shots of its circuits."
    return (
        f"Self-check {'passed' if check.passed else 'failed'}, with p = {check.p_value:.2g}. In "
        f"{check.circuits} circuits that the fit never saw, noise lowered {check.observables:,} "
        f"parities by {check.error:.2g} on average. They were predicted to {check.miss:.2g} (rms), "
        f"where statistical error alone would give {check.expected:.2g}."
    )


def tables(findings: CircuitFindings, count: int = _SHOWN) -> list[Table]:
    """The error budget by layer and by qubit, and the surprising errors if there are any."""
    surprising = _surprises(findings, count)
    return [_by_layer(findings), _by_qubit(findings, count), *[surprising] * bool(surprising.rows)]


def _by_layer(findings: CircuitFindings) -> Table:
    table = error_budget.layer_table(findings)
    rows = [
        [
            "" if index == error_budget.SPAM else str(index),
            f"{row.uses:,}",
            f"{row.rate:.2e}" + "*" * (not row.measured),
            f"{row.stderr:.1e}",
            f"{row.share:.0%}",
            textwrap.shorten(row.gates, LINE - 42, placeholder=" ..."),
        ]
        for index, row in table.iterrows()
    ]
    note = f"Rates are for one use. The circuit has {table.uses @ table.rate:.3g} errors a shot."
    if not table.measured.all():
        note += " *A reset's own flips cannot be told from those of preparation and readout."
    header = ["layer", "uses", "rate", "stderr", "share", "gates"]
    return Table("Errors by layer", header, rows, note)


def _by_qubit(findings: CircuitFindings, count: int) -> Table:
    table = error_budget.qubit_table(findings).sort_values("rate", ascending=False, kind="stable")
    total, rest = max(table.rate.sum(), 1e-300), table.rate[count:]
    rows = [
        [f"{r.rate:.2e}", f"{r.stderr:.1e}", f"{r.rate / total:.0%}", f"{r.ends:.2e}", str(qubit)]
        for qubit, r in table[:count].iterrows()
    ]
    note = "Rates are for the whole circuit, and an orbit is shared among the qubits it reaches."
    if len(rest):
        note += f" The other {len(rest):,} have {rest.sum():.2e} in all."
    return Table("Errors by qubit", ["rate", "stderr", "share", "SPAM", "qubit"], rows, note)


def _surprises(findings: CircuitFindings, count: int) -> Table:
    """The largest errors that are heavy or far apart, over all the layers."""
    rows: list[tuple[float, float, int, str]] = []
    for index, estimate in enumerate(findings.estimates):
        found = error_locations.correlated(estimate._findings)
        terms = found.rows.take(np.flatnonzero(found.kinds != error_locations.NEAR))
        names = error_names(terms.paulis, estimate._findings)
        rows += zip(terms.rates, terms.stderrs, [index] * len(names), names, strict=True)
    rows.sort(reverse=True)
    cells = [[f"{r:.2e}", f"{s:.1e}", str(layer), name] for r, s, layer, name in rows[:count]]
    notes = [f"{len(rows) - count:,} more: see noise[layer]."] * (len(rows) > count)
    notes += [LETTERS] * any(findings.model.layers[row[2]].measured for row in rows[:count])
    header = ["rate", "stderr", "layer", "orbit"]
    return Table("Errors beyond neighbours", header, cells, " ".join(notes))
