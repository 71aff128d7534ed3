import numpy as np
import pytest
from support import BASE, ROOT

import l96run
from l96run.plots import KINDS, comparison, draw, fields, statistics, style

OF_A_RESULT = [name for name, kind in KINDS.items() if "assimilation" in kind.files]
SWEEP = BASE | {"cycles": 30, "sweep": {"method": ["letkf", "etkf"], "inflation": [1.1, 1e6], "seed": [1, 2]}}


def drawn(cli, *arguments):
    cli("plot", *arguments, "-o", "figure.svg")
    with open("figure.svg") as file:
        return file.read()  # An SVG has each of its texts in a comment.


@pytest.mark.parametrize("kind", OF_A_RESULT)
def test_every_kind_keeps_the_file_name_as_text(cli, kind):
    result = l96run.assimilate(BASE | {"cycles": 60, "output": {"ensemble": True}}, output=r"_$\frac{$x.h5")
    assert r"_$\frac{$x" in drawn(cli, result.path, "--kind", kind)


@pytest.mark.parametrize(
    "config",
    [
        {"method": "none", "cycles": 1},
        {"method": "4dvar", "cycles": 30, "observations": {"missing_fraction": 1}},
        {"method": "ekf", "inflation": 1.2, "observations": {"network": {"name": "block", "count": 20}}},
        ROOT / "configs/own_observations.yaml",
    ],
    ids=["one cycle", "no report", "overflow", "no truth"],
)
def test_an_odd_run_is_drawn_or_refused(config):
    result = l96run.assimilate(config, output="x.h5")
    for kind in OF_A_RESULT:
        try:
            assert draw([result], kind, None).read_bytes().startswith(b"\x89PNG")
        except l96run.InputError as error:
            assert kind in ("triangle", "covariance", "ranks", "forecast")
            assert str(error).startswith("x.h5: ")


def test_figures_show_the_files_own_numbers(run):
    result = run(**BASE, cycles=100)
    axes = fields.series(result, site=7).axes[0]
    shown = {line.get_label(): line.get_ydata() for line in axes.lines}
    for name in ("truth", "analysis", "observation"):
        np.testing.assert_array_equal(shown[name], result[name][:, 7])
    sides = [np.hypot(*np.diff(line.get_xydata(), axis=0)[0]) for line in statistics.triangle(result).axes[0].lines[:2]]
    assert np.square(sides) == pytest.approx([result.summary["hbh_actual"], result.summary["r_actual"]])
    assert comparison.compare([result]).axes[1].patches[0].get_width() == result.summary["rmse_analysis"]


def test_default_kinds_and_names(cli):
    cli("sweep", SWEEP, "-o", "s.h5")
    cli("assimilate", BASE | {"cycles": 30}, "-o", "a.h5")
    cli("nature", "-o", "n.h5")
    for files, name in ((["a.h5"], "a_overview"), (["a.h5"] * 2, "a_compare"), (["n.h5"], "n_hovmoller")):
        assert cli("plot", *files).out == f"{name}.png\n"
    assert "2/2" in drawn(cli, "s.h5")
    assert "etkf" in drawn(cli, "s.h5", "--kind", "lines")
    assert "did you mean 'overview'" in cli("plot", "a.h5", "--kind", "overveiw", expect=2).err
    assert "--site does not apply" in cli("plot", "a.h5", "--site", 3, expect=2).err
    assert ".png, .pdf, .svg" in cli("plot", "a.h5", "-o", "a.h5", expect=2).err


@pytest.mark.parametrize(("low", "high"), [(0.41, 0.48), (0.55, 1.7), (0.125, 8), (0.06, 6), (1e-6, 10)])
def test_a_log_axis_has_enough_labels_to_read(low, high):
    with style.figure_style():
        axes = style.new_figure("", 4, 4).subplots()
        axes.plot([low, high])
        style.log_scale(axes)
        axes.figure.draw_without_rendering()
    shown = [label.get_text() for label in axes.get_yticklabels(which="both") if label.get_text()]
    assert 3 <= sum(low <= float(text) <= high for text in shown) <= 12
