"""The steps of a circuit that are still to be put into layers, and which of them can run now."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence

import cirq

from cirq_sparse_noise.circuits.commuting import Blocks
from cirq_sparse_noise.circuits.reading import Step
from cirq_sparse_noise.circuits.rows import Packing


class StepQueue:
    """Steps on one qubit keep their order, and so do all the measurements."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._lines: dict[Hashable, collections.deque[Step]] = {}
        for step in steps:
            for line in self._lines_of(step):
                self._lines.setdefault(line, collections.deque()).append(step)
        self._order = {step: i for i, step in enumerate(steps)}
        self._measurements = collections.deque(s for s in steps if s.kind == "measure")

    def _lines_of(self, step: Step) -> Sequence[Hashable]:
        """The lines in which a step waits for its turn."""
        return step.operation.qubits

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
            for line in self._lines_of(step):
                self._lines[line].popleft()
            if step.kind == "measure":
                self._measurements.popleft()
        return layer

    def put_back(self, layer: list[Step]) -> None:
        """Undoes the last `run`."""
        for step in reversed(layer):
            for line in self._lines_of(step):
                self._lines[line].appendleft(step)
            if step.kind == "measure":
                self._measurements.appendleft(step)

    def progress(self) -> tuple[int, ...]:
        """The number of steps left in each line, which says what has run."""
        return tuple(map(len, self._lines.values()))

    def drained(self) -> Packing:
        """Every gate as early as it can run."""
        packing = []
        while ready := self.ready():
            packing.append(self.run(gates_first(ready)))
        return packing


class CommutingQueue(StepQueue):
    """The gates of a block run in any order, so several that are ready may share a qubit.

    Steps on the very same qubits keep their order.
    """

    def __init__(self, steps: Sequence[Step], blocks: Blocks) -> None:
        super().__init__(steps)
        self._blocks = blocks
        self._done = collections.Counter[cirq.Qid]()
        # The qubits of rotations whose second gate has yet to run.
        self._occupied: set[cirq.Qid] = set()

    def _lines_of(self, step: Step) -> Sequence[Hashable]:
        return (frozenset(step.operation.qubits),)

    def ready(self) -> list[Step]:
        return self.in_turn(
            step
            for step in (line[0] for line in self._lines.values() if line)
            if step not in self._blocks.starts
            or (self._is_due(step) and self._occupied.isdisjoint(step.operation.qubits))
        )

    def _is_due(self, step: Step) -> bool:
        """Whether the earlier blocks on the step's qubits have all run."""
        starts = zip(step.operation.qubits, self._blocks.starts[step], strict=True)
        return all(self._done[qubit] >= start for qubit, start in starts)

    def run(self, layer: list[Step]) -> list[Step]:
        for step in layer:
            self._count(step, 1)
        return super().run(layer)

    def put_back(self, layer: list[Step]) -> None:
        for step in layer:
            self._count(step, -1)
        super().put_back(layer)

    def _count(self, step: Step, change: int) -> None:
        for qubit in step.operation.qubits:
            self._done[qubit] += change
        if step in self._blocks.second or step not in self._blocks.starts:
            self._occupied ^= set(step.operation.qubits)

    def stages(self, *, patient: bool) -> Iterator[list[Step]]:
        """Runs all that is ready, again and again. Of a rotation it gives only the first gate.

        Args:
            patient: Whether a gate waits, while there is anything else to run, for all the gates
                that blocks link it to. A round that follows a chain of gates then stays whole.
        """
        second, awaited = self._blocks.second, self._linked() if patient else {}

        def has_waited(step: Step) -> bool:
            others = awaited.get(step, [])
            while others and self._is_due(others[-1]):
                others.pop()
            return not others

        while ready := self.ready():
            stage = gates_first(list(filter(has_waited, ready)) or ready)
            self.run(stage)
            self.run([second[step] for step in stage if step in second])
            yield stage

    def _linked(self) -> dict[Step, list[Step]]:
        """For each step, the list of those that a chain of shared blocks joins it to."""
        linked = {step: [step] for step in self._order if step in self._blocks.starts}
        first: dict[tuple[cirq.Qid, int], Step] = {}
        for step in linked:
            for block in zip(step.operation.qubits, self._blocks.starts[step], strict=True):
                few, many = sorted((linked[step], linked[first.setdefault(block, step)]), key=len)
                if few is not many:
                    many += few
                    linked.update(dict.fromkeys(few, many))
        return linked


def gates_first(ready: list[Step]) -> list[Step]:
    """The steps for one layer. Measurements wait for the gates, so that they run together."""
    if any(step.kind == "gate" for step in ready):
        return [step for step in ready if not step.collapses]
    return ready
