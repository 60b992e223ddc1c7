"""Ordered, bounded-memory mapping on any `concurrent.futures.Executor`."""

from __future__ import annotations

import collections
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

T = TypeVar("T")


def checked_executor(executor: Any) -> Executor | None:
    """The executor, if it can take work."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {executor!r}. "
            "Try ProcessPoolExecutor(), or a Dask client's get_executor()."
        )
    return executor


def ordered_map(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], executor: Executor | None
) -> Iterator[T]:
    """Yields `function(*task)` for each task in order, with only a few in flight at once."""
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    in_flight = 2 * (os.cpu_count() or 1)
    pending: collections.deque[Future[T]] = collections.deque()
    try:
        for task in tasks:
            pending.append(executor.submit(function, *task))
            if len(pending) >= in_flight:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
