"""Sorts a circuit's steps into layers, of which few are distinct.

Steps on one qubit keep their order, and so do all the measurements. Finding the fewest distinct
layers is a hard problem, so a few greedy packings are tried beside the circuit's own moments.
"""

from __future__ import annotations

import bisect
import collections
import itertools
import math
from collections.abc import Hashable, Iterable, Sequence

import cirq

from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.operations import canonical, hardware_tags
from cirq_sparse_noise.circuits.reading import Step

Packing = list[list[Step]]
# What a step or a layer consists of: a number for each distinct gate, measured qubit and reset.
Parts = frozenset[int]

# Every layer adds noise, so fewer distinct layers are not worth a circuit that is more than so
# many times deeper than it need be.
_DEEPENING = 3

# The search for known layers may back out of so many dead ends, which takes a few seconds.
_MOST_DEAD_ENDS = 20_000


def as_written(steps: Sequence[Step]) -> Packing:
    """Each moment as a layer, or as several where it mixes gates with measurements."""
    packing: Packing = []
    for _, same in itertools.groupby(sorted(steps, key=lambda s: s.time), lambda s: s.time):
        packing += _Queue(list(same)).drained()
    return packing


def moment_by_moment(steps: Sequence[Step], ends: Sequence[int]) -> Packing:
    """As written, but with the gates of a subcircuit as early as they can run, if that is shorter.

    Args:
        steps: The steps.
        ends: For each moment of the circuit, the time at which its subcircuits have ended.
    """
    if _has_settings(steps):
        return as_written(steps)
    moments: list[list[Step]] = [[] for _ in ends]
    for step in steps:
        moments[bisect.bisect_right(ends, step.time)].append(step)
    shortest = (min(as_written(own), _Queue(own).drained(), key=depth) for own in moments)
    return list(itertools.chain.from_iterable(shortest))


def depth(packing: Packing) -> int:
    """The number of layers that have gates."""
    return sum(any(step.kind == "gate" for step in layer) for layer in packing)


def _has_settings(steps: Sequence[Step]) -> bool:
    """Whether a moment has settings for the hardware, which are meant for its own operations."""
    return any(hardware_tags(step.moment_tags) for step in steps)


def packed(steps: Sequence[Step]) -> Packing:
    """The steps in few distinct layers."""
    if _has_settings(steps):
        return as_written(steps)
    return _greedy_packings(steps, _numbered_parts(steps, ())[0])[0]


def packed_into(
    steps: Sequence[Step], known: Sequence[Layer], deepest: float = math.inf
) -> Packing | None:
    """The steps in known layers alone, to at most some `depth`, or None if no way is found."""
    parts, given = _numbered_parts(steps, known)
    for packing in _greedy_packings(steps, parts):
        if _distinct(parts, packing) <= set(given) and depth(packing) <= deepest:
            return packing
    found = _searched(steps, parts, given)
    return found if found and depth(found) <= deepest else None


def _greedy_packings(steps: Sequence[Step], parts: dict[Step, Parts]) -> list[Packing]:
    """A few packings, the best first: by their distinct layers, and then by their depth."""
    options = [
        as_written(steps),
        _Queue(steps).drained(),
        _reusing(steps, parts, by_count=False),
        _reusing(steps, parts, by_count=True),
    ]
    deepest = _DEEPENING * min(map(len, options))
    return sorted(options, key=lambda o: (len(o) > deepest, len(_distinct(parts, o)), len(o)))


class _Queue:
    """The steps that are left, and which of them can run now."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._lines: dict[cirq.Qid, collections.deque[Step]] = {}
        for step in steps:
            for qubit in step.operation.qubits:
                self._lines.setdefault(qubit, collections.deque()).append(step)
        self._order = {step: i for i, step in enumerate(steps)}
        self._measurements = collections.deque(s for s in steps if s.kind == "measure")

    def ready(self) -> list[Step]:
        """The steps that wait for no other, in the circuit's order."""
        heads = collections.Counter(line[0] for line in self._lines.values() if line)
        free = {step for step, count in heads.items() if count == len(step.operation.qubits)}
        return self.in_turn(free)

    def in_turn(self, steps: Iterable[Step]) -> list[Step]:
        """The steps, less the measurements that would overtake another."""
        among = set(steps)
        first = itertools.takewhile(among.__contains__, self._measurements)
        others = (step for step in among if step.kind != "measure")
        return sorted([*first, *others], key=self._order.__getitem__)

    def run(self, layer: list[Step]) -> list[Step]:
        """Takes ready steps off the queue."""
        for step in layer:
            for qubit in step.operation.qubits:
                self._lines[qubit].popleft()
            if step.kind == "measure":
                self._measurements.popleft()
        return layer

    def put_back(self, layer: list[Step]) -> None:
        """Undoes the last `run`."""
        for step in reversed(layer):
            for qubit in step.operation.qubits:
                self._lines[qubit].appendleft(step)
            if step.kind == "measure":
                self._measurements.appendleft(step)

    def progress(self) -> tuple[int, ...]:
        """The number of steps left on each qubit, which says what has run."""
        return tuple(map(len, self._lines.values()))

    def drained(self) -> Packing:
        """Every gate as early as it can run."""
        packing = []
        while ready := self.ready():
            packing.append(self.run(_gates_first(ready)))
        return packing


