"""Windows, costs, increments, maps and panels hold the right numbers."""

import drift  # noqa: F401
import numpy as np
import pytest
from legibility import unfitted  # noqa: F401
from support import BASE

import l96run
from l96run.plots.errors import thinned

pytestmark = pytest.mark.usefixtures("unfitted")
SMALL = {"model": {"size": 12}, "cycles": 12}


def in_memory(**config):
    return l96run.assimilate(SMALL | config, output=False)


def curves(figure):
    return {line.get_label().partition(",")[0]: line.get_xydata() for line in figure.axes[0].lines}


def test_an_increment_is_a_column_of_the_kalman_gain_times_the_taper():
    method = {"name": "ensrf", "members": 8, "localization": {"name": "gaussian", "length": 1.5}}
    result = in_memory(method=method, inflation="none", observations={"error_variance": 2}, output={"ensemble": True})
    shown = curves(l96run.plot(result, "increment", site=5, cycle=7))
    B = np.cov(result["background_ensemble"][6].T)
    gain, taper = B[5] / (B[5, 5] + 2), np.exp(-((np.arange(12) - 5) ** 2) / (2 * 1.5**2))
    assert shown["without the taper"][:, 1] == pytest.approx(gain)
    assert shown["with the taper"][:11, 1] == pytest.approx((gain * taper)[:11])


def test_windows_and_the_cost_of_4dvar():
    result = in_memory(method={"name": "4dvar", "window": 4}, observations={"withhold": [3]})
    shown = curves(l96run.plot(result, "window", site=3, cycle=6))
    gaps = np.isnan(shown["analysis"][:, 1])
    assert np.flatnonzero(gaps).tolist() == [4, 9]
    np.testing.assert_array_equal(shown["analysis"][~gaps, 1], result["analysis"][:8, 3])
    np.testing.assert_array_equal(shown["withheld observation"][:, 1], result["observation"][:8, 3])

    misfit = np.square(np.delete(result["oma"], 3, axis=1)).reshape(3, -1).sum(axis=1) / 2
    at_minima = curves(l96run.plot(result, "cost"))
    assert at_minima["observation term Jo"][:, 1] == pytest.approx(misfit)
    assert at_minima["J expected: half the observations"][:, 1].tolist() == [22] * 3
    descent = curves(l96run.plot(result, "cost", cycle=6))["total J"][:, 1]
    assert descent[0] == pytest.approx(np.square(np.delete(result["omb"][4:8], 3, axis=1)).sum() / 2)
    assert descent[-1] == pytest.approx(at_minima["total J"][1, 1])


def test_a_map_is_cut_through_a_site_and_shows_the_stations_of_its_level():
    model = {"name": "drift", "shape": [3, 4, 5], "periodic": [False, False, True]}
    stations = {"network": {"name": "sites", "sites": [[2, 1, 3.5], [0, 2, 2], [2, 3, 0]]}, "withhold": [2]}
    result = in_memory(**BASE, model=model, observations=stations)
    truth, analysis, *_ = l96run.plot(result, "map", site=(2, 0, 0), cycle=4).axes
    np.testing.assert_array_equal(truth.images[0].get_array(), result["truth"][3].reshape(3, 4, 5)[2])
    assert {line.get_label(): line.get_xydata().tolist() for line in analysis.lines} == {
        "station": [[3.5, 1]],
        "withheld station": [[0, 3]],
    }
    series = curves(l96run.plot(result, "series", site=(0, 2, 2)))
    np.testing.assert_array_equal(series["observation"][:, 1], result["observation"][:, 1])
    nature = l96run.nature({"model": model, "cycles": 3}, output=False)
    assert l96run.plot(nature).axes[0].images[0].get_array().shape == (4, 5)


def test_stations_that_move_are_drawn_where_they_were():
    result = in_memory(**BASE, observations={"network": {"name": "tracks", "count": 4}})
    rows, slots = np.nonzero(result["position"] == 7)
    assert 0 < rows.size < 12
    shown = curves(l96run.plot(result, "series", site=7))["observation"]
    np.testing.assert_array_equal(shown, np.c_[result["time"][rows], result["observation"][rows, slots]])
    for kind in ("matrices", "impact"):
        with pytest.raises(l96run.InputError, match="its stations move"):
            l96run.plot(result, kind)


