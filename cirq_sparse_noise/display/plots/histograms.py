"""Integrated histograms, which show the spread of each kind of error over a device."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cirq_sparse_noise.display.plots.style import PALE, legend, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

# The axis reaches this far below the least median. A rate that the fit put at zero lies off it.
_BELOW_MEDIAN = 30


class Curve(NamedTuple):
    """Some rates (k,) of one kind, and how to draw them. NaN is left out."""

    name: str
    rates: ArrayLike
    color: str
    is_dashed: bool = False


def integrated_histograms(ax: Axes, curves: Sequence[Curve]) -> Axes:
    """Draws, for each kind of rate, the share that is at most x. The legend has the medians."""
    known = [np.sort(np.ma.masked_invalid(curve.rates).compressed()) for curve in curves]
    positive = [rates[rates > 0] for rates in known if (rates > 0).any()]
    ax.set(xlabel="expected errors per use", ylabel="share with at most this rate")
    if not positive:
        say(ax, "No error was found")
        return ax
    least = max(min(map(min, positive)), min(map(np.median, positive)) / _BELOW_MEDIAN)
    left, right = least / 2, max(map(max, positive)) * 2
    for (name, _, color, is_dashed), rates in zip(curves, known, strict=True):
        if len(rates):
            x = np.concatenate([[left], rates.clip(left), [right]])
            y = np.append(np.arange(len(rates) + 1) / len(rates), 1)
            label = f"{name}: {np.median(rates):.1e}"
            ax.step(x, y, where="post", color=color, ls="--" if is_dashed else "-", label=label)
    ax.axhline(0.5, color=PALE, lw=0.8, zorder=0)
    ax.set(xscale="log", xlim=(left, right), ylim=(0, 1.02))
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 2}
    legend(ax, title="medians", title_fontsize="small", frameon=False, **below)
    return ax
