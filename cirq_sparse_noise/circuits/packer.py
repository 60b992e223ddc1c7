"""Chooses the layers of a circuit: few distinct ones, or those whose noise is known.

Stored noise, runs and mitigations hold layers but no cut, so a circuit's cut must follow from those
layers alone. Two rules see to that.

1. Known layers are first tried with each qubit's gates in their order, exactly as release 1.1.0
   tried them. So whatever that release stored keeps its cut.
2. Gates change places by default only if rule 1, given the layers that result, finds that same cut
   or none. So noise that was learned on a circuit serves it with the cut that `twirled` runs.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

from cirq_sparse_noise.circuits import packing as ways
from cirq_sparse_noise.circuits.commuting import Blocks
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.packing import Parts
from cirq_sparse_noise.circuits.reading import Step
from cirq_sparse_noise.circuits.rows import Packing
from cirq_sparse_noise.circuits.step_queue import CommutingQueue, StepQueue

# Every layer adds noise, so fewer distinct layers are not worth a circuit that is more than so
# many times deeper than it need be.
_DEEPENING = 3

# A search for known layers may back out of so many dead ends, which takes a few seconds.
_MOST_DEAD_ENDS = 20_000

# Among gates that commute the choices seldom run out, so a refusal costs the whole of this limit.
_MOST_COMMUTING_DEAD_ENDS = 1_000


class Packer:
    """The packings of one circuit. Each is worked out only when it is needed.

    Args:
        steps: All but the single-qubit gates and the readout.
        known: The layers whose noise is known, if any.
        keeps_moments: Whether the default is the circuit's own moments.
        find_blocks: Gives the gates that may change places, or None if none may.
    """

    def __init__(
        self,
        steps: Sequence[Step],
        known: Sequence[Layer],
        *,
        keeps_moments: bool,
        find_blocks: Callable[[], Blocks | None],
    ) -> None:
        self._steps, self._keeps_moments = steps, keeps_moments
        self._blocks = functools.cache(find_blocks)
        self._parts, self._known = ways.numbered_parts(steps, known)
        self.as_written = ways.as_written(steps)

    @property
    def in_order(self) -> Packing:
        """The best packing in which each qubit's gates keep their order."""
        return self.as_written if self._keeps_moments else self._greedy[0]

    @functools.cached_property
    def default(self) -> Packing:
        """The best packing. Gates change places only to gain by it, and never at more depth."""
        if self._keeps_moments or (blocks := self._blocks()) is None:
            return self.in_order
        options = []
        for patient in (False, True):
            coloured = ways.coloured(self._steps, blocks, self._parts, patient=patient)
            options += [coloured, StepQueue(list(itertools.chain(*coloured))).drained()]
        options = [self._as_stored(option) or option for option in options]
        shallow = [option for option in options if len(option) <= len(self.in_order)]
        return next(filter(self._is_recovered, self._ranked([self.in_order, *shallow])))

    def differs_from_default(self, packing: Packing) -> bool:
        """Whether some layer of a packing has other steps than the default's."""
        return not _same(packing, self.default)

    def seconds(self, packing: Packing) -> set[Step]:
        """The second gate of each rotation that a packing may have moved."""
        blocks = None if packing is self.as_written else self._blocks()
        return set(blocks.second.values()) if blocks else set()

    def in_known_layers(self, own: Packing, deepest: float = math.inf) -> Packing | None:
        """The steps in known layers alone, or None if no way is found.

        Args:
            own: The packing to try first.
            deepest: The most layers of gates that the result may have.
        """
        if not frozenset().union(*self._parts.values()) <= frozenset().union(*self._known):
            return None
        fitting = (option for option in self._attempts(own) if self._fits(option, self._known))
        return next((option for option in fitting if ways.depth(option) <= deepest), None)

    def _attempts(self, own: Packing) -> Iterator[Packing]:
        yield own
        if stored := self._in_order_into(self._known):
            yield stored
        yield from self._greedy
        yield self.default
        queues = [(StepQueue(self._steps), _MOST_DEAD_ENDS)]
        if blocks := self._blocks():
            queues.append((CommutingQueue(self._steps, blocks), _MOST_COMMUTING_DEAD_ENDS))
        for queue, limit in queues:
            if found := ways.searched(queue, self._parts, self._known, limit):
                yield found

    def _in_order_into(self, layers: Sequence[Parts]) -> Packing | None:
        """Rule 1: the first greedy packing that has only these layers, or else a hasty search."""
        fitting = next((option for option in self._greedy if self._fits(option, layers)), None)
        return fitting or ways.searched(StepQueue(self._steps), self._parts, layers, 0)

    def _as_stored(self, packing: Packing) -> Packing | None:
        """The cut that rule 1 makes once the layers of a packing are known."""
        return self._in_order_into(ways.distinct(self._parts, packing))

    def _is_recovered(self, packing: Packing) -> bool:
        """Rule 2."""
        return packing is self.in_order or _same(packing, self._as_stored(packing) or packing)

    def _fits(self, packing: Packing, layers: Sequence[Parts]) -> bool:
        return set(ways.distinct(self._parts, packing)) <= set(layers)

    @functools.cached_property
    def _greedy(self) -> list[Packing]:
        """A few packings in which each qubit's gates keep their order, the best first."""
        options = [
            self.as_written,
            StepQueue(self._steps).drained(),
            ways.reusing(self._steps, self._parts, by_count=False),
            ways.reusing(self._steps, self._parts, by_count=True),
        ]
        return self._ranked(options)

    def _ranked(self, options: list[Packing]) -> list[Packing]:
        """The best first: by their distinct layers, then by their depth, then as they are given."""
        deepest = _DEEPENING * min(map(len, options))
        return sorted(
            options, key=lambda o: (len(o) > deepest, len(ways.distinct(self._parts, o)), len(o))
        )


def _same(one: Packing, other: Packing) -> bool:
    return one is other or list(map(set, one)) == list(map(set, other))
