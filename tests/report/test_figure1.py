import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.simulation.recovery import recover, with_planted_errors


def test_every_panel_is_drawn_for_every_decoder():
    figure, runs = csn.redraw_figure1(width=6, trials=2, seed=0)
    assert "made-up" in figure.get_suptitle()
    titles = [ax.get_title(loc="left") for ax in figure.axes]
    assert [title[1] for title in titles] == list("aaabbbcccde")
    assert runs.groupby("panel").size().to_dict() == {"a": 9, "b": 9, "d": 18}
    # The dots of panel (a) are the runs of the table, but for the identity.
    for ax, (_, shown) in zip(figure.axes, runs[runs.panel == "a"].groupby("method"), strict=False):
        assert [len(dots.get_offsets()) + 1 for dots in ax.collections] == shown.found.tolist()


def test_a_runs_figures_follow_from_its_estimate(monkeypatch):
    estimates = []

    def learning(*arguments, **options):
        estimates.append(csn.learn_from_eigenvalues(*arguments, **options))
        return estimates[-1]

    monkeypatch.setattr("cirq_sparse_noise.simulation.recovery.learn_from_eigenvalues", learning)
    rng = np.random.default_rng(0)
    base = csn.SparsePauliChannel({"XIIIIIII": 0.02, "IIZIIIII": 1e-9}, cirq.LineQubit.range(8))
    channel, planted = with_planted_errors(base, rng)
    assert all(label.count("I") < 4 for label in planted)
    (run,) = recover(channel, "Type I", [1e-3], rng, ["peeling"])
    found = estimates[0].to_dataframe().set_index("pauli").rate.to_dict()
    truth = {"I" * 8: channel.fidelity, **channel.rates}
    distance = sum(abs(found.get(p, 0) - truth.get(p, 0)) for p in {*found, *truth}) / 2
    summary = run.summary(planted)
    assert summary["total_variation"] == pytest.approx(distance)
    assert (summary["found"], summary["false"]) == (6, 0)
    assert summary["planted_errors"] == pytest.approx(
        [abs(found[p] / truth[p] - 1) for p in planted]
    )


def test_bad_arguments():
    with pytest.raises(ValueError, match="2 to 14 qubits, not 15"):
        csn.redraw_figure1(width=15)
    with pytest.raises(ValueError, match="trials"):
        csn.redraw_figure1(trials=0)
    with pytest.raises(TypeError, match="fit_patterns"):
        csn.redraw_figure1("counts.csv")
    with pytest.raises(ValueError, match="Leave the width out"):
        csn.redraw_figure1(csn.fit_patterns([[95, 5], [85, 15]], lengths=[1, 3]), width=4)
