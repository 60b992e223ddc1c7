"""Keeping linear algebra on one thread, except where a matrix is large enough to repay more.

NumPy and SciPy each bring their own BLAS. On many small products their idle threads spin against
each other, and against any other busy process, which has made a decode several times slower.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator

import threadpoolctl

_allowed: list[int] = []


@functools.cache
def _blas() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401  The controller sees only libraries that are loaded.

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """A context, or a decorator, within which BLAS has a single thread."""
    _allowed.append(min((library["num_threads"] for library in _blas().info()), default=1))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _allowed.pop()


def all_threads() -> contextlib.AbstractContextManager[object]:
    """Within `one_thread`, a context in which BLAS has the threads that it had before."""
    return _blas().limit(limits=max(_allowed)) if _allowed else contextlib.nullcontext()
