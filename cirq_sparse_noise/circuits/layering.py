"""Rewrites a circuit as moments of single-qubit gates and layers in turn."""

from __future__ import annotations

import bisect
import collections
import itertools
import math
import re
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

import cirq

from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.circuits.fusing import with_clifford_gates
from cirq_sparse_noise.circuits.layer import Layer, moment_tags, moments_of
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.merging import CLIFFORD_GATES, product
from cirq_sparse_noise.circuits.operations import STIM_COLLAPSE, Tags, hardware_tags, is_from_stim
from cirq_sparse_noise.circuits.packing import (
    Packing,
    as_written,
    depth,
    moment_by_moment,
    packed,
    packed_into,
)
from cirq_sparse_noise.circuits.reading import Reader, Step

# A letter for each moment: s for single-qubit gates, g for a layer's gates, m and r for
# measurements and resets. Layers never touch, and neither do single-qubit moments.
_ALTERNATING = re.compile(r"s?((g|mr?|r)s)*(g|mr?|r)?")


@cirq.transformer
def layered(
    circuit: cirq.AbstractCircuit,
    *,
    context: cirq.TransformerContext | None = None,
    layers: Iterable[Any] = (),
    keep_depth: bool = False,
) -> cirq.Circuit:
    """The circuit as moments of single-qubit gates and layers in turn, with few distinct layers.

    A layer is a moment of two-qubit Clifford gates or waits, or a moment of measurements with the
    resets that follow it. Each moment between has one gate on every qubit. A circuit that already
    alternates keeps its moments. The unitary is kept up to phase, and measurements keep their keys
    and their order. Plain resets of fresh qubits are dropped.

    >>> a, b, c = cirq.LineQubit.range(3)
    >>> [len(moment) for moment in layered(cirq.Circuit(cirq.H(a), cirq.CZ(a, b), cirq.CZ(b, c)))]
    [3, 1, 3, 1, 3]

    Args:
        circuit: Any single-qubit gates, symbols too; Clifford gates on two qubits; waits,
            measurements, resets, subcircuits, and stimcirq's gates and annotations.
        context: As for Cirq's transformers. An operation with one of its `tags_to_ignore` is left
            as it is, inside a layer. Subcircuits are always unrolled.
        layers: Layers to use if the gates can be sorted into them, such as a result's `layers`.
            They come before the circuit's own moments, even where those alternate.
        keep_depth: Whether the two-qubit gates of each moment stay together as one layer, however
            many distinct layers that makes. `layers` are then used only if that is no deeper.

    Raises:
        ValueError: If the circuit has a two-qubit gate that is not Clifford, classical control,
            a noise channel or a qudit.
    """
    held = () if context is None else context.tags_to_ignore
    cut = cut_into_layers(circuit, known=layers, held_tags=held, keep_depth=keep_depth)
    return with_tags_of(circuit, cut.circuit())


def with_tags_of(original: cirq.AbstractCircuit, rewritten: cirq.Circuit) -> cirq.Circuit:
    """The rewritten circuit with the original's tags; the original if that has no qubits."""
    if not rewritten.all_qubits():
        return original.unfreeze(copy=True)
    tags = getattr(original, "tags", ())
    return rewritten.with_tags(*tags) if tags else rewritten


def cut_into_layers(
    circuit: cirq.AbstractCircuit,
    *,
    known: Iterable[Any] = (),
    idle_qubits: Collection[cirq.Qid] = (),
    held_tags: Collection[Hashable] = (),
    keep_final_state: bool = False,
    keep_depth: bool = False,
) -> LayeredCircuit:
    """The circuit as `layered` gives it.

    A measurement that a gate follows is a layer, and so is a first reset that has Google's tags.
    If those layers are not among the known ones but all the others are, they count as part of the
    readout and the preparation instead. The gates after the readout are then its `closing`.

    Args:
        circuit: The circuit.
        known: Layers to use if the gates can be sorted into them.
        idle_qubits: Qubits that get single-qubit gates even if the circuit lacks them.
        held_tags: Tags of operations that must be left as they are.
        keep_final_state: Whether the state at the end matters, which rules out a `closing`.
        keep_depth: As for `layered`.

    Raises:
        ValueError: As `layered`.
    """
    reader, given = Reader(held_tags=held_tags), [Layer.of(layer) for layer in known]
    cuts = []
    for keep_resets in (True, False):
        for with_closing in (False,) if keep_final_state else (False, True):
            cuts.append(
                _cut(circuit, reader, given, idle_qubits, keep_resets, with_closing, keep_depth)
            )
            if not given or _are_among(cuts[-1].distinct, given):
                return cuts[-1]
            if _are_among((layer for layer in cuts[-1].distinct if not layer.is_unitary), given):
                return cuts[0]  # It is the gates that do not fit.
    return cuts[0]


