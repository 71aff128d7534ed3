import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
from support import BASE

import l96run

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
MARKUP = """<img src=x onerror="document.title='run'">{{7*7}}&amp;"""
# Moves every slider to cycle 25, and leaves what the page then shows where --dump-dom finds it.
PROBE = """<script>
addEventListener("load", () => {
  const replays = [...document.querySelectorAll(".replay")].map((root) => {
    const slider = root.querySelector("[type=range]");
    const path = (name) => root.querySelector(`svg path[class="${name}"]`).getAttribute("d");
    slider.value = 24;
    slider.dispatchEvent(new Event("input", {bubbles: true}));
    const shown = {text: root.querySelector("output").textContent};
    for (const name of ["truth", "observation", "background", "analysis", "analysis band"]) shown[name] = path(name);
    root.querySelector("[name=truth]").click();
    return {...shown, hidden: path("truth")};
  });
  document.body.textContent = JSON.stringify({
    replays,
    title: document.title,
    headings: [...document.querySelectorAll("h2")].map((heading) => heading.textContent),
    widths: [...document.images].map((image) => image.naturalWidth),
    requests: performance.getEntriesByType("resource").length,
    fits: document.documentElement.scrollWidth <= innerWidth,
  });
});
</script>"""


def in_a_browser(page):
    probed = Path("probed.html").absolute()
    probed.write_text(Path(page).read_text(encoding="utf-8").replace("</body>", f"{PROBE}</body>"), encoding="utf-8")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        command = [CHROMIUM, *FLAGS, *as_root, f"--user-data-dir={profile}", "--dump-dom", probed.as_uri()]
        dom = subprocess.run(command, capture_output=True, check=True, encoding="utf-8", timeout=200).stdout
    return json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))


def heights(path):
    return np.array(re.findall(r"[ML]\S+ ([-\d.]+)", path), float)


def test_a_standard_year_makes_one_small_page_with_everything(cli, run):
    result = run(**BASE)
    assert cli("report", result.path).out == "run0_report.html\n"
    page = Path("run0_report.html").read_text(encoding="utf-8")
    assert len(page.encode()) < 5e6
    for part in ("Verdict: consistent", f"{result.summary['rmse_analysis']:.3f}", "factor: 1.05", 'max="1459"'):
        assert part in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert not re.search(r"https?://|url\(|@import", page)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_slider_replays_the_file_and_names_stay_text(cli):
    lost = {"observations": {"missing_fraction": 0.3}, "output": {"file": f"</script>{MARKUP}.h5"}}
    ring = l96run.assimilate(BASE | lost | {"cycles": 60}, output=f"{MARKUP}.h5")
    small = l96run.assimilate({"model": "lorenz63", "method": "oi", "cycles": 60}, output="small.h5")
    cli("sweep", BASE | {"cycles": 20, "sweep": {"cases": {MARKUP: {"seed": 2}}}}, "-o", "s.h5", "--jobs", 1)
    cli("report", ring.path, small.path, "s.h5", "-o", "x.html")
    assert "<img src=x" not in Path("x.html").read_text(encoding="utf-8")
    seen = in_a_browser("x.html")
    assert seen["title"] == "l96run report: 3 files"
    assert seen["headings"] == ["The runs compared", f"{MARKUP}.h5", "small.h5", "s.h5"]
    assert len(seen["widths"]) == 4 and min(seen["widths"]) > 500
    assert seen["fits"] and seen["requests"] == 0

    shown, at = seen["replays"][0], {name: ring[name][24] for name in ring if len(ring.shapes[name]) == 2}
    assert shown["text"].startswith("cycle 25 · time 1.25")
    assert f"analysis RMSE {np.sqrt(np.mean((at['analysis'] - at['truth']) ** 2)):#.3g}" in shown["text"]
    to_pixels = np.poly1d(np.polyfit(at["truth"], heights(shown["truth"]), 1))
    at["analysis band"] = np.r_[
        at["analysis"] + 2 * at["analysis_spread"], (at["analysis"] - 2 * at["analysis_spread"])[::-1]
    ]
    for name in ("truth", "observation", "background", "analysis", "analysis band"):
        assert heights(shown[name]) == pytest.approx(to_pixels(at[name][~np.isnan(at[name])]), abs=0.1), name
    assert shown["hidden"] == ""
    assert np.corrcoef(heights(seen["replays"][1]["truth"]), small["truth"][:25, 0])[0, 1] < -0.999


def test_a_thinned_result_gets_its_summary_and_the_key_to_change(cli, run):
    result = run(**BASE, cycles=20, output={"datasets": []})
    cli("report", result.path, "-o", "x.html")
    page = Path("x.html").read_text(encoding="utf-8")
    assert "output.datasets" in page and f"{result.summary['rmse_analysis']:.4f}" in page


def test_bad_files_are_named_and_the_good_ones_reported(cli, run):
    result = run(**BASE, cycles=20, output={"datasets": []})
    assert "ends in .html" in cli("report", result.path, "-o", result.path, expect=2).err
    assert "absent.h5" in cli("report", "absent.h5", result.path, "-o", "x.html", expect=2).err
    assert "run0.h5" in Path("x.html").read_text(encoding="utf-8")
