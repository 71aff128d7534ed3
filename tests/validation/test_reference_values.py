"""Reference values other than a single RMSE, which test_published.py checks.

A reference is one run of a chaotic system, so it is compared with the median of several seeds.
"""

import functools

import numpy as np
import pytest
import textbook
from support import BASE, over_seeds, wrong_model

import l96run

OUTLIERS = {"outliers": {"fraction": 0.05, "variance": 100}}
ADAPTIVE = {"method": "letkf", "inflation": "adaptive"}


def network(name, count):
    return {"observations": {"network": {"name": name, "count": count}}}


def static(method, /, **background):
    return {"method": {"name": method, "background": background}}


def assuming(variance):
    return BASE | {"observations": {"assumed": {"error_variance": variance}}}


ROWS = {
    "base": (BASE, {"consistency_ratio": 1.01, "r_estimated": 0.99, "hbh_estimated": 0.056, "dfs": 1.8}),
    "R / 4": (assuming(0.25), {"consistency_ratio": 0.50, "r_estimated": 0.99}),
    "R x 4": (assuming(4), {"consistency_ratio": 2.0, "r_estimated": 1.00}),
    "adaptive": (ADAPTIVE | {"cycles": 4000}, {"inflation": 1.07}),
    "F = 7, adaptive": (ADAPTIVE | wrong_model(7) | {"cycles": 3000}, {"inflation": 1.30}),
}


@pytest.mark.parametrize("row", ROWS)
def test_the_diagnostics_of_a_reference_run(row):
    config, values = ROWS[row]
    summaries = over_seeds(config, seeds=7)
    for key, value in values.items():
        assert np.median([summary[key] for summary in summaries]) == pytest.approx(value, rel=0.05), key


def test_climatology():
    truth = l96run.nature({"cycles": 5000}).truth
    assert truth.mean() == pytest.approx(2.34, rel=0.05)
    assert truth.std() == pytest.approx(3.63, rel=0.05)
    (free,) = over_seeds({"method": {"name": "none", "members": 100}}, seeds=1)
    assert free["rmse_analysis"] == pytest.approx(3.63, rel=0.05)
    assert not free["diverged"]


@pytest.mark.parametrize("method", ["ekf", "letkf"])
def test_without_inflation_a_filter_diverges(method):
    summaries = over_seeds({"method": method, "burn_in": 1000})
    assert all(summary["diverged"] and summary["status"] == "complete" for summary in summaries)
    assert np.median([summary["rmse_analysis"] for summary in summaries]) > 3


@pytest.mark.parametrize("factor", [1.05, 1.1, 1.2])
def test_the_ekf_overflows_on_a_block_of_stations(factor):
    summaries = over_seeds({"method": "ekf", "inflation": factor} | network("block", 20))
    assert {summary["status"] for summary in summaries} == {"blew_up"}


@pytest.mark.parametrize("fault", [wrong_model(7), {"observations": OUTLIERS}], ids=["F = 7", "outliers"])
def test_a_filter_diverges_exactly_as_a_textbook_one(run, fault):
    """Seeds differ by tens of per cent once parts of the ring diverge, so no single RMSE can be a reference."""
    members = l96run.nature({"cycles": 1}).initial_truth + np.random.default_rng(1).standard_normal((10, 40))
    result = run(**BASE, **fault, cycles=120, initial={"file": members})
    taper = textbook.gaspari_cohn(textbook.ring_distance(np.arange(40), np.arange(40), 40), 5)
    tendency = functools.partial(textbook.lorenz96, forcing=result.config["model"]["forcing"])
    for y, analysis in zip(result.observation, result.analysis, strict=True):
        members = np.array([textbook.rk4(tendency, x, 0.05) for x in members])
        inflated = members + (1.05**0.5 - 1) * (members - members.mean(axis=0))
        members = textbook.letkf(inflated, np.eye(40), y, np.ones(40), taper)
        np.testing.assert_allclose(analysis, members.mean(axis=0), atol=1e-6)
    assert np.median([one["rmse_analysis"] for one in over_seeds(BASE | fault, seeds=8, cycles=1460)]) > 1.3


def test_the_fade_leaves_an_unobserved_half_at_its_climate(run):
    def spreads(fade):
        for seed in range(1, 6):
            inflation = {"name": "adaptive", "fade": fade}
            result = run(method="letkf", inflation=inflation, seed=seed, cycles=3000, **network("block", 20))
            is_complete = result.status == "complete"
            yield np.sqrt(np.mean(result.background_spread[-2000:, 20:] ** 2)) if is_complete else np.inf

    assert 0.75 * 3.63 < np.median(list(spreads(True))) < 3.63 < np.median(list(spreads(False)))


