"""The report of a run: one HTML page that needs no other file, and no script."""

from __future__ import annotations

import math
import os
from pathlib import Path

from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.device_noise.result import DeviceNoise
from cirq_sparse_noise.display.text import Table
from cirq_sparse_noise.layer_noise import cause_tables, summary
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate
from cirq_sparse_noise.report import parts
from cirq_sparse_noise.report.circuit_page import circuit_body
from cirq_sparse_noise.report.device_page import device_body
from cirq_sparse_noise.report.parts import LEADING_ROWS, MOST_ROWS

DEFAULT_TITLE = "Pauli noise report"


_TESTS = {
    "exponential": "The decays are exponential",
    "steady": "The noise did not drift",
    "residual": "One list of errors fits all bases",
}

_HEALTH = {
    "total_error": "total error",
    "coherent": "coherent",
    "leakage": "leakage",
    "error_0": "wrong for 0",
    "error_1": "wrong for 1",
}


def write_report(
    estimate: NoiseEstimate | CircuitNoise,
    path: str | os.PathLike[str],
    *,
    title: str = DEFAULT_TITLE,
) -> None:
    """Writes an estimate as one self-contained HTML page.

    It leads with the fidelity, any warnings, the largest errors, the surprising correlations and
    the stray rotations. The plots follow. A whole circuit's page leads with its error budget, and
    a device's with its map. The same estimate gives the same file.

    Args:
        estimate: What to report.
        path: The file to write. One that exists is replaced.
        title: The page's heading, as plain text.

    Raises:
        TypeError: If `estimate` is not a `NoiseEstimate`, a `CircuitNoise` or a `DeviceNoise`, or
            `title` is not text.
        OSError: If the file cannot be written.
    """
    if not isinstance(estimate, NoiseEstimate | CircuitNoise):
        raise TypeError(
            f"estimate must be a NoiseEstimate or CircuitNoise, not a {type(estimate).__name__}. "
            "Get one from learn_noise, learn_circuit_noise, learn_device_noise or decode(dataset)."
        )
    if not isinstance(title, str):
        raise TypeError(f"title must be text, not {title!r:.80}.")
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name a file, such as 'report.html', not {path!r:.80}.")
    path = Path(path).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file, such as report.html.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if isinstance(estimate, DeviceNoise):
        body = device_body(estimate)
    else:
        body = circuit_body(estimate) if isinstance(estimate, CircuitNoise) else _body(estimate)
    path.write_bytes(parts.document(title.strip() or DEFAULT_TITLE, body).encode(errors="replace"))


def _body(estimate: NoiseEstimate) -> str:
    findings = estimate._findings
    largest = parts.section("largest", summary.largest_errors(findings, LEADING_ROWS))
    surprises = parts.section("correlations", summary.surprises(findings, LEADING_ROWS))
    rotations = summary.largest_rotations(findings, LEADING_ROWS)
    turns = parts.section("rotations", rotations) if rotations.rows else ""
    return f"""
<p>{summary.headline(findings)}. Rates are for one cycle, without preparation and readout error.</p>
{parts.cards(summary.facts(findings))}
{parts.warning_box(findings.warnings)}
<div class="tables">{largest}{surprises}{turns}</div>
<h2>Plots</h2>
<div class="pair" id="plots">{_figures(estimate)}</div>
<h2>Details</h2>
{_details(findings)}
"""


def _figures(estimate: NoiseEstimate) -> str:
    plots = [
        (
            estimate.plot_chip,
            "Lines join the qubits of a correlated error. Dots of one colour mark those of a "
            "heavy one. A wedge is the coherent share of a qubit's error.",
        ),
        (
            estimate.plot,
            "Bars are one standard error. An error at the floor is found about nine times in ten.",
        ),
        (estimate.plot_weights, "An error's weight is the number of qubits that it acts on."),
        (estimate.plot_correlations, "Red marks qubits that err together more than by chance."),
    ]
    if estimate._findings.curves is not None:
        caption = "Slopes give the rates. Preparation and readout error only lower the start."
        plots.append((estimate.plot_decays, caption))
    return "\n".join(parts.figure(plot, caption) for plot, caption in plots)


def _details(findings: Findings) -> str:
    tests = [
        ["not made" if (p := getattr(findings.fit_test, name)) is None else f"{p:.2g}", claim]
        for name, claim in _TESTS.items()
    ]
    qubits = [[str(place), str(qubit)] for place, qubit in enumerate(findings.qubits)]
    tables = [
        summary.largest_errors(findings, MOST_ROWS, whole=True)._replace(title="Errors by rate"),
        summary.surprises(findings, MOST_ROWS, whole=True)._replace(title="Correlated errors"),
        summary.largest_rotations(findings, MOST_ROWS)._replace(title="Stray rotations"),
        _health(findings),
        Table("Parts of the fit test", ["p", "assumption"], tests),
        Table("Qubits, in the order of a label's letters", ["place", "qubit"], qubits),
    ]
    if (circuit := findings.cycle.circuit) is not None:
        gates = [[str(i), str(op)] for i, moment in enumerate(circuit) for op in moment]
        tables.append(Table("Gates of the cycle", ["moment", "gate"], gates))
    return "\n".join(map(parts.folded, tables))


def _health(findings: Findings) -> Table:
    frame = cause_tables.qubit_table(findings)
    columns = [
        [
            f"{value:.2e} ± {stderr:.1e}" if math.isfinite(value) else "not measured"
            for value, stderr in zip(frame[name], frame[f"{name}_stderr"], strict=True)
        ]
        for name in _HEALTH
    ]
    rows = [list(row) for row in zip(*columns, map(str, frame.index), strict=True)]
    note = (
        "Leakage is for a cycle, if a leaked qubit reads 1. Wrong outcomes are at length zero, "
        "from preparation and readout."
    )
    return Table("Each qubit", [*_HEALTH.values(), "qubit"], rows, note)
