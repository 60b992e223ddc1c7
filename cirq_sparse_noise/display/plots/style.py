"""What all the plots share: their colours, and the Axes that they draw on."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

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


@contextlib.contextmanager
def drawing_on(ax: Axes | None) -> Iterator[Axes]:
    """The Axes given, or those of a new figure, which is then shown if there is a screen."""
    from matplotlib.axes import Axes

    if ax is not None:
        if not isinstance(ax, Axes):
            raise TypeError(f"ax must be one matplotlib Axes or None, not {ax!r:.80}.")
        yield ax
        return
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=FIGURE_SIZE, layout="constrained")
    yield ax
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
