"""Methods, covariances and networks on grids of several axes, against dense statements."""

import numpy as np
import pytest
import textbook
from support import names
from symmetries import PLUGIN

import l96run
from l96run.covariances.localization import GaspariCohn
from l96run.covariances.static import diagonal
from l96run.covariances.taper_root import TaperRoot
from l96run.extension.registry import lookup
from l96run.geometry import Grid
from l96run.methods.base import Problem, Start
from l96run.observations import CycleObservations, Observer
from l96run.observations.covariance import exponential_correlation
from l96run.observations.networks import Random, Regular, Tracks
from l96run.observations.operators import Identity
from l96run.runtime.errors import InputError


def on_grid(shape, periodic, **config):
    return {"model": {"name": "drift", "shape": list(shape), "periodic": list(periodic)}, **config}


def draw(seed, on_sites=False):
    """A grid, a network, members, observations, their variances and a taper's length."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 24, 2) if seed % 4 else rng.integers(2, 8, 3)
    periodic, count = rng.random(len(shape)) < 0.5, rng.integers(1, 30)
    stations = rng.random((count, len(shape))) * (shape - ~periodic)
    stations = np.unique(np.floor(stations), axis=0) if on_sites else stations
    members, y = rng.standard_normal((rng.integers(3, 12), shape.prod())), rng.standard_normal(len(stations))
    return shape, periodic, rng.permutation(stations), members, y, 10 ** rng.uniform(-3, 1, y.size), rng.uniform(0.4, 4)


def analysed(method, shape, periodic, stations, start, y, r, **observations):
    observations |= {"network": {"name": "sites", "sites": stations.tolist()}, "error_variance": r.tolist()}
    config = on_grid(
        np.asarray(shape).tolist(), np.asarray(periodic).tolist(), method=method, observations=observations
    )
    stepped = l96run.Filter(config, start, plugins=[PLUGIN])
    return stepped, stepped.analyse(y)


@pytest.mark.parametrize("seed", range(12))
def test_the_letkf_and_the_ensrf_are_the_textbooks(seed):
    for name in ("letkf", "ensrf"):
        shape, periodic, stations, members, y, r, length = draw(seed, on_sites=seed % 3 == 0)
        H, points = textbook.grid_interpolation(stations, shape, periodic), textbook.grid_points(shape)
        places = np.vstack([points, stations])
        taper = textbook.gaspari_cohn(textbook.grid_distance(places, stations, shape, periodic), length)
        if name == "letkf":
            expected = textbook.letkf(members, H, y, r, taper[: len(points)])
        else:  # The stations' forecasts are updated along with the state.
            joint = np.hstack([members, members @ H.T])
            expected = textbook.ensrf(joint, len(points) + np.arange(y.size), y, r, taper)[:, : len(points)]
        method = {"name": name, "members": len(members), "localization": {"length": length}}
        found = analysed(method, shape, periodic, stations, members, y, r)[0].members
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9, err_msg=name)


def gaussian_b(shape, periodic, length):
    points = textbook.grid_points(shape)
    turns = np.arange(-9, 10)[:, None] * np.multiply(shape, periodic)
    sums = np.exp(-0.5 * (((points[:, None] - points)[:, :, None] + turns) / length) ** 2).sum(axis=2).prod(axis=-1)
    return sums / sums[0, 0]


@pytest.mark.parametrize("periodic", [(False, False), (False, True), (True, True)])
@pytest.mark.parametrize("shape", [(6, 7), (16, 15)])
def test_static_and_hybrid_b_give_the_kalman_gain(shape, periodic):
    rng = np.random.default_rng(0)
    stations, points = rng.random((40, 2)) * np.subtract(shape, 1), textbook.grid_points(shape)
    members, y, r = rng.standard_normal((5, len(points))), rng.standard_normal(40), rng.uniform(0.3, 1, 40)
    H, xb, static = (
        textbook.grid_interpolation(stations, shape, periodic),
        members.mean(0),
        gaussian_b(shape, periodic, 1),
    )
    taper = textbook.gaspari_cohn(textbook.grid_distance(points, points, shape, periodic), 0.8)
    R = np.exp(-textbook.grid_distance(stations, stations, shape, periodic) / 0.3) * np.sqrt(np.outer(r, r))
    hybrid = {"name": "hybrid", "members": 5, "ensemble_weight": 0.6, "localization": {"length": 0.8}}
    for method, start, B in [
        ({"name": "oi"}, xb, static),
        ({"name": "3dvar"}, xb, static),
        (hybrid, members, 0.4 * static + 0.6 * taper * np.cov(members.T)),
    ]:
        method = method | {"background": {"name": "gaussian", "variance": 1, "length": 1}}
        _, found = analysed(method, shape, periodic, stations, start, y, r, error_correlation_length=0.3)
        K = B @ H.T @ np.linalg.inv(H @ B @ H.T + R)
        np.testing.assert_allclose(found["analysis"], xb + K @ (y - H @ xb), atol=1e-7)
        np.testing.assert_allclose(found["hbh"], np.diag(H @ B @ H.T), atol=1e-10)
        assert found["dfs"] == pytest.approx(np.trace(H @ K), rel=1e-9 if len(B) <= 200 else 0.1)


@pytest.mark.parametrize("seed", range(8))
def test_a_tapers_sparse_form_is_the_dense_one(seed):
    shape, periodic, stations, *_, length = draw(seed, on_sites=seed % 2)
    grid, taper = Grid(shape, periodic), GaspariCohn(length=length)
    index, weights = taper.neighbours(stations, grid.points(), grid)
    dense = np.zeros((len(stations), grid.size))
    np.put_along_axis(dense, index, weights, 1)
    np.testing.assert_array_equal(dense, taper.between(stations, grid.points(), grid))


@pytest.mark.parametrize("length", [0.5, 2, 50, 1e9])
def test_the_hybrids_taper_does_not_reach_through_a_wall(length):
    grid, taper = Grid((5, 19), False), GaspariCohn(length=length)
    root = TaperRoot(taper, grid, grid.points()).adjoint(np.eye(95))
    np.testing.assert_allclose(root @ root.T, taper.between(grid.points(), grid.points(), grid), atol=1e-9)


@pytest.mark.parametrize("name", names("method"))
def test_a_single_column_gives_the_rings_analyses(name):
    fields = lookup("method", name).model_fields
    options = {"members": 8, "localization": {"length": 1.3}, "background": {"name": "gaussian", "length": 1}}
    method = {"name": name} | {key: value for key, value in options.items() if key in fields}
    sites, found = [0.5, 2, 3.25, 7, 9, 11.5], []
    for shape, periodic, places in [([12], [True], sites), ([12, 1], [True, False], [[x, 0] for x in sites])]:
        observations = {"network": {"name": "sites", "sites": places}, "error_correlation_length": 0.5}
        config = on_grid(shape, periodic, method=method, observations=observations, cycles=4, burn_in=0)
        config["inflation"] = "adaptive" if name in ("letkf", "ensrf", "hybrid") else None
        found.append(l96run.assimilate(config | {"nature": {"spinup": 5}}, output=False, plugins=[PLUGIN]).analysis)
    np.testing.assert_allclose(*found, atol=1e-8)


def test_a_mean_along_one_axis_corrects_all_of_its_own_row_and_no_distant_one():
    members = np.random.default_rng(0).standard_normal((10, 9 * 8))
    row = (np.arange(72) // 8 == 1) / 8
    method = {"name": "letkf", "localization": {"length": 1}}
    config = on_grid((9, 8), (False, True), method=method, observations={"matrix": [row.tolist()]})
    letkf = l96run.Filter(config, members, plugins=[PLUGIN])
    increment = (letkf.analyse([1.0])["analysis"] - members.mean(axis=0)).reshape(9, 8)
    assert np.abs(increment[:3]).min() > 1e-6 > np.abs(increment[5:]).max()


@pytest.mark.parametrize(
    ("periodic", "config", "reason"),
    [
        (False, {"observations": {"network": {"name": "sites", "sites": [3, 4]}}}, "a list of 2 coordinates"),
        (False, {"observations": {"network": {"name": "sites", "sites": [[5.5, 4]]}}}, r"at most 5.*got \[5.5, 4\]"),
        (True, {"observations": {"network": {"name": "sites", "sites": [[1, -1]]}}}, "count from 0"),
        (True, {"observations": {"network": {"name": "sites", "sites": [[1, 2], [1, 2]]}}}, "listed twice"),
        (True, {"observations": {"network": {"name": "variables", "indices": [48]}}}, "from 0 to 47"),
        (True, {"observations": {"error_correlation_length": 20}}, "it is no correlation"),
        (False, {"method": {"name": "3dvar", "background": {"name": "nmc", "homogeneous": True}}}, "has ends"),
    ],
)
def test_what_does_not_fit_a_grid_is_refused(periodic, config, reason):
    with pytest.raises(InputError, match=reason):
        l96run.Filter(on_grid((6, 8), [periodic] * 2, **{"method": "oi"} | config), plugins=[PLUGIN])


@pytest.mark.parametrize("seed", range(10))
def test_a_regular_network_has_its_count_and_leaves_no_hole(seed):
    rng = np.random.default_rng(seed)
    grid = Grid(rng.integers(8, 20, 2), rng.random(2) < 0.5)
    for count in (1, *rng.integers(4, grid.size, 5), grid.size):
        stations = Regular(count=int(count)).stations(grid, rng)
        assert len(np.unique(stations, axis=0)) == len(stations) == count
        assert grid.distance(grid.points()[:, None], stations).min(axis=1).max() <= 0.5 + (grid.size / count) ** 0.5


def test_tracks_are_sakov_and_okes():
    grid = Grid((129, 129), False)
    sites = Tracks().positions(1000, grid, np.random.default_rng(0)) @ [129, 1]
    shifts = sites - 16641 * np.arange(300) // 300
    assert (shifts == shifts[:, :1]).all()
    assert set(shifts[:, 0]) == set(range(55))


@pytest.mark.parametrize("network", [Tracks(count=5), Random(count=5, moving=True)])
def test_where_stations_move_does_not_depend_on_the_blocks(network):
    grid, rng = Grid((6, 7), False), np.random.default_rng(0)
    in_blocks = np.concatenate([network.positions(count, grid, rng) for count in (1, 3, 2)])
    np.testing.assert_array_equal(in_blocks, network.positions(6, grid, np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("letkf", {"window": 2}),
        ("hybrid", {"window": 2}),
        ("4dvar", {"window": 3, "shift": 2}),
        ("4dvar", {"window": 4, "shift": 2, "model_error_variance": 0.1}),
        ("ienks", {"window": 2}),
        *((name, {}) for name in ("letkf", "3dvar", "denkf", "lnetf", "enks")),
    ],
)
@pytest.mark.parametrize("length", [None, 0.6])
def test_moving_stations_equal_fixed_ones_that_take_turns(name, options, length):
    model = l96run.model({"name": "drift", "shape": [4, 9], "periodic": [False, False]}, plugins=[PLUGIN])
    rng, grid = np.random.default_rng(0), model.grid
    positions, y, keep = rng.random((6, 5, 2)) * [3, 8], rng.standard_normal((6, 5)), rng.random((6, 5)) < 0.8

    def observer(places):
        correlation = length and exponential_correlation(places, grid, length)
        return Observer(places, grid, grid.points(), Identity(), correlation, correlation_lengths=(length or 0.0,))

    moving = [
        observer(positions[0]).at(np.where(keep[k, :, None], positions[k], np.nan)).part(keep[k]) for k in range(6)
    ]
    everywhere = observer(positions.reshape(-1, 2))
    fixed = [everywhere.part((keep & (np.arange(6) == k)[:, None]).ravel()) for k in range(6)]
    method, problem, found = lookup("method", name)(**options), Problem(model, static_b=diagonal(0.3, 36)), []
    for observers in (moving, fixed):
        cycles = [CycleObservations(H, y[k, keep[k]], np.ones(H.count)) for k, H in enumerate(observers)]
        rng, results = np.random.default_rng(1), []
        state = method.start(problem, Start(np.zeros(36), 1.0, rng))
        for first in range(0, 6, method.stride):
            state, estimates = method.step(problem, state, cycles[first : first + method.stride], rng)
            results += [one[key] for one in estimates for key in ("analysis", "hbh", "hah", "influence")]
        found.append(np.concatenate(results))
    np.testing.assert_allclose(*found, atol=1e-7)


def test_the_fast_variables_of_two_scales_can_be_observed():
    model = {"name": "lorenz96_two_scale", "size": 6, "fast_per_site": 4, "dt": 0.005}
    observations = {"network": {"name": "variables", "hidden_step": 2}, "error_variance": [0.1] * 6 + [1e-6] * 12}
    config = {"model": model, "method": "ekf", "observations": observations, "cycles": 3, "burn_in": 0}
    result = l96run.assimilate(config | {"nature": {"spinup": 100}}, output=False)
    assert result.station.tolist() == [*range(6), *np.repeat(range(6), 2)]
    np.testing.assert_allclose(result.observation[:, 6:], result.truth[:, 6::2], atol=5e-3)
    np.testing.assert_allclose(result.analysis[:, 6::2], result.truth[:, 6::2], atol=5e-3)
