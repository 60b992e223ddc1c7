"""Merges a circuit's single-qubit gates into rows, one between each layer and the next."""

from __future__ import annotations

import bisect
import collections
import itertools
import math
from collections.abc import Collection, Sequence
from typing import Any

import cirq

from cirq_sparse_noise.circuits.layer import moment_tags
from cirq_sparse_noise.circuits.merging import CLIFFORD_GATES, product
from cirq_sparse_noise.circuits.operations import Tags
from cirq_sparse_noise.circuits.reading import Step

# The steps of each layer, in order of time.
Packing = list[list[Step]]
Row = dict[cirq.Qid, list[Step]]


def singles_before(steps: Sequence[Step]) -> dict[tuple[Step | None, cirq.Qid], list[Step]]:
    """The single-qubit gates just before each other step on each qubit. None is for the end."""
    before: dict[tuple[Step | None, cirq.Qid], list[Step]] = {}
    pending: dict[cirq.Qid, list[Step]] = {}
    for step in steps:
        for qubit in step.operation.qubits:
            if step.kind == "single":
                pending.setdefault(qubit, []).append(step)
            else:
                before[step, qubit] = pending.pop(qubit, [])
    return before | {(None, qubit): pending[qubit] for qubit in sorted(pending)}


def rows_of(steps: Sequence[Step], packing: Packing, seconds: Collection[Step]) -> list[Row]:
    """Puts each single-qubit gate into the row nearest its time that its qubit allows.

    Where gates have changed places, the single-qubit gates between them commute with them all, and
    stay where they were. Only those inside a rotation move with it.

    Args:
        steps: All the steps before the readout.
        packing: Those that are not single-qubit gates.
        seconds: The second gate of each rotation that may have moved.
    """
    before = singles_before(steps)
    places: dict[cirq.Qid, collections.deque[Step | None]] = {}
    for step, qubit in before:
        if step not in seconds:
            places.setdefault(qubit, collections.deque()).append(step)
    # The first and last row of the single-qubit gates that the circuit has before each step.
    spans: dict[tuple[Step | None, cirq.Qid], tuple[int, int]] = {}
    earliest = collections.Counter[cirq.Qid]()
    for position, layer in enumerate(packing):
        for step, qubit in [(s, q) for s in layer for q in s.operation.qubits]:
            place = step if step in seconds else places[qubit].popleft()
            spans[place, qubit], earliest[qubit] = (earliest[qubit], position), position + 1

    times = list(itertools.accumulate((min(s.time for s in layer) for layer in packing), max))
    rows: list[Row] = [{} for _ in range(len(packing) + 1)]
    for (step, qubit), singles in before.items():
        row, latest = spans[step, qubit] if step else (earliest[qubit], len(packing))
        for single in singles:
            row = min(max(row, bisect.bisect_left(times, single.time)), latest)
            rows[row].setdefault(qubit, []).append(single)
    return rows


def merged_rows(
    rows: Sequence[Row], qubits: tuple[cirq.Qid, ...]
) -> tuple[tuple[cirq.Operation, ...], ...]:
    """One operation for each row and qubit: the product of its gates there, or the identity."""
    identities = {qubit: CLIFFORD_GATES[0].on(qubit) for qubit in qubits}

    def merged(qubit: cirq.Qid, steps: Sequence[Any]) -> cirq.Operation:
        if len(steps) <= 1:
            return steps[0].operation if steps else identities[qubit]
        return product([step.operation.gate for step in steps]).on(qubit)

    return tuple(tuple(merged(qubit, row.get(qubit, ())) for qubit in qubits) for row in rows)


def row_tags(rows: Sequence[Row], others: Sequence[Step]) -> tuple[Tags, ...]:
    """The tags of each row's moments. Those of a moment that has other steps too go with these."""
    taken = {-math.inf, math.inf, *(step.time for step in others)}
    every = (itertools.chain(*row.values()) for row in rows)
    return tuple(moment_tags(step for step in steps if step.time not in taken) for steps in every)
