"""Opening a model file of either kind and either form."""

from __future__ import annotations

import os
import pathlib
from collections.abc import Iterable

import cirq

from cirq_sparse_noise._support.arguments import checked_choice
from cirq_sparse_noise._support.json import load_json
from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.models.forms import PauliLindbladModel, SparsePauliChannel
from cirq_sparse_noise.models.table import read_table

CLASSES: dict[str, type[PauliModel]] = {
    "channel": SparsePauliChannel,
    "lindblad": PauliLindbladModel,
}


def load_model(
    path: str | os.PathLike[str],
    *,
    qubits: Iterable[cirq.Qid] | None = None,
    form: str | None = None,
) -> PauliModel:
    """The model in a file from `cirq.to_json`, if its name ends in .json, or else in a table.

    Args:
        path: The file.
        qubits: The qubits to put it on. By default its own, or line qubits if a table has none.
        form: "channel" or "lindblad", for a table that does not say which it is.

    Raises:
        ValueError: The file holds no clear model, or one of another form.
        OSError: It cannot be read.
    """
    cls = None if form is None else CLASSES[checked_choice("form", form, list(CLASSES))]
    if pathlib.Path(path).suffix.lower() == ".json":
        model = load_json(path, expected=cls or tuple(CLASSES.values()))
        return model if qubits is None else model.with_qubits(qubits)
    table = read_table(path, qubits)
    if cls is None and table.form is None:
        raise ValueError(
            f"{path} does not say whether its rates are exclusive or independent. "
            "Give the form, channel or lindblad, as an option or in a column named form."
        )
    cls = cls or CLASSES[str(table.form)]
    return table.model(cls, cls._form)
