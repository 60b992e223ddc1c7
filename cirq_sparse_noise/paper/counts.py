"""Tables of counts from simultaneous single-qubit randomized benchmarking.

A wide table has a row for each length and a column for each of the 2^n outcomes. A long table has
the columns length, bitstring and count, and perhaps sequence.
"""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from cirq_sparse_noise._support.arguments import checked_choice, checked_count
from cirq_sparse_noise._support.tables import Row, read_rows
from cirq_sparse_noise.paper.count_cells import (
    LARGEST_COUNT,
    is_data,
    ragged,
    role,
    whole_numbers,
    why_no_count,
)
from cirq_sparse_noise.paper.count_rows import CountRows
from cirq_sparse_noise.paper.long_table import COLUMNS, long_table
from cirq_sparse_noise.pauli.transform import DENSE_QUBIT_LIMIT

Counts: TypeAlias = str | os.PathLike[str] | np.ndarray | pd.DataFrame | Sequence[Sequence[float]]

BIT_ORDERS = ("little", "big")

# Lengths times outcomes: 16 lengths on 20 qubits, which take about 1.5 GB to fit.
_CELL_LIMIT = 1 << 24


def read_counts(
    source: Counts, lengths: Iterable[int] | None, bit_order: str
) -> tuple[np.ndarray, np.ndarray | CountRows]:
    """The lengths (L,), ascending, and a long table's rows or a wide table's counts.

    The counts are (L, 2^n), with qubit 0 as the lowest bit.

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
    if isinstance(counts, CountRows):
        if bit_order == "little":
            counts = dataclasses.replace(counts, flips=counts.flips[:, ::-1])
        return np.array(_reconciled(stated, given, len(counts.shots), name)), counts
    n = _checked_width(len(counts), counts.shape[1], name)
    found = _reconciled(stated, given, len(counts), name)
    if not counts.any(axis=1).all():
        empty = found[int(counts.any(axis=1).argmin())]
        raise ValueError(f"{name} has no shots at length {empty}. Leave that length out.")
    if bit_order == "big":
        counts = counts.reshape(-1, *[2] * n).transpose(0, *range(n, 0, -1)).reshape(counts.shape)
    return np.sort(found), counts[np.argsort(found)]


def fits_densely(lengths: int, n: int) -> bool:
    """Whether every parity of n qubits can be fitted, at so many lengths."""
    return n <= DENSE_QUBIT_LIMIT and lengths << n <= _CELL_LIMIT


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
    if not fits_densely(rows, n):
        raise ValueError(
            f"{name} would need a table of {rows} x 2^{n} counts. The limits are "
            f"{DENSE_QUBIT_LIMIT} qubits and {_CELL_LIMIT:,} counts. Give it as a long "
            "table, with the columns length, bitstring and count."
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
        ~((counts >= 0) & (counts == np.round(counts)) & (counts < LARGEST_COUNT))
    )[:1]:
        raise ValueError(f"counts[{row}, {column}]: {why_no_count(counts[row, column])}")
    return counts.astype(np.int64)


def _parse(
    rows: list[Row], name: str, given: list[int] | None
) -> tuple[list[int] | None, np.ndarray | CountRows]:
    """The lengths, if the table states them, and the counts."""
    start = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    if start == len(rows):
        raise ValueError(f"{name} has no row of counts. Check that it is the right file.")
    for header in reversed(rows[:start]):
        roles = [role(cell) for cell in header.cells]
        if all(roles.count(column) == 1 for column in COLUMNS):
            if roles.count("sequence") > 1:
                raise ValueError(
                    f"{name}, line {header.line}: two columns name the sequence. Keep one."
                )
            # Tables joined end to end repeat their header.
            body = [row for row in rows[start:] if row.cells != header.cells]
            _check_not_wider(body, len(roles), name)
            return long_table(body, roles, name)
    # Three columns are also what one qubit's wide table has, with its lengths.
    wide = _outcome_order(rows[start].cells[1:]) is not None and not rows[start].cells[0].isdigit()
    if len(rows[start].cells) == len(COLUMNS) and not wide:
        if start and len(rows[start - 1].cells) == len(COLUMNS):
            raise ValueError(
                f"{name}, line {rows[start - 1].line}, has the columns {rows[start - 1].cells}. "
                "Name them length, bitstring and count."
            )
        _check_not_wider(rows[start:], len(COLUMNS), name)
        return long_table(rows[start:], COLUMNS, name)
    if not wide and _is_long(rows[start:]):
        raise ValueError(
            f"{name} has bitstrings in {len(rows[start].cells)} columns, but no header that says "
            "which is which. Name them length, sequence, bitstring and count."
        )
    return _wide_table(rows[:start], rows[start:], name, given)


def _is_bitstring(cell: str) -> bool:
    return len(cell) > 1 and not cell.strip("01")


def _is_long(rows: list[Row]) -> bool:
    """Whether a column holds bitstrings all the way down, with a zero that no count starts with."""
    columns = zip(*(row.cells[:8] for row in rows), strict=False)
    return any(all(map(_is_bitstring, cells)) and min(cells)[0] == "0" for cells in columns)


def _is_outcome_header(row: Row) -> bool:
    return role(row.cells[0]) == "length"


def _check_not_wider(rows: list[Row], width: int, name: str) -> None:
    for row in rows:
        if len(row.cells) > width:
            raise ragged(name, row, width)


def _wide_table(
    titles: list[Row], rows: list[Row], name: str, given: list[int] | None
) -> tuple[list[int] | None, np.ndarray]:
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise ragged(name, row, width)
    margin = int(width > 2 and (width - 1).bit_count() == 1)
    header = titles[-1].cells if titles and len(titles[-1].cells) == width else None
    if _outcome_order(rows[0].cells[margin:]) is not None:
        header, rows = rows[0].cells, rows[1:]
    elif _is_outcome_header(rows[0]):
        raise ValueError(
            f"{name}, line {rows[0].line}: after {rows[0].cells[0]!r} the header must name all 2^n "
            "outcomes, as 0, 1, 2, ... or as bitstrings."
        )
    table = np.array([whole_numbers(row, name) for row in rows], np.int64).reshape(-1, width)
    order = None if header is None else _outcome_order(header[margin:])
    labels, counts = (
        table[:, 0].tolist(),
        table[:, margin:][:, slice(None) if order is None else order],
    )
    if not margin or (header and not header[0] and labels == list(range(len(rows)))):
        return None, counts  # The second case is the row numbers that pandas writes.
    if labels == given or (header and (not header[0] or role(header[0]) == "length")):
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
