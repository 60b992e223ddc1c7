"""Compiling loops with Numba, with a cache on disk wherever one can be written."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    """`numba.njit`, free of the GIL and dividing as NumPy does, with a cache if it can have one."""
    try:
        kernel: Any = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except (RuntimeError, OSError):  # Numba found no folder that it may write to.
        return numba.njit(nogil=True, error_model="numpy")(function)
    if cache := getattr(kernel, "_cache", None):
        # A folder can pass Numba's test and still be full.
        cache.save_overload = _without_os_errors(cache.save_overload)
    return kernel


def _without_os_errors(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*args: Any) -> None:
        with contextlib.suppress(OSError):
            save(*args)

    return attempt
