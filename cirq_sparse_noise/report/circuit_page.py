"""The report of a whole circuit's noise."""

from __future__ import annotations

import functools
import html
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cirq_sparse_noise.circuit_noise import error_budget
from cirq_sparse_noise.circuit_noise import summary as circuit_summary
from cirq_sparse_noise.circuit_noise.detector_ranking import remarkable
from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.display.plots.style import BLUE, GREY, ORANGE, legend
from cirq_sparse_noise.display.text import Table, table_html
from cirq_sparse_noise.layer_noise import summary
from cirq_sparse_noise.report import parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Rows that show at once, and rows of a folded table.
_LEADING_ROWS, _MOST_ROWS = 10, 1000

# More bars than these would leave no room for their names.
_MOST_BARS = 24


def circuit_body(noise: CircuitNoise) -> str:
    """The HTML under the title: the error budget, the detectors, and then each layer."""
    findings = noise._findings
    budget = circuit_summary.tables(findings, _LEADING_ROWS)
    names = ("by-layer", "by-qubit", "correlations")
    sections = [parts.section(name, table) for name, table in zip(names, budget, strict=False)]
    details = circuit_summary.tables(findings, _MOST_ROWS)[1:]
    if findings.own is not None:
        ranked = findings.own_detectors
        sections.append(parts.section("detectors", _by_events(ranked, _LEADING_ROWS)))
        sections.append(parts.section("beyond-local", _beyond_local(ranked)))
        details.append(_by_events(ranked, _MOST_ROWS))
    plots = [
        parts.figure(
            functools.partial(_plot_layers, noise),
            "A layer counts as often as it is used. Bars are one standard error.",
        ),
        parts.figure(
            functools.partial(_plot_qubits, noise),
            "An error on several qubits is shared evenly among them.",
        ),
    ]
    layers = "\n".join(_layer(noise, index) for index in range(len(noise.layers)))
    return f"""
<p>{circuit_summary.headline(findings)}. Rates are for the twirled circuit.</p>
{parts.cards(_facts(noise))}
{parts.warning_box(noise.warnings)}
<p id="self-check">{html.escape(circuit_summary.verdict(findings))}</p>
<div class="tables">{"".join(sections)}</div>
<p id="convention">{html.escape(circuit_summary.GAUGE)}</p>
<h2>Plots</h2>
<div class="pair" id="plots">{"".join(plots)}</div>
{layers}
<h2>Details</h2>
{"".join(map(parts.folded, details))}
"""


def _facts(noise: CircuitNoise) -> dict[str, tuple[str, str]]:
    table, check = noise.layer_table(), noise.self_check
    total = float(table.uses @ table.rate)
    worst = table.share.idxmax()
    facts = {
        "Errors a shot": (
            f"{total:.3g}",
            f"A shot has none with a chance of {np.exp(-total):.2g}.",
        ),
        "Largest share": (f"{table.share.max():.0%}", f"From {_name(worst)}."),
    }
    if check is not None:
        remark = f"Unseen circuits were predicted to {check.miss:.2g}."
        facts["Self-check"] = ("passed" if check.passed else "failed", remark)
    return facts


def _layer(noise: CircuitNoise, index: int) -> str:
    layer, estimate = noise._model.layers[index], noise[index]
    largest = table_html(summary.largest_errors(estimate._findings, _LEADING_ROWS))
    chip = parts.figure(estimate.plot_chip, "Lines join the qubits of a correlated error.")
    return (
        f'<section id="layer-{index}"><h2>Layer {index}</h2><p>{html.escape(str(layer))}</p>'
        f'<div class="pair"><div>{largest}</div>{chip}</div></section>'
    )


def _by_events(ranked: pd.DataFrame, count: int) -> Table:
    note = (
        f"Events are the detectors that an error flips in a shot, on average: "
        f"{ranked.events.sum():.3g} for all {len(ranked):,} errors together."
    )
    return _detector_rows("Errors by detection events", ranked.head(count), note)


def _beyond_local(ranked: pd.DataFrame) -> Table:
    rows = remarkable(ranked)
    note = (
        "Each flips a set of detectors that no error within one gate or on one qubit does. "
        "*It flips more detectors than any of those in its layer."
        if len(rows)
        else "None is clearly there."
    )
    note += f" {len(rows) - _LEADING_ROWS} more are not shown." * (len(rows) > _LEADING_ROWS)
    return _detector_rows("Errors unlike any local one", rows.head(_LEADING_ROWS), note)


def _detector_rows(title: str, ranked: pd.DataFrame, note: str) -> Table:
    rows = [
        [
            f"{row.events:.2e}",
            f"{row.rate:.2e}",
            f"{row.detectors}" + "*" * row.beyond_local,
            "yes" if row.logical else "",
            str(row.layer),
            row.error,
        ]
        for row in ranked.itertuples()
    ]
    return Table(title, ["events", "rate", "detectors", "logical", "layer", "error"], rows, note)


def _name(index: object) -> str:
    return "preparation and readout" if index == error_budget.SPAM else f"layer {index}"


def _plot_layers(noise: CircuitNoise, ax: Axes) -> Axes:
    table = noise.layer_table()
    shown = table[table.share.rank(method="first", ascending=False) <= _MOST_BARS]
    colors = [ORANGE if index == error_budget.SPAM else BLUE for index in shown.index]
    errors, stderrs = shown.uses * shown.rate, shown.uses * shown.stderr
    ax.barh(list(map(_name, shown.index)), errors, xerr=stderrs, color=colors, ecolor=GREY)
    ax.set(title="Errors by layer", xlabel="errors a shot")
    ax.invert_yaxis()
    return ax


def _plot_qubits(noise: CircuitNoise, ax: Axes) -> Axes:
    table = noise.qubit_table()
    shown = table.nlargest(_MOST_BARS, "rate")
    places = np.arange(len(shown))
    ax.barh(places, shown.rate - shown.ends, left=shown.ends, color=BLUE, label="layers")
    ax.barh(places, shown.ends, color=ORANGE, label="preparation and readout")
    ax.set_yticks(places, [f"{qubit!s:.24}" for qubit in shown.index], parse_math=False)
    part = f", the worst {len(shown)} of {len(table):,}" * (len(shown) < len(table))
    ax.set(title=f"Errors by qubit{part}", xlabel="errors a shot")
    ax.invert_yaxis()
    legend(ax, loc="lower right")
    return ax
