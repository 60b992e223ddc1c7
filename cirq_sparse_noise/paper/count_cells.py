"""The cells of a table of counts, as people and spreadsheets write them."""

from __future__ import annotations

import re

from cirq_sparse_noise._support.tables import Row, parse_number

# Floats hold whole numbers exactly up to here.
LARGEST_COUNT = 2**53

_COLUMN_NAMES = {
    "length": ("length", "lengths", "sequencelength", "depth", "m"),
    "bitstring": ("bitstring", "bitstrings", "bits", "outcome", "pattern"),
    "count": ("count", "counts", "shots"),
    "sequence": ("sequence", "seq", "sequenceid", "sequenceindex", "sequencenumber"),
}
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'’ \xa0\u202f])\d{3}(\1\d{3})*")
_NUMERIC = re.compile(r"['+\-\u2212]?[\d.,]*\d[\d.,]*(e[+-]?\d+)?", re.IGNORECASE)


def is_data(row: Row) -> bool:
    """Whether a row is mostly numbers, and so no title or header of words."""
    cells = row.cells[:64]
    numbers = sum(bool(_NUMERIC.fullmatch(cell) or _GROUPED.fullmatch(cell)) for cell in cells)
    return numbers >= 2 and 2 * numbers >= len(cells)


def role(cell: str) -> str | None:
    """The column that a heading names, if any."""
    word = re.sub(r"[\W_]", "", cell).lower()
    return next((name for name, names in _COLUMN_NAMES.items() if word in names), None)


def ragged(name: str, row: Row, width: int) -> ValueError:
    """The error for a row that lacks the table's width."""
    return ValueError(
        f"{name} is ragged: line {row.line} has {len(row.cells)} columns, where {width} are "
        "expected. Give every row the same columns, and write 0 for an outcome never seen."
    )


def why_no_count(value: float) -> str:
    """Why a number cannot be a count."""
    if value < 0:
        return f"{value:g} is negative. Give whole numbers, 0 or more."
    return f"{value:g} is not a whole number of shots or cycles. Give counts, not probabilities."


def whole_numbers(row: Row, name: str) -> list[int]:
    """The cells of a row as counts or lengths."""
    try:
        return [int(c) if c.isdecimal() and len(c) < 16 else _whole_number(c) for c in row.cells]
    except ValueError as error:
        raise ValueError(f"{name}, line {row.line}: {error}") from None


def _whole_number(cell: str) -> int:
    if not cell:
        raise ValueError("a cell is empty. Write 0 for an outcome never seen.")
    if re.fullmatch(r"[1-9]\d{0,2}[.,]000", cell):
        raise ValueError(f"{cell!r} is ambiguous: decimals or thousands? Write digits only.")
    # A count has no decimals, so any other group of three digits marks thousands.
    value = parse_number(re.sub(r"\D", "", cell) if _GROUPED.fullmatch(cell) else cell)
    if not (0 <= value < LARGEST_COUNT and value.is_integer()):
        raise ValueError(why_no_count(value))
    return int(value)
