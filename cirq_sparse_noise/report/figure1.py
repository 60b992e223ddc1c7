"""Figure 1 of Harper, Yu and Flammia, redrawn for all three decoders."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise._support.arguments import Seed, checked_count, generator
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.display.plots.style import BLUE, GREEN, ORANGE, PINK, RED, SKY
from cirq_sparse_noise.models.forms import SparsePauliChannel
from cirq_sparse_noise.paper.flip_patterns import FlipPatterns
from cirq_sparse_noise.simulation.examples import paper_like_channel
from cirq_sparse_noise.simulation.recovery import (
    DECODERS,
    SIGMAS,
    Recovery,
    recover,
    with_planted_errors,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PAPER_QUBITS = 14

# Type II takes half a minute and 1 GB at the top, and its tables double with each qubit.
_FEWEST_QUBITS, _MOST_QUBITS = 2, _PAPER_QUBITS

# The range of true rates in panel (c).
_ZOOM = (1e-7, 1e-6)

_SIGMA_COLORS, _DECODER_COLORS = (RED, GREEN, BLUE), (SKY, ORANGE, PINK)


def redraw_figure1(
    patterns: FlipPatterns | None = None,
    *,
    width: int | None = None,
    trials: int = 10,
    seed: Seed = None,
) -> tuple[Figure, pd.DataFrame]:
    """Reruns and draws Figure 1 of arXiv:2007.07901, with a column for each decoder.

    Panels (a) to (c) show one channel. Each trial of (d) and (e) has a fresh channel, design and
    noise, and four planted many-body errors. At 14 qubits the defaults take a minute or two.

    Args:
        patterns: From `fit_patterns`, on 2 to 14 qubits; they are extrapolated to a channel as in
            the paper. Without them the channel is made up, and the figure's title says so.
        width: The number of qubits of the made-up channel; 14 by default.
        trials: The trials in panels (d) and (e). The paper has 200.
        seed: Fixes the channels, the designs and the noise.

    Returns:
        The figure, and a row for each run with the columns panel ("a", "b" or "d"), design,
        method, sigma, queries, total_variation, found, false and planted_errors (relative).

    Raises:
        ValueError: Both `patterns` and `width` are given, or the width is out of range.
    """
    n, trials, rng = (
        _checked_width(patterns, width),
        checked_count("trials", trials),
        generator(seed),
    )

    def new_channel() -> SparsePauliChannel:
        if patterns is None:
            return paper_like_channel(cirq.LineQubit.range(n), seed=rng)
        return patterns.to_channel(seed=rng, scaling="paper")

    channel, shown, rows = new_channel(), [], []
    total = len(DECODERS) * (len(SIGMAS["Type II"]) + (1 + trials) * len(SIGMAS["Type I"]))
    with progress_bar("Decoding", total, "runs") as bar:
        for panel, (kind, sigmas) in zip("ab", SIGMAS.items(), strict=True):
            for run in recover(channel, kind, sigmas, rng):
                shown.append(run)
                rows.append({"panel": panel, **run.summary()})
                bar.update()
        for _ in range(trials):
            noise, planted = with_planted_errors(new_channel(), rng)
            for run in recover(noise, "Type I", SIGMAS["Type I"], rng):
                rows.append({"panel": "d", **run.summary(planted)})
                bar.update()
    table = pd.DataFrame(rows)
    source = (
        "a made-up, device-like channel (no counts were given)"
        if patterns is None
        else f"a channel extrapolated from {patterns.shots:,} measured shots"
    )
    title = f"Recovery of {source}: {n} qubits, no-error probability {channel.fidelity:.2f}"
    return _draw(shown, table[table.panel == "d"], title), table


def _checked_width(patterns: FlipPatterns | None, width: int | None) -> int:
    if patterns is None:
        n = _PAPER_QUBITS if width is None else checked_count("width", width)
    elif not isinstance(patterns, FlipPatterns):
        raise TypeError(f"patterns must come from fit_patterns(counts), not be {patterns!r:.80}.")
    elif width is not None:
        raise ValueError("The counts fix the number of qubits. Leave the width out.")
    else:
        n = len(patterns.qubit_decays)
    if not _FEWEST_QUBITS <= n <= _MOST_QUBITS:
        raise ValueError(
            f"Figure 1 can be drawn for {_FEWEST_QUBITS} to {_MOST_QUBITS} qubits, not {n}. "
            "Choose a width, or a table of counts, in that range."
        )
    return n


def _draw(shown: Sequence[Recovery], trials: pd.DataFrame, title: str) -> Figure:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(14, 15), layout="constrained")
    figure.suptitle(title, fontsize=14)
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(3, 1))[:, 0]
    grid = top.subplots(3, len(DECODERS), sharex="row", sharey="row")
    for column, method in zip(grid.T, DECODERS, strict=True):
        for ax, letter, kind in zip(column, "ab", SIGMAS, strict=False):
            runs = [run for run in shown if (run.method, run.design) == (method, kind)]
            _ranked_rates(ax, runs)
            name = "subsampling" if method == "provable" else kind
            ax.set_title(
                f"({letter}) {method}, {name}: {runs[0].queries:,} eigenvalues", loc="left"
            )
        _zoomed_rates(column[2], runs[-1])
    for row, kind in zip(grid, SIGMAS, strict=False):
        _frame_found_rates(row[0], [run for run in shown if run.design == kind])
    for ax in grid[:, 0]:
        ax.set_ylabel("error rate")
    left, right = bottom.subplots(1, 2)
    count = len(trials) // (len(DECODERS) * len(SIGMAS["Type I"]))
    _violins(left, trials, "total_variation")
    left.set_title(f"(d) Total variation distance, in {count} runs like (a)", loc="left")
    left.set(ylabel=r"$\frac{1}{2}\,\Vert p - \hat{p} \Vert_1$", ylim=(0, None))
    _violins(right, trials.explode("planted_errors"), "planted_errors")
    right.set_title("(e) Four many-body errors planted in each of those runs", loc="left")
    right.set(ylabel="relative error of the rate", ylim=(0, None))
    return figure


def _errors(run: Recovery) -> pd.DataFrame:
    """The true errors, without the identity, indexed by rank from 1."""
    table = run.table[(run.table.true > 0) & (run.table.index.str.strip("I") != "")]
    return table.set_axis(np.arange(1, len(table) + 1))


def _ranked_rates(ax: Axes, runs: Sequence[Recovery]) -> None:
    ax.plot(_errors(runs[0]).true, color="0.6", linewidth=3, label="true rates", zorder=1)
    # Noisier runs get larger dots underneath, so that all stay visible where they agree.
    for run, color, size in zip(runs, _SIGMA_COLORS, (34, 15, 4), strict=True):
        found, false = _errors(run).query("rate > 0").rate, run.summary()["false"]
        label = f"σ = {run.sigma:g}: {len(found):,} found, {false} false"
        ax.scatter(found.index, found, s=size, color=color, linewidths=0, label=label)
    ax.set(xlabel="errors, in order of true rate")
    ax.legend(loc="upper right", fontsize=9)


def _frame_found_rates(ax: Axes, runs: Sequence[Recovery]) -> None:
    """Leaves out the part of the tail that no decoder reaches."""
    found = pd.concat([_errors(run).query("rate > 0") for run in runs])
    if len(found):
        last = 1.3 * np.quantile(found.index, 0.95) + 1
        ax.set(xlim=(-0.02 * last, last), yscale="log")
        ax.set_ylim(found.rate.min() / 3, 3 * found.rate.max())


def _zoomed_rates(ax: Axes, run: Recovery) -> None:
    errors = _errors(run)
    errors = errors[errors.true.between(*_ZOOM)]
    found = errors.query("rate > 0").rate
    ax.set_title(f"(c) {run.method}: detail of (b) at σ = {run.sigma:g}", loc="left")
    ax.set(xlabel="errors, in order of true rate", ylim=(0, 1.3 * _ZOOM[1]))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.plot(errors.true, color="0.6", linewidth=3, label="true rates", zorder=1)
    label = f"{len(found):,} of {len(errors):,} found between {_ZOOM[0]:g} and {_ZOOM[1]:g}"
    ax.scatter(found.index, found, s=6, color=_SIGMA_COLORS[-1], linewidths=0, label=label)
    ax.legend(loc="upper right", fontsize=9)


def _violins(ax: Axes, trials: pd.DataFrame, column: str) -> None:
    sigmas = SIGMAS["Type I"]
    for shift, method, color in zip((-0.27, 0, 0.27), DECODERS, _DECODER_COLORS, strict=True):
        runs = trials[trials.method == method]
        values = np.array([runs[column][runs.sigma == sigma] for sigma in sigmas], float)
        places = np.arange(len(sigmas)) + shift
        ax.scatter(np.repeat(places, values.shape[1]), values, s=8, color=color, label=method)
        ax.hlines(np.median(values, axis=1), places - 0.12, places + 0.12, color="black")
        for place, sample in zip(places, values, strict=True):
            if np.ptp(sample):  # A single value has no density.
                ax.violinplot(sample, [place], widths=0.24, showextrema=False)
                ax.collections[-1].set_facecolor(color)
    ax.set_xticks(range(len(sigmas)), [f"σ = {sigma:g}" for sigma in sigmas])
    ax.legend(loc="upper right", fontsize=9, markerscale=2)
