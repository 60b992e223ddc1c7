"""Ways to sort a circuit's steps into layers, of which few are distinct.

Finding the fewest distinct layers is a hard problem, so these are greedy. `Packer` picks one.
"""

from __future__ import annotations

import bisect
import collections
import itertools
from collections.abc import Hashable, Iterable, Sequence

from cirq_sparse_noise.circuits.colouring import edge_colours
from cirq_sparse_noise.circuits.commuting import Blocks
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.operations import canonical
from cirq_sparse_noise.circuits.reading import Step
from cirq_sparse_noise.circuits.rows import Packing
from cirq_sparse_noise.circuits.step_queue import CommutingQueue, StepQueue, gates_first

# What a step or a layer consists of: a number for each distinct gate, measured qubit and reset.
Parts = frozenset[int]


def as_written(steps: Sequence[Step]) -> Packing:
    """Each moment as a layer, or as several where it mixes gates with measurements."""
    packing: Packing = []
    for _, same in itertools.groupby(sorted(steps, key=lambda s: s.time), lambda s: s.time):
        packing += StepQueue(list(same)).drained()
    return packing


def moment_by_moment(steps: Sequence[Step], ends: Sequence[int]) -> Packing:
    """As written, but with the gates of a subcircuit as early as they can run, if that is shorter.

    Args:
        steps: The steps.
        ends: For each moment of the circuit, the time at which its subcircuits have ended.
    """
    moments: list[list[Step]] = [[] for _ in ends]
    for step in steps:
        moments[bisect.bisect_right(ends, step.time)].append(step)
    shortest = (min(as_written(own), StepQueue(own).drained(), key=depth) for own in moments)
    return list(itertools.chain.from_iterable(shortest))


def depth(packing: Packing) -> int:
    """The number of layers that have gates."""
    return sum(any(step.kind == "gate" for step in layer) for layer in packing)


def coloured(
    steps: Sequence[Step], blocks: Blocks, parts: dict[Step, Parts], *, patient: bool
) -> Packing:
    """Each of `CommutingQueue.stages` in few layers. Equal stages get equal layers."""
    packing: Packing = []
    for stage in CommutingQueue(steps, blocks).stages(patient=patient):
        gates = [s for s in stage if s.kind == "gate" and len(s.operation.qubits) == 2]
        gates.sort(key=lambda gate: min(parts[gate]))
        pairs = [sorted(gate.operation.qubits) for gate in gates]
        colours = dict(zip(gates, edge_colours(pairs), strict=True))
        layers = collections.defaultdict(list)
        for step in stage:
            layers[colours.get(step, 0), "first"].append(step)
            if step in blocks.second:
                layers[colours[step], "second"].append(blocks.second[step])
        packing += [layers[key] for key in sorted(layers)]
    return packing


def searched(
    queue: StepQueue, parts: dict[Step, Parts], known: Sequence[Parts], most_dead_ends: int
) -> Packing | None:
    """The steps in known layers, by a search that the greedy packings are too hasty for.

    A gate may belong to several layers, and the wrong choice shows only later, when no layer can
    run. So this is a depth-first search, which then backs out and tries the next choice.
    """
    packing, dead_ends = [], set[tuple[int, ...]]()
    uses = collections.Counter(itertools.chain(*known))

    def choices() -> list[list[Step]]:
        if queue.progress() in dead_ends:
            return []
        layers = sorted(_whole_layers(queue, queue.ready(), parts, known), key=_urgency)
        # Steps that no other layer has must run in this one, and nothing is gained by waiting.
        is_forced = layers and all(uses[part] == 1 for part in _union(parts, layers[0]))
        return layers[:1] if is_forced else layers

    untried = [choices()]
    while any(queue.progress()):
        if untried[-1]:
            packing.append(queue.run(untried[-1].pop(0)))
            untried.append(choices())
        elif packing and len(dead_ends) < most_dead_ends:
            dead_ends.add(queue.progress())
            queue.put_back(packing.pop())
            untried.pop()
        else:
            return None
    return packing


def _whole_layers(
    queue: StepQueue, ready: list[Step], parts: dict[Step, Parts], layers: Iterable[Parts]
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


def reusing(steps: Sequence[Step], parts: dict[Step, Parts], *, by_count: bool) -> Packing:
    """Runs a layer that was used before whenever all of it is ready.

    A new layer takes only steps that no layer has had, if there are any. With `by_count`, it takes
    only gates that occur equally often, as those of a layer that always runs whole must.
    """
    queue, packing = StepQueue(steps), []
    counts = collections.Counter(parts.values())
    library: dict[Parts, None] = {}
    seen: set[int] = set()
    while ready := queue.ready():
        options = _whole_layers(queue, ready, parts, library)
        new = gates_first(queue.in_turn(step for step in ready if not parts[step] <= seen))
        has_gates = any(step.kind == "gate" for step in new)
        if has_gates and by_count:
            new = [step for step in new if counts[parts[step]] == counts[parts[new[0]]]]
        if new and (has_gates or not options):
            options.append(new)
        chosen = min(options or [gates_first(ready)], key=_urgency)
        library[_union(parts, chosen)] = None
        seen |= _union(parts, chosen)
        packing.append(queue.run(chosen))
    return packing


def numbered_parts(
    steps: Sequence[Step], layers: Sequence[Layer]
) -> tuple[dict[Step, Parts], list[Parts]]:
    """The parts of each step, and of each of some layers."""
    numbers: dict[Hashable, int] = collections.defaultdict(itertools.count().__next__)
    of_steps = {step: frozenset(numbers[part] for part in _step_parts(step)) for step in steps}
    return of_steps, [frozenset(numbers[part] for part in _layer_parts(x)) for x in layers]


def distinct(parts: dict[Step, Parts], packing: Packing) -> list[Parts]:
    """The distinct layers, in order of first use."""
    return list(dict.fromkeys(_union(parts, layer) for layer in packing))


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
