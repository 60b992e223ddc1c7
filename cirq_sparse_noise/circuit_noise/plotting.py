"""Plots of a whole circuit's noise: a map of each layer, and the error budget."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from cirq_sparse_noise.circuit_noise import error_budget
from cirq_sparse_noise.circuit_noise.findings import CircuitFindings
from cirq_sparse_noise.display.plots.chip import shared_colour_bar
from cirq_sparse_noise.display.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    drawing_on,
    drawing_on_each,
    legend,
)
from cirq_sparse_noise.layer_noise.plotting import chip_map, shared_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More bars than these would leave no room for their names.
_MOST_BARS = 24

_PER_SHOT = "expected errors per shot"


def layer_maps(findings: CircuitFindings, axes: Iterable[Axes] | None) -> list[Axes]:
    """As `CircuitNoise.plot_layers`."""
    layers = [estimate._findings for estimate in findings.estimates]
    scale = shared_scale(layers)
    with drawing_on_each(axes, len(layers)) as panels:
        for index, layer in enumerate(findings.model.layers):
            does = {"measure": layer.measured, "reset": layer.resets}
            kind = " and ".join(verb for verb, qubits in does.items() if qubits)
            chip_map(layers[index], panels[index], scale, bar=False)
            panels[index].set_title(f"Error rates in layer {index}" + f" ({kind})" * bool(kind))
        shared_colour_bar(panels, scale, "total rate of orbits that reach the qubit")
    return panels


def by_layer(findings: CircuitFindings, ax: Axes | None) -> Axes:
    """As `CircuitNoise.plot_budget`."""
    table = error_budget.layer_table(findings)
    shown = table[table.share.rank(method="first", ascending=False) <= _MOST_BARS]
    colors = [ORANGE if index == error_budget.SPAM else BLUE for index in shown.index]
    errors, stderrs = shown.uses * shown.rate, shown.uses * shown.stderr
    with drawing_on(ax) as ax:
        ax.barh(list(map(row_name, shown.index)), errors, xerr=stderrs, color=colors, ecolor=GREY)
        ax.set(title=_title("layer", len(table)), xlabel=_PER_SHOT)
        ax.invert_yaxis()
    return ax


def by_qubit(findings: CircuitFindings, ax: Axes) -> Axes:
    """The worst qubits' errors in the whole circuit."""
    table = error_budget.qubit_table(findings)
    shown = table.nlargest(_MOST_BARS, "rate")
    places = np.arange(len(shown))
    ax.barh(places, shown.rate - shown.ends, left=shown.ends, color=BLUE, label="layers")
    ax.barh(places, shown.ends, color=ORANGE, label=error_budget.SPAM)
    ax.set_yticks(places, [f"{qubit!s:.24}" for qubit in shown.index], parse_math=False)
    ax.set(title=_title("qubit", len(table)), xlabel=_PER_SHOT)
    ax.invert_yaxis()
    legend(ax, loc="lower right")
    return ax


def row_name(index: object) -> str:
    """What a row of the layer table is called."""
    return error_budget.SPAM if index == error_budget.SPAM else f"layer {index}"


def _title(source: str, rows: int) -> str:
    return f"Errors by {source}" + f", the worst {_MOST_BARS} of {rows:,}" * (rows > _MOST_BARS)
