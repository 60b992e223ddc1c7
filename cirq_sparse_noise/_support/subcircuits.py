"""Unrolling subcircuits into the moments that they stand for."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator

import cirq


def unrolled(moments: Iterable[cirq.Moment], *, inherit_tags: bool = False) -> list[cirq.Moment]:
    """The moments, with each subcircuit's own laid out beside its neighbours. They keep their tags.

    Args:
        moments: A circuit, or some of its moments.
        inherit_tags: Whether a subcircuit's operations take on the tags that it has as a whole.

    Raises:
        ValueError: If a subcircuit has no fixed number of repetitions.
    """
    flat = []
    for moment in moments:
        if not any(isinstance(op.untagged, cirq.CircuitOperation) for op in moment):
            flat.append(moment)
            continue
        columns = [list(_moments_of(operation, inherit_tags)) for operation in moment]
        rows = list(itertools.zip_longest(*columns, fillvalue=cirq.Moment())) or [()]
        for row in rows:
            operations = (operation for part in row for operation in part)
            flat.append(cirq.Moment.from_ops(*operations, tags=all_tags([moment, *row])))
    return flat


def repetitions_of(subcircuit: cirq.CircuitOperation) -> int:
    """How often a subcircuit runs, forwards or backwards. Raises ValueError if that is open."""
    if subcircuit.repeat_until is not None:
        raise ValueError(
            f"circuit has classical control: a subcircuit with repeat_until="
            f"{subcircuit.repeat_until}. Give it a fixed number of repetitions."
        )
    if cirq.is_parameterized(subcircuit.repetitions):
        raise ValueError(
            f"circuit has a subcircuit that repeats {subcircuit.repetitions} times. "
            "Give that a value with cirq.resolve_parameters."
        )
    return abs(int(subcircuit.repetitions))


def all_tags(holders: Iterable[cirq.Moment | cirq.Operation]) -> tuple[Hashable, ...]:
    """The tags of some moments or operations, each once, in order."""
    return tuple(dict.fromkeys(tag for holder in holders for tag in holder.tags))


def _moments_of(operation: cirq.Operation, inherit_tags: bool) -> Iterator[cirq.Moment]:
    subcircuit = operation.untagged
    if not isinstance(subcircuit, cirq.CircuitOperation):
        yield cirq.Moment.from_ops(operation)
        return
    repetitions = repetitions_of(subcircuit)
    # Cirq maps a subcircuit's qubits and keys, but drops the tags of its moments on the way.
    as_given = list(subcircuit.circuit)[:: -1 if int(subcircuit.repetitions) < 0 else 1]
    inherited = operation.tags if inherit_tags else ()
    mapped = (
        cirq.Moment.from_ops(*(op.with_tags(*inherited) for op in moment), tags=tuple(given.tags))
        for moment, given in zip(subcircuit.mapped_circuit(), as_given * repetitions, strict=True)
    )
    yield from unrolled(mapped, inherit_tags=inherit_tags)
