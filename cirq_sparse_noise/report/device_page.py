"""The report of a whole device's noise."""

from __future__ import annotations

import html

from cirq_sparse_noise.circuit_noise.summary import verdict
from cirq_sparse_noise.device_noise import summary, tables
from cirq_sparse_noise.device_noise.model import DeviceModel
from cirq_sparse_noise.device_noise.result import DeviceNoise
from cirq_sparse_noise.display.plots.style import DEVICE_SIZE
from cirq_sparse_noise.display.text import Table
from cirq_sparse_noise.report import parts
from cirq_sparse_noise.report.circuit_page import layer_sections, self_check_fact
from cirq_sparse_noise.report.parts import LEADING_ROWS, MOST_ROWS


def device_body(noise: DeviceNoise) -> str:
    """The HTML under the title: the map, the worst of each table, and then each full layer."""
    findings, model = noise._findings, noise._model
    plots = [
        parts.figure(
            noise.plot_chip,
            "Dots mark the qubits that crosstalk strikes, and diamonds its cause. A hollow diamond "
            "and dashed arrows mean that the cause is in doubt.",
            DEVICE_SIZE,
        ),
        parts.figure(
            noise.plot_budget,
            "Each curve gives the share of the gates, qubits or traced errors up to a rate.",
        ),
    ]
    worst = map(
        parts.section,
        ("gates", "qubits", "crosstalk", "shared"),
        summary.tables(model, LEADING_ROWS),
    )
    details = [
        summary.worst_gates(model, MOST_ROWS)._replace(title="Each gate"),
        _each_qubit(model),
        summary.largest_crosstalk(model, MOST_ROWS, whole=True)._replace(title="All crosstalk"),
    ]
    return f"""
<p>{summary.headline(findings)}.</p>
{parts.cards(summary.facts(model) | self_check_fact(noise.self_check))}
{parts.warning_box(noise.warnings)}
<p id="self-check">{html.escape(verdict(findings))}</p>
<p id="scope">{html.escape(summary.SCOPE)}</p>
<div class="pair" id="plots">{"".join(plots)}</div>
<div class="tables">{"".join(worst)}</div>
<h2>Full layers</h2>
<p>Errors were sought in these layers, which between them use every operation.</p>
{layer_sections(noise)}
<h2>Details</h2>
{"".join(map(parts.folded, details))}
"""


def _each_qubit(model: DeviceModel) -> Table:
    table, columns = tables.qubit_table(model), summary.qubit_columns(model)
    rows = [
        [
            f"{row[name]:.2e} ± {row[f'{name}_stderr']:.1e}" if row[name] >= 0 else "never idle"
            for name in columns
        ]
        + [str(qubit)]
        for qubit, row in table.iterrows()
    ]
    return Table("Each qubit", [*columns.values(), "qubit"], rows)
