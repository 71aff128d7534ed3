"""`compare` accepts a right filter in any file, finds where a wrong one departs, and claims no more than it ran."""

from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.io
import xarray
from homework import RIGHT, SPREAD, Case
from hypothesis import given, settings
from hypothesis import strategies as st

import l96run
from l96run.review.compare.precision import precision_of

SMALL = {"model": {"size": 12}, "observations": {"network": {"name": "regular", "count": 6}, "error_variance": 2.0}}
EVERYTHING = (*SPREAD, "background_spread", "analysis_ensemble", "inflation")


@pytest.fixture
def letkf():
    """12 cycles of 12 sites and 10 members, so that only the values tell the axes apart."""
    config, arrays = Case("letkf", RIGHT, saves=EVERYTHING, config=SMALL).made(cycles=12)
    return config, arrays | {"start": np.load("class.npz")["initial_mean"]}


def text(name, rows, **options):
    np.savetxt(name, rows, **options)
    return name


def table(name, columns):
    pandas.DataFrame(columns).to_csv(name, index=False, float_format="%.5f")
    return name


def numbered(stem, rows):
    return {f"{stem}{site + 1}": column for site, column in enumerate(rows.T)}


def saved(name, save, arrays):
    save(name, arrays)
    return name


CYCLES = np.arange(1, 13)
FORMS = {
    "rows": lambda a: text("a.txt", a["analysis"], fmt="%.3f"),
    "few digits": lambda a: text("a.csv", a["analysis"], fmt="%.4g", delimiter=","),
    "time 0": lambda a: text("a.txt", np.vstack([a["start"], a["analysis"]]), fmt="%12.6e"),
    "zeros at time 0": lambda a: np.vstack([np.zeros(12), a["analysis"][:7]]),
    "time 0 of fewer cycles": lambda a: np.vstack([a["start"], a["analysis"][:7]]).astype(np.float32),
    "times": lambda a: text("a.txt", np.column_stack([0.05 * CYCLES, a["analysis"]])[1::2], fmt="%.6f"),
    "counted from 0": lambda a: table("a.csv", {"cycle": CYCLES - 1} | numbered("x", a["analysis"])),
    "columns": lambda a: table(
        "a.csv",
        {"t": 0.05 * CYCLES, "spread": np.sqrt((a["analysis_spread"] ** 2).mean(axis=1)), "rmse": CYCLES}
        | numbered("xb_", a["background"])
        | numbered("xa_", a["analysis"]),
    ),
    "long": lambda a: table(
        "a.csv", {"cycle": CYCLES.repeat(12), "site": np.tile(CYCLES - 1, 12), "analysis": a["analysis"].ravel()}
    ),
    "matlab": lambda a: saved("a.mat", scipy.io.savemat, {"xa": a["analysis"].T, "Xa_ens": a["analysis_ensemble"].T}),
    "members alone": lambda a: saved("a.npy", np.save, a["analysis_ensemble"].swapaxes(1, 2)),
    "variances": lambda a: {"xa": a["analysis"], "var_a": (a["analysis_spread"] ** 2).round(3), "rho": a["inflation"]},
    "before inflation": lambda a: {"analysis": a["analysis"], "forecast_std": a["background_spread"] / 1.08**0.5},
    "xarray": lambda a: xarray.Dataset({"analysis": (("site", "time"), a["analysis"].T)}, {"time": 0.05 * CYCLES}),
}


def test_a_right_filter_agrees_in_every_form(letkf):
    config, arrays = letkf
    for name, form in FORMS.items():
        found = l96run.compare(config, form(arrays))
        assert found["agrees"] and found["first_difference"] is None and found["explained_by"] == {}, name
        assert found["compared"] == "exactly" and found["cycles"] in (7, 12), name
    assert l96run.compare(config, FORMS["columns"](arrays))["quantities"] == [
        "background",
        "analysis",
        "analysis_spread",
    ]


@pytest.mark.long
def test_one_changed_value_is_found_and_not_explained(letkf):
    config, arrays = letkf
    arrays["background"][8, 3] += 1e-7
    found = l96run.compare(config, arrays)
    assert found["first_difference"] == {"cycle": 9, "quantity": "background", "stage": "forecast"}
    assert found["explained_by"] == {} and found["explanation"].startswith("Nothing that was tried explains it")


