"""A result's summary, laid out for a terminal or for a notebook."""

from __future__ import annotations

import dataclasses
import html
from collections.abc import Mapping, Sequence

from cirq_sparse_noise.display.text import Table, table_html, table_text, wrapped

# The width of the column that has the facts' names.
_NAME_WIDTH = 17


@dataclasses.dataclass(frozen=True, kw_only=True)
class Summary:
    """What printing a result shows, as plain text.

    Attributes:
        headline: What was learned, and from what.
        facts: The leading figures by name, each as a value and a remark.
        tables: The tables.
        listings: Blocks of lines that are already laid out.
        remarks: Closing paragraphs.
        warnings: The reasons for doubt.
    """

    headline: str
    facts: Mapping[str, tuple[str, str]] = dataclasses.field(default_factory=dict)
    tables: Sequence[Table] = ()
    listings: Sequence[str] = ()
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def lead_text(self) -> str:
        """The headline and the facts, for a terminal."""
        lines = [
            wrapped(f"{value} {remark}", f"  {name:{_NAME_WIDTH}}", " " * (_NAME_WIDTH + 2))
            for name, (value, remark) in self.facts.items()
        ]
        return "\n".join([wrapped(self.headline), *lines])

    def text(self, *, warnings: bool = True) -> str:
        """The whole summary, for a terminal."""
        parts = [self.lead_text(), *map(table_text, self.tables), *self.listings]
        parts += map(wrapped, self.remarks)
        if warnings:
            parts += [wrapped(warning, "Warning: ") for warning in self.warnings]
        return "\n\n".join(parts)

    def html(self) -> str:
        """The whole summary, for a notebook."""
        facts = "".join(
            f'<tr><th style="text-align:left">{name}</th>'
            f'<td style="text-align:left">{html.escape(f"{value} {remark}")}</td></tr>'
            for name, (value, remark) in self.facts.items()
        )
        parts = [f"<p><b>{self.headline}</b></p>", f"<table>{facts}</table>" if facts else ""]
        parts += [f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self.warnings]
        parts += [f"<p><b>{table.title}</b></p>{table_html(table)}" for table in self.tables]
        parts += [f"<pre>{html.escape(listing)}</pre>" for listing in self.listings]
        parts += [f"<p>{html.escape(remark)}</p>" for remark in self.remarks]
        # Without these classes, Jupyter would typeset a qubit's name that has dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