@pytest.mark.parametrize(("start", "reference"), [(0.25, 0.97), (4, 0.99)])
def test_r_and_inflation_are_learnt_together(run, start, reference):
    """The RMSE depends on how fast R is learnt, so it is held to that of a filter which knows R."""
    result = run(**ADAPTIVE, cycles=4000, observations={"assumed": {"error_variance": start, "adaptive": True}})
    assert result.r[0, 0] == start
    assert result.r[-1, 0] == pytest.approx(reference, rel=0.05)
    knowing = run(**ADAPTIVE, cycles=4000)
    assert result.summary["rmse_analysis"] == pytest.approx(knowing.summary["rmse_analysis"], rel=0.05)


def test_nmc_does_not_beat_a_diagonal_b_on_a_sparse_network():
    def best(backgrounds):
        configs = (static("oi", **background) | network("regular", 20) for background in backgrounds)
        return min(np.median([one["rmse_analysis"] for one in over_seeds(config, cycles=4000)]) for config in configs)

    assert best({"name": "nmc", "variance": variance} for variance in (0.5, 1, 2)) > best([{"variance": 0.5}])


def test_lyapunov_spectrum(cli):
    (found,) = cli("lyapunov", "--json").records
    assert found["exponents"][0] == pytest.approx(1.67, rel=0.05)
    assert (found["positive"], len(found["exponents"])) == (13, 40)
    assert found["sum"] == pytest.approx(-40.0, abs=0.05)
    assert found["kaplan_yorke_dimension"] == pytest.approx(27.0, rel=0.01)
    assert found["doubling_time_days"] == pytest.approx(5 * np.log(2) / found["exponents"][0])


def test_lyapunov_exponents_with_closed_forms(cli):
    (henon,) = cli("lyapunov", {"model": "henon", "cycles": 500}, "--json").records
    assert henon["sum"] == pytest.approx(np.log(0.3))
    (flow,) = cli("lyapunov", {"model": "lorenz63", "cycles": 500}, "--json").records
    assert flow["sum"] == pytest.approx(-(10 + 1 + 8 / 3), rel=1e-4)
    model = {"name": "linear", "matrix": [[2, 1], [0, 0.25]]}
    (linear,) = cli("lyapunov", {"model": model, "cycles": 200, "nature": {"spinup": 0}}, "--json").records
    assert linear["exponents"] == pytest.approx(np.log([2, 0.25]))
    assert (linear["kaplan_yorke_dimension"], linear["doubling_time"]) == pytest.approx((1.5, 1))


def henon_ekf(run, factor, seed, **more):
    precise = {"observations": {"error_variance": 1e-4}, "initial": {"variance": 1e-4}, "cycles": 20_000}
    return run(model="henon", method="ekf", inflation=factor, seed=seed, **(precise | more))


def test_inflation_removes_the_error_bursts_of_the_henon_ekf(run):
    """Bursts are rare and come in clusters, so they are counted over all the seeds."""
    pairs = [[henon_ekf(run, factor, seed) for factor in (1, 1.5)] for seed in range(1, 9)]
    plain, inflated = np.array([[(abs(r.analysis - r.truth) > 0.05).any(axis=1).sum() for r in p] for p in pairs]).T
    assert plain.sum() > 40
    assert inflated.sum() < 0.15 * plain.sum()
    price = [more.summary["rmse_analysis"] / less.summary["rmse_analysis"] for less, more in pairs]
    assert 1.02 <= np.median(price) <= 1.04


def test_the_bursts_are_those_of_a_textbook_ekf(run):
    result = henon_ekf(run, 1, 1, cycles=5000)
    observations, analyses = result.observation, [result.analysis[0]]
    x, P = analyses[0], 1e-4 * np.eye(2)  # Both filters soon forget their start.
    for k in range(1, 5000):
        M = np.array([[-2.8 * x[0], 1], [0.3, 0]])
        x, P = np.array([1 - 1.4 * x[0] ** 2 + x[1], 0.3 * x[0]]), M @ P @ M.T
        K = P @ np.linalg.inv(P + 1e-4 * np.eye(2))
        x, P = x + K @ (observations[k] - x), P - K @ P
        analyses.append(x)
    np.testing.assert_allclose(analyses[200:], result.analysis[200:], atol=1e-8)
