"""A model as a table: a row for each error, with its form, qubits and version in the first."""

from __future__ import annotations

import csv
import dataclasses
import json
import os
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise._support.arguments import checked_choice, checked_qubits
from cirq_sparse_noise._support.json import check_version, parse_json
from cirq_sparse_noise._support.tables import Row, parse_number, read_rows
from cirq_sparse_noise.models.protocol import Noise
from cirq_sparse_noise.pauli import packed

# The version of a model's table.
FORMAT_VERSION = 1

_COLUMNS = ("pauli", "rate", "form", "qubits", "version")
_SYNONYMS = {"label": "pauli", "paulis": "pauli", "rates": "rate", "probability": "rate"}
_FORMS = {"channel": "SparsePauliChannel", "lindblad": "PauliLindbladModel"}
_LABEL = re.compile(r"[IXYZ_]+", re.IGNORECASE)

# Escaped in qubit names, so that no piece of the cell is a formula, however it is split.
_FORMULA_ESCAPES = {ord(mark): f"\\u{ord(mark):04x}" for mark in "=+-@"}
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')

M = TypeVar("M")


@dataclasses.dataclass(frozen=True)
class ModelFile:
    """What a file says of a model. `form` is None if it does not say."""

    path: str
    rates: dict[str, float]
    qubits: tuple[cirq.Qid, ...]
    form: str | None

    def model(self, cls: Callable[..., M], form: str) -> M:
        """The model, as a class whose form must be the table's."""
        if self.form not in (None, form):
            raise ValueError(
                f"{self.path} holds the {self.form} form, whose rates mean something else. "
                f"Read it as a {_FORMS[str(self.form)]}, then convert it."
            )
        try:
            return cls(self.rates, self.qubits)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None


def frame_of(codes: np.ndarray, rates: np.ndarray) -> pd.DataFrame:
    """Codes (k, n) and rates (k,) as the columns pauli, weight and rate, largest first."""
    columns = {"pauli": packed.to_labels(codes), "weight": np.count_nonzero(codes, axis=1)}
    frame = pd.DataFrame({**columns, "rate": rates})
    return frame.sort_values("rate", ascending=False, kind="stable", ignore_index=True)


def rates_of_frame(frame: pd.DataFrame) -> dict[str, float]:
    """The rates of a data frame by label."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a pandas DataFrame, not a {type(frame).__name__}.")
    if frame.index.name == "pauli" and "pauli" not in frame:
        frame = frame.reset_index()
    if "pauli" not in frame or "rate" not in frame:
        raise ValueError(f"frame needs the columns pauli and rate, and has {list(frame.columns)}.")
    if len(repeated := frame["pauli"][frame["pauli"].duplicated()]):
        raise ValueError(f"The Pauli {repeated.iloc[0]} is repeated. Give each one row.")
    return dict(zip(frame["pauli"], frame["rate"], strict=True))


def write_table(model: Noise, path: str | os.PathLike[str]) -> None:
    """Writes a model's table. The identity is listed only if nothing else is."""
    identity = ("I" * len(model.qubits), float(model._form == "channel"))
    first, *others = list(model.rates.items()) or [identity]
    about = (model._form, _qubits_cell(model.qubits), FORMAT_VERSION)
    with open(os.fspath(path), "w", newline="", encoding="ascii") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([_COLUMNS, (*first, *about), *((*row, "", "", "") for row in others)])


def _qubits_cell(qubits: Sequence[cirq.Qid]) -> str:
    text = json.dumps([_qubit_entry(qubit) for qubit in qubits], separators=(",", ":"))
    return _JSON_STRING.sub(lambda match: match[0].translate(_FORMULA_ESCAPES), text)


def _qubit_entry(qubit: cirq.Qid) -> Any:
    if type(qubit) is cirq.LineQubit:
        return int(qubit.x)
    if type(qubit) is cirq.GridQubit:
        return [int(qubit.row), int(qubit.col)]
    if type(qubit) is cirq.NamedQubit:
        return qubit.name
    try:
        return json.loads(cirq.to_json(qubit))
    except (TypeError, ValueError):
        return None  # The reader then asks for the qubits.


def _qubit(entry: Any) -> cirq.Qid:
    match entry:
        case cirq.Qid():
            return entry
        case int(x):
            return cirq.LineQubit(x)
        case [int(row), int(col)]:
            return cirq.GridQubit(row, col)
        case str(name) if "\ufffd" not in name:
            return cirq.NamedQubit(name)
        case str():
            raise ValueError("a qubit's name is in an unknown encoding. Save the file as UTF-8.")
    raise ValueError(f"the qubits cell holds {entry!r}, which names no qubit. Pass qubits.")


