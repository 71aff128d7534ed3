"""Widths, titles, styles and a user's own axes."""

import io
import itertools
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from legibility import faults, unfitted  # noqa: F401
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from PIL import Image
from support import BASE

import l96run
from l96run.plots.style import curve_look


@pytest.fixture(scope="module")
def result():
    return l96run.assimilate(BASE | {"model": {"size": 8}, "cycles": 20}, output=False)


def test_the_flags_give_the_size_the_title_and_the_style(cli, result):
    result.save("a.h5")
    flags = "--kind", "rmse", "--width", 3.4, "--dpi", 50, "--style", "dark_background", "--title", "5$ or 6$"
    cli("plot", "a.h5", *flags, "-o", "a.png")
    with Image.open("a.png") as image:
        assert image.width == 170 and image.getpixel((0, 0))[:3] == (0, 0, 0)
    assert "from 2 to 50 inches" in cli("plot", "a.h5", "--width", 340, expect=2).err
    assert "did you mean 'ggplot'" in cli("plot", "a.h5", "--style", "gplot", expect=2).err


def test_a_long_title_fits_a_column_and_a_pdf_has_truetype_fonts(result):
    title = "The error of a local ensemble transform Kalman filter, for 5$ or 6$, against time"
    figure = l96run.plot(result, "rmse", width=3.4, title=title, output="a.pdf")
    assert figure.get_suptitle().split() == title.split() and not faults(figure)
    content = Path("a.pdf").read_bytes()
    assert b"/FontFile2" in content and b"/Type3" not in content and b"/MediaBox [ 0 0 244.8 " in content


@pytest.mark.usefixtures("unfitted")
def test_rcparams_are_respected_and_left_as_they_were(result):
    mine = {"font.size": 14, "figure.figsize": (5, 2.5), "axes.prop_cycle": "cycler(color=['#ff0000', '#00ff00'])"}
    with matplotlib.rc_context(mine):
        before = dict(matplotlib.rcParams.items())
        figure, styled = (l96run.plot(result, "rmse", style=style) for style in (None, {"font.size": 7}))
        assert dict(matplotlib.rcParams.items()) == before
    assert figure.get_figwidth() == 5 and figure.axes[0].lines[0].get_color() == "#ff0000"
    assert [one.axes[0].xaxis.label.get_fontsize() for one in (figure, styled)] == [14, 7]
    with PdfPages(io.BytesIO()) as pages:  # It writes its fonts at the end, with the type of that moment.
        pages.savefig(figure)


def test_kinds_with_one_panel_draw_in_the_users_axes(result):
    figure = Figure(figsize=(4, 3))
    mine, other = figure.subplots(1, 2)
    other.set_title("$x^2$")
    for _ in range(2):
        assert l96run.plot(result, "rmse", ax=mine, title="") is figure
    assert len({(line.get_color(), line._unscaled_dash_pattern[1] is None) for line in mine.lines}) == 6
    assert figure.axes == [mine, other] and tuple(figure.get_size_inches()) == (4, 3)
    assert mine.get_ylabel() == "RMSE and spread" and other.title.get_parse_math()
    with pytest.raises(l96run.InputError, match="^ax: this figure has 3 panels"):
        l96run.plot(result, "hovmoller", ax=other)
    with pytest.raises(l96run.InputError, match="^width: "):
        l96run.plot(result, "rmse", ax=other, width=3)
    assert not other.has_data()


def test_no_two_curves_look_alike_and_neighbours_differ_in_grey():
    with matplotlib.rc_context({"axes.prop_cycle": "cycler(color='rgbcmyk')"}):
        looks = [(look["color"], look["linestyle"]) for look in map(curve_look, range(100))]
    assert len(set(looks)) == 100
    assert all(one[1] != other[1] for one, other in itertools.pairwise(looks))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"site": 3}, "site does not apply"),
        ({"sight": 3}, "'sight' is no option"),
        ({"kind": "update", "cycle": 2.5}, "cycle: must be a whole number"),
        ({"style": {"font.sizes": 3}}, "style: "),
        ({"output": 3}, "output: must be a path"),
        ({"result": None}, "result: must be a Result"),
    ],
)
def test_errors_name_the_argument(result, arguments, message):
    with pytest.raises(l96run.InputError, match=f"^{message}"):
        l96run.plot(**{"result": result} | arguments)


def test_letters_that_the_font_lacks_come_from_another_or_get_a_warning(result, caplog, monkeypatch):
    figure = l96run.plot(result, "rmse", title="\u210a")  # Matplotlib brings a font with it, but not its usual one.
    assert len(figure.texts[0].get_fontfamily()) == 2 and not caplog.text
    usual = [font for font in fontManager.ttflist if font.name == "DejaVu Sans"]
    monkeypatch.setattr(fontManager, "ttflist", usual)
    l96run.plot(result, "rmse", title="日本語")
    assert caplog.text.count("no font") == 1


@pytest.mark.usefixtures("unfitted")
def test_a_heatmap_tells_apart_values_near_1():
    axes = {"method.background.variance": [0.2, 0.201, 30], "observations.assumed.error_variance": [1, 1.002]}
    sweep = l96run.sweep({"method": "oi", "model": {"size": 8}, "cycles": 30, "sweep": axes}, output=False, jobs=1)
    (image,) = l96run.plot(sweep, "heatmap", rank_by="consistency_ratio").axes[0].images
    near = sweep["consistency_ratio"][:2]
    assert np.ptp(image.norm(near)) > 0.3 and np.ptp(near) < 0.01
