"""The verdict, impact, influence and forecasts on a grid of two axes, and with stations that move."""

import numpy as np
import pytest
from advice import followed

import l96run
from l96run.config.assumed_errors import AssumedErrors
from l96run.extension import registry
from l96run.review.influence import influence_of
from l96run.review.records import at_places
from l96run.verdict.checks.correlated_errors import correlation_remedy
from l96run.verdict.network import UsedNetwork
from l96run.verdict.setup import Setup

GRID = l96run.Grid((4, 5), periodic=(False, True))
MOVING = {
    "method": {"name": "letkf", "members": 15, "localization": {"length": 4}},
    "inflation": 1.07,
    "observations": {"network": {"name": "tracks", "count": 20}},
    "cycles": 500,
}


class Fading(l96run.Model):
    name = "fading_on_two_axes"
    size: int = 20

    @property
    def grid(self):
        return GRID

    def step(self, x):
        return 0.8 * x


def on_two_axes(**observations):
    model = {"name": Fading.name, "noise_variance": 0.3}
    method = {"name": "oi", "background": {"variance": 0.5}}
    return {"model": model, "method": method, "observations": observations, "cycles": 300, "burn_in": 0}


@pytest.fixture(scope="module", autouse=True)
def registered():
    before = registry.registered(registry.Origin.SESSION)
    l96run.register(Fading)
    yield
    registry.offer(registry.Origin.SESSION, before)


def test_a_station_on_two_axes_is_named_by_number_and_place():
    before, after = followed(on_two_axes(error_variance=[1] * 7 + [9] + [1] * 12, assumed={"error_variance": 1}))
    assert (before["verdict"], after["verdict"]) == ("noisy_station", "consistent")
    assert "station 7 at [1, 2]" in before["advice"]


def test_influence_impact_and_forecasts_on_two_axes_in_closed_form(run, cli):
    result = run(**on_two_axes(network={"name": "sites", "sites": [[0, 1], [2, 4.5]]}) | {"cycles": 20})
    H = np.zeros((2, 20))
    H[0, 1], H[1, [10, 14]] = 1, 0.5
    K = 0.5 * H.T @ np.linalg.inv(0.5 * H @ H.T + np.eye(2))
    np.testing.assert_allclose(influence_of(result)["matrix"], H @ K, atol=1e-8)

    both = 0.8 * (result.analysis + result.background)[:-1] - 2 * result.truth[1:]
    found = l96run.impact(result, lead=1)
    assert found["impact"] == pytest.approx((0.8 * both @ K * result.omb[:-1]).mean(axis=0) / 20)
    assert found["station"] == [[0, 1], [2, 4.5]]
    assert "[2, 4.5]" in cli("impact", result.path).out
    assert l96run.forecast(result, lead=1)["rms_omf"][1] == pytest.approx(np.sqrt((result.omb[1:] ** 2).mean()))


def test_no_correlation_length_is_suggested_that_a_torus_refuses():
    torus = l96run.Grid((6, 7), periodic=True)
    setup = Setup(errors=AssumedErrors({}, np.arange(42)), network=UsedNetwork(torus, torus.points(), np.arange(42)))
    assert list(correlation_remedy(setup, np.exp(-1)).sure.values()) == [1]
    assert not correlation_remedy(setup, np.exp(-1 / 3)).sure


def test_fields_are_read_at_each_cycles_own_places():
    rows, columns = GRID.split(GRID.points())
    positions = np.random.default_rng(0).uniform(0, 3, (2, 6, 2))
    found = at_places(np.array([rows + 10 * columns, -rows]), GRID, positions)
    np.testing.assert_allclose(found, [positions[0] @ [1, 10], -positions[1, :, 0]])


def test_moving_stations_show_too_much_spread():
    path = followed(MOVING | {"inflation": 1.7})
    assert path[0]["verdict"] == "underconfident"
    assert path[-1]["rmse_analysis"] < 0.75 * path[0]["rmse_analysis"]
    assert "the stations move" in path[0].notes[0]


def test_moving_stations_with_too_small_an_r_are_never_consistent():
    (found,) = followed(MOVING | {"observations": MOVING["observations"] | {"assumed": {"error_variance": 0.2}}})
    assert found["verdict"] == "r_too_small"
    assert "--verify" in found["advice"]


def test_moving_stations_verify_a_forecast_but_have_no_impact():
    result = l96run.assimilate(MOVING | {"method": "oi", "inflation": None, "cycles": 30, "burn_in": 0}, output=False)
    assert l96run.forecast(result, lead=1)["rms_omf"][1] == pytest.approx(np.sqrt((result.omb[1:] ** 2).mean()))
    for question in (l96run.impact, influence_of):
        with pytest.raises(l96run.InputError, match="its stations move"):
            question(result)
