"""Rewrites a circuit as moments of single-qubit gates and layers in turn."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import re
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

import cirq

from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.circuits.commuting import blocks_of
from cirq_sparse_noise.circuits.deepening import warn_if_much_deeper
from cirq_sparse_noise.circuits.fusing import with_clifford_gates
from cirq_sparse_noise.circuits.layer import Layer, moments_of
from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit
from cirq_sparse_noise.circuits.operations import STIM_COLLAPSE, hardware_tags, is_from_stim
from cirq_sparse_noise.circuits.packer import Packer
from cirq_sparse_noise.circuits.packing import depth, moment_by_moment
from cirq_sparse_noise.circuits.reading import Reader, Step
from cirq_sparse_noise.circuits.rows import Packing, merged_rows, row_tags, rows_of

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
    alternates keeps its moments. In any other, gates that commute may change places, and a warning
    says if the result is much deeper. The unitary is kept up to phase, and measurements keep their
    keys and their order. Plain resets of fresh qubits are dropped.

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
    warn_if_much_deeper(cut)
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
    """The circuit as `layered` gives it, without its warning.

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
                return cuts[0] if len(cuts) == 1 else _compared(cuts[-1], circuit, held_tags)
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
    # Google's tags on a moment are settings for the hardware, meant for its own operations.
    keeps_moments = alternates or any(hardware_tags(step.moment_tags) for step in body)
    packer = Packer(
        body,
        known,
        keeps_moments=keeps_moments,
        find_blocks=lambda: None if _has_tagged_moment(circuit) else blocks_of(steps, reader),
    )
    if not keep_depth:
        packing = packer.in_known_layers(packer.in_order) or packer.default
    else:
        own = packer.as_written
        if not keeps_moments:
            ends = itertools.accumulate(len(unrolled([moment])) for moment in circuit)
            own = moment_by_moment(body, list(ends))
        packing = packer.in_known_layers(own, deepest=depth(own)) or own
    written, layers = _written(packing)
    rows = rows_of(steps, packing, packer.seconds(packing))
    trailing = tuple(step.operation for step in after)
    only_bases = all(map(_is_change_of_basis, after))
    return LayeredCircuit(
        qubits=qubits,
        singles=merged_rows(rows, qubits),
        row_tags=row_tags(rows, [*body, *readout]),
        layers=layers,
        written=written,
        readout=moments_of(readout)[0],
        readout_bases=trailing if only_bases else (),
        opening=tuple(opening),
        closing=() if only_bases else trailing,
        find_repacked=lambda: packer.differs_from_default(packing),
        gate_depths=(depth(packer.as_written), depth(packing)),
    )


def _has_tagged_moment(circuit: cirq.AbstractCircuit) -> bool:
    """Whether any moment has a tag, in a subcircuit too. No gates then change places."""
    inner = (op.untagged for op in circuit.all_operations())
    return any(moment.tags for moment in circuit) or any(
        _has_tagged_moment(op.circuit) for op in inner if isinstance(op, cirq.CircuitOperation)
    )


def _written(packing: Packing) -> tuple[tuple[tuple[cirq.Moment, ...], ...], tuple[Layer, ...]]:
    """The moments of each layer, and the layers. Equal layers are one object."""
    written, same = tuple(map(moments_of, packing)), dict[Layer, Layer]()
    return written, tuple(same.setdefault(layer, layer) for layer in map(Layer.written_as, written))


def _compared(
    cut: LayeredCircuit, circuit: cirq.AbstractCircuit, held_tags: Collection[Hashable]
) -> LayeredCircuit:
    """A cut that lacks a layer of measurements or resets, whose gates may have moved for that."""

    def gates(of: LayeredCircuit) -> list[tuple[cirq.Operation, ...]]:
        return [layer.gates for layer in of.layers if layer.gates]

    def find_repacked() -> bool:
        return cut.is_repacked or gates(cut) != gates(cut_into_layers(circuit, held_tags=held_tags))

    return dataclasses.replace(cut, find_repacked=find_repacked)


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
