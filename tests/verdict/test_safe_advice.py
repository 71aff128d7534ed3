"""Plain `diagnose` suggests only what it can be sure of, and reads what options declare, not their names."""

import pytest
from advice import followed

import l96run
from l96run import option
from l96run.extension import registry

LETKF = {"method": "letkf", "inflation": 1.05, "cycles": 400, "model": {"size": 20}}


def diagnosis(config):
    return l96run.diagnose(l96run.assimilate(config, output=False))


@pytest.fixture(scope="module")
def nature():
    return l96run.nature({"model": {"size": 20}, "cycles": 400}, output=False)


def observing(nature, values):
    return LETKF | {"observations": {"file": values}, "initial": {"file": nature.initial_truth, "variance": 0.2}}


def test_a_station_that_fails_for_a_while_is_named_and_gets_no_inflation(nature):
    y = nature.observation
    y[200:270, 4] += 5
    found = diagnosis(observing(nature, y))
    (finding,) = found.findings
    assert (finding.code, finding.stations, found["suggested"]) == ("faulty_station", (4,), {})
    assert finding.cycles == pytest.approx((201, 270), abs=20)
    assert finding.remedy.to_try == ({"observations.withhold": [4]},)


@pytest.mark.parametrize("mean", [0, 1])
def test_a_curved_operator_gets_no_inflation(nature, mean):
    anomaly = (nature.truth - nature.truth.mean()) / nature.truth.std()
    found = diagnosis(observing(nature, nature.observation + 0.35 * (anomaly**2 - 1 + mean)))
    assert "unexplained" in found["verdict"]
    assert found["suggested"] == {}


def test_less_inflation_for_a_linearised_filter_is_left_to_a_trial():
    observations = {"every": 2, "error_variance": 2}
    found = diagnosis(LETKF | {"method": "ekf", "inflation": 1.5, "observations": observations, "cycles": 600})
    assert (found["verdict"], found["suggested"]) == ("underconfident", {})
    assert 1 < found.findings[0].remedy.to_try[0]["inflation"] < 1.5


def test_a_divergence_comes_first_and_explains_the_large_innovations():
    assert diagnosis(LETKF | {"observations": {"every": 8}, "model": {"size": 40}})["verdict"] == "diverged"


def test_a_factor_below_one_is_said_to_shrink_the_spread():
    found = diagnosis(LETKF | {"inflation": 0.05, "cycles": 150})
    assert "shrinks the spread" in found["advice"]
    assert found["suggested"]["inflation"] > 1.03


class Widened(registry.lookup("method", "etkf")):
    """An ETKF with an inflation of its own, and two options whose names mean nothing."""

    name = "widened"
    widening: float = option(1.002, "on the variance", ge=1, spread="more", scale="factor")
    jitter: float = 1e-9
    radius: float = 4.0

    def analyse(self, background, observed, observations, rng):
        return super().analyse(background, observed, observations, rng).inflated(self.widening)


def test_a_plug_ins_own_option_is_advised_like_ours():
    before = registry.registered(registry.Origin.SESSION)
    l96run.register(Widened)
    try:
        wrong = {"model": {"size": 20}, "nature": {"model": {"noise_variance": 0.01}}, "inflation": "none"}
        path = followed(LETKF | wrong | {"method": {"name": "widened", "members": 24}})
    finally:
        registry.offer(registry.Origin.SESSION, before)
    assert "collapsed" not in path[0]["verdict"]
    assert list(path[0]["suggested"]) == ["method.widening"]
    assert path[-1]["rmse_analysis"] < 0.6 * path[0]["rmse_analysis"]


def test_errors_that_persist_otherwise_than_assumed_get_no_new_r():
    def assuming(correlation):
        observations = {"error_autocorrelation": 0.7, "assumed": {"error_autocorrelation": correlation}}
        return diagnosis(LETKF | {"method": {"name": "letkf", "members": 16}, "observations": observations})

    assert assuming(0.7)["r_suggested"] == pytest.approx(1, abs=0.1)
    for found in assuming(0.3), assuming(0.85):
        assert (found["verdict"], found["suggested"], found["r_suggested"]) == ("unexplained", {}, None)


@pytest.mark.parametrize("b", [0.3, 2])
def test_errors_that_persist_do_not_pass_for_too_large_an_r_under_a_static_b(b):
    def under_oi(**observations):
        method, network = {"name": "oi", "background": {"variance": b}}, {"name": "regular", "count": 18}
        model = {"size": 24, "forcing": 6}
        return diagnosis(
            {"model": model, "method": method, "cycles": 400, "observations": observations | {"network": network}}
        )

    found = under_oi(error_autocorrelation=0.9)
    assert "r_too_large" not in found["verdict"] and "cannot tell which" in found["advice"]
    assert (found["suggested"], found["r_suggested"]) == ({}, None)
    (variance,) = under_oi(assumed={"error_variance": 4})["suggested"].values()
    assert variance == pytest.approx(1, abs=0.15)
