"""No files import each other in a circle, not even lazily or for types."""

import grimp
import networkx as nx
import pytest


def circles(package):
    graph = grimp.build_graph(package, exclude_type_checking_imports=False, cache_dir=None)
    imports = nx.DiGraph(
        (module, imported)
        for module in graph.modules
        for imported in graph.find_modules_directly_imported_by(module)
    )
    return sorted(sorted(c) for c in nx.strongly_connected_components(imports) if len(c) > 1)


def test_the_package_has_no_circle():
    assert circles("cirq_sparse_noise") == []


@pytest.mark.parametrize(
    ("closing", "circle"),
    [
        ("", []),
        ("import toy.top", ["toy.inner.low", "toy.top"]),
        ("def lazy():\n    from .. import top", ["toy.inner.low", "toy.top"]),
        ("if TYPE_CHECKING:\n    from toy.top import Name", ["toy.inner.low", "toy.top"]),
        ("from toy import Name", ["toy", "toy.inner.low", "toy.top"]),
    ],
)
def test_every_kind_of_circle_is_found(tmp_path, monkeypatch, closing, circle):
    (tmp_path / "toy" / "inner").mkdir(parents=True)
    for name, text in {
        "__init__": "from toy.top import Name",
        "top": "from toy.inner import low",
        "inner/__init__": "",
        "inner/low": closing,
    }.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    assert circles("toy") == [circle] * bool(circle)
