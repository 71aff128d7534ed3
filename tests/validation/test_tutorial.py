"""Every command of the tutorial runs, and gives the figures and the numbers that its text claims."""

import re
import runpy
from pathlib import Path

import nbclient
import nbformat
import pytest
from support import ROOT

import l96run

TUTORIAL = runpy.run_path(str(ROOT / "docs/tutorial/redraw.py"))
# By result: a key of its diagnosis, and the number that the chapter gives for it.
NUMBERS = {
    "room": {"spread_analysis": "0.894"},
    "equal": {"spread_analysis": "1.414"},
    "one": {"rmse_analysis": "5.1"},
    "hundred": {"rmse_analysis": "3.6"},
    "scaled": {"rmse_analysis": "0.41"},
    "oi": {"rmse_analysis": "0.41"},
    "smug": {"spread_analysis": "0.308", "rmse_analysis": "2.1"},
    "learning": {"r_assumed": "1.0", "rmse_analysis": "0.21"},
    "tuned_strong": {"rmse_window_end": "0.47"},
    "bare": {"rmse_analysis": "0.19"},
    "fixed": {"rmse_analysis": "1.3"},
    "flowing": {"rmse_analysis": "0.32"},
    "var": {"rmse_analysis": "0.41", "rmse_background": "0.44"},
    "nmc": {"rmse_analysis": "0.40"},
    "serial": {"rmse_analysis": "0.20"},
    "once": {"rmse_window_end": "0.31"},
    "twice": {"rmse_window_end": "0.25"},
    "walk": {"spread_analysis": "0.786", "rmse_analysis": "0.786"},
    "inflated": {"rmse_analysis": "0.22"},
    "walk6": {"spread_analysis": "1.414"},
    "large": {"rmse_analysis": "0.19"},
    "local": {"rmse_analysis": "0.21"},
    "doubting": {"r_estimated": "1.0"},
    "short": {"rmse_analysis": "0.33"},
    "tuned": {"rmse_analysis": "0.21"},
    "strong": {"rmse_window_end": "0.55"},
    "weak": {"rmse_window_end": "0.47"},
    "wary": {"rmse_analysis": "0.54"},
    "clipping": {"rmse_analysis": "0.23"},
    "rejecting": {"rmse_analysis": "0.22"},
    "gentle": {"rmse_analysis": "0.21"},
    "trial": {"rmse_analysis": "0.21"},
    "noisy": {"spread_analysis": "0.786"},
    "noiseless": {"spread_analysis": "0.50"},
}
VERDICTS = {
    **dict.fromkeys(("plain", "small", "strict"), "diverged"),
    "doubting": "r_too_large",
    "biased": "biased",
    "station": "faulty_station",
    "wary": "heavy_tails",
    "mine": "consistent",
}


@pytest.mark.parametrize("chapter", TUTORIAL["CHAPTERS"], ids=lambda chapter: chapter.stem)
def test_a_chapter_does_what_it_says(chapter):
    printed = "".join(text for _, text in TUTORIAL["follow"](chapter))
    assert printed and "more stations" not in printed  # The chapters that diagnose observe every site.
    for quoted in re.findall(
        r"^```\n\n```text\n(.*?)^```", chapter.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    ):
        assert [line for line in quoted.splitlines() if line not in printed] == []
    assert chapter.read_text(encoding="utf-8").count("<details>") >= 3
    for name in TUTORIAL["figures"](chapter):
        assert Path(name).read_bytes().startswith(b"\x89PNG")
    for result in Path().glob("*.h5"):
        for key, number in NUMBERS.get(result.stem, {}).items():
            assert number in chapter.read_text(encoding="utf-8")
            assert l96run.diagnose(result)[key] == pytest.approx(float(number), rel=0.12), (result, key)
        if result.stem in VERDICTS:
            assert VERDICTS[result.stem] in l96run.diagnose(result)["verdict"].split(","), result


def test_the_commands_of_the_lectures_run():
    page = ROOT / "docs/tutorial/lectures.md"
    assert len(re.findall(r"^## \d+\. ", page.read_text(encoding="utf-8"), re.MULTILINE)) == 11
    assert [command for command, printed in TUTORIAL["follow"](page) if "warning" in printed] == []
    assert len(list(Path().glob("*.png"))) >= 11


def test_the_hall_is_corrected_by_the_room():
    """Without the runs on Lorenz-96 that follow it."""
    next(TUTORIAL["follow"](ROOT / "docs/tutorial/10-unobserved.md"))
    assert l96run.load("hall.h5").analysis[0] == pytest.approx([21.6, 15.96])


def test_every_claim_belongs_to_a_command():
    commands = " ".join(chapter.read_text(encoding="utf-8") for chapter in TUTORIAL["CHAPTERS"])
    assert [name for name in NUMBERS | VERDICTS if f"-o {name}.h5" not in commands] == []


def test_the_notebook_runs_and_shows_its_figures(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tutorial/python.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3
    printed = "".join(output.get("text", "") for output in outputs)
    rmse = l96run.load("results/notebook.h5").summary["rmse_analysis"]
    assert f"ours {rmse:.6f}, the summary's {rmse:.6f}" in printed
    assert l96run.load("results/cured.h5").summary["rmse_analysis"] == pytest.approx(rmse, rel=0.12)
