"""What all the plots share: their colours, and the Axes that they draw on."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, GREEN, RED = "#0072B2", "#009E73", "#D55E00"
ORANGE, PINK, SKY = "#E69F00", "#CC79A7", "#56B4E9"
DARK, GREY, PALE = "#333333", "#8C8C8C", "#D4D4D4"

# The least and greatest weight of each class of errors, its name and its colour.
WEIGHT_CLASSES = (
    (1, 1, "1 qubit", BLUE),
    (2, 2, "2 qubits", GREEN),
    (3, float("inf"), "3 or more qubits", RED),
)

FIGURE_SIZE = (6.4, 5.0)

# A device's map has two colour bars and a wide legend. One of several maps needs room below.
DEVICE_SIZE, _PANEL_SIZE = (8.6, 7.6), (4.4, 5.4)


@contextlib.contextmanager
def drawing_on(ax: Axes | None, size: tuple[float, float] = FIGURE_SIZE) -> Iterator[Axes]:
    """The Axes given, or those of a new figure, which is then shown if there is a screen."""
    from matplotlib.axes import Axes

    if ax is not None:
        if not isinstance(ax, Axes):
            raise TypeError(f"ax must be one matplotlib Axes or None, not {ax!r:.80}.")
        yield ax
        return
    with _new_figure(1, size) as (ax,):
        yield ax


@contextlib.contextmanager
def drawing_on_each(axes: Iterable[Axes] | Axes | None, count: int) -> Iterator[list[Axes]]:
    """As `drawing_on`, for so many Axes of one figure. Any further ones are left alone."""
    from matplotlib.axes import Axes

    if axes is None:
        with _new_figure(count, _PANEL_SIZE if count > 1 else FIGURE_SIZE) as new:
            yield new
        return
    given = list(np.array(list(axes) if isinstance(axes, Iterable) else axes, object).flat)
    remedy = f"Pass those of plt.subplots(1, {count}), or leave axes out."
    if not all(isinstance(ax, Axes) for ax in given):
        raise TypeError(f"axes must be matplotlib Axes, not {axes!r:.80}. {remedy}")
    if len(set(given[:count])) < count or len({ax.figure for ax in given[:count]}) > 1:
        raise ValueError(f"axes must be {count} different Axes of one figure. {remedy}")
    yield given[:count]


@contextlib.contextmanager
def _new_figure(count: int, size: tuple[float, float]) -> Iterator[list[Axes]]:
    """So many Axes of one size, in a grid that is about square."""
    import matplotlib.pyplot as plt

    rows = math.isqrt(count)
    columns = math.ceil(count / rows)
    figure = plt.figure(figsize=(columns * size[0], rows * size[1]), layout="constrained")
    yield [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    if figure.canvas.required_interactive_framework:
        figure.show()


def legend(ax: Axes, **options: Any) -> None:
    """A small legend, if anything is labelled. Its labels are never read as mathematics."""
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(fontsize="small", **options).get_texts():
            text.set_parse_math(False)


def say(ax: Axes, text: str) -> None:
    """Writes a note in the middle of a plot that has nothing else to show."""
    ax.text(0.5, 0.6, text, transform=ax.transAxes, ha="center", va="center", color=DARK)
