"""A map of a device: its couplers, its qubits, and crosstalk from its cause to where it strikes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cirq_sparse_noise.display.plots import chip
from cirq_sparse_noise.display.plots.style import GREY, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection


# Crosstalk is marked larger than on a plain chip map, to stand out against the couplers.
_ENLARGED = 1.3


class Crosstalk(NamedTuple):
    """Errors that have one cause, and strike the same qubits.

    Attributes:
        causes: The places of the qubits of each operation or idle qubit in the cause. There are
            none if the errors strike in every layer.
        struck: The places of the qubits that they strike.
        is_certain: Whether the cause is beyond doubt.
        label: For the legend.
    """

    causes: Sequence[Sequence[int]]
    struck: Sequence[int]
    is_certain: bool
    label: str


def device_map(
    ax: Axes,
    idle_rates: np.ndarray,
    gates: Sequence[chip.Link],
    crosstalk: Sequence[Crosstalk],
    *,
    grid: np.ndarray | None,
    names: Sequence[str],
) -> Axes:
    """Draws couplers and qubits in the colours of their rates, and arrows for the crosstalk.

    Args:
        ax: Where to draw.
        idle_rates: (n,), NaN for a qubit that never idles.
        gates: Each gate's two qubits in their order, and its rate.
        crosstalk: Largest first.
        grid: As in `chip_map`.
        names: As in `chip_map`.
    """
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    points, unit = chip.lay_out(ax, grid, names)
    couplers = _draw_couplers(ax, points, gates, unit)
    qubits = chip.draw_qubits(ax, points, idle_rates, chip.top_of(idle_rates), "never idle")
    bars = {"idle error, on qubits": qubits} if np.isfinite(idle_rates).any() else {}
    for label, colours in (bars | {"gate error, on couplers": couplers}).items():
        bar = ax.figure.colorbar(colours, ax=ax, label=label, shrink=0.6)
        bar.ax.tick_params(labelsize="small")
    drawn = crosstalk[: len(chip.HEAVY_COLORS)]
    for slot, errors in enumerate(drawn):
        _draw_crosstalk(ax, points, errors, slot, _ENLARGED * unit)
    if len(crosstalk) > len(drawn):
        ax.plot([], [], " ", label=f"{len(crosstalk) - len(drawn):,} smaller not drawn")
    if not crosstalk:
        ax.plot([], [], " ", label="no crosstalk was traced")
    legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
    # A map that is about square needs more than one pass of the layout, or its legend is cut off.
    if isinstance(engine := ax.figure.figure.get_layout_engine(), ConstrainedLayoutEngine):
        engine.execute(ax.figure.figure)
    return ax


def _draw_couplers(
    ax: Axes, points: np.ndarray, gates: Sequence[chip.Link], unit: float
) -> Collection:
    """A gate fills its coupler, or the half at its first qubit if another goes the other way."""
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    # Where couplers cross, the worst is on top.
    gates = sorted(gates, key=lambda gate: gate.rate)
    pairs, rates = {gate.qubits for gate in gates}, np.array([gate.rate for gate in gates])
    ends = points[[list(gate.qubits) for gate in gates]]
    is_half = np.array([gate.qubits[::-1] in pairs for gate in gates])
    ends[is_half, 1] = ends[is_half].mean(axis=1)
    if is_half.any():
        ax.plot([], [], " ", label="each half of a coupler is the gate that starts at that qubit")
    # A grid has under two couplers a qubit. More must be thinner, or they would hide each other.
    couplers = len(gates) - is_half.sum() / 2
    width = 0.25 * unit * min(2 * len(points) / couplers, 1)
    lines = LineCollection(list(ends), array=rates, cmap="Greens", lw=width, zorder=1)
    lines.set_path_effects([withStroke(linewidth=1.15 * width, foreground=GREY)])
    lines.set_clim(0, chip.top_of(rates))
    ax.add_collection(lines)
    return lines


def _draw_crosstalk(
    ax: Axes, points: np.ndarray, errors: Crosstalk, slot: int, unit: float
) -> None:
    """A diamond on each cause and a dot on each qubit struck, with arrows if they are few."""
    from matplotlib.patches import FancyArrowPatch

    color = chip.HEAVY_COLORS[slot]
    dots = chip.draw_dots(ax, points[list(errors.struck)], slot, unit, errors.label)
    dashes: Any = "-" if errors.is_certain else (0, (3, 3))
    for cause in errors.causes:
        # Where couplers cross, a diamond alone would not say which is meant.
        ax.plot(*points[list(cause)].T, color=color, ls=dashes, lw=1, zorder=2)
        # Each slot has its own place along a gate, so that one diamond does not hide another.
        along = 0.5 + 0.07 * (-1) ** slot * ((slot + 1) // 2)
        start = (1 - along) * points[cause[0]] + along * points[cause[-1]]
        fill = color if errors.is_certain else "white"
        ax.plot(*start, "D", ms=max(0.2 * unit, 5), mec=color, mfc=fill, mew=1.2, zorder=6)
        if len(dots) * len(errors.causes) <= chip.MOST_SPOKES:
            for dot in dots:
                arrow = FancyArrowPatch(
                    start,
                    dot,
                    arrowstyle="-|>",
                    connectionstyle="arc3,rad=0.2",
                    mutation_scale=9,
                    ls=dashes,
                    color=color,
                    zorder=4,
                )
                ax.add_patch(arrow)
