"""A taper for each type of observation, and tapers and inflations from plug-ins."""

import numpy as np
import pytest
from harbour_cases import START, config, run, without_the_plug_in_afterwards  # noqa: F401
from support import ROOT, names

from l96run import Ensemble, Inflation, InputError, Localization, option, register
from l96run.extension import registry
from l96run.extension.registry import lookup

LOCALIZED = [name for name in names("method") if "localization" in lookup("method", name).model_fields]
BY_TYPE = [name for name in LOCALIZED if lookup("method", name).localizes_by_type]


@pytest.fixture(autouse=True)
def only_here():
    before = registry.registered(registry.Origin.SESSION)
    yield
    registry.offer(registry.Origin.SESSION, before)


def one_analysis(name, localization, silent=np.s_[:0], **changes):
    y = np.random.default_rng(1).standard_normal((1, 7))
    y[:, silent] = np.nan
    method = {"name": name, "members": 20, "localization": localization}
    method |= {"window": 1} if name == "ienks" else {}
    file = {"file": {"path": y, "time_axis": 0}}
    return run(config(method=method, cycles=1, model="harbour", inflation="none", observations=file) | changes)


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


@pytest.mark.parametrize(
    ("name", "types", "message"),
    [
        ("enkf", {"probe": {"length": 2}}, "tapers B itself"),
        ("hybrid", {"probe": {"length": 2}}, "tapers B itself"),
        ("letkf", {"prob": {"length": 2}}, "did you mean 'probe'"),
        ("letkf", {"probe": {"keep_from": "levl"}}, "did you mean 'level'"),
        ("letkf", {"probe": {"keep_from": "salt"}}, "the field that this type observes"),
    ],
)
def test_what_cannot_be_honoured_is_refused(name, types, message):
    with pytest.raises(InputError, match=message):
        one_analysis(name, {"types": types})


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


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        (lambda r: 1 - r / 3 * (r < 9), "keep it between 0 and 1"),
        (lambda r: 0 * r + 0.5, "must be 1"),
        (lambda r: 1, "shape"),
    ],
)
def test_a_wrong_taper_is_refused(weight, message):
    @register
    class Wrong(Localization):
        name = "wrong"

        def weight(self, r):
            return weight(r)

    with pytest.raises(InputError, match=message):
        one_analysis("letkf", "wrong")


def test_the_manuals_taper_and_floor():
    settings = {"method": {"name": "letkf", "localization": "triangle"}, "inflation": "floor", "cycles": 200}
    result = run(settings, plugins=[str(ROOT / "docs/plugin/taper_and_floor.py")])
    assert result.background_spread.min() == pytest.approx(0.05**0.5) and result.summary["rmse_analysis"] < 0.3
