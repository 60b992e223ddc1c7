import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from cirq_sparse_noise.display.plots.chip import Link, chip_map
from cirq_sparse_noise.display.plots.rates import against_truth, mass_by_weight


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 1100))
def test_every_weight_falls_in_one_bar(width):
    weights = np.arange(1, width + 1)
    ax = mass_by_weight(Figure().subplots(), weights / 1e6, weights, width=width, extras={})
    assert len(ax.patches) <= 16
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(weights.sum() / 1e6)


def test_missed_and_false_errors_show_at_the_edge():
    true, learned = np.array([0.01, 0.002, 0]), np.array([0.011, 0, 0.003])
    ax = Figure().subplots()
    against_truth(ax, true, learned, learned / 10, np.ones(3), marked=true > 1, floor=4e-4)
    points = ax.containers[0].lines[0].get_xydata()
    assert points.tolist() == [[0.01, 0.011], [0.002, 1e-4], [1e-4, 0.003]]
    assert ax.get_xlim()[0] < 1e-4


def test_a_crowded_map_says_what_it_leaves_out():
    far = [Link((0, i), 1e-3) for i in range(2, 30)]
    heavy = [Link((i, i + 1, i + 2), 1e-3) for i in range(7)]
    names = [str(i) for i in range(30)]
    ax = chip_map(Figure().subplots(), np.ones(30), grid=None, names=names, far=far, heavy=heavy)
    assert ax.get_legend().get_texts()[-1].get_text() == "10 smaller not drawn"
