import base64
import html
import json
import re
import shlex
from pathlib import Path

import drift  # noqa: F401
import numpy as np
import pytest
from legibility import blank_pictures, unfitted  # noqa: F401
from support import BASE, write

import l96run
from l96run.pages.report import page_of
from l96run.pages.sections import sections_of

pytestmark = pytest.mark.usefixtures("blank_pictures")
SMALL = BASE | {"model": {"size": 8}, "cycles": 20}


def prose(page):
    return html.unescape(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", "", page))


def replays(page):
    return list(map(json.loads, re.findall(r'<script type="application/json">(.*?)</script>', page)))


def unpacked(text, dtype="<f4"):
    return np.frombuffer(base64.b64decode(text), dtype)


@pytest.mark.long
def test_a_page_has_no_folder_no_backtick_and_no_caption_of_an_absent_b(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    np.save(folder / "b.npy", 0.25 * np.eye(8))
    method = {"name": "oi", "background": {"name": "file", "file": str(folder / "b.npy")}}
    config = {
        "model": {"size": 8},
        "method": method,
        "observations": {"error_variance": 0.2, "assumed": {"error_variance": 1}},
    }
    static = l96run.assimilate(write(folder / "a.yaml", config | {"cycles": 300}), output=folder / "a.h5")
    page = l96run.report(static, "a.html").read_text(encoding="utf-8")
    assert "a.yaml --set" in page and "b.npy" in page and str(folder.parent) not in page
    assert "A good B" in page
    page = page_of([l96run.assimilate(SMALL | {"cycles": 300}, output=False)])
    assert "<code>l96run tune" in page and "`" not in prose(page)
    assert "actual background errors" in page and "A good B" not in page


def test_runs_in_memory_share_one_slider():
    twin = l96run.assimilate(SMALL, output=False)
    mine = l96run.Filter(SMALL, start=twin["truth"][0])
    for y in twin["observation"][1:]:
        mine.forecast()
        mine.analyse(y)
    page = l96run.report([twin, mine.result()], "x.html").read_text(encoding="utf-8")
    assert page.count('type="range"') == 1
    for replay, result in zip(replays(page), (twin, mine.result()), strict=True):
        assert unpacked(replay["data"]["analysis"]) == pytest.approx(result["analysis"].ravel(), rel=1e-6)
    with pytest.raises(l96run.InputError, match="give output$"):
        l96run.report(twin)
    with pytest.raises(l96run.InputError, match="^burn_in: must be a whole number"):
        l96run.report(twin, "x.html", burn_in="5")


def test_the_replay_of_a_grid_holds_its_maps_and_where_the_stations_were(monkeypatch):
    monkeypatch.setattr("l96run.plots.span.block_length", lambda _: 3)
    model = {"name": "drift", "shape": [4, 6], "periodic": [False, True]}
    network = {"network": {"name": "tracks", "count": 5}}
    result = l96run.assimilate(SMALL | {"model": model, "observations": network, "cycles": 8}, output=False)
    (replay,) = replays(page_of([result]))
    truth, (low, high) = replay["maps"][0], replay["maps"][0]["limits"]
    assert replay["shape"] == [4, 6] and truth["label"] == "truth"
    shown = low + (high - low) * (unpacked(truth["shades"], np.uint8) / 254)
    assert shown == pytest.approx(result["truth"].clip(low, high).ravel(), abs=(high - low) / 254)
    for name, axis in (("up", 0), ("across", 1)):
        assert unpacked(replay[name]) == pytest.approx(result["position"][..., axis].ravel())
    rmse = np.sqrt(np.square(result["analysis"] - result["truth"]).mean(axis=1))
    assert unpacked(dict(replay["scores"])["analysis RMSE"]) == pytest.approx(rmse, rel=1e-6)


def test_a_thinned_result_gets_its_summary_and_the_key_to_change(run):
    result = run(**SMALL, output={"datasets": []})
    page = page_of([result])
    assert "output.datasets" in page and f"{result.summary['rmse_analysis']:#.4g}" in page


def test_bad_files_are_named_and_the_good_ones_reported(cli, run):
    result = run(**SMALL, output={"datasets": []})
    assert "ends in .html" in cli("report", result.path, "-o", result.path, expect=2).err
    assert "absent.h5" in cli("report", "absent.h5", result.path, "-o", "x.html", expect=2).err
    assert "run0.h5" in Path("x.html").read_text(encoding="utf-8")


def test_another_systems_cycles_are_joined_and_shown_by_type(cli):
    rng = np.random.default_rng(1)
    for cycle in (1, 2):
        rows = (f"{kind},{omb},{omb / 2},1\n" for kind in ("wind", "heat") for omb in rng.normal(size=30))
        Path(f"{cycle}.csv").write_text("type,dep,oma,r\n" + "".join(rows))
    flags = "--join", "1.csv", "2.csv", "--columns", "omb=dep", "--keep", "type=wind,heat"
    assert cli("report", *flags).out == "1_report.html\n"
    text = prose(Path("1_report.html").read_text(encoding="utf-8"))
    assert all(part in text for part in ("1.csv and 1 more", "120 of 120", "wind", "--kind types", "--kind evolution"))
    assert "needs OMB and OMA from fixed stations" in cli("plot", *flags, "--kind", "matrices", expect=2).err
    figure = l96run.plot(["1.csv", "2.csv"], join=True, columns={"omb": "dep"}, keep={"type": "wind"})
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["wind"]
    assert figure.axes[0].patches[0].get_width() == 60


def commands(page):
    return [shlex.split(html.unescape(text))[1:] for text in re.findall("<code>(l96run plot .*?)</code>", page)]


@pytest.mark.long
def test_the_command_under_a_figure_runs_and_a_fault_is_marked_at_the_top(cli):
    good = l96run.assimilate(SMALL, output="results/a b.h5")
    lost = l96run.assimilate(SMALL | {"inflation": 1e100}, output="results/lost.h5")
    page = page_of([good, lost], burn_in=0)
    assert commands(page)[0] == ["plot", "results/a b.h5", "results/lost.h5", "--kind", "compare", "--burn-in", "0"]
    assert re.findall('<p class="bad"><a.*?>(.*?)</a>', page.partition("<main>")[0]) == ["lost.h5"]
    Path("1.csv").write_text("type,dep,oma,r\n" + "".join(f'"a,b",{k % 7},1,1\nc,1,1,1\n' for k in range(30)))
    l96run.report("1.csv", "x.html", columns={"omb": "dep"}, keep={"type": ["a,b"]})
    command = commands(Path("x.html").read_text(encoding="utf-8"))[0]
    assert command[1:5] == ["1.csv", "--columns", "omb=dep", "--keep"]
    cli(*command)


@pytest.mark.long
def test_the_maps_of_compared_runs_share_their_scales():
    model = {"model": {"name": "drift", "shape": [4, 6], "periodic": [False, True]}}
    runs = [l96run.assimilate(SMALL | model | {"observations": {"error_variance": r}}, output=False) for r in (1e-4, 1)]
    one, other = ([part["limits"] for part in replay["maps"]] for replay in replays(page_of(runs)))
    assert one == other
    figures = [section.pictures[0].figure for section in sections_of(runs, None)[-2:]]
    one, other = ([image.get_clim() for axes in figure.axes for image in axes.images] for figure in figures)
    assert one == other
