"""Withheld stations and an assumed bias, against the same observations edited by hand."""

import numpy as np
import pytest
from support import names

import l96run
from l96run.extension.registry import lookup

SMALL = {"cycles": 12, "model": {"size": 8}}


def observed(run, **observations):
    return run(**SMALL, method="none", observations={"missing_fraction": 0.2, **observations})


@pytest.mark.parametrize("method", [name for name in names("method") if name != "none"])
def test_the_analysis_is_that_of_the_edited_observations(run, method):
    nature, bias = observed(run), np.linspace(-1, 1, 8)
    given = SMALL | lookup("method", method).tuned | {"method": method, "initial": {"file": nature["initial_truth"]}}
    edited = nature["observation"] - bias
    edited[:, [1, 6]] = np.nan
    options = {"file": nature["observation"], "withhold": [6, 1], "assumed": {"bias": bias}}
    one, other = run(**given, observations=options), run(**given, observations={"file": edited})
    np.testing.assert_array_equal(one["analysis"], other["analysis"])
    np.testing.assert_array_equal(one["observation"], nature["observation"])
    np.testing.assert_allclose(one["omb"], nature["observation"] - bias - one["background"], atol=1e-12)
    np.testing.assert_allclose(one["oma"], nature["observation"] - bias - one["analysis"], atol=1e-12)
    np.testing.assert_array_equal(one["qc_flag"] == 3, np.isnan(edited) & ~np.isnan(nature["observation"]))
    np.testing.assert_array_equal(one["dfs"], other["dfs"])


def test_a_withheld_station_has_the_variances_that_were_assumed(run):
    observations = {"withhold": 2, "error_variance": 0.5, "assumed": {"adaptive": True}}
    result = run(**SMALL, method="etkf", observations=observations, output={"ensemble": True})
    np.testing.assert_allclose(result["hbh"][:, 2], result["background_ensemble"][..., 2].var(axis=1, ddof=1))
    np.testing.assert_allclose(result["r"][:, 2], result["r"][:, 3])
    assert (result["influence"][:, 2] == 0).all()


def test_withholding_leaves_a_nature_file_s_observations_alone(run):
    nature = l96run.nature(SMALL, output="n.h5")
    result = run(**SMALL, seed=5, method="oi", nature={"file": "n.h5"}, observations={"withhold": [0]})
    np.testing.assert_array_equal(result["observation"], nature["observation"])


@pytest.mark.parametrize(
    ("observations", "message"),
    [({"withhold": [8]}, "no station 8"), ({"assumed": {"bias": [1, 2]}}, "2 values for 8 stations")],
)
def test_lists_that_do_not_fit_the_network_are_refused(run, observations, message):
    with pytest.raises(l96run.InputError, match=message):
        run(**SMALL, method="oi", observations=observations)


@pytest.mark.parametrize("method", ["etkf", "ekf", {"name": "letkf", "window": 3}])
def test_a_stretch_is_the_same_as_missing_values_with_both_ends_included(method, tmp_path):
    config = {"model": {"size": 6}, "cycles": 30, "method": method, "inflation": 1.1}
    y = l96run.assimilate(config, output=False).observation
    blanked = y.copy()
    blanked[9:20, 5] = blanked[:, 1] = blanked[24, 0] = np.nan
    entries = [{"station": 5, "cycles": [10, 20]}, 1, {"station": 0, "cycles": [25, 25]}]
    withholding = config | {"observations": {"file": y, "withhold": entries}}
    l96run.assimilate(withholding | {"cycles": 15}, output=tmp_path / "a.h5", overrides={"burn_in": 0})
    resumed = l96run.assimilate(withholding, output=tmp_path / "a.h5", resume=True, overrides={"burn_in": 0})
    expected = l96run.assimilate(config | {"observations": {"file": blanked}}, output=False)
    np.testing.assert_array_equal(resumed.analysis, expected.analysis)
    np.testing.assert_array_equal(resumed.qc_flag == 3, np.isnan(blanked))
    assert resumed.summary["withheld"] == 11 + 30 + 1


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"station": 5, "cycles": [20, 10]}, r"withhold.0.cycles: must be \[first, last\]"),
        ({"station": 40, "cycles": [1, 2]}, "there is no station 40"),
        ({"station": 5}, "cycles: is required"),
    ],
)
def test_a_wrong_stretch_is_named(entry, words):
    with pytest.raises(l96run.InputError, match=words):
        l96run.assimilate({"method": "oi", "observations": {"withhold": [entry]}}, output=False)
