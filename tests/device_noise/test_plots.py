import itertools

import cirq
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.figure import Figure

from tests.hand_built import device_noise, willow_noise

A, B, C, D = cirq.GridQubit.rect(1, 4)
LINE = {cirq.CZ(A, B): 1e-3, cirq.CZ(B, C): 3e-3, cirq.CZ(C, D): 2e-3}


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, kind):
    return next(collection for collection in ax.collections if isinstance(collection, kind))


def couplers(ax):
    """Each line's rate, by the (x, y) of its two ends."""
    lines = drawn(ax, LineCollection)
    ends = (tuple(segment.ravel().tolist()) for segment in lines.get_segments())
    return dict(zip(ends, lines.get_array().tolist(), strict=True))


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def diamonds(ax):
    return [line for line in ax.lines if line.get_marker() == "D"]


def test_the_map_shows_what_was_planted(chip_noise, ax):
    assert chip_noise.plot_chip(ax) is ax
    rates = couplers(ax)
    assert len(rates) == 7 and sorted(np.reshape(max(rates, key=rates.get), (2, 2)).tolist()) == [
        [1, 1],
        [2, 1],
    ]
    starts = np.array([line.get_xydata()[0] for line in diamonds(ax)[:3]])
    assert starts == pytest.approx(np.array([[0.5, 0], [0.5, 1], [1, 0.5]]), abs=0.1)
    dots = [line.get_xydata().round().tolist() for line in ax.lines if line.get_marker() == "o"]
    assert dots[:2] == [[[0, 0], [0, 1]], [[0, 0], [2, 0], [2, 1]]]


def test_colours_are_the_rates(ax):
    device_noise(LINE).plot_chip(ax)
    assert couplers(ax) == {(0, 0, 1, 0): 1e-3, (1, 0, 2, 0): 3e-3, (2, 0, 3, 0): 2e-3}
    assert drawn(ax, PatchCollection).get_array().tolist() == [1e-5, 2e-5, 3e-5, 4e-5]
    assert labels(ax) == ["no crosstalk was traced"]


def test_each_direction_has_its_half_and_a_busy_qubit_has_no_colour(ax):
    device_noise({cirq.CNOT(A, B): 1e-3, cirq.CNOT(B, A): 2e-3}).plot_chip(ax)
    assert couplers(ax) == {(0, 0, 0.5, 0): 1e-3, (1, 0, 0.5, 0): 2e-3}
    assert drawn(ax, PatchCollection).get_array().mask.all() and "never idle" in labels(ax)


@pytest.mark.parametrize("confidence", [0.6, 1])
def test_a_doubtful_cause_is_drawn_as_such(ax, confidence):
    device_noise(LINE, [([C, D], 1e-3, confidence, cirq.CZ(A, B))]).plot_chip(ax)
    is_doubted = confidence < 1
    assert ("perhaps" in labels(ax)[0]) == is_doubted
    assert (diamonds(ax)[0].get_markerfacecolor() == "white") == is_doubted
    assert [arrow.get_linestyle() != "-" for arrow in ax.patches] == [is_doubted] * 2


def test_willow_fills_its_figure_and_the_legend_fits():
    ax = willow_noise().plot_chip()
    ax.figure.draw_without_rendering()
    page, legend = ax.figure.bbox, ax.get_legend().get_window_extent()
    assert page.contains(*legend.min) and page.contains(*legend.max)
    assert ax.bbox.width > page.width / 2 and labels(ax)[-1] == "1 smaller not drawn"
    plt.close(ax.figure)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sets(st.sampled_from(list(itertools.permutations(range(5), 2))), min_size=1))
def test_any_graph_of_named_qubits_is_drawn(pairs):
    qubits = [cirq.NamedQubit(f"$\\bad{{{i}$") for i in range(5)]
    gates = {cirq.CNOT(qubits[i], qubits[j]): (1 + 5 * i + j) / 1e4 for i, j in sorted(pairs)}
    gate = next(iter(gates))
    ax = device_noise(gates, [(gate.qubits, 1e-3, 1, gate)]).plot_chip(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert sorted(couplers(ax).values()) == sorted(gates.values())


def test_histograms_step_at_each_rate(ax):
    device_noise(LINE).plot_budget(ax)
    assert labels(ax) == ["gates: 2.0e-03", "idle during gates: 2.5e-05", "SPAM: 2.5e-03"]
    steps = ax.lines[0].get_xydata()[1:-1]
    assert steps == pytest.approx(np.array([[1e-3, 1 / 3], [2e-3, 2 / 3], [3e-3, 1]]))


def test_layers_share_one_scale_and_one_bar(chip_noise):
    axes = chip_noise.plot_layers()
    assert len(axes) == len(chip_noise.layers) == len(axes[0].figure.axes) - 1
    alone = [
        drawn(chip_noise[i].plot_chip(Figure().subplots()), PatchCollection).get_array()
        for i in range(len(axes))
    ]
    assert min(map(max, alone)) < 0.7 * np.max(alone)
    for ax, rates in zip(axes, alone, strict=True):
        assert drawn(ax, PatchCollection).get_array().tolist() == rates.tolist()
        assert drawn(ax, PatchCollection).get_clim() == (0, np.max(alone))
    assert axes[0].figure.axes[-1].get_ylim() == (0, np.max(alone))
    plt.close(axes[0].figure)


def test_layers_need_an_axes_each(chip_noise, ax):
    for axes in (ax, [ax] * 3, [Figure().subplots() for _ in range(3)]):
        with pytest.raises(ValueError, match=r"3 different Axes of one figure.*subplots\(1, 3\)"):
            chip_noise.plot_layers(axes)
    with pytest.raises(TypeError, match="matplotlib Axes"):
        chip_noise.plot_layers(Figure())
    for axes in (Figure().subplots(1, 3), Figure().subplots(2, 2)):
        assert chip_noise.plot_layers(axes) == list(axes.flat)[:3]
