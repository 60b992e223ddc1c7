"""What every report is made of: the frame of the page, its cards, tables and figures."""

from __future__ import annotations

import base64
import html
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from cirq_sparse_noise.display.plots.style import FIGURE_SIZE
from cirq_sparse_noise.display.text import Table, table_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Rows that show at once, and rows of a folded table.
LEADING_ROWS, MOST_ROWS = 10, 1000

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
dl { grid-template-columns: repeat(auto-fit, minmax(19rem, 1fr)); gap: .75rem }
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


def document(title: str, body: str) -> str:
    """The whole page, from a title in plain text and the HTML under it."""
    title = html.escape(title)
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
{body}
</body>
</html>
"""


def cards(facts: Mapping[str, tuple[str, str]]) -> str:
    """A card for each fact, with its value and a remark."""
    items = "".join(
        f"<div><dt>{name}</dt><dd>{value}</dd><dd>{html.escape(remark)}</dd></div>"
        for name, (value, remark) in facts.items()
    )
    return f'<dl id="facts">{items}</dl>'


def folded(table: Table) -> str:
    """A table that opens on a click."""
    return f"<details><summary>{table.title}</summary>{table_html(table)}</details>"


def warning_box(texts: Sequence[str]) -> str:
    """The warnings, or a line that says there are none."""
    if not texts:
        return '<p id="no-warnings">There are no warnings.</p>'
    items = "".join(f"<li>{html.escape(warning)}</li>" for warning in texts)
    return f'<section id="warnings"><h2>Warnings</h2><ul>{items}</ul></section>'


def section(name: str, table: Table) -> str:
    """A table under its title."""
    return f'<section id="{name}"><h2>{table.title}</h2>{table_html(table)}</section>'


def figure(
    plot: Callable[[Axes], Axes], caption: str, size: tuple[float, float] = FIGURE_SIZE
) -> str:
    """What a function draws, as a picture inside the page."""
    from matplotlib.figure import Figure

    canvas, picture = Figure(size, layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        # A qubit's name may be in any script, and the details give it in full.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        title = " ".join(plot(canvas.subplots()).get_title().split())
        canvas.savefig(picture, format="png", dpi=_DPI, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    image = f'<img alt="{html.escape(title)}" src="{source}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
