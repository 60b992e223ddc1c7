"""The report of a whole circuit's noise."""

from __future__ import annotations

import functools
import html

import numpy as np
import pandas as pd

from cirq_sparse_noise.circuit_noise import plotting
from cirq_sparse_noise.circuit_noise import summary as circuit_summary
from cirq_sparse_noise.circuit_noise.detector_ranking import remarkable
from cirq_sparse_noise.circuit_noise.findings import SelfCheck
from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.display.text import Table, table_html
from cirq_sparse_noise.layer_noise import summary
from cirq_sparse_noise.layer_noise.plotting import chip_map, shared_scale
from cirq_sparse_noise.report import parts
from cirq_sparse_noise.report.parts import LEADING_ROWS, MOST_ROWS


def circuit_body(noise: CircuitNoise) -> str:
    """The HTML under the title: the error budget, the detectors, and then each layer."""
    findings = noise._findings
    budget = circuit_summary.tables(findings, LEADING_ROWS)
    names = ("by-layer", "by-qubit", "correlations")
    sections = [parts.section(name, table) for name, table in zip(names, budget, strict=False)]
    details = circuit_summary.tables(findings, MOST_ROWS)[1:]
    if findings.own is not None:
        ranked = findings.own_detectors
        sections.append(parts.section("detectors", _by_events(ranked, LEADING_ROWS)))
        sections.append(parts.section("beyond-local", _beyond_local(ranked)))
        details.append(_by_events(ranked, MOST_ROWS))
    plots = [
        parts.figure(
            noise.plot_budget,
            "A layer counts as often as it is used. Bars are one standard error.",
        ),
        parts.figure(
            functools.partial(plotting.by_qubit, findings),
            "An error on several qubits is shared evenly among them.",
        ),
    ]
    return f"""
<p>{circuit_summary.headline(findings)}. Rates are for the twirled circuit.</p>
{parts.cards(_facts(noise))}
{parts.warning_box(noise.warnings)}
<p id="self-check">{html.escape(circuit_summary.verdict(findings))}</p>
<div class="tables">{"".join(sections)}</div>
<p id="convention">{html.escape(circuit_summary.GAUGE)}</p>
<h2>Plots</h2>
<div class="pair" id="plots">{"".join(plots)}</div>
{layer_sections(noise)}
<h2>Details</h2>
{"".join(map(parts.folded, details))}
"""


def _facts(noise: CircuitNoise) -> dict[str, tuple[str, str]]:
    table = noise.layer_table()
    total = float(table.uses @ table.rate)
    worst = table.share.idxmax()
    facts = {
        "Errors a shot": (
            f"{total:.3g}",
            f"A shot has none with a chance of {np.exp(-total):.2g}.",
        ),
        "Largest share": (f"{table.share.max():.0%}", f"From {plotting.row_name(worst)}."),
    }
    return facts | self_check_fact(noise.self_check)


def self_check_fact(check: SelfCheck | None) -> dict[str, tuple[str, str]]:
    """The card of the self-check, if that was made."""
    if check is None:
        return {}
    remark = f"Unseen circuits were predicted to {check.miss:.2g}."
    return {"Self-check": ("passed" if check.passed else "failed", remark)}


def layer_sections(noise: CircuitNoise) -> str:
    """Each layer's largest errors and its map. All the maps have one scale."""
    layers = [estimate._findings for estimate in noise._findings.estimates]
    scale, sections = shared_scale(layers), []
    for index, (layer, findings) in enumerate(zip(noise._model.layers, layers, strict=True)):
        largest = table_html(summary.largest_errors(findings, LEADING_ROWS))
        chip = parts.figure(
            functools.partial(chip_map, findings, scale=scale),
            "Lines join the qubits of a correlated error. All the layers have one colour scale.",
        )
        sections.append(
            f'<section id="layer-{index}"><h2>Layer {index}</h2><p>{html.escape(str(layer))}</p>'
            f'<div class="pair"><div>{largest}</div>{chip}</div></section>'
        )
    return "\n".join(sections)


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
    note += f" {len(rows) - LEADING_ROWS} more are not shown." * (len(rows) > LEADING_ROWS)
    return _detector_rows("Errors unlike any local one", rows.head(LEADING_ROWS), note)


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
