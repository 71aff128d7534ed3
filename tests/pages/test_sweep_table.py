import csv
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from legibility import blank_pictures, unfitted  # noqa: F401
from support import BASE

import l96run
from l96run.review.words import with_interval

ODD_NAME = "=a_b & 5% | c"


@pytest.fixture(scope="module")
def sweep():
    axes = {"cases": {ODD_NAME: {"model": {"size": 8}}}, "inflation": [1.1, 1e100], "seed": [1, 2, 3]}
    return l96run.sweep(BASE | {"cycles": 20, "sweep": axes}, output=False, jobs=1)


def test_each_setting_has_its_mean_its_standard_error_and_the_count_that_diverged(sweep):
    errors = sweep["rmse_analysis"][0, 0]
    mean, error = errors.mean(), np.sqrt(np.square(errors - errors.mean()).sum() / 6)
    with l96run.export(sweep, "t.csv", variables=["rmse_analysis", "dfs"]).open() as file:
        good, lost = csv.DictReader(file)
    assert [float(good[f"rmse_analysis_{part}"]) for part in ("mean", "standard_error")] == pytest.approx([mean, error])
    assert float(good["dfs_mean"]) == pytest.approx(sweep["dfs"][0, 0].mean())
    assert (good["diverged"], lost["diverged"], lost["rmse_analysis_mean"]) == ("0", "3", "inf")
    assert not good["cases"].startswith("=")  # A spreadsheet would run it.

    shown = with_interval(mean, error)
    assert l96run.export(sweep, "t.md").read_text(encoding="utf-8").splitlines()[::2] == [
        "| case | inflation | analysis RMSE | diverged |",
        rf"| =a\_b \& 5% \| c | 1.1 | {shown} | 0 of 3 |",
    ]
    first, second = l96run.export(sweep, "t.tex").read_text(encoding="ascii").splitlines()[5:7]
    assert first == r"=a\_b \& 5\% \textbar{} c & 1.1 & " + shown.replace("±", r"$\pm$") + r" & 0 of 3 \\"
    assert second.endswith(r"& overflow & 3 of 3 \\")


def test_the_command_keeps_another_file_and_names_what_it_takes(cli, sweep):
    sweep.save("s.h5")
    assert cli("export", "s.h5", "-o", "t.md").out == "t.md: rmse_analysis\n"
    assert "--force" in cli("export", "s.h5", "-o", "t.md", "--variable", "dfs", expect=2).err
    assert ".tex, .md, .csv" in cli("export", "s.h5", "-o", "t.npz", expect=2).err
    assert "did you mean 'dfs'" in cli("export", "s.h5", "-o", "u.md", "--variable", "dfss", expect=2).err


def test_a_value_ends_where_its_interval_does():
    assert with_interval(0.4151, 0.1) == "0.42 ± 0.10"
    assert with_interval(0.4151, 0.0996) == "0.42 ± 0.10"
    assert with_interval(-0.0001, 0.3) == "0.00 ± 0.30"
    assert with_interval(4.151e-9, 2e-10) == "(4.15 ± 0.20)e-9"


@given(st.floats(-1e12, 1e12), st.floats(1e-6, 1e3), st.integers(-30, 0))
def test_rounding_moves_a_value_by_little_of_its_interval(value, share, power):
    value *= 10.0**power
    half_width = max(share * abs(value), 1e-40)
    pair, _, exponent = with_interval(value, half_width).partition("e")
    shown, width = (Decimal(text).scaleb(int(exponent or 0)) for text in pair.strip("()").split(" ± "))
    assert shown.as_tuple().exponent == width.as_tuple().exponent
    assert (float(shown), float(width)) == pytest.approx((value, half_width), abs=0.051 * half_width)


@pytest.mark.usefixtures("blank_pictures")
def test_a_sweep_remembers_what_it_is_ranked_by(cli):
    config = {"method": "oi", "model": {"size": 8}, "cycles": 20, "sweep": {"method.background.variance": [0.3, 30]}}
    cli("sweep", config, "-o", "s.h5", "--jobs", 1, "--rank-by", "dfs")
    cli("sweep", config, "-o", "s.h5", "--resume")
    assert "Best: method.background.variance=30" in cli("diagnose", "s.h5").out
    assert "variance = 30" in l96run.report("s.h5").read_text(encoding="utf-8")
    assert "variance = 0.3" in l96run.report("s.h5", rank_by="rmse_analysis").read_text(encoding="utf-8")
    assert cli("export", "s.h5", "-o", "t.md").out == "t.md: dfs\n"
    cli("sweep", config, "-o", "s.h5", "--resume", "--rank-by", "rmse_background")
    assert l96run.plot("s.h5").axes[0].get_ylabel() == "background RMSE"
