import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import cirq_sparse_noise as csn
from benchmarks.wide_counts import Device, Shape, simulate, trial
from cirq_sparse_noise.cli.main import main
from cirq_sparse_noise.paper.coincidences import p_value

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PLAIN = Device("plain")
SHAPE = Shape(70, (1, 10, 30), 4, 1000)
RATES = np.linspace(2e-4, 1e-3, 70)
PLANTED = {(3, 69): 1e-3, (3, 40, 69): 6e-4, tuple(range(20, 68, 4)): 8e-4}


@pytest.fixture(scope="module")
def table():
    return simulate(SHAPE, PLAIN, RATES, PLANTED, np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(table):
    return csn.fit_patterns(table)


def test_patterns_decays_and_total_are_found(fit):
    rows = {row.flipped: row for row in fit.to_dataframe().itertuples()}
    assert {qubits for qubits in rows if len(qubits) > 1} == set(PLANTED)
    flipping = RATES.copy()
    for qubits, rate in PLANTED.items():
        assert abs(rows[qubits].rate - rate) < 4 * rows[qubits].stderr < rate
        flipping[list(qubits)] += rate
    for errors in (
        (fit.qubit_decays - np.exp(-2 * flipping)) / fit.qubit_decay_stderrs,
        np.array([(fit.rates[1 << q] - RATES[q]) / fit.stderrs[1 << q] for q in range(70)]),
    ):
        assert np.abs(errors).max() < 4 and 0.5 < errors.std() < 1.3
    no_flip = np.exp(-RATES.sum() - sum(PLANTED.values()))
    assert abs(fit.no_flip_probability - no_flip) < 4 * fit.no_flip_stderr < (1 - no_flip) / 5
    assert 0 < fit.detection_floor < min(PLANTED.values())
    assert fit.warnings == ()


def test_the_members_on_a_wide_table(fit):
    assert (fit.lengths, fit.shots) == ((1, 10, 30), 12_000)
    assert fit.rates[0] == fit.no_flip_probability
    assert "several qubits: 3" in str(fit) and "  3 40 69" in str(fit)
    assert pickle.loads(pickle.dumps(fit)).to_dataframe().equals(fit.to_dataframe())
    with pytest.raises(ValueError, match="fewer qubits"):
        fit.to_channel()
    with pytest.raises(ValueError, match="not 70"):
        csn.redraw_figure1(fit)


def test_bit_order_and_row_order_change_nothing(table, fit):
    turned = table.assign(bitstring=table.bitstring.str[::-1]).sample(frac=1, random_state=0)
    other = csn.fit_patterns(turned, bit_order="big")
    pd.testing.assert_frame_equal(other.to_dataframe(), fit.to_dataframe())


def test_the_command_and_a_spreadsheet(table, fit, tmp_path, capsys):
    path = tmp_path / "counts.csv"
    as_text = table.assign(bitstring='="' + table.bitstring + '"').rename(columns=str.title)
    path.write_text("Memory\n" + as_text.to_csv(sep=";", index=False), encoding="utf-16")
    assert not main(["patterns", str(path), "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert printed["qubit_decays"] == fit.qubit_decays.tolist()
    assert printed["detection_floor"] == fit.detection_floor
    assert [3, 40, 69] in [pattern["flipped"] for pattern in printed["patterns"]]
    as_numbers = pd.read_csv(io.StringIO(table.to_csv()), dtype={"bitstring": float})
    with pytest.raises(ValueError, match="leading zeros were lost"):
        csn.fit_patterns(as_numbers)


def test_a_narrow_part_of_the_table_agrees(table, fit):
    part = csn.fit_patterns(table.assign(bitstring=[b[0] + b[-4] for b in table.bitstring]))
    assert part.detection_floor is None
    np.testing.assert_allclose(part.qubit_decays, fit.qubit_decays[[3, 69]])
    np.testing.assert_allclose(part.qubit_decay_stderrs, fit.qubit_decay_stderrs[[3, 69]], rtol=0.3)
    assert part.rates[3] == pytest.approx(fit.rates[8 + 2**69] + fit.rates[8 + 2**40 + 2**69], 0.05)


@pytest.mark.parametrize(
    "device",
    [
        Device("coherent", coherent=1.0),
        Device("drift", drift=0.5),
        Device("bursts", bursts=3e-3),
        Device("readout", crosstalk=0.05),
    ],
    ids=lambda device: device.name,
)
def test_what_only_looks_like_a_pattern_is_not_listed(device):
    trials = pd.DataFrame([trial(Shape(), device, 0, seed) for seed in range(10)])
    # At the promised 1% a table, two of ten come once in 230 times.
    assert trials["any false"].sum() <= 1
    assert abs(trials["unlisted warned"].mean() - bool(device.bursts)) <= 0.1
    assert trials["decays held"].mean() > 0.8


def test_the_floor_is_where_pairs_come_to_be_found():
    floor = trial(Shape(), PLAIN, 0, 0)["floor"]
    at, under = (
        np.mean(
            [trial(Shape(), Device("", weight=2, planted=x), floor, s)["found"] for s in range(10)]
        )
        for x in (1, 1 / 3)
    )
    assert at > 0.5 and under < 0.3


def test_the_total_holds_when_no_shot_is_clean():
    rates, rng = np.full(120, 0.01), np.random.default_rng(0)
    fit = csn.fit_patterns(
        simulate(Shape(120, (5, 12), 2, 1500), PLAIN, rates, {(0, 1): 0.02}, rng)
    )
    assert abs(fit.no_flip_probability - np.exp(-1.22)) < 3 * fit.no_flip_stderr < 0.15


@pytest.mark.parametrize("n", [2, 24])
def test_sequences_widen_the_error_bars_to_the_scatter(n):
    shape, rng = Shape(n, (1, 40), 12, 500), np.random.default_rng(0)
    tables = [
        simulate(shape, Device("", coherent=0.5), np.full(n, 1e-3), {}, rng) for _ in range(96 // n)
    ]

    def scatter(tables):
        fits = [csn.fit_patterns(table, resamples=20) for table in tables]
        return np.std([(f.qubit_decays - np.exp(-2e-3)) / f.qubit_decay_stderrs for f in fits])

    assert 0.7 < scatter(tables) < 1.5
    assert scatter([table.drop(columns="sequence") for table in tables]) > 2


def test_a_narrow_patterns_error_bar_is_the_spread_of_its_sequences():
    flips = [100, 300, 200, 400]
    rows = [(0, 0, "0", 4000)]
    rows += [(1, s, b, c) for s, k in enumerate(flips) for b, c in (("1", k), ("0", 1000 - k))]
    fit = csn.fit_patterns(pd.DataFrame(rows, columns=["length", "sequence", "bitstring", "count"]))
    assert fit.stderrs[1] == pytest.approx(scipy.stats.sem(flips) / 1000)
    assert "Lengths [0] have one sequence" in fit.warnings[0]


def test_uneven_blank_and_missing_sequences(table):
    pooled = table.assign(sequence=table.sequence * (table.length > 1))
    blank = table.assign(sequence=table.sequence.where(table.index != 5))
    for source, message in [
        (pooled, "one sequence each"),
        (blank, "names no sequence"),
        (table.drop(columns="sequence"), "add a column named sequence"),
    ]:
        fit = csn.fit_patterns(source)
        assert message in fit.warnings[0]
        assert set(fit.to_dataframe().query("weight > 1").flipped) == set(PLANTED)


def test_dead_inverted_and_perfect_qubits():
    rates = np.array([5.0, 0, *[1e-3] * 22])
    table = simulate(Shape(24, (1, 20), 4, 500), PLAIN, rates, {}, np.random.default_rng(0))
    table["bitstring"] = ["10"[int(b[0])] + b[1:-2] + "0" + b[-1] for b in table.bitstring]
    fit = csn.fit_patterns(table)
    assert "Qubits [0] show no signal" in fit.warnings[0]
    assert fit.qubit_decays[1] == pytest.approx(1)
    assert abs(fit.rates[1 << 23] - 1e-3) < 4 * fit.stderrs[1 << 23]
    assert abs(fit.no_flip_probability - np.exp(-0.022)) < 4 * fit.no_flip_stderr < 0.005


def test_a_noiseless_table_and_one_too_large():
    table = pd.DataFrame({"length": [1, 9], "bitstring": "0" * 40, "count": 500})
    fit = csn.fit_patterns(table)
    assert fit.no_flip_probability == 1 and 0 < fit.no_flip_stderr < 1e-3
    assert 0 < fit.detection_floor < 0.01
    with pytest.raises(ValueError, match="limit at that width"):
        csn.fit_patterns(table.assign(count=10**9))


def test_the_p_value_is_never_below_the_exact_one():
    cells = [(100, 7, 12), (100, 20, 3), (50, 9, 9)]
    exact = np.ones(1)
    for shots, first, second in cells:
        exact = np.convolve(
            exact, scipy.stats.hypergeom.pmf(range(first + 1), shots, second, first)
        )
    hits = np.arange(5, 15)
    expected, trials = sum(a * b / n for n, a, b in cells), sum(a for _, a, _ in cells)
    stated = p_value(
        np.stack([0 * hits, hits]), np.array([[0], [trials]]), np.array([[0], [expected]])
    )
    assert (exact[::-1].cumsum()[::-1][hits] <= stated).all()
    assert stated[-1] < 1e-5
