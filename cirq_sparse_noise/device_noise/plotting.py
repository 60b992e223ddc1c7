"""From a device's model to the arrays that each of its plots takes."""

from __future__ import annotations

import collections
import itertools
from typing import TYPE_CHECKING

import numpy as np

from cirq_sparse_noise.device_noise import summary, tables
from cirq_sparse_noise.device_noise.model import DeviceModel, Source
from cirq_sparse_noise.display.plots import style
from cirq_sparse_noise.display.plots.chip import Link
from cirq_sparse_noise.display.plots.device import Crosstalk, device_map
from cirq_sparse_noise.display.plots.histograms import Curve, integrated_histograms
from cirq_sparse_noise.display.text import counted, shortened
from cirq_sparse_noise.layer_noise.plotting import grid_of, names_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A legend that is wider than its map squeezes the map.
_LONGEST_CAUSE = 32


def chip_map(model: DeviceModel, ax: Axes | None) -> Axes:
    """As `DeviceNoise.plot_chip`."""
    positions = model.operations.positions
    gates = [
        Link(tuple(positions[qubit] for qubit in gate.qubits), rate)
        for gate, rate in tables.gate_table(model).rate.items()
    ]
    idle, qubits = summary.measured_qubit_table(model).idle.to_numpy(), model.qubits
    with style.drawing_on(ax, style.DEVICE_SIZE) as ax:
        device_map(ax, idle, gates, _crosstalk(model), grid=grid_of(qubits), names=names_of(qubits))
        ax.set_title("Gate error (green) and idle error (blue)")
    return ax


def histograms(model: DeviceModel, ax: Axes | None) -> Axes:
    """As `DeviceNoise.plot_budget`."""
    qubits, crosstalk = summary.measured_qubit_table(model), tables.crosstalk_table(model).rate
    curves = [
        Curve("gates", tables.gate_table(model).rate, style.GREEN),
        Curve(f"crosstalk, {counted(len(crosstalk), 'error')}", crosstalk, style.RED),
    ]
    # Each kind of mid-circuit layer has two columns, the second for the qubits that it leaves idle.
    kinds = itertools.cycle(np.repeat([style.PINK, style.SKY, style.DARK], 2))
    colors = itertools.chain([style.BLUE, style.ORANGE], kinds)
    for (column, words), color in zip(summary.qubit_columns(model).items(), colors, strict=False):
        curves.append(Curve(words, qubits[column], color, is_dashed=column.startswith("idle_in")))
    with style.drawing_on(ax) as ax:
        integrated_histograms(ax, curves)
        ax.set_title("Integrated histograms of the errors")
    return ax


def _crosstalk(model: DeviceModel) -> list[Crosstalk]:
    """The traced errors, summed over those with one cause on the same qubits, largest first."""
    alike = collections.defaultdict(list)
    for term in np.flatnonzero((model.sources == Source.TRACED) & (model.rates > 0)):
        struck = tuple(np.flatnonzero(model.codes[term]).tolist())
        is_certain = bool(model.confidence[term] >= summary.CERTAIN)
        alike[tuple(np.unique(model.causes[term])), struck, is_certain].append(term)
    found, operations = [], model.operations
    for key in sorted(alike, key=lambda key: -model.rates[alike[key]].sum()):
        (conditions, struck, is_certain), terms = key, np.array(alike[key])
        places = [np.flatnonzero(operations.supports[i]).tolist() for i in conditions]
        names = [shortened(operations.conditions[i].name, _LONGEST_CAUSE) for i in conditions]
        label = (
            f"{model.rates[terms].sum():.1e} on {counted(len(struck), 'qubit')}, "
            f"{'perhaps ' * (not is_certain)}from "
        ) + "\nwith ".join(names)
        found.append(Crosstalk(list(filter(None, places)), struck, is_certain, label))
    return found
