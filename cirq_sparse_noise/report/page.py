"""The report of a run: one HTML page that needs no other file, and no script."""

from __future__ import annotations

import base64
import html
import io
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from cirq_sparse_noise.estimate import summary
from cirq_sparse_noise.estimate.findings import Findings
from cirq_sparse_noise.estimate.noise_estimate import NoiseEstimate
from cirq_sparse_noise.plots.style import FIGURE_SIZE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULT_TITLE = "Pauli noise report"

# Rows that show at once, and rows of the folded table at the end.
_LEADING_ROWS, _MOST_ROWS = 10, 1000

# Sharp on a dense screen, at about 60 kB a plot.
_DPI = 150

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 76rem; margin: 0 auto; padding: 1rem 1.25rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin: .5rem 0 0 }
h2 { font-size: 1.15rem; margin: 1.4rem 0 .5rem }
p, figcaption, dd + dd { color: #555 }
p { margin: .4rem 0 }
dl, .pair { display: grid; gap: .75rem 1.5rem }
dl { grid-template-columns: repeat(auto-fit, minmax(11.5rem, 1fr)); gap: .75rem }
dl div { background: #f2f5f8; border-radius: 6px; padding: .6rem .8rem }
dt { font-weight: 600 }
dd { margin: 0; font-size: .85rem }
dt + dd { font-size: 1rem; color: #005a8e }
.pair { grid-template-columns: repeat(auto-fit, minmax(min(30rem, 100%), 1fr)) }
.tables { display: flex; flex-wrap: wrap; gap: 0 3rem }
.tables p { width: 0; min-width: max(100%, 16rem) }
.pair > *, .tables > *, details { min-width: 0; overflow-x: auto }
#warnings { background: #fff3e6; border-left: 5px solid #d55e00; padding: .1rem 1rem }
#warnings h2 { margin-top: .6rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9rem }
th, td { padding: .15rem .55rem; text-align: right; vertical-align: top; white-space: nowrap;
         border-bottom: 1px solid #e2e2e2 }
td:last-child { white-space: normal; overflow-wrap: normal }
figure { margin: 0; break-inside: avoid }
figcaption { font-size: .85rem }
img { width: 100%; max-width: 44rem; height: auto }
summary { cursor: pointer; margin: .5rem 0 }
"""

_TESTS = {
    "exponential": "The decays are exponential",
    "steady": "The noise did not drift",
    "residual": "One list of errors fits all bases",
}


def write_report(
    estimate: NoiseEstimate, path: str | os.PathLike[str], *, title: str = DEFAULT_TITLE
) -> None:
    """Writes an estimate as one self-contained HTML page.

    It leads with the fidelity, any warnings, the largest errors and the surprising correlations.
    The plots follow. The same estimate gives the same file.

    Args:
        estimate: What to report.
        path: The file to write. One that exists is replaced.
        title: The page's heading, as plain text.

    Raises:
        TypeError: If `estimate` is not a `NoiseEstimate`, or `title` is not text.
        OSError: If the file cannot be written.
    """
    if not isinstance(estimate, NoiseEstimate):
        raise TypeError(
            f"estimate must be a NoiseEstimate, not a {type(estimate).__name__}. "
            "Get one from learn_noise, or from decode(dataset)."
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
    path.write_bytes(_page(estimate, title.strip() or DEFAULT_TITLE).encode(errors="replace"))


def _page(estimate: NoiseEstimate, title: str) -> str:
    findings, title = estimate._findings, html.escape(title)
    cards = "".join(
        f"<div><dt>{name}</dt><dd>{value}</dd><dd>{html.escape(remark)}</dd></div>"
        for name, (value, remark) in summary.facts(findings).items()
    )
    largest = _section("largest", summary.largest_errors(findings, _LEADING_ROWS))
    surprises = _section("correlations", summary.surprises(findings, _LEADING_ROWS))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{title}</h1>
<p>{summary.headline(findings)}. Rates are for one cycle, without preparation and readout error.</p>
<dl id="facts">{cards}</dl>
{_warnings(findings)}
<div class="tables">{largest}{surprises}</div>
<h2>Plots</h2>
<div class="pair" id="plots">{_figures(estimate)}</div>
<h2>Details</h2>
{_details(findings)}
</body>
</html>
"""


def _warnings(findings: Findings) -> str:
    if not findings.warnings:
        return '<p id="no-warnings">There are no warnings.</p>'
    items = "".join(f"<li>{html.escape(warning)}</li>" for warning in findings.warnings)
    return f'<section id="warnings"><h2>Warnings</h2><ul>{items}</ul></section>'


def _section(name: str, table: summary.Table) -> str:
    return f'<section id="{name}"><h2>{table.title}</h2>{summary.table_html(table)}</section>'


def _figures(estimate: NoiseEstimate) -> str:
    plots = [
        (
            estimate.plot_chip,
            "Lines join the qubits of a correlated error. Dots of one colour mark those of a "
            "heavy one.",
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
    return "\n".join(_figure(plot, caption) for plot, caption in plots)


def _figure(plot: Callable[[Axes], Axes], caption: str) -> str:
    from matplotlib.figure import Figure

    figure, picture = Figure(FIGURE_SIZE, layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        # A qubit's name may be in any script, and the details give it in full.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        title = " ".join(plot(figure.subplots()).get_title().split())
        figure.savefig(picture, format="png", dpi=_DPI, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    image = f'<img alt="{html.escape(title)}" src="{source}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _details(findings: Findings) -> str:
    tests = [
        ["not made" if (p := getattr(findings.fit_test, name)) is None else f"{p:.2g}", claim]
        for name, claim in _TESTS.items()
    ]
    qubits = [[str(place), str(qubit)] for place, qubit in enumerate(findings.qubits)]
    tables = [
        summary.largest_errors(findings, _MOST_ROWS, whole=True)._replace(title="Errors by rate"),
        summary.surprises(findings, _MOST_ROWS, whole=True)._replace(title="Correlated errors"),
        summary.Table("Parts of the fit test", ["p", "assumption"], tests),
        summary.Table("Qubits, in the order of a label's letters", ["place", "qubit"], qubits),
    ]
    if (circuit := findings.cycle.circuit) is not None:
        gates = [[str(i), str(op)] for i, moment in enumerate(circuit) for op in moment]
        tables.append(summary.Table("Gates of the cycle", ["moment", "gate"], gates))
    return "\n".join(
        f"<details><summary>{table.title}</summary>{summary.table_html(table)}</details>"
        for table in tables
    )
