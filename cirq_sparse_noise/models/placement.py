"""Which moments of a circuit the noise follows."""

from __future__ import annotations

import difflib
import functools
from collections.abc import Callable, Container, Iterable, Iterator, Sequence, Set

import cirq

from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.models import twirl_moments

After = (
    cirq.Moment
    | cirq.AbstractCircuit
    | Set[cirq.Operation]
    | cirq.Gate
    | str
    | Callable[[cirq.Moment], bool]
    | None
)

_VIRTUAL = cirq.VirtualTag()

_KEEP_WHOLE = (
    "Cirq slides loose operations into the earliest free moment: add the layer to the circuit as "
    "a cirq.Moment, with no other gate on several qubits in it."
)


def checked_after(after: After) -> After:
    """The `after` option, with a layer given in any way turned into a frozen circuit."""
    if isinstance(after, cirq.Moment | cirq.Operation):
        after = cirq.Circuit(after)
    if isinstance(after, cirq.AbstractCircuit):
        moments = unrolled(after, inherit_tags=True)
        if not moments:
            raise ValueError("after is an empty circuit. Give the layer that the noise follows.")
        return cirq.FrozenCircuit.from_moments(*moments)
    if isinstance(after, Set):
        return _checked_operations(after)
    if after is None or isinstance(after, str) or (callable(after) and not isinstance(after, type)):
        return after
    raise TypeError(
        "after must be a gate layer (a moment or circuit), a set of operations, a gate, a string "
        f"tag or a function from a moment to a bool, not {after!r}. To choose moments by position, "
        "tag their operations, or insert model.as_operation() there."
    )


def _checked_operations(operations: Set[cirq.Operation]) -> frozenset[cirq.Operation]:
    if not operations:
        raise ValueError("after is an empty set. Give the operations that the noise follows.")
    for op in operations:
        if not isinstance(op, cirq.Operation):
            raise TypeError(f"A set given as after holds operations, like CZ(a, b), not {op!r}.")
        if op.gate is None or not op.qubits or cirq.is_measurement(op):
            raise ValueError(
                f"A set given as after holds gates on qubits, not {op!r:.200}. Give a measurement "
                "or a subcircuit as a layer, without the braces."
            )
    untagged = frozenset(op.untagged for op in operations)
    qubits = [qubit for op in untagged for qubit in op.qubits]
    if len(set(qubits)) < len(qubits):
        raise ValueError(
            "A set given as after chooses the moments that hold all its operations, but these "
            "share a qubit. For noise after any of them, make one noise model for each."
        )
    return untagged


def is_virtual(moment: cirq.Moment) -> bool:
    """Whether a moment holds only noise that a noise model added. It takes no time."""
    operations = moment.operations
    return bool(operations and operations[0].tags) and all(_VIRTUAL in op.tags for op in operations)


def is_readout(moment: cirq.Moment) -> bool:
    """Whether a moment holds only measurements. Their noise is readout error."""
    return bool(moment) and all(map(cirq.is_measurement, moment))


