"""Each field and each type of observation has its own panels, whatever its units."""

from pathlib import Path
from types import SimpleNamespace

import harbour  # noqa: F401
import numpy as np
import pytest
from legibility import blank_pictures, unfitted  # noqa: F401
from support import BASE

import l96run
from l96run.pages.report import page_of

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


def test_each_type_has_its_own_statistics(result):
    first = result.summary["burn_in"]
    omb, oma = result["omb"][first:, 8:], result["oma"][first:, 8:]
    sides = l96run.plot(result, "triangle").axes[1].lines
    assert sides[4].get_xdata()[1] / np.sqrt(np.mean(omb**2)) == pytest.approx(1)
    (estimated, *_) = next(axes for axes in l96run.plot(result).axes if "probe" in axes.get_title()).lines
    assert estimated.get_ydata()[0] / np.mean(omb**2) == pytest.approx(1)
    R = l96run.plot(result, "matrices", type="probe").axes[1].images[0].get_array()
    assert R.shape == (2, 2) and np.abs(R).max() < 10 * np.abs(omb * oma).max()


@pytest.mark.usefixtures("blank_pictures")
def test_the_page_has_the_numbers_of_each_field_and_type(result):
    page = page_of([result])
    assert "salt (g/kg): analysis" in page and "probe: HBHᵀ + R" in page
    assert f"{result.summary['fields']['salt']['spread_analysis']:#.4g}" in page


def test_uneven_cycles_are_drawn_at_their_times():
    times = [0.05, 0.1, 0.6, 0.7]
    Path("y.csv").write_text("time,site,value\n" + "".join(f"{t},{j},{t * j}\n" for t in times for j in range(4)))
    observations = {"file": "y.csv", "every": "any", "error_variance": 1}
    uneven = l96run.assimilate({"model": {"size": 4}, "method": "oi", "observations": observations}, output=False)
    assert l96run.plot(uneven, "rmse", time="days").axes[0].lines[0].get_xdata() == pytest.approx(5 * np.array(times))
    axes = l96run.plot(uneven, "hovmoller").axes[0]
    at_the_time = SimpleNamespace(xdata=0.4, ydata=2)
    assert axes.images[0].get_cursor_data(at_the_time) == uneven["analysis"][2, 2]


def test_a_forecast_and_the_impact_go_by_field(result):
    salt = l96run.plot(result, "forecast", lead=2).axes[1]
    assert salt.lines[0].get_ydata().tolist() == l96run.forecast(result, lead=2)["fields"]["salt"]["rmse"]
    (probes,) = l96run.plot(result, "impact", lead=1, field="salt", type="probe").axes
    shown = sorted(y for bars in probes.containers for y in bars.lines[0].get_ydata())
    assert shown == sorted(l96run.impact(result, lead=1)["fields"]["salt"]["impact"][8:])