def read_table(path: str | os.PathLike[str], qubits: Iterable[cirq.Qid] | None = None) -> ModelFile:
    """Reads a model's table. Errors name the file and the line."""
    qubits = None if qubits is None else checked_qubits(qubits)
    rows = read_rows(path)
    start, names = _header(rows, path)
    rates: dict[str, float] = {}
    about: dict[str, Any] = {}
    for row in rows[start + 1 :]:
        if [_column_name(cell) for cell in row.cells[:1]] == names[:1] == ["pauli"]:
            continue  # A header repeated on a new page.
        try:
            if len(row.cells) > len(names):
                raise ValueError(
                    f"it has {len(row.cells)} cells under {len(names)} headings. "
                    "If numbers have decimal commas, separate the cells with semicolons."
                )
            cells = {name: cell for name, cell in zip(names, row.cells, strict=False) if cell}
            _add_facts(about, cells, read_qubits=qubits is None)
            if "pauli" in cells or "rate" in cells:
                _add_rate(rates, cells.get("pauli", ""), cells.get("rate", ""))
        except ValueError as error:
            raise ValueError(f"{path}, line {row.line}: {error}") from None
    if not rates:
        raise ValueError(f"{path} has a header and no rows. Add a row for each error.")
    if "qubits" in names and not (qubits or "qubits" in about):
        raise ValueError(f"{path} has an empty qubits column. Restore its cell, or pass qubits.")
    qubits = qubits or about.get("qubits") or cirq.LineQubit.range(len(next(iter(rates))))
    return ModelFile(str(path), rates, tuple(qubits), about.get("form"))


def _column_name(cell: str) -> str:
    name = cell.casefold().strip(" :*")
    return _SYNONYMS.get(name, name)


def _header(rows: Sequence[Row], path: object) -> tuple[int, list[str]]:
    """The position of the header among the rows, and its names."""
    for position, row in enumerate(rows):
        names = [_column_name(cell) for cell in row.cells[: 1 << 10]]
        if "pauli" in names and "rate" in names:
            if repeated := [name for name in _COLUMNS if names.count(name) > 1]:
                raise ValueError(
                    f"{path}, line {row.line}: two columns are {repeated[0]}. Keep one."
                )
            return position, names
    raise ValueError(
        f"{path} has no header with the columns pauli and rate: it starts with "
        f"{', '.join(rows[0].cells[:5])[:60]!r}. Add a first line such as 'pauli,rate'."
    )


def _add_rate(rates: dict[str, float], cell: str, rate: str) -> None:
    width = len(next(iter(rates), cell))
    if not _LABEL.fullmatch(cell) or len(cell) != width:
        raise ValueError(
            f"{cell[:60]!r} is not a Pauli label{f' on {width} qubits' * bool(rates)}. "
            "Give one of I, X, Y, Z for each qubit, or start the line with # to skip it."
        )
    if (label := cell.upper().replace("_", "I")) in rates:
        raise ValueError(f"the Pauli {label} is repeated. Give each one row.")
    rates[label] = parse_number(rate)
    if rates[label] < 0:
        raise ValueError(f"the rate of {label} is {rate}. A rate cannot be negative.")


def _add_facts(about: dict[str, Any], cells: dict[str, str], *, read_qubits: bool) -> None:
    """Takes the version, form and qubits from any row, as sorting may have moved them."""
    facts: dict[str, Any] = {}
    if "version" in cells:
        number = parse_number(cells["version"])
        check_version("the table", int(number) if number.is_integer() else number, FORMAT_VERSION)
    if "form" in cells:
        if cells["form"][0].isdigit():
            raise ValueError("a decimal comma splits the rate. Separate the cells with semicolons.")
        facts["form"] = checked_choice("form", cells["form"].casefold(), list(_FORMS))
    if "qubits" in cells and read_qubits:
        entries = parse_json(cells["qubits"], "the qubits cell")
        if not isinstance(entries, list):
            raise ValueError(f"the qubits cell must be a list such as [0,1], not {entries!r}.")
        facts["qubits"] = checked_qubits([_qubit(entry) for entry in entries])
    for name, fact in facts.items():
        if about.setdefault(name, fact) != fact:
            raise ValueError(f"its {name} cell differs from an earlier one. Keep one model a file.")
