import pytest

from cirq_sparse_noise._support.tables import parse_number, read_rows


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,2\n",
        "# café, noir\r\n\r\na;b;;\r\n;;;\r\n1;2;;",
        'sep=|\n"a"| "b"\n1|2\n',
        "\ta\tb\r\t1\t2\r",
        " a   b\n 1   2\n",
        "```csv\n#####\n#note,1\na,b\n1,2\n```\n",
    ],
)
def test_saved_forms_read_alike(tmp_path, text, encoding):
    (path := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert [row.cells for row in read_rows(path)] == [["a", "b"], ["1", "2"]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04", "workbook"),
        (b"abc\0", "not a text"),
        (b",,\n", "empty"),
        (b"1" * 99, "large"),
    ],
)
def test_other_files_are_named(tmp_path, data, message):
    (path := tmp_path / "t.csv").write_bytes(data)
    with pytest.raises(ValueError, match=f"t.csv.*{message}"):
        read_rows(path, max_bytes=50)


@pytest.mark.parametrize("cell", ["1,234", "nan", "1_0", "1.2.3", ""])
def test_unclear_numbers_are_refused(cell):
    with pytest.raises(ValueError, match="ambiguous|not a number"):
        parse_number(cell)
