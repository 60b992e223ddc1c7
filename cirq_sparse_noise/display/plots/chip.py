"""A map of the qubits, with their correlated errors drawn across it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cirq_sparse_noise.display.plots.style import DARK, GREEN, GREY, ORANGE, PALE, PINK, RED, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection

# Neighbouring qubits are one unit apart.
_RADIUS = 0.27

# Each heavy error has a colour of its own, so only the largest are drawn.
HEAVY_COLORS = (RED, ORANGE, PINK, "#5D1A9B", "#000000")
_GATE_COLOR, _COHERENT_COLOR = "#F5EBC4", "#F0E442"
_QUBIT_COLORS = "Blues"
_MOST_FAR_PAIRS = 20

# The spokes of a heavier error would hide the map. Its qubits are only dotted.
MOST_SPOKES = 10

# More names than these would overlap around a ring.
_MOST_NAMES = 24


class Link(NamedTuple):
    """The places of some qubits, and the total rate of the errors on just them."""

    qubits: tuple[int, ...]
    rate: float


class Scale(NamedTuple):
    """The rates of the darkest qubit and of the widest link. Maps that share one compare."""

    qubit: float
    link: float

    @classmethod
    def of(cls, rates: np.ndarray, links: Sequence[Link]) -> Scale:
        """The least that holds some qubits' rates and some links."""
        return cls(top_of(rates), max((link.rate for link in links), default=1.0))


def chip_map(
    ax: Axes,
    rates: np.ndarray,
    *,
    grid: np.ndarray | None,
    names: Sequence[str],
    near: Sequence[Link] = (),
    far: Sequence[Link] = (),
    heavy: Sequence[Link] = (),
    gates: Sequence[tuple[int, ...]] = (),
    coherent: np.ndarray | None = None,
    leaking: np.ndarray | None = None,
    misread: np.ndarray | None = None,
    scale: Scale | None = None,
    label: str | None = "rate per cycle",
) -> Axes:
    """Draws each qubit in the colour of its rate, and the links between qubits.

    Args:
        ax: Where to draw.
        rates: (n,), NaN for a qubit that was not measured.
        grid: (n, 2), each qubit's row and column. Without it, they stand in a ring.
        names: The qubits' names, for a ring.
        near: Links between two neighbours.
        far: Links between two other qubits, largest first.
        heavy: Links among more qubits, largest first.
        gates: Pairs of qubits to shade.
        coherent: (n,), the share of each rate to draw as a wedge.
        leaking: (n,), which qubits to ring.
        misread: (n,), which qubits to box.
        scale: By default, the map's own.
        label: What `rates` are, for the colour bar. None leaves the bar out.
    """
    from matplotlib.collections import LineCollection

    points, unit = lay_out(ax, grid, names)
    scale = scale or Scale.of(rates, [*near, *far])
    if gates:
        shade = [points[list(pair)] for pair in gates]
        ax.add_collection(
            LineCollection(shade, colors=_GATE_COLOR, lw=0.8 * unit, capstyle="round")
        )
        ax.plot([], [], color=_GATE_COLOR, lw=6, label="gate of the cycle")
    for links, color, bend, name in (
        (near, GREEN, 0.0, "neighbours"),
        (far[:_MOST_FAR_PAIRS], DARK, 0.2, "other pairs"),
    ):
        if links:
            arcs = [_arc(points[list(link.qubits)], bend) for link in links]
            widths = [0.4 + 0.09 * unit * link.rate / scale.link for link in links]
            ax.add_collection(LineCollection(arcs, colors=color, lw=widths, zorder=2 + 10 * bend))
            top = max(link.rate for link in links)
            ax.plot([], [], color=color, lw=2, label=f"{name}, up to {top:.1e}")
    circles = draw_qubits(ax, points, rates, scale.qubit)
    if label is not None:
        ax.figure.colorbar(circles, ax=ax, label=label, shrink=0.8)
    _draw_causes(ax, points, coherent, leaking, misread)
    for slot, (link, color) in enumerate(zip(heavy, HEAVY_COLORS, strict=False)):
        name = f"{len(link.qubits)} qubits, {link.rate:.1e}"
        dots = draw_dots(ax, points[list(link.qubits)], slot, unit, name)
        if len(dots) <= MOST_SPOKES:
            spokes = [(dots.mean(axis=0), dot) for dot in dots]
            ax.add_collection(LineCollection(spokes, colors=color, lw=1.1, zorder=4))
    if hidden := len(far[_MOST_FAR_PAIRS:]) + len(heavy[len(HEAVY_COLORS) :]):
        ax.plot([], [], " ", label=f"{hidden:,} smaller not drawn")
    legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    return ax


