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
