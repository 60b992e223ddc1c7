import cirq
from matplotlib.figure import Figure

from tests.hand_built import device_noise, willow_noise

A, B, C, D = cirq.LineQubit.range(4)


def rows(noise, title):
    """The lines of one table, with single spaces."""
    block = str(noise).split(f"{title}\n")[1].split("\n\n")[0]
    return [" ".join(line.split()) for line in block.splitlines()[1:]]


def test_heavy_errors_on_willow_keep_to_the_line():
    noise = willow_noise()
    assert max(map(len, str(noise).splitlines())) <= 100
    assert rows(noise, "Largest crosstalk")[:2] == [
        "9.00e-03 9.0e-04 34 >99% X(1,5) X(1,8) X(2,6) X(2,9) ...",
        "after CZ(q(6, 9), q(6, 10))",
    ]


def test_long_names_keep_to_the_line():
    a, b, c, d = (cirq.q(letter * 26) for letter in "abcd")
    gates = {cirq.CZ(a, b): 1e-3, cirq.CZ(c, d): 1e-3}
    noise = device_noise(gates, [([a, d], 1e-3, 0.5, *gates)])
    assert max(map(len, str(noise).splitlines())) <= 100


def test_the_worst_come_first_and_doubt_is_marked():
    gates = {cirq.CZ(A, B): 1e-3, cirq.CZ(B, C): 3e-3, cirq.CZ(C, D): 2e-3}
    crosstalk = [([D], 5e-3, 0.989, cirq.CZ(A, B)), ([A], 1e-4, 0.999, cirq.CZ(C, D))]
    noise = device_noise(gates, crosstalk)
    assert rows(noise, "Worst gates")[:3] == [
        "1.00e-03 1.0e-04 5.0e-03 - CZ(q(0), q(1)) ?",
        "3.00e-03 3.0e-04 - - CZ(q(1), q(2))",
        "2.00e-03 2.0e-04 1.0e-04 - CZ(q(2), q(3))",
    ]
    assert rows(noise, "Worst qubits")[:2] == [
        "4.00e-05 4.0e-06 2.50e-05 idle during gates, on q(3)",
        "4.00e-03 4.0e-04 2.50e-03 SPAM, on q(3)",
    ]
    assert rows(noise, "Largest crosstalk")[:2] == [
        "5.00e-03 5.0e-04 1 98% X(3) perhaps after CZ(q(0), q(1))",
        "1.00e-04 1.0e-05 1 >99% X(0) after CZ(q(2), q(3))",
    ]


def test_mid_circuit_kinds_are_shown_everywhere():
    measure, reset = cirq.measure(A), cirq.reset(A)
    ways = [cirq.Circuit(way) for way in (measure, [measure, reset], reset)]
    noise = device_noise({cirq.CZ(A, B): 1e-3}, mid_circuit=ways)
    kinds = ["measurement", "measurement and reset", "reset (gauge-dependent)"]
    listed = [row.split(maxsplit=3)[3].split(",")[0] for row in rows(noise, "Worst qubits")[:7]]
    # Both qubits are in the only gate, so neither idles during gates.
    assert listed[0] == "SPAM" and listed[1::2] == kinds and "Idle error" not in str(noise)
    assert max(map(len, str(noise).splitlines())) <= 100
    curves = noise.plot_budget(Figure().subplots()).get_legend_handles_labels()[1]
    assert set(listed) <= {label.split(":")[0] for label in curves}
    metric = noise.to_calibration()["single_qubit_measurement_and_reset_error_per_cycle"]
    assert metric[(cirq.q(0, 1),)] == [0.02]
