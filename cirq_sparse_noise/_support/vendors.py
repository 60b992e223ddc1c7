"""Finding the class of a vendor's gate, tag or qubit in JSON, before its package is imported."""

from __future__ import annotations

import functools
import importlib
import importlib.metadata
import json
from collections.abc import Iterator
from typing import Any

import cirq

# Tried first, as listing all that is installed takes a moment.
_USUAL = ("cirq_google", "cirq_ionq", "cirq_pasqal", "stimcirq")


class UnknownType(ValueError):
    """JSON holds an object of a package that is not installed."""


def vendor_type(cirq_type: str) -> Any:
    """A JSON resolver of last resort. It imports installed packages, never one that a file names.

    Raises:
        UnknownType: If none of them knows the type.
    """
    for name in _vendor_packages():
        try:
            package = importlib.import_module(name)
        except ImportError:
            continue
        # Cirq's own vendors register their types on import. The others offer a resolver.
        offered = getattr(package, "SUPERSTAQ_RESOLVERS", [])
        for resolver in (
            *cirq.DEFAULT_RESOLVERS,
            *offered,
            getattr(package, "JSON_RESOLVER", None),
        ):
            if resolver and (found := resolver(cirq_type)):
                return found
    raise UnknownType(
        f"holds a {json.dumps(cirq_type):.80}, which no installed package knows. Install the "
        "vendor's package that it was written with, such as cirq-ionq; for a class of your own, "
        "add its resolver to cirq.DEFAULT_RESOLVERS."
    )


def _vendor_packages() -> Iterator[str]:
    yield from _USUAL
    yield from _other_packages()


@functools.cache
def _other_packages() -> list[str]:
    names = {str(d.name).lower().replace("-", "_") for d in importlib.metadata.distributions()}
    known = {*_USUAL, "cirq_core", "cirq_sparse_noise"}
    return sorted(name for name in names - known if name.startswith("cirq_"))
