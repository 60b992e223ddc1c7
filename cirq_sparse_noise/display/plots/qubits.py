"""Plots with an entry for each qubit: the correlation matrix, and the decays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cirq_sparse_noise.display.plots.style import BLUE, GREEN, GREY, ORANGE, PALE, PINK, RED, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More names than these would overlap along an axis.
_MOST_NAMES = 20

# For the three fastest decays, the slowest, and the lowest start.
_NAMED_COLORS = (RED, ORANGE, GREEN, BLUE, PINK)

# A polarization under this needs 10,000 shots to tell from zero, and would stretch the axis.
_LEAST_POLARIZATION = 0.01
_FEW_TICKS, _TENTHS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1), [k / 10 for k in range(1, 11)]


def correlations(ax: Axes, matrix: np.ndarray, names: Sequence[str]) -> Axes:
    """Draws a correlation matrix (n, n). Its diagonal, and any NaN, is grey."""
    import matplotlib

    values = np.ma.masked_where(np.isnan(matrix) | np.eye(len(matrix), dtype=bool), matrix)
    reach = np.abs(values.filled(0)).max() or 1
    colors = matplotlib.colormaps["RdBu_r"].with_extremes(bad=GREY)
    image = ax.imshow(values, cmap=colors, vmin=-reach, vmax=reach, interpolation="nearest")
    step = -(-len(names) // _MOST_NAMES)
    places = range(0, len(names), step)
    ax.set_xticks(places, names[::step], rotation=90, fontsize="small", parse_math=False)
    ax.set_yticks(places, names[::step], fontsize="small", parse_math=False)
    ax.figure.colorbar(image, ax=ax, label="correlation", shrink=0.8)
    return ax


def decays(
    ax: Axes,
    lengths: np.ndarray,
    measured: np.ndarray,
    stderrs: np.ndarray,
    fitted: np.ndarray,
    names: Sequence[str],
) -> Axes:
    """Draws each qubit's polarization with its fit, and names those that stand out.

    Args:
        ax: Where to draw.
        lengths: (m,), increasing.
        measured: (m, n).
        stderrs: (m, n).
        fitted: (m, n).
        names: The n qubits' names.
    """
    order = np.argsort(fitted[-1] / np.maximum(fitted[0], 1e-300), kind="stable").tolist()
    lowest_start = np.argsort(fitted[0], kind="stable")[:1].tolist()
    named = list(dict.fromkeys([*order[:3], *order[-1:], *lowest_start]))
    if others := [i for i in order if i not in named]:
        lines = ax.plot(lengths, fitted[:, others], color=PALE, lw=0.7)
        lines[0].set_label(f"{len(others):,} more")
        points = (np.repeat(lengths, len(others)), measured[:, others].ravel())
        ax.errorbar(*points, stderrs[:, others].ravel(), fmt="o", ms=2, color=GREY, lw=0.5)
    for i, color in zip(named, _NAMED_COLORS, strict=False):
        # Matplotlib leaves out a label that starts with an underscore.
        ax.plot(lengths, fitted[:, i], color=color, zorder=3, label=f" {names[i]}")
        ax.errorbar(lengths, measured[:, i], stderrs[:, i], fmt="o", ms=4, color=color, zorder=4)
    lowest = max(measured.min(initial=1), _LEAST_POLARIZATION)
    ax.set(yscale="log", ylim=(0.9 * lowest, 1.03))
    ax.set(xlabel="length, in cycles", ylabel="polarization, with its fit")
    ticks = [tick for tick in (_FEW_TICKS if lowest < 0.2 else _TENTHS) if tick >= 0.9 * lowest]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_yticks([], minor=True)
    ax.locator_params(axis="x", integer=True)
    legend(ax, loc="best")
    return ax
