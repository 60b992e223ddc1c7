import html
import json
import os
import re
import shutil
import subprocess

import cirq
import pytest

import cirq_sparse_noise as csn

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = '</title><script>document.title = "ran"</script><img src=x> & "$^$" 量子'

# The report allows no script of its own, so this page looks into it from outside.
INSPECTOR = """<!DOCTYPE html><meta charset="utf-8"><pre id="seen"></pre>
<iframe src="report.html" width="1280" height="800"></iframe>
<iframe src="report.html" width="380" height="800"></iframe>
<script>
onload = () => {
  const [page, phone] = [...document.querySelectorAll("iframe")].map(f => f.contentDocument);
  const all = selector => [...page.querySelectorAll(selector)];
  const places = ["facts", "warnings", "largest", "correlations", "plots"];
  seen.textContent = JSON.stringify({
    title: page.title,
    heading: page.querySelector("h1").innerText,
    text: Object.fromEntries(places.map(id => [id, page.getElementById(id).innerText])),
    tops: places.map(id => page.getElementById(id).getBoundingClientRect().top),
    details: all("details").map(element => element.textContent).join(" "),
    scripts: all("script").length,
    widths: all("img").map(image => image.naturalWidth),
    links: all("[src], [href]").map(element => (element.src || element.href).slice(0, 15)),
    spills: [page, phone].map(p => p.documentElement.scrollWidth - p.documentElement.clientWidth),
  });
};
</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
def test_the_page_in_a_browser(make_estimate, tmp_path):
    qubits = [cirq.NamedQubit(MARKUP), *cirq.NamedQubit.range(29, prefix="q")]
    rates = {"X" + "I" * 29: 0.02, "I" * 20 + "Z" * 10: 0.005}
    estimate = make_estimate(rates, qubits, warnings=[MARKUP], fidelity_stderr=0.001)
    csn.write_report(estimate, tmp_path / "report.html", title=MARKUP)
    (tmp_path / "inspector.html").write_text(INSPECTOR)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    )
    command = [CHROMIUM, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    command.append((tmp_path / "inspector.html").as_uri())
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120)
    seen = json.loads(html.unescape(re.search('"seen">(.*?)</pre>', dom.stdout, re.S)[1]))

    assert seen["title"] == seen["heading"] == MARKUP
    assert "0.9750 ± 0.0010" in seen["text"]["facts"]
    assert MARKUP in seen["text"]["warnings"]
    assert f"X({MARKUP})" in seen["text"]["largest"]
    assert "Z(q19) Z(q20)" in seen["text"]["correlations"]
    assert "Z(q27) Z(q28)" in seen["details"]
    assert seen["tops"] == sorted(seen["tops"])
    assert seen["tops"][3] < 800
    assert seen["scripts"] == 0
    assert seen["links"] == ["data:image/png;"] * 5
    assert min(seen["widths"]) > 600
    assert seen["spills"] == [0, 0]


@pytest.mark.filterwarnings("error")
def test_a_noiseless_estimate_without_decays_gives_the_same_file_twice(make_estimate, tmp_path):
    estimate = make_estimate({}, cirq.LineQubit.range(2), curves=None, shots=0)
    for name in "ab":
        csn.write_report(estimate, tmp_path / name)
    page = (tmp_path / "a").read_text("utf-8")
    assert page == (tmp_path / "b").read_text("utf-8")
    assert page.count("<img") == 4
    assert "There are no warnings" in page


def test_mistakes_are_named(stored_estimate, tmp_path):
    with pytest.raises(TypeError, match="not a SparsePauliChannel"):
        csn.write_report(stored_estimate.model, tmp_path / "a.html")
    with pytest.raises(TypeError, match="title must be text"):
        csn.write_report(stored_estimate, tmp_path / "a.html", title=3)
    with pytest.raises(IsADirectoryError, match="Name a file"):
        csn.write_report(stored_estimate, tmp_path)
    with pytest.raises(FileNotFoundError, match="Create it first"):
        csn.write_report(stored_estimate, tmp_path / "nowhere" / "a.html")
    assert not list(tmp_path.iterdir())
