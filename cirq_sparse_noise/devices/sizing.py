"""How a sequence's size grows with its length, and the longest that a service takes."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.devices.service import Service
from cirq_sparse_noise.devices.validation import Size, excess, size_of

# A circuit takes some 50 bytes an operation, so one of this size takes 500 MB.
OPERATION_LIMIT = 10**7

# One call to a sampler holds at most so many circuits or sweep points, as a kill loses it: about
# 3% of a default run.
CALL_CIRCUITS = 32
# And, unless it is one circuit, so many operations. That is well within the Engine's 10 MB:
# serialised, an operation takes 3 bytes in a circuit, and 12 at each point of a sweep.
CALL_OPERATIONS = 200_000

# The serialiser stores each distinct operation once. By this length it has met nearly all of them,
# and the size grows linearly.
_SAMPLED_LENGTH = 16


class Growth:
    """The size of the largest circuit of each length, from a few short ones.

    Args:
        service: Whose limits count.
        sample: For an experiment and a length, a circuit and its sweep or None.
        experiments: Those whose basis change may be the largest.
        order: The cycle's order.
    """

    def __init__(
        self,
        service: Service,
        sample: Callable[[int, int], tuple[cirq.Circuit, Any]],
        experiments: Sequence[int],
        order: int,
    ) -> None:
        def measured(experiment: int, length: int) -> np.ndarray:
            return np.array(size_of(service, *sample(experiment, length)), float)

        self._service, self._order = service, order
        self._step = order * -(-_SAMPLED_LENGTH // order) if service.max_bytes else order
        one, two = (measured(experiments[0], k * self._step) for k in (1, 2))
        shortest = [measured(experiment, order) for experiment in experiments]
        self._start, self._gain = one + np.max(shortest, axis=0) - shortest[0], two - one

    def size(self, length: int) -> Size:
        """The size at a length."""
        return Size(*(self._start + self._gain * (length - self._step) / self._step).tolist())

    def problem(self, length: int) -> str:
        """The limit that this length breaks, as the end of a sentence; "" if none."""
        size = self.size(length)
        points = min(max(CALL_OPERATIONS / size.operations, 1), CALL_CIRCUITS)
        if found := excess(self._service, size, points):
            return found
        if size.operations > OPERATION_LIMIT:
            return f"would have {size.operations:,.0f} operations; the limit is {OPERATION_LIMIT:,}"
        return ""

    def longest(self) -> int:
        """The longest length that breaks no limit, which may be 0."""
        lengths = range(self._order, OPERATION_LIMIT, self._order)
        return self._order * bisect.bisect(lengths, False, key=lambda m: bool(self.problem(m)))

    def check(self, length: int) -> None:
        """Raises ValueError, with lengths that would do, if this one breaks a limit."""
        if not (problem := self.problem(length)):
            return
        order, longest = self._order, self.longest()
        if longest < 2 * order:
            remedy = (
                f"A run needs lengths {order} and {2 * order} at least, so use a shorter cycle, "
                "fewer qubits, or balanced_design, whose basis change is short."
            )
        else:
            example = sorted({order, max(longest // order // 3, 1) * order, longest})
            remedy = f"Use shorter lengths, up to {longest:,}, such as lengths={example}."
        raise ValueError(f"A sequence of length {length:,} {problem}. {remedy}")
