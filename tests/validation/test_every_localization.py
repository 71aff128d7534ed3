"""A taper for each type of observation, and tapers and inflations from plug-ins, under every method."""

import numpy as np
import pytest
from harbour_cases import config, one_analysis, run, without_the_plug_in_afterwards  # noqa: F401
from support import names

from l96run import Ensemble, Inflation, InputError, Localization, option, register
from l96run.extension.registry import lookup

LOCALIZED = [name for name in names("method") if "localization" in lookup("method", name).model_fields]
BY_TYPE = [name for name in LOCALIZED if lookup("method", name).localizes_by_type]


@pytest.mark.parametrize("name", BY_TYPE)
def test_each_type_has_its_own_length(name):
    for silent, length in (np.s_[:4], 2), (np.s_[4:], 0.5):
        found = one_analysis(name, {"length": 0.5, "types": {"probe": {"length": 2}}}, silent)
        expected = one_analysis(name, {"length": length}, silent)
        for key in "analysis", "analysis_spread", "influence":
            np.testing.assert_allclose(found[key], expected[key], atol=1e-10)


@pytest.mark.parametrize("name", sorted(set(BY_TYPE) - {"ienks"}))  # Its model carries an increment to other fields.
@pytest.mark.parametrize("taper", ["none", "gaspari_cohn"])
def test_a_type_is_kept_from_a_field(name, taper):
    apart = {"name": taper, "types": {"probe": {"keep_from": "level"}, "gauge": {"keep_from": ["salt"]}}}
    both, alone = one_analysis(name, apart), one_analysis(name, apart, np.s_[:4])
    np.testing.assert_allclose(alone.analysis[0, :8], alone.background[0, :8], atol=1e-10)
    np.testing.assert_allclose(both.analysis[0, 8:], alone.analysis[0, 8:], atol=1e-10)
    assert np.abs(both.analysis - both.background).min() > 1e-5


@pytest.mark.parametrize("name", LOCALIZED)
@pytest.mark.parametrize("has_cutoff", [False, True])
def test_a_plug_in_taper_equals_the_built_in_one(name, has_cutoff):
    class Bell(Localization):
        name = "bell"
        width: float = option(1.0, "in sites", gt=0)

        def weight(self, r):
            return np.exp(-0.5 * (r / self.width) ** 2)

    class Cut(Bell):
        cutoff = 3.3

    register(Cut if has_cutoff else Bell)
    width = 0.9 if has_cutoff else 1.2  # The built-in one ends at 3.65 widths, and no site is further off than 4.
    found, expected = one_analysis(name, {"name": "bell", "width": width}), {"name": "gaussian", "length": width}
    np.testing.assert_allclose(found.analysis, one_analysis(name, expected).analysis, atol=1e-9)


@pytest.mark.parametrize("name", ["letkf", "enkf", "enks", "ienks", "hybrid", "rhf"])
@pytest.mark.parametrize("when", ["prior", "posterior"])
def test_a_plug_in_inflation_equals_the_built_in_one(name, when):
    class Before(Inflation):
        name = "stretch"

        def after_forecast(self, forecast):
            return Ensemble(forecast.mean, 1.2 * forecast.anomalies)

    class After(Inflation):
        name = "stretch"

        def after_analysis(self, background, analysis):
            return analysis.inflated(1.44)

    register(Before if when == "prior" else After)
    found, expected = (
        one_analysis(name, {"length": 1}, inflation=inflation, output={"ensemble": True})
        for inflation in ("stretch", {"factor": 1.44, "when": when})
    )
    np.testing.assert_allclose(found.analysis_ensemble, expected.analysis_ensemble, atol=1e-9)
    with pytest.raises(InputError, match="stretch needs an ensemble"):
        run(config(inflation="stretch"))
