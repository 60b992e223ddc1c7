"""CSV-like files as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
import unicodedata
from typing import NamedTuple

from cirq_sparse_noise._support.files import read_text

# Holds 100,000 terms on 1,000 qubits, or 50 lengths of counts on 20 qubits.
MAX_TABLE_BYTES = 128 << 20

# Twice what a spreadsheet holds.
MAX_TABLE_LINES = 1 << 21

# In order of preference: a file split by any of the others may also hold decimal commas.
_SEPARATORS = "\t;|,"

# Enough lines to outvote titles and footers when choosing the separator.
_SAMPLE_LINES = 50

_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
# What a spreadsheet puts in a cell that it cannot compute or show, in any language.
_SPREADSHEET_ERROR = re.compile(r"#(N/?[ABDV]|[¡¿]?[^\W\d][\w/]*[!?]|#{3,})")
_FENCE = re.compile(r"```\w*")
_PADDING = " \t\n\xa0\u202f\u200b\ufeff\u3000"


class Row(NamedTuple):
    """One row of a table: its line in the file, from 1, and its trimmed cells."""

    line: int
    cells: list[str]


def read_rows(path: str | os.PathLike[str], *, max_bytes: int = MAX_TABLE_BYTES) -> list[Row]:
    """The rows of a table separated by commas, semicolons, tabs, bars or spaces.

    Blank rows, comments that start with "#", empty cells at the end of a row and empty columns at
    the left are dropped. Titles and headers stay, as only the caller can tell them from data, and
    so do rows that start with a spreadsheet's error, such as "#N/A".

    Raises:
        ValueError: The file is empty, too large or not a table. The message names it.
        OSError: It cannot be read.
    """
    text = read_text(path, max_bytes=max_bytes).replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_TABLE_LINES:
        raise ValueError(
            f"{path} is too large: the limit is {MAX_TABLE_LINES:,} lines. "
            "Check that it is the right file."
        )
    if declared := _DECLARED_SEPARATOR.match(text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            cells = [cell.strip(_PADDING) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _is_remark(cells):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {reader.line_num}, is not a row of a table: {error}. "
            "Look for an unclosed quotation mark."
        ) from None
    if not rows:
        raise ValueError(f"{path} is empty: it has no row of data.")
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    return [Row(row.line, row.cells[margin:]) for row in rows] if margin else rows


def _is_remark(cells: list[str]) -> bool:
    """Whether a row is a comment or a Markdown fence, and not data whose first cell is broken."""
    if len(cells) == 1:
        return cells[0].startswith("#") or bool(_FENCE.fullmatch(cells[0]))
    is_broken = _SPREADSHEET_ERROR.fullmatch(cells[0]) and any(map(str.isdigit, "".join(cells[1:])))
    return cells[0].startswith("#") and not is_broken


def _separator(text: str) -> str:
    filled = (line for line in io.StringIO(text) if line.strip() and not line.startswith("#"))
    lines = [_QUOTED.sub("q", line).strip() for line in itertools.islice(filled, _SAMPLE_LINES)]
    votes = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    best = max(votes, key=votes.__getitem__)
    return best if 2 * votes[best] >= len(lines) else " "


def parse_number(cell: str) -> float:
    """A finite number with a decimal point or comma, and perhaps an exponent or a percent sign.

    >>> parse_number("1,5E-03"), parse_number("2 %")
    (0.0015, 0.02)

    Raises:
        ValueError: The cell is no number, or reads differently in different countries.
    """
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").lstrip("'")
    digits = text.removesuffix("%").strip()
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        raise ValueError(
            f"{cell!r} is ambiguous: its comma may mark decimals or thousands. "
            "Write it with a decimal point and no grouping."
        )
    if not _NUMBER.fullmatch(digits := digits.replace(",", ".")):
        raise ValueError(f"{cell[:40]!r} is not a number. Write it like 0.0015 or 1.5e-3.")
    return float(digits) / 100 if text.endswith("%") else float(digits)