def shared_colour_bar(axes: Sequence[Axes], scale: Scale, label: str) -> None:
    """One bar beside several maps of one figure."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    colours = ScalarMappable(Normalize(0, scale.qubit), _QUBIT_COLORS)
    axes[0].figure.colorbar(colours, ax=list(axes), label=label, shrink=0.6)


def top_of(rates: np.ndarray) -> float:
    """Where a colour scale ends that starts at zero, and holds all these rates but NaN."""
    return float(np.nan_to_num(rates).max() or 1)


def lay_out(ax: Axes, grid: np.ndarray | None, names: Sequence[str]) -> tuple[np.ndarray, float]:
    """Frames a map, for arguments as in `chip_map`.

    Returns:
        The qubits' positions (n, 2). And about the length of one unit in points, with which lines
        keep in proportion to the qubits.
    """
    points = _on_ring(ax, names) if grid is None else _on_grid(ax, grid)
    ax.set_aspect("equal")
    ax.spines[:].set_visible(False)
    return points, min(250 / (np.ptp(points, axis=0).max() + 1.5), 40)


def draw_dots(ax: Axes, points: np.ndarray, slot: int, unit: float, label: str) -> np.ndarray:
    """Marks the qubits at some points (k, 2) as those of one error, and returns the dots' places.

    Each slot has one of `HEAVY_COLORS`, and its own place on the rim of a qubit.
    """
    angle = 2 * np.pi * (slot + 0.6) / len(HEAVY_COLORS)
    dots = points + 1.15 * _RADIUS * np.array([np.cos(angle), np.sin(angle)])
    size = max(0.2 * unit, min(0.26 * unit, 4))
    ax.plot(*dots.T, "o", ms=size, color=HEAVY_COLORS[slot], mew=0, zorder=5, label=label)
    return dots


def _on_grid(ax: Axes, grid: np.ndarray) -> np.ndarray:
    points = grid[:, ::-1].astype(float)
    (left, top), (right, bottom) = points.min(axis=0) - 0.7, points.max(axis=0) + 0.7
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.locator_params(integer=True, min_n_ticks=1)
    ax.tick_params(length=0, labeltop=True, labelbottom=False, labelsize="small", colors=GREY)
    return points


def _on_ring(ax: Axes, names: Sequence[str]) -> np.ndarray:
    """Clockwise from the top, with a gap between the last qubit and the first."""
    n = len(names)
    angles = 2 * np.pi * np.arange(1, n + 1) / (n + 1)
    radius = 0.5 / np.sin(np.pi / (n + 1))
    outward = np.column_stack([np.sin(angles), np.cos(angles)])
    for i in range(0, n, -(-n // _MOST_NAMES)):
        x, y = (radius + 0.45) * outward[i]
        across = ("right", "center", "left")[int(np.digitize(outward[i, 0], (-0.3, 0.3)))]
        upright = ("top", "center", "bottom")[int(np.digitize(outward[i, 1], (-0.7, 0.7)))]
        ax.text(x, y, names[i], ha=across, va=upright, fontsize="small", parse_math=False)
    reach = 1.15 * radius + 0.7
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=[], yticks=[])
    return radius * outward


def _arc(ends: np.ndarray, bend: float) -> np.ndarray:
    """A parabola between two points, which clears the qubits on the line between them."""
    start, end = ends
    t, (dx, dy) = np.linspace(0, 1, 20)[:, None], end - start
    return start + t * (end - start) + 2 * bend * t * (1 - t) * np.array([dy, -dx])


def draw_qubits(
    ax: Axes, points: np.ndarray, rates: np.ndarray, top: float, missing: str = "not measured"
) -> Collection:
    """Discs that are darkest at the rate `top`. One whose rate is NaN is crossed out."""
    import matplotlib
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle

    circles = PatchCollection(
        [Circle(point, _RADIUS) for point in points],
        cmap=matplotlib.colormaps[_QUBIT_COLORS].with_extremes(bad=PALE),
        edgecolor=GREY,
        lw=0.5,
        zorder=3,
    )
    circles.set_array(np.ma.masked_invalid(rates))
    circles.set_clim(0, top)
    ax.add_collection(circles)
    if (lost := np.isnan(rates)).any():
        ax.plot(*points[lost].T, "x", color=DARK, zorder=4, label=missing)
    return circles


def _draw_causes(
    ax: Axes,
    points: np.ndarray,
    coherent: np.ndarray | None,
    leaking: np.ndarray | None,
    misread: np.ndarray | None,
) -> None:
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle, Rectangle, Wedge

    if coherent is not None and coherent.any():
        # The rim keeps the colour of the rate, however large the share.
        wedges = [
            Wedge(points[i], 0.6 * _RADIUS, 90 - 360 * coherent[i], 90)
            for i in np.flatnonzero(coherent)
        ]
        ax.add_collection(
            PatchCollection(wedges, facecolor=_COHERENT_COLOR, ec=DARK, lw=0.3, zorder=3.5)
        )
        ax.plot([], [], "o", color=_COHERENT_COLOR, mec=DARK, mew=0.3, label="coherent share")
    if misread is not None and misread.any():
        side = 2.5 * _RADIUS
        boxes = [Rectangle(point - side / 2, side, side) for point in points[misread]]
        ax.add_collection(PatchCollection(boxes, facecolor="none", ec=PINK, lw=1.3, zorder=3.5))
        ax.plot([], [], "s", ms=9, mfc="none", color=PINK, label="poor readout")
    if leaking is not None and leaking.any():
        rings = [Circle(point, 1.5 * _RADIUS) for point in points[leaking]]
        ax.add_collection(PatchCollection(rings, facecolor="none", ec=RED, lw=1.3, zorder=3.5))
        ax.plot([], [], "o", ms=9, mfc="none", color=RED, label="leaks")