def _gates_first(ready: list[Step]) -> list[Step]:
    """The steps for one layer. Measurements wait for the gates, so that they run together."""
    if any(step.kind == "gate" for step in ready):
        return [step for step in ready if not step.collapses]
    return ready


def _searched(
    steps: Sequence[Step], parts: dict[Step, Parts], known: Sequence[Parts]
) -> Packing | None:
    """The steps in known layers, by a search that the greedy packings are too hasty for.

    A gate may belong to several layers, and the wrong choice shows only later, when no layer can
    run. So this is a depth-first search, which then backs out and tries the next choice.
    """
    queue, packing, dead_ends = _Queue(steps), [], set[tuple[int, ...]]()

    def choices() -> list[list[Step]]:
        if queue.progress() in dead_ends:
            return []
        return sorted(_whole_layers(queue, queue.ready(), parts, known), key=_urgency)

    untried = [choices()]
    while any(queue.progress()):
        if untried[-1]:
            packing.append(queue.run(untried[-1].pop(0)))
            untried.append(choices())
        elif packing and len(dead_ends) < _MOST_DEAD_ENDS:
            dead_ends.add(queue.progress())
            queue.put_back(packing.pop())
            untried.pop()
        else:
            return None
    return packing


def _whole_layers(
    queue: _Queue, ready: list[Step], parts: dict[Step, Parts], layers: Iterable[Parts]
) -> list[list[Step]]:
    """The steps of each of some layers of which every part is ready to run."""
    available, found = _union(parts, ready), []
    for layer in layers:
        if layer and layer <= available:
            chosen = queue.in_turn(step for step in ready if parts[step] <= layer)
            if _union(parts, chosen) == layer:
                found.append(chosen)
    return found


def _urgency(layer: list[Step]) -> tuple[float, int]:
    """Layers that the circuit has earlier go first, and then the larger ones."""
    return layer[0].time, -len(layer)


def _reusing(steps: Sequence[Step], parts: dict[Step, Parts], *, by_count: bool) -> Packing:
    """Runs a layer that was used before whenever all of it is ready.

    A new layer takes only steps that no layer has had, if there are any. With `by_count`, it takes
    only gates that occur equally often, as those of a layer that always runs whole must.
    """
    queue, packing = _Queue(steps), []
    counts = collections.Counter(parts.values())
    library: dict[Parts, None] = {}
    seen: set[int] = set()
    while ready := queue.ready():
        options = _whole_layers(queue, ready, parts, library)
        new = _gates_first(queue.in_turn(step for step in ready if not parts[step] <= seen))
        has_gates = any(step.kind == "gate" for step in new)
        if has_gates and by_count:
            new = [step for step in new if counts[parts[step]] == counts[parts[new[0]]]]
        if new and (has_gates or not options):
            options.append(new)
        chosen = min(options or [_gates_first(ready)], key=_urgency)
        library[_union(parts, chosen)] = None
        seen |= _union(parts, chosen)
        packing.append(queue.run(chosen))
    return packing


def _numbered_parts(
    steps: Sequence[Step], layers: Sequence[Layer]
) -> tuple[dict[Step, Parts], list[Parts]]:
    """The parts of each step, and of each of some layers."""
    numbers: dict[Hashable, int] = collections.defaultdict(itertools.count().__next__)
    of_steps = {step: frozenset(numbers[part] for part in _step_parts(step)) for step in steps}
    return of_steps, [frozenset(numbers[part] for part in _layer_parts(x)) for x in layers]


def _distinct(parts: dict[Step, Parts], packing: Packing) -> set[Parts]:
    return {_union(parts, layer) for layer in packing}


def _union(parts: dict[Step, Parts], steps: Iterable[Step]) -> Parts:
    return frozenset().union(*(parts[step] for step in steps))


def _step_parts(step: Step) -> list[Hashable]:
    if not step.collapses:
        return [canonical(step.operation)]
    own: list[Hashable] = [(step.kind, qubit) for qubit in step.operation.qubits]
    return [*own, *(("reset", reset.operation.qubits[0]) for reset in step.resets)]


def _layer_parts(layer: Layer) -> list[Hashable]:
    measured = [("measure", qubit) for qubit in layer.measured]
    return [*layer.gates, *measured, *(("reset", qubit) for qubit in layer.reset)]