def test_a_withheld_station_is_not_shown_as_useless():
    result = in_memory(method="oi", observations={"withhold": [3]})
    influence = l96run.plot(result, "influence").axes[1].lines[0].get_ydata()
    assert influence == pytest.approx([*[0.2] * 3, np.nan, *[0.2] * 8], nan_ok=True)  # 0.25 / (0.25 + 1)


def test_a_sweep_over_three_keys_has_a_panel_for_each_value_of_one():
    axes = {
        "method": ["oi", "ekf"],
        "observations.network.name": ["regular", "block"],
        "observations.network.count": [6, 9, 12],
    }
    sweep = l96run.sweep(SMALL | {"sweep": axes}, output=False, jobs=1)
    panels = l96run.plot(sweep, "lines").axes
    assert [panel.get_title() for panel in panels] == ["network: regular", "network: block"]
    assert (panels[0].get_xlabel(), panels[0].get_ylabel()) == ("number of stations", "analysis RMSE")
    for network, panel in enumerate(panels):
        shown = [bars.lines[0].get_ydata() for bars in panel.containers]
        np.testing.assert_array_equal(shown, sweep["rmse_analysis"][:, network])


def test_a_range_of_cycles_in_days_and_the_consistency_ratio():
    result = in_memory(**BASE, cycles=40, observations={"withhold": [3]})
    shown = curves(l96run.plot(result, "series", cycles=(11, 30), time="days"))["analysis"]
    assert shown == pytest.approx(np.c_[np.arange(11, 31) / 4, result["analysis"][10:30, 0]])
    assumed, found = (np.delete(x, 3, axis=1)[10:] for x in (result["hbh"] + result["r"], result["omb"] ** 2))
    line = l96run.plot(result, "consistency", cycles="11:", time="cycles").axes[0].lines[0]
    assert line.get_xydata()[-1] == pytest.approx([40, np.sqrt(assumed[-3:].sum() / found[-3:].sum())])
    assert line.get_label().endswith(f"{np.sqrt(assumed.sum() / found.sum()):#.3g}")
    for options, message in (({"cycles": "50:60"}, "from 1 to 40"), ({"cycles": 5}, "first and the last")):
        with pytest.raises(l96run.InputError, match=message):
            l96run.plot(result, "rmse", **options)
    with pytest.raises(l96run.InputError, match="does not stand for days"):
        l96run.plot(in_memory(model="lorenz63", method="oi"), "rmse", time="days")


@pytest.mark.parametrize("size", [2000, 2001, 5003, 40_000])
def test_a_thinned_curve_keeps_its_peaks(size):
    values = np.random.default_rng(size).lognormal(size=size)
    values[100:900] = np.nan
    time, kept = thinned(np.arange(size), values)
    assert kept.size <= 2002 and np.isnan(kept).any()
    np.testing.assert_array_equal(kept, values[time])
    assert {np.nanargmax(values), np.nanargmin(values), 0, size - 1} <= set(time)


def test_the_ekfs_own_b_has_its_stored_spread():
    result = in_memory(method="ekf", inflation=1.1)
    one, mean, _ = (
        np.array(axes.images[0].get_array()) for axes in l96run.plot(result, "covariance", cycle=5, burn_in=2).axes[:3]
    )
    assert np.diag(one) == pytest.approx(result["background_spread"][4] ** 2)
    assert np.diag(mean) == pytest.approx(np.mean(result["background_spread"][2:] ** 2, axis=0))


@pytest.mark.parametrize("shift", [4, 2])
def test_4dvars_b_is_set_beside_the_errors_at_the_windows_start(shift):
    """The model does not move, so the start of a window has the estimate that ended the last."""
    model = {"name": "linear", "size": 4, "a": 1}
    result = in_memory(model=model, method={"name": "4dvar", "window": 4, "shift": shift})
    ends = [3, 7] if shift == 4 else [3, 5, 7, 9]
    errors = result["analysis"][ends] - result["truth"][ends]
    figure = l96run.plot(result, "covariance", burn_in=0)
    assert np.array(figure.axes[1].images[0].get_array()) == pytest.approx(errors.T @ errors / len(ends))
