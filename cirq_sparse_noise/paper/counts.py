"""Tables of counts from simultaneous single-qubit randomized benchmarking.

A wide table has a row for each length and a column for each of the 2^n outcomes. A long table has
the columns length, bitstring and count.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from cirq_sparse_noise._support.arguments import checked_choice, checked_count
from cirq_sparse_noise._support.tables import Row, parse_number, read_rows
from cirq_sparse_noise.pauli.transform import DENSE_QUBIT_LIMIT

Counts: TypeAlias = str | os.PathLike[str] | np.ndarray | pd.DataFrame | Sequence[Sequence[float]]

BIT_ORDERS = ("little", "big")

# Lengths times outcomes: 16 lengths on 20 qubits, which take about 1.5 GB to fit.
_CELL_LIMIT = 1 << 24

# Floats hold whole numbers exactly up to here.
_LARGEST_COUNT = 2**53

_COLUMN_NAMES = {
    "length": ("length", "lengths", "sequencelength", "depth", "m"),
    "bitstring": ("bitstring", "bitstrings", "bits", "outcome", "pattern"),
    "count": ("count", "counts", "shots"),
}
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'’ \xa0\u202f])\d{3}(\1\d{3})*")
_NUMERIC = re.compile(r"['+\-\u2212]?[\d.,]*\d[\d.,]*(e[+-]?\d+)?", re.IGNORECASE)


def read_counts(
    source: Counts, lengths: Iterable[int] | None, bit_order: str
) -> tuple[np.ndarray, np.ndarray]:
    """The lengths (L,), ascending, and the counts (L, 2^n) with qubit 0 as the lowest bit.

    Raises:
        ValueError: The table is unclear, or the lengths do not match it.
        OSError: The file cannot be read.
    """
    checked_choice("bit_order", bit_order, BIT_ORDERS)
    given = None if lengths is None else _checked_lengths(lengths)
    name = str(source) if isinstance(source, str | os.PathLike) else "counts"
    if isinstance(source, str | os.PathLike):
        stated, counts = _parse(read_rows(source), name, given)
    elif isinstance(source, pd.DataFrame):
        table = [source.columns, *source.itertuples(index=False)]
        rows = [Row(line, list(map(str, cells))) for line, cells in enumerate(table, 1)]
        stated, counts = _parse(rows, name, given)
    else:
        stated, counts = None, _checked_array(source)
    n = _checked_width(len(counts), counts.shape[1], name)
    found = _reconciled(stated, given, len(counts), name)
    if not counts.any(axis=1).all():
        empty = found[int(counts.any(axis=1).argmin())]
        raise ValueError(f"{name} has no shots at length {empty}. Leave that length out.")
    if bit_order == "big":
        counts = counts.reshape(-1, *[2] * n).transpose(0, *range(n, 0, -1)).reshape(counts.shape)
    return np.sort(found), counts[np.argsort(found)]


def _checked_lengths(lengths: Iterable[int]) -> list[int]:
    if isinstance(lengths, str) or not isinstance(lengths, Iterable):
        raise TypeError(f"lengths must be a list of whole numbers, not {lengths!r}.")
    return [checked_count("each of the lengths", length, at_least=0) for length in lengths]


def _reconciled(
    stated: list[int] | None, given: list[int] | None, rows: int, name: str
) -> list[int]:
    """The length of each row, from the table or from the caller."""
    lengths = given if stated is None else stated
    if lengths is None:
        raise ValueError(
            f"{name} does not say the lengths of its {rows} rows. Give lengths, one for each row."
        )
    if len(lengths) != rows:
        raise ValueError(
            f"{name} has {rows} rows of counts, but there are {len(lengths)} lengths, {lengths}. "
            "Give one length for each row."
        )
    if given is not None and sorted(given) != sorted(lengths):
        raise ValueError(
            f"{name} has the lengths {sorted(lengths)}, which do not match the lengths given, "
            f"{given}. Leave the lengths out to use the table's."
        )
    if len(set(lengths)) < len(lengths):
        raise ValueError(f"The lengths {lengths} have a repeat. Add up the rows of each length.")
    if rows < 2:
        raise ValueError(
            f"{name} has only the length {lengths}. A decay needs two lengths or more."
        )
    return lengths


def _checked_width(rows: int, outcomes: int, name: str) -> int:
    """The number of qubits."""
    if outcomes < 2 or outcomes.bit_count() != 1:
        raise ValueError(
            f"{name} has {outcomes} columns, which is not a power of two. Give one column for "
            "each of the 2^n outcomes, or the three columns length, bitstring and count."
        )
    n = outcomes.bit_length() - 1
    if n > DENSE_QUBIT_LIMIT or rows * outcomes > _CELL_LIMIT:
        raise ValueError(
            f"{name} would need a table of {rows} x 2^{n} counts. The limits are "
            f"{DENSE_QUBIT_LIMIT} qubits and {_CELL_LIMIT:,} counts: keep fewer qubits or lengths."
        )
    return n


def _checked_array(source: object) -> np.ndarray:
    try:
        counts = np.asarray(source, float)
    except (TypeError, ValueError):
        raise ValueError(
            "counts is ragged or holds something other than numbers. Give a path, or one row for "
            "each length with a count for each outcome."
        ) from None
    if counts.ndim != 2:
        raise ValueError(f"counts has shape {counts.shape}. Give it the shape (lengths, 2^n).")
    for row, column in np.argwhere(
        ~((counts >= 0) & (counts == np.round(counts)) & (counts < _LARGEST_COUNT))
    )[:1]:
        raise ValueError(f"counts[{row}, {column}]: {_why_no_count(counts[row, column])}")
    return counts.astype(np.int64)


def _why_no_count(value: float) -> str:
    if value < 0:
        return f"{value:g} is negative. Give whole numbers, 0 or more."
    return f"{value:g} is not a whole number of shots or cycles. Give counts, not probabilities."


def _parse(
    rows: list[Row], name: str, given: list[int] | None
) -> tuple[list[int] | None, np.ndarray]:
    """The lengths, if the table states them, and the counts."""
    start = next((i for i, row in enumerate(rows) if _is_data(row)), len(rows))
    if start == len(rows):
        raise ValueError(f"{name} has no row of counts. Check that it is the right file.")
    for header in reversed(rows[:start]):
        roles = [_role(cell) for cell in header.cells]
        if all(roles.count(role) == 1 for role in _COLUMN_NAMES):
            # Tables joined end to end repeat their header.
            body = [row for row in rows[start:] if row.cells != header.cells]
            _check_not_wider(body, len(roles), name)
            return _long_table(body, [roles.index(role) for role in _COLUMN_NAMES], name)
    # Three columns are also what one qubit's wide table has, with its lengths.
    wide = _outcome_order(rows[start].cells[1:]) is not None and not rows[start].cells[0].isdigit()
    if len(rows[start].cells) == len(_COLUMN_NAMES) and not wide:
        if start and len(rows[start - 1].cells) == len(_COLUMN_NAMES):
            raise ValueError(
                f"{name}, line {rows[start - 1].line}, has the columns {rows[start - 1].cells}. "
                "Name them length, bitstring and count."
            )
        _check_not_wider(rows[start:], len(_COLUMN_NAMES), name)
        return _long_table(rows[start:], [0, 1, 2], name)
    return _wide_table(rows[:start], rows[start:], name, given)


def _is_data(row: Row) -> bool:
    """Whether a row is mostly numbers, and so no title or header of words."""
    cells = row.cells[:64]
    numbers = sum(bool(_NUMERIC.fullmatch(cell) or _GROUPED.fullmatch(cell)) for cell in cells)
    return numbers >= 2 and 2 * numbers >= len(cells)


def _role(cell: str) -> str | None:
    word = re.sub(r"[\W_]", "", cell).lower()
    return next((role for role, names in _COLUMN_NAMES.items() if word in names), None)


def _is_outcome_header(row: Row) -> bool:
    return _role(row.cells[0]) == "length"


def _check_not_wider(rows: list[Row], width: int, name: str) -> None:
    for row in rows:
        if len(row.cells) > width:
            raise _ragged(name, row, width)


def _ragged(name: str, row: Row, width: int) -> ValueError:
    return ValueError(
        f"{name} is ragged: line {row.line} has {len(row.cells)} columns, where {width} are "
        "expected. Give every row the same columns, and write 0 for an outcome never seen."
    )


def _wide_table(
    titles: list[Row], rows: list[Row], name: str, given: list[int] | None
) -> tuple[list[int] | None, np.ndarray]:
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise _ragged(name, row, width)
    margin = int(width > 2 and (width - 1).bit_count() == 1)
    header = titles[-1].cells if titles and len(titles[-1].cells) == width else None
    if _outcome_order(rows[0].cells[margin:]) is not None:
        header, rows = rows[0].cells, rows[1:]
    elif _is_outcome_header(rows[0]):
        raise ValueError(
            f"{name}, line {rows[0].line}: after {rows[0].cells[0]!r} the header must name all 2^n "
            "outcomes, as 0, 1, 2, ... or as bitstrings."
        )
    table = np.array([_whole_numbers(row, name) for row in rows], np.int64).reshape(-1, width)
    order = None if header is None else _outcome_order(header[margin:])
    labels, counts = (
        table[:, 0].tolist(),
        table[:, margin:][:, slice(None) if order is None else order],
    )
    if not margin or (header and not header[0] and labels == list(range(len(rows)))):
        return None, counts  # The second case is the row numbers that pandas writes.
    if labels == given or (header and (not header[0] or _role(header[0]) == "length")):
        return labels, counts
    return None, table


def _outcome_order(names: list[str]) -> np.ndarray | None:
    """The column of each outcome, if the names are 0, 1, 2, ... or bitstrings in any order."""
    # Decoration is allowed, as in |01> or p01, and so is a spreadsheet's loss of leading zeros.
    digits = [re.sub(r"[^\d.,-]", "", cell) for cell in names]
    if digits == list(map(str, range(len(names)))):
        return np.arange(len(names))
    if all(0 < len(cell) <= DENSE_QUBIT_LIMIT and not cell.strip("01") for cell in digits):
        outcomes = [int(cell, 2) for cell in digits]
        if sorted(outcomes) == list(range(len(names))):
            return np.argsort(outcomes)
    return None


def _long_table(rows: list[Row], columns: list[int], name: str) -> tuple[list[int], np.ndarray]:
    entries, n = [], 0
    for row in rows:
        if len(row.cells) <= max(columns):
            raise _ragged(name, row, max(columns) + 1)
        length, text, count = (row.cells[column] for column in columns)
        bits = re.sub(r"^0b|[\s'\"=_]", "", text)
        if not bits or bits.strip("01"):
            raise ValueError(
                f"{name}, line {row.line}: {text[:40]!r} is not a bitstring. Write a 0 or 1 for "
                "each qubit; in a spreadsheet, format the column as text."
            )
        if len(bits) != (n := n or len(bits)):
            raise ValueError(
                f"{name}, line {row.line}: the bitstring {text[:40]!r} has {len(bits)} bits, but "
                f"the first has {n}. A spreadsheet may have dropped leading zeros: format the "
                "column as text, and restore them."
            )
        entries.append((*_whole_numbers(Row(row.line, [length, count]), name), int(bits, 2)))
    lengths = sorted({length for length, _, _ in entries})
    _checked_width(len(lengths), 1 << n, name)
    at_length, shots, outcomes = np.array(entries).T
    counts = np.zeros((len(lengths), 1 << n), np.int64)
    np.add.at(counts, (np.searchsorted(lengths, at_length), outcomes), shots)
    return lengths, counts


def _whole_numbers(row: Row, name: str) -> list[int]:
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
    if not (0 <= value < _LARGEST_COUNT and value.is_integer()):
        raise ValueError(_why_no_count(value))
    return int(value)
