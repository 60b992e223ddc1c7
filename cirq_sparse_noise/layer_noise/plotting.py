"""From an estimate's findings to the arrays that each plot takes."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np

from cirq_sparse_noise.display.plots import chip, qubits, rates
from cirq_sparse_noise.display.plots.style import drawing_on
from cirq_sparse_noise.display.text import shortened
from cirq_sparse_noise.layer_noise import cause_tables, error_locations, queries
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.pauli import packed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Errors are named on the axis if there are at most so many, on at most so many qubits.
_MOST_NAMED, _WIDEST_NAMED = 25, 8

# A longer name of a qubit would squeeze the plot, so it is cut short.
_LONGEST_NAME = 14


def ranked(findings: Findings, ax: Axes | None) -> Axes:
    """The table's rates, with the detection floors."""
    rows, n = findings.rows.largest_first(), len(findings.qubits)
    light, heavy, worst, widest = queries.leading_floors(findings)
    floors = {"detection floor": light}
    if heavy != light:
        floors = {"floor, 2 qubits": light, f"floor, {widest} qubits": heavy}
    if findings.noisy_qubits:
        floors["floor on the noisiest qubits"] = worst
    named = len(rows.rates) <= _MOST_NAMED and n <= _WIDEST_NAMED
    with drawing_on(ax) as ax:
        rates.ranked_rates(
            ax,
            rows.rates,
            rows.stderrs,
            packed.weights(rows.paulis),
            faint=error_locations.is_faint(rows),
            floors=floors,
            names=packed.to_labels(packed.unpack(rows.paulis, n)) if named else None,
        )
        ax.set_title("Orbits by total rate" if findings.cycle.order > 1 else "Errors by rate")
    return ax


def weights(findings: Findings, ax: Axes | None) -> Axes:
    """The table's total at each weight, beside what it leaves out."""
    rows = findings.rows
    extras = {
        "unlocated": findings.unlocated - findings.coincidences,
        "unlisted coincidences": findings.coincidences,
    }
    with drawing_on(ax) as ax:
        width = len(findings.qubits)
        rates.mass_by_weight(
            ax, rows.rates, packed.weights(rows.paulis), width=width, extras=extras
        )
        ax.set_title("Error by weight")
        if findings.cycle.order > 1:
            ax.set_xlabel("weight of an orbit's lightest member")
    return ax


def chip_map(
    findings: Findings, ax: Axes | None, scale: chip.Scale | None = None, *, bar: bool = True
) -> Axes:
    """Each qubit's total rate, and the correlated errors summed over each set of qubits."""
    totals, links = _totals(findings), _links(findings)
    shares = None
    if (parts := cause_tables.parts_of(findings)) is not None:
        coherent = parts.rates @ error_locations.reach(findings, parts)
        shares = coherent / np.fmax(totals, coherent + 1e-300)
    what = "orbits that reach" if findings.cycle.order > 1 else "errors on"
    with drawing_on(ax) as ax:
        chip.chip_map(
            ax,
            totals,
            grid=grid_of(findings.qubits),
            names=names_of(findings.qubits),
            **links,
            gates=error_locations.gate_pairs(findings),
            coherent=shares,
            leaking=cause_tables.health_of(findings).leaks > 0,
            misread=cause_tables.misreading(findings).poor,
            scale=scale,
            label=f"total rate of {what} the qubit" if bar else None,
        )
        ax.set_title("Error rate by qubit, and correlated errors")
    return ax


def shared_scale(layers: Sequence[Findings]) -> chip.Scale:
    """The scale that holds the chip maps of all of some estimates."""
    pairs = [link for own in map(_links, layers) for link in (*own["near"], *own["far"])]
    return chip.Scale.of(np.concatenate([_totals(layer) for layer in layers]), pairs)


def correlations(findings: Findings, ax: Axes | None) -> Axes:
    """The correlation matrix, blank where nothing was measured."""
    matrix, lost = queries.correlation_matrix(findings), error_locations.unmeasured(findings)
    title = "Correlation between qubits' errors"
    if findings.cycle.order > 1:
        title += ",\nassuming that each orbit splits evenly"
    with drawing_on(ax) as ax:
        qubits.correlations(
            ax, np.where(lost | lost[:, None], np.nan, matrix), names_of(findings.qubits)
        )
        ax.set_title(title)
        if lost.any():
            ax.set_xlabel("grey rows were not measured")
    return ax


def decays(findings: Findings, ax: Axes | None) -> Axes:
    """The decays of the qubits that were measured."""
    if (curves := findings.curves) is None:
        raise ValueError(
            "This estimate has no decays, as it came from eigenvalues. "
            "Only learn_noise and decode measure them."
        )
    alive = ~error_locations.unmeasured(findings)
    names = [name for name, kept in zip(names_of(findings.qubits), alive, strict=True) if kept]
    measured, stderrs, fitted = (array[:, alive] for array in curves[1:])
    with drawing_on(ax) as ax:
        qubits.decays(ax, curves.lengths, measured, stderrs, fitted, names)
        left_out = "" if alive.all() else f" ({(~alive).sum()} not measured)"
        ax.set_title(f"Each qubit's decay, averaged over bases{left_out}")
    return ax


def grid_of(qubits: Sequence[cirq.Qid]) -> np.ndarray | None:
    """The row and column (n, 2) of each qubit, if all are on a grid."""
    grid = [(q.row, q.col) for q in qubits if isinstance(q, cirq.GridQubit)]
    return np.array(grid) if len(grid) == len(qubits) else None


def names_of(qubits: Sequence[cirq.Qid]) -> list[str]:
    """The qubits' names, short enough for a plot."""
    return [shortened(qubit, _LONGEST_NAME) for qubit in qubits]


def _totals(findings: Findings) -> np.ndarray:
    """(n,), the rate of the errors that reach each qubit; NaN if it was not measured."""
    totals = findings.terms.rates @ error_locations.reach(findings)
    return np.where(error_locations.unmeasured(findings), np.nan, totals)


def _links(findings: Findings) -> dict[str, Any]:
    """The arguments `near`, `far` and `heavy` of a chip map."""
    found = error_locations.correlated(findings)
    sums: dict[str, dict[tuple[int, ...], float]] = collections.defaultdict(dict)
    codes = packed.unpack(found.rows.paulis, len(findings.qubits))
    for row, rate, kind in zip(codes, found.rows.rates.tolist(), found.kinds, strict=True):
        support = tuple(np.flatnonzero(row).tolist())
        sums[kind][support] = sums[kind].get(support, 0.0) + rate

    def links(*kinds: str) -> list[chip.Link]:
        listed = (chip.Link(*item) for kind in kinds for item in sums[kind].items())
        return sorted(listed, key=lambda link: -link.rate)

    return {
        "near": links(error_locations.NEAR),
        "far": links(error_locations.FAR, error_locations.PAIR),
        "heavy": links(error_locations.HEAVY),
    }
