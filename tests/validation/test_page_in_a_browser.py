"""The report as Chromium shows it, from a phone to a wide screen."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import drift  # noqa: F401
import harbour  # noqa: F401
import matplotlib
import numpy as np
import pytest
from legibility import blank_pictures, unfitted  # noqa: F401
from support import BASE

import l96run

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
MARKUP = """<img src=x onerror="document.title='run'">{{7*7}}&amp;"""
# Moves the slider to time 1.25, and leaves what the page then shows where --dump-dom finds it.
PROBE = """<script>
addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const [slider] = all("[type=range]"), [ring, small, grid] = all(".replay");
  const path = (root, name) => root.querySelector(`svg path[class="${name}"]`).getAttribute("d");
  slider.value = 24;
  slider.dispatchEvent(new Event("input", {bubbles: true}));
  const names = ["truth", "observation", "background", "analysis", "analysis band"];
  const map = grid.querySelector("canvas");
  const seen = {
    ring: Object.fromEntries(names.map((name) => [name, path(ring, name)])),
    small: path(small, "truth"),
    corner: [...map.getContext("2d").getImageData(map.width - 2, 1, 1, 1).data],
    limits: JSON.parse(grid.querySelector("script").textContent).maps[0].limits,
    outputs: all("output").map((output) => output.textContent),
    sliders: all("[type=range]").length,
    title: document.title,
    headings: all("h2").map((heading) => heading.textContent),
    pictures: all("img").map((image) => image.naturalWidth),
    requests: performance.getEntriesByType("resource").length,
  };
  document.querySelector("[name=truth]").click();
  for (const folded of all("details")) folded.open = true;
  fitTables();
  const right = Math.max(...all("td").map((cell) => cell.getBoundingClientRect().right));
  Object.assign(seen, {hidden: path(ring, "truth"), right, width: document.documentElement.scrollWidth});
  parent.document.querySelector("pre").append(JSON.stringify(seen) + "\\n");
});
</script>"""
LAYOUT_PROBE = """<script>
addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  document.body.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight", bubbles: true}));
  const seen = {
    cut: all(".scroll, html").filter((box) => box.scrollWidth > box.clientWidth).length,
    outputs: all("output").map((output) => output.textContent.split(" · ")[0]),
    ticks: all(".replay").map((replay) => replay.querySelector("svg").querySelectorAll("text")[1].textContent),
  };
  parent.document.querySelector("pre").append(JSON.stringify(seen) + "\\n");
});
</script>"""


def in_frames(page, probe, widths):
    """What the probe saw at each width. It runs in frames, since Chromium's window is never as narrow as a phone."""
    probed = html.escape(page.read_text(encoding="utf-8").replace("</body>", f"{probe}</body>"))
    outer = Path("outer.html").absolute()
    frames = "".join(f'<iframe width="{width}" srcdoc="{probed}"></iframe>' for width in widths)
    outer.write_text(f'<meta charset="utf-8"><pre></pre>{frames}', encoding="utf-8")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        command = [CHROMIUM, *FLAGS, *as_root, f"--user-data-dir={profile}", "--dump-dom", outer.as_uri()]
        dom = subprocess.run(command, capture_output=True, check=True, encoding="utf-8", timeout=200).stdout
    return list(map(json.loads, html.unescape(re.search("(?s)<pre>(.*?)</pre>", dom)[1]).splitlines()))


def heights(path):
    return np.array(re.findall(r"[ML]\S+ ([-\d.]+)", path), float)


@pytest.mark.usefixtures("unfitted")
def test_a_standard_year_makes_one_small_page_with_everything(cli, run):
    result = run(**BASE)
    assert cli("report", result.path).out == "run0_report.html\n"
    page = Path("run0_report.html").read_text(encoding="utf-8")
    assert len(page.encode()) < 4e6
    for part in ("Verdict: consistent", f"{result.summary['rmse_analysis']:.3f}"[:-1], "factor: 1.05", "1459, 1460]"):
        assert part in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert not re.search(r"https?://|url\(|@import", page)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
@pytest.mark.usefixtures("unfitted")
def test_one_slider_replays_every_file_tables_fit_and_names_stay_text():
    lost = {"observations": {"missing_fraction": 0.3}, "output": {"file": f"</script>{MARKUP}.h5"}}
    ring = l96run.assimilate(BASE | lost | {"cycles": 60}, output=f"{MARKUP}.h5")
    slow = {"method": "oi", "observations": {"every": 5}, "cycles": 60}
    small = l96run.assimilate(slow | {"model": "lorenz63"}, output="small.h5")
    plane = {"name": "drift", "shape": [4, 6], "periodic": [False, True], "dt": 0.25}
    grid = l96run.nature({"model": plane, "cycles": 8}, output="grid.h5")
    sweep = l96run.sweep(BASE | {"cycles": 20, "sweep": {"cases": {MARKUP: {"seed": 2}}}}, output="s.h5", jobs=1)
    page = l96run.report([ring, small, grid, sweep], "x.html")
    assert "<img src=x" not in page.read_text(encoding="utf-8")
    (seen,) = in_frames(page, PROBE, [390])
    assert seen["title"] == "l96run report: 4 files"
    assert seen["headings"][2:] == [f"{MARKUP}.h5", "small.h5", "grid.h5", "s.h5"]
    assert len(seen["pictures"]) == 5 and min(seen["pictures"]) > 400
    assert seen["right"] <= seen["width"] <= 390 and seen["requests"] == 0

    at = {name: ring[name][24] for name in ring if len(ring.shapes[name]) == 2}
    assert seen["sliders"] == 1
    assert [text.split(" · ")[:2] for text in seen["outputs"]] == [[f"cycle {n}", "time 1.25"] for n in (25, 25, 5)]
    assert f"analysis RMSE {np.sqrt(np.mean((at['analysis'] - at['truth']) ** 2)):#.3g}" in seen["outputs"][0]
    to_pixels = np.poly1d(np.polyfit(at["truth"], heights(seen["ring"]["truth"]), 1))
    at["analysis band"] = np.r_[
        at["analysis"] + 2 * at["analysis_spread"], (at["analysis"] - 2 * at["analysis_spread"])[::-1]
    ]
    for name, path in seen["ring"].items():
        assert heights(path) == pytest.approx(to_pixels(at[name][~np.isnan(at[name])]), abs=0.1), name
    assert seen["hidden"] == ""
    assert np.corrcoef(heights(seen["small"]), small["truth"][:25, 0])[0, 1] < -0.999
    # The top right of a map is the last site.
    shade = matplotlib.colormaps["RdBu_r"](np.interp(grid["truth"][4, -1], seen["limits"], (0, 1)), bytes=True)
    assert seen["corner"] == pytest.approx(list(map(int, shade)), abs=6)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
@pytest.mark.usefixtures("blank_pictures")
def test_no_column_is_cut_at_any_width_and_the_arrow_keys_work_anywhere():
    config = {"model": {"name": "harbour", "unit": 1e-8}, "cycles": 30}
    runs = [l96run.assimilate(config | {"method": method}) for method in ("ekf", "4dvar")]
    widths = [320, 600, 720, 900, 1200, 1920]
    frames = in_frames(l96run.report(runs, "x.html"), LAYOUT_PROBE, widths)
    assert [seen["cut"] for seen in frames] == [0] * len(widths)
    for seen in frames:
        assert seen["outputs"] == ["cycle 2"] * 4
        assert seen["ticks"][:2] == seen["ticks"][2:] and 0 < abs(float(seen["ticks"][1])) < 1e-6
