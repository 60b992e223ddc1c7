"""Rewrites a circuit as moments of single-qubit gates and layers in turn."""

from __future__ import annotations

import bisect
import collections
import itertools
import re
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

import cirq

from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.merging import CLIFFORD_GATES, product
from cirq_sparse_noise.circuits.packing import Packing, as_written, packed
from cirq_sparse_noise.circuits.unrolling import Step, unrolled

# A letter for each moment: s for single-qubit gates, g for a layer's gates, m and r for
# measurements and resets. Layers never touch, and neither do single-qubit moments.
_ALTERNATING = re.compile(r"s?((g|mr?|r)s)*(g|mr?|r)?")


@cirq.transformer
def layered(
    circuit: cirq.AbstractCircuit,
    *,
    context: cirq.TransformerContext | None = None,
    layers: Iterable[Any] = (),
) -> cirq.Circuit:
    """The circuit as moments of single-qubit gates and layers in turn, with few distinct layers.

    A layer is a moment of two-qubit Clifford gates or waits, or a moment of measurements with the
    resets that follow it. Each moment between has one gate on every qubit. A circuit that already
    alternates keeps its moments. The unitary is kept up to phase, and measurements keep their keys
    and their order. Resets of fresh qubits are dropped.

    >>> a, b, c = cirq.LineQubit.range(3)
    >>> [len(moment) for moment in layered(cirq.Circuit(cirq.H(a), cirq.CZ(a, b), cirq.CZ(b, c)))]
    [3, 1, 3, 1, 3]

    Args:
        circuit: Any single-qubit gates, symbols too; Clifford gates on two qubits; waits,
            measurements, resets, subcircuits, and stimcirq's annotations.
        context: As for Cirq's transformers. A Clifford gate with one of its `tags_to_ignore` is
            never merged: it runs inside a layer. Subcircuits are always unrolled.
        layers: Layers to use if the gates can be sorted into them, such as a result's `layers`.

    Raises:
        ValueError: If the circuit has a two-qubit gate that is not Clifford, classical control,
            a noise channel or a qudit.
    """
    held = () if context is None else context.tags_to_ignore
    return like(circuit, split(circuit, known=layers, held_tags=held).circuit())


def like(original: cirq.AbstractCircuit, rewritten: cirq.Circuit) -> cirq.Circuit:
    """The rewritten circuit with the original's tags; an empty one if that has no qubits."""
    if not rewritten.all_qubits():
        return original.unfreeze(copy=True)
    tags = getattr(original, "tags", ())
    return rewritten.with_tags(*tags) if tags else rewritten


def split(
    circuit: cirq.AbstractCircuit,
    *,
    qubits: Iterable[cirq.Qid] | None = None,
    known: Iterable[Any] = (),
    held_tags: Collection[Hashable] = (),
) -> LayeredCircuit:
    """The circuit in the form that `layered` gives it.

    Args:
        circuit: The circuit.
        qubits: The qubits that get single-qubit gates, in order. By default the circuit's, sorted.
        known: Layers to use if the gates can be sorted into them.
        held_tags: Tags of operations that must not be merged.

    Raises:
        ValueError: As `layered`, or if the circuit acts on other qubits than those given.
    """
    steps, opening = unrolled(circuit, held_tags)
    used = circuit.all_qubits()
    order = tuple(sorted(used) if qubits is None else qubits)
    if foreign := sorted(used.difference(order)):
        raise ValueError(
            f"circuit acts on {foreign[0]}, which is not among the qubits whose noise is learned. "
            "Learn the noise of a circuit that has it."
        )
    steps = _without_fresh_resets(steps)
    alternates = _alternates(steps)
    steps = _with_resets_joined(steps, alternates)
    steps, final = _without_readout(steps, alternates and _is_padded(steps, len(used)))
    body = [step for step in steps if step.kind != "single"]
    packing = as_written(body) if alternates else packed(body, map(Layer.of, known))
    written = tuple(map(_moments, packing))
    same: dict[Layer, Layer] = {}
    found = (Layer.holding(op for m in moments for op in m if op.qubits) for moments in written)
    return LayeredCircuit(
        qubits=order,
        singles=_singles(steps, packing, order),
        layers=tuple(same.setdefault(layer, layer) for layer in found),
        written=written,
        readout=_moments(final)[0],
        opening=tuple(opening),
    )


def _without_fresh_resets(steps: list[Step]) -> list[Step]:
    """A qubit starts in |0>, so to reset it before any use is only to prepare it."""
    used: set[cirq.Qid] = set()
    kept = []
    for step in steps:
        if step.kind != "reset" or not used.isdisjoint(step.operation.qubits):
            kept.append(step)
            used.update(step.operation.qubits)
    return kept