def _cut(
    circuit: cirq.AbstractCircuit,
    reader: Reader,
    known: Sequence[Layer],
    idle_qubits: Collection[cirq.Qid],
    keep_tagged_resets: bool,
    gates_after_readout: bool,
    keep_depth: bool,
) -> LayeredCircuit:
    steps, opening = reader.read(circuit)
    qubits = tuple(sorted(circuit.all_qubits().union(idle_qubits)))
    steps = _without_fresh_resets(with_clifford_gates(steps), reader, keep_tagged_resets)
    alternates = _alternates(steps)
    steps = _with_resets_joined(steps, alternates)
    settled = alternates and _is_padded(steps, len(circuit.all_qubits()))
    steps, readout, after = _split_at_readout(steps, settled, gates_after_readout)
    body = [step for step in steps if step.kind != "single"]
    if alternates:
        packing = as_written(body)
    elif keep_depth:
        ends = itertools.accumulate(len(unrolled([moment])) for moment in circuit)
        packing = moment_by_moment(body, list(ends))
    else:
        packing = packed(body)
    is_repacked, deepest = False, depth(packing) if keep_depth else math.inf
    written, layers = _written(packing)
    if known and not _are_among(layers, known) and (fitting := packed_into(body, known, deepest)):
        packing, is_repacked, (written, layers) = fitting, True, _written(fitting)
    rows = _rows(steps, packing, qubits)
    trailing = tuple(step.operation for step in after)
    only_bases = all(map(_is_change_of_basis, after))
    return LayeredCircuit(
        qubits=qubits,
        singles=_merged(rows, qubits),
        row_tags=_row_tags(rows, [*body, *readout]),
        layers=layers,
        written=written,
        readout=moments_of(readout)[0],
        readout_bases=trailing if only_bases else (),
        opening=tuple(opening),
        closing=() if only_bases else trailing,
        is_repacked=is_repacked,
    )


def _written(packing: Packing) -> tuple[tuple[tuple[cirq.Moment, ...], ...], tuple[Layer, ...]]:
    """The moments of each layer, and the layers. Equal layers are one object."""
    written, same = tuple(map(moments_of, packing)), dict[Layer, Layer]()
    return written, tuple(same.setdefault(layer, layer) for layer in map(Layer.written_as, written))


def _are_among(layers: Iterable[Layer], known: Iterable[Layer]) -> bool:
    """Whether some layers are all known, give or take the tags that `Layer.untagged` drops."""
    return {layer.untagged for layer in layers} <= {layer.untagged for layer in known}


def _without_fresh_resets(steps: list[Step], reader: Reader, keep_tagged: bool) -> list[Step]:
    """A qubit starts in |0>, so to reset it before any use is only to prepare it."""
    used: set[cirq.Qid] = set()
    kept = []
    for step in steps:
        operation = step.operation
        if step.kind == "reset" and used.isdisjoint(operation.qubits):
            tagged = keep_tagged and hardware_tags([*operation.tags, *step.moment_tags])
            is_plain = isinstance(operation.gate, cirq.ResetChannel) and not tagged
            if is_plain and not reader.holds(operation):
                continue
        kept.append(step)
        used.update(operation.qubits)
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
    """Whether every moment of single-qubit gates has one on each of the n qubits."""
    counts = collections.Counter(step.time for step in steps if step.kind == "single")
    return bool(counts) and min(counts.values()) == n


