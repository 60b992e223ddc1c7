"""Reading a long table of counts, whose bitstrings may have any width."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cirq_sparse_noise._support.tables import Row
from cirq_sparse_noise.paper.count_cells import ragged, whole_numbers
from cirq_sparse_noise.paper.count_rows import CountRows

COLUMNS = ("length", "bitstring", "count")

# As many as a design may have. The search for patterns holds several tables of all pairs.
_QUBIT_LIMIT = 2000

_DECORATION = re.compile(r"^0b|[\s'\"=_]")

# What a spreadsheet or pandas makes of a bitstring that it takes for a number.
_AS_NUMBER = re.compile(r"\d+([.,]\d+)?e\+?\d+|\d+[.,]0+|1[01]{0,2}([,.][01]{3})+|inf", re.I)

_LOST_ZEROS = (
    "A spreadsheet may have read the bitstrings as numbers, so that their leading zeros were lost, "
    "and any digit past the 15th. Import the original file with that column as text; in pandas, "
    "with dtype=str."
)


def long_table(
    rows: Sequence[Row], roles: Sequence[str | None], name: str
) -> tuple[list[int], CountRows]:
    """The ascending lengths and the counts, with a bitstring's first character as qubit 0.

    Args:
        rows: The rows under the header.
        roles: What each column holds: each of `COLUMNS` once, and perhaps "sequence".
        name: The table's name, for errors.
    """
    columns = [roles.index(column) for column in COLUMNS]
    numbers = []
    texts: list[str] = []
    for row in rows:
        if len(row.cells) <= max(columns):
            raise ragged(name, row, max(columns) + 1)
        length, text, count = (row.cells[column] for column in columns)
        texts.append(_bits(text, len(texts[0]) if texts else None, f"{name}, line {row.line}"))
        numbers.append(whole_numbers(Row(row.line, [length, count]), name))
    at_length, counts = np.array(numbers, np.int64).T
    lengths, places = np.unique(at_length, return_inverse=True)
    if not (shots := np.bincount(places, counts)).all():
        raise ValueError(
            f"{name} has no shots at length {lengths[shots.argmin()]}. Leave that length out."
        )
    flips = np.frombuffer("".join(texts).encode(), np.uint8).reshape(len(rows), -1) == ord("1")
    labels, warnings = _labels(rows, roles)
    seen = counts > 0
    # Numbered by label and not by position, so that sorting the rows changes nothing.
    ranks = pd.Series(labels[seen]).groupby(places[seen]).rank(method="dense").to_numpy(np.int64)
    return lengths.tolist(), CountRows(places[seen], ranks - 1, flips[seen], counts[seen], warnings)


def _bits(text: str, width: int | None, where: str) -> str:
    """A cell's zeros and ones, which must be `width` if that is known."""
    bits = _DECORATION.sub("", text) if text.strip("01") else text
    if not bits or bits.strip("01"):
        advice = _LOST_ZEROS if _AS_NUMBER.fullmatch(bits) else "Write a 0 or 1 for each qubit."
        raise ValueError(f"{where}: {text[:40]!r} is not a bitstring. {advice}")
    if len(bits) > _QUBIT_LIMIT:
        raise ValueError(
            f"{where}: the bitstring has {len(bits):,} bits, and the limit is {_QUBIT_LIMIT:,}. "
            "Fit a part of the qubits at a time."
        )
    if width not in (None, len(bits)):
        raise ValueError(
            f"{where}: the bitstring {text[:40]!r} has {len(bits)} bits, but the first has "
            f"{width}. {_LOST_ZEROS}"
        )
    return bits


def _labels(rows: Sequence[Row], roles: Sequence[str | None]) -> tuple[np.ndarray, tuple[str, ...]]:
    """A number (rows,) for each row's sequence, and a warning if the column is of no use."""
    pooled = np.zeros(len(rows), np.int64)
    if "sequence" not in roles:
        return pooled, ()
    column = roles.index("sequence")
    cells = ["".join(row.cells[column : column + 1]).casefold() for row in rows]
    for row, cell in zip(rows, cells, strict=True):
        if cell in ("", "nan", "none", "<na>"):
            return pooled, (
                f"Line {row.line} names no sequence, so that column was ignored, and the error "
                "bars leave out the spread between sequences. Fill in every row.",
            )
    return pd.factorize(np.array(cells, object), sort=True)[0], ()
