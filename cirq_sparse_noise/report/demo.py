"""The demonstration's results, as text and as a picture."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from cirq_sparse_noise.display.pauli_names import name_of
from cirq_sparse_noise.display.plots.rates import against_truth
from cirq_sparse_noise.display.text import Table, table_text
from cirq_sparse_noise.layer_noise import summary
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.simulation.demo import READOUT_ERROR, Demo

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_ERRORS = 8

# Errors above this rate are counted as found or missed. It is near the floor of the default runs.
_LARGE = 1e-4


def demo_text(demo: Demo) -> str:
    """Learned against true rates: the hidden errors, the largest others, and the totals."""
    table, estimate = demo.table, demo.estimate

    def listed(title: str, rows: pd.DataFrame) -> str:
        codes = packed.from_labels(list(rows.pauli), len(estimate.qubits))
        cells = [
            [f"{row.true:.2e}"]
            + ([f"{row.rate:.2e}", f"{row.stderr:.1e}"] if row.rate else ["missed", ""])
            + [str(row.weight), name_of(own, estimate.qubits)]
            for row, own in zip(rows.itertuples(), codes, strict=True)
        ]
        header = ["true", "learned", "stderr", "weight", "pauli"]
        return table_text(Table(title, header, cells))

    large = table[table.true >= _LARGE]
    totals = (
        f"Fidelity: true {demo.truth.fidelity:.5f}, learned {estimate.fidelity:.5f}, in spite of "
        f"readout error of {READOUT_ERROR[0]:.0%} to {READOUT_ERROR[1]:.0%}.\n"
        f"Found {(large.rate > 0).sum():,} of the {len(large):,} errors above {_LARGE:.0e}. "
        f"Relative L1 error, missed errors included: {demo.relative_error:.1%}."
    )
    parts = [
        summary.summary_of(estimate._findings).lead_text(),
        listed("Hidden many-body errors", table[table.hidden].sort_values("weight")),
        listed("Largest other errors", table[~table.hidden].head(_SHOWN_ERRORS)),
        totals,
    ]
    return "\n\n".join(parts)


def demo_figure(demo: Demo) -> Figure:
    """Learned against true rates, beside a map of the chip."""
    from matplotlib.figure import Figure

    estimate, table = demo.estimate, demo.table
    figure = Figure((11, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(5, 6))
    against_truth(
        left,
        *(table[name].to_numpy() for name in ("true", "rate", "stderr", "weight")),
        marked=table.hidden.to_numpy(),
        floor=estimate.detection_floor(),
    )
    left.set_title(f"{len(estimate.qubits)} simulated qubits, {estimate.shots:,} shots")
    estimate.plot_chip(right)
    return figure