def _with_resets_joined(steps: list[Step], alternates: bool) -> list[Step]:
    """Moves each reset into the layer of the measurement that it follows."""
    waiting = {step.time for step in steps if step.kind == "wait"}
    measuring = {step.time for step in steps if step.kind == "measure"}
    last: dict[cirq.Qid, Step] = {}
    kept = []
    for step in steps:
        if step.kind == "reset" and (before := last.get(step.operation.qubits[0])):
            # Beside a wait, a reset is a stretch of time of its own.
            movable = step.time not in waiting or step.time == before.time
            adjacent = step.time - before.time <= 1 or not alternates
            if movable and adjacent and before.kind == "measure":
                before.resets.append(step)
                last[step.operation.qubits[0]] = step
                continue
            if movable and step.time - 1 in measuring and 0 <= before.time < step.time - 1:
                step.time -= 1
        kept.append(step)
        last.update(dict.fromkeys(step.operation.qubits, step))
    return kept


def _split_at_readout(
    steps: list[Step], settled: bool, gates_after_readout: bool
) -> tuple[list[Step], list[Step], list[Step]]:
    """The steps before the readout, the readout, and the single-qubit gates after it.

    The readout is the last measurements that nothing follows, or with `gates_after_readout`
    nothing but single-qubit gates. In a circuit whose moments are `settled`, only the last moment
    can be the readout.
    """
    end = max((step.time for step in steps), default=0)
    busy: set[cirq.Qid] = set()
    readout = []
    for step in reversed(steps):
        if step.kind == "measure":
            if step.resets or not busy.isdisjoint(step.operation.qubits):
                break
            if settled and step.time < end:
                break
            readout.append(step)
        if step.kind != "single" or not (gates_after_readout or _is_change_of_basis(step)):
            busy.update(step.operation.qubits)
    chosen, measured = set(readout), set[cirq.Qid]()
    before, after = [], []
    for step in steps:
        if step in chosen:
            measured.update(step.operation.qubits)
        elif measured.isdisjoint(step.operation.qubits):
            before.append(step)
        else:
            after.append(step)
    return before, readout[::-1], after


def _is_change_of_basis(step: Step) -> bool:
    """Whether the step is a gate that the reader wrote for a measurement along X or Y."""
    gate = step.source.gate
    is_source = isinstance(gate, cirq.PauliMeasurementGate) or is_from_stim(gate, STIM_COLLAPSE)
    return step.kind == "single" and is_source


_Row = dict[cirq.Qid, list[Step]]


def _rows(steps: list[Step], packing: Packing, qubits: tuple[cirq.Qid, ...]) -> list[_Row]:
    """Puts each single-qubit gate into the row nearest its time that its qubit allows."""
    position = {step: i for i, layer in enumerate(packing) for step in layer}
    times = list(itertools.accumulate((min(s.time for s in layer) for layer in packing), max))
    pending: dict[cirq.Qid, list[Step]] = {qubit: [] for qubit in qubits}
    earliest = dict.fromkeys(qubits, 0)
    rows: list[_Row] = [{} for _ in range(len(packing) + 1)]

    def place(qubit: cirq.Qid, latest: int) -> None:
        row = earliest[qubit]
        for single in pending[qubit]:
            row = min(max(row, bisect.bisect_left(times, single.time)), latest)
            rows[row].setdefault(qubit, []).append(single)
        pending[qubit], earliest[qubit] = [], latest + 1

    for step in steps:
        for qubit in step.operation.qubits:
            if step.kind == "single":
                pending[qubit].append(step)
            else:
                place(qubit, position[step])
    for qubit in qubits:
        place(qubit, len(packing))
    return rows


def _merged(
    rows: Sequence[_Row], qubits: tuple[cirq.Qid, ...]
) -> tuple[tuple[cirq.Operation, ...], ...]:
    """One operation for each row and qubit: the product of its gates there, or the identity."""
    identities = {qubit: CLIFFORD_GATES[0].on(qubit) for qubit in qubits}

    def merged(qubit: cirq.Qid, steps: Sequence[Any]) -> cirq.Operation:
        if len(steps) <= 1:
            return steps[0].operation if steps else identities[qubit]
        return product([step.operation.gate for step in steps]).on(qubit)

    return tuple(tuple(merged(qubit, row.get(qubit, ())) for qubit in qubits) for row in rows)


def _row_tags(rows: Sequence[_Row], others: Sequence[Step]) -> tuple[Tags, ...]:
    """The tags of each row's moments. Those of a moment that has other steps too go with these."""
    taken = {-math.inf, math.inf, *(step.time for step in others)}
    every = (itertools.chain(*row.values()) for row in rows)
    return tuple(moment_tags(step for step in steps if step.time not in taken) for steps in every)