class Timeline:
    """The moments of a circuit, and those of them that an `after` option chooses.

    Args:
        moments: The circuit, with its subcircuits unrolled.
        readouts: For each moment, whether it `is_readout`.
    """

    def __init__(self, moments: Sequence[cirq.Moment], readouts: Sequence[bool]) -> None:
        self._places = [i for i, moment in enumerate(moments) if not is_virtual(moment)]
        self._moments = [moments[i] for i in self._places]
        self._readouts = [readouts[i] for i in self._places]
        self._explained: set[int] = set()

    def chosen(self, after: After) -> list[int]:
        """The positions of the moments that a checked `after` option chooses."""
        if isinstance(after, cirq.AbstractCircuit):
            found = self._layer_ends(after.moments)
        elif isinstance(after, Set):
            found = sorted(set.intersection(*map(self._holding, after)))
        else:
            found = [
                i
                for i, moment in enumerate(self._moments)
                if not self._readouts[i] and _is_chosen(after, moment)
            ]
        return [self._places[i] for i in found]

    def split_warning(self, after: After) -> str | None:
        """A warning if a layer's gates stand together outside all the layers chosen so far."""
        if not isinstance(after, cirq.AbstractCircuit) or not after.all_qubits():
            return None
        layer = [op for op in after.all_operations() if op.qubits]
        anchor = max(layer, key=lambda op: len(op.qubits))
        for i, moment in enumerate(self._moments):
            is_open = i not in self._explained and self._joints[i] >= (len(anchor.qubits) > 1)
            if is_open and _holds(moment, anchor):
                spans = range(i, len(self._moments)), range(i - 1, -1, -1)
                near = [other for span in spans for other in self._loose(span, layer)]
                if all(
                    sum(_holds(m, op) for m in near) >= sum(_holds(m, op) for m in after)
                    for op in layer
                ):
                    return (
                        f"The gates of the layer given as after= lie in other moments than its "
                        f"own, around moment {self._places[i]}, so no noise follows them. "
                        + _KEEP_WHOLE
                    )
        return None

    def absence_warning(self, after: After) -> str | None:
        """A warning for an option that chose no moment, unless there was none to choose."""
        if after is None or all(self._readouts):
            return None
        if isinstance(after, Set):
            return self._other_gate_warning(after)
        advice = "A moment of nothing but measurements is chosen only by giving it as the layer."
        if isinstance(after, cirq.AbstractCircuit):
            what, advice = "is the layer given as after=", _KEEP_WHOLE
        elif isinstance(after, str):
            what = f"has the tag {after!r}"
            if like := self.tag_like(after, ()):
                advice = f"Did you mean {like!r}?"
        else:
            what = f"is chosen by after={after!r:.80}"
        return f"No noise was added: no moment of gates in this circuit {what}. {advice}"

    def tag_like(self, tag: str, known: Container[object]) -> str | None:
        """The circuit's tag, other than known ones, that a tag may be a mistyping of."""
        others = {t.casefold(): t for t in sorted(self._tags) if t != tag and t not in known}
        return next(map(others.get, difflib.get_close_matches(tag.casefold(), others, 1)), None)

    @functools.cached_property
    def has_joint_gates(self) -> bool:
        """Whether any moment of gates has an operation on several qubits."""
        return any(j and not r for j, r in zip(self._joints, self._readouts, strict=True))

    @functools.cached_property
    def _joints(self) -> list[int]:
        """Each moment's operations on several qubits. A repeated moment is mostly one object."""
        distinct = {id(moment): moment for moment in self._moments}
        counts = {key: _joint_count(moment.operations) for key, moment in distinct.items()}
        return [counts[id(moment)] for moment in self._moments]

    @functools.cached_property
    def _tags(self) -> set[str]:
        tagged = (item for moment in self._moments for item in (moment, *moment))
        return {tag for item in tagged for tag in item.tags if isinstance(tag, str)}

    @functools.cached_property
    def _joint_gates(self) -> dict[frozenset[cirq.Qid], list[tuple[cirq.Operation, list[int]]]]:
        """By their qubits, the gates on several qubits, each with the moments that hold it.

        With one noise model for each coupler of a chip, this saves a pass for each model.
        """
        uses: dict[int, list[int]] = {}
        for i, moment in enumerate(self._moments):
            uses.setdefault(id(moment), []).append(i)
        gates: dict[frozenset[cirq.Qid], list[tuple[cirq.Operation, list[int]]]] = {}
        for places in uses.values():
            if not self._readouts[places[0]]:
                for op in self._moments[places[0]].operations:
                    if len(op.qubits) > 1:
                        gates.setdefault(frozenset(op.qubits), []).append((op.untagged, places))
        return gates

    def _holding(self, op: cirq.Operation) -> set[int]:
        """The moments that hold an untagged operation. Cirq equates CZ(a, b) with CZ(b, a)."""
        if len(op.qubits) == 1:
            return {i for i, moment in enumerate(self._moments) if _holds(moment, op)}
        gates = self._joint_gates.get(frozenset(op.qubits), [])
        return {i for gate, places in gates if gate is op or gate == op for i in places}

    def _other_gate_warning(self, operations: Set[cirq.Operation]) -> str | None:
        """A circuit may well lack a gate. It is suspect only if another one takes its place."""
        for op in operations:
            if (others := self._joint_gates.get(frozenset(op.qubits))) and not self._holding(op):
                return (
                    f"No noise was added: after= holds {op}, but on those qubits this circuit has "
                    f"{others[0][0]}. Give the operation as the circuit writes it."
                )
        return None

    def _layer_ends(self, layer: Sequence[cirq.Moment]) -> list[int]:
        """The last moment of each occurrence of a layer. No two of them share a moment."""
        moments, depth = self._moments, len(layer)
        ends = list(range(depth - 1, len(moments)))
        for back, part in enumerate(reversed(layer)):
            if not any(isinstance(op.gate, cirq.MeasurementGate) for op in part):
                joints, wanted = self._joints, _joint_count(part)
                ends = [i for i in ends if joints[i - back] == wanted]
            distinct = {id(moments[i - back]): moments[i - back] for i in ends}
            held = {key for key, moment in distinct.items() if _holds_layer(moment, part)}
            ends = [i for i in ends if id(moments[i - back]) in held]
        if not (found := _apart(ends, depth)):
            return []
        if cycles := twirl_moments.cycle_ends(moments, set(ends), depth):
            self._explained.update(range(len(moments)))
            # A basis may hold the layer too. Its first and last gates take in a random Pauli.
            rim = twirl_moments.is_phased_xz(moments[0])
            start, stop = cycles.start - cycles.step, cycles.stop
            before = [i for i in ends if i <= start and i - depth + 1 >= rim]
            later = [i for i in ends if i - depth + 1 >= stop and i < len(moments) - 1 - rim]
            twirled = [*_apart(before, depth), *cycles, *_apart(later, depth)]
            if twirled != found and twirl_moments.is_twirled(moments, cycles, layer):
                found = twirled
        self._explained.update(end - back for end in found for back in range(depth))
        return found

    def _loose(self, span: range, layer: Sequence[cirq.Operation]) -> Iterator[cirq.Moment]:
        """The moments of a span over which a layer could have been spread."""
        qubits = {qubit for op in layer for qubit in op.qubits}
        for i in span:
            moment = self._moments[i]
            own = {op.qubits for op in layer if _holds(moment, op)}
            foreign = not self._readouts[i] and self._joints[i] > sum(len(q) > 1 for q in own)
            if i in self._explained or foreign or (not own and qubits <= moment.qubits):
                return
            yield moment


