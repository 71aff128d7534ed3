import errno
import io
import os
from pathlib import Path

import numpy as np
import pytest
from legibility import unfitted  # noqa: F401
from support import BASE

import l96run
from l96run.plots import draw, figure_of, style
from l96run.plots.canvas import Canvas
from l96run.plots.labels import run_labels

pytestmark = pytest.mark.usefixtures("unfitted")
GAP = {"observations": {"network": {"name": "block", "count": 20}}}
OVERFLOW = {"method": "ekf", "inflation": 1.2} | GAP
LORENZ63 = {"model": "lorenz63", "method": {"name": "etkf", "members": 5}, "inflation": 1.05, "cycles": 60}


def texts(figure):
    return [item.get_text() for item in figure.findobj(lambda item: hasattr(item, "get_text"))]


def test_a_file_name_stays_text_wherever_the_figure_is_drawn():
    result = l96run.assimilate(BASE | {"cycles": 20}, output=r"_$\frac{$x.h5")
    for kind in ("series", "compare"):
        content = io.StringIO()
        figure_of([result], kind).savefig(content, format="svg")  # An SVG has each of its texts in a comment.
        assert r"_$\frac{$x" in content.getvalue()


def test_a_figure_shows_in_a_notebook(run):
    assert figure_of([run(**BASE, cycles=5)], "update")._repr_png_().startswith(b"\x89PNG")


def test_figures_show_the_files_own_numbers(run):
    result = run(**BASE, cycles=100)
    shown = {line.get_label(): line.get_ydata() for line in figure_of([result], "series", site=7).axes[0].lines}
    for name in ("truth", "analysis", "observation"):
        np.testing.assert_array_equal(shown[name], result[name][:, 7])
    lines = figure_of([result], "triangle").axes[0].lines[:2]
    sides = [np.hypot(*np.diff(line.get_xydata(), axis=0)[0]) for line in lines]
    assert np.square(sides) == pytest.approx([result.summary["hbh_actual"], result.summary["r_actual"]])
    assert figure_of([result], "compare").axes[1].patches[0].get_width() == pytest.approx(
        result.summary["rmse_analysis"]
    )


def test_the_update_is_the_product_of_the_other_two_curves(run):
    result = run(model={"name": "linear", "size": 1}, method="ekf", inflation="none", cycles=3)
    prior, likelihood, posterior = (
        line.get_xydata().T for line in figure_of([result], "update", cycle=1).axes[0].lines[:3]
    )
    product = np.interp(posterior[0], *prior) * np.interp(posterior[0], *likelihood)
    assert product / np.trapezoid(product, posterior[0]) == pytest.approx(posterior[1], abs=2e-3)


def test_covariances_share_one_colour_scale(run):
    result = run(method={"name": "oi", "background": {"name": "diagonal", "variance": 5}}, cycles=60)
    assert [axes.images[0].get_clim() for axes in figure_of([result], "covariance").axes[:2]] == [(-5, 5)] * 2


@pytest.mark.parametrize("kind", ["overview", "hovmoller", "series", "covariance", "compare"])
def test_an_overflow_leaves_the_axes_readable(run, kind):
    result = run(**OVERFLOW)
    assert np.abs(result["analysis"]).max() > 1e10
    figure = figure_of([result], kind, site=int(np.abs(result["analysis"][-1]).argmax()) if kind == "series" else None)
    assert np.abs([axes.get_ylim() for axes in figure.axes]).max() < 1000 ** (2 if kind == "covariance" else 1)
    assert any("ran away" in text for text in texts(figure))


def test_a_truth_that_grows_is_no_runaway(run):
    result = run(model={"name": "linear", "size": 1, "a": 1.3}, nature={"spinup": 0}, method="ekf", cycles=50)
    assert figure_of([result], "series").axes[0].lines[0].get_ydata()[-1] == result["analysis"][-1, 0] != 0


def test_small_models_are_not_drawn_as_rings(run):
    result = run(**LORENZ63, output={"ensemble": True})
    for kind in ("overview", "hovmoller", "covariance", "matrices"):
        labels = [label for axes in figure_of([result], kind).axes for label in (axes.get_xlabel(), axes.get_ylabel())]
        assert not {"site", "separation (sites)"} & set(labels), kind
    portrait = figure_of([result], "phase").axes[1]
    assert (portrait.get_xlabel(), portrait.get_ylabel()) == ("x", "z")
    np.testing.assert_array_equal(portrait.lines[0].get_xydata(), result["truth"][:, ::2])


def test_only_a_station_that_reports_a_site_is_drawn_on_it(run):
    observations = {"matrix": [[0.5, 0.5, 0], [0, 0, 1]]}
    result = run(**LORENZ63, observations=observations)
    dots = [
        [line for line in axes.lines if line.get_label() == "observation"]
        for axes in figure_of([result], "series").axes
    ]
    assert list(map(len, dots)) == [0, 0, 1]
    np.testing.assert_array_equal(dots[2][0].get_ydata(), result["observation"][:, 1])


