"""Ordered, bounded-memory mapping on any `concurrent.futures.Executor`."""

from __future__ import annotations

import collections
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

T = TypeVar("T")

# For an executor that does not say, or a cluster that adds workers only once it sees a queue. Twice
# this is about all the batches of a default run.
_ASSUMED_SLOTS = 16


def checked_executor(executor: Any) -> Executor | None:
    """The executor, if it can take work."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {executor!r}. "
            "Try ProcessPoolExecutor(), or a Dask client's get_executor()."
        )
    return executor


def tasks_in_flight(executor: Executor) -> int:
    """How many tasks to keep submitted: two for each of the executor's slots, so that none waits.

    A cluster is asked each time, as it may grow.
    """
    slots = getattr(executor, "_max_workers", None)
    if callable(threads := getattr(getattr(executor, "_client", None), "nthreads", None)):
        slots = max(sum(threads().values()), _ASSUMED_SLOTS)
    return 2 * (slots if isinstance(slots, int) else max(os.cpu_count() or 1, _ASSUMED_SLOTS))


def ordered_map(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], executor: Executor | None
) -> Iterator[T]:
    """Yields `function(*task)` for each task in order, with only a few in flight at once."""
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    pending: collections.deque[Future[T]] = collections.deque()
    try:
        for task in tasks:
            pending.append(executor.submit(function, *task))
            if len(pending) >= tasks_in_flight(executor):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