def _alternates(steps: list[Step]) -> bool:
    kinds = collections.defaultdict(set)
    for step in steps:
        kinds[step.time].add(step.kind[0])
    letters: list[str] = []
    for time in sorted(kinds):
        present = kinds[time] if "s" in kinds[time] else kinds[time] - {"w"} or {"g"}
        if len(present) > 1 or not isinstance(time, int):
            return False
        letters += present
    return _ALTERNATING.fullmatch("".join(letters)) is not None


def _is_padded(steps: list[Step], n: int) -> bool:
    counts = collections.Counter(step.time for step in steps if step.kind == "single")
    return bool(counts) and min(counts.values()) == n


def _with_resets_joined(steps: list[Step], alternates: bool) -> list[Step]:
    """Moves each reset into the layer of the measurement that it follows."""
    waiting = {step.time for step in steps if step.kind == "wait"}
    measuring = {step.time for step in steps if step.kind == "measure"}
    last: dict[cirq.Qid, Step] = {}
    kept = []
    for step in steps:
        if step.kind == "reset":
            before = last[step.operation.qubits[0]]
            # Beside a wait, a reset is a stretch of time of its own.
            movable = step.time not in waiting or step.time == before.time
            adjacent = step.time - before.time <= 1 or not alternates
            if movable and adjacent and before.kind == "measure":
                before.resets.append(step.operation)
                last[step.operation.qubits[0]] = Step(step.operation, "reset", step.time)
                continue
            if movable and step.time - 1 in measuring and 0 <= before.time < step.time - 1:
                step.time -= 1
        kept.append(step)
        last.update(dict.fromkeys(step.operation.qubits, step))
    return kept


def _without_readout(steps: list[Step], settled: bool) -> tuple[list[Step], list[Step]]:
    """The steps before the readout, and the readout: the last measurements that nothing follows.

    If the circuit's form is settled, only its last moment can be the readout.
    """
    end = max((step.time for step in steps), default=0)
    busy: set[cirq.Qid] = set()
    final = []
    for step in reversed(steps):
        if step.kind == "measure":
            if step.resets or not busy.isdisjoint(step.operation.qubits):
                break
            if settled and step.time < end:
                break
            final.append(step)
        if step.kind != "single":
            busy.update(step.operation.qubits)
    chosen, read, kept = set(final), set[cirq.Qid](), []
    for step in steps:
        if step in chosen:
            read.update(step.operation.qubits)
        elif read.isdisjoint(step.operation.qubits):  # A gate after the readout changes no result.
            kept.append(step)
    return kept, final[::-1]


def _moments(layer: Sequence[Step]) -> tuple[cirq.Moment, ...]:
    if not any(step.kind == "measure" for step in layer):
        return (cirq.Moment.from_ops(*(step.operation for step in layer)),)
    first = [op for s in layer if s.kind != "reset" for op in (s.operation, *s.annotations)]
    resets = [op for s in layer for op in ([s.operation] if s.kind == "reset" else s.resets)]
    return tuple(cirq.Moment.from_ops(*operations) for operations in (first, resets) if operations)


def _singles(
    steps: list[Step], packing: Packing, qubits: tuple[cirq.Qid, ...]
) -> tuple[tuple[cirq.Operation, ...], ...]:
    """Merges each single-qubit gate into the row nearest its time that its qubit allows."""
    position = {step: i for i, layer in enumerate(packing) for step in layer}
    times = list(itertools.accumulate((min(s.time for s in layer) for layer in packing), max))
    pending: dict[cirq.Qid, list[Step]] = {qubit: [] for qubit in qubits}
    earliest = dict.fromkeys(qubits, 0)
    rows: list[dict[cirq.Qid, list[Any]]] = [{} for _ in range(len(packing) + 1)]

    def place(qubit: cirq.Qid, latest: int) -> None:
        row = earliest[qubit]
        for single in pending[qubit]:
            row = min(max(row, bisect.bisect_left(times, single.time)), latest)
            rows[row].setdefault(qubit, []).append(single.operation)
        pending[qubit], earliest[qubit] = [], latest + 1

    for step in steps:
        for qubit in step.operation.qubits:
            if step.kind == "single":
                pending[qubit].append(step)
            else:
                place(qubit, position[step])
    for qubit in qubits:
        place(qubit, len(packing))
    idle = {qubit: [CLIFFORD_GATES[0].on(qubit)] for qubit in qubits}
    return tuple(tuple(_merged(row.get(q) or idle[q]) for q in qubits) for row in rows)


def _merged(operations: list[Any]) -> cirq.Operation:
    if len(operations) == 1:
        return operations[0]
    return product([operation.gate for operation in operations]).on(*operations[0].qubits)