def test_runs_are_named_by_what_differs(run):
    runs = [
        run(**BASE | change, cycles=2) for change in ({}, {"inflation": 1.1}, {"method": "3dvar", "inflation": "none"})
    ]
    assert run_labels(runs[:2]) == ["run0: inflation=1.05", "run1: inflation=1.1"]
    assert run_labels(runs)[2] == "run2: method=3dvar, inflation=none"
    assert run_labels([runs[0], run(**BASE, cycles=2)]) == ["run0", "run3"]
    wide = run(**BASE | {"method": {"name": "letkf", "members": 12}}, cycles=2)
    assert run_labels([runs[0], runs[2], wide])[2] == "run4: method=letkf, inflation=1.05, method.members=12"
    assert set(run_labels(runs)) <= set(texts(figure_of(runs)))


def test_a_thinned_result_is_drawn_at_its_own_times_or_names_the_key(run):
    result = run(**BASE, cycles=20, output={"every": 5, "datasets": ["analysis"]})
    assert figure_of([result], "series").axes[0].lines[0].get_xdata() == pytest.approx([0.25, 0.5, 0.75, 1])
    assert figure_of([result], "increment").axes  # It runs the experiment again.
    for kind in ("overview", "rmse", "update", "window", "matrices", "triangle", "covariance", "ranks", "forecast"):
        with pytest.raises(l96run.InputError, match=r"output\.(datasets|every)"):
            figure_of([result], kind)


@pytest.fixture
def sweep(cli):
    axes = {"method": ["letkf", "ensrf"], "inflation": [1, 1.1, 1e100], "seed": [1, 2]}
    cli("sweep", {"method": {"members": 4}, "cycles": 400, "sweep": axes}, "-o", "s.h5", "--jobs", 1)
    return l96run.load("s.h5")


def test_a_sweeps_figures_show_lost_runs_and_take_an_x_axis(sweep):
    lost = sweep["rmse_analysis"][0, 0].mean()
    assert {f"{lost:.3g}\n2/2 diverged", "overflow\n2/2 diverged"} <= set(texts(figure_of([sweep])))
    assert figure_of([sweep], "heatmap", x="inflation").axes[0].get_ylabel() == "method"
    along_inflation, along_method = (figure_of([sweep], "lines", x=x).axes[0] for x in (None, "method"))
    assert along_inflation.lines[0].get_xydata()[0] == pytest.approx([1, lost])
    assert along_method.lines[0].get_ydata() == pytest.approx(sweep["rmse_analysis"][:, 0].mean(axis=1))
    assert figure_of([sweep], "lines", rank_by="rmse_background").axes[0].get_ylabel() == "background RMSE"
    with pytest.raises(l96run.InputError, match="choose from: method, inflation"):
        figure_of([sweep], "lines", x="size")


@pytest.mark.long
def test_default_kinds_names_and_refusals(cli):
    cli("assimilate", BASE | {"cycles": 30}, "-o", "a.h5")
    cli("nature", {"cycles": 30}, "-o", "n.h5")
    cli("nature", {"model": "henon", "cycles": 30}, "-o", "h.h5")
    for files, name in (
        (["a.h5"], "a_overview"),
        (["a.h5"] * 2, "a_compare"),
        (["n.h5"], "n_hovmoller"),
        (["h.h5"], "h_phase"),
    ):
        assert cli("plot", *files).out == f"{name}.png\n"
    for flags, message in (
        (["--kind", "overveiw"], "did you mean 'overview'"),
        (["--site", 3], "--site does not apply"),
        (["--kind", "series", "--site", 40], "from 0 to 39"),
        (["--kind", "update", "--cycle", 31], "from 1 to 30"),
        (["-o", "a.h5"], ".png, .pdf, .svg"),
    ):
        assert message in cli("plot", "a.h5", *flags, expect=2).err


def test_a_full_disk_leaves_the_earlier_figure(run, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    result = run(**BASE, cycles=5)
    Path("old.png").write_bytes(b"earlier")
    Path("link.png").symlink_to("old.png")
    with monkeypatch.context() as patch, pytest.raises(l96run.L96Error, match="free some space"):
        patch.setattr(os, "fsync", full)
        draw([result], "update", Path("link.png"))
    assert Path("old.png").read_bytes() == b"earlier"
    assert sorted(os.listdir()) == ["link.png", "old.png", "run0.h5"]
    draw([result], "update", Path("link.png"))
    assert Path("old.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("low", "high"), [(0.41, 0.48), (0.55, 1.7), (0.125, 8), (0.06, 6), (1e-6, 10)])
def test_a_log_axis_has_enough_labels_to_read(low, high):
    with Canvas().drawing() as canvas:
        axes = canvas.panel(4, 4)
        axes.plot([low, high])
        style.log_scale(axes)
        axes.figure.draw_without_rendering()
    shown = [label.get_text() for label in axes.get_yticklabels(which="both") if label.get_text()]
    assert 3 <= sum(low <= float(text) <= high for text in shown) <= 12