def _apart(ends: Iterable[int], depth: int) -> list[int]:
    """The ends of those stretches of so many moments that do not overlap an earlier one."""
    kept: list[int] = []
    for end in ends:
        if not kept or end - kept[-1] >= depth:
            kept.append(end)
    return kept


def _is_chosen(after: After, moment: cirq.Moment) -> bool:
    """Whether an option other than a layer chooses a moment."""
    if isinstance(after, str):
        return after in moment.tags or any(after in op.tags for op in moment)
    if isinstance(after, cirq.Gate):
        return any(cirq.num_qubits(after) == len(op.qubits) and op.gate == after for op in moment)
    return not callable(after) or bool(after(moment))


def _holds_layer(moment: cirq.Moment, layer: cirq.Moment) -> bool:
    """Whether a moment is the layer, give or take single-qubit gates on its spectators.

    Measurements count by their qubits alone, since keys and inversions vary between rounds.
    """
    if not layer:
        return not moment
    if moment.operations is layer.operations:
        return True
    measured: set[cirq.Qid] = set()
    for op in layer:
        if isinstance(op.gate, cirq.MeasurementGate):
            found = moment.operation_at(op.qubits[0])
            if found is None or not isinstance(found.gate, cirq.MeasurementGate):
                return False
            measured.update(op.qubits)
        elif not _holds(moment, op):
            return False
    if not measured:
        return _joint_count(moment) == _joint_count(layer)
    measurements = [op for op in moment if isinstance(op.gate, cirq.MeasurementGate)]
    if measured != {qubit for op in measurements for qubit in op.qubits}:
        return False
    gates = [op for op in layer if not isinstance(op.gate, cirq.MeasurementGate)]
    return _joint_count(moment) - _joint_count(measurements) == _joint_count(gates)


def _holds(moment: cirq.Moment, op: cirq.Operation) -> bool:
    found = moment.operation_at(op.qubits[0]) if op.qubits else op
    if found is None or len(found.qubits) != len(op.qubits):
        return False
    return found is op or found.untagged == op.untagged


def _joint_count(operations: Iterable[cirq.Operation]) -> int:
    return len([op for op in operations if len(op.qubits) > 1])
