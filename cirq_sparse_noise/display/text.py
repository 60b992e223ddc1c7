"""Phrases and tables, laid out for a terminal or as HTML."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

LINE = 100


class Table(NamedTuple):
    """Cells of text under a title, and a note. The last column names the error.

    Only a cell of that column may have several lines.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 shot" or "2,000 shots"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def first_few(items: Sequence[object], most: int | None = None) -> str:
    """The first few items with commas between, and a count of the rest."""
    shown = items[:most]
    rest = len(items) - len(shown)
    return ", ".join(map(str, shown)) + f" and {rest:,} more" * bool(rest)


def shortened(text: object, most: int) -> str:
    """Text on one line, less its middle if it has more than so many characters."""
    line, start = " ".join(str(text).split()), (most - 1) // 2
    return line if len(line) <= most else f"{line[:start]}…{line[start + 1 - most :]}"


def wrapped(text: str, first: str = "", later: str = "  ") -> str:
    """A paragraph, with one prefix for its first line and another for the later ones."""
    return textwrap.fill(
        text, LINE, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
    )


def table_text(table: Table) -> str:
    """A table in aligned columns."""
    rows = [table.header, *table.rows] if table.rows else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for *cells, last in rows:
        start = "  " + "  ".join([*map(str.rjust, cells, widths), ""])
        lines.append(start + last.replace("\n", "\n" + " " * len(start)))
    return "\n".join(filter(None, [table.title, *lines, wrapped(table.note, "  ")]))


def table_html(table: Table) -> str:
    """A table and its note, without its title."""

    def line(tag: str, cells: Sequence[str]) -> str:
        *numbers, name = map(html.escape, cells)
        last = f"<code>{name}</code>" if tag == "td" else name
        first = "".join(f"<{tag}>{cell}</{tag}>" for cell in numbers)
        return f'<tr>{first}<{tag} style="text-align:left">{last}</{tag}></tr>'

    body = "".join(line("td", row) for row in table.rows)
    grid = f"<table><thead>{line('th', table.header)}</thead><tbody>{body}</tbody></table>"
    return grid * bool(body) + f"<p>{html.escape(table.note)}</p>" * bool(table.note)


def with_error(value: float, stderr: float) -> str:
    """A value to the second digit of its standard error.

    >>> with_error(0.861234, 0.00021)
    '0.86123 ± 0.00021'
    """
    digits = min(max(1 - math.floor(math.log10(stderr)), 2), 10) if stderr > 0 else 6
    return f"{value:.{digits}f} ± {stderr:.{digits}f}"
