"""Progress bars that show on a terminal or in a notebook, and nowhere else."""

from __future__ import annotations

import sys
from typing import Any

import tqdm

# Work that ends sooner than this many seconds shows no bar.
_DELAY = 0.5


def progress_bar(description: str, total: int | None, unit: str) -> Any:
    """A tqdm bar, to use as a context manager."""
    visible = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm.tqdm(
        desc=description,
        total=total,
        unit=f" {unit}",
        unit_scale=total is not None and total >= 10_000,
        disable=not visible,
        delay=_DELAY,
        leave=False,
    )
