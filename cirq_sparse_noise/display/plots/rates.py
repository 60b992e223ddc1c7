"""Plots of a list of rates: by rank, by weight, and against the truth."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from cirq_sparse_noise.display.plots.style import DARK, GREY, PALE, WEIGHT_CLASSES, legend, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# So many bars still have room for a label each.
_MOST_BARS = 16

# A bar under this share of the total is rounding left from a difference.
_ROUNDING = 1e-9

# Past so many errors, a linear axis of ranks crowds the largest into its first few percent.
_LINEAR_RANKS = 100

# The axis reaches this far below the floor. Rates under that are far smaller than their errors.
_BELOW_FLOOR = 100

# Against the truth it reaches only this far, which shows where errors start to be missed.
_EDGE_BELOW_FLOOR = 4


def ranked_rates(
    ax: Axes,
    rates: np.ndarray,
    stderrs: np.ndarray,
    weights: np.ndarray,
    *,
    faint: np.ndarray,
    floors: Mapping[str, float],
    names: Sequence[str] | None = None,
) -> Axes:
    """Draws rates in falling order with their standard errors, coloured by weight.

    Args:
        ax: Where to draw.
        rates: (k,), largest first.
        stderrs: (k,).
        weights: (k,).
        faint: (k,), true for the rates to draw in the background.
        floors: Horizontal lines by their labels. Those at zero are left out.
        names: A label for each error, in place of its rank.
    """
    ranks = np.arange(1, len(rates) + 1)
    size = 4 if len(rates) <= _LINEAR_RANKS else 2.5
    for which, label, color in _classes(weights, ~faint):
        points = (ranks[which], rates[which], stderrs[which])
        ax.errorbar(*points, fmt="o", ms=size, elinewidth=0.7, color=color, label=label, zorder=3)
    if faint.any():
        points = (ranks[faint], rates[faint], stderrs[faint])
        label = f"{faint.sum():,} faint"
        ax.errorbar(*points, fmt="o", ms=size / 1.5, color=GREY, ecolor=PALE, lw=0.7, label=label)
    lines = {label: floor for label, floor in floors.items() if floor > 0}
    for (label, floor), dashes in zip(lines.items(), itertools.cycle(("--", ":", "-."))):
        ax.axhline(floor, color=DARK, lw=1, ls=dashes, label=label)
    levels = np.append(rates[rates > 0], list(lines.values()))
    if len(levels):
        lowest = max(levels.min(), min(lines.values(), default=0) / _BELOW_FLOOR)
        ax.set(ylim=(lowest / 3, levels.max() * 3), yscale="log")
    if not len(rates):
        say(ax, "No error was found")
        ax.set_xticks([])
    elif names is not None:
        ax.set_xticks(ranks, names, rotation=90, family="monospace", parse_math=False)
    else:
        ax.set(xlabel="rank", xscale="linear" if len(rates) <= _LINEAR_RANKS else "log")
        if len(rates) <= _LINEAR_RANKS:
            ax.locator_params(axis="x", integer=True)
    ax.set_ylabel("rate per cycle")
    legend(ax, loc="best" if len(rates) <= _LINEAR_RANKS else "lower left")
    return ax


def mass_by_weight(
    ax: Axes, rates: np.ndarray, weights: np.ndarray, *, width: int, extras: Mapping[str, float]
) -> Axes:
    """Draws the total rate at each weight, or in each range of weights if there are many.

    Args:
        ax: Where to draw.
        rates: (k,).
        weights: (k,).
        width: The number of qubits.
        extras: Further bars by their labels, for error of unknown weight.
    """
    present = np.arange(1, width + 1) if width <= _MOST_BARS else np.unique(weights)
    if len(present) <= _MOST_BARS:
        ranges = [(weight, weight) for weight in present.tolist()]
    else:
        tops = [1, 2, 3, *(min(1 << k, width) for k in range(2, (width - 1).bit_length() + 1))]
        ranges = [(below + 1, top) for below, top in itertools.pairwise([0, *tops])]
    masses = [rates[(weights >= low) & (weights <= high)].sum() for low, high in ranges]
    colors = [next(c for _, most, _, c in WEIGHT_CLASSES if low <= most) for low, _ in ranges]
    labels = [str(low) if low == high else f"{low}–{high}" for low, high in ranges]
    least = _ROUNDING * (rates.sum() + sum(extras.values()))
    extras = {label: mass for label, mass in extras.items() if mass > least}
    places = np.append(np.arange(len(ranges)), len(ranges) + 0.5 + np.arange(len(extras)))
    ax.bar(places[: len(ranges)], masses, color=colors)
    for place, (label, mass), hatch in zip(
        places[len(ranges) :], extras.items(), itertools.cycle(("//", ".."))
    ):
        ax.bar(place, mass, color=PALE, edgecolor=GREY, hatch=hatch, label=label)
    ax.set_xticks(places, labels + ["?"] * len(extras), fontsize="small")
    if drawn := [mass for mass in (*masses, *extras.values()) if mass > 0]:
        ax.set(yscale="log", ylim=(min(drawn) / 3, max(drawn) * 4))
    else:
        say(ax, "No error was found")
        ax.set_yticks([])
    ax.set(xlabel="weight", ylabel="total rate per cycle")
    legend(ax, loc="upper right")
    return ax


def against_truth(
    ax: Axes,
    true: np.ndarray,
    rates: np.ndarray,
    stderrs: np.ndarray,
    weights: np.ndarray,
    *,
    marked: np.ndarray,
    floor: float,
) -> Axes:
    """Draws learned rates against true ones. All arrays are (k,).

    A rate far under the detection floor, such as that of a missed or a false error, is drawn at
    the edge. The errors under the mask `marked` are ringed.
    """
    least = floor / _EDGE_BELOW_FLOOR
    shown = np.maximum(true, rates) > least
    x, y = np.maximum(true, least), np.maximum(rates, least)
    limits = (least / 1.3, max(x.max(), y.max()) * 2)
    ax.plot(limits, limits, color=GREY, lw=0.8)
    ax.axvspan(limits[0], floor, color=PALE, alpha=0.4, lw=0, label="under the detection floor")
    for which, label, color in _classes(weights, shown):
        points = (x[which], y[which], stderrs[which])
        ax.errorbar(*points, fmt="o", ms=3, elinewidth=0.5, alpha=0.75, color=color, label=label)
    ax.plot(x[marked], y[marked], "o", ms=10, mfc="none", mec=DARK, label="hidden many-body error")
    ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    ax.set(xlabel="true rate", ylabel="learned rate")
    legend(ax, loc="upper left")
    return ax


def _classes(weights: np.ndarray, among: np.ndarray) -> list[tuple[np.ndarray, str, str]]:
    """The mask, name and colour of each class of weights that has members."""
    masks = [among & (weights >= least) & (weights <= most) for least, most, *_ in WEIGHT_CLASSES]
    return [
        (mask, label, color)
        for mask, (*_, label, color) in zip(masks, WEIGHT_CLASSES, strict=True)
        if mask.any()
    ]
