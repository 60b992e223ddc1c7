"""Sorts a circuit's steps into layers, of which few are distinct.

Steps on one qubit keep their order, and so do all the measurements. Finding the fewest distinct
layers is a hard problem, so a few greedy packings are tried beside the circuit's own moments.
"""

from __future__ import annotations

import collections
import itertools
from collections.abc import Hashable, Iterable, Sequence

import cirq

from cirq_sparse_noise.circuits.layer import Layer, canonical
from cirq_sparse_noise.circuits.unrolling import Step

Packing = list[list[Step]]
Parts = frozenset[int]

# Every layer adds noise, so fewer distinct layers are not worth a circuit that is more than so
# many times deeper than it need be.
_DEEPENING = 3

_COLLAPSING = ("measure", "reset")


def as_written(steps: Sequence[Step]) -> Packing:
    """Each moment as a layer, or as several where it mixes gates with measurements."""
    packing: Packing = []
    for _, same in itertools.groupby(sorted(steps, key=lambda s: s.time), lambda s: s.time):
        packing += _Queue(list(same)).drained()
    return packing


def packed(steps: Sequence[Step], known: Iterable[Layer] = ()) -> Packing:
    """The steps in layers: in `known` ones if a way is found, or else in few distinct ones."""
    numbers: dict[Hashable, int] = collections.defaultdict(itertools.count().__next__)
    parts = {step: frozenset(numbers[part] for part in _step_parts(step)) for step in steps}
    given = [frozenset(numbers[part] for part in _layer_parts(layer)) for layer in known]

    def distinct(packing: Packing) -> set[Parts]:
        return {_union(parts, layer) for layer in packing}

    options = [
        as_written(steps),
        _Queue(steps).drained(),
        _reusing(steps, parts, [], by_count=False),
        _reusing(steps, parts, [], by_count=True),
    ]
    deepest = _DEEPENING * min(map(len, options))
    options.sort(key=lambda option: (len(option) > deepest, len(distinct(option)), len(option)))
    if given:
        options.append(_reusing(steps, parts, given, by_count=False))
    return next((option for option in options if distinct(option) <= set(given)), options[0])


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

    def drained(self) -> Packing:
        """Every gate as early as it can run."""
        packing = []
        while ready := self.ready():
            packing.append(self.run(_gates_first(ready)))
        return packing


def _gates_first(ready: list[Step]) -> list[Step]:
    """The steps for one layer. Measurements wait for the gates, so that they run together."""
    if any(step.kind == "gate" for step in ready):
        return [step for step in ready if step.kind not in _COLLAPSING]
    return ready


def _reusing(
    steps: Sequence[Step], parts: dict[Step, Parts], given: Sequence[Parts], *, by_count: bool
) -> Packing:
    """Runs a layer that was used before whenever all of it is ready.

    A new layer takes only steps that no layer has had, if there are any. With `by_count`, it takes
    only gates that occur equally often, as those of a layer that always runs whole must.
    """
    queue, packing = _Queue(steps), []
    counts = collections.Counter(parts.values())
    library = dict.fromkeys(given)
    seen: set[int] = set().union(*given)
    while ready := queue.ready():
        available, options = _union(parts, ready), []
        for layer in library:
            if layer and layer <= available:
                chosen = queue.in_turn(step for step in ready if parts[step] <= layer)
                options += [chosen] if _union(parts, chosen) == layer else []
        new = _gates_first(queue.in_turn(step for step in ready if not parts[step] <= seen))
        has_gates = any(step.kind == "gate" for step in new)
        if has_gates and by_count:
            new = [step for step in new if counts[parts[step]] == counts[parts[new[0]]]]
        if new and (has_gates or not options):
            options.append(new)
        chosen = min(options or [_gates_first(ready)], key=lambda o: (o[0].time, -len(o)))
        library[_union(parts, chosen)] = None
        seen |= _union(parts, chosen)
        packing.append(queue.run(chosen))
    return packing


def _union(parts: dict[Step, Parts], steps: Iterable[Step]) -> Parts:
    return frozenset().union(*(parts[step] for step in steps))


def _step_parts(step: Step) -> list[Hashable]:
    if step.kind not in _COLLAPSING:
        return [canonical(step.operation)]
    own: list[Hashable] = [(step.kind, qubit) for qubit in step.operation.qubits]
    return [*own, *(("reset", reset.qubits[0]) for reset in step.resets)]


def _layer_parts(layer: Layer) -> list[Hashable]:
    measured = [("measure", qubit) for qubit in layer.measured]
    return [*layer.gates, *measured, *(("reset", qubit) for qubit in layer.reset)]
