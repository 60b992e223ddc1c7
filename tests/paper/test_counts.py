import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from cirq_sparse_noise.paper.counts import read_counts

COUNTS = [[9100, 420, 390, 90], [7400, 1200, 1100, 0]]
WIDE = "9100,420,390,90\n7400,1200,1100,0\n"
ENTRIES = "5,01,1200\n1,00,9100\n1,01,420\n1,10,390\n1,11,90\n5,00,7400\n5,10,1100\n"
LONG = "length,bitstring,count\n" + ENTRIES


def read_dense(*arguments):
    lengths, counts = read_counts(*arguments)
    return lengths, counts if isinstance(counts, np.ndarray) else counts.dense()


@pytest.fixture
def read(tmp_path):
    def read(text, lengths=None, bit_order="little", encoding="utf-8"):
        path = tmp_path / "counts.csv"
        path.write_bytes(text.encode(encoding))
        return [array.tolist() for array in read_dense(path, lengths, bit_order)]

    return read


@pytest.mark.parametrize(
    ("text", "lengths"),
    [
        (WIDE, [1, 5]),
        ("7400,1200,1100,0\n9100,420,390,90", [5, 1]),
        ("Run of Tuesday\r\n\r\n9.100;420;390;90\r\n7.400;1.200;1.100;0\r\n", [1, 5]),
        ("9.1e3 4.2e2 3.9e2 9.0e1\n7.4e3 1.2e3 1.1e3 0.0e0\n", [1, 5]),
        ("0,1,2,3\n" + WIDE, [1, 5]),
        ("1,9100,420,390,90\n5,7400,1200,1100,0\n", [1, 5]),
        (",0,1,2,3\n0,9100,420,390,90\n1,7400,1200,1100,0\n", [1, 5]),
        (",0,1,2,3\n1,9100,420,390,90\n5,7400,1200,1100,0\n", None),
        ("length,11,00,01,10\n1,90,9100,420,390\n5,0,7400,1200,1100\n", None),
        ("length,11,0,1,10\n1,90,9100,420,390\n5,0,7400,1200,1100\n", None),
        ("Depth,|11>,|00>,|01>,|10>\n1,90,9100,420,390\n5,0,7400,1200,1100\n", None),
        ("m,a,b,c,d\n1,9100,420,390,90\n5,7400,1200,1100,0\n", None),
        (LONG, None),
        (LONG, [5, 1]),
        (ENTRIES, None),
        (LONG.replace("\n", ",a\n").replace("count,a", "count,Sequence"), None),
        (LONG.replace("5,10,1100", "5,10,1000\nlength,bitstring,count\n5,'10,100"), None),
        (LONG.replace(",", "\t").replace("length", "Sequence length"), None),
    ],
)
def test_layouts(read, text, lengths):
    assert read(text, lengths) == [[1, 5], COUNTS]


def test_utf16_and_one_qubit(read):
    assert read(LONG, encoding="utf-16") == [[1, 5], COUNTS]
    assert read("length,0,1\n1,90,10\n2,80,20\n") == [[1, 2], [[90, 10], [80, 20]]]


def test_big_order_puts_qubit_0_first(read):
    counts = read("1,100,7\n2,110,9\n", bit_order="big")[1]
    assert np.argwhere(counts).tolist() == [[0, 0b001], [1, 0b011]]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(data=st.data(), n=st.integers(1, 4), big=st.booleans())
def test_arrays_wide_frames_and_long_frames_agree(data, n, big):
    counts = data.draw(arrays(int, (3, 2**n), elements=st.integers(1, 10**9)))
    lengths, order = [4, 0, 9], "big" if big else "little"
    long = pd.DataFrame(
        [(c, f"{i:0{n}b}", lengths[row]) for (row, i), c in np.ndenumerate(counts)],
        columns=["count", "bitstring", "length"],
    )
    columns = [int(f"{i:0{n}b}"[:: -1 if big else 1], 2) for i in range(2**n)]
    for source in (counts, pd.DataFrame(counts), long):
        found, table = read_dense(source, lengths, order)
        assert found.tolist() == [0, 4, 9]
        np.testing.assert_array_equal(table, counts[[1, 0, 2]][:, columns])


@pytest.mark.parametrize(
    ("text", "lengths", "message"),
    [
        ("9,4,3,1\n7,1,1\n", [1, 5], "ragged: line 2 has 3 columns"),
        ("9,4,3,1\n7,-1,1,1\n", [1, 5], "line 2: -1 is negative"),
        ("0.9,0.1\n0.8,0.2\n", [1, 5], "not probabilities"),
        ("9,4,3,1\n7,NaN,1,1\n", [1, 5], "line 2: 'NaN' is not a number"),
        ("9,4,3,1\n7,,1,1\n", [1, 5], "a cell is empty"),
        ("9.000;4\n7;1\n", [1, 5], "ambiguous"),
        ("9,4,3,1,1,1\n7,1,1,1,1,1\n", [1, 5], "not a power of two"),
        ("9,4\n0,0\n", [1, 5], "no shots at length 5"),
        ("9,4\n", [1], "two lengths or more"),
        ("length,00,01,10,12\n1,9,4,3,1\n", None, "must name all"),
        (WIDE, None, "Give lengths"),
        (WIDE, [1, 5, 10], "2 rows of counts, but there are 3 lengths"),
        (WIDE, [5, 5], "repeat"),
        (WIDE, [-1, 5], "lengths"),
        (LONG, [1, 6], "do not match"),
        (LONG + "5,1,3\n", None, "leading zeros"),
        (LONG + "5,12,3\n", None, "not a bitstring"),
        (LONG + "5,11\n", None, "ragged"),
        ("a,b,c\n" + ENTRIES, None, "Name them length, bitstring and count"),
        ("length,bitstring,count\n", None, "no row of counts"),
        (f"1,{'0' * 2001},5\n2,{'1' * 2001},5\n", None, "limit is 2,000"),
        (LONG + "7,11,0\n", None, "no shots at length 7"),
        ("1,0,00,90\n1,0,01,10\n5,0,00,80\n", None, "Name them length, sequence, bitstring"),
        ("length,seq,sequence,bitstring,count\n1,0,0,0,9\n", None, "two columns"),
        *(
            (f"length,bitstring,count\n1,{cell},90\n1,1000,5\n", None, "leading zeros were lost")
            for cell in ("0", "1E+13", "1.01e+45", '"1,00E+45"', "0.0", '"10,000"')
        ),
    ],
)
def test_bad_files(read, text, lengths, message):
    with pytest.raises(ValueError, match=message):
        read(text, lengths)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([[9, 1], [8]], "ragged"),
        ([[9, 1], [8, -2]], r"counts\[1, 1\]: -2 is negative"),
        ([[9, 1], [8, np.nan]], "not a whole number"),
        ([9, 1], "shape"),
    ],
)
def test_bad_arrays(counts, message):
    with pytest.raises(ValueError, match=message):
        read_counts(counts, [1, 5], "little")
