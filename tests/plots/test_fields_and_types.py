"""Each field and each type of observation has its own panels, whatever its units."""

import harbour  # noqa: F401
import numpy as np
import pytest
from legibility import unfitted  # noqa: F401
from support import BASE

import l96run

pytestmark = pytest.mark.usefixtures("unfitted")
UNIT = 1e-8


@pytest.fixture(scope="module")
def result():
    probe = {"field": "salt", "network": {"name": "sites", "sites": [2, 5]}, "error_variance": UNIT**2}
    config = {"model": {"name": "harbour", "unit": UNIT}, "cycles": 12}
    return l96run.assimilate(
        BASE | config | {"observations": {"types": {"gauge": {"field": "level"}, "probe": probe}}}, output=False
    )


def curves(axes):
    return {line.get_label().partition(",")[0]: line.get_ydata() for line in axes.lines}


def test_a_series_shows_each_field_with_its_own_observations(result):
    level, salt = l96run.plot(result, "series", site=5).axes
    assert (level.get_ylabel(), salt.get_ylabel()) == ("level at site 5 (m)", "salt at site 5 (g/kg)")
    for axes, variable, station in ((level, 5, 5), (salt, 13, 9)):
        np.testing.assert_array_equal(curves(axes)["analysis"], result["analysis"][:, variable])
        np.testing.assert_array_equal(curves(axes)["observation"], result["observation"][:, station])
    for options in ({"site": 13}, {"site": 5, "field": "salt"}):
        (alone,) = l96run.plot(result, "series", **options).axes
        np.testing.assert_array_equal(curves(alone)["truth"], result["truth"][:, 13])
    with pytest.raises(l96run.InputError, match="did you mean 'salt'"):
        l96run.plot(result, "series", field="sald")


def test_errors_go_by_field_and_departures_by_type(result):
    errors = np.sqrt(np.square(result["analysis"] - result["truth"])[:, 8:].mean(axis=1))
    assert curves(l96run.plot(result, "rmse").axes[1])["analysis RMSE"] / errors == pytest.approx(1)
    (probe,) = l96run.plot(result, "rmse", type="probe").axes
    assert curves(probe)["rms OMB"] / np.sqrt(np.square(result["omb"][:, 8:]).mean(axis=1)) == pytest.approx(1)
    limits = [axes.images[0].get_clim()[1] for axes in l96run.plot(result, "hovmoller").axes if axes.images]
    assert max(limits[3:]) < 100 * UNIT < limits[2]


def test_the_fast_variables_are_a_field():
    model = {"name": "lorenz96_two_scale", "size": 4, "fast_per_site": 3}
    nature = l96run.nature({"model": model, "cycles": 3, "nature": {"spinup": 2}}, output=False)
    slow, fast = l96run.plot(nature, "series", site=2).axes
    assert (slow.get_title(), fast.get_title()) == ("slow", "fast")
    np.testing.assert_array_equal(curves(fast)["truth"], nature["truth"][:, 4 + 2 * 3])
