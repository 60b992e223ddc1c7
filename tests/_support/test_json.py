import json

import pytest

from cirq_sparse_noise._support.json import load_json


def test_brackets_in_strings_are_not_nesting(tmp_path):
    value = {"version": 1, "names": ["", "\\", '"' + "[" * 500, "é"]}
    (path := tmp_path / "a.json").write_text(json.dumps(value), encoding="utf-16")
    assert load_json(path, expected=dict) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param("[" * 100_000, "nested", id="deep"),
        pytest.param(" " * (1 << 20) + "{}", "too large", id="large"),
        ('{"version": 1', "cut short"),
        ('{"a": 1, "a": 2}', "repeated"),
        ("[]", "holds a list"),
        ('{"cirq_type": "sympy.Add", "args": ["1", "2"]}', "sympy.Add"),
        ('{"cirq_type": "LineQubit"}', "cannot be read"),
        ("", "empty"),
    ],
)
def test_bad_files_are_named(tmp_path, text, message):
    (path := tmp_path / "a.json").write_text(text)
    with pytest.raises(ValueError, match=f"a.json.*{message}"):
        load_json(path, expected=dict, max_bytes=1 << 20)
