import cirq
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.figure import Figure

PLOTS = ["plot", "plot_weights", "plot_chip", "plot_correlations", "plot_decays"]
RATES = {"XIIIII": 0.02, "IIIIZI": 0.01, "ZZIIII": 4e-3, "YIIIIY": 3e-3, "IXXXII": 2e-3}

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    return Figure(dpi=30).subplots()


def labels(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


def qubit_colors(ax):
    return next(c for c in ax.collections if isinstance(c, PatchCollection)).get_array()


@pytest.mark.parametrize("name", PLOTS)
def test_every_plot_renders_the_hard_cases(name, make_estimate, stored_estimate):
    rng = np.random.default_rng(0)
    wide = map("".join, rng.choice(list("IXYZ"), (500, 105), p=[0.7, 0.1, 0.1, 0.1]))
    estimates = [
        make_estimate({}, cirq.LineQubit.range(1), floors=[[1, 0.0]]),
        make_estimate({"XX": 0.01}, [cirq.NamedQubit(r"$\nope$"), cirq.NamedQubit("_" * 300)]),
        make_estimate({p: 1e-3 / (i + 1) for i, p in enumerate(wide)}, cirq.GridQubit.rect(7, 15)),
        stored_estimate.marginal(stored_estimate.dead_qubits),
    ]
    for estimate in estimates:
        ax = Figure(dpi=30).subplots()
        assert getattr(estimate, name)(ax) is ax
        ax.figure.draw_without_rendering()
    assert not plt.get_fignums()


def test_without_axes_a_plot_makes_its_own(stored_estimate):
    plt.switch_backend("agg")
    ax = stored_estimate.plot()
    assert plt.get_fignums() == [ax.figure.number]
    plt.close(ax.figure)
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        stored_estimate.plot(Figure().subplots(2))


def test_ranked_rates_have_their_error_bars_and_floors(make_estimate, ax):
    make_estimate({**RATES, "IIIIIZ": 2e-5}).plot(ax)
    points = sorted(tuple(xy) for bars in ax.containers for xy in bars.lines[0].get_xydata())
    assert points == list(enumerate([*RATES.values(), 2e-5], 1))
    bars = [s for bars in ax.containers for s in bars.lines[2][0].get_segments()]
    assert [np.ptp(bar[:, 1]) for bar in bars] == pytest.approx([2e-5] * 6)
    floors = {line.get_label(): line.get_ydata()[0] for line in ax.lines}
    assert (floors["floor, 2 qubits"], floors["floor, 6 qubits"]) == (4e-5, 2e-5)
    assert "1 faint" in labels(ax)


def test_weights_add_up_to_the_infidelity(make_estimate, ax):
    estimate = make_estimate(RATES, unlocated=0.005, coincidences=0.004)
    heights = [bar.get_height() for bar in estimate.plot_weights(ax).patches]
    assert heights == pytest.approx([0.03, 0.007, 0.002, 0, 0, 0, 0.001, 0.004])
    assert sum(heights) == pytest.approx(1 - estimate.fidelity)


def test_rounding_makes_no_bar(make_estimate, ax):
    make_estimate(RATES, unlocated=0.004 + 1e-17, coincidences=0.004).plot_weights(ax)
    assert labels(ax) == ["unlisted coincidences"] and ax.get_ylim()[0] > 1e-4


def test_the_map_joins_the_right_qubits(make_estimate, ax):
    make_estimate(RATES, cirq.GridQubit.rect(2, 3)).plot_chip(ax)
    assert qubit_colors(ax).tolist() == pytest.approx([0.027, 0.006, 0.002, 0.002, 0.01, 0.003])
    near, far, spokes = (c.get_segments() for c in ax.collections if isinstance(c, LineCollection))
    assert near[0][[0, -1]].tolist() == [[0, 0], [1, 0]]
    assert far[0][[0, -1]].tolist() == [[0, 0], [2, 1]]
    assert [spoke[1].round().tolist() for spoke in spokes] == [[1, 0], [2, 0], [0, 1]]


def test_the_map_counts_an_orbit_whole_on_each_qubit_that_it_reaches(make_estimate, ax):
    gate = cirq.FrozenCircuit(cirq.CZ(*cirq.LineQubit.range(2)))
    make_estimate({"XI": 0.02, "IZ": 0.01}, cycle=gate).plot_chip(ax)
    assert qubit_colors(ax).tolist() == pytest.approx([0.02, 0.03])


def test_a_dead_qubit_is_blank_in_every_plot(stored_estimate):
    chip, matrix, decays = Figure().subplots(3)
    assert qubit_colors(stored_estimate.plot_chip(chip)).mask.tolist() == [0, 0, 0, 1]
    assert "not measured" in labels(chip)
    assert stored_estimate.plot_correlations(matrix).images[0].get_array().mask[3].all()
    assert "splits evenly" in matrix.get_title()
    assert sorted(labels(stored_estimate.plot_decays(decays))) == ["q(0, 0)", "q(0, 1)", "q(1, 0)"]


def test_correlations_are_those_of_the_channel(make_estimate, ax):
    shown = make_estimate({"XI": 0.1, "XX": 0.1}).plot_correlations(ax).images[0].get_array()
    assert shown[0, 1] == pytest.approx((0.1 - 0.2 * 0.1) / np.sqrt(0.2 * 0.8 * 0.1 * 0.9))


def test_decays_name_the_fastest_and_the_slowest(make_estimate, ax):
    make_estimate(RATES).plot_decays(ax)
    assert labels(ax) == ["2 more", "q(5)", "q(4)", "q(3)", "q(0)"]
    with pytest.raises(ValueError, match="no decays"):
        make_estimate(RATES, curves=None).plot_decays()
    assert not plt.get_fignums()
