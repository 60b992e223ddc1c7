"""Cirq's JSON for this package's classes, and safe loading of JSON files."""

from __future__ import annotations

import importlib.util
import json
import os
import re
from typing import Any, TypeVar

import cirq
import numpy as np

from cirq_sparse_noise._support.files import read_text
from cirq_sparse_noise._support.vendors import UnknownType, vendor_type

NAMESPACE = "cirq_sparse_noise"

# Holds 100,000 terms on 1,000 qubits twice over.
MAX_JSON_BYTES = 256 << 20

# The deepest files written here, with a cycle of tagged subcircuits, nest about 20 levels.
_MAX_DEPTH = 64

# An estimate on 1,000 qubits has some tens of thousands of lists and objects.
_MAX_CONTAINERS = 5_000_000

_STRING = re.compile(rb'"[^"]*"')
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_CLASSES: dict[str, type] = {}

# stimcirq registers none of its classes with Cirq. A layer or a cycle may hold these.
_STIM_GATES = ("CXSwapGate", "CZSwapGate", "IIGate", "IErrorGate", "IIErrorGate")

T = TypeVar("T", bound=type)


def _resolve(cirq_type: str) -> type | None:
    if cirq_type in _STIM_GATES and importlib.util.find_spec("stimcirq"):
        return importlib.import_module("stimcirq").JSON_RESOLVER(cirq_type)
    return _CLASSES.get(cirq_type)


cirq.DEFAULT_RESOLVERS.append(_resolve)


def serializable(cls: T) -> T:
    """Lets `cirq.read_json` find a class that has `_json_dict_`."""
    # Cirq gives no namespace to classes of a module whose name starts with "cirq".
    cls._json_namespace_ = classmethod(lambda _: NAMESPACE)  # type: ignore[attr-defined]
    _CLASSES[f"{NAMESPACE}.{cls.__name__}"] = cls
    return cls


def check_version(name: object, found: object, newest: int) -> None:
    """Refuses a stored object or file whose format version this release cannot read."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise ValueError(f"{name} has no valid format version: found {found!r}, not 1 to {newest}.")
    if found > newest:
        raise ValueError(
            f"{name} has format version {found}, newer than the {newest} that this release reads. "
            "Upgrade cirq-sparse-noise."
        )


def load_json(
    path: str | os.PathLike[str],
    *,
    expected: type | tuple[type, ...] = object,
    max_bytes: int = MAX_JSON_BYTES,
) -> Any:
    """The contents of a JSON file from anywhere, with Cirq's objects and ours rebuilt.

    Args:
        path: The file.
        expected: The type that it must hold.
        max_bytes: The largest file to read.

    Raises:
        ValueError: The file is too large or deep, damaged, too new or of another kind.
            The message names it.
        OSError: It cannot be read.
    """
    text = read_text(path, max_bytes=max_bytes)
    if "\ufffd" in text:
        raise ValueError(f"{path} is not UTF-8 text. Save it with the UTF-8 encoding.")
    value = parse_json(text, str(path))
    if not isinstance(value, expected):
        kinds = expected if isinstance(expected, tuple) else (expected,)
        raise ValueError(
            f"{path} holds a {type(value).__name__}, not a "
            f"{' or '.join(kind.__name__ for kind in kinds)}. Check that it is the right file."
        )
    return value


def parse_json(text: str, source: str) -> Any:
    """Like `load_json`, for text. Errors name `source`."""
    _check_nesting(text, source)
    try:
        json.loads(text, object_pairs_hook=_refuse_repeated_keys)
        resolvers = [_refuse_code, *cirq.DEFAULT_RESOLVERS, vendor_type]
        return cirq.read_json(json_text=text, resolvers=resolvers)
    except UnknownType as error:
        raise UnknownType(f"{source} {error}") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"{source} is not valid JSON, or is cut short: {error}.") from None
    except Exception as error:  # Constructors fail on damaged fields in every possible way.
        raise ValueError(f"{source} cannot be read: {error}") from error


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> None:
    seen = set()
    for key, _ in pairs:
        if key in seen:
            raise ValueError(f"the key {key!r} is repeated. Keep one of its values.")
        seen.add(key)


def _refuse_code(cirq_type: str) -> None:
    # SymPy's constructors evaluate strings as Python.
    if cirq_type.startswith(("sympy.", "pandas.")) and cirq_type != "sympy.pi":
        raise ValueError(f"it holds a {cirq_type}, which no file of this package does.")


def _check_nesting(text: str, source: str) -> None:
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = unescaped.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    brackets = np.frombuffer(_STRING.sub(b"", structure).replace(b'"', b""), np.uint8)
    head = brackets[: 2 * _MAX_CONTAINERS]
    steps = np.where((head == ord("[")) | (head == ord("{")), np.int8(1), np.int8(-1))
    if np.cumsum(steps, dtype=np.int32).max(initial=0) > _MAX_DEPTH:
        raise ValueError(
            f"{source} is nested more than {_MAX_DEPTH} levels deep, which no file of this "
            "package is. Check that it is the right file."
        )
    if len(brackets) > len(head):
        raise ValueError(
            f"{source} is too large: it has more than {_MAX_CONTAINERS:,} lists and objects. "
            "Check that it is the right file."
        )