@pytest.mark.long
def test_the_command_marks_each_file_and_goes_on_after_a_bad_one(cli):
    config, right = Case("letkf", RIGHT, config=SMALL).made(cycles=8)
    text("right.txt", right["analysis"], fmt="%.4f")
    text("squared.txt", Case("letkf", {}, typed={"rho": 1.08**2}, config=SMALL).made(cycles=8)[1]["analysis"])
    text("narrow.txt", right["analysis"][:, :5])
    answer = cli("compare", config, "right.txt", "narrow.txt", "squared.txt", "--json", expect=2)
    right, squared = answer.records
    assert right["agrees"] and right["figure"] is None and right["precision"] == "4 decimals"
    assert "narrow.txt" in answer.err and "12 variables" in answer.err
    assert squared["explained_by"] == {"inflation.factor": 1.1664} and Path(squared["figure"]).stat().st_size
    assert squared["explanation"] == (
        "Yours is ours with inflation 1.1664, which is 1.08 squared: you multiply the anomalies by the factor."
    )
    assert cli("compare", config, "squared.txt", "--set", "inflation.factor=1.1664").out.startswith(
        "squared.txt: agrees"
    )


def test_causes_that_fit_equally_are_all_named():
    """Only the ratio of B to R sets a static gain, but the spread tells them apart."""
    config = SMALL | {"method": "oi", "cycles": 6}
    theirs = l96run.assimilate(config, overrides={"method.background.variance": 0.7}, output=False)
    found = l96run.compare(config, theirs.analysis)
    assert found["explained_by"] == {"method.background.variance": 0.7} and "fit equally" in found["explanation"]
    assert found["also_explained_by"] == [{"observations.assumed.error_variance": pytest.approx(2 * 0.25 / 0.7)}]
    found = l96run.compare(config, {"analysis": theirs.analysis, "analysis_spread": theirs.analysis_spread})
    assert found["explained_by"] == {"method.background.variance": 0.7} and not found["also_explained_by"]


def test_arrays_of_unknown_names_are_named_by_the_user(letkf):
    config, arrays = letkf
    theirs = {"u": arrays["background"], "v": arrays["analysis"]}
    with pytest.raises(l96run.InputError, match="has no analyses by that name"):
        l96run.compare(config, theirs)
    assert l96run.compare(config, theirs, variables={"analysis": "v", "background": "u"})["agrees"]


@settings(max_examples=40)
@given(st.sampled_from(["%.1f", "%.4f", "%.3g", "%.7e", "%.17g"]), st.integers(-8, 5), st.booleans())
def test_the_precision_covers_the_rounding_and_little_more(form, power, is_single):
    exact = np.random.default_rng(0).standard_normal(400) * 10.0 ** (abs(power) % 4 if "f" in form else power)
    printed = np.array([form % value for value in exact], np.float32 if is_single else float).astype(float)
    allowed, error = precision_of(printed).of(printed), np.abs(printed - exact)
    assert (error <= allowed * 1.0001 + 0.1 * is_single * allowed).all()
    assert form == "%.17g" and not is_single or (error / allowed).max() > 0.1


@pytest.mark.parametrize("method", ["etkf", "ekf", "oi"])
def test_export_gives_the_start_from_which_the_run_repeats(run, method):
    config = SMALL | {"method": method, "cycles": 3} | ({} if method == "oi" else {"inflation": 1.1})
    first = run(**config, initial={"variance": 0.3})
    data = np.load(l96run.export(first, "class.npz"))
    np.testing.assert_array_equal(first.observation - first.analysis @ data["h"].T, first.oma)
    name = "initial_ensemble" if method == "etkf" else "initial_mean"
    initial = {"file": str(l96run.export(first, "start.csv", variables=name))}
    initial |= {"variance": float(data["initial_variance"][0])} if method == "ekf" else {}
    np.testing.assert_allclose(run(**config, initial=initial).analysis, first.analysis, atol=1e-12)


def test_huge_values_of_a_run_that_blows_up_do_not_hide_the_decimals():
    values = np.append(np.random.default_rng(0).standard_normal(100), np.pi * 10.0 ** np.arange(5, 30)).round(4)
    assert precision_of(values).decimals == 4


def test_uneven_cycles_are_matched_by_their_times():
    times = np.array([0.03, 0.1, 0.12, 0.3, 0.33])
    text("y.txt", np.column_stack([times, np.random.default_rng(0).normal(2, 3, (5, 6))]))
    config = {"model": {"size": 6}, "observations": {"every": "any", "file": "y.txt", "error_variance": 2}}
    config |= {"method": {"name": "etkf", "members": 7}, "inflation": 1.1}
    theirs = l96run.assimilate(config, overrides={"model.forcing": 7}, output=False)
    rows = np.column_stack([times, theirs.analysis])[[0, 2, 4]]
    assert l96run.compare(config, rows, overrides={"model.forcing": 7})["agrees"]
